"""The learned vector field at one point, with its slopes."""

from .._types import Array
from .basis import evaluate
from .factor import add, dot
from .jit import inner
from .layout import VALUE, Field
from .tape import forward, reverse


@inner
def run_tape(field: Field, z: Array, x: Array, u: Array) -> None:
    """Evaluate the basis at x and the tape on it, with the weights and parameters in z."""
    basis, values = field.basis, field.tape.registers[0]
    n, count, learned = len(x), field.parameters.shape[1], len(basis.hessian)
    evaluate(basis, x, z)
    for i in range(n):
        values[i] = x[i]
    for k in range(count):
        values[n + k] = field.parameters[VALUE, k]
    for k in range(len(field.free)):
        values[n + field.free[k]] = z[len(basis.terms) + k]
    for j in range(learned):
        values[n + count + j] = dot(basis.features[1 + j], z)
    for k in range(len(u)):
        values[n + count + learned + k] = u[k]
    forward(field.tape)


@inner
def differentiate(field: Field, output: int, by_state: Array, by_z: Array) -> float:
    """Return one output of the tape last run, with its slopes to x and to the weights and parameters."""
    value = reverse(field.tape, output)
    adjoint, features, hessian = field.tape.registers[3], field.basis.features, field.basis.hessian
    n, size = len(by_state), features.shape[1]
    for i in range(n):
        by_state[i] = adjoint[i]
    for i in range(len(by_z)):
        by_z[i] = 0.0
    for j in range(len(hessian)):
        weight = adjoint[n + field.parameters.shape[1] + j]
        if weight != 0.0:
            add(by_z[:size], weight, features[1 + j])
            for i in range(len(hessian)):
                by_state[i] += weight * hessian[j, i]
    for k in range(len(field.free)):
        by_z[size + k] = adjoint[n + field.free[k]]
    return value


@inner
def velocity(field: Field, z: Array, x: Array, u: Array, value: Array, by_state: Array, by_z: Array) -> None:
    """dx/dt, with its slopes (n, n) and (n, size)."""
    run_tape(field, z, x, u)
    for i in range(len(x)):
        value[i] = differentiate(field, i, by_state[i], by_z[i])
