"""A stream of text as lines, in bounded memory."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

MAX_LINE = 1_000_000  # Characters.
COLOUR = r"\x1b\[[0-9;]*m"  # A terminal's code for one, which is no part of the text.
_ENDING = re.compile(r"\r*\n|\r")


class Lines:
    """The lines of `chunks`, without their endings. Asks for a chunk only when it has no whole line left."""

    def __init__(self, chunks: Iterator[str]) -> None:
        self._chunks = chunks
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
        text = next(self._chunks, None)
        if text is None:
            # Loggers that lose power leave NULs at the end, and DOS programs a Ctrl-Z.
            last, self._rest = self._rest.rstrip("\0\x1a"), ""
            if not last:
                raise StopIteration
            self.cut_short = 0 if last.endswith("\r") else self.count + 1
            self._ready.append(last.rstrip("\r"))
            return
        text = self._rest + text.replace("\ufeff", "")
        text = re.sub(COLOUR, "", text) if "\x1b" in text else text
        # A final \r may be the first half of an ending that the next chunk completes.
        body = text.rstrip("\r")
        plain = body.replace("\r\n", "\n") if "\r" in body else body
        lines = _ENDING.split(body) if "\r" in plain else plain.split("\n")
        if len(body) > MAX_LINE and max(map(len, lines)) > MAX_LINE:
            number = self.count + 1 + next(k for k, line in enumerate(lines) if len(line) > MAX_LINE)
            raise ValueError(f"line {number} is over the limit of {MAX_LINE:,} characters. Save one sample a line.")
        self._rest = lines.pop() + text[len(body) :][:2]
        self._ready.extend(lines)
