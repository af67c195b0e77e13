"""How long a new process takes to be ready, once the kernels are in the cache."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import rtmsphs

from ..frame import Figure, Settings, Table
from ..timing import seconds

READY = """
import rtmsphs as rt
estimator = rt.Estimator(rt.Structure.mechanical())
estimator.observe([1.0, 0.0], 0.0, 0.0)
estimator.observe([1.0, -0.01], 0.01, 0.0)
estimator.hamiltonian([1.0, 0.0])
"""
# What any program pays that runs one numba function.
FLOOR = "import numba; numba.njit(lambda: 0)()"


def process_seconds(program: str, **variables: str) -> float:
    """The time from launching Python on `program` to its exit, with these environment variables."""
    paths = [str(Path(rtmsphs.__file__).parent.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), **variables}
    return seconds(lambda: subprocess.run([sys.executable, "-c", program], env=environment, check=True))


def run(settings: Settings) -> Table:
    process_seconds(READY)
    repeats = settings.size(5, 1)
    ready, floor = np.median([(process_seconds(READY), process_seconds(FLOOR)) for _ in range(repeats)], axis=0)
    note = f"Launch to exit of a process that imports, builds an estimator, observes and asks. Median of {repeats}."
    return Table("Start-up", ["Ready, s", "numba alone, s"], [[Figure(ready, at_most=2), floor]], [note])
