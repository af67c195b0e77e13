"""What the user says about a log, and how the reader answers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TypeAlias

from rtmsphs._findings import Finding
from rtmsphs._plants.checks import choice

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_RIVALS = {"time": "step", "step": "time", "state": "position", "position": "state"}

Columns: TypeAlias = str | int | Sequence[str | int] | None
Note = Callable[[str | Finding], None]


@dataclass(frozen=True)
class Recipe:
    """How a log was read: each table's options by its header, and whether its inputs were moved a row later."""

    tables: dict[tuple[str, ...], dict[str, Any]] = field(default_factory=dict)
    input_after: bool = False

    def __or__(self, other: "Recipe") -> "Recipe":
        return Recipe(self.tables | other.tables, self.input_after or other.input_after)


@dataclass(frozen=True)
class Reading:
    """How to read a log: the options of `read_log` and `read_joints`. An `earlier` log's fill what they leave open."""

    time: Columns = None
    state: Columns = None
    input: Columns = None
    position: Columns = None
    episode: Columns = None
    step: float | None = None
    restarts: bool = False
    input_after: bool | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    topic: str | None = None
    degrees: bool = False
    earlier: Recipe = field(default_factory=Recipe)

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

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set."""
        options = {name: value for name, value in vars(self).items() if name != "earlier"}
        return {name: value for name, value in options.items() if value is not None and value is not False}

    def following_earlier(self, header: Sequence[str], note: Note) -> "Reading":
        """With the earlier log's timing of the inputs, and with its other options if it had this header."""
        given, earlier = self.given, self.earlier.tables.get(tuple(header), {})
        taken = {name: value for name, value in earlier.items() if not given.keys() & {name, _RIVALS.get(name)}}
        if taken:
            flags = " ".join(_as_flag(name, value) for name, value in taken.items())
            note(f"The saved model's log had the same header, so its options apply: {flags}.")
        if self.input_after is None and self.earlier.input_after:
            note("Each row's input is taken as applied after it, as for the saved model. If not, give --input-before.")
            taken["input_after"] = True
        return replace(self, **taken)

    def recipe(self, header: Sequence[str]) -> Recipe:
        """For a table with this header. Which sheet or topic holds a log says nothing of the next."""
        options = {name: value for name, value in self.given.items() if name not in ("input_after", "sheet", "topic")}
        for name in options.keys() & self.columns.keys():
            several = [options[name]] if isinstance(options[name], str | Integral) else options[name]
            options[name] = list(map(str, several))
        return Recipe({tuple(header): options}, bool(self.input_after))


def _as_flag(name: str, value: Any) -> str:
    flag = f"--{name.replace('_', '-')}"
    return flag if value is True else f"{flag} {','.join(value) if isinstance(value, list) else value}"
