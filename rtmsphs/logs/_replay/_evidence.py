"""What a log shows of its plant's form: which states are velocities, and which are angles."""

from itertools import permutations

import numpy as np
from scipy.integrate import cumulative_trapezoid

from rtmsphs._types import Array

from .._log import Log
from .._names import role, words

LIKENESS = 0.95  # The rank correlation above which one column is taken for the rate of another.
_TURNING = {"angle", "angular", "theta", "th", "phi", "alpha", "rad", "radians", "deg", "degrees", "θ", "φ", "°"}


def mechanical_order(log: Log) -> list[int] | None:
    """The states as positions and then their velocities, if their names or their values show them to be that."""
    kinds, n = [role(name) for name in log.states], len(log.states)
    positions, velocities = ([k for k in range(n) if kinds[k] == kind] for kind in ("position", "velocity"))
    if 2 * len(positions) == 2 * len(velocities) == n:
        return positions + velocities
    part, pairs = max(log.episodes(), key=len), dict[int, int]()
    likeness = {(i, j): _likeness(part.t, part.X[:, i], part.X[:, j]) for i, j in permutations(range(n), 2)}
    for i, j in sorted(likeness, key=lambda pair: -likeness[pair]):
        if likeness[i, j] > LIKENESS and not {i, j} & {*pairs, *pairs.values()}:
            pairs[i] = j
    return [*sorted(pairs), *(pairs[i] for i in sorted(pairs))] if 2 * len(pairs) == n else None


def wraps(values: Array) -> bool:
    """Whether the values are an angle in radians that jumps from one end of its turn to the other."""
    seen = values[np.isfinite(values)]
    if len(seen) < 2 or np.ptp(seen) > 2.2 * np.pi:
        return False
    steps = np.abs(np.diff(seen))
    return bool(steps.max() > 1.7 * np.pi and np.quantile(steps, 0.75) < 1)


def is_revolute(name: str, unit: str) -> bool:
    """Whether a position's name or unit says that it is an angle."""
    return not _TURNING.isdisjoint([*words(name), unit.lower()])


def _likeness(t: Array, position: Array, rate: Array) -> float:
    """How well changes of `position` follow the integral of `rate`, over the best of a few spans of rows."""
    known, moving = np.isfinite(position), np.isfinite(rate)
    if min(known.sum(), moving.sum()) < 10:
        return 0.0
    seen = np.unwrap(position[known]) if wraps(position) else position[known]
    travelled = np.interp(t[known], t[moving], cumulative_trapezoid(rate[moving], t[moving], initial=0))
    spans = [span for span in (1, 3, 10, 30, 100) if 8 * span < len(seen)]
    return max(_rank_correlation(seen[k:] - seen[:-k], travelled[k:] - travelled[:-k]) for k in spans)


def _rank_correlation(a: Array, b: Array) -> float:
    ranks = [np.searchsorted(np.sort(values), values) for values in (a, b)]
    return float(np.corrcoef(ranks)[0, 1]) if np.ptp(ranks, axis=1).all() else 0.0
