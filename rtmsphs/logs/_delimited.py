"""Delimited text: finds the separator, then streams the rows through the `csv` module.

`csv.Sniffer` takes decimal commas for separators and trips on a preamble. So each separator is tried here, and the one
that leaves the most digits inside readable values wins.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from operator import length_hint
from typing import NamedTuple

from ._cells import CLOCK, DAY, is_value
from ._clock import Note
from ._lines import MAX_LINE, Lines
from ._table import HEAD, MAX_PREAMBLE, Layout, Row, Table, filled, find_layout, read_table

_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|DIV/|VALUE|REF|NUM|NAME)|%|//)[#%/!]*\s*(?:(?i:columns|fields):\s*)?')
_TRAILING_COMMENT = re.compile(r'^(\s*[-+.\d][^"#]*)\s#(?![A-Z]).*')
_SPACED_DATE = re.compile(rf"({DAY}) +({CLOCK})")


class Dialect(NamedTuple):
    delimiter: str
    prepare: Callable[[str], str] = str


def _spaces(line: str) -> str:
    return line.replace("\t", " ").strip()


# In a tie the earlier one wins.
_DIALECTS = (
    *map(Dialect, "\t;,|"),
    Dialect(" ", lambda line: _SPACED_DATE.sub(r"\1T\2", _spaces(line))),
    Dialect(" ", _spaces),
)


def read_delimited(chunks: Iterator[bytes], note: Note) -> Table:
    """The table in a stream of text. Reads only as far ahead as it must to see the layout."""
    lines = Lines(chunks, note)
    head: list[str] = []
    size, found = 0, None
    for wanted in (2 * HEAD, 8 * HEAD, MAX_PREAMBLE + HEAD):
        for line in islice(lines, wanted - len(head)):
            head.append(line)
            if (size := size + len(line)) > 4 * MAX_LINE:
                break
        found = _best(head)
        if len(head) < wanted or (found and _is_settled(found[1], len(head))):
            break
    if found is None:
        if not any(line.strip() for line in head):
            raise ValueError("the log is empty.")
        raise ValueError(
            f"no row of numbers was found in lines 1 to {len(head)}. "
            "Save one sample a line, with commas, semicolons, tabs or spaces between the values."
        )
    dialect, layout = found
    replayed = iter(head)
    rows = _rows(chain(replayed, lines), dialect)
    return read_table(
        layout, rows, note, "line", lambda: lines.drained and not length_hint(replayed), lambda: lines.cut_short
    )


def _is_settled(layout: Layout, seen: int) -> bool:
    # Rows that begin with text may yet be a long preamble of "setting, value".
    return len(layout.data) >= HEAD and (layout.numeric[0] == 0 or (len(layout.numeric) > 1 and seen > 2 * HEAD))


def _best(head: list[str]) -> tuple[Dialect, Layout] | None:
    best, best_score = None, (0, False, False)
    for dialect in _DIALECTS:
        rows: list[Row] = []
        # The rows before a broken quote still show the layout, and reading them will name the line.
        with suppress(ValueError):
            rows.extend(_rows(head, dialect))
        layout = find_layout(rows, partial(_other_headers, head, dialect))
        if layout is not None:
            body = [row for row in rows if row.line >= layout.start and len(row.cells) >= layout.width][-2 * HEAD :]
            digits = sum(character.isdigit() for row in body for character in "".join(filter(is_value, row.cells)))
            named = layout.header is not None and filled(layout.header.cells) == filled(layout.data[0].cells)
            if dialect.delimiter == " " and not named:
                layout.header = None  # A space inside a name would give the later names to the wrong columns.
            if (score := (digits, named, layout.width > 1)) > best_score:
                best, best_score = (dialect, layout), score
    return best


def _rows(lines: Iterable[str], dialect: Dialect) -> Iterator[Row]:
    """Every line as a row, a comment as an empty one."""
    prepared = (dialect.prepare(_uncommented(line)) + "\n" for line in lines)
    reader = csv.reader(prepared, delimiter=dialect.delimiter, skipinitialspace=True)
    swallowed_row = re.compile(rf'\n"?[-+]?\d.*{re.escape(dialect.delimiter)}')
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(map(swallowed_row.search, cells)):
                raise csv.Error
            yield Row(line, cells)
            line = reader.line_num + 1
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
            splits = [next(csv.reader([text], delimiter=d, skipinitialspace=True), []) for d in "\t;,"]
            splits += [
                re.split(r"\s{2,}", text.strip()),
                re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", text),
                text.split(),
            ]
            found += [Row(number, cells) for cells in splits if filled(cells) == width][:1]
    return found
