"""Whether the error bars of H hold on potentials that are not polynomials."""

import math
from functools import cache

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.sims._plants import Curve, _Oscillator
from rtmsphs.tools.paper import protocol

from ..frame import Cell, Figure, Settings, Table

# Each potential, and its slope.
POTENTIALS: dict[str, tuple[Curve, Curve]] = {
    "exponential": (lambda q: math.exp(1.5 * q) / 1.5 - q - 1 / 1.5, lambda q: math.exp(1.5 * q) - 1),
    "saturating": (lambda q: math.log(math.cosh(2 * q)), lambda q: 2 * math.tanh(2 * q)),
    "cosine": (lambda q: 3 - 3 * math.cos(q), lambda q: 3 * math.sin(q)),
    "cosh": (lambda q: (math.cosh(2 * q) - 1) / 2, lambda q: math.sinh(2 * q)),
    "hyperbolic": (lambda q: math.sqrt(1 + 4 * q * q) - 1, lambda q: 4 * q / math.sqrt(1 + 4 * q * q)),
    "dimple": (lambda q: q * q / 2 + 0.3 - 0.3 * math.exp(-2 * q * q), lambda q: q + 1.2 * q * math.exp(-2 * q * q)),
}
_TIMES = np.linspace(0.0, protocol.DURATION, 1000)


@cache
def _truth(name: str) -> tuple[_Oscillator, Array]:
    plant = _Oscillator(name, *POTENTIALS[name], damping=0.5)
    return plant, plant.trajectory((1.0, 0.0), _TIMES, lambda t: math.cos(1.5 * t))


def trial(name: str, mechanical: bool, stride: int, noise: float, seed: int) -> tuple[float, float]:
    """The ratio and the coverage along the true path, from every stride-th of its states."""
    (plant, path), t = _truth(name), _TIMES[::stride]
    estimator = rt.Estimator(rt.Structure.mechanical() if mechanical else plant.structure, inputs="sampled")
    rng = np.random.default_rng([seed, mechanical, round(1000 * noise), *name.encode()])
    estimator.observe_many(path[::stride] + rng.normal(0, noise, (len(t), 2)), t, np.cos(1.5 * t))
    points = path[::4]
    return protocol.calibration(
        estimator.hamiltonian(points), protocol.Mesh(points, plant.hamiltonian(points).mean, points)
    )


def run(settings: Settings) -> Table:
    names, seeds = settings.size((list(POTENTIALS), 10), (["saturating"], 1))
    kinds = [(mechanical, 10, noise) for mechanical in (False, True) for noise in (0.01, 0.05)]
    runs = settings.over_seeds(trial, [(name, *kind) for name in names for kind in kinds], seeds, "potentials")
    scores = np.array(list(runs.values())).reshape(len(names), -1, 2)
    rows: list[list[Cell]] = [
        [name, Figure(float(np.median(score[:, 0])), 0.5, 2), score[:, 0].mean(), score[:, 1].mean()]
        for name, score in zip(names, scores, strict=True)
    ]
    ratios, covered = scores.reshape(-1, 2).T
    rows.append(
        ["all", *(Figure(float(f(ratios)), 0.5, 2) for f in (np.median, np.mean)), Figure(covered.mean(), 0.92)]
    )
    note = (
        f"100 samples over 20 s under u = cos 1.5t, with damping 0.5. Each row has {seeds} seeds each of the free-form "
        "and the mechanical structure at noises 0.01 and 0.05. Ratio and coverage are as in `calibration`, along the "
        "true path."
    )
    return Table(
        "Potentials that are not polynomials",
        ["Potential", "Median ratio", "Mean ratio", "Mean coverage"],
        rows,
        [note],
    )
