"""Puts messages in the order of their stamps, without mixing the stretches on either side of a step of the clock."""

from bisect import bisect_left

import numpy as np

from rtmsphs._types import Array, Indices

_LATEST = 10**9  # Nanoseconds by which a message may be late
_CROWDED = 0.6  # Of the usual step. Two stretches that overlap put stamps half a step apart, or less.


def in_order(stamps: Indices) -> tuple[Indices, Array, Indices]:
    """The messages to keep, their seconds since the start of their run, and their runs. `stamps` are as written.

    Messages that lie behind an earlier one were late, if they fill holes among the others. If there is no room for
    them, one alone is a stray or a repeat and is left out, and several show that the clock stepped back.
    """
    steps = np.diff(stamps, prepend=stamps[0] - 1)
    fresh = np.flatnonzero(steps)
    rises = steps[1:][steps[1:] > 0]
    # Holes and late messages only lengthen steps, so the usual one is among the shorter.
    runs = _runs(stamps[fresh].tolist(), float(np.quantile(rises, 0.25)) if rises.size else 0.0)
    parts = [fresh[run] for run in runs]
    t = np.concatenate([stamps[part] - stamps[part[0]] for part in parts]) / 1e9
    return np.concatenate(parts), t, np.repeat(np.arange(len(parts)), list(map(len, parts)))


def _runs(stamps: list[int], step: float) -> list[list[int]]:
    runs, k = [[0]], 1
    while k < len(stamps):
        run, stop = runs[-1], k
        while stop < len(stamps) and stamps[stop] <= stamps[run[-1]]:
            stop += 1
        if stop == k:
            run.append(k)
        elif _sorted_in(run, range(k, stop), stamps, step):
            k = stop - 1
        elif stop > k + 1:
            runs.append([k])
        k += 1
    return runs


def _sorted_in(run: list[int], behind: range, stamps: list[int], step: float) -> bool:
    """Put the messages that lie `behind` into `run`, if there is room for them."""
    earliest = min(stamps[behind.start : behind.stop])
    if stamps[run[-1]] - earliest > max(_LATEST, 2 * step) or stamps[run[0]] - earliest > 2 * step:
        return False
    first = max(bisect_left(run, earliest, key=stamps.__getitem__) - 1, 0)
    merged = sorted([*run[first:], *behind], key=stamps.__getitem__)
    following = stamps[behind.stop : behind.stop + 1]
    if np.diff([stamps[k] for k in merged] + following).min() <= _CROWDED * step:
        return False
    run[first:] = merged
    return True
