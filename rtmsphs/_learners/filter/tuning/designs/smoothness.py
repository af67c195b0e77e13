"""Choosing the widths and length-scales of H's prior by marginal likelihood, from evidence alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtmsphs._kernels.basis import POWERS, Basis
from rtmsphs._learners.filter import prior
from rtmsphs._learners.filter.evidence import Evidence, Portable, Posterior, posterior
from rtmsphs._learners.filter.prior import Design
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._learners.variances import Hyperprior, mackay
from rtmsphs._plants.kinds.features import Features
from rtmsphs._types import Array, Indices

from ..policy import PRIOR

_NUDGE = 1e-4  # Of a log length-scale, for a difference quotient.
_ROUNDS, _STEPS = 3, 20  # The most steps of the length-scales, and of the widths after each.
_SETTLED = 0.02  # The step of a logarithm that ends a search.
_TRUST = 0.5  # The longest step of a log length-scale.


def fit_prior(setup: Setup, design: Design, evidence: Portable) -> Design:
    """The design with the offsets of highest posterior density, from its own.

    The features that it keeps, and its `unresolved`, are chosen to match.
    """
    design = _keeping(setup, design, prior.first_design(setup, design.scales).kept)
    lower, upper = _bounds(setup, len(design.offsets))
    fit = _fit_widths(setup, replace(design, offsets=design.offsets.clip(lower, upper)), evidence)
    for _ in range(_ROUNDS):
        offsets = (fit.offsets + _lengthscale_step(setup, evidence, fit)).clip(lower, upper)
        if not np.abs(offsets - fit.offsets)[setup.weights :].max() > _SETTLED:
            break
        trial = _fit_widths(setup, replace(design, offsets=offsets), evidence)
        if not trial.density > fit.density:
            break
        fit = trial
    return _pruned(setup, replace(design, offsets=fit.offsets), fit.gain.diagonal())


class _Fit(NamedTuple):
    """The evidence `found` in the `basis` of the design at the `start`, and z's head under the better `offsets`."""

    start: Design
    basis: Basis
    found: Evidence
    offsets: Array
    density: float  # The offsets' log-posterior.
    posterior: Posterior
    shift: Array  # The posterior's mean less the prior's, in the prior's deviations.
    gain: Array  # I less its covariance, in the same units.


def _fit_widths(setup: Setup, design: Design, evidence: Portable) -> _Fit:
    """MacKay's rule for the widths, at the design's length-scales. A width only scales the prior of its entries."""
    parts, group = setup.weights, setup.weight[setup.entries(design.kept)]
    (centre, deviation), (lower, upper) = prior.moments(setup, design), _bounds(setup, len(design.offsets))
    basis, offsets, tuned = prior.basis(setup, design), design.offsets, group < parts
    found = evidence.into(basis)
    for left in range(_STEPS, -1, -1):
        widths = deviation * np.exp(np.append((offsets - design.offsets)[:parts], 0.0)[group])
        result, (penalty, precision) = posterior(centre, widths, found), _hyperprior(offsets, parts)
        shift, root = (result.mean - centre) / widths, result.factor / widths
        determined = 1.0 - np.sum(root**2, axis=0)
        # The observations that have the hyperprior's slope and precision at these offsets.
        above, below = offsets[:parts].clip(min=0), -offsets[:parts].clip(max=0)
        seen = Hyperprior(precision[:parts] * (0.5 + above), precision[:parts] * (0.5 + below))
        better = offsets.copy()
        better[:parts] += 0.5 * np.log(mackay(group[tuned], shift[tuned], determined[tuned], seen))
        better = better.clip(lower, upper)
        if not (left and np.abs(better - offsets).max() > _SETTLED):
            break
        offsets = better
    gain = np.eye(len(root)) - root.T @ root
    return _Fit(design, basis, found, offsets, result.log_marginal - penalty, result, shift, gain)


def _lengthscale_step(setup: Setup, evidence: Portable, fit: _Fit) -> Array:
    """A step of Fisher scoring for the length-scales, with the change of the widths that keeps those at their best.

    A length-scale changes the features' sizes, and their shapes. Both slopes come from difference quotients.
    """
    design, (mean, factor, _), rows = fit.start, fit.posterior, fit.found.rows
    parts, count, group = setup.weights, len(design.offsets), setup.weight[setup.entries(design.kept)]
    shaped = np.flatnonzero(setup.features.in_kernel[design.kept])
    if not len(shaped):
        return np.zeros(count)
    kernels, precision = _keeping(setup, design, design.kept[shaped]), _hyperprior(fit.offsets, parts)[1]
    by_rows = np.outer(fit.found.targets - rows @ mean, mean[shaped]) - rows @ (factor.T @ factor[:, shaped])
    # How each offset changes the logarithm of each entry's prior deviation.
    sizes, slopes = np.zeros((count, len(group))), np.zeros(count)
    sizes[:parts] = group == np.arange(parts)[:, None]
    for k in range(parts, count):
        nudged = prior.basis(setup, replace(kernels, offsets=design.offsets + _NUDGE * np.eye(count)[k]))
        ratio = (nudged.scale[0] + 1e-300) / (fit.basis.scale[0, shaped] + 1e-300)
        reshaped = evidence.into(nudged).rows[:, : len(shaped)] / ratio - rows[:, shaped]
        sizes[k, shaped] = np.log(ratio) / _NUDGE
        slopes[k] = sizes[k] @ (fit.shift**2 - fit.gain.diagonal()) + np.sum(reshaped * by_rows) / _NUDGE
        slopes[k] -= precision[k] * fit.offsets[k]
    step = np.linalg.solve(2 * sizes @ fit.gain**2 @ sizes.T + np.diag(precision), slopes)
    return step / max(np.abs(step[parts:]).max() / _TRUST, 1.0)


def _hyperprior(offsets: Array, parts: int) -> tuple[float, Array]:
    """The offsets' negative log-prior, and for each its slope over that offset. The priors are log-normal.

    A width's lower tail is Cauchy's: a part that the data show to be far smaller than expected is probably absent.
    """
    std = np.where(np.arange(len(offsets)) < parts, PRIOR.width_std, PRIOR.lengthscale_std)
    std[0] = PRIOR.trend_std
    tail = np.where(np.arange(len(offsets)) < parts, offsets.clip(max=0) ** 2, 0.0)
    penalty = np.where(tail > 0, np.log1p(tail), offsets**2) / (2 * std**2)
    return float(penalty.sum()), 1.0 / (std**2 * (1.0 + tail))


def _bounds(setup: Setup, count: int) -> tuple[Array, Array]:
    """The least and the greatest offsets. The trend, and a parameter with no first guess, may only widen."""
    features, parts = setup.features, setup.weights
    lower, upper = np.full(count, -PRIOR.reach), np.full(count, PRIOR.reach)
    lower[0] = lower[parts - len(setup.kind.unsized) : parts] = 0.0
    lower[parts:], upper[parts:] = np.log(features.shortest), np.log(PRIOR.longest)
    upper[: len(features.ceiling)] = features.ceiling.clip(max=PRIOR.reach)
    return lower, upper


def _pruned(setup: Setup, design: Design, determined: Array) -> Design:
    """The design without the fine features of kernels that the data cannot tell from nothing."""
    features = setup.features
    left, sizes = np.ones(features.count), np.zeros(features.count)
    left[design.kept] -= determined[: len(design.kept)]
    sizes[design.kept] = prior.basis(setup, design).scale[0]
    # The features beyond the finest are taken to keep as large a share of their prior variance as the finest do.
    unresolved = np.average(left[features.finest], weights=sizes[features.finest] ** 2 + 1e-300)
    fixed = np.bincount(features.part, 1.0 - left)
    dormant = (fixed < PRIOR.dormant_count) & (design.offsets[: len(fixed)] < PRIOR.dormant_width)
    shed = dormant[features.part] & _fine(features)
    return _keeping(setup, replace(design, unresolved=float(unresolved)), design.kept[~shed[design.kept]])


def _keeping(setup: Setup, design: Design, kept: Indices) -> Design:
    return replace(design, kept=kept, weights=setup.features.mean[kept])


def _fine(features: Features) -> np.ndarray:
    """The features that a dormant kernel does without. Their variance is then counted with what the basis misses.

    A kernel's reactivation rests on its features in proportion to their variance, which falls about fivefold with
    each order. So it needs only the first even and odd orders beyond the trend's: a quartic in one coordinate, and a
    quadratic in several. An angle's harmonics say nothing of one another, and all stay.
    """
    order = (features.terms[:, 2::2] - POWERS).clip(0).sum(axis=1)
    beyond = order > np.where(features.terms[:, 0] == 1, 6, 4)
    return beyond & features.in_kernel & (features.members @ features.angular == 0)
