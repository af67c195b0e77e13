"""Cross-validation by multi-step prediction: how good the running model is, and whether another is worse.

Between retunes the validator only copies rows and means. It predicts when it is asked.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.prior import Design
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._types import Array

from ..policy import SCHEDULE, VALIDATION
from ..samples.memory import Span
from ..samples.selection import travel
from . import segments
from .prediction import PredictionErrors, Snapshot, prediction_errors
from .segments import Segment


class Score(NamedTuple):
    """`error` is the worst axis's RMS error over its motion, less the sensors' noise, `horizon` ahead at most.

    Errors under the `floor` cannot be told apart, or do not matter. Without a segment, all three are NaN.
    """

    error: float = np.nan
    horizon: float = np.nan
    floor: float = np.nan

    @property
    def is_imperfect(self) -> bool:
        """Whether any model could be better."""
        return self.is_worse(Score(0.0))

    def is_worse(self, other: "Score") -> bool:
        """Than another model's on the same validation set."""
        return bool(np.hypot(self.error, self.floor) > VALIDATION.worse * np.hypot(other.error, self.floor))


@dataclass(frozen=True)
class Validator:
    """`pending` is the model before the newest samples, and `tested` the last that then met motion, in `unseen`.

    `reservoir` samples the motion that has left the memory.
    """

    pending: Snapshot
    tested: Snapshot
    unseen: tuple[Segment, ...] = ()
    reservoir: tuple[Segment, ...] = ()

    @staticmethod
    def new(live: Filter) -> "Validator":
        return Validator(Snapshot.of(live), Snapshot.of(live))

    def due(self, setup: Setup) -> int:
        """The count at which to call `turned`: after three swings, or sooner while the run is short."""
        design, count = self.pending.design, self.pending.count
        swings = max(12 * segments.lead_in(setup, design, count), VALIDATION.held_out)
        return count + max(min(swings, count // 4, setup.block // 2), setup.fewest)

    def turned(self, live: Filter, rows: Array) -> "Validator":
        """Hold out the samples from now on. Rest does not replace the last test."""
        unseen = tuple(self._since(live, rows))
        tested = replace(self, tested=self.pending, unseen=unseen) if unseen else self
        return replace(tested, pending=Snapshot.of(live))

    def keeping(self, live: Filter, leaving: Span) -> "Validator":
        """Offer the reservoir the samples that leave the memory. It holds at most a block of rows."""
        setup, design = live.setup, live.design
        chosen = segments.sample(setup, design, leaving, segments.lead_in(setup, design, live.count), self.reservoir)
        sizes = np.cumsum([len(segment.rows) for segment in chosen])
        return replace(self, reservoir=tuple(chosen[: np.searchsorted(sizes, setup.block, "right")]))

    def verdict(self, live: Filter, memory: Span) -> Score:
        """The running model's score on the latest motion, as it was before it learned from that.

        That motion may be the easiest of the run, so the score on the whole run counts if it is worse.
        """
        setup, design = live.setup, live.design
        before = prediction_errors(setup, self.tested, _remembered(live, self.unseen))
        since = prediction_errors(setup, self.pending, self._since(live, memory.rows))
        held_out = _score(setup, design, PredictionErrors(*map(np.concatenate, zip(before, since, strict=True))))
        if np.isnan(held_out.error):
            return held_out
        found = prediction_errors(setup, Snapshot.of(live), self.validation_set(live, memory).segments)
        # One knock long ago, which two segments may share, must not stand against the model for good.
        order = np.argsort(np.nansum(found.squares / travel(design.scales.survey) ** 2, axis=1))[:-2]
        whole = _score(setup, design, PredictionErrors(*(part[order] for part in found)))
        return whole if whole.error > held_out.error else held_out

    def has_rested(self, model: Filter, memory: Span, count: int) -> bool:
        """Whether the plant moved before sample `count`, and not since, by this model's scales."""
        setup, lead = model.setup, segments.lead_in(model.setup, model.design, model.count)
        start = max(min(count, memory.stop - 3 * lead), memory.start)
        moved = segments.sample(setup, model.design, Span(setup, memory.rows, start, memory.stop, start), lead)
        return bool(self.unseen) and not moved and max(segment.stop for segment in self.unseen) <= count

    def validation_set(self, model: Filter, memory: Span) -> "ValidationSet":
        """Segments of the whole run to compare models on, chosen by this one's scales.

        They are shorter than usual if all the motion lies in an episode that has only just begun.
        """
        setup, design = model.setup, model.design
        lead, earlier = segments.lead_in(setup, design, model.count), tuple(_remembered(model, self.reservoir))
        found = segments.sample(setup, design, memory, lead, earlier)
        if not found and (brief := (memory.stop - int(model.status["first"])) // 3) < lead:
            found = segments.sample(setup, design, memory, brief)
        return ValidationSet(design, found)

    def export(self) -> dict[str, Any]:
        """The validator as plain data."""
        samples = {"unseen": self.unseen, "reservoir": self.reservoir}
        kept = {name: [segment._asdict() for segment in part] for name, part in samples.items()}
        return {"pending": asdict(self.pending), "tested": asdict(self.tested), **kept}

    @staticmethod
    def restore(tree: dict[str, Any]) -> "Validator":
        """The inverse of `export`."""
        pending, tested = (
            Snapshot(Design.restore(m["design"]), m["mean"], m["count"]) for m in (tree["pending"], tree["tested"])
        )
        unseen, reservoir = (
            tuple(Segment(saved["rows"], saved["stop"]) for saved in tree[name]) for name in ("unseen", "reservoir")
        )
        return Validator(pending, tested, unseen, reservoir)

    def _since(self, live: Filter, rows: Array) -> list[Segment]:
        """Segments whose predicted part `pending` has not seen."""
        setup, lead = live.setup, segments.lead_in(live.setup, live.design, live.count)
        start = max(self.pending.count - lead, 0)
        found = segments.sample(setup, live.design, Span(setup, rows, start, live.count, start), lead)
        return [segment for segment in found if segment.stop - len(segment.rows) + segment.lead >= self.pending.count]


class ValidationSet:
    """Segments on which several models are scored alike, in the scales of one design. Each is scored only once."""

    def __init__(self, design: Design, segments: list[Segment]) -> None:
        self.design, self.segments = design, segments
        self._scores: dict[Filter, Score] = {}

    def score(self, model: Filter) -> Score:
        """Every model finds its starts under the same noise, so that chance favours none."""
        if model not in self._scores:
            snapshot = replace(Snapshot.of(model), design=model.design.with_noise_of(self.design))
            errors = prediction_errors(model.setup, snapshot, self.segments)
            self._scores[model] = _score(model.setup, self.design, errors)
        return self._scores[model]


def _remembered(live: Filter, kept: tuple[Segment, ...]) -> list[Segment]:
    """Those that forgetting has not erased."""
    ages = segments.age(live.setup, live.design, live.count - np.array([segment.stop for segment in kept], dtype=int))
    return [segment for segment, age in zip(kept, ages, strict=True) if age < SCHEDULE.remembered]


def _score(setup: Setup, design: Design, found: PredictionErrors) -> Score:
    """A mechanism is scored by its positions, where they are measured. A state that shows only noise is not scored."""
    read, noise, d = np.isfinite(found.motion), segments.sensor_noise(design) ** 2, setup.kind.dof
    counts = np.maximum(read.sum(axis=0), 1)
    motion, usual = np.sum(found.motion, axis=0, where=read) / counts, travel(design.scales.survey) ** 2
    scored = read.any(axis=0)
    scored[d : 2 * d] &= ~scored[:d]
    # A balanced pole, or an arm that has almost settled, hardly moves. Its errors count against what it can do.
    liveliest = np.max(motion / usual, where=scored, initial=VALIDATION.least_motion)
    motion = np.maximum(motion, VALIDATION.least_motion * liveliest * usual)
    scored &= motion > VALIDATION.visible * noise
    if not scored.any():
        return Score()
    read, motion = read[:, scored], motion[scored]
    shares = np.where(read, np.minimum(found.squares[:, scored] / motion, VALIDATION.useless**2), 0.0)
    chance = noise[scored] / motion
    worst = np.max(shares.sum(axis=0) / counts[scored] - chance)
    # The noise in a start grows along the prediction, to about twice its size.
    floor = np.sqrt(VALIDATION.negligible**2 + 4 * chance.max())
    return Score(float(np.sqrt(max(worst, 0.0))), float(found.horizons.mean()), float(floor))
