"""The posterior as a few named terms: each learned function is put into a formula, and each parameter kept or not."""

from collections.abc import Iterable, Sequence

import numpy as np

from rtmsphs._learners.exact.estimator import ExactEstimator
from rtmsphs._loop.estimator import Estimator
from rtmsphs._plants.kinds.mechanical import SKEW, SLIP, UNIT, ZERO, Mechanical
from rtmsphs._plants.kinds.mechanism import BASE, Mechanism
from rtmsphs._plants.structure import kind_of, terms_of
from rtmsphs._types import Array

from . import _library
from ._belief import Belief, belief_of
from ._form import actuator_form, form, quantity_name
from ._formulas import Equations, Formula
from ._names import Name, state_names
from ._selection import EVIDENCE, select

_ONE = Name("", "")
_COMPARED = 48  # At so many states the terms' force is compared with the model's, which gives their share to a tenth.
_FAR = 3.0  # Half-widths of the data. From an origin further off, powers of a state all look alike.
_STICKING = 3.0  # Within so many slip speeds of rest the model rounds dry friction off, so no term is judged there.
_CALIBRATED = 0.002  # A velocity sensor that is off by a smaller share is not worth a line.


def equations(estimator: Estimator | ExactEstimator, states: Iterable[str] | None = None) -> Equations:
    """The model as the few terms that the data support, with error bars. `states` gives the states' names.

    A learned function that no few terms fit within its error bars is called a curve, and is given no formula.
    """
    if isinstance(estimator, Estimator) and estimator.structure.joints:
        raise ValueError("An arm's equations are too long to read. Write its URDF, with write_urdf or --to urdf.")
    belief = belief_of(estimator)
    structure, kind = belief.structure, kind_of(belief.structure)
    names = state_names(structure, states)
    draft = _Draft(belief, names)
    notes = ["In brackets is the standard deviation of the last digits."]
    if isinstance(kind, Mechanical):
        draft.mechanical(kind)
        notes.append("Forces are per unit of " + ("M[0,0]." if kind.dof > 1 else "inertia."))
        notes.append("What is not listed cannot be told from zero.")
    else:
        draft.energy(kind.significant_slopes(belief.rate))
        if kind.poles is not None:
            notes.append(f"A, B and c are the linear fit, whose poles are {_poles(kind.poles)}.")
        for name, row in belief.params.items():
            draft.constant(name, row)
    for name, row in belief.actuation.items():
        if row.any():
            draft.constant(name, row)
    if not estimator.samples:
        notes.append("Nothing has been learned yet.")
    elif isinstance(estimator, Estimator) and not estimator.health().trustworthy:
        notes.append("The model itself is in doubt: its health check says why.")
    printed = [formula.quantity.text for formula in draft.formulas]
    motion = form(structure, names, printed) + actuator_form(printed)
    if states is not None and kind.dof != 1:
        vectors = {"q": names[: kind.dof], "v": names[kind.dof :]} if kind.dof else {"x": names}
        for letter, parts in vectors.items():
            motion.append((Name(letter, letter), Name(*(f"({', '.join(way)})" for way in zip(*parts, strict=True)))))
    return Equations(motion, draft.formulas, draft.left_out(), notes)


class _Draft:
    """The formulas so far, and the readings and parameters of the plant that they describe."""

    def __init__(self, belief: Belief, names: Sequence[Name]) -> None:
        self.belief, self.kind, self.formulas = belief, kind_of(belief.structure), list[Formula]()
        self.readings = np.zeros(belief.readings.shape[:-1])
        self.params = {name: float(row[0]) for name, row in belief.params.items()}
        low, high = belief.states.min(axis=0), belief.states.max(axis=0)
        self.spread, self.origin, self.names = (high - low) / 2, np.zeros(len(low)), list(names)
        for i in range(self.kind.learned):
            centre = (low[i] + high[i]) / 2
            if i not in self.kind.angles and abs(centre) > _FAR * self.spread[i]:
                width = max(self.spread[i], 1e-12 * abs(centre))  # A round origin, within the data.
                self._count_from(i, round(float(centre), -int(np.floor(np.log10(width)))))

    def mechanical(self, kind: Mechanical) -> None:
        """M, V, the friction, the gains, and what is wrong with the velocity sensors."""
        d, params, alone = kind.dof, self.belief.params, kind.dof == 1
        masses = self._inertia(kind) if isinstance(kind, Mechanism) else self._masses(kind)
        forces = masses * self.belief.rate[d:]
        self.energy(forces / np.abs(kind.each(UNIT, self.params).astype(float)))
        sensors: list[tuple[str, Array]] = []
        for i in range(d):
            for stem, label, usual, size in ((UNIT, "unit", 1.0, 1.0), (ZERO, "zero", 0.0, self.spread[d + i])):
                row = params[f"{stem}{i}"]
                if abs(row[0] - usual) > max(np.sqrt(EVIDENCE) * np.linalg.norm(row[1:]), _CALIBRATED * size):
                    sensors.append((f"velocity_{label}" + f"_{i}" * (not alone), row))
                    if stem == ZERO:
                        self._count_from(d + i, float(f"{row[0]:.4g}"))
                else:
                    self.params[f"{stem}{i}"] = usual
        in_curves = [self._friction(kind, i) for i in range(d)] if kind.friction == "learned" else []
        for name in dict.fromkeys(name for row in (*kind.damping, kind.dry, *kind.gains) for name in row):
            if params[name][0] ** 2 > EVIDENCE * np.sum(params[name][1:] ** 2) and name not in sum(in_curves, ()):
                self.constant(name, params[name])
            else:
                self.params[name] = 0.0
        for name, row in sensors:
            self.constant(name, row)

    def constant(self, name: str, row: Array) -> None:
        """A line for one number."""
        term = _ONE, float(row[0]), float(np.linalg.norm(row[1:]))
        self.formulas.append(Formula(quantity_name(self.belief.structure, name), [term]))

    def energy(self, forces: Array) -> None:
        """The energy is judged by its slopes, each beside its own size or the `forces` that move that axis."""
        d, angles = self.kind.learned, self.kind.angles
        name = Name(self.kind.energy_name, self.kind.energy_name)
        slopes = self.belief.readings[:, 0, 1 : 1 + d]
        sizes, options = np.maximum(_size(slopes), forces)[:, None], []
        # A pendulum that never turns over need not be declared. Its cosine is printed if that is the shorter formula.
        for swinging in [[], *([i] for i in range(d) if i not in angles and not self.origin[i] and d <= 2)]:
            candidates = _library.energy_terms(d, angles, swinging)
            table = self._table(candidates)
            formula, found = self._fit(name, slopes / sizes, table[:, 1 : 1 + d] / sizes, candidates)
            if formula.complete or not swinging:
                options.append((formula, table @ found))
        formula, self.readings[:, 0] = min(options, key=lambda option: (not option[0].complete, len(option[0].terms)))
        self.formulas.append(formula)

    def left_out(self) -> float:
        """The RMS difference of the terms' dx/dt from the model's, over the RMS of that, in the worst equation."""
        belief, means = self.belief, {name: float(row[0]) for name, row in self.belief.params.items()}
        with np.errstate(all="ignore"):
            learned, own = self._rates(belief.readings[..., 0], means), self._rates(self.readings, self.params)
        finite = np.isfinite(learned + own).all(axis=1)
        error, size = (np.linalg.norm(rates[finite], axis=0) for rates in (own - learned, learned))
        return float(np.max(error / np.where(size > 0, size, np.inf)))

    def _masses(self, kind: Mechanical) -> Array:
        masses = np.array(kind.masses(self.params), dtype=float)
        for i, mass in enumerate(masses if kind.dof > 1 else []):
            std = mass**2 * np.linalg.norm(self.belief.params[f"inverse_inertia_{i}"][1:]) if i else 0.0
            self.formulas.append(Formula(_entry(i, i), [(_ONE, float(mass), float(std))]))
        return masses

    def _inertia(self, kind: Mechanism) -> Array:
        """Each entry of M. Returns the diagonal's typical size."""
        values = self.belief.readings[:, :, 0].copy()
        values[:, 1, 0] += self.params[BASE]
        masses = kind.assemble(_size(values)).diagonal()
        candidates = _library.inertia_terms(kind.dof, kind.angles)
        table = self._table(candidates)
        for function, (i, j) in enumerate(kind.entries, start=1):
            size, name = np.sqrt(masses[i] * masses[j]), _entry(i, j)
            formula, found = self._fit(name, values[:, function] / size, table[:, 0] / size, candidates, int(i == j))
            if function == 1 and len(formula.terms) == 1 and formula.complete:
                found[0], formula = 1.0, Formula(name, [(_ONE, 1.0, 0.0)])  # It is the unit.
            if formula.terms or not formula.complete:
                self.formulas.append(formula)
            self.readings[:, function] = table @ found
        self.readings[:, 1, 0] -= self.params[BASE]
        return masses

    def _friction(self, kind: Mechanical, i: int) -> tuple[str, str]:
        """One axis's learned curve, with the two parameters that it takes in and whose names it returns."""
        params, function, viscous, dry = self.belief.params, i - kind.dof, kind.damping[i][i], kind.dry[i]
        speed = self.belief.states[:, kind.dof + i] - self.params[f"{ZERO}{i}"]
        slip = kind.slip(i, self.params)
        sign = speed / np.hypot(speed, slip)
        force = speed[:, None] * params[viscous] + sign[:, None] * (params[dry] + self.belief.readings[:, function, 0])
        force += sign[:, None] ** 2 * params[dry][0] * params[f"{SKEW}{i}"]
        candidates, size = _library.friction_terms(kind.dof + i), _size(force)
        name = quantity_name(self.belief.structure, "friction" + f"_{i}" * (kind.dof > 1))
        table = self._table(candidates)[:, 0]
        sliding = (np.abs(speed) > _STICKING * max(slip, self.params[SLIP]))[:, None]
        formula, found = self._fit(name, force * sliding / size, table * sliding / size, candidates)
        self.formulas.append(formula)
        self.readings[:, function, 0] = table @ found / np.where(sign != 0, sign, np.inf)
        return viscous, dry

    def _fit(
        self, name: Name, rows: Array, table: Array, candidates: list[_library.Candidate], forced: int = 0
    ) -> tuple[Formula, Array]:
        """The formula of readings of about size 1, and every candidate's coefficient."""
        rows, table = (part.reshape(-1, part.shape[-1]) / np.sqrt(len(part)) for part in (rows, table))
        fit = select(rows[:, 0], rows[:, 1:], table, np.array([c.cost for c in candidates]), forced)
        terms = zip(fit.chosen, fit.values.tolist(), fit.stds.tolist(), strict=True)
        written = [(candidates[k].name(self.names), value, std) for k, value, std in terms]
        coefficients = np.zeros(len(candidates))
        coefficients[fit.chosen] = fit.values
        return Formula(name, written, fit.complete), coefficients

    def _table(self, candidates: list[_library.Candidate]) -> Array:
        return _library.tabulate(candidates, self.belief.states - self.origin, self.belief.readings.shape[2] - 1)

    def _count_from(self, i: int, origin: float) -> None:
        shift = f"{'-' if origin > 0 else '+'} {np.format_float_positional(abs(origin), trim='-')}"
        self.origin[i], self.names[i] = origin, Name(*(f"({way} {shift})" for way in self.names[i]))

    def _rates(self, readings: Array, params: dict[str, float]) -> Array:
        """The part of dx/dt that forces cause, at some of the states."""
        belief, structure, rates = self.belief, self.belief.structure, []
        for k in range(0, len(readings), -(-len(readings) // _COMPARED)):
            x, u = belief.states[k], belief.inputs[k]

            def matrices(x: Array = x) -> list[Array]:
                return [terms_of(structure).evaluate(name, x, params).reshape(len(x), -1) for name in "JRG"]

            rates.append(self.kind.dynamics(x, params, readings[k], u, x, matrices).rate[self.kind.dof :])
        return np.array(rates, dtype=float)


def _poles(poles: np.ndarray) -> str:
    upper = sorted((pole for pole in poles if pole.imag >= 0), key=abs)
    return ", ".join(f"{pole.real:.3g}" + f" ± {pole.imag:.3g}j" * bool(pole.imag) for pole in upper)


def _size(rows: Array) -> Array:
    """The RMS over the states of Gaussian readings, with their uncertainty."""
    size = np.sqrt(np.mean(np.sum(rows**2, axis=-1), axis=0))
    return np.where(size > 0, size, 1.0)


def _entry(i: int, j: int) -> Name:
    return Name(f"M[{i},{j}]", f"M_{{{i},{j}}}")
