"""The three back ends on the same problems, qpth's gradients, and what `tune_gains` makes of them."""

import numpy as np

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs.controllers import QP, EnergyShaping, solve_qp, tune_gains
from rtmsphs.controllers._backends import differentiable
from rtmsphs.sims import _tasks
from rtmsphs.sims._loop import simulate
from rtmsphs.sims._plants import PLANTS
from rtmsphs.tools.paper.protocol import OSCILLATORS

from ..frame import Cell, Figure, Settings, Table
from ..timing import seconds


def random_problems(count: int, seed: int = 0) -> QP:
    """Feasible problems of 3 variables and 5 rows."""
    rng = np.random.default_rng(seed)
    rows, inside = rng.normal(size=(count, 5, 3)), rng.uniform(-0.9, 0.9, (count, 3, 1))
    bounds = (rows @ inside)[..., 0] + rng.uniform(0.05, 1.0, (count, 5))
    return QP(2 * rng.normal(size=(count, 3)), rows, bounds, -np.ones((count, 3)), np.ones((count, 3)))


def gradient_error(qp: QP) -> float:
    """The largest gap between qpth's slope and daqp's finite difference, along a random change of every part."""
    import torch

    rng, step = np.random.default_rng(1), 1e-6
    parts = [np.asarray(part) for part in qp]
    changes = [rng.normal(size=part.shape) for part in parts]
    tensors = [torch.tensor(part, requires_grad=True) for part in parts]
    differentiable(*tensors).sum().backward()
    slopes = sum((np.asarray(x.grad) * c).reshape(len(c), -1).sum(1) for x, c in zip(tensors, changes, strict=True))
    up, down = (solve_qp(QP(*(p + s * c for p, c in zip(parts, changes, strict=True)))).z for s in (step, -step))
    differences = (up - down).sum(1) / (2 * step)
    return float(np.max(np.abs(slopes - differences) / (1 + np.abs(differences))))


def tuned_cost(name: str) -> float:
    """The true plant's cost with gains tuned on one episode's posterior, over its cost with the default gains."""
    plant = PLANTS[name]()
    estimator = rt.Estimator(plant.structure)
    controller = EnergyShaping(estimator, _tasks.TARGET, limits=_tasks.LIMIT)
    simulate(plant, controller, estimator, x0=_tasks.START)
    before = simulate(plant, controller, x0=_tasks.START, seed=1).cost(_tasks.TARGET[0])
    tune_gains(controller, _tasks.START)
    return simulate(plant, controller, x0=_tasks.START, seed=1).cost(_tasks.TARGET[0]) / before


def run(settings: Settings) -> Table:
    require("qpth.qp", "qpth")
    count = settings.size(1000, 30)
    qp, impossible = random_problems(count), QP([0.0, 0.0], [[1.0, 1.0]], [-3.0], -1.0, 1.0)
    reference = solve_qp(qp).z
    rows: list[list[Cell]] = []
    for solver in ("daqp", "qpth", "cvxpy"):
        solution = solve_qp(qp, solver)
        if solver != "daqp":
            gap = float(np.abs(solution.z - reference).max())
            rows.append([f"{solver}: largest difference from daqp", Figure(gap, at_most=1e-5)])
        flagged = solve_qp(impossible, solver).status == "infeasible"
        rows.append(
            [f"{solver}: problems left to the fallback", Figure(count - solution.status.count("ok"), at_most=0)]
        )
        rows.append([f"{solver}: flags the infeasible problem", Figure(int(flagged), at_least=1)])
        rows.append([f"{solver}: ms for the batch, checks included", 1e3 * seconds(solve_qp, qp, solver)])
    rows.append(
        ["qpth: gradient against finite differences", Figure(gradient_error(random_problems(30)), at_most=1e-3)]
    )
    rows += [
        [f"tune_gains on {name}: true cost after / before", Figure(tuned_cost(name), at_most=1)]
        for name in OSCILLATORS[: settings.size(3, 1)]
    ]
    note = f"{count} seeded problems of 3 variables and 5 rows, within a box."
    return Table("QP back ends", ["What", "Value"], rows, [note])
