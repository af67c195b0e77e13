"""What the user says about a log, and how the reader answers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from rtmsphs._plants.checks import choice

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
WARNING = "Warning: "  # Opens a note on a guess that would spoil the model if it were wrong.

Columns: TypeAlias = str | int | Sequence[str | int] | None
Note = Callable[[str], None]


@dataclass(frozen=True)
class Reading:
    """How to read a log: the options of `read_log`."""

    time: Columns = None
    state: Columns = None
    input: Columns = None
    position: Columns = None
    episode: Columns = None
    step: float | None = None
    restarts: bool = False
    input_after: bool = False
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.state is not None and self.position is not None:
            raise ValueError("Give --state or --position, not both. With velocities, use --state POSITION,VELOCITY.")
        if self.step is not None and self.time is not None:
            raise ValueError("Give --time or --step, not both.")
        if self.step is not None and not 0 < self.step < math.inf:
            raise ValueError(f"step = {self.step} is not usable. Give the time between rows, a positive number.")
        for name, allowed in (("time_unit", SECONDS), ("date_order", ("dmy", "mdy")), ("decimal", (".", ","))):
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), allowed)

    @property
    def columns(self) -> dict[str, Columns]:
        """The columns that were given, by their role."""
        return {name: getattr(self, name) for name in ("time", "state", "position", "input", "episode")}
