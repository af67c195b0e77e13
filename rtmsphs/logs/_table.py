"""Finds the table in rows of cells: where the data start, and which row above them holds the names."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from ._cells import is_missing, is_text, is_value, quoted
from ._clock import Note
from ._names import fold, is_unit, role

MAX_PREAMBLE = 2000  # Lines above the data.
MAX_COLUMNS = 10_000
HEAD = 32  # Rows of data that show the layout.
BLOCK = 4096  # Rows handed on at a time.


class Row(NamedTuple):
    line: int
    cells: list[str]


class Block(NamedTuple):
    """Some rows of data: their line numbers, and a function from a column's index to its cells."""

    lines: Sequence[int]
    column: Callable[[int], Sequence[str]]


@dataclass
class Table:
    """`names` and `units` are "" where the file gives none. `head` holds each column's first cells."""

    names: list[str]
    units: list[str]
    head: list[Sequence[str]]
    blocks: Iterator[Block]
    place: str  # What a message calls a row.
    rows: int = 0  # Their number, where it is known beforehand.


@dataclass
class Layout:
    """Data rows start at line `start` and have `width` cells, with values in the columns `numeric`."""

    start: int
    width: int
    numeric: list[int]
    data: list[Row]
    header: Row | None = None
    units: Row | None = None

    def fits(self, cells: list[str]) -> bool:
        """Whether the cells could be a row of data."""
        if len(cells) < self.width:
            return False
        values = [cells[k] for k in self.numeric]
        return any(map(is_value, values)) and not any(map(is_text, values))

    def labels(self, cells: list[str]) -> bool:
        """Whether the cells could name the columns."""
        named = [k for k in self.numeric if k < len(cells) and is_text(cells[k]) and _has_letter(cells[k])]
        return 2 * len(named) > len(self.numeric) or (len(cells) == self.width and named == self.numeric[1:] != [])


def find_layout(rows: list[Row], other_headers: Callable[[int], list[Row]] = lambda width: []) -> Layout | None:
    """The layout of a file that begins with `rows`. `other_headers(width)` adds headers in disguise."""
    rows = [row for row in rows if filled(row.cells)]
    counts = [sum(map(is_value, row.cells)) for row in rows]
    body = [row for row, count in zip(rows, counts, strict=True) if count][-HEAD:]
    if not body:
        return None
    # Weighing by values keeps a preamble of "key, value" lines from outvoting a short table.
    width = Counter(len(row.cells) for row in body for cell in row.cells if is_value(cell)).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise ValueError(f"{width:,} columns are over the limit of {MAX_COLUMNS:,}. Save one sample a row.")
    columns = list(zip(*(row.cells for row in body if len(row.cells) == width), strict=True))
    numeric = [k for k, cells in enumerate(columns) if sum(map(is_value, cells)) >= max(1, sum(map(is_text, cells)))]
    layout = Layout(0, width, numeric, [])
    fits = [layout.fits(row.cells) for row in rows]
    if not any(fits):
        return None
    steady = next((k for k in range(len(rows)) if fits[k : k + 3] == [True] * 3), fits.index(True))
    others = other_headers(max(filled(row.cells) for row in rows[steady : steady + HEAD] if len(row.cells) >= width))
    _find_header(layout, rows[:steady], [row for row in others if row.line < rows[steady].line])
    first = fits.index(True)
    if layout.header:
        # Whatever holds a value below the header is data, so that a broken first row is reported and not skipped.
        below = (layout.units or layout.header).line
        first = next(k for k, row in enumerate(rows) if row.line > below and _opens_data(layout, row, k == steady))
    elif width > 2 and rows[first].cells in (_counting(width), ["", *_counting(width - 1)]):
        layout.header, first = rows[first], first + 1  # What pandas writes for columns that have no names.
    layout.data = [row for row, fit in zip(rows[first:], fits[first:], strict=True) if fit]
    layout.start = rows[min(first, len(rows) - 1)].line
    return layout if layout.data else None


def read_table(
    layout: Layout,
    rows: Iterable[Row],
    note: Note,
    place: str,
    pause: Callable[[], bool] = lambda: False,
    cut_short: Callable[[], bool] = lambda: False,
) -> Table:
    """The table in `rows`, which begin at the top of the file. A block ends early whenever `pause()` is true."""
    header = layout.header.cells if layout.header else []
    width = max(layout.width, filled(header))
    names, units = (_padded([cell.strip() for cell in row.cells] if row else [], width) for row in _labels(layout))
    if (top := layout.header.line if layout.header else layout.start) > 1:
        note(f"The table starts at {place} {top}.")
    if width > layout.width:
        note(f"The header has {width} names but the rows have {layout.width} fields, which take the first names.")
    head: list[Sequence[str]] = list(zip(*(_padded(row.cells, width) for row in layout.data[:HEAD]), strict=True))
    data = _data_rows(layout, rows, note, place, cut_short)
    return Table(names, [unit.strip("()[]{} ") for unit in units], head, _blocks(data, pause), place)


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def _labels(layout: Layout) -> tuple[Row | None, Row | None]:
    return layout.header, layout.units


def _find_header(layout: Layout, above: list[Row], others: list[Row]) -> None:
    plain = [row for row in reversed(above) if layout.labels(row.cells)]
    disguised = [row for row in reversed(others) if layout.labels(row.cells)]
    exact = [row for row in plain if layout.width in (len(row.cells), filled(row.cells))]
    # A row of another width may be a title. It is the header if it is wider and names every column, or if its words
    # are those of a header; the first row of data that does not fit it is then reported.
    odd = [
        row
        for row in reversed(above[-2:])
        if _names_quantities(row) or (row in plain and len(row.cells) > layout.width)
    ]
    fitting = exact + disguised
    candidates = [row for row in odd if all(row.line > other.line for other in fitting)] + fitting
    names = [row for row in candidates if not _annotates(row)] or candidates[-1:]
    layout.header = max(names, key=_names_quantities, default=None)
    if layout.header:
        below = sorted(row for row in above + others if row.line > layout.header.line)
        layout.units = next((row for row in below if _gives_units(row) and len(row.cells) <= layout.width + 1), None)


def _names_quantities(row: Row) -> bool:
    return len(row.cells) > 1 and 2 * sum(bool(role(cell)) for cell in row.cells) > len(row.cells)


def _gives_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if not is_missing(cell) and not is_value(cell)]
    return 2 * sum(map(is_unit, cells)) > len(cells) >= sum(map(is_value, row.cells))


def _annotates(row: Row) -> bool:
    """Whether the row gives units or types for the names above it."""
    kinds = {fold(cell).rstrip("0123456789") for cell in row.cells if cell.strip()}
    return _gives_units(row) or kinds <= {"float", "double", "int", "real", "single", "smp", "avg"}


def _opens_data(layout: Layout, row: Row, steady: bool) -> bool:
    leading = next(cell for cell in row.cells if cell.strip())
    return steady or is_value(leading) or 2 * sum(map(is_value, row.cells)) > len(layout.numeric)


def _data_rows(
    layout: Layout, rows: Iterable[Row], note: Note, place: str, cut_short: Callable[[], bool]
) -> Iterator[Row | None]:
    """Each row of data, checked for its width, and None for each row that is skipped."""
    header = layout.header.cells if layout.header else []
    most = len(header) or layout.width
    used = max(filled(row.cells) for row in layout.data)
    least, lead = min(layout.width, max(used, filled(header))), layout.numeric[0]
    repeats = [row.cells for row in _labels(layout) if row]
    footer: Row | None = None
    rows = iter(rows)
    for row in rows:
        line, cells = row
        if least <= len(cells) <= most and cells[lead][-1:].isdigit() and line >= layout.start and not footer:
            if cells not in repeats:
                yield row
            continue
        if line < layout.start or not filled(cells) or cells in repeats:
            yield None
        elif _is_remark(cells, lead):
            footer = footer or row
            yield None
        elif footer:
            text = quoted(next(cell for cell in footer.cells if is_text(cell)))
            raise ValueError(f"{place} {footer.line}: {text} is not a number. Correct it, or start the line with #.")
        elif len(cells) >= least and filled(cells) <= most:
            yield row
        elif len(cells) < least and not list(islice(rows, 1)) and cut_short():
            note(f"The last {place}, {line}, is cut short and left out.")
        else:
            fix = (
                "Leave a cell empty for a missing value." if len(cells) < least else "Quote any that hold a separator."
            )
            expected = least if len(cells) < least else most
            raise ValueError(f"{place} {line} has {len(cells)} fields where {expected} are expected. {fix}")
    if footer:
        note(f"The text from {place} {footer.line} on is not data and is left out.")


def _is_remark(cells: list[str], lead: int) -> bool:
    """Whether the row is text where data should be, such as a closing remark or a row of totals."""
    if len(cells) > lead and cells[lead].strip():
        return is_text(cells[lead])
    return any(map(is_text, cells)) and not any(map(is_value, cells))


def _blocks(rows: Iterator[Row | None], pause: Callable[[], bool]) -> Iterator[Block]:
    held: list[Row] = []
    for row in rows:
        if row:
            held.append(row)
        if held and (len(held) == BLOCK or pause()):
            yield _block(held)
            held = []
    if held:
        yield _block(held)


def _block(rows: list[Row]) -> Block:
    return Block([row.line for row in rows], lambda k: [cells[k] if k < len(cells) else "" for _, cells in rows])


def _padded(cells: list[str], width: int) -> list[str]:
    return list(islice(chain(cells, [""] * width), width))


def _counting(count: int) -> list[str]:
    return [str(k) for k in range(count)]


def _has_letter(cell: str) -> bool:
    return any(character.isalpha() for character in cell)
