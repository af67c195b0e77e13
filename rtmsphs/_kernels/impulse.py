"""The integral of the input that acts, after the dead band, the delay and the lag, from the ring of rows.

With lag · da/dt = c - a, where c is what the band and the delay leave of the commands, ∫ a dt = ∫ c dt - lag · Δa.
"""

import numpy as np

from rtmsphs._types import Array

from .inputs import LOOKBACK, age, beyond, row_at, shortfall
from .jit import inner, kernel
from .layout import Drive

VALUE, BY_DELAY, BY_LAG, BY_BAND = range(4)  # The rows of a result: the integral, and its slopes.
_SETTLED = 5.0  # Time constants after which an actuator no longer shows an input that is not known.


@inner
def _command(rows: Array, column: int, j: int, share: float, band: float) -> tuple[float, float]:
    """What the band leaves of one input, so far along from row j - 1 to row j, and its slope to the band."""
    new, new_by_band = beyond(rows[j % len(rows), column], band)
    old, old_by_band = beyond(rows[(j - 1) % len(rows), column], band)
    unknown = 0.0 * rows[j % len(rows), column]  # NaN, if it is.
    if share == 1.0:
        return new + unknown, new_by_band
    unknown += 0.0 * rows[(j - 1) % len(rows), column]
    return old + share * (new - old) + unknown, old_by_band + share * (new_by_band - old_by_band)


@inner
def _share(rows: Array, j: int, k: int, when: float, held: bool) -> float:
    """How far `when` lies from row j - 1 to row j. A held input has row j's value all the way."""
    span = -age(rows, j - 1, j)
    return 1.0 if held or span <= 0.0 else (when - age(rows, j - 1, k)) / span


@inner
def impulse(
    rows: Array, column: int, first: int, k: int, span: Array, actuation: Array, held: bool, drive: Drive, out: Array
) -> None:
    """Fill `out` (4, m) for the times from span[0] to span[1], counted from row k. It is NaN where that is not known.

    `column` is the first input's, and `first` the row that began the episode.
    """
    delay, lag, band = actuation[0], actuation[1], actuation[2]
    start, end, oldest = span[0] - delay, span[1] - delay, max(first, k - LOOKBACK)
    is_known = age(rows, oldest, k) <= start - _SETTLED * lag * (oldest == first)
    for j in range(row_at(rows, first, k, start - _SETTLED * lag), row_at(rows, first, k, start)):
        for i in range(out.shape[1]):
            is_known = is_known and not np.isnan(rows[j % len(rows), column + i])
    for i in range(out.shape[1]):
        out[VALUE, i] = out[BY_DELAY, i] = out[BY_LAG, i] = out[BY_BAND, i] = 0.0 if is_known else np.nan
    if not is_known:
        return
    for j in range(max(row_at(rows, first, k, start), oldest + 1), row_at(rows, first, k, end) + 1):
        low, high = max(age(rows, j - 1, k), start), min(age(rows, j, k), end)
        share = _share(rows, j, k, 0.5 * (low + high), held)
        for i in range(out.shape[1] if high > low else 0):
            value, by_band = _command(rows, column + i, j, share, band)
            out[VALUE, i] += (high - low) * value
            out[BY_BAND, i] += (high - low) * by_band
    for side in range(2):
        when, sign = (end, 1.0) if side else (start, -1.0)
        j = row_at(rows, first, k, when)
        share = _share(rows, j, k, when, held or j == oldest)
        if lag > 0.0:
            shortfall(rows, column, first, k, when, lag, band, held, drive)
        for i in range(out.shape[1]):
            acting, by_band = _command(rows, column + i, j, share, band)
            if lag > 0.0:
                acting -= drive.gap[i]
                out[VALUE, i] -= sign * lag * acting
                out[BY_LAG, i] += sign * lag * drive.gap_by_lag[i]
                out[BY_BAND, i] -= sign * lag * (by_band - drive.gap_by_band[i])
            out[BY_DELAY, i] -= sign * acting
            out[BY_LAG, i] -= sign * acting


@kernel
def mean_inputs(
    rows: Array, column: int, k: int, edges: Array, actuation: Array, held: bool, drive: Drive, out: Array
) -> None:
    """Fill `out` (N, 4, m) with the means between the N + 1 `edges`, in one episode that begins at the first row."""
    for piece in range(len(out)):
        impulse(rows, column, 0, k, edges[piece : piece + 2], actuation, held, drive, out[piece])
        for entry in range(4):
            for i in range(out.shape[2]):
                out[piece, entry, i] /= edges[piece + 1] - edges[piece]
