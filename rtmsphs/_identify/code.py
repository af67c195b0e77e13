"""The Python lines that build a form and teach it a log."""

import math
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs.logs._log import Log

from .form import Form, anchors

_WIDTH = 100


def code(form: Form, structure: rt.Structure, log: Log, horizon: float, reading: dict[str, Any] | None) -> str:
    """With `reading`, the arguments of `read_log`, the lines read the log too. Otherwise they expect it as `log`."""
    imports, lines, selection = ["import rtmsphs as rt"], [], _selection(form, log)
    if reading is not None:
        imports.append("from rtmsphs.logs import read_log")
        options = reading | ({"input_after": True} if selection.pop("input_after", False) else {})
        lines.append(_call("log = read_log", options.pop("source"), **options))
    columns = [None if k is None else _name(log, k) for k in form.columns]
    if selection or not _is_as_read(form, log):
        lines.append(_call("log = log.select", columns, **selection))
    lines += _structure(form, log, horizon, imports)
    (anchor, _), options = anchors(structure, form.alignment(log))[0], form.options
    if anchor.any():
        options = {"anchors": [(anchor.tolist(), 0)]} | options
    lines.append(_call("estimator = rt.Estimator", _Name("structure"), **options))
    lines += ["for episode in log.episodes():", "    estimator.new_episode()", "    estimator.observe_many(*episode)"]
    return "\n".join([*imports, "", *lines])


class _Name(str):
    """Code, and not a text."""

    def __repr__(self) -> str:
        return str(self)


def _selection(form: Form, log: Log) -> dict[str, Any]:
    align = form.alignment
    found: dict[str, Any] = {
        name: [_name(log, k) for k in getattr(align, name)] for name in ("radians", "unwrap") if getattr(align, name)
    }
    return found | ({"input_after": True} if align.input_after else {})


def _is_as_read(form: Form, log: Log) -> bool:
    """Whether the log has the model's states in their order, or at least those that are not hidden."""
    order = [None if np.isnan(log.X[:, k]).all() else k for k in range(len(log.states))]
    wanted = form.alignment.order
    return tuple(order) == (wanted[: len(order)] if form.kind == "hidden" else wanted)


def _structure(form: Form, log: Log, horizon: float, imports: list[str]) -> list[str]:
    angles = {"angles": form.turning} if form.turning else {}
    if form.kind == "mechanical":
        options = {"dof": form.dof, "inputs": len(log.inputs), "friction": form.friction, **angles}
        inertia = {"inertia": form.inertia} if form.inertia != "constant" else {}
        return [_call("structure = rt.Structure.mechanical", **options, **inertia)]
    if form.kind == "hidden":
        imports.append("from rtmsphs.logs import hidden_structure")
        ahead = horizon if horizon < math.inf else _Name('float("inf")')
        options = {"energy": form.energy, "horizon": ahead, **form.known_actuation}
        return [_call("structure = hidden_structure", _Name("log"), form.states, **options)]
    if form.kind == "general":
        imports.append("from rtmsphs.sims import general_structure")
        return [_call("structure = general_structure", _Name("log"), **angles)]
    if not isinstance(form.kind, str):
        return []
    imports.insert(0, "import runpy")
    path, _, name = form.kind.rpartition(":")
    return [f"structure = runpy.run_path({path!r})[{name!r}]"]


def _name(log: Log, k: int) -> str | int:
    return log.states[k] if log.states.count(log.states[k]) == 1 else k


def _call(start: str, /, *arguments: Any, **options: Any) -> str:
    parts = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in options.items())]
    line = f"{start}({', '.join(parts)})"
    return line if len(line) <= _WIDTH else f"{start}(\n" + "".join(f"    {part},\n" for part in parts) + ")"
