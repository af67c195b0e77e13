"""What a seven-joint arm costs: a sample, a pass of a loop paced at 1 kHz, and memory over a long run."""

import warnings
from collections.abc import Callable
from time import perf_counter

import numpy as np

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs._types import Array
from rtmsphs.controllers import excitation

from ..frame import Cell, Figure, Settings, Table
from ..rigs.mujoco_arm import PERIOD, MujocoArm, sines, structure, urdf
from ..timing import beside_filterpy, each, resident_megabytes
from .arm import Loop

_TURN = 200


def recursive_least_squares() -> Callable[[Array, Array, Array, Array], None]:
    """Pinocchio's regressor with a rotor and two frictions a joint, and one update by all joints' rows in numpy."""
    pinocchio = require("pinocchio", "bench")
    model = pinocchio.buildModelFromXML(urdf())
    data, d = model.createData(), model.nv
    mean, cov, eye = np.zeros(13 * d), np.eye(13 * d), np.eye(d)

    def step(q: Array, v: Array, a: Array, u: Array) -> None:
        rows = np.hstack(
            [pinocchio.computeJointTorqueRegressor(model, data, q, v, a), eye * a, eye * v, eye * np.sign(v)]
        )
        spread = rows @ cov
        gain = np.linalg.solve(spread @ rows.T + eye, spread).T
        mean[:] += gain @ (u - rows @ mean)
        cov[:] -= gain @ spread

    return step


def _sample_times(count: int) -> list[list[Cell]]:
    arm, t = MujocoArm(0), PERIOD * np.arange(count)
    q, v, a, u = arm.torques(sines(arm.rng), t)
    samples, motions = list(zip(q, t.tolist(), arm.rng.normal(u, 0.1), strict=True)), list(zip(q, v, a, u, strict=True))
    ours, filterpy = beside_filterpy(rt.Estimator(structure(), "sampled").observe, samples)
    observe, step, own, peer = rt.Estimator(structure(), "sampled").observe, recursive_least_squares(), [], []
    for start in range(0, count, _TURN):
        own.append(each(observe, samples[start : start + _TURN]))
        peer.append(each(step, motions[start : start + _TURN]))
    rows: list[list[Cell]] = [
        ["Median `observe`, and filterpy", 1e6 * ours, 1e6 * filterpy, Figure(ours / filterpy, None, 8)]
    ]
    for name, statistic in ("Median", np.median), ("Mean, with inline tuning,", np.mean):
        first, second = (float(statistic(np.concatenate(times))) for times in (own, peer))
        ratio = Figure(first / second, at_most=1)
        rows.append([f"{name} `observe`, and Pinocchio with least squares", 1e6 * first, 1e6 * second, ratio])
    return rows


def _paced(duration: float) -> Array:
    """The seconds that each pass takes. The simulation runs while the loop waits for its next tick."""
    loop = Loop(0, "background")
    loop.controller.target, times = excitation(loop.estimator, duration), np.empty(round(duration / PERIOD))
    tick = perf_counter()
    for k in range(len(times)):
        sample, tick = loop.arm.read(), max(tick + PERIOD, perf_counter())
        while (start := perf_counter()) < tick:
            pass
        u = loop.react(*sample)
        times[k] = perf_counter() - start
        loop.arm.step(u)
    return times


def _growth(count: int) -> float:
    """The megabytes gained from the first tenth of a run to its end."""
    arm, estimator, sizes = MujocoArm(0), rt.Estimator(structure(), "sampled"), []
    motion = sines(arm.rng)
    for part in np.split(PERIOD * np.arange(count), 100):
        q, _, _, u = arm.torques(motion, part)
        estimator.observe_many(q, part, arm.rng.normal(u, 0.1))
        sizes.append(resident_megabytes())
    return sizes[-1] - sizes[9]


def run(settings: Settings) -> Table:
    count, duration, long = settings.size((20_000, 20.0, 1_000_000), (1000, 2.0, 10_000))
    rows = _sample_times(count)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        passes = _paced(duration)
    usual = float(np.median(passes))
    rows += [
        ["Median pass at 1 kHz, and the period", 1e6 * usual, 1e6 * PERIOD, usual / PERIOD],
        ["Passes within the period, %", None, None, Figure(100 * float(np.mean(passes < PERIOD)), at_least=99)],
        [f"Memory gained from {long // 10:,} to {long:,} samples, MB", None, None, Figure(_growth(long), at_most=5)],
    ]
    note = (
        f"{count:,} samples at 1 kHz, in turns with each peer. The least squares are given exact velocities and "
        "accelerations, and `observe` the positions alone. A pass is `observe` with background tuning, `state` and "
        f"`EnergyShaping`, which follows `excitation` for {duration:g} s by the wall clock."
    )
    return Table("Time for an arm of seven joints", ["What", "µs", "Peer, µs", "Ratio or figure"], rows, [note])
