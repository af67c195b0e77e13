"""A frozen model in CasADi's symbols, made by running the model's own code on them."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._learners.arm.frozen import FrozenArm
from rtmsphs._learners.exact.draws import Draw
from rtmsphs._plants.actuator import Realisation
from rtmsphs._plants.definition import Learned, Stated
from rtmsphs._plants.frozen import Frozen, frozen_of
from rtmsphs._plants.kinds.kind import Dynamics, Kind
from rtmsphs._plants.kinds.mechanical import ZERO
from rtmsphs._plants.kinds.mechanism import Mechanism
from rtmsphs._plants.model import Model
from rtmsphs._plants.structure import Structure, generic_state, kind_of, terms_of
from rtmsphs._types import Array

from ._scalar import Bounded, Scalar, casadi, column, scalars

_PROBES = 8
_MISMATCH = 1e-4  # Of a rate's size. Known plants' own slopes are differences, which are only about this good.


class Traced(NamedTuple):
    """dx/dt and H as expressions in the symbols x and u."""

    frozen: Frozen
    x: Any
    u: Any
    rate: Any
    energy: Any

    def function(self, name: str, **outputs: Any) -> Any:
        """A CasADi function of x and u, with dense results in which nothing is computed twice."""
        results = [casadi().densify(output) for output in outputs.values()]
        return casadi().Function(name, [self.x, self.u], results, ["x", "u"], list(outputs), {"cse": True})


def trace(model: Model) -> Traced:
    """The model's equations. An estimator is frozen first."""
    if not isinstance(model, Model):
        raise ValueError(f"A {type(model).__name__} cannot be exported. Give an estimator, or its freeze().")
    frozen, structure, SX = frozen_of(model), model.structure, casadi().SX
    x, u = SX.sym("x", structure.states), SX.sym("u", structure.inputs)
    plant = _of_arm(frozen, x, u) if isinstance(frozen, FrozenArm) else _of_kind(frozen, x, u)
    traced = Traced(frozen, x, u, column(plant.rate), column(plant.energy))
    _check(traced)
    return traced


def actuator_function(chain: Realisation, name: str) -> Any:
    """A CasADi function (z, command) -> (dz/dt, the input that acts)."""
    ca, band = casadi(), chain.dead_band
    z, command = ca.SX.sym("z", len(chain.A)), ca.SX.sym("u", len(chain.D))
    passed = command - ca.fmax(-band, ca.fmin(command, band)) if band else command
    pairs = (chain.A, chain.B), (chain.C, chain.D)
    results = [ca.mtimes(ca.sparsify(ca.DM(np.hstack(pair))), ca.vertcat(z, passed)) for pair in pairs]
    return ca.Function(name, [z, command], [ca.densify(result) for result in results])


def torque_function(frozen: Frozen, name: str) -> Any:
    """A CasADi function (q, v, a) -> u of a fully driven mechanism, or None for any other model."""
    structure, ca = frozen.structure, casadi()
    if structure.dof != (d := structure.inputs):
        return None
    q, v, a = (ca.SX.sym(letter, d) for letter in "qva")
    if isinstance(frozen, FrozenArm):
        model = frozen.weights
        torques = column(model.kind.torques(model.mean.astype(object), *map(scalars, (q, v, a))))
    else:
        u = ca.SX.sym("u", d)
        accelerations = column(_of_kind(frozen, ca.vertcat(q, v), u).rate[d:])
        torques = ca.solve(ca.jacobian(accelerations, u), a - ca.substitute(accelerations, u, ca.SX.zeros(d)))
    return ca.Function(name, [q, v, a], [ca.densify(torques)], list("qva"), ["u"], {"cse": True})


def _of_arm(frozen: FrozenArm, x: Any, u: Any) -> Dynamics:
    model = frozen.weights
    plant = model.kind.equations(model.mean.astype(object), scalars(x), scalars(u))
    return plant._replace(energy=plant.energy + model.zero)


def _of_kind(frozen: Frozen, x: Any, u: Any) -> Dynamics:
    structure, parts = frozen.structure, frozen._equation_parts()
    kind, origin = kind_of(structure), np.zeros(structure.states)
    if isinstance(parts, Stated) and isinstance(draw := getattr(parts.hamiltonian, "__self__", None), Draw):
        parts = Learned(draw.readings, parts.params, origin)
    dynamics, anchor, energy = kind.dynamics, origin, 0.0
    if isinstance(parts, Learned):
        readings, anchor, energy = parts.readings(scalars(x, Bounded)), parts.anchor, parts.energy
    elif isinstance(kind, Mechanism):
        readings = _mechanism_readings(kind, parts, x)
    else:
        # All of H is given, so no part of it is the structure's.
        readings, dynamics = _energy_readings(parts, x), partial(Kind.dynamics, kind)
    matrices = partial(_matrices, structure, x, parts.params)
    plant = dynamics(scalars(x), parts.params, readings, scalars(u), anchor, matrices)
    return plant._replace(energy=plant.energy + energy)


def probes(frozen: Frozen, count: int) -> Array:
    """States spread over the model's region, or about a generic state if it has none."""
    n = frozen.structure.states
    low, high = frozen.region or (generic_state(n) - 0.1, generic_state(n) + 0.1)
    return (low + high) / 2 + (high - low) / 2 * np.sin(np.outer(1 + np.arange(count), np.sqrt(2.0 + np.arange(n))))


def _energy(stated: Stated, x: Any) -> Any:
    return column(_run("The System's hamiltonian", lambda: stated.hamiltonian(scalars(x)), 1))


def _energy_readings(stated: Stated, x: Any) -> np.ndarray:
    """One row of H and its slopes."""
    energy, given = _energy(stated, x), stated.gradient
    if given is None:
        gradient = scalars(casadi().gradient(energy, x))
    else:
        gradient = _run("The System's gradient", lambda: given(scalars(x)), x.numel())
    return np.append(scalars(energy), gradient)[None]


def _mechanism_readings(kind: Mechanism, stated: Stated, x: Any) -> np.ndarray:
    """V is H at rest, and M its second derivative to the velocities. The first entry is counted from 1."""
    ca, d, energy = casadi(), kind.dof, _energy(stated, x)
    rest = ca.SX(ca.DM(kind.each(ZERO, stated.params).astype(float)))
    inertia = ca.hessian(energy, x[d:])[0] - ca.diag(ca.DM(np.eye(d)[0]))
    functions = [ca.substitute(f, x[d:], rest) for f in (energy, *(inertia[i, j] for i, j in kind.entries))]
    rows = [scalars(ca.vertcat(f, ca.gradient(f, x[:d]))) for f in functions]
    rows += [np.zeros(1 + d, dtype=object)] * d * (kind.friction == "learned")
    return np.array(rows)


def _matrices(structure: Structure, x: Any, params: Mapping[str, float]) -> list[np.ndarray]:
    n, terms = structure.states, terms_of(structure)
    return [
        _run(name, partial(terms.call, name, scalars(x), dict(params)), n * columns).reshape(n, columns)
        for name, columns in zip("JRG", (n, n, structure.inputs), strict=True)
    ]


def _run(name: str, function: Callable[[], Any], size: int) -> np.ndarray:
    """The flat result of one of the user's functions on symbols."""
    try:
        with warnings.catch_warnings(action="ignore"):
            entries = np.array(function(), dtype=object).reshape(size)
        return np.array([entry if isinstance(entry, Scalar) else float(entry) for entry in entries], dtype=object)
    except Exception as error:  # Whatever a function does with a symbol, it has already run on numbers.
        raise ValueError(
            f"{name} cannot be traced, so the model cannot be exported ({error}). Write it with arithmetic, abs and "
            "numpy's functions, such as np.sin and np.tanh, in nested lists: no `if`, no `math`, no array of floats."
        ) from error


def _check(traced: Traced) -> None:
    """Refuse equations that are not the model's, as when a function reads a variable that has since changed."""
    frozen, function = traced.frozen, traced.function("check", rate=traced.rate)
    X, u = probes(frozen, _PROBES), np.ones(frozen.structure.inputs)
    with np.errstate(all="ignore"):
        wanted, found = np.array([frozen(x, u) for x in X]), np.array([function(x, u).full()[:, 0] for x in X])
    defined = np.isfinite(wanted)
    size = np.abs(np.where(defined, wanted, 0.0)).max(axis=0)
    if np.any(defined & ~(np.abs(found - wanted) <= _MISMATCH * size + 1e-12 * size.max())):
        raise ValueError(
            "On symbols, J, R or G gives another result than it gave the model, so nothing was exported. Make each a "
            "function of x and params alone, which reads no variable that changes."
        )
