"""Which features make up H, and their prior deviations.

H is a sum of independent parts, each with a weight that the tuner sets: a quadratic trend; for each coordinate a
cubic and quartic trend and a squared-exponential kernel; and the interactions of coordinates.
"""

import itertools

import numpy as np
from scipy.special import ive

from .._kernels.basis import POWERS, Basis
from .._types import Array

MAX_FEATURES = 1000
_MEASURE = 0.6  # The deviation, in half-widths of the data, of the Gaussian that the Mercer expansion is taken about.

# By the number of learned states: terms of each coordinate's kernel, and the degree of the joint kernel's terms.
_SIZES = {1: (29, 0), 2: (15, 7), 3: (9, 5), 4: (9, 4)}

Factors = list[tuple[int, int]]


class Features:
    """The layout for `angles`, which tells of each learned state whether it is an angle."""

    def __init__(self, angles: np.ndarray, mechanical: bool) -> None:
        self.learned = d = len(angles)
        self._entries, degree = _SIZES.get(d, (7, 0))
        pairs = list(itertools.combinations(range(d), 2))
        # Springs act on differences of positions, which no affordable product basis spans once there are several.
        links = [(i, j) for i, j in pairs if angles[i] == angles[j]] if mechanical and d > 2 else []
        self.coordinates = np.array(
            [(i, j, angles[i]) for i, j in [*((i, -1) for i in range(d)), *links]], dtype=np.int64
        )
        self.angular = self.coordinates[:, 2] == 1

        parts: list[tuple[float, list[Factors]]] = [(3.0, [[(i, power)] for i in range(d) for power in (1, 2)])]
        straight = [(i, j) for i, j in pairs if not (angles[i] or angles[j])]
        parts.append((1.0, [[(i, 1), (j, 1)] for i, j in straight]))
        parts += [(0.3, [[(k, 3)], [(k, 4)]]) for k in np.flatnonzero(~self.angular)]
        if not degree:
            parts.append((0.1, [[(i, a), (j, 3 - a)] for i, j in pairs for a in (1, 2)]))
        parts = [part for part in parts if part[1]]
        self.first_kernel = len(parts)
        parts += [(0.3, [[(k, POWERS + i)] for i in range(self._entries)]) for k in range(len(self.coordinates))]
        if degree:
            # An angle's entries come in pairs, cos and sin, that share a degree.
            degrees = [[1.5 * ((i + 1) // 2) if angle else i for i in range(self._entries)] for angle in angles]
            joint = itertools.product(range(self._entries), repeat=d)
            kept = [term for term in joint if sum(degrees[k][i] for k, i in enumerate(term)) <= degree]
            parts.append((0.1, [[(k, POWERS + i) for k, i in enumerate(term)] for term in kept]))

        terms = [term for _, part in parts for term in part]
        self.count = len(terms)
        if self.count > MAX_FEATURES:
            raise ValueError(
                f"An energy of {d} states needs {self.count} features, and the limit is {MAX_FEATURES}. Use "
                "Structure.mechanical for a mechanism, or ExactEstimator, or learn its parts and interconnect them."
            )
        self.part = np.repeat(np.arange(len(parts)), [len(part) for _, part in parts])
        self.part_size = np.array([size for size, _ in parts])  # Each part's likely size, in units of the energy.
        self.terms = np.zeros((self.count, 1 + 2 * max(map(len, terms))), dtype=np.int64)
        self.members = np.zeros((self.count, len(self.coordinates)))
        for f, term in enumerate(terms):
            self.terms[f, : 1 + 2 * len(term)] = [len(term), *itertools.chain(*term)]
            self.members[f, [k for k, _ in term]] = 1.0
        self.leaders = np.searchsorted(self.part, np.arange(self.first_kernel, len(parts)))  # One term of each kernel.
        # Each kernel's terms of the highest order.
        order = (self.terms[:, 2::2] - POWERS).clip(0).sum(axis=1)
        highest = np.maximum.reduceat(order, np.searchsorted(self.part, np.arange(len(parts))))
        self.finest = np.flatnonzero((self.part >= self.first_kernel) & (order == highest[self.part]))
        self.linear = (self.terms[:, 0] == 1) & (self.terms[:, 2] == 1) & ~self.angular[self.terms[:, 1]]
        # Which tuned length-scale each coordinate takes, and how short the truncated expansions let one be.
        self.lengthscale = np.arange(d) if d <= 2 else np.zeros(len(self.coordinates), dtype=np.int64)
        self.shortest = {1: 0.15, 2: 0.33}.get(d, 0.8)

    def basis(self, centre: Array, spread: Array, lengthscales: Array, deviations: Array) -> Basis:
        """The basis for coordinates that lie in centre ± spread. `deviations` holds each feature's part's weight."""
        a, b = 0.25 / _MEASURE**2, 0.5 * (spread / lengthscales) ** 2
        c = np.sqrt(a * a + 2 * a * b)
        order = np.arange(self._entries)
        eigenvalues = np.ones((len(spread), POWERS + self._entries))
        eigenvalues[:, POWERS:] = np.sqrt(2 * c / (a + b + c))[:, None] * (b / (a + b + c))[:, None] ** order
        if self.angular.any():
            harmonics = ive((order + 1) // 2, lengthscales[self.angular, None] ** -2.0)
            eigenvalues[self.angular, POWERS:] = harmonics * np.where(order, 2.0, 1.0)
        scale = deviations * np.sqrt(eigenvalues[self.terms[:, 1::2], self.terms[:, 2::2]].prod(axis=1))
        return Basis(
            self.coordinates,
            np.column_stack([centre, 1 / spread, c - a, 2 * np.sqrt(c), 1 / lengthscales]),
            self.terms,
            np.array([scale, self.part >= self.first_kernel]),
            np.column_stack([deviations[self.leaders] ** 2, self.members[self.leaders]]),
            1.0,
            np.zeros((*eigenvalues.shape, 3)),
            np.zeros((1 + self.learned, self.count)),
            np.zeros((self.learned, self.learned)),
        )
