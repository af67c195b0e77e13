"""Bringing what an earlier release saved to the present format. See docs/saving.md."""

from typing import Any

import numpy as np

from rtmsphs._kernels.joints import SPIKE
from rtmsphs._kernels.layout import MARK, WINDOW
from rtmsphs._learners.filter.former_rows import columns_in_use
from rtmsphs._plants.structure import Structure, kind_of

from .validation import ANY, array

# The rows of a filter's array of sensors in version 1.
_SENSORS = "noise process centre spread angle lag rate level streak previous reading roughness"


def upgrade(tree: dict[str, Any]) -> dict[str, Any]:
    """The tree of a saved estimator, changed in place to the present version."""
    if tree["version"] == 1:
        if tree["structure"]["kind"] == "mechanical":
            tree["structure"]["inertia"] = "constant"
        if tree["estimator"] == "ExactEstimator":
            tree["state"]["input"] = tree["state"]["trail"]["pending"]
        for saved in tree["state"]["filters"] if tree["estimator"] == "Estimator" else ():
            design, count = saved["design"], len(saved["design"]["scales"]["deviations"])
            tuned = saved["status"]["count"] if design["offsets"].any() else 0
            design |= {"lag": 0.0, "kept": np.arange(count), "weights": np.zeros(count), "tuned": tuned}
            saved["sensors"] = dict(zip(_SENSORS.split(), saved["sensors"], strict=True))
    if tree["version"] == 3 and tree["structure"]["kind"] == "arm":
        _upgrade_arm(tree["structure"]["arm"], tree["state"])
    return tree


def _upgrade_arm(description: dict[str, Any], state: dict[str, Any]) -> None:
    """Version 3 kept less of each sensor. It did not read quat_xyzw, so its weights fit the arm without that turn."""
    sensors = array("sensors", state["sensors"], (None, 2, 4), float, *ANY)
    state["sensors"] = np.pad(sensors, ((0, 0), (0, 0), (0, SPIKE + 1 - sensors.shape[2])))
    del state["joints"]["streak"]
    state["record"] |= {"pushed": False, "proof": 0.0}
    source = array("source", description["source"], (None,), np.uint8).tobytes()
    description["source"] = np.frombuffer(source.replace(b"quat_xyzw", b"unread_xyzw"), dtype=np.uint8)


def upgrade_filters(tree: dict[str, Any], structure: Structure) -> None:
    """The part of `upgrade` that needs the structure.

    Before version 3, a constant inertia's widths were not tuned, a row had no mark, and z held no forces.
    """
    kind, state = kind_of(structure), tree["state"]
    if tree["version"] >= 3 or tree["estimator"] != "Estimator":
        return
    state["rows"] = np.insert(array("rows", state["rows"], (None, None), float, *ANY), MARK, 0.0, axis=1)
    for saved in [*state["filters"], *([state["retuning"]] if "retuning" in state else [])]:
        if kind.linear:
            offsets = array("offsets", saved["design"]["offsets"], (None,))
            lengthscales = kind.features.lengthscale.max() + 1
            saved["design"]["offsets"] = np.insert(offsets, -lengthscales, np.zeros(len(kind.unsized)))
        vectors, factor = (array(name, saved[name], (None, None), float, *ANY) for name in ("vectors", "factor"))
        forces = [vectors.shape[1] - (WINDOW + 1) * kind.states] * kind.learned
        saved["vectors"] = np.insert(vectors, forces, 0.0, axis=1)
        saved["factor"] = np.insert(np.insert(factor, forces, 0.0, axis=0), forces, 0.0, axis=1)


def drop_unused_planes(tree: dict[str, Any], structure: Structure) -> None:
    """Take from an `Estimator`'s remembered samples the tangent planes of each function that can now be traced."""
    if tree["structure"]["kind"] != "functions":
        return
    state = tree["state"]
    used = columns_in_use(structure, array("rows", state["rows"], (None, None), float, *ANY).shape[1])
    if used.all():
        return
    segments = [*state["judge"]["unseen"], *state["judge"]["reservoir"]] if "judge" in state else []
    for holder in state, *segments:
        holder["rows"] = array("rows", holder["rows"], (None, len(used)), float, *ANY).compress(used, axis=1)
