"""Gives a table's columns their roles: as the user names them, or else as their names make evident."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral
from typing import TypeAlias

import numpy as np

from ._cells import CellError, Numbers, is_date, is_number, is_text, quoted
from ._clock import Note, unit_of_time
from ._names import fold, role, split_unit, words
from ._table import Table

Columns: TypeAlias = str | int | Sequence[str | int] | None

_COMMA = re.compile(r",(?![^(\[]*[)\]])")  # One that is not inside brackets.
_ELEMENT = re.compile(r"(.*)\[\d+\]")

# From strict to lenient. The first that finds a column decides.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str.strip,
    fold,
    lambda name: "".join(words(name)),
    lambda name: "".join(words(split_unit(name)[0])),
    lambda name: "".join(words(split_unit(name)[0].rpartition(".")[2])),
)


@dataclass
class Roles:
    """Indices of columns. `time` is empty, one column, or a date and a time of day."""

    time: list[int]
    state: list[int]
    position: list[int]
    input: list[int]
    episode: list[int]


def label(table: Table, index: int) -> str:
    return table.names[index] or f"column {index + 1}"


def unit(table: Table, index: int) -> str:
    return table.units[index] or split_unit(table.names[index])[1]


def find(names: Sequence[str], given: Columns, first: int = 1) -> list[int]:
    """The indices of the columns `given` by name, or by number counting from `first`."""
    return [index for item in _items(names, given) for index in _find_one(names, item, first)]


def assign(table: Table, given: dict[str, Columns], timed: bool, note: Note) -> Roles:
    """The roles, with `given` keyed by their names. `timed` says whether a time column is needed."""
    zero = "0" not in table.names and any("0" in _items(table.names, columns) for columns in given.values())
    if zero:
        note("One column number is 0, so all of them are counted from 0.")
    roles = Roles(**{name: find(table.names, columns, 0 if zero else 1) for name, columns in given.items()})
    taken = [index for indices in vars(roles).values() for index in indices]
    if twice := [index for index in taken if taken.count(index) > 1]:
        raise ValueError(f"{quoted(label(table, twice[0]))} is chosen twice. Give each column one role.")
    if (len(roles.time) > 1 and not all(_dated(table, index) for index in roles.time)) or len(roles.time) > 2:
        raise ValueError("--time takes one column, or a date and a time of day.")
    free = {k: role(name) for k, name in enumerate(table.names) if k not in taken and (name or any(table.head[k]))}
    if timed:
        roles.time = _with_date(table, roles.time or [_evident_time(table, free)])
    if given["episode"] is None:
        roles.episode = [k for k, kind in free.items() if kind == "episode" and len(set(table.head[k])) <= 8][:1]
    signals = {
        k: kind
        for k, kind in free.items()
        if k not in roles.time + roles.episode and kind not in ("time", "episode") and _is_signal(table, k, kind)
    }
    inputs = [k for k, kind in signals.items() if kind == "input"]
    if not (roles.state or roles.position):
        if given["input"] is None:
            roles.input = _evident_inputs(table, inputs)
        _evident_states(table, roles, {k: kind for k, kind in signals.items() if kind != "input"})
        if unused := [k for k in signals if k not in roles.state + roles.position + roles.input]:
            note(f"Not used: {_listed(table, unused)}.")
    elif inputs and given["input"] is None:
        note(f"No input is used. If {_listed(table, inputs)} drove the plant, give --input.")
    return roles


def _items(names: Sequence[str], given: Columns) -> list[str]:
    listed = [] if given is None else [given] if isinstance(given, str | int | Integral) else given
    whole = {fold(name) for name in names}
    parts = [[text] if fold(text) in whole else _COMMA.split(text) for text in map(str, listed)]
    return [item.strip() for part in parts for item in part if item.strip()]


def _find_one(names: Sequence[str], item: str, first: int) -> list[int]:
    if item not in names and item.isdecimal():
        if not first <= int(item) < len(names) + first:
            raise ValueError(f"there is no column {item}. The columns are numbered 1 to {len(names)}.")
        return [int(item) - first]
    arrays = [match[1] if (match := _ELEMENT.fullmatch(name)) else "" for name in names]
    for level, spell in enumerate(_SPELLINGS):
        # The unit is dropped from the file's names only: "angle (deg)" must not find "angle (rad)".
        wanted = _SPELLINGS[min(level, 2)](item)
        if len(found := [k for k, name in enumerate(names) if wanted and spell(name) == wanted]) > 1:
            rivals = " and ".join(f"{k + 1} ({quoted(names[k])})" for k in found[:4])
            raise ValueError(f"{quoted(item)} fits the columns {rivals}. Give the full name or the number.")
        if found := found or [k for k, name in enumerate(arrays) if wanted and spell(name) == wanted]:
            return found
    if not any(names):
        raise ValueError(f"there is no header, so no column {quoted(item)}. Give a number from 1 to {len(names)}.")
    stems = {fold(split_unit(name)[0]): name for name in names}
    close = [stems[stem] for stem in get_close_matches(fold(item), stems, 1)]
    shown = ", ".join(map(quoted, names[:20])) + ", ..." * (len(names) > 20)
    hint = f" Did you mean {quoted(close[0])}?" if close else ""
    raise ValueError(f"there is no column {quoted(item)}. The columns are {shown}.{hint}")


def _evident_time(table: Table, free: dict[int, str]) -> int:
    named = [k for k, kind in free.items() if kind == "time"]
    dated = [k for k in free if _dated(table, k)]
    unnamed = [k for k, kind in free.items() if not kind or kind == "index"]
    with_unit = [k for k in unnamed if unit_of_time(unit(table, k) or table.names[k])]
    rising = [k for k in unnamed[:1] if k == 0 and not free[k] and _rises(table.head[k]) and not _counts(table.head[k])]
    found = [k for k in named if not is_text(table.head[k][0])] or dated or named or with_unit or rising
    # Of a date beside a finer clock, only the clock moves from row to row.
    found = [k for k in found if len(set(table.head[k])) > 1] or found[-1:]
    found = [k for k in found if not _dated(table, k)] or found
    found = [k for k in found if words(split_unit(table.names[k])[0]) in (["time"], ["t"])] or found
    if len(found) > 1:
        raise ValueError(f"any of {_listed(table, found)} may be the time. Choose one with --time.")
    if not found:
        raise ValueError(
            f"none of {_listed(table, list(free))} is evidently the time. "
            "Name it with --time, or give the seconds between rows with --step."
        )
    return found[0]


def _with_date(table: Table, time: list[int]) -> list[int]:
    """A time of day, together with the date in the column before it if there is one."""
    before, cell = time[0] - 1, table.head[time[0]][0]
    clock_only = len(time) == 1 and is_date(cell) and re.match(r"\s*\d+:", cell)
    has_date = before >= 0 and _dated(table, before) and ":" not in table.head[before][0]
    return [before, *time] if clock_only and has_date else time


def _evident_inputs(table: Table, inputs: list[int]) -> list[int]:
    # u1 and u2 are two inputs, but a command and a measured torque are more likely one input logged twice.
    if len({re.sub(r"\d+", "", fold(split_unit(table.names[k])[0])) for k in inputs}) > 1:
        raise ValueError(f"any of {_listed(table, inputs)} may be the input. Choose with --input.")
    return inputs


def _evident_states(table: Table, roles: Roles, kinds: dict[int, str]) -> None:
    positions, velocities, momenta, others, unknown = (
        [k for k in kinds if kinds[k] == kind] for kind in ("position", "velocity", "momentum", "state", "")
    )
    rates = velocities or momenta
    # x alone is a position, but x1 and x2 are a state vector.
    vector = len(positions) > 1 and all(words(table.names[k])[0] == "x" for k in positions)
    if positions and len(positions) == len(rates):
        roles.state = positions + rates + (others if momenta else [])
    elif positions and not (vector or rates or others or unknown):
        roles.position = positions
    elif (rest := sorted(positions + rates + others + unknown)) and (not unknown or len(rest) <= 2):
        roles.state = rest
    else:
        raise ValueError(
            f"it is not evident which of {_listed(table, range(len(table.names)))} are states. "
            "Name them with --state or --position, and any input with --input."
        )


def _is_signal(table: Table, index: int, kind: str) -> bool:
    cells = table.head[index]
    counter = kind in ("", "index") and _counts(cells)
    return not counter and not _dated(table, index) and sum(map(is_text, cells)) <= sum(map(is_number, cells))


def _dated(table: Table, index: int) -> bool:
    return is_date(table.head[index][0])


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells number the rows."""
    return any([cell.strip() for cell in cells] == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _rises(cells: Sequence[str]) -> bool:
    try:
        steps = np.diff(Numbers(None, ",")(cells))
    except CellError:
        return False
    return bool(steps.size and (steps >= 0).all() and 0 < steps.max() <= 20 * np.median(steps))


def _listed(table: Table, indices: Sequence[int]) -> str:
    return ", ".join(quoted(label(table, k)) for k in indices[:20]) + ", ..." * (len(indices) > 20)
