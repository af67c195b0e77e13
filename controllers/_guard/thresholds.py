"""The guard's thresholds. Those of an arm's limits are constants of `_kernels/joints.py`."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class BlindPolicy:
    """When a state counts as unseen, and how the plant is then stopped. `guard` measures these."""

    prediction: float = 0.1  # Of a state's usual range: the standard deviation up to which it stands in for a reading
    futile_force: float = 0.1  # Of the input's range: the growth of an outside force on a joint that moves by no count
    futile_torque: float = 3.0  # The same on an arm, in the force's standard deviations, which include dry friction
    settling: int = 8  # Samples until a velocity is known. From positions alone, its variance falls with their cube.
    coasting: int = 10  # Periods for which the last good state's speed is extrapolated
    braking: float = 0.5  # Of the inputs' range: the most that a stop takes


@dataclass(frozen=True)
class CurvePolicy:
    """The switching curve of an untested model. `backlash` measures these."""

    overshoot: float = 0.1  # Of the way from the start: how far past the target the curve ends
    braking: float = 0.25  # Of the input. Inside its play a motor moves alone, so its gain can seem far too high.
    band: float = 0.25  # Of the curve's speed: so far below it the input is free, and so far above it brakes in full.
    swing_up: float = 0.9 * math.pi  # Radians from the target, beyond which an angle may go either way round
    condition: float = 1e6  # The largest condition number of gains that are used


BLIND, CURVE = BlindPolicy(), CurvePolicy()
