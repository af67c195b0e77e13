"""Many states or many plants in one call of the solver."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._plants import checks
from rtmsphs._types import Array

from ._arguments import usable, vector_of
from ._controller import Controller
from ._record import Step, finish


def solve_batch(
    controllers: Controller | Sequence[Controller], X: ArrayLike, t: float = 0.0, U_wanted: ArrayLike | None = None
) -> tuple[Array, list[Step]]:
    """The inputs (N, m) at the states X (N, n), and a record for each. The controllers are left as they were.

    Give one controller for all states, or one for each, say on different plants. The first one's solver does the work:
    qpth takes all N problems at once. `U_wanted` is for a `SafetyFilter`. A batch has no past, so with a delay or a lag
    each state is taken as the one on which its input will act.
    """
    states = checks.numbers("X", X)
    if states.ndim != 2 or not len(states):
        raise ValueError(f"X has shape {states.shape}. Give one or more states, as (N, n).")
    each = list(controllers) if isinstance(controllers, Sequence) else [controllers] * len(states)
    if len(each) != len(states) or not all(isinstance(controller, Controller) for controller in each):
        raise ValueError(f"Give one of this package's controllers, or one for each of the {len(states)} states.")
    if len({(c._m, len(c._faces), c.solver == "cone") for c in each}) > 1:
        raise ValueError("The controllers differ in their inputs, barriers or form. Solve each kind in its own batch.")
    inputs = None if U_wanted is None else checks.numbers("U_wanted", U_wanted)
    if inputs is not None and inputs.shape[:1] != (len(states),):
        raise ValueError(f"U_wanted has shape {inputs.shape}. Give one row for each of the {len(states)} states.")
    programs, steps, wishes, arms = [], [], [], []
    for i, (c, x) in enumerate(zip(each, states, strict=True)):
        state = vector_of("x", x, c._n)
        wanted = None if inputs is None else vector_of("u_wanted", inputs[i], c._m)
        c._follow_band()
        wishes.append(wanted)
        _, _, step, local, _ = c._pose(state, t, wanted) if usable(state) else c._refuse(state)
        arms.append((copy.copy(c._guard.arm), state, local))
        steps.append(step._replace(status="lost", message=c._note) if c._note and step.status == "ok" else step)
        programs.append(c._program.copy())
    if each[0].solver == "cone":
        answers = np.array([program.solve() for program in programs])
    else:
        answers = programs[0].backend.many(*map(np.array, zip(*(program.qp for program in programs), strict=True)))
    results = list(map(finish, programs, answers, steps))
    for i, (arm, state, local) in enumerate(arms):
        if arm and local:
            results[i] = arm.finish(programs[i], state, local, *results[i])[:2]
    commands = [c._band.undo(u, wanted) for c, (u, _), wanted in zip(each, results, wishes, strict=True)]
    return np.array(commands), [step for _, step in results]
