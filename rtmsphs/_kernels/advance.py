"""The online filter's step, and the loop over rows that serves a live sample, a replay and a prediction alike."""

import numpy as np

from .._types import Array
from .bounds import keep_in_bounds
from .factor import covariance
from .forget import forget
from .inputs import age
from .jit import inner, kernel
from .layout import (
    DETAIL,
    DUE,
    FLAGS,
    FRESH,
    INVALID,
    LOST,
    MEAN,
    MEASURED,
    RESTARTED,
    TIME,
    WINDOW,
    Filter,
)
from .measure import is_lost, measure, restart
from .propagate import propagate

HUGE = 1e50  # Variances of energies are fourth powers of the data, and must not overflow.
REGION = 1.5  # The basis serves this many times the half-width of the states seen.
SURPRISE = 2.5  # The mean squared innovation from which the tuning is in doubt.


@inner
def _is_valid(f: Filter, rows: Array, k: int) -> bool:
    row, n = rows[k % len(rows)], f.settings[0]["states"]
    valid = abs(row[TIME]) < HUGE and (row[FRESH] != 0.0 or age(rows, k - 1, k) <= 0.0)
    for i in range(n):
        valid = valid and not abs(row[MEASURED + i]) >= HUGE
    for i in range(f.settings[0]["inputs"]):
        valid = valid and abs(row[MEASURED + n + i]) < HUGE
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
    n = f.settings[0]["states"]
    size = f.settings[0]["head"] + WINDOW * n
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
    n, head = f.settings[0]["states"], f.settings[0]["head"]
    publish(f)
    for i in range(n):
        for j in range(n):
            record[i * n + j] = f.state[1 + i, j]
            for slot in range(WINDOW):
                record[((1 + slot) * n + i) * n + j] = f.flow.slopes[i, head + slot * n + j]


@inner
def _step(f: Filter, rows: Array, k: int, known: int, live: bool, record: Array) -> int:
    settings, status, row = f.settings[0], f.status[0], rows[k % len(rows)]
    n = settings["states"]
    x, flags = row[MEASURED : MEASURED + n], 0
    if row[FRESH]:
        status["first"], status["nodes"] = k, 0
    step = 0.0 if row[FRESH] else -age(rows, k - 1, k)
    if status["nodes"] == 0 or step * settings["frequency"] > settings["longest"]:
        flags = RESTARTED
    elif step > 0.0:
        if not _is_smooth(f, rows, k):
            status["nodes"] = 1
        if propagate(f, rows, k, known):
            status["nodes"] = min(status["nodes"] + 1, WINDOW)
            for j in range(WINDOW - 1):
                status["times"][j] = status["times"][j + 1]
        else:
            flags = RESTARTED | LOST
    if not flags and is_lost(f, x):
        flags = RESTARTED | LOST
    if settings["forgetting"] > 0.0:
        forget(f, step)
    if flags:
        restart(f, x)
    status["times"][WINDOW - 1] = row[TIME]
    if len(record) > DETAIL + (3 + n) * n:
        _trace(f, record[DETAIL + (3 + n) * n :])
    flags |= measure(f, x, flags != 0, record)
    if live:  # A replay is left free, since its evidence must be that of the data alone.
        keep_in_bounds(f)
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


@kernel
def advance(f: Filter, rows: Array, stop: int, records: Array, live: bool) -> int:
    """Take the rows up to `stop`, and write a record for each. Return the last one's flags.

    A live run checks each row, reads none beyond it, and returns early when the caller has work to do.
    """
    status, flags = f.status[0], 0
    start = status["count"]
    for k in range(start, stop):
        if live:
            rows[k % len(rows), FRESH] = status["fresh"]
            if not _is_valid(f, rows, k):
                return INVALID
        record = records[min(k - start, len(records) - 1)]
        flags = _step(f, rows, k, k if live else stop - 1, live, record)
        record[FLAGS], status["count"], status["fresh"] = flags, k + 1, 0
        if live and (
            k + 1 >= status["due"]
            or (k + 1 >= status["earliest"] and is_outside(f))
            or (k + 1 >= status["patience"] and (flags & LOST or status["power"] > SURPRISE * status["weight"]))
        ):
            return flags | DUE
    return flags
