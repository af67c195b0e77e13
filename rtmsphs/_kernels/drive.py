"""The input that acts on the plant during a step, after the dead band, the delay and the lag, with slopes to each."""

import numpy as np

from rtmsphs._types import Array

from .inputs import LOOKBACK, age, beyond, interpolate, row_at, shortfall
from .jit import inner
from .layout import FRESH, MEASURED, POINT, Filter


@inner
def timing(f: Filter) -> tuple[float, float]:
    """The delay and the lag at POINT. A lag that is learned stays a little above 0, where it still has a slope."""
    settings, z = f.settings[0], f.vectors[POINT]
    delay = z[settings["delay_at"]] if settings["delay_at"] else settings["delay"]
    return delay, max(z[settings["lag_at"]], 1e-9 / settings["frequency"]) if settings["lag_at"] else settings["lag"]


@inner
def dead_band(f: Filter) -> float:
    """The dead band at POINT."""
    settings = f.settings[0]
    return f.vectors[POINT, settings["band_at"]] if settings["band_at"] else settings["band"]


@inner
def hold(f: Filter, rows: Array, source: int) -> None:
    """Let the input that acts be that of row `source` from now on."""
    drive, column, band = f.drive, MEASURED + f.settings[0]["states"], dead_band(f)
    for i in range(len(drive.now)):
        drive.line[i, 0], drive.by_band[i, 0] = beyond(rows[source % len(rows), column + i], band)
        drive.line[i, 1] = drive.by_band[i, 1] = 0.0
        drive.by_delay[i, 0] = drive.by_delay[i, 1] = drive.by_lag[i, 0] = drive.by_lag[i, 1] = 0.0


@inner
def follow(f: Filter, rows: Array, k: int, source: int, start: float, end: float, begun: bool) -> None:
    """Let the input that acts be a lagging actuator's answer to the held input of row `source`, from start to end.

    The answer is an exponential that may be far faster than the step. The line with the same integral and first moment
    moves the plant alike, and is smooth at any lag.
    """
    drive, column, (delay, lag) = f.drive, MEASURED + f.settings[0]["states"], timing(f)
    gap, gap_by_lag, command, first = drive.gap, drive.gap_by_lag, drive.command, f.status[0]["first"]
    band, gap_by_band = dead_band(f), drive.gap_by_band
    if not begun:
        shortfall(rows, column, first, k, start - delay, lag, band, True, drive)
        earlier = row_at(rows, first, k, start - delay) % len(rows)
        for i in range(len(command)):
            command[i] = rows[earlier, column + i]
    span, middle = end - start, 0.5 * (start + end)
    r = span / lag
    left = np.exp(-r)
    # Of exp(-s / lag) over the piece: its mean and its slope times the span, and their derivatives to r.
    mean = -np.expm1(-r) / r
    by_mean, tilt, by_tilt = r / 3.0 - 0.5, r * (0.5 * r - 1.0), r - 1.0
    if r > 1e-3:  # Under this the exact forms cancel to rounding, and the series above hold.
        by_mean = (left - mean) / r
        tilt, by_tilt = -6.0 * (mean + 2.0 * by_mean), -6.0 * (by_mean - 2.0 * (left + 2.0 * by_mean) / r)
    for i in range(len(command)):
        sent = rows[source % len(rows), column + i]
        u, u_by_band = beyond(sent, band)
        old, old_by_band = beyond(command[i], band)
        size, change, size_by_band = gap[i] + u - old, gap_by_lag[i], gap_by_band[i] + u_by_band - old_by_band
        _through(drive.line, i, middle, u - size * mean, -size * tilt / span)
        _through(drive.by_delay, i, middle, -size * mean / lag, -size * tilt / (span * lag))
        rise = (size * by_tilt * r / lag - change * tilt) / span
        _through(drive.by_lag, i, middle, size * by_mean * r / lag - change * mean, rise)
        _through(drive.by_band, i, middle, u_by_band - size_by_band * mean, -size_by_band * tilt / span)
        gap[i], gap_by_lag[i], gap_by_band[i] = size * left, (change + size * r / lag) * left, size_by_band * left
        command[i] = sent


@inner
def _through(lines: Array, i: int, when: float, value: float, rise: float) -> None:
    lines[i, 0], lines[i, 1] = value - rise * when, rise


@inner
def sample(f: Filter, rows: Array, k: int, known: int, when: float) -> None:
    """Let the input that acts be the smooth one at `when`."""
    drive, column, (delay, lag) = f.drive, MEASURED + f.settings[0]["states"], timing(f)
    first, band = f.status[0]["first"], dead_band(f)
    interpolate(rows, column, first, k, known, when - delay, band, drive)
    if lag > 0.0:
        shortfall(rows, column, first, k, when - delay, lag, band, False, drive)
        for i in range(len(drive.gap)):
            drive.line[i, 0] -= drive.gap[i]
            drive.by_band[i, 0] -= drive.gap_by_band[i]
            drive.by_delay[i, 0], drive.by_lag[i, 0] = -drive.gap[i] / lag, -drive.gap_by_lag[i]


@inner
def add_unknown_past(f: Filter, rows: Array, k: int, delay: float, lag: float) -> None:
    """Add process noise while inputs from before an episode still act.

    They are taken as its first input, and may be off by as much. Trusted, that guess would bias the model for good.
    """
    first, n = f.status[0]["first"], f.settings[0]["states"]
    if k - first > LOOKBACK or not rows[first % len(rows), FRESH]:
        return
    late = -age(rows, first, k - 1) - delay
    fade = 1.0 if late < 0.0 else np.exp(-late / lag) if lag > 0.0 else 0.0
    for i in range(n):
        for j in range(f.field.inputs):
            push = fade * f.flow.by_input[i, j] * beyond(rows[first % len(rows), MEASURED + n + j], dead_band(f))[0]
            f.flow.density[i] += push * push * (delay + 2.0 * lag)
