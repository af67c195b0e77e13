"""What every model of a plant offers, and the small records it answers with."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._types import Array

from .structure import Structure


class Gaussian:
    """A mean with its uncertainty.

    For a scalar quantity `cov` is the variance, shaped like `mean`. For a vector it has one more axis.
    """

    __slots__ = ("cov", "mean")

    def __init__(self, mean: Array, cov: Array) -> None:
        self.mean = mean
        self.cov = cov

    @property
    def std(self) -> Array:
        """The standard deviation of each entry of `mean`."""
        vector = np.ndim(self.cov) > np.ndim(self.mean)
        return np.sqrt(np.maximum(np.diagonal(self.cov, axis1=-2, axis2=-1) if vector else self.cov, 0.0))

    def __repr__(self) -> str:
        mean, std = (np.array2string(np.asarray(a), precision=4, threshold=12) for a in (self.mean, self.std))
        return f"Gaussian(mean={mean}, std={std})"


def one_or_many(many: Gaussian, single: bool) -> Gaussian:
    """The answer to a query, which is the first of `many` if it was about a `single` point."""
    return Gaussian(many.mean[0], many.cov[0]) if single else many


class Local(NamedTuple):
    """All that a controller needs of a model at one state.

    `mean` and `cov` are the joint Gaussian over [H, ∇H (n), drift (n), G (n·m, row by row)].
    The rest are means, each (n, n): ∇²H, the drift's Jacobian, and J - R.
    """

    mean: Array
    cov: Array
    hessian: Array
    jacobian: Array
    coupling: Array


@runtime_checkable
class Model(Protocol):
    """A plant dx/dt = drift(x) + G(x) u with drift = (J - R) ∇H, learned or known. X is (n,) or (N, n)."""

    @property
    def structure(self) -> Structure: ...

    def hamiltonian(self, X: ArrayLike) -> Gaussian: ...

    def gradient(self, X: ArrayLike) -> Gaussian: ...

    def drift(self, X: ArrayLike) -> Gaussian: ...

    def linearize(self, x: ArrayLike) -> Local: ...


class Observation(NamedTuple):
    """What became of one sample.

    `innovation` is the root mean square of the measured components' innovations, in standard deviations: near 1 for a
    good model. `outlier` is true if a component was discounted as a spike. `reason` says why a sample was not
    accepted in full.
    """

    accepted: bool
    innovation: float
    outlier: bool = False
    reason: str = ""


@dataclass(frozen=True, eq=False, init=False)
class Hyper:
    """Hyperparameters in the user's units. A single number stands for every state.

    H has the prior covariance signal² exp(-½ Σ (Δx / lengthscales)²). `noise` is each sensor's standard deviation.
    `process` is each state's random walk in one unit of time; only `Estimator` models it.
    """

    lengthscales: Array
    signal: float
    noise: Array
    process: Array

    def __init__(self, lengthscales: ArrayLike, signal: float, noise: ArrayLike, process: ArrayLike = 0.0) -> None:
        fields = {"lengthscales": lengthscales, "signal": signal, "noise": noise, "process": process}
        for name, given in fields.items():
            value = np.array(given, dtype=float)
            in_range = value >= 0 if name == "process" else value > 0
            if value.ndim > (name != "signal") or not np.all(np.isfinite(value) & in_range):
                kind = "a positive number" if name == "signal" else "a positive number, or one for each state"
                raise ValueError(f"{name} = {given!r} is not usable. Give {kind}.")
            object.__setattr__(self, name, float(value) if name == "signal" else value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hyper) and all(np.array_equal(v, vars(other)[k]) for k, v in vars(self).items())
