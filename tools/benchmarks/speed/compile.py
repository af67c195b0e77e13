"""The wait on the very first run, when every kernel is compiled."""

from pathlib import Path
from tempfile import TemporaryDirectory

from ..frame import Figure, Settings, Table
from .startup import READY, process_seconds

_LEARN = """
import os, numpy as np
t = 0.05 * np.arange(1, 41)
X = np.column_stack([np.cos(t), -np.sin(t)]) + np.random.default_rng(0).normal(0, 0.01, (len(t), 2))
estimator.observe_many(X, t, np.sin(3 * t))
estimator.save(os.environ["MODEL"])
"""


def run(settings: Settings) -> Table:
    with TemporaryDirectory() as folder:
        models = [Path(folder, name) for name in ("first", "second")]
        first, second = (process_seconds(READY + _LEARN, NUMBA_CACHE_DIR=folder, MODEL=str(path)) for path in models)
        differing = sum(a != b for a, b in zip(*map(Path.read_bytes, models), strict=False))
    note = (
        "The start-up benchmark's process, with an empty cache and then with the cache that it left. Each also learns "
        "from 40 samples and saves its model."
    )
    columns = "First process, s", "Second process, s", "Bytes in which the models differ"
    return Table("First run", columns, [[first, second, Figure(differing, at_most=0)]], [note])
