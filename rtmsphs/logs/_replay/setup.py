"""Builds the estimator for a log, and puts the log's states in the order and units that its structure expects."""

import copy
import runpy
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._display.plots import resting_point
from rtmsphs._plants.structure import MAX_STATES
from rtmsphs._types import Array

from .._choices import Choices
from .._columns.lookup import find
from .._evidence import HEAD, is_revolute, mechanical_order, wraps
from .._internals import has_hidden_states, is_linear_in_weights, measurable_states
from .._log import Log, logged
from .._reading import Note
from .._table.units import DEGREES
from .alignment import Alignment
from .general import fit_general, general_structure

BUILT_IN = "mechanical", "general"


@dataclass(frozen=True, kw_only=True)
class Modelling(Choices):
    """What the user chose on the command line."""

    structure: str | None = None
    resume: Path | None = None


def set_up(head: Log, choices: Modelling, note: Note) -> tuple[rt.Estimator, Alignment]:
    """The estimator for a log that begins with `head`."""
    n, columns = len(head.states), logged(head)
    if n > MAX_STATES:
        raise ValueError(f"{n} states are over the limit of {MAX_STATES}. Choose fewer with --state or --position.")
    paired = list(range(n)) if len(columns) < n else mechanical_order(head)
    estimator = _load(choices.resume, choices.structure) if choices.resume else None
    structure = estimator.structure if estimator else _structure(head, paired, choices, note)
    wanted = measurable_states(structure)
    offered = len(columns) if has_hidden_states(structure) else n
    if wanted != offered or structure.inputs != len(head.inputs):
        raise ValueError(
            f"The model has {wanted} state(s) and {structure.inputs} input(s), but the log gives {offered} and "
            f"{len(head.inputs)}. Choose its columns with --state or --position, and --input."
        )
    order = (paired if paired and structure.dof else list(range(n)))[: len(columns)]
    radians = _in_degrees(head, order, structure, estimator, note)
    align = replace(Alignment.of(structure, tuple(order)), radians=radians)
    if estimator is None:
        return _estimator(structure, align(head), align, choices), align
    kept = [field.name for field in fields(Choices)]
    if unused := [f"--{name.replace('_', '-')}" for name in kept if getattr(choices, name) is not None]:
        note(f"A resumed model keeps the settings it was saved with, so {', '.join(unused)} had no effect.")
    if not _continues(estimator, align(head)):
        estimator.new_episode()
    return estimator, align


def anchors(structure: rt.Structure, log: Log) -> list[tuple[Array, float]]:
    """Where H is 0. Anchored far from the data, it would carry an uncertain offset that hides the band of its shape."""
    anchor = resting_point(log.X[:HEAD])
    if not is_linear_in_weights(structure):
        anchor[structure.states // 2 :] = 0.0
    return [(anchor, 0.0)]


def _load(path: Path, kind: str | None) -> rt.Estimator:
    try:
        estimator = rt.load(path)
    except ValueError:
        # A file does not hold the functions of a structure.
        estimator = rt.load(path, general_structure(path) if kind in (None, *BUILT_IN) else users_structure(str(kind)))
    if not isinstance(estimator, rt.Estimator):
        raise ValueError(f"{path} holds an {type(estimator).__name__}. Resume it from Python, with rt.load.")
    return estimator


def _continues(estimator: rt.Estimator, log: Log) -> bool:
    """Whether the log takes up the trajectory where the estimator left it."""
    try:
        first = copy.deepcopy(estimator).observe(log.X[0], log.t[0], log.U[0])
    except rt.SampleError:
        return False
    return not first.outlier


def _structure(head: Log, paired: list[int] | None, choices: Modelling, note: Note) -> rt.Structure:
    n, m = len(head.states), len(head.inputs)
    kind = choices.structure or ("mechanical" if paired else "general")
    if kind != "mechanical" and (choices.friction or choices.inertia):
        flag = "--friction" if choices.friction else "--inertia"
        raise ValueError(f"{flag} is for positions and their velocities. Drop it, or give --structure mechanical.")
    if kind not in BUILT_IN:
        if choices.angles:
            raise ValueError("--angle is for the built-in structures. Give angles= to your own rt.Structure.")
        return users_structure(kind)
    angles = find(head.states, choices.angles)
    for k in range(n):
        if k not in angles and wraps(head.X[:, k]) and (kind == "general" or k in (paired or range(n))[: n // 2]):
            note(f"{head.states[k]!r} jumps by a full turn, so it is taken as an angle.")
            angles.append(k)
    if kind == "general":
        if n > 3:
            note(f"A free-form energy of {n} states is slow to learn. Describe the plant with --structure if you can.")
        return fit_general(head, angles)
    positions = (paired or list(range(n)))[: n // 2]
    if n % 2 or not set(angles) <= set(positions):
        raise ValueError(
            "A mechanical structure has positions and then as many velocities, and only a position can be an angle. "
            "Check --state and --angle."
        )
    if choices.inertia == "learned":
        _note_joints(head, positions, angles, note)
    friction, inertia = choices.friction or "coulomb", choices.inertia or "constant"
    return rt.Structure.mechanical(n // 2, m, friction, [positions.index(k) for k in angles], inertia=inertia)


def _note_joints(head: Log, positions: list[int], angles: list[int], note: Note) -> None:
    """A rigid body's inertia is a few sines of an angle, which the powers of a length fit only over a small swing."""
    plain = [head.states[k] for k in positions if k not in angles and is_revolute(head.states[k], head.units[k])]
    if plain:
        note(f"Give --angle for a joint that turns, as {' and '.join(map(repr, plain))} may, unless it winds a spring.")
    elif not angles:
        note("Every position is taken as a length. Give --angle for each joint that turns, unless it winds a spring.")


def users_structure(reference: str) -> rt.Structure:
    """The structure that FILE.py:NAME names."""
    if reference == "hidden":
        raise ValueError("Hidden states start from a fit to the whole log. Use `rtmsphs identify` for them.")
    path, _, name = reference.rpartition(":")
    if not path.endswith(".py"):
        raise ValueError(f"--structure {reference} is unknown. Use mechanical, general, or FILE.py:NAME for your own.")
    structure = runpy.run_path(path).get(name)
    if not isinstance(structure, rt.Structure):
        raise ValueError(f"{path} has no rt.Structure named {name!r}. Assign one to that name at its top level.")
    return structure


def _in_degrees(
    head: Log, order: list[int], structure: rt.Structure, resumed: rt.Estimator | None, note: Note
) -> tuple[int, ...]:
    """The columns to convert to radians: of angles, and of any state of a built-in form that is not the general one."""
    found, region = [], resumed.freeze().region if resumed else None
    built_in = structure.dof or has_hidden_states(structure)
    for k in (k for k in range(len(order)) if built_in or k in structure.angles):
        if not DEGREES.match(head.units[order[k]]):
            continue
        if region and k % (structure.dof or len(order)) not in structure.angles:
            # A saved model may have learned this state in either unit. Its own range is nearer to that one.
            reach = np.fmax.reduce(np.abs(head.X[:, order[k]]))
            if not max(abs(region[0][k]), abs(region[1][k])) < reach * np.sqrt(np.pi / 180):
                continue
        found.append(order[k])
        note(f"{head.states[order[k]]!r} is converted from degrees to radians.")
    return tuple(found)


def _estimator(structure: rt.Structure, head: Log, align: Alignment, choices: Modelling) -> rt.Estimator:
    options = "inputs", "input_delay", "input_lag", "input_dead_band", "forgetting"
    given: dict[str, Any] = {name: value for name in options if (value := getattr(choices, name)) is not None}
    if choices.noise is not None:
        given["noise"] = align.sizes(choices.noise)
    return rt.Estimator(structure, anchors=anchors(structure, head), **given)
