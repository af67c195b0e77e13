"""What a column's name says of its joint, its quantity and its unit."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from .._table.cells import is_missing, is_text
from .._table.names import is_unit, words
from .._table.table import Table

_ANGLES = {
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "°", "grad"), math.pi / 180),
    **dict.fromkeys(("rev", "revs", "turns"), 2 * math.pi),
    "mrad": 1e-3,
}
SI = {
    "position": {**_ANGLES, "m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "torque": {"nm": 1.0, "ncm": 1e-2, "nmm": 1e-3, "mnm": 1e-3, "knm": 1e3, "n": 1.0, "kn": 1e3},
}

_POSITION = {"q", "qpos", "pos", "position", "positions", "angle", "angles", "theta", "th", "θ", "phi", "winkel"}
_TORQUE = {"u", "tau", "τ", "torque", "torques", "trq", "effort", "efforts", "eff", "moment", "drehmoment", "input"}
_JOINT = {"joint", "joints", "j", "axis"}
_NEUTRAL = _JOINT | {"state", "states", "field", "actual", "act", "measured", "meas"}
_DESIRED = {"target", "goal", "desired", "des", "d", "ref", "reference", "setpoint"}
_COMMANDED = _DESIRED | {"cmd", "command", "commanded", "ctrl"}
_DERIVED = {"vel", "velocity", "speed", "rate", "dot", "ddot", "dd", "acc", "accel", "acceleration", "error", "err"}
_NOT_THE_JOINTS = {"ext", "external", "gravity", "coriolis", "friction", "limit", "tcp", "ee", "tool", "wrench"}

_BRACKETED = re.compile(r"[(\[{<]([^()\[\]]*)[)\]}>]")
_SUFFIX = re.compile(r"(?:\s+in\s+|[\s_/,]+)((?:[mk]?N[_ ])?[^\W\d_]+|°)(?:[/_]s)?$")
_NAME = re.compile(r"(?i)(?<![a-z])name[\W_]*\d+\W*$")


class Column(NamedTuple):
    """`joint`, `number` and `quantity` ("position" or "torque") are empty or None where the name does not tell.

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
        qualified = not _NEUTRAL.union(_POSITION, _TORQUE).issuperset(self.series)
        return self.commanded, qualified, "theta" in self.series


def described(table: Table, joints: Sequence[str]) -> list[Column]:
    """Every column of the table."""
    columns = [_column(k, name, table.units[k], joints) for k, name in enumerate(table.names)]
    names = {columns[k].number: name for k, name in name_columns(table, joints).items()}
    return [column._replace(joint=column.joint or names.get(column.number, "")) for column in columns]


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


def unit_key(unit: str) -> str:
    """The unit as `SI` spells it. A velocity's is that of its position."""
    return re.sub(r"/s(?:ec)?$|[\s*·⋅._()\[\]-]", "", unit.casefold())


def _column(place: int, name: str, unit: str, joints: Sequence[str]) -> Column:
    stem, own_unit = _without_unit(unicodedata.normalize("NFKC", name).strip(), joints)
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
    return Column(place, joint, numbers[-1] if numbers else None, quantity, unit, series, commanded)


def _quantity(telling: Sequence[str], names_joint: bool, commanded: bool) -> str:
    if (_DERIVED | _NOT_THE_JOINTS).intersection(telling):
        return ""
    # Numbered forces are more likely a wrist sensor's than the joints'.
    if _TORQUE.intersection(telling) or (names_joint and "force" in telling):
        return "torque"
    joint_alone = _NEUTRAL.issuperset(telling) and (names_joint or _JOINT.intersection(telling))
    return "position" if not commanded and (joint_alone or _POSITION.intersection(telling)) else ""


def _without_unit(name: str, joints: Sequence[str]) -> tuple[str, str]:
    """The name and its unit, which stands in brackets or at the end."""
    for found in _BRACKETED.finditer(name):
        if not found[1].strip().isdecimal() and (is_unit(found[1]) or _is_convertible(found[1])):
            return f"{name[: found.start()]} {name[found.end() :]}", found[1].strip()
    if (suffix := _SUFFIX.search(name)) and _is_convertible(suffix[1]):
        stem = name[: suffix.start()]
        if _without_joint(words(stem), joints)[0] == _without_joint(words(name), joints)[0]:
            return stem, suffix[1]
    return name, ""


def _is_convertible(unit: str) -> bool:
    return any(unit_key(unit) in units for units in SI.values())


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
