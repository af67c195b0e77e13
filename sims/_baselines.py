"""The paper's two baselines. Both are trained on the same likelihood, from the same starts, as its own method."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtmsphs import Gaussian, Structure
from rtmsphs._learners.exact.devices import Host
from rtmsphs._learners.exact.field import Field, one_or_many
from rtmsphs._learners.exact.likelihood import LENGTH_RANGE, EnergyKernel, Likelihood
from rtmsphs._learners.exact.posterior import Posterior
from rtmsphs._learners.exact.prior import Prior
from rtmsphs._learners.exact.rows import SCHEMES, Blocks, Nodes, Stencil, nodes_at, sliced, targets
from rtmsphs._learners.exact.terms import Terms
from rtmsphs._learners.exact.training import check_size, tabulate
from rtmsphs._plants import checks
from rtmsphs._types import Array

from ._smoothers import SMOOTHERS, smooth


class MultistepODE:
    """MS-ODE (Ensinger et al., 2024): the multistep rows, with an independent GP on each component of the drift.

    It knows the form of G and learns its parameters, but uses neither J nor R. U is a sampled smooth signal.
    """

    def __init__(
        self, structure: Structure, X: ArrayLike, t: ArrayLike, U: ArrayLike | None = None, scheme: str = "ab3"
    ) -> None:
        self.structure, self._scheme, n = structure, checks.choice("scheme", scheme, SCHEMES), structure.states
        self._states, blocks = tabulate(Stencil(structure, scheme, False), [_recording(structure, X, t, U)])

        def evaluate(values: Mapping[str, float]) -> Nodes:
            nodes = nodes_at(structure, values, self._states)
            return nodes._replace(coupling=np.tile(np.eye(n), (len(nodes.x), 1, 1)), known=0 * nodes.known)

        terms = Terms(structure, blocks, evaluate)
        likelihood = Likelihood(_ComponentKernel(terms), terms, Host())
        shape, noise, values = likelihood.unpack(likelihood.optimum())
        A, self._B = blocks.matrices(len(self._states))
        self._components = []
        for prior, y in zip(likelihood.kernel.priors(shape), targets(evaluate(values), blocks).T, strict=True):
            K = self._B @ prior.pairs(np, self._states, self._states)[0] @ self._B.T + noise[0] ** 2 * A @ A.T
            self._components.append((prior, scipy.linalg.cho_factor(K), y))

    def drift(self, X: ArrayLike) -> Gaussian:
        """The drift at one state or many."""
        states, single = checks.points(self.structure, X)
        mean, cov = np.empty(states.shape), np.zeros((*states.shape, states.shape[1]))
        for i, (prior, factor, y) in enumerate(self._components):
            cross = self._B @ prior.pairs(np, self._states, states)[0]
            solved = scipy.linalg.cho_solve(factor, cross)
            mean[:, i], cov[:, i, i] = y @ solved, prior.signal**2 - (cross * solved).sum(axis=0)
        return one_or_many(mean, cov, single)

    def __repr__(self) -> str:
        return f"MultistepODE({self.structure!r}, scheme={self._scheme!r}, samples={len(self._states)})"


class SmoothedPHS:
    """GP-PHS (Beckers et al., 2022): the port-Hamiltonian prior, fitted to states and rates from a smoother.

    `smoother` is "loess" (locally quadratic) or "savgol" (Savitzky-Golay, cubic, which takes the steps as even). Its
    width is the one that predicts left-out samples best. H(0) = 0.
    """

    def __init__(
        self, structure: Structure, X: ArrayLike, t: ArrayLike, U: ArrayLike | None = None, smoother: str = "loess"
    ) -> None:
        self.structure, self._smoother = structure, checks.choice("smoother", smoother, SMOOTHERS)
        measured, times, inputs = _recording(structure, X, t, U)
        states, rates = smooth(smoother, measured, times)
        # Each block has one node and independent noise, and says that dx/dt there is the smoother's rate.
        ones = np.ones((len(states), 1))
        blocks = Blocks(np.arange(len(states))[:, None], ones, ones, inputs[:, None], np.ones(states.shape, dtype=bool))

        def evaluate(values: Mapping[str, float]) -> Nodes:
            nodes = nodes_at(structure, values, states)
            return nodes._replace(known=nodes.known - rates)

        terms = Terms(structure, blocks, evaluate)
        # The rates' errors are far from equal even where the sensors' are, so each gets its own noise.
        likelihood = Likelihood(EnergyKernel(terms), terms, Host(), shared_noise=False)
        shape, noise, values = likelihood.unpack(likelihood.optimum())
        nodes, prior = evaluate(values), likelihood.kernel.prior(shape)
        posterior = Posterior.blank(Host(), prior, noise, checks.anchor_arrays(structure, None), nodes, blocks)
        for k in range(len(states)):
            grown = posterior.extended(sliced(nodes, k, k + 1), sliced(blocks, k, k + 1))
            if grown is None:
                raise ValueError("The smoothed rates are singular in floating point. Give fewer, noisier samples.")
            posterior = grown[0]
        self._field = Field(structure, values, posterior)

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        """H at one state or many."""
        return self._field.hamiltonian(X)

    def drift(self, X: ArrayLike) -> Gaussian:
        """(J - R) ∇H at one state or many."""
        return self._field.drift(X)

    def __repr__(self) -> str:
        return f"SmoothedPHS({self.structure!r}, smoother={self._smoother!r})"


class _ComponentKernel:
    """g = the drift. For each component, θ holds the log of its length-scales and of signal / ℓ."""

    def __init__(self, terms: Terms) -> None:
        self._terms, self._n = terms, len(terms.spread)
        self.bounds = ([LENGTH_RANGE] * self._n + [(-12.0, 12.0)]) * self._n

    def start(self, length: float) -> Array:
        return np.tile([math.log(length)] * self._n + [0.0], self._n)

    def priors(self, theta: Array) -> list[Prior]:
        spread, angles = self._terms.spread, self._terms.structure.angles
        return [
            Prior(spread * np.exp(own[:-1]), rate * math.exp(own[-1] + own[:-1].mean()), angles)
            for own, rate in zip(theta.reshape(self._n, -1), self._terms.rate, strict=True)
        ]

    def __call__(self, xp: Any, x: Array, theta: Array) -> tuple[Array, Callable[[Array], list[Any]]]:
        pairs = [prior.pairs(np, x, x)[:2] for prior in self.priors(theta)]
        covariance = np.zeros((self._n, self._n, len(x), len(x)))
        for i, (k, _) in enumerate(pairs):
            covariance[i, i] = k

        def pull_back(slope: Array) -> list[Any]:
            gradient = []
            for i, (k, rho) in enumerate(pairs):
                weighted = 2 * slope[i, i] * k
                gradient += [*(np.tensordot(rho, weighted) + weighted.sum() / self._n), weighted.sum()]
            return gradient

        return covariance, pull_back


def _recording(structure: Structure, X: ArrayLike, t: ArrayLike, U: ArrayLike | None) -> tuple[Array, Array, Array]:
    states, times, inputs = checks.samples(structure, X, t, U)
    if np.isnan(states).any() or not np.diff(times).all():
        raise ValueError("The baselines need complete samples at distinct times. Remove the others.")
    check_size(structure, len(times))
    return states, times, inputs
