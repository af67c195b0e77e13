"""The chart of a run's outside forces: the true push, the estimator's, and when that was disturbed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._display.plots import BAND
from rtmsphs._types import Array

PUSH, _DISTURBED = "#c0392b", "#fbe7a8"
_JOINTS = "#1f3b57", "#2a9d8f", "0.6"  # Any further joints share the last.


class Forces(NamedTuple):
    """At the times t, the `true` push and the estimate's `mean` and `std`, each (N, dof), and `disturbed` (N,)."""

    t: Array
    true: Array
    mean: Array
    std: Array
    disturbed: Array


def draw_forces(ax: Any, forces: Forces, animated: bool = False) -> Callable[[float], list[Any]]:
    """Set up the chart. Return a function that fills it up to a time, and gives its artists from back to front."""
    from matplotlib.collections import PolyCollection

    t, true, mean, std, disturbed = forces
    # The spike of a collision would flatten the push.
    reach = 1.8 * np.abs(true).max() or 1.1 * np.abs(mean).max() or 1.0
    ax.set_ylim(-reach, reach)

    def area(color: str, **style: Any) -> Any:
        shapes = PolyCollection([], facecolors=color, linewidths=0, animated=animated, **style)
        return ax.add_collection(shapes, autolim=False)

    def line(color: str, **style: Any) -> Any:
        return ax.plot(t[[0, -1]], [0, 0], color=color, lw=1.3, animated=animated, **style)[0]

    colors = [_JOINTS[min(i, len(_JOINTS) - 1)] for i in range(mean.shape[1])]
    shade, bands = area(_DISTURBED, label="disturbed"), [area(color, alpha=0.2) for color in colors]
    names = ["estimate"] if len(colors) == 1 else [f"q[{i}]" for i in range(len(colors))]
    means = [line(color, label=name) for color, name in zip(colors, names, strict=True)]
    push = line(PUSH, ls="--", label="true")

    def until(now: float) -> list[Any]:
        upto = t <= now
        times, outline = t[upto], np.concatenate([t[upto], t[upto][::-1]])
        spans = np.flatnonzero(np.diff(disturbed[upto], prepend=False, append=False)).reshape(-1, 2)
        edges = times[spans.clip(max=len(times) - 1)]
        shade.set_verts([[(a, -reach), (a, reach), (b, reach), (b, -reach)] for a, b in edges])
        for band, curve, middle, width in zip(bands, means, mean[upto].T, BAND * std[upto].T, strict=True):
            band.set_verts([np.column_stack([outline, np.append(middle - width, (middle + width)[::-1])])])
            curve.set_data(times, middle)
        push.set_data(times, true[upto, np.abs(true).max(axis=0).argmax()])
        return [shade, *bands, *means, push]

    return until
