"""Errors that the library raises."""

import importlib
from types import ModuleType


class SampleError(ValueError):
    """A sample was refused. The estimator is exactly as it was before the call."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"This needs {module}. Install it with: pip install 'rtmsphs[{extra}]'") from error
