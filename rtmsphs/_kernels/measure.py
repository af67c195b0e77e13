"""Conditioning on one sample's measurements, with spikes discounted, and clipped or frozen readings passed over."""

import numpy as np

from rtmsphs._types import Array

from .factor import condition, variance
from .jit import inner
from .layout import DETAIL, EMPTY, GAIN, INNOVATION, MEAN, OUTLIER, WINDOW, Filter
from .signatures import weigh

GATE = 4.5  # Standard deviations beyond which a measurement counts as a spike.
# A reading this many half-widths from the data is a sensor's fault, such as an error code, unless it lasts so long.
ABSURD, LONGEST_FAULT = 20.0, 50
SETTLED = 30  # Samples before which the data have no width to judge by.
_RECENT = 200.0  # Samples that the health statistics average over.


@inner
def excess(sensors: np.ndarray, i: int, gap: float, spread: float) -> float:
    """How many times the squared innovation exceeds the gate, and at least 1.

    The gate widens while recent innovations are large: a plant that changes builds up to them, and a spike does not.
    """
    return min(max(gap * gap / (spread * GATE * GATE * max(sensors[i]["level"], 1.0)), 1.0), 1e30)


@inner
def is_void(sensors: np.ndarray, i: int, reading: float) -> bool:
    """Whether a reading says nothing: it is missing, clipped or frozen. A retune's screening sets the terms."""
    sensor = sensors[i]
    if np.isnan(reading) or (sensor["clips"] != 0.0 and (reading == sensor["low"] or reading == sensor["high"])):
        return True
    silent = 0.0 < sensor["patience"] <= sensor["repeats"] + 1.0 and reading != 0.0
    return reading == sensor["reading"] and (silent or sensor["dead"] != 0.0)


@inner
def innovation(f: Filter, i: int, index: int, measured: float) -> tuple[float, float]:
    """What sensor i reads less what z[index] implies, the short way round for an angle, and the variance of that."""
    if is_void(f.sensors, i, measured):
        return 0.0, 1e200
    lag, mean = int(f.sensors[i]["lag"]), f.vectors[MEAN]
    weight, spread = -f.sensors[i]["rate"] if lag else 0.0, f.sensors[i]["noise"]
    for j in range(index + 1):
        spread += (f.factor[j, index] + weight * f.factor[j, lag]) ** 2
    gap = measured - mean[index] - weight * mean[lag]
    return gap - 2.0 * np.pi * np.rint(gap / (2.0 * np.pi)) if f.sensors[i]["angle"] else gap, spread


@inner
def restart(f: Filter, x: Array) -> None:
    """Forget the state, keep the model, and expect the plant near the measured components of x."""
    n, window = f.settings[0]["states"], f.settings[0]["window"]
    mean, newest = f.vectors[MEAN], window + (WINDOW - 1) * n
    for j in range(len(f.factor)):
        for i in range(window, len(f.factor)):
            f.factor[j, i] = 0.0
    for i in range(n):
        void = is_void(f.sensors, i, x[i])
        for slot in range(WINDOW + 1):
            mean[window + slot * n + i] = f.sensors[i]["centre"] if void else x[i]
        width = f.sensors[i]["spread"] + np.sqrt(f.sensors[i]["noise"])
        f.factor[newest + i, newest + i] = (2.0 if void else 30.0) * width
        f.sensors[i]["streak"] = f.sensors[i]["rate"] = 0.0
    f.status[0]["nodes"] = 1


@inner
def is_lost(f: Filter, x: Array) -> bool:
    """Whether a sensor is about to disagree for the third time running: then it is the state that is wrong."""
    n = len(x)
    newest = f.settings[0]["size"] - n
    for i in range(n):
        if f.sensors[i]["streak"] >= 2.0:
            gap, spread = innovation(f, i, newest + i, x[i])
            # A reading near the data is no fault, however far the state has strayed from it.
            distance = min(abs(gap), abs(x[i] - f.sensors[i]["centre"]))
            fault = f.status[0]["count"] > SETTLED and distance > ABSURD * f.sensors[i]["spread"]
            if excess(f.sensors, i, gap, spread) > 1.0 and not (fault and f.sensors[i]["streak"] < LONGEST_FAULT):
                return True
    return False


@inner
def measure(f: Filter, x: Array, restarted: bool, record: Array) -> int:
    """Condition on each measured component by a rank-one update. Fill the record's innovations; return its flags."""
    status, sensors, mean, n = f.status[0], f.sensors, f.vectors[MEAN], len(x)
    size, learning = f.settings[0]["size"], not status["mode"]
    flags, count, total = 0, 0, 0.0
    for i in range(n):
        record[DETAIL + i] = record[DETAIL + n + i] = np.nan
        if is_void(sensors, i, x[i]):
            continue
        index, lag, noise = size - n + i, int(sensors[i]["lag"]), sensors[i]["noise"]
        gap, spread = innovation(f, i, index, x[i])
        if lag and restarted:  # The rate that the lag multiplies is not known yet.
            noise += (mean[lag] ** 2 + variance(f.factor, lag)) * (
                f.settings[0]["frequency"] * sensors[i]["spread"]
            ) ** 2
        over, score = excess(sensors, i, gap, spread), gap / np.sqrt(spread)
        if over > 1.0:
            flags |= OUTLIER
            sensors[i]["streak"] += 1.0
        else:
            sensors[i]["streak"] = 0.0
            if sensors[i]["angle"]:
                # Follow the sensor's turn, so that the state is wrapped if the measurements are.
                turns = 2.0 * np.pi * np.rint((x[i] - mean[index]) / (2.0 * np.pi))
                for slot in range(WINDOW):
                    mean[index - slot * n] += turns
        # Past the gate, a measurement's pull falls with the cube of its size.
        noise += spread * (over * over - 1.0)
        weight = -sensors[i]["rate"] if lag and learning else 0.0
        condition(mean[:size], f.factor, index, lag, weight, gap, noise, f.vectors[GAIN])
        if not restarted:
            weigh(f, index, gap, spread, over * over)
        capped = min(score * score, GATE * GATE * max(sensors[i]["level"], 1.0))
        sensors[i]["repeats"] += 1.0
        if x[i] != sensors[i]["reading"]:  # An encoder at rest would speak for no noise at all.
            sensors[i]["repeats"] = sensors[i]["dead"] = 0.0
            status["likelihood"] -= 0.5 * learning * (np.log(spread * over) + capped)
        sensors[i]["reading"] = x[i]
        count, total = count + 1, total + min(score * score, 1e200)
        if not restarted:
            record[DETAIL + i], record[DETAIL + n + i] = score, spread
            level = sensors[i]["level"]  # It never rises past 100. Set far higher, it opens the gate.
            sensors[i]["level"] = min(level + 0.1 * (capped - level), max(level, 100.0))
        if learning and not restarted:
            keep = 1.0 - 1.0 / (_RECENT * n)
            status["spikes"] = keep * status["spikes"] + (over > 1.0)
            status["weight"] = keep * status["weight"] + 1.0
            status["power"] = keep * status["power"] + (capped if over == 1.0 else sensors[i]["level"])
            status["correlation"] = keep * status["correlation"] + (
                score * sensors[i]["previous"] if over == 1.0 else 0.0
            )
            sensors[i]["previous"] = score if over == 1.0 else 0.0
    record[INNOVATION] = np.sqrt(total / count) if count else 0.0
    return flags if count else EMPTY
