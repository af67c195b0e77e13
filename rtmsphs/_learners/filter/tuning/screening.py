"""Finding the readings of a sensor that clips or freezes, without a model.

Both faults repeat one value exactly, and so does an encoder at rest. A run of repeats is therefore a fault only if the
sensor's noise has vanished, if its axis's other sensor saw the plant move, or if the run begins or ends
more abruptly than the plant ever moves.
"""

from typing import NamedTuple

import numpy as np

from rtmsphs._kernels.layout import MEASURED
from rtmsphs._kernels.measure import SETTLED
from rtmsphs._kernels.sight import COUNTS, patience
from rtmsphs._learners.history import is_forced
from rtmsphs._types import Array, Indices

from ..filter import Filter
from .policy import SENSOR
from .samples.median import running_median
from .samples.survey import one_clock, white_noise
from .tuner import Job, oldest


class Finding(NamedTuple):
    """What the remembered readings show of one sensor."""

    rows: Indices  # Those whose reading is not to be learned from.
    rails: tuple[float, ...] = ()  # The values at which it clips.
    frozen: float = 0.0  # The longest time for which it was frozen.
    held: float | None = None  # The value at which it is frozen now.
    patience: int = 0  # From so many repeats on, its noise has vanished. 0 if it has none.


class Findings(list[Finding]):
    """One for each state."""

    def apply_to(self, model: Filter) -> None:
        """Let a filter pass over such readings as they arrive."""
        for sensor, finding in zip(model.arrays.sensors, self, strict=True):
            sensor["patience"], sensor["clips"] = finding.patience, bool(finding.rails)
            sensor["low"], sensor["high"] = np.resize(finding.rails, 2)
            if finding.held is not None:
                sensor["dead"], sensor["reading"] = True, finding.held


def screened(job: Job) -> tuple[Job, Findings]:
    """The job without the readings of clipped and frozen sensors, and what was found."""
    numbers = np.arange(oldest(job.checkpoints), job.live.count) % len(job.rows)
    findings = screen(job.live, job.rows[numbers])
    if not any(len(finding.rows) for finding in findings):
        return job, findings
    rows = job.rows.copy()
    for i, finding in enumerate(findings):
        rows[numbers[finding.rows], MEASURED + i] = np.nan
    return job._replace(rows=rows), findings


def screen(model: Filter, rows: Array) -> Findings:
    """Judge each sensor by rows that are in order. The filter gives only the plant's scales."""
    setup, seen, d = model.setup, model.design.scales.survey, model.setup.kind.dof
    if len(rows) < SETTLED:
        return Findings(Finding(np.zeros(0, dtype=int)) for _ in range(setup.states))
    clock, episode = one_clock(rows, seen.step)
    signals = [_Signal(rows[:, MEASURED + i], clock, episode, bool(setup.angles[i])) for i in range(setup.states)]
    forced = is_forced(rows)
    for i, signal in enumerate(signals):
        signal.judge_alone(i < d, i < d and len(signals[d + i].x) < SETTLED, forced)
    for q, v, unit in zip(signals[:d], signals[d:], seen.calibration[0], strict=False):
        if (len(q.starts) or len(v.starts)) and min(len(q.x), len(v.x)) >= SETTLED:
            _judge_together(q, v, unit, seen.frequency)
    return Findings(signal.finding(SENSOR.brief / seen.frequency) for signal in signals)


class _Signal:
    """One sensor's readings `x`, and its runs of equal ones from `starts` to `ends`, of which some are `faulty`."""

    def __init__(self, column: Array, clock: Array, episode: Indices, angle: bool) -> None:
        self.rows = rows = np.flatnonzero(~np.isnan(column))
        self.x, self.clock, self.episode, self._angle = column[rows], clock[rows], episode[rows], angle
        self._joined = np.diff(self.episode) == 0
        steps = np.diff(self.x)
        self._same = (steps == 0) & self._joined
        edges = np.diff(self._same.astype(int), prepend=0, append=0)
        self.starts, self.ends = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
        self.faulty = np.zeros(len(self.starts), dtype=bool)
        self.noise, self.patience = white_noise(self.x, self.clock, self.episode), 0
        real = np.abs(steps) > SENSOR.rounding * self.noise
        self.count = float(np.min(np.abs(steps), where=real, initial=np.ptp(self.x) if len(rows) else 0.0))
        # Motion, even with a spike in it, does not change direction three times running. Noise often does.
        signs = np.sign(steps) * (np.abs(steps) > COUNTS * self.count)
        turns = signs[1:] * signs[:-1] < 0
        self._noisy = np.sum(turns[2:] & turns[1:-1] & turns[:-2]) >= SENSOR.reversals

    @property
    def path(self) -> Array:
        """The readings, unwrapped. A running median takes out spikes, and keeps steps and ramps."""
        return running_median(np.unwrap(self.x) if self._angle else self.x, 5, "edge")

    def judge_alone(self, position: bool, lone: bool, forced: np.ndarray) -> None:
        """Reject the runs in which the noise vanished, and those that no motion could have led into and out of."""
        if self._noisy and self.count < 2 * self.noise:
            self.patience = int(patience(self.count, self.noise))
            # Many drivers report exactly 0 at rest.
            self.faulty |= (self.ends - self.starts >= self.patience) & (self.x[self.starts] != 0)
        if not len(self.starts) or self._same.all():
            return
        steps = np.diff(self.path) * self._joined
        sizes, bends = np.abs(np.pad(steps, 3)), np.abs(np.diff(np.pad(steps, 3), prepend=0))
        moving = np.pad(~self._same, 3)
        step, bend = (SENSOR.abrupt * np.quantile(a[moving], 0.9) + COUNTS * self.count for a in (sizes, bends))
        start, end = self.starts + 3, self.ends + 3
        # A force can change a velocity's slope at once, but not a position's.
        least = bend if position else step
        self.faulty |= (sizes[end] > least) & (
            sizes[end] > SENSOR.abrupt * np.maximum(sizes[end + 1], sizes[end + 2]) + bend
        )
        if not position:
            # Nothing but a position keeps running into the same limit, unless that is rest.
            for rail in {self.x.min(), self.x.max()} - {0.0}:
                hits = (self.x[self.starts] == rail) & (sizes[start - 2] > COUNTS * self.count)
                self.faulty |= hits & (hits.sum() >= SENSOR.repeats)
            return
        entering, leaving = np.maximum(bends[start - 1], bends[start]), np.maximum(bends[end], bends[end + 1])
        entering *= ~forced[self.rows[self.starts]]  # An end stop or a hand makes a kink too.
        self.faulty |= np.minimum(entering, leaving) > bend
        # A dead stop may be a jam, if no velocity tells. The model can explain neither, and either would ruin it.
        self.faulty |= lone & (entering > bend + SENSOR.abrupt * bends[start - 3]) & (end - start > SENSOR.repeats)
        # Gentler kinks will do, if they come again at the very end of the range.
        for rail in {self.x.min(), self.x.max()}:
            hits = (self.x[self.starts] == rail) & (np.minimum(entering, leaving) > bend / 2)
            self.faulty |= hits & (hits.sum() >= 2)

    def finding(self, brief: float) -> Finding:
        x, starts, ends = self.x, self.starts[self.faulty], self.ends[self.faulty]
        if not len(starts):
            return Finding(starts, patience=self.patience)
        level = running_median(x, 3, "edge")  # A spike may pass a rail.
        extremes = sorted({level.min(), level.max()})
        rails = tuple(float(end) for end in extremes if end in x[starts] and np.sum(x[self.starts] == end) >= 2)
        edges = np.bincount(starts + 1, minlength=len(x) + 1) - np.bincount(ends + 1, minlength=len(x) + 1)
        bad = (np.cumsum(edges)[:-1] > 0) | np.isin(x, rails)
        lengths = (self.clock[ends] - self.clock[starts])[~np.isin(x[starts], rails) & (ends - starts > SENSOR.repeats)]
        frozen = float(np.max(lengths, where=lengths > brief, initial=0.0))
        return Finding(self.rows[bad], rails, frozen, x[-1] if ends[-1] == len(x) - 1 else None, self.patience)


def _judge_together(q: _Signal, v: _Signal, unit: float, frequency: float) -> None:
    """Reject the runs over which a position's change is not the integral of its velocity."""
    place, speed = q.path, unit * v.path
    travel = np.concatenate([[0.0], np.cumsum((speed[1:] + speed[:-1]) / 2 * np.diff(v.clock))])

    def mismatch(start: Array, end: Array) -> tuple[Array, Array]:
        moved = np.interp(end, q.clock, place) - np.interp(start, q.clock, place)
        return np.interp(end, v.clock, travel) - np.interp(start, v.clock, travel) - moved, moved

    marks = np.linspace(v.clock[0], v.clock[-1], 2 + int(min(np.ptp(v.clock) * frequency, 200)))
    zero = np.median(mismatch(marks[:-1], marks[1:])[0]) / (marks[1] - marks[0] or 1.0)
    step, slack = np.ptp(v.clock) / len(v.clock), SENSOR.offset * np.ptp(speed) / 2
    for signal in q, v:
        start, end = signal.clock[signal.starts], signal.clock[signal.ends]
        # A whole swing brings the plant back, so look along the run, and not only at its end.
        span = np.outer([0.1, 0.3, 0.6, 1.0], end - start)
        gap, moved = mismatch(start, start + span)
        noise = np.sqrt(2 * q.noise**2 + (unit * v.noise) ** 2 * span * step)
        allowed = SENSOR.deviations * noise + q.count + abs(unit) * v.count * span
        allowed += slack * (span + 2 / frequency) + SENSOR.scale * np.abs(moved)
        other = v if signal is q else q
        covered = (other.clock[0] <= start) & (end <= other.clock[-1])
        signal.faulty |= covered & np.any(np.abs(gap - zero * span) > allowed, axis=0)
    # A velocity that is worked out from a frozen encoder stands still with it.
    if q.faulty.any():
        start, end = q.clock[q.starts[q.faulty]], q.clock[q.ends[q.faulty]]
        begun, ended = v.clock[v.starts], v.clock[v.ends]
        k = (np.searchsorted(start, (begun + ended) / 2) - 1).clip(0)
        shared = np.minimum(ended, end[k]) - np.maximum(begun, start[k])
        v.faulty |= shared > SENSOR.overlap * np.maximum(end[k] - start[k], ended - begun)
