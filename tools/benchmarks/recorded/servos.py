"""Drives under stiff feedback with fine encoders, and servos whose input is nearly their position."""

import math
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table
from . import logs

EMPS_MASS = 95.1


def emps(folder: Path, friction: str) -> tuple[float, float]:
    """The gain's worst relative error after each twelfth of the log, and the RMS error of a free run over the test."""
    recording = logs.stage(folder)._replace(form={"friction": friction})
    errors = []
    for estimator in recording.learning(12):
        errors.append(abs(float(estimator.params["gain"].mean) * EMPS_MASS - 1))
    X, t, U = recording.test[0]
    start = [X[0, 0], (X[1, 0] - X[0, 0]) / (t[1] - t[0])]
    return max(errors), float(np.sqrt(np.mean((estimator.predict(start, t, U).mean[:, 0] - X[:, 0]) ** 2)))


def stage(seed: int, duration: float = 20.0) -> tuple[Data, float]:
    """A stage that moves from point to point under a 1 kHz cascade loop, and its true gain.

    Its force follows the command with a lag of 1 ms, which the learner is not told of.
    """
    rng, step, count = np.random.default_rng([seed, 18]), 1e-3, round(duration * 1000)
    mass, bandwidth, resolution = np.exp(rng.uniform(np.log([2, 60, 2e-8]), np.log([100, 200, 1e-6])))
    viscous, dry = mass * rng.uniform([1, 0.1], [4, 0.4])
    goals = np.repeat(rng.uniform(-0.15, 0.15, count // 1000 + 1), 1000)[:count]
    for length in 500, 100:  # Two moving averages make a step into an S-curve.
        goals = np.convolve(np.pad(goals, (length - 1, 0)), np.ones(length) / length, "valid")
    q = v = force = last = 0.0
    readings, U, h = [], [0.0], step / 4
    for goal in goals.tolist():
        readings.append(reading := round(q / resolution) * resolution)
        U.append(mass * bandwidth * (bandwidth / 3 * (goal - reading) - (reading - last) / step))
        last = reading
        for _ in range(4):
            force += (U[-1] - force) * -math.expm1(-h / 1e-3)
            change = h * (force - viscous * v - dry * math.tanh(v / 5e-4)) / mass
            q, v = q + h * (v + change / 2), v + change
    return Data(_alone(np.array(readings)), step * np.arange(count), np.array(U[:-1])), 1 / mass


def servo(seed: int, duration: float = 12.0) -> tuple[Data, float]:
    """A position servo whose input is its goal, four slow sines, with a 12-bit encoder at 100 Hz; and its true gain."""
    rng, t, resolution = np.random.default_rng([seed, 19]), np.arange(0, duration, 0.01), math.tau / 4096
    rate, ratio, spring = rng.uniform([12, 0.3, 0], [30, 0.9, 40])
    U = 0.3 * np.sin(t[:, None] * rng.uniform(0.5, 7, 4) + rng.uniform(0, 6, 4)).sum(axis=1)
    flow = expm(0.01 * np.array([[0, 1, 0], [-(rate**2) - spring, -2 * ratio * rate, rate**2], [0, 0, 0]]))[:2]
    X = [np.array([U[0], 0.0])]
    for u in U[1:]:
        X.append(flow @ [*X[-1], u])
    return Data(
        _alone(np.round(np.array(X)[:, 0] / resolution + rng.normal(0, 0.25, len(t))) * resolution), t, U
    ), rate**2


RIGS = {"stiff stage": (stage, "coulomb"), "position servo": (servo, "viscous")}


def trial(name: str, duration: float, seed: int) -> float:
    """The gain's relative error at the end of a run."""
    rig, friction = RIGS[name]
    data, gain = rig(seed, duration)
    estimator = rt.Estimator(rt.Structure.mechanical(friction=friction))
    estimator.observe_many(*data)
    return abs(float(estimator.params["gain"].mean) / gain - 1)


def run(settings: Settings) -> Table:
    seeds, duration = settings.size((20, 20.0), (1, 4.0))
    rows: list[list[Cell]] = []
    for (name, _), errors in settings.over_seeds(trial, [(name, duration) for name in RIGS], seeds, "servos").items():
        rows.append([name, 100 * float(np.median(errors)), Figure(100 * max(errors), at_most=3), None])
    if settings.data and (settings.data / "DATA_EMPS.mat").is_file():
        for friction, most in ("coulomb", 6), ("learned", 4):
            gain, miss = emps(settings.data, friction)
            rows.append([f"EMPS, {friction}", None, Figure(100 * gain, at_most=3), Figure(1000 * miss, at_most=most)])
    note = (
        f"Positions only, with no first guess. The simulated rigs run for {duration:g} s on {seeds} seeds. The stage "
        "has a 1 kHz loop of 60 to 200 rad/s, an encoder of 0.02 to 1 µm, and a 1 ms current loop that the model "
        "lacks. The servo's input is its goal, which it follows at 12 to 30 rad/s. With `--data`, the real EMPS stage "
        f"of {EMPS_MASS} kg is scored after each twelfth of its log, and by a free run over its second recording."
    )
    columns = "Rig", "Gain's median error, %", "Gain's worst error, %", "Free run, mm"
    return Table("Stiff drives and position servos", columns, rows, [note])


def _alone(q: Array) -> Array:
    return np.column_stack([q, q * np.nan])
