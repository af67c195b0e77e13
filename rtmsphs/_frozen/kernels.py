"""The mean of the online model, with no covariance to carry."""

from .._kernels.field import set_planes, velocity
from .._kernels.jit import kernel
from .._kernels.layout import Field
from .._types import Array


@kernel
def expand(
    field: Field, z: Array, x: Array, u: Array, planes: Array, rate: Array, A: Array, B: Array, none: Array
) -> None:
    """Fill dx/dt and its slopes to x and u. `none` has the shape (n, 0)."""
    if len(planes):
        set_planes(field, len(x), planes, planes, 0.0)
    velocity(field, z, x, u, rate, A, B, none)
