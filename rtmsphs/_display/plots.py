"""Plots of a model. Each draws on the axes it is given, or on new ones, and returns them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Estimator, Model, Observation
from rtmsphs._plants import checks
from rtmsphs._types import Array

from .text import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAND = 1.96  # Standard deviations in a 95% band.


def plot_energy(
    model: Model,
    X: ArrayLike | None = None,
    ax: "Axes | None" = None,
    *,
    truth: Model | None = None,
    along: int = 0,
    names: Sequence[str] | None = None,
) -> "Axes":
    """H with its 95% band along the state `along`, over the range of the states X (N, n).

    Each other state is held at 0, or at the middle of its range if that leaves out 0. `truth` adds the true H.
    """
    grid, line = _line(model, X, along)
    energy, ax = model.hamiltonian(line), _axes(ax)
    _banded(ax, grid, energy.mean, energy.std, "learned", "95% band")
    if truth is not None:
        ax.plot(grid, truth.hamiltonian(line).mean, "k--", lw=1, label="true")
    ax.set_xlabel(_name(names, along), parse_math=False)
    ax.set_ylabel("energy H")
    ax.legend(frameon=False)
    return ax


def plot_inertia(model: Estimator, X: ArrayLike, ax: "Axes", *, axis: int, names: Sequence[str]) -> "Axes":
    """Each entry of M with its 95% band along the position `axis`, with the others held as in `plot_energy`."""
    (grid, line), dof = _line(model, X, axis), model.structure.states // 2
    inertia = model.inertia(line[:, :dof])
    for i, j in zip(*np.triu_indices(dof), strict=True):
        _banded(ax, grid, inertia.mean[:, i, j], inertia.std[:, i, j], f"M[{i}, {j}]")
    ax.set_xlabel(_name(names, axis), parse_math=False)
    if not axis:
        ax.set_ylabel("inertia, with 95% bands")
        ax.legend(frameon=False, ncols=2, fontsize="small")
    return ax


def plot_friction(model: Estimator, X: ArrayLike, ax: "Axes", *, axis: int, names: Sequence[str]) -> "Axes":
    """The friction of one axis with its 95% band, over the range of that axis's velocity in X."""
    dof = model.structure.states // 2
    grid, line = _line(model, X, dof + axis)
    friction = model.friction(line[:, dof:])
    _banded(ax, grid, friction.mean[:, axis], friction.std[:, axis])
    ax.axhline(0.0, color="0.6", lw=0.7)
    ax.set_xlabel(_name(names, dof + axis), parse_math=False)
    ax.set_ylabel("" if axis else "friction, with 95% band")
    return ax


def plot_phase(
    model: Model,
    X: ArrayLike | None = None,
    ax: "Axes | None" = None,
    *,
    plane: tuple[int, int] | None = None,
    names: Sequence[str] | None = None,
) -> "Axes":
    """The flow of the drift in the `plane` of two states, with the states X (N, n) as dots.

    The default plane is the first state and the first of the second half: a position and its velocity.
    """
    n = model.structure.states
    if n < 2:
        raise ValueError("A phase portrait needs two states, and this model has one. Use plot_energy.")
    i, j = plane or (0, n // 2)
    low, high = _region(model, X, i, j)
    across, up = (np.linspace(low[k], high[k], 25) for k in (i, j))
    mesh = np.tile(resting_point(np.array([low, high])), (len(up), len(across), 1))
    mesh[..., i], mesh[..., j] = np.meshgrid(across, up)
    drift, ax = model.drift(mesh.reshape(-1, n)).mean.reshape(mesh.shape), _axes(ax)
    ax.streamplot(across, up, drift[..., i], drift[..., j], color="0.6", linewidth=0.7, density=0.9, arrowsize=0.8)
    if X is not None:
        states = np.asarray(X, dtype=float)
        ax.plot(states[:, i], states[:, j], ".", ms=2, zorder=3)
    ax.set(xlim=(low[i], high[i]), ylim=(low[j], high[j]))
    ax.set_xlabel(_name(names, i), parse_math=False)
    ax.set_ylabel(_name(names, j), parse_math=False)
    return ax


def plot_innovations(
    observations: Observation | Sequence[Observation], t: ArrayLike | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each sample's innovation and its running RMS, which stays near 1 while the error bars are right.

    `observations` is what `observe_many` returned, or a list of what `observe` returned.
    """
    records = [observations] if isinstance(observations, Observation) else observations
    size = np.hstack([np.empty(0), *(record.innovation for record in records)])
    outlier = np.hstack([np.empty(0), *(np.broadcast_to(r.outlier, np.shape(r.innovation)) for r in records)]) > 0
    times = np.arange(len(size)) if t is None else checks.numbers("t", t)
    if times.shape != size.shape:
        raise ValueError(f"t has shape {times.shape}. Give one time stamp for each of the {len(size)} observations.")
    ax, usual = _axes(ax), np.isfinite(size) & ~outlier
    ax.plot(times[usual], size[usual], ".", ms=2, alpha=0.4)
    if outlier.any():
        ax.plot(times[outlier], size[outlier], "x", ms=4, color="C3", label="outlier")
    window = max(5, usual.sum() // 40)
    if usual.sum() >= window:
        running = np.sqrt(np.convolve(size[usual] ** 2, np.ones(window) / window, "valid"))
        ax.plot(times[usual][window - 1 :], running, color="C1", label="running RMS")
    ax.axhline(1.0, color="k", ls="--", lw=1, label="expected")
    ax.set_yscale("symlog", linthresh=3, linscale=2)
    top = np.max(size, initial=3.0, where=np.isfinite(size))
    ticks = [tick for tick in (0, 1, 2, 3, 10, 100, 1000, 10000) if tick <= top]
    ax.set_yticks(ticks, labels=map(str, ticks))
    ax.set(ylim=(0, 1.2 * top), xlabel="sample" if t is None else "time", ylabel="innovation (standard deviations)")
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=4, fontsize="small")
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _banded(ax: "Axes", grid: Array, mean: Array, std: Array, label: str = "", band: str = "") -> None:
    (curve,) = ax.plot(grid, mean, label=label)
    ax.fill_between(grid, mean - BAND * std, mean + BAND * std, color=curve.get_color(), alpha=0.25, lw=0, label=band)


def _line(model: Model, X: ArrayLike | None, along: int) -> tuple[Array, Array]:
    """Values of the state `along` over its range, and the whole states, with each other one at rest."""
    low, high = _region(model, X, along)
    line = np.tile(resting_point(np.array([low, high])), (200, 1))
    line[:, along] = grid = np.linspace(low[along], high[along], len(line))
    return grid, line


def _region(model: Model, X: ArrayLike | None, *shown: int) -> tuple[Array, Array]:
    """The box to draw: a little more than X spans, or without X one length-scale to each side of the origin."""
    n = model.structure.states
    if len(set(shown)) < len(shown) or not all(0 <= k < n for k in shown):
        raise ValueError(f"Cannot draw along the states {list(shown)}. Choose different ones from 0 to {n - 1}.")
    hyper = getattr(model, "hyper", None)
    reach = np.resize(1.0 if hyper is None else hyper.lengthscales, n).astype(float)
    low, high = -reach, reach.copy()
    if X is None:
        return low, high
    states = checks.numbers("X", X)
    if states.ndim != 2 or states.shape[1] != n:
        raise ValueError(f"X has shape {states.shape}. Give the states to draw around, as (N, {n}), and axes as ax=.")
    for k, column in enumerate(states.T):
        if (seen := column[np.isfinite(column)]).size:
            margin = 0.08 * np.ptp(seen) or reach[k]
            low[k], high[k] = seen.min() - margin, seen.max() + margin
    return low, high


def resting_point(X: Array) -> Array:
    """Each column of X (N, n) at 0, or at the middle of its range if that leaves out 0."""
    low, high = np.fmin.reduce(X), np.fmax.reduce(X)
    return np.where((low > 0) | (high < 0), (low + high) / 2, 0.0)


def _name(names: Sequence[str] | None, index: int) -> str:
    return f"x[{index}]" if names is None else plain(names[index])
