"""Telling the user what a first-time wait is."""

import sys
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event


class _Notice(event.Listener):
    """numba signals a compilation only when its cache has nothing."""

    def __init__(self, message: str) -> None:
        self._pending = [message]

    def on_start(self, _: event.Event) -> None:
        if self._pending:
            print(self._pending.pop(), file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


def announcing(message: str) -> AbstractContextManager[Any]:
    """Inside this block, the first compilation prints `message`. Loading from the cache prints nothing."""
    return event.install_listener("numba:compile", _Notice(message))
