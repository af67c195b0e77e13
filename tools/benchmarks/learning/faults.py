"""Whether a model is right or says what is wrong, over a matrix of missing forces, sensor faults and sound rigs."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array

from ..frame import Cell, Figure, Settings, Table
from ..rigs import mujoco as mujoco_rigs
from ..rigs.small import DAMPING, FRICTIONS, GAIN, NOISE, SPRINGS, STEP, Axis, coverage, pushes

_COUNT = math.tau / 4096  # Of an encoder.
Sensors = Callable[[Array, np.random.Generator], Array]


def _noisy(X: Array, rng: np.random.Generator) -> Array:
    return X + rng.normal(0, NOISE, X.shape)


def _encoder(X: Array, rng: np.random.Generator) -> Array:
    return np.column_stack([np.round(X[:, 0] / _COUNT) * _COUNT, np.full(len(X), np.nan)])


def _encoder_and_tachometer(X: Array, rng: np.random.Generator) -> Array:
    return np.column_stack([_encoder(X, rng)[:, 0], _noisy(X, rng)[:, 1]])


def _clipped(state: int, sound: Sensors = _noisy) -> Sensors:
    def read(X: Array, rng: np.random.Generator) -> Array:
        Y, limit = sound(X, rng), 0.6 * np.abs(X[:, state]).max()
        Y[:, state] = Y[:, state].clip(-limit, limit)
        return Y

    return read


def _frozen(state: int, sound: Sensors = _noisy) -> Sensors:
    def read(X: Array, rng: np.random.Generator) -> Array:
        Y, start = sound(X, rng), int(len(X) * rng.uniform(0.2, 0.8))
        Y[start : start + len(X) // 10, state] = Y[start, state]
        return Y

    return read


def _spiked(X: Array, rng: np.random.Generator) -> Array:
    return _noisy(X, rng) + 50 * NOISE * (rng.random(X.shape) < 0.01)


def _wrapping(X: Array, rng: np.random.Generator) -> Array:
    return np.column_stack([np.round(X[:, 0] / _COUNT) % 65536, np.full(len(X), np.nan)])


class Case(NamedTuple):
    """`cause` is what the report should say, or "" for a sound rig. `scale` takes true states to the sensors' units."""

    cause: str = ""
    plant: dict[str, Any] = {}  # noqa: RUF012
    structure: dict[str, Any] = {}  # noqa: RUF012
    sensors: Sensors = _noisy
    scale: tuple[float, float] = (1.0, 1.0)
    step: float = STEP


_CURVE, _DRY = "on the velocity", {"friction": "coulomb"}
CASES = {
    **{name: Case(_CURVE, {"friction": FRICTIONS[name]}) for name in ("quadratic drag", "one-sided damping")},
    "Stribeck friction": Case(_CURVE, {"friction": FRICTIONS["Stribeck"]}, _DRY),
    "dry friction": Case("friction", {"friction": FRICTIONS["dry"]}),
    "slight drag": Case(_CURVE, {"friction": lambda v: DAMPING * v + 0.03 * v * abs(v)}),
    "drag, encoder only": Case(_CURVE, {"friction": FRICTIONS["quadratic drag"]}, sensors=_encoder),
    "damping that varies with position": Case("on the state", {"other": lambda q, v: 0.5 * q * q * v}),
    "dead zone": Case("on the input", {"actuator": lambda u: u - min(max(u, -0.5), 0.5)}),
    "delay of 100 ms": Case("act late", {"delay": 5}),
    "lag of 150 ms": Case("seems slow", {"lag": 0.15}),
    "cart-pole with constant inertia": Case("an inertia that"),
    "clipped position": Case("x[0] clips", sensors=_clipped(0)),
    "clipped velocity": Case("x[1] clips", sensors=_clipped(1)),
    "clipped encoder": Case("x[0] clips", sensors=_clipped(0, _encoder)),
    "frozen position": Case("x[0] froze", sensors=_frozen(0)),
    "frozen velocity": Case("x[1] froze", sensors=_frozen(1)),
    "frozen encoder": Case("x[0] froze", sensors=_frozen(0, _encoder)),
    "reversed velocity": Case("opposite sign", scale=(1.0, -1.0)),
    "counter that wraps": Case("wraps", sensors=_wrapping),
    "angle in degrees": Case("radians", structure={"angles": [0]}, scale=(180 / math.pi, 180 / math.pi)),
    "sound": Case(),
    "sound, at 500 Hz": Case(step=0.002),
    "sound, with spikes": Case(sensors=_spiked),
    "sound, encoder only": Case(sensors=_encoder),
    "sound, with dry friction": Case("", {"friction": FRICTIONS["dry"]}, _DRY),
    "sound, with learned friction": Case("", {"friction": FRICTIONS["quadratic drag"]}, {"friction": "learned"}),
    "sound, a joint that sticks": Case("", {"stiction": 1.0}, _DRY, _encoder_and_tachometer),
    "sound cart-pole": Case(),
}


def learn(name: str, seed: int, duration: float = 30.0) -> tuple[rt.Estimator, Array, Array]:
    """An estimator after a case's run, and some of the true states with their accelerations."""
    case, rng = CASES[name], np.random.default_rng(seed)
    if "cart-pole" in name:
        rig = mujoco_rigs.cart_pole()
        X, t, U = rig.sines(seed, duration / 3)
        estimator = rt.Estimator(rt.Structure.mechanical(2, angles=[1]) if case.cause else rig.unknown())
        estimator.observe_many(X + rig.noise() * rng.normal(size=X.shape), t, U)
        return estimator, X[::5], np.array([rig.acceleration(x) for x in X[::5]])
    spring = list(SPRINGS)[seed % len(SPRINGS)]
    axis = replace(Axis(SPRINGS[spring]), **case.plant)
    X, t, U = axis.run(pushes(seed, round(duration / case.step), case.step), case.step)
    options: dict[str, Any] = {"angles": [0] * (spring == "pendulum"), **case.structure}
    estimator = rt.Estimator(rt.Structure.mechanical(**options))
    estimator.observe_many(case.sensors(X, rng) * case.scale, t, U)
    X = X[:: max(1, len(X) // 300)]
    return estimator, X * case.scale, axis.acceleration(X) * case.scale[1]


def trial(name: str, duration: float, seed: int) -> tuple[float, ...]:
    """The drift's coverage, whether nothing warns, whether the cause is named, whether an option is advised, the
    unexplained share, and the larger relative error of the gain and the damping."""
    estimator, X, truth = learn(name, seed, duration)
    health, params = estimator.health(), estimator.params
    known = {"gain": GAIN, "damping": DAMPING} if name.startswith(("clipped", "frozen")) else {}
    error = max((abs(float(params[key].mean) / value - 1) for key, value in known.items()), default=math.nan)
    return (
        coverage(estimator, X, truth),
        not health.warnings,
        CASES[name].cause in str(health),
        "in a trial" in str(health),
        health.unexplained,
        error,
    )


def run(settings: Settings) -> Table:
    names = settings.size(list(CASES), ["quadratic drag", "clipped velocity", "sound"])
    seeds, duration = settings.size((4, 30.0), (1, 8.0))
    runs = settings.over_seeds(trial, [(name, duration) for name in names], seeds, "faults")
    rows: list[list[Cell]] = []
    misled, alarmed = [], []
    for (name, _), results in runs.items():
        covered, quiet, named, advised, share, error = np.array(results, dtype=float).T
        faulty = bool(CASES[name].cause)
        misled += list((covered < 0.5) * quiet)
        alarmed += list(1 - quiet) * (not faulty)
        worst = None if np.isnan(error).any() else Figure(100 * error.max(), at_most=2)
        counts = quiet.sum(), named.sum() if faulty else None, advised.sum()
        rows.append([name, covered.min(), *counts, 100 * np.median(share), worst])
    for title, events, most in (("Wrong with no warning, %", misled, 2), ("False alarms, %", alarmed, 5)):
        rows.append([title, None, Figure(100 * float(np.mean(events)), at_most=most), None, None, None, None])
    columns = (
        "Rig",
        "Least coverage",
        "No warning",
        "Cause named",
        "Option advised",
        "Unexplained, %",
        "Worst parameter error, %",
    )
    note = (
        f"{seeds} runs of each rig, on a hardening spring and a pendulum in turn: {duration:g} s at 50 Hz with noise "
        f"{NOISE}, or an encoder of 4,096 counts. The cart-pole is MuJoCo's, for a third as long at 100 Hz. A sensor "
        "clips at 0.6 of its peak, or freezes for a tenth of the run. Coverage is the share of the visited states at "
        "which the drift's 95% band holds the true acceleration, and a run is wrong if that is under a half. A false "
        "alarm is any warning on a sound rig."
    )
    return Table("Missing forces and sensor faults", columns, rows, [note])
