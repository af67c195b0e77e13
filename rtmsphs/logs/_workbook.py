"""A sheet of an .xlsx workbook as a table."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from typing import IO, Any

from ._cells import quoted
from ._damage import Refused, damage
from ._layout import MAX_PREAMBLE, Layout, find_layout
from ._reading import Note
from ._rows import RowFilter
from ._table import BLOCK, HEAD, Batch, Row, Table


def read_workbook(file: IO[bytes], sheet: str | None, note: Note, closing: ExitStack) -> Table:
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    closing.callback(book.close)
    titles = ", ".join(quoted(page.title) for page in book.worksheets)
    pages = [page for page in book.worksheets if sheet is None or page.title.casefold() == sheet.casefold()]
    if not pages:
        raise Refused(f"there is no sheet {sheet!r}. The sheets are {titles}.")
    tables = [(page, layout) for page in pages if (layout := _sheet_layout(page))]
    if not tables:
        raise Refused(f"no row of numbers was found in the sheets {titles}. Save one sample a row.")
    page, layout = max(tables, key=lambda table: len(table[1].data) >= HEAD or len(table[1].data) / HEAD)
    if len(pages) > 1:
        note(f"Of the sheets {titles}, {quoted(page.title)} is read. Give --sheet for another.")
    preamble = [row.cells for row in islice(_sheet_rows(page, 0), layout.start - 1)]
    rows = _sheet_rows(page, layout.width)
    batches = map(Batch.of, iter(lambda: list(islice(rows, BLOCK)), []))
    return RowFilter(layout, note, "row").table(batches, preamble)


def _sheet_layout(page: Any) -> Layout | None:
    page.reset_dimensions()  # Some programs declare a size of one cell.
    rows = list(islice(_sheet_rows(page, 0), MAX_PREAMBLE + HEAD))
    width = max((len(row.cells) for row in rows), default=0)
    return find_layout([Row(line, cells + [""] * (width - len(cells))) for line, cells in rows])


def _sheet_rows(page: Any, width: int) -> Iterator[Row]:
    with damage():
        for number, values in enumerate(page.iter_rows(values_only=True), 1):
            cells = ["" if value is None else str(value) for value in values]
            comment = bool(cells) and cells[0].startswith("# ") and not any(cells[1:])
            yield Row(number, [] if comment else cells + [""] * (width - len(cells)))
