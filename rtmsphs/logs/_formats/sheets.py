"""The rows of a workbook's sheets as text, from openpyxl's parser.

openpyxl's own rows will not do: it rounds times to a millisecond, and fills every gap up to any row or column number.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any
from xml.parsers import expat

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.datetime import from_excel
from openpyxl.worksheet._reader import ROW_TAG, VALUE_TAG, WorkSheetParser

from .._table.table import Row
from .damage import Refused, damage

_EXCEL_ROWS, _EXCEL_COLUMNS = 2**20, 2**14
MAX_ROWS = 4 * _EXCEL_ROWS  # Other programs write longer sheets than Excel opens.
_ROW_ELEMENTS = 16 * _EXCEL_COLUMNS  # XML elements in a row, which openpyxl holds in memory all at once.
_ROW = ROW_TAG.removeprefix("{")  # As expat names it
_FIX = "Save the sheet again with one sample a row, or as CSV."

_DAY, _SECOND = 86_400 * 10**6, 10**6  # In microseconds
_DIGITS = 15  # The significant digits of a number that every spreadsheet keeps. In a date, the last is 9 µs.
_ROUND_TIMES = 1000, 100  # Microseconds. A time is a multiple of one of these if its digits cannot tell it from that.
_FRACTION = re.compile(r"\.\d+")


def open_workbook(file: IO[bytes]) -> Any:
    """openpyxl's read-only workbook, with values in place of formulas."""
    reader = ExcelReader(file, read_only=True, data_only=True)
    reader.archive = _CheckedArchive(file)
    try:
        reader.read()
    except ValueError as error:
        if isinstance(error.__cause__, Refused):  # openpyxl puts its own words around it.
            raise error.__cause__ from None
        raise
    return reader.wb


def sheet_rows(page: Any, width: int | None = None) -> Iterator[Row]:
    """The rows that have cells. With a `width`, each has so many cells, or more if it has values beyond."""
    last = 0
    with damage(), page._get_source() as source:
        for number, cells in _Parser(source, page).parse():
            if number > MAX_ROWS:
                raise _too_long()
            if cells and number > last:
                last = number
                yield Row(number, _texts(cells, width))


def _texts(cells: list[dict[str, Any]], width: int | None) -> list[str]:
    values = {cell["column"]: cell["value"] for cell in cells if cell["value"] is not None or width is None}
    texts = [""] * max(width or 0, max(values, default=0))
    for column, value in values.items():
        texts[column - 1] = "" if value is None else str(value)
    comment = bool(texts) and texts[0].startswith("# ") and not any(texts[1:])
    return [] if comment else texts


class _Parser(WorkSheetParser):
    """Gives dates, times and durations as text, with their fractions of a second."""

    def __init__(self, source: IO[bytes], page: Any) -> None:
        super().__init__(source, page._shared_strings, data_only=True, epoch=page.parent.epoch)
        self._dates = page.parent._date_formats
        self._durations = page.parent._timedelta_formats

    def parse_cell(self, element: Any) -> dict[str, Any]:
        fraction = _take_fraction(element) if element.get("t") == "d" else ""
        cell: dict[str, Any] = super().parse_cell(element)
        if cell["column"] > _EXCEL_COLUMNS:
            raise _too_wide()
        if fraction:
            cell["value"] = f"{cell['value']}{fraction}"
        elif cell["style_id"] in self._dates and cell["data_type"] == "n" and cell["value"] is not None:
            cell["value"] = self._time(cell["value"], cell["style_id"] in self._durations)
        return cell

    def _time(self, serial: float, duration: bool) -> str:
        try:
            days, microseconds = _split(serial)
            seconds, microseconds = divmod(microseconds, _SECOND)
            whole = from_excel(days + seconds * _SECOND / _DAY, self.epoch, timedelta=duration)
        except (OverflowError, ValueError):
            return "#VALUE!"
        return f"{whole}.{microseconds:06d}" if microseconds else str(whole)


def _take_fraction(cell: Any) -> str:
    """Remove the fraction of a second from a cell that holds an ISO 8601 time, and return it."""
    value = cell.find(VALUE_TAG)
    if value is None or not (fraction := _FRACTION.search(value.text or "")):
        return ""
    value.text = _FRACTION.sub("", value.text)
    return fraction[0]


def _split(serial: float) -> tuple[int, int]:
    """A number of days as whole days and microseconds."""
    days, fraction = divmod(serial, 1)
    microseconds = fraction * _DAY
    last_digit = 10.0 ** (math.floor(math.log10(abs(serial) or 1.0)) + 1 - _DIGITS)
    tolerance = (last_digit / 2 + math.ulp(serial)) * _DAY
    step = next((step for step in _ROUND_TIMES if abs(math.remainder(microseconds, step)) <= tolerance), 1)
    return int(days), step * round(microseconds / step)


class _CheckedArchive(zipfile.ZipFile):
    def open(self, *arguments: Any, **options: Any) -> Any:
        return _CheckedPart(super().open(*arguments, **options))


class _CheckedPart(io.BufferedIOBase):
    """A part of a workbook that counts its rows and their elements as it is read, before openpyxl builds them."""

    def __init__(self, part: IO[bytes]) -> None:
        self._part = part
        self._rows = 0
        self._open_rows = 0  # More than one only in a damaged file
        self._elements = 0  # So far in this row
        self._parser = expat.ParserCreate(namespace_separator="}")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end

    def read(self, size: int | None = -1) -> bytes:
        data = self._part.read(-1 if size is None else size)
        with suppress(expat.ExpatError):  # The part is no XML, or openpyxl reports the fault.
            self._parser.Parse(data)
        return data

    def close(self) -> None:
        self._part.close()
        super().close()

    def _start(self, tag: str, _: dict[str, str]) -> None:
        if tag == _ROW:
            self._rows += 1
            self._open_rows += 1
            if self._rows > MAX_ROWS:
                raise _too_long()
        if self._open_rows:
            self._elements += 1
            if self._elements > _ROW_ELEMENTS:
                raise _too_wide()

    def _end(self, tag: str) -> None:
        if tag == _ROW:
            self._open_rows -= 1
            if not self._open_rows:
                self._elements = 0


def _too_long() -> Refused:
    return Refused(f"a sheet goes on past row {MAX_ROWS:,}, far beyond Excel's {_EXCEL_ROWS:,} rows. {_FIX}")


def _too_wide() -> Refused:
    return Refused(f"a row holds more than fits in Excel's {_EXCEL_COLUMNS:,} columns. {_FIX}")
