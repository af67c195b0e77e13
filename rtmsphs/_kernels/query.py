"""The posterior of a tape's outputs, such as H, ∇H, the drift and G, at given states."""

import math

from rtmsphs._types import Array

from .basis import missed_energy, missed_slope
from .factor import project
from .field import differentiate, run_tape, set_planes
from .jit import kernel
from .lanes import dot
from .layout import Reader


@kernel
def query(reader: Reader, X: Array, first: int, means: Array, slopes: Array, covs: Array, rest: Array) -> None:
    """Evaluate `count` outputs of the tape from `first` on, at each row [x, tangent planes] of X.

    The results of one row follow those of the last: `means` is (N · count,), `slopes` to x (N · count, n) and `covs`
    (N · count, count). The matrix `rest` takes the means of the outputs after those.
    """
    field, anchors, basis = reader.field, reader.anchors, reader.field.basis
    n, count, learned, head = slopes.shape[1], covs.shape[1], basis.learned, reader.rows.shape[1]
    rows, roots, registers, point = (
        reader.rows[:count],
        reader.roots,
        field.tape.registers,
        n + field.parameters.shape[1],
    )
    for k in range(len(X)):
        x, planes, at = X[k, :n], X[k, n:], k * count
        if len(planes):
            set_planes(field, n, planes, planes, 0.0)
        run_tape(field, reader.mean, x, x[:0], len(reader.mean))
        for j in range(learned):
            reader.missed[j] = math.sqrt(missed_slope(basis, x, j))
        for i in range(count):
            means[at + i] = differentiate(field, first + i, slopes[at + i], rows[i])
            for j in range(learned):
                roots[i, head + j] = registers[3, point + 1 + j] * reader.missed[j]
        project(reader.factor, head, rows, roots)
        for i in range(count):
            for j in range(i + 1):
                covs[at + i, j] = covs[at + j, i] = dot(roots[i], roots[j])
        if first == 0 and len(anchors):
            least = math.inf
            for a in range(len(anchors)):
                least = min(least, missed_energy(basis, x, anchors[a], anchors[a, n:]))
            covs[at, 0] += least
    for i in range(len(rest)):
        for j in range(n):
            rest[i, j] = registers[0, field.tape.outputs[first + count + i * n + j]]
