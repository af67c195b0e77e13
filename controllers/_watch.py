"""Noticing that a loop is lost.

Time is cut into blocks, each as long as the controller expects to need for clear progress. A loop is lost when
`BLOCKS` blocks in a row are unsettled and what is left to do has not shrunk over them. It stays lost until a block is
settled. A few steps of each block are looked at, so the cost does not grow with the sample rate.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtmsphs import Local
from rtmsphs._angles import wrap
from rtmsphs._types import Array, Indices

from ._local import parts, swing_matrix

BLOCKS = 4  # A kick takes one block to peak and the next to fall, so it takes two more to tell a trend.
_BURST = 3  # Steps in a row that are looked at: the fewest that tell noise from motion.
_BURSTS = 12  # in a block, which gives its root mean square to a fifth.
_LONGEST_SLEEP = 50  # steps, after which the block's length is asked for again, as a young model's may be far off.

# An error is counted in reaches: how far the whole input moves a state in the loop's time scale.
NOISES = 30.0  # A reach is at least this many standard deviations of noise, so that `_SMALL` is three of them.
_SMALL = 0.1  # reaches. The law answers such an error with about a tenth of the input.
_SHARE = 0.05  # of the way, or of a barrier's widest margin: the usual band of a settling time.


class Look(NamedTuple):
    """One step. `acted` is the input that the model was told had acted before it, and `held` that a barrier bound.

    The inputs and their `limits` (2, m) are what the dead band left of them at that step.
    """

    t: float
    x: Array
    u: list[float]
    acted: list[float] | None
    held: bool
    margins: list[float]
    goal: Array
    motion: Array
    limits: list[list[float]]


class Blocks:
    """Chooses the steps to look at, and gathers them."""

    def __init__(self) -> None:
        self.due = -math.inf  # No step before this time needs attention.
        self._looks: list[Look] = []
        self._length = math.inf

    def wants(self, t: float, period: float, patience: Callable[[], float]) -> bool:
        """Whether to look at the step at the time t."""
        looks = self._looks
        if not looks or len(looks) % _BURST:
            return not looks or t > looks[-1].t
        self._length = patience()
        start = max(looks[-_BURST].t + self._length / _BURSTS, math.nextafter(looks[-1].t, math.inf))
        self.due = min(start, t + _LONGEST_SLEEP * period)
        return t >= start

    def add(self, look: Look) -> list[Look]:
        """Take a look. If it starts a new block, return the one that has ended."""
        looks = self._looks
        if len(looks) > _BURST and not len(looks) % _BURST and look.t - looks[0].t >= self._length:
            self._looks = [look]
            return looks
        looks.append(look)
        return []


def shrinks(sizes: Array) -> bool:
    """Whether sizes, one a block, fall clearly, or else steadily and fast enough to end within a thousand blocks.

    A fall that dies away is not steady: it ends on a limit cycle or an offset.
    """
    half, drops = len(sizes) // 2, -np.diff(sizes)
    clearly = sizes[half:].mean() < (1 - _SHARE) ** half * sizes[:half].mean()
    return bool(clearly or (drops.min() > 0 and drops[-1] > max(drops[0] / 2, sizes[-1] / 1000)))


class BarrierWatch:
    """Tells when a barrier stays broken, which a controller on a true model would not let happen."""

    def __init__(self, barriers: int) -> None:
        self._widest = np.zeros(barriers)
        self._depths: list[float] = []
        self.broken: int | None = None  # Which barrier

    def judge(self, looks: Sequence[Look]) -> None:
        """Take a block."""
        t, margins = np.array([look.t for look in looks]), np.array([look.margins for look in looks])
        if np.isnan(margins).any():  # A probe minds no barrier.
            return
        self._widest = np.maximum(self._widest, np.abs(margins).max(axis=0))
        beyond_noise = -margins.min(axis=0) - 3 * _roughness(t, margins)
        shares = beyond_noise / np.where(self._widest > 0, self._widest, 1.0)
        worst = int(shares.argmax())
        if not shares[worst] > 0:
            self.broken = None
        # The band of `_SHARE` lies half on each side of the barrier.
        self._depths = [*self._depths[1 - BLOCKS :], beyond_noise[worst]] if shares[worst] > _SHARE / 2 else []
        # A plant that starts beyond a barrier may be on its way in. One that has been inside has no such excuse.
        if len(self._depths) == BLOCKS and (margins[:, worst].max() > 0 or not shrinks(np.array(self._depths))):
            self.broken = worst


class Symptom(NamedTuple):
    """How a lost loop behaves. `motion` is "oscillates", "recedes" or "stalls"."""

    motion: str
    saturated: bool


class _Block(NamedTuple):
    """A block, summed up. The error's `swing` and `offset` are those of the worst state, in reaches."""

    length: float
    states: Array
    reach: Array
    error: Array  # Each state's root mean square
    swing: float
    offset: float
    saturated: Array  # The share of the time that each input is at a limit
    chatter: Array  # Each input's standard deviation over half its range


class TargetWatch:
    """Tells when a loop does not settle at its target."""

    def __init__(self, inputs: int, angles: Indices) -> None:
        self._angles = angles
        # Half of each input's range. The largest input so far stands in for limits that were not given.
        self._authority: Array = np.zeros(inputs)
        self._streak: list[_Block] = []
        self._before: Look | None = None
        self.symptom: Symptom | None = None

    def judge(
        self,
        looks: Sequence[Look],
        local: Local,
        state_std: Array,
        way: Array,
        shortfall: Callable[[Array], Array | None],
    ) -> None:
        """Take a block. `way` is the error at the start, and `shortfall` gives the energy that states lack, if any."""
        block = self._sum_up(looks, local, state_std)
        start = float(np.max(way / block.reach))
        if self._settled(block, looks, start):
            self._streak, self.symptom = [], None
            return
        # A young model may have the time scale far too short. What it expected then does not count.
        self._streak = streak = [*(old for old in self._streak[1 - BLOCKS :] if old.length > block.length / 2), block]
        sizes = np.linalg.norm([each.error / block.reach for each in streak], axis=1)
        saturated = bool(block.saturated.max() > 0.5)
        # There is no need to wait for a plant that doubles its distance under the whole input, well past its start.
        flees = saturated and len(streak) > 1 and sizes[-1] > 2 * sizes[-2] and block.offset > 2 * max(start, 1.0)
        if self.symptom or flees or (len(streak) == BLOCKS and self._stalled(sizes, shortfall)):
            swings = block.swing > block.offset or max(each.chatter.max() for each in streak[-2:]) > 2 * _SMALL
            recedes = flees or (not swings and np.all(sizes[1:] > (1 + _SHARE) * sizes[:-1]))
            self.symptom = Symptom("recedes" if recedes else "oscillates" if swings else "stalls", saturated)

    def _sum_up(self, looks: Sequence[Look], local: Local, state_std: Array) -> _Block:
        t, X, U, goals = (np.array(column) for column in zip(*((k.t, k.x, k.u, k.goal) for k in looks), strict=True))
        low, high = np.array([look.limits for look in looks]).swapaxes(0, 1)
        half, largest = (high[-1] - low[-1]) / 2, np.maximum(self._authority, np.abs(U).max(axis=0))
        self._authority = np.where(np.isfinite(half), half, largest)
        unwrapped = np.cumsum(self._wrapped(np.diff(X, axis=0, prepend=X[:1])), axis=0)
        length, noise = float(t[-1] - t[0]), np.fmax(_roughness(t, unwrapped), state_std)
        reach = np.fmax(_reach(local, math.pi / length, self._authority), NOISES * noise)
        reach = np.where(reach > 0, reach, np.inf)
        errors = self._wrapped(X - goals)
        error = _rms(errors)
        swings = np.minimum(self._wrapped(errors - errors[0]).std(axis=0), error)
        swing, offset = np.max(swings / reach), np.max(np.sqrt(error**2 - swings**2) / reach)
        saturated = ((low >= U) | (high <= U)).mean(axis=0)
        return _Block(length, X[::_BURST], reach, error, swing, offset, saturated, U.std(axis=0) / self._authority)

    def _settled(self, block: _Block, looks: Sequence[Look], start: float) -> bool:
        """Whether the error is small, or is explained by the target's own motion or by a barrier."""
        jump, sweep = (np.max(distance / block.reach) for distance in self._movement(looks))
        if jump >= max(block.swing, block.offset) or _held(looks, self._authority):
            return True
        # A target in motion may be followed a quarter of a block behind, which is about one time constant.
        astray = block.swing > _SMALL + sweep / 4 or block.offset > max(_SMALL, _SHARE * start) + sweep / 4
        # At a limit no error is small, as the law cannot answer it, and beating between the limits is never sound.
        pinned = block.saturated.max() > 1 - _SMALL and block.offset > 1 / NOISES
        return not (astray or pinned or np.any((block.saturated > 0.5) & (block.chatter > 0.5)))

    def _stalled(self, sizes: Array, shortfall: Callable[[Array], Array | None]) -> bool:
        """Whether neither the error nor the energy that is lacking has shrunk over the streak."""
        if shrinks(sizes):
            return False
        lacks = shortfall(np.vstack([block.states for block in self._streak]))
        ends = np.cumsum([len(block.states) for block in self._streak])[:-1]
        return lacks is None or not shrinks(np.array([part.mean() for part in np.split(lacks, ends)]))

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


def _roughness(t: Array, values: Array) -> Array:
    """The noise in a block's values, from how far the middle of each burst lies off the line through its ends."""
    first, middle, last = (values[k::_BURST] for k in range(_BURST))
    share = ((t[1::_BURST] - t[::_BURST]) / (t[2::_BURST] - t[::_BURST]))[:, None]
    return _rms(middle - first - share * (last - first)) / math.sqrt(1.5)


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
    pairs = [(looks[i - 1].u, look.acted) for i, look in enumerate(looks) if i % _BURST and look.acted is not None]
    if not pairs:
        return False
    # A filter pushes one way. Rounding is smaller than this, and a measured force lags to both sides.
    changes = np.diff(pairs, axis=1)[:, 0] / (_SHARE / 5 * authority)
    return bool(np.abs((np.sign(changes) * (np.abs(changes) > 1)).mean(axis=0)).max() > 1 / 2)


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))
