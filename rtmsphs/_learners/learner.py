"""What the loop asks of a learner. docs/architecture.md shows the order of the calls."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rtmsphs._findings import Health
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.model import Gaussian, Hyper, Local
from rtmsphs._plants.structure import Structure
from rtmsphs._saving.validation import like
from rtmsphs._types import Array

from .history import History
from .options import Options
from .posterior import Posterior


class Refit(NamedTuple):
    """Work that takes too long for one sample. `steps(job)` yields wherever the loop may go on, and returns the result.

    It raises ArithmeticError if the samples allow none. The job must pickle and be all that the steps read, since
    they may run in another process.
    """

    steps: Callable[[Any], Generator[None, None, Any]]
    job: Any
    since: int  # The count of samples when it began.
    pace: float = math.inf  # Steps at each sample, where they run inline.
    urgent: bool = False  # It runs inline whatever the tuning is, and replaces any refit that is under way.


class Learner(ABC):
    """Turns the history's rows into a posterior.

    The loop's lock is held during every call that changes it, and for most queries. `state`, `actuation` and the flags
    are read without it at every step, so each must be taken in one go.
    """

    OPTIONS: ClassVar[type[Options]] = Options
    is_costly: ClassVar[bool] = False  # Whether a covariance takes far longer than a mean, which `mean_at` then gives.

    def __init__(self, structure: Structure, options: Options, history: History) -> None:
        self.structure, self.options, self.history = structure, options, history

    # Samples

    @property
    @abstractmethod
    def progress(self) -> Any:
        """A record of the `count` of samples and the `first` of this episode. `fresh`: the next one starts another."""

    @abstractmethod
    def update(self, stop: int, records: Array) -> int:
        """Take one or more of the rows up to `stop`, and write each one's record. Return the last one's flags.

        They are those of `_kernels/layout.py`. DUE calls for `notice` and `plan`. INVALID refuses the row.
        """

    def vet(self, states: Array) -> None:  # noqa: B027
        """Raise ValueError if `update` would fail at one of these states."""

    def new_episode(self, zeros: bool) -> None:
        """Let the next sample start an episode, in which the sensors' `zeros` may have to be learned."""
        if zeros:
            raise ValueError("This structure's zeros cannot be learned. Home the joints, and leave zeros out.")
        self.progress["fresh"] = 1

    def new_payload(self) -> None:
        raise ValueError("Only Structure.from_urdf has a payload. Any other model follows a new load by itself.")

    # Refits. A learner whose `update` never returns DUE needs none of these.

    def notice(self) -> None:  # noqa: B027
        """Record what `update` returned for, such as an outside force that came or went."""

    def plan(self, busy: bool) -> Refit | None:
        """A refit, if one is due. While the loop is `busy` with another, only an urgent one."""
        return None

    def adopt(self, result: Any, most: int) -> bool:
        """Take a refit's result, and at most so many of the samples that came meanwhile. Return whether that is all."""
        return True

    def abandon(self) -> None:  # noqa: B027
        """Go on without the refit, which failed."""

    def settle(self, busy: bool) -> None:  # noqa: B027
        """Get ready for the next `update`, after any of the calls above."""

    # What was learned

    @abstractmethod
    def posterior(self, borrowed: bool = False) -> Posterior:
        """One that later samples do not change. A `borrowed` one need only hold while the lock does."""

    def linearize(self, x: Array) -> Local:
        """That of `posterior`. A controller asks at every step."""
        return self.posterior(borrowed=True).linearize(x)

    @property
    @abstractmethod
    def state(self) -> Gaussian: ...

    @property
    def params(self) -> dict[str, Gaussian]:
        return {}

    @property
    def hyper(self) -> Hyper:
        raise ValueError(f"The learner of {self.structure!r} has no hyperparameters.")

    @property
    def actuation(self) -> Actuation:
        """As given, or as learned so far."""
        return self.options.actuation

    @abstractmethod
    def assess(self) -> Health:
        """The loop adds its findings on the clock and the disturbances."""

    # Outside forces, and what controllers ask

    @property
    def force(self) -> Gaussian:
        axes = self.options.learned
        return Gaussian(np.zeros(axes), np.zeros((axes, axes)))

    @property
    def is_disturbed(self) -> bool:
        return False

    @property
    def knows_input(self) -> bool:
        """False if a guess stands in the newest row for an input that was not known."""
        return True

    @property
    def is_tested(self) -> bool:
        """Whether the model has predicted some of the plant's motion."""
        return False

    @property
    def is_weighing(self) -> bool:
        """Whether a payload has not been tested in motion yet, so that it may be a push in part."""
        return False

    @property
    def step(self) -> float:
        """The usual time between samples."""
        return 0.0

    @property
    def spread(self) -> Array:
        """How far each state usually goes, by which to judge a prediction that stands in for a reading. 0: none may."""
        return np.zeros(self.options.states)

    def swing(self, samples: float) -> float:
        """The time of a swing as the data show it. It is infinite if the model is tested, or saw fewer `samples`."""
        return math.inf

    def under(self, force: Array) -> Posterior:
        """The posterior to steer by while this outside force acts. It is asked for only if disturbed or weighing."""
        return self.posterior()

    def mean_at(self, x: Array, force: Array | None) -> Local:
        """That posterior at one state, without its covariance."""
        return self.linearize(x)

    # Saving

    @property
    def oldest(self) -> int:
        """The first sample that may be read again."""
        return int(self.progress["count"])

    @abstractmethod
    def export(self) -> dict[str, Any]:
        """All that changes with the samples, as plain data."""

    def check(self, tree: dict[str, Any]) -> None:
        """Raise ValueError unless this new learner could come to export the tree. Kernels index unchecked."""
        like("its learner", tree, self.export(), {})

    @abstractmethod
    def restore(self, tree: dict[str, Any]) -> None:
        """The inverse of `export`. The history is restored afterwards."""

    def unfinished(self) -> Refit | None:
        """The inline refit that was under way when a restored learner was saved."""
        return None
