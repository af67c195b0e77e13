"""A learned model's scores on its own log and on a test log, each beside a linear baseline's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._internals import forecaster
from .._linear.arx import baseline
from .._log import Log
from .._score import Score, natural_horizon, score
from .session import Session


class Scores(NamedTuple):
    """The model's and the baseline's, on the same windows of one log. A very short log has no baseline."""

    name: str
    log: Log
    model: Score
    baseline: Score | None

    def shares(self, states: list[int]) -> tuple[float, float]:
        """Both errors over that of assuming no change, as the RMS over these states. NaN where there is none."""
        states = [i for i in states if self.model.unchanged[i] > 0]
        if not states:
            return np.nan, np.nan
        errors = self.model.error, self.baseline.error if self.baseline else np.nan * self.model.error
        own, linear = (float(np.sqrt(np.mean((part[states] / self.model.unchanged[states]) ** 2))) for part in errors)
        return own, linear


@dataclass(frozen=True)
class Review:
    """`order` is the baseline's."""

    own: Scores
    test: Scores | None
    order: int | None


def review(session: Session, test: tuple[str, Log] | None, horizon: float | None) -> Review:
    """Score the end of the log that was learned from, and a test log with its name."""
    log, model = session.recent, forecaster(session.estimator)
    horizon = horizon or natural_horizon(log)
    linear = baseline(log, horizon, model.structure.angles)

    def scores(name: str, log: Log) -> Scores:
        return Scores(name, log, score(model, log, horizon), linear.score(log, horizon) if linear else None)

    tested = scores(test[0], session.align(test[1])) if test else None
    return Review(scores(session.stream.name, log), tested, linear.order if linear else None)
