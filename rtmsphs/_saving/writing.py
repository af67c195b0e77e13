"""Saves an estimator, unless it has learned next to nothing and would replace one that has."""

import math
import os
import warnings
from contextlib import suppress
from typing import Any, ClassVar, Protocol

import numpy as np

from rtmsphs._plants.structure import Structure

from . import archive, files
from .description import describe

_FEWEST = 30  # Samples, under which there is nothing to judge a model by.
_STILL = 9.0  # Deviations of its noise, which the readings of a state at rest do not span.
_LEARNED = 2  # The `_grade` of a model that was tested and has pinned a parameter down.


class Savable(Protocol):
    """An estimator. `_SAVED_AS` is the public class that `load` makes of it."""

    _SAVED_AS: ClassVar[str]

    @property
    def structure(self) -> Structure: ...

    def _export(self) -> dict[str, Any]: ...


def save(estimator: Savable, path: files.Name, labels: dict[str, list[str]] | None = None) -> None:
    """Write the estimator to exactly `path`. `labels` names its columns and units; `load` ignores it."""
    files.check((path, archive.MODEL))
    if _would_lose(estimator, path):
        raise FileExistsError(
            f"{path} holds a learned model, and this one has learned next to nothing: its predictions are untested, or "
            "no parameter is pinned down. Learn from more motion, choose another name, or move that file away."
        )
    tree = {"estimator": estimator._SAVED_AS, "structure": describe(estimator.structure), "state": estimator._export()}
    archive.write(path, tree | {"labels": labels} if labels else tree)
    note_origin(estimator, path)


def note_origin(estimator: object, path: files.Name) -> None:
    """The estimator knows all that this file holds now, so it may replace it whatever it meets later."""
    with suppress(OSError):
        vars(estimator).setdefault("_origins", {})[os.path.realpath(path)] = _identity(path)


def _identity(path: files.Name) -> tuple[int, int, int]:
    found = os.stat(path)
    return found.st_ino, found.st_mtime_ns, found.st_size


def _would_lose(estimator: Savable, path: files.Name) -> bool:
    if files.is_stream(path) or not os.path.isfile(path):
        return False
    if vars(estimator).get("_origins", {}).get(os.path.realpath(path)) == _identity(path):
        return False
    return (grade := _grade(estimator)) < _LEARNED and grade < _saved_grade(path, estimator.structure)


def _grade(estimator: Any) -> int:
    """One point for predictions that were tested on motion, and one for a parameter that the data pinned down."""
    if estimator.samples < _FEWEST:
        return 0
    if not hasattr(estimator, "health"):
        low, high = estimator.freeze().region or (0.0, 0.0)
        return _LEARNED * bool(np.any(high - low > _STILL * estimator.hyper.noise))
    health, fixed = estimator.health(), {name for name, value in estimator.params.items() if not value.std}
    tested, pinned = not math.isnan(health.error), [known for name, known in health.pinned.items() if name not in fixed]
    return tested + (any(pinned) if pinned else tested)


def _saved_grade(path: files.Name, structure: Structure) -> int:
    from .loading import load  # It imports the estimators, which import this module.

    for given in None, structure:
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            return _grade(load(path, given))
    try:  # It cannot be run without the user's functions, so its length must tell.
        state = archive.read(path)["state"]
        learner = state.get("learner", state)
        samples = learner["filters"][-1]["status"]["count"] if "filters" in learner else state["samples"]
        return _LEARNED * bool(samples >= _FEWEST)
    except (ValueError, LookupError, TypeError):
        return 0
