"""The review of a model by the motion that it predicts: on its own log and on a test log, beside a linear baseline."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from rtmsphs._findings import GOOD, Finding, Health
from rtmsphs.export import equations
from rtmsphs.logs._blocks import Recorded
from rtmsphs.logs._log import Log

from .comparison import Comparison
from .figure import HeldOut, draw
from .internals import forecaster
from .linear.arx import baseline
from .score import Score, natural_horizon, score
from .session import Session
from .text import how_far, number, side_by_side, table

_FAR = 5.0  # Times the error on the log learned from. Another motion alone can triple it.
_BEATEN = 1.2  # Times the baseline's error, from which another form of model is worth a search.
_HUGE = 1000  # Times the baseline's error, beyond which the ratio says nothing more.


class MotionReview:
    """The scores of the end of the log that was learned from, and of a test log. A very short log has no baseline."""

    def __init__(
        self, session: Session, test: Recorded | None, horizon: float | None, comparison: Comparison | None
    ) -> None:
        self._session, self._comparison, self._log = session, comparison, session.recent
        self._model, self._params = forecaster(session.estimator), session.estimator.params
        self._horizon = horizon or natural_horizon(self._log)
        self._linear = baseline(self._log, self._horizon, self._model.structure.angles)
        self._own = self._score(self._log)
        self._test_name = test.name if test else None
        self._test_log = session.align(test.log) if test else None
        self._test = None if self._test_log is None else self._score(self._test_log)
        self._measured = session.align.measured
        self._noise = np.where(session.seen, session.estimator.hyper.noise, np.nan)[self._measured]
        self._equations = equations(session.estimator, states=self._log.states).as_json()

    def judged(self, health: Health) -> Health:
        """With the say of the scores. Unless its form was searched for, a poor model gets the advice to do that."""
        if self._test:
            health = _tested(health, self._own, self._test)
        found, findings = self._test or self._own, list(health.findings)
        own, linear = (found.relative(errors, self._session.align.scored) for errors in (found.error, found.baseline))
        beaten = own > max(_BEATEN * linear, GOOD)
        if own > linear:
            figures: dict[str, Any] = {"log": "the test log" if self._test else "this log"}
            figures |= {"ratio": own / linear} if own < _HUGE * linear else {"bound": _HUGE}
            findings.append(Finding("baseline better", figures=figures, urgent=beaten))
        if not self._comparison and (beaten or (health.error > GOOD and not health.trustworthy)):
            findings.append(Finding("try identify"))
        return replace(health, findings=tuple(findings))

    def data(self) -> dict[str, Any]:
        """Lists have one entry for each of `states`."""
        return {
            "noise": self._noise,
            **self._score_data(self._own),
            "test": self._test and {"file": self._test_name, **self._score_data(self._test)},
            "baseline_order": self._linear and self._linear.order,
            "states": [self._log.states[k] for k in self._measured],
            "units": [self._log.units[k] for k in self._measured],
            "inputs": self._log.inputs,
            "equations": self._equations,
        }

    def lines(self) -> list[str]:
        """The parameters, the scores and the equations."""
        lines, measured = [], self._measured
        if self._params:
            rows = [[name, f"{p.mean:.4g}", f"± {p.std:.2g}"] for name, p in self._params.items()]
            scale = ["Forces are per unit of the first inertia."] if self._model.structure.dof else []
            lines += [*table([["Parameter", "Value", "Std"], *rows]), *scale, ""]
        columns = [["State", *(self._log.states[k] for k in measured)], ["Sensor noise", *map(number, self._noise)]]
        scores = {"This log": self._own} | ({"Test log": self._test} if self._test else {})
        for title, found in scores.items():
            columns.append([title, *(f"{number(found.error[k])} ({number(found.unchanged[k])})" for k in measured)])
            columns.append(["In band", *(number(found.covered[k], ".0%") for k in measured)])
            columns.append(["Baseline", *(number(found.baseline[k]) for k in measured)])
        lines += [
            *side_by_side(columns),
            f"RMS error of predictions {how_far(self._horizon)} (and of assuming no change), and the share of readings "
            "in their 95% band.",
        ]
        if self._linear:
            lines.append(f"The baseline is a linear ARX model of order {self._linear.order}, fitted to this log.")
        if not all(found.predictions for found in scores.values()):
            lines.append("A log is too short to predict that far. Give a smaller --horizon.")
        return [*lines, "", *self._equations["text"].splitlines()]

    def draw(self, path: str | os.PathLike[str]) -> bool:
        """The figure opens with predictions of the test log, or else of rows that the model had not seen."""
        if self._test_log is not None:
            held_out = HeldOut(self._model, self._test_log, title="the test log")
        elif self._comparison and (rows := self._comparison.held_out()):
            held_out = HeldOut(*rows)
        else:
            held_out = HeldOut(forecaster(self._session.earlier), self._log, len(self._log) - self._session.held_out)
        draw(self._session, held_out, self._horizon, path)
        return True

    def _score(self, log: Log) -> Score:
        found = score(self._model, log, self._horizon)
        return found.beside(self._linear.score(log, self._horizon)) if self._linear else found

    def _score_data(self, found: Score) -> dict[str, Any]:
        lists = {"error": found.error, "error_unchanged": found.unchanged, "error_baseline": found.baseline}
        measured = {key: values[self._measured] for key, values in (lists | {"covered": found.covered}).items()}
        return measured | {"horizon": found.horizon, "predictions": found.predictions}


def _tested(health: Health, own: Score, test: Score) -> Health:
    with np.errstate(all="ignore"):
        # Each error counts as a share of its log's motion too, since a livelier log has larger errors.
        share, growth = test.error / test.unchanged, test.error / own.error
        ratios = np.minimum(growth, share / (own.error / own.unchanged))
    far = np.flatnonzero((ratios > _FAR) & (share > GOOD))
    if not len(far):
        return health
    k = int(far[np.argmax(share[far])])
    health = replace(health, findings=(Finding("test differs", (k,), {"ratio": float(growth[k])}), *health.findings))
    # The test log is held out too, so the verdict follows the worse of the two.
    return health if share[k] <= health.error else replace(health, error=float(share[k]), horizon=test.horizon)
