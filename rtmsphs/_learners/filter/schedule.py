"""When the filter is retuned and when it is checkpointed."""

from dataclasses import dataclass

import numpy as np

from rtmsphs._kernels.advance import is_outside
from rtmsphs._kernels.layout import FORCED, ZEROING

from .filter import Filter
from .tuning.designs.misfit import needs_more_noise
from .tuning.policy import SCHEDULE

NEVER = 2**62


@dataclass
class Schedule:
    """Retunes come at geometrically growing ages, when the state leaves the region, and after large innovations.

    Each wait doubles while the retunes that end it do not help, which bounds their cost.
    """

    planned: int = 1
    last: int = 0
    wait: int = SCHEDULE.first  # Samples that large innovations must wait.
    region_wait: int = 1
    onset: int = 0  # The sample from which the age is counted: a rig that rested until then had taught nothing.
    paused: int = 0  # The count before which none begins, as a disturbance may not be over.

    def note(self, old: Filter, new: Filter) -> None:
        """Plan the next retunes after one that turned `old` into `new`."""
        setup, count, seen = new.setup, new.count, new.design.scales.survey
        widening = float(np.max(seen.spread / old.design.scales.survey.spread))
        early, helped = count * setup.economy < SCHEDULE.early, widening > SCHEDULE.wider or count >= self.planned
        # While the motion builds up, what a model has predicted so far says little of what comes next.
        new.status["validated"] /= max(widening, 1.0) ** 2
        if widening > SCHEDULE.onset and count - self.onset > SCHEDULE.early:
            self.onset = count - SCHEDULE.onset_age
        age = max(count - self.onset, 1)
        if helped:
            self.wait = max(SCHEDULE.first, min(age, setup.block) // SCHEDULE.innovation_wait)
        else:
            self.wait *= 2
        if helped or not is_outside(old.arrays):
            # While the motion builds up, each state leaves the region in its turn, so more states share a retune.
            (by_size, most), (by_state, most_by_state) = SCHEDULE.region_share, SCHEDULE.state_share
            share = max(min(by_size * setup.economy, most), min(by_state * (setup.states - 2), most_by_state))
            self.region_wait = 1 + int(min(age * share, SCHEDULE.region_wait * setup.economy))
        else:
            self.region_wait = max(2 * self.region_wait, SCHEDULE.first)
        self.last = count
        growth = SCHEDULE.early_growth if early or needs_more_noise(new, old) else SCHEDULE.growth
        self.planned = max(count + 1, count - age + int(age * growth))
        drifted = count + max(SCHEDULE.drifted * setup.forgetting / seen.step, setup.block)
        if count < SCHEDULE.first:
            self.planned = min(self.planned, SCHEDULE.first)
        elif setup.tuning == "off":
            self.planned, self.wait = NEVER, NEVER // 4
        self.planned = int(min(self.planned, drifted))

    def begin(self, start: int, count: int) -> None:
        """Plan for a plant that changed at the sample `start`, as for a new one."""
        self.onset, self.last, self.paused = start, count, 0
        self.region_wait, self.wait = 1, max((count - start) // 4, SCHEDULE.first)
        self.planned = start + int(SCHEDULE.early_growth * (count - start)) + 1

    def is_early(self, count: int) -> bool:
        """Whether the motion began only a few hundred samples ago."""
        return count - self.onset < SCHEDULE.early

    def arm(self, live: Filter, checkpoint: int, turn: int, busy: bool) -> None:
        """Tell the kernel when to return for work. While a retune is under way, only a checkpoint is work."""
        status = live.status
        planned = NEVER if is_diverted(live) else max(self.planned, self.paused)
        status["due"] = checkpoint if busy else min(planned, checkpoint, turn)
        status["earliest"] = NEVER if busy else max(self.last + self.region_wait, self.paused)
        status["patience"] = NEVER if busy else max(self.last + self.wait, self.paused)


def is_diverted(live: Filter) -> bool:
    """Whether retunes wait, as a force acts or the zeros are being found."""
    return bool((live.status["mode"] | live.status["zeroing"]) & (FORCED | ZEROING))
