"""`Estimator` for a structure from a URDF."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import _sight
from rtmsphs._arguments.clock import Clock
from rtmsphs._kernels.arm import POSITION, PROOF, VELOCITY, follow, stillness
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.joints import NOISE
from rtmsphs._kernels.layout import DETAIL, DUE, FLAGS, INNOVATION, INVALID, MEASURED
from rtmsphs._loop import background
from rtmsphs._loop.estimator import VERDICTS, Estimator, is_plain
from rtmsphs._loop.health import Health
from rtmsphs._loop.stepwise import blas
from rtmsphs._loop.warmup import load_kernels
from rtmsphs._plants import checks
from rtmsphs._plants.frozen import Frozen
from rtmsphs._plants.frozen.pushed import Pushed
from rtmsphs._plants.kinds.arm import COULOMB, ROTOR, Arm
from rtmsphs._plants.model import Gaussian, Hyper, Local, Observation, one_or_many
from rtmsphs._plants.structure import Structure, kind_of
from rtmsphs._plants.system import System
from rtmsphs._saving import validation
from rtmsphs._types import Array

from . import saved
from .experiment import control_points
from .forecast import predict
from .frozen import FrozenArm
from .health import health
from .memory import Memory
from .options import Options
from .possible import nearest
from .posterior import Posterior
from .stream import Stream


class ArmEstimator(Estimator):
    """`Estimator(structure)` makes one of these for an arm. The interface is described there."""

    def _begin(self, structure: Structure, **given: Any) -> None:
        kind = kind_of(structure)
        assert isinstance(kind, Arm)
        self._options = options = Options.checked(structure, **given)
        if options.paced:
            background.start_worker()
        load_kernels()
        d = kind.dof
        self._structure, self.kind, self._clock = structure, kind, Clock()
        self._sight = _sight.new_sight(structure)
        self._columns = slice(MEASURED, MEASURED + 2 * d), slice(MEASURED + 2 * d, MEASURED + 3 * d), 2 * d, d, {}
        self._row, self._record = np.zeros((1, MEASURED + 3 * d)), np.zeros((1, DETAIL))
        self._positions = np.full(2 * d, np.nan)
        self._run = run = Stream(kind, options.held, options.noise, options.paced, options.forgetting)
        self._live = Posterior.anchored(kind, run.arm.mean, run.arm.root, *options.anchor)

    def observe(self, x: ArrayLike, t: checks.Time, u: ArrayLike | None = None) -> Observation:
        run, row = self._run, self._row
        with run.lock:
            usual = self._clock.origin is None and self._write(row[0], self._padded(x), t, u)
            flags = direct(follow)(run.arm, self._sight, row, self._record) if usual else INVALID
            if flags == INVALID:
                states, times, inputs = checks.sample(self._structure, x, t, u, self._last_time, self._clock, True)
                self._write(row[0], states[0], times[0], inputs[0])
                flags = direct(follow)(run.arm, self._sight, row, self._record)
            if flags & DUE:
                run.attend()
            accepted, outlier, reason = VERDICTS[flags]
            return tuple.__new__(Observation, (accepted, self._record.item(INNOVATION), outlier, reason))

    def observe_many(self, X: ArrayLike, t: checks.Times, U: ArrayLike | None = None) -> Observation:
        run = self._run
        states, times, inputs = checks.samples(self._structure, X, t, U, self._last_time, self._clock, True)
        rows = np.column_stack([times, np.zeros((len(times), MEASURED - 1)), states, inputs])
        records, done = np.zeros((len(rows), DETAIL)), 0
        while done < len(rows):
            with run.lock:
                before = self.samples
                if follow(run.arm, self._sight, rows[done:], records[done:]) & DUE:
                    run.attend()
                done += self.samples - before
        return self._observations(records[:, FLAGS].astype(np.int64), records[:, INNOVATION].copy())

    def new_episode(self, zeros: str = "keep") -> None:
        if checks.choice("zeros", zeros, ("keep", "learn")) == "learn":
            raise ValueError("An arm's zeros are those of its URDF. Home the joints, and leave zeros out.")
        self._run.progress["fresh"] = 1
        _sight.restart(self._sight)

    def new_payload(self) -> None:
        with self._run.lock:
            self._run.new_payload()

    @property
    def samples(self) -> int:
        return self._run.progress["count"].item()

    @property
    def state(self) -> Gaussian:
        arm, d = self._run.arm, self.kind.dof
        with self._run.lock:
            motion, turns = arm.motion.copy(), arm.joints["turns"].copy()
        motion[:, 0, 0] += turns
        cov, joints = np.zeros((2, d, 2, d)), np.arange(d)
        cov[:, joints, :, joints] = motion[:, 1:3, :2]
        return Gaussian(motion[:, 0, :2].T.ravel(), cov.reshape(2 * d, 2 * d))

    @property
    def force(self) -> Gaussian:
        with self._run.lock:
            joints = self._run.arm.joints
            return Gaussian(np.where(self.disturbed, joints["force"], 0.0), np.diag(joints["variance"]))

    @property
    def disturbed(self) -> bool:
        return self._run.is_disturbed

    @property
    def params(self) -> dict[str, Gaussian]:
        with self._run.lock:
            return self._live.parameters()

    input_delay = input_lag = input_dead_band = 0.0

    @property
    def last_input(self) -> tuple[float, Array] | None:
        run = self._run
        return None if run.progress["fresh"] else (run.progress["time"].item(), run.arm.joints["torque"].copy())

    @property
    def hyper(self) -> Hyper:
        tuned, kind = self._run.tuned, self.kind
        noise = np.sqrt(self._run.arm.sensors[..., NOISE].T.ravel())
        return Hyper(kind.radians, np.max(tuned.torques * kind.radians), noise, np.zeros(kind.states))

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        states, single = checks.points(self._structure, X)
        found = self._copy().energies(states, slice(1))
        return one_or_many(Gaussian(found.mean[:, 0] + self._live.level, found.cov[:, 0, 0]), single)

    def gradient(self, X: ArrayLike) -> Gaussian:
        states, single = checks.points(self._structure, X)
        return one_or_many(self._copy().energies(states, slice(1, 1 + self.kind.states)), single)

    def drift(self, X: ArrayLike) -> Gaussian:
        states, single = checks.points(self._structure, X)
        return one_or_many(self._copy().drifts(states, self._error), single)

    def inertia(self, q: ArrayLike) -> Gaussian:
        poses, single = checks.per_joint(self._structure, q=q)
        return one_or_many(self._copy().inertia(poses), single)

    def friction(self, v: ArrayLike) -> Gaussian:
        speeds, single = checks.per_joint(self._structure, v=v)
        return one_or_many(self._copy().friction(speeds), single)

    def torque(self, q: ArrayLike, v: ArrayLike, a: ArrayLike) -> Gaussian:
        motions, single = checks.per_joint(self._structure, q=q, v=v, a=a)
        model, joints, d = self._copy(), self._run.arm.joints, self.kind.dof
        found, own = model.torques(motions), np.arange(d)
        stiction = model.mean[self.kind.each(COULOMB)] * stillness(motions[:, d : 2 * d] / self.kind.radians)
        found.cov[:, own, own] += joints["usual"] + joints["bias"] + self._run.jitter + stiction**2 / 3
        return one_or_many(found, single)

    def linearize(self, x: ArrayLike) -> Local:
        state = checks.point(self._structure, x)
        with self._run.lock:
            return self._live.local(state, self._error)

    def predict(self, x0: ArrayLike | Gaussian, t: checks.Times, U: ArrayLike | None = None) -> Gaussian:
        start, times, inputs = self._forecast_arguments(x0, t, U)
        frozen = FrozenArm(self._structure, self._copy(), None)
        return predict(frozen, start, times, inputs, self._options.held, self._error, self._run.jitter)

    def sample(self, seed: int | np.random.Generator | None = None) -> System:
        model = self._copy()
        drawn = model.mean + np.random.default_rng(seed).standard_normal(len(model.mean)) @ model.root
        return FrozenArm(self._structure, model.with_mean(drawn), self._region)

    def freeze(self) -> Frozen:
        return FrozenArm(self._structure, self._copy(), self._region)

    def health(self) -> Health:
        with self._run.lock:
            return health(self._run, self._live, self.state.mean, self._region, self._clock.problem)

    def experiment(self, x: Array, box: Array, speeds: Array, count: int, spacing: float) -> Array:
        """See `control_points`."""
        with blas().limit(limits=1, user_api="blas"):
            return control_points(self._copy(), self._run.tuned.noise.variance, x, box, speeds, count, spacing)

    def possible(self, forms: Sequence[str]) -> tuple[Array, float]:
        """See `nearest`. The second result is by what share their torques miss the model's, over the motion so far."""
        with self._run.lock:
            model, cells = self._copy(), Memory.joined(self._run.tuned.memory, *self._run.pending)
        if not len(cells.rows):
            raise ValueError("Nothing has been learned yet. Give the estimator samples of the arm in motion first.")
        bare = slice(self.kind.payload.start)
        weights = nearest(self.kind, model.mean[bare], model.root[bare, bare], forms)
        rows = cells.rows[..., bare] * self.kind.radians[:, None]
        miss = np.linalg.norm(rows @ (weights - model.mean[bare])) / np.linalg.norm(rows @ model.mean[bare])
        return weights, float(miss)

    def stated_torques(self, motions: Array) -> Array | None:
        """Those of the URDF's own inertials and friction at rows of [q, v, a], unless it states no inertials."""
        weights = self.kind.stated()
        if not weights[: self.kind.each(ROTOR).start].any():
            return None
        return self._copy().with_mean(weights).torques(motions).mean

    def __repr__(self) -> str:
        return f"Estimator({self._structure!r}, samples={self.samples})"

    @property
    def _last_time(self) -> float:
        return -math.inf if self._run.progress["fresh"] else float(self._run.progress["time"])

    @property
    def _error(self) -> Array:
        """The deviation of each torque that no weights explain, and that does not average out."""
        return np.sqrt(self._run.arm.joints["bias"])

    @property
    def _region(self) -> tuple[Array, Array] | None:
        rows = self._run.tuned.memory.rows
        states = np.hstack([rows[..., POSITION], rows[..., VELOCITY]])
        return (states.min(axis=0), states.max(axis=0)) if len(states) else None

    def _padded(self, x: Any) -> Any:
        """Positions alone, of the usual form, with NaN for their velocities. Anything else as it is."""
        if not is_plain(x, self.kind.dof):
            return x
        self._positions[: len(x)] = x
        return self._positions

    def _copy(self) -> Posterior:
        live = self._live
        with self._run.lock:
            return Posterior(self.kind, live.mean.copy(), live.root.copy(), live.anchor, live.level)

    def _linearize_mean(self, x: Array, force: Array | None) -> Local:
        with self._run.lock:
            return self._steered(self._live, force).certain(x)

    def _is_weighing(self) -> bool:
        return self._run.is_weighing

    def _steered(self, model: Posterior, force: Array | None) -> Posterior:
        """The model for a controller, whose gains go with the inertia. A push that was weighed has none."""
        if self._run.is_weighing:
            model = model.weighed(self._run.arm.joints["position"])
        return model if force is None else model.pushed(force)

    def _swing(self, samples: float) -> float:
        return math.inf

    def _is_tested(self) -> bool:
        return self._run.progress["proven"].item() >= PROOF

    def _spread(self) -> Array:
        return np.zeros(self.kind.states)  # The joints' filters have no model, so they stand in for no reading.

    def _is_paced(self) -> bool:
        return self._options.paced

    def _under(self, force: Array) -> Any:
        model = self._steered(self._copy(), force)
        return Pushed(self, FrozenArm(self._structure, model, None), partial(model.local, error=self._error))

    def _export(self) -> dict[str, Any]:
        with self._run.lock:
            tree = {"options": self._options.export(), "clock": self._clock.export(), **self._run.export()}
            return tree | {"sight": _sight.export(self._sight)}

    def _resume(self, tree: dict[str, Any], trusted: bool) -> None:
        if not trusted:
            saved.check(self._run, tree)
        self._run.restore(tree)
        self._clock = validation.clock(tree)
