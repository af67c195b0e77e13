"""Two models joined at their ports so that the power leaving one enters the other."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from rtmsphs._types import Array

from . import checks
from .actuator import actuation_of, timed_parts
from .model import Gaussian, Local, Model
from .structure import Structure
from .system import System, slopes


def interconnect(a: Model, b: Model, gain: ArrayLike | None = None, *, actuator: bool = True) -> "Interconnection":
    """Feed each model's output to the other: u_a = v_a - gain y_b and u_b = v_b + gainᵀ y_a.

    The result is a `Model` with the state [x_a, x_b], the inputs [v_a, v_b] and the energy H_a + H_b. `gain` is a
    matrix (a's inputs × b's inputs), or a number that joins the ports one to one, by default 1. The result follows its
    parts as they go on learning, and takes their errors as independent.

    A delay, a lag or a dead band does not pass power on, so a model that has one is refused. With `actuator=False` the
    ports are joined behind it, as by a shaft, and v is the input that acts.
    """
    if not (isinstance(a, Model) and isinstance(b, Model)):
        raise ValueError("interconnect joins two models. Give estimators, Systems or interconnections.")
    if actuator and any(any(timed_parts(part)) or actuation_of(part).dead_band for part in (a, b)):
        raise ValueError(
            "A model has a delay, a lag or a dead band, through which the joined plant would not be passive. Close "
            "that loop on sims.as_nlsys of each, or give actuator=False if the ports are joined behind the actuator."
        )
    shape = a.structure.inputs, b.structure.inputs
    if 0 in shape:
        raise ValueError("A model without inputs has no port to join. Give its structure a G.")
    matrix = checks.numbers("gain", 1.0 if gain is None else gain)
    if matrix.ndim == 0 and shape[0] == shape[1]:
        matrix = matrix * np.eye(shape[0])
    if matrix.shape != shape or not np.isfinite(matrix).all():
        raise ValueError(f"gain is not usable. Give a finite matrix of shape {shape}, saying which ports are joined.")
    return Interconnection(a, b, matrix)


class Interconnection:
    """See `interconnect`. The structure holds the parts' present means of J, R and G, and no parameters."""

    def __init__(self, a: Model, b: Model, gain: Array) -> None:
        self._parts, self._gain = (a, b), gain
        angles = [*a.structure.angles, *(a.structure.states + i for i in b.structure.angles)]
        J, R, G = (partial(_matrix, self._parts, gain, name) for name in "JRG")
        self.structure = Structure(J, R, G, angles=angles)

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        """H at one state or many."""
        return self._marginal(X, 0)

    def gradient(self, X: ArrayLike) -> Gaussian:
        """∇H at one state or many."""
        return self._marginal(X, slice(1, 1 + self.structure.states))

    def drift(self, X: ArrayLike) -> Gaussian:
        """(J - R) ∇H of the joined plant, at one state or many."""
        return self._marginal(X, slice(1 + self.structure.states, 1 + 2 * self.structure.states))

    def linearize(self, x: ArrayLike) -> Local:
        """The model and its slopes at one state."""
        state = checks.point(self.structure, x)
        halves = _linearized(self._parts, state)
        mean, cov = self._moments(halves)
        hessian, jacobian = (block_diag(*(getattr(h, name) for h in halves)) for name in ("hessian", "jacobian"))
        gradient = mean[1 : 1 + len(state)]
        # The parts' Jacobians lack only the slope of the exchange between them, whose matrix may depend on the state.
        jacobian += _exchange(halves, self._gain) @ hessian
        jacobian += slopes(lambda z: _exchange(_linearized(self._parts, z), self._gain) @ gradient, state)
        return Local(mean, cov, hessian, jacobian, _coupling(halves, self._gain))

    def sample(self, seed: int | np.random.Generator | None = None) -> "Interconnection":
        """The interconnection of one draw from each part. A `System` is its own draw."""
        rng = np.random.default_rng(seed)
        parts: tuple[Any, ...] = self._parts
        a, b = (part if isinstance(part, System) else part.sample(int(rng.integers(2**63))) for part in parts)
        return Interconnection(a, b, self._gain)

    def _marginal(self, X: ArrayLike, which: int | slice) -> Gaussian:
        states, single = checks.points(self.structure, X)
        n = self.structure.states
        width = 1 + 2 * n + n * self.structure.inputs
        mean, cov = np.empty((len(states), width)), np.empty((len(states), width, width))
        for k, x in enumerate(states):
            mean[k], cov[k] = self._moments(_linearized(self._parts, x))
        row = 0 if single else slice(None)
        return Gaussian(mean[row, which], cov[row, which, which])

    def _moments(self, halves: list[Local]) -> tuple[Array, Array]:
        """The joined vector of a `Local`, with its covariance to first order in the parts' errors."""
        means = np.concatenate([half.mean for half in halves])
        # `_joined` is linear in each entry alone, so a difference of any width is its exact slope.
        steps, mean = np.diag(1 + np.abs(means)), self._joined(means)
        slope = np.array([self._joined(means + step) - mean for step in steps]).T / steps.diagonal()
        return mean, slope @ block_diag(*(half.cov for half in halves)) @ slope.T

    def _joined(self, means: Array) -> Array:
        """[H, ∇H, drift, G] of the whole, from those of the two parts end to end."""
        pieces = []
        for part in self._parts:
            n, m = part.structure.states, part.structure.inputs
            *own, means = np.split(means, np.cumsum([1, n, n, n * m]))
            pieces.append((*own[:3], own[3].reshape(n, m)))
        (Ha, ga, fa, Ga), (Hb, gb, fb, Gb) = pieces
        link = Ga @ self._gain @ Gb.T
        ports = np.zeros(np.add(Ga.shape, Gb.shape))
        ports[: len(Ga), : Ga.shape[1]], ports[len(Ga) :, Ga.shape[1] :] = Ga, Gb
        return np.concatenate([Ha + Hb, ga, gb, fa - link @ gb, fb + link.T @ ga, ports.ravel()])

    def __repr__(self) -> str:
        return f"interconnect({self._parts[0]!r}, {self._parts[1]!r}, gain={self._gain.tolist()})"


def _linearized(parts: tuple[Model, Model], x: Array) -> list[Local]:
    return [part.linearize(own) for part, own in zip(parts, np.split(x, [parts[0].structure.states]), strict=True)]


def _ports(half: Local) -> Array:
    n = len(half.coupling)
    return half.mean[1 + 2 * n :].reshape(n, -1)


def _exchange(halves: list[Local], gain: Array) -> Array:
    """The skew-symmetric matrix that the interconnection adds to J."""
    link = _ports(halves[0]) @ gain @ _ports(halves[1]).T
    return np.block([[np.zeros((len(link),) * 2), -link], [link.T, np.zeros((len(link.T),) * 2)]])


def _coupling(halves: list[Local], gain: Array) -> Array:
    return block_diag(*(half.coupling for half in halves)) + _exchange(halves, gain)


def _matrix(parts: tuple[Model, Model], gain: Array, name: str, x: Array, _: object) -> Array:
    """J, R or G of the whole. `Structure` finds the number of states by the first x that this does not refuse."""
    halves = _linearized(parts, x)
    if name == "G":
        return block_diag(*map(_ports, halves))
    coupling = _coupling(halves, gain)
    return (coupling - coupling.T) / 2 if name == "J" else -(coupling + coupling.T) / 2
