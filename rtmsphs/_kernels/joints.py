"""The motion of an arm's joints from their sensors alone: one Kalman filter a joint, for a white jerk."""

import numpy as np

from .._types import Array
from .jit import inner
from .layout import LOST, OUTLIER

JOINT = np.dtype(
    [
        ("radian", "f8"),  # A radian in the joint's unit
        ("angle", "i8"),
        ("turns", "f8"),  # What the sensor reads beyond the unwrapped position
        ("streak", "i8"),  # Positions in a row that were taken for spikes
        ("read", "f8"),  # The time of the last position that was believed
        ("position", "f8"),  # That at the last sample, as read if it was
        ("moved", "f8"),  # Seconds in which it has moved. Rest says nothing of the errors in motion.
        ("usual", "f8"),  # The variance of the filtered torque residual: the sensor's noise and the model's error
        ("bias", "f8"),  # That of the model's systematic error, which the residual lacks where it has just learned
        ("jitter", "f8"),  # That of the torque from one sample to the next
        ("impulse", "f8"),
        ("torque", "f8"),  # At the last sample,
        ("change", "f8"),  # and its change since the one before
        ("force", "f8"),
        ("variance", "f8"),  # Of the force
    ]
)
# Each of a joint's two sensors has its noise's variance, how many readings that rests on, the last reading, and that
# reading's standardised innovation.
NOISE, READINGS, LAST, LAST_SCORE = range(4)
LONGEST_GAP = 0.25  # Seconds without a position, after which the motion between is not known
_JERK = 1e4  # rad²/s⁵. The filter's bandwidth goes with only the sixth root of this.
_HARDEST = 2000.0  # rad/s². A position that would need more is a spike.
_SETTLED = 30.0  # Readings that show a sensor's noise


@inner
def begin(mean: Array, cov: Array, radian: float) -> None:
    """Forget a joint's [q, v, a]."""
    for i in range(3):
        mean[i] = 0.0 if i else mean[i]
        for j in range(3):
            cov[i, j] = (i == j) * (radian * 3.0 ** (1 + i)) ** 2


@inner
def _predict(mean: Array, cov: Array, step: float, jerk: float) -> None:
    mean[0] += step * (mean[1] + 0.5 * step * mean[2])
    mean[1] += step * mean[2]
    for i in range(3):
        cov[0, i] += step * (cov[1, i] + 0.5 * step * cov[2, i])
        cov[1, i] += step * cov[2, i]
    reach = (0.5 * step * step, step, 1.0)
    for i in range(3):
        cov[i, 0] += step * (cov[i, 1] + 0.5 * step * cov[i, 2])
        cov[i, 1] += step * cov[i, 2]
        for j in range(3):
            cov[i, j] += jerk * step * reach[i] * reach[j] / (5 - i - j)


@inner
def _condition(mean: Array, cov: Array, sensor: Array, k: int, reading: float, gap: float) -> float:
    """Take a reading of entry k, and move the sensor's noise towards the one that explains its innovations."""
    spread, row = cov[k, k] + sensor[NOISE], (cov[k, 0], cov[k, 1], cov[k, 2])
    for i in range(3):
        mean[i] += row[i] * gap / spread
        for j in range(3):
            if i == k or j == k:  # The same as the other form, without its cancellation
                cov[i, j] = row[i + j - k] * sensor[NOISE] / spread
            else:
                cov[i, j] -= row[i] * row[j] / spread
    # A filter that lags has large innovations too, but smooth ones. Taken for a position's noise, they would slow it
    # further. So that noise is judged by their differences.
    score = gap / np.sqrt(spread)
    square, sensor[LAST_SCORE] = score * score if k else 0.5 * (score - sensor[LAST_SCORE]) ** 2, score
    if reading != sensor[LAST] and sensor[READINGS] < np.inf:  # An encoder at rest would speak for no noise at all.
        sensor[READINGS], sensor[LAST] = sensor[READINGS] + 1.0, reading
        rate = max(1.0 / (1.0 + sensor[READINGS]), 0.01)
        sensor[NOISE] = max(sensor[NOISE] * (1.0 + rate * (min(square, 25.0) - 1.0)), 1e-14)
    return score * score


@inner
def track(joint: np.void, mean: Array, cov: Array, sensors: Array, q: float, v: float, step: float, t: float) -> float:
    """Move one joint on by a step, and take what was read of it. Return the squared innovations' sum.

    The joint's `streak` then tells how the position was taken.
    """
    _predict(mean, cov, step, _JERK * joint["radian"] ** 2)
    total, joint["position"] = 0.0, mean[0]
    if not np.isnan(q):
        turns = 2.0 * np.pi * np.rint((q - mean[0]) / (2.0 * np.pi)) * joint["angle"]
        gap = q - turns - mean[0]
        gate = 10.0 * np.sqrt(cov[0, 0] + sensors[0, NOISE]) + 0.5 * _HARDEST * joint["radian"] * step * step
        spike = abs(gap) > gate and sensors[0, READINGS] > _SETTLED
        joint["streak"] = (joint["streak"] % 3 + 1) * spike
        if joint["streak"] == 3:
            begin(mean, cov, joint["radian"])
            mean[0], gap = q - turns, 0.0
        if joint["streak"] % 3 == 0:
            total += _condition(mean, cov, sensors[0], 0, q, gap)
            joint["position"], joint["turns"], joint["read"] = q - turns, turns, t
    if not np.isnan(v):
        total += _condition(mean, cov, sensors[1], 1, v, v - mean[1])
    return total


@inner
def verdict(joint: np.void) -> int:
    """The flags of a joint whose position was just read."""
    return LOST if joint["streak"] == 3 else OUTLIER if joint["streak"] else 0
