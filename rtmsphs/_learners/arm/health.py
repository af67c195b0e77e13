"""Whether to trust an arm's model, and which joints need more motion."""

import math

import numpy as np

from rtmsphs._findings import TRUSTED, Finding, Health
from rtmsphs._kernels.arm import ACCELERATION, HOP, POSITION, TORQUE, VELOCITY
from rtmsphs._plants.kinds.arm import COULOMB, Arm
from rtmsphs._types import Array

from .posterior import ArmPosterior
from .record import Record

_TESTED = 5.0  # Windows of motion that make a test
_POSES = 48
_SWEEP = 1.0, 0.7, 2.0  # A joint's trial motion: how far it goes to either side, how fast, and how hard, in radians
_KNOWN = 0.1  # The deviation of its torques in that motion, as a share of them
_SPIKE = 3.0  # Standard deviations


def assess(model: ArmPosterior, record: Record, x: Array, is_disturbed: bool) -> Health:
    """At the state x."""
    kind, tuned, region = model.weights.kind, model.tuned, model.region
    cells, names, units = tuned.memory, kind.tree.names, kind.radians**2
    tested = record.tests >= _TESTED and record.sizes.any()
    error = math.sqrt(record.misses @ units / (record.sizes @ units)) if tested else math.nan
    misses = cells.residuals(tuned.mean)
    scores = misses / np.sqrt(tuned.noise.of(cells, tuned.mean[kind.each(COULOMB)], 1.0))
    power = float(np.sum(scores**2))
    unexplained = np.sum(misses**2 @ units) / max(np.sum(cells.rows[..., TORQUE] ** 2 @ units), 1e-300)
    pinned = dict(zip(names, _pinned(model), strict=True))
    outside = region is not None and _is_outside(kind, x, region)
    loose = tuple(name for name, known in pinned.items() if not known)
    worst = names[int(np.argmax(record.misses * units))]
    concerns = (
        (not len(misses), Finding("no torques")),
        (loose, Finding("loose joints", loose)),
        (outside, Finding("outside")),
        (error > TRUSTED, Finding("poor torques", (worst,), {"error": error})),
    )
    findings = tuple(finding for raised, finding in concerns if raised)
    size, spikes = math.sqrt(power / max(scores.size, 1)), float(np.sum(np.abs(scores) > _SPIKE) / max(scores.size, 1))
    correlation = float(np.sum(scores[1:] * scores[:-1]) / (power or 1.0))
    verdict = float(unexplained), error, 2 * HOP if tested else math.nan, is_disturbed
    return Health(size, correlation, spikes, pinned, outside, *verdict, findings, "torques")


def _pinned(model: ArmPosterior) -> list[bool]:
    """Whether the torques would be known if that joint swept much of its range, while the others did as before."""
    kind, rows = model.weights.kind, model.tuned.memory.rows
    if not len(rows):
        return [False] * kind.dof
    seen = rows[np.linspace(0, len(rows) - 1, _POSES).astype(int)][..., [POSITION, VELOCITY, ACCELERATION]]
    waves, found = np.sin(np.outer(np.arange(_POSES), [1.0, math.sqrt(2), math.sqrt(3)]) + 1), []
    for j, body in enumerate(kind.tree.bodies):
        motions, trial = seen.copy(), waves * _SWEEP * kind.radians[j]
        joint, middle = body.joint, np.median(seen[:, j, 0])
        motions[:, j] = trial.clip(-joint.speed * np.array([np.inf, 1, np.inf]), [np.inf, joint.speed, np.inf])
        motions[:, j, 0] = np.clip(middle + trial[:, 0], joint.lower, joint.upper)
        torques = model.weights.torques(motions.swapaxes(1, 2).reshape(_POSES, -1))
        variance, size = np.mean(torques.std**2, axis=0), np.mean(torques.mean**2, axis=0)
        floor = model.usual[j]  # An error that the sensor could not show does not count.
        overall = variance @ kind.radians**2 <= _KNOWN**2 * size @ kind.radians**2
        moved = np.ptp(rows[:, j, VELOCITY]) > 0.1 * min(kind.radians[j], joint.speed)
        found.append(bool(moved and overall and variance[j] <= max((2 * _KNOWN) ** 2 * size[j], 4 * floor)))
    return found


def _is_outside(kind: Arm, x: Array, region: tuple[Array, Array]) -> bool:
    low, high = region
    margin = 0.25 * (high - low) + 0.1 * np.tile(kind.radians, 2)
    beyond = (x < low - margin) | (x > high + margin)
    beyond[list(kind.angles)] &= (high - low)[list(kind.angles)] < math.pi
    return bool(beyond.any())
