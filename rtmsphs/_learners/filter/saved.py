"""Checks on a saved filter learner, made before a kernel sees any of it.

The pattern for keys, types and shapes is what a new filter of the same setup exports. So a field that is added is
checked too, and needs a line here only for its range, or if its length varies.
"""

from typing import Any

import numpy as np

from rtmsphs._findings.sentences import MISSING_FORCES
from rtmsphs._kernels.layout import MEAN, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE, WINDOW, ZEROING
from rtmsphs._saving.validation import ANY, POSITIVE, Rule, array, like, need, whole

from ..history import MARKS, checked_rows
from .filter import Filter
from .prior import Design
from .setup import Setup
from .tuning.missing.suspects import OPTIONS
from .tuning.validation.segments import MOST, SHORTEST

_ABOVE_ZERO, _FROM_ZERO = Rule(low=POSITIVE), Rule(low=0)
_LARGEST_LOGARITHM = 170  # Its exponential's fourth power still fits a float.
_DESIGN = {
    **dict.fromkeys(("spread", "noise", "finest_noise", "input_spread", "redundancy"), _ABOVE_ZERO),
    **dict.fromkeys(("frequency", "step"), _ABOVE_ZERO),
    **dict.fromkeys(("rate", "input_offset", "deviations", "widths", "process", "delay", "lag", "tuned"), _FROM_ZERO),
    **dict.fromkeys(("unresolved", "missing", "unexplained", "examined", "dead_band"), _FROM_ZERO),
    "measured": Rule(0, 1),
    "trials": Rule(0, missing=True),
    "offsets": Rule(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM),
}
_STATUS = {
    **dict.fromkeys(("count", "first", "owed", "forgotten", "weight", "power", "spikes"), _FROM_ZERO),
    "fresh": Rule(0, 1),
    "nodes": Rule(0, WINDOW),
    "likelihood": ANY,
    "mode": Rule(0, MARKS),
    "zeroing": Rule(0, ZEROING),
}
_SENSORS = {
    **dict.fromkeys(("process", "level"), _FROM_ZERO),
    "noise": _ABOVE_ZERO,
    "centre": Rule(),
    "spread": _ABOVE_ZERO,
    "zero": Rule(),
}
_AXES = {"tolerance": Rule(0, np.inf), "usual": _FROM_ZERO}


def check(setup: Setup, pattern: dict[str, Any], tree: dict[str, Any]) -> None:
    """Raise ValueError unless `tree` could be the export of a learner whose first was the `pattern`."""
    filters = tree["filters"]
    need(isinstance(filters, list) and 1 <= len(filters) <= 3, "it has no filter, or too many")
    # A retune under way began after the checkpoints, and the live filter has gone on from there.
    ordered = [*filters[:-1], *([tree["retuning"]] if "retuning" in tree else []), filters[-1]]
    for saved in [*ordered, *([tree["former"]] if "former" in tree else [])]:
        _check_design(setup, saved["design"], pattern["filters"][0]["design"])
        _check_filter(setup, saved)
    counts = [saved["status"]["count"] for saved in ordered]
    need(counts == sorted(counts), "its filters are out of order")
    like("schedule", pattern["schedule"] | tree["schedule"], pattern["schedule"], {}, _FROM_ZERO)
    like("alarm", tree["alarm"], pattern["alarm"], {}, Rule(-1, counts[-1]))
    if "judge" in tree:
        _check_validator(setup, tree["judge"], pattern["filters"][0]["design"], counts[-1])


def _check_validator(setup: Setup, validator: dict[str, Any], pattern: dict[str, Any], count: int) -> None:
    for model in validator["pending"], validator["tested"]:
        _check_design(setup, model["design"], pattern)
        array("a tested model", model["mean"], (setup.blocks(len(model["design"]["kept"])).head,))
        whole("a tested model's count", model["count"], 0, count)
    for segments in validator["unseen"], validator["reservoir"]:
        need(isinstance(segments, list) and len(segments) <= MOST, "it has too many segments to test by")
        for segment in segments:
            checked_rows(setup, segment["rows"], whole("a segment's length", len(segment["rows"]), 3 * SHORTEST))
            whole("a segment's end", segment["stop"], 0, count)


def _check_design(setup: Setup, design: dict[str, Any], pattern: dict[str, Any]) -> None:
    kept = array("kept", design["kept"], (None,), np.int64, 0, setup.features.count - 1)
    need(len(kept) and (np.diff(kept) > 0).all(), "its features are out of order")
    support = array("support", design["scales"]["survey"]["support"], (None, setup.states))
    need(len(support) >= len(pattern["scales"]["survey"]["support"]) // 2, "support has too few states")
    scales = pattern["scales"] | {"survey": pattern["scales"]["survey"] | {"support": support}}
    varying = {"kept": kept, "weights": np.zeros(len(kept)), "scales": scales}
    if design.get("missing") is not None:
        varying["missing"] = np.zeros(setup.states)
    if isinstance(lacks := design.get("lacks"), list):
        varying["lacks"] = [name for name in lacks if name in MISSING_FORCES]
    if isinstance(trials := design.get("trials"), dict):
        varying["trials"] = {name: np.zeros(3) for name in trials if name in OPTIONS}
    # An earlier version lacks some fields that have defaults, and `Design` refuses the lack of any other.
    like("design", pattern | design, pattern | varying, _DESIGN)


def _check_filter(setup: Setup, saved: dict[str, Any]) -> None:
    new = Filter(setup, Design.restore(saved["design"]))
    pattern, head = new.export(), new.head
    # An earlier version has fewer of these. The others stay as a new filter has them.
    status = like("status", pattern["status"] | saved["status"], pattern["status"], _STATUS)
    need(status["first"] <= status["count"], "its episode begins after its last sample")
    need(status["count"] or (status["fresh"] and not status["nodes"]), "it has a state but no sample")
    sensors = like("sensors", pattern["sensors"] | saved["sensors"], pattern["sensors"], _SENSORS, ANY)
    for name in ("angle", "lag"):
        need(np.array_equal(sensors[name], pattern["sensors"][name]), f"a sensor's {name} does not fit the structure")
    # Beyond the head they hold scratch and past states, which a step that failed may have left at anything.
    vectors, factor = (like(name, saved[name], pattern[name], {}, ANY) for name in ("vectors", "factor"))
    array("the mean", vectors[[MEAN, PRIOR_MEAN], :head], (2, head))
    array("the prior", vectors[[PRIOR_PRECISION, PRIOR_SHARE], :head], (2, head), low=POSITIVE)
    array("factor", factor[:head, :head], (head, head))
    like("state", saved["state"], pattern["state"], {})
    for name, rules in ("axes", _AXES), ("signatures", {}):
        like(name, saved.get(name, pattern[name]), pattern[name], rules, ANY)
