"""When the filter is retuned and when it is checkpointed."""

from dataclasses import dataclass

import numpy as np

from .._filter.filter import Filter

_NEVER = 2**62


@dataclass
class Schedule:
    """Retunes come at geometrically growing counts, when the state leaves the region, and after surprises."""

    planned: int = 1
    last: int = 0
    wait: int = 8  # Samples that a surprise must wait. It doubles while retunes do not help, which bounds their cost.
    region_wait: int = 1

    def note(self, old: Filter, new: Filter) -> None:
        """Plan the next retunes after one that turned `old` into `new`."""
        setup, count, seen = new.setup, new.count, new.design.scales.survey
        grew = bool(np.any(seen.spread > 1.1 * old.design.scales.survey.spread))
        if count >= self.planned or grew or count - self.last > 8 * self.wait:
            self.wait = max(8, min(count, setup.block) // 16)
        else:
            self.wait *= 2
        small = count * setup.economy < 256
        # While the motion builds up, each state leaves the region in its turn, so more states must share a retune.
        share = min(max(setup.economy / 32, (setup.states - 2) / 8), 0.5)
        self.region_wait = 1 + int(min(count, setup.block) * share) if grew or count >= self.planned else self.wait
        self.last = count
        planned = max(count + 1, int(count * (1.3 if small else 2.0)))
        if count < 8:
            planned = min(planned, 8)
        if setup.tuning == "off" and count >= 8:
            planned, self.wait = _NEVER, _NEVER // 4
            self.region_wait = min(self.region_wait, count)
        # A plant that drifts needs its design looked at again however long it has run.
        self.planned = int(min(planned, count + max(10 * setup.forgetting / seen.step, setup.block)))

    def arm(self, live: Filter, checkpoint: int, busy: bool) -> None:
        """Tell the kernel when to return for work. While a retune is under way, only a checkpoint is work."""
        status = live.status
        status["due"] = checkpoint if busy else min(self.planned, checkpoint)
        status["earliest"] = _NEVER if busy else self.last + self.region_wait
        status["patience"] = _NEVER if busy else self.last + self.wait
