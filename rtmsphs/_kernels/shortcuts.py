"""Decides whether the kernels may use numba's internals. Without them they give the same results, more slowly."""

import warnings
from importlib import import_module
from typing import Any

import numba

NEWEST_TESTED = 0, 68  # A later numba must first pass a trial.


def _load() -> Any:
    try:
        module = import_module(".internals", __package__)
        if tuple(map(int, numba.__version__.split(".")[:2])) > NEWEST_TESTED:
            import_module(".internals.trial", __package__).run()
    except Exception as error:  # There is no telling how another numba differs.
        warnings.warn(
            f"numba {numba.__version__} has changed what rtmsphs uses for speed ({type(error).__name__}), so the "
            "kernels compile and run more slowly. Upgrade rtmsphs, or: pip install "
            f"'numba<{NEWEST_TESTED[0]}.{NEWEST_TESTED[1] + 1}'",
            RuntimeWarning,
            stacklevel=1,
        )
        return None
    return module


INTERNALS = _load()  # The package `internals`, or None
