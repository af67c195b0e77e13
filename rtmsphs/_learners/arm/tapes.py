"""An arm's equations on tapes, each traced when it is first needed."""

import threading
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, proxy

import numpy as np

from rtmsphs._kernels.arm import Regressor, tabulate
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.layout import Field
from rtmsphs._kernels.tape import Tape, sweep
from rtmsphs._plants.frozen.taped import plain_field
from rtmsphs._plants.kinds.arm import Arm
from rtmsphs._plants.kinds.kind import Dynamics
from rtmsphs._programs.symbols import Symbol, record, symbols
from rtmsphs._types import Array

_TAPES: "WeakKeyDictionary[Arm, Tapes]" = WeakKeyDictionary()


class Tapes:
    """`flow` gives dx/dt, and `query` gives [H, ∇H, drift, G, the friction's matrix]. Both read [x, weights, u]."""

    def __init__(self, kind: Arm) -> None:
        self._kind, self._lock = proxy(kind), threading.Lock()
        motion = symbols(3 * kind.dof)
        self.regressor = _regressor(motion, kind.torque_regressor(*motion.reshape(3, -1)))

    @staticmethod
    def of(kind: Arm) -> "Tapes":
        if kind not in _TAPES:
            _TAPES[kind] = Tapes(kind)
        return _TAPES[kind]

    def torques(self, motions: Array) -> Array:
        """The torques' slopes (N, d, size) to the weights, at rows of [q, v, a]."""
        return self._tabulated(self.regressor, motions, self._kind.dof)

    def inertia(self, q: Array) -> Array:
        """Those (d, d, size) of M at one pose."""
        d = len(q)
        torques = self.torques(np.hstack([np.tile(q, (d + 1, 1)), np.zeros((d + 1, d)), np.eye(d + 1, d)]))
        return torques[:d] - torques[d]

    def energies(self, X: Array) -> Array:
        """Those of H, ∇H and M's upper triangle at the states X."""
        d = self._kind.dof
        return self._tabulated(self._energy, X, 1 + 2 * d + d * (d + 1) // 2)

    def expand(self, x: Array, weights: Array) -> tuple[Array, Array]:
        """The outputs of `query` at one state, and the slopes to x of H, ∇H and the drift."""
        tape, n = self.query.tape, len(x)
        slopes = np.empty((1 + 2 * n, tape.registers.shape[1] - len(tape.code)))
        with self._lock:
            tape.registers[0, :n], tape.registers[0, n : n + len(weights)] = x, weights
            direct(sweep)(tape, slopes)
            return tape.registers[0].take(tape.outputs), slopes[:, :n]

    @cached_property
    def flow(self) -> Field:
        return self._field(self._traced[1].rate)

    @cached_property
    def query(self) -> Field:
        plant = self._traced[1]
        return self._field([plant.energy, *plant.gradient, *plant.drift, *plant.ports.flat, *plant.coupling.flat])

    @cached_property
    def _traced(self) -> tuple[list[Symbol], Dynamics]:
        kind = self._kind
        x, z, u = symbols(kind.states), symbols(kind.size), symbols(kind.dof)
        return [*x, *z, *u], kind.equations(z, x, u)

    @cached_property
    def _energy(self) -> Regressor:
        x = symbols(self._kind.states)
        return _regressor(x, self._kind.energy_regressor(*x.reshape(2, -1)))

    def _field(self, outputs: Any) -> Field:
        return plain_field(_in_order(self._traced[0], list(outputs)), self._kind.size, self._kind.dof)

    def _tabulated(self, regressor: Regressor, points: Array, rows: int) -> Array:
        out = np.zeros((len(points), rows, self._kind.size))
        direct(tabulate)(regressor, np.ascontiguousarray(points), out)
        return out


def _regressor(inputs: np.ndarray, matrix: np.ndarray) -> Regressor:
    places = np.argwhere([[isinstance(entry, Symbol) or entry != 0 for entry in row] for row in matrix])
    return Regressor(record(inputs, matrix[tuple(places.T)]), np.ascontiguousarray(places))


def _in_order(inputs: list[Symbol], outputs: list[Any]) -> Tape:
    """A tape that computes its outputs first to last, so that a sweep from an early one is short."""
    tape = record(inputs, outputs[::-1])
    return tape._replace(outputs=tape.outputs[::-1].copy())
