"""`Frozen.roll_out` and `terms`, in kernels and in Python, against scipy's integrator."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs._plants.frozen import frozen_of
from rtmsphs._plants.frozen.traced import TracedFrozen

FORM = rt.Structure(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, 0.3]], G=lambda x, p: [[0], [1 + 0.2 * x[0]]])


def learned():
    plant, t = sims.duffing(), np.arange(0, 6, 0.02)
    U = 3 * np.sin(2 * t)[:, None]
    estimator = rt.Estimator(rt.Structure.mechanical())
    estimator.observe_many(plant.trajectory([0, 0], t, U), t, U)
    return estimator


def every_operation(x):
    q, p = x
    bumps = np.exp(-q * q) + np.log(2 + np.sin(q)) + np.arctan(q) * np.tanh(p) + np.sqrt(2 + np.cos(p))
    return bumps + np.hypot(q, 1.0) / (3 + p * p) + abs(q + 5) ** 1.5 + 2.0**p - q


MODELS = {
    "learned": learned,
    "traced": lambda: rt.System(FORM, every_operation),
    "mechanism": sims.two_link_arm,
    "python": lambda: rt.System(FORM, lambda x: x[1] ** 2 / 2 - math.cos(x[0])),
}


def rate(model, x, u):
    mean, n = rt.System.linearize(model, x).mean if isinstance(model, rt.System) else model.linearize(x).mean, len(x)
    return mean[1 + n : 1 + 2 * n] + mean[1 + 2 * n :].reshape(n, -1) @ u


@pytest.mark.parametrize("name", MODELS)
def test_a_path_and_its_slopes_are_those_of_the_model(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    frozen, n, m = frozen_of(model), model.structure.states, model.structure.inputs
    assert isinstance(frozen, TracedFrozen) == (name in ("traced", "mechanism"))
    x0, steps, U = rng.normal(0, 0.4, n), np.array([0.01, 0.02, 0.015]), rng.normal(0, 0.2, (3, m))
    X, _, F = frozen.roll_out(x0, steps, U, slopes=True)
    for k, h in enumerate(steps):
        end = solve_ivp(lambda t, x, u: rate(model, x, u), (0, h), X[k], args=(U[k],), rtol=1e-8).y[:, -1]
        np.testing.assert_allclose(X[k + 1], end, atol=5e-5)

    def first(point):
        return frozen.roll_out(point[:n], steps[:1], [point[n:]])[0][1]

    point = np.append(x0, U[0])
    differences = np.transpose([first(point + e) - first(point - e) for e in 1e-4 * np.eye(n + m)]) / 2e-4
    np.testing.assert_allclose(F[0], differences, atol=2e-3, rtol=2e-3)
    drift, G = frozen.terms(X)
    np.testing.assert_allclose(drift[2] + G[2] @ U[0], rate(model, X[2], U[0]), atol=1e-5)
    np.testing.assert_allclose(frozen.hamiltonian(X).mean, model.hamiltonian(X).mean, atol=1e-9)
    np.testing.assert_allclose(frozen.gradient(X).mean, model.gradient(X).mean, atol=1e-6)


@pytest.mark.parametrize("freeze", [frozen_of, rt.Frozen])
def test_feedback_is_clipped_a_stiff_step_is_stable_and_a_box_holds_the_forces(freeze):
    frozen, gains = freeze(sims.mass_spring(stiffness=0)), np.tile([[[-100.0, 0.0]]], (2, 1, 1))
    X, U, _ = frozen.roll_out([1, 0], [1, 1], [[0], [0]], (np.zeros((3, 2)), gains, [[-4], [3]]))
    np.testing.assert_allclose(np.append(U, X[-1]), [-4, 3, -3.5, -1])
    X = freeze(sims.mass_spring(stiffness=0, damping=1e5)).roll_out([0, 1], [0.1], [[2e5]])[0]
    np.testing.assert_allclose(X[1], [0.2, 2], rtol=1e-3)
    X = freeze(sims.mass_spring()).roll_out([5, 0], [0.5], [[0]], within=[[-1, -np.inf], [1, np.inf]])[0]
    np.testing.assert_allclose(X[1], [5 - 0.125, -0.5])


def test_a_subclass_that_answers_otherwise_is_not_traced():
    class Heavier(rt.System):
        def _drift(self, x):
            return 2 * super()._drift(x)

        def linearize(self, x):
            local = super().linearize(x)
            local.mean[3:5] *= 2
            return local

    np.testing.assert_allclose(frozen_of(Heavier(FORM, lambda x: x @ x / 2))([1, 0]), [0, -2], atol=1e-8)


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"U has shape \(3,\)"):
        frozen_of(sims.duffing()).roll_out([0, 0], [0.1, 0.1], [1, 2, 3])
