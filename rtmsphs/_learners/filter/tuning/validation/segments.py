"""Short segments of a run in which the plant moves, and a bounded random sample of them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._kernels.layout import FRESH, MARK, MEASURED, TIME
from rtmsphs._learners.filter.prior import Design
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._types import Array, Indices

from ..samples.memory import Span

MOST = 16  # Segments in a sample.
SHORTEST = 3  # Samples of any kind's lead-in.
# A state moves if the middle 70% of its readings span this share of its usual travel, and twice what noise alone does.
_MOVING = 0.1
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples, less their whole parts, stand in for random numbers.


class Segment(NamedTuple):
    """Rows of one episode, up to sample `stop`. The first third finds the state, and the rest is predicted."""

    rows: Array
    stop: int

    @property
    def lead(self) -> int:
        """The rows that find the state."""
        return len(self.rows) // 3


def lead_in(setup: Setup, design: Design, count: int) -> int:
    """The samples in a quarter of a swing, or fewer if a run of `count` samples or the memory is too short for that."""
    seen = design.scales.survey
    return int(max(min(np.pi / 2 / (seen.frequency * seen.step), min(count, setup.block) / 12), setup.kind.settling))


def travel(design: Design) -> Array:
    """How far each state usually moves in half a swing."""
    seen = design.scales.survey
    return np.minimum(seen.spread, seen.rate * np.pi / seen.frequency)


def sensor_noise(design: Design) -> Array:
    """The white part of each sensor's error. A tuned noise may stand for more, and differences may hold motion."""
    return np.minimum(design.noise, design.scales.survey.noise)


def sample(setup: Setup, design: Design, span: Span, lead: int, earlier: tuple[Segment, ...] = ()) -> list[Segment]:
    """Up to MOST segments with motion, from the span and the `earlier` ones, the likeliest first.

    This is weighted reservoir sampling (Efraimidis and Spirakis, 2006), with the square of the motion for a weight.
    Forgetting fades that weight as it does the samples'.
    """
    gaps = np.diff(span.ordered[:, TIME]) > 3 * lead * design.scales.survey.step
    edges = np.concatenate([[0], 1 + np.flatnonzero(gaps | (span.ordered[1:, FRESH] != 0)), [len(span.ordered)]])
    lead = max(min(lead, int(np.diff(edges).max()) // 3), setup.kind.settling)
    ends = np.concatenate([np.arange(b, a + 3 * lead - 1, -2 * lead) for a, b in pairwise(edges)])
    tables = [segment.rows[None] for segment in earlier] + [span.ordered[ends[:, None] + np.arange(-3 * lead, 0)]]
    motion = np.concatenate([_motion(setup, design, table) for table in tables])
    stops = np.append([segment.stop for segment in earlier], span.start + ends).astype(int)
    ages = age(setup, design, span.stop - stops)
    with np.errstate(divide="ignore"):
        keys = 2 * np.log(motion) - ages - np.log(-np.log(stops * _GOLDEN % 1.0))
    chosen = [k for k in np.argsort(-keys, kind="stable")[:MOST].tolist() if motion[k]]
    return [
        earlier[k] if k < len(earlier) else Segment(tables[-1][k - len(earlier)].copy(), int(stops[k])) for k in chosen
    ]


def age(setup: Setup, design: Design, samples: Indices) -> Array:
    """So many samples, in time constants of the forgetting."""
    return samples * design.scales.survey.step / setup.forgetting


def _motion(setup: Setup, design: Design, table: Array) -> Array:
    """For each segment of a table, how far its most active state moves as a share of its usual travel; 0 at rest.

    A segment that was disturbed counts as rest.
    """
    X = table[..., MEASURED : MEASURED + setup.states].transpose(0, 2, 1).copy()
    for i in np.flatnonzero(setup.angles):
        X[:, i] = wrap(X[:, i] - np.fmax.reduce(X[:, i], axis=1, keepdims=True))
    X.sort(axis=2)
    last = np.maximum(np.isfinite(X).sum(axis=2, keepdims=True) - 1, 0)
    low, high = np.take_along_axis(X, np.rint(last * np.array([0.15, 0.85])).astype(int), axis=2).transpose(2, 0, 1)
    usual = travel(design)
    moves = high - low > np.maximum(_MOVING * usual, 4 * sensor_noise(design))
    moves &= ~table[..., MARK].any(axis=1, keepdims=True)
    return np.max(np.minimum((high - low) / usual, 2.0), axis=1, where=moves, initial=0.0)
