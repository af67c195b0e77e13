"""Choosing the weights and length-scales of H's prior by marginal likelihood, from evidence alone."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from .._filter import prior
from .._filter.evidence import Portable, posterior
from .._filter.prior import Design
from .._filter.setup import Setup
from .._types import Array

# The deviations of the weak log-normal priors on the offsets, and how far an offset may go.
_WEIGHT_DOUBT, _TREND_DOUBT, _LENGTHSCALE_DOUBT = 2.5, 1.5, 0.5
_TAIL = 1.0  # The fall in log-weight from which the prior stops resisting.
_REACH = 12.0
_NUDGE = 1e-4
_SETTLED = 0.05  # The slope of the log-density at which the search ends.


def fit_offsets(setup: Setup, design: Design, evidence: Portable) -> Array:
    """The offsets of highest posterior density, by L-BFGS from the design's."""
    features, count = setup.features, int(np.sum(setup.features.function == 0))
    parts = setup.weights
    doubt = np.where(np.arange(len(design.offsets)) < parts, _WEIGHT_DOUBT, _LENGTHSCALE_DOUBT)
    doubt[0] = _TREND_DOUBT

    def cost(offsets: Array) -> tuple[float, Array]:
        trial = replace(design, offsets=offsets)
        tables = evidence.tables(prior.basis(setup, trial))
        moved = evidence.given(tables)
        mean, deviation = prior.moments(setup, trial)
        best, factor, log_marginal = posterior(mean, deviation, moved)
        penalty, gradient = _penalty(offsets, doubt, parts)
        # With w ~ N(0, I) a priori, the slope to a feature's log-size is 1 - E[w²].
        squares = ((best - mean) ** 2 + (factor**2).sum(axis=0)) / deviation**2
        gradient[:parts] += np.bincount(setup.weight, 1.0 - squares)[:parts]
        by_rows = (moved.rows @ factor.T) @ factor[:, :count] + np.outer(
            moved.rows @ best - moved.targets, best[:count]
        )
        by_slopes = evidence.readers[0].T @ by_rows
        for k in range(parts, len(offsets)):
            nudged = prior.basis(setup, replace(design, offsets=offsets + _NUDGE * (np.arange(len(offsets)) == k)))
            gradient[k] += np.vdot(by_slopes, evidence.tables(nudged)[0] - tables[0]) / _NUDGE
        return moved.constant - log_marginal + penalty, gradient

    lower, upper = np.full(len(doubt), -_REACH), np.full(len(doubt), _REACH)
    lower[0], lower[parts:], upper[parts:] = 0.0, np.log(features.shortest), np.log(4.0)
    start, bounds = _revived(setup, design, evidence).clip(lower, upper), list(zip(lower, upper, strict=True))
    options = {"maxfun": 30, "gtol": _SETTLED, "ftol": 0.0, "maxls": 6}
    return minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def unresolved(setup: Setup, design: Design, evidence: Portable) -> float:
    """The share of their prior variance that the finest features keep. Those beyond them are taken to keep as much."""
    basis, finest = prior.basis(setup, design), setup.features.finest
    factor = posterior(*prior.moments(setup, design), evidence.into(basis)).factor
    return float(np.average((factor[:, finest] ** 2).sum(axis=0), weights=basis.scale[0, finest] ** 2 + 1e-300))


def _revived(setup: Setup, design: Design, evidence: Portable) -> Array:
    """The design's offsets, with each weight raised that had died out and that the data now ask for.

    The slope to the logarithm of a tiny weight is tiny too, so the search alone would never bring it back.
    """
    offsets, parts = design.offsets.copy(), setup.weights
    mean, deviation = prior.moments(setup, design)
    best, factor, _ = posterior(mean, deviation, evidence.into(prior.basis(setup, design)))
    used, expected = (
        np.bincount(setup.weight, values)[:parts]
        for values in (((best - mean) / deviation) ** 2, 1.0 - ((factor / deviation) ** 2).sum(axis=0))
    )
    wanted = (used > 2.0 * expected) & (expected < 0.5) & (offsets[:parts] < 0.0)
    raised = np.minimum(offsets[:parts] - 0.5 * np.log(expected.clip(1e-14)), 0.0)
    offsets[:parts] = np.where(wanted, raised, offsets[:parts])
    return offsets


def _penalty(offsets: Array, doubt: Array, parts: int) -> tuple[float, Array]:
    """The offsets' negative log-prior and its slopes.

    A weight's lower tail is heavy: a part that the data show to be far smaller than expected is probably absent.
    """
    heavy = (np.arange(len(offsets)) < parts) & (offsets < 0)
    ratio = (offsets / _TAIL) ** 2
    cost = np.where(heavy, _TAIL**2 * np.log1p(ratio), offsets**2) / (2 * doubt**2)
    return float(cost.sum()), offsets / doubt**2 / np.where(heavy, 1.0 + ratio, 1.0)
