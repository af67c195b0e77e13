"""A log as the arrays that an estimator takes."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Integral

import numpy as np

from rtmsphs._findings import Finding
from rtmsphs._types import Array, Indices

from ._reading import Recipe
from ._table.units import DEGREES


@dataclass(frozen=True, eq=False)
class Log:
    """Samples from a log. It unpacks as `X, t, U`, the arguments of `observe_many`.

    X (N, n) is NaN where nothing was measured, t (N,) is in seconds, U (N, m) holds the input that was acting at each
    measurement, and `episode` (N,) numbers the trajectories from 0. `states` and `inputs` name the columns of X and U,
    `units` gives those of X, and `notes` tells what was picked, converted or left out. `positions_only` tells
    that the first half of the states are logged positions, and the second their rates, which the file lacks.
    `findings` holds as data those notes that warn of a guess or a flaw. `recipe` is for a saved model to remember.
    """

    X: Array
    t: Array
    U: Array
    episode: Indices
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    units: tuple[str, ...]
    notes: tuple[str, ...]
    positions_only: bool = False
    findings: tuple[Finding, ...] = ()
    recipe: Recipe = field(default_factory=Recipe)

    def episodes(self) -> list["Log"]:
        """One log for each trajectory."""
        edges = [0, *np.flatnonzero(np.diff(self.episode)) + 1, len(self)]
        return [self[start:stop] for start, stop in pairwise(edges)]

    def select(
        self,
        states: Sequence[str | int | None],
        *,
        radians: Collection[str | int] = (),
        unwrap: Collection[str | int] = (),
        input_after: bool = False,
    ) -> "Log":
        """The log with these states, each given by its name or its index in `states`. None is one with no sensor.

        Those in `radians` are converted from degrees, and those in `unwrap` then lose their jumps by 2π. With
        `input_after`, each row's input is taken to have been applied after its measurement.
        """
        X, units, U = self.X.copy(), list(self.units), self.U
        for k in map(self._index, radians):
            X[:, k], units[k] = X[:, k] * (np.pi / 180), DEGREES.sub("rad", units[k])
        starts = np.diff(self.episode, prepend=-1) != 0
        for k in map(self._index, unwrap):
            for column in np.split(X[:, k], np.flatnonzero(starts)[1:]):
                column[np.isfinite(column)] = np.unwrap(column[np.isfinite(column)])
        if input_after:
            U = np.where(starts[:, None], 0.0, np.roll(U, 1, axis=0))
        order = [-1 if state is None else self._index(state) for state in states]
        names = tuple(f"state {i + 1}" if k < 0 else self.states[k] for i, k in enumerate(order))
        X = np.column_stack([X, np.full(len(X), np.nan)]).take(order, axis=1)
        chosen_units = tuple([*units, ""][k] for k in order)
        positions_only = self.positions_only and _pairs_rates(order, len(self.states) // 2)
        recipe = self.recipe | Recipe(input_after=input_after)
        return replace(self, X=X, U=U, states=names, units=chosen_units, positions_only=positions_only, recipe=recipe)

    def _index(self, state: str | int) -> int:
        if isinstance(state, str) and state in self.states:
            return self.states.index(state)
        if isinstance(state, Integral) and 0 <= int(state) < len(self.states):
            return int(state)
        raise ValueError(f"The log has no state {state!r}. Give one of {list(self.states)}, or its index from 0.")

    def __getitem__(self, rows: slice) -> "Log":
        return replace(self, X=self.X[rows], t=self.t[rows], U=self.U[rows], episode=self.episode[rows])

    def __iter__(self) -> Iterator[Array]:
        return iter((self.X, self.t, self.U))

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        episodes = len(np.unique(self.episode))
        return f"Log(samples={len(self)}, episodes={episodes}, states={list(self.states)}, inputs={list(self.inputs)})"


def join(logs: Sequence[Log]) -> Log:
    """Consecutive parts of one log as a whole."""
    X, t, U, episode = (np.concatenate([getattr(log, name) for log in logs]) for name in ("X", "t", "U", "episode"))
    return replace(logs[-1], X=X, t=t, U=U, episode=episode)


def excerpt(log: Log, most: int, pieces: int = 4) -> Log:
    """At most so many rows: of each of a few equal parts of the log, the stretch in which it moves most."""
    if len(log) <= most:
        return log
    length, chosen = most // pieces, list[Log]()
    X = np.ma.masked_invalid(log.X)
    X = X / X.std(axis=0)
    for part in np.array_split(np.arange(len(log)), pieces):
        starts = part[: len(part) - length + 1 : max(length // 2, 1)]
        start = max(starts, key=lambda k: X[k : k + length].var(axis=0).filled(0.0).sum())
        piece = log[start : start + length]
        chosen.append(replace(piece, episode=piece.episode + len(chosen)))
    return join(chosen)


def logged(log: Log) -> list[int]:
    """The states that have a column in the file: all but the rates of a log of positions alone."""
    half = len(log.states) // 2
    positions_only = log.positions_only and np.isnan(log.X[:, half:]).all()
    return list(range(half if positions_only else len(log.states)))


def _pairs_rates(order: list[int], dof: int) -> bool:
    """Whether `order` picks positions and then their rates, from `dof` positions that are followed by theirs."""
    positions, rates = order[: len(order) // 2], order[len(order) // 2 :]
    return all(k >= 0 for k in positions) and rates == [k + dof for k in positions]
