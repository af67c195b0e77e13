"""The filter's alarm for outside forces: when it came and went, and when its cause is next looked for."""

import math
from dataclasses import dataclass

from rtmsphs._findings import Finding
from rtmsphs._kernels.layout import FORCED, ZEROING

from ..events import FORCE, RETURN, SILENT, Event, Events
from .filter import Filter
from .schedule import NEVER
from .tuning.disturbances.diagnosis import LONGEST, SHORTEST, samples
from .tuning.outcomes import Diagnosis


@dataclass(frozen=True)
class AlarmPolicy:
    """When a disturbance is looked into."""

    pause: float = math.pi  # Radians of motion within which two alarms are one event. `events` needs it.
    growth: float = 1.3  # It is diagnosed again each time it has lasted so much longer, which bounds the cost.
    first_zeros: int = 6  # Samples that show a position's acceleration, and so its zero.


POLICY = AlarmPolicy()


@dataclass
class Alarm:
    """The latest event began at the sample `since`."""

    since: int = -1
    ended: int = -1  # The sample at which it last paused.
    diagnosed: int = -1  # The sample of the last diagnosis, or search for the zeros.
    resumed: bool = False  # Whether a moved zero is still to be tried as its cause.

    def note(self, live: Filter, events: Events, now: float) -> bool:
        """Follow the filter's alarm, at the time of its last sample. Return whether that has come or gone."""
        forced, lasting, first = bool(live.status["mode"] & FORCED), events.is_lasting, int(live.status["first"])
        if lasting and not forced:
            events[-1].end, self.ended = now, live.count
        elif forced and not lasting:
            if events and self.ended > first and live.count - self.ended < samples(live, POLICY.pause):
                events[-1].end = math.nan
            else:
                self.resumed = bool(live.setup.kind.dof) and first > max(self.since, 0)
                events.add(Event(FORCE, now))
                self.since = self.diagnosed = live.count
        return forced != lasting

    def due(self, live: Filter, events: Events) -> int:
        """The count at which to diagnose the disturbance, or to look for the zeros."""
        if live.status["zeroing"]:
            first = live.count if live.status["fresh"] else int(live.status["first"])
            age = self.diagnosed - first
            return first + max(POLICY.first_zeros, min(2 * age, age + samples(live, LONGEST)))
        if not live.status["mode"] & FORCED:
            return NEVER
        age = max(self.diagnosed - self.since, samples(live, SHORTEST))
        # What has been explained may turn into something else at any time, and takes little work to confirm.
        most = NEVER if events[-1].cause == FORCE else samples(live, LONGEST) // 2
        return self.since + age + min(int((POLICY.growth - 1) * age), most)

    def conclude(self, found: Diagnosis, live: Filter, events: Events, now: float) -> None:
        """Take a diagnosis that began from this filter."""
        self.diagnosed = count = live.count
        self.resumed &= found.zeros is None and not found.model and count - self.since < samples(live, LONGEST)
        if found.cause == RETURN and not events.is_lasting:
            events.add(Event(RETURN, now))
        event = events[-1]
        if found.model:
            event.end, self.ended = now, -1
        if found.zeros is not None:
            event.zeros = found.zeros.tolist()
        # An input that does not arrive is known by its large values, and stays the cause while it is small.
        if found.model or event.cause != SILENT:
            event.cause = found.cause

    def moved_zeros(self, live: Filter, events: Events) -> list[Finding]:
        """Those that explain this episode's latest event."""
        if not events or self.since < live.status["first"] or live.status["fresh"]:
            return []
        zeros = enumerate(events[-1].zeros)
        return [Finding("moved zero", (i,), {"zero": zero}, ("zeros", "learn")) for i, zero in zeros if zero]


def has_found_zeros(model: Filter) -> bool:
    """Whether an episode whose zeros are being found has lasted long enough for that."""
    return bool(model.status["mode"] & ZEROING) and model.count - int(model.status["first"]) >= samples(model, LONGEST)
