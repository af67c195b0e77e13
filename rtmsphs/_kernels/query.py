"""The posterior of a tape's outputs, such as H, ∇H, the drift and G, at given states."""

import math

from .._types import Array
from .basis import missed_energy, missed_slope
from .factor import dot, project
from .field import differentiate, run_tape, set_planes
from .jit import kernel
from .layout import Field


@kernel
def query(
    field: Field, mean: Array, factor: Array, anchors: Array, work: Array, X: Array, first: int, out: Array, rest: Array
) -> None:
    """Evaluate the query tape's outputs from `first` on at each row [x, tangent planes] of X.

    out[k, i] takes output i's mean, its slopes to x, and its covariances. `rest` takes the means of the outputs after
    those. A row of `anchors` is [x, φ(x)]; give none unless output 0 is H. `work` has 2 + outputs rows as long as z's
    head plus the learned states.
    """
    basis, count = field.basis, out.shape[1]
    n, learned = out.shape[2] - 1 - count, basis.learned
    head, point = work.shape[1] - learned, n + field.parameters.shape[1]
    z, row, missed = mean[:head], work[0, :head], work[1]
    for k in range(len(X)):
        x, planes = X[k, :n], X[k, n:]
        if len(planes):
            set_planes(field, n, planes, planes, 0.0)
        run_tape(field, z, x, x[:0])
        for j in range(learned):
            missed[j] = missed_slope(basis, x, j) ** 0.5
        for i in range(count):
            out[k, i, 0] = differentiate(field, first + i, out[k, i, 1 : 1 + n], row)
            project(factor, head, row, work[2 + i])
            for j in range(learned):
                work[2 + i, head + j] = field.tape.registers[3, point + 1 + j] * missed[j]
            for j in range(i + 1):
                out[k, i, 1 + n + j] = out[k, j, 1 + n + i] = dot(work[2 + i], work[2 + j])
        if first == 0 and len(anchors):
            least = math.inf
            for a in range(len(anchors)):
                least = min(least, missed_energy(basis, x, anchors[a], anchors[a, n:]))
            out[k, 0, 1 + n] += least
        for i in range(len(rest)):
            rest[i] = field.tape.registers[0, field.tape.outputs[first + count + i]]
