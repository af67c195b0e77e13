"""Saving and loading estimators. A file holds numbers only, so a structure's own functions are never in it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

import rtmsphs

from . import _archive, _saved
from ._exact.devices import open_device
from ._kinds.arm import Arm
from ._kinds.hidden import Hidden
from ._kinds.mechanical import Mechanical
from ._kinds.scales import Survey
from ._migrations import upgrade, upgrade_filters
from ._saved import ANY, array, need, whole
from ._structure import Parameter, Structure, generic_state

_KINDS = ("Estimator", "ExactEstimator")


def save(
    estimator: "rtmsphs.Estimator | rtmsphs.ExactEstimator",
    path: str | os.PathLike[str],
    labels: dict[str, list[str]] | None = None,
) -> None:
    """Write the estimator to exactly `path`, atomically. `labels` names its columns and units; `load` ignores it."""
    kind = next(base.__name__ for base in type(estimator).__mro__ if base.__name__ in _KINDS)
    tree = {"estimator": kind, "structure": _describe(estimator.structure), "state": estimator._export()}
    _archive.write(path, tree | {"labels": labels} if labels else tree)


def load(
    path: str | os.PathLike[str], structure: Structure | None = None, device: object = None
) -> "rtmsphs.Estimator | rtmsphs.ExactEstimator":
    """The `Estimator` or `ExactEstimator` that `save` wrote to `path`, ready for its next sample.

    `structure` is needed only if J, R or G was a function, and must then be the same as before. `device` is a torch
    device for an `ExactEstimator`, by default the one that it was saved from, if this machine has it. No code from the
    file is run. A truncated, edited, foreign or newer file raises ValueError.
    """
    if not isinstance(structure, Structure | None):
        raise ValueError(f"structure is a {type(structure).__name__}. Give the rt.Structure that the estimator had.")
    tree, given = _archive.read(path), None if structure is None else _describe(structure)
    with _blaming(path):
        saved, state, exact = upgrade(tree)["structure"], tree["state"], _KINDS.index(tree["estimator"]) == 1
        _check_description(saved)
        if given is None:
            structure = _rebuild(saved)
            problem = "was saved with J, R or G as functions, which a file does not hold"
        else:
            problem = _difference(saved, given)
        need(not exact or isinstance(state["device"], str | None), "its device has no name")
    if structure is None or (given and problem):
        raise ValueError(f"{path} {problem}. Pass the structure it was saved with: rt.load(path, structure).")
    if exact:
        state["device"] = _usable_device(path, state["device"]) if device is None else open_device(device).name
    elif device is not None:
        raise ValueError(f"{path} holds an Estimator, and only an ExactEstimator has a device. Leave device out.")
    with _blaming(path):
        if exact:
            return rtmsphs.ExactEstimator._restore(structure, state)
        upgrade_filters(tree, structure)
        return rtmsphs.Estimator._restore(structure, state, trusted=False)


@contextmanager
def _blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Report whatever goes wrong with a file's contents as damage to it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise _archive.damaged(path, error) from error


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


def _check_description(saved: dict[str, Any]) -> None:
    """The sizes must be those of arrays that the file holds, before any memory is taken for them."""
    n, m = whole("states", saved["states"], 1), whole("inputs", saved["inputs"])
    for name, columns in zip("JRG", (n, n, m), strict=True):
        array(name, saved[name], (2, n, columns), float, *ANY)
    need(saved["kind"] in ("mechanical", "hidden", "arm", "constant", "functions"), "its structure is of no known kind")
    if saved["kind"] == "hidden":
        _saved.hidden(saved["hidden"], n, m)


def _describe(structure: Structure) -> dict[str, Any]:
    """Enough to rebuild a structure that has no functions of the user's, and to recognise one that has."""
    # The two points at which every structure was checked when it was made.
    x, nonzero = generic_state(structure.states), structure.generic_params()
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
    if isinstance(kind, Hidden):
        description |= {"kind": "hidden", "hidden": kind.export()}
    if isinstance(kind, Arm):
        description |= {"kind": "arm", "arm": kind.export()}
    return description


def _rebuild(saved: dict[str, Any]) -> Structure | None:
    params = {name: Parameter(**fields) for name, fields in saved["params"].items()}
    if saved["kind"] == "mechanical":
        given = {name: params[name] for name in saved["given"]}
        options = saved["inputs"], saved["friction"], saved["angles"], given, saved["inertia"]
        return Structure.mechanical(saved["states"] // 2, *options)
    if saved["kind"] == "hidden":
        return Structure._of(Hidden(**saved["hidden"] | {"seen": Survey(**saved["hidden"]["seen"])}))
    if saved["kind"] == "arm":
        arm = saved["arm"]
        source, gravity = array("its URDF", arm["source"], (None,), np.uint8), array("gravity", arm["gravity"], (3,))
        locked = {name: _saved.number("a locked position", position) for name, position in arm["locked"]}
        return Structure._of(Arm(source.tobytes(), arm["joints"], gravity, locked, arm["tool"]))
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
    if "hidden" in saved and not all(np.allclose(saved["hidden"][k], given["hidden"][k], 1e-9, 0) for k in "Ac"):
        return "was saved with a structure that has another linear model"
    for name, value in saved.get("arm", {}).items():
        if not np.array_equal(value, given["arm"][name]):
            return f"was saved with an arm that has another {name.replace('source', 'URDF')}"
    return ""
