"""A log as the arrays that an estimator takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rtmsphs._types import Array, Indices


@dataclass(frozen=True, eq=False)
class Log:
    """Samples from a log. It unpacks as `X, t, U`, the arguments of `observe_many`.

    X (N, n) is NaN where nothing was measured, t (N,) is in seconds, U (N, m) holds the input that was acting at each
    measurement, and `episode` (N,) numbers the trajectories from 0. `states` and `inputs` name the columns of X and U,
    `units` gives those of X, and `notes` tells what was picked, converted or left out.
    """

    X: Array
    t: Array
    U: Array
    episode: Indices
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    units: tuple[str, ...]
    notes: tuple[str, ...]

    def episodes(self) -> list["Log"]:
        """One log for each trajectory."""
        edges = [0, *np.flatnonzero(np.diff(self.episode)) + 1, len(self)]
        return [self[start:stop] for start, stop in pairwise(edges)]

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
