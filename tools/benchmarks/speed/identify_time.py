"""How long `rtmsphs identify` takes beside `rtmsphs replay`, and on a log ten times as long."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.signal import lfilter

from rtmsphs.sims._plants import pendulum

from ..frame import Cell, Figure, Settings, Table
from ..timing import seconds

STEP = 0.01


def write(path: Path, rows: int) -> None:
    """A pendulum's noisy angle under a random torque."""
    rng, plant = np.random.default_rng(0), pendulum()
    torque = lfilter([0.1], [1, -0.9], np.repeat(rng.normal(0, 2.0, rows // 20 + 1), 20))[:rows]
    states = [np.array(plant.x0)]
    for push in torque[1:]:
        states.append(plant.step(states[-1], push, STEP))
    table = np.column_stack([STEP * np.arange(rows), np.array(states)[:, 0] + rng.normal(0, 0.002, rows), torque])
    np.savetxt(path, table, "%.6f", ",", header="time,angle,torque", comments="")


def command(name: str, path: Path) -> None:
    arguments = [sys.executable, "-m", "rtmsphs", name, path.name, "--json"]
    subprocess.run(arguments, cwd=path.parent, check=True, capture_output=True)


def run(settings: Settings) -> Table:
    short, long = settings.size((10_000, 100_000), (100, 200))
    with TemporaryDirectory() as folder:
        times = {}
        for rows in short, long:
            write(path := Path(folder, f"{rows}.csv"), rows)
            times[rows] = [seconds(command, name, path) for name in ("replay", "identify")]
    (replay, identify), (long_replay, long_identify) = times.values()
    table: list[list[Cell]] = [
        [short, replay, identify, Figure(identify / replay, at_most=15), None],
        [long, long_replay, long_identify, long_identify / long_replay, Figure(long_identify / identify, at_most=10)],
    ]
    note = "Whole commands with their figures, on every core. The log is a simulated pendulum's angle at 100 Hz."
    columns = "Rows", "`replay`, s", "`identify`, s", "`identify` / `replay`", "/ the shorter log"
    return Table("Time for `identify`", columns, table, [note])
