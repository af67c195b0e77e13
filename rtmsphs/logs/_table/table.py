"""A log of any format as named columns of text cells, which come a block at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

from .cells import is_missing, listed
from .names import split_unit
from .units import ungarbled

MAX_COLUMNS = 10_000
HEAD = 32  # Rows of data that show the layout.
_WAITED = 2000  # Rows in which a column must show a value, or else count as empty.
BLOCK = 4096  # Rows handed on at a time, where the source does not bring them in pieces.


class Row(NamedTuple):
    line: int
    cells: list[str]


class Batch:
    """Rows that arrived together, and their line numbers."""

    def __init__(self, lines: Sequence[int], rows: list[list[str]]) -> None:
        self.lines, self._rows = lines, rows
        self.widths = set(map(len, rows))

    @staticmethod
    def of(rows: Sequence[Row]) -> "Batch":
        return Batch([row.line for row in rows], [row.cells for row in rows])

    def rows(self) -> list[list[str]]:
        return self._rows

    def column(self, index: int) -> Sequence[str]:
        """A short row has empty cells at its end."""
        if index < min(self.widths):
            return list(map(itemgetter(index), self._rows))
        return [_at(cells, index) for cells in self._rows]


class Grid(Batch):
    """Rows of one width in one list, each followed by a spare cell. It saves making a list for every row."""

    def __init__(self, lines: Sequence[int], cells: list[str], width: int) -> None:
        self.lines, self._cells, self._width = lines, cells, width
        self.widths = {width}

    def rows(self) -> list[list[str]]:
        return [self._cells[k : k + self._width] for k in range(0, len(self._cells), self._width + 1)]

    def column(self, index: int) -> Sequence[str]:
        return self._cells[index :: self._width + 1] if index < self._width else [""] * len(self.lines)


class Block(NamedTuple):
    """Some rows of data: their line numbers, and a function from a column's index to its cells."""

    lines: Sequence[int]
    column: Callable[[int], Sequence[str]]

    def only(self, rows: Sequence[int]) -> "Block":
        return Block([self.lines[row] for row in rows], lambda k: list(map(self.column(k).__getitem__, rows)))


class Pace(NamedTuple):
    """What a file's header says of its rows: the seconds between them, and the time of the first."""

    step: float
    start: float
    source: str  # The setting's name.
    has_unit: bool


@dataclass
class Table:
    """`names` and `units` are "" where the file gives none. `head` holds each column's first cells.

    `blocks(time, others)` gives the rows of the columns that are wanted.
    """

    names: list[str]
    units: list[str]
    head: list[Sequence[str]]
    blocks: Callable[[list[int], list[int]], Iterator[Block]]
    place: str  # What a message calls a row.
    rows: int = 0  # Their number, for a table that lies in memory. Any other gives its blocks only once.
    stems: list[str] = field(default_factory=list)  # The part of each name that tells the quantity.
    aliases: dict[str, list[int]] = field(default_factory=dict)  # Further names, for one column or several.
    clocks: dict[int, int] = field(default_factory=dict)  # The time column of each signal that has its own.
    pace: Pace | None = None
    serial: bool = False  # Whether a terminal captured it from a device.
    longest_step: float = math.inf  # Seconds between rows, beyond which a time with no unit must count a finer one.
    empty: set[int] = field(default_factory=set)  # The columns with no value beyond the first row, as far as was seen.

    def __post_init__(self) -> None:
        self.stems = self.stems or list(self.names)

    def label(self, index: int) -> str:
        return self.names[index] or f"column {index + 1}"

    def labels(self, indices: Sequence[int]) -> str:
        """Several columns for a message."""
        return listed([self.label(k) for k in indices])

    def unit(self, index: int) -> str:
        """As the row of units gives it, or else the name."""
        own = self.units[index]
        return ungarbled((split_unit(self.stems[index])[1] if is_missing(own) else "") or own)


def streamed(names: list[str], units: list[str], batches: Iterator[Batch], first: Sequence[list[str]] = ()) -> Table:
    """The table of `batches`, which hold nothing but data. Its first rows are waited for unless `first` has them."""
    batches, seen, first = (batch for batch in batches if batch.lines), [], list(first)
    if not first:
        while len(first) < HEAD and (batch := next(batches, None)):
            seen.append(batch)
            first += batch.rows()[:HEAD]
    if not first:
        raise ValueError("no row of numbers was found below the header.")
    head: list[Sequence[str]] = [[_at(cells, k) for cells in first[:HEAD]] for k in range(len(names))]
    empty = {k for k, name in enumerate(names) if name and len(first) > 1 and all(map(is_missing, head[k][1:]))}
    count = 0
    for batch in chain(list(seen), _keeping(batches, seen)) if empty else ():
        empty = {k for k in empty if all(map(is_missing, batch.column(k)[0 if count else 1 :]))}
        if (count := count + len(batch.lines)) >= _WAITED or not empty:
            break
    blocks = (Block(batch.lines, cache(batch.column)) for batch in chain(seen, batches))
    return Table(names, padded(units, len(names)), head, lambda time, others: blocks, "line", empty=empty)


def _keeping(batches: Iterator[Batch], kept: list[Batch]) -> Iterator[Batch]:
    for batch in batches:
        kept.append(batch)
        yield batch


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def padded(cells: list[str], width: int) -> list[str]:
    return list(islice(chain(cells, [""] * width), width))


def _at(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""
