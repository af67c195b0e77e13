"""Whether to trust an arm's model, and which joints need more motion."""

import math

import numpy as np

from rtmsphs._kernels.arm import ACCELERATION, POSITION, TORQUE, VELOCITY
from rtmsphs._loop.health import TRUSTED, Health, percent
from rtmsphs._plants.kinds.arm import COULOMB
from rtmsphs._types import Array

from .posterior import Posterior
from .stream import Stream

_TESTED = 5.0  # Windows of motion that make a test
_POSES = 48
_SWEEP = 1.0, 0.7, 2.0  # A joint's trial motion: how far it goes to either side, how fast, and how hard, in radians
_KNOWN = 0.1  # The deviation of its torques in that motion, as a share of them
_SPIKE = 3.0  # Standard deviations


class ArmHealth(Health):
    """`error` is the norm of the torques' error over that of the torques. `pinned` is by joint."""

    def _verdict(self) -> str:
        trust = "The model can be trusted for motion like this." if self.trustworthy else "Use the model with care."
        if math.isnan(self.error):
            return f"Its torques have not been tested yet. {trust}"
        return f"On new samples, over {self.horizon:.2g} s, the torques miss by {percent(self.error)}. {trust}"

    def _details(self) -> list[str]:
        return [f"joints that have moved enough: {', '.join(filter(self.pinned.get, self.pinned)) or 'none'}"]


def health(stream: Stream, model: Posterior, x: Array, region: tuple[Array, Array] | None, clock: str) -> Health:
    """`clock` is any fault of the time stamps."""
    kind, record, tuned = stream.kind, stream.record, stream.tuned
    cells, names, units = tuned.memory, kind.tree.names, kind.radians**2
    tested = record.tests >= _TESTED and record.sizes.any()
    error = math.sqrt(record.misses @ units / (record.sizes @ units)) if tested else math.nan
    misses = cells.residuals(tuned.mean)
    scores = misses / np.sqrt(tuned.noise.of(cells, tuned.mean[kind.each(COULOMB)], 1.0))
    power = float(np.sum(scores**2))
    unexplained = np.sum(misses**2 @ units) / max(np.sum(cells.rows[..., TORQUE] ** 2 @ units), 1e-300)
    pinned = dict(zip(names, _pinned(stream, model), strict=True))
    outside = region is not None and _is_outside(stream, x, region)
    loose = ", ".join(name for name, known in pinned.items() if not known)
    worst = names[int(np.argmax(record.misses * units))]
    concerns = [
        (bool(clock), clock),
        (
            not len(misses),
            "Nothing has been learned yet. That takes every joint's position and torque, more than 4 times a second, "
            "with t in seconds.",
        ),
        (bool(loose), f"These joints need more motion: {loose}. controllers.excitation gives a motion that will do."),
        (outside, "The state is outside the region learned so far: the model extrapolates here."),
        (
            error > TRUSTED,
            f"The torques miss by too much, most at {worst}. Check that the joints have the URDF's order, zeros and "
            "signs, that angles are in radians, that gravity points the right way, and that the torques include it.",
        ),
    ]
    events = [(math.isnan(event.end), event.story()) for event in record.events.recent]
    warnings = tuple(text for raised, text in concerns + events if raised)
    notes = tuple(text for raised, text in events if not raised)
    size, spikes = math.sqrt(power / max(scores.size, 1)), float(np.sum(np.abs(scores) > _SPIKE) / max(scores.size, 1))
    correlation, horizon = float(np.sum(scores[1:] * scores[:-1]) / (power or 1.0)), 0.2 if tested else math.nan
    verdict = float(unexplained), notes, error, horizon, stream.is_disturbed
    return ArmHealth(size, correlation, spikes, pinned, outside, warnings, *verdict)


def _pinned(stream: Stream, model: Posterior) -> list[bool]:
    """Whether the torques would be known if that joint swept much of its range, while the others did as before."""
    kind, rows = stream.kind, stream.tuned.memory.rows
    if not len(rows):
        return [False] * kind.dof
    seen = rows[np.linspace(0, len(rows) - 1, _POSES).astype(int)][..., [POSITION, VELOCITY, ACCELERATION]]
    waves, found = np.sin(np.outer(np.arange(_POSES), [1.0, math.sqrt(2), math.sqrt(3)]) + 1), []
    for j, body in enumerate(kind.tree.bodies):
        motions, trial = seen.copy(), waves * _SWEEP * kind.radians[j]
        joint, middle = body.joint, np.median(seen[:, j, 0])
        motions[:, j] = trial.clip(-joint.speed * np.array([np.inf, 1, np.inf]), [np.inf, joint.speed, np.inf])
        motions[:, j, 0] = np.clip(middle + trial[:, 0], joint.lower, joint.upper)
        torques = model.torques(motions.swapaxes(1, 2).reshape(_POSES, -1))
        variance, size = np.mean(torques.std**2, axis=0), np.mean(torques.mean**2, axis=0)
        floor = stream.arm.joints["usual"][j]  # An error that the sensor could not show does not count.
        overall = variance @ kind.radians**2 <= _KNOWN**2 * size @ kind.radians**2
        moved = np.ptp(rows[:, j, VELOCITY]) > 0.1 * min(kind.radians[j], joint.speed)
        found.append(bool(moved and overall and variance[j] <= max((2 * _KNOWN) ** 2 * size[j], 4 * floor)))
    return found


def _is_outside(stream: Stream, x: Array, region: tuple[Array, Array]) -> bool:
    kind, (low, high) = stream.kind, region
    margin = 0.25 * (high - low) + 0.1 * np.tile(kind.radians, 2)
    beyond = (x < low - margin) | (x > high + margin)
    beyond[list(kind.angles)] &= (high - low)[list(kind.angles)] < math.pi
    return bool(beyond.any())
