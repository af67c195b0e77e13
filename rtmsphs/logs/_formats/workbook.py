"""A sheet of an .xlsx workbook as a table, through python-calamine."""

import io
import math
import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date, datetime, time, timedelta
from itertools import chain, islice
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZipFile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, CellError, SheetTypeEnum, load_workbook

from .._reading import Note
from .._table.cells import quoted
from .._table.table import BLOCK, HEAD, Batch, Row, Table
from .damage import damage
from .layout import MAX_PREAMBLE, find_layout
from .rows import RowFilter

_SEARCHED = MAX_PREAMBLE + HEAD  # Rows in which a sheet must show its table.
_TIMES = date, time, timedelta
_DAY = 86_400 * 10**6  # Microseconds
_DIGITS = 15  # The significant digits of a number that every spreadsheet keeps. In a date, the last is 9 µs.
_ROUND_TIMES = 1000, 100  # Microseconds. A time is a multiple of one of these if its digits cannot tell it from that.


def read_workbook(file: IO[bytes], sheet: str | None, note: Note, closing: ExitStack) -> Table:
    """The table on the named sheet, or else on the first that has a long one, or else the longest."""
    with damage():
        # calamine stops before a part's checksum, and so would take damaged digits as they come.
        if part := ZipFile(file).testzip():
            raise ValueError(f"{part} fails its checksum")
        file.seek(0)
        book = closing.enter_context(load_workbook(file))
    titles = [page.name for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    if not titles:
        raise ValueError("the workbook has no sheet of cells, or is damaged. Save it again.")
    known = ", ".join(map(quoted, titles))
    wanted = [title for title in titles if sheet is None or title.casefold() == sheet.casefold()]
    if not wanted:
        raise ValueError(f"there is no sheet {sheet!r}. The sheets are {known}.")
    best, most = None, 0
    for title in wanted:
        rows = _rows(book, title, file)
        head = list(islice(rows, _SEARCHED))
        if (layout := find_layout(head)) and len(layout.data) > most:
            best, most = (title, layout, head, rows), len(layout.data)
        if most >= HEAD:
            break
    if best is None:
        raise ValueError(f"no row of numbers was found in the sheets {known}. Save one sample a row.")
    title, layout, head, rows = best
    if len(wanted) > 1:
        note(f"Of the sheets {known}, {quoted(title)} is read. Give --sheet for another.")
    rows = chain(head, rows)
    batches = map(Batch.of, iter(lambda: list(islice(rows, BLOCK)), []))
    return RowFilter(layout, note, "row").table(batches, [row.cells for row in head[: layout.start - 1]])


def _rows(book: CalamineWorkbook, title: str, file: IO[bytes]) -> Iterator[Row]:
    """Every row from the first, as text from column A on. An empty row or a comment has no cells."""
    page = _load(book, title)
    timed = any(isinstance(value, _TIMES) for values in islice(page.iter_rows(), _SEARCHED) for value in values)
    stored = _unformatted(file, title) if timed else page
    margin = [""] * (page.start[1] if page.start else 0)
    rows: Iterator[list[Any]] = page.iter_rows(preserve_errors=True)
    for line, (values, numbers) in enumerate(zip(rows, stored.iter_rows(), strict=True), 1):
        cells = margin + list(map(_text, values, numbers)) if values.count("") < len(values) else []
        comment = bool(cells) and cells[0].startswith("# ") and not any(cells[1:])
        yield Row(line, [] if comment else cells)


def _load(book: CalamineWorkbook, title: str) -> CalamineSheet:
    try:
        return book.get_sheet_by_name(title, load_merged_cells=False)
    except CalamineError as error:
        raise ValueError(
            f"the sheet {quoted(title)} is damaged or too large ({error}). Save it as CSV, which is streamed."
        ) from error


def _unformatted(file: IO[bytes], title: str) -> CalamineSheet:
    """The sheet with its times as the numbers of days that are stored. calamine rounds formatted ones to 1 ms."""
    copy = io.BytesIO()
    with damage(), ZipFile(file) as source, ZipFile(copy, "w", ZIP_DEFLATED, compresslevel=1) as target:
        for name in source.namelist():
            if not name.endswith("styles.xml"):
                with source.open(name) as part, target.open(name, "w") as copied:
                    shutil.copyfileobj(part, copied)
    copy.seek(0)
    with load_workbook(copy) as book:
        return _load(book, title)


def _text(value: Any, stored: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, _TIMES) and isinstance(stored, float):
        return str(_exact(value, stored))
    return value.value if isinstance(value, CellError) else str(value)


def _exact(rounded: date | time | timedelta, serial: float) -> datetime | time | timedelta:
    """The date, time of day or duration that is stored as `serial` days, to the microsecond."""
    days, fraction = divmod(serial, 1)
    microseconds = fraction * _DAY
    last_digit = 10.0 ** (math.floor(math.log10(abs(serial) or 1.0)) + 1 - _DIGITS)
    tolerance = (last_digit / 2 + math.ulp(serial)) * _DAY
    step = next((step for step in _ROUND_TIMES if abs(math.remainder(microseconds, step)) <= tolerance), 1)
    since_midnight = timedelta(microseconds=step * round(microseconds / step))
    if isinstance(rounded, timedelta):
        return timedelta(days) + since_midnight
    if isinstance(rounded, time):
        return (datetime.min + since_midnight).time()
    # Only calamine knows from which year the workbook counts. Its rounding may have passed midnight, but not noon.
    moment = rounded if isinstance(rounded, datetime) else datetime.combine(rounded, time.min)
    noon = moment - since_midnight + timedelta(hours=12)
    return datetime.combine(noon, time.min) + since_midnight
