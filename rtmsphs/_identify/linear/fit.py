"""Linear models of rising order for one log, and the structure with hidden states that each starts."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from numbers import Integral

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter

from rtmsphs import Structure
from rtmsphs._learners.threads import one_thread
from rtmsphs._plants import checks
from rtmsphs._plants.dead_band import apply_dead_band
from rtmsphs._plants.kinds.hidden import ENERGIES, MAX_MEASURED, MAX_STATES
from rtmsphs._plants.structure import from_kind
from rtmsphs._types import Array
from rtmsphs.logs._log import Log, excerpt

from ..score import check_horizon, natural_horizon
from .arx import regress
from .grid import Run, Scaling, on_grid, usual_step
from .refine import Linear, cost, errors, refine
from .structure import as_kind
from .subspace import Discrete, Subspace

_STEPS = 16, 100  # Of the fit in a quarter of a swing: the fewest, and about the most.
_READINGS = 3000  # That the fit uses, at most.
_ROWS = 10  # For each state, at least.
_DELAYS, _BANDS = (0, 1, 2, 3, 4, 6, 8, 11, 15), (0.0, 0.05, 0.1, 0.15, 0.2, 0.3)  # In steps, and of the largest input.


def hidden_structure(
    log: Log,
    states: int,
    *,
    energy: str = "learned",
    horizon: float | None = None,
    inputs: str = "held",
    input_delay: float = 0.0,
    input_lag: float = 0.0,
    input_dead_band: float = 0.0,
) -> Structure:
    """A port-Hamiltonian structure of up to 12 `states`, started from a linear model that is fitted to the log.

    Its first states are the log's measured ones, and the others are hidden. With `energy` = "learned" an estimator
    adds an unknown energy of the measured states, and with "quadratic" it keeps to the linear model. The fit is for
    predictions `horizon` seconds ahead, by default a quarter of a swing. Give the other options to the `Estimator` too.
    """
    checks.choice("energy", energy, ENERGIES)
    fitter = Fitter(log, horizon, inputs, input_delay, input_lag, input_dead_band)
    if not isinstance(states, Integral) or not fitter.measured <= states <= MAX_STATES:
        raise ValueError(
            f"states = {states} is not usable. Give a whole number from {fitter.measured} to {MAX_STATES}."
        )
    found = list(fitter.models(fitter.orders_up_to(int(states))))
    if not found or len(found[-1].A) < states:
        raise ValueError(f"No linear model of {states} states fits this log. Give fewer states, or a longer log.")
    return fitter.structures(found[-1])[energy]


class Fitter:
    """A log as the linear fit sees it: scaled, on even steps, and with the inputs that acted."""

    def __init__(
        self,
        log: Log,
        horizon: float | None,
        inputs: str = "held",
        input_delay: float = 0.0,
        input_lag: float = 0.0,
        input_dead_band: float = 0.0,
    ) -> None:
        read = np.isfinite(log.X).any(axis=0)
        self.measured = p = int(read.sum())
        if not (1 <= p <= MAX_MEASURED and read[:p].all()):
            raise ValueError(
                f"Hidden states need 1 to {MAX_MEASURED} measured ones, before any that is never measured. "
                "Choose them with log.select."
            )
        if math.isnan(sample := usual_step(log)):
            raise ValueError("The log has no two readings at different times in one run. Give a longer one.")
        check_horizon(horizon)
        natural = natural_horizon(log)
        # A longer step blurs the inputs, so it is only as long as the work demands and the motion allows.
        span = min(natural, horizon or natural) / sample
        stride = max(int(min(span / _STEPS[0], max(span / _STEPS[1], 1 + len(log) * p / _READINGS))), 1)
        self.step, self._lag, self._band = stride * sample, input_lag, input_dead_band
        self._delay = input_delay + (0.0 if checks.is_held(inputs) else sample / 2)
        self._log = excerpt(log, stride * _READINGS // p)
        if not (runs := self._on_grid(self._log, self._delay, self._band)):
            raise ValueError("No run of the log has readings of every measured state. Choose fewer with log.select.")
        self.scaling = Scaling.of(runs)
        self.runs = list(map(self.scaling, runs))
        self.horizon = max(round(min((horizon or natural) / self.step, max(len(run.t) for run in runs) / 4)), 1)

    @property
    def orders(self) -> list[int]:
        """Those that are worth a fit."""
        p = self.measured
        return sorted({order for order in (p + 1, *(p * k for k in (1, 2, 3, 4, 6, 8, 10))) if order <= MAX_STATES})

    def orders_up_to(self, states: int) -> list[int]:
        """That order, after the lower ones from which its fit may start."""
        return [*(order for order in self.orders if order < states), states]

    def models(self, orders: list[int]) -> Iterator[Linear]:
        """A fit of each order that the log allows. One that ends worse than the last starts again from that."""
        subspace, best = Subspace(self.runs, MAX_STATES), None
        most = min(subspace.most, sum(len(run.t) for run in self.runs) * self.measured // _ROWS)
        for order in (order for order in orders if order <= most):
            # One thread makes the result the same everywhere.
            with one_thread(), np.errstate(all="ignore"):
                fits = self._refined(subspace.model(order))
                if best and (not fits or self._cost(fits[0]) > self._cost(best)):
                    fits += self._refined(_extended(best.discrete, order))
            if fits:
                best = min(fits, key=self._cost)
                yield best

    def errors(self, model: Linear, log: Log) -> Array:
        """Each measured state's RMS error at the horizon, on another log."""
        runs = [self.scaling(run) for run in self._on_grid(log, self._delay, self._band)]
        horizon = min(self.horizon, max(len(run.t) for run in runs))
        with np.errstate(all="ignore"):
            squares = errors(model.discrete, runs, [horizon])[0] ** 2
        return np.sqrt(squares.mean(axis=0)) * self.scaling.size[: self.measured]

    def structures(self, model: Linear) -> dict[str, Structure]:
        """For each kind of energy, the structure that starts from this fit."""
        with one_thread(), np.errstate(all="ignore"):
            kind = as_kind(model, self.runs, self.scaling, self.step, self.horizon)
        return {energy: from_kind(kind.with_energy(energy)) for energy in ENERGIES}

    def actuation(self, delay: bool, band: bool) -> tuple[float, float]:
        """The delay and the dead band, as far as asked, under which a short ARX model fits best."""

        def misfit(delay: float, band: float) -> float:
            fit = regress([self.scaling(run) for run in self._on_grid(self._log, delay, band)], 3)
            return float(np.log(fit[1].var(axis=0) + 1e-300).sum()) if fit else 0.0

        best, width = self._delay, self._band
        if delay:
            best = min((self._delay + k * self.step for k in _DELAYS), key=lambda time: misfit(time, width))
        if band:
            largest = float(np.abs(self._log.U).max(initial=0.0))
            width = min((share * largest for share in _BANDS), key=lambda size: misfit(best, size))
        return float(f"{best - self._delay:.4g}"), float(f"{width:.3g}")

    def _on_grid(self, log: Log, delay: float, band: float) -> list[Run]:
        log = replace(log, X=log.X[:, : self.measured], U=apply_dead_band(log.U, band))
        runs = on_grid(log, self.step, delay)
        if not self._lag:
            return runs
        # The mean over each step of a first-order actuator's output.
        kept = math.exp(-self.step / self._lag)
        behind = self._lag / self.step * (1 - kept)
        numerator, denominator = [1 - behind, behind - kept], [1.0, -kept]
        return [run._replace(U=run.U[0] + lfilter(numerator, denominator, run.U - run.U[0], axis=0)) for run in runs]

    def _refined(self, start: Discrete) -> list[Linear]:
        """The refined model, unless the start is too degenerate for that."""
        with suppress(np.linalg.LinAlgError, ValueError):
            found = refine(start, self.runs, self.horizon)
            if np.isfinite(self._cost(found)):
                return [found]
        return []

    def _cost(self, model: Linear) -> float:
        return cost(model.discrete, self.runs, self.horizon)


def _extended(model: Discrete, order: int) -> Discrete:
    """The same model with further states, which show in the readings but which nothing drives yet."""
    extra = order - len(model.F)
    F = block_diag(model.F, np.diag(np.linspace(0.83, 0.41, extra)))
    G, K = (np.pad(part, [(0, extra), (0, 0)]) for part in (model.G, model.K))
    return Discrete(F, G, K, np.hstack([model.C, np.resize(np.eye(len(model.C)), (extra, len(model.C))).T]))
