"""Plants, the closed-loop harness, logs, plots and studies."""

from ._adapters import as_nlsys, as_rhs
from ._baselines import MultistepODE, SmoothedPHS
from ._logs import Log, read_log
from ._loop import Run, simulate
from ._plant import Plant
from ._plants import PLANTS, chain, duffing, electromechanical, mass_spring, pendulum, van_der_pol
from ._plots import plot_energy, plot_innovations, plot_phase
from ._replay import general_structure

__all__ = [
    "PLANTS",
    "Log",
    "MultistepODE",
    "Plant",
    "Run",
    "SmoothedPHS",
    "as_nlsys",
    "as_rhs",
    "chain",
    "duffing",
    "electromechanical",
    "general_structure",
    "mass_spring",
    "pendulum",
    "plot_energy",
    "plot_innovations",
    "plot_phase",
    "read_log",
    "simulate",
    "van_der_pol",
]
