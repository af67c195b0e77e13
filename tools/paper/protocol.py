"""The oscillator protocol: the data that a learner is given, and how its answer is scored.

Each plant runs from (1, 0) for 20 s under u = cos 1.5t (Van der Pol: no input), to be read as `inputs="sampled"`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from rtmsphs import Gaussian, Model
from rtmsphs._types import Array
from rtmsphs.sims._plants import PLANTS

OSCILLATORS = ("mass-spring", "van-der-pol", "duffing")
NOISES = (0.01, 0.05, 0.15)
DURATION = 20.0
_PATH_TIMES = np.linspace(0.0, DURATION, 5001)


class Data(NamedTuple):
    """Measured states (N, n), their times (N,) and inputs (N, m): the arguments of `observe_many`."""

    X: Array
    t: Array
    U: Array


class Mesh(NamedTuple):
    """States (M, 2), with the true H and drift at each."""

    points: Array
    hamiltonian: Array
    drift: Array


class Scores(NamedTuple):
    """The drift's mean squared error, H's squared error over its variance, and the share of H in its 95% band."""

    drift_mse: float
    ratio: float
    coverage: float


def forcing(name: str, t: Array | float) -> Array:
    """The input at the times t."""
    return np.cos(1.5 * np.asarray(t)) * (name != "van-der-pol")


@cache
def true_path(name: str) -> CubicSpline:
    """The true state as a function of time."""
    plant = PLANTS[name]()
    return CubicSpline(_PATH_TIMES, plant.trajectory((1.0, 0.0), _PATH_TIMES, lambda t: forcing(name, t)))


def data(name: str, noise: float, seed: int, samples: int = 100, jitter: float = 0.05) -> Data:
    """Noisy samples on an even grid whose times are jittered, clipped and sorted, with duplicates removed."""
    rng = np.random.default_rng(seed)
    t = np.unique(np.clip(np.linspace(0.0, DURATION, samples) + rng.normal(0.0, jitter, samples), 0.0, DURATION))
    return Data(true_path(name)(t) + rng.normal(0.0, noise, (len(t), 2)), t, forcing(name, t)[:, None])


@cache
def mesh(name: str, wide: bool = False) -> Mesh:
    """The points of a 25 × 25 grid over the true path's bounding box within 0.05 of the path, in units of the box.

    With `wide`, every point of such a grid over a box twice as wide, about the same centre.
    """
    path = true_path(name)(_PATH_TIMES)
    low, size = path.min(axis=0), np.ptp(path, axis=0)
    axis = np.linspace(-0.5, 1.5, 25) if wide else np.linspace(0.0, 1.0, 25)
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    if not wide:
        grid = grid[KDTree((path - low) / size).query(grid)[0] <= 0.05]
    plant, points = PLANTS[name](), low + grid * size
    return Mesh(points, plant.hamiltonian(points).mean, plant.drift(points).mean)


def drift_mse(drift: Array, truth: Mesh) -> float:
    """The mean over the mesh and the components."""
    return float(np.mean((drift - truth.drift) ** 2))


def calibration(energy: Gaussian, truth: Mesh) -> tuple[float, float]:
    """The ratio and the coverage of a posterior of H on the mesh."""
    error = energy.mean - truth.hamiltonian
    return float(np.mean(error**2) / np.mean(energy.std**2)), float(np.mean(np.abs(error) <= 1.96 * energy.std))


def score(model: Model, truth: Mesh) -> Scores:
    """All three scores of a model on a mesh."""
    ratio, coverage = calibration(model.hamiltonian(truth.points), truth)
    return Scores(drift_mse(model.drift(truth.points).mean, truth), ratio, coverage)
