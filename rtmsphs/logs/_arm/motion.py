"""A log's velocities and accelerations, as a test of torques needs them."""

from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfiltfilt

from rtmsphs._types import Array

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
