"""Whether `health().trustworthy` agrees with how a model predicts another run, over sound and faulty rigs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import rtmsphs as rt
from rtmsphs._angles import wrap
from rtmsphs._types import Array
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table
from ..rigs import mujoco as mujoco_rigs
from ..rigs.small import SPRINGS, Axis, pushes

RIGS = "spring", "pendulum", "cart-pole", "two-link-arm", "rotary-pendulum"
GOOD, BAD = 0.05, 0.5


class Fault(NamedTuple):
    """`acting` takes the logged inputs to those that act. `strength` and `duration` scale the training run."""

    acting: Callable[[Array], Array] = lambda U: U
    strength: float = 1.0
    duration: float = 1.0
    velocities: bool = True
    inertia: str = "learned"


FAULTS = {
    "sound": Fault(),
    "sound, positions only": Fault(velocities=False),
    "a short run": Fault(duration=0.1),
    "a weak input": Fault(strength=0.05),
    "a constant inertia": Fault(inertia="constant"),
    "a delay of 10 samples": Fault(lambda U: np.pad(U, [(10, 0), (0, 0)])[:-10]),
    "a dead zone": Fault(lambda U: U - U.clip(-U.std(axis=0), U.std(axis=0))),
    "half of the input is not logged": Fault(lambda U: (U + U[::-1]) / np.sqrt(2)),
}


def _run(name: str, fault: Fault, seed: int, strength: float, duration: float) -> Data:
    """The true states, and the inputs as logged."""
    if name in SPRINGS:
        U = strength * pushes(seed, round(1000 * duration))[:, None]
        return Axis(SPRINGS[name]).run(fault.acting(U)[:, 0])._replace(U=U)
    rig = mujoco_rigs.RIGS[name]()
    X, t, U = rig.sines(seed, 10 * duration)
    for k, u in enumerate(fault.acting(U := strength * U)[1:]):
        X[k + 1] = rig.step(X[k], u, mujoco_rigs.PERIOD)
    return Data(X, t, U)


def trial(name: str, fault_name: str, seed: int) -> tuple[float, float, bool]:
    """The error on another run, the estimator's own error, and whether it is trusted."""
    fault, rng = FAULTS[fault_name], np.random.default_rng(seed)
    X, t, U = _run(name, fault, seed, fault.strength, fault.duration)
    dof = X.shape[1] // 2
    angles = mujoco_rigs.RIGS[name]().angles if dof > 1 else [0] * (name == "pendulum")
    inertia = fault.inertia if dof > 1 else "constant"
    estimator = rt.Estimator(rt.Structure.mechanical(dof, U.shape[1], angles=angles, inertia=inertia))
    estimator.observe_many(
        X + np.repeat([0.001, 0.02 if fault.velocities else np.nan], dof) * rng.normal(size=X.shape), t, U
    )

    X, t, U = _run(name, fault, seed + 1000, 1.0, 1.0)
    spans = [slice(k, k + 40) for k in range(0, len(t) - 40, 25)]
    misses = np.array([estimator.predict(X[span][0], t[span], U[span]).mean - X[span] for span in spans])[..., :dof]
    misses[..., angles] = wrap(misses[..., angles])
    motion = np.mean([X[span, :dof].var(axis=0) for span in spans], axis=0)
    error, health = np.sqrt(np.mean(misses**2, axis=(0, 1)) / motion).max(), estimator.health()
    return float(error) if np.isfinite(error) else np.inf, health.error, health.trustworthy


def run(settings: Settings) -> Table:
    rigs, faults, seeds = settings.size((RIGS, list(FAULTS), 3), (RIGS[:1], ["sound", "a dead zone"], 1))
    runs = settings.over_seeds(trial, [(rig, fault) for fault in faults for rig in rigs], seeds, "verdict")
    groups = {fault: np.vstack([runs[rig, fault] for rig in rigs]) for fault in faults}
    rows: list[list[Cell]] = []
    for name, results in (groups | {"All": np.vstack(list(groups.values()))}).items():
        error, own, trusted = results.T
        good, bad = error <= GOOD, error > BAD
        doubted, misled = int(np.sum(good * (1 - trusted))), int(np.sum(bad * trusted))
        counts = [int(good.sum()), doubted, int(bad.sum()), misled]
        rows.append([name, np.median(error), np.median(np.nan_to_num(own, nan=np.inf)), *counts])
    rows[-1][4], rows[-1][6] = Figure(doubted, at_most=int(0.05 * good.sum())), Figure(misled, at_most=0)
    columns = "Case", "Test error", "`health().error`", "Good", "Of them distrusted", "Bad", "Of them trusted"
    note = (
        f"{seeds} runs each of a spring and a pendulum at 50 Hz, and of MuJoCo's cart-pole, two-link arm and rotary "
        "pendulum at 100 Hz: 1,000 samples with noise 0.001 on positions and 0.02 on velocities. The test error is "
        "the worst position's RMS error over predictions of 40 samples of another run at full strength, as a share of "
        f"its deviation over those samples. Both errors are medians. Good is at most {GOOD}, and bad is over {BAD}."
    )
    return Table("The verdict against a test run", columns, rows, [note])
