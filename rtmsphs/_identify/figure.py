"""The figure of a model that was learned from a log."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._display.plots import BAND, plot_energy, plot_friction, plot_inertia, plot_innovations, plot_phase
from rtmsphs._display.text import plain
from rtmsphs._saving.figures import save_figure
from rtmsphs._types import Array
from rtmsphs.logs._log import Log, excerpt

from .internals import Forecaster, energy_states, forecaster, is_learned
from .score import LEAD_IN, Window, predictions, unbroken, window
from .session import Session
from .trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 20  # Predictions, one after another.
_PANELS = 3  # States whose predictions and energy are drawn.
_DOTS = 2000  # Filtered states in the phase portrait.


class HeldOut(NamedTuple):
    """A model, and a log that it has not learned from, from the row `first` on."""

    model: Forecaster
    log: Log
    first: int = 0
    title: str = "a part of the log, by a model that had not seen it"


def draw(session: Session, held_out: HeldOut, horizon: float, path: str | os.PathLike[str]) -> None:
    """Save the predictions, the energy, the phase portrait, a learned inertia and friction, and the innovations."""
    from matplotlib.figure import Figure

    model, names, shown = session.estimator, session.recent.states, session.align.scored[:_PANELS]
    plots = {"inertia": plot_inertia, "friction": plot_friction}
    curves = [plot for option, plot in plots.items() if is_learned(model.structure, option)]
    heights = [1 + 2 * len(shown), 4, *[3] * len(curves), 3]
    figure = Figure(figsize=(11, sum(heights)), layout="constrained")
    top, second, *middle, bottom = np.ravel(cast(Any, figure.subfigures(len(heights), height_ratios=heights)))

    axes = top.subplots(len(shown), 1, sharex=True, squeeze=False)[:, 0]
    _plot_predictions(held_out, horizon, dict(zip(shown, axes, strict=True)))
    axes[0].set_title(f"Predictions of {held_out.title}", loc="left", fontsize="medium")

    X, energies = _states(session), min(energy_states(model.structure), _PANELS)
    axes = second.subplots(1, energies + (len(names) > 1), squeeze=False)[0]
    for along in range(energies):
        plot_energy(model, X, axes[along], along=along, names=names)
    if len(names) > 1:
        plot_phase(model, X, axes[-1], plane=(0, model.structure.dof or 1), names=names)
    for row, plot in zip(middle, curves, strict=True):
        for axis, ax in enumerate(row.subplots(1, len(names) // 2, squeeze=False)[0]):
            plot(model, X, ax, axis=axis, names=names)
    _plot_innovations(session.trace, bottom.subplots())
    figure.suptitle(Path(session.stream.name).name, parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks.
        save_figure(figure, path)


def _plot_predictions(held_out: HeldOut, horizon: float, axes: dict[int, "Axes"]) -> None:
    """Each state's readings, and predictions with the 95% band of a reading."""
    model, spans = held_out.model, _consecutive(held_out, horizon)
    paths = predictions(model, spans)
    for i, ax in axes.items():
        ax.set_ylabel(plain(held_out.log.states[i]), parse_math=False)
        if not spans:
            continue
        first, part, angle = spans[0].start, spans[0].part[spans[0].start : spans[-1].stop], i in model.structure.angles
        read = np.isfinite(part.X[:, i])
        x = np.unwrap(part.X[read, i]) if angle else part.X[read, i]
        ax.plot(part.t[read], x, "k", lw=1, label="measured")
        limits = np.add(ax.get_ylim(), np.multiply([-0.2, 0.2], np.ptp(ax.get_ylim())))
        for span, path in zip(spans, paths, strict=True):
            t, mean, label = span.ahead.t, path.mean[:, i], "" if span.start == first else "_"
            if angle and len(x):
                here = np.interp(t[0], part.t[read], x)
                mean = mean + (here + wrap(mean[0] - here) - mean[0])
            width = BAND * np.hypot(path.std[:, i], model.noise[i])
            low, high = np.clip([mean - width, mean + width], *limits)
            ax.plot(t, mean, "C0", marker="o", ms=3, markevery=[0], lw=1.2, label=f"{label}predicted from each dot")
            ax.fill_between(t, low, high, color="C0", alpha=0.25, lw=0, label=f"{label}95% band")
        ax.set_ylim(*limits)
    first_axes, *_, last_axes = [*axes.values()] * 2
    last_axes.set_xlabel("time (s)")
    if spans:
        first_axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=3)


def _consecutive(held_out: HeldOut, horizon: float) -> list[Window]:
    """Windows end to end, in the run that has most held-out rows, and where that moves most."""
    runs = list(unbroken(held_out.log, horizon))
    firsts = np.cumsum([0, *map(len, runs)])
    k = int(np.argmax(firsts[1:] - np.maximum(firsts[:-1], held_out.first)))
    part = runs[k]
    start = max(held_out.first - int(firsts[k]), min(LEAD_IN, len(part) // 2) * bool(np.isnan(part.X[0]).any()))
    if start < len(part):
        rows = int(np.searchsorted(part.t[start:], part.t[start] + _SHOWN * horizon, "right"))
        start = max(int(np.searchsorted(part.t, excerpt(part[start:], rows, 1).t[0])), start)
    spans: list[Window] = []
    while start < len(part) - 1 and len(spans) < _SHOWN:
        spans.append(window(part, start, horizon))
        start = max(spans[-1].stop - 1, start + 1)
    return spans


def _plot_innovations(trace: Trace, ax: "Axes") -> None:
    if trace.disturbed.any():
        style: dict[str, Any] = {"color": "C3", "alpha": 0.15, "lw": 0, "transform": ax.get_xaxis_transform()}
        ax.fill_between(trace.numbers, 0, 1, trace.disturbed, label="disturbed, not learned from", **style)
    plot_innovations(trace.observations, trace.numbers, ax).set_xlabel("sample")


def _states(session: Session) -> Array:
    """Where the plant went: as measured, or if some state was not, as filtered over the log's end."""
    if session.seen.all():
        return session.trace.states
    model, log = forecaster(session.estimator), session.recent
    found = []
    for part in log.episodes():
        rows = range(min(LEAD_IN, len(part) // 2), len(part), 1 + len(log) // _DOTS)
        found += [state.mean for state in model.states(part.X, part.t, part.U, list(rows))]
    return np.array(found)
