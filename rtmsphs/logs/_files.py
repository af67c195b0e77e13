"""A log in one file or several, and the test log that goes with it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal

from ._columns.lookup import find, items
from ._columns.roles import Roles, every_signal
from ._columns.twins import held_out_twins, matched
from ._formats.join import Part, joined
from ._log import Log
from ._reading import Reading
from ._stream import LogStream, Source
from ._table.table import Table


def open_log(sources: Source | Sequence[Source], reading: Reading) -> LogStream:
    """The stream of a log, to be used as a context."""
    several = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not several:
        raise ValueError("No file was given. Give a log's path.")
    return LogStream(several[0], reading) if len(several) == 1 else _Joined(several, reading)  # type: ignore[arg-type]


def read_test(learned: LogStream, files: list[str], test: str | None, reading: Reading) -> tuple[str, Log] | None:
    """The test log with its name: another file, or columns of the same file, which their names may make evident."""
    sources = _files_named(test) if test else files
    if not sources:
        sources, reading = files, _with_columns(learned, reading, _named(learned, str(test)))
    elif not test:
        twins = held_out_twins(learned.table)
        if files == ["-"] or not twins.keys() >= set(learned.roles.signals):
            return None
        reading = _with_columns(learned, reading, twins)
    if sources is files and files == ["-"]:
        raise ValueError("Standard input cannot be read twice. To test on other columns of a log, give its path.")
    with open_log(sources, reading) as stream:
        for role in ("state", "position", "input"):
            if len(stream.columns.get(role, ())) != len(learned.columns.get(role, ())):
                raise ValueError(f"{stream.name} has other columns than {learned.name}. {stream.notes[0]} Name them.")
        log = stream.whole()
    for note in log.notes:
        if note not in learned.notes:
            learned.note(f"{'The test' if sources is files else stream.name}: {note}")
    return test or stream.name, log


def _files_named(test: str) -> list[str]:
    """The files that --test names, or none."""
    if test == "-" or os.path.exists(test):
        return [test]
    return parts if all(map(os.path.exists, parts := test.split(","))) else []


def _named(learned: LogStream, test: str) -> dict[int, int]:
    """For each column that is learned from, the one that --test gives in its place."""
    table, roles = learned.table, learned.roles
    try:
        columns = find(table.names, test, table=table)
    except ValueError as error:
        if len(items(table.names, test)) == 1 and (os.path.splitext(test)[1] or os.sep in test):
            raise FileNotFoundError(2, "No such file or directory", test) from None
        raise ValueError(f"--test {test} is no file, and {error}") from error
    own = roles.signals if len(columns) == len(roles.signals) else roles.time + roles.signals
    if len(own) != len(columns):
        raise ValueError(f"--test names {len(columns)} column(s). Give one for each of {table.labels(roles.signals)}.")
    return matched(table, own, columns)


def _with_columns(learned: LogStream, reading: Reading, others: dict[int, int]) -> Reading:
    numbers = {role: [others.get(k, k) + 1 for k in columns] or None for role, columns in vars(learned.roles).items()}
    if learned.table.clocks and not others.keys() & set(learned.roles.time):
        numbers["time"] = None  # The test's signals have times of their own.
    return replace(reading, **numbers)  # type: ignore[arg-type]


class _Whole(LogStream):
    """One of several files, with all its signals as states."""

    def _assign(self) -> Roles:
        return every_signal(self.table, self._reading, self.note)

    def _checked(self, logs: Iterator[Log]) -> Iterator[Log]:
        return logs

    def part(self) -> Part:
        log, timed = self.whole(), bool(self.roles.time or (self.table.pace and self._reading.step is None))
        origin = self._clock.origin if self.roles.time else Decimal(0)
        return Part(self.name, list(log.states), list(log.units), log.X, log.t if timed else None, origin)


class _Joined(LogStream):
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
            for note in stream.notes[1:]:
                self.note(note)
        return joined(parts, self.note)
