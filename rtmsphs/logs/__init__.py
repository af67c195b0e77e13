"""Logs as people save them.

A file becomes a table of cells (`_formats`, `_table`), its columns get their roles (`_columns`), and their cells become
numbers and times (`_time`), one block at a time (`_stream`). `_arm` matches them to a robot's joints, and reads ROS
bags. This package only reads: `identify` and `hidden_structure` are offered here, and live in `rtmsphs._identify`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._log import Log
from ._read import read_joints, read_log

if TYPE_CHECKING:
    from rtmsphs._identify.choose import identify
    from rtmsphs._identify.linear.fit import hidden_structure
    from rtmsphs._identify.result import Identified

__all__ = ["Identified", "Log", "hidden_structure", "identify", "read_joints", "read_log"]

# These load joblib and scipy.signal, which take a second that reading a log does not need.
_LATER = {"Identified": "result", "identify": "choose", "hidden_structure": "linear.fit"}


def __getattr__(name: str) -> Any:
    if name not in _LATER:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"rtmsphs._identify.{_LATER[name]}"), name)
