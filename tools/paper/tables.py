"""The paper's tables, and the numbers behind its figures, beside what it published."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from rtmsphs._saving import files
from rtmsphs._types import Array

from ..benchmarks import Table
from .bias import COUNTS, STEPS, Bias
from .protocol import OSCILLATORS
from .runs import (
    COSINE_METHODS,
    DRIFT_METHODS,
    ENERGY_METHODS,
    JITTERS,
    LOESS,
    NOISES,
    ODE,
    OURS,
    SAVGOL,
    Case,
    Results,
    Scores,
    even_case,
)

_TABLE = r"[^\n]*\n\n(?:\|[^\n]*\n)+\n[^\n]+\n"  # The rest of a heading, the rows and one note.
TABLES = files.text_format("the paper's tables", "### Table I:", rf"{_TABLE}(?:\n### {_TABLE})*")

# Tables I and II of Leung and Paré, arXiv 2510.00384.
_PUBLISHED_COSINES = {
    OURS: ("0.001 (0.002)", "0.003 (0.018)", "0.003 (0.015)"),
    ODE: ("0.001 (0.005)", "0.011 (0.034)", "0.042 (0.093)"),
    SAVGOL: ("0.003 (0.019)", "0.002 (0.016)", "0.003 (0.006)"),
}
_PUBLISHED_RATIOS = {
    OURS: (
        "1.16 [0.847, 1.42]",
        "1.07 [0.831, 1.29]",
        "1.14 [0.929, 1.39]",
        "1.04 [0.903, 1.36]",
        "1.06 [0.927, 1.38]",
    ),
    LOESS: ("4.24 [3.28, 5.33]", "10.1 [8.96, 11.4]", "9.06 [7.54, 12.2]", "9.52 [7.75, 10.5]", "9.2 [7.22, 11]"),
}


def report(results: Results, biases: dict[str, Bias]) -> str:
    """Every table, as Markdown."""
    runs = len(next(iter(results.values())).drift_mse)
    tables = (
        _cosines(results, runs),
        _jitter(results, runs),
        _drift(results, runs),
        _noise(results, runs),
        _bias(biases),
    )
    return "\n\n".join(map(str, tables)) + "\n"


def half_width(values: Array) -> float:
    """Half the 95% confidence interval of the mean, or 0 for a single run."""
    return float(scipy.stats.t.ppf(0.975, len(values) - 1) * scipy.stats.sem(values)) if len(values) > 1 else 0.0


def _cosines(results: Results, runs: int) -> Table:
    def cell(scores: Scores) -> str:
        mean = scores.cosine.mean()
        return f"{mean:.5f} ({np.sqrt(max(scores.cosine_squared.mean() - mean**2, 0)):.5f})"

    measured = {method: [cell(results[even_case(method, plant)]) for plant in OSCILLATORS] for method in COSINE_METHODS}
    note = f"Mean (standard deviation) over the mesh and {runs} runs. Noise 0.03, no jitter."
    return Table(
        "Table I: cosine distance of the drift", ["Method", *OSCILLATORS], _beside(measured, _PUBLISHED_COSINES), [note]
    )


def _jitter(results: Results, runs: int) -> Table:
    measured = {m: [_quartiles(results[Case(m, jitter=jitter)].ratio) for jitter in JITTERS] for m in ENERGY_METHODS}
    columns = ["Method", *(f"Jitter {jitter:g}" for jitter in JITTERS)]
    note = f"Median [Q1, Q3] of {runs} runs on Duffing, at noise 0.05. Above 1 is overconfident."
    return Table(
        "Table II: squared error of H over its variance", columns, _beside(measured, _PUBLISHED_RATIOS), [note]
    )


def _drift(results: Results, runs: int) -> Table:
    errors = {method: [results[Case(method, plant)].drift_mse for plant in OSCILLATORS] for method in DRIFT_METHODS}
    rows = [[method, *(f"{e.mean():.3g} ± {half_width(e):.2g}" for e in row)] for method, row in errors.items()]
    note = f"Mean of {runs} runs with its 95% confidence interval. Noise 0.05, jitter 0.05."
    return Table("Figure 1: drift MSE", ["Method", *OSCILLATORS], rows, [note])


def _noise(results: Results, runs: int) -> Table:
    quantities = {
        "squared error": "energy_mse",
        "variance": "energy_variance",
        "ratio": "ratio",
        "coverage": "coverage",
    }
    rows = [
        [method, label, *(np.median(getattr(results[Case(method, noise=noise)], field)) for noise in NOISES)]
        for method in ENERGY_METHODS
        for label, field in quantities.items()
    ]
    columns = ["Method", "Of H", *(f"Noise {noise:g}" for noise in NOISES)]
    note = f"Medians of {runs} runs on Duffing, at jitter 0.05. Coverage is the share of the mesh inside the 95% band."
    return Table("Figures 5 and 6: calibration of H against noise", columns, rows, [note])


def _bias(biases: dict[str, Bias]) -> Table:
    columns = [
        "Scheme",
        *(f"h = {step:g}" for step in STEPS),
        "Power of h",
        "Predicted",
        f"{COUNTS[-1]} over {COUNTS[0]} samples",
    ]
    rows = [[name, *b.by_step, b.slope, 2 * b.order, b.by_count[-1] / b.by_count[0]] for name, b in biases.items()]
    note = "Drift MSE without noise. The last column compares errors at h = 0.2: near 1, more data did not help."
    return Table("Proposition 1: discretisation bias", columns, rows, [note])


def _beside(measured: dict[str, list[str]], published: Mapping[str, Sequence[str]]) -> list[list[str]]:
    rows = []
    for method, cells in measured.items():
        rows.append([method, *cells])
        if method in published:
            rows.append([f"{method}, published", *published[method]])
    return rows


def _quartiles(values: Array) -> str:
    low, middle, high = np.percentile(values, [25, 50, 75])
    return f"{middle:.3g} [{low:.3g}, {high:.3g}]"
