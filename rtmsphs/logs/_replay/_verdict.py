"""The estimator's health as a replay reports it."""

import re
from dataclasses import replace

import numpy as np

from rtmsphs._online.health import GOOD, Health

from ._score import Score
from ._session import Session

_FAR = 5.0  # Times the error on the log learned from. Another motion alone can triple it.


def verdict(session: Session, own: Score, test: Score | None) -> Health:
    """With the log's names for the states and the command's flags for the options, and with the test log's say."""
    health, names = session.estimator.health(), session.recent.states

    def reworded(text: str) -> str:
        text = text.replace(', or resume with new_episode(zeros="learn")', "")
        text = re.sub(r'(\w+)="(\w+)"', lambda match: f"--{match[1].replace('_', '-')} {match[2]}", text)
        return re.sub(r"x\[(\d+)\]", lambda match: repr(names[int(match[1])]), text.replace("`angles`", "--angle"))

    health = replace(health, warnings=tuple(map(reworded, health.warnings)), notes=tuple(map(reworded, health.notes)))
    if test is None:
        return health
    with np.errstate(all="ignore"):
        # Each error counts as a share of its log's motion too, since a livelier log has larger errors.
        error = np.where(np.isnan(test.error) & (test.unchanged > 0), np.inf, test.error)
        share = error / test.unchanged
        ratios = np.minimum(error / own.error, share / (own.error / own.unchanged))
    far = np.flatnonzero((ratios > _FAR) & (share > GOOD))
    if not len(far):
        return health
    k = far[np.argmax(share[far])]
    warning = (
        f"The test log's error in {names[k]!r} is {error[k] / own.error[k]:.2g} times that on the log learned from. "
        "Its motion or its plant differs: learn from a log that covers both."
    )
    # The test log is held out too, so the verdict follows the worse of the two.
    if share[k] <= health.error:
        return replace(health, warnings=(warning, *health.warnings))
    return replace(health, warnings=(warning, *health.warnings), error=float(share[k]), horizon=test.horizon)
