"""A watchdog on the sensors: which are frozen, and which have not been believed for longer than is usual for them.

It needs no model. A frozen sensor repeats one value, and so does an encoder at rest. So repeats are a fault only if
the readings before them rule out a rest: they were noisy, or a position stopped or jumped as no mass can.
"""

from dataclasses import dataclass

import numpy as np

from rtmsphs._types import Array

from .bundle import Bundle
from .jit import inner, kernel

WATCH = np.dtype(
    [
        ("position", "i8"),
        ("angle", "i8"),
        ("reading", "f8"),  # The last,
        ("repeats", "f8"),  # how often it has been repeated,
        ("patience", "f8"),  # and from how many repeats on it is frozen
        ("changed", "f8"),  # The time of the last change,
        ("slope", "f8"),  # and its rate
        ("changes", "f8"),  # How many there were in this episode
        ("count", "f8"),  # The smallest of them
        ("bend", "f8"),  # The envelope of the readings' distances from the last slope
        ("dither", "f8"),  # The recent share of the changes that went back by several counts
        ("noise", "f8"),  # The bend when that share last showed noise, or 0 if the readings have been smoother since
        ("jumped", "i8"),  # The last reading is far off that slope.
        ("believed", "f8"),  # Readings
        ("missed", "f8"),  # Samples since the last of them,
        ("usual", "f8"),  # and the envelope of such gaps
        ("overdue", "i8"),
        ("fooled", "i8"),  # It is frozen, and the state follows it all the same.
    ]
)
# The summary: the count of samples, negated if the last one lacked a usual reading; their count since the state last
# started afresh; the last one's time; and the envelope of the times between them.
COUNT, SINCE, TIME, STEP = range(4)
REGULAR = 2.0  # Readings from which a sensor is expected to go on
LATE = 3.0  # Usual gaps after which the next reading is overdue
COUNTS = 3.0  # Rounding alone changes a difference of readings by fewer counts than this.

_CHANCE = 1e-8  # Of a run of repeats from a sound sensor with noise. A day at a kilohertz then sees about one.
_ABRUPT = 8.0  # Times the bend. A joint that friction stops makes a last step of about one.
_NOISY = 0.3  # Of the changes. White noise reverses two in three.
_SMOOTH = 0.25  # Of a noise's bend, which the noise itself does not fall below
_RECENT = 20.0  # Changes that the dither and the bend remember, and that come before any verdict
_FADING = 0.99  # What the usual gap keeps of itself at each reading


@dataclass(frozen=True)
class Sight(Bundle):
    """`sensors` has a WATCH for each state, and a last one that stands for any reading at all."""

    sensors: np.ndarray
    summary: Array


UNWATCHED = Sight(np.zeros(0, dtype=WATCH), np.zeros(0))


@inner
def patience(count: float, noise: float) -> float:
    """From how many repeats on a sensor's noise has vanished, by the chance that two readings round to one count."""
    return np.ceil(np.log(_CHANCE) / np.log(min(max(count / (2.5 * noise), _CHANCE), 0.8)))


@inner
def is_frozen(sight: Sight, i: int, reading: float, t: float) -> bool:
    """Take sensor i's reading at the time t, which may be NaN."""
    sensor, step = sight.sensors[i], t - sight.summary[TIME]
    sensor["jumped"] = 0
    if np.isnan(reading):
        return False
    if reading == sensor["reading"]:
        sensor["repeats"] += step > 0.0
        return sensor["repeats"] >= sensor["patience"]
    change, elapsed = reading - sensor["reading"], t - sensor["changed"]
    if sensor["angle"]:
        change -= 2.0 * np.pi * np.rint(change / (2.0 * np.pi))
    sensor["reading"], sensor["changed"], sensor["repeats"], sensor["patience"] = reading, t, 0.0, np.inf
    if not (elapsed > 0.0 and abs(change) > 0.0):
        return False
    miss, before = abs(change - sensor["slope"] * elapsed), max(sensor["bend"], sensor["count"])
    sensor["count"] = count = min(sensor["count"], abs(change))
    # The slope from before a rest says nothing of the change that ends it.
    sensor["bend"] = bend = max(min(miss, 2.0 * abs(change) + before), (1.0 - 1.0 / _RECENT) * sensor["bend"])
    reverses = change * sensor["slope"] < 0.0 and abs(change) > COUNTS * count
    sensor["slope"], sensor["changes"] = change / elapsed, sensor["changes"] + 1.0
    sensor["dither"] += (reverses - sensor["dither"]) / min(sensor["changes"], _RECENT)
    if sensor["changes"] <= _RECENT:
        return False
    if sensor["dither"] > _NOISY:
        sensor["noise"] = bend
    elif bend < _SMOOTH * sensor["noise"]:
        sensor["noise"] = 0.0  # It was the plant that chattered.
    if sensor["noise"] and (sensor["position"] or reading != 0.0):  # Many drivers report exactly 0 at rest.
        sensor["patience"] = patience(count, sensor["noise"] / 6.0)  # White noise bends by up to six deviations.
    # After a gap or a pause, the plant may be anywhere.
    if sensor["position"] and not sensor["overdue"] and step <= LATE * sight.summary[STEP]:
        sensor["jumped"] = min(abs(change), miss) > _ABRUPT * before
        if sensor["jumped"] or abs(change) > _ABRUPT * max(bend, count):
            sensor["patience"] = 1.0
    return False


@inner
def note(sight: Sight, i: int, void: bool, doubted: bool) -> None:
    """After `is_frozen`: count a reading that the estimator passed over as `void`, `doubted` as a spike, or took."""
    sensor = sight.sensors[i]
    sensor["fooled"] = sensor["repeats"] >= sensor["patience"] and not void
    if void or doubted or sensor["fooled"] or sensor["jumped"]:
        sensor["missed"] += 1.0
    else:
        # The first gap tells a slow sensor's pace. Any later one may be a dropout, and so adds little.
        gap = sensor["missed"] if sensor["believed"] == 1.0 else min(sensor["missed"], sensor["usual"] + 1.0)
        sensor["usual"] = max(gap, sensor["usual"] * (1.0 if sensor["repeats"] else _FADING))
        sensor["believed"], sensor["missed"] = sensor["believed"] + 1.0, 0.0
    sensor["overdue"] = sensor["believed"] >= REGULAR and sensor["missed"] >= LATE + 2.0 * sensor["usual"]


@inner
def close(sight: Sight, t: float, restarted: bool) -> None:
    """After `note` for each sensor: sum the sample up. `restarted` says that the state starts afresh from it."""
    sensors, summary, n = sight.sensors, sight.summary, len(sight.sensors) - 1
    unread, amiss = True, False
    for i in range(n):
        unread = unread and sensors[i]["missed"] > 0.0
        amiss = amiss or (sensors[i]["believed"] >= REGULAR and sensors[i]["missed"] > sensors[i]["usual"])
        restarted = restarted or (sensors[i]["overdue"] != 0 and sensors[i]["position"] != 0)
    note(sight, n, unread, False)
    sensors[n]["overdue"] = sensors[n]["missed"] >= LATE + 2.0 * sensors[n]["usual"]
    amiss = amiss or sensors[n]["missed"] > sensors[n]["usual"]
    summary[COUNT] = (abs(summary[COUNT]) + 1.0) * (-1.0 if amiss else 1.0)
    summary[SINCE] = 0.0 if restarted else summary[SINCE] + 1.0
    step = t - summary[TIME]
    if step > 0.0:
        summary[STEP] = max(min(step, LATE * summary[STEP]), _FADING * summary[STEP]) if summary[STEP] else step
    summary[TIME] = t


@kernel
def look(sight: Sight, x: Array, t: float) -> None:
    """Take a sample of which every number is used as it is."""
    for i in range(len(x)):
        is_frozen(sight, i, x[i], t)
        note(sight, i, np.isnan(x[i]), False)
    close(sight, t, False)
