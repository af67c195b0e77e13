"""`identify` with one candidate, which the first rows of the log and the user's choices settle."""

from dataclasses import replace

import rtmsphs as rt
from rtmsphs._plants.structure import MAX_STATES
from rtmsphs.logs._evidence import is_revolute
from rtmsphs.logs._log import Log
from rtmsphs.logs._reading import Note

from .alignment import Alignment
from .candidates import Candidates
from .choices import KINDS, Choices, users_structure
from .form import Form


def new_estimator(choices: Choices, head: Log, note: Note) -> tuple[rt.Estimator, Alignment]:
    """The estimator for a log that begins with `head`."""
    if choices.structure == "hidden":
        raise ValueError("Hidden states start from a fit to the whole log. Use `rtmsphs identify` for them.")
    if choices.structure is not None and choices.structure not in KINDS:
        choices = replace(choices, structure=users_structure(choices.structure))  # Its file runs only once.
    if len(head.states) > MAX_STATES and not isinstance(choices.structure, rt.Structure):
        raise ValueError(
            f"{len(head.states)} states are over the limit of {MAX_STATES}. Choose fewer with --state or --position."
        )
    candidates = Candidates(head, choices)
    form = candidates.evident()
    if form.kind in KINDS:
        for k in sorted(candidates.wrapping.intersection(form.angles) - candidates.given_angles):
            note(f"{head.states[k]!r} jumps by a full turn, so it is taken as an angle.")
    if form.kind == "general" and (n := len(head.states)) > 3:
        note(f"A free-form energy of {n} states is slow to learn. Describe the plant with --structure if you can.")
    if form.inertia == "learned":
        _note_joints(head, form, note)
    aligned = form.alignment(head)
    return form.estimator(form.structure(aligned), aligned), form.alignment


def _note_joints(head: Log, form: Form, note: Note) -> None:
    """A rigid body's inertia is a few sines of an angle, which the powers of a length fit only over a small swing."""
    lengths = [k for k in form.columns[: form.dof] if k is not None and k not in form.angles]
    if plain := [head.states[k] for k in lengths if is_revolute(head.states[k], head.units[k])]:
        note(f"Give --angle for a joint that turns, as {' and '.join(map(repr, plain))} may, unless it winds a spring.")
    elif not form.angles:
        note("Every position is taken as a length. Give --angle for each joint that turns, unless it winds a spring.")
