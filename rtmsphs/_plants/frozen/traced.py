"""The frozen form of a `System` whose functions can be run on symbols."""

import warnings
from weakref import WeakKeyDictionary

import numpy as np

from rtmsphs._kernels import tape as op
from rtmsphs._kernels.layout import Field
from rtmsphs._programs.derivatives import derivatives
from rtmsphs._programs.symbols import record, symbols
from rtmsphs._types import Array

from ..model import Local
from ..structure import generic_state, kind_of, terms_of
from ..system import System, stated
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
    structure, terms = system.structure, terms_of(system.structure)
    hamiltonian, given, params = stated(system)
    n, m, kind = structure.states, structure.inputs, kind_of(structure)
    x, u = symbols(n), symbols(m)
    energy = np.asarray(hamiltonian(x.copy()), dtype=object).item()
    gradient = derivatives(energy, x) if given is None else np.array(given(x.copy()), dtype=object).reshape(n)
    matrices = kind.traced_matrices(x, params, gradient)
    J, R, G = matrices or (np.array(terms.call(name, x.copy(), dict(params)), dtype=object) for name in "JRG")
    drift, G = (J - R).dot(gradient), G.reshape(n, m)
    rate, local = drift + G.dot(u) if m else drift, [energy, *gradient, *drift, *G.flat, *(J - R).flat]
    return plain_field(record([*x, *u], rate), 0, m), plain_field(record([*x, *u], local), 0, m)
