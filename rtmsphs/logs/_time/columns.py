"""Which of a table's columns hold the time."""

import re
from collections.abc import Sequence

import numpy as np

from rtmsphs._types import Array

from .._reading import SECONDS
from .._table.cells import CellError, Numbers, is_date, is_text
from .._table.names import split_unit, words
from .._table.table import Table
from .._table.units import unit_of_time

LEAST_NANOSECONDS = 1e4  # Between two messages of ROS, which does not reach 100 kHz.


def evident_time(table: Table, free: dict[int, str]) -> list[int]:
    """The time among the `free` columns, given with their kinds. There is none where the header's pace must serve."""
    whole = rests(table)
    named = [k for k, kind in free.items() if (kind == "time" or k in whole) and k not in whole.values()]
    dated = [k for k in free if is_dated(table, k)]
    unnamed = [k for k, kind in free.items() if kind in ("", "index") or words(table.stems[k]) == ["x"]]
    with_unit = [k for k in unnamed if unit_of_time(table.unit(k) or table.stems[k])]
    found = [k for k in named if not is_text(table.head[k][0])] or dated or named or with_unit
    if not found:
        # An unnamed time is the first column of numbers.
        first = [k for k in range(len(table.head)) if np.isfinite(head_values(table, k)).all()][:1]
        found = [k for k in first if k in unnamed and table.pace and steps_by_one(table, k)]
        found = found or [k for k in first if free.get(k) == "" and _rises(table, k)]
        if not found and table.pace:
            return []
    # Of a date beside a finer clock, only the clock moves from row to row.
    found = [k for k in found if k in whole or len(set(table.head[k])) > 1] or found[-1:]
    found = [k for k in found if not is_dated(table, k)] or found
    for plain in (["time"], ["t"]), (["timestamp"], ["time", "stamp"]):
        found = [k for k in found if words(split_unit(table.stems[k])[0]) in plain] or found
    found = [k for k in found if k in whole] or found
    if len(found) > 1:
        raise ValueError(f"any of {table.labels(found)} may be the time. Choose one with --time.")
    if not found:
        raise ValueError(
            f"none of {table.labels(list(free))} is evidently the time. "
            "Name it with --time, or give the seconds between rows with --step."
        )
    return found


def completed(table: Table, time: list[int], free: dict[int, str]) -> list[int]:
    """`time` with the column that belongs to it: the date before a time of day, or the rest of whole seconds."""
    if len(time) > 2 or len({is_dated(table, k) for k in time}) > 1:
        raise ValueError("--time takes one column, a date and a time of day, or seconds and nanoseconds.")
    if len(time) != 1:
        return time
    before, cell = time[0] - 1, table.head[time[0]][0]
    if is_date(cell) and re.match(r"\s*\d+:", cell):
        return [before, *time] if before >= 0 and is_dated(table, before) and ":" not in table.head[before][0] else time
    rest = rests(table).get(time[0])
    return [*time, rest] if rest in free else time


def rests(table: Table) -> dict[int, int]:
    """For each column of whole seconds, the one that holds their rest, as `stamp.nanosec` does for `stamp.sec`."""
    ends = [(tuple(found[:-1]), last_unit(table, k)) for k, found in enumerate(map(words, table.stems))]
    found = {}
    for k, (start, unit) in enumerate(ends):
        if unit == "s" or (unit is None and words(table.stems[k]) in (["time"], ["stamp"], ["timestamp"])):
            for j, (other, finer) in enumerate(ends):
                related = other in (start, tuple(words(table.stems[k])))
                if related and finer in ("ms", "us", "ns") and _is_rest(table, k, j, finer):
                    found[k] = j
    # `ros2 topic echo --csv` writes no header. Its nanoseconds show in that they count on while the seconds stand.
    if len(ends) > 2 and not any(table.names) and _is_rest(table, 0, 1, "ns"):
        seconds, rest = head_values(table, 0), head_values(table, 1)
        if (np.diff(seconds) == 0).any() and (np.diff(seconds * 1e9 + rest) >= LEAST_NANOSECONDS).all():
            found[0] = 1
    return found


def last_unit(table: Table, index: int) -> str | None:
    """The unit of time that a column has, or that its name ends in."""
    return unit_of_time(table.unit(index) or "".join(words(table.stems[index])[-1:]))


def head_values(table: Table, index: int) -> Array:
    """A column's first cells as numbers, all NaN if any is something else."""
    try:
        return Numbers(None, ",")(table.head[index])
    except CellError:
        return np.full(len(table.head[index]), np.nan)


def is_dated(table: Table, index: int) -> bool:
    return is_date(table.head[index][0])


def numbers_rows(cells: Sequence[str]) -> bool:
    """Whether the cells number the rows, from 0 or 1."""
    return any([cell.strip() for cell in cells] == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def steps_by_one(table: Table, index: int) -> bool:
    return bool((np.diff(head_values(table, index)) == 1).all())


def _is_rest(table: Table, whole: int, rest: int, unit: str) -> bool:
    seconds, parts = head_values(table, whole), head_values(table, rest) * SECONDS[unit]
    return bool((seconds % 1 == 0).all() and ((parts >= 0) & (parts < 1)).all())


def _rises(table: Table, index: int) -> bool:
    steps = np.diff(head_values(table, index))
    steady = steps.size and (steps >= 0).all() and 0 < steps.max() <= 20 * np.median(steps)
    return bool(steady) and not numbers_rows(table.head[index])
