"""The pieces of a report: tables of text, and plain data for JSON."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtmsphs._display.text import plain


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of texts in columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def side_by_side(columns: Sequence[Sequence[str]]) -> list[str]:
    """The table of these columns."""
    return table(list(zip(*columns, strict=True)))


def number(value: float, form: str = ".3g") -> str:
    """A dash stands for one that is unknown or infinite."""
    return format(value, form) if math.isfinite(value) else "-"


def how_far(horizon: float) -> str:
    return "over whole episodes" if horizon == math.inf else f"{horizon:g} s ahead"


def as_data(value: Any) -> Any:
    """`value` in JSON's own types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_data(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
