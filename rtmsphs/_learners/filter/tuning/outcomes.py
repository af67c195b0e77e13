"""What the work on a `Job` can end with."""

from typing import NamedTuple, TypeAlias

from rtmsphs._types import Array

from ..filter import Filter


class Retuned(NamedTuple):
    """A filter to go on with, and checkpoints to match."""

    filter: Filter
    checkpoints: list[Filter]
    powered: int = 0  # The sample before which the input did not arrive.


class Diagnosis(NamedTuple):
    """The cause of a disturbance. A moved zero comes with the `zeros`, and a changed plant with its new `model`."""

    cause: str
    zeros: Array | None = None
    model: Retuned | None = None


class Zeros(NamedTuple):
    """What must be added to the zeros of the position sensors."""

    zeros: Array


Outcome: TypeAlias = Retuned | Diagnosis | Zeros


def new_model(outcome: Outcome | None) -> Retuned | None:
    """The filter that an outcome brings, if any."""
    if isinstance(outcome, Diagnosis):
        return outcome.model
    return outcome if isinstance(outcome, Retuned) else None
