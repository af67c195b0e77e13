"""Opens a saved model, with the structure that a file cannot hold."""

from pathlib import Path

import rtmsphs as rt
from rtmsphs._saving import archive

from .choices import KINDS, users_structure
from .general import general_structure


def load(path: Path, reference: str | rt.Structure | None) -> rt.Estimator | rt.ExactEstimator:
    """A file holds no functions, so a structure that has some is the FILE.py:NAME given, or else the general one."""
    if reference is not None and reference not in KINDS:
        return rt.load(path, users_structure(reference))
    has_functions = archive.read(path).get("structure", {}).get("kind") == "functions"
    return rt.load(path, general_structure(path) if has_functions else None)
