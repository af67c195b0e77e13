"""The steps that the watch samples: a few of each block of time, so that a faster loop costs it no more."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtmsphs._types import Array

from .thresholds import BLOCK

BURST = 3  # Steps in a row that are sampled: a second difference tells noise from motion.


class Sample(NamedTuple):
    """One step. `acted` is the input that the model was told had acted before it, and `held` that a barrier bound.

    The inputs and their `limits` (2, m) are what the dead band left of them at that step.
    """

    t: float
    x: Array
    u: list[float]
    acted: list[float] | None
    held: bool
    margins: list[float]
    goal: Array
    goal_rate: Array
    limits: list[list[float]]


class Blocks:
    """Chooses the steps to sample, and gathers them."""

    def __init__(self) -> None:
        self.due = -math.inf  # No step before this time needs attention.
        self._samples: list[Sample] = []
        self._length = math.inf

    def wants(self, t: float, period: float, length: Callable[[], float]) -> bool:
        """Whether to sample the step at the time t. `length` gives a block's."""
        samples = self._samples
        if not samples or len(samples) % BURST:
            return not samples or t > samples[-1].t
        self._length = length()
        start = max(samples[-BURST].t + self._length / BLOCK.bursts, math.nextafter(samples[-1].t, math.inf))
        self.due = min(start, t + BLOCK.recheck * period)
        return t >= start

    def add(self, sample: Sample) -> list[Sample]:
        """Take a sample. If it starts a new block, return the one that has ended."""
        samples = self._samples
        if len(samples) > BURST and not len(samples) % BURST and sample.t - samples[0].t >= self._length:
            self._samples = [sample]
            return samples
        samples.append(sample)
        return []


def columns(samples: list[Sample], *fields: str) -> list[Array]:
    """These fields of the samples, each as one array."""
    return [np.array([getattr(sample, field) for sample in samples]) for field in fields]


def noise_std(t: Array, values: Array) -> Array:
    """The noise in a block's values, from how far the middle of each burst lies off the line through its ends."""
    first, middle, last = (values[k::BURST] for k in range(BURST))
    share = ((t[1::BURST] - t[::BURST]) / (t[2::BURST] - t[::BURST]))[:, None]
    # That distance has the variance 1 + ¼ + ¼ of the noise's.
    return np.sqrt(np.mean((middle - first - share * (last - first)) ** 2, axis=0) / 1.5)
