"""Compiling or loading every kernel before the first sample, so that no loop ever waits for one."""

import sys
from functools import cache

import numpy as np
from numba.core import event

from .._kernels.advance import is_outside, publish
from .._kernels.bounds import keep_in_bounds
from .._kernels.tape import load_tangents
from .._structure import Structure
from .setup import Setup
from .tuning import blank


class _Notice(event.Listener):
    """numba signals a compilation only when its cache has nothing."""

    told = False

    def on_start(self, _: event.Event) -> None:
        if not self.told:
            self.told = True
            print("rtmsphs: compiling its kernels, about a minute. Later runs load them in seconds.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


@cache
def load_kernels() -> None:
    """Call each kernel once. Their argument types are the same for every structure."""
    with event.install_listener("numba:compile", _Notice()):
        setup = Setup(Structure([[0.0]]), "held", None, None, None, "inline", None, 0.0)
        model, nothing = blank(setup, np.zeros(0)), np.zeros(0)
        model.resume(np.zeros((1, setup.width)), 0)
        model.ask(np.zeros((1, 1)), 0, 1)
        publish(model.arrays)
        keep_in_bounds(model.arrays)
        is_outside(model.arrays)
        load_tangents(setup.program.flow, 0, 0, nothing, nothing, 0.0)
