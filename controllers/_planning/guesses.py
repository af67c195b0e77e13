"""Plans to start the search from."""

import math

import numpy as np

from rtmsphs._types import Array

from .candidate import Candidate
from .problem import Problem


def regulator(problem: Problem, gain: Array) -> Candidate:
    """A linear regulator about the goals."""
    plan = _open_loop(problem, problem.holds.copy())
    plan.gains[..., : len(problem.x)] = gain
    plan.turn_to(problem.x, problem.task.periodic)
    return plan


def rest(problem: Problem) -> Candidate:
    """No input, under which even a model that is badly wrong seldom blows up."""
    return _open_loop(problem, 0 * problem.holds)


def fresh(problem: Problem, best: Candidate, rng: np.random.Generator) -> Candidate:
    """A sine on each input, of half a cycle to three in the usual horizon, which from rest sets any slow mode swinging.

    Where energy is lacking or in excess, every other guess adds feedback that pumps it. Every other one starts as the
    `best` plan does, since a long plan that is new from its first step seldom catches up.
    """
    (knots, m), review = problem.holds.shape, problem.review
    cycles, phase, size = rng.uniform([[0.5], [0.0], [0.3]], [[3.0], [1.0], [1.5]], (3, m))
    wave = size * np.sin(math.tau * (cycles * np.arange(knots)[:, None] / review.objective.grid.knots + phase))
    pumps, branches = rng.random(2) < 0.5
    plan = _open_loop(problem, problem.holds + wave * problem.task.authority)
    if pumps and review.energy.weight:
        plan.U = problem.holds + rng.random() * wave * problem.task.authority
        lack = review.energy.level - float(problem.frozen.hamiltonian(problem.x).mean)
        plan.gains[..., : len(problem.x)] = math.copysign(10 ** rng.uniform(1, 2.5), lack) * review.energy.pump
    if branches:
        k = rng.integers(1, max(knots - review.objective.grid.knots // 2, 2))
        plan.X[:k], plan.U[:k], plan.gains[:k] = best.X[:k], best.U[:k], best.gains[:k]
    return plan


def _open_loop(problem: Problem, U: Array) -> Candidate:
    return Candidate(problem.goals.copy(), U, np.zeros((*U.shape, sum(problem.goals.shape[1:] + U.shape[1:]))))
