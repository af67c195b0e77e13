"""A stream of bytes as lines of text, in bounded memory."""

import codecs
import json
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from .._reading import Note

MAX_LINE = 1_000_000  # Characters.
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a]")
_STRAY = re.compile(r"[\udc80-\udcff]")  # How the decoder passes on a byte that is not UTF-8.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_ENDING = re.compile(r"\r*\n|\r")


class Lines:
    """The lines of `chunks`, without their endings. Asks for a chunk only when it has no whole line left."""

    def __init__(self, chunks: Iterator[bytes], note: Note) -> None:
        self._text, self._note = self._decode(chunks), note
        self._ready: deque[str] = deque()
        self._rest = ""
        self.count = 0  # Of the lines handed out.
        self.cut_short = 0  # The number of the last line, if it had no ending.

    def batch(self) -> list[str]:
        """The lines that have arrived: at least one, or none at the end."""
        with suppress(StopIteration):
            while not self._ready:
                self._refill()
        lines = list(self._ready)
        self._ready.clear()
        self.count += len(lines)
        return lines

    def put_back(self, lines: list[str]) -> None:
        """Hand out the last `lines` once more."""
        self._ready.extendleft(reversed(lines))
        self.count -= len(lines)

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> str:
        while not self._ready:
            self._refill()
        self.count += 1
        return self._ready.popleft()

    def _refill(self) -> None:
        text = next(self._text, None)
        if text is None:
            # Loggers that lose power leave NULs at the end, and DOS programs a Ctrl-Z.
            last, self._rest = self._rest.rstrip("\0\x1a"), ""
            if not last:
                raise StopIteration
            self.cut_short = 0 if last.endswith("\r") else self.count + 1
            self._ready.append(last.rstrip("\r"))
            return
        text = self._rest + text.replace("\ufeff", "")
        # A final \r may be the first half of an ending that the next chunk completes.
        body = text.rstrip("\r")
        plain = body.replace("\r\n", "\n") if "\r" in body else body
        lines = _ENDING.split(body) if "\r" in plain else plain.split("\n")
        if len(body) > MAX_LINE and max(map(len, lines)) > MAX_LINE:
            number = self.count + 1 + next(k for k, line in enumerate(lines) if len(line) > MAX_LINE)
            raise ValueError(f"line {number} is over the limit of {MAX_LINE:,} characters. Save one sample a line.")
        self._rest = lines.pop() + text[len(body) :][:2]
        self._ready.extend(lines)

    def _decode(self, chunks: Iterator[bytes]) -> Iterator[str]:
        first = next(chunks, b"")
        encoding = json.detect_encoding(first)  # By byte-order mark, or by where the zero bytes fall.
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        decoder = codecs.getincrementaldecoder(encoding)(errors)
        for chunk in chain([first], chunks):
            text = decoder.decode(chunk)
            if not text.isascii() and _STRAY.search(text):
                self._note("Bytes that are not UTF-8 are read as Windows-1252.")
                text = text.translate(_WINDOWS)
            if chunk is first and _is_binary(text):
                raise ValueError("this is not text. Save the log as CSV, .xlsx, .npz or .mat.")
            yield text


def _is_binary(text: str) -> bool:
    """Whether control characters are all over `text`. A device that starts up may send a burst of them."""
    counts = [len(_CONTROL.findall(line)) for line in _ENDING.split(text.rstrip("\0")[:4000])]
    return sum(counts) > 10 and 4 * sum(map(bool, counts)) > len(counts)
