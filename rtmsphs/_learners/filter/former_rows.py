"""Reading remembered samples that hold tangent planes of a J, R or G which can now be traced.

Files from before a tape had tan, arcsin, arccos, sinh, cosh and arcsinh hold planes of each matrix that calls one.
"""

import itertools

import numpy as np

from rtmsphs._kernels.layout import MEASURED
from rtmsphs._kernels.tape import TAN
from rtmsphs._plants.structure import Structure
from rtmsphs._programs.symbols import record, symbols

from .program import traced_matrix


def columns_in_use(structure: Structure, width: int) -> np.ndarray:
    """Which columns of rows this wide a free-form structure's filter reads. All, if no earlier layout is this wide."""
    n, m, names = structure.states, structure.inputs, list(structure.params)
    point = symbols(n + len(names))
    params = dict(zip(names, point[n:], strict=True))
    shapes = {"J": (n, n), "R": (n, n), "G": (n, m)}
    matrices = {name: traced_matrix(structure, name, point[:n], params, shape) for name, shape in shapes.items()}
    untraced = {name for name, matrix in matrices.items() if matrix is None}
    traced = [name for name in shapes if name not in untraced]
    newly_traced = {name for name in traced if (record(point, matrices[name].flat).code[:, 0] >= TAN).any()}

    # A call that is multiplied by zero leaves nothing on the tape, so the other choices are tried too.
    others = (set(chosen) for count in (1, 2, 3) for chosen in itertools.combinations(traced, count))
    for dropped in filter(None, [newly_traced, *others]):
        used = [True] * (MEASURED + n + m) + [bool(untraced)] * len(point)
        for name, (rows, columns) in shapes.items():
            if name in untraced | dropped:
                used += [name in untraced] * rows * columns * (1 + len(point))
        if len(used) == width:
            return np.array(used)
    return np.ones(width, dtype=bool)
