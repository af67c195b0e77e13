"""Whether more of a real log ever makes the model worse."""

from pathlib import Path

import numpy as np

from ..frame import Cell, Figure, Settings, Table, Unavailable
from . import logs


def trial(name: str, folder: Path, _: int = 0) -> list[float] | None:
    """The test error after each quarter, then the estimator's own error and verdict. None without the files."""
    try:
        recording = logs.RECORDINGS[name](folder)
    except FileNotFoundError:
        return None
    errors = []
    for estimator in recording.learning(4):
        errors.append(recording.error(estimator))
    health = estimator.health()
    return [*errors, health.error, health.trustworthy]


def run(settings: Settings) -> Table:
    cases = [(name, settings.data) for name in logs.RECORDINGS] if settings.data else []
    rows: list[list[Cell]] = []
    for (name, _), (result,) in settings.over_seeds(trial, cases, 1, "learning curves").items():
        if result:
            *errors, own, trusted = result
            rise = float(np.max(errors[1:] / np.minimum.accumulate(errors)[:-1]))
            rows.append([name, *errors, Figure(rise, at_most=1.25), own, "yes" if trusted else "no"])
    if not rows:
        raise Unavailable(f"Pass --data DIR, a folder with the files of `recordings`, or these. {logs.SOURCES}")
    columns = "Recording", "¼", "½", "¾", "All", "Worst / best before", "`health().error`", "Trusted"
    note = (
        "The test error after each quarter of the training log: the positions' RMS error at a fixed horizon, over "
        "their standard deviation. Every structure is mechanical, which the last four rigs are not. The first "
        "seven recordings were used in development."
    )
    return Table("Learning curves on real recordings", columns, rows, [note, logs.SOURCES])
