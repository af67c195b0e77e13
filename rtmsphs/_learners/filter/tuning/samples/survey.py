"""Finding the data's own scales, without a model."""

from itertools import permutations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtmsphs._kernels.layout import FRESH, MEASURED, TIME
from rtmsphs._kernels.measure import ABSURD, LONGEST_FAULT, SETTLED
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._types import Array

from ..policy import SCHEDULE, SURVEY
from .median import running_median
from .selection import farthest_points


def survey(setup: Setup, rows: Array, earlier: Survey | None = None) -> Survey:
    """Survey the rows. `earlier` stands for samples that have left the memory."""
    n, d, dof, earlier = setup.states, setup.learned, setup.kind.dof, earlier or setup.kind.seen
    steps = np.diff(rows[:, TIME], prepend=rows[:1, TIME])
    regular = steps[(steps > 0) & (rows[:, FRESH] == 0)]
    step = float(np.median(regular)) if len(regular) else earlier.step if earlier else 1.0
    clock, episode = one_clock(rows, step)
    duration = max(float(np.ptp(clock)) if len(rows) else 0.0, step)

    X = np.zeros((max(len(rows), 1), n))
    spread, noise, rate, measured = np.zeros((4, n))
    for i in range(n):
        seen, x = cleaned(setup, rows, i, earlier.spread[i] if earlier else 0.0)
        if len(seen):
            X[:, i] = np.interp(np.arange(len(rows)), seen, x)
            measured[i], spread[i] = 1.0, np.ptp(x) / 2
            noise[i] = white_noise(x, clock[seen], episode[seen]) or 0.1 * spread[i] * (len(seen) < SCHEDULE.first)
            rate[i] = _rate(x, clock[seen], episode[seen], noise[i])
    centre = (X.max(axis=0) + X.min(axis=0)) / 2
    spread[setup.angles] = np.minimum(spread[setup.angles], np.pi)
    # The rows since a change of the plant may be too few to show a swing, and the earlier survey then sets the scale.
    reach, slowest = (np.maximum(spread, earlier.spread), 0.0) if earlier else (spread, 2.0 / duration)
    frequency = max(float(np.max(rate / np.where(reach > 0, reach, np.inf))), slowest)
    calibration = np.tile([[1.0], [0.0]], dof)
    for i in np.flatnonzero(measured[:dof] * measured[dof : 2 * dof]):
        calibration[:, i] = _calibration(X[:, i], X[:, d + i], clock, episode)

    known, moving = [setup.anchor_states] if len(setup.anchor_states) > 1 else [], True
    if earlier:
        moving = bool(np.any(spread > SURVEY.moving * earlier.spread))
        known += [(earlier.centre + sign * earlier.spread)[None] for sign in (-1, 1)]
        rate, frequency = np.maximum(rate, earlier.rate), max(frequency, earlier.frequency)
        noise = np.where(measured > 0, noise, earlier.noise)
        calibration = np.where(moving & (calibration != [[1.0], [0.0]]), calibration, earlier.calibration)
    if known:
        low = np.min([np.where(measured > 0, centre - spread, np.inf), *np.concatenate(known)], axis=0)
        high = np.max([np.where(measured > 0, centre + spread, -np.inf), *np.concatenate(known)], axis=0)
        centre, spread = (high + low) / 2, np.minimum((high - low) / 2, np.where(setup.angles, np.pi, np.inf))
    spread = _fill_spread(
        setup, np.where(spread > 1e-13 * np.abs(centre), spread, 0.0), measured, rate, frequency, calibration[0]
    )
    # Between coarse samples, a smooth input is only known to the error of a cubic.
    coarse = min(SURVEY.coarse[0] * (frequency * step) ** 4, SURVEY.coarse[1])
    finest = max(SURVEY.finest_noise, coarse if setup.inputs and not setup.held else 0.0) * spread
    noise = np.maximum(noise, finest)

    count = 96 if d <= 2 else 64 * min(d, 6)
    places = np.linspace(0, len(X) - 1, int(np.clip(len(X), count, 8 * count)))
    path = np.column_stack([np.interp(places, np.arange(len(X)), x) for x in X.T])
    # A state that is never measured may be anywhere in its range.
    anywhere = np.sin(np.outer(np.arange(len(path)), np.sqrt(2.0 + np.arange(n))))
    path = np.where(measured > 0, path, centre + spread * anywhere)
    pool = np.concatenate([path, earlier.support]) if earlier else path
    support = pool[farthest_points((pool / spread)[:, : setup.features.reach], count)]

    U = rows[:, MEASURED + n : setup.planes] if len(rows) else np.ones((1, setup.inputs))
    middle, swing = np.abs(U.mean(axis=0)), np.ptp(U, axis=0) / 2
    swing = np.where(swing > 1e-13 * middle, swing, middle)
    if earlier:
        swing, measured = np.maximum(swing, earlier.input_spread), np.maximum(measured, earlier.measured)
    swing = np.where(swing > 0, swing, 1.0)
    offset = max(float(np.max(middle / swing, initial=0.0)), earlier.input_offset if earlier else 0.0)
    rate = np.maximum(rate, 0.5 * frequency * spread * np.where(rate > 0, SURVEY.slowest, 1.0))
    return Survey(
        centre, spread, rate, noise, finest, measured, support, swing, offset, frequency, step, calibration, moving
    )


def one_clock(rows: Array, step: float) -> tuple[Array, np.ndarray]:
    """One clock through all episodes, and their numbers. It skips long gaps, which say nothing of the plant's pace."""
    steps = np.diff(rows[:, TIME], prepend=rows[:1, TIME])
    breaks = (rows[:, FRESH] != 0) | (steps > SURVEY.long_gap * step)
    return np.cumsum(np.where(breaks, step, steps)), np.cumsum(breaks)


def cleaned(setup: Setup, rows: Array, state: int, least_spread: float) -> tuple[np.ndarray, Array]:
    """The rows that hold a sound reading of a state, and those readings, unwrapped and without spikes."""
    seen = np.flatnonzero(~np.isnan(rows[:, MEASURED + state]))
    seen = seen[~_faults(rows[seen, MEASURED + state], least_spread)]
    return seen, _despiked(rows[seen, MEASURED + state], bool(setup.angles[state]))


def stuck(x: Array) -> np.ndarray:
    """Which readings equal the three before them. An encoder at rest says nothing of its noise."""
    same = np.zeros(x.shape, dtype=bool)
    same[3:] = (x[3:] == x[2:-1]) & (x[3:] == x[1:-2]) & (x[3:] == x[:-3])
    return same


def _faults(x: Array, least_spread: float) -> np.ndarray:
    """Which readings are a sensor's faults: a few short runs, absurdly far beyond all the others."""
    distance = np.abs(x - np.median(x)) if len(x) > SETTLED else np.zeros(len(x))
    ordered = np.maximum(np.sort(distance)[len(x) // 2 :], least_spread)
    for k in np.flatnonzero((ordered[1:] > ABSURD * ordered[:-1]) & (ordered[:-1] > 0)):
        far = distance > ordered[k]
        if np.diff(np.flatnonzero(np.concatenate([[True], ~far, [True]]))).max() <= LONGEST_FAULT + 1:
            return far
    return np.zeros(len(x), dtype=bool)


def _despiked(x: Array, angle: bool) -> Array:
    """The signal, unwrapped, with isolated spikes replaced by the median of their neighbours."""
    x = np.unwrap(x) if angle else x
    if len(x) < 5:
        return x
    median = running_median(x, 5, "reflect")
    gap, result = np.abs(x - median), x.copy()
    far = np.flatnonzero(gap > SURVEY.spike * np.quantile(gap, 0.85))
    # Where most samples are at rest, any turn of the motion is far out. A spike also dwarfs the steps on both sides.
    steps = sliding_window_view(np.pad(np.abs(np.diff(x)), 5, mode="reflect"), 5)
    sides = np.sort([steps[far], steps[far + 5]])[..., 1]
    spikes = far[gap[far] > SURVEY.spike_step * sides.max(axis=0)]
    result[spikes] = median[spikes]
    return result


def white_noise(x: Array, clock: Array, episode: np.ndarray) -> float:
    """The deviation of the third divided differences, each scaled so that white noise keeps its size."""
    distinct = np.diff(clock, prepend=-np.inf) > 0
    x, clock, episode = x[distinct], clock[distinct], episode[distinct]
    index = np.flatnonzero((episode[3:] == episode[:-3]) & ~stuck(x)[3:])[:, None] + np.arange(4)
    if not len(index):
        return 0.0
    times = (clock[index] - clock[index[:, :1]]) / (clock[index[:, 3:]] - clock[index[:, :1]])
    weights = np.ones(times.shape)
    for i, j in permutations(range(4), 2):
        weights[:, i] *= np.abs(times[:, i] - times[:, j])
    weights = 1.0 / np.maximum(weights, 1e-60)
    weights *= [1, -1, 1, -1]
    squares = np.sort(((x[index] - x[index[:, :1]]) * weights).sum(axis=1) ** 2 / (weights**2).sum(axis=1))
    # The lowest nine tenths of a Gaussian's squares have 0.62 of its variance.
    return float(np.sqrt(squares[: int(np.ceil(0.9 * len(squares)))].mean() / 0.62))


def _rate(x: Array, clock: Array, episode: np.ndarray, noise: float) -> float:
    """The typical |dx/dt| while the state moves, or 0 if no motion stands out from the noise."""
    best, lag = 0.0, 1
    while lag < len(x):
        span = clock[lag:] - clock[:-lag]
        usable = (episode[lag:] == episode[:-lag]) & (span > 0)
        squares = (x[lag:] - x[:-lag])[usable] ** 2
        if squares.any():
            # Weighting each change by its own square makes rests drop out. Noise alone gives 6 noise².
            typical = np.average(squares, weights=squares / squares.max())
            if typical > SURVEY.visible * noise**2:
                best = max(best, float(np.sqrt(typical - 6 * noise**2) / span[usable].mean()))
        lag *= 2
    return best


def _calibration(q: Array, v: Array, clock: Array, episode: np.ndarray) -> tuple[float, float]:
    """The unit and zero in dq/dt = unit · (v - zero) if they are plainly not 1 and 0, as in degrees and rad/s."""
    travel = np.concatenate([[0.0], np.cumsum(((v[1:] + v[:-1]) / 2 - v.mean()) * np.diff(clock))])
    lag = 1
    while max(16, 8 * lag) <= len(q):
        span = clock[lag:] - clock[:-lag]
        usable = (episode[lag:] == episode[:-lag]) & (span > 0)
        moved, expected = ((path[lag:] - path[:-lag])[usable] / span[usable] for path in (q, travel))
        cov = np.cov(moved, expected) if len(moved) >= 12 else np.eye(2)
        if cov[0, 1] ** 2 > SURVEY.correlation**2 * cov[0, 0] * cov[1, 1]:
            unit = float(cov[0, 1] / cov[1, 1])
            unit = 1.0 if SURVEY.unit[0] < unit < SURVEY.unit[1] else unit
            zero = float(v.mean() + expected.mean() - moved.mean() / unit)
            return unit, zero if abs(zero) > SURVEY.zero * np.ptp(v) else 0.0
        lag *= 2
    return -1.0 if _is_reversed(q, travel + v.mean() * clock, episode) else 1.0, 0.0


def _is_reversed(q: Array, travel: Array, episode: np.ndarray) -> bool:
    """Whether a position runs against the integral of its velocity. A loop must know that long before the unit.

    Over long stretches the integral drifts and over short ones noise hides the motion, so several lengths are tried.
    """
    length = len(q)
    while length >= SURVEY.sign_samples:
        piece = np.unique(episode * len(q) + np.arange(len(q)) // length, return_inverse=True)[1]
        sizes = np.bincount(piece)
        along, against = (np.sum((x - (np.bincount(piece, x) / sizes)[piece]) ** 2) for x in (q - travel, q + travel))
        if along > SURVEY.sign_ratio * against and len(q) - len(sizes) >= SURVEY.sign_samples - 1:
            return True
        length //= 4
    return False


def _fill_spread(setup: Setup, spread: Array, measured: Array, rate: Array, frequency: float, unit: Array) -> Array:
    """Give a width to each state that has not moved or is not measured."""
    d, unit = setup.kind.dof, np.abs(unit)
    q, v = spread[:d], spread[d : 2 * d]
    q = np.where(q > 0, q, v * unit / frequency)
    implied = 1.3 * np.where(rate[:d] > 0, rate[:d], q * frequency) / unit
    v = np.where((v > 0) & (measured[d : 2 * d] > 0), v, np.maximum(v, implied))
    spread = np.concatenate([q, v, spread[2 * d :]])
    return np.where(spread > 0, spread, spread.max() or 1.0).clip(1e-60)
