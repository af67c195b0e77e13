"""Evaluating in Python, once a sample, the functions among J, R and G that could not be traced."""

import numpy as np

from rtmsphs._errors import SampleError
from rtmsphs._kernels.planes import fit_planes, surround
from rtmsphs._plants.structure import Structure, kind_of, terms_of
from rtmsphs._types import Array

from .program import Program


def tangents(structure: Structure, program: Program, point: Array, scale: Array) -> Array:
    """Their tangent planes at `point` = [x, parameters], whose entries vary over about `scale`."""
    n, names = structure.states, program.names
    points, planes = np.empty((len(point) + 1, len(point))), np.empty(program.width)
    surround(point, scale, points)
    params = [dict(zip(names, values, strict=False)) for values in points[n:, n:].tolist()]
    values = _entries(structure, program, list(points[:, :n]), params[:1] * n + params, 1)
    if not fit_planes(points, values, planes):
        raise SampleError(f"J, R or G is not finite at x = {point[:n]}. Define them at every state.")
    return planes


def check_at(structure: Structure, program: Program, X: Array) -> None:
    """Raise SampleError unless the functions are usable at every one of the states X."""
    if len(X):
        params = [kind_of(structure).guesses] * len(X)
        finite = np.isfinite(_entries(structure, program, list(X.copy()), params, len(X)))
        if not finite.all():
            x = X[np.argmin(finite.all(axis=1))]
            raise SampleError(f"J, R or G is not finite at x = {x}. Define them at every state.")


def _entries(
    structure: Structure, program: Program, X: list[Array], params: list[dict[str, float]], checked: int
) -> Array:
    """One row of all the untraced entries for each state. J's symmetry is checked at the first `checked` of them."""
    blocks, terms = [], terms_of(structure)
    try:
        for name, shape in program.opaque.items():
            block = np.array(list(map(terms[name], X, params)), dtype=float).reshape(len(X), *shape)
            if name == "J" and (skew := block[:checked] + block[:checked].transpose(0, 2, 1)).any():
                worst = np.abs(skew).max(axis=(1, 2)).argmax()
                terms.checked(X[worst], params[worst], structure.inputs)
            blocks.append(block.reshape(len(X), -1))
    except (ArithmeticError, ValueError) as error:
        raise SampleError(f"J, R or G is not usable at x = {X[0] if checked == 1 else 'some x'}: {error}") from error
    return np.concatenate(blocks, axis=1) if len(blocks) > 1 else blocks[0]
