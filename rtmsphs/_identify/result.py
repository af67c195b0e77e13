"""The report on a model that was learned from a log: as text, as plain data and as a figure."""

import os
from dataclasses import asdict, replace
from typing import Any

from rtmsphs._display.text import plain
from rtmsphs._findings import Finding
from rtmsphs.logs._blocks import Recorded
from rtmsphs.logs._log import Log

from .comparison import Comparison
from .dialect import CommandLine
from .motion import MotionReview
from .session import Session
from .text import as_data
from .torques import TorqueReview


class Identified:
    """What `identify` found. Printing it gives the report.

    `estimator` has learned the whole log, and `code` holds the Python lines that build it again.
    """

    def __init__(
        self,
        session: Session,
        comparison: Comparison | None,
        test: Recorded | None,
        horizon: float | None = None,
        cutoff: float | None = None,
    ) -> None:
        self.estimator, self.code = session.estimator, comparison.code if comparison else ""
        self._session, self._comparison = session, comparison
        if test:
            _note_test(session, test)
        self._review: MotionReview | TorqueReview
        if self.estimator.structure.joints:
            self._review = TorqueReview(session, test, cutoff)
        else:
            self._review = MotionReview(session, test, comparison.split.horizon if comparison else horizon, comparison)
        health = self.estimator.health()
        health = self._review.judged(replace(health, findings=(*session.stream.findings, *health.findings)))
        self._health = replace(health, dialect=CommandLine(session.recent.states))
        self._params = {name: {"mean": p.mean, "std": p.std} for name, p in self.estimator.params.items()}

    def prepare(self, log: Log) -> Log:
        """Another log with the same columns, in the estimator's states and units."""
        return self._session.align(log)

    def as_json(self) -> dict[str, Any]:
        """The report as plain data, in which None stands for a number that is unknown or infinite."""
        session = self._session
        data = {
            "params": self._params,
            **self._review.data(),
            "structure": repr(self.estimator.structure),
            "input_after": session.align.input_after or session.stream.recipe.input_after,
            "health": asdict(self._health) | {"trustworthy": self._health.trustworthy},
            "samples": session.samples,
            "episodes": session.episodes,
            "outliers": session.outliers,
            "duration": session.duration,
            "interrupted": session.interrupted,
            "notes": session.stream.notes,
        }
        return as_data(data | (self._comparison.data() if self._comparison else {}))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model with the names of its columns, and how they were read. `rtmsphs.load` opens it."""
        self._session.save(path)

    def draw(self, path: str | os.PathLike[str]) -> bool:
        """Save the figure, which opens with predictions of held-out data. Return whether there is one."""
        return self._review.draw(path)

    def __str__(self) -> str:
        session, comparison = self._session, self._comparison
        warnings = set(map(str, session.stream.findings))  # They come with the health.
        length = f"{session.duration:.4g} s" + (f" in {session.episodes} episodes" if session.episodes > 1 else "")
        lines = [
            *(note for note in session.stream.notes if note not in warnings),
            *(comparison.lines() if comparison else ()),
            f"Model: {self.estimator.structure!r}.",
            f"Learned from {session.samples:,} samples ({length}) in {session.seconds:.1f} s.",
            "",
            *self._review.lines(),
            "",
            *str(self._health).splitlines(),
        ]
        if comparison:
            lines += ["", "In Python:", "", *(f"    {line}".rstrip() for line in self.code.splitlines()), ""]
        return "\n".join(map(plain, lines))

    def __repr__(self) -> str:
        comparison = self._comparison
        return f"Identified({comparison.title(comparison.chosen) if comparison else self.estimator.structure})"


def _note_test(session: Session, test: Recorded) -> None:
    """Pass on what was said of the test log, and not of the other."""
    stream = session.stream
    new = [Finding("test log", causes=(finding,)) for finding in test.findings if finding not in stream.findings]
    said = {*stream.notes, *map(str, test.findings)}
    stream.note_all([*(f"In the test log: {note}" for note in test.notes if note not in said), *new])
