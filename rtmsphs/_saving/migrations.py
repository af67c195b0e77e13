"""Bringing what an earlier release saved to the present format. See docs/saving.md."""

from dataclasses import asdict
from typing import Any

import numpy as np

from rtmsphs._kernels.inputs import LOOKBACK
from rtmsphs._kernels.joints import SPIKE
from rtmsphs._kernels.layout import MARK, UNKNOWN, WINDOW
from rtmsphs._learners.filter.alarm import Alarm
from rtmsphs._learners.filter.former_rows import columns_in_use
from rtmsphs._plants.structure import Structure, kind_of
from rtmsphs._types import Array

from .validation import ANY, array

# The rows of a filter's array of sensors in version 1.
_SENSORS = "noise process centre spread angle lag rate level streak previous reading roughness"
_RENAMED = {"homing": "zeroing", "proven": "validated", "looked": "diagnosed"}  # In version 4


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
    if tree["version"] <= 3 and tree["estimator"] == "Estimator":
        _rename_status(tree["state"])
        _part_learner(tree["state"])
    return tree


def _rename_status(state: dict[str, Any]) -> None:
    """Version 3 had other names for two entries of a filter's status."""
    for saved in [*state.get("filters", ()), *(state[name] for name in ("retuning", "former") if name in state)]:
        saved["status"] = {_RENAMED.get(name, name): saved["status"][name] for name in saved["status"]}


def _part_learner(state: dict[str, Any]) -> None:
    """Before version 4, what the loop keeps and what its learner keeps lay side by side."""
    events = state.pop("events", {"recent": [], **asdict(Alarm())})
    learner = {name: state.pop(name) for name in list(state) if name not in ("options", "clock", "rows")}
    if "tuned" in learner:
        learner["rows"], state["rows"] = state["rows"], _last_rows(learner)
    else:
        learner["alarm"] = {_RENAMED.get(name, name): events[name] for name in events if name != "recent"}
    state |= {"learner": learner, "events": events["recent"]}


def _last_rows(arm: dict[str, Any]) -> Array:
    """An arm kept only its last sample's time and torques. It had no delay, and so reads no earlier ones."""
    torques, count = array("torque", arm["joints"]["torque"], (None,), float, *ANY), arm["progress"]["count"].item()
    row = np.concatenate([arm["progress"]["time"], [0.0, UNKNOWN], np.full(2 * len(torques), np.nan), torques])
    return np.tile(row, (min(count, LOOKBACK), 1))


def _upgrade_arm(description: dict[str, Any], state: dict[str, Any]) -> None:
    """Version 3 kept less of each sensor. It did not read quat_xyzw, so its weights fit the arm without that turn."""
    sensors = array("sensors", state["sensors"], (None, 2, 4), float, *ANY)
    state["sensors"] = np.pad(sensors, ((0, 0), (0, 0), (0, SPIKE + 1 - sensors.shape[2])))
    del state["joints"]["streak"]
    state["tuned"]["redundancy"] = state["tuned"].pop("crowd")
    state["record"] |= {"pushed": False, "proof": 0.0}
    state["events"], state["slopes"] = state["record"].pop("events"), np.zeros((0, len(sensors)))
    state["progress"] |= {"first": np.zeros(1, dtype=np.int64), "validated": state["progress"].pop("proven")}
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
    learner = state["learner"]
    for saved in [*learner["filters"], *([learner["retuning"]] if "retuning" in learner else [])]:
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
    judge = state["learner"].get("judge")
    segments = [*judge["unseen"], *judge["reservoir"]] if judge else []
    for holder in state, *segments:
        holder["rows"] = array("rows", holder["rows"], (None, len(used)), float, *ANY).compress(used, axis=1)
