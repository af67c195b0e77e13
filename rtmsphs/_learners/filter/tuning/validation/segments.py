"""Short segments of a run in which the plant moves, and a bounded random sample of them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtmsphs._kernels.layout import FRESH, MARK, TIME
from rtmsphs._learners.filter.prior import Design
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._types import Array, Indices

from ..samples.memory import Span
from ..samples.selection import motion

MOST = 16  # Segments in a sample.
SHORTEST = 3  # Samples of any kind's lead-in.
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
    sizes = np.concatenate([_motion(setup, design, table) for table in tables])
    stops = np.append([segment.stop for segment in earlier], span.start + ends).astype(int)
    ages = age(setup, design, span.stop - stops)
    with np.errstate(divide="ignore"):
        keys = 2 * np.log(sizes) - ages - np.log(-np.log(stops * _GOLDEN % 1.0))
    chosen = [k for k in np.argsort(-keys, kind="stable")[:MOST].tolist() if sizes[k]]
    return [
        earlier[k] if k < len(earlier) else Segment(tables[-1][k - len(earlier)].copy(), int(stops[k])) for k in chosen
    ]


def age(setup: Setup, design: Design, samples: Indices) -> Array:
    """So many samples, in time constants of the forgetting."""
    return samples * design.scales.survey.step / setup.forgetting


def _motion(setup: Setup, design: Design, table: Array) -> Array:
    """The motion of each segment of a table. One that was disturbed counts as rest."""
    sizes = motion(setup, design.scales.survey, sensor_noise(design), table)
    return sizes * ~table[..., MARK].any(axis=1)
