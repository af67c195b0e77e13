"""A structure as plain data. A file holds numbers only, so a structure's own functions are never in it."""

from dataclasses import asdict
from typing import Any

import numpy as np

from rtmsphs._plants.kinds.arm import Arm
from rtmsphs._plants.kinds.hidden import Hidden
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._plants.structure import Parameter, Structure, from_kind, generic_state, kind_of, terms_of

from . import validation
from .validation import ANY, array, need, whole


def check(saved: dict[str, Any]) -> None:
    """The sizes must be those of arrays that the file holds, before any memory is taken for them."""
    n, m = whole("states", saved["states"], 1), whole("inputs", saved["inputs"])
    for name, columns in zip("JRG", (n, n, m), strict=True):
        array(name, saved[name], (2, n, columns), float, *ANY)
    need(saved["kind"] in ("mechanical", "hidden", "arm", "constant", "functions"), "its structure is of no known kind")
    if saved["kind"] == "hidden":
        validation.hidden(saved["hidden"], n, m)


def describe(structure: Structure) -> dict[str, Any]:
    """Enough to rebuild a structure that has no functions of the user's, and to recognise one that has."""
    # The two points at which every structure was checked when it was made.
    x, nonzero = generic_state(structure.states), structure.generic_params()
    with np.errstate(all="ignore"):
        probes = zip(structure.matrices(x), structure.matrices(x[::-1], nonzero), strict=True)
    description: dict[str, Any] = {
        "kind": "functions" if any(map(callable, terms_of(structure).values())) else "constant",
        "states": structure.states,
        "inputs": structure.inputs,
        "angles": list(structure.angles),
        "params": {name: asdict(parameter) for name, parameter in structure.params.items()},
        **{name: np.stack(pair) for name, pair in zip("JRG", probes, strict=True)},
    }
    return description | kind_of(structure).description()


def rebuild(saved: dict[str, Any]) -> Structure | None:
    """The structure, unless it had functions of the user's."""
    params = {name: Parameter(**fields) for name, fields in saved["params"].items()}
    if saved["kind"] == "mechanical":
        given = {name: params[name] for name in saved["given"]}
        options = saved["inputs"], saved["friction"], saved["angles"], given, saved["inertia"]
        return Structure.mechanical(saved["states"] // 2, *options)
    if saved["kind"] == "hidden":
        return from_kind(Hidden(**saved["hidden"] | {"seen": Survey(**saved["hidden"]["seen"])}))
    if saved["kind"] == "arm":
        arm = saved["arm"]
        source, gravity = array("its URDF", arm["source"], (None,), np.uint8), array("gravity", arm["gravity"], (3,))
        locked = {name: validation.number("a locked position", position) for name, position in arm["locked"]}
        return from_kind(Arm(source.tobytes(), arm["joints"], gravity, locked, arm["tool"]))
    if saved["kind"] == "constant":
        return Structure(saved["J"][0], saved["R"][0], saved["G"][0], params, saved["angles"])
    return None


def difference(saved: dict[str, Any], given: dict[str, Any]) -> str:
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
