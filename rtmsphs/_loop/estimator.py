"""The estimator for a control loop: constant time and memory a sample, and nothing to tune."""

import copy
import math
import os
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import _sight
from rtmsphs._arguments.clock import Clock
from rtmsphs._arguments.numbers import PLAIN
from rtmsphs._errors import SampleError
from rtmsphs._kernels.advance import advance
from rtmsphs._kernels.basis import SHARPNESS
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.layout import DUE, EMPTY, FLAGS, FORCED, INNOVATION, INVALID, LOST, MEASURED, OUTLIER, TIME
from rtmsphs._learners.filter import forecast
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.frozen import CompiledFrozen
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._learners.filter.tangents import check_at, tangents
from rtmsphs._learners.filter.tuning.samples.memory import is_forced
from rtmsphs._plants import checks
from rtmsphs._plants.actuation import finest_timing
from rtmsphs._plants.frozen import Frozen
from rtmsphs._plants.frozen.pushed import Pushed
from rtmsphs._plants.kinds.arm import Arm
from rtmsphs._plants.model import Gaussian, Hyper, Local, Observation, one_or_many
from rtmsphs._plants.ports import inverse_dynamics
from rtmsphs._plants.structure import Structure, generic_state, kind_of
from rtmsphs._plants.system import System
from rtmsphs._saving import validation, writing
from rtmsphs._types import Array, Indices

from . import saved
from .health import Health, health
from .stream import CHUNK, Stream
from .warmup import load_plane_kernels


def _verdict(flags: int) -> tuple[bool, bool, str]:
    """An observation's `accepted`, `outlier` and `reason`."""
    if flags & EMPTY:
        return False, False, "no component was measured, so the state was only predicted"
    if flags & OUTLIER:
        return False, True, "a component was discounted as a spike"
    return True, False, "the state had been lost, and starts again from this sample" if flags & LOST else ""


VERDICTS = [_verdict(flags) for flags in range(INVALID)]
_FLOAT, _SEQUENCES = np.dtype(float), (list, tuple)
_STAMPS = PLAIN - {np.float32}  # The clock judges whether those are fine enough.


def is_plain(vector: Any, length: int) -> bool:
    """Whether numpy can copy this many real numbers from it as it is."""
    if type(vector) is np.ndarray:
        return vector.ndim == 1 and len(vector) == length and (vector.dtype is _FLOAT or vector.dtype.kind in "fi")
    if type(vector) in _SEQUENCES and len(vector) == length:
        for entry in vector:  # noqa: SIM110 (a generator would take twice as long)
            if type(entry) not in PLAIN:
                return False
        return True
    return False


class Estimator:
    """The posterior over a plant's energy, parameters and state, updated by each sample.

    `inputs` is "held" if u is constant between samples, or "sampled" if it is a smooth signal. `anchors` lists
    `(x, H)` pairs, by default H(0) = 0. `noise` fixes the sensors' standard deviations. `tuning` is "inline"
    (deterministic, inside the calls that bring samples), "background" (no call waits) or "off" (keep `hyper`, which is
    otherwise a first guess). `forgetting` is the time constant over which old data fade. `input_delay`, and the
    time constant `input_lag` of a first-order actuator, are each a time or "learn". `input_dead_band` is a size of u or
    "learn": of a command u, only u - clip(u, -band, band) acts.

    An arm from `Structure.from_urdf` takes neither `hyper` nor those three, and its x may be the positions alone.
    """

    _SAVED_AS: ClassVar[str] = "Estimator"

    def __init__(
        self,
        structure: Structure,
        inputs: str = "held",
        anchors: checks.Anchors | None = None,
        noise: ArrayLike | None = None,
        hyper: Hyper | None = None,
        tuning: str = "inline",
        forgetting: checks.Duration | None = None,
        input_delay: checks.Duration | str = 0.0,
        input_lag: checks.Duration | str = 0.0,
        input_dead_band: float | str = 0.0,
    ) -> None:
        if isinstance(kind_of(checks.structure_of(structure)), Arm):
            self.__class__ = _for_arms(type(self))
        fading, delay, lag = map(checks.in_seconds, (forgetting, input_delay, input_lag))
        options = {"inputs": inputs, "anchors": anchors, "noise": noise, "hyper": hyper, "tuning": tuning}
        actuation = {"input_delay": delay, "input_lag": lag, "input_dead_band": input_dead_band}
        self._begin(structure, **options, forgetting=fading, **actuation)

    def _begin(self, structure: Structure, **given: Any) -> None:
        self._setup = setup = Setup(structure, **given)
        self._structure, self._clock, self._sight = structure, Clock(), _sight.new_sight(structure)
        n, m = setup.states, setup.inputs
        # What `_write` needs at every sample, looked up once.
        self._columns = slice(MEASURED, MEASURED + n), slice(MEASURED + n, setup.planes), n, m, setup.program.opaque
        planes = np.zeros(0)
        if setup.program.opaque:
            load_plane_kernels()
            point = np.concatenate([generic_state(setup.states), list(kind_of(structure).guesses.values())])
            planes = tangents(structure, setup.program, point, np.ones(len(point)))
        self._stream = Stream(setup, planes)

    def observe(self, x: ArrayLike, t: checks.Time, u: ArrayLike | None = None) -> Observation:
        """Take the state x measured at time t, with the input u that was acting. NaN marks what is not known.

        A sample that cannot be used raises `SampleError` and changes nothing.
        """
        stream = self._stream
        with stream.lock:
            live = stream.live
            count, rows, sight = live.count, stream.rows, self._sight
            row = rows[count % len(rows)]
            usual = self._clock.origin is None and self._write(row, x, t, u)
            flags = direct(advance)(live.arrays, rows, count + 1, live.record, True, sight) if usual else INVALID
            if flags == INVALID:
                # The general checks word the error, or else return the sample in the usual form.
                states, times, inputs = checks.sample(self._structure, x, t, u, stream.last_time, self._clock, True)
                self._write(row, states[0], times[0], inputs[0])
                flags = direct(advance)(live.arrays, rows, count + 1, live.record, True, sight)
        innovation = live.record.item(INNOVATION)
        if flags & DUE or stream.future:
            stream.attend(flags, 1)
        accepted, outlier, reason = VERDICTS[flags]
        return tuple.__new__(Observation, (accepted, innovation, outlier, reason))

    def observe_many(self, X: ArrayLike, t: checks.Times, U: ArrayLike | None = None) -> Observation:
        """Take samples in order, with time on the first axis. Each field of the result has one entry a sample.

        All are checked first, so one bad sample changes nothing.
        """
        stream = self._stream
        states, times, inputs = checks.samples(self._structure, X, t, U, stream.last_time, self._clock, True)
        if self._setup.program.opaque and len(times):
            return self._observe_each(states, times, inputs)
        flags, innovations = np.zeros(len(times), dtype=np.int64), np.zeros(len(times))
        records, done = np.empty((CHUNK, stream.live.record.shape[1])), 0
        while done < len(times):
            part = slice(done, done + CHUNK)
            taken = stream.take(np.column_stack([states[part], inputs[part], times[part]]), records, self._sight)
            flags[done : done + taken], innovations[done : done + taken] = records[:taken, [FLAGS, INNOVATION]].T
            done += taken
        return self._observations(flags, innovations)

    def new_episode(self, zeros: str = "keep") -> None:
        """Let the next sample start another trajectory, at any time stamp. What was learned stays.

        With `zeros` = "learn", the position sensors may have been reset. Their new zeros are found within two swings,
        and `state`, the model and any target keep the old ones.
        """
        homing = checks.choice("zeros", zeros, ("keep", "learn")) == "learn"
        if homing and not self._structure.dof:
            raise ValueError("Only Structure.mechanical has positions whose zeros can be learned. Leave zeros out.")
        self._stream.new_episode(homing)
        _sight.restart(self._sight)

    def new_payload(self) -> None:
        """Say that an arm's load has just changed. `params` then has its mass, and its centre in the tool's frame.

        The payload is all that the arm carries beyond what it did before the first such call.
        """
        raise ValueError("Only Structure.from_urdf has a payload. Any other model follows a new load by itself.")

    @property
    def structure(self) -> Structure:
        """The form of the plant."""
        return self._structure

    @property
    def samples(self) -> int:
        """How many samples have been taken."""
        return self._stream.live.count

    @property
    def state(self) -> Gaussian:
        """The true state at the last sample."""
        table = self._stream.live.arrays.state.copy()
        return Gaussian(table[0], table[1:])

    @property
    def force(self) -> Gaussian:
        """The outside force on each axis at the last sample, in the model's unit. In free form, on each state's rate.

        While the plant is not `disturbed` its mean is 0, and its error bars tell what could act unnoticed.
        """
        with self._stream.lock:
            return Gaussian(*self._stream.live.force)

    @property
    def disturbed(self) -> bool:
        """Whether an outside force acts. The state is then still tracked, but the model learns nothing."""
        return self._stream.live.status["mode"].item() & FORCED != 0

    @property
    def params(self) -> dict[str, Gaussian]:
        """Each parameter, and whichever of "input_delay", "input_lag" and "input_dead_band" is learned."""
        with self._stream.lock:
            found: dict[str, Any] = self._stream.live.parameters()
        return {name: Gaussian(*found[name]) for name in (*self._structure.params, *self._setup.actuation_names)}

    @property
    def input_delay(self) -> float:
        """The inputs' delay, as given or as learned so far."""
        return self._stream.live.delay

    @property
    def input_lag(self) -> float:
        """The actuators' time constant, as given or as learned so far."""
        return self._stream.live.lag

    @property
    def input_dead_band(self) -> float:
        """The size up to which a command does not act, as given or as learned so far."""
        return self._stream.live.dead_band

    @property
    def last_input(self) -> tuple[float, Array] | None:
        """The time of this episode's newest sample and the input given with it, or None before its first."""
        stream, setup = self._stream, self._setup
        if stream.live.status["fresh"]:
            return None
        row = stream.rows[(stream.live.count - 1) % len(stream.rows)]
        known = stream.live.status["blind_at"] != stream.live.count - 1
        return row.item(TIME), row[MEASURED + setup.states : setup.planes] * (1.0 if known else np.nan)

    @property
    def hyper(self) -> Hyper:
        """The noise levels in use, and a summary of the prior's kernels, which is too little to rebuild that prior.

        A mechanical structure has length-scales for its positions only. An arm has no kernels: only `noise` counts.
        """
        live, setup = self._stream.live, self._setup
        if setup.tuning == "off" and setup.hyper is not None:
            return Hyper(setup.hyper.lengthscales, setup.hyper.signal, live.design.noise, live.design.process)
        lengthscales = 1.0 / live.basis.shape[: setup.learned, SHARPNESS]
        return Hyper(lengthscales, np.sqrt(live.basis.kernels[:, 0].sum()), live.design.noise, live.design.process)

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        """H at one state (n,) or many (N, n)."""
        out, single = self._ask(X, 0, 1)
        return Gaussian(out[0, 0, 0], out[0, 0, -1]) if single else Gaussian(out[:, 0, 0].copy(), out[:, 0, -1].copy())

    def gradient(self, X: ArrayLike) -> Gaussian:
        """∇H at one state or many."""
        return self._vector(X, 1)

    def drift(self, X: ArrayLike) -> Gaussian:
        """(J - R) ∇H, which is dx/dt without input, at one state or many."""
        return self._vector(X, 1 + self._setup.states)

    def inertia(self, q: ArrayLike) -> Gaussian:
        """A mechanical structure's M at one pose (d,) or many (N, d), with the variance of each entry."""
        d, table = self._curves("q", q, False)
        return Gaussian(*(part.reshape(*part.shape[:-1], d, d) for part in (table[..., 0], table[..., 1])))

    def friction(self, v: ArrayLike) -> Gaussian:
        """The force with which each axis resists its own velocity, at one set of velocities (d,) or many (N, d)."""
        table = self._curves("v", v, True)[1]
        return Gaussian(table[..., 0], table[..., 1])

    def torque(self, q: ArrayLike, v: ArrayLike, a: ArrayLike) -> Gaussian:
        """The inputs that give a fully driven mechanism the accelerations a, at one state (d,) or many (N, d).

        The error bars are those of a measured input.
        """
        motions, single = checks.per_joint(self._structure, q=q, v=v, a=a)
        return one_or_many(inverse_dynamics(self, motions), single)

    def linearize(self, x: ArrayLike) -> Local:
        """H, ∇H, the drift and G at one state as a joint Gaussian, with their slopes."""
        live, (_, _, n, _, opaque) = self._stream.live, self._columns
        # A controller asks at every step. The kernel only reads x, so a sound one needs no copy.
        if not (type(x) is np.ndarray and x.dtype is _FLOAT and x.shape == (n,) and math.isfinite(sum(x.tolist()))):
            x = checks.point(self._structure, x)
        return live.local(np.append(x, live.planes(self._structure, x.copy())) if opaque else x)

    def predict(self, x0: ArrayLike | Gaussian, t: checks.Times, U: ArrayLike | None = None) -> Gaussian:
        """The states at the times t, from x0 at t[0]. U is read as `observe` reads u.

        From the present, where x0 is `state` or t[0] is the newest sample's time, the inputs that were observed still
        act through the delay and the lag. From anywhere else the input before t[0] is U[0].

        x0 is exact, unless it is a Gaussian such as `state`. The uncertainty is propagated to first order. It is
        infinite from where the model blows up.
        """
        start, times, inputs = self._forecast_arguments(x0, t, U)
        with self._stream.lock:
            model = self._stream.live.unforced()
            waiting = model.delay + model.lag > 0 and self._is_present(start.mean, t)
            past = forecast.observed_past(self._stream) if waiting else None
        return forecast.predict(self._structure, model, start, times, inputs, past)

    def sample(self, seed: int | np.random.Generator | None = None) -> System:
        """One plant drawn from the posterior."""
        return forecast.draw(self._structure, self._spare(), np.random.default_rng(seed))

    def freeze(self) -> Frozen:
        """The posterior mean as it is now: an immutable model with fast rates and Jacobians."""
        return CompiledFrozen(self._structure, self._spare())

    def health(self) -> Health:
        """Whether to trust the model, and if not, why."""
        with self._stream.lock:
            return health(self._stream, self.params, self._clock.problem)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to a file that `rtmsphs.load` opens. It replaces no other kind of file."""
        writing.save(self, path)

    def __repr__(self) -> str:
        params = "".join(f", {name}={p.mean:.4g}±{p.std:.2g}" for name, p in list(self.params.items())[:6])
        return f"Estimator({self._structure!r}, samples={self.samples}{params})"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restore, (self._structure, self._export())

    @staticmethod
    def _observations(flags: Indices, innovations: Array) -> Observation:
        accepted, outlier, reason = np.array(VERDICTS, dtype=object)[flags].T
        fields: Any = accepted.astype(bool), innovations, outlier.astype(bool), reason
        return Observation(*fields)

    def _forecast_arguments(self, x0: Any, t: checks.Times, U: ArrayLike | None) -> tuple[Gaussian, Array, Array]:
        mean, times, inputs = checks.forecast(self._structure, x0.mean if isinstance(x0, Gaussian) else x0, t, U)
        cov = checks.covariance(x0.cov, len(mean)) if isinstance(x0, Gaussian) else np.zeros((len(mean),) * 2)
        return Gaussian(mean, cov), times, inputs

    def _is_present(self, x0: Array, t: checks.Times) -> bool:
        """Whether a forecast starts from the newest sample of this episode."""
        live = self._stream.live
        if live.status["fresh"]:
            return False
        try:
            gap = copy.copy(self._clock).seconds(t, running=True).item(0) - self._stream.last_time
        except SampleError:  # They are times of another kind.
            gap = np.inf
        return np.array_equal(x0, live.arrays.state[0]) or bool(abs(gap) < live.design.scales.survey.step / 2)

    def _observe_each(self, states: Array, times: Array, inputs: Array) -> Observation:
        """`observe_many` with functions that could not be traced, which Python must evaluate at every sample."""
        check_at(self._structure, self._setup.program, states[np.isfinite(states).all(axis=1)])
        clock, self._clock = self._clock, Clock()  # The times are seconds by now.
        try:
            records = zip(*map(self.observe, states, times.tolist(), inputs), strict=True)
        finally:
            self._clock = clock
        fields: Any = map(np.array, records, (bool, float, bool, object))
        return Observation(*fields)

    def _write(self, row: Array, x: Any, t: Any, u: Any) -> bool:
        """Write a sample of the usual form into its row. Return False if it has another."""
        states, inputs, n, m, opaque = self._columns
        # Only exact types will do: numpy would parse text, drop a mask and count a duration's units.
        floats = type(x) is np.ndarray and x.dtype is _FLOAT and x.ndim == 1 and len(x) == n
        if type(t) not in _STAMPS or not (floats or is_plain(x, n)):
            return False
        try:
            row[TIME], row[states] = t, x
            if m == 1 and type(u) in PLAIN:
                row[inputs.start] = u
            elif is_plain(u, m):
                row[inputs] = u
            elif m or u is not None:
                return False
        except OverflowError:
            return False
        if opaque:
            row[inputs.stop :] = self._stream.live.planes(self._structure, row[states])
        return True

    def _curves(self, name: str, values: ArrayLike, friction: bool) -> tuple[int, Array]:
        """The number of positions, and the mean and variance (..., 2) of M's entries or of the friction."""
        given, single = checks.per_joint(self._structure, **{name: values})
        d, X = given.shape[1], np.tile(given, 2)  # M does not read the velocities, nor the friction the positions.
        out = self._spare().curves(X, *((d * d, d) if friction else (0, d * d)))
        table = np.stack([out[..., 0], np.diagonal(out[..., 1 + 2 * d :], axis1=1, axis2=2)], axis=-1)
        return d, table[0] if single else table

    def _ask(self, X: ArrayLike, first: int, count: int) -> tuple[Array, bool]:
        rows, single = checks.points(self._structure, X)
        live = self._stream.live if single else self._spare()
        if self._setup.program.opaque and len(rows):
            rows = np.column_stack([rows, [live.planes(self._structure, x) for x in rows]])
        parts = [live.outputs(rows[k : k + 4 * CHUNK], first, count) for k in range(0, max(len(rows), 1), 4 * CHUNK)]
        return np.concatenate(parts), single

    def _vector(self, X: ArrayLike, first: int) -> Gaussian:
        n = self._setup.states
        out, single = self._ask(X, first, n)
        table = out[0] if single else out
        return Gaussian(table[..., 0].copy(), table[..., 1 + n :].copy())

    def _swing(self, samples: float) -> float:
        """The time of a swing as the data show it. It is infinite if the model is trusted, or saw fewer `samples`."""
        live = self._stream.live
        if live.status["trusted"] or self._stream.schedule.last < samples:
            return np.inf
        return 2 * np.pi / live.design.scales.survey.frequency

    def _is_tested(self) -> bool:
        """Whether the model has predicted some of the plant's motion: half a swing, or an arm's 3 rad."""
        return bool(self._stream.live.status["trusted"])

    def _spread(self) -> Array:
        """How far each state usually goes, by which to judge a prediction that stands in for a reading."""
        return self._stream.live.arrays.sensors["spread"]

    @property
    def _finest_timing(self) -> Array:
        return finest_timing(self._setup.learns, self._stream.live.design.scales.survey)

    def _is_paced(self) -> bool:
        """Whether the loop runs by the clock, as background tuning says."""
        return self._setup.tuning == "background"

    def _were_disturbed(self, samples: Indices) -> np.ndarray:
        """Whether an outside force acted at each of these samples, which must be among the last few thousand."""
        return is_forced(self._stream.rows.take(samples, axis=0, mode="wrap"))

    def _under(self, force: Array) -> Any:
        """The model as it is now, under a constant outside force."""
        with self._stream.lock:
            frozen = CompiledFrozen(self._structure, self._stream.live.pushed(force))
        return Pushed(self, frozen, frozen._local)

    def _forecaster(self) -> forecast.Forecaster:
        with self._stream.lock:
            return forecast.Forecaster(self._structure, self._stream.live)

    def _spare(self) -> Filter:
        with self._stream.lock:
            return self._stream.live.copy()

    def _export(self) -> dict[str, Any]:
        with self._stream.lock:
            tree = {"options": self._setup.options(), "clock": self._clock.export(), **self._stream.export()}
            return tree | {"sight": _sight.export(self._sight)}

    @classmethod
    def _restore(cls, structure: Structure, tree: dict[str, Any], trusted: bool = True) -> "Estimator":
        options = tree["options"]
        estimator = cls(structure, **{**options, "hyper": options["hyper"] and Hyper(**options["hyper"])})
        estimator._resume(tree, trusted)
        _sight.restore(estimator._sight, tree)
        return estimator

    def _resume(self, tree: dict[str, Any], trusted: bool) -> None:
        if not trusted:
            saved.check(self._stream, tree)
        self._stream.restore(tree)
        self._clock = validation.clock(tree)


def _for_arms(form: type[Estimator]) -> type[Estimator]:
    """The class that learns an arm in place of this one, which may be a subclass of the user's."""
    from rtmsphs._learners.arm.estimator import ArmEstimator  # It imports this module.

    if issubclass(form, ArmEstimator):
        return form
    return ArmEstimator if form is Estimator else type(form.__name__, (form, ArmEstimator), {})
