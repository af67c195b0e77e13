"""A stream of bytes as text, in the encoding that charset_normalizer finds at its start."""

import codecs
import math
import re
from collections.abc import Iterator
from itertools import chain

from .._reading import Note
from .lines import COLOUR

# A header's few letters cannot tell one code page from another, so the Western ones alone are offered.
_CODE_PAGES = {"cp1252": "Windows-1252", "latin_1": "Latin-1"}  # Between them, any bytes are text.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *_CODE_PAGES]
_SAMPLE = 2**16  # Bytes that suffice to judge by, however few lines they hold.
_UNFINISHED = bytes([0, *range(128, 256)])  # At a sample's end, these may be a part of a character, or padding.


def decoded(chunks: Iterator[bytes], lines: int, note: Note) -> Iterator[str]:
    """The text of each chunk. A live stream is held back until so many `lines` have come."""
    from charset_normalizer import from_bytes

    start = b""
    while len(start) < _SAMPLE and len(start.splitlines()) < lines and (chunk := next(chunks, b"")):
        start += chunk
    sample = re.sub(COLOUR.encode(), b"", start)
    whole = len(sample.rstrip(_UNFINISHED)) // 2 * 2  # UTF-16 has pairs of bytes.
    # Columns of numbers are unlike prose, so the best match is taken however poor it is.
    encoding = from_bytes(sample[:whole], cp_isolation=_ENCODINGS, threshold=math.inf)[0].encoding
    if encoding in _CODE_PAGES:
        note(f"The text is read as {_CODE_PAGES[encoding]}.")
    # ASCII is a part of UTF-8, of which later rows may hold more.
    return codecs.iterdecode(chain([start], chunks), "utf_8" if encoding == "ascii" else encoding, "replace")
