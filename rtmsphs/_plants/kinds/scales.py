"""The data's own scales. Every prior is stated in them, which is why units do not matter."""

from dataclasses import dataclass

from rtmsphs._types import Array


@dataclass(frozen=True)
class Survey:
    """The states lie in centre ± spread and change at about `rate`."""

    centre: Array
    spread: Array
    rate: Array
    noise: Array  # From differences of neighbouring samples, so too high if the sampling is coarse.
    finest_noise: Array  # The least that the filter's own errors let it assume.
    measured: Array  # 1 for a state that has been measured at all.
    support: Array  # A bounded number of states that cover all those visited.
    input_spread: Array
    input_offset: float  # The largest mean input, in spreads.
    frequency: float
    step: float
    calibration: Array  # A first guess of each velocity sensor's unit and zero.
    moving: bool  # Whether the samples in memory cover a fair part of the region.
