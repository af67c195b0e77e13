"""An inline refit, done a few steps at each sample so that no call bears all of it.

The steps are counted and never timed, so the result depends on the samples alone.
"""

from typing import Any

from rtmsphs._learners.learner import Refit
from rtmsphs._learners.threads import one_thread

from .background import Task

_HASTE = 32  # After k samples, k² / _HASTE further steps are done, so that a search of 100 ends within 45 samples.


class Stepwise(Task[Any]):
    """Like a task that a fork cut off, one that Ctrl-C cut off is done and has no result."""

    def __init__(self, refit: Refit) -> None:
        super().__init__()
        self._refit, self._steps, self._taken = refit, refit.steps(refit.job), 0

    def work(self, count: int, finish: bool) -> None:
        """Take the steps that are due by sample `count`, or all that are left."""
        waited = count - self._refit.since
        with one_thread():
            while not self.done and (finish or self._taken < self._refit.pace * (waited + 1) + waited**2 // _HASTE):
                self._taken += 1
                try:
                    next(self._steps)
                except StopIteration as end:
                    self.result, self.done = end.value, True
                except ArithmeticError as error:
                    self.error, self.done = error, True


def complete(refit: Refit) -> Any:
    """The result of all its steps at once, as the worker takes them."""
    task = Stepwise(refit)
    task.work(refit.since, finish=True)
    if task.error:
        raise task.error
    return task.result
