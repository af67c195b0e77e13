"""Control laws, barriers and QP back ends that act on any `rtmsphs.Model`."""

from ._barriers import Barrier, Bounds, EnergyCap
from ._batch import solve_batch
from ._excitation import excitation
from ._filter import SafetyFilter
from ._planner import Plan, Planner
from ._qp import QP, solve_qp
from ._record import Step
from ._shaping import EnergyShaping, Gains
from ._swingup import SwingUp
from ._tuning import tune_gains

__all__ = [
    "QP",
    "Barrier",
    "Bounds",
    "EnergyCap",
    "EnergyShaping",
    "Gains",
    "Plan",
    "Planner",
    "SafetyFilter",
    "Step",
    "SwingUp",
    "excitation",
    "solve_batch",
    "solve_qp",
    "tune_gains",
]
