"""The motion of an arm's joints from their sensors alone: one Kalman filter a joint, for a white jerk."""

import numpy as np

from rtmsphs._types import Array

from .jit import inner, kernel
from .layout import LOST, OUTLIER
from .measure import GATE

JOINT = np.dtype(
    [
        ("radian", "f8"),  # A radian in the joint's unit
        ("angle", "i8"),
        ("turns", "f8"),  # What the sensor reads beyond the unwrapped position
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
# Each of a joint's two sensors has its noise's variance, how many readings that rests on, the last reading, that
# reading's standardised innovation, the recent mean of their squares, how many readings in a row were taken for spikes,
# and the innovation of the last of those.
NOISE, READINGS, LAST, LAST_SCORE, LEVEL, STREAK, SPIKE = range(7)
LONGEST_GAP = 0.25  # Seconds without a position, after which the motion between is not known
_JERK = 1e4  # rad²/s⁵. The filter's bandwidth goes with only the sixth root of this.
_HARDEST = 2000.0  # rad/s². A reading that would need more is a spike, whatever came before.
_GROWTH = 1.5  # An error that grows so much in one sample comes from a real force. A burst of spikes keeps its size.
_SETTLED = 30.0  # Readings that show a sensor's noise
_WIDE = 10.0  # Standard deviations within which a step that lasts is a coarse encoder's, and no fault
FIRST_SENSORS = 1e-4, 1e-2  # A position's and a velocity's noise before any reading, in radians
_VISIBLE = 0.1  # The share of the variance that a step adds to a state, under which innovations show no noise


@inner
def begin(mean: Array, cov: Array, radian: float, speed: float) -> None:
    """Forget a joint's [q, v, a], and guess this speed."""
    mean[1], mean[2] = speed, 0.0
    for i in range(3):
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
    sensor[LEVEL] += 0.1 * (score * score - sensor[LEVEL])
    if reading != sensor[LAST] and sensor[READINGS] < np.inf:  # An encoder at rest would speak for no noise at all.
        sensor[READINGS], sensor[LAST] = sensor[READINGS] + 1.0, reading
        rate = max(1.0 / (1.0 + sensor[READINGS]), 0.01)
        sensor[NOISE] = max(sensor[NOISE] * (1.0 + rate * (min(square, 25.0) - 1.0)), 1e-14)
    return score * score


@inner
def _hidden_noise(k: int, step: float) -> float:
    """The variance, in radians, up to which the unknown jerk hides the noise of a position (k = 0) or a velocity."""
    return min(_VISIBLE * _JERK * (step**3 / 3.0 if k else step**5 / 20.0), FIRST_SENSORS[k] ** 2)


@inner
def _screen(sensor: Array, gap: float, variance: float, count: float, hardest: float) -> None:
    """Count a reading into the sensor's streak of spikes, or end that. A third far off is the state's fault.

    `count` is the sensor's resolution, and `hardest` the most by which any force could have moved the reading.
    """
    deviation, streak = np.sqrt(variance + sensor[NOISE]), sensor[STREAK] % 3
    gate = GATE * deviation * np.sqrt(max(sensor[LEVEL], 1.0)) + count
    possible = abs(gap) <= _WIDE * deviation + hardest
    believed = possible and (abs(gap) <= gate or (streak > 0 and gap / sensor[SPIKE] > _GROWTH))
    believed = believed or (streak == 2 and abs(gap) <= _WIDE * deviation + count)
    sensor[STREAK], sensor[SPIKE] = 0.0 if believed or sensor[READINGS] <= _SETTLED else streak + 1.0, gap


@inner
def track(
    joint: np.void, mean: Array, cov: Array, sensors: Array, q: float, v: float, count: float, step: float, t: float
) -> float:
    """Move one joint on by a step, and take what was read of it. Return the squared innovations' sum.

    `count` is the encoder's resolution.
    """
    _predict(mean, cov, step, _JERK * joint["radian"] ** 2)
    total, joint["position"], hardest = 0.0, mean[0], _HARDEST * joint["radian"] * step
    unseen = joint["radian"] ** 2 * (step == 0.0)  # No step widens the gate for a second reading at the same time.
    if not np.isnan(q):
        turns = 2.0 * np.pi * np.rint((q - mean[0]) / (2.0 * np.pi)) * joint["angle"]
        gap = q - turns - mean[0]
        _screen(
            sensors[0],
            gap,
            cov[0, 0] + unseen * FIRST_SENSORS[0] ** 2,
            count,
            0.5 * hardest * step * (1.0 + sensors[0, STREAK] % 3) ** 2,
        )
        if sensors[0, STREAK] == 3:
            begin(mean, cov, joint["radian"], mean[1])
            mean[0], gap = q - turns, 0.0
        if not is_spike(sensors[0]):
            total += _condition(mean, cov, sensors[0], 0, q, gap)
            joint["position"], joint["turns"], joint["read"] = q - turns, turns, t
    if not np.isnan(v):
        _screen(sensors[1], v - mean[1], cov[1, 1] + unseen * FIRST_SENSORS[1] ** 2, 0.0, hardest)
        if not is_spike(sensors[1]):
            total += _condition(mean, cov, sensors[1], 1, v, v - mean[1])
    return total


@kernel
def publish(joints: np.ndarray, motion: Array, sensors: Array, step: float, out: Array) -> None:
    """Write the mean of [q, v] and then its covariance into `out`, which must hold zeros. `step` is the usual one.

    The estimate of a noise that is hidden goes to 0, so such a sensor counts with the most noise that it could have.
    """
    d = len(joints)
    for j in range(d):
        for k in range(2):
            least = _hidden_noise(k, step) * joints[j]["radian"] ** 2 if sensors[j, k, READINGS] < np.inf else 0.0
            out[0, k * d + j] = motion[j, 0, k] + (0.0 if k else joints[j]["turns"])
            out[1 + k * d + j, k * d + j] = max(motion[j, 1 + k, k], least)
            out[1 + k * d + j, (1 - k) * d + j] = motion[j, 1 + k, 1 - k]


@inner
def is_spike(sensor: Array) -> bool:
    """Whether the reading just taken was discounted."""
    return sensor[STREAK] % 3 != 0


@inner
def verdict(sensors: Array, k: int) -> int:
    """The flags of a joint's sensor k, which was just read."""
    return OUTLIER if is_spike(sensors[k]) else LOST if k == 0 and sensors[k, STREAK] else 0
