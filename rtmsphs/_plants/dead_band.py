"""An input's dead band: from a command to what acts, and back."""

import numpy as np

from rtmsphs._types import Array


def apply_dead_band(command: Array, band: float) -> Array:
    """What acts: c - clip(c, -band, band)."""
    return command - command.clip(-band, band)


def undo_dead_band(acting: Array, band: float) -> Array:
    """The smallest command under which u acts: u + band · sign(u)."""
    return acting + band * np.sign(acting)
