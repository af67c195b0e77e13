"""Retuning in a worker process. A thread would hold Python's lock for milliseconds at a time and stall the loop."""

import contextlib
import os
from concurrent.futures import BrokenExecutor, Future
from functools import cache
from typing import Any

from .filter import Filter
from .tuning import Job, retune
from .warmup import load_kernels


def start_worker() -> None:
    """Wait until the worker, which all estimators of a process share, is ready."""
    _worker(os.getpid())


def submit(job: Job) -> "Future[tuple[Filter, list[Filter]]]":
    """Start a retune. The job must hold copies, since it is sent while the loop goes on."""
    try:
        return _worker(os.getpid()).submit(retune, job)
    except BrokenExecutor:
        _worker.cache_clear()
        return _worker(os.getpid()).submit(retune, job)


@cache
def _worker(process: int) -> Any:
    """One for each process, since a forked child cannot use its parent's."""
    from joblib.externals.loky import ProcessPoolExecutor

    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    executor = ProcessPoolExecutor(max_workers=1, env=threads)
    executor.submit(_prepare).result()
    return executor


def _prepare() -> None:
    with contextlib.suppress(AttributeError, OSError):
        os.nice(10)  # The control loop comes first.
    load_kernels()
