"""The cost of a sample with two states and one input, in steps of filterpy's linear Kalman filter."""

from collections.abc import Mapping

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.sims._plants import duffing

from ..frame import Cell, Figure, Settings, Table
from ..rigs.streams import calls, kilohertz
from ..timing import beside_filterpy, each, filterpy_step, seconds


def _filled(x: Array, params: Mapping[str, float]) -> Array:
    """An R that Python must evaluate at every sample, since an array of floats takes no symbol."""
    R = np.zeros((2, 2))
    R[1, 1] = params["damping"]
    return R


def structures() -> dict[str, tuple[rt.Structure, float]]:
    """Each way to describe the Duffing plant, with the most filterpy steps that `observe` may take."""
    return {
        "mechanical": (rt.Structure.mechanical(), 0.5),
        "constant": (rt.Structure(J=[[0, 1], [-1, 0]], R=np.diag([0, 0.5]), G=[[0], [1]]), 0.5),
        "Python functions": (duffing().structure, 0.5),
        "untraceable function": (rt.Structure([[0, 1], [-1, 0]], _filled, [[0], [1]], {"damping": 0.3}), 3),
    }


def run(settings: Settings) -> Table:
    step = filterpy_step()
    looped, batched = settings.size((20_000, 100_000), (1000, 3000))
    data = kilohertz(duffing(), batched)
    samples = calls(data)[:looped]
    rows: list[list[Cell]] = []
    for name, (structure, most) in structures().items():
        for inputs in ("held", "sampled"):
            ours, peer = beside_filterpy(rt.Estimator(structure, inputs=inputs).observe, samples)
            rows.append(
                [f"Median `observe`, {inputs} input", name, 1e6 * ours, 1e6 * peer, Figure(ours / peer, None, most)]
            )
    for name, (structure, _) in structures().items():
        before = each(step, samples[:2000])
        ours = seconds(rt.Estimator(structure).observe_many, *data) / batched
        peer = float(np.median([before, each(step, samples[:2000])]))
        rows.append(["Mean of `observe_many`", name, 1e6 * ours, 1e6 * peer, Figure(ours / peer, at_most=3)])
    note = (
        f"Duffing at 1 kHz with inline tuning: {looped:,} calls of `observe`, which take turns with filterpy's predict "
        f"and update, and {batched:,} samples in one call of `observe_many`, tuning included."
    )
    return Table("Time for a sample", ["What", "Structure", "µs", "filterpy, µs", "filterpy steps"], rows, [note])
