"""Background tuning in a loop paced at 1 kHz, beside a loop that only runs filterpy."""

from collections.abc import Callable, Sequence
from time import perf_counter, sleep
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.sims._plants import duffing

from ..frame import Cell, Figure, Settings, Table
from ..rigs.streams import calls, driven, kilohertz
from ..timing import filterpy_step

PERIOD = 0.001


def paced(call: Callable[..., object], samples: Sequence[Sequence[Any]]) -> tuple[Array, Array]:
    """For each sample, the seconds that the call took, and those from its tick to the call's end."""
    times = np.empty((2, len(samples)))
    tick = perf_counter()
    for k, sample in enumerate(samples):
        tick = max(tick + PERIOD, perf_counter())
        sleep(max(0.0, tick - perf_counter()))
        start = perf_counter()
        call(*sample)
        end = perf_counter()
        times[:, k] = end - start, end - tick
    return times[0], times[1]


def run(settings: Settings) -> Table:
    step, plant, count = filterpy_step(), duffing(), settings.size(60_000, 2000)
    data = kilohertz(plant, count)
    inline, background = (rt.Estimator(plant.structure, "sampled", tuning=mode) for mode in ("inline", "background"))
    inline.observe_many(*data)
    rows: list[list[Cell]] = []
    for name, call in (("filterpy alone", step), ("Background tuning", background.observe)):
        spent, since_tick = paced(call, calls(data))
        quick = 100 * float(np.mean(spent < PERIOD / 2))
        share = quick if call is step else Figure(quick, at_least=99.9)
        rows.append(
            [name, share, *1e6 * np.quantile(spent, [0.5, 0.999, 1]), 1e6 * float(np.quantile(since_tick, 0.999))]
        )
    region = driven(plant, data.t[::50], seed=0).X
    errors = [np.mean((model.drift(region).mean - plant.drift(region).mean) ** 2) for model in (background, inline)]
    rows[0] += [None, None]
    rows[1] += [Figure(float(errors[0] / errors[1]), at_most=2), Figure(count - background.samples, at_most=0)]
    times = "Median, µs", "99.9%, µs", "Longest, µs", "99.9% from the tick, µs"
    note = (
        f"Duffing for {count * PERIOD:g} s. The time from the tick adds the wait to be woken, which includes any wait "
        f"for the interpreter's lock. The drift MSE is {errors[0]:.2g}, and {errors[1]:.2g} with inline tuning."
    )
    columns = "Loop", "Under half the period, %", *times, "Drift MSE / inline", "Samples lost"
    return Table("A loop paced at 1 kHz", columns, rows, [note])
