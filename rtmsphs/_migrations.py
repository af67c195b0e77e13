"""Bringing what an earlier release saved to the present format. See docs/saving.md."""

from typing import Any

import numpy as np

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
    return tree
