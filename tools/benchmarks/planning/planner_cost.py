"""`Planner` on a learned cart-pole, beside IPOPT's converged plans on the true one, with the same weights."""

import copy
import math
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._angles import wrap
from rtmsphs._errors import require
from rtmsphs._types import Array
from rtmsphs.controllers import Planner
from rtmsphs.controllers._planning.objective import Objective
from rtmsphs.controllers._planning.thresholds import TERMINAL
from rtmsphs.sims._loop import Run

from ..frame import Cell, Figure, Settings, Table
from ..rigs.mujoco import PERIOD, Rig, cart_pole
from .mechanism_swing_up import FULL, swing

CART, POLE, LENGTH, FRICTION, GRAVITY = 0.5, 0.5, 0.5, 0.1, 9.81


class Ipopt:
    """Multiple shooting on the true equations, in expanded SX, started from the last solution and its multipliers."""

    def __init__(self, rig: Rig, objective: Objective) -> None:
        self._casadi = ca = require("casadi", "casadi")
        (h, knots, _), limit = objective.grid, rig.limits[0]
        X, U, start = ca.SX.sym("x", 4, knots + 1), ca.SX.sym("u", 1, knots), ca.SX.sym("start", 4)
        gaps, total = [X[:, 0] - start], 0
        for k in range(knots):
            gaps.append(X[:, k + 1] - self._step(X[:, k], U[k], h))
            e = X[:, k + 1] - rig.top
            squares = ca.vertcat(e[0] ** 2, 2 - 2 * ca.cos(e[1]), e[2] ** 2, e[3] ** 2, U[k] ** 2)
            total += h * objective.unit * ca.dot(objective.weights, squares)
        e[1] = ca.atan2(ca.sin(e[1]), ca.cos(e[1]))
        total += TERMINAL.knee * ca.log(1 + ca.sumsqr(ca.mtimes(objective.to_go, e)) / TERMINAL.knee)
        problem = {"x": ca.vertcat(ca.vec(U), ca.vec(X)), "p": start, "f": total, "g": ca.vertcat(*gaps)}
        options = {"print_level": 0, "sb": "yes", "tol": 1e-4, "max_iter": 100, "mu_init": 1e-4}
        warm = {"warm_start_init_point": "yes", "warm_start_bound_push": 1e-6, "warm_start_mult_bound_push": 1e-6}
        self._solver = ca.nlpsol("peer", "ipopt", problem, {"ipopt": options | warm, "print_time": False})
        self._bounds = np.append(np.full(knots, limit), np.full(4 * (knots + 1), math.inf))
        self._last: dict[str, Any] = {"x0": np.zeros(len(self._bounds))}

    def __call__(self, x: Array, t: float) -> Array:
        found = self._solver(p=x, lbx=-self._bounds, ubx=self._bounds, lbg=0, ubg=0, **self._last)
        self._last = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        return np.array([float(found["x"][0])])

    def _step(self, x: Any, u: Any, h: float) -> Any:
        a = self._rate(x, u)
        b = self._rate(x + h / 2 * a, u)
        c = self._rate(x + h / 2 * b, u)
        return x + h / 6 * (a + 2 * b + 2 * c + self._rate(x + h * c, u))

    def _rate(self, x: Any, u: Any) -> Any:
        ca, moment = self._casadi, POLE * LENGTH / 2
        coupling, sine = moment * ca.cos(x[1]), ca.sin(x[1])
        M = ca.blockcat([[CART + POLE, coupling], [coupling, POLE * LENGTH**2 / 3]])
        forces = ca.vertcat(u - FRICTION * x[2] + moment * sine * x[3] ** 2, -moment * GRAVITY * sine)
        return ca.vertcat(x[2:], ca.solve(M, forces))


def closed_loop_cost(rig: Rig, run: Run, weights: Array) -> float:
    """The running cost along the true path."""
    errors = np.column_stack([run.x - rig.top, run.u])
    errors[:, 1] = 2 * np.sin(wrap(errors[:, 1]) / 2)
    return float(PERIOD * np.sum(errors**2 @ weights))


def trial(duration: float, seed: int) -> list[float]:
    """The closed-loop cost of the planner, and then of IPOPT. Both get the state from an estimator."""
    rig = cart_pole(CART, POLE, LENGTH, FRICTION)
    estimator = rt.Estimator(rig.unknown())
    first = Planner(estimator, rig.top, rig.limits[0])
    swing(rig, first, estimator, FULL, duration, seed)
    planner = Planner(estimator, rig.top, rig.limits[0], horizon=first.horizon, weights=first.weights)
    spare = copy.deepcopy(estimator)
    ours = swing(rig, planner, estimator, FULL, duration, seed + 100)
    assert planner._search.review is not None
    objective = planner._search.review.objective
    theirs = swing(rig, Ipopt(rig, objective), spare, FULL, duration, seed + 100)
    return [closed_loop_cost(rig, run, objective.weights) for run in (ours, theirs)]


def run(settings: Settings) -> Table:
    require("casadi", "casadi")
    seeds, duration = settings.size(5, 1), settings.size(5.0, 3.0)
    ours, theirs = np.transpose(settings.over_seeds(trial, [(duration,)], seeds, "planner cost")[duration,])
    row: list[Cell] = [np.median(ours), np.median(theirs), Figure(float(np.median(ours / theirs)), at_most=1.1)]
    note = (
        f"Medians of the closed-loop cost of {seeds} swing-ups of {duration:g} s of the MuJoCo cart-pole at 100 Hz. "
        "The planner knows what one earlier swing-up taught it, and goes on learning. IPOPT has the true equations, "
        "the same weights, grid and Runge-Kutta step, and solves to a tolerance of 1e-4 at every sample."
    )
    return Table("The planner's cost beside IPOPT's", ["Planner", "IPOPT", "Ratio"], [row], [note])
