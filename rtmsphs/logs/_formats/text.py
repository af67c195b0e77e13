"""Opens a stream of text as a table, in the way that its first lines call for."""

import re
from collections.abc import Iterator
from itertools import islice

from .._reading import Note, Reading
from .._table.table import HEAD, Table
from .capture import find_capture
from .decoding import decoded
from .delimited import find_delimited
from .labelled import Labelled
from .labview import is_labview, read_labview
from .layout import MAX_PREAMBLE
from .lines import MAX_LINE, Lines

_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a]")


def read_text(chunks: Iterator[bytes], reading: Reading, note: Note) -> Table:
    """The table in a stream of text. Reads only as far ahead as it must to see the layout."""
    lines = Lines(decoded(chunks, 2 * HEAD, note))
    head: list[str] = []
    size = 0
    for wanted in (2 * HEAD, 8 * HEAD, MAX_PREAMBLE + HEAD):
        for line in islice(lines, wanted - len(head)):
            head.append(line)
            if (size := size + len(line)) > 4 * MAX_LINE:
                break
        if not any(line.strip() for line in head) and len(head) < wanted:
            raise ValueError("the log is empty.")
        if _is_binary(head):
            raise ValueError("this is not text. Save the log as CSV, .xlsx, .npz or .mat.")
        if is_labview(head):
            lines.put_back(head)
            return read_labview(lines, head, reading, note)
        last = len(head) < wanted or wanted > MAX_PREAMBLE
        capture = find_capture(head)
        labelled = Labelled(capture, reading.decimal, head)
        delimited = None if labelled.fits and not labelled.bare else find_delimited(head, capture, reading.decimal)
        # A header that names every column shows that a field such as mode=1 is only a remark.
        if labelled.fits and not (delimited and delimited.score.named):
            if last or labelled.settled:
                lines.put_back(head)
                return labelled.table(lines, note)
            continue
        if delimited and (last or delimited.is_settled(len(head))):
            lines.put_back(head)
            return delimited.table(lines, note)
        if last:
            break
    raise ValueError(
        f"no row of numbers was found in lines 1 to {len(head)}. "
        "Save one sample a line, with commas, semicolons, tabs or spaces between the values."
    )


def _is_binary(lines: list[str]) -> bool:
    """Whether control characters are all over the lines. A device that starts up may send a burst of them."""
    counts = [len(_CONTROL.findall(line)) for line in lines]
    return sum(counts) > 10 and 4 * sum(map(bool, counts)) > len(counts)
