"""The input signal between samples, read from the ring of rows. Times are relative to row k, the newest."""

import numpy as np

from .._types import Array
from .jit import inner
from .layout import FRESH, TIME, Drive
from .multistep import lagrange, lagrange_slope

LOOKBACK = 1024  # The longest delay, and the longest memory of a lagging actuator, in samples.
_FADED = 12.0  # Time constants after which an actuator has forgotten a change.


@inner
def age(rows: Array, j: int, k: int) -> float:
    """The time of row j less that of row k."""
    return rows[j % len(rows), TIME] - rows[k % len(rows), TIME]


@inner
def row_at(rows: Array, first: int, k: int, when: float) -> int:
    """The earliest row from `first` to k whose time is `when` or later."""
    j = k
    while j > max(first, k - LOOKBACK) and age(rows, j - 1, k) >= when:
        j -= 1
    return j


@inner
def interpolate(rows: Array, column: int, first: int, k: int, known: int, when: float, drive: Drive) -> None:
    """Set `drive` to a smooth input at `when`, from a cubic through nearby rows of `first` to `known`."""
    times, chosen = drive.times, drive.chosen
    j = row_at(rows, first, k, when)
    times[0], chosen[0], count = age(rows, j, k), j, 1
    if times[0] > when and j > max(first, k - LOOKBACK):
        times[1], chosen[1], count = age(rows, j - 1, k), j - 1, 2
        # Nodes much closer to each other than this step is long would amplify the input's noise.
        apart = 0.25 * (times[0] - times[1])
        if j < known and not rows[(j + 1) % len(rows), FRESH] and age(rows, j + 1, j) > apart:
            times[2], chosen[2], count = age(rows, j + 1, k), j + 1, 3
        oldest = times[1]
        for i in range(j - 2, max(first, j - 6) - 1, -1):
            if count < 4 and oldest - age(rows, i, k) > apart:
                oldest = times[count] = age(rows, i, k)
                chosen[count] = i
                count += 1
    for i in range(len(drive.now)):
        drive.line[i, 0] = drive.by_delay[i, 0] = 0.0
    for c in range(count):
        weight, rise = lagrange(times, count, c, when), lagrange_slope(times, count, c, when)
        for i in range(len(drive.now)):
            value = rows[chosen[c] % len(rows), column + i]
            drive.line[i, 0] += weight * value
            drive.by_delay[i, 0] -= rise * value


@inner
def shortfall(
    rows: Array, column: int, first: int, k: int, when: float, lag: float, held: bool, gap: Array, by_lag: Array
) -> None:
    """By how much an actuator a with lag · da/dt = u - a falls short of u just before `when`, and the slope to the lag.

    It is the sum of every earlier change of u, faded: jumps of a held input, and ramps of a smooth one. Summing them
    afresh needs no state, and is exact whatever the lag was believed to be before.
    """
    for i in range(len(gap)):
        gap[i] = by_lag[i] = 0.0
    j = row_at(rows, first, k, when)
    while j > max(first, k - LOOKBACK):
        # Row j - 1 lies `far` time constants back, and row j `near`.
        far, near = (when - age(rows, j - 1, k)) / lag, max(when - age(rows, j, k), 0.0) / lag
        if near > _FADED:
            break
        span, faded = -age(rows, j - 1, j), np.exp(-far)
        if held or span == 0.0:
            weight, rise = faded, faded * far / lag
        else:
            weight = lag * (np.exp(-near) - faded) / span
            rise = ((1.0 + near) * np.exp(-near) - (1.0 + far) * faded) / span
        for i in range(len(gap)):
            change = rows[j % len(rows), column + i] - rows[(j - 1) % len(rows), column + i]
            gap[i] += weight * change
            by_lag[i] += rise * change
        j -= 1
