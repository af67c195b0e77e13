"""The planner's kernels against dense algebra, a bounded solver and finite differences."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from rtmsphs import sims
from rtmsphs._plants.frozen import Frozen, frozen_of
from rtmsphs._plants.frozen.base import NOTHING, Feedback
from rtmsphs.controllers._kernels.ilqr import descend, shift
from rtmsphs.controllers._planning.function import Function

N, n, m, p = 6, 3, 2, 5


def linear_problem(seed):
    """The kernel's arguments up to the inputs, and all weighted residuals as r + J · (the inputs' change)."""
    rng = np.random.default_rng(seed)
    steps, flows = rng.uniform(0.5, 1.5, N), rng.normal(0, 0.6, (N, n, n + m))
    residuals, slopes = rng.normal(size=(N, p)), rng.normal(size=(N, p, n + 2 * m))
    last, last_slopes = rng.normal(size=n), rng.normal(size=(n, n))
    state, before, rows = np.zeros((n, N * m)), np.zeros((m, N * m)), []
    for k in range(N):
        now = np.eye(m, N * m, k * m)
        state = flows[k] @ np.vstack([state, now])
        rows.append(np.sqrt(steps[k]) * slopes[k] @ np.vstack([state, now, before]))
        before = now
    r = np.append(np.sqrt(steps)[:, None] * residuals, last)
    return (steps, flows, residuals, slopes, last, last_slopes), r, np.vstack([*rows, last_slopes @ state])


@pytest.mark.parametrize("seed", range(3))
def test_the_riccati_recursion_solves_the_dense_least_squares_problem(seed):
    arguments, r, J = linear_problem(seed)
    U, limits = np.zeros((N, m)), np.array([[-1e3] * m, [1e3] * m])
    change, gains, saving = descend(*arguments, U, U, U + np.inf, limits, 0.0)
    expected = -np.linalg.lstsq(J, r, rcond=None)[0]
    shift(arguments[1], change, gains, np.zeros((N + 1, n)), U, np.zeros((2, n + m)))
    np.testing.assert_allclose(U.ravel(), expected, atol=1e-9)
    assert saving == pytest.approx(r @ r - np.sum((r + J @ expected) ** 2))


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_under_a_rate_limit_is_a_fixed_point_and_not_the_free_one(seed):
    (steps, flows, _, slopes, _, last_slopes), r, J = linear_problem(seed)
    differences = LinearConstraint(np.eye(N * m) - np.eye(N * m, k=-m), -0.1, 0.1)
    best = minimize(
        lambda u: np.sum((r + J @ u) ** 2),
        np.zeros(N * m),
        jac=lambda u: 2 * J.T @ (r + J @ u),
        constraints=differences,
        options={"ftol": 1e-14},
    ).x
    left, U = r + J @ best, best.reshape(N, m)
    problem = steps, flows, left[:-n].reshape(N, p) / np.sqrt(steps)[:, None], slopes, left[-n:], last_slopes, U
    before, limits = np.vstack([0 * U[0], U[:-1]]), np.array([[-1e3] * m, [1e3] * m])
    assert descend(*problem, before, 0 * U + 0.1, limits, 0.0)[2] < 1e-6
    assert descend(*problem, before, 0 * U + np.inf, limits, 0.0)[2] > 0.1


def test_a_compiled_roll_out_limits_the_rate_as_the_one_in_python_does():
    plant, rng = sims.two_link_arm(), np.random.default_rng(0)
    U, gains, leaps = rng.normal(size=(8, 2)), rng.normal(0, 0.3, (8, 2, 6)), np.full((8, 2), 0.3)
    law = Feedback(np.zeros((9, 4)), gains, np.array([[-0.8, -0.5], [0.8, 0.5]]), 0.1 * U[::-1].copy(), leaps)
    ours, theirs = (
        frozen._roll(np.zeros(4), np.full(8, 1e-3), U, law, NOTHING, False)[1]
        for frozen in (frozen_of(plant), Frozen(plant))
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    assert np.abs(np.diff(ours, axis=0, prepend=law.before[:1])).max() == pytest.approx(0.3)


@pytest.mark.parametrize("number", [lambda value: value, float], ids=["traced", "in Python"])
def test_a_function_has_its_analytic_slopes(number):
    function = Function(lambda z: [np.sin(number(z[0])) * z[1], z[2] ** 2, 4.0], np.ones(3), 3)
    Z = np.random.default_rng(0).normal(size=(5, 3))
    values, slopes = function(Z, 2)
    np.testing.assert_allclose(values, np.column_stack([np.sin(Z[:, 0]) * Z[:, 1], Z[:, 2] ** 2, 0 * Z[:, 0] + 4]))
    np.testing.assert_allclose(slopes[:, 0], np.column_stack([np.cos(Z[:, 0]) * Z[:, 1], np.sin(Z[:, 0])]), atol=1e-6)
    assert not slopes[:, 1:].any()
