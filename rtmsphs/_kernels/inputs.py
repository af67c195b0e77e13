"""The input signal between samples, read from the ring of rows. Times are relative to row k, the newest."""

import numpy as np

from rtmsphs._types import Array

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
def beyond(command: float, band: float) -> tuple[float, float]:
    """What a dead band leaves of a command, c - clip(c, -band, band), and the slope of that to the band."""
    if command > band:
        return command - band, -1.0
    if command < -band:
        return command + band, 1.0
    return 0.0, 0.0


@inner
def interpolate(
    rows: Array, column: int, first: int, k: int, known: int, when: float, band: float, drive: Drive
) -> None:
    """Set `drive` to a smooth input at `when`: a cubic through what `band` leaves of rows from `first` to `known`."""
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
        drive.line[i, 0] = drive.by_delay[i, 0] = drive.by_band[i, 0] = 0.0
    for c in range(count):
        weight, rise = lagrange(times, count, c, when), lagrange_slope(times, count, c, when)
        for i in range(len(drive.now)):
            value, by_band = beyond(rows[chosen[c] % len(rows), column + i], band)
            drive.line[i, 0] += weight * value
            drive.by_delay[i, 0] -= rise * value
            drive.by_band[i, 0] += weight * by_band


@inner
def shortfall(
    rows: Array, column: int, first: int, k: int, when: float, lag: float, band: float, held: bool, drive: Drive
) -> None:
    """Set `gap` and its slopes: by how much an actuator a with lag · da/dt = u - a falls short of u before `when`.

    It is the sum of every earlier change of u, faded: jumps of a held input, and ramps of a smooth one. Summing them
    afresh needs no state, and is exact whatever the lag was believed to be before.
    """
    gap, by_lag, by_band = drive.gap, drive.gap_by_lag, drive.gap_by_band
    for i in range(len(gap)):
        gap[i] = by_lag[i] = by_band[i] = 0.0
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
            new, new_by_band = beyond(rows[j % len(rows), column + i], band)
            old, old_by_band = beyond(rows[(j - 1) % len(rows), column + i], band)
            gap[i] += weight * (new - old)
            by_lag[i] += rise * (new - old)
            by_band[i] += weight * (new_by_band - old_by_band)
        j -= 1
