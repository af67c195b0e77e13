"""Logs as people save them, and models from them.

A file becomes a table of cells (`_formats`, `_table`), its columns get their roles (`_columns`), and their cells become
numbers and times (`_time`), one block at a time (`_stream`). `_replay` learns one model from them, and `_identify`
chooses among many, some of which start from a fit by `_linear`. `_arm` does the same for a robot arm, whose log may be
a ROS bag.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._arm.read import read_joints
from ._log import Log
from ._read import read_log

if TYPE_CHECKING:
    from ._identify import Identified, identify
    from ._linear.fit import hidden_structure

__all__ = ["Identified", "Log", "hidden_structure", "identify", "read_joints", "read_log"]

# These load joblib and scipy.signal, which take a second that reading a log does not need.
_LATER = {"Identified": "._identify", "identify": "._identify", "hidden_structure": "._linear.fit"}


def __getattr__(name: str) -> Any:
    if name not in _LATER:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_LATER[name], __name__), name)
