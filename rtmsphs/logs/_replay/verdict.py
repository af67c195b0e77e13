"""The estimator's health as a replay reports it."""

import re
from dataclasses import replace

import numpy as np

from rtmsphs._loop.events import OR_LEARN_ZEROS
from rtmsphs._loop.health import GOOD, Health

from .._reading import WARNING
from .._score import Score
from .review import Review
from .session import Session

_FAR = 5.0  # Times the error on the log learned from. Another motion alone can triple it.
_BEATEN = 1.2  # Times the baseline's error, from which another form of model is worth a search.
_IDENTIFY = "`rtmsphs identify`, with the same arguments, tries other forms of model and keeps the best."


def verdict(session: Session, found: Review, searched: bool = False) -> Health:
    """With the log's names for the states, the command's flags for the options, and the say of the scores.

    Unless the form of the model was `searched` for, a poor one gets the advice to do that.
    """
    names = session.recent.states
    health = _reworded(session.estimator.health(), names)
    of_reading = (note.removeprefix(WARNING) for note in session.stream.notes if note.startswith(WARNING))
    health = replace(health, warnings=(*of_reading, *health.warnings))
    if found.test:
        health = _tested(health, found.own.model, found.test.model, names)
    own, linear = (found.test or found.own).shares(session.align.scored)
    beaten = own > max(_BEATEN * linear, GOOD)
    if own > linear:
        where = "the test log" if found.test else "this log"
        ratio = f"{own / linear:.3g}" if own < 1000 * linear else "over 1,000"
        text = f"The linear baseline predicts {where} better: the model's error is {ratio} times as large."
        warnings, notes = (
            ((*health.warnings, text), health.notes) if beaten else (health.warnings, (*health.notes, text))
        )
        health = replace(health, warnings=warnings, notes=notes)
    if not searched and (beaten or (health.error > GOOD and not health.trustworthy)):
        health = replace(health, warnings=(*health.warnings, _IDENTIFY))
    return health


def _reworded(health: Health, names: tuple[str, ...]) -> Health:
    def reworded(text: str) -> str:
        text = text.replace(OR_LEARN_ZEROS, "")
        text = re.sub(r'(\w+)="(\w+)"', lambda match: f"--{match[1].replace('_', '-')} {match[2]}", text)
        return re.sub(r"x\[(\d+)\]", lambda match: repr(names[int(match[1])]), text.replace("`angles`", "--angle"))

    return replace(health, warnings=tuple(map(reworded, health.warnings)), notes=tuple(map(reworded, health.notes)))


def _tested(health: Health, own: Score, test: Score, names: tuple[str, ...]) -> Health:
    with np.errstate(all="ignore"):
        # Each error counts as a share of its log's motion too, since a livelier log has larger errors.
        share = test.error / test.unchanged
        ratios = np.minimum(test.error / own.error, share / (own.error / own.unchanged))
    far = np.flatnonzero((ratios > _FAR) & (share > GOOD))
    if not len(far):
        return health
    k = far[np.argmax(share[far])]
    warning = (
        f"The test log's error in {names[k]!r} is {test.error[k] / own.error[k]:.2g} times that on the log learned "
        "from. Its motion or its plant differs: learn from a log that covers both."
    )
    # The test log is held out too, so the verdict follows the worse of the two.
    if share[k] <= health.error:
        return replace(health, warnings=(warning, *health.warnings))
    return replace(health, warnings=(warning, *health.warnings), error=float(share[k]), horizon=test.horizon)
