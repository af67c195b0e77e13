"""A run as a GIF: the mechanism with its plan, and beside it the positions, the input, forces and the model's error."""

import io
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Frozen
from rtmsphs._angles import wrap
from rtmsphs._saving import files
from rtmsphs._saving.figures import ANIMATION, MARK
from rtmsphs._types import Array
from rtmsphs.controllers import Plan
from rtmsphs.sims._flaws import FlawedPlant
from rtmsphs.sims._loop import Run
from rtmsphs.sims._plant import Plant

from .force_chart import PUSH, Forces, draw_forces

MOST_FRAMES = 150
SHORTEST_FRAME = 0.05  # Seconds. A GIF counts in hundredths, and viewers slow down much shorter frames.
_INK, _PLAN, _FAINT = "#1f3b57", "#e8821e", "0.75"


class Frame(NamedTuple):
    """What the controller knew and intended at the time t."""

    t: float
    status: str
    model: Frozen
    plan: Plan | None


def model_errors(rig: FlawedPlant, run: Run, models: Sequence[Frozen]) -> Array:
    """Each model's relative RMS error of dx/dt in its worst state, along the whole run: also where it has yet to go."""
    ticks = np.linspace(0, len(run.t) - 1, 60).astype(int)
    points = list(zip(run.x[ticks], run.u[ticks], strict=True))
    truth = np.array([rig.rate(x, u) for x, u in points])
    size = np.maximum(np.linalg.norm(truth, axis=0), 1e-300)
    return np.array([np.max(np.linalg.norm([f(x, u) for x, u in points] - truth, axis=0) / size) for f in models])


def animate(
    rig: FlawedPlant, run: Run, frames: Sequence[Frame], forces: Forces | None, limits: Array, title: str, path: Path
) -> None:
    """Draw the frames, and save them to play at the speed of the run."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    charts = ["state", "input", *["force"] * (forces is not None), "error"]
    figure = Figure(figsize=(8, 0.9 + 0.9 * len(charts)), dpi=90, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    axes = figure.subplot_mosaic([["scene", name] for name in charts], width_ratios=[1.15, 1])
    errors = 100 * model_errors(rig, run, [frame.model for frame in frames])
    painters = [_scene(axes["scene"], rig, run, title), _charts(axes, rig.plant, run, frames, limits, errors)]
    if forces is not None:
        until = draw_forces(axes["force"], forces, animated=True)
        axes["force"].legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=7, borderpad=0,
            borderaxespad=0.2, columnspacing=0.8, handlelength=1.3, handletextpad=0.4,
        )  # fmt: skip
        painters.append(lambda frame: until(frame.t))
    canvas.draw()
    background, images = canvas.copy_from_bbox(figure.bbox), []
    for frame in frames:
        canvas.restore_region(background)
        for artist in (artist for paint in painters for artist in paint(frame)):
            figure.draw_artist(artist)
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # With one palette for all, a frame stores only what has changed.
    palette = Image.fromarray(np.vstack([np.asarray(image) for image in images[:: max(len(images) // 6, 1)]])).quantize(
        48 if forces is None else 128, Image.Quantize.MAXCOVERAGE
    )
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    pause = 1000 * (run.t[-1] - run.t[0]) / len(frames)
    film, duration = io.BytesIO(), max(round(pause, -1), 20)
    first.save(film, "GIF", save_all=True, append_images=rest, duration=duration, loop=0, comment=MARK)
    files.write((path, ANIMATION, film.getvalue()))


def _skeleton(plant: Plant) -> Callable[[Array], ArrayLike]:
    """The points (k, 2) that draw a state. A plant with no shape of its own is a pendulum, or masses in a row."""
    count = max(plant.structure.states // 2, 1)
    if joints := getattr(plant, "joints", None):
        return lambda x: joints(x[:count])
    if 0 in plant.structure.angles:
        return lambda x: np.array([[0, 0], [math.sin(x[0]), -math.cos(x[0])]])
    return lambda x: np.column_stack([np.append(-2, x[:count] + 2 * np.arange(count)), np.zeros(count + 1)])


def _scene(ax: Any, rig: FlawedPlant, run: Run, title: str) -> Callable[[Frame], list[Any]]:
    from matplotlib.collections import LineCollection
    from matplotlib.transforms import offset_copy

    skeleton, flaws = _skeleton(rig.plant), rig.flaws
    points = np.array([skeleton(x) for x in run.x])
    low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1))
    if flaws.stops:
        low[0], high[0] = min(low[0], -flaws.stops), max(high[0], flaws.stops)
    margin = 0.12 * np.max(high - low)
    ax.update_datalim([low - margin, high + margin])
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    ax.set_title(title, fontsize=10)
    rides = np.ptp(points[:, 0, 0]) > 0
    if rides:
        ax.plot([low[0] - margin, high[0] + margin], [0, 0], color=_FAINT, lw=2)
    if flaws.stops:
        # The cart is drawn 17 points wide, and should meet a stop with its side.
        for side in (-1, 1):
            place = offset_copy(ax.transData, ax.figure, x=10.5 * side, units="points")
            ax.plot(side * flaws.stops, 0, "|", color="0.3", ms=20, mew=4, transform=place)
    style = {"arrowstyle": "-|>", "color": PUSH, "lw": 2.5, "shrinkB": 10}
    arrow = ax.annotate("push", (0, 0), (0, 0), color=PUSH, ha="center", va="center", arrowprops=style, animated=True)
    # A cart is pushed at its base, and a rod or a mass at its far end.
    pushed = 0 if rides else min(1 + rig.driven[0], points.shape[1] - 1)
    ghosts = ax.add_collection(LineCollection([], colors=_PLAN, linewidths=1.5, alpha=0.3, animated=True))
    (tip,) = ax.plot([], [], color=_PLAN, lw=1.2, animated=True)
    (base,) = ax.plot([], [], "s", color="0.45", ms=17 if rides else 9, animated=True)
    (body,) = ax.plot([], [], "o-", color=_INK, lw=4, ms=6, animated=True)
    clock = ax.text(0.02, 0.02, "", transform=ax.transAxes, family="monospace", fontsize=9, animated=True)
    legend = ax.text(0.98, 0.02, "", transform=ax.transAxes, ha="right", color=_PLAN, fontsize=9, animated=True)

    def paint(frame: Frame) -> list[Any]:
        now = points[run.t.searchsorted(frame.t)]
        ahead = np.array([now] if frame.plan is None else [skeleton(x) for x in frame.plan.x])
        ghosts.set_segments(ahead[::3])
        tip.set_data(*ahead[:, -1].T)
        base.set_data(*now[:1].T)
        body.set_data(*now.T)
        clock.set_text(f"{frame.t:5.2f} s  {frame.status}")
        legend.set_text("" if frame.plan is None else "the plan")
        if not (push := flaws.pushing(frame.t)):
            return [ghosts, tip, base, body, clock, legend]
        x = run.x[run.t.searchsorted(frame.t)]
        way = np.asarray(skeleton(x + 1e-6 * np.sign(push) * np.eye(len(x))[rig.driven[0]]))[pushed] - now[pushed]
        arrow.xy, arrow.xyann = now[pushed], now[pushed] - 2.5 * margin * way / (np.linalg.norm(way) or 1.0)
        return [ghosts, tip, base, body, clock, legend, arrow]

    return paint


def _charts(
    axes: dict[str, Any], plant: Plant, run: Run, frames: Sequence[Frame], limits: Array, errors: Array
) -> Callable[[Frame], list[Any]]:
    angles = plant.structure.angles
    shown = int(np.argmax(getattr(plant, "top", [0])))
    position, times = run.x[:, shown], np.array([frame.t for frame in frames])
    labels = {
        "state": "angle, rad" if shown in angles else "position",
        "input": "input / limit",
        "force": "outside force",
        "error": "model's error, %",
    }
    for name in labels.keys() & axes.keys():
        axes[name].set(xlim=(run.t[0], run.t[-1]))
        axes[name].set_title(labels[name], loc="left", fontsize=9, pad=2)
        axes[name].tick_params(labelsize=8, labelbottom=name == "error")
        axes[name].spines[["top", "right"]].set_visible(False)
    room = 0.15 * np.ptp(position) or 1.0
    axes["state"].set_ylim(position.min() - room, position.max() + room)
    if shown in angles and abs(wrap(position[-1] - math.pi)) < 0.5:
        axes["state"].axhline(position[-1] - wrap(position[-1] - math.pi), color=_FAINT, lw=1)
    axes["input"].set_ylim(-1.15, 1.15)
    axes["error"].set(yscale="log", ylim=(0.1, 300))
    axes["error"].set_yticks([0.1, 1, 10, 100], labels=["0.1", "1", "10", "100"])
    axes["error"].set_xlabel("time, s", fontsize=9, labelpad=1)
    axes["error"].minorticks_off()

    def lines(name: str, color: str, count: int = 1) -> list[Any]:
        return [axes[name].plot([], [], color=color, lw=1.3, alpha=0.5**k, animated=True)[0] for k in range(count)]

    past = [*lines("state", _INK), *lines("input", _INK, len(limits))]
    future = [*lines("state", _PLAN), *lines("input", _PLAN, len(limits))]
    (error,) = lines("error", _INK)

    def paint(frame: Frame) -> list[Any]:
        upto, plan = run.t <= frame.t, frame.plan
        for line, values in zip(past, (position, *(run.u / limits).T), strict=True):
            line.set_data(run.t[upto], values[upto])
        known = times <= frame.t
        error.set_data(times[known], errors[known].clip(0.1, 300))
        if plan is None:
            return [*past, error]
        # The estimate of an angle may have counted its turns differently.
        turns = math.tau * round((position[upto][-1] - plan.x[0, shown]) / math.tau) * (shown in angles)
        for line, values in zip(future, (plan.x[:, shown] + turns, *(plan.u / limits).T), strict=True):
            line.set_data(plan.t[: len(values)], values)
        return [*future, *past, error]

    return paint
