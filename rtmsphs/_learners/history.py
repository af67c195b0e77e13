"""What the loop remembers for every learner: the latest samples, the disturbances, and how the sensors behave."""

from typing import Any, NamedTuple

import numpy as np

from rtmsphs import _sight
from rtmsphs._kernels.inputs import LOOKBACK
from rtmsphs._kernels.layout import FORCED, FRESH, MARK, MEASURED, TIME, UNKNOWN, ZEROING
from rtmsphs._plants.checks import HUGE
from rtmsphs._plants.structure import Structure
from rtmsphs._saving.validation import ANY, array, need
from rtmsphs._types import Array

from .events import Events
from .options import Options

CHUNK = 256  # The most rows written ahead of the learner, and so the longest that Ctrl-C or another thread waits.
MARKS = FORCED | UNKNOWN | ZEROING


class Past(NamedTuple):
    """One episode's samples up to the one that a forecast starts from. Their inputs may still be on their way."""

    times: Array
    inputs: Array


class History:
    """Sample k is the row k % len(rows), laid out as `_kernels/layout.py` says."""

    def __init__(self, structure: Structure, options: Options) -> None:
        self._options = options
        # Two blocks to replay, and a third for the samples that arrive meanwhile. Filling it commits the memory now.
        self.rows = np.full((3 * options.block + LOOKBACK + CHUNK, options.width), 0.0)
        self.events, self.sight = Events(), _sight.new_sight(structure)

    def time(self, k: int) -> float:
        """That of sample k."""
        return self.rows.item(k % len(self.rows), TIME)

    def between(self, start: int, stop: int) -> Array:
        """A copy of these samples' rows, in order."""
        return self.rows.take(np.arange(start, stop), axis=0, mode="wrap")

    def write(self, start: int, states: Array, times: Array, inputs: Array) -> None:
        """At most CHUNK checked samples, of which the first is sample `start`."""
        slots = np.arange(start, start + len(times)) % len(self.rows)
        self.rows[slots, TIME], self.rows[slots, MEASURED : self._options.planes] = times, np.hstack([states, inputs])

    def past(self, first: int, count: int) -> Past:
        """As much of the episode that began at sample `first` as can still act."""
        rows = self.between(max(first, count - LOOKBACK), count)
        return Past(rows[:, TIME], np.nan_to_num(rows[:, MEASURED + self._options.states : self._options.planes]))

    def export(self, oldest: int, count: int) -> dict[str, Any]:
        """As plain data, with the samples from `oldest` on and those whose inputs still acted there."""
        rows = self.between(max(oldest - LOOKBACK, 0), count)
        return {"rows": rows, "events": self.events.export(), "sight": _sight.export(self.sight)}

    def restore(self, tree: dict[str, Any], oldest: int, count: int) -> None:
        """The inverse of `export`. Raise ValueError if the tree is none."""
        start = max(oldest - LOOKBACK, 0)
        need(count - start <= len(self.rows), "it has more samples than an estimator remembers")
        self.rows[np.arange(start, count) % len(self.rows)] = checked_rows(self._options, tree["rows"], count - start)
        self.events.restore(tree["events"], self._options.kind.dof)
        _sight.restore(self.sight, tree)


def is_forced(rows: Array) -> np.ndarray:
    """Whether an outside force acted on each of these samples."""
    return rows[:, MARK].astype(int) & FORCED != 0


def checked_rows(options: Options, rows: Any, count: int) -> Array:
    """So many saved rows, in order."""
    rows = array("rows", rows, (count, options.width), float, *ANY)
    array("a remembered time", rows[:, TIME], (count,), float, -HUGE, HUGE)
    array("a remembered reading", rows[:, MEASURED : options.planes], (count, None), float, -HUGE, HUGE, True)
    need(np.isin(rows[:, FRESH], (0, 1)).all(), "a remembered sample neither starts an episode nor continues one")
    need(np.isin(rows[:, MARK], range(MARKS + 1)).all(), "a remembered sample has no known mark")
    need(((np.diff(rows[:, TIME]) >= 0) | (rows[1:, FRESH] == 1)).all(), "its remembered samples are out of order")
    is_unknown = np.isnan(rows[:, MEASURED + options.states : options.planes]).any(axis=1)
    need((rows[is_unknown, MARK].astype(int) & UNKNOWN).all(), "a remembered input is missing, and not marked so")
    return rows
