"""The cost of one whole pass of a control loop, in steps of filterpy's linear Kalman filter."""

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.controllers import EnergyCap, EnergyShaping
from rtmsphs.sims import _tasks
from rtmsphs.sims._loop import simulate
from rtmsphs.sims._plants import duffing

from ..frame import Cell, Figure, Settings, Table
from ..timing import beside_filterpy
from .speed import structures


def loop(structure: rt.Structure) -> tuple[rt.Estimator, EnergyShaping]:
    estimator = rt.Estimator(structure)
    return estimator, EnergyShaping(estimator, _tasks.TARGET, _tasks.LIMIT, [EnergyCap(2.0)])


def measure(structure: rt.Structure, samples: int) -> tuple[float, float]:
    """The median seconds of a pass and of a filterpy step, on a replay of a closed loop that leaves out the plant."""
    estimator, controller = loop(structure)
    run = simulate(duffing(), controller, estimator, x0=_tasks.START, duration=0.005 * samples, period=0.005)
    estimator, controller = loop(structure)

    def step(x: Array, t: float, u: Array) -> None:
        estimator.observe(x, t, u)
        controller(estimator.state.mean, t)

    return beside_filterpy(step, list(zip(run.measured, run.t.tolist(), [0 * run.u[0], *run.u[:-1]], strict=True)))


def run(settings: Settings) -> Table:
    samples = settings.size(10_000, 1000)
    rows: list[list[Cell]] = []
    for name, (structure, _) in structures().items():
        ours, peer = measure(structure, samples)
        # A function that cannot be traced runs in Python, twice a pass.
        target = 4 if name == "untraceable function" else 1.5
        rows.append([name, 1e6 * ours, 1e6 * peer, Figure(ours / peer, at_most=target)])
    note = (
        f"The median of {samples:,} passes of `observe`, `state.mean` and `EnergyShaping` with an `EnergyCap` and "
        "daqp, on Duffing. They take turns with filterpy's predict and update."
    )
    return Table("Time for a pass of the loop", ["Structure", "µs", "filterpy, µs", "filterpy steps"], rows, [note])
