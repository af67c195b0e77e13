"""The estimator's health as a replay reports it."""

from dataclasses import replace

import numpy as np

from rtmsphs._findings import GOOD, Dialect, Finding, Health

from .._reading import WARNING
from .._score import Score
from .review import Review
from .session import Session

_FAR = 5.0  # Times the error on the log learned from. Another motion alone can triple it.
_BEATEN = 1.2  # Times the baseline's error, from which another form of model is worth a search.


class _Flags(Dialect):
    """The log's names for the states, and the command's flags for the options."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names

    def state(self, index: int) -> str:
        return repr(self._names[index])

    def option(self, name: str) -> str:
        return "--angle" if name == "angles" else f"--{name.replace('_', '-')}"

    def setting(self, name: str, value: str) -> str | None:
        return None if name == "zeros" else f"{self.option(name)} {value}"


def verdict(session: Session, found: Review, searched: bool = False) -> Health:
    """With the say of the scores. Unless the form of the model was `searched` for, a poor one gets that advice."""
    names, health = session.recent.states, session.estimator.health()
    notes = (note.removeprefix(WARNING) for note in session.stream.notes if note.startswith(WARNING))
    health = replace(health, findings=(*(Finding("reading", figures={"text": n}) for n in notes), *health.findings))
    if found.test:
        health = _tested(health, found.own.model, found.test.model)
    own, linear = (found.test or found.own).shares(session.align.scored)
    beaten, more = own > max(_BEATEN * linear, GOOD), []
    if own > linear:
        ratio = f"{own / linear:.3g}" if own < 1000 * linear else "over 1,000"
        figures = {"log": "the test log" if found.test else "this log", "ratio": ratio}
        more.append(Finding("baseline", figures=figures, urgent=beaten))
    if not searched and (beaten or (health.error > GOOD and not health.trustworthy)):
        more.append(Finding("unsearched"))
    return replace(health, findings=(*health.findings, *more), dialect=_Flags(names))


def _tested(health: Health, own: Score, test: Score) -> Health:
    with np.errstate(all="ignore"):
        # Each error counts as a share of its log's motion too, since a livelier log has larger errors.
        share = test.error / test.unchanged
        ratios = np.minimum(test.error / own.error, share / (own.error / own.unchanged))
    far = np.flatnonzero((ratios > _FAR) & (share > GOOD))
    if not len(far):
        return health
    k = far[np.argmax(share[far])]
    warning = Finding("test differs", (int(k),), {"ratio": test.error[k] / own.error[k]})
    # The test log is held out too, so the verdict follows the worse of the two.
    if share[k] <= health.error:
        return replace(health, findings=(warning, *health.findings))
    return replace(health, findings=(warning, *health.findings), error=float(share[k]), horizon=test.horizon)
