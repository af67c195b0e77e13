"""Noticing that a loop does not settle at its target.

An error is counted in reaches: how far the whole input moves a state in the loop's time scale. Its RMS over a block is
split into a steady offset and a swing about that.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtmsphs import Local
from rtmsphs._angles import wrap
from rtmsphs._types import Array, Indices

from .._local import parts, swing_matrix
from .blocks import BURST, Sample, columns, noise_std
from .thresholds import SETTLING, SYMPTOM, TREND
from .trend import Trend


class Symptom(NamedTuple):
    """How a lost loop behaves. `motion` is "oscillates", "recedes" or "stalls"."""

    motion: str
    saturated: bool


class Expectation(NamedTuple):
    """What a controller knows of a block, beside the steps in it."""

    local: Local
    rate: float  # Of the loop, in radians
    first_error: Array
    energy_error: Callable[[Array], Array] | None  # That of some states by today's model, if the law pumps energy
    on_plan: bool  # Whether the plant has kept to a plan that ends at the target


class TargetWatch:
    """Tells when a loop does not settle at its target."""

    def __init__(self, inputs: int, angles: Indices) -> None:
        self._angles, self._trend = angles, Trend[tuple[Array, Array]]()
        # Half of each input's range. The largest input so far stands in for limits that were not given.
        self._authority: Array = np.zeros(inputs)
        self._last: Sample | None = None
        self.settled = False

    def symptom(self, block: list[Sample], expected: Expectation) -> Symptom | None:
        """Take a block, and return how the loop behaves if it is lost."""
        t, X, goals = columns(block, "t", "x", "goal")
        saturated, chatter = self._inputs(block)
        reach = self._reach(t, X, expected)
        errors = self._wrapped(X - goals)
        rms = np.sqrt(np.mean(errors**2, axis=0))
        swings = np.minimum(self._wrapped(errors - errors[0]).std(axis=0), rms)
        offsets = np.sqrt(rms**2 - swings**2)
        error, swing, offset, first, jump, sweep = np.max(
            np.array([rms, swings, offsets, expected.first_error, *self._target_moves(block)]) / reach, axis=1
        )

        lag = SETTLING.lag * sweep
        is_small = swing <= SETTLING.error + lag and offset <= max(SETTLING.error, SETTLING.offset * first) + lag
        # At a limit the law cannot answer an error, so less is allowed.
        self.settled = is_small and not (saturated and error > 1 / SETTLING.noise)
        if self.settled or jump >= max(swing, offset) or self._is_held(block):
            self._trend.settle()
            return None

        history = self._trend.add(t[-1] - t[0], (rms, X[::BURST]))
        sizes = np.array([np.linalg.norm(each / reach) for each, _ in history])
        if not expected.on_plan:
            measures = [sizes]
            if expected.energy_error:
                measures.append(np.array([expected.energy_error(states).mean() for _, states in history]))
            self._trend.judge(*measures)
        grows = len(sizes) > 1 and np.all(sizes[1:] > (1 + TREND.mean_fall) * sizes[:-1])
        if grows and offset > swing:
            self._trend.lost |= bool(saturated and offset > SYMPTOM.runaway * max(first, 1.0))
            motion = "recedes"
        else:
            motion = "oscillates" if swing > offset or chatter > SYMPTOM.chatter else "stalls"
        return Symptom(motion, saturated) if self._trend.lost else None

    def _inputs(self, block: list[Sample]) -> tuple[bool, float]:
        """Whether an input is saturated, and the largest standard deviation of one over its authority."""
        U, limits = columns(block, "u", "limits")
        low, high = limits.swapaxes(0, 1)
        half, largest = (high[-1] - low[-1]) / 2, np.maximum(self._authority, np.abs(U).max(axis=0))
        self._authority = np.where(np.isfinite(half), half, largest)
        at_limit = ((low >= U) | (high <= U)).mean(axis=0).max()
        return bool(at_limit > SETTLING.saturated), (U.std(axis=0) / self._authority).max()

    def _reach(self, t: Array, X: Array, expected: Expectation) -> Array:
        """Each state's response to the whole input, without friction, at a complex frequency with no resonance."""
        local, s = expected.local, (1 + 1j) * expected.rate
        try:
            response = np.linalg.solve(s * np.eye(X.shape[1]) - swing_matrix(local), parts(local)[2])
        except np.linalg.LinAlgError:
            response = np.zeros_like(parts(local)[2])
        unwrapped = np.cumsum(self._wrapped(np.diff(X, axis=0, prepend=X[:1])), axis=0)
        reach = np.fmax(np.abs(response) @ self._authority, SETTLING.noise * noise_std(t, unwrapped))
        return np.where(reach > 0, reach, np.inf)

    def _target_moves(self, block: list[Sample]) -> list[Array]:
        """How far the target moved without notice, by a jump or by assignment, and how far at its stated rate."""
        t, goals, rates = columns([self._last or block[0], *block], "t", "goal", "goal_rate")
        self._last = block[-1]
        foreseen = (rates[1:] + rates[:-1]) / 2 * np.diff(t)[:, None]
        sudden = self._wrapped(np.diff(goals, axis=0) - foreseen)
        # Ranges, not sums, so that a target that only trembles excuses nothing.
        return [np.ptp(np.cumsum([0 * goals[0], *steps], axis=0), axis=0) for steps in (sudden, foreseen)]

    def _is_held(self, block: list[Sample]) -> bool:
        """Whether a barrier was in the way for much of a block: the controller's own, or one in a filter behind it."""
        if np.mean([sample.held for sample in block]) > SETTLING.held:
            return True
        steps = [pair for i in range(0, len(block), BURST) for pair in pairwise(block[i : i + BURST])]
        changes = np.array([np.subtract(after.acted, sent.u) for sent, after in steps if after.acted is not None])
        if not len(changes):
            return False
        # A filter pushes one way, and a measured force lags to both sides.
        directions = np.sign(changes) * (np.abs(changes) > SETTLING.filter_change * self._authority)
        return bool(np.abs(directions.mean(axis=0)).max() > SETTLING.filtered)

    def _wrapped(self, differences: Array) -> Array:
        differences[:, self._angles] = wrap(differences[:, self._angles])
        return differences
