"""Plans to start the search from."""

import math

import numpy as np

from rtmsphs._types import Array

from .candidate import Candidate
from .problem import Problem

TAIL = 0.0


def regulator(problem: Problem) -> Candidate:
    """The linear regulator about the goals."""
    plan = _open_loop(problem, problem.holds.copy())
    plan.gains[..., : len(problem.x)] = problem.review.objective.gain
    plan.turn_to(problem.x, problem.task.periodic)
    return plan


def rest(problem: Problem) -> Candidate:
    """No input, under which even a model that is badly wrong seldom blows up."""
    return _open_loop(problem, 0 * problem.holds)


def fresh(problem: Problem, best: Candidate, rng: np.random.Generator) -> Candidate:
    """A sine on each input, of half a cycle to three in 32 steps, which from rest sets any slow mode swinging."""
    knots, m = problem.holds.shape
    cycles, phase, size = rng.uniform([[0.5], [0.0], [0.3]], [[3.0], [1.0], [1.5]], (3, m))
    wave = size * np.sin(math.tau * (cycles * np.arange(knots)[:, None] / 32 + phase))
    plan = _open_loop(problem, problem.holds + wave * problem.task.authority)
    if TAIL and rng.random() < TAIL:
        k = rng.integers(1, max(knots - 16, 2))
        plan.X[:k], plan.U[:k], plan.gains[:k] = best.X[:k], best.U[:k], best.gains[:k]
    return plan


def _open_loop(problem: Problem, U: Array) -> Candidate:
    return Candidate(problem.goals.copy(), U, np.zeros((*U.shape, sum(problem.goals.shape[1:] + U.shape[1:]))))
