"""The forms that suit a log, and the single changes that a search tries. What the user gave is never changed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._plants import checks
from rtmsphs._plants.actuation import NAMES as ACTUATION
from rtmsphs._plants.kinds import hidden
from rtmsphs._plants.kinds.mechanical import FRICTIONS
from rtmsphs._plants.kinds.mechanism import MAX_JOINTS
from rtmsphs.logs._columns.lookup import find
from rtmsphs.logs._evidence import is_revolute, rates, wraps
from rtmsphs.logs._log import Log, excerpt, logged
from rtmsphs.logs._table.names import role
from rtmsphs.logs._table.units import DEGREES

from .choices import KINDS, Choices, users_structure
from .form import Form
from .internals import has_hidden_states, is_in_radians, measurable_states

_LOOKED_AT = 8000  # Rows that tell rates and angles.
_SWING = 0.5  # Radians. Over less, a sine is a straight line.


class Candidates:
    """The forms that suit a log and the user's choices."""

    def __init__(self, log: Log, given: Choices) -> None:
        self._log, self._given, self._columns = log, given, logged(log)
        self._kinds = _kinds(given)
        measured = excerpt(log.select(self._columns), _LOOKED_AT)
        self._rates = {} if len(self._columns) < len(log.states) else rates(measured)
        self.scored = [k for k in self._columns if k not in self._rates.values()]  # The columns that decide.
        radians = tuple(k for k in self._columns if DEGREES.match(log.units[k]))
        self._X = log.select(self._columns, radians=radians).X
        self.wrapping = {k for k in self.scored if wraps(self._X[:, k])}
        self.given_angles = set(find(log.states, given.angles))
        angles = tuple(sorted(self.wrapping | self.given_angles))
        fixed = {name: getattr(given, name) for name in ("friction", "inertia", "input_after", "inputs", *ACTUATION)}
        fixed |= {"forgetting": given.forgetting, "noise": given.noise and tuple(given.noise)}
        self.plain = Form(
            "", tuple(self._columns), angles, radians, **{k: v for k, v in fixed.items() if v is not None}
        )
        if not {"mechanical", "hidden"} & set(self._kinds):
            self.plain = replace(self.plain, radians=self.first()[0].radians)
        self._check()

    def evident(self) -> Form:
        """The one form for a pass without a search: mechanical if the states are positions and their rates."""
        given, paired = self._given, self._paired()
        kind = given.structure or ("mechanical" if paired else "general")
        if kind != "mechanical":
            if flags := given.flags("friction", "inertia"):
                raise ValueError(
                    f"{flags[0]} is for positions and their velocities. Drop it, or give --structure mechanical."
                )
            return self._stated(kind)
        columns = paired or self._as_logged()
        positions = columns[: len(columns) // 2]
        if len(columns) % 2 or not self.given_angles <= set(positions):
            raise ValueError(
                "A mechanical structure has positions and then as many velocities, and only a position can be an "
                "angle. Check --state and --angle."
            )
        angles = tuple(k for k in self.plain.angles if k in positions)
        return replace(self.plain, kind=kind, columns=columns, dof=len(positions), angles=angles)

    def first(self) -> list[Form]:
        """The forms that need no linear fit, the likeliest first."""
        if "mechanical" not in self._kinds:
            return [self._stated(kind) for kind in self._kinds if kind != "hidden"]
        forms = []
        for columns in self._layouts():
            dof = len(columns) // 2
            positions = [k for k in columns[:dof] if k is not None]
            named = [k for k in positions if is_revolute(self._log.states[k], self._log.units[k]) and self._may_turn(k)]
            angles = tuple(sorted({*self.plain.angles, *named * (self._given.angles is None)} & set(positions)))
            forms.append(replace(self.plain, kind="mechanical", columns=columns, dof=dof, angles=angles))
            if len(positions) == 1 and not angles and self._given.angles is None and self._may_turn(positions[0]):
                forms.append(replace(forms[-1], angles=tuple(positions)))
            if self._given.inertia is None and 1 < dof <= MAX_JOINTS:
                forms.append(replace(forms[-1], inertia="learned"))
        return forms

    def linear(self) -> Form | None:
        """The form from which those with hidden states start, if they are to be tried."""
        if "hidden" not in self._kinds or len(self._read) > hidden.MAX_MEASURED:
            return None
        states = 0 if self._given.hidden_states is None else len(self._read) + self._given.hidden_states
        return replace(self.plain, kind="hidden", columns=self._read, states=states)

    def is_open(self, option: str) -> bool:
        """Whether the search chooses this option of the inputs."""
        return bool(self._log.inputs) and getattr(self._given, option) is None

    def changes(self, form: Form) -> Iterator[dict[str, Any]]:
        """Each single change to a form that has no hidden states."""
        given = self._given
        tried = {"input_after": True, "inputs": "sampled", **dict.fromkeys(ACTUATION, "learn")}
        for option, value in tried.items():
            if self.is_open(option):
                yield {option: getattr(self.plain, option) if getattr(form, option) == value else value}
        if form.kind != "mechanical":
            return
        if given.friction is None:
            yield from ({"friction": friction} for friction in FRICTIONS if friction != form.friction)
        for k in form.columns[: form.dof] if given.angles is None else ():
            if k is not None and k not in self.wrapping and self._may_turn(k):
                yield {"angles": tuple(sorted(set(form.angles) ^ {k}))}

    @property
    def _read(self) -> tuple[int, ...]:
        return tuple(k for k in self._columns if np.isfinite(self._X[:, k]).any())

    def _stated(self, kind: str | rt.Structure) -> Form:
        """The general structure, or the user's own."""
        columns, angles = self._as_logged(), self.plain.angles
        form = replace(self.plain, kind=kind)
        if kind != "general":
            structure, layout = users_structure(kind), next(self._layouts(), ())
            if has_hidden_states(structure):
                columns = tuple(self._columns)
            elif structure.dof and not structure.joints and len(layout) == structure.states:
                columns = layout
            check_sizes(structure, len(columns), self._log)
            form = replace(form, dof=structure.dof or 0, states=structure.states)
            angles = form.radians if is_in_radians(structure) else structure.angles
        return replace(form, columns=columns, radians=tuple(k for k in form.radians if k in angles))

    def _as_logged(self) -> tuple[int | None, ...]:
        return tuple(k if k in self._columns else None for k in range(len(self._log.states)))

    def _paired(self) -> tuple[int | None, ...] | None:
        """Positions and then their rates, if the log's states are just that."""
        layout = next(self._layouts(), ())
        return layout if len(layout) == len(self._log.states) else None

    def _layouts(self) -> Iterator[tuple[int | None, ...]]:
        """Positions and then rates. A column with no partner may be either, unless it was given as a position."""
        pairs, free = self._rates, [k for k in self.scored if k not in self._rates]
        speeds = [k for k in free if role(self._log.states[k]) == "velocity"]
        choices = [speeds, [k for k in free if k not in speeds]] if len(self._columns) == 1 else [speeds]
        for lone in choices if len(self._columns) == len(self._log.states) else [[]]:
            if not set(lone) & set(self.plain.angles):
                positions = (None if k in lone else k for k in self.scored)
                yield *positions, *(k if k in lone else pairs.get(k) for k in self.scored)

    def _may_turn(self, k: int) -> bool:
        """Whether a column could be an angle in radians that swings far enough to show it."""
        x = self._X[np.isfinite(self._X[:, k]), k]
        return len(x) > 1 and bool(np.ptp(x) > _SWING and np.quantile(np.abs(np.diff(x)), 0.99) < np.pi / 2)

    def _check(self) -> None:
        """Refuse choices that no form could meet, before any is tried."""
        count, given = self._given.hidden_states, self._given
        most = hidden.MAX_STATES - len(self._read)
        if count is not None and not (isinstance(count, int) and 0 <= count <= most):
            raise ValueError(f"--hidden-states {count} is not usable. Give a whole number from 0 to {most}.")
        if not set(self.plain.angles) <= set(self.scored):
            raise ValueError("Only a position can be an angle, and not its rate. Check --angle.")
        if not (self.first() or self.linear()):
            raise ValueError(f"Hidden states need at most {hidden.MAX_MEASURED} measured ones. Choose fewer columns.")
        if given.angles is not None and not set(self._kinds) <= set(KINDS):
            raise ValueError("--angle is for the built-in structures. Give angles= to your own rt.Structure.")

    def check_options(self) -> None:
        """Refuse options that the estimator of every form would refuse."""
        noise = self._given.noise
        probe = rt.Structure.mechanical(1, len(self._log.inputs))
        rt.Estimator(probe, **replace(self.plain, noise=None).options)
        if noise and not np.all(self.plain.alignment.sizes(noise) > 0):
            raise ValueError(f"--noise {noise} is not usable. Give each sensor's standard deviation, above zero.")


def check_sizes(structure: rt.Structure, states: int, log: Log) -> None:
    """Raise ValueError unless the structure has so many states that a sensor can read, and the log's inputs."""
    if (measurable_states(structure), structure.inputs) != (states, len(log.inputs)):
        raise ValueError(
            f"The model has {measurable_states(structure)} state(s) and {structure.inputs} input(s), but the log gives "
            f"{states} and {len(log.inputs)}. Choose its columns with --state or --position, and --input."
        )


def _kinds(given: Choices) -> tuple[str | rt.Structure, ...]:
    """The kinds of structure that the user's choices leave."""
    mechanical = given.friction is not None or given.inertia is not None
    checks.choice("friction", given.friction or "coulomb", FRICTIONS)
    checks.choice("inertia", given.inertia or "constant", ("constant", "learned"))
    if mechanical and (given.structure not in (None, "mechanical") or given.hidden_states):
        raise ValueError("--friction and --inertia are for a mechanical structure, which has no hidden states.")
    if given.hidden_states and given.structure not in (None, "hidden"):
        raise ValueError("--hidden-states is for --structure hidden. Drop one of them.")
    if given.structure is not None:
        return (given.structure,)
    return ("mechanical",) if mechanical else ("hidden",) if given.hidden_states else ("mechanical", "hidden")
