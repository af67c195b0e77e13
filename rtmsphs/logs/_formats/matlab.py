"""MAT-files of every version as plain data.

A struct becomes a dict, a struct array or cell array a list, text a str, and what only MATLAB can decode `Unread`.
"""

import math
import struct
import warnings
from contextlib import suppress
from importlib.util import find_spec
from typing import IO, Any

import numpy as np

from rtmsphs._errors import require

from .damage import damage
from .matlab_objects import decode
from .matlab_size import Spend, check_depth, check_object_store, check_variables
from .signals import Unread

_VERSION_7_3 = b"MATLAB 7."  # Its first releases wrote 7.0.
_HDF5_START = 512  # A version 7.3 file is an HDF5 file behind a header of this size.
_DECODED = "table", "timetable", "timeseries"
_NODE = 1024  # Bytes charged for any HDF5 node, so that references which branch without end run into the limit.


def is_matlab(start: bytes) -> bool:
    """Whether a file that begins with these 20 bytes is a MAT-file. Version 4 opens with its first matrix's header."""
    if start.startswith((b"MATLAB 5.0 MAT", _VERSION_7_3)):
        return True
    for machine, order in enumerate("<>" if len(start) >= 20 else ""):
        kind, rows, columns, imaginary, name = struct.unpack(f"{order}5i", start[:20])
        precision, form = divmod(kind - 1000 * machine, 10)
        if 0 <= precision <= 5 and form <= 2 and min(rows, columns) >= 0 and imaginary in (0, 1) and 0 < name < 256:
            return True
    return False


def read_matlab(file: IO[bytes], spend: Spend) -> dict[str, Any]:
    """The variables by their names."""
    start = file.read(_HDF5_START + 4)
    file.seek(0)
    if not start.startswith(_VERSION_7_3) and start[_HDF5_START:] != b"\x89HDF":
        with damage():
            variables = _before_7_3(file, start.startswith(b"MATLAB"), spend)
            if any(map(_holds_object, variables.values())) and not check_object_store(file, spend):
                return variables
            return _with_objects(file, variables)
    fix = "Save it with save(name, '-v7')."
    if start[_HDF5_START:] != b"\x89HDF":
        raise ValueError(f"the file is damaged or cut short. {fix}")
    h5py = require("h5py", "mat")
    with damage(fix), h5py.File(file, "r") as root:
        variables = _Hdf5(h5py, root, spend).group(root)
        if isinstance(variables, dict) and any(map(_holds_object, variables.values())) and "#refs#" in root:
            root["#refs#"].visititems(lambda _, node: spend(getattr(node, "nbytes", _NODE)))
    return _with_objects(file, variables) if isinstance(variables, dict) else variables


def _with_objects(file: IO[bytes], variables: dict[str, Any]) -> dict[str, Any]:
    """The variables with their tables and timeseries decoded, as far as that works. The rest stay `Unread`."""
    if names := [name for name, value in variables.items() if _holds_object(value)]:
        with suppress(Exception):
            # Without the store behind it, an object comes back as the numbers that refer to it.
            return variables | {k: v for k, v in decode(file, names).items() if not isinstance(v, np.ndarray)}
    return variables


def _holds_object(value: Any) -> bool:
    if isinstance(value, Unread):
        return any(f" {kind} object" in value.what for kind in _DECODED)
    return isinstance(value, dict | list) and any(
        map(_holds_object, value.values() if isinstance(value, dict) else value)
    )


def _before_7_3(file: IO[bytes], version_5: bool, spend: Spend) -> dict[str, Any]:
    from scipy.io import matlab

    if version_5:
        check_variables(file, spend)
    else:  # Version 4 packs and nests nothing.
        spend(sum(8 * math.prod(shape) for _, shape, kind in matlab.whosmat(file) if kind != "sparse"))
    variables = {}
    # Before 1.18 scipy calls every object "None", so that one hides another unless each variable is read alone.
    parts: list[tuple[str, IO[bytes]]] = matlab.varmats_from_mat(file) if version_5 else [("all", file)]
    for title, part in parts:
        if not title:  # The store behind the objects
            continue
        part.seek(0)
        with warnings.catch_warnings(action="ignore"):
            loaded = matlab.loadmat(part)
        for name, value in loaded.items():
            if isinstance(value, matlab.MatlabOpaque) and "s0" in (value.dtype.names or ()):
                name = _text(value["s0"][0])
            if not name.startswith("__"):
                variables[name] = _plain(value)
    return variables


def _plain(value: Any) -> Any:
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque):
        field = next((name for name in ("_Class", "s2") if name in (value.dtype.names or ())), None)
        return _object(_text(value[field].flat[0]) if field else "")
    if isinstance(value, matlab.MatlabFunction):
        return _object("function")
    if not isinstance(value, np.ndarray):
        return {} if value is None else Unread("a sparse or unreadable matrix")
    if value.dtype.names:
        return _one_or_all([{name: _plain(item[name]) for name in value.dtype.names} for item in value.ravel("F")])
    if value.dtype.kind == "O":
        return _one_or_all([_plain(item) for item in value.ravel("F")])
    return _one_or_all([text.strip() for text in value.ravel().tolist()] or [""]) if value.dtype.kind == "U" else value


class _Hdf5:
    """MATLAB writes each array transposed, text as 16-bit codes, and cells and struct arrays as references."""

    def __init__(self, h5py: Any, root: Any, spend: Spend) -> None:
        self._h5py, self._root, self._spend = h5py, root, spend
        self._depth = 0

    def group(self, group: Any) -> Any:
        order = [b"".join(letters).decode() for letters in group.attrs.get("MATLAB_fields", ())]
        names = [name for name in dict.fromkeys([*order, *group]) if not name.startswith("#")]
        # A link may lead into another file.
        nodes = {name: group[name] for name in names if isinstance(group.get(name, getlink=True), self._h5py.HardLink)}
        if nodes and all(self._refers(node) and "MATLAB_class" not in node.attrs for node in nodes.values()):
            fields = [self._items(node) for node in nodes.values()]
            return _one_or_all([dict(zip(nodes, values, strict=True)) for values in zip(*fields, strict=True)])
        return {name: self._node(nodes[name]) if name in nodes else Unread("a link") for name in names}

    def _node(self, node: Any) -> Any:
        self._spend(_NODE)
        check_depth(self._depth)
        self._depth += 1
        value = self._value(node)
        self._depth -= 1
        return value

    def _value(self, node: Any) -> Any:
        kind = _text(node.attrs.get("MATLAB_class", b""))
        if "MATLAB_sparse" in node.attrs:
            return Unread("a sparse matrix")
        if "MATLAB_object_decode" in node.attrs:
            return _object(kind)
        if isinstance(node, self._h5py.Group):
            return self.group(node)
        if node.attrs.get("MATLAB_empty"):
            return "" if kind == "char" else np.empty(0)
        if node.external or node.is_virtual:
            return Unread("a link")
        if self._refers(node):
            return _one_or_all(self._items(node))
        self._spend(node.nbytes)
        values = np.transpose(node[()])
        if kind == "char":
            return _one_or_all(["".join(map(chr, codes)).strip() for codes in np.atleast_2d(values)])
        return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values

    def _refers(self, node: Any) -> bool:
        return isinstance(node, self._h5py.Dataset) and self._h5py.check_ref_dtype(node.dtype) is not None

    def _items(self, node: Any) -> list[Any]:
        self._spend(node.nbytes)
        return [self._node(self._root[reference]) for reference in np.ravel(node[()])]


def _one_or_all(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else items


def _object(kind: str) -> Unread:
    advice = " (pip install 'rtmsphs[mat-objects]' reads those)" * (kind in _DECODED and not find_spec("matio"))
    return Unread(f"a MATLAB {kind} object{advice}".replace("  ", " "))


def _text(name: bytes | str) -> str:
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)
