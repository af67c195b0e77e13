"""Which of a log's columns are which of a model's states."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rtmsphs._types import Array
from rtmsphs.logs._log import Log


@dataclass(frozen=True)
class Alignment:
    """The arguments of `Log.select`. In `order`, None is a state that has no column."""

    order: tuple[int | None, ...]
    radians: tuple[int, ...] = ()
    unwrap: tuple[int, ...] = ()
    input_after: bool = False
    dof: int = 0  # The model's positions, which name the states that have no column.

    @property
    def measured(self) -> list[int]:
        """The states that have a column."""
        return [i for i, column in enumerate(self.order) if column is not None]

    @property
    def unwrapped(self) -> list[int]:
        """The states that lose their jumps by a full turn."""
        return [i for i, column in enumerate(self.order) if column in self.unwrap]

    @property
    def scored(self) -> list[int]:
        """Those by which models are compared: no rate whose position is measured too."""
        return [i for i in self.measured if not (self.dof and i >= self.dof and i - self.dof in self.measured)]

    def sizes(self, values: list[float]) -> Array:
        """Sizes that are given for all columns or for each, in the model's states and units."""
        columns = sorted(column for column in self.order if column is not None)
        if len(values) not in (1, len(columns)):
            raise ValueError(f"--noise has {len(values)} numbers. Give one, or one for each measured column.")
        given = dict(zip(columns, np.resize(values, len(columns)), strict=True))
        found = {k: size * (np.pi / 180 if k in self.radians else 1.0) for k, size in given.items()}
        return np.array([found[columns[0] if k is None else k] for k in self.order])

    def __call__(self, log: Log) -> Log:
        log = log.select(self.order, radians=self.radians, unwrap=self.unwrap, input_after=self.input_after)
        names = tuple(self._name(i, log.states) for i in range(len(self.order)))
        no_rates = bool(self.dof) and self.measured == list(range(self.dof))
        return replace(log, states=names, positions_only=log.positions_only or no_rates)

    def blocks(self, logs: Iterable[Log]) -> Iterator[Log]:
        """Consecutive blocks of a log, in which an unwrapped angle goes on from one to the next."""
        last: dict[int, tuple[int, float]] = {}  # The episode and the value of each one's latest reading.
        for log in map(self, logs):
            for i in self.unwrapped:
                angle, read = log.X[:, i], np.flatnonzero(np.isfinite(log.X[:, i]))
                if not len(read):
                    continue
                if i in last:
                    episode, value = last[i]
                    angle[log.episode == episode] += math.tau * round((value - angle[read[0]]) / math.tau)
                last[i] = log.episode[read[-1]], angle[read[-1]]
            yield log

    def _name(self, i: int, names: tuple[str, ...]) -> str:
        if self.order[i] is not None:
            return names[i]
        if not self.dof:
            return f"hidden {i + 1 - len(self.measured)}"
        return f"rate of {names[i - self.dof]}" if i >= self.dof else f"integral of {names[i + self.dof]}"
