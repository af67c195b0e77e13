"""A log's velocities and accelerations, as a test of torques needs them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import bilinear, butter, lfilter, sosfiltfilt

from rtmsphs._kernels.joints import LONGEST_GAP
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.dead_band import apply_dead_band
from rtmsphs._types import Array
from rtmsphs.logs._log import Log

_CUTOFF, _NYQUIST = 10.0, 0.2  # Hz, and at most this share of the sample rate
_ORDER = 4
_ENDS = 2.0  # Periods of the cut-off that are dropped at each end, where the filter has not settled
_FASTEST = 25.0  # Samples that are kept in such a period


class Motion(NamedTuple):
    """At each time t, the positions, velocities, accelerations and torques."""

    t: Array
    q: Array
    v: Array
    a: Array
    u: Array


def checked_cutoff(given: float | None, t: Array) -> float:
    """The filter's cut-off in Hz, for samples at these times."""
    steps = np.diff(t)
    highest = _NYQUIST / float(np.median(steps[steps > 0])) if (steps > 0).any() else _CUTOFF
    if given is not None and not 0 < given <= 2 * highest:
        raise ValueError(f"--cutoff {given:g} is not usable. Give a frequency above 0 and up to {2 * highest:.3g} Hz.")
    return given or min(_CUTOFF, highest)


def smoothed(log: Log, rotary: np.ndarray, cutoff: float, actuation: Actuation) -> Motion:
    """Each stretch of an arm's log without gaps, filtered, with the torques that acted. It may be empty.

    A later stretch's time follows the last's.
    """
    d, end = len(rotary), -np.inf
    parts = [Motion(np.empty(0), *np.empty((4, 0, d)))]
    for episode in log.episodes():
        known = np.isfinite(episode.X[:, :d]).all(axis=1) & np.isfinite(episode.U).all(axis=1)
        q, t, u = episode.X[known, :d], episode.t[known], episode.U[known]
        q[:, rotary] = np.unwrap(q[:, rotary], axis=0)
        for a, b in pairwise([0, *np.flatnonzero(np.diff(t) > LONGEST_GAP) + 1, len(t)] if len(t) else []):
            part = filtered(q[a:b], t[a:b], _acting(t[a:b], u[a:b], actuation), cutoff)
            if len(part.t):
                parts.append(part._replace(t=part.t + max(end - part.t[0], 0.0)))
                end = parts[-1].t[-1]
    return Motion(*map(np.concatenate, zip(*parts, strict=True)))


def filtered(q: Array, t: Array, u: Array, cutoff: float) -> Motion:
    """One run without gaps, on an even clock, through a Butterworth filter forwards and backwards. It may be empty."""
    clock = np.linspace(t[0], t[-1], len(t))
    step = float(np.ptp(t)) / max(len(t) - 1, 1)
    cycles = cutoff * step  # Of the cut-off, in a step
    if not 0 < cycles < 0.5 or len(t) <= max(2 * _ENDS / cycles, 6 * _ORDER):
        return Motion(t[:0], q[:0], q[:0], q[:0], u[:0])
    ends, stride = int(_ENDS / cycles), max(int(1 / (_FASTEST * cutoff * step)), 1)
    kept = slice(ends, -ends, stride)
    sections = butter(_ORDER, cutoff, fs=1 / step, output="sos")
    q, u = (sosfiltfilt(sections, [np.interp(clock, t, x) for x in table.T]).T for table in (q, u))
    v = np.gradient(q, step, axis=0)
    return Motion(clock[kept], q[kept], v[kept], np.gradient(v, step, axis=0)[kept], u[kept])


def _acting(t: Array, commands: Array, actuation: Actuation) -> Array:
    """The commands after the dead band, the delay and the lag. The first has been given for long."""
    u = apply_dead_band(commands, actuation.dead_band)
    if not (actuation.delay or actuation.lag) or not np.ptp(t):
        return u
    clock, step = np.linspace(t[0], t[-1], len(t), retstep=True)
    u = np.column_stack([np.interp(clock, t, x) for x in u.T])
    if actuation.lag:
        u = u[0] + lfilter(*bilinear([1.0], [actuation.lag, 1.0], 1 / step), u - u[0], axis=0)
    return np.column_stack([np.interp(t - actuation.delay, clock, x) for x in u.T])
