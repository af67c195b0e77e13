"""The remembered motion on a regular grid, and smooth windows over it. No model enters."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rtmsphs._kernels.layout import TIME
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._types import Array, Indices

from ..policy import REGRESSION, SELECTION
from ..samples.actuator import input_integrals
from ..samples.memory import episodes
from ..samples.selection import activity, most_active
from ..samples.survey import cleaned

_SPACING = 0.1  # Radians of the plant's motion between grid points, unless the samples are coarser.
# Points under a window. Each length has a noise level of its own, so the data choose which to believe: short windows
# tell much of a short run, and long ones average out ringing and noise.
_LENGTHS = 5, 15, 45
_MOST_WINDOWS, _PIECES, _PIECE = 160, 16, 150
_DIFFERENCE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60  # A slope of sixth order.
_FIT = 9, 5  # The points and the degree of the polynomial that gives a velocity from positions.

Shape = tuple[Array, Array, int, float]  # A window's weights for a mean and a rate, its hop, and the share of its bias


class Windows(NamedTuple):
    """Windows of one length. Each row of `mean` averages over the grid, and that of `slope` averages a rate."""

    mean: csr_array
    slope: csr_array
    noise: Array  # (2, d): the error of each joint's averaged acceleration from the sensors, and from the grid.


class Motion:
    """`X` holds the states at the grid's points, with every velocity in its sensor's units. `windows` may be empty."""

    def __init__(self, setup: Setup, rows: Array, seen: Survey, pace: float) -> None:
        d, self._setup = setup.kind.dof, setup
        self.step = step = max(seen.step, _SPACING / pace)
        # A velocity comes from its position if that is the quieter way.
        noise, gain = seen.noise * np.sqrt(seen.step / step), _slopes()[_FIT[0] // 2] / step
        unit = np.abs(seen.calibration[0])
        runs, shortest = episodes(rows), (_FIT[0] + 3) * step
        # A pole that starts upright falls within a few samples, so most episodes are shorter than any smooth window.
        brief = len(runs) > 2 and seen.measured.all() and np.median([np.ptp(run[:, TIME]) for run in runs]) < shortest
        derived = (seen.measured[d:] == 0) | (np.linalg.norm(gain) * noise[:d] < unit * noise[d:]) & (not brief)
        # Averaging over a cell, and the straight lines between samples, blur the motion by this much.
        self._blur = 1 / 24 + (seen.step / step) ** 2 / 12
        self._runs = [run for run in runs if np.ptp(run[:, TIME]) >= (3 * step if brief else shortest)]
        self._times = [self._grid(run) for run in self._runs]
        parts = [self._states(run, time, seen, derived) for run, time in zip(self._runs, self._times, strict=True)]
        X = np.concatenate([np.zeros((0, 2 * d)), *parts])
        run = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        usable = np.isfinite(X).all(axis=1)
        scores = [
            np.interp(time[1:], run[:, TIME] - run[0, TIME], activity(setup, seen, run))
            for run, time in zip(self._runs, self._times, strict=True)
        ]
        chosen = most_active(np.concatenate([[], *scores]) * usable, _PIECE, _PIECES)
        self._chosen = chosen[usable[chosen]]
        self.X = X[self._chosen]
        speed_noise = np.where(derived, np.linalg.norm(gain) * noise[:d] / unit, noise[d:])
        moving = (np.abs(self.X[:, d:] - seen.calibration[1]) > SELECTION.noise * speed_noise).any(axis=1)
        # Points are neighbours where this rises by exactly one.
        place, self.windows = self._chosen + run[self._chosen], []
        for mean, slope, hop, share in _pairs(step, pace) if brief else _bells(step):
            if len(starts := _starts(place, moving, len(mean), hop)) >= 3:
                by_position = np.linalg.norm(np.convolve(slope, gain)) * noise[:d] / unit
                level = np.where(derived, by_position, np.linalg.norm(slope) * noise[d:])
                averages, rates = (_band(weights, starts, len(place)) for weights in (mean, slope))
                bias = share * np.sqrt(np.mean((rates @ self.X[:, d:]) ** 2, axis=0))
                self.windows.append(Windows(averages, rates, np.array([level, bias])))

    def inputs(self, actuation: Actuation) -> Array:
        """What acted at each point."""
        parts = []
        for run, time in zip(self._runs, self._times, strict=True):
            parts.append(self._sharp(input_integrals(self._setup, run, actuation, time)[0]))
        return np.concatenate(parts)[self._chosen]

    def _grid(self, run: Array) -> Array:
        """The edges of the cells, which end at the newest sample."""
        duration = run[-1, TIME] - run[0, TIME]
        return duration - self.step * np.arange(min(int(duration / self.step + 1e-6), 8 * len(run)), -1, -1)

    def _sharp(self, integral: Array) -> Array:
        """Values at the cells' middles, from an integral at their edges."""
        values = np.diff(integral, axis=0) / self.step
        values[1:-1] -= self._blur * np.diff(values, 2, axis=0)
        return values

    def _states(self, run: Array, edges: Array, seen: Survey, derived: np.ndarray) -> Array:
        d, time = len(derived), run[:, TIME] - run[0, TIME]
        X, middles = np.full((len(edges) - 1, 2 * d), np.nan), edges[1:] - self.step / 2
        for i in np.flatnonzero(np.append(np.ones(d), ~derived)).tolist():
            index, x = cleaned(self._setup, run, i, seen.spread[i])
            if len(index) < 2:
                continue
            t, x, first = time[index], x - x[0], x[0]
            k = (np.searchsorted(t, edges) - 1).clip(0, len(t) - 2)
            area = np.append(0.0, np.cumsum((x[1:] + x[:-1]) / 2 * np.diff(t)))
            values = first + self._sharp(area[k] + (edges - t[k]) * (x[k] + np.interp(edges, t, x)) / 2)
            after = np.searchsorted(t, middles)
            gaps = np.diff(np.concatenate([[-np.inf], t, [np.inf]]))[after]
            X[:, i] = np.where(gaps <= REGRESSION.gap * self.step, values, np.nan)
        if not derived.any():
            return X
        starts = (np.arange(len(X)) - _FIT[0] // 2).clip(0, len(X) - _FIT[0])
        weights = _slopes()[np.arange(len(X)) - starts] / self.step
        for i in np.flatnonzero(derived):
            near = X[starts[:, None] + np.arange(_FIT[0]), i] - X[:, i, None]
            X[:, d + i] = (weights * near).sum(axis=1) / seen.calibration[0, i] + seen.calibration[1, i]
        return X


def _bells(step: float) -> Iterator[Shape]:
    for length in _LENGTHS:
        shape = np.sin(np.pi * np.arange(1, length + 1) / (length + 1)) ** 2
        slope = np.convolve(shape, _DIFFERENCE) / (shape.sum() * step)
        yield np.pad(shape, 3) / shape.sum(), slope, (length + 1) // 2, REGRESSION.bias


def _pairs(step: float, pace: float) -> Iterator[Shape]:
    """The trapezoidal rule over two points."""
    yield np.array([0.5, 0.5]), np.array([-1.0, 1.0]) / step, 1, max((pace * step) ** 2 / 12, REGRESSION.bias)


@cache
def _slopes() -> Array:
    """Row k takes equally spaced values to their fitted polynomial's slope at the k-th."""
    powers = np.vander(np.arange(_FIT[0]) - _FIT[0] // 2, _FIT[1] + 1, increasing=True).astype(float)
    return (powers[:, :-1] * np.arange(1, _FIT[1] + 1)) @ np.linalg.pinv(powers)[1:]


def _starts(place: Indices, moving: np.ndarray, width: int, hop: int) -> Indices:
    """Where windows start. They lie on neighbouring points, and the plant moves under each."""
    starts = np.arange(len(place) - width, -1, -hop)
    moved = np.append(0, np.cumsum(moving))
    whole = place[starts + width - 1] - place[starts] == width - 1
    starts = starts[whole & (moved[starts + width] - moved[starts] > width / 2)]
    return starts[np.linspace(0, len(starts) - 1, min(len(starts), _MOST_WINDOWS)).round().astype(int)]


def _band(weights: Array, starts: Indices, size: int) -> csr_array:
    columns = (starts[:, None] + np.arange(len(weights))).ravel()
    pointers = len(weights) * np.arange(len(starts) + 1)
    return csr_array((np.tile(weights, len(starts)), columns, pointers), shape=(len(starts), size))
