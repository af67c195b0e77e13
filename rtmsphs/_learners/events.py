"""The disturbances so far, with their causes and their times."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from rtmsphs._findings import Finding
from rtmsphs._saving.validation import Rule, like, need

FORCE, STEADY, SILENT, ZERO, CHANGE, RETURN = CAUSES = "force", "steady", "silent", "zero", "change", "return"
_MOST = 8  # Events that are remembered.


@dataclass
class Event:
    """From the time `start` to `end`, which is NaN while it lasts. `zeros` is set if a moved zero explains it."""

    cause: str
    start: float
    end: float = math.nan
    zeros: list[float] = field(default_factory=list)


class Events(list[Event]):
    """Oldest first."""

    @property
    def is_lasting(self) -> bool:
        """Whether the latest has not ended."""
        return bool(self) and math.isnan(self[-1].end)

    def add(self, event: Event) -> None:
        """Remember one more, and forget the oldest."""
        self[:] = [*self[1 - _MOST :], event]

    def findings(self) -> list[Finding]:
        """Each calls for action while it lasts."""
        return [Finding(e.cause, figures={"start": e.start, "end": e.end}, urgent=math.isnan(e.end)) for e in self]

    def export(self) -> list[dict[str, Any]]:
        """As plain data."""
        return [asdict(event) for event in self]

    def restore(self, saved: list[dict[str, Any]], positions: int) -> None:
        """The inverse of `export`, for a plant with so many positions. Raise ValueError if it is none."""
        pattern = [asdict(Event("", 0.0, zeros=[0.0] * positions * bool(event["zeros"]))) for event in saved[:_MOST]]
        like("events", saved, pattern, {"end": Rule(missing=True)})
        need(all(event["cause"] in CAUSES for event in saved), "an event has no known cause")
        self[:] = [Event(**event) for event in saved]
