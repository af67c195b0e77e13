"""An arm's learner: takes each window by rank-one updates, and swaps in each retune of its whole memory."""

from collections.abc import Generator
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._findings import Health
from rtmsphs._kernels.arm import EXTRA, FINISHED, HOP, PROOF, Follower, absorb, follow
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.joints import FIRST_SENSORS, NOISE, READINGS, publish
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.kinds.arm import COULOMB, Arm
from rtmsphs._plants.model import Gaussian, Hyper, Local
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array

from ..events import CHANGE, FORCE, Event
from ..history import History
from ..learner import Learner, Refit
from ..options import Options
from ..threads import one_thread
from ..warmup import load_arm_queries
from . import saved
from .fit import FIRST_NOISE, Fit, Noise, Sensors, fit
from .floor import lift_actuation, lift_inertia
from .health import assess
from .memory import Memory
from .posterior import ArmPosterior, actuation
from .record import Record
from .tapes import Tapes
from .weights import Weights

_ARRAYS = "motion", "sensors", "bins", "rows", "mean", "root", "slopes"  # The follower's that are saved


@dataclass(frozen=True)
class ArmPolicy:
    """When to retune (the benchmark `arm-speed`), and when a force is a load (`arm` and `guard`)."""

    growth: float = 0.3  # The share by which the windows grow between the first retunes.
    rarest: int = 32  # Windows between later ones.
    most_pending: int = 128  # Windows from which a retune no longer waits for the worker.
    lasting: float = 3.0  # Seconds and radians. A force that the arm carries for so long and so far is a load.
    payload_test: float = 1.0  # Radians of motion that test a new payload.
    young: int = 20  # Windows since a new payload, within which a force refutes what was weighed
    refuting: float = 0.4  # if it lasts so many seconds.
    no_payload: float = 5.0  # Standard deviations of a payload's first window, from which no load explains it.


_POLICY = ArmPolicy()


class Job(NamedTuple):
    """What a retune reads."""

    kind: Arm
    parts: list[Memory]
    sensors: Sensors


class ArmLearner(Learner):
    """`tuned` is the last retune, and `pending` the windows since. The kernels' `arm` holds the posterior of both."""

    is_costly = True
    tuned: Fit

    def __init__(self, structure: Structure, options: Options, history: History) -> None:
        super().__init__(structure, options, history)
        assert isinstance(options.kind, Arm)
        load_arm_queries()
        self.kind = kind = options.kind.learning(options.actuation_names)
        self.arm = arm = _follower(kind, options)
        self._progress, self.record = arm.progress[0], Record(np.zeros(kind.dof), np.zeros(kind.dof))
        self.pending: list[Memory] = []
        self._sent = 0  # How many of the pending windows the retune under way has, or 0 if it is out of date
        with one_thread():
            self._swap(fit(kind, Memory.empty(kind), Sensors(*np.zeros((2, kind.dof)))))
        self._prior_mean = self.tuned.mean
        arm.joints["usual"] = arm.joints["variance"] = (FIRST_NOISE * self.tuned.torques) ** 2
        self._live = Weights.anchored(
            kind, arm.mean, arm.root, options.anchor_states[0], options.anchor_energies.item()
        )

    @property
    def progress(self) -> Any:
        return self._progress

    def update(self, stop: int, records: Array) -> int:
        return direct(follow)(self.arm, self.history.sight, self.history.rows, stop, records)

    def notice(self) -> None:
        if seconds := self._progress["finished"]:
            self._learn(Memory(self.arm.rows[FINISHED, None].copy(), np.array([seconds])))
            self._progress["finished"] = 0.0
        self._note_alarm()

    def plan(self, busy: bool) -> Refit | None:
        record, urgent = self.record, len(self.pending) >= _POLICY.most_pending
        if not urgent and (busy or record.windows < record.due):
            self._project()
            return None
        record.due = record.windows + min(int(_POLICY.growth * record.windows) + 1, _POLICY.rarest)
        moved = sum(float(window.seconds @ window.motion) for window in self.pending)  # Seconds since the last retune
        parts = [self.tuned.memory.faded(np.exp(-moved / self.options.forgetting)), *self.pending]
        self._sent = len(self.pending)
        job = Job(self.kind, parts, self._sensors())
        self._project()  # For as long as the retune takes.
        return Refit(_steps, job, int(self._progress["count"]), urgent=urgent)

    def adopt(self, result: Fit, most: int) -> bool:
        if not self._sent:
            return True
        taken = Memory.joined(*self.pending[: self._sent])
        # A retune from before a payload says nothing of it.
        if not self.record.loaded or self.tuned.memory.rows[..., self.kind.payload].any():
            self.record.test(self.tuned.mean, taken)
        self._swap(result, self._sent)
        self._project()
        return True

    def abandon(self) -> None:
        del self.pending[: self._sent]

    def _project(self) -> None:
        """Keep the weights where a real arm's could be."""
        if self.kind.actuation:
            lift_actuation(self.kind.payload.stop, self.arm.mean, self.arm.root)
        if not self.is_tested:
            lift_inertia(self._inertia(), self.arm.mean, self.arm.root, self._prior_mean)

    def new_payload(self) -> None:
        """Give the payload its prior again, and keep what the arm showed under the last."""
        kind, arm, record, progress = self.kind, self.arm, self.record, self._progress
        if self.is_weighing and progress["disturbed"]:
            self._forget_load()
        elif record.loaded:
            payload = arm.mean[kind.payload]
            self.tuned = replace(self.tuned, memory=self.tuned.memory.unloaded(kind, payload))
            self.pending = [window.unloaded(kind, payload) for window in self.pending]
        arm.mean[kind.payload] = arm.root[:, kind.payload] = 0.0
        arm.root[kind.payload, kind.payload] = self.tuned.payload
        self.tuned = replace(self.tuned, mean=arm.mean.copy())
        record.loaded, record.windows, record.due, self._sent = True, 0, _POLICY.rarest // 2, 0
        progress["age"], progress["spoiled"], progress["disturbed"] = 0.0, 2, 0
        progress["bins"] = 0  # The observer starts afresh too.
        record.proof = progress["validated"].item() + _POLICY.payload_test
        self._note_alarm()

    def _forget_load(self) -> None:
        """Go back to what the arm showed before this payload."""
        memory = Memory.joined(self.tuned.memory, *self.pending).bare(self.kind)
        with one_thread():
            self._swap(_fit(Job(self.kind, [memory], self._sensors())), len(self.pending))

    def _learn(self, window: Memory) -> None:
        record = self.record
        if not record.loaded:
            window.rows[..., self.kind.payload] = 0.0
        elif not record.windows:
            is_sure = self.is_tested and self._progress["age"] < _POLICY.lasting
            record.pushed = bool(is_sure and self._surprise(window) > _POLICY.no_payload)
            if record.pushed:
                return
        self.pending.append(window)
        record.windows += 1
        self._absorb(window)

    def _absorb(self, window: Memory) -> None:
        direct(absorb)(self.arm.mean, self.arm.root, window.rows[0], self._variances(window), self.arm.work)

    def _variances(self, window: Memory) -> Array:
        return self.tuned.noise.of(window, self.arm.mean[self.kind.each(COULOMB)], self.tuned.redundancy)[0]

    def _surprise(self, window: Memory) -> float:
        """The Mahalanobis distance of a window's torques from their prediction."""
        roots, misses = window.rows[0, :, :-EXTRA] @ self.arm.root.T, window.residuals(self.arm.mean)[0]
        return float(np.sqrt(misses @ np.linalg.solve(roots @ roots.T + np.diag(self._variances(window)), misses)))

    def _note_alarm(self) -> None:
        progress, events = self._progress, self.history.events
        now, lasting = float(progress["time"]), events.is_lasting
        is_young = self.is_weighing and self.record.windows < _POLICY.young
        if lasting and not progress["disturbed"]:
            events[-1].end = now
        elif progress["disturbed"] and not lasting:
            if events and events[-1].cause == FORCE and 0 <= now - events[-1].end < 2 * HOP:
                events[-1].end = np.nan
            else:
                events.add(Event(FORCE, now))
        elif lasting and is_young and now - events[-1].start >= _POLICY.refuting:
            self.new_payload()
        elif lasting and min(now - events[-1].start, progress["travel"]) >= _POLICY.lasting:
            events[-1].cause = CHANGE
            self.arm.joints["usual"] *= 2.0  # If no payload explains it, this ends in the force being learned.
            progress["validated"] = min(progress["validated"], PROOF - _POLICY.payload_test)
            self.new_payload()

    def _swap(self, tuned: Fit, covered: int = 0) -> None:
        """Go on from a retune that has the first so many of the pending windows."""
        arm = self.arm
        self.tuned, self.pending, self._sent = tuned, self.pending[covered:], 0
        arm.mean[:], arm.root[:], arm.joints["bias"] = (
            tuned.mean,
            tuned.root,
            tuned.noise.variance * tuned.noise.systematic,
        )
        if not self.record.loaded:
            arm.root[:, self.kind.payload] = 0.0
        for window in self.pending:
            self._absorb(window)

    def _inertia(self) -> Array:
        """The slopes of M to the weights, at the last pose."""
        return Tapes.of(self.kind).inertia(self.arm.joints["position"])

    @property
    def _averaging(self) -> float:
        """The share of white noise's variance that a window keeps: 1.5 / N for a Hann window of N samples."""
        return max(0.75 * self.step / HOP, 1e-12)

    def _sensors(self) -> Sensors:
        arm = self.arm
        # A Hann window of length T turns a position's white noise into an acceleration's, 8 π⁴ step / T⁵ as large.
        accelerations: Any = arm.sensors[:, 0, NOISE] * (8 * np.pi**4 * self.step / (2 * HOP) ** 5)
        return Sensors(arm.joints["jitter"] * self._averaging, (self._inertia() @ arm.mean) ** 2 @ accelerations)

    def posterior(self, borrowed: bool = False) -> ArmPosterior:
        live, joints = self._live, self.arm.joints
        weights = live if borrowed else Weights(self.kind, live.mean.copy(), live.root.copy(), live.anchor, live.level)
        # Commands that jump are rough too, but leave no residual.
        jitter = np.minimum(joints["jitter"], self.tuned.noise.variance / self._averaging)
        errors = joints["usual"].copy(), joints["bias"].copy(), jitter
        return ArmPosterior(self.structure, self.options, weights, self.tuned, tuple(self.pending), *errors, self.step)

    def linearize(self, x: Array) -> Local:
        return self._live.local(x, np.sqrt(self.arm.joints["bias"]))

    @property
    def state(self) -> Gaussian:
        arm, table = self.arm, np.zeros((1 + self.kind.states, self.kind.states))
        direct(publish)(arm.joints, arm.motion, arm.sensors, self.step, table)
        return Gaussian(table[0], table[1:])

    @property
    def params(self) -> dict[str, Gaussian]:
        return self._live.parameters()

    @property
    def hyper(self) -> Hyper:
        kind, noise = self.kind, np.sqrt(self.arm.sensors[..., NOISE].T.ravel())
        return Hyper(kind.radians, np.max(self.tuned.torques * kind.radians), noise, np.zeros(kind.states))

    @property
    def actuation(self) -> Actuation:
        return actuation(self.options, self._live)

    def assess(self) -> Health:
        return assess(self.posterior(borrowed=True), self.record, self.state.mean, self.is_disturbed)

    @property
    def force(self) -> Gaussian:
        joints = self.arm.joints
        return Gaussian(np.where(self.is_disturbed, joints["force"], 0.0), np.diag(joints["variance"]))

    @property
    def is_disturbed(self) -> bool:
        return self.record.pushed or self._progress["disturbed"].item() != 0

    @property
    def is_tested(self) -> bool:
        return self._progress["validated"].item() >= PROOF

    @property
    def is_weighing(self) -> bool:
        return self.record.loaded and self._progress["validated"].item() < self.record.proof

    @property
    def step(self) -> float:
        return float(self._progress["step"])

    def under(self, force: Array) -> ArmPosterior:
        posterior = self.posterior()
        return replace(posterior, weights=self._steered(posterior.weights, force), is_confined=False)

    def mean_at(self, x: Array, force: Array | None) -> Local:
        return self._steered(self._live, force).certain(x)

    def _steered(self, weights: Weights, force: Array | None) -> Weights:
        """For a controller, whose gains go with the inertia. A push that was weighed has none."""
        if self.is_weighing:
            weights = weights.weighed(self.arm.joints["position"])
        return weights if force is None else weights.pushed(force)

    def export(self) -> dict[str, Any]:
        arm, pending = self.arm, Memory.joined(Memory.empty(self.kind), *self.pending)
        tables = {name: getattr(arm, name) for name in ("progress", "joints")}
        tree = {name: {key: table[key].copy() for key in table.dtype.names} for name, table in tables.items()}
        arrays = {name: getattr(arm, name).copy() for name in _ARRAYS}
        return tree | arrays | {"tuned": asdict(self.tuned), "pending": asdict(pending), "record": asdict(self.record)}

    def check(self, tree: dict[str, Any]) -> None:
        saved.check(self.export(), tree, _POLICY.most_pending)

    def restore(self, tree: dict[str, Any]) -> None:
        for name in "progress", "joints":
            for key, value in tree[name].items():
                getattr(self.arm, name)[key] = value
        for name in _ARRAYS:
            getattr(self.arm, name)[:] = tree[name]
        tuned, pending = tree["tuned"], tree["pending"]
        self.tuned = Fit(**tuned | {"memory": Memory(**tuned["memory"]), "noise": Noise(**tuned["noise"])})
        self.pending = list(map(Memory, pending["rows"][:, None], pending["seconds"][:, None]))
        self.record = Record(**tree["record"])


def _follower(kind: Arm, options: Options) -> Follower:
    """The kernels' arrays before any sample."""
    d, noise = kind.dof, options.noise
    arm = Follower.empty(Tapes.of(kind).regressor, d, kind.size, np.flatnonzero(options.learns))
    progress, joints, sensors = arm.progress, arm.joints, arm.sensors
    progress["held"], progress["coulomb"], progress["fresh"] = options.held, kind.each(COULOMB).start, 1
    joints["radian"], joints["angle"], arm.actuation[:3] = kind.radians, kind.rotary, options.actuation
    sensors[..., NOISE] = (np.outer(kind.radians, FIRST_SENSORS) if noise is None else noise.reshape(2, d).T) ** 2
    sensors[..., READINGS] = 0.0 if noise is None else np.inf
    arm.motion[:] = np.eye(4, 3, -1)
    return arm


def _steps(job: Job) -> Generator[None, None, Fit]:
    yield
    return _fit(job)


def _fit(job: Job) -> Fit:
    try:
        with np.errstate(all="ignore"):
            result = fit(job.kind, Memory.joined(*job.parts), job.sensors)
    except ValueError as error:
        raise ArithmeticError(str(error)) from error
    if not (np.isfinite(result.mean).all() and np.isfinite(result.root).all()):
        raise ArithmeticError("its result was not finite")
    return result
