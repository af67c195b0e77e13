"""Learning one form from both ends of a log, and scoring it on the middle."""

import math
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.logs._log import Log, excerpt, join

from .form import Form
from .internals import Forecaster, forecaster
from .linear.arx import baseline
from .linear.fit import Fitter
from .score import LEAD_IN, Window, score, scored, windows

_LEARNED = 20_000  # Rows that a trial learns from, at most.
_LEAD = 1000  # Rows before the held-out part, which find its first state.
_BETTER = 1.03  # What a linear form must gain over a physical one.
_INDEPENDENT = 8, 200  # The fewest and most independent predictions that a held-out part counts as.
_EXACT = 1e-3  # Of the motion. Between errors that small, the plainer form wins.


@dataclass(frozen=True)
class Trial:
    """`error` is over that of assuming no change. It is infinite if the model diverged, or after a `failure`."""

    form: Form
    error: float = math.inf
    failure: str | None = None
    model: Forecaster | None = field(default=None, repr=False)

    @property
    def problem(self) -> str | None:
        if self.failure is not None:
            return f"failed: {self.failure}"
        return None if self.error < math.inf else "diverged"


class Split:
    """A log whose rows from `start` to `stop` are held out. They hold the middle third of its motion.

    The end would test a form on motion unlike any that it has seen, as the last of a dying swing is. The winner will
    have seen it all.
    """

    def __init__(self, log: Log, plain: Form, columns: list[int], horizon: float) -> None:
        """Forms are scored by these `columns`, in the units of the `plain` form."""
        self.log, self.horizon, self._columns = log, horizon, columns
        self._plain = replace(plain, kind="hidden")
        measured = self._plain.alignment(log)
        self.start, self.stop = _middle(measured.select(columns), horizon)
        self._first = min(self.start, _LEAD)
        spans, self.order, self.baseline = self._windows(measured), None, math.nan
        rest = [np.broadcast_to(_latest(span), span.ahead.X.shape) for span in spans]
        self._at_rest = scored(rest, spans, horizon, len(measured.states))
        self.predictions = len(spans) if np.any(self._at_rest.unchanged[columns] > 0) else 0
        if self.predictions and (linear := baseline(self._train(measured), horizon)):
            errors = scored(linear.paths(spans), spans, horizon, len(measured.states)).error
            self.order, self.baseline = linear.order, self._relative_error(errors, self._plain)

    def cost(self, trial: Trial) -> float:
        """The error by the one-standard-error rule: each extra of a form must gain that much.

        The RMS of N independent errors is known to a share of 1 / √(2 N).
        """
        count = np.clip(np.ptp(_clock(self.log[self.start : self.stop])) / self.horizon, *_INDEPENDENT)
        penalty = (1 + (2 * count) ** -0.5) ** trial.form.extras * (_BETTER if trial.form.kind == "hidden" else 1.0)
        return math.hypot(trial.error, _EXACT) * float(penalty)

    def held_out(self, form: Form) -> tuple[Log, int]:
        """The held-out rows in a form's states, after so many that lead in."""
        return self._test(form.alignment(self.log)), self._first

    def trial(self, form: Form, structure: rt.Structure | None = None) -> Trial:
        """Whatever goes wrong is the trial's `failure`."""
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                aligned = form.alignment(self.log)
                train = self._train(aligned)
                estimator = form.estimator(structure or form.structure(train, self.horizon), train)
                for episode in train.episodes():
                    estimator.new_episode()
                    estimator.observe_many(*episode)
                model = forecaster(estimator)
                error = self.error(form, model, aligned)
        except Exception as failure:
            return Trial(form, failure=str(failure))
        return Trial(form, error, model=model) if error < math.inf else Trial(form)

    def error(self, form: Form, model: Forecaster, aligned: Log) -> float:
        """A model's error on the held-out part of `aligned`, which is the whole log in the form's states."""
        return self._relative_error(score(model, aligned, self.horizon, self._windows(aligned)).error, form)

    def fits(self, form: Form) -> list[tuple[Trial, rt.Structure | None]]:
        """Linear fits by themselves, with the structures that they start: the best, and the best of another order.

        If the form has a number of states, only that one.
        """
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                aligned = form.alignment(self.log)
                fitter = self.fitter(form, aligned)
                held_out = self._test(aligned)[max(self._first - LEAD_IN, 0) :]
                orders = fitter.orders_up_to(form.states) if form.states else fitter.orders
                found = [
                    (self._relative_error(fitter.errors(model, held_out), form), model)
                    for model in fitter.models(orders)
                    if form.states in (0, len(model.A))
                ]
                found.sort(key=lambda fit: self.cost(Trial(replace(form, states=len(fit[1].A)), fit[0])))
                fits: list[tuple[Trial, rt.Structure | None]] = [
                    (Trial(replace(form, states=len(model.A), energy=energy), error), structure)
                    for error, model in found[:2]
                    for energy, structure in fitter.structures(model).items()
                ]
        except Exception as failure:
            return [(Trial(form, failure=str(failure)), None)]
        return fits or [(Trial(form, failure="the log is too short for a linear fit"), None)]

    def fitter(self, form: Form, aligned: Log) -> Fitter:
        """The linear fit of a form to the part of `aligned` that is learned from."""
        return Fitter(self._train(aligned), self.horizon, **form.known_actuation)

    def _train(self, log: Log) -> Log:
        end = log[self.stop :]
        return excerpt(join([log[: self.start], replace(end, episode=end.episode + 1)]), _LEARNED)

    def _test(self, log: Log) -> Log:
        return log[self.start - self._first : self.stop]

    def _windows(self, log: Log) -> list[Window]:
        return windows(self._test(log), self.horizon, self._first, lead_in=True)

    def _relative_error(self, errors: Array, form: Form) -> float:
        """The errors of a form's states, as the RMS over the scored columns that move."""
        by_column = dict(zip(form.columns, errors, strict=False))
        in_log_order = np.array([by_column.get(k, np.nan) for k in self._plain.columns])
        share = self._at_rest.relative(in_log_order, self._columns)
        return share if share < math.inf else math.inf


def _latest(span: Window) -> Array:
    """Each column's last reading up to a window's start."""
    X = span.part.X[span.start :: -1]
    return X[np.isfinite(X).argmax(axis=0), np.arange(X.shape[1])]


def _middle(log: Log, horizon: float) -> tuple[int, int]:
    """The rows between which the middle third of the motion lies, or of the rows if that is under two horizons long."""
    clock = _clock(log)
    reach = min(horizon, clock[-1] / 20)
    later = np.minimum(np.searchsorted(clock, clock + reach), len(log) - 1)
    moves = np.nan_to_num(np.abs(log.X[later] - log.X) * (log.episode[later] == log.episode)[:, None])
    motion = np.cumsum(np.sum(moves / (moves.mean(axis=0) + 1e-300), axis=1))
    start, stop = np.searchsorted(motion, motion[-1] * np.array([1, 2]) / 3).tolist()
    return (start, stop) if clock[stop] - clock[start] > 2 * reach else (len(log) // 3, 2 * len(log) // 3 + 1)


def _clock(log: Log) -> Array:
    """One time through all episodes. Unlike a survey's `one_clock` it keeps gaps, and puts no step between runs."""
    return np.cumsum(np.diff(log.t, prepend=log.t[0]) * (np.diff(log.episode, prepend=log.episode[0]) == 0))
