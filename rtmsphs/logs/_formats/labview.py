"""LabVIEW measurement files (.lvm): a file header, then segments that may each have a header of their own."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from .._reading import Note, Reading
from .._table.cells import CellError, is_text, listed
from .._table.table import Batch, Row, Table, filled, streamed
from .._time.dates import Dates
from .lines import Lines

_END = "***End_of_Header***"


def is_labview(head: list[str]) -> bool:
    return any(line.lstrip('" ').startswith(("LabVIEW Measurement", _END)) for line in head)


def read_labview(lines: Lines, head: list[str], reading: Reading, note: Note) -> Table:
    """The table of all segments. Where the file leaves its time column empty, it is filled from X0 and Delta_X."""
    declared = (re.match(r'"?(?:Separator|Writer_Version)"?([\t,;])', line) for line in head)
    separator = next((match[1] for match in declared if match), "\t")
    file = _Segments(separator, reading, note)
    batches = file.batches(lines)
    first = next((batch for batch in batches if batch.lines), None)
    if first is None:
        raise ValueError("no row of numbers was found below the header.")
    table = streamed(file.names, file.units, chain([first], batches))
    table.stems = [{"X_Value": "time", "Comment": ""}.get(name, name) for name in table.names]
    table.aliases = {"time": [0]}
    return table


class _Segments:
    def __init__(self, separator: str, reading: Reading, note: Note) -> None:
        self._separator, self._reading, self._note = separator, reading, note
        self.names: list[str] = []
        self.units: list[str] = []
        self._tags: dict[str, list[str]] = {}
        self._in_header, self._special = True, False
        self._rows = 0  # In this segment so far.
        self._start, self._step, self._shift = 0.0, math.nan, 0.0
        self._last: str | float | None = None  # The time of the row before, as written or as counted.
        self._dates, self._origin = Dates(None, lambda text: None), 0.0

    def batches(self, lines: Lines) -> Iterator[Batch]:
        while batch := lines.batch():
            rows = []
            for number, line in enumerate(batch, lines.count - len(batch) + 1):
                cells = line.replace('"', "").split(self._separator)
                if not self._is_data(number, cells):
                    continue
                if number == lines.cut_short and len(cells) < len(self.names) - 1:
                    self._note(f"The last line, {number}, is cut short and left out.")
                else:
                    rows.append(Row(number, self._timed(number, cells)))
            yield Batch.of(rows)

    def _is_data(self, number: int, cells: list[str]) -> bool:
        tag = cells[0].strip()
        if tag in ("***Start_Special***", "***End_Special***"):
            self._special = "Start" in tag
        elif self._special or not filled(cells):
            pass
        elif tag == _END:
            self._in_header = False
        elif tag == "X_Value":
            self._name(number, [cell.strip() for cell in cells[: filled(cells)]])
        elif tag[:1].isalpha() and is_text(tag):
            self._in_header, self._rows = True, 0
            self._tags[tag] = [cell.strip() for cell in cells]
        elif self._in_header and self.names:
            tag = next(reversed(self._tags))
            raise ValueError(f"line {number} follows the text {tag!r}, with no {_END}. Correct or delete that text.")
        else:
            return not self._in_header
        return False

    def _name(self, number: int, names: list[str]) -> None:
        self._in_header = False
        if self.names and names != self.names:
            raise ValueError(f"line {number} names other channels than the first segment. Save them in separate files.")
        self.names = names
        self.units = [self._channel("Y_Unit_Label", k) for k in range(len(names))]
        for k in (k for k, name in enumerate(names) if name == "X_Value"):
            self.units[k] = self._channel("X_Unit_Label", k + 1) or "s"

    def _channel(self, tag: str, column: int) -> str:
        """What the header says of the channel in `column`."""
        return "".join(self._tags.get(tag, [])[column : column + 1]) if column else ""

    def _timed(self, number: int, cells: list[str]) -> list[str]:
        if not self._rows:
            self._open(number, cells)
        if not cells[0].strip() and self._step > 0:
            self._last = self._start + self._shift + self._rows * self._step
            cells[0] = self._spelled(self._last)
        else:
            if self._shift:
                for k, name in enumerate(self.names[: len(cells)]):
                    if name == "X_Value" and not math.isnan(x := _number(cells[k])):
                        cells[k] = self._spelled(x + self._shift)
            self._last = cells[0]
        self._rows += 1
        return cells

    def _spelled(self, seconds: float) -> str:
        return f"{seconds:.12f}".replace(".", "," if self._tags.get("Decimal_Separator", [])[1:2] == [","] else ".")

    def _open(self, number: int, cells: list[str]) -> None:
        """Place a new segment in time."""
        if not self.names:
            self._name(number, ["X_Value", *[""] * (len(cells) - 1)])
        if (axis := self._channel("X_Dimension", 1)) not in ("", "Time"):
            self._note(f"The file's X axis is {axis}, not time.")
        written = bool(cells[0].strip())
        self._start = _number(cells[0] if written else self._channel("X0", 1) or "0")
        self._step = math.nan if written else _number(self._channel("Delta_X", 1))
        self._check_rates()
        clock, last = self._clock(), _number(self._last) if isinstance(self._last, str) else self._last
        if last is None:
            self._origin = self._start
            if self._step > 0 and self._reading.step is None:
                usual = " LabVIEW writes 1 for a signal without timing: if so, give --step." * (self._step == 1)
                self._note(f"The time column is empty, so rows are Delta_X = {self._step:g} apart.{usual}")
        elif self._start + self._shift <= last and not self._reading.restarts:
            if self._origin + clock > last:
                self._shift = self._origin + clock - self._start
                self._note("Segments count their time anew, and are placed by the clock in their headers.")
            elif not written:
                self._shift = last + self._step - self._start
                self._note("Segments count their time anew, and are joined end to end.")

    def _clock(self) -> float:
        """The seconds from the first segment's header to this one's."""
        with suppress(CellError):
            return float(self._dates([f"{self._channel('Date', 1)} {self._channel('Time', 1)}"])[0])
        return math.nan

    def _check_rates(self) -> None:
        """Rows hold one instant only if the channels that share a time column were sampled alike."""
        waves = [k for k in range(1, len(self.names)) if _number(self._channel("Samples", k)) > 1]
        odd = [self.names[k] for k in waves if self._channel("Delta_X", k) != self._channel("Delta_X", waves[0])]
        if odd and self.names.count("X_Value") == 1:
            self._note(
                f"The header gives {listed(odd)} another Delta_X than the first channel, whose times are used. "
                "If such a channel is read, give its Delta_X as --step, or save one time column for each channel."
            )


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan
