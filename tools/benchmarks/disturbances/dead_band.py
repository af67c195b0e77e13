"""Whether a driver's dead band is found, and how still a pole then stands."""

import math
import warnings
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._angles import wrap
from rtmsphs._types import Array
from rtmsphs.controllers import Planner
from rtmsphs.sims._flaws import FlawedPlant, Flaws
from rtmsphs.sims._loop import simulate
from rtmsphs.sims._mechanisms import cart_pole
from rtmsphs.sims._signals import FLICKER

from ..frame import Cell, Figure, Settings, Table
from ..rigs.flawed import DESIGNS, PROTOCOL, Loop, RealRig

LIMIT, PERIOD, LAST = 10.0, 0.01, 3.0  # The wobble is that of the last seconds.
COUNTS = np.array([1e-4, math.tau / 4096, 0, 0])
HOBBY = "hobby-cart-pole"


def _frictionless(duration: float, seed: int, options: dict[str, Any]) -> tuple[rt.Estimator, float, Array]:
    plant, band = cart_pole(), LIMIT * np.random.default_rng([seed, 1]).uniform(0.04, 0.12)
    estimator = rt.Estimator(plant.structure, **options)
    rig, planner = FlawedPlant(plant, Flaws(dead_band=band)), Planner(estimator, plant.top, LIMIT)
    sensors: dict[str, Any] = {"noise": np.where(COUNTS, FLICKER * COUNTS, math.nan), "resolution": COUNTS}
    run = simulate(rig, planner, estimator, duration=duration, period=PERIOD, jitter=0.0, seed=seed, **sensors)
    return estimator, band, run.x[:, 1]


def _hobby(duration: float, seed: int, options: dict[str, Any]) -> tuple[rt.Estimator, float, Array]:
    design = DESIGNS[HOBBY]
    loop, angles = Loop(RealRig(design, seed), **options), []
    while loop.rig.t < duration:
        loop.step()
        angles.append(loop.rig.x[1])
    return loop.estimator, design.dead_band * design.limit, np.array(angles)


RIGS = {"cart-pole": _frictionless, HOBBY: _hobby}


def trial(name: str, learn: bool, duration: float, seed: int) -> tuple[float, float]:
    """The dead band's error in %, or NaN if it is not learned, and the pole's RMS angle from the top in degrees."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        estimator, band, angles = RIGS[name](duration, seed, {"input_dead_band": "learn"} if learn else {})
    found = float(estimator.params["input_dead_band"].mean) if learn else math.nan
    wobble = np.sqrt(np.mean(wrap(angles[-round(LAST / PERIOD) :] - math.pi) ** 2))
    return 100 * abs(found / band - 1), math.degrees(wobble)


def run(settings: Settings) -> Table:
    seeds, duration = settings.size(20, 1), settings.size(12.0, 8.0)
    names = settings.size(list(RIGS), ["cart-pole"])
    cases = [(name, learn, duration) for name in names for learn in (True, False)]
    results = settings.over_seeds(trial, cases, seeds, "dead band")
    rows: list[list[Cell]] = []
    for name in names:
        (error, wobble), (_, ignored) = (np.array(results[name, learn, duration]).T for learn in (True, False))
        found = float(np.median(error)), Figure(error.max(), at_most=15)
        stands = float(np.median(wobble)), Figure(wobble.max(), at_most=0.2)
        rows.append([name, *found, *stands, float(np.median(ignored))])
    columns = "Plant", "Median error, %", "Worst error, %", "Median wobble, °", "Worst wobble, °", "Not learned, °"
    note = (
        f'{seeds} seeds, {duration:g} s each at 100 Hz, from hanging and no knowledge, with `input_dead_band="learn"`. '
        "The cart-pole has encoders of 0.1 mm and 4,096 counts, no velocities, and a dead band of 4 to 12% of its "
        f"input. The wobble is the pole's RMS angle from the top over the last {LAST:g} s. The last column is its "
        "median without the option. The hobby cart-pole, with 12%, is the one of the swing-up benchmark."
    )
    return Table("A dead band", columns, rows, [note, PROTOCOL])
