"""A tree of dicts, lists, scalars and arrays as one ZIP file of JSON and .npy members. See docs/saving.md."""

import io
import json
import math
import os
import zipfile
from typing import Any, BinaryIO

import numpy as np

from . import files
from .validation import whole

VERSION = 4
_INDEX = "rtmsphs.json"
_NAME_OFFSET = 30  # Where a ZIP file holds its first member's name, which survives truncation.


def _is_model(file: BinaryIO) -> bool:
    return file.read(_NAME_OFFSET + len(_INDEX)).endswith(_INDEX.encode())


MODEL = files.Format("a saved model", _is_model)


def write(path: str | os.PathLike[str], tree: dict[str, Any]) -> None:
    """Write the tree to exactly `path`."""
    files.write((path, MODEL, lambda file: _pack(file, tree)))


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The tree that `write` was given, with tuples as lists."""
    with open(path, "rb") as file:
        if not _is_model(file):
            raise ValueError(
                f"{path} is not a saved rtmsphs estimator, or is truncated. Give a file that save() wrote."
            )
        try:
            with zipfile.ZipFile(file) as archive:
                members = _Members(archive, os.fstat(file.fileno()).st_size)
                index = json.loads(members.read(_INDEX))
                if (version := whole("version", index["version"], 1)) <= VERSION:
                    return _decode(index, members)
        except Exception as error:  # zipfile, json and numpy each have several ways to reject bad bytes.
            raise damaged(path, error) from error
    raise ValueError(
        f"{path} has format version {version}, which is newer than this rtmsphs reads ({VERSION}). Upgrade rtmsphs."
    )


def damaged(path: str | os.PathLike[str], cause: Exception) -> ValueError:
    """The error for one of our files that cannot be used."""
    return ValueError(f"{path} is truncated or damaged ({type(cause).__name__}: {cause}). Use another copy of it.")


def _pack(file: BinaryIO, tree: dict[str, Any]) -> None:
    arrays: dict[str, np.ndarray] = {}
    index = {"format": "rtmsphs", "version": VERSION, **_encode(tree, arrays)}
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _encode(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(node, dict):
        return {key: _encode(value, arrays) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_encode(value, arrays) for value in node]
    if isinstance(node, np.ndarray):
        name = f"{len(arrays)}.npy"
        arrays[name] = node
        return {"$array": name}
    value = node.item() if isinstance(node, np.generic) else node
    return {"$float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


class _Members:
    """Reads no more in all than the file's `size`, even if members overlap or the index names one many times."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive = archive
        self._left = size

    def read(self, name: str) -> bytes:
        member = self._archive.getinfo(name)
        # A compressed member could unpack to any size.
        if member.compress_type != zipfile.ZIP_STORED:
            raise ValueError(f"{name} is compressed")
        self._left -= max(member.file_size, member.compress_size)
        if self._left < 0:
            raise ValueError(f"it names more data than it holds, as when {name} is used many times")
        return self._archive.read(member)


def _decode(node: Any, members: _Members) -> Any:
    if isinstance(node, list):
        return [_decode(value, members) for value in node]
    if not isinstance(node, dict):
        return node
    if list(node) == ["$array"]:
        return np.lib.format.read_array(io.BytesIO(members.read(node["$array"])), allow_pickle=False)
    if list(node) == ["$float"]:
        return float(node["$float"])
    return {key: _decode(value, members) for key, value in node.items()}
