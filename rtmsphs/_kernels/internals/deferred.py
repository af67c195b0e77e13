"""A numba pipeline for functions that only kernels call.

numba optimises each function together with all that it calls, and turns the result into machine code. With eight
layers of calls the innermost go through that eight times. Here they are only translated, and the kernel that Python
calls optimises everything once.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler

_TRANSLATED: dict[tuple[Any, ...], Any] = {}


class _Library(codegen.JITCodeLibrary):
    """Holds code to be linked into another library, and never runs it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # numba would write the function's Python environment into machine code that does not exist.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class Deferred(compiler.Compiler):
    """Pass as `pipeline_class`."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _Library(target.codegen(), "deferred")
        super().__init__(typing, target, library, *rest)

    def compile_extra(self, func: Any) -> Any:
        # numba asks again for each kind of caller, in case options are inherited from it. Here all are given.
        key = func, tuple(self.state.args)
        if key not in _TRANSLATED:
            _TRANSLATED[key] = super().compile_extra(func)
        return _TRANSLATED[key]._replace(metadata={})  # Each asker writes its own timings there.
