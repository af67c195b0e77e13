"""Clocks, and the peer that every time is stated against."""

from collections.abc import Callable, Iterable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from rtmsphs._errors import require
from rtmsphs._types import Array


def seconds(call: Callable[..., object], *arguments: Any) -> float:
    """How long one call takes."""
    start = perf_counter()
    call(*arguments)
    return perf_counter() - start


def each(call: Callable[..., object], rows: Iterable[Sequence[Any]]) -> Array:
    """The seconds that `call(*row)` takes, for each row."""
    return np.array([seconds(call, *row) for row in rows])


def filterpy_step() -> Callable[..., None]:
    """One predict and update of filterpy's linear two-state Kalman filter, called as `observe` is."""
    peer = require("filterpy.kalman", "bench").KalmanFilter(dim_x=2, dim_z=2)
    peer.F, peer.H = np.array([[1.0, 0.001], [-0.001, 1.0]]), np.eye(2)

    def step(x: Array, *_: object) -> None:
        peer.predict()
        peer.update(x)

    return step


def beside_filterpy(call: Callable[..., object], rows: Sequence[Sequence[Any]]) -> tuple[float, float]:
    """The median seconds of `call(*row)` and of a filterpy step.

    The two take turns of 200 calls, so that both meet the same load on the machine.
    """
    step, x, ours, theirs = filterpy_step(), np.array([0.5, 0.1]), [], []
    for start in range(0, len(rows), 200):
        ours.append(each(call, rows[start : start + 200]))
        theirs.append(each(step, [(x,)] * 200))
    return float(np.median(np.concatenate(ours))), float(np.median(np.concatenate(theirs)))


def resident_megabytes() -> float:
    """The memory that this process holds."""
    return require("psutil", "bench").Process().memory_info().rss / 1e6
