"""The queries of an arm: its weights, with the errors that no weights explain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtmsphs._kernels.arm import POSITION, VELOCITY, stillness
from rtmsphs._plants.actuation import Actuation, finest_timing
from rtmsphs._plants.kinds.arm import COULOMB, ROTOR
from rtmsphs._plants.model import Gaussian, Local
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array

from ..acting import Acting
from ..history import Past
from ..options import Options
from ..posterior import Posterior
from ..threads import one_thread
from .experiment import control_points
from .fit import Fit
from .forecast import predict
from .frozen import FrozenArm
from .memory import Memory
from .possible import nearest
from .weights import Weights


@dataclass(frozen=True)
class ArmPosterior(Posterior):
    """`usual`, `bias` and `jitter` are variances of each torque: its residual, its lasting error and its white noise.

    The weights rest on the retune `tuned` and the windows `pending`. `step` is the time between samples.
    """

    structure: Structure
    options: Options
    weights: Weights
    tuned: Fit
    pending: Sequence[Memory]
    usual: Array
    bias: Array
    jitter: Array
    step: float
    is_confined: bool = True  # Whether its frozen form states a region

    def hamiltonian(self, X: Array) -> Gaussian:
        found = self.weights.energies(X, slice(1))
        return Gaussian(found.mean[:, 0] + self.weights.level, found.cov[:, 0, 0])

    def gradient(self, X: Array) -> Gaussian:
        return self.weights.energies(X, slice(1, 1 + X.shape[1]))

    def drift(self, X: Array) -> Gaussian:
        return self.weights.drifts(X, np.sqrt(self.bias))

    def inertia(self, Q: Array) -> Gaussian:
        return self.weights.inertia(Q)

    def friction(self, V: Array) -> Gaussian:
        return self.weights.friction(V)

    def torque(self, motions: Array) -> Gaussian:
        kind, found = self.weights.kind, self.weights.torques(motions)
        d, own = kind.dof, np.arange(kind.dof)
        stiction = self.weights.mean[kind.each(COULOMB)] * stillness(motions[:, d : 2 * d] / kind.radians)
        found.cov[:, own, own] += self.usual + self.bias + self.jitter + stiction**2 / 3
        return found

    def linearize(self, x: Array) -> Local:
        return self.weights.local(x, np.sqrt(self.bias))

    def predict(self, start: Gaussian, times: Array, inputs: Array, past: Past | None) -> Gaussian:
        frozen = FrozenArm(self.structure, self.weights, None, Actuation())
        acting = Acting(self.options, actuation(self.options, self.weights), times, inputs, past)
        return predict(frozen, start, times, acting, np.sqrt(self.bias), self.jitter)

    def sample(self, rng: np.random.Generator) -> FrozenArm:
        weights = self.weights
        drawn = weights.with_mean(weights.mean + rng.standard_normal(len(weights.mean)) @ weights.root)
        return replace(self, weights=drawn).freeze()

    def freeze(self) -> FrozenArm:
        found = actuation(self.options, self.weights).resolved(finest_timing(self.options.learns, self.step))
        return FrozenArm(self.structure, self.weights, self.region if self.is_confined else None, found)

    @property
    def region(self) -> tuple[Array, Array] | None:
        """The lowest and the highest of each state, as of the last retune."""
        rows = self.tuned.memory.rows
        states = np.hstack([rows[..., POSITION], rows[..., VELOCITY]])
        return (states.min(axis=0), states.max(axis=0)) if len(states) else None

    def experiment(self, x: Array, box: Array, speeds: Array, count: int, spacing: float) -> Array:
        """See `control_points`."""
        with one_thread():
            return control_points(self.weights, self.tuned.noise.variance, x, box, speeds, count, spacing)

    def possible(self, forms: Sequence[str]) -> tuple[Array, float]:
        """See `nearest`. The second result is by what share their torques miss the model's, over the motion so far."""
        kind, cells = self.weights.kind, Memory.joined(self.tuned.memory, *self.pending)
        if not len(cells.rows):
            raise ValueError("Nothing has been learned yet. Give the estimator samples of the arm in motion first.")
        bare = slice(kind.payload.start)
        mean, rows = self.weights.mean[bare], cells.rows[..., bare] * kind.radians[:, None]
        found = nearest(kind, mean, self.weights.root[bare, bare], forms)
        return found, float(np.linalg.norm(rows @ (found - mean)) / np.linalg.norm(rows @ mean))

    def stated_torques(self, motions: Array) -> Array | None:
        """Those of the URDF's own inertials and friction at rows of [q, v, a], unless it states no inertials."""
        kind = self.weights.kind
        if not (stated := kind.stated())[: kind.each(ROTOR).start].any():
            return None
        return self.weights.with_mean(stated).torques(motions).mean


def actuation(options: Options, weights: Weights) -> Actuation:
    """As given, or as these weights have it."""
    if not weights.kind.actuation:
        return options.actuation
    values = np.array(options.actuation)
    values[options.learns] = weights.mean[weights.kind.payload.stop :].clip(0.0)
    return Actuation(*values.tolist())
