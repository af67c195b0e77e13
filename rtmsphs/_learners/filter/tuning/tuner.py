"""The steps of a retune, over one span of the memory.

A replay starts from the prior joined with the last round's evidence, so every row is linearised about a model that
already knows the whole memory. That information is subtracted afterwards, so no sample counts twice.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from rtmsphs._kernels.inputs import LOOKBACK
from rtmsphs._kernels.layout import REGION
from rtmsphs._plants.actuation import Actuation, units
from rtmsphs._types import Array, Indices

from .. import prior
from ..evidence import Evidence, Portable
from ..filter import Filter
from ..prior import Design
from .noise import noise_range, score_noise
from .policy import NOISE, SCHEDULE, SURVEY
from .samples.memory import Span, undisturbed
from .samples.selection import most_active_rows
from .samples.survey import survey
from .samples.thinning import Thinned, thinned
from .validation.cross_validation import Validator

# A round cuts a variance a hundredfold at most, and a cautious start's is about 1e8 times too large for a plant that
# obeys its structure.
ROUNDS = 6
_WIDEST_BAND = 12  # The widest dead band that is looked for, in its `units`: 60% of the inputs' spread.
_SLICES = 8  # Steps in which a block is replayed. Each then takes about as long as a search for the prior.

Result = TypeVar("Result")
Steps: TypeAlias = Generator[None, None, Result]  # Work that yields wherever a loop may take its next sample.


def archive_of(checkpoints: list[Filter]) -> Filter | None:
    """The checkpoint that stands for all samples before it, if there is one yet."""
    return checkpoints[0] if len(checkpoints) == 2 else None


def oldest(checkpoints: list[Filter]) -> int:
    """The first sample that a retune replays."""
    return archive.count if (archive := archive_of(checkpoints)) else 0


class Job(NamedTuple):
    """`checkpoints` are the filter at the last two ends of a block. The older stands for all samples before it."""

    live: Filter
    checkpoints: list[Filter]
    rows: Array
    validator: Validator
    last: int = 0  # How many samples there were after the last retune.
    since: int = 0  # The sample at which the latest disturbance began.
    former: Filter | None = None  # The model before the last change of the plant.
    resumed: bool = False  # Whether that disturbance is the first of an episode that followed another.


class Fit(NamedTuple):
    filter: Filter
    evidence: Evidence
    checkpoint: tuple[Filter, Evidence] | None


class Tuner:
    """What every search for a design works with."""

    def __init__(self, job: Job) -> None:
        self.live, self.setup = job.live, (setup := job.live.setup)
        archive = archive_of(job.checkpoints)
        start, first = (archive.count, int(archive.status["first"])) if archive else (0, 0)
        whole = Span(setup, job.rows, start, job.live.count, first)
        self.seen = survey(setup, undisturbed(setup, whole.ordered), archive.design.scales.survey if archive else None)
        self.planes = whole.ordered[-1, setup.planes :]
        self.sizes = prior.scales(setup, self.seen, self.planes)
        self.span = whole.latest(SCHEDULE.remembered * setup.forgetting)  # Older samples may be another plant's.
        self.archive = self.portable(archive, archive.evidence()) if archive and self.span is whole else None
        self.pause = job.checkpoints[-1].count if job.checkpoints else 0

    def portable(self, source: Filter, evidence: Evidence) -> Portable:
        """The evidence, read at the states that `source` was built for and those it has met since."""
        old, d = source.design.scales.survey, self.setup.features.reach
        if old is self.seen:
            return Portable(evidence, source.basis, old.support)
        near = (np.abs(self.seen.support - old.centre) <= REGION * old.spread)[:, :d].all(axis=1)
        return Portable(evidence, source.basis, np.concatenate([old.support[::2], self.seen.support[near]]))

    def most_active(self, most: int) -> Array:
        """At most so many of the span's rows, in runs that each begin an episode."""
        return most_active_rows(self.setup, self.seen, self.span.ordered, most)

    def thinned(self, actuation: Actuation) -> Thinned:
        """The samples on which the noise is chosen."""
        return thinned(self.setup, self.span, self.seen, actuation)

    def choose_noise(self, design: Design, known: Portable, selection: Thinned) -> tuple[Design, float]:
        """The design with its noise one step better, and that step in standard errors."""
        if self.setup.noise is None:
            limits = noise_range(self.setup, self.seen, selection.stride, design.process)
            design = replace(design, noise=design.noise.clip(*limits))
        evidence = known.into(prior.basis(self.setup, design))
        felt = self._felt(design, evidence)
        trial = Filter(self.setup, replace(design, kept=design.kept[felt], weights=design.weights[felt]))
        columns = np.append(felt, np.arange(len(design.kept), evidence.rows.shape[1]))
        warm_start = replace(evidence, rows=evidence.rows[:, columns]) ** (NOISE.weight / selection.stride)
        chosen, moved = score_noise(trial.start(warm_start), selection)
        return replace(chosen, kept=design.kept, weights=design.weights, tuned=self.span.stop), moved

    def _felt(self, design: Design, evidence: Evidence) -> Indices:
        """The design's features, but for those that together move the data by less than one sample's noise."""
        count = len(design.kept)
        if len(self.setup.anchor_states) > 1:  # Anchors are exact, and may lie anywhere.
            return np.arange(count)
        power = np.where(design.weights == 0.0, (evidence.rows[:, :count] ** 2).sum(axis=0), np.inf)
        order = np.argsort(power)
        return np.sort(order[np.cumsum(power[order]) >= 1.0])

    def replay(self, design: Design, warm_start: Portable | None) -> Steps[Fit]:
        """Take the whole span at one design."""
        span, result = self.span, Filter(self.setup, design)
        older = self.archive.into(result.basis) if self.archive else Evidence.none(result.head)
        result.start(warm_start.into(result.basis) if warm_start else older)

        def everything() -> Evidence:
            return older ** np.exp(-result.status["forgotten"]) & result.evidence()

        result.rewind(span.start, span.episode(span.start))
        checkpoint = None
        if span.start < self.pause:
            yield from self._take(result, self.pause)
            checkpoint = result.copy(), everything()
        yield from self._take(result, span.stop)
        return Fit(result, everything(), checkpoint)

    def _take(self, model: Filter, stop: int) -> Steps[None]:
        while stop - model.count > (size := self.setup.block // _SLICES):
            model.resume(self.span.rows, model.count + size)
            yield
        model.resume(self.span.rows, stop)

    def frequency(self, model: Filter) -> float:
        """The rate that sets the substeps: the data's, raised to that of the model's faster modes."""
        n, seen = self.setup.states, self.seen
        states = seen.support[:: len(seen.support) // 24]
        rows = np.column_stack([states, np.tile(self.planes, (len(states), 1))])
        jacobians = model.outputs(rows, 1 + n, n)[..., 1 : 1 + n]
        poles = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))
        modes = float(np.quantile(np.abs(poles).max(axis=1), SURVEY.modes))
        # A mode much faster than the motion is stiff: it needs a stable step, not an accurate one.
        needed = max(min(modes, 2 * seen.frequency), modes / SURVEY.stiff)
        return max(seen.frequency, min(needed, SURVEY.fastest / seen.step), self.setup.kind.fastest)

    @property
    def longest_timing(self) -> float:
        """The longest delay or lag that is looked for, in samples: beyond a quarter swing it mimics a lead."""
        return min(max(1.5 / self.seen.frequency / self.seen.step, 8), LOOKBACK / 2, len(self.span.ordered) / 4)

    def search_actuation(self, running: Actuation, score: Callable[[Actuation], tuple[float, Actuation]]) -> Actuation:
        """The best of a grid for each learned entry in turn, or the running one if that is near. The filter refines it.

        `score` gives the data's log-likelihood under an actuation, and that actuation as it refined it.
        """
        best, steps, longest = running, units(self.seen), max(self.longest_timing, 1)
        for k in np.flatnonzero(self.setup.learns):
            counts = np.geomspace(1, (longest, longest, _WIDEST_BAND)[k], 10)
            grid = np.unique(np.round(np.append(0.0, counts))) * steps[k]
            found = max(score(best._replace(**{best._fields[k]: value})) for value in grid)[1]
            # The filter covers a move within the prior's width unaided.
            best = Actuation(*np.where(best.is_near(found, self.seen), best, found).tolist())
        return best
