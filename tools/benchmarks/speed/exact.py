"""One streaming update of the exact posterior, against refitting it and against GPyTorch's update."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs._learners.exact.training import tabulate
from rtmsphs._types import Array
from rtmsphs.sims._plants import duffing

from ..frame import Figure, Settings, Table
from ..timing import seconds

_HYPER = rt.Hyper(lengthscales=[0.8, 2.0], signal=5.0, noise=0.05)


def run(settings: Settings) -> Table:
    held, turns, plant = settings.size(1000, 200), settings.size(9, 3), duffing()
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.05, 0.15, held + 3 * turns))
    U = np.cos(1.5 * t)[:, None]
    X = plant.trajectory(plant.x0, t, lambda s: np.cos(1.5 * s)) + 0.05 * rng.standard_normal((len(t), 2))
    growing, sliding = (rt.ExactEstimator(plant.structure, _HYPER, inputs="sampled", window=w) for w in (None, held))
    for estimator in (growing, sliding):
        estimator.observe_many(X[:held], t[:held], U[:held])
    rows = growing._stream.posterior.size
    refit, fantasy = _dense_refit(growing, X[:held], t[:held], U[:held]), _gpytorch_update(rows)

    times: list[list[Any]] = []
    for turn in np.arange(held, len(t)).reshape(turns, -1):
        ours = [np.median([seconds(e.observe, X[k], t[k], U[k]) for k in turn]) for e in (growing, sliding)]
        times.append([*ours, seconds(refit), seconds(fantasy)])
    update, windowed, dense, peer = 1e3 * np.median(times, axis=0)
    return Table(
        f"ExactEstimator: one update at {held:,} samples ({rows:,} rows)",
        ["What", "Time (ms)", "Over one update"],
        [
            ["`observe`", update, 1],
            ["`observe` through a full window", windowed, windowed / update],
            ["Dense refit", dense, Figure(dense / update, at_least=30)],
            ["GPyTorch `get_fantasy_model`", peer, Figure(peer / update, at_least=10)],
        ],
        [
            f"Medians of {turns} turns. The refit builds the covariance matrix with numpy and sparse products, factors "
            "it with LAPACK and solves for the weights. GPyTorch adds two points to a scalar GP of as many rows."
        ],
    )


def _dense_refit(estimator: rt.ExactEstimator, X: Array, t: Array, U: Array) -> Callable[[], object]:
    """The batch solution. What a refit could keep from earlier samples (A, B, J - R, the targets) is not timed."""
    posterior, sparse = estimator._stream.posterior, scipy.sparse
    states, blocks = tabulate(estimator._stencil, [(X, t, U)])
    A, B = (sparse.kron(sparse.csr_array(matrix), np.eye(2), "csr") for matrix in blocks.matrices(len(states)))
    T, noise = B @ sparse.block_diag(list(posterior.nodes.coupling), "csr"), (_HYPER.noise**2 * A @ A.T).toarray()
    weights = _HYPER.lengthscales**-2

    def refit() -> object:
        deltas = [states[:, i, None] - states[:, i] for i in range(2)]
        d = [weight * delta for weight, delta in zip(weights, deltas, strict=True)]
        k = _HYPER.signal**2 * np.exp(-0.5 * (d[0] * deltas[0] + d[1] * deltas[1]))
        gradients = np.empty((states.size, states.size))
        gradients[::2, ::2], gradients[1::2, 1::2] = (k * (weights[i] - d[i] ** 2) for i in range(2))
        gradients[::2, 1::2] = gradients[1::2, ::2] = -k * d[0] * d[1]
        factor = scipy.linalg.cho_factor(T @ (T @ gradients).T + noise, overwrite_a=True, check_finite=False)
        return scipy.linalg.cho_solve(factor, posterior.targets, check_finite=False)

    return refit


def _gpytorch_update(rows: int) -> Callable[[], object]:
    torch, gpytorch = require("torch", "bench"), require("gpytorch", "bench")
    x = torch.tensor(np.random.default_rng(0).standard_normal((rows + 2, 2)))
    y = x.sin().sum(1)

    class Scalar(gpytorch.models.ExactGP):  # type: ignore[name-defined]
        def __init__(self) -> None:
            super().__init__(x[:rows], y[:rows], gpytorch.likelihoods.GaussianLikelihood())
            self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel(ard_num_dims=2))

        def forward(self, points: Any) -> Any:
            return gpytorch.distributions.MultivariateNormal(0 * points[:, 0], self.kernel(points))

    model = Scalar().double().eval()

    @torch.no_grad()
    def update() -> object:
        return model.get_fantasy_model(x[rows:], y[rows:])

    with torch.no_grad():
        model(x[rows:])  # The first prediction and the first update fill the caches that later updates use.
    update()
    return update
