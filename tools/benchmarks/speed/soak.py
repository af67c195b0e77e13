"""Ten million samples of bursts and long rests."""

from collections.abc import Iterator

import numpy as np

import rtmsphs as rt
from rtmsphs._learners.filter.learner import FilterLearner
from rtmsphs._types import Array
from rtmsphs.sims._plants import duffing
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table
from ..rigs.streams import drift_error, driven
from ..timing import each, filterpy_step, resident_megabytes, seconds

NOISE, CHUNK = 0.01, 10_000


def bursts(step: float) -> list[Data]:
    """Five true motions of 80 s from rest to rest, so that any of them can follow any other."""
    t = step * np.arange(round(80 / step))
    envelope = np.clip(np.minimum(t, 25 - t), 0, 1)
    return [driven(duffing(), t, k, x0=(0, 0), strength=envelope * (0.6 + 0.3 * k)) for k in range(5)]


def block(motions: list[Data], rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Noisy states and inputs, a chunk at a time: the motions in a random order, then a rest 1.5 times as long."""
    for k in rng.permutation(len(motions)):
        X, _, U = motions[k]
        for start in range(0, len(X), CHUNK):
            states = X[start : start + CHUNK]
            yield rng.normal(states, NOISE), U[start : start + CHUNK]
    resting = 3 * sum(len(motion.t) for motion in motions) // 2
    for start in range(0, resting, CHUNK):
        size = min(CHUNK, resting - start)
        yield rng.normal(0, NOISE, (size, 2)), np.zeros((size, 1))


def valid(estimator: rt.Estimator, X: Array) -> bool:
    """Whether the factor is finite, and the state and the drift at X have positive definite covariances."""
    learner = estimator._learner
    assert isinstance(learner, FilterLearner)
    return bool(np.isfinite(learner.live.arrays.factor).all()) and all(
        np.isfinite(answer.mean).all() and np.isfinite(answer.cov).all() and np.linalg.eigvalsh(answer.cov).min() > 0
        for answer in (estimator.state, estimator.drift(X))
    )


def run(settings: Settings) -> Table:
    peer, plant, rng = filterpy_step(), duffing(), np.random.default_rng(0)
    blocks, step = settings.size((10, 0.001), (3, 0.1))
    motions, estimator, seen = bursts(step), rt.Estimator(plant.structure, inputs="sampled"), 0
    region = np.concatenate([motion.X[: round(25 / step) : round(0.2 / step)] for motion in motions])
    figures = []
    for _ in range(blocks):
        first, spent, peers = seen, 0.0, []
        for X, U in block(motions, rng):
            spent += seconds(estimator.observe_many, X, step * (seen + np.arange(len(X))), U)
            peers.append(each(peer, zip(X[:100])))
            seen += len(X)
        cost, error = spent / (seen - first), drift_error(estimator, plant, region)
        figures.append(
            [seen, 1e6 * cost, cost / np.median(peers), resident_megabytes(), error, valid(estimator, region)]
        )
    table = np.array(figures)
    rows: list[list[Cell]] = [[*row[:-1], Figure(row[-1], at_least=1)] for row in table.tolist()]
    # The first row holds most of the tuning, so it would flatter the later ones.
    growth = table[-1] / table[1]
    checks = Figure(growth[2], at_most=1.2), Figure(growth[3], at_most=1.02), Figure(growth[4], at_most=1.1)
    rows.append(["Last / second", growth[1], *checks, None])
    note = (
        f"Duffing sampled every {step:g} s with noise {NOISE:g}. Each row adds five bursts of 25 s, their decay, and a "
        "rest of 600 s, and is scored after that rest. The error is the drift's relative RMS over the bursts. "
        "Valid is 1 if the factor is finite and the state's and the drift's covariances are positive definite."
    )
    columns = "Samples", "µs a sample", "filterpy steps", "Process memory, MB", "Error", "Valid"
    return Table("Soak", columns, rows, [note])
