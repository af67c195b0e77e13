"""The estimator for a control loop: constant time and memory a sample, and nothing to tune."""

import copy
import math
import os
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._arguments.numbers import PLAIN
from rtmsphs._errors import SampleError
from rtmsphs._findings import Health
from rtmsphs._kernels.layout import (
    DETAIL,
    DUE,
    EMPTY,
    FLAGS,
    INNOVATION,
    INVALID,
    LOST,
    MEASURED,
    OUTLIER,
    TIME,
)
from rtmsphs._learners.history import CHUNK, is_forced
from rtmsphs._learners.posterior import Posterior
from rtmsphs._plants import checks
from rtmsphs._plants.actuation import finest_timing
from rtmsphs._plants.frozen import Frozen
from rtmsphs._plants.frozen.pushed import Pushed
from rtmsphs._plants.model import Gaussian, Hyper, Local, Observation, one_or_many
from rtmsphs._plants.structure import Structure
from rtmsphs._plants.system import System
from rtmsphs._saving import writing
from rtmsphs._types import Array, Indices

from .loop import Loop


def _verdict(flags: int) -> tuple[bool, bool, str]:
    """An observation's `accepted`, `outlier` and `reason`."""
    if flags & EMPTY:
        return False, False, "no component was measured, so the state was only predicted"
    if flags & OUTLIER:
        return False, True, "a component was discounted as a spike"
    return True, False, "the state had been lost, and starts again from this sample" if flags & LOST else ""


_VERDICTS = [_verdict(flags) for flags in range(INVALID)]
_FLOAT, _SEQUENCES = np.dtype(float), (list, tuple)
_STAMPS = PLAIN - {np.float32}  # The clock judges whether those are fine enough.


def _is_plain(vector: Any, length: int) -> bool:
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

    An arm from `Structure.from_urdf` takes no `hyper`, and its x may be the positions alone.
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
        fading, delay, lag = map(checks.in_seconds, (forgetting, input_delay, input_lag))
        options = {"inputs": inputs, "anchors": anchors, "noise": noise, "hyper": hyper, "tuning": tuning}
        actuation = {"input_delay": delay, "input_lag": lag, "input_dead_band": input_dead_band}
        self._loop = loop = Loop(structure, **options, forgetting=fading, **actuation)
        self._structure, self._learner, self._sight = structure, loop.learner, loop.history.sight
        self._is_costly = loop.learner.is_costly
        self._given = None if loop.options.learns.any() else loop.options.actuation  # A controller asks at every step.
        # What `observe` needs at every sample, looked up once.
        n, m, fewest = structure.states, structure.inputs, loop.options.kind.partial.start
        self._columns = slice(MEASURED, MEASURED + n), slice(MEASURED + n, MEASURED + n + m), n, m, fewest
        self._rows, self._record = loop.history.rows, np.zeros((1, DETAIL + (3 + n) * n))

    def observe(self, x: ArrayLike, t: checks.Time, u: ArrayLike | None = None) -> Observation:
        """Take the state x measured at time t, with the input u that was acting. NaN marks what is not known.

        A sample that cannot be used raises `SampleError` and changes nothing.
        """
        loop, learner, rows, record = self._loop, self._learner, self._rows, self._record
        with loop.lock:
            count = int(learner.progress["count"])
            row = rows[count % len(rows)]
            usual = loop.clock.origin is None and self._write(row, x, t, u)
            flags = learner.update(count + 1, record) if usual else INVALID
            if flags == INVALID:
                # The general checks word the error, or else return the sample in the usual form.
                states, times, inputs = checks.sample(self._structure, x, t, u, loop.last_time, loop.clock, True)
                self._write(row, states[0], times[0], inputs[0])
                flags = learner.update(count + 1, record)
        innovation = record.item(INNOVATION)
        if flags & DUE or loop.task:
            loop.attend(flags, 1)
        accepted, outlier, reason = _VERDICTS[flags]
        return tuple.__new__(Observation, (accepted, innovation, outlier, reason))

    def observe_many(self, X: ArrayLike, t: checks.Times, U: ArrayLike | None = None) -> Observation:
        """Take samples in order, with time on the first axis. Each field of the result has one entry a sample.

        All are checked first, so one bad sample changes nothing.
        """
        loop = self._loop
        states, times, inputs = checks.samples(self._structure, X, t, U, loop.last_time, loop.clock, True)
        self._learner.vet(states)
        flags, innovations = np.zeros(len(times), dtype=np.int64), np.zeros(len(times))
        records, done = np.empty((CHUNK, self._record.shape[1])), 0
        while done < len(times):
            taken = loop.take(states[done:], times[done:], inputs[done:], records)
            flags[done : done + taken], innovations[done : done + taken] = records[:taken, [FLAGS, INNOVATION]].T
            done += taken
        accepted, outlier, reason = np.array(_VERDICTS, dtype=object)[flags].T
        fields: Any = accepted.astype(bool), innovations, outlier.astype(bool), reason
        return Observation(*fields)

    def new_episode(self, zeros: str = "keep") -> None:
        """Let the next sample start another trajectory, at any time stamp. What was learned stays.

        With `zeros` = "learn", the position sensors may have been reset. Their new zeros are found within two swings,
        and `state`, the model and any target keep the old ones.
        """
        self._loop.new_episode(checks.choice("zeros", zeros, ("keep", "learn")) == "learn")

    def new_payload(self) -> None:
        """Say that an arm's load has just changed. `params` then has its mass, and its centre in the tool's frame.

        The payload is all that the arm carries beyond what it did before the first such call.
        """
        with self._loop.lock:
            self._learner.new_payload()

    @property
    def structure(self) -> Structure:
        """The form of the plant."""
        return self._structure

    @property
    def samples(self) -> int:
        """How many samples have been taken."""
        return self._loop.count

    @property
    def state(self) -> Gaussian:
        """The true state at the last sample."""
        return self._learner.state

    @property
    def force(self) -> Gaussian:
        """The outside force on each axis at the last sample, in the model's unit. In free form, on each state's rate.

        While the plant is not `disturbed` its mean is 0, and its error bars tell what could act unnoticed.
        """
        with self._loop.lock:
            return self._learner.force

    @property
    def disturbed(self) -> bool:
        """Whether an outside force acts. The state is then still tracked, but the model learns nothing."""
        return self._learner.is_disturbed

    @property
    def params(self) -> dict[str, Gaussian]:
        """Each parameter, and whichever of "input_delay", "input_lag" and "input_dead_band" is learned."""
        with self._loop.lock:
            return self._learner.params

    @property
    def input_delay(self) -> float:
        """The inputs' delay, as given or as learned so far."""
        return (self._given or self._learner.actuation).delay

    @property
    def input_lag(self) -> float:
        """The actuators' time constant, as given or as learned so far."""
        return (self._given or self._learner.actuation).lag

    @property
    def input_dead_band(self) -> float:
        """The size up to which a command does not act, as given or as learned so far."""
        return (self._given or self._learner.actuation).dead_band

    @property
    def last_input(self) -> tuple[float, Array] | None:
        """The time of this episode's newest sample and the input given with it, or None before its first."""
        learner, rows = self._learner, self._rows
        if learner.progress["fresh"]:
            return None
        row = rows[(int(learner.progress["count"]) - 1) % len(rows)]
        return row.item(TIME), row[self._columns[1]] * (1.0 if learner.knows_input else np.nan)

    @property
    def hyper(self) -> Hyper:
        """The noise levels in use, and a summary of the prior's kernels, which is too little to rebuild that prior.

        A mechanical structure has length-scales for its positions only. An arm has no kernels: only `noise` counts.
        """
        with self._loop.lock:
            return self._learner.hyper

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        """H at one state (n,) or many (N, n)."""
        return self._ask("hamiltonian", *checks.points(self._structure, X))

    def gradient(self, X: ArrayLike) -> Gaussian:
        """∇H at one state or many."""
        return self._ask("gradient", *checks.points(self._structure, X))

    def drift(self, X: ArrayLike) -> Gaussian:
        """(J - R) ∇H, which is dx/dt without input, at one state or many."""
        return self._ask("drift", *checks.points(self._structure, X))

    def inertia(self, q: ArrayLike) -> Gaussian:
        """A mechanical structure's M at one pose (d,) or many (N, d), with the variance of each entry."""
        return self._ask("inertia", *checks.per_joint(self._structure, q=q))

    def friction(self, v: ArrayLike) -> Gaussian:
        """The force with which each axis resists its own velocity, at one set of velocities (d,) or many (N, d)."""
        return self._ask("friction", *checks.per_joint(self._structure, v=v))

    def torque(self, q: ArrayLike, v: ArrayLike, a: ArrayLike) -> Gaussian:
        """The inputs that give a fully driven mechanism the accelerations a, at one state (d,) or many (N, d).

        The error bars are those of a measured input.
        """
        return self._ask("torque", *checks.per_joint(self._structure, q=q, v=v, a=a))

    def linearize(self, x: ArrayLike) -> Local:
        """H, ∇H, the drift and G at one state as a joint Gaussian, with their slopes."""
        n = self._columns[2]
        # A controller asks at every step. A learner only reads x, so a sound one needs no copy.
        if not (type(x) is np.ndarray and x.dtype is _FLOAT and x.shape == (n,) and math.isfinite(sum(x.tolist()))):
            x = checks.point(self._structure, x)
        with self._loop.lock:
            return self._learner.linearize(x)

    def predict(self, x0: ArrayLike | Gaussian, t: checks.Times, U: ArrayLike | None = None) -> Gaussian:
        """The states at the times t, from x0 at t[0]. U is read as `observe` reads u.

        From the present, where x0 is `state` or t[0] is the newest sample's time, the inputs that were observed still
        act through the delay and the lag. From anywhere else the input before t[0] is U[0].

        x0 is exact, unless it is a Gaussian such as `state`. The uncertainty is propagated to first order. It is
        infinite from where the model blows up.
        """
        mean, times, inputs = checks.forecast(self._structure, x0.mean if isinstance(x0, Gaussian) else x0, t, U)
        cov = checks.covariance(x0.cov, len(mean)) if isinstance(x0, Gaussian) else np.zeros((len(mean),) * 2)
        loop, past = self._loop, None
        with loop.lock:
            posterior = self._learner.posterior()
            if self.input_delay + self.input_lag > 0 and self._is_present(mean, t):
                past = loop.history.past(int(self._learner.progress["first"]), loop.count)
        return posterior.predict(Gaussian(mean, cov), times, inputs, past)

    def sample(self, seed: int | np.random.Generator | None = None) -> System:
        """One plant drawn from the posterior."""
        return self._posterior().sample(np.random.default_rng(seed))

    def freeze(self) -> Frozen:
        """The posterior mean as it is now: an immutable model with fast rates and Jacobians."""
        return self._posterior().freeze()

    def health(self) -> Health:
        """Whether to trust the model, and if not, why."""
        return self._loop.health()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to a file that `rtmsphs.load` opens. It replaces no other kind of file."""
        writing.save(self, path)

    def __repr__(self) -> str:
        params = "".join(f", {name}={p.mean:.4g}±{p.std:.2g}" for name, p in list(self.params.items())[:6])
        return f"Estimator({self._structure!r}, samples={self.samples}{params})"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restore, (self._structure, self._export())

    def _write(self, row: Array, x: Any, t: Any, u: Any) -> bool:
        """Write a sample of the usual form into its row. Return False if it has another."""
        states, inputs, n, m, fewest = self._columns
        # Only exact types will do: numpy would parse text, drop a mask and count a duration's units.
        if type(t) not in _STAMPS:
            return False
        floats = type(x) is np.ndarray and x.dtype is _FLOAT and x.ndim == 1 and len(x) == n
        try:
            if floats or _is_plain(x, n):
                row[states] = x
            elif _is_plain(x, fewest):
                row[states], row[MEASURED : MEASURED + fewest] = np.nan, x
            else:
                return False
            row[TIME] = t
            if m == 1 and type(u) in PLAIN:
                row[inputs.start] = u
            elif _is_plain(u, m):
                row[inputs] = u
            elif m or u is not None:
                return False
        except OverflowError:
            return False
        return True

    def _ask(self, query: str, points: Array, single: bool) -> Gaussian:
        """Many points take a copy of the posterior, so that the loop need not wait for them."""
        if not single:
            return getattr(self._posterior(), query)(points)
        with self._loop.lock:
            return one_or_many(getattr(self._learner.posterior(borrowed=True), query)(points), True)

    def _posterior(self) -> Posterior:
        with self._loop.lock:
            return self._learner.posterior()

    def _is_present(self, x0: Array, t: checks.Times) -> bool:
        """Whether a forecast starts from the newest sample of this episode."""
        if self._learner.progress["fresh"]:
            return False
        try:
            gap = copy.copy(self._loop.clock).seconds(t, running=True).item(0) - self._loop.last_time
        except SampleError:  # They are times of another kind.
            gap = np.inf
        return np.array_equal(x0, self.state.mean) or bool(abs(gap) < self._learner.step / 2)

    def _were_disturbed(self, samples: Indices) -> np.ndarray:
        """Whether an outside force acted at each of these samples, which must still be in the ring."""
        return is_forced(self._rows[samples % len(self._rows)])

    # The optional protocols of `controllers/_models.py`. `Learner` describes each.

    def _swing(self, samples: float) -> float:
        return self._learner.swing(samples)

    def _is_tested(self) -> bool:
        return self._learner.is_tested

    def _is_weighing(self) -> bool:
        return self._learner.is_weighing

    def _is_paced(self) -> bool:
        return self._loop.is_paced

    def _spread(self) -> Array:
        return self._learner.spread

    @property
    def _finest_timing(self) -> Array:
        return finest_timing(self._loop.options.learns, self._learner.step)

    def _under(self, force: Array) -> Any:
        with self._loop.lock:
            posterior = self._learner.under(force)
        return Pushed(self, posterior.freeze(), posterior.linearize)

    def _linearize_mean(self, x: Array, force: Array | None) -> Local:
        with self._loop.lock:
            return self._learner.mean_at(x, force)

    def _export(self) -> dict[str, Any]:
        return self._loop.export()

    @classmethod
    def _restore(cls, structure: Structure, tree: dict[str, Any], trusted: bool = True) -> "Estimator":
        options = tree["options"]
        estimator = cls(structure, **{**options, "hyper": options["hyper"] and Hyper(**options["hyper"])})
        estimator._loop.restore(tree, trusted)
        return estimator
