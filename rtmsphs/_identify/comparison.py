"""The forms that a search compared, and the one that it chose."""

from dataclasses import dataclass
from typing import Any

from rtmsphs.logs._log import Log

from .form import Form
from .internals import Forecaster
from .text import how_far, table
from .trial import Split, Trial

_LISTED = 12  # Rows of the table, besides those of failures.


@dataclass(frozen=True)
class Comparison:
    """The `trials` are in the order of merit. `code` holds the Python lines that build the `chosen` form."""

    split: Split
    trials: list[Trial]
    chosen: Form
    code: str

    def held_out(self) -> tuple[Forecaster, Log, int] | None:
        """The chosen form's model from its trial, a log, and the row from which the model has not seen that."""
        model = next((trial.model for trial in self.trials if trial.form == self.chosen), None)
        return (model, *self.split.held_out(self.chosen)) if model else None

    def title(self, form: Form) -> str:
        return form.title(self.split.log.states)

    def data(self) -> dict[str, Any]:
        split = self.split
        candidates = [
            {"form": self.title(t.form), "error": t.error, "problem": t.problem, "chosen": t.form == self.chosen}
            for t in self.trials
        ]
        held_out = {"rows": split.stop - split.start, "predictions": split.predictions, "baseline": split.baseline}
        return {"candidates": candidates, "held_out": held_out, "code": self.code}

    def lines(self) -> list[str]:
        """The table of the forms."""
        split = self.split
        if not self.trials:
            return []
        sound = [trial for trial in self.trials if not trial.problem]
        rows = [(t.error, "*" * (t.form == self.chosen), self.title(t.form)) for t in sound[:_LISTED]]
        if split.order:
            rows.append((split.baseline, "", f"linear baseline: ARX of order {split.order}"))
        cells = [[mark, f"{error:.3g}", title] for error, mark, title in sorted(rows)]
        cells += [["", "-", f"{self.title(t.form)} ({t.problem[:60]})"] for t in self.trials if t.problem]
        lines = [
            f"Tried {len(self.trials)} forms on rows {split.start + 1:,} to {split.stop:,}, which were held out. "
            f"The error is that {how_far(split.horizon)},",
            "over that of assuming no change. The one marked * is chosen: a plainer form wins a near tie.",
            "",
            *table([["", "Error", "Form"], *cells]),
        ]
        if len(sound) > _LISTED:
            lines.append(f"{len(sound) - _LISTED} more are not shown.")
        if any(split.baseline < trial.error for trial in sound if trial.form == self.chosen):
            lines.append("On these rows the linear baseline predicts better than the form that is chosen.")
        return [*lines, ""]
