"""The QP description, its back ends, and the rows that stand for a barrier."""

import daqp
import numpy as np
import pytest
from scipy.optimize import minimize

from rtmsphs.controllers import QP, solve_qp
from rtmsphs.controllers._program import Program
from rtmsphs.sims._bench._solvers import gradient_error, random_problems

OTHERS = [pytest.param(name, marks=pytest.mark.extras) for name in ("qpth", "cvxpy")]
ALL = ["daqp", *OTHERS]


def test_daqp_equals_a_general_optimiser():
    problems = random_problems(10)
    for z, (wanted, rows, bounds, lower, upper) in zip(solve_qp(problems).z, zip(*problems, strict=True), strict=True):
        reference = minimize(
            lambda y, w=wanted: np.sum((y - w) ** 2),
            np.zeros(3),
            bounds=list(zip(lower, upper, strict=True)),
            constraints={"type": "ineq", "fun": lambda y, A=rows, b=bounds: b - A @ y},
            tol=1e-12,
        )
        np.testing.assert_allclose(z, reference.x, atol=1e-5)


@pytest.mark.parametrize("solver", OTHERS)
def test_back_ends_agree(solver):
    problems = random_problems(40)
    solution = solve_qp(problems, solver)
    assert set(solution.status) == {"ok"}
    np.testing.assert_allclose(solution.z, solve_qp(problems).z, atol=1e-5)


@pytest.mark.parametrize("solver", ALL)
def test_an_infeasible_problem_is_flagged_and_broken_least(solver):
    solution = solve_qp(QP([0.3, 0.7], [[1.0, 0.0]], [-3.0], -1.0, 1.0), solver)
    assert solution.status == "infeasible"
    np.testing.assert_allclose(solution.z, [-1.0, 0.7], atol=1e-6)
    opposed = solve_qp(QP([5.0], [[1.0], [-1.0]], [-1.0, -2.0]), solver)
    assert opposed.status == "infeasible"
    np.testing.assert_allclose(opposed.z, [0.5], atol=1e-5)


@pytest.mark.parametrize("solver", ALL)
def test_rows_of_zeros_are_judged_by_their_bounds(solver):
    solution = solve_qp(QP([2.0], [[0.0], [1.0]], [[0.0, 1.0], [-1.0, 1.0]]), solver)
    assert solution.status == ["ok", "infeasible"]
    np.testing.assert_allclose(solution.z, [[1.0], [1.0]], atol=1e-5)


@pytest.mark.parametrize("answer", [np.nan, 7.0, RuntimeError])
def test_the_fallback_solves_what_a_broken_solver_does_not(monkeypatch, answer):
    problems = random_problems(30)
    expected = solve_qp(problems).z

    def broken(*args, **options):
        if answer is RuntimeError:
            raise answer
        return np.full(3, answer), 0.0, 1, {}

    monkeypatch.setattr(daqp, "solve", broken)
    solution = solve_qp(problems)
    assert set(solution.status) == {"failed"}
    np.testing.assert_allclose(solution.z, expected, atol=1e-5)


@pytest.mark.extras
def test_qpth_gradients_match_finite_differences():
    assert gradient_error(random_problems(20)) < 1e-3


@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("limit", [2.0, np.inf])
def test_the_rows_lie_on_the_safe_side_of_the_cone(m, limit):
    rng, inside = np.random.default_rng(m), 0
    for _ in range(100):
        M, root = np.diag(rng.uniform(0, 0.3, m + 1)), 0.2 * rng.normal(size=(m + 1, m + 1))
        M[0] = M[:, 0] = rng.normal(size=m + 1)
        limits = np.tile([[-limit], [limit]], m)
        program = Program(2, limits, 1, "daqp")
        program.conditions[0] = M, root @ root.T
        program.pose(np.zeros((3, m)), 1.0, np.empty(m))
        _, rows, bounds, lower, upper = program.qp
        U = rng.uniform(-3, 3, (300, m))
        allowed = (bounds[1:] >= U @ rows[1:, :m].T).all(1) & ((lower[:m] <= U) & (upper[:m] >= U)).all(1)
        V = np.column_stack([np.ones(len(U)), U])[allowed]
        assert np.all(np.sum(V @ M * V, axis=1) + np.linalg.norm(V @ root, axis=1) <= 1e-12)
        inside += len(V)
    assert inside > 1000


@pytest.mark.parametrize(
    ("qp", "cause"),
    [
        (QP([0.0], [[1.0, 2.0]], [1.0, 2.0, 3.0]), "shapes"),
        (QP([np.nan], [[1.0]], [1.0]), "not finite"),
        (QP([0.0], [[1.0]], [1.0], 1.0, -1.0), "no room"),
    ],
)
def test_a_malformed_problem_is_refused(qp, cause):
    with pytest.raises(ValueError, match=cause):
        solve_qp(qp)
