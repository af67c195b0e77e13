"""Forces that a structure may lack, each a family of regressors for dx/dt. Most stand for an option that adds them."""

import copy
from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from rtmsphs._kernels.layout import MEASURED, TIME
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.dead_band import apply_dead_band
from rtmsphs._plants.kinds.mechanical import SLIP, UNIT, ZERO, Mechanical
from rtmsphs._plants.kinds.mechanism import MAX_JOINTS
from rtmsphs._types import Array

from ..samples.actuator import input_integrals
from ..samples.memory import episodes

DRY, CURVE, INERTIA, DELAY, LAG, DEGREES = "dry friction", "friction curve", "inertia", "delay", "lag", "angle"
STATE, INPUT = VAGUE = "state", "input"  # These stand for whatever else there may be.
OPTIONS = {
    DRY: ("friction", "coulomb"),
    CURVE: ("friction", "learned"),
    INERTIA: ("inertia", "learned"),
    DELAY: ("input_delay", "learn"),
    LAG: ("input_lag", "learn"),
    INPUT: ("input_dead_band", "learn"),
}
_TIMINGS = np.geomspace(0.05, 1.6, 6)  # Radians of motion. A free factor fills the gaps between them.
_MOST = 80  # Regressors in a family that stands for no option. More would cost time and find no more.


class Points(NamedTuple):
    """States (N, n) and inputs (N, m), with the model's dx/dt there."""

    X: Array
    U: Array
    rate: Array


def of_state(model: Filter, at: Points) -> Iterator[tuple[str, Array]]:
    """Each suspect that is a function of the state and the input, with its regressors (N, n, count)."""
    setup, seen = model.setup, model.design.scales.survey
    kind, forced = setup.kind, np.flatnonzero(setup.kind.trust(np.zeros(setup.states)))
    z = (at.X - seen.centre) / seen.spread
    pushes = np.tile(np.eye(setup.states)[:, forced], (len(z), 1, 1))
    if isinstance(kind, Mechanical):
        d, (values, speed, pushes) = kind.dof, _mechanics(model, kind, at)
        yield from _frictions(kind, pushes, speed / seen.spread[d:])
        if kind.inertia == "constant" and d <= MAX_JOINTS:
            velocity = speed * kind.each(UNIT, values).astype(float)
            yield INERTIA, pushes @ _inertial_forces(model, at.X[:, :d], velocity, speed, at.rate[:, d:])
    if kind.angles:
        # An angle in other units than radians, or one that winds a spring, feels a force that is not periodic.
        turned = at.X[:, kind.angles] - seen.centre[list(kind.angles)]
        yield DEGREES, _on_each(pushes, np.hstack([turned, turned**2, turned**3]))

    z = np.hstack([np.where(setup.angles, np.sin(at.X), z), np.cos(at.X[:, setup.angles])])
    powers = (term for degree in (1, 2, 3) for term in combinations_with_replacement(range(z.shape[1]), degree))
    terms = [term for _, term in zip(range(max(_MOST // len(forced), 1)), powers, strict=False)]
    yield STATE, _on_each(pushes, np.column_stack([z[:, term].prod(axis=1) for term in terms]))
    if setup.inputs:
        u = at.U / seen.input_spread
        # A dead zone, saturation, a gain that differs by direction, and one that changes with the state.
        shapes = [np.tanh(10 * u), np.tanh(3 * u), u**3, np.abs(u), *(u * column[:, None] for column in z.T)]
        yield INPUT, _on_each(pushes, np.hstack(shapes)[:, : max(_MOST // len(forced), 1)])


def presumed(model: Filter, at: Points) -> Array:
    """Regressors (N, n, count) of a force that the structure is known to lack, with coefficients of deviation 1.

    Dry friction is rounded off over a speed that no data chose. A rig's may reverse at once, or with no slow tail.
    """
    kind = model.setup.kind
    if not isinstance(kind, Mechanical) or kind.friction != "coulomb":
        return np.zeros((*at.X.shape, 0))
    values, speed, pushes = _mechanics(model, kind, at)
    v, sizes = speed / values[SLIP], np.array([values[name] for name in kind.dry])
    shapes = (0.5 * sizes * (sharper - v / np.hypot(v, 1.0)) for sharper in (np.tanh(10 * v), np.tanh(v)))
    return np.concatenate([pushes * shape[:, None] for shape in shapes], axis=2)


def of_timing(model: Filter, rows: Array, U: Array, ports: Array) -> Iterator[tuple[str, Array]]:
    """How dx/dt would differ if the inputs U, held up to the times of the rows, acted later by each delay and lag."""
    setup, frequency, rows = copy.copy(model.setup), model.design.scales.survey.frequency, rows.copy()
    setup.held, rows[:, MEASURED + setup.states : setup.planes] = True, U
    for name, which in ((DELAY, [1, 0]), (LAG, [0, 1])) if setup.inputs else ():
        for radians in _TIMINGS:
            delay, lag = np.multiply(which, radians / frequency)
            yield name, ports * (mean_inputs(setup, rows, Actuation(delay, lag)) - U)[:, None]


def mean_inputs(setup: Setup, rows: Array, actuation: Actuation) -> Array:
    """The mean input that acted over the step up to each row."""
    columns = slice(MEASURED + setup.states, setup.planes)
    means = [apply_dead_band(part[:, columns], actuation.dead_band) for part in episodes(rows)]
    for part, mean in zip(episodes(rows), means, strict=True):
        time = part[:, TIME] - part[0, TIME]
        if time[-1] > 0 and setup.inputs:
            steps = np.diff(time)[:, None]
            impulses = np.diff(input_integrals(setup, part, actuation, time)[0], axis=0)
            np.divide(impulses, steps, mean[1:], where=steps > 0)
    return np.concatenate(means)


def _mechanics(model: Filter, kind: Mechanical, at: Points) -> tuple[dict[str, float], Array, Array]:
    """The parameters, the velocities from their sensors' zeros, and what a force on each axis adds to dx/dt."""
    d, values = kind.dof, {name: mean for name, (mean, _) in model.parameters().items()}
    inertia = model.curves(at.X if kind.inertia == "learned" else at.X[:1], 0, d * d)[..., 0].reshape(-1, d, d)
    pushes = np.zeros((len(at.X), 2 * d, d))
    pushes[:, d:] = np.linalg.inv(inertia)
    return values, at.X[:, d:] - kind.each(ZERO, values).astype(float), pushes


def _on_each(pushes: Array, shapes: Array) -> Array:
    """Every shape (N, count) as a force on every axis."""
    return (pushes[..., None] * shapes[:, None, None]).reshape(*pushes.shape[:2], -1)


def _frictions(kind: Mechanical, pushes: Array, v: Array) -> Iterator[tuple[str, Array]]:
    sign = v / np.hypot(v, 0.02)
    if kind.friction == "viscous":
        yield DRY, pushes * sign[:, None]
    if kind.friction != "learned":
        # Drag, damping that differs by direction, and Stribeck's dip at two widths.
        curves = sign, v * np.abs(v), v**3, np.abs(v), v * v, *(sign * np.exp(-((v / w) ** 2)) for w in (0.1, 0.3))
        yield CURVE, np.concatenate([pushes * curve[:, None] for curve in curves], axis=2)


def _inertial_forces(model: Filter, q: Array, velocity: Array, speed: Array, acceleration: Array) -> Array:
    """-d/dt (M v) + ∂/∂q (½ vᵀM v), as (N, d, count), for each entry of M as each of a few functions of a position."""
    seen, (count, d) = model.design.scales.survey, q.shape
    shapes = [(0, np.ones(count), np.zeros(count))]  # The position, and the function with its slope.
    for k, x in enumerate(q.T):
        if model.setup.angles[k]:
            shapes += [(k, np.cos(h * x - p), -h * np.sin(h * x - p)) for h in (1, 2) for p in (0, np.pi / 2)]
        else:
            z = (x - seen.centre[k]) / seen.spread[k]
            shapes += [(k, z**power, power * z ** (power - 1) / seen.spread[k]) for power in (1, 2)]
    forces = []
    for i, j in combinations_with_replacement(range(d), 2):
        entry = np.zeros((d, d))
        entry[i, j] = entry[j, i] = 1.0
        for k, value, slope in shapes[i == j :]:  # The constant diagonal is the structure's own.
            force = -(value[:, None] * acceleration + (slope * velocity[:, k])[:, None] * speed) @ entry
            force[:, k] += 0.5 * slope * np.sum(velocity @ entry * speed, axis=1)
            forces.append(force)
    return np.stack(forces, axis=2)
