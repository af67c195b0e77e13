"""The features φ with H = φᵀw: values, gradients and Hessians from one recurrence for each coordinate."""

from typing import NamedTuple

import numpy as np

from .._types import Array, Indices
from .jit import inner, kernel

POWERS = 5  # A coordinate's table starts with 1, z, z²/2, z³/3, z⁴/4, or for an angle with 1, cos, sin.
CENTRE, ZOOM, DECAY, FREQUENCY, SHARPNESS = range(5)

_FARTHEST = 1e8  # Half-widths of the data beyond which the features stand still, so that no variance overflows.
_ROOTS = np.sqrt(np.arange(64.0))
_INVERSE_ROOTS = 1.0 / _ROOTS[1:]


class Basis(NamedTuple):
    """A feature is a product of table entries of coordinates; a coordinate is a state or the difference of two."""

    coordinates: Indices  # (K, 3): the state, the state subtracted or -1, and whether it is an angle
    shape: Array  # (K, 5): z = (coordinate - CENTRE) · ZOOM; the Hermite constants; 1 / length-scale
    terms: Indices  # (F, 1 + 2 · factors): how many factors, then each one's coordinate and table entry
    scale: Array  # (2, F): each feature's prior deviation, and 1 where it is part of a kernel's expansion
    kernels: Array  # (kernels, 1 + K): each squared-exponential kernel's variance, then 1 for its coordinates
    unresolved: float  # The share of the missed variance that counts among the data
    table: Array  # (K, entries, 3): scratch for values, first and second derivatives
    features: Array  # (1 + d, F): the result, φ and then ∇φ
    hessian: Array  # (d, d): the result, ∇²φᵀw


@inner
def _coordinate(coordinates: Indices, k: int, x: Array) -> float:
    return x[coordinates[k, 0]] - (x[coordinates[k, 1]] if coordinates[k, 1] >= 0 else 0.0)


@inner
def _fourier(table: Array, angle: float) -> None:
    """1, cos, sin as the trend, and from POWERS on 1, cos θ, sin θ, cos 2θ and so on."""
    cosine, sine = np.cos(angle), np.sin(angle)
    c, s, k = 1.0, 0.0, 0.0
    table[POWERS, 0], table[POWERS, 1], table[POWERS, 2] = 1.0, 0.0, 0.0
    for i in range(POWERS + 1, len(table) - 1, 2):
        c, s, k = c * cosine - s * sine, s * cosine + c * sine, k + 1.0
        table[i, 0], table[i, 1], table[i, 2] = c, -k * s, -k * k * c
        table[i + 1, 0], table[i + 1, 1], table[i + 1, 2] = s, k * c, -k * k * s
    for i in range(3):
        for j in range(3):
            table[i, j] = table[POWERS + i, j]


@inner
def _hermite(table: Array, z: float, zoom: float, decay: float, frequency: float) -> None:
    """Powers of z as the trend, and from POWERS on exp(-decay z²) He_k(frequency z) / √k!."""
    power, below = 1.0, 0.0
    for i in range(1, POWERS):
        table[i, 0], table[i, 1], table[i, 2] = power * z / i, power * zoom, (i - 1) * below * zoom * zoom
        power, below = power * z, power
    y, pull = frequency * z, -2.0 * decay * zoom
    value, last, last_slope = np.exp(-decay * z * z), 0.0, 0.0
    for k in range(len(table) - POWERS):
        rise = frequency * zoom * _ROOTS[k]
        slope = rise * last + pull * z * value
        table[POWERS + k, 0], table[POWERS + k, 1] = value, slope
        table[POWERS + k, 2] = rise * last_slope + pull * (zoom * value + z * slope)
        value, last, last_slope = (y * value - _ROOTS[k] * last) * _INVERSE_ROOTS[k], value, slope


@inner
def evaluate(basis: Basis, x: Array, w: Array) -> None:
    """Fill `features` and `hessian` at x."""
    coordinates, shape, terms, scale, _, _, table, features, hessian = basis
    for k in range(len(coordinates)):
        s = _coordinate(coordinates, k, x) - shape[k, CENTRE]
        if coordinates[k, 2]:
            _fourier(table[k], s)
        else:
            z = min(max(s * shape[k, ZOOM], -_FARTHEST), _FARTHEST)
            _hermite(table[k], z, shape[k, ZOOM], shape[k, DECAY], shape[k, FREQUENCY])
    for p in range(len(hessian)):
        for q in range(len(hessian)):
            hessian[p, q] = 0.0
    # Which entries of ∇φ a feature writes never changes, so the others stay zero.
    for f in range(len(terms)):
        size, a, i = scale[0, f], np.uintp(terms[f, 1]), np.uintp(terms[f, 2])
        value, slope, bend = size * table[a, i, 0], size * table[a, i, 1], size * table[a, i, 2] * w[f]
        if terms[f, 0] == 1:
            plus, minus = coordinates[a, 0], coordinates[a, 1]
            features[0, f], features[1 + plus, f] = value, slope
            hessian[plus, plus] += bend
            if minus >= 0:
                features[1 + minus, f] = -slope
                hessian[minus, minus] += bend
                hessian[plus, minus] -= bend
        elif terms[f, 0] == 2:
            b, j = np.uintp(terms[f, 3]), np.uintp(terms[f, 4])
            other, other_slope = table[b, j, 0], table[b, j, 1]
            features[0, f] = value * other
            features[1 + terms[f, 1], f], features[1 + terms[f, 3], f] = slope * other, value * other_slope
            hessian[a, a] += bend * other
            hessian[a, b] += slope * other_slope * w[f]
            hessian[b, b] += value * table[b, j, 2] * w[f]
        else:
            features[0, f] = size * _product(table, terms, f, -1, -1)
            for p in range(terms[f, 0]):
                features[1 + terms[f, 1 + 2 * p], f] = size * _product(table, terms, f, p, -1)
                for q in range(p, terms[f, 0]):
                    hessian[terms[f, 1 + 2 * p], terms[f, 1 + 2 * q]] += size * w[f] * _product(table, terms, f, p, q)
    for p in range(len(hessian)):
        for q in range(p):
            hessian[p, q] = hessian[q, p]


@inner
def _product(table: Array, terms: Indices, f: int, p: int, q: int) -> float:
    """Feature f, differentiated once in its factor p and once in its factor q."""
    total = 1.0
    for r in range(terms[f, 0]):
        total *= table[terms[f, 1 + 2 * r], terms[f, 2 + 2 * r], int(r == p) + int(r == q)]
    return total


@kernel
def evaluate_many(basis: Basis, X: Array, out: Array) -> None:
    """φ and ∇φ at each row of X, into out (N, 1 + d, F)."""
    for k in range(len(X)):
        evaluate(basis, X[k], basis.scale[0])
        for i in range(out.shape[1]):
            for f in range(out.shape[2]):
                out[k, i, f] = basis.features[i, f]


@inner
def _share(basis: Basis, x: Array) -> float:
    """How much of the missed variance counts at x: all of it from twice the data's half-width."""
    beyond = 0.0
    for k in range(len(basis.coordinates)):
        if not basis.coordinates[k, 2]:
            z = (_coordinate(basis.coordinates, k, x) - basis.shape[k, CENTRE]) * basis.shape[k, ZOOM]
            beyond = max(beyond, abs(z) - 1.0)
    return basis.unresolved + (1.0 - basis.unresolved) * min(beyond * beyond, 1.0)


@inner
def missed_slope(basis: Basis, x: Array, i: int) -> float:
    """The prior variance of ∂H/∂x[i] that the truncated expansions lack, where x is the point last evaluated."""
    total = 0.0
    for k in range(len(basis.coordinates)):
        if basis.coordinates[k, 0] == i or basis.coordinates[k, 1] == i:
            for g in range(len(basis.kernels)):
                total += basis.kernels[g, 0] * basis.kernels[g, 1 + k] * basis.shape[k, SHARPNESS] ** 2
    for f in range(len(basis.terms)):
        total -= basis.scale[1, f] * basis.features[1 + i, f] ** 2
    return max(total, 0.0) * _share(basis, x)


@inner
def missed_energy(basis: Basis, x: Array, anchor: Array, anchor_features: Array) -> float:
    """The same for H(x) - H(anchor)."""
    total = 0.0
    for g in range(len(basis.kernels)):
        distance = 0.0
        for k in range(len(basis.coordinates)):
            if basis.kernels[g, 1 + k]:
                gap = _coordinate(basis.coordinates, k, x) - _coordinate(basis.coordinates, k, anchor)
                chord = 2.0 * np.sin(0.5 * gap) if basis.coordinates[k, 2] else gap
                distance += (chord * basis.shape[k, SHARPNESS]) ** 2
        total -= 2.0 * basis.kernels[g, 0] * np.expm1(-0.5 * distance)
    for f in range(len(basis.terms)):
        total -= basis.scale[1, f] * (basis.features[0, f] - anchor_features[f]) ** 2
    return max(total, 0.0) * max(_share(basis, x), _share(basis, anchor))
