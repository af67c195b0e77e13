"""`identify`: the search, and its winner learned from the whole log."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count, parallel_config

import rtmsphs as rt
from rtmsphs._display.text import plain

from .._log import Log
from .._read import read_log
from .._reading import Columns
from .._replay import Session, draw, report, review, summary, verdict
from .._replay._figure import HeldOut
from .._replay._report import as_data, table
from .._replay._session import RECENT
from .._score import natural_horizon
from ._candidates import Candidates, Given
from ._code import code
from ._form import Form
from ._search import Search
from ._trial import Split, Trial

_JOBS = 8  # No round has work for many more.
_SPOILED = 1.2  # Times the runner-up's held-out error, from which a winner that has seen those rows is in doubt.
_LISTED = 12  # Rows of the table, besides those of failures.


def identify(
    log: Log | str | os.PathLike[str],
    *,
    structure: str | rt.Structure | None = None,
    angles: Columns = None,
    friction: str | None = None,
    inertia: str | None = None,
    hidden_states: int | None = None,
    input_after: bool | None = None,
    inputs: str | None = None,
    input_delay: float | str | None = None,
    input_lag: float | str | None = None,
    input_dead_band: float | str | None = None,
    forgetting: float | None = None,
    noise: float | list[float] | None = None,
    horizon: float | None = None,
    test: Log | None = None,
    jobs: int | None = None,
) -> "Identified":
    """Find the form of model that predicts a held-out part of the log best, and learn it from the whole log.

    `log` comes from `read_log`, or is the path of a file whose columns are evident. Whatever is not given is chosen.
    `structure` is "mechanical", "hidden", "general" or your own, `angles` names columns, and `hidden_states` counts
    those beyond the measured ones. `input_after` tells whether a row's input was applied after its measurement. The
    options from `inputs` to `noise` are those of `Estimator`. Predictions look `horizon` seconds ahead, by default a
    quarter of a swing. A `test` log is scored afterwards, and plays no part in the choice. `jobs` counts processes.
    """
    name, reading = "the log", None
    if not isinstance(log, Log):
        if not isinstance(log, str | os.PathLike):
            raise ValueError(f"log is a {type(log).__name__}. Give the result of read_log, or the path of a file.")
        name, reading, log = os.fspath(log), {"source": os.fspath(log)}, read_log(log)
    if test is not None and not (
        isinstance(test, Log) and (test.X.shape[1:], test.U.shape[1:]) == (log.X.shape[1:], log.U.shape[1:])
    ):
        raise ValueError(
            "test must be a Log with as many states and inputs as the log. Read both with the same columns."
        )
    actuation = inputs, input_delay, input_lag, input_dead_band
    sensors = None if noise is None else np.ravel(noise).tolist()
    given = Given(structure, angles, friction, inertia, hidden_states, input_after, *actuation, forgetting, sensors)
    return identify_log(log, name, reading, given, horizon, None if test is None else ("the test log", test), jobs)


def identify_log(
    log: Log,
    name: str,
    reading: dict[str, Any] | None,
    given: Given,
    horizon: float | None,
    test: tuple[str, Log] | None,
    jobs: int | None,
) -> "Identified":
    """The same for a log with a name, and the arguments with which it was read."""
    if horizon is not None and not horizon > 0:
        raise ValueError(f"horizon = {horizon} is not usable. Give a positive number of seconds, or inf.")
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise ValueError(f"jobs = {jobs} is not usable. Give a whole number of processes from 1 on.")
    candidates = Candidates(log, given)
    horizon = horizon or natural_horizon(log.select(candidates.scored)[-RECENT:]) or math.inf
    split, trials = Split(log, candidates.plain, candidates.scored, horizon), []
    if split.predictions:
        workers = jobs or min(cpu_count(), _JOBS)
        with parallel_config("loky", inner_max_num_threads=1), Parallel(workers, return_as="generator") as parallel:
            trials = Search(candidates, split, parallel).run()
    forms = [trial.form for trial in trials if not trial.problem] or candidates.first()[:1]
    if not forms:
        cause = trials[0].problem.removeprefix("failed: ") if trials else "the log is too short, or does not move"
        raise ValueError(
            f"No form with hidden states could be tested: {cause}. Give a longer log or a shorter horizon."
        )
    form, session = _learned(name, split, forms, {trial.form: trial for trial in trials})
    if not split.predictions:
        session.stream.note("No forms were compared: the log is too short for the horizon, or does not move.")
    lines = code(form, session.estimator.structure, log, horizon, reading)
    return Identified(session, form, lines, split, trials, test)


def _learned(name: str, split: Split, forms: list[Form], trials: dict[Form, Trial]) -> tuple[Form, Session]:
    """The winner, learned from the whole log. A fit can go astray there, and the runner-up then has its turn."""
    found, failure = [], None
    for form, rival in zip(forms, [*forms[1:], None], strict=True):
        try:
            log = form.alignment(split.log)
            estimator = form.estimator(form.structure(log, split.horizon), log)
        except ValueError as error:
            failure = failure or error
            continue
        session = Session(_Recorded(name, split.log), lambda _, pair=(estimator, form.alignment): pair)  # type: ignore[misc]
        session.learn()
        if session.interrupted:
            raise KeyboardInterrupt
        if rival is None and not found:
            return form, session
        found.append((split.error(form, estimator._forecaster()), form, session))
        if len(found) == 2 or rival is None or found[0][0] <= _SPOILED * max(trials[rival].error, trials[form].error):
            break
    if not found:
        raise failure or ValueError("No form could be learned.")
    return min(found, key=lambda entry: entry[0])[1:]


class _Recorded:
    """A log in memory, as a session reads one."""

    def __init__(self, name: str, log: Log) -> None:
        self.name, self.notes, self.size, self.done, self._log = name, list(log.notes), len(log), 0.0, log

    def __iter__(self) -> Iterator[Log]:
        yield self._log

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


class Identified:
    """What `identify` found. Printing it gives the report.

    `estimator` has learned the whole log, and `code` holds the Python lines that build it again.
    """

    def __init__(
        self, session: Session, form: Form, lines: str, split: Split, trials: list[Trial], test: tuple[str, Log] | None
    ) -> None:
        self.estimator, self.code = session.estimator, lines
        self._session, self._form, self._split, self._trials = session, form, split, trials
        self._review = review(session, test, split.horizon)
        self._health = verdict(session, self._review, searched=True)
        self._data = report(session, self._review, self._health)

    def prepare(self, log: Log) -> Log:
        """Another log with the same columns, in the estimator's states and units."""
        return self._session.align(log)

    def as_json(self) -> dict[str, Any]:
        """The report as plain data: the keys of `rtmsphs replay --json`, and those of the search."""
        split, names = self._split, self._split.log.states
        candidates = [
            {
                "form": t.form.title(names),
                "error": t.error,
                "problem": t.problem or None,
                "chosen": t.form == self._form,
            }
            for t in self._trials
        ]
        held_out = {"rows": split.stop - split.start, "predictions": split.predictions, "baseline": split.baseline}
        found = {"candidates": candidates, "held_out": held_out, "input_after": self._form.input_after}
        return self._data | as_data(found) | {"code": self.code}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model with the names of its columns. `rtmsphs.load` opens it."""
        self._session.save(Path(path))

    def draw(self, path: str | os.PathLike[str]) -> None:
        """Save the figure, which opens with predictions of held-out data."""
        model = next((trial.model for trial in self._trials if trial.form == self._form), None)
        held_out = HeldOut(model, *self._split.held_out(self._form)) if model else None
        draw(self._session, self._review, Path(path), held_out)

    def __str__(self) -> str:
        lines = "\n".join(plain(f"    {line}").rstrip() for line in self.code.splitlines())
        return summary(self._session, self._data, self._health, self._table()) + f"\n\nIn Python:\n\n{lines}\n"

    def __repr__(self) -> str:
        return f"Identified({self._form.title(self._split.log.states)})"

    def _table(self) -> list[str]:
        split, names = self._split, self._split.log.states
        if not self._trials:
            return []
        sound = [trial for trial in self._trials if not trial.problem]
        rows = [(t.error, "*" * (t.form == self._form), t.form.title(names)) for t in sound[:_LISTED]]
        if split.order:
            rows.append((split.baseline, "", f"linear baseline: ARX of order {split.order}"))
        cells = [[mark, f"{error:.3g}", title] for error, mark, title in sorted(rows)]
        cells += [["", "-", f"{t.form.title(names)} ({t.problem[:60]})"] for t in self._trials if t.problem]
        ahead = "over whole episodes" if split.horizon == math.inf else f"{split.horizon:g} s ahead"
        lines = [
            f"Tried {len(self._trials)} forms on rows {split.start + 1:,} to {split.stop:,}, which were held out. "
            f"The error is that {ahead},",
            "over that of assuming no change. The one marked * is chosen: a plainer form wins a near tie.",
            "",
            *table([["", "Error", "Form"], *cells]),
        ]
        return [*lines, *[f"{len(sound) - _LISTED} more did worse."] * (len(sound) > _LISTED), ""]
