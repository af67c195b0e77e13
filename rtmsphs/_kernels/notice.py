"""Telling the user what a first-time wait is, and how far it has come."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import CodeType
from typing import Any

from numba.core import event

from rtmsphs._display.progress import progress

COMPILED: dict[CodeType, str] = {}  # Each function that may be compiled, with its module. `jit` fills this.
_MARKS = 4  # Where no bar can be drawn, as in a log or a notebook, progress is printed in this many steps.


class _Notice(event.Listener):
    """numba signals a compilation only when its cache has nothing."""

    def __init__(self, message: str, package: str | None, display: ExitStack) -> None:
        self._message, self._display = message, display
        self._waiting = {code for code, module in COMPILED.items() if module.rpartition(".")[0] == package}
        self._advance: Callable[[float], None] | None = None

    def on_start(self, _: event.Event) -> None:
        if self._advance is None:
            print(self._message, file=sys.stderr, flush=True)
            total = len(self._waiting)
            watched = all(stream and stream.isatty() for stream in (sys.stdout, sys.stderr))
            shown = progress("Compiling", total or None) if watched else _marks(total)
            self._advance = self._display.enter_context(shown)

    def on_end(self, ended: Any) -> None:
        if self._advance and (code := ended.data["dispatcher"].py_func.__code__) in self._waiting:
            self._waiting.remove(code)
            self._advance(1)


@contextmanager
def _marks(total: int) -> Iterator[Callable[[float], None]]:
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done
        before, done = done, done + amount
        if _MARKS * before // total < (mark := _MARKS * done // total) < _MARKS:
            print(f"rtmsphs: {mark / _MARKS:.0%} compiled", file=sys.stderr, flush=True)

    yield advance
    if total:
        print("rtmsphs: ready", file=sys.stderr, flush=True)


@contextmanager
def announcing(message: str, package: str | None = None) -> Iterator[None]:
    """Inside this block, the first compilation prints `message`. Loading from the cache prints nothing.

    If the block compiles most functions of a `package`, name it: progress is then the share of them that is done.
    """
    with ExitStack() as display, event.install_listener("numba:compile", _Notice(message, package, display)):
        yield


def warn_of_no_cache() -> None:
    """Say that compiled kernels cannot be kept."""
    warnings.warn(
        "rtmsphs has no folder in which to keep its compiled kernels, so every run compiles them again. "
        "Set NUMBA_CACHE_DIR to one that can be written.",
        RuntimeWarning,
        stacklevel=1,
    )
