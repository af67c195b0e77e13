"""One control step: the model at the state, a law, the barriers, a QP, and a record of how it went."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Frozen, Local, Model, System
from rtmsphs._arguments import checks
from rtmsphs._frozen import frozen_of
from rtmsphs._types import Array

from ._actuator import Actuator
from ._barriers import Barrier, EnergyCap, bounding_box, deviations
from ._dead_band import DeadBand
from ._kernels.law import FASTEST, UNHURRIED
from ._kernels.program import BROKEN, HELD, SOLVED, significance
from ._kernels.rows import barrier_condition
from ._load import Load
from ._local import force_weights, likely_period, quickest, swing_matrix
from ._looks import Blocks, Look
from ._models import Banded, Costly, Learner, Parametric, Sensing, Slow, Surveyor, Witness
from ._probe import Probe
from ._program import SOLVERS, Program
from ._slew import Slew
from ._watch import BarrierWatch

MAX_GUARDED_INPUTS = 12  # A barrier takes 2ᵐ rows.
_RAMP_HOLD = 0.25  # An input that can only ramp counts for a barrier as held for this share of its time to full.
_SWINGS = 0.75  # The longest block of the watch under a model that is not trusted
# Judging a block takes up to so many seconds. A faster loop that runs by the clock does it only once in so many steps.
_JUDGING, _RUSHED = 0.002, 400
_FLOAT = np.dtype(float)

Limits = tuple[ArrayLike | None, ArrayLike | None] | float | None

SLOW_ACTUATOR = (
    "The actuator may have a delay or a lag that the model lacks: give the estimator input_delay= or input_lag=, in "
    "seconds or as 'learn'."
)
_DISTURBED = (
    "The loop is lost: something holds or pushes the plant, or the input does not arrive. The estimator's health() "
    "tells which. The controller carries on when that ends."
)


class Step(NamedTuple):
    """How the last step went.

    `status` is "ok", "probing", "lost", "infeasible" or "failed", and `message` explains anything amiss. `slack` is the
    most by which a row of the QP had to give way, as a share of its size. `margin` is the barriers' least margin at
    their risk.
    """

    status: str
    slack: float = 0.0
    margin: float = math.inf
    message: str = ""


# What is known of a step once its QP is posed: what the kernel `pose` found, the input and the record if that was the
# solution, and the model at the state with each barrier's mean margin, if the step is to be watched.
Posed = tuple[int, Array, Step, Local | None, list[float]]


class Controller(ABC):
    """What all controllers share. A subclass supplies the law, for an actuator with no dead band, delay or lag."""

    _leans = True  # Whether the law of a model that is not fit yet still says which way to push

    def __init__(
        self,
        model: Model,
        limits: Limits,
        barriers: Barrier | Iterable[Barrier],
        solver: str,
        max_rate: ArrayLike | None,
    ) -> None:
        if not isinstance(model, Model):
            raise ValueError(f"model = {model!r} is not a Model. Give an estimator, a System or a plant.")
        self._n, self._m = n, m = model.structure.states, model.structure.inputs
        if not m:
            raise ValueError("The structure has no inputs, so nothing can be controlled. Give it a G.")
        self.model = model
        self.barriers = _barriers(barriers, m)
        self._faces = tuple(face for barrier in self.barriers for face in barrier._faces(n))
        self.solver = checks.choice("solver", solver, SOLVERS)
        self.last = Step("probing", message="The controller has not been called yet.")
        self._band = DeadBand(_limits(limits, m))
        self._limits = self._band.acting
        self._unlimited = bool(np.isinf(self._limits).any())
        self._authority, self._scale = _sizes(self._limits)
        self._slew = Slew(max_rate, self._band.limits)
        self._window = self._limits.copy() if self._slew.active else self._limits  # What this step can reach
        self._program = Program(n, self._window, len(self._faces), solver)
        self._box = bounding_box(self._faces, n)
        self._probe = Probe(self._limits, self._box, bool(self._faces), self._learner)
        self._actuator, self._lead = Actuator(m), 0.0
        self._certain, self._still = np.zeros((n, n)), np.zeros(n)
        self._time, self._period = math.nan, math.nan
        self._held = False  # A law sets this on a step where a barrier that it foresees holds it back.
        # A law sets this while it has a whole path that keeps the barriers. The check of one step, which takes the
        # forces of the moment to last, would then only spoil that path. An energy cap's assumes no such thing.
        self._foreseen = False
        self._note = ""  # Why the model says that the task cannot be done
        self._warned, self._probed = False, 0
        self._follow_band()
        if self._band.blocks:
            raise ValueError(self._band.objection)
        self._restart()

    @property
    def model(self) -> Model:
        """What the controller knows of the plant."""
        return self._model

    @model.setter
    def model(self, model: Model) -> None:
        # A check against a protocol takes longer than a whole step.
        self._model = self._plant = model  # The second is under the outside force that is being cancelled.
        self._sensing = model if isinstance(model, Sensing) else None
        self._load: Load | None = None
        self._learner = model if isinstance(model, Learner) else None
        self._sampled, self._knows_ports = False, bool(model.structure.joints)  # An arm would fall while it probed.
        self._slow = model if isinstance(model, Slow) else None
        # A known plant never changes, and takes long to freeze.
        self._fixed = frozen_of(model) if self._slow is not None and isinstance(model, System) else None
        self._witness = model if isinstance(model, Witness) else None
        self._surveyor = model if isinstance(model, Surveyor) else None
        self._costly = model if isinstance(model, Costly) else None
        self._banded = model if isinstance(model, Banded) else None

    @property
    def limits(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each input."""
        return self._band.limits[0].copy(), self._band.limits[1].copy()

    @abstractmethod
    def _law(self, x: Array, t: float, local: Local, period: float, wanted: Array | None) -> tuple[Array, bool]:
        """The law and whether the model is fit for it.

        Row 0 of the (3, m) array is the input wanted; for an unfit model, only its signs count. Rows 1 and 2 hold a
        soft constraint law[1]·u ≤ law[2, 0].
        """

    def _remember(self, x: Array, t: float) -> None:  # noqa: B027
        """Update what the law carries from step to step. Batches do not call this."""

    def _patience(self) -> float:
        """The time in which the loop should make clear progress: by default, half a natural period."""
        return math.pi / self._rate(self._local)

    def _block(self) -> float:
        """The length of a block of the watch. A wrong model may take the plant for far slower than it is."""
        if self._surveyor is None or self._learner is None:
            return self._patience()
        # Until there are clearly more samples than the probe made, the motion seen is the probe's.
        self._probed = self._probed or self._learner.samples
        block = min(self._patience(), _SWINGS * self._surveyor._swing(1.5 * self._probed))
        is_rushed = self._period < _JUDGING and self._surveyor._is_paced()
        return max(block, _RUSHED * self._period) if is_rushed else block

    def _compile(self) -> None:
        """Run every kernel once, so that none compiles inside the loop."""
        x = np.zeros(self._n)
        with np.errstate(all="ignore"):
            local = self._model.linearize(x)
            self._law(x, 0.0, local, 1.0, None)
            # A delay that is to be learned starts at zero.
            if self._slow is not None and (self._slow.input_delay or self._slow.input_lag or self._learns_actuator()):
                frozen, u = self._frozen(), np.zeros(self._m)
                frozen.roll_out(x, [1e-9], [u])
                frozen(x, u)
        significance(local.mean, local.cov, self._n, self._m)
        flat, program = self._certain, self._program
        model = local.mean, local.cov, local.jacobian, flat, self._authority
        for barrier in self._faces:
            cap, walls = (1.0, None) if isinstance(barrier, EnergyCap) else (None, x.copy())
            barrier_condition(0.0, x, flat, cap, walls, *model, 1.0, 1.0, program.conditions, 0, program.work)
        self._program.compile()

    def _step(self, x: ArrayLike, t: float, wanted: Array | None = None) -> Array:
        if type(x) is np.ndarray and x.dtype is _FLOAT and x.shape == self._still.shape:
            measured = state = x.copy()
        else:
            measured = state = self._vector("x", x, self._n)
        if type(t) is not float or t - t:
            t = _time(t)
        self._tick(t)
        self._follow_band()
        if self._slew.active:
            self._narrow(t)
        slow, lead = self._slow, 0.0
        if usable(state):
            if self._sensing is not None and (self._load or self._sensing.disturbed):
                self._bear(self._sensing, state, t)
            if slow is not None and (lead := slow.input_delay + slow.input_lag):
                state = self._ahead(slow, state, t)
            self._lead, self._held = lead, False
            self._remember(state, t + lead)
            found, u, step, local, margins = self._pose(state, t + lead, wanted)
        else:
            found, u, step, local, margins = self._refuse(state)
        probing = step[0] == "probing"
        # An active-set solver would start from the point that `pose` tried. The others are there to be compared.
        if found != SOLVED or self.solver != "daqp":
            u, step = self._finish(self._program, self._program.solve(), step)
        command = self._band.undo(u, wanted) if self._band.size else u
        if self._slew.active:
            u, self._window[:] = self._band.apply(command := self._slew.send(command)), self._limits
        self._sent = u = u.copy()  # The caller may write into the command.
        if self._probe.active or probing:
            if self._probe.futile:
                self._warn(self._probe.message, stacklevel=4)
            self._probe.advance(probing, measured, u, self._acted(t))
        if lead:
            self._actuator.send(u)
        if t >= self._blocks.due and local is not None:
            self._watch(measured, t, u, found == HELD, local, margins)
        if self._alarm or self._note:
            step = self._lost(step)
        self.last = step
        return command

    def _narrow(self, t: float) -> None:
        """Leave this step only the inputs that `max_rate` can reach."""
        slew = self._slew
        slew.begin(t, self._told(t))
        self._sent = self._band.apply(slew.last)
        self._window[:] = np.clip([self._sent - slew.leap, self._sent + slew.leap], *self._limits)

    def _follow_band(self) -> None:
        """Reckon with the authority that the model's dead band leaves now."""
        size = 0.0 if self._banded is None else self._banded.input_dead_band
        if size != self._band.size:
            self._band.resize(size)
            self._window[:] = self._limits
            self._authority, scale = _sizes(self._limits)
            self._scale = self._scale if self._unlimited else scale

    def _tick(self, t: float) -> None:
        """Follow the sample period. It rises fast and falls slowly, since a long hold is the risk."""
        gap, period, self._time = t - self._time, self._period, t
        if gap > period:
            self._period = min(gap, 3 * period) / 2 + period / 2
        elif gap > 0:
            self._period = 0.95 * period + 0.05 * gap if period > 0 else gap
        elif gap < 0:
            self._restart()

    def _bear(self, model: Sensing, x: Array, t: float) -> None:
        """Follow an outside force, and let the law see the plant under it while it is steady."""
        if not model.disturbed:
            self._load, self._plant = None, self._model
            return
        force = model.force.mean
        local = self._costly._linearize_mean(x, None) if self._costly else self._model.linearize(x)
        self._load = load = self._load or Load(force, t)
        if self._period > 0:
            load.update(force, force_weights(local, len(force)), t, max(self._rate(local), UNHURRIED / self._period))
        self._plant = self._model if load.force is None else model._under(load.force)

    def _rate(self, local: Local) -> float:
        """The plant's natural frequency, as far as the loop can follow it."""
        return min(quickest(swing_matrix(local)) or UNHURRIED / self._period, FASTEST / self._period)

    def _restart(self) -> None:
        """Forget the run so far, as the clock has started again."""
        self._actuator.forget()
        self._probe.restart()
        self._sent = np.clip(0.0, *self._limits)  # What acts of the last command
        self._load, self._plant = None, self._model
        self._blocks, self._barrier_watch = Blocks(), BarrierWatch(len(self._faces))
        self._alarm = ""  # Why the loop is seen to be lost

    def _ahead(self, slow: Slow, x: Array, t: float) -> Array:
        """The state on which an input sent now will act."""
        if not self._lead:
            self._actuator.forget()
        period = self._period if self._period > 0 else math.inf
        with np.errstate(all="ignore"), suppress(ValueError):
            if usable(ahead := self._actuator.ahead(self._frozen(), slow, x, t, period, self._acted(t))):
                return ahead
        return x  # A model that blows up within the delay predicts nothing.

    def _frozen(self) -> Frozen:
        return self._fixed or frozen_of(self._plant)

    def _learns_actuator(self) -> bool:
        return isinstance(self._model, Parametric) and bool({"input_delay", "input_lag"} & set(self._model.params))

    def _told(self, t: float) -> Array | None:
        """The command that really held up to the time t, if the model was told. It need not be this controller's."""
        told = None if self._witness is None else self._witness.last_input
        return told[1] if told is not None and told[0] == t and usable(told[1]) else None

    def _acted(self, t: float) -> Array | None:
        return None if (told := self._told(t)) is None else self._band.apply(told)

    def _pose(self, x: Array, t: float, wanted: Array | None) -> Posed:
        """Write the QP for a finite state into `_program`."""
        if self._costly and not self._faces:  # Only a barrier is worth the wait for the covariance.
            local = self._costly._linearize_mean(x, self._load.force if self._load else None)
        else:
            local = self._plant.linearize(x)
        program, (mean, cov, _, jacobian, _) = self._program, local
        period = self._period if self._period > 0 else likely_period(local)
        law, fit = self._law(x, t, local, period, wanted)
        if self._band.blocks:
            return self._idle("probing", self._band.objection, self._probe_input(law, period))
        if not (fit and self._can_steer(local)):
            if not np.isfinite(mean).all():
                return self._idle("failed", f"The model is not finite at x = {x}.")
            found, u, step, _, _ = self._idle("probing", self._probe.message, self._probe_input(law, period))
            # A model that falls back to probing can keep a loop from settling as well as any other fault.
            return found, u, step, local if self._probe.relapsed else None, [math.nan] * len(self._faces)
        margin, margins = math.inf, []
        if self._faces:
            state_cov = self._actuator.spread(self._state_cov(), local) if self._lead else self._state_cov()
            hold = max(period, _RAMP_HOLD * self._slew.ramp)
            for i, barrier in enumerate(self._faces):
                value, slope, curvature, cap, walls = barrier._expand(x, local)
                room = barrier_condition(
                    value, slope, curvature, cap, walls, mean, cov, jacobian, state_cov, self._authority, hold,
                    deviations(barrier.risk), program.conditions, i, program.work,
                )  # fmt: skip
                if self._foreseen and cap is None:
                    program.lift(i)
                margins.append(value)
                if room < margin:
                    margin = room
        scale, u = self._scale, np.empty(self._m)
        if self._unlimited:
            scale = max(map(abs, law[0].tolist())) or scale
        found, slack = program.pose(law, scale, u)
        if found == BROKEN:
            return self._idle("failed", f"The model, the target or a barrier is not finite at x = {x}.")
        return found, u, tuple.__new__(Step, ("ok", slack, margin, "")), local, margins

    def _can_steer(self, local: Local) -> bool:
        """Whether the model knows well enough how the input acts."""
        if self._knows_ports:
            return True
        return self._probe.satisfied(self._learner, significance(local.mean, local.cov, self._n, self._m))

    def _probe_input(self, law: Array, period: float) -> Array:
        return self._probe.input(law[0] * self._leans, self._slew.max_rate * period)

    def _refuse(self, x: Array) -> Posed:
        return self._idle("failed", f"x = {x} is not a finite state. Pass estimator.state.mean.")

    def _idle(self, status: str, message: str, wanted: Array | float = 0.0) -> Posed:
        """Pose a QP of the usual shape whose solution is the input wanted, within the limits."""
        law, u = np.zeros((3, self._m)), np.empty(self._m)
        law[0] = wanted
        self._program.lift()
        found, _ = self._program.pose(law, self._scale, u)
        return found, u, Step(status, 0.0, math.nan if self._faces else math.inf, message), None, []

    def _state_cov(self) -> Array:
        if (learner := self._learner) is None:
            return self._certain
        self._sampled = self._sampled or learner.samples > 0
        return learner.state.cov if self._sampled else self._certain

    @staticmethod
    def _finish(program: Program, answer: Array, step: Step) -> tuple[Array, Step]:
        """The input and its record, from a solver's answer that may be anything."""
        u, slack, (status, message) = program.finish(answer)
        if status == "ok":
            return u, Step(step.status, slack, step.margin, step.message)
        return u, Step(status, slack, step.margin, f"{message} {step.message}".strip())

    def _watch(self, x: Array, t: float, u: Array, held: bool, local: Local, margins: list[float]) -> None:
        """Look at this step if the block needs it, and judge a block that has ended."""
        self._local = local
        if self._period > 0 and self._blocks.wants(t, self._period, self._block):
            acted = self._acted(t)
            told = None if acted is None else acted.tolist()
            look = Look(t, x, u.tolist(), told, held or self._held, margins, *self._aim(t), self._limits.tolist())
            if looks := self._blocks.add(look):
                with np.errstate(all="ignore"):
                    self._alarm = self._judge(looks)

    def _aim(self, t: float) -> tuple[Array, Array]:
        """The target and its rate of change, if there is one."""
        return self._still, self._still

    def _judge(self, looks: list[Look]) -> str:
        """After a block of steps: why the loop is lost, or nothing."""
        if not self._faces or (broken := self._barrier_watch.broken(looks)) is None:
            return ""
        return (
            f"The loop is lost: {self._faces[broken]!r} stays broken, where the model expected it to hold. "
            f"{SLOW_ACTUATOR} Or the limits are too tight to hold it, or the model is wrong: check its health()."
        )

    def _lost(self, step: Step) -> Step:
        """The record of a step in a lost loop."""
        reason = self._alarm or self._note
        if self._alarm and self._load:
            reason = _DISTURBED
        self._warn(reason, stacklevel=5)
        status = "lost" if step.status == "ok" else step.status
        return Step(status, step.slack, step.margin, f"{step.message} {reason}".strip())

    def _warn(self, reason: str, stacklevel: int) -> None:
        """Warn once in the controller's life, at the line that built or called it."""
        if not self._warned:
            self._warned = True
            warnings.warn(reason, RuntimeWarning, stacklevel=stacklevel)

    @staticmethod
    def _vector(name: str, value: ArrayLike, size: int) -> Array:
        vector = value.copy() if type(value) is np.ndarray and value.dtype is _FLOAT else checks.numbers(name, value)
        if vector.shape == (size,):
            return vector
        if vector.shape == () and size == 1:
            return vector.reshape(1)
        raise ValueError(f"{name} has shape {vector.shape}. Give {size} value(s), as shape ({size},).")

    def _describe(self, *fields: str) -> str:
        low, high = (side.tolist() if self._m > 1 else side.item() for side in self._band.limits)
        barriers = [f"barriers={list(self.barriers)}"] if self.barriers else []
        rates = self._slew.max_rate
        rate = [f"max_rate={rates.tolist() if self._m > 1 else rates.item()}"] if self._slew.active else []
        parts = *fields, f"limits=({low}, {high})", *rate, *barriers, f"solver={self.solver!r}"
        return f"{type(self).__name__}({', '.join(parts)})"


def usable(vector: Array) -> bool:
    """Whether every entry is finite, and small enough to square."""
    return math.hypot(*vector.tolist()) < checks.HUGE


def _time(t: float) -> float:
    try:
        if math.isfinite(t):
            return float(t)
    except TypeError:
        pass
    raise ValueError(f"t = {t!r} is not usable. Give the sample's time stamp as a finite number.")


def _barriers(barriers: Barrier | Iterable[Barrier], m: int) -> tuple[Barrier, ...]:
    listed = tuple(barriers) if isinstance(barriers, Iterable) else (barriers,)
    for barrier in listed:
        if not isinstance(barrier, Barrier):
            raise ValueError(
                f"{barrier!r} is not a barrier. Give Bounds(...), EnergyCap(...) or an instance of a Barrier subclass."
            )
        deviations(barrier.risk)
    if listed and m > MAX_GUARDED_INPUTS:
        raise ValueError(f"Barriers take at most {MAX_GUARDED_INPUTS} inputs, not {m}. Guard the plant in parts.")
    return listed


def _sizes(limits: Array) -> tuple[Array, float]:
    """Half of each input's range, and the largest finite limit or else 1."""
    return (limits[1] - limits[0]) / 2, float(np.abs(limits[np.isfinite(limits)]).max(initial=0.0)) or 1.0


def _limits(limits: Limits, m: int) -> Array:
    """The limits as (2, m). One number stands for plus or minus that number, and None for no limit."""
    try:
        if limits is None:
            limits = math.inf
        low, high = limits if isinstance(limits, Iterable) else (-limits, limits)
        sides = -math.inf if low is None else low, math.inf if high is None else high
        array = np.array([np.broadcast_to(checks.numbers("limits", side), m) for side in sides])
    except (TypeError, ValueError) as error:
        raise ValueError(f"limits = {limits} is not usable. Give (low, high), each one number or {m}.") from error
    if not (array[0] < array[1]).all():
        raise ValueError(f"limits = {limits} leave no room. Give (low, high) with low below high.")
    return array
