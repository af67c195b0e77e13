"""The Gaussian posterior over [H, ∇H] given the rows, as a value that never changes.

Each sample yields a new `Posterior`. So a reader in another thread, or an interrupted call, never sees half an update.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtmsphs._types import Array

from ._kernels.row_covariance import noise_covariance
from .devices import Device
from .prior import Prior, Tensor
from .rows import Blocks, Nodes, joined, sliced, targets

MAX_ROWS = 20_000  # A factor of 1.6 GB, or twice that on a torch device.

_CHUNK = 1 << 21  # Queries are answered in pieces whose covariances have about this many entries.
_ANCHOR_JITTER = 1e-15  # The least variance left to an anchor, as a share of signal².


@dataclass(frozen=True, eq=False)
class Posterior:
    """`upper` holds the Cholesky factor U of K_Y + σ² A Aᵀ. The anchors are kept out of it and applied last."""

    device: Device
    prior: Prior
    noise: Array
    anchors: Array
    energies: Array  # The unknown part of H at the anchors.
    nodes: Nodes
    blocks: Blocks
    targets: Array  # Y - B G(X) U, one entry a row.
    upper: Tensor

    @staticmethod
    def blank(
        device: Device, prior: Prior, noise: Array, anchors: tuple[Array, Array], nodes: Nodes, blocks: Blocks
    ) -> "Posterior":
        """The prior, ready for tables shaped like `nodes` and `blocks`."""
        tables = sliced(nodes, 0, 0), sliced(blocks, 0, 0)
        return Posterior(device, prior, noise, *anchors, *tables, np.zeros(0), device.store(np.zeros((0, 0))))

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.blocks.measured.size

    def extended(self, node: Nodes, block: Blocks) -> tuple["Posterior", Array] | None:
        """The posterior with one more node and its block, if any, and the new rows' innovations.

        None if the rows cannot be told from earlier ones in floating point.
        """
        nodes = joined(self.nodes, node)
        if not len(block.node):
            return replace(self, nodes=nodes), np.zeros(0)
        values = np.concatenate([self.targets, targets(nodes, block)[0]])
        device, size, needed = self.device, self.size, len(values)
        upper = device.with_room(self.upper, size, needed, max(min(needed * 5 // 4 + 16, MAX_ROWS), needed))
        grown = replace(self, nodes=nodes, blocks=joined(self.blocks, block), targets=values, upper=upper)
        whitened = device.append(grown.upper, size, grown._newest_columns(), device.put(grown.targets))
        return None if whitened is None else (grown, device.get(whitened[size:])[block.measured[0]])

    def without(self, count: int) -> tuple["Posterior", int]:
        """Forget the first `count` nodes and the leading blocks that rest on them. Also how many nodes went."""
        staying = self.blocks.node[:, 0] >= count
        leaving = int(np.argmax(np.append(staying, True)))
        blocks = sliced(self.blocks, leaving)
        count = int(blocks.node.min(initial=count))
        rows = leaving * len(self.noise)
        upper = self.device.drop(self.upper, self.size, rows) if rows else self.upper
        blocks = blocks._replace(node=blocks.node - count)
        return replace(
            self, nodes=sliced(self.nodes, count), blocks=blocks, targets=self.targets[rows:], upper=upper
        ), count

    def moments(self, X: Array) -> tuple[Array, Array]:
        """The mean (Q, 1 + L) and covariance of [H, ∇H] at each state.

        As in the paper, the anchors inform H alone. The covariance is that of the errors of these means.
        """
        width = 1 + len(self.prior.lengthscales)
        mean, cov = np.empty((len(X), width)), np.empty((len(X), width, width))
        get, (whitened, anchored) = self.device.get, self._whitened
        for part in self.pieces(len(X)):
            explained = self.explained(X[part])
            mean[part] = get(explained @ whitened)
            cov[part] = self.prior.at_one_state() - get(explained @ explained.swapaxes(1, 2))
            link = (self.prior.with_energy(X[part], self.anchors) - get(explained @ anchored.T)) @ self._anchor_root
            mean[part, 0] += link[:, 0] @ self._anchor_innovation(self.energies, whitened)
            cov[part, 0] -= np.einsum("qa,qia->qi", link[:, 0], link)
        cov[:, :, 0] = cov[:, 0, :]
        diagonal = np.arange(width)
        cov[:, diagonal, diagonal] = np.maximum(cov[:, diagonal, diagonal], 0.0)
        return mean, cov

    def pieces(self, count: int) -> list[slice]:
        """Slices of `count` states that `explained` can take at once in modest memory."""
        step = max(1, _CHUNK // ((1 + self.nodes.x.size) * (1 + len(self.prior.lengthscales))))
        return [slice(start, start + step) for start in range(0, count, step)]

    def explained(self, X: Array) -> Tensor:
        """U⁻ᵀ times the covariance of the rows with [H, ∇H] at each state, as (Q, 1 + L, rows)."""
        cross = self._cross(X)
        flat = cross.reshape(cross.shape[0] * cross.shape[1], self.size)
        return self.device.forward(self.upper, self.size, flat).reshape(cross.shape)

    @cached_property
    def weights(self) -> Array:
        """The weights (L, P) for which `Prior.expansion` over the nodes has the posterior mean of ∇H."""
        return self._node_weights(self._whitened[0])

    def interpolant(self, values: Array, energies: Array) -> tuple[Array, Array]:
        """Weights on the nodes and on the anchors of the mean of H, had the rows and anchors had these values."""
        whitened = self.device.forward(self.upper, self.size, self.device.put(values[None]))[0]
        pull = self._anchor_root @ self._anchor_innovation(energies, whitened)
        return self._node_weights(whitened - self.device.put(pull) @ self._whitened[1]), pull

    def _cross(self, X: Array) -> Tensor:
        return self.device.cross(self.prior, X, self.nodes, self.blocks)

    def _newest_columns(self) -> Tensor:
        """The last block's rows of K_Y + σ² A Aᵀ."""
        blocks, n = self.blocks, len(self.noise)
        node, measured = blocks.node[-1], blocks.measured[-1]
        used = blocks.b[-1] != 0
        node = node[used]
        weights = (self.nodes.coupling[node] * (blocks.b[-1, used, None] * measured)[..., None]).swapaxes(0, 1)
        slopes = self._cross(self.nodes.x[node])[:, 1:].reshape(weights[0].size, self.size)
        noise = np.zeros((n, self.size))
        noise_covariance(blocks.node, blocks.a, blocks.measured, self.noise, noise)
        return self.device.put(weights.reshape(n, -1)) @ slopes + self.device.put(noise)

    @cached_property
    def _whitened(self) -> tuple[Tensor, Tensor]:
        """U⁻ᵀ times the targets, and times the rows' covariance with H at each anchor."""
        vectors = self.device.xp.vstack([self.device.put(self.targets), self._cross(self.anchors)[:, 0]])
        solved = self.device.forward(self.upper, self.size, vectors)
        return solved[0], solved[1:]

    @cached_property
    def _anchor_root(self) -> Array:
        """W with W Wᵀ = the inverse covariance of H at the anchors, given the rows."""
        anchored = self._whitened[1]
        cov = self.prior.with_energy(self.anchors, self.anchors)[:, 0] - self.device.get(anchored @ anchored.T)
        variances, axes = np.linalg.eigh(cov)
        return axes / np.sqrt(np.maximum(variances, _ANCHOR_JITTER * len(cov) * self.prior.signal**2))

    def _anchor_innovation(self, energies: Array, whitened: Tensor) -> Array:
        return (energies - self.device.get(self._whitened[1] @ whitened)) @ self._anchor_root

    def _node_weights(self, whitened: Tensor) -> Array:
        blocks = self.blocks
        alpha = self.device.get(self.device.backward(self.upper, self.size, whitened)).reshape(blocks.measured.shape)
        count, node = len(self.nodes.x), blocks.node.ravel()
        spread = [np.bincount(node, (blocks.b * row[:, None]).ravel(), count) for row in (alpha * blocks.measured).T]
        return np.einsum("ip,pil->lp", np.array(spread, dtype=float), self.nodes.coupling)
