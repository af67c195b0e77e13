"""The features φ of the learned functions, each φᵀw over its own span of w. The first function is the energy.

Values, gradients and Hessians come from one recurrence for each coordinate.
"""

from dataclasses import dataclass

import numpy as np

from rtmsphs._types import Array, Indices

from .bundle import Bundle
from .jit import inner, kernel
from .lanes import assign

POWERS = 5  # A coordinate's table starts with 1, z, z²/2, z³/3, z⁴/4, or for an angle with 1 and two harmonics.
CENTRE, ZOOM, DECAY, FREQUENCY, SHARPNESS, KNEE = range(6)
STRAIGHT, ANGULAR, WARPED = range(3)  # A warped coordinate is asinh(x / KNEE), which is finer near 0.

_FARTHEST = 1e8  # Half-widths of the data beyond which the features stand still, so that no variance overflows.
_ROOTS = np.sqrt(np.arange(64.0))
_INVERSE_ROOTS = 1.0 / _ROOTS[1:]


@dataclass(frozen=True)
class Basis(Bundle):
    """A feature is a product of table entries of coordinates; a coordinate is a state or the difference of two."""

    coordinates: Indices  # (K, 4): the state, the state subtracted or -1, the coordinate's form, its table's length
    shape: Array  # (K, 6): z = (coordinate - CENTRE) · ZOOM; the Hermite constants; 1 / length-scale; KNEE
    terms: Indices  # (F, 1 + 2 · factors): how many factors, then each one's coordinate and table entry
    spans: Indices  # (functions + 1,): where each function's features start
    scale: Array  # (3, F): each feature's prior deviation; 1 if it expands a kernel of H; what is taken off its value
    kernels: Array  # (kernels, 1 + K): each squared-exponential kernel's variance, then 1 for its coordinates
    learned: int  # The energy's features depend on this many leading states, and all features on d.
    unresolved: float  # The share of the missed variance that counts among the data
    table: Array  # (K, entries, 3): scratch for values, first and second derivatives
    features: Array  # (1 + d, F): the result, φ and then ∇φ
    hessians: Array  # (functions, d, d): the result, ∇²φᵀw


@inner
def _coordinate(coordinates: Indices, k: int, x: Array) -> float:
    return x[coordinates[k, 0]] - (x[coordinates[k, 1]] if coordinates[k, 1] >= 0 else 0.0)


@inner
def _fourier(table: Array, angle: float) -> None:
    """The first two harmonics as the trend, and from POWERS on 1, cos θ, sin θ, cos 2θ and so on."""
    cosine, sine = np.cos(angle), np.sin(angle)
    c, s, k = 1.0, 0.0, 0.0
    table[POWERS, 0], table[POWERS, 1], table[POWERS, 2] = 1.0, 0.0, 0.0
    for i in range(POWERS + 1, len(table) - 1, 2):
        c, s, k = c * cosine - s * sine, s * cosine + c * sine, k + 1.0
        table[i, 0], table[i, 1], table[i, 2] = c, -k * s, -k * k * c
        table[i + 1, 0], table[i + 1, 1], table[i + 1, 2] = s, k * c, -k * k * s
    for i in range(POWERS):
        for j in range(3):
            table[i, j] = table[POWERS + i, j]


@inner
def _hermite(table: Array, z: float, zoom: float, decay: float, frequency: float) -> None:
    """Powers of z as the trend, and from POWERS on exp(-decay z²) He_k(frequency z) / √k!."""
    power, below, table[0, 0] = 1.0, 0.0, 1.0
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
def _fill_tables(basis: Basis, x: Array) -> None:
    coordinates, shape = basis.coordinates, basis.shape
    for k in range(len(coordinates)):
        table, s = basis.table[k, : coordinates[k, 3]], _coordinate(coordinates, k, x) - shape[k, CENTRE]
        if coordinates[k, 2] == ANGULAR:
            _fourier(table, s)
            continue
        y = np.arcsinh(s / shape[k, KNEE]) if coordinates[k, 2] == WARPED else s
        _hermite(table, clamp(y * shape[k, ZOOM], _FARTHEST), shape[k, ZOOM], shape[k, DECAY], shape[k, FREQUENCY])
        if coordinates[k, 2] == WARPED:
            rise = 1.0 / np.sqrt(s * s + shape[k, KNEE] ** 2)
            for i in range(len(table)):
                table[i, 2] = (table[i, 2] - table[i, 1] * s * rise) * rise * rise
                table[i, 1] *= rise


@inner
def clamp(value: float, limit: float) -> float:
    """The value, kept within ± limit."""
    return min(max(value, -limit), limit)


@inner
def evaluate(basis: Basis, x: Array, w: Array) -> None:
    """Fill `features` at x, and the `hessians` unless the weights w are empty."""
    coordinates, terms, scale, table, features = (
        basis.coordinates,
        basis.terms,
        basis.scale,
        basis.table,
        basis.features,
    )
    _fill_tables(basis, x)
    curved = len(w) > 0
    for function in range(len(basis.hessians)):
        hessian = basis.hessians[function]
        for p in range(len(hessian)):
            for q in range(len(hessian)):
                hessian[p, q] = 0.0
        # Which entries of ∇φ a feature writes never changes, so the others stay zero.
        for f in range(np.uintp(basis.spans[function]), np.uintp(basis.spans[function + 1])):
            size, a, i = scale[0, f], np.uintp(terms[f, 1]), np.uintp(terms[f, 2])
            weight = w[f] if curved else 0.0
            value, slope, bend = size * table[a, i, 0], size * table[a, i, 1], size * table[a, i, 2] * weight
            if terms[f, 0] == 1:
                plus, minus = coordinates[a, 0], coordinates[a, 1]
                features[0, f], features[1 + plus, f] = value - scale[2, f], slope
                hessian[plus, plus] += bend
                if minus >= 0:
                    features[1 + minus, f] = -slope
                    hessian[minus, minus] += bend
                    hessian[plus, minus] -= bend
                continue
            # Each further factor multiplies what is there, by the product rule. The Hessian waits for the last ones.
            first = coordinates[a, 0]
            features[1 + first, f] = slope
            for r in range(1, terms[f, 0]):
                b, j = np.uintp(terms[f, 1 + 2 * r]), np.uintp(terms[f, 2 + 2 * r])
                rest, state = weight, coordinates[b, 0]
                if curved:
                    for later in range(r + 1, terms[f, 0]):
                        rest *= table[terms[f, 1 + 2 * later], terms[f, 2 + 2 * later], 0]
                    hessian[state, state] += value * table[b, j, 2] * rest
                for p in range(r):
                    c = coordinates[terms[f, 1 + 2 * p], 0]
                    if curved:
                        hessian[c, state] += features[1 + c, f] * table[b, j, 1] * rest
                    features[1 + c, f] *= table[b, j, 0]
                features[1 + state, f] = value * table[b, j, 1]
                value, bend = value * table[b, j, 0], bend * table[b, j, 0]
            features[0, f] = value - scale[2, f]
            hessian[first, first] += bend
        for p in range(len(hessian)):
            for q in range(p):
                hessian[p, q] = hessian[q, p]


@kernel
def evaluate_many(basis: Basis, X: Array, out: Array) -> None:
    """φ and ∇φ at each row of X, into out (N, 1 + d, F)."""
    for k in range(len(X)):
        evaluate(basis, X[k], X[k, :0])
        for i in range(out.shape[1]):
            assign(out[k, i], 1.0, basis.features[i])


@inner
def _share(basis: Basis, x: Array) -> float:
    """How much of the missed variance counts at x: all of it from twice the data's half-width."""
    beyond = 0.0
    for k in range(len(basis.coordinates)):
        if basis.coordinates[k, 2] == STRAIGHT and basis.coordinates[k, 0] < basis.learned:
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
    for f in range(basis.spans[1]):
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
                chord = 2.0 * np.sin(0.5 * gap) if basis.coordinates[k, 2] == ANGULAR else gap
                distance += (chord * basis.shape[k, SHARPNESS]) ** 2
        total -= 2.0 * basis.kernels[g, 0] * np.expm1(-0.5 * distance)
    for f in range(basis.spans[1]):
        total -= basis.scale[1, f] * (basis.features[0, f] - anchor_features[f]) ** 2
    return max(total, 0.0) * max(_share(basis, x), _share(basis, anchor))
