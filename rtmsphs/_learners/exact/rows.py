"""From a stream of samples to the rows A X = B (f(X) + G(X) U) + A ε, one block of n rows a sample."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from rtmsphs._angles import wrap
from rtmsphs._kernels.multistep import BASHFORTH, BDF, MOULTON, multistep_row
from rtmsphs._plants.structure import Structure, kind_of, terms_of
from rtmsphs._types import Array, Indices

from ._kernels.row_covariance import row_targets

# Each scheme's family, and the samples that one of its rows spans.
SCHEMES = {
    **{f"ab{order}": (BASHFORTH, order + 1) for order in (1, 2, 3)},
    **{f"am{order}": (MOULTON, order) for order in (2, 3, 4)},
    **{f"bdf{order}": (BDF, order + 1) for order in (1, 2, 3)},
}
WIDTH = 4  # The longest span. Shorter rows are padded with zero coefficients.
MAX_SKIPPED = 2  # A row may step over this many incomplete samples.


class Nodes(NamedTuple):
    """P measured states, with dx/dt = coupling · (the unknown part of ∇H) + known + ports · u at each."""

    x: Array  # (P, n)
    coupling: Array  # (P, n, learned)
    known: Array  # (P, n)
    ports: Array  # (P, n, m)


class Blocks(NamedTuple):
    """B multistep relations Σ a[j] x[node[j]] = Σ b[j] dx/dt(x[node[j]], inputs[j])."""

    node: Indices  # (B, WIDTH), oldest first
    a: Array  # (B, WIDTH)
    b: Array  # (B, WIDTH)
    inputs: Array  # (B, WIDTH, m)
    measured: NDArray[np.bool_]  # (B, n). The row of a component that was not measured says nothing.

    def matrices(self, nodes: int) -> tuple[Array, Array]:
        """A and B, dense."""
        A, B = np.zeros((2, len(self.node), nodes))
        for matrix, coefficients in ((A, self.a), (B, self.b)):
            np.add.at(matrix, (np.arange(len(matrix))[:, None], self.node), coefficients)
        return A, B


Table = TypeVar("Table", Nodes, Blocks)


def joined(*tables: Table) -> Table:
    """The tables end to end."""
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def sliced(table: Table, start: int, stop: int | None = None) -> Table:
    """Some consecutive entries."""
    columns: list[Any] = [column[start:stop] for column in table]
    return type(table)(*columns)


def no_blocks(structure: Structure) -> Blocks:
    """An empty table."""
    empty = np.zeros((0, WIDTH))
    inputs, measured = np.zeros((0, WIDTH, structure.inputs)), np.zeros((0, structure.states), dtype=bool)
    return Blocks(empty.astype(np.int64), empty, empty, inputs, measured)


def nodes_at(structure: Structure, values: Mapping[str, float], X: Array) -> Nodes:
    """Evaluate J, R and G at the states X."""
    n, learned = structure.states, kind_of(structure).learned
    coupling, ports = np.empty((len(X), n, n)), np.empty((len(X), n, structure.inputs))
    for k, x in enumerate(X):
        J, R, ports[k] = terms_of(structure).checked(x.copy(), values, structure.inputs)
        coupling[k] = J - R
    known = np.einsum("pij,pj->pi", coupling[:, :, learned:], X[:, learned:] * kind_of(structure).masses(values))
    return Nodes(X, coupling[:, :, :learned], known, ports)


def targets(nodes: Nodes, blocks: Blocks) -> Array:
    """What the rows say of the unknown part of the drift, A X - B (known + G U), as (B, n)."""
    out = np.empty(blocks.measured.shape)
    arguments: list[Any] = [nodes.x, nodes.known, nodes.ports, *blocks, out]
    row_targets(*map(np.ascontiguousarray, arguments))
    return out


def wrapped(structure: Structure, difference: Array) -> Array:
    """A difference of states, with its angles brought into [-π, π]."""
    result, angles = difference.copy(), list(structure.angles)
    result[angles] = wrap(result[angles])
    return result


class Trail(NamedTuple):
    """The last complete samples of the running episode, on which the next row is built."""

    node: Indices
    times: Array
    inputs: Array  # Sampled: the input at each node. Held: its mean over the step that ends there.
    x: Array  # The newest node's state.
    last: Array  # [the time of the newest sample, complete or not]
    pending: Array  # The mean held input since the newest node.
    skipped: int = 0  # Incomplete samples since the newest node.

    @staticmethod
    def start(structure: Structure, last: float = -np.inf) -> "Trail":
        """A trail with no nodes."""
        n, m = structure.states, structure.inputs
        return Trail(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, m)), np.zeros(n), np.array([last]), np.zeros(m))

    def without(self, count: int) -> "Trail":
        """The trail after the first `count` nodes have left the table."""
        kept = self.node >= count
        return self._replace(node=self.node[kept] - count, times=self.times[kept], inputs=self.inputs[kept])


class Stencil(NamedTuple):
    """The rule that turns samples into rows."""

    structure: Structure
    scheme: str
    held: bool

    def advance(self, trail: Trail, node: int, x: Array, t: float, u: Array) -> tuple[Trail, Array | None, Blocks]:
        """The trail after a sample, the state to store as `node` if the sample is of use, and its block if any."""
        measured = ~np.isnan(x)
        complete = bool(measured.all())
        if trail.skipped > MAX_SKIPPED:
            trail = Trail.start(self.structure)
        x = np.where(measured, x, trail.x)
        started = len(trail.node) > 0
        if started and self.structure.angles:
            x = trail.x + wrapped(self.structure, x - trail.x)
        if started and t == trail.times[-1]:
            if not measured.any():
                return trail, None, no_blocks(self.structure)
            # The difference of two measurements of one state is pure noise. Conditioning on it averages them.
            block = _block([trail.node[-1], node], np.array([-1.0, 1.0]), np.zeros(2), np.array([u, u]), measured)
            return trail, x, block
        if self.held and started and trail.skipped:
            u = trail.pending + (u - trail.pending) * (t - trail.last[0]) / (t - trail.times[-1])
        nodes, times = np.array([*trail.node.tolist(), node], dtype=np.int64), np.array([*trail.times.tolist(), t])
        inputs = np.concatenate([trail.inputs, u[None]])
        block = self._row(nodes, times, inputs, measured) or no_blocks(self.structure)
        if complete:
            return Trail(nodes[1 - WIDTH :], times[1 - WIDTH :], inputs[1 - WIDTH :], x, times[-1:], u), x, block
        trail = trail._replace(last=times[-1:], pending=u, skipped=trail.skipped + 1)
        return trail, x if len(block.node) else None, block

    def _row(self, nodes: Indices, times: Array, inputs: Array, measured: NDArray[np.bool_]) -> Blocks | None:
        family, span = SCHEMES[self.scheme]
        if not measured.all():
            # Only an explicit row does without the drift at the newest state.
            family, span = BASHFORTH, min(span + (family == MOULTON), WIDTH)
        if len(nodes) < span or not measured.any():
            return None
        if self.held:
            if measured.all() and (inputs[1 - span :] != inputs[-1]).any():
                # The flow has a kink where the input jumps, and a polynomial across it would lose its order.
                family, span = MOULTON, 2
            inputs = np.tile(inputs[-1], (span, 1))
        a, b = np.empty(span), np.empty(span)
        multistep_row(family, times[-span:] - times[-1], span, a, b)
        return _block(nodes[-span:].tolist(), a, b, inputs[-span:], measured)


def _block(nodes: list[int], a: Array, b: Array, inputs: Array, measured: NDArray[np.bool_]) -> Blocks:
    padding = WIDTH - len(nodes)
    if padding:
        nodes, inputs = nodes[:1] * padding + nodes, inputs[[0] * padding + list(range(len(nodes)))]
        a, b = (np.array([0.0] * padding + coefficients.tolist()) for coefficients in (a, b))
    return Blocks(np.array([nodes], dtype=np.int64), a[None], b[None], inputs[None], measured[None])
