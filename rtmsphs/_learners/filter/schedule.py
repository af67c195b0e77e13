"""When the filter is retuned and when it is checkpointed."""

from dataclasses import dataclass

import numpy as np

from rtmsphs._kernels.advance import is_outside
from rtmsphs._kernels.layout import FORCED, HOMING

from .filter import Filter
from .tuning.designs.misfit import needs_more_noise

NEVER = 2**62
_FIRST = 8  # Samples that show a noise level. It is also the least wait, as the innovations' mean needs as many.
# A design stays near its best while the data double. They change it faster while it fits poorly, and until a small
# model has _EARLY samples.
_GROWTH, _EARLY_GROWTH, _EARLY = 2.0, 1.3, 256
_WIDER = 1.1  # A region that grew by less was not what a retune was called for.
# After a spread grows so much at once, earlier samples count as no more than so many.
_ONSET_WIDENING, _ONSET_AGE = 3.0, 64
_REGION_WAIT = 32  # The longest that a small model extrapolates, in samples, while retunes do widen its region.


@dataclass
class Schedule:
    """Retunes come at geometrically growing ages, when the state leaves the region, and after large innovations.

    Each wait doubles while the retunes that end it do not help, which bounds their cost.
    """

    planned: int = 1
    last: int = 0
    wait: int = _FIRST  # Samples that large innovations must wait.
    region_wait: int = 1
    onset: int = 0  # The sample from which the age is counted: a rig that rested until then had taught nothing.
    paused: int = 0  # The count before which none begins, as a disturbance may not be over.

    def note(self, old: Filter, new: Filter) -> None:
        """Plan the next retunes after one that turned `old` into `new`."""
        setup, count, seen = new.setup, new.count, new.design.scales.survey
        widening = float(np.max(seen.spread / old.design.scales.survey.spread))
        early, helped = count * setup.economy < _EARLY, widening > _WIDER or count >= self.planned
        # While the motion builds up, what a model has predicted so far says little of what comes next.
        new.status["proven"] /= max(widening, 1.0) ** 2
        if widening > _ONSET_WIDENING and count - self.onset > _EARLY:
            self.onset = count - _ONSET_AGE
        age = max(count - self.onset, 1)
        if helped or count - self.last > 8 * self.wait:  # So long after the last one, the cause is new.
            self.wait = max(_FIRST, min(age, setup.block) // 16)
        else:
            self.wait *= 2
        if helped or not is_outside(old.arrays):
            # While the motion builds up, each state leaves the region in its turn, so more states share a retune.
            share = max(min(setup.economy / 32, 0.5), min((setup.states - 2) / 8, 0.4))
            self.region_wait = 1 + int(min(age * share, _REGION_WAIT * setup.economy))
        else:
            self.region_wait = max(2 * self.region_wait, _FIRST)
        self.last = count
        growth = _EARLY_GROWTH if early or needs_more_noise(new, old) else _GROWTH
        planned = max(count + 1, count - age + int(age * growth))
        if count < _FIRST:
            planned = min(planned, _FIRST)
        if setup.tuning == "off" and count >= _FIRST:
            planned, self.wait = NEVER, NEVER // 4
        # A plant that drifts needs its design looked at again however long it has run.
        self.planned = int(min(planned, count + max(10 * setup.forgetting / seen.step, setup.block)))

    def begin(self, start: int, count: int) -> None:
        """Plan for a plant that changed at the sample `start`, as for a new one."""
        self.onset, self.last, self.paused = start, count, 0
        self.region_wait, self.wait = 1, max((count - start) // 4, _FIRST)
        self.planned = start + int(_EARLY_GROWTH * (count - start)) + 1

    def is_early(self, count: int) -> bool:
        """Whether the motion began only a few hundred samples ago."""
        return count - self.onset < _EARLY

    def arm(self, live: Filter, checkpoint: int, turn: int, busy: bool) -> None:
        """Tell the kernel when to return for work. While a retune is under way, only a checkpoint is work."""
        status = live.status
        planned = NEVER if is_diverted(live) else max(self.planned, self.paused)
        status["due"] = checkpoint if busy else min(planned, checkpoint, turn)
        status["earliest"] = NEVER if busy else max(self.last + self.region_wait, self.paused)
        status["patience"] = NEVER if busy else max(self.last + self.wait, self.paused)


def is_diverted(live: Filter) -> bool:
    """Whether retunes wait, as a force acts or the zeros are being found."""
    return bool((live.status["mode"] | live.status["homing"]) & (FORCED | HOMING))
