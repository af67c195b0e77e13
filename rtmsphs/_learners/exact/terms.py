"""How the rows depend on the parameters of J, R and G."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from rtmsphs._plants.kinds.parameter import bounds_of
from rtmsphs._plants.structure import Structure, kind_of
from rtmsphs._types import Array

from .rows import Blocks, Nodes, targets


class Terms:
    """The nodes' coupling and the rows' targets, flat, as functions of z: the free parameters in their natural units.

    `evaluate` gives the nodes for values of the parameters. It calls the user's functions once a node, which costs
    more than the algebra of a training step. So training uses a linearisation, which is exact for the usual
    parameters (a damping, a gain) and is otherwise renewed by `relinearize`.
    """

    slopes: list[Array]  # Of the coupling and of the targets, one row a parameter.

    def __init__(self, structure: Structure, blocks: Blocks, evaluate: Callable[[Mapping[str, float]], Nodes]) -> None:
        self.structure, self.blocks, self._evaluate = structure, blocks, evaluate
        self._free = {name: p for name, p in structure.params.items() if p.std != 0 and np.ptp(bounds_of(p)) > 0}
        self.nodes = nodes = evaluate(kind_of(structure).guesses)
        base = self._flat(nodes)

        # The data's scales: each state's spread, and the size of its rows.
        spread = nodes.x.std(axis=0)
        self.spread = spread = np.where(spread > 1e-12 * np.abs(nodes.x).max(axis=0), spread, 1.0)
        self.row = spread * (size(base[1].reshape(-1, len(spread)) / spread) or 1.0)
        self.rate = self.row / size(blocks.b.sum(axis=1))
        per_energy = self.rate[:, None] * spread[: nodes.coupling.shape[2]]
        self.energy = 1 / (size(nodes.coupling / per_energy) or 1.0)

        # A parameter's unit is the change that alters the rows or the coupling by their own size, or else its std.
        widths = np.array([p.std or math.inf for p in self._free.values()])
        self._units = rough = np.array([abs(p.value) or 1.0 for p in self._free.values()])
        self._linearize(np.zeros(len(rough)), base)
        effects = [
            size(coupling.reshape(nodes.coupling.shape) / per_energy) * self.energy
            + size(rows.reshape(-1, len(spread)) / self.row)
            for coupling, rows in zip(*self.slopes, strict=True)
        ]
        self._units = np.minimum(rough / [effect or 1.0 for effect in effects], widths)
        self.slopes = [slope * (self._units / rough)[:, None] for slope in self.slopes]
        self.precision = (self._units / widths) ** 2
        self.bounds = [
            ((bounds_of(p)[0] - p.value) / unit, (bounds_of(p)[1] - p.value) / unit)
            for p, unit in zip(self._free.values(), self._units, strict=True)
        ]

    def __call__(self, z: Array) -> list[Array]:
        """The coupling and the targets at z, by the linearisation."""
        return [base + (z - self._centre) @ slope for base, slope in zip(self._base, self.slopes, strict=True)]

    def values(self, z: Array) -> dict[str, float]:
        """Every parameter's value."""
        moved = zip(self._free.items(), z * self._units, strict=True)
        free = {name: float(np.clip(p.value + step, *bounds_of(p))) for (name, p), step in moved}
        return kind_of(self.structure).guesses | free

    def relinearize(self, z: Array) -> bool:
        """Make the terms exact at z. Returns whether they were not already."""
        if np.array_equal(z, self._centre):
            return False
        exact = self._flat(self._evaluate(self.values(z)))
        stale = any(size(true - linear) > 1e-7 * size(true) for true, linear in zip(exact, self(z), strict=True))
        if stale:
            self._linearize(z, exact)
        return stale

    def _flat(self, nodes: Nodes) -> list[Array]:
        terms = [nodes.coupling.ravel(), targets(nodes, self.blocks).ravel()]
        if not all(np.isfinite(term).all() for term in terms):
            raise ValueError("J, R or G is not finite at some sample. Bound its parameters to where it is defined.")
        return terms

    def _linearize(self, z: Array, base: list[Array]) -> None:
        self._centre, self._base = z.copy(), base
        self.slopes = [np.empty((len(z), len(term))) for term in base]
        values = self.values(z)
        for i, (name, parameter) in enumerate(self._free.items()):
            # Step towards the roomier side: the user's functions may not be defined past a bound.
            room = max((bound - values[name] for bound in bounds_of(parameter)), key=abs)
            step = math.copysign(min(1e-6 * max(self._units[i], abs(values[name])), abs(room)), room)
            moved = self._flat(self._evaluate(values | {name: values[name] + step}))
            for slope, after, before in zip(self.slopes, moved, base, strict=True):
                slope[i] = (after - before) * self._units[i] / step


def size(array: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(array**2)))
