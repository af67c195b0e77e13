"""The structure for states of any kind: a constant J, diagonal R and G, first guessed by a linear fit."""

import os
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from rtmsphs import Parameter, Structure
from rtmsphs._saving import archive
from rtmsphs._types import Array
from rtmsphs.logs._log import Log


def general_structure(path: str | os.PathLike[str] | Log, angles: Sequence[int] = ()) -> Structure:
    """The general structure of a model that `rtmsphs replay` saved, for `rt.load(path, general_structure(path))`.

    Given a `Log` in place of the path, a new one for that log, in which the states `angles` are periodic.
    """
    if isinstance(path, Log):
        return fit_general(path, angles)
    saved = archive.read(path)["structure"]
    if "R_0" not in saved["params"]:
        raise ValueError(f"{path} has a structure of your own. Give it to rt.load, or as --structure FILE.py:NAME.")
    params = {name: Parameter(**fields) for name, fields in saved["params"].items()}
    return _constant(saved["states"], saved["inputs"], params, saved["angles"])


def fit_general(log: Log, angles: Sequence[int]) -> Structure:
    """With every state holding a like share of the energy, dx/dt ≈ A x + B u gives J - R = A diag(spread²) and G = B.

    H and J - R can trade a common factor, so the strongest entry of J - R is fixed at ±1.
    """
    A, B, spread = _linear_fit(max(log.episodes(), key=len), list(angles))
    n, scale = len(spread), np.outer(spread, spread)
    coupling = A * spread**2
    J = (coupling - coupling.T) / 2
    entries = {f"J_{i}_{j}": (J[i, j], scale[i, j]) for i, j in combinations(range(n), 2)}
    entries |= {f"R_{i}": (-coupling[i, i], scale[i, i]) for i in range(n)}
    fixed = max(entries, key=lambda name: abs(entries[name][0]) / entries[name][1])
    strongest, its_scale = entries[fixed]
    params = {
        name: Parameter(float(value / (abs(strongest) or 1.0)), std=float(0.5 * size / its_scale))
        for name, (value, size) in entries.items()
    }
    params[fixed] = Parameter(-1.0 if strongest < 0 else 1.0, std=0.0)
    params |= {f"G_{i}_{k}": Parameter(float(gain)) for (i, k), gain in np.ndenumerate(B)}
    return _constant(n, B.shape[1], params, angles)


def _constant(states: int, inputs: int, params: Mapping[str, Parameter], angles: Sequence[int]) -> Structure:
    n = range(states)

    def J(x: Any, p: Mapping[str, Any]) -> Any:
        return [[p[f"J_{i}_{j}"] if i < j else -p[f"J_{j}_{i}"] if i > j else 0.0 for j in n] for i in n]

    def R(x: Any, p: Mapping[str, Any]) -> Any:
        return [[p[f"R_{i}"] if i == j else 0.0 for j in n] for i in n]

    def G(x: Any, p: Mapping[str, Any]) -> Any:
        return [[p[f"G_{i}_{k}"] for k in range(inputs)] for i in n]

    return Structure(J, R, G if inputs else None, params, angles)


def _linear_fit(log: Log, angles: list[int]) -> tuple[Array, Array, Array]:
    """A, B and each state's spread. Changes over several rows are fitted to integrals, which noise hardly touches."""
    t, n = log.t, len(log.states)
    signals = np.hstack([log.X, log.U])
    for k, column in enumerate(signals.T):
        known = np.isfinite(column)
        values = np.unwrap(column[known]) if k in angles else column[known]
        column[:] = np.interp(t, t[known], values) if known.any() else 0.0
    spread = np.where(np.ptp(signals, axis=0) > 0, signals.std(axis=0), 1.0)
    scaled = (signals - signals.mean(axis=0)) / spread
    integrals = cumulative_trapezoid(np.column_stack([scaled, np.ones(len(t))]), t, axis=0, initial=0)
    span = max(1, len(t) // 100)
    slopes = np.linalg.lstsq(integrals[span:] - integrals[:-span], (scaled[span:] - scaled[:-span])[:, :n], 1e-4)[0]
    rates = spread[:n, None] * slopes[:-1].T / spread
    return rates[:, :n], rates[:, n:], spread[:n]
