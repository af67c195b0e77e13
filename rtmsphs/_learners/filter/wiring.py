"""Sensors that are wired, scaled or read wrongly, as the remembered samples show them."""

from collections.abc import Iterator

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._findings import Finding
from rtmsphs._kernels.layout import MEASURED
from rtmsphs._kernels.measure import SETTLED
from rtmsphs._types import Array

from .filter import Filter
from .tuning.samples.survey import one_clock
from .tuning.screening import screen

_DEGREE = np.pi / 180


def faults(model: Filter, rows: Array) -> Iterator[Finding]:
    """What is wrong with each sensor, in rows that are in order."""
    setup, seen, d = model.setup, model.design.scales.survey, model.setup.kind.dof
    episode = one_clock(rows, seen.step)[1]
    for i, sensor in enumerate(screen(model, rows)):
        read = np.flatnonzero(~np.isnan(rows[:, MEASURED + i]))
        if sensor.rails:
            yield Finding("clipped", (i,), {"rails": tuple(map(float, sensor.rails))})
        if sensor.frozen:
            yield Finding("froze" if sensor.held is None else "frozen", (i,), {"seconds": float(sensor.frozen)})
        if d <= i and d and seen.calibration[0, i - d] < 0:
            yield Finding("reversed", (i,), {"position": i - d})
        if len(read) >= SETTLED:
            x = rows[read, MEASURED + i]
            steps, angle = np.diff(x) * (np.diff(episode[read]) == 0), bool(setup.angles[i])
            jump = _jump(x, wrap(steps) if angle and np.ptp(x) < 2.2 * np.pi else steps)
            if angle and _is_not_in_radians(x, steps, jump, seen.calibration[0, i] if d else 1.0):
                yield Finding("not radians", (i,), {"option": "angles"})
            elif jump and not (angle and abs(wrap(jump)) < 0.3):
                yield Finding("wraps", (i,), {"jump": jump, "option": "angles"})


def _jump(x: Array, steps: Array) -> float:
    """The size of a lasting step from one end of the readings' range to the other, or 0 if there is none."""
    reach, usual = np.ptp(x), np.quantile(np.abs(steps), 0.75)
    where = np.flatnonzero(np.abs(steps[1:-1]) > 0.8 * reach) + 1
    # A spike comes straight back, and an error code stands still. A count goes on.
    sides = np.abs([steps[where - 1], steps[where + 1]])
    where = where[(sides.max(axis=0) < 0.2 * reach) & (sides.min(axis=0) > 0)]
    if not len(where) or usual > 0.1 * reach:
        return 0.0
    return float(np.median(np.abs(steps[where] - (steps[where - 1] + steps[where + 1]) / 2)))


def _is_not_in_radians(x: Array, steps: Array, jump: float, unit: float) -> bool:
    """Whether an angle wraps at 360, moves 57 times as fast as its velocity says, or too fast to be sampled."""
    too_fast = np.ptp(x) > 4 * np.pi and np.quantile(np.abs(steps), 0.9) > 2.0
    return bool(too_fast or abs(jump / 360 - 1) < 0.02 or abs(abs(unit) * _DEGREE - 1) < 0.2)
