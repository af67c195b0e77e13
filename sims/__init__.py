"""Plants, the closed-loop harness, plots and the paper's baselines."""

from rtmsphs._display.plots import plot_energy, plot_innovations, plot_phase
from rtmsphs._identify.general import general_structure

from ._adapters import as_nlsys, as_rhs
from ._arm import six_joint_arm
from ._baselines import MultistepODE, SmoothedPHS
from ._loop import Run, simulate
from ._mechanisms import cart_pole, rotary_pendulum, two_link_arm
from ._plant import Plant
from ._plants import PLANTS, chain, duffing, electromechanical, mass_spring, pendulum, van_der_pol

__all__ = [
    "PLANTS",
    "MultistepODE",
    "Plant",
    "Run",
    "SmoothedPHS",
    "as_nlsys",
    "as_rhs",
    "cart_pole",
    "chain",
    "duffing",
    "electromechanical",
    "general_structure",
    "mass_spring",
    "pendulum",
    "plot_energy",
    "plot_innovations",
    "plot_phase",
    "rotary_pendulum",
    "simulate",
    "six_joint_arm",
    "two_link_arm",
    "van_der_pol",
]
