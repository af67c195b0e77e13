"""One iteration of `Planner` beside one of Crocoddyl's BoxFDDP, on a cart-pole with the same grid and limits."""

import math
import warnings
from time import perf_counter
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs._types import Array
from rtmsphs.controllers import Planner
from rtmsphs.controllers._planning.candidate import Candidate
from rtmsphs.controllers._planning.objective import Objective
from rtmsphs.controllers._planning.problem import Problem
from rtmsphs.sims import _mechanisms

from ..frame import Cell, Figure, Settings, Table
from ..rigs.mujoco import PERIOD, Rig, cart_pole
from .mechanism_swing_up import FULL, swing
from .planner_cost import CART, LENGTH, POLE


class BoxFddp:
    """All in Crocoddyl's own C++: Pinocchio's dynamics, a Runge-Kutta step of fourth order, and quadratic costs.

    It has no actuation of the first joint alone, so the pole has an input too, which is bounded to next to nothing.
    """

    def __init__(self, rig: Rig, objective: Objective) -> None:
        crocoddyl = require("crocoddyl", "bench")
        state = crocoddyl.StateMultibody(_pinocchio_cart_pole())
        costs, weights = crocoddyl.CostModelSum(state, 2), 2 * objective.unit * objective.weights
        terms = {
            "state": (weights[:4], crocoddyl.ResidualModelState(state, rig.top, 2)),
            "input": (weights[[4, 4]], crocoddyl.ResidualModelControl(state, 2)),
        }
        for name, (sizes, residual) in terms.items():
            squares = crocoddyl.ActivationModelWeightedQuad(sizes)
            costs.addCost(name, crocoddyl.CostModelResidual(state, squares, residual), 1.0)
        flow = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, crocoddyl.ActuationModelFull(state), costs)
        step = crocoddyl.IntegratedActionModelRK(flow, crocoddyl.RKType.four, objective.grid.step)
        step.u_lb, step.u_ub = np.outer([-1, 1], [rig.limits[0], 1e-9])
        self._problem = crocoddyl.ShootingProblem(rig.x0, [step] * objective.grid.knots, step)
        self._solver = crocoddyl.SolverBoxFDDP(self._problem)

    def iterate(self, x: Array, X: Array, U: Array) -> float:
        """The time of one iteration from the state x, started from this plan."""
        self._problem.x0 = x
        self._solver.setCandidate(list(X), list(np.column_stack([U, 0 * U])), False)
        states, inputs, start = self._solver.xs, self._solver.us, perf_counter()
        self._solver.solve(states, inputs, 1, False, 1e-9)
        return perf_counter() - start


def _pinocchio_cart_pole() -> Any:
    pinocchio = require("pinocchio", "bench")
    model, here, joint = pinocchio.Model(), pinocchio.SE3.Identity(), 0
    rod = pinocchio.Inertia(POLE, np.array([0, 0, -LENGTH / 2]), POLE * LENGTH**2 / 12 * np.eye(3))
    for name, kind, body in (
        ("cart", pinocchio.JointModelPX(), pinocchio.Inertia(CART, np.zeros(3), np.eye(3))),
        ("pole", pinocchio.JointModelRevoluteUnaligned(np.array([0.0, -1.0, 0.0])), rod),
    ):
        model.appendBodyToJoint(joint := model.addJoint(joint, kind, here, name), body, here)
    return model


def _iterate(problem: Problem, plan: Candidate) -> float:
    """The time of a roll-out with slopes, a backward pass, and the roll-outs that try its step."""
    twin, start = Candidate(plan.X, plan.U.copy(), plan.gains), perf_counter()
    list(twin.improve(problem))
    return perf_counter() - start


def trial(is_learned: bool, seed: int) -> list[float]:
    """The median time of each solver's iteration, from the plans and the states of the first second of a swing-up."""
    rig = cart_pole(CART, POLE, LENGTH, 0.0)
    model: rt.Model = _mechanisms.cart_pole(CART, POLE, LENGTH, 0.0)
    if is_learned:
        model = estimator = rt.Estimator(rig.unknown())
        swing(rig, Planner(estimator, rig.top, rig.limits[0]), estimator, FULL, 5.0, seed)
    planner, rng = Planner(model, rig.top, rig.limits[0]), np.random.default_rng(seed)
    x, times, search = rig.x0, [], planner._search
    peers: dict[tuple[float, int], BoxFddp] = {}
    for t in PERIOD * np.arange(100):
        u = planner(x, t)
        x = rig.step(x, u, PERIOD) + rig.noise() * rng.standard_normal(4)
        review, horizon, plan, policy = search.review, search.horizon, search._best, search.policy
        assert review and horizon and plan and policy
        if horizon.knots == (grid := review.objective.grid).knots and math.isfinite(plan.cost):
            peers[grid[:2]] = peer = peers.get(grid[:2]) or BoxFddp(rig, review.objective)
            problem = Problem(
                search.task, review, horizon, search._barrier_cost, policy.frozen, x, u, PERIOD, np.zeros(1)
            )
            times.append([_iterate(problem, plan), peer.iterate(x, plan.X, plan.U), grid.knots])
    return np.median(times, axis=0).tolist()


def run(settings: Settings) -> Table:
    require("crocoddyl", "bench")
    seeds = settings.size(5, 1)
    rows: list[list[Cell]] = []
    for name, is_learned in ("Learned", True), ("The true equations", False):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            ours, theirs, knots = np.transpose([trial(is_learned, settings.first_seed + k) for k in range(seeds)])
        ratio = Figure(float(np.median(theirs / ours)), at_least=3)
        rows.append([name, np.median(knots), 1e3 * np.median(ours), 1e3 * np.median(theirs), ratio])
    note = (
        f"Medians over the first second of {seeds} swing-ups of a cart-pole. At each sample both solvers start from "
        "the planner's last plan and the new, disturbed state, and take turns. An iteration is the derivatives along "
        "the plan, the backward pass and the line search. Crocoddyl has the true equations, in Pinocchio, the same "
        "Runge-Kutta step, limits and weights, and a plain square on the angle."
    )
    columns = "The planner's model", "Knots", "Planner, ms", "Crocoddyl, ms", "Ratio"
    return Table("One iteration beside Crocoddyl's", columns, rows, [note])
