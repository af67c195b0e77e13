"""Saves an estimator."""

import os
from typing import Any, ClassVar, Protocol

from .._structure import Structure
from . import archive
from .description import describe


class Savable(Protocol):
    """An estimator. `_SAVED_AS` is the public class that `load` makes of it."""

    _SAVED_AS: ClassVar[str]

    @property
    def structure(self) -> Structure: ...

    def _export(self) -> dict[str, Any]: ...


def save(estimator: Savable, path: str | os.PathLike[str], labels: dict[str, list[str]] | None = None) -> None:
    """Write the estimator to exactly `path`, atomically. `labels` names its columns and units; `load` ignores it."""
    tree = {"estimator": estimator._SAVED_AS, "structure": describe(estimator.structure), "state": estimator._export()}
    archive.write(path, tree | {"labels": labels} if labels else tree)
