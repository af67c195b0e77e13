"""Logs as people save them.

A file becomes a table of text cells (`_formats`, `_delimited`, `_table`), its columns get their roles (`_columns`),
and their cells become numbers and times (`_cells`, `_clock`), one block at a time (`_stream`).
"""

from ._clock import Note
from ._columns import find
from ._log import Log, join
from ._names import role
from ._read import read_log
from ._stream import LogStream, Reading

__all__ = ["Log", "LogStream", "Note", "Reading", "find", "join", "read_log", "role"]
