"""Whether a sample costs as much time and memory late in a run as early in it."""

import rtmsphs as rt
from rtmsphs.sims._plants import duffing

from ..frame import Cell, Figure, Settings, Table
from ..rigs.streams import calls, kilohertz
from ..timing import beside_filterpy, each, resident_megabytes


def run(settings: Settings) -> Table:
    early, late = 1000, settings.size(100_000, 3000)
    plant = duffing()
    samples, estimator = calls(kilohertz(plant, late + 1000)), rt.Estimator(plant.structure)
    figures = []
    for seen, mark in ((0, early), (early + 1000, late)):
        each(estimator.observe, samples[seen:mark])
        ours, peer = beside_filterpy(estimator.observe, samples[mark : mark + 1000])
        figures.append((1e6 * ours, ours / peer, resident_megabytes()))
    time, steps, memory = zip(*figures, strict=True)
    rows: list[list[Cell]] = [
        ["Median `observe`, µs", *time, time[1] / time[0]],
        ["The same in filterpy steps", *steps, Figure(steps[1] / steps[0], at_most=1.2)],
        ["Process memory, MB", *memory, Figure(memory[1] / memory[0], at_most=1.02)],
    ]
    note = "Duffing at 1 kHz, one `observe` a sample. The margins above 1 allow for the noise of measuring."
    return Table("Constant cost", ["What", f"At sample {early:,}", f"At sample {late:,}", "Late / early"], rows, [note])
