"""The frozen form of a `System` whose functions can be run on symbols."""

import warnings
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._kernels import tape as op
from .._kernels.layout import Field
from .._kinds.definite import Definite
from .._kinds.mechanism import FLOOR, Mechanism
from .._kinds.symbols import Symbol, record, symbols
from .._model import Local
from .._structure import generic_state
from .._system import System
from .._types import Array
from .base import Frozen
from .taped import TapedFrozen, plain_field

_FIELDS: WeakKeyDictionary[System, tuple[Field, Field] | None] = WeakKeyDictionary()


class TracedFrozen(TapedFrozen):
    """A known plant on tapes that read [x, u]."""

    def __init__(self, system: System, flow: Field, query: Field) -> None:
        super().__init__(system)
        self._flow, self._query, self._mean = flow, query, np.zeros(0)

    def _local(self, x: Array) -> Local:
        n, tape = len(x), self._query.tape.copy()
        size, slopes = len(tape.outputs) - n * n, np.empty((1 + 2 * n, tape.registers.shape[1] - len(tape.code)))
        tape.registers[0, :n] = x
        op.sweep(tape, slopes)
        values, hessian = tape.registers[0, tape.outputs], slopes[1 : 1 + n, :n]
        mean, coupling = values[:size], values[size:].reshape(n, n)
        return Local(mean, np.zeros((size, size)), (hessian + hessian.T) / 2, slopes[1 + n :, :n].copy(), coupling)


def frozen_system(system: System) -> Frozen:
    """The system on tapes, or as it is if its functions branch or call `math`. Each system is traced once."""
    if system not in _FIELDS:
        _FIELDS[system] = None  # The check must not lead back here.
        _FIELDS[system] = _checked_fields(system)
    fields = _FIELDS[system]
    return Frozen(system) if fields is None else TracedFrozen(system, *fields)


def _checked_fields(system: System) -> tuple[Field, Field] | None:
    with warnings.catch_warnings(action="ignore"):
        try:
            fields = _fields(system)
        except Exception:  # Whatever a function does with a symbol, it will run on numbers instead.
            return None
        # A subclass may answer otherwise than the functions that it was given.
        x, u = generic_state(system.structure.states), np.ones(system.structure.inputs)
        ours, theirs = TracedFrozen(system, *fields)(x, u), Frozen(system)(x, u)
    return fields if np.allclose(ours, theirs, 1e-3, 1e-6 * np.abs(theirs).max()) else None


def _fields(system: System) -> tuple[Field, Field]:
    structure, params = system.structure, system._values
    n, m, kind = structure.states, structure.inputs, structure._kind
    x, u = symbols(n), symbols(m)
    energy, given = np.asarray(system._energy(x.copy()), dtype=object).item(), system._energy_gradient
    gradient = _slopes(energy, x) if given is None else np.array(given(x.copy()), dtype=object).reshape(n)
    if isinstance(kind, Mechanism):
        inertia = _slopes(gradient[kind.dof :], x[kind.dof :])
        jets = np.concatenate([inertia[..., None], _slopes(inertia, x[: kind.dof])], axis=-1)
        J, R, G = kind._matrices(x, params, Definite(jets, kind.each(FLOOR, params)))
    else:
        J, R, G = (np.array(structure._call(name, x.copy(), dict(params)), dtype=object) for name in "JRG")
    drift, G = (J - R).dot(gradient), G.reshape(n, m)
    rate, local = drift + G.dot(u) if m else drift, [energy, *gradient, *drift, *G.flat, *(J - R).flat]
    return plain_field(record([*x, *u], rate), 0, m), plain_field(record([*x, *u], local), 0, m)


def _slopes(values: Any, inputs: Array) -> np.ndarray:
    """The derivatives of symbols to some of their inputs, along a new last axis."""
    values = np.asarray(values, dtype=object)
    result = np.empty((values.size, len(inputs)), dtype=object)
    for j, source in enumerate(inputs):
        known = {id(source): 1.0}
        result[:, j] = [_slope(node, known) for node in values.flat]
    return result.reshape(*values.shape, len(inputs))


def _slope(node: Any, known: dict[int, Any]) -> Any:
    if id(node) not in known:
        if not isinstance(node, Symbol) or not node.operands:
            return 0.0
        a, b = node.operands
        da, db = _slope(a, known), _slope(b, known)
        by_left, by_right = _RULES[node.operation]
        moves = [isinstance(d, Symbol) or d != 0 for d in (da, db)]
        total = by_left(node, a, b) * da if moves[0] else 0.0
        known[id(node)] = total + by_right(node, a, b) * db if moves[1] and by_right else total
    return known[id(node)]


# The slopes of y = operation(a, b) to a, and to b if it reads b.
_RULES: dict[int, tuple[Any, Any]] = {
    op.ADD: (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    op.SUBTRACT: (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    op.MULTIPLY: (lambda y, a, b: b, lambda y, a, b: a),
    op.DIVIDE: (lambda y, a, b: 1.0 / b, lambda y, a, b: -y / b),
    op.POWER: (lambda y, a, b: b * a ** (b - 1.0), lambda y, a, b: y * np.log(a)),
    op.HYPOT: (lambda y, a, b: a / y, lambda y, a, b: b / y),
    op.SIN: (lambda y, a, b: np.cos(a), None),
    op.COS: (lambda y, a, b: -np.sin(a), None),
    op.TANH: (lambda y, a, b: 1.0 - y * y, None),
    op.ARCTAN: (lambda y, a, b: 1.0 / (1.0 + a * a), None),
    op.EXP: (lambda y, a, b: y, None),
    op.LOG: (lambda y, a, b: 1.0 / a, None),
    op.SQRT: (lambda y, a, b: 0.5 / y, None),
    op.ABS: (lambda y, a, b: a / (y + 1e-300), None),
}
