"""The one way kernels are compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from .bundle import unbundled
from .notice import COMPILED, warn_of_no_cache
from .shortcuts import INTERNALS

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The other fast-math flags would break NaN checks.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_ENTRY_POINTS: dict[Any, Any] = {}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It has no reference counts, and an allocation is a compile error."""
    return _compile(function, allocates=False)


def inner(function: Function) -> Function:
    """Let kernels call a function, which is compiled only as part of them. From Python it runs as plain Python."""
    COMPILED[function.__code__] = function.__module__
    return cast(Function, INTERNALS.inner(function, OPTIONS) if INTERNALS else register_jitable(**OPTIONS)(function))


def allocating_kernel(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return _compile(function, allocates=True)


def direct(function: Function) -> Function:
    """A kernel's one compiled form, which skips the microseconds that numba spends on the types of nested arguments.

    Nothing checks them then, so every array must be C-ordered and of the dtype that the kernel was first called with.
    """
    if function not in _ENTRY_POINTS:
        if len(forms := getattr(function, "overloads", {})) != 1:
            return function
        _ENTRY_POINTS[function] = next(iter(forms.values())).entry_point
    return _ENTRY_POINTS[function]


@cache
def _digest(folder: Path) -> str:
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.rglob("*.py")})
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


def _compile(function: Function, allocates: bool) -> Function:
    # numba files its cache under this name, and would not notice an edit to another file that the kernel calls into.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent) + ("" if INTERNALS else "_plain")
    COMPILED[function.__code__] = function.__module__
    return cast(Function, INTERNALS.kernel(function, allocates, OPTIONS) if INTERNALS else _plain_kernel(function))


def _plain_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel by numba's public interface alone."""
    compiled: Any
    try:
        compiled = numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:
        warn_of_no_cache()
        compiled = numba.njit(**OPTIONS)(function)

    def call(*arguments: Any) -> Any:
        return compiled(*map(unbundled, arguments))

    overload(call, strict=False, jit_options=cast(Any, OPTIONS))(lambda *_: function)  # For kernels that call it
    return call
