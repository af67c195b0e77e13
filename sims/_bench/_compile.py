"""The wait on the very first run, when every kernel is compiled."""

from tempfile import TemporaryDirectory

from ._frame import Settings, Table
from ._startup import READY, process_seconds


def run(settings: Settings) -> Table:
    with TemporaryDirectory() as cache:
        first, second = (process_seconds(READY, NUMBA_CACHE_DIR=cache) for _ in range(2))
    note = "The start-up benchmark's process, with an empty cache and then with the cache that it left."
    return Table("First run", ["First process, s", "Second process, s"], [[first, second]], [note])
