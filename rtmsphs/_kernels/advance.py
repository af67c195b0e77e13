"""The online filter's step, and the loop over rows that serves a live sample, a replay and a prediction alike."""

import numpy as np

from rtmsphs._types import Array

from .bounds import keep_in_bounds
from .factor import covariance
from .forget import forget
from .inputs import age
from .jit import inner, kernel
from .layout import (
    DETAIL,
    DUE,
    FLAGS,
    FORCED,
    FRESH,
    INVALID,
    LOST,
    MARK,
    MEAN,
    MEASURED,
    REGION,
    RESTARTED,
    TIME,
    WINDOW,
    Filter,
)
from .measure import is_lost, is_void, measure, restart
from .outside import decide, note_misfit, take_input
from .propagate import propagate
from .sight import Sight, close, is_frozen, note
from .signatures import carry, clear

HUGE = 1e50  # Variances of energies are fourth powers of the data, and must not overflow.
INCONSISTENT = 2.5  # The mean squared innovation from which the filter is retuned.


@inner
def _is_valid(f: Filter, rows: Array, k: int) -> bool:
    row, n = rows[k % len(rows)], f.settings[0]["states"]
    valid = abs(row[TIME]) < HUGE and (row[FRESH] != 0.0 or age(rows, k - 1, k) <= 0.0)
    for i in range(n + f.settings[0]["inputs"]):
        valid = valid and not abs(row[MEASURED + i]) >= HUGE
    return valid


@inner
def _is_smooth(f: Filter, rows: Array, k: int) -> bool:
    """Whether the window's older states lie on the same smooth branch of the flow as this step."""
    settings = f.settings[0]
    n, m = settings["states"], settings["inputs"]
    if rows.shape[1] > MEASURED + n + m:
        return False  # Tangent planes hold for one step only.
    if m == 0 or not settings["held"]:
        return True
    prompt = settings["delay"] + settings["lag"] == 0.0 and settings["delay_at"] + settings["lag_at"] == 0
    smooth = prompt and age(rows, k - 2, k - 1) != 0.0
    for i in range(MEASURED + n, MEASURED + n + m):
        smooth = smooth and rows[k % len(rows), i] == rows[(k - 1) % len(rows), i]
    return smooth


@inner
def publish(f: Filter) -> None:
    """Copy the newest state's mean and covariance to `state`."""
    n, size = f.settings[0]["states"], f.settings[0]["size"]
    for i in range(n):
        f.state[0, i] = f.vectors[MEAN, size - n + i]
        for j in range(i + 1):
            f.state[1 + i, j] = f.state[1 + j, i] = covariance(f.factor, size - n + i, size - n + j)


@kernel
def refresh(f: Filter) -> None:
    """After Python has changed the Gaussian: bring it inside its bounds, and publish the state if there is one."""
    keep_in_bounds(f)
    if f.status[0]["count"]:
        publish(f)


@inner
def _trace(f: Filter, record: Array) -> None:
    """Write the predicted state's covariance, then its slopes to each of the window's states."""
    n, window = f.settings[0]["states"], f.settings[0]["window"]
    publish(f)
    for i in range(n):
        for j in range(n):
            record[i * n + j] = f.state[1 + i, j]
            for slot in range(WINDOW):
                record[((1 + slot) * n + i) * n + j] = f.flow.slopes[i, window + slot * n + j]


@inner
def _step(f: Filter, rows: Array, k: int, known: int, live: bool, record: Array) -> int:
    settings, status, row = f.settings[0], f.status[0], rows[k % len(rows)]
    n = settings["states"]
    x, flags = row[MEASURED : MEASURED + n], 0
    if row[FRESH]:
        status["first"], status["nodes"] = k, 0
    step = 0.0 if row[FRESH] else -age(rows, k - 1, k)
    skipped = not live and row[MARK] != 0.0  # Only the live filter has a use for the state there.
    if skipped or status["nodes"] == 0 or step * settings["frequency"] > settings["longest"]:
        flags = RESTARTED
    elif step > 0.0:
        if not _is_smooth(f, rows, k):
            status["nodes"] = 1
        if propagate(f, rows, k, known):
            carry(f, step)
            status["nodes"] = min(status["nodes"] + 1, WINDOW)
            for j in range(WINDOW - 1):
                status["times"][j] = status["times"][j + 1]
        else:
            flags = RESTARTED | LOST
    if not flags and is_lost(f, x):
        flags = RESTARTED | LOST
    if settings["forgetting"] > 0.0 and not (skipped or status["mode"]):
        forget(f, step)
    if flags:
        restart(f, x)
    status["times"][WINDOW - 1] = row[TIME]
    if len(record) > DETAIL + (3 + n) * n:
        _trace(f, record[DETAIL + (3 + n) * n :])
    flags |= measure(f, x, flags != 0, record)
    if not (status["mode"] or flags & RESTARTED):
        note_misfit(f)
    if live:
        keep_in_bounds(f)  # A replay is left free, since its evidence must be that of the data alone.
        decide(f, rows, k, step, flags & LOST != 0)
    if flags & RESTARTED:
        clear(f)
    if skipped:
        status["nodes"] = 0
    publish(f)
    for i in range(n + 1):
        for j in range(n):
            record[DETAIL + (2 + i) * n + j] = f.state[i, j]
    return flags


@inner
def is_outside(f: Filter) -> bool:
    """Whether the state has surely left the region that the basis was built for."""
    for i in range(f.settings[0]["states"]):
        distance = abs(f.state[0, i] - f.sensors[i]["centre"]) - 2.0 * np.sqrt(f.state[1 + i, i])
        # An angle's basis is global, but the prior's scale comes from the motion seen.
        if distance > REGION * f.sensors[i]["spread"] and not (f.sensors[i]["angle"] and f.sensors[i]["spread"] > 1.5):
            return True
    return False


@inner
def _wants_retune(f: Filter, flags: int) -> bool:
    """Whether the plant itself has left the region, or its innovations have been too large."""
    status = f.status[0]
    inconsistent = flags & LOST != 0 or status["power"] > INCONSISTENT * status["weight"]
    outside = status["count"] >= status["earliest"] and is_outside(f)
    return not status["mode"] and (outside or (status["count"] >= status["patience"] and inconsistent))


@inner
def _watch(f: Filter, sight: Sight, row: Array, flags: int) -> None:
    """Tell the watchdog how each reading was taken."""
    for i in range(len(f.sensors)):
        is_frozen(sight, i, row[MEASURED + i], row[TIME])
        note(sight, i, is_void(f.sensors, i, row[MEASURED + i]), f.sensors[i]["streak"] > 0.0)
    close(sight, row[TIME], flags & RESTARTED != 0)


@kernel
def advance(f: Filter, rows: Array, stop: int, records: Array, live: bool, sight: Sight) -> int:
    """Take the rows up to `stop`, and write a record for each. Return the last one's flags.

    A live run checks and marks each row, reads none beyond it, and returns early when the caller has work to do.
    `sight` is told of each row, unless it is empty.
    """
    status, flags = f.status[0], 0
    start = status["count"]
    for k in range(start, stop):
        mode = status["mode"]
        if live:
            row = rows[k % len(rows)]
            row[FRESH] = status["fresh"]
            if not _is_valid(f, rows, k):
                return INVALID
            for i in range(len(f.sensors)):
                row[MEASURED + i] -= f.sensors[i]["zero"]
            take_input(f, rows, k)
        record = records[min(k - start, len(records) - 1)]
        flags = _step(f, rows, k, k if live else stop - 1, live, record)
        record[FLAGS], status["count"], status["fresh"] = flags, k + 1, 0
        if len(sight.sensors):
            _watch(f, sight, rows[k % len(rows)], flags)
        if live and (k + 1 >= status["due"] or (mode ^ status["mode"]) & FORCED or _wants_retune(f, flags)):
            return flags | DUE
    return flags
