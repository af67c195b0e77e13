"""Choosing the weights and length-scales of H's prior by marginal likelihood, from evidence alone."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, minimize

from rtmsphs._kernels.basis import POWERS
from rtmsphs._learners.filter import prior
from rtmsphs._learners.filter.evidence import Evidence, Portable, posterior
from rtmsphs._learners.filter.prior import Design
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._plants.kinds.features import Features
from rtmsphs._types import Array, Indices

from ..policy import PRIOR

_TAIL = 1.0  # The fall in log-weight from which the prior stops resisting.
_NUDGE = 1e-4  # Of a log length-scale, for a difference quotient.
_NEAR = 0.15  # The change of a log length-scale over which features are linear in it, to about 1%.
_MOST_TRIALS = 30  # The next round or retune goes on from where this search stops.
_SLOPELESS = 1e-3  # Directions of a dormant part that the data fix, under which it sits the search out.
_SETTLED = 0.05  # The slope of the log-density at which the search ends: a factor of e then gains next to nothing.


def fit_prior(setup: Setup, design: Design, evidence: Portable) -> Design:
    """The design with the offsets of highest posterior density, by L-BFGS from its own.

    The features that it keeps, and its `unresolved`, are chosen to match.
    """
    features, parts = setup.features, setup.weights
    design = _keeping(setup, design, prior.first_design(setup, design.scales).kept)
    std = np.where(np.arange(len(design.offsets)) < parts, PRIOR.width_std, PRIOR.lengthscale_std)
    std[0] = PRIOR.trend_std
    lower, upper = np.full(len(std), -PRIOR.reach), np.full(len(std), PRIOR.reach)
    lower[0], lower[parts:], upper[parts:] = 0.0, np.log(features.shortest), np.log(PRIOR.longest)
    lower[parts - len(setup.kind.unsized) : parts] = 0.0
    upper[: len(features.ceiling)] = features.ceiling.clip(max=PRIOR.reach)
    start, active = _reactivated(setup, design, evidence)
    start = start.clip(lower, upper)
    pruned = np.flatnonzero(~active[:parts])
    lower[pruned] = upper[pruned] = start[pruned]

    felt = active[features.part[design.kept]]
    likelihood = _Likelihood(setup, _keeping(setup, design, design.kept[felt]), evidence)
    variances = {}

    def cost(offsets: Array) -> tuple[float, Array]:
        value, slopes, variances[offsets.tobytes()] = likelihood(offsets)
        penalty, gradient = _penalty(offsets, std, parts)
        return penalty - value, gradient - slopes

    trials = int(_MOST_TRIALS / max(setup.economy / 4, 1.0) ** 0.5)  # Those of a large model are dear.
    options = {"maxfun": trials, "gtol": _SETTLED, "ftol": 0.0, "maxls": 6}
    offsets = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=Bounds(lower, upper), options=options).x
    if offsets.tobytes() not in variances:
        cost(offsets)
    # The features beyond the finest are taken to keep as large a share of their prior variance as the finest do.
    design, left, sizes = replace(design, offsets=offsets), np.ones(features.count), np.zeros(features.count)
    left[design.kept[felt]] = variances[offsets.tobytes()][: felt.sum()]
    sizes[design.kept] = prior.basis(setup, design).scale[0]
    unresolved = np.average(left[features.finest], weights=sizes[features.finest] ** 2 + 1e-300)
    fixed = np.bincount(features.part, 1.0 - left)
    dormant = (fixed < PRIOR.dormant_count) & (offsets[: len(fixed)] < PRIOR.dormant_width)
    inactive = dormant[features.part] & _fine(features)
    return _keeping(setup, replace(design, unresolved=float(unresolved)), design.kept[~inactive[design.kept]])


def _keeping(setup: Setup, design: Design, kept: Indices) -> Design:
    return replace(design, kept=kept, weights=setup.features.mean[kept])


def _fine(features: Features) -> np.ndarray:
    """The features that an inactive kernel does without. Their variance is then counted with what the basis misses.

    A kernel's reactivation rests on its features in proportion to their variance, which falls about fivefold with
    each order. So it needs only the first even and odd orders beyond the trend's: a quartic in one coordinate, and a
    quadratic in several. An angle's harmonics say nothing of one another, and all stay.
    """
    order = (features.terms[:, 2::2] - POWERS).clip(0).sum(axis=1)
    beyond = order > np.where(features.terms[:, 0] == 1, 6, 4)
    return beyond & features.in_kernel & (features.members @ features.angular == 0)


class _Likelihood:
    """The log marginal likelihood as a function of the offsets.

    A weight only scales columns of the evidence. A length-scale also changes the features' shapes, which is costly, so
    the rows are taken as linear in it until it has moved by _NEAR.
    """

    def __init__(self, setup: Setup, design: Design, evidence: Portable) -> None:
        self._setup, self._design, self._portable = setup, design, evidence
        self._weight = setup.weight[setup.entries(design.kept)]
        kernels = np.flatnonzero(setup.features.in_kernel[design.kept])  # They follow one another.
        self._shaped = slice(kernels[0], kernels[-1] + 1) if len(kernels) else slice(0, 0)
        self._about = np.full(len(design.offsets), np.inf)

    def __call__(self, offsets: Array) -> tuple[float, Array, Array]:
        """Its value, its slopes, and the share of its prior variance that each entry of z keeps."""
        parts = self._setup.weights
        if np.abs(offsets - self._about)[parts:].max() > _NEAR:
            self._expand(offsets)
        change = offsets - self._about
        growth = np.exp(np.append(change[:parts], 0.0)[self._weight] + change[parts:] @ self._by_size)
        rows, shaped = self._evidence.rows.copy(), self._shaped
        rows[:, shaped] += np.tensordot(change[parts:], self._by_shape, 1)
        targets, deviation = self._evidence.targets, self._deviation * growth
        best, factor, value = posterior(self._mean, deviation, Evidence(rows, targets, self._evidence.constant))
        # With w ~ N(0, σ²) a priori, the slope to log σ is E[w²] / σ² - 1.
        left = np.einsum("ij,ij->j", factor, factor) / deviation**2
        by_size = ((best - self._mean) / deviation) ** 2 + left - 1.0
        end = shaped.stop  # The factor is triangular.
        by_rows = np.outer(targets - rows @ best, best[shaped]) - rows @ (factor[:end].T @ factor[:end, shaped])
        by_lengthscale = self._by_size @ by_size + np.tensordot(self._by_shape, by_rows, 2)
        return value, np.append(np.bincount(self._weight, by_size, parts + 1)[:parts], by_lengthscale), left

    def _expand(self, offsets: Array) -> None:
        setup, design = self._setup, replace(self._design, offsets=offsets.copy())
        basis, self._about = prior.basis(setup, design), design.offsets
        self._evidence, (self._mean, self._deviation) = self._portable.into(basis), prior.moments(setup, design)
        shaped, nudges = self._shaped, _NUDGE * np.eye(len(offsets))[setup.weights :]
        rows, kernels = self._evidence.rows[:, shaped], _keeping(setup, design, design.kept[shaped])
        self._by_size, self._by_shape = np.zeros((len(nudges), len(self._mean))), np.zeros((len(nudges), *rows.shape))
        for k, nudge in enumerate(nudges if rows.size else []):
            nudged = prior.basis(setup, replace(kernels, offsets=offsets + nudge))
            ratio = (nudged.scale[0] + 1e-300) / (basis.scale[0, shaped] + 1e-300)
            moved = self._portable.into(nudged).rows[:, : len(ratio)] / ratio - rows
            self._by_size[k, shaped], self._by_shape[k] = np.log(ratio) / _NUDGE, moved / _NUDGE


def _reactivated(setup: Setup, design: Design, evidence: Portable) -> tuple[Array, np.ndarray]:
    """The design's offsets, with each dormant weight raised that the data now ask for; and which are active.

    The slope to the logarithm of a tiny weight is tiny too, so the search alone would never bring it back.
    """
    offsets, parts = design.offsets.copy(), setup.weights
    mean, deviation = prior.moments(setup, design)
    best, factor, _ = posterior(mean, deviation, evidence.into(prior.basis(setup, design)))
    # A part's squared weights, and what they would come to by chance: the number of its directions that the data fix.
    used, expected = (
        np.bincount(setup.weight[setup.entries(design.kept)], values, parts)[:parts]
        for values in (((best - mean) / deviation) ** 2, 1.0 - ((factor / deviation) ** 2).sum(axis=0))
    )
    small = offsets[:parts] < 0.0
    wanted = (used > 2.0 * expected) & (expected < PRIOR.dormant_count) & small
    raised = np.minimum(offsets[:parts] - 0.5 * np.log(expected.clip(1e-14)), 0.0)
    offsets[:parts] = np.where(wanted, raised, offsets[:parts])
    return offsets, wanted | (expected > _SLOPELESS) | (offsets[:parts] > PRIOR.dormant_width)


def _penalty(offsets: Array, std: Array, parts: int) -> tuple[float, Array]:
    """The offsets' negative log-prior and its slopes.

    A weight's lower tail is heavy: a part that the data show to be far smaller than expected is probably absent.
    """
    heavy = (np.arange(len(offsets)) < parts) & (offsets < 0)
    ratio = (offsets / _TAIL) ** 2
    cost = np.where(heavy, _TAIL**2 * np.log1p(ratio), offsets**2) / (2 * std**2)
    return float(cost.sum()), offsets / std**2 / np.where(heavy, 1.0 + ratio, 1.0)
