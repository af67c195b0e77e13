"""One control step: the model at the state, a law, the barriers, a QP, and a record of how it went."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Model
from rtmsphs._plants import checks
from rtmsphs._types import Array

from ._actuator import Actuator
from ._arguments import FLOAT, Limits, barriers_of, limits_of, time_of, usable, vector_of
from ._barriers import Barrier, bounding_box
from ._conditions import compile_conditions, write_conditions
from ._dead_band import DeadBand
from ._guard.guard import Guard, efforts
from ._guard.senses import Blindness
from ._kernels.program import BROKEN, HELD, SOLVED
from ._local import likely_period
from ._models import Slow
from ._probe import Probe
from ._program import SOLVERS, Program
from ._qp import INFEASIBLE
from ._record import Posed, Step, finish
from ._slew import Slew
from ._thresholds import CLOCK
from ._view import ModelView
from ._watch.watched import Watched

_NOT_FINITE = "x = {} is not a finite state. Pass estimator.state.mean."


class Controller(Watched, ABC):
    """What all controllers share. A subclass supplies the law, for an actuator with no dead band, delay or lag."""

    _leans = True  # Whether the law of a model that is not fit yet still says which way to push
    _steers = True  # Whether the law asks for a motion. Otherwise it asks for an input.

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
        super().__init__()
        self._view = ModelView(model)
        self.barriers = barriers_of(barriers)
        self._all_faces = tuple(face for barrier in self.barriers for face in barrier._faces(n))
        self.solver = checks.choice("solver", solver, SOLVERS)
        self.last = Step("probing", message="The controller has not been called yet.")
        self._band = DeadBand(limits_of(limits, m, efforts(model.structure)))
        self._limits = self._band.acting
        self._unlimited = bool(np.isinf(self._limits).any())
        self._authority, self._scale = _sizes(self._limits)
        self._slew = Slew(max_rate, self._band.limits)
        self._window = self._limits.copy() if self._slew.active else self._limits  # What this step can reach
        self._guard = Guard(self._view, self._all_faces, self._limits, self._window)
        self._faces = self._guard.faces  # Those of the QP
        self._program = Program(n, self._window, len(self._faces), solver)
        self._box = bounding_box(self._all_faces, n)
        self._probe = Probe(self._limits, self._box, bool(self._faces), self._view.learner)
        self._actuator, self._lead = Actuator(m), 0.0
        self._still = np.zeros(n)
        self._time, self._period = math.nan, math.nan
        self._is_new = True  # Whether no input has been given for a state that was seen
        self._held = False  # A law sets this on a step where a barrier that it foresees holds it back.
        # A law sets this while it has a whole path that keeps the barriers. The check of one step, which takes the
        # forces of the moment to last, would then only spoil that path. An energy cap's assumes no such thing.
        self._foreseen = False
        self._follow_band()
        if self._band.blocks:
            raise ValueError(self._band.objection)
        self._restart()

    @property
    def model(self) -> Model:
        """What the controller knows of the plant."""
        return self._view.model

    @model.setter
    def model(self, model: Model) -> None:
        self._view = ModelView(model)
        self._guard.watch(self._view)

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

    def _remember(self, x: Array, t: float) -> None:
        """Update what the law carries from step to step. Batches do not call this."""

    def _fixed_goal(self) -> Array | None:
        """The state in which the plant is to stay, if there is one."""
        return None

    def _restrained(self, local: Local, u: Array, is_known: bool) -> Array:
        """The input u, as far as the law may act on this model. `is_known` says whether it knows how inputs act."""
        return u

    def _compile(self) -> None:
        """Run every kernel once, so that none compiles inside the loop."""
        x = np.zeros(self._n)
        with np.errstate(all="ignore"):
            local = self.model.linearize(x)
            self._law(x, 0.0, local, 1.0, None)
            if arm := self._guard.arm:
                arm.shape(x, local, likely_period(local), np.zeros((3, self._m)), self._steers)
                arm.finish(self._program, x, local, np.zeros(self._m), self.last)
            if self._view.may_be_slow():
                frozen, u = self._view.frozen(), np.zeros(self._m)
                frozen.roll_out(x, [1e-9], [u])
                frozen(x, u)
        self._probe.compile(local)
        compile_conditions(self._program, self._faces, local, self._authority)
        self._program.compile()

    def _step(self, x: ArrayLike, t: float, wanted: Array | None = None) -> Array:
        """The command for one sample. Every call counts here, so the tests for rare work are written in line."""
        if type(x) is np.ndarray and x.dtype is FLOAT and x.shape == self._still.shape:
            measured = state = x.copy()
        else:
            measured = state = vector_of("x", x, self._n)
        if type(t) is not float or t - t:
            t = time_of(t)
        self._tick(t)
        view, band = self._view, self._band
        if band.size != (0.0 if view.banded is None else view.banded.input_dead_band):
            self._follow_band()
        if self._slew.active:
            self._narrow(t)
        guard, is_finite, lead = self._guard, usable(state), 0.0
        blind = guard.senses.check(state, t, is_finite, self._period)
        unseen = None if blind is None else blind.unseen
        if unseen is not None:
            known = guard.stopping(state, t, unseen, self._authority, self._period)
        else:
            known, guard.stop = state, None
            if view.sensing is not None and (view.load or view.sensing.disturbed):
                guard.feel(state, t, self._authority, self._period)
            if view.costly is not None:
                view.follow_payload()
        if known is None:
            found, u, step, local, margins = self._refuse(state)
        else:
            if (slow := view.slow) is not None and (lead := slow.input_delay + slow.input_lag):
                known = self._ahead(slow, known, t)
            self._lead, self._held = lead, False
            if unseen is not None:
                found, u, step, local, margins = self._halt(known, "blind", "")
            else:
                if guard.arm and self._is_new:
                    guard.check_holds(known, self._fixed_goal())
                    self._is_new = False
                self._remember(known, t + lead)
                found, u, step, local, margins = self._pose(known, t + lead, wanted)
        probing = step[0] == "probing"
        # An active-set solver would start from the point that `pose` tried. The others are there to be compared.
        if found != SOLVED or self.solver != "daqp":
            u, step = finish(self._program, self._program.solve(), step)
        if guard.arm and known is not None and local is not None:
            u, step, is_limited = guard.arm.finish(self._program, known, local, u, step, unseen)
            self._held |= is_limited
        command = band.undo(u, wanted) if band.size else u
        if self._slew.active:
            command = self._slew.send(command)
            u = band.apply(command)
            self._window[:] = self._limits
        self._sent = u = u.copy()  # The caller may write into the command.
        if blind is not None:
            self._probe.restart()
        elif self._probe.active or probing:
            if self._probe.futile:
                self._warn(self._probe.message, stacklevel=4)
            self._probe.advance(probing, measured, u, view.last_acting(t, band))
        if lead:
            self._actuator.send(u)
        if t >= self._blocks.due and local is not None and blind is None:
            self._watch(measured, t, u, found == HELD or self._held, local, margins)
        if blind is not None:
            step = _blinded(step, blind, is_finite, state)
        if self._alarm or self._note:
            step = self._lost(step)
        self.last = step
        return command

    def _narrow(self, t: float) -> None:
        """Leave this step only the inputs that `max_rate` can reach."""
        slew = self._slew
        slew.begin(t, self._view.last_command(t))
        self._sent = self._band.apply(slew.last)
        self._window[:] = np.clip([self._sent - slew.leap, self._sent + slew.leap], *self._limits)

    def _follow_band(self) -> None:
        """Use the authority that the model's dead band leaves now."""
        banded = self._view.banded
        size = 0.0 if banded is None else banded.input_dead_band
        if size != self._band.size:
            self._band.resize(size)
            self._window[:] = self._limits
            self._authority, scale = _sizes(self._limits)
            self._scale = self._scale if self._unlimited else scale

    def _tick(self, t: float) -> None:
        """Follow the sample period. It rises fast and falls slowly, since a long hold is the risk."""
        gap, period, self._time = t - self._time, self._period, t
        if gap > period:
            longest = CLOCK.longest_gap * period
            self._period = (gap if gap < longest else longest) / 2 + period / 2
        elif gap > 0:
            self._period = (1 - CLOCK.fall) * period + CLOCK.fall * gap if period > 0 else gap
        elif gap < 0:
            self._restart()

    def _restart(self) -> None:
        super()._restart()
        self._actuator.forget()
        self._probe.restart()
        self._guard.restart()
        self._sent = np.clip(0.0, *self._limits)  # What acts of the last command
        self._view.drop_load()

    def _ahead(self, slow: Slow, x: Array, t: float) -> Array:
        """The state on which an input sent now will act."""
        if not self._lead:
            self._actuator.forget()
        period = self._period if self._period > 0 else math.inf
        with np.errstate(all="ignore"), suppress(ValueError):
            frozen, acted = self._view.frozen(), self._view.last_acting(t, self._band)
            if usable(ahead := self._actuator.ahead(frozen, slow, x, t, period, acted)):
                return ahead
        return x  # A model that blows up within the delay predicts nothing.

    def _pose(self, x: Array, t: float, wanted: Array | None, local: Local | None = None) -> Posed:
        """Write the QP for a finite state into `_program`. `local` is the plant at x, if the caller has that."""
        view, program = self._view, self._program
        if view.costly is not None and not self._faces:  # Only a barrier is worth the wait for the covariance.
            local = view.mean_at(x)
        elif local is None:
            local = view.plant.linearize(x)
        period = self._period if self._period > 0 else likely_period(local)
        law, fit = self._law(x, t, local, period, wanted)
        if self._band.blocks:
            return self._idle("probing", self._band.objection, self._probe_input(law, period))
        if not (fit and (view.knows_ports or self._probe.satisfied(view.learner, local))):
            if not np.isfinite(local.mean).all():
                return self._idle("failed", f"The model is not finite at x = {x}.")
            if view.knows_ports:
                return self._halt(x, "failed", f"The law has no input for x = {x}, so this one holds the arm.")
            probe = self._restrained(local, self._probe_input(law, period), False)
            found, u, step, _, _ = self._idle("probing", self._probe.message, probe)
            # A model that falls back to probing can keep a loop from settling as well as any other fault.
            return found, u, step, local if self._probe.relapsed else None, [math.nan] * len(self._faces)
        margin, arm = math.inf, self._guard.arm
        margins: list[float] = []
        ramp = CLOCK.ramp_hold * self._slew.ramp
        hold = ramp if ramp > period else period
        if self._all_faces:
            state_cov = self._guard.senses.state_cov()
            if self._lead:
                state_cov = self._actuator.spread(state_cov, local)
            if self._faces:
                margin, margins = write_conditions(
                    program, self._faces, x, local, state_cov, self._authority, hold, self._foreseen
                )
        is_broken = margin < 0
        if arm:
            margin = min(margin, arm.tighten(x, state_cov)) if self._all_faces else margin
            arm.shape(x, local, hold, law, self._steers)
        scale, u = self._scale, np.empty(self._m)
        if self._unlimited:
            scale = max(map(abs, law[0].tolist())) or scale
        found, slack = program.pose(law, scale, u)
        if found == BROKEN:
            return self._halt(x, "failed", f"The model, the target or a barrier is not finite at x = {x}.")
        if arm and found == HELD and not arm.confine(program, x, local, u, is_broken):
            return SOLVED, u, Step(INFEASIBLE.status, slack, margin, INFEASIBLE.message), local, margins
        return found, u, tuple.__new__(Step, ("ok", slack, margin, "")), local, margins

    def _halt(self, x: Array, status: str, message: str) -> Posed:
        """Pose the input that brings the plant to rest, as far as the model knows how."""
        view = self._view
        local = view.mean_at(x)
        is_known = view.knows_ports or self._probe.satisfied(view.learner, local)
        wanted = self._guard.hold(x, local, self._authority, self._period) if is_known else None
        found, u, step, _, _ = self._idle(status, message, wanted)
        return found, u, step, None if wanted is None else local, [math.nan] * len(self._faces)

    def _probe_input(self, law: Array, period: float) -> Array:
        return self._probe.input(law[0] * self._leans, self._slew.max_rate * period)

    def _refuse(self, x: Array) -> Posed:
        return self._idle("failed", _NOT_FINITE.format(x))

    def _idle(self, status: str, message: str, wanted: Array | None = None) -> Posed:
        """Pose a QP of the usual shape whose solution is the input wanted, within the limits.

        By default that is none. An arm would fall then, and gets its last input again.
        """
        law, u = np.zeros((3, self._m)), np.empty(self._m)
        law[0] = np.clip(self._sent * self._view.knows_ports if wanted is None else wanted, *self._window)
        self._program.lift()
        found, _ = self._program.pose(law, self._scale, u)
        return found, u, Step(status, 0.0, math.nan if self._all_faces else math.inf, message), None, []

    def _describe(self, *fields: str) -> str:
        low, high = (side.tolist() if self._m > 1 else side.item() for side in self._band.limits)
        barriers = [f"barriers={list(self.barriers)}"] if self.barriers else []
        rates = self._slew.max_rate
        rate = [f"max_rate={rates.tolist() if self._m > 1 else rates.item()}"] if self._slew.active else []
        parts = *fields, f"limits=({low}, {high})", *rate, *barriers, f"solver={self.solver!r}"
        return f"{type(self).__name__}({', '.join(parts)})"


def _blinded(step: Step, blind: Blindness, is_finite: bool, x: Array) -> Step:
    """The record of a step on which a sensor is missed."""
    if not is_finite:
        return step._replace(status="failed", message=_NOT_FINITE.format(x))
    status = "blind" if step.status in ("ok", "probing") else step.status
    return step._replace(status=status, message=f"{blind.message} {step.message}".strip())


def _sizes(limits: Array) -> tuple[Array, float]:
    """Half of each input's range, and the largest finite limit or else 1."""
    return (limits[1] - limits[0]) / 2, float(np.abs(limits[np.isfinite(limits)]).max(initial=0.0)) or 1.0
