"""The columns of a thermal or fluid process, whose actuators are its inputs and whose sensors are its states."""

import re

from .._table.names import process_role, role, without_quantity
from .._table.table import Table
from .._table.units import measure

OUTPUTS = "temperature", "level"
_CAPITAL_T = re.compile(r"T(?![^\W\d_])")
_HEAT_OR_FLOW = re.compile(r"Q(?![^\W\d_])|[Qq][ _]?in(?![a-z])")


def column_kinds(table: Table, timed: bool = False) -> list[str]:
    """The kind of each column, by its name and unit. T and T1 are no times where another is, or the log is `timed`."""
    kinds = list(map(role, table.stems))
    capitals = [k for k, kind in enumerate(kinds) if kind in ("time", "", "actuator") and is_capital_t(table, k)]
    timed = timed or any(kind == "time" and k not in capitals for k, kind in enumerate(kinds))
    for k, kind in enumerate(kinds):
        measured = measure(table.unit(k))
        if timed and k in capitals:
            kinds[k] = "input" if measured == "torque" else "temperature"
        elif measured == "temperature" and kind != "other":
            kinds[k] = "temperature"
        elif measured == "pressure" and kind in ("", "momentum", "actuator"):
            kinds[k] = "level"
    return kinds


def is_capital_t(table: Table, index: int) -> bool:
    """Whether the column is named like T or T_out, in a unit that leaves it a temperature or a torque."""
    unit = table.unit(index)
    fits = unit in ("", "C", "K", "F", "in") or measure(unit) in ("temperature", "torque")
    return fits and bool(_CAPITAL_T.match(table.stems[index]))


def settled(table: Table, kinds: dict[int, str], given: list[int]) -> dict[int, str]:
    """The `kinds` of the free columns, with a process's actuators as inputs. Only a process keeps its `OUTPUTS`.

    Beside a position or another state, a temperature is a condition of the run, and a fan is not what drives it.
    `given` are the inputs that the user named.
    """
    parts = {k: kind for k, kind in kinds.items() if kind in ("other", *OUTPUTS)}
    parts |= {k: "actuator" for k in kinds if k not in parts and _is_actuator(table.stems[k])}
    rest = {kind for k, kind in kinds.items() if k not in parts}
    if set(OUTPUTS).isdisjoint(parts.values()) or rest & {"position", "velocity", "momentum", "state"}:
        drives = not given and "input" not in kinds.values() and {*kinds.values()} - {"actuator", "other", "index"}
        plain = {"temperature": "other", "level": "", "actuator": "input" if drives else ""}
        return {k: plain.get(kind, kind) for k, kind in kinds.items()}
    # Beside a valve's command, its position is no second input.
    commanded = {without_quantity(table.stems[k]) for k, kind in kinds.items() if kind == "input"}
    for k in (k for k, part in parts.items() if part == "actuator"):
        parts[k] = "other" if kinds[k] != "input" and without_quantity(table.stems[k]) in commanded else "input"
    return kinds | parts


def are_apart(table: Table, inputs: list[int]) -> bool:
    """Whether each of the inputs is another actuator's, as with a pump and a valve."""
    names = [table.stems[k] for k in inputs]
    return bool(names) and all(map(_is_actuator, names)) and len({*map(without_quantity, names)}) == len(names)


def _is_actuator(name: str) -> bool:
    return process_role(name) == "actuator" or bool(_HEAT_OR_FLOW.match(name))
