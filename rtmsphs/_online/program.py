"""A structure as the kernels see it: two tapes, and tangent planes for the functions that cannot be traced."""

import math
import warnings
from typing import Any

import numpy as np

from .._kernels.tape import Tape
from .._structure import Structure
from .._types import Array
from .symbols import Symbol, record, symbols


class Program:
    """Both tapes read [x, every parameter, the learned part of ∇H, u, tangent planes].

    `flow` gives dx/dt. `query` gives [the known part of H less its value at `anchor`, ∇H, drift, G, J - R].
    """

    def __init__(self, structure: Structure, anchor: Array) -> None:
        n, m, learned = structure.states, structure.inputs, structure._learned
        self.names = list(structure._parameters)
        x, values, slope, u = symbols(n), symbols(len(self.names)), symbols(learned), symbols(m)
        params = dict(zip(self.names, values, strict=True))
        point = np.concatenate([x, values])
        inputs = [*point, *slope, *u]

        self.opaque: list[str] = []
        matrices = []
        for name, shape in (("J", (n, n)), ("R", (n, n)), ("G", (n, m))):
            matrix = _traced(structure, name, x, params, shape)
            if matrix is None:
                self.opaque.append(name)
                planes = symbols(n * shape[1] * (1 + len(point))).reshape(*shape, 1 + len(point))
                inputs += list(planes.flat)
                matrix = planes[..., 0] + planes[..., 1:].dot(point)
            matrices.append(matrix)
        self.width = len(inputs) - learned - m if self.opaque else 0  # The numbers in one result of `tangents`.

        J, R, G = matrices
        inertia, rest = (np.array(part(params), dtype=object) for part in (structure._inertia, structure._rest))
        speed, anchor_speed = x[learned:] - rest, anchor[learned:] - rest
        known = sum(0.5 * inertia * (speed * speed - anchor_speed * anchor_speed))
        gradient = np.concatenate([slope, inertia * speed])
        coupling = J - R
        drift = coupling.dot(gradient)
        self.flow: Tape = record(inputs, drift + G.dot(u) if m else drift)
        self.query: Tape = record(inputs, [known, *gradient, *drift, *G.flat, *coupling.flat])


def tangents(structure: Structure, program: Program, point: Array, scale: Array) -> Array:
    """`point` = [x, parameters], then the value and slopes there of each entry of the untraced matrices."""
    n, names, terms = structure.states, program.names, structure._terms
    steps = 1e-7 * scale
    points = np.empty((len(point) + 1, len(point)))
    points[:] = point
    points.ravel()[len(point) :: len(point) + 1] += steps
    arguments = [
        (x, dict(zip(names, z, strict=True))) for x, z in zip(points[:, :n], points[:, n:].tolist(), strict=True)
    ]
    blocks = [np.array([terms[name](*pair) for pair in arguments], dtype=float) for name in program.opaque]
    if program.opaque[0] == "J" and (blocks[0][0] + blocks[0][0].T).any():
        structure._checked_matrices(*arguments[0])
    table = np.concatenate([block.reshape(len(points), -1) for block in blocks], axis=1)
    if not math.isfinite(table.sum()):
        raise ValueError("an entry is not finite. Define them at every state.")
    table[1:] -= table[0]
    table[1:] /= steps[:, None]
    return np.concatenate([point, table.T.ravel()])


def _traced(structure: Structure, name: str, x: np.ndarray, params: dict[str, Any], shape: tuple[int, int]) -> Any:
    """The matrix in symbols, or None if the function branches, calls `math` or fills a float array."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix = np.array(structure._call(name, x.copy(), dict(params)), dtype=object).reshape(shape)
        entries = [entry if isinstance(entry, Symbol) else float(entry) for entry in matrix.flat]
    except Exception:  # Whatever a function does with a symbol, it has already run on numbers.
        return None
    return np.array(entries, dtype=object).reshape(shape)
