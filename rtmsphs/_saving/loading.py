"""Opens a saved estimator."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rtmsphs._learners.exact.devices import open_device
from rtmsphs._learners.exact.estimator import ExactEstimator
from rtmsphs._loop.estimator import Estimator
from rtmsphs._plants.structure import Structure

from . import archive, description
from .migrations import drop_unused_planes, upgrade, upgrade_filters
from .validation import need
from .writing import note_origin


def load(
    path: str | os.PathLike[str], structure: Structure | None = None, device: object = None
) -> Estimator | ExactEstimator:
    """The `Estimator` or `ExactEstimator` that `save` wrote to `path`, ready for its next sample.

    `structure` is needed only if J, R or G was a function, and must then be the same as before. `device` is a torch
    device for an `ExactEstimator`, by default the one that it was saved from, if this machine has it. No code from the
    file is run. A truncated, edited, foreign or newer file raises ValueError.
    """
    if not isinstance(structure, Structure | None):
        raise ValueError(f"structure is a {type(structure).__name__}. Give the rt.Structure that the estimator had.")
    tree, given = archive.read(path), None if structure is None else description.describe(structure)
    with _blaming(path):
        saved, state, exact = upgrade(tree)["structure"], tree["state"], tree["estimator"] == ExactEstimator._SAVED_AS
        need(exact or tree["estimator"] == Estimator._SAVED_AS, "its estimator is of no known kind")
        description.check(saved)
        if given is None:
            structure = description.rebuild(saved)
            problem = "was saved with J, R or G as functions, which a file does not hold"
        else:
            problem = description.difference(saved, given)
        need(not exact or isinstance(state["device"], str | None), "its device has no name")
    if structure is None or (given and problem):
        raise ValueError(f"{path} {problem}. Pass the structure it was saved with: rt.load(path, structure).")
    if exact:
        state["device"] = _usable_device(path, state["device"]) if device is None else open_device(device).name
    elif device is not None:
        raise ValueError(f"{path} holds an Estimator, and only an ExactEstimator has a device. Leave device out.")
    with _blaming(path):
        if not exact:
            upgrade_filters(tree, structure)
            drop_unused_planes(tree, structure)
        found = (
            ExactEstimator._restore(structure, state) if exact else Estimator._restore(structure, state, trusted=False)
        )
    note_origin(found, path)
    return found


@contextmanager
def _blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Report whatever goes wrong with a file's contents as damage to it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise archive.damaged(path, error) from error


def _usable_device(path: str | os.PathLike[str], name: str | None) -> str | None:
    try:
        return open_device(name).name
    except (ImportError, ValueError):
        warnings.warn(
            f"{path} was saved from the torch device {name!r}, which is not usable here, so it runs on the compiled "
            "path. To choose another, pass device= to load.",
            RuntimeWarning,
            stacklevel=3,
        )
        return None
