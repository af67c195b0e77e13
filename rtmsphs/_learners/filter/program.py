"""A structure as the kernels see it: tapes, with room for tangent planes where a function cannot be traced."""

import warnings
from typing import Any

import numpy as np

from rtmsphs._kernels.tape import Tape
from rtmsphs._plants.structure import Structure, kind_of, terms_of
from rtmsphs._programs.symbols import Symbol, record, symbols
from rtmsphs._types import Array


class Program:
    """Every tape reads [x, every parameter, each learned function's value and slopes, u, tangent planes, forces].

    `flow` gives dx/dt. `query` gives [H, ∇H, drift, G, J - R]. `curves` gives a mechanism's M and its friction.
    """

    def __init__(self, structure: Structure, anchor: Array, energy: float) -> None:
        n, m, kind = structure.states, structure.inputs, kind_of(structure)
        self.names = list(kind.parameters)
        shape = kind.features.functions, 1 + kind.features.reach
        x, values, readings, u = symbols(n), symbols(len(self.names)), symbols(shape[0] * shape[1]), symbols(m)
        params = dict(zip(self.names, values, strict=True))
        point = np.concatenate([x, values])
        inputs = [*point, *readings, *u]
        self.opaque: dict[str, tuple[int, int]] = {}

        def matrix(name: str, columns: int) -> np.ndarray:
            if (traced := traced_matrix(structure, name, x, params, (n, columns))) is not None:
                return traced
            self.opaque[name] = n, columns
            planes = symbols(n * columns * (1 + len(point))).reshape(n, columns, 1 + len(point))
            inputs.extend(planes.flat)
            return planes[..., 0] + planes[..., 1:].dot(point)

        forces, learned = symbols(kind.learned), readings.reshape(shape)
        plant = kind.dynamics(x, params, learned, u, anchor, lambda: map(matrix, "JRG", (n, n, m)), forces)
        self.width = len(inputs) - len(readings) - m if self.opaque else 0  # The numbers in one result of `tangents`.
        inputs.extend(forces)
        local = [plant.energy + energy, *plant.gradient, *plant.drift, *plant.ports.flat, *plant.coupling.flat]
        self.flow: Tape = record(inputs, plant.rate)
        self.query: Tape = record(inputs, local)
        self.curves: Tape = record(inputs, plant.curves)


def traced_matrix(
    structure: Structure, name: str, x: np.ndarray, params: dict[str, Any], shape: tuple[int, int]
) -> Any:
    """The matrix in symbols, or None if the function branches, calls `math` or fills a float array."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix = np.array(terms_of(structure).call(name, x.copy(), dict(params)), dtype=object).reshape(shape)
        entries = [entry if isinstance(entry, Symbol) else float(entry) for entry in matrix.flat]
    except Exception:  # Whatever a function does with a symbol, it has already run on numbers.
        return None
    return np.array(entries, dtype=object).reshape(shape)
