"""Making, restarting and saving the sensors' watchdog."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ._kernels.sight import COUNT, REGULAR, SINCE, TIME, WATCH, Sight
from ._plants.structure import Structure
from ._saving.validation import ANY, Rule, like

_RULES = {
    **dict.fromkeys(("reading", "changed", "slope"), ANY),
    **dict.fromkeys(("patience", "count", "bend", "noise"), Rule(0, np.inf)),
}


def new_sight(structure: Structure, positions: Iterable[int] | None = None) -> Sight:
    """Before any sample. `positions` are the states that cannot jump, by default those of a mechanism."""
    sensors = np.zeros(structure.states + 1, dtype=WATCH)
    sensors["position"][list(range(structure.dof or 0) if positions is None else positions)] = 1
    sensors["angle"][list(structure.angles)] = 1
    sensors["count"] = np.inf
    sensors["believed"][: len(structure.joints)] = REGULAR  # An arm needs every encoder.
    sight = Sight(sensors, np.zeros(4))
    restart(sight)
    return sight


def restart(sight: Sight) -> None:
    """Begin an episode. It may do without a sensor that the last one had, unless that is a position's."""
    sensors, kept = sight.sensors, sight.sensors.copy()
    sensors[:] = 0
    sensors["reading"], sensors["patience"] = np.nan, np.inf
    for name in "position", "angle", "count", "noise", "usual":
        sensors[name] = kept[name]
    sensors["believed"] = kept["believed"] * kept["position"]
    sight.summary[[COUNT, SINCE, TIME]] = abs(sight.summary[COUNT]), 0.0, np.nan


def export(sight: Sight) -> dict[str, Any]:
    """As plain data."""
    return {name: sight.sensors[name].copy() for name in WATCH.names or ()} | {"summary": sight.summary.copy()}


def restore(sight: Sight, tree: Mapping[str, Any]) -> None:
    """Take the entry "sight" of an estimator's export, which formats before 4 lack."""
    if "sight" in tree:
        saved = like("sight", tree["sight"], export(sight), _RULES | {"summary": Rule(missing=True)}, Rule(0))
        sight.summary[:] = saved["summary"]
        for name in WATCH.names or ():
            sight.sensors[name] = saved[name]
