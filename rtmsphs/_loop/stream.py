"""The running filter with its memory: takes checked samples, and swaps in each retuned filter."""

import threading
import warnings
from dataclasses import asdict
from typing import Any

import numpy as np

from rtmsphs._kernels.advance import advance
from rtmsphs._kernels.inputs import LOOKBACK
from rtmsphs._kernels.layout import DUE, FORCED, HOMING, MARK, MEASURED, TIME
from rtmsphs._kernels.sight import Sight
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.schedule import Schedule, is_diverted
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._learners.filter.tuning.disturbances.diagnosis import LONGEST, RETURN, SILENT, samples
from rtmsphs._learners.filter.tuning.outcomes import Diagnosis, Homed, Outcome, Retuned, new_model
from rtmsphs._learners.filter.tuning.retune import blank, retune
from rtmsphs._learners.filter.tuning.samples.memory import Span, mark
from rtmsphs._learners.filter.tuning.tuner import Job, oldest
from rtmsphs._learners.filter.tuning.validation.cross_validation import Validator
from rtmsphs._types import Array

from . import background
from .events import PAUSE, Event, Events, has_homed
from .stepwise import Stepwise, blas
from .warmup import load_kernels

CHUNK = 256  # The most rows written ahead of the filter, and so the longest that Ctrl-C or another thread waits.
_CATCH_UP = 3  # Rows that a retuned filter takes for each live one, until it is level.
_SETTLING = 24  # Samples in which a filter finds a state that it had lost.


class Stream:
    """`live` is replaced whole, and only kernels change it, so a query never sees half an update."""

    def __init__(self, setup: Setup, planes: Array) -> None:
        if setup.tuning == "background":
            background.start_worker()
        load_kernels()
        if setup.tuning == "background":
            background.submit(load_kernels)  # Only now, when the cache is full and the worker need not compile too.
        blas()
        self.setup = setup
        self.lock = threading.RLock()
        # Two blocks to replay, and a third for the samples that arrive meanwhile. Filling it commits the memory now.
        self.rows = np.full((3 * setup.block + LOOKBACK + CHUNK, setup.width), 0.0)
        self.live = blank(setup, planes)
        self.checkpoints: list[Filter] = []
        self.schedule, self.validator = Schedule(), Validator.new(self.live)
        self.events = Events()
        self.former: Filter | None = None  # The model before the last change of the plant.
        self._begun = self.live  # The filter from which the work under way began.
        self.future: background.Task[Outcome] | None = None
        self._arm()

    @property
    def last_time(self) -> float:
        """The time that the next sample may not be before."""
        live = self.live
        return -np.inf if live.status["fresh"] else float(self.rows[(live.count - 1) % len(self.rows), TIME])

    @property
    def oldest(self) -> int:
        """The first sample that a retune replays. The older checkpoint stands for those before it."""
        return oldest(self.checkpoints)

    def memory(self) -> Span:
        """The samples from `oldest` on."""
        return Span(self.setup, self.rows, self.oldest, self.live.count, self.oldest)

    def new_episode(self, homing: bool) -> None:
        """Let the next sample start an episode. A model that has learned nothing has no zeros to keep."""
        with self.lock:
            status = self.live.status
            status["fresh"], status["homing"] = 1, HOMING * (homing and self.live.design.tuned > 0)
            self._arm()

    def take(self, table: Array, records: Array, sight: Sight) -> int:
        """Absorb some leading rows of [x, u, t] and return how many."""
        with self.lock:
            live, table = self.live, table[: 1 if isinstance(self.future, Stepwise) else CHUNK]
            start = live.count
            slots = np.arange(start, start + len(table)) % len(self.rows)
            self.rows[slots, MEASURED:], self.rows[slots, TIME] = table[:, :-1], table[:, -1]
            flags = advance(live.arrays, self.rows, start + len(table), records, True, sight)
        taken = live.count - start
        if flags & DUE or self.future:
            self.attend(flags, taken)
        return taken

    def attend(self, flags: int, taken: int) -> None:
        """Do what the kernel returned for, and move a retune along."""
        if flags & DUE:
            switched = self._note_alarm()
            # An inline retune ends before a checkpoint, so that it rests on nothing but what `export` holds.
            self._move_along(taken, finish=True)
            live, start = self.live, self.oldest
            if is_diverted(live):
                wanted = live.count >= self.events.due(live)
            else:
                # For no other reason, the kernel returned for large innovations or because the state left the region.
                other = switched or live.count >= min(self._next_checkpoint(), self._next_turn())
                wanted = live.count >= self.schedule.paused and (live.count >= self.schedule.planned or not other)
            if live.count >= self._next_turn():
                self.validator = self.validator.turned(live, self.rows)
            if live.count >= self._next_checkpoint():
                self.checkpoints = [*self.checkpoints[-1:], live.copy()]
                if self.oldest > start:
                    leaving = Span(self.setup, self.rows, start, self.oldest, start)
                    self.validator = self.validator.keeping(live, leaving)
            if wanted and not self.future:
                self._retune()
            self._arm()
        self._move_along(taken)

    def _note_alarm(self) -> bool:
        """Whether an alarm has come or gone. A force that only passed through zero leaves nothing to learn from."""
        live, ended = self.live, self.events.ended
        if not self.events.note(live, self._time(live.count - 1)):
            return False
        if not live.status["mode"] & FORCED:
            self.schedule.paused = live.count + samples(live, PAUSE)
        elif self.events.since < ended:
            mark(self.rows, ended, live.count, True)
        return True

    def _retune(self) -> None:
        self._begun = live = self.live.copy()
        # The first sample places the basis, which takes no time and cannot wait.
        if self.setup.tuning == "background" and live.count > 1:
            self.future = background.submit(retune, self._job(live, self.rows[: live.count].copy()))
        else:
            self.future = task = Stepwise(self._job(live, self.rows))
            # While the motion builds up, a few samples on the old model are enough for a plant to break a barrier.
            if self.schedule.is_early(live.count) or live.status["homing"]:
                task.work(live.count, finish=True)

    def _job(self, start: Filter, rows: Array) -> Job:
        disturbance = self.events.since, self.former, self.events.resumed
        return Job(start, self.checkpoints, rows, self.validator, self.schedule.last, *disturbance)

    def _move_along(self, taken: int, finish: bool = False) -> None:
        if isinstance(self.future, Stepwise):
            self.future.work(self.live.count, finish)
            if self.future.done:
                self._catch_up(self.future, self.live.count)
        elif self.future and self.future.done and not finish:
            background.warn_if_no_worker(stacklevel=4)
            self._catch_up(self.future, _CATCH_UP * taken)

    def _catch_up(self, task: background.Task[Outcome], most: int) -> None:
        """Give the retuned filter at most so many of the rows that it lacks, and swap it in once it has all."""
        count = self.live.count
        if task.error:
            self._give_up(task.error)
            return
        # A fork or Ctrl-C lost the retune, or samples came so fast that the ring has moved on. `live` has them all.
        outcome, model = task.result, new_model(task.result)
        first = (model.filter if model else self._begun).count
        if outcome is None or count - first > len(self.rows) - LOOKBACK - CHUNK:
            self.future = None
            self._arm()
        elif isinstance(outcome, Retuned):
            new, checkpoints, powered = outcome
            new.resume(self.rows, min(count, new.count + most))
            if new.count == count:
                self._swap(new, checkpoints, checkpoints[-1].count if checkpoints else 0)
                if powered:
                    self._begin_at(powered)
        else:
            with self.lock:
                self._conclude(outcome)
                self.future = None
                self._arm()

    def _conclude(self, outcome: Diagnosis | Homed) -> None:
        """Act on what was found, unless another episode or disturbance has begun."""
        live, begun = self.live, self._begun
        if live.status["first"] != begun.status["first"] or live.status["fresh"] or self.events.since > begun.count:
            return
        if isinstance(outcome, Diagnosis):
            self._follow(outcome)
        elif begun.status["homing"]:
            self._move_zeros(outcome.zeros)

    def _move_zeros(self, zeros: Array) -> None:
        """Correct the episode's samples so far, and those to come."""
        live, begun = self.live, self._begun
        episode = np.arange(int(live.status["first"]), live.count) % len(self.rows)
        self.rows[episode, MEASURED : MEASURED + len(zeros)] -= zeros
        self.live, self.events.looked = live.rezeroed(zeros), begun.count
        self.live.status["homing"] = 0 if has_homed(begun) else HOMING

    def _follow(self, diagnosis: Diagnosis) -> None:
        """Record the cause. If the plant has changed, go on with the model that has learned it."""
        live = self.live
        self.events.conclude(diagnosis, self._begun, self._time(live.count - 1))
        if diagnosis.model:
            new, checkpoints, _ = diagnosis.model
            start = checkpoints[0].count
            mark(self.rows, start, live.count, False)
            new.resume(self.rows, live.count)
            new.take_over(live, False)
            # A change that comes so soon after another may be the same hand.
            settled = live.count - self.schedule.onset > samples(live, 2 * LONGEST)
            if settled or not self.former or diagnosis.cause == RETURN:
                self.former = live.unforced()
            self.live, self.checkpoints = new, checkpoints
            self.validator = Validator.new(new)
            self.schedule.begin(start, new.count)

    def _begin_at(self, powered: int) -> None:
        """Give up the samples before the motor was powered."""
        mark(self.rows, self.oldest, powered, True)
        self.events.add(Event(SILENT, self._time(self.oldest), self._time(powered)))
        self.validator, self.live.status["proven"], self.live.status["trusted"] = Validator.new(self.live), 0.0, 0
        self.schedule.begin(powered, self.live.count)
        self._arm()

    def _time(self, k: int) -> float:
        return self.rows.item(k % len(self.rows), TIME)

    def _swap(self, new: Filter, checkpoints: list[Filter], covered: int) -> None:
        with self.lock:
            old = self.live
            # A replay passes over marked samples, and takes a few more to find the state again.
            recent = np.arange(max(old.count - _SETTLING, 0), old.count) % len(self.rows)
            new.take_over(old, new is not old and bool(self.rows[recent, MARK].any()))
            self.checkpoints = [*checkpoints, *(c for c in self.checkpoints if c.count > covered)][-2:]
            self.live, self.future = new, None
            self.schedule.note(old, new)
            self._arm()

    def _give_up(self, error: BaseException) -> None:
        self.events.looked = self.live.count
        self._swap(self.live, self.checkpoints, self.live.count)
        warn_of_failed_retune(error, stacklevel=6)

    def _next_checkpoint(self) -> int:
        return (self.checkpoints[-1].count if self.checkpoints else 0) + self.setup.block

    def _next_turn(self) -> int:
        return self.validator.due(self.setup)

    def _arm(self) -> None:
        turn = min(self._next_turn(), self.events.due(self.live))
        self.schedule.arm(self.live, self._next_checkpoint(), turn, self.future is not None)

    def export(self) -> dict[str, Any]:
        """The whole state as plain data. Of a retune under way it holds where an inline one began."""
        with self.lock:
            count = self.live.count
            kept = np.arange(max(self.oldest - LOOKBACK, 0), count)
            filters = [f.export() for f in (*self.checkpoints, self.live)]
            tree = {"filters": filters, "rows": self.rows[kept % len(self.rows)], "schedule": asdict(self.schedule)}
            tree |= {"judge": self.validator.export(), "events": self.events.export()}
            tree |= {"former": self.former.export()} if self.former else {}
            return tree | ({"retuning": self._begun.export()} if isinstance(self.future, Stepwise) else {})

    def restore(self, tree: dict[str, Any]) -> None:
        """The inverse of `export`."""
        *self.checkpoints, self.live = (Filter.restore(self.setup, saved) for saved in tree["filters"])
        self.rows[np.arange(self.live.count - len(tree["rows"]), self.live.count) % len(self.rows)] = tree["rows"]
        self.schedule = Schedule(**tree["schedule"])
        self.validator = Validator.restore(tree["judge"]) if "judge" in tree else Validator.new(self.live)
        self.events = Events.restore(tree["events"]) if "events" in tree else Events()
        self.former = Filter.restore(self.setup, tree["former"]) if "former" in tree else None
        if "retuning" in tree:
            self._begun = Filter.restore(self.setup, tree["retuning"])
            self.future = task = Stepwise(self._job(self._begun, self.rows))
            task.work(self.live.count, False)  # Now, since the next sample may mark earlier ones.
        self._arm()


def warn_of_failed_retune(error: BaseException | None, stacklevel: int) -> None:
    """`stacklevel` counts from the caller."""
    message = f"A retune failed ({error}). The estimator goes on with the tuning it had."
    warnings.warn(message, RuntimeWarning, stacklevel=stacklevel + 1)
