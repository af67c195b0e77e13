"""A structure as the kernels see it: two tapes, with room for tangent planes where a function cannot be traced."""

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

        self.opaque: dict[str, tuple[int, int]] = {}
        matrices = []
        for name, shape in (("J", (n, n)), ("R", (n, n)), ("G", (n, m))):
            matrix = _traced(structure, name, x, params, shape)
            if matrix is None:
                self.opaque[name] = shape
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
