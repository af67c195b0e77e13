"""The part of a controller that feeds the watch and reports its verdict."""

import math
import warnings

import numpy as np

from rtmsphs import Local
from rtmsphs._findings import Finding
from rtmsphs._types import Array

from .._barriers import Barrier
from .._dead_band import DeadBand
from .._local import natural_rate
from .._record import Step, amended
from .._view import ModelView
from .barriers import BarrierWatch
from .blocks import Blocks, Sample
from .thresholds import BLOCK

_PUSHED = str(Finding("pushed"))


class Watched:
    """The base of `Controller`. A law says what it expects through `_response_time`, `_aim` and `_judge`."""

    # The controller keeps these up to date.
    _view: ModelView
    _band: DeadBand
    _faces: tuple[Barrier, ...]
    _period: float
    _still: Array

    def __init__(self) -> None:
        self._note = ""  # Why the model says that the task cannot be done
        self._warned = False
        self._probe_samples = 0  # The model's samples when the first block was measured out

    def _restart(self) -> None:
        """Forget the run so far, as the clock has started again."""
        self._blocks, self._barrier_watch = Blocks(), BarrierWatch(len(self._faces))
        self._alarm = ""  # Why the loop is seen to be lost

    def _response_time(self) -> float:
        """The time in which the loop should make clear progress: by default, half a natural period."""
        return math.pi / natural_rate(self._local, self._period)

    def _aim(self, t: float) -> tuple[Array, Array]:
        """The target and its rate of change, if there is one."""
        return self._still, self._still

    def _judge(self, block: list[Sample]) -> Finding | None:
        """After a block of steps: why the loop is lost, if it is."""
        if not self._faces or (broken := self._barrier_watch.broken(block)) is None:
            return None
        return Finding("broken barrier", (repr(self._faces[broken]),))

    def _block_length(self) -> float:
        """The response time, or less where a wrong model may take the plant for far slower than it is."""
        view = self._view
        if view.surveyor is None or view.learner is None:
            return self._response_time()
        self._probe_samples = self._probe_samples or view.learner.samples
        length = min(self._response_time(), BLOCK.swings * view.surveyor._swing(BLOCK.past_probe * self._probe_samples))
        if self._period < BLOCK.judging_time and view.is_paced():
            return max(length, BLOCK.paced_steps * self._period)
        return length

    def _watch(self, x: Array, t: float, u: Array, held: bool, local: Local, margins: list[float]) -> None:
        """Sample this step if the block needs it, and judge a block that has ended."""
        self._local = local
        if self._period > 0 and self._blocks.wants(t, self._period, self._block_length):
            acting = self._view.last_acting(t, self._band)
            acted = None if acting is None else acting.tolist()
            sample = Sample(t, x, u.tolist(), acted, held, margins, *self._aim(t), self._band.acting.tolist())
            if block := self._blocks.add(sample):
                with np.errstate(all="ignore"):
                    self._alarm = str(self._judge(block) or "")

    def _lost(self, step: Step) -> Step:
        """The record of a step in a lost loop."""
        reason = self._alarm or self._note
        if self._alarm and self._view.load:
            reason = _PUSHED
        self._warn(reason, stacklevel=5)
        return amended(step, "lost", reason)

    def _warn(self, reason: str, stacklevel: int) -> None:
        """Warn once in the controller's life, at the line that built or called it."""
        if not self._warned:
            self._warned = True
            warnings.warn(reason, RuntimeWarning, stacklevel=stacklevel)
