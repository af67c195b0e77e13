"""What one cell of text holds, and a column of cells as numbers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from rtmsphs._checks import HUGE
from rtmsphs._types import Array

MISSING = {"", "-", "--", "?", "nan", "-nan", "nat", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"}

CLOCK = r"\d{1,3}:\d\d(?::\d\d)?(?:[.,]\d+)?"
DAY = r"\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3,9})[-/.]\d{1,4}"
_WORDY_DAY = r"(?:[A-Za-z]{3,9},? )?(?:\d\d? [A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? +\d\d?),? \d{4}"
_ZONE = r"(?: ?[AaPp][Mm])?(?: ?(?:Z|UTC|GMT|[A-Z]{3,4}|[-+]\d\d:?(?:\d\d)?))?"
_DATE = re.compile(rf"(?:{DAY}|{_WORDY_DAY})(?:(?:T|_|,? +){CLOCK}{_ZONE})?|(?:\d+ days?,? )?{CLOCK}{_ZONE}")

_PLAIN = str.maketrans("−–dD\u00a0\u202f\u2009’", "--ee   '")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class CellError(ValueError):
    """The cell at `index` of a column cannot be read."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_date(cell: str) -> bool:
    """Whether the cell holds a date, a time of day, or both."""
    return len(cell) < 80 and not is_number(cell) and bool(_DATE.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    return bool(_readings(cell)) or cell.strip().lower().lstrip("+-") in ("inf", "infinity")


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark used by most of the cells that can be read in one way only, such as 0,5 but not 1,234."""
    votes = Counter(marks[0] for marks in map(_readings, cells) if len(marks) == 1)
    return votes.most_common(1)[0][0] if votes else None


def quoted(text: str) -> str:
    """A cell or name for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


class Numbers:
    """Reads one column. Its decimal mark is `mark`, or else the one its own cells show, or else `usual`."""

    def __init__(self, mark: str | None, usual: str | None) -> None:
        self._mark, self._usual = mark, usual

    def __call__(self, cells: Sequence[str]) -> Array:
        """The cells as floats, NaN where empty."""
        values = self._at_once(cells)
        if values is None:
            values = np.array(self.spelled(cells), dtype=float)
        if (huge := np.flatnonzero(np.abs(values) >= HUGE)).size:
            raise CellError(huge[0], "is infinite or far too large. Correct it, or leave the cell empty")
        return values

    def spelled(self, cells: Sequence[str]) -> list[str]:
        """The cells as Python spells numbers, with every digit kept."""
        self._settle(cells)
        return [self._spell(index, cell) for index, cell in enumerate(cells)]

    def _at_once(self, cells: Sequence[str]) -> Array | None:
        self._settle(cells)
        text = "\n".join(cells)
        if "_" in text or (self._mark == "," and "." in text):
            return None
        try:
            ready = text.replace(",", ".").split("\n") if self._mark == "," else cells
            return np.array([cell or "nan" for cell in ready], dtype=float).reshape(len(cells))
        except ValueError:
            return None

    def _settle(self, cells: Sequence[str]) -> None:
        if self._mark is None and (marked := [cell for cell in cells if "." in cell or "," in cell][:200]):
            self._mark = decimal_mark(marked) or self._usual or (None if "," in marked[0] else ".")

    def _spell(self, index: int, cell: str) -> str:
        if is_missing(cell):
            return "nan"
        text, marks = _bare(cell), _readings(cell)
        if not marks:
            if is_number(cell):
                return text
            raise CellError(index, "is not a number. Correct it, or leave the cell empty if nothing was measured")
        if self._mark is None and "," in text:
            raise CellError(index, "may hold a decimal comma or a thousands separator. Give --decimal , or --decimal .")
        mark = self._mark or "."
        if mark not in marks:
            raise CellError(index, f"does not have the decimal mark {mark!r} of its column. Use one mark throughout")
        return re.sub(r"[, ']" if mark == "." else r"[. ']", "", text).replace(",", ".")


def _bare(cell: str) -> str:
    # A spreadsheet marks a number that it keeps as text with '1.5 or ="1.5".
    return cell.strip().removeprefix("=").strip("'\"").translate(_PLAIN)


def _readings(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    text = _bare(cell)
    return [mark for mark, pattern in _NUMBER.items() if len(text) < 400 and pattern.fullmatch(text)]
