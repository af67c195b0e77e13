"""A column of dates or times of day as seconds. The machine's own time zone plays no part."""

import re
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from functools import lru_cache

import numpy as np
from dateutil import parser

from rtmsphs._types import Array

from .._reading import Note
from .._table.cells import CellError, is_missing, no_stamp
from .._table.stamps import Stamp, parse

_HOUR, _DAY = 3600, 86400
_EPOCH = datetime(1970, 1, 1).toordinal()
_NO_DAY = datetime(2000, 1, 1)  # Fills in what a date leaves out, where dateutil would use today.
# A name alone does not give an offset: CST is used in Chicago and in China. But only differences matter, and each of
# these pairs is a zone's winter time and its summer time, an hour ahead.
_SEASONS = re.findall(
    r"(\w+)/(\w+)",
    "GMT/BST GMT/IST WET/WEST CET/CEST MET/MEST MEZ/MESZ EET/EEST IST/IDT NST/NDT AST/ADT EST/EDT CST/CDT MST/MDT "
    "PST/PDT AKST/AKDT HST/HDT CLT/CLST BRT/BRST ACST/ACDT AEST/AEDT NZST/NZDT",
)
_AHEAD = dict.fromkeys(_SEASONS, _HOUR) | {(summer, winter): -_HOUR for winter, summer in _SEASONS}


class Dates:
    """Reads dates and times of day as seconds from the first.

    Only differences matter, so 01/02/2024 is read in both orders until a change of day tells them apart.
    """

    def __init__(self, order: str | None, note: Note) -> None:
        self._orders, self._note = [order] if order else ["dmy", "mdy"], note
        self._last: Stamp | None = None
        self._elapsed = 0
        self._first_fraction: float | None = None
        self._first: Stamp | None = None

    @property
    def origin(self) -> Decimal:
        """The first stamp in seconds since 1970, or since midnight if it has no date."""
        if self._first is None:
            return Decimal(0)
        days = _day_number(self._first.day, self._orders[0]) - _EPOCH if self._first.day else 0
        return _DAY * days + self._first.seconds + Decimal(self._first_fraction or 0.0)

    def __call__(self, *columns: Sequence[str]) -> Array:
        """The stamps of one column, or of a date and a time of day."""
        cells = columns[0] if len(columns) == 1 else [f"{a.strip()} {b.strip()}" for a, b in zip(*columns, strict=True)]
        wholes, fractions = [], []
        before, after = "\n", ""
        for index, cell in enumerate(map(str.strip, cells)):
            # Most rows differ from the one above in the fraction of a second alone.
            digits = cell[len(before) : len(cell) - len(after)]
            if not (cell.startswith(before) and cell.endswith(after) and digits.isdecimal()):
                start, stop = self._advance(index, cell).fraction
                before, digits, after = cell[:start] if stop > start else "\n", cell[start:stop], cell[stop:]
            wholes.append(self._elapsed)
            fractions.append("0." + digits)
        parts = np.array(fractions, dtype=float)
        if self._first_fraction is None:
            self._first_fraction = parts[0]
        return np.round(np.array(wholes) + (parts - self._first_fraction), 9)

    def _advance(self, index: int, cell: str) -> Stamp:
        if is_missing(cell):
            raise no_stamp(index)
        try:
            now = parse(cell)
            _day_number(now.day, self._orders[0])
        except (ValueError, OverflowError) as error:
            raise CellError(index, "is not a date or time. Write it as 2024-01-31 14:05:09.250") from error
        if self._last is not None:
            self._elapsed += self._step(index, self._last, now)
        self._first, self._last = self._first or now, now
        return now

    def _step(self, index: int, last: Stamp, now: Stamp) -> int:
        step = now.seconds - last.seconds - self._change_of_zone(index, last, now)
        if bool(now.day) != bool(last.day):
            raise CellError(index, "and the row above it differ in having a date. Write all stamps alike")
        if now.day != last.day:
            step += _DAY * self._days(index, last, now, step)
        elif not now.day and -_DAY < step < _HOUR - _DAY:
            self._note("The time of day passes midnight, and is counted on.")
            step += _DAY
        # Clocks are changed on the full hour, so the stamps on either side of a change lie close to one.
        if not (now.zone or now.offset) and last.seconds % _HOUR >= _HOUR - 60 and 0 < abs(step) - _HOUR + 60 < 120:
            self._note(
                "The clock jumps by an hour, and is read as written. If that is a change to or from summer time, "
                "add the zone to the stamps or give --step."
            )
        return step

    def _days(self, index: int, last: Stamp, now: Stamp, seconds: int) -> int:
        days = {order: _day_number(now.day, order) - _day_number(last.day, order) for order in self._orders}
        if len(set(days.values())) > 1:
            self._orders = [order for order, count in days.items() if 0 <= _DAY * count + seconds <= _DAY]
            if len(self._orders) != 1:
                raise CellError(index, "may have its day or its month first. Give --date-order dmy or --date-order mdy")
            self._note(f"Dates are read as {self._orders[0]}, the only order in which the log runs on past midnight.")
        return days[self._orders[0]]

    def _change_of_zone(self, index: int, last: Stamp, now: Stamp) -> int:
        """The seconds by which the clock was put forward, where the stamps name their zones and give no offsets."""
        if now.zone == last.zone or all(s.offset or s.zone in ("Z", "UTC", "GMT") for s in (last, now)):
            return 0
        if last.offset or now.offset or (last.zone, now.zone) not in _AHEAD:
            raise CellError(index, "is in another time zone than the row above it. Write zones as offsets, like +02:00")
        self._note(f"The clock changes from {last.zone} to {now.zone}. That hour is not counted as time.")
        return _AHEAD[last.zone, now.zone]


@lru_cache(maxsize=64)
def _day_number(day: str, order: str) -> int:
    day_first = order == "dmy" and not day[:4].isdigit()
    text = day.replace("_", "-")
    return parser.parse(text, default=_NO_DAY, ignoretz=True, dayfirst=day_first).toordinal() if day else 0
