"""An arm's running posterior: takes each window by rank-one updates, and swaps in each retune."""

import threading
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from rtmsphs._kernels.arm import EXTRA, FINISHED, HOP, PROOF, TORQUE, Follower, absorb
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.joints import NOISE, READINGS
from rtmsphs._loop import background
from rtmsphs._loop.events import Event, Events
from rtmsphs._loop.stepwise import blas
from rtmsphs._loop.stream import warn_of_failed_retune
from rtmsphs._plants.kinds.arm import COULOMB, Arm
from rtmsphs._types import Array

from ..filter.tuning.disturbances.diagnosis import CHANGE, FORCE
from .fit import FIRST_NOISE, Fit, Noise, Sensors, fit
from .floor import lift_inertia
from .memory import Memory
from .tapes import Tapes

_RAREST, MOST_PENDING = 32, 128  # Windows between retunes, and from which a retune no longer waits for the worker
_GROWTH = 0.3  # The share by which the windows grow between the first retunes
_LASTING = 3.0  # Seconds and radians. A force that the arm carries for so long and so far is a load.
_PAYLOAD_PROOF = 1.0  # Radians of motion that test a new payload
# A force that begins within so many windows of a new payload, and lasts so many seconds, refutes what was weighed.
_YOUNG, _REFUTING = 20, 0.4
_NO_PAYLOAD = 5.0  # Standard deviations from which the first window of a payload is a push, since no load explains it
_TESTS = 100.0  # Windows over which the error of predictions is averaged
_FIRST_SENSORS = 1e-4, 1e-2  # A position's and a velocity's noise, in radians


@dataclass
class Record:
    """What the stream counts. `misses` and `sizes` are each joint's mean squared error and torque in the `tests`."""

    misses: Array
    sizes: Array
    tests: float = 0.0
    windows: int = 0  # Since the load last changed
    due: int = 2
    loaded: bool = False
    pushed: bool = False  # No payload explains the windows since it was declared.
    proof: float = 0.0  # The motion without a large residual, in radians, from which the payload has been tested
    events: Events = field(default_factory=Events)


class Stream:
    """`tuned` is the last retune, and `pending` the windows since. `arm` holds the posterior of both."""

    tuned: Fit

    def __init__(self, kind: Arm, held: bool, noise: Array | None, paced: bool, forgetting: float) -> None:
        self.kind, self._paced, self._forgetting = kind, paced, forgetting
        self.lock = threading.RLock()
        self.arm = arm = follower(kind, Tapes.of(kind), held, noise)
        self.progress, self.record = arm.progress[0], Record(np.zeros(kind.dof), np.zeros(kind.dof))
        self.pending: list[Memory] = []
        self.future: background.Task[Fit] | None = None
        self._sent = 0  # How many of the pending windows the retune under way has
        with blas().limit(limits=1, user_api="blas"):
            self._swap(fit(kind, Memory.empty(kind), Sensors(*np.zeros((2, kind.dof)))))
        self._prior_mean = self.tuned.mean
        arm.joints["usual"] = arm.joints["variance"] = (FIRST_NOISE * self.tuned.torques) ** 2

    @property
    def jitter(self) -> Array:
        """The variance of each torque's white noise. Commands that jump are rough too, but leave no residual."""
        return np.minimum(self.arm.joints["jitter"], self.tuned.noise.variance / self._averaging)

    @property
    def _averaging(self) -> float:
        """The share of white noise's variance that a window keeps: 1.5 / N for a Hann window of N samples."""
        return max(0.75 * float(self.progress["step"]) / HOP, 1e-12)

    def attend(self) -> None:
        """Do what the kernel returned for, and take a retune that has ended."""
        progress, record = self.progress, self.record
        if progress["finished"]:
            self._learn(Memory(self.arm.rows[FINISHED, None].copy(), np.array([progress["finished"]])))
            progress["finished"] = 0.0
        self._note_alarm()
        if self.future and self.future.done:
            self._finish(self.future)
        if len(self.pending) >= MOST_PENDING or (record.windows >= record.due and not self.future):
            self._retune()
        if progress["proven"] < PROOF:
            lift_inertia(self._inertia(), self.arm.mean, self.arm.root, self._prior_mean)

    def new_payload(self) -> None:
        """Give the payload its prior again, and keep what the arm showed under the last."""
        kind, arm, record = self.kind, self.arm, self.record
        if self.is_weighing and self.progress["disturbed"]:
            self._forget_load()
        elif record.loaded:
            payload = arm.mean[kind.payload]
            self.tuned = replace(self.tuned, memory=self.tuned.memory.unloaded(kind, payload))
            self.pending = [window.unloaded(kind, payload) for window in self.pending]
        arm.mean[kind.payload] = arm.root[:, kind.payload] = 0.0
        arm.root[kind.payload, kind.payload] = self.tuned.payload
        self.tuned = replace(self.tuned, mean=arm.mean.copy())
        record.loaded, record.windows, record.due, self.future = True, 0, _RAREST // 2, None
        self.progress["age"], self.progress["spoiled"], self.progress["disturbed"] = 0.0, 2, 0
        self.progress["bins"] = 0  # The observer starts afresh too.
        record.proof = self.progress["proven"].item() + _PAYLOAD_PROOF
        self._note_alarm()

    @property
    def is_disturbed(self) -> bool:
        return self.record.pushed or self.progress["disturbed"].item() != 0

    @property
    def is_weighing(self) -> bool:
        """Whether the payload has not been tested in motion yet, so that it may be a push in part."""
        return self.record.loaded and self.progress["proven"].item() < self.record.proof

    def _forget_load(self) -> None:
        """Go back to what the arm showed before this payload."""
        memory = Memory.joined(self.tuned.memory, *self.pending).bare(self.kind)
        self.pending = []
        with blas().limit(limits=1, user_api="blas"):
            self._swap(_fit(self.kind, [memory], self._sensors()))

    def _inertia(self) -> Array:
        """The slopes of M to the weights, at the last pose."""
        return Tapes.of(self.kind).inertia(self.arm.joints["position"])

    def _sensors(self) -> Sensors:
        arm = self.arm
        # A Hann window of length T turns a position's white noise into an acceleration's, 8 π⁴ step / T⁵ as large.
        accelerations = 8 * np.pi**4 * self.progress["step"] / (2 * HOP) ** 5 * arm.sensors[:, 0, NOISE]
        return Sensors(arm.joints["jitter"] * self._averaging, (self._inertia() @ arm.mean) ** 2 @ accelerations)

    def _learn(self, window: Memory) -> None:
        kind, record = self.kind, self.record
        if not record.loaded:
            window.rows[..., kind.payload] = 0.0
        elif not record.windows:
            is_sure = self.progress["proven"] >= PROOF and self.progress["age"] < _LASTING
            record.pushed = bool(is_sure and self._surprise(window) > _NO_PAYLOAD)
            if record.pushed:
                return
        self.pending.append(window)
        record.windows += 1
        self._absorb(window)

    def _absorb(self, window: Memory) -> None:
        direct(absorb)(self.arm.mean, self.arm.root, window.rows[0], self._variances(window), self.arm.work)

    def _variances(self, window: Memory) -> Array:
        return self.tuned.noise.of(window, self.arm.mean[self.kind.each(COULOMB)], self.tuned.crowd)[0]

    def _surprise(self, window: Memory) -> float:
        """The Mahalanobis distance of a window's torques from their prediction."""
        roots, misses = window.rows[0, :, :-EXTRA] @ self.arm.root.T, window.residuals(self.arm.mean)[0]
        return float(np.sqrt(misses @ np.linalg.solve(roots @ roots.T + np.diag(self._variances(window)), misses)))

    def _note_alarm(self) -> None:
        progress, events = self.progress, self.record.events
        now, lasting = float(progress["time"]), bool(events.recent) and np.isnan(events.recent[-1].end)
        is_young = self.is_weighing and self.record.windows < _YOUNG
        if lasting and not progress["disturbed"]:
            events.recent[-1].end = now
        elif progress["disturbed"] and not lasting:
            if events.recent and events.recent[-1].cause == FORCE and 0 <= now - events.recent[-1].end < 2 * HOP:
                events.recent[-1].end = np.nan
            else:
                events.add(Event(FORCE, now))
        elif lasting and is_young and now - events.recent[-1].start >= _REFUTING:
            self.new_payload()
        elif lasting and min(now - events.recent[-1].start, progress["travel"]) >= _LASTING:
            events.recent[-1].cause = CHANGE
            self.arm.joints["usual"] *= 2.0  # If no payload explains it, this ends in the force being learned.
            progress["proven"] = min(progress["proven"], PROOF - _PAYLOAD_PROOF)
            self.new_payload()

    def _retune(self) -> None:
        record, self._sent = self.record, len(self.pending)
        record.due = record.windows + min(int(_GROWTH * record.windows) + 1, _RAREST)
        moved = sum(float(window.seconds @ window.motion) for window in self.pending)  # Seconds since the last retune
        parts = [self.tuned.memory.faded(np.exp(-moved / self._forgetting)), *self.pending]
        sensors = self._sensors()
        if self._paced and self._sent < MOST_PENDING:
            self.future = background.submit(_fit, self.kind, parts, sensors)
            return
        task: background.Task[Fit] = background.Task()
        try:
            with blas().limit(limits=1, user_api="blas"):
                task.result = _fit(self.kind, parts, sensors)
        except (ArithmeticError, ValueError) as error:
            task.error = error
        self._finish(task)

    def _finish(self, task: background.Task[Fit]) -> None:
        self.future, taken = None, self.pending[: self._sent]
        if task.result is None and task.error is None:  # A fork cut it off.
            return
        del self.pending[: self._sent]
        if task.result:
            self._test(taken)
            self._swap(task.result)
        else:
            warn_of_failed_retune(task.error, stacklevel=5)

    def _test(self, windows: list[Memory]) -> None:
        """Score the model of the last retune on the windows since. Each counts by how much the arm moved in it."""
        record, cells = self.record, Memory.joined(*windows)
        if record.loaded and not self.tuned.memory.rows[..., self.kind.payload].any():
            return
        for miss, torque, weight in zip(
            cells.residuals(self.tuned.mean), cells.rows[..., TORQUE], cells.motion, strict=True
        ):
            record.tests += weight
            share = weight / min(max(record.tests / 4, 1.0), _TESTS)
            record.misses += share * (miss**2 - record.misses)
            record.sizes += share * (torque**2 - record.sizes)

    def _swap(self, tuned: Fit) -> None:
        arm, payload = self.arm, self.kind.payload
        self.tuned, arm.mean[:], arm.root[:] = tuned, tuned.mean, tuned.root
        arm.joints["bias"] = tuned.noise.variance * tuned.noise.systematic
        if not self.record.loaded:
            arm.root[:, payload] = 0.0
        for window in self.pending:
            self._absorb(window)

    def export(self) -> dict[str, Any]:
        """The whole state as plain data. A retune in the worker is not in it, and is made again."""
        arm, pending = self.arm, Memory.joined(Memory.empty(self.kind), *self.pending)
        tables = {name: getattr(arm, name) for name in ("progress", "joints")}
        tree = {name: {key: table[key].copy() for key in table.dtype.names} for name, table in tables.items()}
        arrays = {name: getattr(arm, name).copy() for name in ARRAYS}
        return tree | arrays | {"tuned": asdict(self.tuned), "pending": asdict(pending), "record": asdict(self.record)}

    def restore(self, tree: dict[str, Any]) -> None:
        """The inverse of `export`."""
        for name in "progress", "joints":
            for key, value in tree[name].items():
                getattr(self.arm, name)[key] = value
        for name in ARRAYS:
            getattr(self.arm, name)[:] = tree[name]
        tuned, pending, record = tree["tuned"], tree["pending"], tree["record"]
        self.tuned = Fit(**tuned | {"memory": Memory(**tuned["memory"]), "noise": Noise(**tuned["noise"])})
        self.pending = list(map(Memory, pending["rows"][:, None], pending["seconds"][:, None]))
        self.record = Record(**record | {"events": Events.restore(record["events"])})


ARRAYS = "motion", "sensors", "bins", "rows", "mean", "root"


def follower(kind: Arm, tapes: Tapes, held: bool, noise: Array | None) -> Follower:
    """The kernels' arrays before any sample. `noise` fixes the sensors' deviations."""
    d, arm = kind.dof, Follower.empty(tapes.regressor, kind.dof, kind.size)
    progress, joints, sensors = arm.progress, arm.joints, arm.sensors
    progress["held"], progress["coulomb"], progress["fresh"] = held, kind.each(COULOMB).start, 1
    joints["radian"], joints["angle"] = kind.radians, kind.rotary
    sensors[..., NOISE] = (np.outer(kind.radians, _FIRST_SENSORS) if noise is None else noise.reshape(2, d).T) ** 2
    sensors[..., READINGS] = 0.0 if noise is None else np.inf
    arm.motion[:] = np.eye(4, 3, -1)
    return arm


def _fit(kind: Arm, parts: list[Memory], sensors: Sensors) -> Fit:
    with np.errstate(all="ignore"):
        result = fit(kind, Memory.joined(*parts), sensors)
    if not (np.isfinite(result.mean).all() and np.isfinite(result.root).all()):
        raise ArithmeticError("its result was not finite")
    return result
