"""Finds the table in rows of cells: where the data start, and which row above them holds the names."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from .._table.cells import is_missing, is_text, is_value
from .._table.names import role
from .._table.table import HEAD, MAX_COLUMNS, Row, filled
from .._table.units import fold, is_unit, measure

MAX_PREAMBLE = 2000  # Lines above the data.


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


def _find_header(layout: Layout, above: list[Row], others: list[Row]) -> None:
    above = [_with_units_joined(row, layout.width) for row in above]
    others = [_with_units_joined(row, layout.width) for row in others]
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
        widest = max(layout.width + 1, len(layout.header.cells))
        layout.units = next((row for row in below if _gives_units(row) and len(row.cells) <= widest), None)


def _with_units_joined(row: Row, width: int) -> Row:
    """Where spaces part the cells, "N cm" comes as two. They are joined if that gives each column one unit."""
    if filled(row.cells) <= width:
        return row
    cells = row.cells[:1]
    for cell in row.cells[1 : filled(row.cells)]:
        if measure(pair := f"{cells[-1]} {cell}") == "torque":
            cells[-1] = pair
        else:
            cells.append(cell)
    joined = Row(row.line, cells)
    return joined if len(cells) == width and _gives_units(joined) else row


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


def _counting(count: int) -> list[str]:
    return [str(k) for k in range(count)]


def _has_letter(cell: str) -> bool:
    return any(character.isalpha() for character in cell)
