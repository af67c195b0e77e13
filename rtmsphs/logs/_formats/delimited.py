"""Delimited text: finds the separator, then streams the rows through the `csv` module.

`csv.Sniffer` takes decimal commas for separators and trips on a preamble. So each separator is tried here, and the one
that leaves the most digits inside readable values wins.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from operator import length_hint
from typing import NamedTuple

from .._reading import Note
from .._table.cells import is_value, quoted
from .._table.stamps import CLOCK, DAY
from .._table.table import HEAD, Batch, Grid, Row, Table, filled
from .capture import CLOCK_NAME, Capture
from .layout import Layout, find_layout
from .lines import Lines
from .rows import RowFilter

_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|DIV/|VALUE|REF|NUM|NAME)|%|//)[#%/!]*\s*(?:(?i:columns|fields):\s*)?')
_TRAILING_COMMENT = re.compile(r'^(\s*[-+.\d][^"#]*)\s#(?![A-Z]).*')
_SPACED_DATE = re.compile(rf"({DAY}) +({CLOCK})")
_SETTINGS_BESIDE = re.compile(r'"?Record Length"?,[^,\n]*,(?:"?Points"?)?,[^,\n]+,[^,\n]+')
_TWO_INTEGERS = re.compile(r"-?\d+,(?:0|[1-9]\d*)")


class Dialect(NamedTuple):
    delimiter: str
    prepare: Callable[[str], str] | None = None
    capture: Capture = Capture()

    def prepared(self, line: str) -> str:
        """The line as `csv` should see it. A comment is empty."""
        line = _uncommented(self.capture.delimited(line, self.delimiter))
        return self.prepare(line) if self.prepare else line


def _spaces(line: str) -> str:
    return line.replace("\t", " ").strip()


def _without_settings(line: str) -> str:
    """Tektronix and Siglent scopes write their settings beside the first rows, in three columns before each channel."""
    cells = line.split(",")
    return ",".join(cell if k % 6 >= 3 else "" for k, cell in enumerate(cells))


# In a tie the earlier one wins.
_DIALECTS = (
    *map(Dialect, "\t;,|"),
    Dialect(" ", lambda line: _SPACED_DATE.sub(r"\1T\2", _spaces(line))),
    Dialect(" ", _spaces),
)


class Score(NamedTuple):
    """The merits of a way to read, the weightiest first."""

    digits: int  # Inside readable values.
    values: int  # In a row from a device.
    named: bool  # Whether a header has a name for each column.
    split: bool  # Whether there are several columns.


class Delimited(NamedTuple):
    """One way to read the head of a file."""

    dialect: Dialect
    layout: Layout
    score: Score

    def is_settled(self, seen: int) -> bool:
        # Rows that begin with text may yet be a long preamble of "setting, value".
        clock = int(self.dialect.capture.clocked)
        numeric = self.layout.numeric[clock:]
        return len(self.layout.data) >= HEAD and (numeric[:1] == [clock] or (len(numeric) > 1 and seen > 2 * HEAD))

    def table(self, lines: Lines, note: Note) -> Table:
        capture, above = self.dialect.capture, list(islice(lines, self.layout.start - 1))
        if capture.clocked:
            note("The clock before each line is column 1.")
        if self.dialect.prepare is _without_settings:
            note("The settings beside the first rows are left out.")
        if capture.brackets:
            note("Brackets and other marks around the rows are left out.")
        rows = {row.line: row.cells for row in _readable(above, self.dialect)}
        preamble = [rows.get(number) or [line] for number, line in enumerate(above, 1)]
        data = RowFilter(self.layout, note, "line", lambda: lines.cut_short, capture.clocked or capture.banner)
        table = data.table(_batches(lines, self.dialect), preamble)
        if capture.clocked and not table.names[0]:
            table.names[0] = table.stems[0] = CLOCK_NAME
        return table


def find_delimited(head: list[str], capture: Capture, decimal: str | None) -> Delimited | None:
    """The best way to read a file that begins with `head`, and whose lines may be wrapped as `capture` says."""
    plain = None if capture.evident else _best(head, replace(capture, set_off=None), decimal)
    if not capture.clocked or (plain and plain.score.named and plain.layout.numeric[:2] == [0, 1]):
        return plain
    ways = [_best(head, replace(capture, in_header=named), decimal) for named in (False, True)]
    clocked = max(filter(None, ways), key=lambda way: way.score, default=None)
    if not (plain and clocked):
        return plain or clocked
    # A separator that the plain way does not split at is left standing as a column.
    has_mark = all({",", ";", "|"} & {*row.cells} for row in plain.layout.data)
    if clocked.score.digits > plain.score.digits:
        return clocked
    if clocked.score.digits == plain.score.digits and not plain.layout.header and (clocked.score.named or has_mark):
        return clocked
    if not plain.layout.header and plain.layout.width == 2 and decimal != ",":
        first = plain.layout.data[0]
        if all(_TWO_INTEGERS.fullmatch(row.cells[1].strip()) for row in plain.layout.data):
            if decimal is None:
                raise ValueError(
                    f"line {first.line}: {quoted(first.cells[1])} may be two values or one with a decimal comma. "
                    "Give --decimal . for two or --decimal , for one."
                )
            return clocked
    return plain


def _best(head: list[str], capture: Capture, decimal: str | None) -> Delimited | None:
    best, text = None, "\n".join(head)
    for delimiter, prepare, _ in [Dialect(",", _without_settings)] if _SETTINGS_BESIDE.match(text) else _DIALECTS:
        if delimiter not in "\t" + text + " " * ("\t" in text) + "," * capture.clocked:
            continue  # It would read a single column, as the first dialect has.
        dialect = Dialect(delimiter, prepare, capture)
        rows = _readable(head, dialect)
        unwrapped = [capture.delimited(line, delimiter) for line in head]
        layout = find_layout(rows, partial(_other_headers, unwrapped, dialect))
        if layout is not None:
            body = [row for row in rows if row.line >= layout.start and len(row.cells) >= layout.width][-2 * HEAD :]
            digits = sum(map(str.isdigit, "".join(cell for row in body for cell in row.cells if is_value(cell))))
            named = layout.header is not None and filled(layout.header.cells) == filled(layout.data[0].cells)
            if delimiter == " " and not named:
                layout.header = None  # A space inside a name would give the later names to the wrong columns.
            # A device prints neither decimal commas nor groups of thousands, so there 672,200 is two values.
            values = len(layout.numeric) if capture.clocked and decimal != "," else 0
            score = Score(digits, values, named, layout.width > 1)
            if digits and (best is None or score > best.score):
                best = Delimited(dialect, layout, score)
    return best


def _readable(lines: list[str], dialect: Dialect) -> list[Row]:
    """The rows before any broken quote. They still show the layout, and reading the file will name the line."""
    rows: list[Row] = []
    with suppress(ValueError):
        rows.extend(_rows(lines, dialect, 1))
    return rows


def _batches(lines: Lines, dialect: Dialect) -> Iterator[Batch]:
    """Every line as a row. Lines are taken one by one only where a quoted field may span several."""
    while batch := lines.batch():
        first = lines.count - len(batch) + 1
        if whole := _at_once(batch, range(first, first + len(batch)), dialect):
            yield whole
            continue
        rows, waiting = [], iter(batch)
        for row in _rows(chain(waiting, lines), dialect, first):
            rows.append(row)
            if not length_hint(waiting):
                break
        yield Batch.of(rows)


def _at_once(lines: list[str], numbers: range, dialect: Dialect) -> Batch | None:
    """The lines as rows, unless a quote reaches past the end of one."""
    delimiter = dialect.delimiter
    text = f"{delimiter}\0{delimiter}".join(lines)
    wrapped = dialect.capture.clocked or dialect.capture.brackets or dialect.prepare is _without_settings
    # A search for one character is many times faster than one for two.
    commented = "#" in text or "%" in text or ("/" in text and "//" in text)
    dated = delimiter == " " and ":" in text  # Between spaces, a date and its time must be joined.
    if not (wrapped or commented or dated or '"' in text) and text.isascii():
        while delimiter != " " and " " in text and f"{delimiter} " in text:
            text = text.replace(f"{delimiter} ", delimiter)
        cells = text.lstrip(" ").split(None if delimiter == " " else delimiter)
        width, rest = divmod(len(cells) + 1 - len(lines), len(lines))
        if width and not rest and cells[width :: width + 1].count("\0") == len(lines) - 1:
            return Grid(numbers, cells, width)
    prepared = map(dialect.prepared, lines) if wrapped or commented or dialect.prepare else lines
    with suppress(csv.Error):
        rows = list(csv.reader(prepared, delimiter=delimiter, skipinitialspace=True, strict=True))
        return Batch(numbers, rows) if len(rows) == len(lines) else None
    return None


def _rows(lines: Iterable[str], dialect: Dialect, first: int) -> Iterator[Row]:
    """Every line as a row, a comment as an empty one."""
    prepared = (dialect.prepared(line) + "\n" for line in lines)
    reader = csv.reader(prepared, delimiter=dialect.delimiter, skipinitialspace=True)
    swallowed_row = re.compile(rf'\n"?[-+]?\d.*{re.escape(dialect.delimiter)}')
    line = first
    try:
        for cells in reader:
            if first + reader.line_num - 1 > line and any(map(swallowed_row.search, cells)):
                raise csv.Error
            yield Row(line, cells)
            line = first + reader.line_num
    except csv.Error as error:
        limit = f"{csv.field_size_limit():,} characters"
        raise ValueError(f"line {line} has a quote that is never closed, or a field over {limit}. Mend it.") from error


def _uncommented(line: str) -> str:
    if _COMMENT.match(line):
        return ""
    return _TRAILING_COMMENT.sub(r"\1", line) if "#" in line else line


def _other_headers(head: list[str], dialect: Dialect, width: int) -> list[Row]:
    """Lines that give `width` names once a comment sign is taken off, or once spaces inside names are allowed."""
    found = []
    for number, line in enumerate(head, 1):
        comment = _COMMENT.match(line)
        if len(line) < csv.field_size_limit() and (comment or dialect.delimiter == " "):
            text = line[comment.end() :] if comment else line
            if comment and re.search(r"\w ?[:=] *\d", text):
                continue  # A setting.
            splits = [next(csv.reader([text], delimiter=d, skipinitialspace=True), []) for d in "\t;,"]
            splits += [
                re.split(r"\s{2,}", text.strip()),
                re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", text),
                text.split(),
            ]
            found += [Row(number, cells) for cells in splits if filled(cells) == width][:1]
    return found
