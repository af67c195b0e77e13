"""What one cell of text holds, and a column of cells as numbers."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from rtmsphs._plants.checks import HUGE
from rtmsphs._types import Array

from .stamps import is_stamp

MISSING = {"", "-", "--", "?", "nan", "-nan", "nat", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"}
MISSING |= {"nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind"}  # How the C library of Windows prints NaN.

# What scopes, meters, data loggers and Arduino's print write for a value beyond their range.
_OVER_RANGE = re.compile(
    r"(?i)[-+−]? ?(?:∞|infinity|1[.,]#inf\d*|o\.?l\.?|ovf|ovl|ovld|over|(?:over|under)[ _-]?(?:range|load|flow)"
    r"|out of range|\+{3,})"
)
_SCPI_OVER_RANGE = 9.89e37, 9.92e37  # Instruments that speak SCPI send ±9.9e37 and 9.91e37.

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


def no_stamp(index: int) -> CellError:
    return CellError(index, "is no time stamp. Every row needs one: fill it in or delete the row")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING or is_over_range(cell)


def is_over_range(cell: str) -> bool:
    return bool(_OVER_RANGE.fullmatch(cell.strip()))


def is_date(cell: str) -> bool:
    """Whether the cell holds a date, a time of day, or both."""
    return is_stamp(cell.strip()) and not is_number(cell)


def is_number(cell: str) -> bool:
    return bool(_readings(cell)) or cell.strip().lower().lstrip("+-") == "inf"


@lru_cache(maxsize=1024)  # Finding a layout asks of the same cells many times.
def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def is_same_number(a: str, b: str) -> bool:
    """Whether two cells spell one number, up to rounding."""
    try:
        return math.isclose(*(float(cell.replace(",", ".")) for cell in (a, b)), rel_tol=1e-15, abs_tol=1e-9)
    except ValueError:
        return False


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark used by most of the cells that can be read in one way only, such as 0,5 but not 1,234."""
    votes = Counter(marks[0] for marks in map(_readings, cells) if len(marks) == 1)
    return votes.most_common(1)[0][0] if votes else None


def quoted(text: str) -> str:
    """A cell or name for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Sequence[str], most: int = 20) -> str:
    """Several cells or names for a message."""
    return ", ".join(map(quoted, texts[:most])) + ", ..." * (len(texts) > most)


class Numbers:
    """Reads one column. Its decimal mark is `mark`, or else the one its own cells show, or else `usual`.

    An over-range mark is a missing value. So is `inf` in a `measured` column, but as a time or a command it is a fault.
    """

    def __init__(self, mark: str | None, usual: str | None, measured: bool = False) -> None:
        self._mark, self._usual, self._measured = mark, usual, measured
        self.over_range: Sequence[int] = ()  # Which of the cells that were read last.

    @property
    def mark(self) -> str | None:
        return self._mark

    def __call__(self, cells: Sequence[str]) -> Array:
        """The cells as floats, NaN where empty or over range."""
        values = self._read(cells)[1]
        size = np.abs(values)
        self.over_range = ()
        if not (size > _SCPI_OVER_RANGE[0]).any():
            return values
        over = (_SCPI_OVER_RANGE[0] < size) & (size < _SCPI_OVER_RANGE[1])
        for index in np.flatnonzero(np.isinf(values)).tolist():
            over[index] = self._measured or is_over_range(cells[index])
        values[over], self.over_range = np.nan, np.flatnonzero(over).tolist()
        if (huge := np.flatnonzero((size >= HUGE) & ~over)).size:
            raise CellError(huge[0], "is infinite or far too large. Correct it, or leave the cell empty")
        return values

    def spelled(self, cells: Sequence[str]) -> Sequence[str]:
        """The cells as Python spells numbers, with every digit kept."""
        return self._read(cells)[0]

    def _read(self, cells: Sequence[str]) -> tuple[Sequence[str], Array]:
        text = "\n".join(cells)
        if "." in text or "," in text:
            self._settle(cells)
        if "_" not in text and not (self._mark == "," and "." in text):
            ready = text.replace(",", ".").split("\n") if self._mark == "," else cells
            ready = ready if all(ready) else [cell or "nan" for cell in ready]
            with suppress(ValueError):
                return ready, np.array(ready, dtype=float).reshape(len(cells))
        ready = [self._spell(index, cell) for index, cell in enumerate(cells)]
        return ready, np.array(ready, dtype=float)

    def _settle(self, cells: Sequence[str]) -> None:
        if self._mark is None and (marked := [cell for cell in cells if "." in cell or "," in cell][:200]):
            self._mark = decimal_mark(marked) or self._usual or (None if "," in marked[0] else ".")

    def _spell(self, index: int, cell: str) -> str:
        if is_missing(cell):
            return "inf" if is_over_range(cell) else "nan"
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
