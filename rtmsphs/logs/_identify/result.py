"""What `identify` found, as text, as plain data and as a figure."""

import math
import os
from pathlib import Path
from typing import Any

from rtmsphs._display.text import plain

from .._log import Log
from .._replay import Session, draw, report, review, summary, verdict
from .._replay.figure import HeldOut
from .._replay.report import as_data, table
from .form import Form
from .trial import Split, Trial

_LISTED = 12  # Rows of the table, besides those of failures.


class Identified:
    """What `identify` found. Printing it gives the report.

    `estimator` has learned the whole log, and `code` holds the Python lines that build it again.
    """

    def __init__(
        self,
        session: Session,
        form: Form,
        lines: str,
        split: Split,
        trials: list[Trial],
        test: tuple[str, Log] | None,
        input_after: bool = False,
    ) -> None:
        self._input_after = input_after  # Whether the reader or the form moved each input to the next row.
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
        found = {"candidates": candidates, "held_out": held_out, "input_after": self._input_after}
        return self._data | as_data(found) | {"code": self.code}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model with the names of its columns. `rtmsphs.load` opens it."""
        self._session.save(Path(path), self._input_after)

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
        if len(sound) > _LISTED:
            lines.append(f"{len(sound) - _LISTED} more are not shown.")
        if any(split.baseline < trial.error for trial in sound if trial.form == self._form):
            lines.append("On these rows the linear baseline predicts better than the form that is chosen.")
        return [*lines, ""]
