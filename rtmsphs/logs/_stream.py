"""Turns a table into samples, block by block."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import IO, Any, Self, TypeAlias

import numpy as np

from rtmsphs._display.text import plain
from rtmsphs._types import Array

from ._blocks import Stream, blaming
from ._columns.roles import Roles, assign
from ._columns.runs import arranged
from ._evidence import HEAD, check_rates
from ._formats.opening import open_table
from ._log import Log, join
from ._reading import Reading
from ._table.cells import CellError, Numbers, decimal_mark, is_missing, is_same_number, quoted
from ._table.table import Block, Table
from ._time.timing import even_pace, make_clock

Source: TypeAlias = str | os.PathLike[str] | IO[Any]


class LogStream(Stream):
    """A table as `Log`s of a few thousand samples, or of as many as have arrived."""

    def __init__(self, source: Source, reading: Reading) -> None:
        self._source, self.reading, self._closing = source, reading, ExitStack()
        path = isinstance(source, str | os.PathLike)
        name = "standard input" if source == "-" else source if path else getattr(source, "name", "log")
        super().__init__(plain(str(name)))
        self._count, self._repeats = 0, 0
        self._last_line, self._last_time, self._episode = 0, -math.inf, 0
        self._last_label: str | None = None
        self._told: set[object] = set()

    def __enter__(self) -> Self:
        with ExitStack() as closing, blaming(self.name):
            table = self._open(closing)
            self.reading = self.reading.following_earlier(table.names, self.note)
            self.recipe |= self.reading.recipe(table.names)
            self.table = arranged(table, self.reading, self.note)
            self._prepare()
            self._closing = closing.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.close()

    def __iter__(self) -> Iterator[Log]:
        with blaming(self.name):
            blocks = self.table.blocks(self.roles.time, self.roles.signals + self.roles.episode)
            logs = (self._convert(block) for block in map(self._occupied, blocks) if block.lines)
            yield from self._checked(logs) if self.reading.state is None and self.roles.state else logs
            self._review()

    @property
    def done(self) -> float:
        if self.table.rows:
            return self._count / self.table.rows
        return self._file.tell() / self.size if self.size else 0.0

    def _note_first(self, matter: object, text: str) -> None:
        """Tell of a matter where it first comes up."""
        if matter not in self._told:
            self._told.add(matter)
            self.note(text)

    def _open(self, closing: ExitStack) -> Table:
        if self._source == "-" and sys.stdin is None:
            raise ValueError("this program has none. Give the log's path.")
        if isinstance(self._source, str | os.PathLike):
            self._file = sys.stdin.buffer if self._source == "-" else closing.enter_context(open(self._source, "rb"))  # noqa: SIM115
        else:
            self._file = self._source
        self.size = _size(self._file)
        return open_table(self._file, self.reading, self.note, closing)

    def _assign(self) -> Roles:
        return assign(self.table, self.reading, self.note)

    def _checked(self, logs: Iterator[Log]) -> Iterator[Log]:
        """The logs, with the velocities that were guessed by their names checked against the first rows."""
        head: list[Log] = []
        for log in logs:
            head.append(log)
            if sum(map(len, head)) >= HEAD:
                check_rates(join(head)[:HEAD])
                yield from chain([log], logs)
                return
            yield log
        if head:
            check_rates(join(head))

    def _prepare(self) -> None:
        table, reading = self.table, self.reading
        self.roles = roles = self._assign()
        self.columns = {name: list(map(table.label, indices)) for name, indices in vars(roles).items() if indices}
        chosen = "; ".join(f"{name} {', '.join(map(quoted, labels))}" for name, labels in self.columns.items())
        self.notes.insert(0, f"Columns: {chosen}.")
        numbers = partial(Numbers, reading.decimal, decimal_mark(chain.from_iterable(table.head)))
        self._numbers = {k: numbers(measured=k not in roles.input) for k in roles.signals}
        if roles.time:
            self._clock = make_clock(table, roles.time, numbers, reading, self.note)
        else:
            self._start, self._step = even_pace(table, reading, self.note)
        measured = roles.state or roles.position
        self._states = (*map(table.label, measured), *(f"rate of {table.label(k)}" for k in roles.position))
        self._units = tuple(map(table.unit, measured)) + ("",) * len(roles.position)
        self._unseen = set(roles.signals)
        self._last_input = np.zeros(len(roles.input))

    def _occupied(self, block: Block) -> Block:
        """`block` without the rows that have neither a time nor a value, such as those below a shorter run."""
        time = self.roles.time
        if not time or (block.column(time[-1])[-1][-1:].isdigit() and all(block.column(time[-1]))):
            return block
        # On a serial line, a row may also have lost its time.
        columns = [block.column(k) for k in time + ([] if self.table.serial else self.roles.signals)]
        empty = [all(map(is_missing, cells)) for cells in zip(*columns, strict=True)]
        if not any(empty):
            return block
        where = self._place(block, empty.index(True))
        self._note_first("empty", f"Rows with no time, the first at {where}, are left out.")
        return block.only([row for row, gone in enumerate(empty) if not gone])

    def _convert(self, block: Block) -> Log:
        roles, count = self.roles, len(block.lines)
        X = np.full((count, len(self._states)), np.nan)
        for i, k in enumerate(roles.state or roles.position):
            X[:, i] = self._signal(block, k)
        t = self._times(block)
        self._check_own_times(block)
        starts = self._starts(block, t)
        U = self._inputs(block, starts)
        episode = self._episode + np.cumsum(starts)
        self._count += count
        self._last_line, self._last_time, self._episode = block.lines[-1], t[-1], int(episode[-1])
        inputs = tuple(self.columns.get("input", ()))
        return Log(X, t, U, episode, self._states, inputs, self._units, notes=(), positions_only=bool(roles.position))

    def _signal(self, block: Block, column: int) -> Array:
        numbers = self._numbers[column]
        values = self._read(block, [column], numbers)
        if column in self._unseen and np.isfinite(values).any():
            self._unseen.remove(column)
        for row in numbers.over_range[:1]:
            first = f"{quoted(block.column(column)[row].strip())} at {self._place(block, row)}"
            text = f"Column {self._title(column)} goes over its range, first with {first}. Such values are missing."
            self._note_first(("range", column), text)
        if numbers.mark == "," and not (self.reading.decimal or self.table.names[column]):
            self.note("Commas are read as decimal marks.")
        return values

    def _read(self, block: Block, columns: list[int], parse: Callable[..., Array]) -> Array:
        cells = [block.column(k) for k in columns]
        try:
            return parse(*cells)
        except CellError as error:
            where = f"{self._place(block, error.index)}, column {self._title(columns[-1])}"
            text = " ".join(column[error.index].strip() for column in cells).strip()
            raise ValueError(f"{where}: {quoted(text) if text else 'an empty cell'} {error}.") from error

    def _times(self, block: Block) -> Array:
        if self.roles.time:
            return self._read(block, self.roles.time, self._clock)
        if block.lines[-1] - (self._last_line or block.lines[0] - 1) > len(block.lines):
            self.note("Lines between the rows take no time.")
        return self._start + (self._count + np.arange(len(block.lines))) * self._step

    def _check_own_times(self, block: Block) -> None:
        """A signal with a time column of its own was sampled at those times, which need not be the ones in use."""
        for k in self.roles.signals if len(self.roles.time) == 1 else ():
            used = self.roles.time[0]
            if (own := self.table.clocks.get(k, used)) == used:
                continue
            for row, (a, b, value) in enumerate(zip(*map(block.column, (own, used, k)), strict=True)):
                if a != b and not is_missing(value) and not is_same_number(a, b):
                    text = (
                        f"{self._title(k)} has its own time in column {own + 1}, "
                        f"which differs from column {used + 1} at {self._place(block, row)}."
                    )
                    if self.reading.time is None:
                        raise ValueError(f"{text} Choose signals that share their times, or give --time by number.")
                    self._note_first(("time", k), text)
                    break

    def _starts(self, block: Block, t: Array) -> np.ndarray:
        """Which rows start a new episode."""
        starts = np.zeros(len(t), dtype=bool)
        labels = list(map(" ".join, zip(*(map(str.strip, block.column(k)) for k in self.roles.episode), strict=True)))
        for row, cell in enumerate(labels if set(labels) != {self._last_label} else ()):
            if cell != self._last_label and not is_missing(cell):
                starts[row], self._last_label = self._last_label is not None, cell
        steps = np.diff(t, prepend=self._last_time)
        self._repeats += int(np.count_nonzero(steps == 0))
        if self.reading.restarts:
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
                where = self._place(block, int(np.argmax(empty)) - 1)
                text = f"An empty input cell, the first at {where}, keeps the value before it (0 at the start)."
                self._note_first("input", text)
                U[:, i] = U[np.maximum.accumulate(np.where(empty, 0, np.arange(len(U)))), i]
        self._last_input = U[-1].copy()
        return np.where(starts[:, None], 0.0, U[:-1]) if self.reading.input_after else U[1:]

    def _review(self) -> None:
        measured = self.roles.state or self.roles.position
        for k in sorted(self._unseen):
            if k in self.roles.input or self._unseen >= set(measured):
                raise ValueError(f"column {self._title(k)} holds no value. Choose another.")
            self.note(f"Column {self._title(k)} is empty, so that state is never measured.")
        if 2 * self._repeats > self._count:
            self.note("Most rows repeat the time stamp before them. If the clock is too coarse, give --step instead.")

    def _place(self, block: Block, row: int) -> str:
        return f"{self.table.place} {block.lines[row]}"

    def _title(self, index: int) -> str:
        return quoted(self.table.names[index]) if self.table.names[index] else str(index + 1)


def _size(file: IO[Any]) -> int:
    try:
        return os.fstat(file.fileno()).st_size if file.seekable() else 0
    except OSError:
        return 0
