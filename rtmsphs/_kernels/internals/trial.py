"""A small kernel that uses each of the shortcuts, to try a numba that they were not tested with."""

import numpy as np

from rtmsphs._types import Array

from .. import LANES
from . import bundle, inner, kernel, lanes


class _Pair:
    """The least that a bundle is."""

    def __init__(self, row: Array, weight: float) -> None:
        self.row, self.weight = row, weight
        self._numba_type_, self._block = bundle.type_of(self), bundle.block_of(self)

    def _asdict(self) -> dict[str, Array | float]:
        return {"row": self.row, "weight": self.weight}


def _dot(a: Array, b: Array) -> float:
    return float(a @ b)


def _add(target: Array, weight: float, source: Array) -> None:
    target += weight * source


def _grown(pair: _Pair) -> float:
    _add(pair.row, pair.weight, pair.row)
    return _dot(pair.row, pair.row)


def _run(pair: _Pair) -> float:
    return _grown(pair)


def run() -> None:
    """Raise an exception, of any kind, unless the shortcuts work."""
    lanes.vectorise({"dot": _dot, "add": _add})
    inner(_grown, {})
    compiled, row = kernel(_run, False, {}), np.arange(LANES + 3.0)
    if compiled(_Pair(row.copy(), 2.0)) != 9 * row @ row:
        raise ArithmeticError("a trial kernel gave a wrong result")
