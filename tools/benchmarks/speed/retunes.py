"""The longest that an inline retune holds up a loop with two states."""

import numpy as np

import rtmsphs as rt
from rtmsphs.sims._plants import duffing

from ..frame import Cell, Settings, Table
from ..rigs.oscillators import structure
from ..rigs.streams import calls, driven, measured
from ..timing import each, filterpy_step

STEP, NOISE = 0.005, 0.01


def run(settings: Settings) -> Table:
    step, (samples, seeds) = filterpy_step(), settings.size((30_000, 3), (300, 1))
    runs = [calls(measured(driven(duffing(), STEP * np.arange(samples), seed), NOISE, seed)) for seed in range(seeds)]
    rows: list[list[Cell]] = []
    for form in ("mechanical", "free-form"):
        figures = []
        for arguments in runs:
            times = each(rt.Estimator(structure("duffing", form), inputs="sampled").observe, arguments)
            peer, late = np.median(each(step, arguments[:2000])), times > STEP
            figures.append([1e3 * times.max(), times.max() / peer, late.sum(), times[late].sum()])
        rows.append([form, *np.median(figures, axis=0)])
    columns = "Structure", "Longest `observe`, ms", "filterpy steps", "Calls over the period", "Their time, s"
    note = f"Duffing with inline tuning: {samples:,} samples, {1e3 * STEP:g} ms apart. Median of {seeds} seeds."
    return Table("Inline retunes", columns, rows, [note])
