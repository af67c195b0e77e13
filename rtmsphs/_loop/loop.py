"""The loop behind every `Estimator`: hands samples to its learner, and runs the refits that this asks for."""

import threading
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from rtmsphs import _sight
from rtmsphs._arguments.clock import Clock
from rtmsphs._findings import Health
from rtmsphs._kernels.layout import DUE
from rtmsphs._learners.arm.learner import ArmLearner
from rtmsphs._learners.filter.learner import FilterLearner
from rtmsphs._learners.history import CHUNK, History
from rtmsphs._learners.learner import Learner, Refit
from rtmsphs._learners.warmup import load_kernels
from rtmsphs._plants import checks
from rtmsphs._plants.kinds.arm import Arm
from rtmsphs._plants.kinds.kind import Kind
from rtmsphs._plants.structure import Structure, kind_of
from rtmsphs._saving import validation
from rtmsphs._types import Array

from . import background
from .stepwise import Stepwise, complete

# A structure gets the learner of its kind, or of the nearest kind that this derives from.
LEARNERS: dict[type, type[Learner]] = {Kind: FilterLearner, Arm: ArmLearner}
_CATCH_UP = 3  # Samples that the worker's result takes for each new one, until it is level.


class Loop:
    """The lock is held while the learner changes, but not during a refit's steps."""

    def __init__(self, structure: Structure, **arguments: Any) -> None:
        kinds = type(kind_of(checks.structure_of(structure))).__mro__
        form = next(LEARNERS[kind] for kind in kinds if kind in LEARNERS)
        self.options = options = form.OPTIONS(structure, **arguments)
        self.is_paced = options.tuning == "background"
        if self.is_paced:
            background.start_worker()
        load_kernels()
        if self.is_paced:
            background.submit(load_kernels)  # Only now, when the cache is full and the worker need not compile too.
        self.lock, self.clock, self.history = threading.RLock(), Clock(), History(structure, options)
        self.learner = form(structure, options, self.history)
        self.task: background.Task[Any] | None = None  # The refit under way.
        self.learner.settle(busy=False)

    @property
    def count(self) -> int:
        """How many samples have been taken."""
        return int(self.learner.progress["count"])

    @property
    def last_time(self) -> float:
        """The time that the next sample may not be before."""
        return -np.inf if self.learner.progress["fresh"] else self.history.time(self.count - 1)

    def new_episode(self, zeros: bool) -> None:
        """Let the next sample start an episode."""
        with self.lock:
            self.learner.new_episode(zeros)
            self.learner.settle(self.task is not None)
            _sight.restart(self.history.sight)

    def take(self, states: Array, times: Array, inputs: Array, records: Array) -> int:
        """Absorb some leading samples of these checked ones, and return how many."""
        with self.lock:
            start, size = self.count, 1 if isinstance(self.task, Stepwise) else min(len(times), CHUNK)
            self.history.write(start, states[:size], times[:size], inputs[:size])
            flags = self.learner.update(start + size, records)
            taken = self.count - start
        if flags & DUE or self.task:
            self.attend(flags, taken)
        return taken

    def attend(self, flags: int, taken: int) -> None:
        """After so many samples, do what the learner returned for, and move a refit along."""
        if flags & DUE:
            with self.lock:
                self.learner.notice()
            # An inline refit ends before a checkpoint, so that it rests on nothing but what `export` holds.
            self._move_along(taken, finish=True)
            with self.lock:
                if refit := self.learner.plan(self.task is not None):
                    self._start(refit)
                self.learner.settle(self.task is not None)
        self._move_along(taken)

    def _start(self, refit: Refit) -> None:
        self.task = background.submit(complete, refit) if self.is_paced and not refit.urgent else Stepwise(refit)

    def _move_along(self, taken: int, finish: bool = False) -> None:
        task = self.task
        if isinstance(task, Stepwise):
            task.work(self.count, finish)
            if task.done:
                self._adopt(task, self.count)
        elif task and task.done and not finish:
            background.warn_if_no_worker(stacklevel=4)
            self._adopt(task, _CATCH_UP * taken)

    def _adopt(self, task: background.Task[Any], most: int) -> None:
        """A task that a fork or Ctrl-C cut off has no result and no error. The learner still has all its samples."""
        with self.lock:
            if task.error:
                self.learner.abandon()
            elif task.result is not None and not self.learner.adopt(task.result, most):
                return
            self.task = None
            self.learner.settle(busy=False)
        if task.error:
            message = f"A retune failed ({task.error}). The estimator goes on with the tuning it had."
            warnings.warn(message, RuntimeWarning, stacklevel=5)

    def health(self) -> Health:
        """The learner's, with the findings on the clock and the disturbances."""
        with self.lock:
            health = self.learner.assess()
            clock = [self.clock.problem] if self.clock.problem else []
            return replace(health, findings=(*clock, *health.findings, *self.history.events.findings()))

    def export(self) -> dict[str, Any]:
        """The whole state as plain data. A refit in the worker is not in it, and is made again."""
        with self.lock:
            tree = {"options": self.options.arguments(), "clock": self.clock.export(), "learner": self.learner.export()}
            return tree | self.history.export(self.learner.oldest, self.count)

    def restore(self, tree: dict[str, Any], trusted: bool) -> None:
        """The inverse of `export`, on a new loop. A tree that is not `trusted` is checked before it is used."""
        if not trusted:
            self.learner.check(tree["learner"])
        self.learner.restore(tree["learner"])
        self.history.restore(tree, self.learner.oldest, self.count)
        self.clock = validation.clock(tree)
        if refit := self.learner.unfinished():
            self.task = task = Stepwise(refit)
            task.work(self.count, finish=False)  # Now, since the next sample may mark earlier ones.
        self.learner.settle(self.task is not None)
