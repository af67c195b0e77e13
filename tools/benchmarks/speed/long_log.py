"""Time and memory of `rtmsphs replay` on a text log of the usual size, and on one ten times as long."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, sleep

import numpy as np

import rtmsphs
from rtmsphs._errors import require
from rtmsphs.logs._reading import Reading
from rtmsphs.logs._stream import LogStream
from rtmsphs.sims._plants import pendulum

from ..frame import Cell, Figure, Settings, Table
from ..rigs.streams import kilohertz
from ..timing import seconds


def replay(path: Path) -> tuple[float, float]:
    """The seconds from launch to exit of the command, and its peak resident memory in MB."""
    psutil = require("psutil", "bench")
    command = [sys.executable, "-m", "rtmsphs", "replay", str(path), "--json", "--no-figure"]
    start, peak = perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, cwd=Path(rtmsphs.__file__).parent.parent) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return perf_counter() - start, peak / 1e6


def parse(path: Path) -> None:
    with LogStream(path, Reading()) as stream:
        for _ in stream:
            pass


def run(settings: Settings) -> Table:
    usual = settings.size(100_000, 5000)
    data = kilohertz(pendulum(), 10 * usual)
    table = np.column_stack([data.t, data.X, data.U])
    rows: list[list[Cell]] = []
    with TemporaryDirectory() as folder:
        paths = {size: Path(folder, f"{size}.csv") for size in (1000, usual, 10 * usual)}
        for size, path in paths.items():
            np.savetxt(path, table[:size], "%.6f", ",", header="time,angle,velocity,torque", comments="")
        replay(paths.pop(1000))  # Compiles the kernels, if they are not in the cache.
        runs = {size: replay(path) for size, path in paths.items()}
        for size, (spent, peak) in runs.items():
            path = paths[size]
            reading, peer = seconds(parse, path), seconds(lambda p: np.genfromtxt(p, delimiter=",", names=True), path)
            growth = None if size == usual else Figure(peak / runs[usual][1], at_most=1.1)
            ratio = Figure(reading / peer, at_most=0.5)
            rows.append([size, path.stat().st_size / 1e6, spent, reading, ratio, peak, growth])
    columns = "Rows", "File, MB", "Replay, s", "Reading alone, s", "Reading / genfromtxt", "Peak, MB", "Memory growth"
    note = "A driven pendulum logged at 1 kHz as CSV. The replay is a new process, from launch to its JSON report."
    return Table("A long log", columns, rows, [note])
