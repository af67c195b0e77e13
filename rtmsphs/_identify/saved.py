"""What a saved model remembers of its log, and how another log takes that model up."""

import copy
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._saving import archive
from rtmsphs.logs._log import Log, logged
from rtmsphs.logs._reading import Note, Reading, Recipe
from rtmsphs.logs._table.units import DEGREES

from .alignment import Alignment
from .candidates import Candidates, check_sizes
from .choices import Choices
from .internals import is_in_radians, measurable_states
from .loading import load


def labels_of(log: Log, align: Alignment, recipe: Recipe, structure: rt.Structure) -> dict[str, Any]:
    """What is saved beside a model, for `export` and for `Saved`. The log is in the model's states."""
    labels: dict[str, Any] = {
        "tables": [{"header": header, "options": options} for header, options in recipe.tables.items()],
        "input_timing": ["after" if recipe.input_after or align.input_after else "before"],
    }
    if structure.joints:  # They name an arm's states, and find their columns.
        return labels
    names = {name: list(getattr(log, name)) for name in ("states", "inputs", "units")}
    return labels | names | {"measured": align.measured, "unwrapped": align.unwrapped}


class Saved:
    """A model to go on from. One that `Estimator.save` wrote has no labels, so its columns are inferred."""

    def __init__(self, path: Path, reference: str | rt.Structure | None) -> None:
        estimator = load(path, reference)
        if not isinstance(estimator, rt.Estimator):
            raise ValueError(f"{path} holds an {type(estimator).__name__}. Resume it from Python, with rt.load.")
        self.estimator, labels = estimator, archive.read(path).get("labels", {})
        try:
            tables = {tuple(table["header"]): Reading(**table["options"]).given for table in labels.get("tables", ())}
            self.recipe = Recipe(tables, labels.get("input_timing") == ["after"])
            self._names = {i: labels["states"][i] for i in labels.get("measured", ())}
            self._units = dict(enumerate(labels.get("units", ())))
            self._unwrapped = list(labels.get("unwrapped", ()))
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise archive.damaged(path, error) from error

    def resume(self, choices: Choices, head: Log, note: Note) -> tuple[rt.Estimator, Alignment]:
        """The estimator, ready for a log that begins with `head`."""
        kept = [field.name for field in fields(Choices) if field.name not in ("structure", "input_after")]
        if unused := choices.flags(*kept):
            note(f"A resumed model keeps the settings it was saved with, so {', '.join(unused)} had no effect.")
        order = self._order(head)
        radians = tuple(k for i, k in enumerate(order) if k is not None and self._needs_radians(head, i, k))
        unwrap = tuple(k for i, k in enumerate(order) if k is not None and i in self._unwrapped)
        align = Alignment(order, radians, unwrap, dof=self.estimator.structure.dof or 0)
        if not self._continues(align(head)):
            self.estimator.new_episode()
        return self.estimator, align

    def _order(self, head: Log) -> tuple[int | None, ...]:
        """The column of each state: the one of the same name, or else the one that a new model would take."""
        structure, names = self.estimator.structure, self._names
        read = [k for k in logged(head) if head.states[k] in names.values() or np.isfinite(head.X[:, k]).any()]
        by_name = {head.states[k]: k for k in read}
        if names and by_name.keys() == set(names.values()) and len(by_name) == len(read) == len(names):
            columns = {i: by_name[name] for i, name in names.items()}
        elif len(read) == len(names) == 1:
            columns = dict(zip(names, read, strict=True))
        else:
            return Candidates(head, Choices(structure=structure)).evident().alignment.order
        check_sizes(structure, measurable_states(structure), head)
        return tuple(map(columns.get, range(structure.states)))

    def _needs_radians(self, head: Log, state: int, column: int) -> bool:
        """Whether the column is in degrees, and the model learned that state in radians."""
        structure = self.estimator.structure
        if not DEGREES.match(head.units[column]):
            return False
        if unit := self._units.get(state):
            return not DEGREES.match(unit)
        if state % (structure.dof or structure.states) in structure.angles:
            return True
        if not is_in_radians(structure):
            return False
        # The model may have learned this state in either unit. Its own range is nearer to that one.
        region, reach = self.estimator.freeze().region, np.fmax.reduce(np.abs(head.X[:, column]))
        return not region or bool(max(abs(bound[state]) for bound in region) < reach * np.sqrt(np.pi / 180))

    def _continues(self, log: Log) -> bool:
        """Whether the log takes up the trajectory where the estimator left it."""
        try:
            first = copy.deepcopy(self.estimator).observe(log.X[0], log.t[0], log.U[0])
        except rt.SampleError:
            return False
        return not first.outlier
