"""Finds each joint's position and torque among a table's columns."""

from collections.abc import Sequence
from dataclasses import replace

from .._cells import listed
from .._columns import Roles, assign
from .._log import Log
from .._names import DEGREES, role, split_unit, words
from .._reading import Reading
from .._stream import LogStream, Source
from .._table import Table

_OPTIONS = {"position": "--position", "input": "--input"}
_SECOND_CHOICE = {"cmd", "command", "commanded", "ctrl", "control", "ext", "external", "raw", "gravity"}


class JointStream(LogStream):
    """Columns that the user does not name are matched by the joints' names, or else taken in the order of their numbers."""

    def __init__(self, source: Source, reading: Reading, joints: Sequence[str]) -> None:
        super().__init__(source, reading)
        self._joints = joints

    def _assign(self) -> Roles:
        given, d = self._reading, len(self._joints)
        if given.state is None and given.position is None:
            given = replace(given, position=self._columns("position"))
        roles = assign(self.table, replace(given, input=given.input or self._columns("input")), self.note)
        if len(roles.input) != d or (len(roles.position), len(roles.state)) not in ((d, 0), (0, 2 * d)):
            raise ValueError(
                f"the arm has {d} joints. Give --position and --input one column for each of {listed(self._joints)}, "
                "in that order, or choose joints with --joints."
            )
        return roles

    def _columns(self, kind: str) -> list[int]:
        """Their numbers, from 1."""
        named, numbered = _candidates(self.table, self._joints, kind)
        what = "torque" if kind == "input" else kind
        if not any(named.values()) and len(numbered) == len(self._joints):
            self.note(f"No column names a joint, so by their numbers they are taken as {listed(self._joints)}.")
            return [k + 1 for k in numbered]
        for joint, columns in named.items():
            if len(columns) != 1:
                fault = f"any of {self.table.labels(columns)} may be" if columns else "no column is evidently"
                raise ValueError(
                    f"{fault} the {what} of {joint}. Name one column for each joint with {_OPTIONS[kind]}, in the "
                    f"order {listed(self._joints)}, or choose the joints that were logged with --joints."
                )
        return [columns[0] + 1 for columns in named.values()]


def read_table(source: Source, reading: Reading, joints: Sequence[str]) -> Log:
    """With angles in radians."""
    with JointStream(source, reading, joints) as stream:
        log = stream.whole()
    if degrees := [k for k, unit in enumerate(log.units) if DEGREES.search(unit)]:
        log = log.select(range(len(log.states)), radians=degrees)
        return replace(log, notes=(*log.notes, "Degrees were converted to radians."))
    return log


def _candidates(table: Table, joints: Sequence[str], kind: str) -> tuple[dict[str, list[int]], list[int]]:
    """The columns of this kind that name each joint, and the one series of numbered ones, in order, if there is one."""
    named: dict[str, list[tuple[bool, int]]] = {joint: [] for joint in joints}
    series: dict[tuple[bool, tuple[str, ...]], dict[int, int]] = {}
    parts = [words(split_unit(name)[0]) for name in table.names]
    # rostopic writes the joints' names into columns of their own.
    labels = {own[-1]: table.head[k][0].strip() for k, own in enumerate(parts) if own[-2:-1] == ["name"]}
    for k, own in enumerate(parts):
        joint, rest = _joint_in(own, joints)
        numbers, rest = [word for word in rest if word.isdigit()], [word for word in rest if not word.isdigit()]
        # A joint's name alone stands for its position, and ROS opens each name with the topic's.
        telling = [word for word in rest if word not in ("joint", "joints", "state", "states")]
        if (role(" ".join(telling)) if telling else "position" * bool(joint or numbers)) != kind:
            continue
        is_second = not _SECOND_CHOICE.isdisjoint(rest)
        if not joint and numbers and labels:
            joint = labels.get(numbers[-1], "")
        elif not joint and numbers:
            series.setdefault((is_second, tuple(rest)), {})[int(numbers[-1])] = k
        if joint in named:
            named[joint].append((is_second, k))
    best = {joint: [k for second, k in found if second == min(found)[0]] for joint, found in named.items()}
    first = [columns for (second, _), columns in series.items() if second == min(series)[0]]
    return best, [k for _, k in sorted(first[0].items())] if len(first) == 1 else []


def _joint_in(name: list[str], joints: Sequence[str]) -> tuple[str, list[str]]:
    """The joint with the longest name whose words are among these in a row, and the other words."""
    for joint in sorted(joints, key=len, reverse=True):
        own = words(joint)
        for start in range(len(name) - len(own) + 1):
            if own and name[start : start + len(own)] == own:
                return joint, name[:start] + name[start + len(own) :]
    return "", name
