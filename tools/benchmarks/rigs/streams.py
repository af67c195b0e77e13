"""Long streams of samples from a driven plant, and the error of what is learned from them."""

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Model
from rtmsphs._types import Array
from rtmsphs.sims._plant import Plant
from rtmsphs.tools.paper.protocol import Data


def driven(plant: Plant, t: Array, seed: int, x0: ArrayLike | None = None, strength: ArrayLike = 1.0) -> Data:
    """The true states under a smooth random input: eight sines of 0.2 to 3 rad a unit of time, of RMS `strength`.

    `strength` is one number, or one for each time.
    """
    rng = np.random.default_rng([seed, 2])
    rates, phases = rng.permutation(np.linspace(0.2, 2.65, 8)) + rng.uniform(0, 0.35, 8), rng.uniform(0, 2 * np.pi, 8)
    envelope = np.array(np.broadcast_to(strength, t.shape), dtype=float)

    def signal(time: Array | float) -> Array:
        return np.interp(time, t, envelope) * np.sin(np.multiply.outer(time, rates) + phases).sum(axis=-1) / 2

    return Data(plant.trajectory(plant.x0 if x0 is None else x0, t, signal), t, signal(t)[:, None])


def measured(data: Data, noise: ArrayLike, seed: int) -> Data:
    """The data with Gaussian sensor noise."""
    return data._replace(X=data.X + np.random.default_rng([seed, 3]).normal(size=data.X.shape) * np.asarray(noise))


def relative_error(estimate: Array, truth: Array) -> float:
    """The RMS of the error over the RMS of the truth."""
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def drift_error(model: Model, plant: Plant, X: Array) -> float:
    """The relative RMS error of the drift at the states X."""
    return relative_error(model.drift(X).mean, plant.drift(X).mean)


def kilohertz(plant: Plant, samples: int, seed: int = 0) -> Data:
    """What a fast loop sees: the driven plant at 1 kHz, with sensor noise of 0.01."""
    return measured(driven(plant, 0.001 * np.arange(samples), seed), 0.01, seed)


def calls(data: Data) -> list[tuple[Array, float, Array]]:
    """The arguments of `observe` for each sample, made ahead so that slicing is not timed."""
    return list(zip(data.X, data.t.tolist(), data.U, strict=True))
