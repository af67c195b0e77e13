"""A greedy search over forms, in rounds whose trials run side by side."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from joblib import Parallel, delayed

from rtmsphs._display.progress import track

from .candidates import Candidates
from .form import Form
from .linear.grid import usual_step
from .trial import Split, Trial

_PASSES = 2  # Over the single changes. The second finds those that help only beside another.
_HOPELESS = 3.0  # Times the best error so far. A kind of form that starts so far behind is not refined.
_HARMFUL = 1.15  # Times the error without it. A change that costs so much is not tried again.


class Search:
    """`trials` holds each form that was tried."""

    def __init__(self, candidates: Candidates, split: Split, parallel: Parallel) -> None:
        self._candidates, self._split, self._parallel = candidates, split, parallel
        self.trials: dict[Form, Trial] = {}
        self._rounds = 0

    def run(self) -> list[Trial]:
        """Every trial, the winner first."""
        split, linear, forms = self._split, self._linear_forms(), self._candidates.first()
        results = self._round([*((split.fits, form) for form in linear), *((split.trial, form) for form in forms)])
        self._record(results[len(linear) :])
        fits = sorted((fit for found in results[: len(linear)] for fit in found), key=lambda fit: split.cost(fit[0]))
        self._record(trial for trial, structure in fits if structure is None)
        least = min(trial.error for trial in (*self.trials.values(), *(trial for trial, _ in fits)))
        # The best two fits go on, each with and without a learned energy; only one if they are far behind.
        kept = 2 if fits and fits[0][0].error <= _HOPELESS * least else 1
        plain = [trial.form for trial, structure in fits if structure and trial.form.energy == "quadratic"][:kept]
        hidden = [(split.trial, t.form, s) for t, s in fits if replace(t.form, energy="quadratic") in plain]
        # A form that models more, as a learned inertia does, may show that only once its inputs' timing is right.
        worst_first = sorted((self.trials[form] for form in forms), key=split.cost, reverse=True)
        for start in {(trial.form.columns, trial.form.inertia): trial for trial in worst_first}.values():
            if start.error <= _HOPELESS * least:
                self._improve(start, hidden)
                hidden = []
        self._record(self._round(hidden))
        return sorted(self.trials.values(), key=self._split.cost)

    def _improve(self, best: Trial, others: list[tuple[Any, ...]]) -> None:
        """Try each single change, then those that helped together. The `others` share the first round."""
        harmful: list[dict[str, Any]] = []
        for _ in range(_PASSES):
            changes = [change for change in self._candidates.changes(best.form) if change not in harmful]
            singles = self._try([replace(best.form, **change) for change in changes], others)
            tried, others = sorted(zip(singles, changes, strict=True), key=lambda pair: self._split.cost(pair[0])), []
            harmful += [change for trial, change in tried if trial.error > _HARMFUL * best.error]
            helpful = [change for trial, change in tried if self._split.cost(trial) < self._split.cost(best)]
            if not helpful:
                return
            # The best two, the best three and so on. Of two values for one option, the better stands.
            merged = [
                {k: v for change in helpful[count::-1] for k, v in change.items()} for count in range(len(helpful))
            ]
            best = min(self._try([replace(best.form, **change) for change in merged], []), key=self._split.cost)

    def _linear_forms(self) -> list[Form]:
        """The plain one, and one with the delay and the dead band that a quick fit finds, if any."""
        if not (form := self._candidates.linear()):
            return []
        is_open, delay, band = self._candidates.is_open, 0.0, 0.0
        with suppress(ValueError):  # Its trial will report why.
            fitter = self._split.fitter(form, form.alignment(self._split.log))
            delay, band = fitter.actuation(is_open("input_delay"), is_open("input_dead_band"))
        found = replace(form, input_delay=delay or form.input_delay, input_dead_band=band or form.input_dead_band)
        one_row = abs(delay / usual_step(self._split.log) - 1) < 0.01
        if is_open("input_after") and (one_row or not is_open("input_delay")):
            found = replace(found, input_after=True, input_delay=form.input_delay)
        return list(dict.fromkeys([form, found]))

    def _try(self, forms: list[Form], others: list[tuple[Any, ...]]) -> list[Trial]:
        new = [(self._split.trial, form) for form in dict.fromkeys(forms) if form not in self.trials]
        self._record(self._round([*others, *new]))
        return [self.trials[form] for form in forms]

    def _record(self, trials: Iterable[Trial]) -> None:
        self.trials |= {trial.form: trial for trial in trials}

    def _round(self, calls: list[tuple[Callable[..., Any], *tuple[Any, ...]]]) -> list[Any]:
        if not calls:
            return []
        self._rounds += 1
        results = self._parallel(delayed(function)(*arguments) for function, *arguments in calls)
        return list(track(results, f"Trying forms of model, round {self._rounds}", len(calls)))
