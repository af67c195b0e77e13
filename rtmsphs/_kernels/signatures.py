"""The force that the filter lacks, by the generalised likelihood ratio for a step (Willsky and Jones, 1976).

For each axis the filter's own slopes and gains carry a *signature*: the error that a unit force would have left in z.
The regression of the innovations on it, with a fading memory, estimates that force.
"""

import numpy as np

from .jit import inner
from .lanes import add, assign, dot
from .layout import GAIN, WINDOW, Filter

_FADING, _FEWEST = 0.125, 4.0  # The memory, in radians of the plant's motion and at least so many samples.


@inner
def recall(f: Filter, step: float) -> float:
    """The time constant of the memory."""
    return max(_FADING / f.settings[0]["pace"], _FEWEST * step)


@inner
def clear(f: Filter) -> None:
    """Start the test afresh."""
    for j in range(len(f.axes)):
        f.axes[j]["pull"] = f.axes[j]["doubtful"] = f.axes[j]["precision"] = 0.0
        for i in range(f.signatures.shape[1]):
            f.signatures[j, i] = i == j


@inner
def carry(f: Filter, step: float) -> None:
    """Take the signatures over the step that was just rolled out, and let the past fade."""
    settings, flow, d = f.settings[0], f.flow, len(f.axes)
    n, head = settings["states"], settings["head"]
    memory, last = recall(f, step), d + WINDOW * n
    keep = memory / (memory + step)
    for j in range(d):
        axis, signature = f.axes[j], f.signatures[j]
        for i in range(n):
            signature[last + i] = dot(flow.slopes[i, head:], signature)
        assign(signature[:d], keep, signature)
        assign(signature[d:last], keep, signature[d + n :])
        signature[j] += 1.0 - keep
        axis["pull"] *= keep
        axis["doubtful"] *= keep
        axis["precision"] *= keep
        moved = settings["pushed"] + j  # The state whose rate this force changes.
        axis["usual"] = settings["pace"] * f.sensors[moved]["spread"] / max(abs(flow.direct[moved, head + j]), 1e-100)


@inner
def weigh(f: Filter, index: int, gap: float, spread: float, discount: float) -> None:
    """Take the innovation `gap` of z[index], which has just been conditioned on with its variance times `discount`."""
    head = f.settings[0]["head"]
    gain = f.vectors[GAIN, head : f.settings[0]["size"]]
    for j in range(len(f.axes)):
        seen = f.signatures[j, index - head]
        add(f.signatures[j, : len(gain)], -seen / (spread * discount), gain)
        # One reading may be a spike. It counts once the state is lost, or against a force that is known to be there.
        if discount == 1.0 or f.status[0]["mode"]:
            f.axes[j]["pull"] += seen * gap / spread
        else:
            f.axes[j]["doubtful"] += seen * gap / spread
        f.axes[j]["precision"] += seen * seen / spread


@inner
def lacking(f: Filter, j: int, errors: float) -> float:
    """By how much the force that the filter lacks on an axis exceeds so many of its standard errors."""
    precision = f.axes[j]["precision"]
    return (abs(f.axes[j]["pull"]) - errors * np.sqrt(0.5 * precision)) / precision if precision > 0.0 else -np.inf


@inner
def likeliest(f: Filter) -> int:
    """The axis on which a force explains the innovations best. One on any axis shows on those coupled to it too."""
    best, most = 0, 0.0
    for j in range(len(f.axes)):
        if f.axes[j]["pull"] ** 2 > most * f.axes[j]["precision"] and f.axes[j]["precision"] > 0.0:
            best, most = j, f.axes[j]["pull"] ** 2 / f.axes[j]["precision"]
    return best
