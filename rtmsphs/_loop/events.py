"""The disturbances so far, and when a lasting one is next diagnosed."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from rtmsphs._kernels.layout import FORCED, HOMING
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.schedule import NEVER
from rtmsphs._learners.filter.tuning.disturbances import diagnosis
from rtmsphs._learners.filter.tuning.outcomes import Diagnosis

MOST = 8  # Events that are remembered.
PAUSE = math.pi  # Radians of motion. Alarms that follow each other so closely are one event.
_GROWTH = 1.3  # A disturbance is diagnosed again each time it has lasted this much longer.
_FIRST_HOMING = 6  # Samples that show a position's acceleration.
_UNLEARNED = "Those samples are not learned from."
_STORIES = {
    diagnosis.FORCE: f"An outside force, such as a knock, a hand or an end stop, acted {{when}}. {_UNLEARNED}",
    diagnosis.STEADY: f"A steady outside force, such as a push or a load, acted {{when}}. {_UNLEARNED}",
    diagnosis.SILENT: f"The input did not arrive {{when}}: check the motor's power and its driver. {_UNLEARNED}",
    diagnosis.ZERO: f"The plant seemed to be under an outside force {{when}}. {_UNLEARNED}",
    diagnosis.CHANGE: "The plant changed at t = {start:.6g}, as with a new load. The model has followed it.",
    diagnosis.RETURN: "From t = {start:.6g} the plant was as before its last change, and that model is back.",
}
OR_LEARN_ZEROS = ', or resume with new_episode(zeros="learn")'
_MOVED = (
    "The zero of x[{i}] has likely moved by {zero:.3g} since the model was learned. "
    f"Reset that sensor{OR_LEARN_ZEROS}."
)


@dataclass
class Event:
    """From the time `start` to `end`, which is NaN while it lasts. `zeros` is set if a moved zero explains it."""

    cause: str
    start: float
    end: float = math.nan
    zeros: list[float] = field(default_factory=list)

    def story(self) -> str:
        """The event in plain words."""
        when = f"from t = {self.start:.6g}" + (" on" if math.isnan(self.end) else f" to {self.end:.6g}")
        return _STORIES[self.cause].format(when=when, start=self.start)


@dataclass
class Events:
    """The latest began at the sample `since`."""

    recent: list[Event] = field(default_factory=list)
    since: int = -1
    ended: int = -1  # The sample at which it last paused.
    looked: int = -1  # The sample of the last diagnosis, or search for the zeros.
    resumed: bool = False  # Whether a moved zero is still to be tried as its cause.

    def note(self, live: Filter, now: float) -> bool:
        """Follow the filter's alarm, at the time of its last sample. Return whether that has come or gone."""
        forced, lasting = bool(live.status["mode"] & FORCED), bool(self.recent) and math.isnan(self.recent[-1].end)
        first = int(live.status["first"])
        if lasting and not forced:
            self.recent[-1].end, self.ended = now, live.count
        elif forced and not lasting:
            if self.ended > first and live.count - self.ended < diagnosis.samples(live, PAUSE):
                self.recent[-1].end = math.nan
            else:
                self.resumed = bool(live.setup.kind.dof) and first > max(self.since, 0)
                self.add(Event(diagnosis.FORCE, now))
                self.since = self.looked = live.count
        return forced != lasting

    def add(self, event: Event) -> None:
        """Remember one more, and forget the oldest."""
        self.recent = [*self.recent[1 - MOST :], event]

    def due(self, live: Filter) -> int:
        """The count at which to diagnose the disturbance, or to look for the zeros."""
        if live.status["homing"]:
            first = live.count if live.status["fresh"] else int(live.status["first"])
            return first + max(_FIRST_HOMING, min(2 * (self.looked - first), self.looked - first + _longest(live)))
        if not live.status["mode"] & FORCED:
            return NEVER
        age = max(self.looked - self.since, diagnosis.samples(live, diagnosis.SHORTEST))
        # What has been explained may turn into something else at any time, and takes little work to confirm.
        most = NEVER if self.recent[-1].cause == diagnosis.FORCE else _longest(live) // 2
        return self.since + age + min(int((_GROWTH - 1) * age), most)

    def conclude(self, found: Diagnosis, live: Filter, now: float) -> None:
        """Take a diagnosis that began from this filter."""
        self.looked = count = live.count
        self.resumed &= found.zeros is None and not found.model and count - self.since < _longest(live)
        if found.cause == diagnosis.RETURN and not math.isnan(self.recent[-1].end):
            self.add(Event(diagnosis.RETURN, now))
        event = self.recent[-1]
        if found.model:
            event.end, self.ended = now, -1
        if found.zeros is not None:
            event.zeros = found.zeros.tolist()
        # An input that does not arrive is known by its large values, and stays the cause while it is small.
        if found.model or event.cause != diagnosis.SILENT:
            event.cause = found.cause

    def report(self, live: Filter) -> list[tuple[bool, str]]:
        """What happened and when, each with whether it calls for action now."""
        found = [(math.isnan(event.end), event.story()) for event in self.recent]
        if self.recent and self.since >= live.status["first"] and not live.status["fresh"]:
            moved = [(i, zero) for event in self.recent[-1:] for i, zero in enumerate(event.zeros) if zero]
            found += [(True, _MOVED.format(i=i, zero=zero)) for i, zero in moved]
        return found

    def export(self) -> dict[str, Any]:
        """The events as plain data."""
        return asdict(self)

    @staticmethod
    def restore(tree: dict[str, Any]) -> "Events":
        """The inverse of `export`."""
        return Events(**{**tree, "recent": [Event(**saved) for saved in tree["recent"]]})


def has_homed(model: Filter) -> bool:
    """Whether an episode whose zeros are being found has lasted long enough for that."""
    return bool(model.status["mode"] & HOMING) and model.count - int(model.status["first"]) >= _longest(model)


def _longest(live: Filter) -> int:
    return diagnosis.samples(live, diagnosis.LONGEST)
