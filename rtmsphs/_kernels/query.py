"""The posterior of H, ∇H, the drift and G at given states."""

from .._types import Array
from .basis import missed_energy, missed_slope
from .factor import add, dot, project
from .field import differentiate, run_tape
from .jit import kernel
from .layout import Field
from .planes import load_tangents


@kernel
def query(
    field: Field, mean: Array, factor: Array, anchors: Array, work: Array, X: Array, first: int, out: Array, rest: Array
) -> None:
    """Evaluate the query tape's outputs from `first` on at each row [x, tangent planes] of X.

    out[k, i] takes output i's mean, its slopes to x, and its covariances. `rest` takes the means of the outputs after
    those. A row of `anchors` is [H, x, φ(x)]. `work` has 2 + outputs rows as long as z's head plus the learned states.
    """
    basis, count = field.basis, out.shape[1]
    n, features, learned = out.shape[2] - 1 - count, len(basis.terms), len(basis.hessian)
    head, point = work.shape[1] - learned, n + field.parameters.shape[1]
    z, row, missed = mean[:head], work[0, :head], work[1]
    for k in range(len(X)):
        x, planes = X[k, :n], X[k, n:]
        if len(planes):
            inputs = (len(field.tape.outputs) - 1 - 2 * n - n * n) // n
            load_tangents(field.tape, point + learned + inputs, point, planes, planes, 0.0)
        run_tape(field, z, x, x[:0])
        for j in range(learned):
            missed[j] = missed_slope(basis, x, j) ** 0.5
        for i in range(count):
            out[k, i, 0] = differentiate(field, first + i, out[k, i, 1 : 1 + n], row)
            if first + i == 0:
                add(row[:features], 1.0, basis.features[0])
                add(row[:features], -1.0, anchors[0, 1 + n :])
                out[k, i, 0] += anchors[0, 0] + dot(row[:features], z)
            project(factor, head, row, work[2 + i])
            for j in range(learned):
                work[2 + i, head + j] = field.tape.registers[3, point + j] * missed[j]
            for j in range(i + 1):
                out[k, i, 1 + n + j] = out[k, j, 1 + n + i] = dot(work[2 + i], work[2 + j])
        if first == 0:
            least = missed_energy(basis, x, anchors[0, 1:], anchors[0, 1 + n :])
            for a in range(1, len(anchors)):
                least = min(least, missed_energy(basis, x, anchors[a, 1:], anchors[a, 1 + n :]))
            out[k, 0, 1 + n] += least
        for i in range(len(rest)):
            rest[i] = field.tape.registers[0, field.tape.outputs[first + count + i]]
