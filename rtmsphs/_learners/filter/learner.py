"""The square-root filter as a learner: the running filter, its checkpoints, and the swap for each retuned one."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from rtmsphs._findings import Health
from rtmsphs._kernels.advance import advance
from rtmsphs._kernels.basis import SHARPNESS
from rtmsphs._kernels.inputs import LOOKBACK
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.layout import FORCED, MARK, MEASURED, ZEROING
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.model import Gaussian, Hyper, Local
from rtmsphs._plants.structure import Structure, generic_state
from rtmsphs._types import Array

from ..events import RETURN, SILENT, Event
from ..history import CHUNK, History
from ..learner import Learner, Refit
from ..warmup import load_plane_kernels
from . import saved
from .alarm import POLICY, Alarm, has_found_zeros
from .filter import Filter
from .health import assess
from .posterior import FilterPosterior
from .schedule import Schedule, is_diverted
from .setup import Setup
from .tangents import check_at, tangents
from .tuning.disturbances.diagnosis import LONGEST, samples
from .tuning.outcomes import Diagnosis, Outcome, Retuned, new_model
from .tuning.retune import blank, steps
from .tuning.samples.memory import Span, mark
from .tuning.tuner import Job, oldest
from .tuning.validation.cross_validation import Validator

_SETTLING = 24  # Samples in which a filter finds a state that it had lost.
# Radians of motion for which a retune's step may keep the loop on its old model. Sparse samples get all steps at once.
_TURN = 0.05


class FilterLearner(Learner):
    """`live` takes the samples. A retune replays them from the older of two checkpoints, into a new filter."""

    OPTIONS = Setup
    options: Setup

    def __init__(self, structure: Structure, options: Setup, history: History) -> None:
        super().__init__(structure, options, history)
        self._rows, self._sight, self._opaque, planes = history.rows, history.sight, options.program.opaque, np.zeros(0)
        if self._opaque:
            load_plane_kernels()
            point = np.concatenate([generic_state(options.states), list(options.kind.guesses.values())])
            planes = tangents(structure, options.program, point, np.ones(len(point)))
        self.live = blank(options, planes)
        self.checkpoints: list[Filter] = []
        self.schedule, self.validator, self.alarm = Schedule(), Validator.new(self.live), Alarm()
        self.former: Filter | None = None  # The model before the last change of the plant.
        self._begun: Filter | None = None  # The filter from which the retune under way began.
        self._switched = False  # Whether the alarm came or went at the last sample.

    @property
    def progress(self) -> Any:
        return self.live.status

    def update(self, stop: int, records: Array) -> int:
        live = self.live
        if self._opaque:  # Python must evaluate those functions at every sample.
            row, stop = self._rows[live.count % len(self._rows)], live.count + 1
            row[self.options.planes :] = live.planes(self.structure, row[MEASURED : MEASURED + self.options.states])
        return direct(advance)(live.arrays, self._rows, stop, records, True, self._sight)

    def vet(self, states: Array) -> None:
        if self._opaque and len(states):
            check_at(self.structure, self.options.program, states[np.isfinite(states).all(axis=1)])

    def new_episode(self, zeros: bool) -> None:
        if zeros and not self.structure.dof:
            raise ValueError("Only Structure.mechanical has positions whose zeros can be learned. Leave zeros out.")
        # A model that has learned nothing has no zeros to keep.
        self.progress["fresh"], self.progress["zeroing"] = 1, ZEROING * (zeros and self.live.design.tuned > 0)

    def notice(self) -> None:
        live, ended = self.live, self.alarm.ended
        self._switched = self.alarm.note(live, self.history.events, self.history.time(live.count - 1))
        if self._switched and not self.is_disturbed:
            self.schedule.paused = live.count + samples(live, POLICY.pause)
        elif self._switched and self.alarm.since < ended:  # A force that passed through zero left nothing to learn.
            mark(self._rows, ended, live.count, True)

    def plan(self, busy: bool) -> Refit | None:
        live, start, wanted = self.live, self.oldest, self._wants_retune()
        if live.count >= self.validator.due(self.options):
            self.validator = self.validator.turned(live, self._rows)
        if live.count >= self._next_checkpoint():
            self.checkpoints = [*self.checkpoints[-1:], live.copy()]
            if self.oldest > start:
                self.validator = self.validator.keeping(live, Span(self.options, self._rows, start, self.oldest, start))
        if busy or not wanted:
            return None
        self._begun = live.copy()
        return self.unfinished()

    def _wants_retune(self) -> bool:
        live, schedule = self.live, self.schedule
        if is_diverted(live):
            return live.count >= self.alarm.due(live, self.history.events)
        # For no other reason, the kernel returned for large innovations or because the state left the region.
        other = self._switched or live.count >= min(self._next_checkpoint(), self.validator.due(self.options))
        return live.count >= schedule.paused and (live.count >= schedule.planned or not other)

    def unfinished(self) -> Refit | None:
        if (begun := self._begun) is None:
            return None
        urgent = begun.count <= 1  # The first sample places the basis, which takes no time and cannot wait.
        rows = self._rows[: begun.count].copy() if self.options.tuning == "background" and not urgent else self._rows
        disturbance = self.alarm.since, self.former, self.alarm.resumed
        job = Job(begun, self.checkpoints, rows, self.validator, self.schedule.last, *disturbance)
        seen = begun.design.scales.survey
        # While the motion builds up, a few samples on the old model are enough for a plant to break a barrier.
        at_once = self.schedule.is_early(begun.count) or begun.status["zeroing"]
        return Refit(
            steps, job, begun.count, math.inf if at_once else 1 + int(seen.frequency * seen.step / _TURN), urgent
        )

    def adopt(self, result: Outcome, most: int) -> bool:
        live, begun, model = self.live, self._begun, new_model(result)
        assert begun is not None
        if live.count - (model.filter if model else begun).count > len(self._rows) - LOOKBACK - CHUNK:
            return True  # Samples came so fast that the ring has moved on. `live` has them all.
        if isinstance(result, Retuned):
            new, checkpoints, powered = result
            new.resume(self._rows, min(live.count, new.count + most))
            if new.count < live.count:
                return False
            self._swap(new, checkpoints, checkpoints[-1].count if checkpoints else 0)
            if powered:
                self._begin_at(powered)
        elif live.status["first"] != begun.status["first"] or live.status["fresh"] or self.alarm.since > begun.count:
            pass  # Another episode or disturbance has begun.
        elif isinstance(result, Diagnosis):
            self._follow(result, begun)
        elif begun.status["zeroing"]:
            self._move_zeros(result.zeros, begun)
        return True

    def abandon(self) -> None:
        self.alarm.diagnosed = self.live.count
        self._swap(self.live, self.checkpoints, self.live.count)

    def settle(self, busy: bool) -> None:
        self._begun = self._begun if busy else None
        turn = min(self.validator.due(self.options), self.alarm.due(self.live, self.history.events))
        self.schedule.arm(self.live, self._next_checkpoint(), turn, busy)

    def _swap(self, new: Filter, checkpoints: list[Filter], covered: int) -> None:
        old = self.live
        # A replay passes over marked samples, and takes a few more to find the state again.
        recent = self.history.between(max(old.count - _SETTLING, 0), old.count)
        new.take_over(old, new is not old and bool(recent[:, MARK].any()))
        self.checkpoints = [*checkpoints, *(c for c in self.checkpoints if c.count > covered)][-2:]
        self.live = new
        self.schedule.note(old, new)

    def _begin_at(self, powered: int) -> None:
        """Give up the samples before the motor was powered."""
        mark(self._rows, self.oldest, powered, True)
        self.history.events.add(Event(SILENT, self.history.time(self.oldest), self.history.time(powered)))
        self.validator, self.live.status["validated"], self.live.status["trusted"] = Validator.new(self.live), 0.0, 0
        self.schedule.begin(powered, self.live.count)

    def _follow(self, diagnosis: Diagnosis, begun: Filter) -> None:
        """Record the cause. If the plant has changed, go on with the model that has learned it."""
        live = self.live
        self.alarm.conclude(diagnosis, begun, self.history.events, self.history.time(live.count - 1))
        if diagnosis.model:
            new, checkpoints, _ = diagnosis.model
            start = checkpoints[0].count
            mark(self._rows, start, live.count, False)
            new.resume(self._rows, live.count)
            new.take_over(live, False)
            # A change that comes so soon after another may be the same hand.
            settled = live.count - self.schedule.onset > samples(live, 2 * LONGEST)
            if settled or not self.former or diagnosis.cause == RETURN:
                self.former = live.unforced()
            self.live, self.checkpoints = new, checkpoints
            self.validator = Validator.new(new)
            self.schedule.begin(start, new.count)

    def _move_zeros(self, zeros: Array, begun: Filter) -> None:
        """Correct the episode's samples so far, and those to come."""
        episode = np.arange(int(self.live.status["first"]), self.live.count) % len(self._rows)
        self._rows[episode, MEASURED : MEASURED + len(zeros)] -= zeros
        self.live, self.alarm.diagnosed = self.live.rezeroed(zeros), begun.count
        self.live.status["zeroing"] = 0 if has_found_zeros(begun) else ZEROING

    def _next_checkpoint(self) -> int:
        return (self.checkpoints[-1].count if self.checkpoints else 0) + self.options.block

    def posterior(self, borrowed: bool = False) -> FilterPosterior:
        return FilterPosterior(self.structure, self.live if borrowed else self.live.copy())

    def linearize(self, x: Array) -> Local:
        return self.posterior(borrowed=True).linearize(x) if self._opaque else self.live.local(x)

    @property
    def state(self) -> Gaussian:
        table = self.live.arrays.state.copy()
        return Gaussian(table[0], table[1:])

    @property
    def params(self) -> dict[str, Gaussian]:
        found: dict[str, Any] = self.live.parameters()
        return {name: Gaussian(*found[name]) for name in (*self.structure.params, *self.options.actuation_names)}

    @property
    def hyper(self) -> Hyper:
        live, given = self.live, self.options.hyper
        if self.options.tuning == "off" and given is not None:
            return Hyper(given.lengthscales, given.signal, live.design.noise, live.design.process)
        lengthscales = 1.0 / live.basis.shape[: self.options.learned, SHARPNESS]
        return Hyper(lengthscales, np.sqrt(live.basis.kernels[:, 0].sum()), live.design.noise, live.design.process)

    @property
    def actuation(self) -> Actuation:
        return self.live.actuation

    def memory(self) -> Span:
        """The samples that a retune would replay."""
        return Span(self.options, self._rows, self.oldest, self.live.count, self.oldest)

    def assess(self) -> Health:
        moved = self.alarm.moved_zeros(self.live, self.history.events)
        return assess(self.live, self.memory(), self.checkpoints, self.validator, self.params, moved)

    @property
    def force(self) -> Gaussian:
        return Gaussian(*self.live.force)

    @property
    def is_disturbed(self) -> bool:
        return self.live.status["mode"].item() & FORCED != 0

    @property
    def knows_input(self) -> bool:
        return self.live.status["blind_at"] != self.live.count - 1

    @property
    def is_tested(self) -> bool:
        return bool(self.live.status["trusted"])

    @property
    def step(self) -> float:
        return self.live.design.scales.survey.step

    @property
    def spread(self) -> Array:
        return self.live.arrays.sensors["spread"]

    def swing(self, samples: float) -> float:
        if self.is_tested or self.schedule.last < samples:
            return math.inf
        return math.tau / self.live.design.scales.survey.frequency

    def under(self, force: Array) -> FilterPosterior:
        return FilterPosterior(self.structure, self.live.pushed(force))

    @property
    def oldest(self) -> int:
        return oldest(self.checkpoints)

    def export(self) -> dict[str, Any]:
        tree: dict[str, Any] = {"filters": [model.export() for model in (*self.checkpoints, self.live)]}
        tree |= {"schedule": asdict(self.schedule), "judge": self.validator.export(), "alarm": asdict(self.alarm)}
        others = {"former": self.former, "retuning": None if self.options.tuning == "background" else self._begun}
        return tree | {name: model.export() for name, model in others.items() if model}

    def check(self, tree: dict[str, Any]) -> None:
        saved.check(self.options, self.export(), tree)

    def restore(self, tree: dict[str, Any]) -> None:
        *self.checkpoints, self.live = (Filter.restore(self.options, model) for model in tree["filters"])
        self.schedule, self.alarm = Schedule(**tree["schedule"]), Alarm(**tree["alarm"])
        self.validator = Validator.restore(tree["judge"]) if "judge" in tree else Validator.new(self.live)
        others = (Filter.restore(self.options, tree[name]) if name in tree else None for name in ("former", "retuning"))
        self.former, self._begun = others
