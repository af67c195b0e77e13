"""The record of a control step."""

import math
from typing import NamedTuple

from rtmsphs import Local
from rtmsphs._types import Array

from ._program import Program


class Step(NamedTuple):
    """How the last step went.

    `status` is "ok", "probing", "blind", "lost", "infeasible" or "failed", and `message` explains anything amiss.
    `slack` is the most by which a row of the QP had to give way, as a share of its size. `margin` is the barriers'
    least margin at their risk.
    """

    status: str
    slack: float = 0.0
    margin: float = math.inf
    message: str = ""


# What is known of a step once its QP is posed: what the kernel `pose` found, the input and the record if that was the
# solution, and the model at the state with each barrier's mean margin, if the step is to be watched.
Posed = tuple[int, Array, Step, Local | None, list[float]]


def amended(step: Step, status: str, message: str) -> Step:
    """The record with one more message, and with this status unless it has one other than "ok"."""
    status = status if step.status == "ok" else step.status
    return Step(status, step.slack, step.margin, f"{step.message} {message}".strip())


def finish(program: Program, answer: Array, step: Step) -> tuple[Array, Step]:
    """The input and its record, from a solver's answer that may be anything."""
    u, slack, (status, message) = program.finish(answer)
    if status == "ok":
        return u, Step(step.status, slack, step.margin, step.message)
    return u, Step(status, slack, step.margin, f"{message} {step.message}".strip())
