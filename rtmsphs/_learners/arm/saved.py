"""Checks on what a file holds for an arm. Every array must have the shape that this arm's has."""

from dataclasses import asdict
from typing import Any

import numpy as np

from rtmsphs._loop.events import MOST, Event
from rtmsphs._saving.validation import ANY, POSITIVE, Rule, like, need, whole

from ..filter.tuning.disturbances.diagnosis import CAUSES
from . import memory
from .stream import MOST_PENDING, Stream

_RULES = {
    **dict.fromkeys(("seconds", "variance", "usual", "crowd", "torques"), Rule(POSITIVE)),
    **dict.fromkeys(
        ("count", "bins", "binned", "age", "moved", "travel", "tests", "misses", "sizes", "encoders"), Rule(0)
    ),
    **dict.fromkeys(("torque", "change", "impulse", "read"), ANY),
    "systematic": Rule(0, 1),
    "end": Rule(missing=True),
}


def check(new: Stream, tree: dict[str, Any]) -> None:
    """Raise ValueError unless the tree could be the export of this new stream after some samples."""
    pattern = new.export()
    for part, saved, most in (
        (pattern["tuned"]["memory"], tree["tuned"]["memory"], memory.MOST),
        (pattern["pending"], tree["pending"], MOST_PENDING),
    ):
        count = whole("the count of windows", len(saved["seconds"]), 0, most)
        part |= {name: np.zeros((count, *table.shape[1:])) for name, table in part.items()}
    events = tree["record"]["events"]["recent"]
    pattern["record"]["events"]["recent"] = [asdict(Event("", 0.0))] * min(len(events), MOST)
    for name, part in pattern.items():
        like(name, tree[name], part, _RULES)
    need(all(event["cause"] in CAUSES for event in events), "an event has no known cause")
    for table, key in ("progress", "coulomb"), ("joints", "radian"), ("joints", "angle"):
        need(np.array_equal(tree[table][key], pattern[table][key]), f"its {key} is not that of its URDF")
