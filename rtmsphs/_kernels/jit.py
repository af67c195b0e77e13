"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The other fast-math flags would break NaN checks.
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Function) -> Function:
    """Compile without numba's memory runtime: no reference counts, and an allocation is a compile error."""
    return cast(Function, numba.njit(_nrt=False, **_OPTIONS)(function))


def allocating_kernel(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return cast(Function, numba.njit(**_OPTIONS)(function))
