"""Columns that count time, as seconds."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np

from rtmsphs._findings import Finding
from rtmsphs._types import Array

from .._reading import SECONDS, Note
from .._table.cells import CellError, Numbers, no_stamp

_EPOCH = 6e8, 4.2e9  # Seconds from 1970 to 1989, and to 2103.
_SERIAL_DAYS = (36_526, 55_000), (730_486, 749_000)  # 2000 to 2050, as spreadsheets and MATLAB count days.


def counted(numbers: Numbers, cells: Sequence[str]) -> Array:
    """The cells as numbers, of which none may be missing."""
    counts = numbers(cells)
    if (empty := np.flatnonzero(np.isnan(counts))).size:
        raise no_stamp(empty[0])
    return counts


def epoch_unit(count: float, units: Sequence[str] = ("s", "ms", "us", "ns")) -> str | None:
    """The unit in which `count` is a likely time since 1970."""
    return next((unit for unit in units if _EPOCH[0] < count * SECONDS[unit] < _EPOCH[1]), None)


def _since(origin: Decimal, cells: Sequence[str]) -> Array:
    """Each cell less `origin`. A float has too few digits for nanoseconds since 1970, so the difference comes first."""
    text, size, point = " ".join(cells), len(cells[0]), cells[0].find(".")
    aligned = set(map(len, cells)) == {size} and (point < 0 or set(text[point :: size + 1]) == {"."})
    if aligned:  # Then the digits are whole numbers of one unit, which are quicker to read.
        with suppress(ValueError, OverflowError):
            ticks = np.array(text.replace(".", "").split() if point > 0 else cells, dtype=np.int64)
            return (ticks - ticks[0]) / 10 ** (size - 1 - point if point > 0 else 0) + float(Decimal(cells[0]) - origin)
    return np.fromiter(map(float, map(origin.__rsub__, map(Decimal, cells))), float, len(cells))


class Counts:
    """Reads stamps that count a unit. Stamps since the epoch are returned from the first, with no digit lost."""

    def __init__(self, numbers: Numbers, unit: str | None, note: Note) -> None:
        self._numbers, self._unit, self._note = numbers, unit, note
        self._origin: Decimal | None = None
        self._scale = 0.0

    def __call__(self, cells: Sequence[str]) -> Array:
        counts = counted(self._numbers, cells)
        if not self._scale:
            self._calibrate(counts, cells)
        if self._origin is not None:
            counts = _since(self._origin, self._numbers.spelled(cells))
        return counts * self._scale if self._scale >= 1 else counts / round(1 / self._scale)

    @property
    def origin(self) -> Decimal:
        """The seconds since 1970 from which the stamps are counted, or 0."""
        return (self._origin or Decimal(0)) * Decimal(repr(self._scale))

    def _calibrate(self, counts: Array, cells: Sequence[str]) -> None:
        epoch = epoch_unit(counts[0], [self._unit]) if self._unit else epoch_unit(counts[0])
        step = np.ptp(counts) / (len(counts) - 1) if len(counts) > 1 else 0.0
        serial = self._unit is None and 0 < step < 1e-4 and any(a < counts[0] < b for a, b in _SERIAL_DAYS)
        self._scale = SECONDS["d" if serial else epoch or self._unit or "s"]
        if epoch or serial:
            self._origin = Decimal(self._numbers.spelled(cells)[0])
            kind = f"{epoch} since 1970" if epoch else "a serial date in days (--time-unit s if it is not)"
            self._note(f"Time is read as {kind}, and counted in seconds from the first row.")
        elif self._unit is None and step >= 2 and not (counts % 1).any():
            self._note(Finding("whole stamps", figures={"step": float(step), "unit": "ms" if step < 1000 else "us"}))
        elif self._unit is None and step >= 1:
            self._note("Time has no unit and is read as seconds. If it counts another unit, give --time-unit.")
        elif self._scale != 1:
            self._note(f"Time is converted from {self._unit} to seconds.")


class SplitCounts:
    """Reads whole seconds in one column and the rest, in `unit`, in another."""

    def __init__(self, whole: Numbers, rest: Numbers, unit: str, note: Note) -> None:
        self._whole, self._rest, self._note = whole, rest, note
        self._unit, self._per_second = unit, round(1 / SECONDS[unit])
        self._origin: tuple[float, float] | None = None

    @property
    def origin(self) -> Decimal:
        """As for `Counts`."""
        seconds, parts = map(Decimal, self._origin or (0.0, 0.0))
        return seconds + parts / self._per_second

    def __call__(self, whole: Sequence[str], rest: Sequence[str]) -> Array:
        seconds, parts = counted(self._whole, whole), counted(self._rest, rest)
        if (wrong := np.flatnonzero((seconds % 1 != 0) | (parts < 0) | (parts > self._per_second))).size:
            raise CellError(wrong[0], f"is not whole seconds and the rest in {self._unit}. Give one column as --time")
        if self._origin is None:
            epoch = epoch_unit(seconds[0], ["s"])
            self._origin = (seconds[0], parts[0]) if epoch else (0.0, 0.0)
            counting = ", counted from the first row" if epoch else ""
            self._note(f"Time is the sum of a column of seconds and one of {self._unit}{counting}.")
        return ((seconds - self._origin[0]) * self._per_second + (parts - self._origin[1])) / self._per_second
