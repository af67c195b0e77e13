"""Undoing a dead band. Laws, plans and barriers work in inputs that act, and only the output is a command."""

import numpy as np

from rtmsphs._plants.dead_band import apply_dead_band, undo_dead_band
from rtmsphs._types import Array


class DeadBand:
    """The user's `limits` (2, m) on the commands, and the `acting` ones that a band of this `size` leaves.

    `acting` changes in place, so whatever holds it follows a band that is being learned. A band that `blocks` all
    commands of some input cannot be undone, and counts as none.
    """

    def __init__(self, limits: Array) -> None:
        self.limits, self.acting = limits, limits.copy()
        self.size, self.blocks = 0.0, False
        self._widest = float(np.abs(limits).max(axis=0).min())
        self._undone = 0.0

    def resize(self, size: float) -> None:
        """Take the model's band as it is now."""
        if not size >= 0:
            raise ValueError(f"The model's input_dead_band = {size!r} is not usable. Give it a number of 0 or more.")
        self.size, self.blocks = size, size >= self._widest
        self._undone = 0.0 if self.blocks else size
        self.acting[:] = apply_dead_band(self.limits, self._undone)

    @property
    def objection(self) -> str:
        """What to say of a band that `blocks`."""
        return (
            f"The model's input_dead_band = {self.size:.3g} leaves nothing of an input that is limited to "
            f"{self._widest:.3g}. Widen the limits, or check that the band is in u's unit."
        )

    def apply(self, command: Array) -> Array:
        """What acts of a command."""
        return apply_dead_band(command, self._undone) if self._undone else command

    def undo(self, u: Array, wanted: Array | None = None) -> Array:
        """A command within the limits under which u acts: the one `wanted` where that does, or else the smallest."""
        if not self._undone:
            return u
        command = undo_dead_band(u, self._undone)
        if wanted is not None:
            command = np.where(self.apply(wanted) == u, wanted, command)
        return np.minimum(np.maximum(command, self.limits[0]), self.limits[1])
