"""The features of a mechanism's potential and inertia, and how rare each is.

Rigid bodies give products of 1, cos, sin, cos 2q and sin 2q of the angles, and 1, q and q² of the lengths.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtmsphs._kernels.basis import ANGULAR

from .features import Coordinate, Part, energy_parts

# By the number of joints: the terms and the joint degree of V's kernels, their length-scale, and the features kept.
_SIZES = {1: (21, 0, 0.35, 40), 2: (9, 4, 0.7, 56), 3: (7, 0, 0.9, 124)}
# The rarity of a term that a chain of rigid bodies has, of one that needs a less usual rig, and of any other.
_USUAL, _UNUSUAL, _RARE = 0.15, 1.0, 1.5


class _Factor(NamedTuple):
    """Entries 1 to 4 are cos, sin, cos 2q and sin 2q of an angular coordinate, or the powers of a straight one."""

    joint: int
    coordinate: int
    entry: int
    wave: bool
    guessed: bool  # A harmonic of a position that was not listed as an angle, such as a joint that winds a cable.


def rigid_parts(angles: np.ndarray, entries: list[tuple[int, int]]) -> tuple[list[Coordinate], list[Part], int]:
    """The coordinates and the parts of V and of M's `entries`, and how many features a filter keeps."""
    d = len(angles)
    terms, degree, lengthscale, most = _SIZES[d]
    coordinates, general = energy_parts(angles, d > 2, (terms, degree))
    if d == 2 and angles.all():
        coordinates.append(Coordinate(0, 1, ANGULAR, 5))
    factors = [[_Factor(k, k, entry, bool(angles[k]), False) for entry in range(1, 5)] for k in range(d)]
    for k in np.flatnonzero(~angles).tolist():
        factors[k] += [_Factor(k, len(coordinates), entry, True, True) for entry in range(1, 5)]
        coordinates.append(Coordinate(k, -1, ANGULAR, 5))
    # An angle counts from 0, where users put a link upright or hanging, so that cos or sin alone will do.
    coordinates = [c._replace(lengthscale=lengthscale, centred=c.form != ANGULAR) for c in coordinates]
    links = {c[:2]: k for k, c in enumerate(coordinates) if c.minus >= 0 and c.form == ANGULAR}

    parts = [*_potential(factors), *(part._replace(rarity=_RARE) for part in general if part.kernel)]
    for function, (i, j) in enumerate(entries, start=1):
        if function > 1:  # The constant of M[0, 0] is the common factor.
            parts.append(Part(0.5, [[(0, 0)]], function, mean=float(i == j), rarity=0.0 if i == j else _USUAL))
        if (i, j) in links:  # Between absolute angles.
            parts += [Part(0.5, [[(links[i, j], entry)]], function, rarity=_USUAL) for entry in (1, 2)]
        parts += _inertia(factors, function, i)
    return coordinates, parts, most


def _products(factors: list[list[_Factor]], most: int) -> Iterator[tuple[_Factor, ...]]:
    """One factor each of up to `most` joints. A length's third and fourth powers stand alone."""
    for count in range(1, most + 1):
        for joints in itertools.combinations(factors, count):
            for term in itertools.product(*joints):
                if count == 1 or all(f.wave or f.entry < 3 for f in term):
                    yield term


def _potential(factors: list[list[_Factor]]) -> Iterator[Part]:
    """Gravity gives first harmonics in any number of joints, and a spring a length's square."""
    for term in _products(factors, len(factors)):
        high, guessed = any(f.entry > 2 for f in term), any(f.guessed for f in term)
        if high and any(f.wave for f in term):
            continue
        usual = not (high or guessed) and (len(term) == 1 or all(f.wave for f in term))
        plausible = not high and (not guessed or all(f.wave for f in term))
        rarity = _USUAL if usual else _UNUSUAL if plausible else _RARE
        yield Part(0.3 if high else 2.0 / len(term), [[f[1:3] for f in term]], rarity=rarity, reserve=usual)


def _inertia(factors: list[list[_Factor]], function: int, row: int) -> Iterator[Part]:
    """In a chain with relative angles, M[i, j] with i ≤ j depends only on the joints after i."""
    for term in _products(factors, 2):
        chain, guessed = all(f.joint > row for f in term), any(f.guessed for f in term)
        rigid = all(f.wave or f.entry < 3 for f in term)
        if guessed and len(term) > 1 and not (chain or all(f.wave and f.entry < 3 for f in term)):
            continue
        usual = chain and rigid and not guessed
        rarity = _USUAL if usual else _UNUSUAL if rigid and len(term) == 1 else _RARE
        # Beyond the data a length's powers grow without bound, and so would the noise in their weights.
        bounded = not guessed and all(f.wave for f in term)
        size = 0.3 / len(term) * (1.0 if chain and rigid else 0.3)
        yield Part(size, [[f[1:3] for f in term]], function, rarity=rarity, reserve=bounded)
