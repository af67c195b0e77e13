"""Where the dense algebra runs: in numba and LAPACK, or on a torch device.

Both keep the U of K = UᵀU in a buffer with room to spare, and never change an entry in use. The host packs its columns
into lanes, and torch fills the upper triangle of a square.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import lapack, solve_triangular

from rtmsphs._errors import require
from rtmsphs._kernels.multistep import MOULTON, multistep_row
from rtmsphs._kernels.notice import announcing
from rtmsphs._types import Array

from ._kernels import growing_factor
from ._kernels.row_covariance import noise_covariance, row_covariance, row_targets
from .prior import Prior, Tensor
from .rows import WIDTH, Blocks, Nodes

_FEW = 16  # Up to this many vectors, one pass over the factor in place beats copying it for BLAS.


def _lane(size: int) -> int:
    """The length of each of the four lanes that hold so many of U's columns."""
    return growing_factor.at(size + 3)


def _columns(upper: Tensor, size: int) -> Iterator[tuple[int, Array]]:
    for i in range(size):
        start = growing_factor.at(i)
        yield i, upper[i % 4, start : start + i + 1]


class Host:
    """numpy arrays and the compiled kernels."""

    xp: Any = np
    name = None

    def put(self, array: Any) -> Tensor:
        return array

    def get(self, tensor: Tensor) -> Array:
        return tensor

    def store(self, square: Array) -> Tensor:
        """A buffer that holds this U."""
        upper = np.zeros((4, _lane(len(square))))
        for i, column in _columns(upper, len(square)):
            column[:] = square[: i + 1, i]
        return upper

    def square(self, upper: Tensor, size: int) -> Array:
        """U as a matrix, of which only the upper triangle counts."""
        square = np.empty((size, size), order="F")
        for i, column in _columns(upper, size):
            square[: i + 1, i] = column
        return square

    def with_room(self, upper: Tensor, size: int, needed: int, room: int) -> Tensor:
        """The buffer if it can hold `needed` rows, or else a copy that can hold `room`."""
        if _lane(needed) <= upper.shape[1]:
            return upper
        out = np.empty((4, _lane(room)))
        out[:, : _lane(size)] = upper[:, : _lane(size)]
        return out

    def cross(self, prior: Prior, X: Array, nodes: Nodes, blocks: Blocks) -> Tensor:
        """The covariance of [H, ∇H] at each state with the rows, as (Q, 1 + L, rows)."""
        learned = len(prior.lengthscales)
        out, periodic = np.empty((len(X), 1 + learned, blocks.measured.size)), np.zeros(learned, dtype=bool)
        periodic[list(prior.angles)] = True
        x, coupling = np.ascontiguousarray(nodes.x), np.ascontiguousarray(nodes.coupling)
        node, b = np.ascontiguousarray(blocks.node), np.ascontiguousarray(blocks.b)
        row_covariance(X, x, coupling, node, b, blocks.measured, prior.lengthscales**-2, periodic, out)
        out *= prior.signal**2
        return out

    def forward(self, upper: Tensor, size: int, vectors: Tensor) -> Tensor:
        """U⁻ᵀv for each row v."""
        if len(vectors) > _FEW and size:
            return solve_triangular(self.square(upper, size), vectors.T, trans="T", check_finite=False).T
        solved = np.array(vectors, order="C")
        growing_factor.forward(upper, size, solved)
        return solved

    def backward(self, upper: Tensor, size: int, vector: Tensor) -> Tensor:
        """U⁻¹ vector."""
        solved = np.array(vector, order="C")
        growing_factor.backward(upper, size, solved)
        return solved

    def append(self, upper: Tensor, size: int, columns: Tensor, targets: Tensor) -> Tensor | None:
        """Grow U by the new rows of K, and return U⁻ᵀ targets, or None if K is no longer positive definite."""
        vectors = np.concatenate([columns, targets[None]])
        return vectors[-1] if growing_factor.append_rows(upper, size, vectors) else None

    def drop(self, upper: Tensor, size: int, count: int) -> Tensor:
        """A new buffer with the factor of K[count:, count:]."""
        out, (cosines, sines) = np.empty((4, _lane(size))), np.empty((2, count, size - count))
        growing_factor.drop_rows(upper, size, cosines, sines, out)
        return out

    def invert(self, matrix: Tensor) -> tuple[Tensor, float] | None:
        """The inverse and the log determinant of a symmetric matrix, or None if it is not positive definite."""
        factor, failed = lapack.dpotrf(matrix.T, lower=True)
        if failed:
            return None
        log_determinant = 2 * np.log(factor.diagonal()).sum()
        half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        inverse = half.T + half
        np.fill_diagonal(inverse, half.diagonal())
        return inverse, log_determinant


class Torch:
    """The same operations on float64 tensors."""

    def __init__(self, device: object) -> None:
        self.xp = torch = require("torch", "torch")
        self.name = str(device)
        try:
            torch.ones(1, dtype=torch.float64, device=self.name).cpu()
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            raise ValueError(
                f"device = {self.name!r} is not usable ({str(error).splitlines()[0][:160]}). It needs the hardware, "
                "float64 and a torch built for it: see https://pytorch.org/get-started/locally/. Or use device='cpu'."
            ) from error

    def put(self, array: Any) -> Tensor:
        return self.xp.tensor(np.ascontiguousarray(array), device=self.name)

    def get(self, tensor: Tensor) -> Array:
        return tensor.cpu().numpy()

    def store(self, square: Array) -> Tensor:
        return self.put(square)

    def square(self, upper: Tensor, size: int) -> Array:
        return self.get(upper[:size, :size])

    def with_room(self, upper: Tensor, size: int, needed: int, room: int) -> Tensor:
        if needed <= len(upper):
            return upper
        out = upper.new_zeros(room, room)
        out[:size, :size] = upper[:size, :size]
        return out

    def cross(self, prior: Prior, X: Array, nodes: Nodes, blocks: Blocks) -> Tensor:
        drift = prior.with_drift(self.xp, self.put(X), self.put(nodes.x), self.put(nodes.coupling))
        weights = self.put(blocks.b[:, :, None] * blocks.measured[:, None])
        rows = self.xp.einsum("bji,bjilq->qlbi", weights, drift[self.put(blocks.node)])
        return rows.reshape(*rows.shape[:2], blocks.measured.size)

    def forward(self, upper: Tensor, size: int, vectors: Tensor) -> Tensor:
        return self.xp.linalg.solve_triangular(upper[:size, :size].contiguous(), vectors, upper=True, left=False)

    def backward(self, upper: Tensor, size: int, vector: Tensor) -> Tensor:
        return self.xp.linalg.solve_triangular(upper[:size, :size].contiguous(), vector[:, None], upper=True)[:, 0]

    def append(self, upper: Tensor, size: int, columns: Tensor, targets: Tensor) -> Tensor | None:
        torch, grown = self.xp, len(targets)
        solved = self.forward(upper, size, torch.vstack([columns, targets])[:, :size])
        side, old = solved[:-1], solved[-1]
        corner, failed = torch.linalg.cholesky_ex(columns[:, size:] - side @ side.T, upper=True)
        if failed or not (corner.diagonal() ** 2 > growing_factor.PIVOT_FLOOR * columns[:, size:].diagonal()).all():
            return None
        upper[:size, size:grown], upper[size:grown, size:grown] = side.T, corner
        return torch.cat([old, self.forward(corner, len(corner), (targets[size:] - side @ old)[None])[0]])

    def drop(self, upper: Tensor, size: int, count: int) -> Tensor:
        # UᵀU + vvᵀ = Uᵀ(I + ppᵀ)U with p = U⁻ᵀv, and the factor of I + ppᵀ has a closed form in running sums.
        # So a rank-one update is a few whole-tensor operations, where rotations would be a Python loop.
        kept, factor = size - count, upper[count:size, count:size].triu()
        for leaving in upper[:count, count:size]:
            p = self.forward(factor, kept, leaving[None]).T
            after = 1 + (p * p).cumsum(0)
            before = self.xp.cat([after.new_ones(1, 1), after])[:kept]
            tail = (p * factor).flip(0).cumsum(0).flip(0)
            factor = (before * factor + p * tail) / (before * after).sqrt()
            factor = factor.triu()
        out = self.xp.zeros_like(upper)
        out[:kept, :kept] = factor
        return out

    def invert(self, matrix: Tensor) -> tuple[Tensor, float] | None:
        factor, failed = self.xp.linalg.cholesky_ex(matrix)
        return None if failed else (self.xp.cholesky_inverse(factor), 2 * float(factor.diagonal().log().sum()))


Device: TypeAlias = Host | Torch


def open_device(device: object) -> Device:
    """The compiled path for None, else the torch device of that name."""
    opened = Host() if device is None else Torch(device)
    _load_kernels()
    return opened


@cache
def _load_kernels() -> None:
    """Call each kernel once, so that none compiles in a running loop, for instance when a window first fills."""
    with announcing("rtmsphs: compiling ExactEstimator's kernels, some seconds. Later runs load them from a cache."):
        host, one, yes = Host(), np.ones((1, 1)), np.ones((1, 1), dtype=bool)
        multistep_row(MOULTON, np.arange(2.0), 2, np.empty(2), np.empty(2))
        node, b = np.zeros((1, WIDTH), np.int64), np.zeros((1, WIDTH))
        row_covariance(one, one, one[None], node, b, yes, one[0], yes[0], np.empty((1, 2, 1)))
        noise_covariance(node, b, yes, one[0], np.zeros((1, 1)))
        row_targets(one, one, one[None], node, b, b, np.zeros((1, WIDTH, 1)), yes, np.empty((1, 1)))
        upper = host.store(one)
        host.append(upper, 0, one, one[0])
        host.backward(upper, 1, host.forward(upper, 1, one)[0])
        host.drop(upper, 1, 1)
