"""A named constant of a plant."""

import math
from dataclasses import dataclass
from numbers import Real


@dataclass(frozen=True)
class Parameter:
    """A first guess with its standard deviation and bounds. `std=0` fixes it; `None` takes a width from the data."""

    value: float
    std: float | None = None
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.value, Real) or not math.isfinite(self.value):
            raise ValueError(f"A parameter's first guess must be one finite number, not {self.value!r}.")
        if self.std is not None and not 0 <= self.std < math.inf:
            raise ValueError(f"std = {self.std} is not usable. Give a positive number, or 0 to fix the parameter.")
        lower, upper = bounds_of(self)
        if not lower <= self.value <= upper:
            raise ValueError(f"The first guess {self.value} lies outside [{lower}, {upper}]. Move it or the bounds.")


def bounds_of(parameter: Parameter) -> tuple[float, float]:
    """The lower and the upper bound, infinite where there is none."""
    lower, upper = parameter.lower, parameter.upper
    return -math.inf if lower is None else lower, math.inf if upper is None else upper
