"""What a serial terminal or a program's print puts around a row: a clock before it, and brackets."""

import re
from collections import Counter
from dataclasses import dataclass

from .._table.stamps import CLOCK, DAY, LONGEST, is_stamp

CLOCK_NAME = "clock"

_BANNER = re.compile(r"=~=~=.* PuTTY log |--- (?:Miniterm|Terminal) on ")
_STAMP = rf"(?:(?:{DAY})(?:[ T_/@:,-]| - ))?{CLOCK}(?::\d{{3}}(?!\d))?(?: ?[AP]M|Z|[-+]\d\d:\d\d)?"
_COUNT = r"\d+(?:\.\d+)?"
_CLOCK = re.compile(
    rf"\s*(?:\[ ?[A-Z]+\] ?)?(?:[\[(<]\s*(?P<inside>[^\[\]()<>]{{1,{LONGEST}}}?)\s*[\])>](?=.*\S)|(?P<bare>{_STAMP})"
    rf"|(?P<count>{_COUNT})(?=\s*[-=]?>|: ))"
)
# Marks, and the tags that terminals and loggers add. A sign or a point before a digit belongs to the first value.
_SET_OFF = re.compile(r"(?:\b(?:RX|Rx|INFO|DEBUG|COM\d+)\b|\[[A-Za-z][\w./]*\]|(?![-+−]?\.?\d|[-+]∞)[^\w\[({∞])*")
_PYTHON_BYTES = re.compile(r"""\s*b(['"])(.*?)(?:\\r)?(?:\\n)?\1\s*""")
_IN_BRACKETS = re.compile(r"\s*(?:\w+\s*=\s*(?=\[))?(?P<opening>[\[({<]*)(?P<row>[^\[\](){}<>]*)[\])}>]*[\s;,]*")
_NUMBERS = re.compile(r"\s*[-+.\d][-+.\deE]*[\s,;]+[-+.\d]")


@dataclass(frozen=True)
class Capture:
    """How lines are wrapped. `set_off` stands between a line's clock and its row, and is None without a clock."""

    set_off: str | None = None
    brackets: bool = False
    banner: bool = False  # Whether a terminal announces itself.
    in_header: bool = False  # Whether a header without a clock before it has a name for that column.

    @property
    def clocked(self) -> bool:
        return self.set_off is not None

    @property
    def evident(self) -> bool:
        """Whether the clock is set off by more than what could separate the columns of a plain table."""
        return bool(self.set_off) and not re.search(r'[,;|"]', self.set_off or "")

    def split(self, line: str) -> tuple[str, str]:
        """The line's clock, which may be empty, and its row."""
        stamp = ""
        if self.set_off is not None and (found := _clock(line)):
            stamp, line = found[0], line[found[1] :].strip(" ")
            if (mark := self.set_off.strip()) and line.lstrip().startswith(mark):
                line = line.lstrip().removeprefix(mark)
            line = line.removeprefix("\t").strip(" ")
        return stamp, _unbracketed(line) if self.brackets else line

    def delimited(self, line: str, delimiter: str) -> str:
        """The line as a plain table would have it."""
        stamp, row = self.split(line)
        if not (self.clocked and row.strip()) or (self.in_header and not stamp):
            return row
        # A line of words may be the header, and then it must name the clock too.
        first = stamp if stamp and re.search(r"(?<![\w#])\d", row) else CLOCK_NAME
        return f'"{first}"{delimiter}' + row.replace('"', "")


def find_capture(head: list[str]) -> Capture:
    """The wrapping that most lines with digits in `head` may have."""
    lines = [line for line in head if re.search(r"\d", line)]
    marks = Counter(mark for mark in map(_set_off, lines) if mark is not None)
    set_off = marks.most_common(1)[0][0] if 2 * marks.total() > len(lines) else None
    rows = [Capture(set_off).split(line)[1] for line in head]
    # MATLAB's way is one bracket before the first row, and a semicolon after each.
    ended = sum(row.rstrip().endswith(";") and row.count(";") == 1 and _has_numbers(row) for row in rows)
    opened = any(re.match(r"\s*(?:b['\"]|(?:\w+\s*=\s*)?[\[({<])", row) and _has_numbers(row) for row in rows)
    return Capture(set_off, opened or 2 * ended > len(lines), any(map(_BANNER.match, head)))


def _clock(line: str) -> tuple[str, int] | None:
    if not (match := _CLOCK.match(line)):
        return None
    stamp = match["inside"] or match["bare"] or match["count"]
    if match["inside"] and not (is_stamp(stamp) or re.fullmatch(_COUNT, stamp)):
        return None
    return stamp, match.end()


def _set_off(line: str) -> str | None:
    if not (found := _clock(line)) or not (mark := _SET_OFF.match(line, found[1])):
        return None
    if line[found[1] - 1] in "])>":
        return mark[0].strip() or " "
    # Between tabs, a dash is a missing value.
    return "" if re.fullmatch(r"(?:\t[-?]*)+", mark[0]) else mark[0].strip() if mark[0] else None


def _has_numbers(row: str) -> bool:
    return bool(_NUMBERS.match(_unbracketed(row)))


def _unbracketed(row: str) -> str:
    if printed := _PYTHON_BYTES.fullmatch(row):
        return printed[2].replace("\\t", "\t")
    match = _IN_BRACKETS.fullmatch(row)
    return match["row"].rstrip().removesuffix(";").replace("'", "") if match else row
