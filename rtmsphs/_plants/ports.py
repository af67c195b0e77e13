"""What flows through a model's ports, with its uncertainty."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._types import Array

from . import checks
from .model import Gaussian, Local, Model
from .structure import Structure


class Balance(NamedTuple):
    """The power balance dH/dt = yᵀu - ∇HᵀR∇H, as `stored` = `supplied` - `dissipated`."""

    stored: Gaussian
    supplied: Gaussian
    dissipated: Gaussian


def port_output(model: Model, X: ArrayLike) -> Gaussian:
    """y = Gᵀ∇H at one state or many: the output whose product with u is the power that enters the plant."""
    states, single = checks.points(model.structure, X)
    forms = _power_forms(model.structure.states, model.structure.inputs)[:-1]
    return _moments(model, states, np.broadcast_to(forms, (len(states), *forms.shape)), single)


def energy_balance(model: Model, X: ArrayLike, u: ArrayLike | None = None) -> Balance:
    """The power stored, supplied and dissipated at one state or many, under one input or one for each state.

    Without `u` no input acts.
    """
    states, single = checks.points(model.structure, X)
    n, m = model.structure.states, model.structure.inputs
    inputs = np.zeros(m) if u is None else np.atleast_1d(checks.numbers("u", u))
    if inputs.ndim == 1 and m == 1:
        inputs = inputs[:, None]
    if inputs.shape not in ((m,), (1, m), (len(states), m)) or not np.isfinite(inputs).all():
        raise ValueError(f"u is not usable. Give {m} finite input(s), once or for each of the {len(states)} state(s).")
    forms, weights = _power_forms(n, m), np.zeros((len(states), 3, m + 1))
    weights[:, :2, :m], weights[:, :, m] = inputs[..., None, :], (1.0, 0.0, -1.0)
    powers = _moments(model, states, np.tensordot(weights, forms, 1), single)
    return Balance._make(Gaussian(powers.mean[..., i][()], powers.cov[..., i, i][()]) for i in range(3))


def inverse_dynamics(structure: Structure, linearize: Callable[[Array], Local], motions: Array) -> Gaussian:
    """The inputs that give a mechanism each row of [q, v, a], with the model's uncertainty to first order."""
    n, d = structure.states, structure.inputs
    if 2 * d != n:
        raise ValueError(
            f"The structure has {d} input(s) for {n // 2} positions, so no torques follow from a motion. That takes an "
            "input for each position."
        )
    mean, cov = np.zeros((len(motions), d)), np.tile(np.diag(np.full(d, np.inf)), (len(motions), 1, 1))
    rows = np.append(1 + n + d + np.arange(d), 1 + 2 * n + d * d + np.arange(d * d))  # The accelerations' drift and G
    for k, motion in enumerate(motions):
        local = linearize(motion[:n])
        drift, G = local.mean[rows[:d]], local.mean[rows[d:]].reshape(d, d)
        with suppress(np.linalg.LinAlgError):  # Nothing is known yet of how an input acts.
            mean[k] = np.linalg.solve(G, motion[n:] - drift)
            slopes = np.linalg.solve(G, np.hstack([np.eye(d), np.kron(np.eye(d), mean[k])]))
            cov[k] = slopes @ local.cov[np.ix_(rows, rows)] @ slopes.T
    return Gaussian(mean, cov)


def _power_forms(n: int, m: int) -> Array:
    """Symmetric Q with zᵀQz = each port's output, then ∇H · drift, for the vector z of a `Local`."""
    width, axes = 1 + 2 * n + n * m, np.arange(n)
    forms = np.zeros((m + 1, width, width))
    for port in range(m):
        forms[port, 1 + axes, 1 + 2 * n + m * axes + port] = 0.5
    forms[m, 1 + axes, 1 + n + axes] = 0.5
    return forms + forms.swapaxes(1, 2)


def _moments(model: Model, states: Array, forms: Array, single: bool) -> Gaussian:
    """The exact mean and covariance of quadratic forms (N, k, width, width) of the model's Gaussian at each state."""
    mean, cov = np.empty(forms.shape[:2]), np.empty(forms.shape[:2] + forms.shape[1:2])
    for k, (x, Q) in enumerate(zip(states, forms, strict=True)):
        local = model.linearize(x)
        slope, spread = Q @ local.mean, Q @ local.cov
        mean[k] = slope @ local.mean + np.einsum("kii->k", spread)
        cov[k] = 4 * slope @ local.cov @ slope.T + 2 * np.einsum("kij,lji->kl", spread, spread)
    return Gaussian(mean[0], cov[0]) if single else Gaussian(mean, cov)
