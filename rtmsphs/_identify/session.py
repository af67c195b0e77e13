"""Streams a log through an estimator, keeping a bounded record of it for the report."""

import copy
import os
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from time import perf_counter
from typing import TypeAlias

import numpy as np

import rtmsphs as rt
from rtmsphs._display.progress import progress
from rtmsphs._saving import writing
from rtmsphs.logs._blocks import Stream
from rtmsphs.logs._evidence import HEAD, wraps
from rtmsphs.logs._log import Log, join
from rtmsphs.logs._reading import Note

from .alignment import Alignment
from .internals import energy_states
from .saved import labels_of
from .trace import Trace

RECENT = 10_000  # Samples kept for the prediction error. A quarter of them are held out.
_ARM_HELD_OUT = 25_000  # Samples held out of an arm's log, which is often at 1 kHz.
_CHUNK = 2000  # Samples learned at a time.

SetUp: TypeAlias = Callable[[Log, Note], tuple[rt.Estimator, Alignment]]


class Session:
    """One pass over a log. Ctrl-C ends it early and leaves what was learned.

    Learning trails the reading by a quarter of the samples, up to a limit. So when the log ends, there is an `earlier`
    model that has not seen the last `held_out` of them.
    """

    def __init__(self, stream: Stream, set_up: SetUp) -> None:
        """`set_up` gives the estimator for the log's first rows."""
        self.stream = stream
        self.samples = self.outliers = self.held_out = 0
        self.duration = self.seconds = 0.0
        self.interrupted = False
        blocks, first = iter(stream), list[Log]()
        with self._interruptible():
            while sum(map(len, first)) < HEAD and (block := next(blocks, None)):
                first.append(block)
        if not first:
            raise KeyboardInterrupt
        self.head = head = join(first)[:HEAD]
        self.estimator, self.align = set_up(head, stream.note)
        for k in self.align.radians:
            stream.note(f"{head.states[k]!r} is converted from degrees to radians.")
        self.seen = np.zeros(self.estimator.structure.states, dtype=bool)  # Which states were ever measured.
        self.trace = Trace(self.estimator)
        self._blocks = self.align.blocks(chain(first, blocks))
        self._lag = _ARM_HELD_OUT if self.estimator.structure.joints else RECENT // 4
        self._received, self._waiting = 0, list[Log]()
        self._held, self._recent = 0, deque[Log]()

    def learn(self) -> None:
        """Observe every sample."""
        total, shown = 1.0 if self.stream.size else None, 0.0
        with progress(f"Learning from {self.stream.name}", total) as advance:
            with self._interruptible():
                for block in self._blocks:
                    read = self._received + len(block)
                    for start in range(0, len(block), _CHUNK):
                        self._receive(block[start : start + _CHUNK])
                        done = max(self.stream.done * self.samples / read, shown)
                        advance(done - shown)
                        shown = done
            self.finish()
        if not self.samples:
            raise KeyboardInterrupt

    def finish(self) -> None:
        """Learn the samples that were held back."""
        with self._interruptible():
            self._learn_up_to(self._due)
        self.earlier, before = copy.deepcopy(self.estimator), self.samples
        with self._interruptible():
            self._learn_up_to(self._received)
        self.held_out = self.samples - before

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, with its columns' names and how they were read."""
        labels = labels_of(self._recent[-1], self.align, self.stream.recipe, self.estimator.structure)
        writing.save(self.estimator, path, labels)

    @property
    def episodes(self) -> int:
        return int(self._recent[-1].episode[-1]) + 1

    @property
    def recent(self) -> Log:
        """The end of the log, in the model's states."""
        return join(self._recent)[-self._kept :]

    @property
    def _kept(self) -> int:
        return max(RECENT, self._lag)

    @property
    def _due(self) -> int:
        return max(3 * self._received // 4, self._received - self._lag)

    def _receive(self, part: Log) -> None:
        self._waiting.append(part)
        self._received += len(part)
        if self._due - self.samples >= _CHUNK:
            self._learn_up_to(self._due)

    def _learn_up_to(self, count: int) -> None:
        if count <= self.samples:
            return
        waiting, first = join(self._waiting), self.samples
        try:
            for start in range(0, count - first, _CHUNK):
                for part in waiting[start : min(start + _CHUNK, count - first)].episodes():
                    self._observe(part)
        finally:
            self._waiting = [waiting[self.samples - first :]]

    def _observe(self, part: Log) -> None:
        """Learn from rows of one episode."""
        self._note_turns(part)
        if self._recent and self._recent[-1].episode[-1] != part.episode[0]:
            self.estimator.new_episode()
        start, before = perf_counter(), self.estimator.samples
        try:
            observations = self.estimator.observe_many(*part)
        finally:  # Ctrl-C may come between two samples.
            self.seconds += perf_counter() - start
            self._remember(part[: self.estimator.samples - before])
        self.outliers += int(np.sum(observations.outlier))
        if not self.estimator.structure.joints:  # An arm's figure shows its torques alone.
            self.trace.add(part.X, observations)

    def _remember(self, part: Log) -> None:
        if not len(part):
            return
        goes_on = bool(self._recent) and self._recent[-1].episode[-1] == part.episode[0]
        self.duration += part.t[-1] - (self._recent[-1].t[-1] if goes_on else part.t[0])
        self.samples += len(part)
        self.seen |= np.isfinite(part.X).any(axis=0)
        self._recent.append(join([part]))  # A copy, which keeps no larger table alive.
        self._held += len(part)
        while self._held - len(self._recent[0]) >= self._kept:
            self._held -= len(self._recent.popleft())

    def _note_turns(self, log: Log) -> None:
        structure = self.estimator.structure
        for k in range(0 if structure.joints else energy_states(structure)):
            if k not in structure.angles and wraps(log.X[:, k]):
                self.stream.note(f"{log.states[k]!r} jumps by a full turn. If it is an angle, give --angle.")

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
            self.stream.note("Stopped by Ctrl-C. This is what was learned until then.")
