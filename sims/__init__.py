"""Plants, the closed-loop harness, logs, plots and studies."""

from ._plots import plot_energy, plot_innovations, plot_phase

__all__ = [
    "plot_energy",
    "plot_innovations",
    "plot_phase",
]
