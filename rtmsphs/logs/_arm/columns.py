"""What a column's name says of its joint, its quantity and its unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .._table.cells import is_missing, is_text
from .._table.names import unit_splits, words
from .._table.table import Table
from .._table.units import INNER, is_unit, measure, si_factor

_POSITION = {"q", "qpos", "pos", "position", "positions", "angle", "angles", "theta", "th", "θ", "phi", "winkel"}
_TORQUE = {"u", "tau", "τ", "torque", "torques", "trq", "effort", "efforts", "eff", "moment", "drehmoment"}
_CURRENT = {"current", "currents", "strom"}
_TERMINALS = {"analog", "analogue", "digital", "register", "bit", "bits", "io", "gpio"}  # Their "input" is no torque.
_JOINT = {"joint", "joints", "j", "axis"}
_NEUTRAL = _JOINT | {"state", "states", "field", "actual", "act", "measured", "meas"}
_DESIRED = {"target", "goal", "desired", "des", "d", "ref", "reference", "setpoint"}
_COMMANDED = _DESIRED | {"cmd", "command", "commanded", "ctrl"}
_DERIVED = {"vel", "velocity", "speed", "rate", "dot", "ddot", "dd", "acc", "accel", "acceleration", "error", "err"}
_NOT_THE_JOINTS = {"ext", "external", "gravity", "coriolis", "friction", "limit", "tcp", "ee", "tool", "wrench"}

_NAME = re.compile(r"(?i)(?<![a-z])name[\W_]*\d+\W*$")


class Column(NamedTuple):
    """`joint`, `number` and `quantity` ("position", "torque" or "current") are empty or None if the name is silent.

    Columns with the same `series` differ only in their number.
    """

    place: int
    joint: str
    number: int | None
    quantity: str
    unit: str
    series: tuple[str, ...]
    commanded: bool

    @property
    def rank(self) -> tuple[bool, bool, bool]:
        """The least is preferred: measured to commanded, a plain name to a qualified one, and q to a motor's theta."""
        qualified = not _NEUTRAL.union(_POSITION, _TORQUE, ["input"]).issuperset(self.series)
        return self.commanded, qualified, "theta" in self.series

    @property
    def doubt(self) -> int:
        """The least for a unit that can be converted, and the most for one that cannot."""
        return 1 if not self.unit else 0 if si_factor(self.unit, self.quantity) else 2


def described(table: Table, joints: Sequence[str]) -> list[Column]:
    """Every column of the table."""
    columns = [_column(k, name, table.units[k], joints) for k, name in enumerate(table.names)]
    names = {columns[k].number: name for k, name in name_columns(table, joints).items()}
    columns = [column._replace(joint=column.joint or names.get(column.number, "")) for column in columns]
    # Of a signal that is logged in several units, one column is enough.
    units: dict[object, str] = {}
    for column in sorted(columns, key=lambda column: column.doubt):
        signal = column.joint, column.number, column.series, column.quantity
        if units.setdefault(signal, column.unit) != column.unit:
            columns[column.place] = column._replace(quantity="")
    return columns


def name_columns(table: Table, joints: Sequence[str]) -> dict[int, str]:
    """The columns such as `field.name0`, in which rostopic writes the joints' names, with the name that each holds.

    Where several robots share a topic, that is the name of one of `joints`.
    """
    found = {}
    for k, name in enumerate(table.names):
        cells = [cell.strip() for cell in table.head[k] if is_text(cell)]
        if cells and _NAME.search(name):
            found[k] = next((cell for cell in cells if cell in joints), cells[0])
    return found


def is_measurement(topic: str) -> bool:
    """Whether a topic is named neither like commands nor like a part of the torques, as joint_states_desired is."""
    return (_COMMANDED - {"ctrl", "d"} | _NOT_THE_JOINTS).isdisjoint(words(topic))


def _column(place: int, name: str, unit: str, joints: Sequence[str]) -> Column:
    stem, own_unit = _without_unit(name, joints)
    joint, rest = _without_joint(words(stem), joints)
    numbers = [int(word) for word in rest if word.isdecimal()]
    # The number of a namespace, as in ur5, is part of the series.
    last = max((k for k, word in enumerate(rest) if word.isdecimal()), default=len(rest))
    series = (*rest[:last], *rest[last + 1 :])
    # A ROS name opens with its topic, which says nothing of the quantity.
    telling = series[series.index("states") :] if "states" in series else series
    commanded = not _COMMANDED.isdisjoint(series)
    quantity = _quantity(telling, bool(joint), commanded)
    unit = own_unit if is_missing(unit) else unit
    if quantity == "position":  # Only their units tell J1 (deg), J1 (deg/s) and J1 (Nm) apart.
        quantity = {"torque": "torque", "speed": ""}.get(measure(unit), quantity)
    return Column(place, joint, numbers[-1] if numbers else None, quantity, unit, series, commanded)


def _quantity(telling: Sequence[str], names_joint: bool, commanded: bool) -> str:
    if (_DERIVED | _NOT_THE_JOINTS).intersection(telling):
        return ""
    # Numbered forces are more likely a wrist sensor's than the joints'.
    if _TORQUE.intersection(telling) or (names_joint and "force" in telling):
        return "torque"
    if "input" in telling and _TERMINALS.isdisjoint(telling):
        return "torque"
    if _CURRENT.intersection(telling) and _POSITION.isdisjoint(telling):
        return "current"
    joint_alone = _NEUTRAL.issuperset(telling) and (names_joint or _JOINT.intersection(telling))
    return "position" if not commanded and (joint_alone or _POSITION.intersection(telling)) else ""


def _without_unit(name: str, joints: Sequence[str]) -> tuple[str, str]:
    """The name and its unit. That is no part of a joint's name, no remark in brackets, and not the J of tau_J."""
    joint = _without_joint(words(name), joints)[0]
    for stem, unit in unit_splits(name):
        bare = not re.search(rf"[(\[{{<]\s*{re.escape(unit)}", name)
        word = bare and unit.isalpha() and (len(unit) == 1 or unit in ("in", "ft")) and unit.lower() not in "mn"
        stated = not word and (is_unit(unit) or INNER.search(unit) or si_factor(unit, "position"))
        if stated and _without_joint(words(stem), joints)[0] == joint:
            return stem, unit
    return name, ""


def _without_joint(name: list[str], joints: Sequence[str]) -> tuple[str, list[str]]:
    """The joint with the longest name whose words are among these in a row, and the other words.

    elbow_joint may also be called elbow.
    """
    spellings = [(joint, words(joint)) for joint in joints]
    spellings += [(joint, own[:-1]) for joint, own in spellings if own[-1:] == ["joint"]]
    for joint, own in sorted(spellings, key=lambda spelling: -len(spelling[1])):
        for start in range(len(name) - len(own) + 1):
            if own and name[start : start + len(own)] == own:
                return joint, name[:start] + name[start + len(own) :]
    return "", name
