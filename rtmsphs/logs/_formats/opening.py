"""Opens a log as a table. The format is told by the content, since files are often misnamed."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO, Any

import numpy as np

from .._reading import Note, Reading
from .._table.cells import quoted
from .._table.table import Table
from .arrays import read_arrays
from .damage import Refused, damage
from .matlab import is_matlab, read_matlab
from .text import read_text

MAX_BINARY = 2**30  # Bytes, unpacked, of a format that cannot be streamed.
_CHUNK = 2**16
BAGS = {b"#ROSBAG": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3"}  # How each begins, and its usual suffix
_UNREADABLE = {
    **dict.fromkeys(BAGS, "a ROS bag, or a database. Give replay the arm's --urdf, or read it with read_joints."),
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook. Save it as .xlsx or CSV.",
    b"\x89HDF": "an HDF5 file. Save the signals as .npz or CSV.",
    b"PAR1": "a Parquet file. Save it as CSV.",
}


def open_table(file: IO[Any], reading: Reading, note: Note, closing: ExitStack) -> Table:
    """The table in `file`, which need not be seekable."""
    chunks = _chunks(file)
    start = b""
    while len(start) < 20 and (more := next(chunks, b"")):
        start += more
    chunks = chain([start], chunks)
    for magic, advice in _UNREADABLE.items():
        if start.startswith(magic):
            raise ValueError(f"this is {advice}")
    if start.startswith(b"\x1f\x8b"):
        return read_text(_unzipped(_rewound(file, chunks)), reading, note)
    if not (is_matlab(start) or start.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY"))):
        return read_text(chunks, reading, note)
    file = _rewound(file, chunks)
    _check_size(file.seek(0, io.SEEK_END))
    file.seek(0)
    if is_matlab(start):
        return read_arrays(read_matlab(file, _budget()), note)
    if start.startswith(b"\x93NUMPY"):
        with damage():
            array = np.load(file)
        return read_arrays({"": array}, note)
    with damage():
        members = zipfile.ZipFile(file).infolist()
    _check_size(sum(member.file_size for member in members))
    if any(member.filename.startswith("xl/") for member in members):
        from .workbook import read_workbook  # Other formats need not load calamine.

        return read_workbook(file, reading.sheet, note, closing)
    return read_arrays(_numpy(file, note), note)


def _budget() -> Callable[[int], None]:
    """A function that adds up sizes, and refuses the file once they pass the limit."""
    total = 0

    def spend(size: int) -> None:
        nonlocal total
        total += size
        _check_size(total)

    return spend


def _check_size(size: int) -> None:
    if size > MAX_BINARY:
        raise Refused(f"its data are over the limit of {MAX_BINARY:,} bytes. Save them as CSV, which is streamed.")


def _chunks(file: IO[Any]) -> Iterator[bytes]:
    # read1 returns what has arrived, where read would hold back a live stream until a whole chunk is there.
    read: Callable[[int], Any] = getattr(file, "read1", file.read)
    while chunk := read(_CHUNK):
        yield chunk.encode() if isinstance(chunk, str) else chunk


def _rewound(file: IO[bytes], chunks: Iterator[bytes]) -> IO[bytes]:
    if not file.seekable():
        file = io.BytesIO()
        for chunk in chunks:
            _check_size(file.tell() + file.write(chunk))
    file.seek(0)
    return file


def _unzipped(file: IO[bytes]) -> Iterator[bytes]:
    with damage(), gzip.open(file) as text:
        yield from iter(lambda: text.read(_CHUNK), b"")


def _numpy(file: IO[bytes], note: Note) -> dict[str, Any]:
    file.seek(0)
    variables = {}
    with damage(), np.load(file) as archive:
        for name in archive.files:
            try:
                variables[name] = archive[name]
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                note(f"{quoted(name)} holds Python objects, which could run code, and is left out.")
    return variables
