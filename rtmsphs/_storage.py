"""Saving and loading estimators. A file holds numbers only, so a structure's own functions are never in it."""

import os
from dataclasses import asdict
from typing import Any

import numpy as np

import rtmsphs

from . import _archive
from ._kinds.mechanical import Mechanical
from ._migrations import upgrade
from ._structure import Parameter, Structure, generic_state

_KINDS = ("Estimator", "ExactEstimator")


def save(estimator: "rtmsphs.Estimator | rtmsphs.ExactEstimator", path: str | os.PathLike[str]) -> None:
    """Write the estimator to exactly `path`, atomically."""
    kind = next(base.__name__ for base in type(estimator).__mro__ if base.__name__ in _KINDS)
    _archive.write(path, {"estimator": kind, "structure": _describe(estimator.structure), "state": estimator._export()})


def load(
    path: str | os.PathLike[str], structure: Structure | None = None
) -> "rtmsphs.Estimator | rtmsphs.ExactEstimator":
    """The `Estimator` or `ExactEstimator` that `save` wrote to `path`, ready for its next sample.

    `structure` is needed only if J, R or G was a function, and must then be the same as before. No code from the file
    is run. A truncated, foreign or newer file raises ValueError.
    """
    if not isinstance(structure, Structure | None):
        raise ValueError(f"structure is a {type(structure).__name__}. Give the rt.Structure that the estimator had.")
    tree, given = _archive.read(path), None if structure is None else _describe(structure)
    try:
        tree = upgrade(tree)
        saved = tree["structure"]
        if given is None:
            structure = _rebuild(saved)
            problem = "was saved with J, R or G as functions, which a file does not hold" if structure is None else ""
        else:
            problem = _difference(saved, given)
        if not problem:
            return getattr(rtmsphs, _KINDS[_KINDS.index(tree["estimator"])])._restore(structure, tree["state"])
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise _archive.damaged(path, error) from error
    raise ValueError(f"{path} {problem}. Pass the structure it was saved with: rt.load(path, structure).")


def _describe(structure: Structure) -> dict[str, Any]:
    """Enough to rebuild a structure that has no functions of the user's, and to recognise one that has."""
    # The two points at which every structure was checked when it was made.
    x, nonzero = generic_state(structure.states), {name: value or 0.5 for name, value in structure._guesses.items()}
    with np.errstate(all="ignore"):
        probes = zip(structure.matrices(x), structure.matrices(x[::-1], nonzero), strict=True)
    description: dict[str, Any] = {
        "kind": "functions" if any(map(callable, structure._terms.values())) else "constant",
        "states": structure.states,
        "inputs": structure.inputs,
        "angles": list(structure.angles),
        "params": {name: asdict(parameter) for name, parameter in structure.params.items()},
        **{name: np.stack(pair) for name, pair in zip("JRG", probes, strict=True)},
    }
    if isinstance(kind := structure._kind, Mechanical):
        description |= {"kind": "mechanical", "friction": kind.friction, "inertia": kind.inertia, "given": kind.given}
    return description


def _rebuild(saved: dict[str, Any]) -> Structure | None:
    params = {name: Parameter(**fields) for name, fields in saved["params"].items()}
    if saved["kind"] == "mechanical":
        given = {name: params[name] for name in saved["given"]}
        options = saved["inputs"], saved["friction"], saved["angles"], given, saved["inertia"]
        return Structure.mechanical(saved["states"] // 2, *options)
    if saved["kind"] == "constant":
        return Structure(saved["J"][0], saved["R"][0], saved["G"][0], params, saved["angles"])
    return None


def _difference(saved: dict[str, Any], given: dict[str, Any]) -> str:
    """The first way in which two descriptions differ, or "" if they agree."""
    pairs = [(key, saved[key], given[key]) for key in ("states", "inputs", "angles", "kind")]
    pairs += [(key, saved.get(key), given.get(key)) for key in ("friction", "inertia")]
    pairs.append(("params", list(saved["params"]), list(given["params"])))
    pairs += [(f"params[{name!r}]", fields, given["params"].get(name)) for name, fields in saved["params"].items()]
    for name, old, new in pairs:
        if old != new:
            return f"was saved with a structure that has {name} = {old}, not {new}"
    for name in "JRG":
        if not np.allclose(saved[name], given[name], rtol=1e-9, atol=0, equal_nan=True):
            return f"was saved with a structure that has another {name}"
    return ""
