"""A log in several tables."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal

from ._columns.roles import Roles, every_signal
from ._formats.join import Part, joined
from ._log import Log
from ._reading import Reading
from ._stream import LogStream, Source
from ._table.table import Table


class _Whole(LogStream):
    """One of several files, with all its signals as states."""

    def _assign(self) -> Roles:
        return every_signal(self.table, self.reading, self.note)

    def _checked(self, logs: Iterator[Log]) -> Iterator[Log]:
        return logs

    def part(self) -> Part:
        log, timed = self.whole(), bool(self.roles.time or (self.table.pace and self.reading.step is None))
        origin = self._clock.origin if self.roles.time else Decimal(0)
        return Part(self.name, list(log.states), list(log.units), log.X, log.t if timed else None, origin)


class Joined(LogStream):
    """Each file is read whole, with the options for its form and its time. Those for the columns apply to them all."""

    def __init__(self, sources: list[Source], reading: Reading) -> None:
        timed = reading.step is None
        super().__init__(sources[0], replace(reading, time=None, time_unit=None if timed else reading.time_unit))
        self._parts = [_Whole(source, reading) for source in sources]
        self.name = " + ".join(part.name for part in self._parts)

    def _open(self, closing: ExitStack) -> Table:
        parts = []
        for stream in self._parts:
            with stream:
                parts.append(stream.part())
            self.note_all([*stream.notes[1:], *stream.findings])  # The first lists its columns.
            self.recipe |= stream.recipe
        return joined(parts, self.note)
