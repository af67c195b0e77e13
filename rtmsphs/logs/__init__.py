"""Logs as people save them.

A file becomes a table of cells (`_formats`, `_delimited`, `_table`), its columns get their roles (`_columns`), and
their cells become numbers and times (`_cells`, `_clock`), one block at a time (`_stream`). `_replay` learns from them.
"""

from ._log import Log
from ._read import read_log

__all__ = ["Log", "read_log"]
