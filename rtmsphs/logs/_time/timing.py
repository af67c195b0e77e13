"""How the rows of a table get their times: from which cells, and in which unit."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, Protocol

import numpy as np

from rtmsphs._findings import Finding
from rtmsphs._types import Array

from .._reading import SECONDS, Note, Reading
from .._table.cells import CellError, Numbers, quoted
from .._table.names import words
from .._table.table import Table
from .._table.units import unit_of_time
from .clock import Counts, SplitCounts, counted, epoch_unit
from .columns import LEAST_NANOSECONDS, head_values, is_dated, last_unit, steps_by_one
from .dates import Dates


class Clock(Protocol):
    """From the cells of each time column to seconds, which count from `origin`."""

    @property
    def origin(self) -> Decimal: ...

    def __call__(self, *columns: Any, **_: Any) -> Array: ...


def even_pace(table: Table, reading: Reading, note: Note) -> tuple[float, float]:
    """The time of row 0 and the seconds between rows: as the user says, or else as the header does."""
    unit, pace = SECONDS[reading.time_unit or "s"], table.pace
    if reading.step is not None or pace is None:
        return 0.0, (reading.step or 1.0) * unit
    unit = 1.0 if pace.has_unit else unit
    note(f"Rows are {pace.step * unit:g} s apart, by the file's {quoted(pace.source)}. Give --step if they are not.")
    return pace.start * unit, pace.step * unit


def make_clock(table: Table, time: list[int], numbers: Callable[[], Numbers], reading: Reading, note: Note) -> Clock:
    """What reads the columns `time`, of which there are one or two."""
    if is_dated(table, k := time[0]):
        return Dates(reading.date_order, note)
    if len(time) == 2:
        unit = reading.time_unit or last_unit(table, time[1]) or "ns"
        if SECONDS[unit] >= 1:
            raise ValueError("Of two columns in --time, the first holds whole seconds and the second ms, us or ns.")
        return SplitCounts(numbers(), numbers(), unit, note)
    stated = table.unit(k)
    known = unit_of_time(stated or table.stems[k])
    if table.pace and not known and steps_by_one(table, k) and not (reading.time_unit and table.pace.has_unit):
        return _Paced(numbers(), *even_pace(table, reading, note))
    known = (
        reading.time_unit
        or known
        or (None if stated else _implied_unit(table, k, note) or _fitting_unit(table, k, note))
    )
    if stated and not known:
        note(f"The time unit {quoted(stated)} is unknown. Give --time-unit if it is not seconds.")
    return Counts(numbers(), known, note)


class _Paced:
    """Reads the numbers of rows that lie `step` apart."""

    origin = Decimal(0)

    def __init__(self, numbers: Numbers, start: float, step: float) -> None:
        self._numbers, self._start, self._step = numbers, start, step

    def __call__(self, cells: Sequence[str]) -> Array:
        return self._start + self._step * counted(self._numbers, cells)


def _implied_unit(table: Table, index: int, note: Note) -> str | None:
    """The unit of a time column that states none, where the kind of file or a clock beside it tells."""
    counts = head_values(table, index)
    if not (counts % 1 == 0).all() or len(counts) < 2:
        return None
    # `rostopic echo -p` writes %time and field.NAME. In simulation its clock starts at 0, so its size tells nothing.
    name, step = words(table.names[index]), np.median(np.diff(counts))
    rostopic = name[-1:] in (["time"], ["stamp"]) and any(words(other)[:1] == ["field"] for other in table.names)
    if (rostopic and step >= LEAST_NANOSECONDS) or name == ["rosbag", "timestamp"]:
        note("The columns are named as ROS names them, so time is in nanoseconds.")
        return "ns"
    # libfranka counts the controller's cycles of 1 ms, and logs the share of commands that arrived.
    if re.search(r"success[ _]rate.*tau_J", " ".join(table.names)) and step < 1000 and not epoch_unit(counts[0]):
        note("The columns are named as libfranka names them, so time is in milliseconds.")
        return "ms"
    # In any other unit, such rows would be a second or more apart.
    if step >= 1e6 and not epoch_unit(counts[0]):
        note("Time has no unit and is read as ns, since it steps by millions. Give --time-unit if it is not.")
        return "ns"
    if not table.serial or np.ptp(counts) == 0:
        return None
    if (elapsed := _monitor_span(table)) > 0:
        # Units are a factor of 1,000 apart, so even a clock that stamps lines in bursts tells them apart.
        unit = min(("s", "ms", "us", "ns"), key=lambda unit: abs(np.log(np.ptp(counts) * SECONDS[unit] / elapsed)))
        note(f"Time has no unit. It keeps pace with the clock before the lines if it is in {unit}.")
        return unit
    # Steps of 1 may as well number the rows, and steps of 1,000 or more may be microseconds.
    if 1 < step < 1000 and not epoch_unit(counts[0]):
        note("Time has no unit and is read as ms, which is what a device counts. Give --time-unit if it is not.")
        return "ms"
    return None


def _fitting_unit(table: Table, index: int, note: Note) -> str | None:
    """Where rows that are so many seconds apart would be of no use, the largest unit in which they are not."""
    counts = head_values(table, index)
    steps = np.diff(counts)
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    if step <= table.longest_step or epoch_unit(counts[0]):
        return None
    unit = next((unit for unit in ("ms", "us") if step * SECONDS[unit] <= table.longest_step), "ns")
    note(Finding("time unit", figures={"step": float(step), "unit": unit}))
    return unit


def _monitor_span(table: Table) -> float:
    try:
        return float(np.ptp(Dates(None, lambda text: None)(table.head[0]))) if is_dated(table, 0) else 0.0
    except CellError:
        return 0.0
