"""The paper's six figures, and one for Proposition 1. Figures 2 to 4 show the run with seed 0."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rtmsphs._display.plots import BAND
from rtmsphs._types import Array
from rtmsphs.sims._plants import PLANTS

from .bias import COUNTS, FIXED_STEP, STEPS, Bias
from .protocol import OSCILLATORS, mesh
from .runs import DRIFT_METHODS, ENERGY_METHODS, NOISES, ODE, ONLINE, OURS, Case, Results, learn
from .tables import half_width

NAMES = (
    "figure-1-drift-error",
    "figure-2-flows",
    "figure-3-energy-surface",
    "figure-4-error-and-margin",
    "figure-5-error-and-variance",
    "figure-6-calibration-ratio",
    "proposition-1-bias",
)
_SHADES = ("#9ecae1", "#4292c6", "#08519c", "#fdd0a2", "#fd8d3c", "#d94801", "#807dba", "#238b45")
_PALE_REDS = LinearSegmentedColormap.from_list("pale reds", ["white", "#fde0dd", "#ee8a8a"])
_COLOURS = dict(zip(DRIFT_METHODS, _SHADES, strict=True))


def draw(results: Results, biases: dict[str, Bias]) -> Iterator[tuple[str, Figure]]:
    """Each figure with its file's name."""
    duffing = {method: learn(Case(method), 0) for method in (OURS, ONLINE)}
    figures = _drift_error(results), _flows(), _surfaces(duffing), _margins(duffing), _scaling(results)
    return zip(NAMES, (*figures, _ratios(results), _bias(biases)), strict=True)


def _drift_error(results: Results) -> Figure:
    figure, axes = _panels(1, 3, "Drift MSE, mean and 95% confidence interval", sharey=True)
    for ax, plant in zip(axes, OSCILLATORS, strict=True):
        errors = [results[Case(method, plant)].drift_mse for method in DRIFT_METHODS]
        ax.barh(DRIFT_METHODS, [e.mean() for e in errors], xerr=[*map(half_width, errors)], color=_SHADES, log=True)
        ax.set(title=plant, xlabel="drift MSE", xlim=(min(e.mean() for e in errors) / 3, None))
    axes[0].invert_yaxis()
    return figure


def _flows() -> Figure:
    figure, axes = _panels(1, 3, "Van der Pol: the learned flow over the true one (grey)", sharey=True)
    q, p, points = _grid("van-der-pol", 0.2)
    true = PLANTS["van-der-pol"]().drift(points).mean.T.reshape(2, *q.shape)
    for ax, method in zip(axes, (OURS, ODE, ONLINE), strict=True):
        model, X = learn(Case(method, "van-der-pol"), 0)
        drift = model.drift(points)
        std = np.linalg.norm(drift.std, axis=1).reshape(q.shape)
        shading = ax.pcolormesh(q, p, std, cmap=_PALE_REDS, norm=LogNorm(0.01, 10), shading="gouraud")
        for field, colour in ((true, "0.5"), (drift.mean.T.reshape(true.shape), _COLOURS[method])):
            ax.streamplot(q, p, *field, color=colour, linewidth=0.8, density=0.6, arrowsize=0.8)
        ax.plot(*X.T, "k.", ms=3)
        ax.set(title=method, xlabel="q", xlim=q[0, [0, -1]], ylim=p[[0, -1], 0])
    axes[0].set_ylabel("dq/dt")
    figure.colorbar(shading, ax=axes, label="standard deviation of the drift", extend="both")
    return figure


def _surfaces(models: dict[str, tuple[Any, Array]]) -> Figure:
    figure, axes = _panels(1, 2, "Duffing: the energy surface", size=(5.5, 5.0), subplot_kw={"projection": "3d"})
    plant, (q, p, points) = PLANTS["duffing"](), _grid("duffing")
    for ax, (method, (model, X)) in zip(axes, models.items(), strict=True):
        energy = model.hamiltonian(points)
        for side in (-2, 2):
            ax.plot_surface(q, p, (energy.mean + side * energy.std).reshape(q.shape), color="C0", alpha=0.15)
        for values, colour in ((plant.hamiltonian(points).mean, "C2"), (energy.mean, "C3")):
            ax.plot_wireframe(q, p, values.reshape(q.shape), color=colour, linewidth=0.7, rcount=14, ccount=14)
        ax.scatter(*X.T, plant.hamiltonian(X).mean, color="k", s=6, depthshade=False)
        ax.set(title=method, xlabel="q", ylabel="dq/dt", zlabel="H")
        ax.locator_params(nbins=4)
        ax.set_box_aspect(None, zoom=0.9)
    handles = [Line2D([], [], color="C2"), Line2D([], [], color="C3"), Patch(color="C0", alpha=0.3)]
    figure.legend(handles, ["true", "posterior mean", "± 2 standard deviations"], loc="outside lower center", ncols=3)
    return figure


def _margins(models: dict[str, tuple[Any, Array]]) -> Figure:
    figure, rows = _panels(2, 2, "Duffing: the error of H beside its 95% margin", sharex=True, sharey=True)
    q, p, points = _grid("duffing", 0.15)
    true = PLANTS["duffing"]().hamiltonian(points).mean
    for axes, (method, (model, X)) in zip(rows, models.items(), strict=True):
        energy = model.hamiltonian(points)
        fields = {"absolute error": np.abs(energy.mean - true), "95% margin": BAND * energy.std}
        for ax, (name, field) in zip(axes, fields.items(), strict=True):
            values = np.maximum(field, 1e-3).reshape(q.shape)
            shading = ax.pcolormesh(q, p, values, norm=LogNorm(1e-3, 3), shading="gouraud")
            ax.plot(*X.T, "w.", ms=2)
            ax.set(title=f"{method}: {name}", xlabel="q", ylabel="dq/dt", xlim=q[0, [0, -1]], ylim=p[[0, -1], 0])
            ax.label_outer()
    figure.colorbar(shading, ax=rows, extend="both")
    return figure


def _scaling(results: Results) -> Figure:
    figure, axes = _panels(1, 3, "Duffing: H's error and variance against noise, median and quartiles", sharey=True)
    for ax, method in zip(axes, ENERGY_METHODS, strict=True):
        for field, label in (("energy_mse", "mean squared error"), ("energy_variance", "mean variance")):
            values = [getattr(results[Case(method, noise=noise)], field) for noise in NOISES]
            low, middle, high = np.percentile(values, [25, 50, 75], axis=1)
            ax.errorbar(NOISES, middle, [middle - low, high - middle], marker="o", capsize=3, label=label)
        ax.set(title=method, xlabel="noise (standard deviation)", yscale="log", xticks=NOISES)
    axes[0].legend(frameon=False)
    return figure


def _ratios(results: Results) -> Figure:
    figure, axes = _panels(1, 3, "Duffing: H's squared error over its variance (1 is calibrated)", sharey=True)
    for ax, method in zip(axes, ENERGY_METHODS, strict=True):
        ratios = [results[Case(method, noise=noise)].ratio for noise in NOISES]
        ax.boxplot(
            ratios,
            patch_artist=True,
            boxprops={"facecolor": _COLOURS[method], "alpha": 0.6},
            medianprops={"color": "k"},
        )
        ax.axhline(1.0, color="k", ls="--", lw=1)
        ax.set(title=method, xlabel="noise (standard deviation)", yscale="log", xticklabels=NOISES)
    return figure


def _bias(biases: dict[str, Bias]) -> Figure:
    figure, (steps, counts) = _panels(
        1, 2, "Proposition 1: the bias falls with the step, not with more data", size=(5.0, 4.2), sharey=True
    )
    for scheme, bias in biases.items():
        style = {"color": f"C{bias.order - 1}", "marker": {"ab": "o", "am": "s", "bdf": "^"}[scheme[:-1]], "ms": 4}
        steps.loglog(STEPS, bias.by_step, label=f"{scheme}: $h^{{{bias.slope:.1f}}}$", **style)
        counts.loglog(COUNTS, bias.by_count, **style)
    for ax, ticks, label in ((steps, STEPS, "mean step h"), (counts, COUNTS, f"samples, at h = {FIXED_STEP}")):
        ax.set(xlabel=label, xticks=ticks, xticklabels=ticks)
        ax.minorticks_off()
    steps.set_ylabel("drift MSE")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _panels(
    rows: int, columns: int, title: str, size: tuple[float, float] = (4.2, 3.8), **options: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, **options)


def _grid(plant: str, margin: float = 0.0) -> tuple[Array, Array, Array]:
    """A grid over the true path's bounding box, as q, p and a list of states."""
    points = mesh(plant).points
    low, high, extra = points.min(axis=0), points.max(axis=0), margin * np.ptp(points, axis=0)
    q, p = np.meshgrid(*np.linspace(low - extra, high + extra, 40).T)
    return q, p, np.column_stack([q.ravel(), p.ravel()])
