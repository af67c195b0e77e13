"""Plans to start the search from."""

import math
from collections.abc import Generator

import numpy as np

from rtmsphs._types import Array

from .candidate import Candidate
from .problem import Problem
from .thresholds import DESCENT


class Rival:
    """A second plan, from one guess after another. Rest is often stationary, and a wrong swing a local minimum."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self.reset()

    def reset(self) -> None:
        """Drop the plan, and start with the regulator next time."""
        self.plan: Candidate | None = None
        self._guesses = 0

    def challenge(self, best: Candidate, problem: Problem, cycles: int) -> Generator[None, None, Candidate | None]:
        """Do the work of so many cycles, and return the rival if it is now the cheaper."""
        if self.plan is None:
            low_gain, is_turn = problem.review.objective.low_gain, not self._guesses % DESCENT.regulator_turn
            self.plan = _regulator(problem, low_gain) if is_turn else _swings(problem, best, self._rng)
            self._guesses += 1
        yield from (rival := self.plan).improve(problem, DESCENT.rival_rounds * cycles)
        won = rival.cost < DESCENT.rival_wins * best.cost
        if won or rival.stalled or rival.rounds >= DESCENT.rival_life:
            self.plan = None
        return rival if won else None


def first_plan(problem: Problem) -> Generator[None, None, Candidate]:
    """The better of the two regulators, or else no input, under which even a badly wrong model seldom blows up."""
    objective = problem.review.objective
    plans = [_regulator(problem, gain) for gain in (objective.gain, objective.low_gain)]
    for plan in plans:
        yield from plan.improve(problem, DESCENT.rival_life // 2)
    if (best := min(plans, key=lambda plan: plan.cost)).cost == math.inf:
        yield from (best := _open_loop(problem, 0 * problem.holds)).improve(problem)
    return best


def _regulator(problem: Problem, gain: Array) -> Candidate:
    """A linear regulator about the goals."""
    plan = _open_loop(problem, problem.holds.copy())
    plan.gains[..., : len(problem.x)] = gain
    plan.turn_to(problem.x, problem.task.periodic)
    return plan


def _swings(problem: Problem, best: Candidate, rng: np.random.Generator) -> Candidate:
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
