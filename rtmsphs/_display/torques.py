"""Measured and predicted torques, a panel for each joint."""

from collections.abc import Sequence
from typing import Any

from rtmsphs._types import Array

from .plots import BAND

_MOST_POINTS = 4000


def draw_torques(
    figure: Any, joints: Sequence[str], t: Array, truth: Array, mean: Array, std: Array, label: str
) -> None:
    """Fill a figure or a subfigure. `label` says what `truth` is."""
    columns, shown = 1 + (len(joints) > 3), slice(None, None, len(t) // _MOST_POINTS + 1)
    axes = figure.subplots(-(-len(joints) // columns), columns, sharex=True, squeeze=False).ravel()
    for j, (ax, joint) in enumerate(zip(axes, joints, strict=False)):
        time, predicted, band = t[shown], mean[shown, j], BAND * std[shown, j]
        ax.fill_between(time, predicted - band, predicted + band, color="C0", alpha=0.25, lw=0, label="95% band")
        ax.plot(time, truth[shown, j], color="k", lw=0.9, label=label)
        ax.plot(time, predicted, color="C0", lw=0.9, label="predicted")
        ax.set_title(joint, fontsize="medium", parse_math=False)
    for ax in axes[len(joints) :]:
        ax.remove()
    for ax in axes[len(joints) - columns : len(joints)]:
        ax.set_xlabel("time (s)")
        ax.tick_params(labelbottom=True)
    figure.supylabel("torque (N m) or force (N)", fontsize="medium")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
