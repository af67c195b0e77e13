"""Noticing that a loop does not settle at its target."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtmsphs import Local
from rtmsphs._angles import wrap
from rtmsphs._types import Array, Indices

from .._local import parts, swing_matrix
from .looks import BURST, Look, roughness
from .streak import SHARE, Streak

# An error is counted in reaches: how far the whole input moves a state in the loop's time scale.
NOISES = 30.0  # A reach is at least this many standard deviations of noise, so that `_SMALL` is three of them.
_SMALL = 0.1  # reaches. The law answers such an error with about a tenth of the input.


class Symptom(NamedTuple):
    """How a lost loop behaves. `motion` is "oscillates", "recedes" or "stalls"."""

    motion: str
    saturated: bool


class Expectation(NamedTuple):
    """What a controller knows of a block, beside the steps in it."""

    local: Local
    rate: float  # Of the loop, in radians
    state_std: Array
    way: Array  # The error at the start
    lack: Callable[[Array], Array] | None  # The energy that states lack by today's model, if the law pumps it
    on_plan: bool  # Whether the plant has kept to a plan that ends at the target


class TargetWatch:
    """Tells when a loop does not settle at its target."""

    def __init__(self, inputs: int, angles: Indices) -> None:
        self._angles, self._streak = angles, Streak[tuple[Array, Array]]()
        # Half of each input's range. The largest input so far stands in for limits that were not given.
        self._authority: Array = np.zeros(inputs)
        self._before: Look | None = None
        self.settled = False

    def symptom(self, looks: Sequence[Look], expected: Expectation) -> Symptom | None:
        """Take a block, and return how the loop behaves if it is lost."""
        t, X, U, goals = (np.array(column) for column in zip(*((k.t, k.x, k.u, k.goal) for k in looks), strict=True))
        low, high = np.array([look.limits for look in looks]).swapaxes(0, 1)
        half, largest = (high[-1] - low[-1]) / 2, np.maximum(self._authority, np.abs(U).max(axis=0))
        self._authority = np.where(np.isfinite(half), half, largest)
        saturated, chatter = ((low >= U) | (high <= U)).mean(axis=0).max(), (U.std(axis=0) / self._authority).max()

        unwrapped = np.cumsum(self._wrapped(np.diff(X, axis=0, prepend=X[:1])), axis=0)
        noise = np.fmax(roughness(t, unwrapped), expected.state_std)
        reach = np.fmax(_reach(expected.local, expected.rate, self._authority), NOISES * noise)
        reach = np.where(reach > 0, reach, np.inf)
        errors = self._wrapped(X - goals)
        error = np.sqrt(np.mean(errors**2, axis=0))
        swings = np.minimum(self._wrapped(errors - errors[0]).std(axis=0), error)
        swing, offset, start, jump, sweep = (
            np.max(size / reach)
            for size in (swings, np.sqrt(error**2 - swings**2), expected.way, *self._movement(looks))
        )
        # A target in motion may be followed a quarter of a block behind, which is about one time constant.
        astray = max(swing, offset - max(SHARE * start - _SMALL, 0.0)) > _SMALL + sweep / 4
        # At a limit no error is small, as the law cannot answer it, and beating between the limits is never sound.
        strained = (saturated > 1 - _SMALL and offset > 1 / NOISES) or min(saturated, chatter) > 0.5
        self.settled = not (astray or strained)
        if self.settled or jump >= max(swing, offset) or _held(looks, self._authority):
            self._streak.settle()
            return None
        history = self._streak.add(t[-1] - t[0], (error, X[::BURST]))
        sizes = np.array([np.linalg.norm(each / reach) for each, _ in history])
        if not expected.on_plan:
            lacks = [np.array([expected.lack(states).mean() for _, states in history])] if expected.lack else []
            self._streak.judge(sizes, *lacks)
        recedes = len(sizes) > 1 and np.all(sizes[1:] > (1 + SHARE) * sizes[:-1]) and offset > swing
        # There is no need to wait for a plant that runs away under the whole input, well past its start.
        self._streak.lost |= bool(recedes and saturated > 0.5 and offset > 2 * max(start, 1.0))
        if not self._streak.lost:
            return None
        motion = "recedes" if recedes else "oscillates" if swing > offset or chatter > 2 * _SMALL else "stalls"
        return Symptom(motion, bool(saturated > 0.5))

    def _movement(self, looks: Sequence[Look]) -> tuple[Array, Array]:
        """How far the target moved without notice, by a jump or by assignment, and how far at its stated rate."""
        path, self._before = [self._before or looks[0], *looks], looks[-1]
        t, goals, rates = (np.array(column) for column in zip(*((k.t, k.goal, k.motion) for k in path), strict=True))
        foreseen = (rates[1:] + rates[:-1]) / 2 * np.diff(t)[:, None]
        sudden = self._wrapped(np.diff(goals, axis=0) - foreseen)
        # Ranges, not sums, so that a target that only trembles excuses nothing.
        return tuple(np.ptp(np.cumsum([0 * goals[0], *steps], axis=0), axis=0) for steps in (sudden, foreseen))

    def _wrapped(self, differences: Array) -> Array:
        differences[:, self._angles] = wrap(differences[:, self._angles])
        return differences


def _reach(local: Local, rate: float, authority: Array) -> Array:
    """Each state's response to the whole input, without friction, at a complex frequency where nothing resonates."""
    try:
        response = np.linalg.solve((1 + 1j) * rate * np.eye(len(local.hessian)) - swing_matrix(local), parts(local)[2])
    except np.linalg.LinAlgError:
        return np.zeros(len(local.hessian))
    return np.abs(response) @ authority


def _held(looks: Sequence[Look], authority: Array) -> bool:
    """Whether a barrier was in the way for much of a block: the controller's own, or one in a filter behind it."""
    if np.mean([look.held for look in looks]) > 1 / 4:  # Noise lifts a plant off its barrier half of the time.
        return True
    pairs = [(looks[i - 1].u, look.acted) for i, look in enumerate(looks) if i % BURST and look.acted is not None]
    if not pairs:
        return False
    # A filter pushes one way. Rounding is smaller than this, and a measured force lags to both sides.
    changes = np.diff(pairs, axis=1)[:, 0] / (SHARE / 5 * authority)
    return bool(np.abs((np.sign(changes) * (np.abs(changes) > 1)).mean(axis=0)).max() > 1 / 2)
