"""Whether to trust a model."""

import math
from dataclasses import InitVar, dataclass, field

from .finding import PYTHON, Dialect, Finding, percent

GOOD, TRUSTED, _USELESS = 0.05, 0.2, 0.5  # Prediction errors, as shares of the motion.


@dataclass(frozen=True)
class Health:
    """The verdict on the model. Printing it gives a report.

    `error` is the RMS error of predictions up to `horizon` ahead, as a share of the motion: on the latest motion before
    the model learned from it, or on the whole run if that is worse. Both are NaN until there has been such a test. If
    the `quantity` that is predicted is an arm's "torques", it is the norm of their error over theirs.

    Over about the last 200 samples, `innovation` is the RMS of the normalised innovations and should be near 1, their
    `autocorrelation` should be near 0, and `outliers` is the share of measurements discounted as spikes. A parameter is
    `pinned` once the data have cut its uncertainty to a fifth, and an arm's joint once it has moved enough. `outside`
    tells that the state has left the region learned. `unexplained` is the share of the rate of change that depends on
    the state or the input and that the structure lacks, as of the last retune. `disturbed` tells that an outside force
    acts. Of the `findings`, `warnings` words those that call for action, and `notes` those that are worth knowing.
    """

    innovation: float
    autocorrelation: float
    outliers: float
    pinned: dict[str, bool]
    outside: bool
    warnings: tuple[str, ...] = field(init=False)
    unexplained: float = 0.0
    notes: tuple[str, ...] = field(init=False)
    error: float = math.nan
    horizon: float = math.nan
    disturbed: bool = False
    findings: tuple[Finding, ...] = ()
    quantity: str = "motion"
    dialect: InitVar[Dialect] = PYTHON

    def __post_init__(self, dialect: Dialect) -> None:
        for name, urgent in ("warnings", True), ("notes", False):
            words = tuple(finding.words(dialect) for finding in self.findings if finding.urgent == urgent)
            object.__setattr__(self, name, words)

    @property
    def trustworthy(self) -> bool:
        """Whether the parameters are pinned and predictions miss by at most 20%, or 5% outside the region learned.

        Until they have been tested: whether there is nothing to warn of. Never while `disturbed`, since the plant may
        have changed.
        """
        if math.isnan(self.error) or self.disturbed:
            return not self.warnings
        return self.error <= (GOOD if self.outside else TRUSTED) and all(self.pinned.values())

    def __str__(self) -> str:
        lines = [
            self._verdict(),
            *self._details(),
            f"state: {'outside' if self.outside else 'inside'} the region learned",
        ]
        lines += [f"warning: {warning}" for warning in self.warnings] + [f"note: {note}" for note in self.notes]
        return "\n".join(lines)

    def _details(self) -> list[str]:
        pinned = ", ".join(name for name, known in self.pinned.items() if known) or "none"
        if self.quantity == "torques":
            return [f"joints that have moved enough: {pinned}"]
        return [
            f"innovations: size {self.innovation:.2f} (1 is right), autocorrelation {self.autocorrelation:+.2f} "
            f"(0 is right), {self.outliers:.1%} spikes",
            f"parameters pinned down: {pinned}",
        ]

    def _verdict(self) -> str:
        trust = "The model can be trusted for motion like this." if self.trustworthy else "Use the model with care."
        of_torques = self.quantity == "torques"
        if math.isnan(self.error):
            return f"Its {'torques' if of_torques else 'predictions'} have not been tested yet. {trust}"
        if of_torques:
            return f"On new samples, over {self.horizon:.2g} s, the torques miss by {percent(self.error)}. {trust}"
        miss = f"{self.horizon:.2g} s ahead, on new samples, it misses by {percent(self.error)} of the motion"
        if self.error > _USELESS:
            return f"The model does not predict: {miss}. Do not rely on it."
        grade = "well" if self.error <= GOOD else "roughly" if self.error <= TRUSTED else "poorly"
        return f"The model predicts {grade}: {miss}. {trust}"
