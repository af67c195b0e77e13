"""`identify`: the search, and its winner learned from the whole log."""

import math
import os
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count, parallel_config

import rtmsphs as rt
from rtmsphs.logs._blocks import Recorded
from rtmsphs.logs._log import Log, excerpt
from rtmsphs.logs._read import read_log
from rtmsphs.logs._reading import Columns, Note

from .alignment import Alignment
from .candidates import Candidates
from .choices import Choices
from .code import code
from .comparison import Comparison
from .form import Form
from .internals import forecaster
from .result import Identified
from .score import check_horizon, natural_horizon
from .search import Search
from .session import RECENT, Session
from .trial import Split, Trial

_JOBS = 8  # No round has work for many more.
_FINAL_FITS = 4  # Forms that are learned from the whole log, at most. Each linear fit stands for two.
_DEGRADED = 1.2  # Times the next form's held-out error, from which a fit that has seen those rows is in doubt.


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
) -> Identified:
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
    if test is not None and not (isinstance(test, Log) and _widths(test) == _widths(log)):
        raise ValueError("test must be a Log with the same kinds of column as the log. Read both alike.")
    given = Choices(
        structure=structure,
        angles=angles,
        friction=friction,
        inertia=inertia,
        hidden_states=hidden_states,
        input_after=input_after,
        inputs=inputs,
        input_delay=input_delay,
        input_lag=input_lag,
        input_dead_band=input_dead_band,
        forgetting=forgetting,
        noise=None if noise is None else np.ravel(noise).tolist(),
    )
    session, comparison = choose(Recorded(name, log), reading, given, horizon, jobs)
    return Identified(session, comparison, None if test is None else Recorded("the test log", test))


def choose(
    recorded: Recorded, reading: dict[str, Any] | None, given: Choices, horizon: float | None, jobs: int | None
) -> tuple[Session, Comparison]:
    """Compare the forms, and learn the winner. `reading` holds the arguments of `read_log`, if they are known."""
    check_horizon(horizon)
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise ValueError(f"jobs = {jobs} is not usable. Give a whole number of processes from 1 on.")
    log = recorded.log
    candidates = Candidates(log, given)
    candidates.check_options()
    horizon = horizon or natural_horizon(excerpt(log.select(candidates.scored), RECENT, 1)) or math.inf
    split, trials = Split(log, candidates.plain, candidates.scored, horizon), []
    if split.predictions:
        workers = jobs or min(cpu_count(), _JOBS)
        with parallel_config("loky", inner_max_num_threads=1), Parallel(workers, return_as="generator") as parallel:
            trials = Search(candidates, split, parallel).run()
    forms = [trial.form for trial in trials if not trial.problem] or candidates.first()[:1]
    if not forms:
        cause = trials[0].failure or "diverged" if trials else "the log is too short, or does not move"
        raise ValueError(
            f"No form with hidden states could be tested: {cause}. Give a longer log or a shorter horizon."
        )
    form, session = _learned(recorded.name, split, forms, {trial.form: trial for trial in trials})
    if not split.predictions:
        session.stream.note("No forms were compared: the log is too short for the horizon, or does not move.")
    lines = code(form, session.estimator.structure, log, horizon, reading)
    return session, Comparison(split, trials, form, lines)


def _widths(log: Log) -> tuple[int, int]:
    return len(log.states), len(log.inputs)


def _learned(name: str, split: Split, forms: list[Form], trials: dict[Form, Trial]) -> tuple[Form, Session]:
    """The best form, learned from the whole log. If that fit predicts worse than its trial, the next are tried."""
    found, failure = list[tuple[float, Form, Session]](), None
    for form, next_form in zip(forms, [*forms[1:], None], strict=True):
        try:
            log = form.alignment(split.log)
            estimator = form.estimator(form.structure(log, split.horizon), log)
        except ValueError as error:
            failure = failure or error
            continue
        session = Session(Recorded(name, split.log), partial(_ready, estimator, form))
        session.learn()
        if session.interrupted:
            raise KeyboardInterrupt
        if next_form is None and not found:
            return form, session
        found.append((split.error(form, forecaster(estimator), log), form, session))
        if len(found) == _FINAL_FITS or next_form is None:
            break
        if min(error for error, *_ in found) <= _DEGRADED * max(trials[next_form].error, trials[form].error):
            break
    if not found:
        raise failure or ValueError("No form could be learned.")
    return min(found, key=lambda entry: entry[0])[1:]


def _ready(estimator: rt.Estimator, form: Form, head: Log, note: Note) -> tuple[rt.Estimator, Alignment]:
    return estimator, form.alignment
