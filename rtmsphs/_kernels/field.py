"""The learned vector field at one point, with its slopes."""

from rtmsphs._types import Array

from .basis import evaluate
from .jit import inner
from .lanes import add, dot
from .layout import VALUE, Field
from .planes import load_tangents
from .tape import forward, reverse


@inner
def first_input(field: Field, n: int) -> int:
    """The tape's register of u[0]. Before it, each learned function has its value and then its slopes."""
    return n + field.parameters.shape[1] + len(field.basis.hessians) * len(field.basis.features)


@inner
def set_planes(field: Field, n: int, before: Array, after: Array, share: float) -> None:
    """Load the tangent planes that lie `share` of the way between two samples'."""
    load_tangents(field.tape, first_input(field, n) + field.inputs, n + field.parameters.shape[1], before, after, share)


@inner
def run_tape(field: Field, z: Array, x: Array, u: Array, curved: int) -> None:
    """Evaluate the basis at x and the tape on it, with the weights and parameters in z.

    `curved` is the length of z, or 0 to skip the Hessians if the result will not be differentiated.
    """
    basis, values = field.basis, field.tape.registers[0]
    n, count = len(x), field.parameters.shape[1]
    evaluate(basis, x, z[:curved])
    for i in range(n):
        values[i] = x[i]
    for k in range(count):
        values[n + k] = field.parameters[VALUE, k]
    for k in range(len(field.free)):
        values[n + field.free[k]] = z[len(basis.terms) + k]
    register = n + count
    for function in range(len(basis.hessians)):
        start, stop = basis.spans[function], basis.spans[function + 1]
        for j in range(len(basis.features)):
            values[register] = dot(basis.features[j, start:stop], z[start:stop])
            register += 1
    for k in range(len(u)):
        values[register + k] = u[k]
    forward(field.tape)


@inner
def differentiate(field: Field, output: int, by_state: Array, by_z: Array) -> float:
    """Return one output of the tape last run, with its slopes to x and, unless `by_z` is empty, to z."""
    value = reverse(field.tape, output)
    basis, n = field.basis, len(by_state)
    values, adjoint, d = field.tape.registers[0], field.tape.registers[3], basis.hessians.shape[1]
    for i in range(n):
        by_state[i] = adjoint[i]
    for i in range(len(by_z)):
        by_z[i] = 0.0
    register = n + field.parameters.shape[1]
    for function in range(len(basis.hessians)):
        start, stop = basis.spans[function], basis.spans[function + 1]
        for j in range(1 + d):
            weight = adjoint[register + j]
            if weight != 0.0:
                add(by_z[start:stop], weight, basis.features[j, start:stop])
                for i in range(d):
                    by_state[i] += weight * (basis.hessians[function, j - 1, i] if j else values[register + 1 + i])
        register += 1 + d
    for k in range(len(field.free) if len(by_z) else 0):
        by_z[len(basis.terms) + k] = adjoint[n + field.free[k]]
    return value


@inner
def velocity(
    field: Field,
    z: Array,
    x: Array,
    u: Array,
    value: Array,
    by_state: Array,
    by_input: Array,
    by_z: Array,
    head: int,
    forces: int,
) -> None:
    """dx/dt, with its slopes (n, n), (n, m) and (n, size). For the mean alone, give `by_z` as (n, 0).

    The slopes to so many `forces`, the tape's last inputs, go into `by_z` from `head` on.
    """
    run_tape(field, z, x, u, len(z))
    ports = first_input(field, len(x))
    for i in range(len(x)):
        value[i] = differentiate(field, i, by_state[i], by_z[i])
        for k in range(len(u)):
            by_input[i, k] = field.tape.registers[3, ports + k]
        for k in range(forces):
            by_z[i, head + k] = field.tape.registers[3, field.tape.inputs - forces + k]
