"""Which samples inform: those in which the plant moves."""

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._kernels.layout import FRESH, MARK, MEASURED
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._types import Array, Indices

from ..policy import SELECTION

_RUNS = 3  # Few runs lose few samples to finding the state.


def travel(seen: Survey) -> Array:
    """How far each state usually moves in half a swing."""
    return np.minimum(seen.spread, seen.rate * np.pi / seen.frequency)


def motion(setup: Setup, seen: Survey, noise: Array, segments: Array) -> Array:
    """For each segment (N, rows, width), the largest range of a state over its usual travel; 0 at rest.

    The range lies between two quantiles of the readings, so spikes do not count.
    """
    X = segments[..., MEASURED : MEASURED + setup.states].transpose(0, 2, 1).copy()
    for i in np.flatnonzero(setup.angles):
        X[:, i] = wrap(X[:, i] - np.fmax.reduce(X[:, i], axis=1, keepdims=True))
    X.sort(axis=2)
    last = np.maximum(np.isfinite(X).sum(axis=2, keepdims=True) - 1, 0)
    ranks = np.rint(last * np.array(SELECTION.quantiles)).astype(int)
    low, high = np.take_along_axis(X, ranks, axis=2).transpose(2, 0, 1)
    usual = travel(seen)
    moves = high - low > np.maximum(SELECTION.travel * usual, SELECTION.noise * noise)
    return np.max(np.minimum((high - low) / usual, 2.0), axis=1, where=moves, initial=0.0)


def activity(setup: Setup, seen: Survey, rows: Array) -> Array:
    """For each row, the `motion` of the half swing that it lies in. Rest scores a little, and a marked row nothing."""
    length = int(np.clip(np.pi / (seen.frequency * seen.step), 3, max(len(rows), 3)))
    padded = np.pad(rows, [(0, -len(rows) % length), (0, 0)], constant_values=np.nan)
    sizes = motion(setup, seen, seen.noise, padded.reshape(-1, length, setup.width))
    return (np.repeat(sizes, length)[: len(rows)] + 1e-9) * (rows[:, MARK] == 0)


def most_active(activity: Array, length: int, count: int) -> Indices:
    """The points of `count` pieces of this length: the newest piece, for what it may add, and the most active."""
    piece = np.arange(len(activity))[::-1] // length
    score = np.bincount(piece, activity).astype(float)
    score[:1] = np.inf
    return np.flatnonzero(np.isin(piece, np.argsort(-score, kind="stable")[:count]))


def most_active_rows(setup: Setup, seen: Survey, rows: Array, most: int) -> Array:
    """A copy of at most so many of the rows: from each third, the run whose states vary most, as an episode.

    The noise is scored on these, and runs that all came from the liveliest stretch would speak only for that.
    """
    if len(rows) <= most:
        chosen, length = rows.copy(), len(rows)
    else:
        X = (rows[:, MEASURED : MEASURED + setup.states] - seen.centre) / seen.spread
        X = np.ma.masked_invalid(np.where(rows[:, MARK, None] != 0, np.nan, X.clip(-2, 2)))
        runs, length = [], most // _RUNS
        for part in np.array_split(np.arange(len(X)), _RUNS):
            starts = part[: len(part) - length + 1][::-1][:: length // 2]
            start = starts[np.argmax([X[k : k + length].var(axis=0).filled(0.0).sum() for k in starts])]
            runs.append(rows[start : start + length])
        chosen = np.concatenate(runs)
    chosen[::length, FRESH] = 1.0
    return chosen


def farthest_points(points: Array, count: int) -> list[int]:
    """`count` of the points that cover them all: each is the farthest from those before it."""
    if len(points) <= count:
        return list(range(len(points)))
    columns, chosen, distance = np.ascontiguousarray(points.T), [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, ((columns - columns[:, chosen[-1], None]) ** 2).sum(axis=0))
        chosen.append(int(distance.argmax()))
    return chosen
