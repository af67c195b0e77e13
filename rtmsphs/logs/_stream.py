"""Turns a table into samples, block by block."""

import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import IO, Any, TypeAlias

import numpy as np

from rtmsphs._checks import choice
from rtmsphs._display.text import plain
from rtmsphs._types import Array

from ._cells import CellError, Numbers, decimal_mark, is_date, is_missing, quoted
from ._clock import SECONDS, Counts, Dates, unit_of_time
from ._columns import Columns, Roles, assign, label, unit
from ._formats import open_table
from ._log import Log, join
from ._table import Block

MAX_WHOLE = 2**32  # Bytes of a file that is read into memory at once.

Source: TypeAlias = str | os.PathLike[str] | IO[Any]


@dataclass(frozen=True)
class Reading:
    """How to read a log: the options of `read_log`."""

    time: Columns = None
    state: Columns = None
    input: Columns = None
    position: Columns = None
    episode: Columns = None
    step: float | None = None
    restarts: bool = False
    input_after: bool = False
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.state is not None and self.position is not None:
            raise ValueError("Give --state or --position, not both. With velocities, use --state POSITION,VELOCITY.")
        if self.step is not None and self.time is not None:
            raise ValueError("Give --time or --step, not both.")
        if self.step is not None and not 0 < self.step < math.inf:
            raise ValueError(f"step = {self.step} is not usable. Give the time between rows, a positive number.")
        for name, allowed in (("time_unit", SECONDS), ("date_order", ("dmy", "mdy")), ("decimal", (".", ","))):
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), allowed)


class LogStream:
    """A context that yields a log as `Log`s of a few thousand samples, or of as many as have arrived."""

    def __init__(self, source: Source, reading: Reading) -> None:
        self._source, self._reading, self._closing = source, reading, ExitStack()
        path = isinstance(source, str | os.PathLike)
        self.name = (
            "standard input" if source == "-" else plain(str(source if path else getattr(source, "name", "log")))
        )
        self.notes: list[str] = []
        self._count, self._repeats = 0, 0
        self._last_line, self._last_time, self._episode = 0, -math.inf, 0
        self._last_label: str | None = None

    def __enter__(self) -> "LogStream":
        with ExitStack() as closing, self._named():
            if isinstance(self._source, str | os.PathLike):
                self._file = (
                    sys.stdin.buffer if self._source == "-" else closing.enter_context(open(self._source, "rb"))
                )
            else:
                self._file = self._source
            self.size = _size(self._file)
            self._table = open_table(self._file, self._reading.sheet, self.note, closing)
            self._prepare()
            self._closing = closing.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.close()

    def __iter__(self) -> Iterator[Log]:
        with self._named():
            yield from map(self._convert, self._table.blocks)
            self._review()

    @property
    def done(self) -> float:
        """The share of the log that has been read, 0 if its length is unknown."""
        if self._table.rows:
            return self._count / self._table.rows
        return self._file.tell() / self.size if self.size else 0.0

    def whole(self) -> Log:
        """All samples at once."""
        if self.size > MAX_WHOLE:
            raise ValueError(
                f"{self.name}: {self.size:,} bytes are over the limit of {MAX_WHOLE:,} for reading at once. "
                "Split the file, or stream it with `rtmsphs replay`."
            )
        return replace(join(list(self)), notes=tuple(self.notes))

    def note(self, text: str) -> None:
        """Tell the user something, once."""
        if text not in self.notes:
            self.notes.append(text)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from error

    def _prepare(self) -> None:
        table, reading = self._table, self._reading
        given = {field.name: getattr(reading, field.name) for field in fields(Roles)}
        self.roles = roles = assign(table, given, reading.step is None, self.note)
        self.columns = {name: [label(table, k) for k in indices] for name, indices in vars(roles).items() if indices}
        chosen = "; ".join(f"{name} {', '.join(map(quoted, labels))}" for name, labels in self.columns.items())
        self.notes.insert(0, f"Columns: {chosen}.")
        usual = decimal_mark(chain.from_iterable(table.head))
        self._numbers = {k: Numbers(reading.decimal, usual) for indices in vars(roles).values() for k in indices}
        self._clock: Callable[[Sequence[str]], Array] = Dates(reading.date_order, self.note)
        if roles.time and not is_date(table.head[k := roles.time[0]][0]):
            stated = unit(table, k)
            known = reading.time_unit or unit_of_time(stated or table.names[k])
            if stated and not known:
                self.note(f"The time unit {quoted(stated)} is unknown. Give --time-unit if it is not seconds.")
            self._clock = Counts(self._numbers[k], known, self.note)
        measured = roles.state or roles.position
        self._states = tuple(label(table, k) for k in measured) + tuple(
            f"rate of {label(table, k)}" for k in roles.position
        )
        self._units = tuple(unit(table, k) for k in measured) + ("",) * len(roles.position)
        self._unseen = {*measured, *roles.input}
        self._last_input = np.zeros(len(roles.input))
        self._first_gap = True

    def _convert(self, block: Block) -> Log:
        roles, count = self.roles, len(block.lines)
        X = np.full((count, len(self._states)), np.nan)
        for i, k in enumerate(roles.state or roles.position):
            X[:, i] = self._signal(block, k)
        t = self._times(block)
        starts = self._starts(block, t)
        U = self._inputs(block, starts)
        episode = self._episode + np.cumsum(starts)
        self._count += count
        self._last_line, self._last_time, self._episode = block.lines[-1], t[-1], episode[-1]
        inputs = tuple(self.columns.get("input", ()))
        return Log(X, t, U, episode, self._states, inputs, self._units, ())

    def _signal(self, block: Block, column: int) -> Array:
        values = self._read(block, [column], self._numbers[column])
        if column in self._unseen and np.isfinite(values).any():
            self._unseen.remove(column)
        return values

    def _read(self, block: Block, columns: list[int], parse: Callable[[Sequence[str]], Array]) -> Array:
        cells = _cells(block, columns)
        try:
            return parse(cells)
        except CellError as error:
            where = f"{self._place(block, error.index)}, column {self._title(columns[-1])}"
            cell = quoted(cells[error.index].strip()) if cells[error.index].strip() else "an empty cell"
            raise ValueError(f"{where}: {cell} {error}.") from error

    def _times(self, block: Block) -> Array:
        if self._reading.step is None:
            return self._read(block, self.roles.time, self._clock)
        if block.lines[-1] - (self._last_line or block.lines[0] - 1) > len(block.lines):
            self.note("Empty lines and comments between the rows take no time.")
        step = self._reading.step * SECONDS[self._reading.time_unit or "s"]
        return (self._count + np.arange(len(block.lines))) * step

    def _starts(self, block: Block, t: Array) -> np.ndarray:
        """Which rows start a new episode."""
        starts = np.zeros(len(t), dtype=bool)
        for row, cell in enumerate(_cells(block, self.roles.episode)):
            if cell != self._last_label and not is_missing(cell):
                starts[row], self._last_label = self._last_label is not None, cell
        steps = np.diff(t, prepend=self._last_time)
        self._repeats += np.count_nonzero(steps == 0)
        if self._reading.restarts:
            return starts | (steps < 0)
        if (back := np.flatnonzero((steps < 0) & ~starts)).size:
            raise ValueError(
                f"{self._place(block, back[0])}: time runs backwards by {-steps[back[0]]:.6g} s. Sort the rows or, "
                "if a new run starts here, give --episode COLUMN or --restarts."
            )
        return starts

    def _inputs(self, block: Block, starts: np.ndarray) -> Array:
        U = np.empty((len(starts) + 1, len(self.roles.input)))
        U[0] = self._last_input
        for i, k in enumerate(self.roles.input):
            U[1:, i] = self._signal(block, k)
            if (empty := np.isnan(U[:, i])).any():
                if self._first_gap:
                    where = self._place(block, int(np.argmax(empty)) - 1)
                    self.note(f"An empty input cell, the first at {where}, keeps the value before it (0 at the start).")
                    self._first_gap = False
                U[:, i] = U[np.maximum.accumulate(np.where(empty, 0, np.arange(len(U)))), i]
        self._last_input = U[-1].copy()
        return np.where(starts[:, None], 0.0, U[:-1]) if self._reading.input_after else U[1:]

    def _review(self) -> None:
        measured = self.roles.state or self.roles.position
        for k in sorted(self._unseen):
            if k in self.roles.input or self._unseen >= set(measured):
                raise ValueError(f"column {self._title(k)} holds no value. Choose another.")
            self.note(f"Column {self._title(k)} is empty, so that state is never measured.")
        if 2 * self._repeats > self._count:
            self.note("Most rows repeat the time stamp before them. If the clock is too coarse, give --step instead.")

    def _place(self, block: Block, row: int) -> str:
        return f"{self._table.place} {block.lines[row]}"

    def _title(self, index: int) -> str:
        return quoted(self._table.names[index]) if self._table.names[index] else str(index + 1)


def _cells(block: Block, columns: list[int]) -> Sequence[str]:
    """One column's cells, or those of several joined by spaces."""
    if len(columns) == 1:
        return block.column(columns[0])
    return [" ".join(map(str.strip, parts)) for parts in zip(*map(block.column, columns), strict=True)]


def _size(file: IO[Any]) -> int:
    try:
        return os.fstat(file.fileno()).st_size if file.seekable() else 0
    except OSError:
        return 0
