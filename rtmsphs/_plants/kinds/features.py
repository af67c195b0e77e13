"""Which features make up the learned functions, and their prior deviations.

A function is a sum of independent parts, each with a weight that the tuner sets. The energy has a quadratic trend; for
each coordinate a cubic and quartic trend and a squared-exponential kernel; and the interactions of coordinates.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import ive

from rtmsphs._kernels.basis import ANGULAR, POWERS, STRAIGHT, WARPED, Basis
from rtmsphs._types import Array, Indices

from .scales import Survey

MAX_FEATURES = 1000
_MEASURE = 0.6  # The deviation, in half-widths of the data, of the Gaussian that the Mercer expansion is taken about.
_KNEE = 0.08  # The share of the greatest speed under which a warped coordinate is straight.

# By the number of learned states: terms of each coordinate's kernel, and the degree of the joint kernel's terms.
_SIZES = {1: (29, 0), 2: (15, 7), 3: (9, 5), 4: (9, 4)}

Factors = list[tuple[int, int]]  # A feature, as each factor's coordinate and table entry.


class Coordinate(NamedTuple):
    """A state, or the difference of two. A length-scale, in half-widths of the data, is tuned unless it is given."""

    state: int
    minus: int
    form: int
    entries: int  # The terms of its kernel.
    lengthscale: float = 0.0
    centred: bool = True  # Whether it is counted from the middle of the data, and not from zero.


class Part(NamedTuple):
    """Features that share a weight. `size` and `mean` are in units of their function's size."""

    size: float
    terms: list[Factors]
    function: int = 0
    kernel: bool = False
    mean: float = 0.0
    rarity: float = 0.0  # How much evidence a regression asks for before it keeps the part.
    reserve: bool = True  # Whether a filter may hold the part while no data have asked for it.
    largest: float = np.inf  # The size beyond which no tuning may take it.


def energy_parts(
    angles: np.ndarray, linked: bool, sizes: tuple[int, int] | None = None
) -> tuple[list[Coordinate], list[Part]]:
    """An energy of states of which `angles` tells whether each is an angle. `linked` adds their differences."""
    d = len(angles)
    entries, degree = sizes or _SIZES.get(d, (7, 0))
    pairs = list(itertools.combinations(range(d), 2))
    links = [(i, j) for i, j in pairs if angles[i] == angles[j]] if linked else []
    coordinates = [
        Coordinate(i, j, ANGULAR if angles[i] else STRAIGHT, entries) for i, j in [*((i, -1) for i in range(d)), *links]
    ]
    parts = [Part(3.0, [[(i, power)] for i in range(d) for power in (1, 2)])]
    parts.append(Part(1.0, [[(i, 1), (j, 1)] for i, j in pairs if not (angles[i] or angles[j])]))
    parts += [Part(0.3, [[(k, 3)], [(k, 4)]]) for k, c in enumerate(coordinates) if c.form == STRAIGHT]
    if not degree:
        parts.append(Part(0.1, [[(i, a), (j, 3 - a)] for i, j in pairs for a in (1, 2)]))
    parts += [Part(0.3, [[(k, POWERS + i)] for i in range(entries)], kernel=True) for k in range(len(coordinates))]
    if degree:
        # An angle's entries come in pairs, cos and sin, that share a degree.
        degrees = [[1.5 * ((i + 1) // 2) if angle else i for i in range(entries)] for angle in angles]
        joint = itertools.product(range(entries), repeat=d)
        kept = [term for term in joint if sum(degrees[k][i] for k, i in enumerate(term)) <= degree]
        parts.append(Part(0.1, [[(k, POWERS + i) for k, i in enumerate(term)] for term in kept], kernel=True))
    return coordinates, [part for part in parts if part.terms]


class Features:
    """The layout of the parts, which come in the order of their functions. A filter keeps at most `most` features."""

    def __init__(self, learned: int, coordinates: list[Coordinate], parts: list[Part], most: int | None = None) -> None:
        terms = [term for part in parts for term in part.terms]
        self.learned, self.count, self.most = learned, len(terms), min(most or len(terms), len(terms))
        if self.count > MAX_FEATURES:
            raise ValueError(
                f"An energy of {learned} states needs {self.count} features, and the limit is {MAX_FEATURES}. Use "
                "Structure.mechanical for a mechanism, or ExactEstimator, or learn its parts and interconnect them."
            )
        self.coordinates = np.array([(*c[:3], POWERS + c.entries) for c in coordinates], dtype=np.int64)
        self.angular = self.coordinates[:, 2] == ANGULAR
        self.reach = int(self.coordinates[:, 0].max()) + 1  # All features depend on this many leading states.
        self._centred = np.array([c.centred for c in coordinates])
        self.part = np.repeat(np.arange(len(parts)), [len(part.terms) for part in parts])
        self.part_size, self.rarity = np.array([(part.size, part.rarity) for part in parts]).T
        self.reserve = np.array([part.reserve for part in parts])
        self.ceiling = np.log([part.largest / part.size for part in parts])  # Of each part's offset.
        self.function = np.array([part.function for part in parts])[self.part]
        self.functions = int(self.function.max()) + 1
        self.mean = np.array([part.mean / part.size for part in parts])[self.part]  # Of each weight.
        self.terms = np.zeros((self.count, 1 + 2 * max(map(len, terms))), dtype=np.int64)
        self.members = np.zeros((self.count, len(coordinates)))
        for f, term in enumerate(terms):
            self.terms[f, : 1 + 2 * len(term)] = [len(term), *itertools.chain(*term)]
            self.members[f, [k for k, _ in term]] = 1.0
        self.kernels = np.flatnonzero([part.kernel and not part.function for part in parts])  # The energy's.
        self.in_kernel = np.isin(self.part, self.kernels)
        self.leaders = np.searchsorted(self.part, self.kernels)  # One term of each.
        # Each kernel's terms of the highest order.
        order = (self.terms[:, 2::2] - POWERS).clip(0).sum(axis=1)
        highest = np.maximum.reduceat(order, np.searchsorted(self.part, np.arange(len(parts))))
        self.finest = np.flatnonzero(self.in_kernel & (order == highest[self.part]))
        first = (self.terms[:, 0] == 1) & (self.terms[:, 2] == 1)
        self.linear = first & ~self.angular[self.terms[:, 1]] & (self.function == 0)
        # Which tuned length-scale each coordinate takes, and how short the truncated expansions let one be.
        self.given_lengthscale = np.array([c.lengthscale for c in coordinates])
        self.lengthscale = np.arange(len(coordinates)).clip(0, learned - 1) * (learned <= 2)
        self.shortest = {1: 0.15, 2: 0.33}.get(learned, 0.8)

    def region(self, survey: Survey) -> tuple[Array, Array]:
        """Each coordinate's centre and half-width."""
        plus, minus = self.coordinates[:, :2].T
        centre, spread, linked = survey.centre[plus], survey.spread[plus], minus >= 0
        links = survey.support[:, plus[linked]] - survey.support[:, minus[linked]]
        centre[linked] = (links.max(axis=0) + links.min(axis=0)) / 2
        spread[linked] = np.maximum(np.ptp(links, axis=0) / 2, 0.05 * (spread[linked] + survey.spread[minus[linked]]))
        return centre * self._centred, np.where(self.angular, 1.0, spread + np.abs(centre) * ~self._centred)

    def basis(
        self,
        centre: Array,
        spread: Array,
        lengthscales: Array,
        deviations: Array,
        kept: Indices,
        tails: Array | None = None,
    ) -> Basis:
        """The `kept` features for coordinates in centre ± spread. `deviations` holds each feature's part's weight.

        The variances of a kernel's terms fall as exp(-fall · order). Given `tails` h, those of H's kernels of one
        coordinate fall as (1 + h · fall · order)^(-1 / h), as in a mixture of length-scales.
        """
        a, b = 0.25 / _MEASURE**2, 0.5 * (spread / lengthscales) ** 2
        c = np.sqrt(a * a + 2 * a * b)
        order = np.arange(self.coordinates[:, 3].max() - POWERS)
        eigenvalues = np.ones((len(spread), POWERS + len(order)))
        eigenvalues[:, POWERS:] = np.sqrt(2 * c / (a + b + c))[:, None] * (b / (a + b + c))[:, None] ** order
        if self.angular.any():
            harmonics = ive((order + 1) // 2, lengthscales[self.angular, None] ** -2.0)
            eigenvalues[self.angular, POWERS:] = harmonics * np.where(order, 2.0, 1.0)
        terms = self.terms[kept]
        scale = deviations[kept] * np.sqrt(eigenvalues[terms[:, 1::2], terms[:, 2::2]].prod(axis=1))
        if tails is not None:
            coordinate, entry = terms[:, 1:3].T
            fall = np.log((a + b + c) / b)[coordinate] * (entry - POWERS).clip(0)
            fall *= self.in_kernel[kept] & (terms[:, 0] == 1) & ~self.angular[coordinate]
            heavy = np.maximum(tails[kept], 1e-9)
            scale *= np.exp(0.5 * (fall - np.log1p(heavy * fall) / heavy))
        zoom = 1 / np.where(self.coordinates[:, 2] == WARPED, np.arcsinh(1 / _KNEE), spread)
        return Basis(
            self.coordinates,
            np.column_stack([centre, zoom, c - a, 2 * np.sqrt(c), 1 / lengthscales, _KNEE * spread]),
            terms,
            np.searchsorted(self.function[kept], np.arange(self.functions + 1)),
            np.array([scale, self.in_kernel[kept], np.zeros(len(kept))]),
            np.column_stack([deviations[self.leaders] ** 2, self.members[self.leaders]]),
            self.learned,
            1.0,
            np.zeros((*eigenvalues.shape, 3)),
            np.zeros((1 + self.reach, len(kept))),
            np.zeros((self.functions, self.reach, self.reach)),
        )
