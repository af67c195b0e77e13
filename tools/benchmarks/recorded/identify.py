"""`identify` on public recordings with only the columns named, beside a linear fit and the form that suits each."""

import math
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

from rtmsphs._identify.internals import forecaster
from rtmsphs._identify.score import score
from rtmsphs.logs import Log, identify
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table, Unavailable
from . import logs


class Case(NamedTuple):
    """The recording's columns as `--state` would name them, and those that are scored.

    `after` tells that the file has each input on the row before it acts. A `suited` recording has a known good form.
    """

    columns: tuple[str, ...]
    scored: tuple[int, ...] = (0,)
    after: bool = False
    suited: bool = True
    horizon: float | None = None
    most: float | None = None  # A target for the error itself.


CASES = {
    "ball and beam": Case(("y",), suited=False),
    "cascaded tanks": Case(("y",), suited=False),
    "hobby motor": Case(("Encoder",), suited=False),
    "flexible arm": Case(("y",), suited=False),
    "cart-pole": Case(("position", "angle"), (1,), after=True, suited=False, most=0.3),
    "driven pendulum": Case(("position", "velocity")),
    "free pendulum": Case(("angle", "velocity"), horizon=math.inf),
    "unbalanced disk": Case(("th",), horizon=math.inf),
    "arm": Case(("q1", "q2", "v1", "v2"), (0, 1)),
    "rotary": Case(("q1", "q2"), (0, 1)),
}


def as_log(runs: list[Data], case: Case) -> Log:
    """The runs as their file has them."""
    X, t, U = (np.concatenate(part) for part in zip(*runs, strict=True))
    U = U.reshape(len(t), -1)
    U = np.vstack([U[1:], U[-1:]]) if case.after else U
    episode, n = np.repeat(np.arange(len(runs)), [len(run.t) for run in runs]), len(case.columns)
    return Log(X[:, :n], t, U, episode, case.columns, tuple(f"u{k}" for k in range(U.shape[1])), ("",) * n, ())


def row(name: str, folder: Path, jobs: int | None) -> tuple[list[Cell], float]:
    """A recording's row, and its error over the baseline's."""
    case, recording = CASES[name], logs.RECORDINGS[name](folder)
    horizon, test, start = case.horizon or recording.horizon, as_log(recording.test, case), perf_counter()
    found = identify(as_log(recording.train, case), test=test, horizon=horizon, jobs=jobs)
    spent, report = perf_counter() - start, found.as_json()
    places = [report["states"].index(case.columns[k]) for k in case.scored]
    own, linear = (
        float(np.sqrt(np.mean(np.array(report["test"][key], dtype=float)[places] ** 2)))
        for key in ("error", "error_baseline")
    )
    suited = None
    if case.suited:
        (estimator,) = recording.learning(1)
        states = [*range(len(case.columns)), *[None] * (estimator.structure.states - len(case.columns))]
        errors = score(forecaster(estimator), test.select(states), horizon).error[list(case.scored)]
        suited = Figure(own / float(np.sqrt(np.mean(errors**2))), at_most=1.1)
    chosen = next(candidate["form"] for candidate in report["candidates"] if candidate["chosen"])
    ratio = own / linear if np.isfinite(linear) else 0.0
    error = Figure(own, at_most=case.most) if case.most else own
    ahead = horizon if horizon < math.inf else "whole runs"
    return [name, ahead, chosen, error, Figure(ratio, at_most=1.2), suited, round(spent)], ratio


def run(settings: Settings) -> Table:
    found = {}
    for name in CASES if settings.data else ():
        try:
            found[name] = row(name, Path(str(settings.data)), None if settings.jobs < 0 else settings.jobs)
        except FileNotFoundError:
            continue
    if not found:
        raise Unavailable(f"Pass --data DIR, a folder with the files of `learning-curves`. {logs.SOURCES}")
    rows = [cells for cells, _ in found.values()]
    if ratios := [ratio for name, (_, ratio) in found.items() if not CASES[name].suited]:
        averages: dict[str, Cell] = {
            "median": Figure(float(np.median(ratios)), at_most=1),
            "mean": float(np.mean(ratios)),
        }
        rows += [[f"{name} of the first five", None, None, None, cell, None, None] for name, cell in averages.items()]
    columns = "Recording", "Horizon, s", "Chosen", "Test error", "/ baseline", "/ the suited form", "Time, s"
    note = (
        "The RMS error of the positions at the horizon, in the log's unit, on a test log or the part after the rows "
        "learned from; of the cart-pole, its angle's. The baseline is the ARX model that `identify` reports. The "
        "suited form is the one that `recordings` and `real-mechanisms` name, scored on the same predictions. The "
        "first seven recordings were used in development."
    )
    return Table("From a log with only its columns named", columns, rows, [note])
