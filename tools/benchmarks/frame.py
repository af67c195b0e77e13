"""What every benchmark is given, what it returns, and how it spreads seeds over processes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, parallel_config

from rtmsphs._display.progress import track

Value = TypeVar("Value")


class Unavailable(Exception):
    """A benchmark lacks its data. The message says how to get it."""


@dataclass(frozen=True)
class Settings:
    """`quick` trades precision for time, `data` is the folder of recordings, and `jobs` counts processes (-1: all).

    Seeds are counted from `first_seed`.
    """

    quick: bool = False
    data: Path | None = None
    jobs: int = 1
    first_seed: int = 0

    def size(self, full: Value, quick: Value) -> Value:
        """The protocol's size, or the small one of a quick run."""
        return quick if self.quick else full

    def over_seeds(
        self, trial: Callable[..., Value], cases: Iterable[tuple[Any, ...]], seeds: int, description: str
    ) -> dict[tuple[Any, ...], list[Value]]:
        """For each case, `trial(*case, seed)` for so many seeds, computed in parallel."""
        results: dict[tuple[Any, ...], list[Value]] = {case: [] for case in cases}
        calls = [(case, self.first_seed + k) for case in results for k in range(seeds)]
        with parallel_config("loky", inner_max_num_threads=1):
            values = Parallel(self.jobs, return_as="generator")(delayed(trial)(*case, seed) for case, seed in calls)
            for value, (case, _) in zip(track(values, description, len(calls)), calls, strict=True):
                results[case].append(value)
        return results

    def medians(
        self, trial: Callable[..., Any], cases: Iterable[tuple[Any, ...]], seeds: int, description: str
    ) -> dict[tuple[Any, ...], Any]:
        """For each case, the median over the seeds of every number that `trial(*case, seed)` returns."""
        results = self.over_seeds(trial, cases, seeds, description)
        return {case: np.median(values, axis=0) for case, values in results.items()}


@dataclass(frozen=True)
class Figure:
    """A measured value beside its target."""

    value: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        low = -math.inf if self.at_least is None else self.at_least
        return bool(low <= self.value <= (math.inf if self.at_most is None else self.at_most))

    def __str__(self) -> str:
        numbers = self.value, self.at_least, self.at_most
        value, low, high = map(_text, numbers)
        if not self.met and value in (low, high):  # Rounding would hide the miss.
            value, low, high = ("" if number is None else f"{number:.5g}" for number in numbers)
        target = f"{low} to {high}" if low and high else f"≥ {low}" if low else f"≤ {high}"
        return f"{value} ({target})" + ("" if self.met else " MISSED")


Cell = Figure | str | float | None


@dataclass(frozen=True)
class Table:
    """A benchmark's result. `str` gives Markdown. The notes state the protocol and credit the data."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()

    @property
    def figures(self) -> list[Figure]:
        """The cells that have a target."""
        return [cell for row in self.rows for cell in row if isinstance(cell, Figure)]

    def as_json(self) -> dict[str, Any]:
        """The table as plain data, with null for a number that is not finite."""
        rows = [dict(zip(self.columns, map(_data, row), strict=True)) for row in self.rows]
        met = all(figure.met for figure in self.figures) if self.rows else None
        return {"title": self.title, "met": met, "rows": rows, "notes": list(self.notes)}

    def __str__(self) -> str:
        texts = [[_text(cell).replace("|", r"\|") for cell in row] for row in (self.columns, *self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*texts, strict=True)]
        texts.insert(1, ["-" * width for width in widths])
        grid = "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in texts)
        return "\n\n".join([f"### {self.title}", *([grid] if self.rows else []), *self.notes])


def _text(cell: Cell) -> str:
    if cell is None or isinstance(cell, Figure | str):
        return str(cell or "")
    if 999.5 <= abs(cell) < 1e9:
        return f"{cell:,.0f}"
    if 0 < abs(cell) < 0.001:
        return f"{cell:.1e}".replace("e-0", "e-")
    # Percentages near 100 need a fourth digit.
    return f"{cell:.4g}" if 99 < cell < 100 else f"{cell:.3g}"


def _data(cell: Cell) -> Any:
    if isinstance(cell, Figure):
        return {name: _data(value) for name, value in vars(cell).items()} | {"met": cell.met}
    if cell is None or isinstance(cell, str | int):
        return cell
    return float(cell) if math.isfinite(cell) else None
