"""What a log shows of its plant's form: which states are velocities, and which are angles."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from rtmsphs._types import Array

from ._log import Log
from ._table.names import role, words
from ._table.units import DEGREES

LIKENESS = 0.95  # The rank correlation above which one column is taken for the rate of another.
_UNLIKE = 0.85  # The correlation under which it is not, whatever its name. A lag of half a radian leaves 0.88.
_FEWEST = 40  # Rows that can show that.
HEAD = 2000  # Rows that are looked at.
_TURNING = {"angle", "angular", "theta", "th", "phi", "alpha", "rad", "radian", "radians", "θ", "φ"}


def rates(log: Log) -> dict[int, int]:
    """The state that is the rate of each state that has one: by their names, unless their values refute that."""
    named, n = _named_rates(log), len(log.states)
    if named and not any(is_no_rate(log, *pair) for pair in named.items()):
        return named
    part, pairs = max(log.episodes(), key=len), dict[int, int]()
    likeness = {(i, j): _likeness(part.t, part.X[:, i], part.X[:, j]) for i, j in permutations(range(n), 2)}
    for i, j in sorted(likeness, key=lambda pair: -likeness[pair]):
        if likeness[i, j] > LIKENESS and not {i, j} & {*pairs, *pairs.values()}:
            pairs[i] = j
    return dict(sorted(pairs.items()))


def check_rates(log: Log) -> None:
    """Raise ValueError if a state that is named like a velocity is the rate of no position."""
    named = _named_rates(log)
    for position, rate in named.items():
        if all(is_no_rate(log, k, rate) for k in named):
            raise ValueError(
                f"{log.states[rate]!r} is named like a velocity, but it is not the rate of {log.states[position]!r}. "
                "Name the columns with --position or --state, and --input."
            )


def _named_rates(log: Log) -> dict[int, int]:
    kinds = [role(name) for name in log.states]
    positions, velocities = ([k for k, own in enumerate(kinds) if own == kind] for kind in ("position", "velocity"))
    return (
        dict(zip(positions, velocities, strict=True)) if 2 * len(positions) == 2 * len(velocities) == len(kinds) else {}
    )


def is_no_rate(log: Log, position: int, rate: int) -> bool:
    """Whether two states both move well beyond their noise, and the first still does not follow the second's integral.

    Another unit, the opposite sign or a sensor's filter do not count against a rate.
    """
    part = max(log.episodes(), key=len)
    q, v = part.X[:, position], part.X[:, rate]
    if min(np.isfinite(q).sum(), np.isfinite(v).sum()) < _FEWEST:
        return False
    changes = list(_changes(part.t, q, v))
    if not (changes[-1][0].std() > 10 * _noise(q) and np.nanstd(v) > 3 * _noise(v)):
        return False
    return all(max(abs(_correlation(a, b)), abs(_rank_correlation(a, b))) < _UNLIKE for a, b in changes)


def wraps(values: Array) -> bool:
    """Whether the values are an angle in radians that jumps from one end of its turn to the other."""
    seen = values[np.isfinite(values)]
    if len(seen) < 2 or np.ptp(seen) > 2.2 * np.pi:
        return False
    steps = np.abs(np.diff(seen))
    return bool(steps.max() > 1.7 * np.pi and np.quantile(steps, 0.75) < 1)


def is_revolute(name: str, unit: str) -> bool:
    """Whether a position's name or unit says that it is an angle."""
    return any(word in _TURNING or DEGREES.fullmatch(word) for word in [*words(name), unit.lower()])


def _likeness(t: Array, position: Array, rate: Array) -> float:
    """How well changes of `position` follow the integral of `rate`, over the best of a few spans of rows."""
    if min(np.isfinite(position).sum(), np.isfinite(rate).sum()) < 10:
        return 0.0
    return max(_rank_correlation(*pair) for pair in _changes(t, position, rate))


def _changes(t: Array, position: Array, rate: Array) -> Iterator[tuple[Array, Array]]:
    """The changes of `position` and of the integral of `rate`, over each of a few spans of rows."""
    known, moving = np.isfinite(position), np.isfinite(rate)
    seen = np.unwrap(position[known]) if wraps(position) else position[known]
    areas = (rate[moving][1:] + rate[moving][:-1]) / 2 * np.diff(t[moving])
    travelled = np.interp(t[known], t[moving], np.append(0.0, np.cumsum(areas)))
    for k in (span for span in (1, 3, 10, 30, 100) if 8 * span < len(seen)):
        yield seen[k:] - seen[:-k], travelled[k:] - travelled[:-k]


def _noise(values: Array) -> float:
    """The deviation of white noise with such third differences. That of an encoder at rest is a third of a count.

    Unlike a survey's `white_noise` it is a median, and takes the steps to be even.
    """
    sizes = np.abs(np.diff(values[np.isfinite(values)], 3))
    return float(np.median(sizes[sizes > 0]) / 3) if sizes.any() else 0.0


def _rank_correlation(a: Array, b: Array) -> float:
    return _correlation(*(np.searchsorted(np.sort(values), values) for values in (a, b)))


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if np.ptp(a) and np.ptp(b) else 0.0
