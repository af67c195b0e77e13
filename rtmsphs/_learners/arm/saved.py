"""Checks on what a file holds for an arm. Every array must have the shape that this arm's has."""

from typing import Any

import numpy as np

from rtmsphs._saving.validation import ANY, POSITIVE, Rule, like, need, whole

from . import memory

_RULES = {
    **dict.fromkeys(("seconds", "variance", "usual", "redundancy", "torques"), Rule(POSITIVE)),
    **dict.fromkeys(
        ("count", "first", "bins", "binned", "age", "moved", "travel", "tests", "misses", "sizes", "encoders"), Rule(0)
    ),
    **dict.fromkeys(("torque", "change", "impulse", "read"), ANY),
    "systematic": Rule(0, 1),
}


def check(pattern: dict[str, Any], tree: dict[str, Any], most_pending: int) -> None:
    """Raise ValueError unless `tree` could be the export of a learner whose first was the `pattern`."""
    for part, saved, most in (
        (pattern["tuned"]["memory"], tree["tuned"]["memory"], memory.MOST),
        (pattern["pending"], tree["pending"], most_pending),
    ):
        count = whole("the count of windows", len(saved["seconds"]), 0, most)
        part |= {name: np.zeros((count, *table.shape[1:])) for name, table in part.items()}
    for name, part in pattern.items():
        like(name, tree[name], part, _RULES)
    need(tree["progress"]["first"] <= tree["progress"]["count"], "its episode begins after its last sample")
    for table, key in ("progress", "coulomb"), ("joints", "radian"), ("joints", "angle"):
        need(np.array_equal(tree[table][key], pattern[table][key]), f"its {key} is not that of its URDF")
