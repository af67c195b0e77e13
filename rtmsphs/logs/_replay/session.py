"""Streams a log through an estimator, keeping a bounded record of it for the report."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from time import perf_counter
from typing import Protocol

import numpy as np

import rtmsphs as rt
from rtmsphs._display.progress import progress
from rtmsphs._learners.filter.forecast import Forecaster
from rtmsphs._saving import writing
from rtmsphs._types import Array

from .._evidence import HEAD, wraps
from .._internals import energy_states, forecaster, were_disturbed
from .._log import Log, join
from .._saved import timing_labels
from .alignment import Alignment

RECENT = 10_000  # Samples kept for the prediction error.
TRACE = 10_000  # Samples kept for the figure, spread over the whole log.
_MARKED = 6000  # Samples of which any estimator remembers whether they were disturbed.
_COPIES = 8  # Of the model as it was, taken each time the samples have grown by this share, or by as much of RECENT.


class Source(Protocol):
    """A log that comes in blocks, such as a `LogStream`. `size` is 0 if its length is not known."""

    name: str
    notes: list[str]
    size: int

    @property
    def done(self) -> float: ...

    def __iter__(self) -> Iterator[Log]: ...

    def note(self, text: str) -> None: ...


class Session:
    """One pass over a log. Ctrl-C ends it early and leaves what was learned."""

    def __init__(self, stream: Source, set_up: Callable[[Log], tuple[rt.Estimator, Alignment]]) -> None:
        """`set_up` gives the estimator for the log's first rows."""
        self.stream = stream
        self.samples = self.outliers = 0
        self.duration = self.seconds = 0.0
        self.interrupted = False
        self._blocks = iter(stream)
        self._head: list[Log] = []
        with self._interruptible():
            while sum(map(len, self._head)) < HEAD and (block := next(self._blocks, None)):
                self._head.append(block)
        if not self._head:
            raise KeyboardInterrupt
        head = join(self._head)[:HEAD]
        self.estimator, self.align = set_up(head)
        self.seen = np.zeros(self.estimator.structure.states, dtype=bool)  # Which states were ever measured.
        self._recent: deque[Log] = deque()
        self._held = 0
        self._trace: list[Array] = []
        self._stride = 1
        self._copies = deque([(0, forecaster(self.estimator))], _COPIES)

    def learn(self) -> None:
        """Observe every sample."""
        total, shown = 1.0 if self.stream.size else None, 0.0
        with self._interruptible(), progress(f"Learning from {self.stream.name}", total) as advance:
            for block in chain(self._head, self._blocks):
                for part in self.align(block).episodes():
                    self._note_turns(part)
                    while len(part):
                        count = self._copy_due() - self.samples
                        self._observe(part[:count])
                        part = part[count:]
                        done = self.stream.done * self.samples / (self.samples + len(part))
                        advance(max(done - shown, 0.0))
                        shown = max(done, shown)
        if not self.samples:
            raise KeyboardInterrupt

    def save(self, path: Path, input_after: bool) -> None:
        """Write the model, with its columns' names and units for `export`, and its inputs' timing for `--resume`."""
        log = self._recent[-1]
        labels = {name: list(getattr(log, name)) for name in ("states", "inputs", "units")}
        writing.save(self.estimator, path, labels | timing_labels(input_after))

    @property
    def episodes(self) -> int:
        return int(self._recent[-1].episode[-1]) + 1

    @property
    def recent(self) -> Log:
        """The end of the log."""
        return join(self._recent)[-RECENT:]

    @property
    def held_out(self) -> tuple[Forecaster, Log, int]:
        """The model as it was before about the last quarter of `recent`, that log, and the first row that it lacks."""
        log = self.recent
        early = [copy for copy in self._copies if copy[0] <= self.samples - len(log) // 4]
        count, model = early[-1] if early else self._copies[0]
        return model, log, max(len(log) - (self.samples - count), 0)

    @property
    def trace(self) -> tuple[Array, Array, rt.Observation]:
        """Evenly spaced samples of the whole log: their numbers, their states, and what became of them."""
        number, innovation, outlier, _, *states = np.vstack(self._trace).T
        return number, np.transpose(states), rt.Observation(True, innovation, outlier > 0)

    @property
    def disturbed(self) -> np.ndarray:
        """Whether an outside force acted, at each sample of the `trace`."""
        return np.vstack(self._trace)[:, 3] > 0

    def _copy_due(self) -> int:
        count = self._copies[-1][0]
        return count + max(min(count, RECENT) // _COPIES, 8)

    def _observe(self, part: Log) -> None:
        """Learn from rows of one episode."""
        goes_on = bool(self._recent) and self._recent[-1].episode[-1] == part.episode[0]
        if self._recent and not goes_on:
            self.estimator.new_episode()
        start = perf_counter()
        observations = self.estimator.observe_many(*part)
        self.seconds += perf_counter() - start
        self.duration += part.t[-1] - (self._recent[-1].t[-1] if goes_on else part.t[0])
        self._remember(part, observations)
        if self.samples >= self._copy_due():
            self._copies.append((self.samples, forecaster(self.estimator)))

    def _note_turns(self, log: Log) -> None:
        for k in range(energy_states(self.estimator.structure)):
            if k not in self.estimator.structure.angles and wraps(log.X[:, k]):
                self.stream.note(f"{log.states[k]!r} jumps by a full turn. If it is an angle, give --angle.")

    def _remember(self, part: Log, observations: rt.Observation) -> None:
        self._recent.append(part)
        self._held += len(part)
        while self._held - len(self._recent[0]) >= RECENT:
            self._held -= len(self._recent.popleft())

        numbers = self.samples + np.arange(len(part))
        rows = np.column_stack([numbers, observations.innovation, observations.outlier, 0 * numbers, part.X])
        if (kept := rows[numbers % self._stride == 0]).size:
            self._trace.append(kept)
        self.samples += len(part)
        # An alarm marks earlier samples too, and a change of the plant takes the marks back.
        table = np.vstack(self._trace)
        late = table[:, 0] >= self.samples - _MARKED
        table[late, 3] = were_disturbed(self.estimator, table[late, 0].astype(int))
        self._trace = [table]
        self.seen |= np.isfinite(part.X).any(axis=0)
        self.outliers += int(np.sum(observations.outlier))
        while self.samples > TRACE * self._stride:
            self._trace, self._stride = [np.vstack(self._trace)[::2]], 2 * self._stride

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
            self.stream.note("Stopped by Ctrl-C. This is what was learned until then.")
