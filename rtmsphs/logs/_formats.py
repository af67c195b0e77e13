"""Opens a log as a table. The format is told by the content, since files are often misnamed."""

import gzip
import io
import math
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from typing import IO, Any

import numpy as np

from ._cells import quoted
from ._clock import Note
from ._delimited import read_delimited
from ._table import BLOCK, HEAD, MAX_COLUMNS, MAX_PREAMBLE, Block, Layout, Row, Table, find_layout, read_table

MAX_BINARY = 2**30  # Bytes, unpacked, of a format that cannot be streamed.
_CHUNK = 2**16
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook. Save it as .xlsx or CSV.",
    b"MATLAB 7.3": "a version 7.3 MAT-file. Save it with save(name, '-v7').",
    b"\x89HDF": "an HDF5 file. Save the signals as .npz or CSV.",
    b"PAR1": "a Parquet file. Save it as CSV.",
}


def open_table(file: IO[Any], sheet: str | None, note: Note, closing: ExitStack) -> Table:
    """The table in `file`, which need not be seekable."""
    chunks = _chunks(file)
    start = b""
    while len(start) < 16 and (more := next(chunks, b"")):
        start += more
    chunks = chain([start], chunks)
    for magic, advice in _UNREADABLE.items():
        if start.startswith(magic):
            raise ValueError(f"this is {advice}")
    if start.startswith(b"\x1f\x8b"):
        return read_delimited(_unzipped(_rewound(file, chunks)), note)
    if not start.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY", b"MATLAB 5.0 MAT")):
        return read_delimited(chunks, note)
    file = _rewound(file, chunks)
    _check_size(file.seek(0, io.SEEK_END))
    file.seek(0)
    with _damage():
        if start.startswith(b"MATLAB"):
            variables = _matlab(file)
        elif start.startswith(b"\x93NUMPY"):
            variables = {"": np.load(file)}
        else:
            members = zipfile.ZipFile(file).infolist()
            _check_size(sum(member.file_size for member in members))
            if any(member.filename.startswith("xl/") for member in members):
                return _workbook(file, sheet, note, closing)
            variables = _numpy(file, note)
    return _arrays(variables, note)


class _Refused(ValueError):
    """Raised on purpose inside `_damage`."""


@contextmanager
def _damage() -> Iterator[None]:
    """The libraries that read binary formats fail on a damaged file with errors of any type."""
    try:
        yield
    except _Refused:
        raise
    except Exception as error:
        raise ValueError(f"the file is damaged or cut short ({error}). Save it again.") from error


def _check_size(size: int) -> None:
    if size > MAX_BINARY:
        raise _Refused(f"its data are over the limit of {MAX_BINARY:,} bytes. Save them as CSV, which is streamed.")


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
    with _damage(), gzip.open(file) as text:
        yield from iter(lambda: text.read(_CHUNK), b"")


def _workbook(file: IO[bytes], sheet: str | None, note: Note, closing: ExitStack) -> Table:
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    closing.callback(book.close)
    titles = ", ".join(quoted(page.title) for page in book.worksheets)
    pages = [page for page in book.worksheets if sheet is None or page.title.casefold() == sheet.casefold()]
    if not pages:
        raise _Refused(f"there is no sheet {sheet!r}. The sheets are {titles}.")
    tables = [(page, layout) for page in pages if (layout := _sheet_layout(page))]
    if not tables:
        raise _Refused(f"no row of numbers was found in the sheets {titles}. Save one sample a row.")
    page, layout = max(tables, key=lambda table: len(table[1].data) >= HEAD or len(table[1].data) / HEAD)
    if len(pages) > 1:
        note(f"Of the sheets {titles}, {quoted(page.title)} is read. Give --sheet for another.")
    return read_table(layout, _sheet_rows(page, layout.width), note, "row")


def _sheet_layout(page: Any) -> Layout | None:
    page.reset_dimensions()  # Some programs declare a size of one cell.
    rows = list(islice(_sheet_rows(page, 0), MAX_PREAMBLE + HEAD))
    width = max((len(row.cells) for row in rows), default=0)
    return find_layout([Row(line, cells + [""] * (width - len(cells))) for line, cells in rows])


def _sheet_rows(page: Any, width: int) -> Iterator[Row]:
    with _damage():
        for number, values in enumerate(page.iter_rows(values_only=True), 1):
            cells = ["" if value is None else str(value) for value in values]
            comment = bool(cells) and cells[0].startswith("# ") and not any(cells[1:])
            yield Row(number, [] if comment else cells + [""] * (width - len(cells)))


def _numpy(file: IO[bytes], note: Note) -> dict[str, Any]:
    file.seek(0)
    variables = {}
    with np.load(file) as archive:
        for name in archive.files:
            try:
                variables[name] = archive[name]
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                note(f"{quoted(name)} holds Python objects, which could run code, and is left out.")
    return variables


def _matlab(file: IO[bytes]) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    _check_size(sum(8 * math.prod(shape) for _, shape, _ in whosmat(file)))
    file.seek(0)
    return {name: value for name, value in loadmat(file, simplify_cells=True).items() if not name.startswith("__")}


def _signals(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The vectors and matrices in a variable, with the fields of structs and records as name.field."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, Mapping):
        for field, inner in value.items():
            yield from _signals(f"{name}.{field}" if name else field, inner)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufmMU" and np.squeeze(value).ndim in (1, 2):
        yield name, np.squeeze(value)


def _arrays(variables: dict[str, Any], note: Note) -> Table:
    signals = {name: array for name, array in _signals("", variables) if array.size}
    if not signals:
        raise ValueError("it holds no vector or matrix of real numbers. Save each signal as one.")
    length = max(max(array.shape) for array in signals.values())
    lengths = Counter(max(array.shape) for array in signals.values() if 2 * max(array.shape) > length)
    length = lengths.most_common(1)[0][0]
    columns: dict[str, np.ndarray] = {}
    for name, array in signals.items():
        if length not in array.shape:
            note(f"{quoted(name)} has shape {array.shape}, not {length} samples, and is left out.")
        elif array.ndim == 1:
            columns[name] = array
        elif array.size > MAX_COLUMNS * length:
            raise ValueError(f"{quoted(name)} is over the limit of {MAX_COLUMNS:,} columns. Save fewer signals.")
        else:
            columns |= {f"{name}[{k}]": c for k, c in enumerate(array.T if len(array) == length else array, 1)}
    data = list(columns.values())

    def block(start: int, size: int) -> Block:
        return Block(range(start + 1, min(start + size, length) + 1), lambda k: _cells(data[k][start : start + size]))

    units = ["ns" if column.dtype.kind == "m" else "" for column in data]
    head = [block(0, HEAD).column(k) for k in range(len(data))]
    return Table(list(columns), units, head, (block(start, BLOCK) for start in range(0, length, BLOCK)), "row", length)


def _cells(values: np.ndarray) -> list[str]:
    """As text, which loses no digit and lets every format share one way to numbers and times."""
    if values.dtype.kind in "bm":
        values = (values.astype("m8[ns]") if values.dtype.kind == "m" else values).astype(np.int64)
    return list(map(str, values if values.dtype.kind == "M" else values.tolist()))
