"""Keeping compiled kernels on disk, so that they come back whole and compute what they did when they were compiled."""

import contextlib
from typing import Any

from numba.core import caching, codegen, compiler

from ..notice import warn_of_no_cache


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a kernel beside its source, or else in the user's cache folder, or else warn."""
    if not hasattr(dispatcher, "enable_caching"):
        return  # NUMBA_DISABLE_JIT left it a plain function.
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except RuntimeError:
        warn_of_no_cache()


class _Cache(caching.FunctionCache):
    """A power cut can leave a file empty or cut short, and a disk can be full. Neither costs more than a compile."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # Unpickling bad bytes can raise nearly anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            warn_of_no_cache()


class _SealedLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"


class Sealed(compiler.Compiler):
    """A pipeline after which a kernel calls only its own copies of other functions.

    Each kernel optimises its copies afresh, so they round differently. numba lets whichever was loaded first serve
    all kernels, and that order differs between a process that compiles and one that loads.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _SealedLibrary(target.codegen(), "sealed")
            library.enable_object_caching()
        super().__init__(typing, target, library, *rest)
