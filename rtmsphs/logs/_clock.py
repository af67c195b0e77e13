"""A column of time stamps as seconds."""

import re
import warnings
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache

import numpy as np
from dateutil import parser

from rtmsphs._types import Array

from ._cells import CLOCK, CellError, Numbers, is_date, is_missing

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "s": r"s|secs?|seconds?|sek|sekunden?",
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": r"ns|nsecs?|nanos|nanoseconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"days?",
}
_EPOCH = 6e8, 4.2e9  # Seconds from 1970 to 1989, and to 2103.
_SERIAL_DAYS = (36_526, 55_000), (730_486, 749_000)  # 2000 to 2050, as spreadsheets and MATLAB count days.
_DAY = 86400
_DURATION = re.compile(rf"(?:(\d+) days?,? )?({CLOCK})")
_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)")

Note = Callable[[str], None]


def unit_of_time(text: str) -> str | None:
    """The key of `SECONDS` that `text` spells."""
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, text.strip().casefold())), None)


class Counts:
    """Reads stamps that count a unit. Stamps since the epoch are returned from the first, with no digit lost."""

    def __init__(self, numbers: Numbers, unit: str | None, note: Note) -> None:
        self._numbers, self._unit, self._note = numbers, unit, note
        self._origin: Decimal | None = None
        self._scale = 0.0

    def __call__(self, cells: Sequence[str]) -> Array:
        counts = self._numbers(cells)
        if (empty := np.flatnonzero(np.isnan(counts))).size:
            raise _no_stamp(empty[0])
        if not self._scale:
            self._calibrate(counts, cells)
        if self._origin is not None:
            counts = np.array([float(Decimal(text) - self._origin) for text in self._numbers.spelled(cells)])
        return counts * self._scale if self._scale >= 1 else counts / round(1 / self._scale)

    def _calibrate(self, counts: Array, cells: Sequence[str]) -> None:
        units = [self._unit] if self._unit else ["s", "ms", "us", "ns"]
        epoch = next((unit for unit in units if _EPOCH[0] < counts[0] * SECONDS[unit] < _EPOCH[1]), None)
        step = np.ptp(counts) / (len(counts) - 1) if len(counts) > 1 else 0.0
        serial = self._unit is None and 0 < step < 1e-4 and any(a < counts[0] < b for a, b in _SERIAL_DAYS)
        self._scale = SECONDS["d" if serial else epoch or units[0]]
        if epoch or serial:
            self._origin = Decimal(self._numbers.spelled(cells)[0])
            kind = f"{epoch} since 1970" if epoch else "a serial date in days (--time-unit s if it is not)"
            self._note(f"Time is read as {kind}, and counted in seconds from the first row.")
        elif self._unit is None and step >= 1:
            self._note("Time has no unit and is read as seconds. If it counts another unit, give --time-unit.")
        elif self._scale != 1:
            self._note(f"Time is converted from {self._unit} to seconds.")


class Dates:
    """Reads dates and times of day as seconds from the first.

    Only differences matter, so 01/02/2024 is read in both orders until a change of day tells them apart.
    """

    def __init__(self, order: str | None, note: Note) -> None:
        self._orders, self._note = [order] if order else ["dmy", "mdy"], note
        self._last: dict[str, int] = {}
        self._elapsed = 0
        self._first_fraction = 0.0

    def __call__(self, cells: Sequence[str]) -> Array:
        return np.array([self._read(index, cell.strip()) for index, cell in enumerate(cells)])

    def _read(self, index: int, cell: str) -> float:
        if is_missing(cell):
            raise _no_stamp(index)
        digits = _FRACTION.search(cell)
        fraction, whole = float(f"0.{digits[1]}") if digits else 0.0, _FRACTION.sub("", cell)
        try:
            now = {order: _whole_seconds(whole, order, bool(digits)) for order in self._orders}
        except (ValueError, OverflowError) as error:
            raise CellError(index, "is not a date or time. Write it as 2024-01-31 14:05:09.250") from error
        if not self._last:
            self._first_fraction = fraction
        elif now != self._last:
            self._elapsed += self._step(index, now, dated=bool(re.search(r"\d[-/.]\d|\d{4}", whole)))
        self._last = now
        return round(self._elapsed + fraction - self._first_fraction, 9)

    def _step(self, index: int, now: dict[str, int], dated: bool) -> int:
        steps = {order: now[order] - self._last[order] for order in self._orders}
        if len(set(steps.values())) > 1:
            self._orders = [order for order, step in steps.items() if 0 <= step <= _DAY]
            if len(self._orders) != 1:
                raise CellError(index, "may have its day or its month first. Give --date-order dmy or --date-order mdy")
            self._note(f"Dates are read as {self._orders[0]}, the only order in which the log runs on past midnight.")
        step = steps[self._orders[0]]
        if not dated and -_DAY < step < 3600 - _DAY:
            self._note("The time of day passes midnight, and is counted on.")
            return step + _DAY
        return step


@lru_cache(maxsize=64)
def _whole_seconds(text: str, order: str, had_fraction: bool) -> int:
    if not is_date(text):
        raise ValueError(text)
    if duration := _DURATION.fullmatch(text):
        parts = [int(part) for part in duration[2].split(":")]
        # 12:30 is hours and minutes, but 12:30.5 is minutes and seconds.
        hours, minutes, seconds = parts if len(parts) == 3 else [0, *parts] if had_fraction else [*parts, 0]
        return _DAY * int(duration[1] or 0) + 3600 * hours + 60 * minutes + seconds
    with warnings.catch_warnings(action="ignore", category=parser.UnknownTimezoneWarning):
        day_first = order == "dmy" and not text[:4].isdigit()
        moment = parser.parse(text.replace("_", " "), default=datetime(2000, 1, 1), dayfirst=day_first)
    return round((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())


def _no_stamp(index: int) -> CellError:
    return CellError(index, "is no time stamp. Every row needs one: fill it in or delete the row")
