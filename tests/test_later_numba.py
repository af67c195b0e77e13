"""A numba whose internals have changed costs speed, and nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

LATER = "import numba; numba.__version__ = '0.99.0'"
# The library's import finds this copy of a module, and numba itself keeps the usual one.
COPY = """
import sys, types, numba.np.arrayobj as usual
copy = sys.modules[usual.__name__] = types.ModuleType(usual.__name__)
vars(copy).update(vars(usual))
"""
CHANGES = {
    "none": LATER,
    "a function is gone": COPY + "del copy.populate_array",
    "a function takes other arguments": LATER + COPY + "copy.populate_array = lambda: None",
}
PROGRAM = """
import numpy as np, rtmsphs as rt
from rtmsphs._kernels.arm import Regressor, absorb, tabulate
from rtmsphs._programs.symbols import record, symbols

x = symbols(2)
out, mean, root = np.zeros((1, 1, 2)), np.zeros(2), np.eye(2)
tabulate(Regressor(record(x, [x[0] * x[1], np.sin(x[0])]), np.array([[0, 0], [0, 1]])), np.array([[0.5, 3.0]]), out)
np.testing.assert_allclose(out[0, 0], [1.5, np.sin(0.5)])
absorb(mean, root, np.array([[1.0, 1.0, 3.0, 0, 0, 0, 0]]), np.ones(1), np.zeros((1, 2)))
np.testing.assert_allclose([mean, *(root.T @ root)], [[1, 1], [2 / 3, -1 / 3], [-1 / 3, 2 / 3]])
"""


@pytest.mark.parametrize("change", CHANGES)
def test_kernels_give_the_same_results_and_only_a_change_warns(change, tmp_path):
    command = [sys.executable, "-c", CHANGES[change] + PROGRAM]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(command, cwd=Path(__file__).parent.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ("compile and run more slowly" in done.stderr) == (change != "none")
