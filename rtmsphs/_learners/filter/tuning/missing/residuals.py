"""Whether what the model leaves over depends on the state or the input, and how far that puts its drift off.

With the model fixed, a filter's normalised innovations e are white if the structure is right. A further term r β in
dx/dt would add s β to them, where the signature s is r passed through the same filter, linearised. So e = S β + white
noise is a linear regression, with the model's own slopes among its columns since they could take up part of any force.
A suspected term is accepted by its Bayes factor there, which needs no new fit of the model.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.ndimage import uniform_filter1d

from rtmsphs._angles import wrap
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.layout import DETAIL, FLAGS, MEAN, MEASURED, OUTLIER, RESTARTED, TIME
from rtmsphs._kernels.measure import GATE
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.prior import Design, moments
from rtmsphs._plants.frozen.kernels import expand
from rtmsphs._types import Array

from ..policy import RESIDUAL, SCHEDULE, VALIDATION
from ..samples.thinning import fit_to_stride
from ..tuner import Steps, Tuner
from ..validation.prediction import Snapshot
from . import suspects
from .suspects import Points

_SIZES = np.geomspace(1e-5, 1.0, 16)  # The prior deviations tried for a suspect, as shares of the states' rates.
_SHOWN = 150  # States at which the drift's error is taken.


class _Pass(NamedTuple):
    """A linearised filter. Over step k an error m of the state becomes carry[k] m + push[k] · (the error of dx/dt),
    and shows as read[k] m in the normalised innovations."""

    scores: Array
    carry: Array
    push: Array
    read: Array

    def signatures(self, regressors: Array) -> Array:
        """What regressors (N, n, count) add to the innovations, as (N · n, count)."""
        errors = self.push @ regressors
        for carry, before, now in zip(self.carry[1:], errors, errors[1:], strict=False):
            now += carry.dot(before)
        return (self.read @ errors).reshape(-1, regressors.shape[2])


def examined(tuner: Tuner, model: Filter) -> Steps[Design]:
    """The design of a newly tuned filter, with the verdict on its structure."""
    old, count = tuner.live.design, model.count
    fresh = count - old.examined >= SCHEDULE.residual_growth * len(tuner.span.ordered)
    if tuner.span.usable >= VALIDATION.fewest and fresh and tuner.seen.moving and tuner.setup.tuning != "off":
        return replace(model.design, examined=count, **(yield from _examine(tuner, model)))
    kept = "missing", "unexplained", "lacks", "examined"
    return replace(model.design, **{name: getattr(old, name) for name in kept})


def _examine(tuner: Tuner, model: Filter) -> Steps[dict[str, Any]]:
    yield
    setup, seen, actuation = model.setup, tuner.seen, model.actuation
    rows, stride, _ = tuner.thinned(actuation)
    U = rows[:, MEASURED + setup.states : setup.planes] if stride > 1 else suspects.mean_inputs(setup, rows, actuation)
    walk, along, ports, slopes = _linearised(model, rows, stride, U)
    shown = np.linspace(0, len(rows) - 1, min(len(rows), _SHOWN)).astype(int)
    still, _, _, still_slopes = _expand(model, along.X[shown], 0 * U[shown], rows[shown, setup.planes :])

    yield
    # Each block of regressors is taken along the path, and then at some of its states with no input.
    centre, deviation = moments(setup, model.design)
    points = Points(*map(np.concatenate, zip(along, still, strict=True)))
    names, blocks = ["", ""], [np.concatenate([slopes, still_slopes]) * deviation, suspects.presumed(model, points)]
    found = list(suspects.of_state(model, points))
    found += [
        (name, np.pad(block, [(0, len(shown)), (0, 0), (0, 0)]))
        for name, block in suspects.of_timing(model, rows, U, ports)
    ]
    for name, block in found:
        sizes = np.max(_rms(block[: len(rows)]) / seen.rate[:, None], axis=0)
        names.append(name)
        blocks.append(block / np.where(sizes > 0, sizes, np.inf))
    regressors = np.concatenate(blocks, axis=2)
    columns = np.split(np.arange(regressors.shape[2]), np.cumsum([block.shape[2] for block in blocks])[:-1])

    scored = walk.read.any(axis=2).ravel()
    table, scores = walk.signatures(regressors[: len(rows)])[scored], walk.scores.ravel()[scored]
    if len(scores) < VALIDATION.fewest / 2 or not np.isfinite(table).all() or not scores.any():
        return _NOTHING
    shift = (model.arrays.vectors[MEAN, : model.head] - centre) / deviation
    table = np.column_stack([table, scores + table[:, columns[0]] @ shift]) / _rms(scores)
    lacks, fits = _select(_triangle(table), names, columns)

    def since(first: int) -> Array:
        """The change of dx/dt from that fit to the last: its mean, then a root of its covariance."""
        held = fits[first].shape[1]
        return regressors @ np.column_stack([fits[-1][:, 0] - fits[first][:, 0], fits[-1][:, held:]])

    missing = np.sum(since(0)[len(rows) :] ** 2, axis=2).mean(axis=0)
    if not lacks:
        return _NOTHING | {"missing": missing if missing.any() else None}
    # A force that flickers, as a noisy input does when it is a sample late, hardly moves the plant.
    window = max(1, round(RESIDUAL.averaged / (seen.frequency * seen.step * max(stride / 2, 1))))
    forced, free = np.split(since(1), [len(rows)])
    felt = uniform_filter1d(forced, min(window, len(rows)), axis=0)
    felt, forced, free = (np.sqrt(np.sum(part**2, axis=2).mean(axis=0)) for part in (felt, forced, free))
    # Under feedback, an error of the drift that an error of the gain cancels is no part of the motion.
    lacking = np.maximum(felt, np.minimum(forced, free))
    share = lacking / (np.hypot(lacking, _rms(along.rate)) + 1e-300)
    return {"missing": missing, "unexplained": float(share.max()), "lacks": lacks}


_NOTHING: dict[str, Any] = {"missing": None, "unexplained": 0.0, "lacks": []}


def _select(table: Array, names: list[str], columns: list[np.ndarray]) -> tuple[list[str], list[Array]]:
    """Forward selection of suspects in the regression `table`, whose last column is its target.

    Return the names of the chief ones, and the fits: of the model alone, with what is presumed, and with each selected.
    A fit holds every coefficient's mean, then a root of its covariance in which each later block has the last columns.
    """
    size = table.shape[1] - 1
    free, deviations, weights, fits = np.zeros(0, dtype=int), np.zeros(size), dict[str, float](), []

    def admit(block: np.ndarray, deviation: float) -> Array:
        """Fit with these columns too, and return what is left of the table."""
        nonlocal free
        free, deviations[block] = np.append(free, block), deviation
        count = len(free)
        joined = _triangle(np.block([[table[:, free] * deviations[free], table], [np.eye(count, count + size + 1)]]))
        fit = np.zeros((size, 1 + count))
        fit[free] = solve_triangular(joined[:count, :count], np.column_stack([joined[:count, -1], np.eye(count)]))
        fits.append(fit * deviations[:, None])
        return joined[count:, count:]

    rest = admit(columns[0], 1.0)
    if len(columns[1]):
        rest = admit(columns[1], 1.0)
    else:
        fits.append(fits[0])
    while True:
        odds = {
            k: _evidence(rest[:, columns[k]], rest[:, -1]) for k, name in enumerate(names) if name not in ["", *weights]
        }
        if not odds or (most := max(odds.values())[0]) < RESIDUAL.significant:
            break
        options = {k: v for k, v in odds.items() if names[k] not in suspects.VAGUE}
        options = {k: v for k, v in options.items() if v[0] >= max(RESIDUAL.rival * most, RESIDUAL.significant)} or odds
        best = max(options, key=options.__getitem__)
        weights[names[best]], rest = odds[best][0], admit(columns[best], odds[best][1])
    # A later suspect with far less evidence is mostly what the first leaves of its force, being linearised.
    chief = [name for name, weight in weights.items() if weight >= RESIDUAL.chief * next(iter(weights.values()))]
    return chief, fits


def _evidence(regressors: Array, target: Array) -> tuple[float, float]:
    """The log Bayes factor for coefficients of the likeliest prior deviation, and that deviation."""
    axes, singular, _ = np.linalg.svd(regressors, full_matrices=False)
    power = np.outer(_SIZES, singular) ** 2
    odds = 0.5 * np.sum(power / (1 + power) * (target @ axes) ** 2 - np.log1p(power), axis=1)
    return float(odds.max()), float(_SIZES[odds.argmax()])


def _linearised(model: Filter, rows: Array, stride: int, U: Array) -> tuple[_Pass, Points, Array, Array]:
    """Filter the rows with the model fixed. Also return each step's middle, and dx/dt's slopes to u and z there."""
    setup, n, count = model.setup, model.setup.states, len(rows)
    probe, records = Snapshot.of(model).observer(setup), np.empty((count, model.record.shape[1]))
    fit_to_stride(probe, stride)
    noise = probe.arrays.sensors["noise"]
    probe.resume(rows, count, records)
    scores, spreads, after, cov = np.split(records[:, DETAIL:], [n, 2 * n, 3 * n], axis=1)
    flags = records[:, FLAGS, None].astype(int)
    used = np.isfinite(scores) & ~((flags & OUTLIER != 0) & (np.abs(scores) > GATE))
    scores, spreads = np.where(used, scores, 0.0), np.where(used, spreads, 1.0)

    # Undo each sensor's update, last first, to find its gain and the state that was predicted.
    cov, before, gains = cov.reshape(count, n, n).copy(), after.copy(), np.zeros((n, count, n))
    for i in reversed(range(n)):
        gains[i] = gain = cov[:, i] / noise[i] * used[:, i, None]
        cov += gain[:, :, None] * gain[:, None] * spreads[:, i, None, None]
        before -= gain * (scores[:, i] * np.sqrt(spreads[:, i]))[:, None]
    kept, read = np.tile(np.eye(n), (count, 1, 1)), np.zeros((count, n, n))
    for i, gain in enumerate(gains):
        read[:, i] = kept[:, i] * (used[:, i] / np.sqrt(spreads[:, i]))[:, None]
        kept = kept - gain[:, :, None] * kept[:, None, i]

    goes_on = flags & RESTARTED == 0
    moves = (before - np.roll(after, 1, axis=0)) * goes_on
    middles = before - np.where(setup.angles, wrap(moves), moves) / 2
    along, A, ports, slopes = _expand(model, middles, U, rows[:, setup.planes :])
    # This Padé form of the exponential stays stable where dry friction is stiff.
    steps = (np.diff(rows[:, TIME], prepend=0.0)[:, None] * goes_on)[..., None]
    A *= steps
    flow = np.linalg.inv(np.eye(n) - A + A @ A / 2) * goes_on[..., None]
    walk = _Pass(scores, flow @ np.roll(kept, 1, axis=0), flow @ (np.eye(n) - A / 2) * steps, read)
    return walk, along, ports, slopes


def _expand(model: Filter, X: Array, U: Array, planes: Array) -> tuple[Points, Array, Array, Array]:
    """dx/dt at each state and input, and its slopes to x, u and z's head."""
    (count, n), field, z = X.shape, model.arrays.field, model.arrays.vectors[MEAN]
    given = map(np.ascontiguousarray, (X, U, planes))
    rate, A, B, slopes = (np.empty((count, n, *more)) for more in ((), (n,), (U.shape[1],), (model.head,)))
    for arguments in zip(*given, rate, A, B, slopes, strict=True):
        direct(expand)(field, z, *arguments)
    return Points(X, U, rate), A, B, slopes


def _triangle(matrix: Array) -> Array:
    return qr(matrix, mode="r", check_finite=False)[0][: matrix.shape[1]]


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))
