"""What a model may offer beyond `Model`. A controller uses each where it is there, and needs none."""

from typing import Protocol, runtime_checkable

import numpy as np

from rtmsphs import Gaussian, Local, Model
from rtmsphs._kernels.sight import Sight
from rtmsphs._types import Array


@runtime_checkable
class Learner(Protocol):
    """A model that learns from samples and estimates the state."""

    @property
    def samples(self) -> int: ...

    @property
    def state(self) -> Gaussian: ...


@runtime_checkable
class Sighted(Learner, Protocol):
    """A learner that watches its sensors, and knows how far each state usually goes."""

    _sight: Sight

    def _spread(self) -> Array: ...


@runtime_checkable
class Slow(Protocol):
    """A model whose input acts after a delay and then through a first-order lag, both in seconds."""

    @property
    def input_delay(self) -> float: ...

    @property
    def input_lag(self) -> float: ...


@runtime_checkable
class Banded(Protocol):
    """A model in which only c - clip(c, -band, band) of a command c acts."""

    @property
    def input_dead_band(self) -> float: ...


@runtime_checkable
class InputRecorder(Protocol):
    """A model that was told which command really held up to its newest sample, and that sample's time."""

    @property
    def last_input(self) -> tuple[float, Array] | None: ...


@runtime_checkable
class Sensing(Protocol):
    """A model that tracks outside forces, and can answer as the plant would under a constant one."""

    @property
    def disturbed(self) -> bool: ...

    @property
    def force(self) -> Gaussian: ...

    def _under(self, force: Array) -> Model: ...


@runtime_checkable
class Surveyor(Protocol):
    """A model that knows from its samples how fast the plant has moved, and whether it has predicted that."""

    def _is_tested(self) -> bool: ...

    def _swing(self, samples: float) -> float: ...


@runtime_checkable
class Paced(Protocol):
    """A model that knows whether the loop runs by the clock."""

    def _is_paced(self) -> bool: ...


@runtime_checkable
class Costly(Protocol):
    """A model whose covariance takes far longer than its mean, which it gives alone, under any outside force.

    While it weighs a payload, both that and `_under` leave the payload's inertia out.
    """

    _is_costly: bool

    def _linearize_mean(self, x: Array, force: Array | None) -> Local: ...

    def _is_weighing(self) -> bool: ...


@runtime_checkable
class Parametric(Protocol):
    """A model that lists its parameters."""

    @property
    def params(self) -> dict[str, Gaussian]: ...


@runtime_checkable
class Sampler(Protocol):
    """A posterior from which plants can be drawn."""

    def sample(self, seed: np.random.Generator) -> Model: ...
