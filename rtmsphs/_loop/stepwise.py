"""An inline retune, done a few steps at each sample so that no call bears all of it.

The steps are counted and never timed, so the result depends on the samples alone.
"""

from functools import cache

from threadpoolctl import ThreadpoolController

from rtmsphs._learners.filter.tuning.outcomes import Outcome
from rtmsphs._learners.filter.tuning.retune import steps
from rtmsphs._learners.filter.tuning.tuner import Job

from .background import Task

# Radians of motion for which a step may keep the loop on its old model. Sparse samples thus get a whole retune at once.
_TURN = 0.05
_HASTE = 32  # After k samples, k² / _HASTE further steps are done, so that a search of 100 ends within 45 samples.


@cache
def blas() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done once."""
    return ThreadpoolController()


class Stepwise(Task[Outcome]):
    """Like a task that a fork cut off, one that Ctrl-C cut off is done and has no result."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        seen = job.live.design.scales.survey
        self._start, self._steps, self._taken = job.live.count, steps(job), 0
        self._pace = 1 + int(seen.frequency * seen.step / _TURN)

    def work(self, count: int, finish: bool) -> None:
        """Take the steps that are due by sample `count`, or all that are left."""
        waited = count - self._start
        # Small matrices gain nothing from threads, and one thread makes the result the same everywhere.
        with blas().limit(limits=1, user_api="blas"):
            while not self.done and (finish or self._taken < self._pace * (waited + 1) + waited**2 // _HASTE):
                self._taken += 1
                try:
                    next(self._steps)
                except StopIteration as end:
                    self.result, self.done = end.value, True
                except ArithmeticError as error:
                    self.error, self.done = error, True
