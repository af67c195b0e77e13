"""The choices of model that `replay` and `identify` share."""

from dataclasses import dataclass

from ._reading import Columns


@dataclass(frozen=True, kw_only=True)
class Choices:
    """None leaves a choice open. Those from `inputs` on are the options of `Estimator`."""

    angles: Columns = None
    friction: str | None = None
    inertia: str | None = None
    inputs: str | None = None
    input_delay: float | str | None = None
    input_lag: float | str | None = None
    input_dead_band: float | str | None = None
    forgetting: float | None = None
    noise: list[float] | None = None
