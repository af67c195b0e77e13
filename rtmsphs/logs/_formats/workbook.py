"""A sheet of an .xlsx workbook as a table."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice, takewhile
from typing import IO

from .._reading import Note
from .._table.cells import quoted
from .._table.table import BLOCK, HEAD, Batch, Row, Table
from .damage import Refused
from .layout import MAX_PREAMBLE, Layout, find_layout
from .rows import RowFilter


def read_workbook(file: IO[bytes], sheet: str | None, note: Note, closing: ExitStack) -> Table:
    from .sheets import open_workbook, sheet_rows  # openpyxl is slow to import.

    book = open_workbook(file)
    closing.callback(book.close)
    titles = ", ".join(quoted(page.title) for page in book.worksheets)
    pages = [page for page in book.worksheets if sheet is None or page.title.casefold() == sheet.casefold()]
    if not pages:
        raise Refused(f"there is no sheet {sheet!r}. The sheets are {titles}.")
    tables = [(page, layout) for page in pages if (layout := _layout(sheet_rows(page)))]
    if not tables:
        raise Refused(f"no row of numbers was found in the sheets {titles}. Save one sample a row.")
    page, layout = max(tables, key=lambda table: len(table[1].data) >= HEAD or len(table[1].data) / HEAD)
    if len(pages) > 1:
        note(f"Of the sheets {titles}, {quoted(page.title)} is read. Give --sheet for another.")
    above = {row.line: row.cells for row in _up_to(layout.start - 1, sheet_rows(page))}
    preamble = [above.get(line, []) for line in range(1, layout.start)]
    rows = sheet_rows(page, layout.width)
    batches = map(Batch.of, iter(lambda: list(islice(rows, BLOCK)), []))
    return RowFilter(layout, note, "row").table(batches, preamble)


def _up_to(line: int, rows: Iterator[Row]) -> list[Row]:
    return list(takewhile(lambda row: row.line <= line, rows))


def _layout(rows: Iterator[Row]) -> Layout | None:
    head = _up_to(MAX_PREAMBLE + HEAD, rows)
    width = max((len(row.cells) for row in head), default=0)
    return find_layout([Row(line, cells + [""] * (width - len(cells))) for line, cells in head])
