"""Which parts of the state that a controller is given are seen, and which are only guessed."""

import math
from typing import NamedTuple

import numpy as np

from rtmsphs import Local, _sight
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.sight import COUNT, LATE, REGULAR, SINCE, STEP, Sight, look
from rtmsphs._plants import checks
from rtmsphs._types import Array, Indices

from .._local import natural_rate, parts
from .._view import ModelView
from .thresholds import BLIND


class Blindness(NamedTuple):
    """`unseen` marks the states that must not be fed back, and is None while the model's prediction will do."""

    unseen: np.ndarray | None
    message: str


class Senses:
    """Asks the estimator's watchdog about the state, or its own if the state comes from elsewhere.

    `good` is the last state that could be relied on, and `good_time` its time.
    """

    def __init__(self, view: ModelView, pairs: Indices) -> None:
        structure = view.model.structure
        self._view, self._pairs, self._own = view, pairs, _sight.new_sight(structure, pairs[0])
        self._count = 0.0 if view.sighted is None else abs(view.sighted._sight.summary.item(COUNT))
        self._forces = np.zeros(structure.dof or 0)  # On each axis, when its position last changed
        self._stuck = np.zeros(structure.states, dtype=bool)
        self._names = [f"the position of {name}" for name in structure.joints]
        self._names += [f"the speed of {name}" for name in structure.joints]
        self._names = self._names or [f"x[{i}]" for i in range(structure.states)]
        self.good: Array | None = None
        direct(look)(_sight.new_sight(structure), np.zeros(structure.states), 0.0)  # It must not compile in the loop.
        self.restart()

    def restart(self) -> None:
        """Begin again, as the clock has."""
        _sight.restart(self._own)
        self.good_time = self._heard = self._lost_at = math.nan
        self._is_guessing = self._is_pushed = self._stuck[:] = False

    def check(self, x: Array, t: float, is_finite: bool, period: float) -> Blindness | None:
        """What is amiss with the state x at the time t, if anything."""
        sighted, sight = self._view.sighted, self._own
        if sighted is not None:
            count = sighted._sight.summary.item(COUNT)
            if abs(count) != self._count:
                sight, self._count, self._heard = sighted._sight, abs(count), t
            elif count and np.array_equal(x, sighted.state.mean):
                sight, self._heard = sighted._sight, self._heard if self._heard <= t else t
                count = -1.0 if t - self._heard > LATE * sight.summary.item(STEP) else count
        if sight is self._own:
            direct(look)(sight, x if is_finite else np.where(np.abs(x) < checks.HUGE, x, np.nan), t)
            count = sight.summary.item(COUNT)
        if count > 0 and is_finite and not self._is_pushed:
            self.good, self.good_time, self._lost_at, self._is_guessing = x, t, t, False
            return None
        return self._examine(sight, x, t, period, count > 0)

    def feel(self, local: Local | None, authority: Array) -> None:
        """Note the joints that an input pushes in vain. `local` is the model, while it reports an outside force."""
        view, d = self._view, len(self._forces)
        if local is None or not d or view.sighted is None or view.sensing is None:
            self._forces[:] = 0.0
            return
        force, moved = view.sensing.force, view.sighted._sight.sensors["repeats"][:d] == 0
        self._forces[moved] = force.mean[moved]
        if view.knows_ports:
            least = BLIND.futile_torque * force.std
        else:
            with np.errstate(invalid="ignore"):
                reach = np.max(np.abs(local.hessian[d:, d:] @ parts(local)[2][d:]) * authority, axis=1)
            is_driven = reach > BLIND.futile_force * reach.max()
            least = np.where(is_driven, BLIND.futile_force * reach, np.inf)
        self._stuck[:d] |= np.abs(force.mean - self._forces) > least
        self._is_pushed = bool(self._stuck.any())
        if self._is_pushed:
            view.limit_load(self._stuck[:d], self._forces)

    def state_cov(self) -> Array:
        """That of the state, less the velocities that are not known yet: a barrier would spend all input on them."""
        cov, sighted = self._view.state_cov(), self._view.sighted
        if sighted is None or sighted._sight.summary.item(SINCE) >= BLIND.settling:
            return cov
        known, v = np.ones(len(cov)), self._pairs[1]
        sensors = sighted._sight.sensors[v]
        known[v] = (sensors["believed"] > 0) & (sensors["missed"] == 0)
        return cov * known * known[:, None]

    def _examine(self, sight: Sight, x: Array, t: float, period: float, is_clear: bool) -> Blindness | None:
        (q, v), (sensors, anything) = self._pairs, (sight.sensors[:-1], sight.sensors[-1])
        self._stuck &= sensors["repeats"] > 0
        self._is_pushed = bool(self._stuck.any())
        is_stale = sight is not self._own and t - self._heard > LATE * sight.summary[STEP]
        is_new = math.isnan(self.good_time)  # With no state to go on from, the first reading that lacks is overdue.
        is_dark = bool(is_stale or anything["overdue"] or (is_new and anything["missed"]))
        regular, broken = sensors["believed"] >= REGULAR, ~(np.abs(x) < checks.HUGE)
        overdue = (sensors["overdue"] != 0) | (is_new & regular & (sensors["missed"] > sensors["usual"]))
        frozen = self._stuck | (overdue & (sensors["fooled"] != 0))
        lacking = overdue | frozen | broken | is_dark
        if not lacking.any():
            if is_clear:
                self.good, self.good_time, self._lost_at, self._is_guessing = x, t, t, False
            return None
        message = self._message(lacking, self._stuck | (sensors["repeats"] >= sensors["patience"]), is_stale)
        # A velocity follows from its position, and neither can be told where the other is false.
        unseen, false = lacking | ~regular, frozen | broken
        if frozen.any():  # What has stood still beside a frozen reading may have frozen with it.
            false |= sensors["repeats"] >= LATE
        false[q] = false[v] = false[q] | false[v]
        unseen[v] &= unseen[q] & lacking[q] | is_dark
        unseen |= false
        if not (self._is_guessing or false.any() or self._is_unsure(sight, x, t, period, unseen, lacking, is_dark)):
            self.good, self.good_time = x, t
            return Blindness(None, f"{message} The controller goes on with what the model predicts.")
        self._is_guessing = bool(unseen.any())
        return Blindness(unseen if self._is_guessing else None, f"{message} This input stops the plant, and holds it.")

    def _is_unsure(
        self, sight: Sight, x: Array, t: float, period: float, unseen: np.ndarray, lacking: np.ndarray, is_dark: bool
    ) -> bool:
        """Whether a prediction is too uncertain, or has gone without any reading for half a natural period."""
        sighted, v = self._view.sighted, self._pairs[1]
        if sight is self._own or sighted is None or not t - self._heard <= LATE * sight.summary[STEP]:
            return bool(unseen.any())
        judged = unseen & lacking
        judged[v] = unseen[v]
        if (judged & ~(sighted.state.std < BLIND.prediction * sighted._spread())).any():
            return True
        if not is_dark:
            self._lost_at = t
            return False
        return not (t - self._lost_at) * natural_rate(self._view.model.linearize(x), period) < math.pi

    def _message(self, lacking: np.ndarray, frozen: np.ndarray, is_stale: bool) -> str:
        if is_stale:
            return "The estimator is getting no samples."
        if (frozen := frozen & lacking).any():
            return f"The reading of {self._listed(frozen)} is frozen, or the plant is jammed."
        return "No reading is believed." if lacking.all() else f"No reading of {self._listed(lacking)} is believed."

    def _listed(self, states: np.ndarray) -> str:
        return " and ".join(self._names[i] for i in np.flatnonzero(states))
