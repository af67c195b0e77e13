"""Which structure a log calls for, when the user has described none."""

from collections.abc import Mapping, Sequence
from itertools import combinations, permutations
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from rtmsphs import Parameter, Structure
from rtmsphs._types import Array

from .._logs import Log, role

LIKENESS = 0.9  # The rank correlation above which one column is taken for the rate of another.


def general(states: int, inputs: int, angles: Sequence[int]) -> Structure:
    """Constant J, diagonal R and constant G, all unknown but for one entry that sets the scale of H."""
    n = range(states)
    pairs = list(combinations(n, 2))
    # At a guess of zero the data could not tell a parameter from the part of H that it multiplies.
    params = {f"J_{i}_{j}": Parameter(float(j == i + 1)) for i, j in pairs[1:]}
    params |= {f"R_{i}": Parameter(0.0) for i in n if states > 1}
    params |= {f"G_{i}_{k}": Parameter(0.0) for i in n for k in range(inputs)}

    def J(x: Any, p: Mapping[str, Any]) -> Any:
        upper = {(i, j): p[f"J_{i}_{j}"] if j > 1 else 1.0 for i, j in pairs}
        return [[upper[i, j] if i < j else -upper[j, i] if i > j else 0.0 for j in n] for i in n]

    def R(x: Any, p: Mapping[str, Any]) -> Any:
        return [[p[f"R_{i}"] if i == j else 0.0 for j in n] for i in n] if states > 1 else [[1.0]]

    def G(x: Any, p: Mapping[str, Any]) -> Any:
        return [[p[f"G_{i}_{k}"] for k in range(inputs)] for i in n]

    return Structure(J, R, G if inputs else None, params, angles)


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
