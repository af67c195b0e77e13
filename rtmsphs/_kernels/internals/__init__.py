"""All that leans on numba's internals. It only saves time, and `shortcuts` decides whether it is used."""

from typing import Any

import numba
from numba.extending import register_jitable

from . import bundle, cache, deferred, lanes

__all__ = ["bundle", "cache", "deferred", "inner", "kernel", "lanes"]


def kernel(function: Any, allocates: bool, options: dict[str, Any]) -> Any:
    """`numba.njit`. Unless the function `allocates`, it keeps no reference counts."""
    options = options | {"no_cfunc_wrapper": True} | ({} if allocates else {"_nrt": False})
    dispatcher = numba.njit(pipeline_class=cache.Sealed, **options)(function)
    cache.keep_on_disk(dispatcher)
    return dispatcher


def inner(function: Any, options: dict[str, Any]) -> Any:
    """`register_jitable`, with the optimising left to the kernel that calls the function."""
    return register_jitable(pipeline_class=deferred.Deferred, no_cfunc_wrapper=True, _nrt=False, **options)(function)
