"""The columns of a thermal or fluid process, whose actuators are its inputs and whose sensors are its states."""

import re

from .._table.names import process_role, role, split_unit, without_quantity
from .._table.table import Table
from .._table.units import measure

_CAPITAL_T = re.compile(r"T(?![^\W\d_])")
_OUTPUTS = "temperature", "level"


def column_kinds(table: Table, timed: bool = False) -> list[str]:
    """The `role` of each column. T and T1 are temperatures where the time is another column's, or else is `timed`."""
    kinds = list(map(role, table.stems))
    capitals = [
        k for k, stem in enumerate(table.stems) if _CAPITAL_T.match(stem) and kinds[k] in ("time", "", "actuator")
    ]
    capitals = [k for k in capitals if table.unit(k) in ("", "C", "K", "F", "in") or _has_degrees(table, k)]
    timed = timed or any(kind == "time" and k not in capitals for k, kind in enumerate(kinds))
    for k, kind in enumerate(kinds):
        if (timed and k in capitals) or (kind != "other" and _has_degrees(table, k)):
            kinds[k] = "temperature"
        elif kind in ("", "momentum", "actuator") and measure(table.unit(k)) == "pressure":
            kinds[k] = "level"
    return kinds


def settled(table: Table, kinds: dict[int, str], inputs: list[int]) -> dict[int, str]:
    """The `kinds` of the free columns, with those of a process as "input" and "output". `inputs` were given.

    Beside a position or another state, a temperature is only a condition of the run, and a fan not what drives it.
    """
    parts = {k: kind if kind in _OUTPUTS else process_role(table.stems[k]) for k, kind in kinds.items()}
    outputs = [k for k, part in parts.items() if part in _OUTPUTS and kinds[k] not in ("other", "input", "velocity")]
    actuators = [k for k, part in parts.items() if part == "actuator" and kinds[k] != "other"]
    if outputs:  # Q is then the heat or the flow that goes in.
        actuators += [k for k in kinds if re.fullmatch(r"Q(?:_?(?:\d+|in))?", split_unit(table.stems[k])[0])]
    rest = {k: kind for k, kind in kinds.items() if k not in outputs + actuators}
    if not outputs or not {"position", "velocity", "momentum", "state"}.isdisjoint(rest.values()):
        drives = not inputs and "input" not in kinds.values() and bool({*rest.values()} - {"other", "index"})
        plain = {"temperature": "other", "level": "", "actuator": "input" if drives else ""}
        return {k: plain.get(kind, kind) for k, kind in kinds.items()}
    return rest | dict.fromkeys(actuators, "input") | dict.fromkeys(outputs, "output")


def are_apart(table: Table, inputs: list[int]) -> bool:
    """Whether each of the inputs is another actuator's, as with a pump and a valve."""
    names = [table.stems[k] for k in inputs]
    return {*map(process_role, names)} == {"actuator"} and len({*map(without_quantity, names)}) == len(names)


def _has_degrees(table: Table, index: int) -> bool:
    return measure(table.unit(index)) == "temperature"
