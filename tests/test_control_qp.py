"""The QP description, its back ends, and the rows that stand for a barrier."""

import daqp
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from rtmsphs import sims
from rtmsphs.controllers import QP, EnergyCap, SafetyFilter, _nonnegative, solve_qp
from rtmsphs.controllers._program import Program
from rtmsphs.tools.benchmarks.control.solvers import gradient_error, random_problems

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


@pytest.mark.parametrize("solver", ALL)
def test_the_answer_does_not_depend_on_the_scale_of_rows_or_variables(solver):
    wanted, rows, bounds, lower, upper = problems = random_problems(20)
    expected, sizes = solve_qp(problems).z, 10.0 ** np.random.default_rng(0).uniform(-12, 12, bounds.shape)
    for size, unit in (np.full_like(sizes, 1e-6), 1.0), (sizes, 1.0), (sizes, 1e-9):
        scaled = QP(wanted * unit, rows * size[..., None], bounds * size * unit, lower * unit, upper * unit)
        solution = solve_qp(scaled, solver)
        assert set(solution.status) == {"ok"}
        np.testing.assert_allclose(solution.z / unit, expected, atol=1e-5)
    assert solve_qp(QP([0.0], [[1e-12]], [-2e-12], -1.0, 1.0), solver).status == "infeasible"


def gives_up(*args, **options):
    raise RuntimeError("Maximum number of iterations reached.")


@pytest.mark.parametrize("broken", [None, "nnls"])
def test_the_fallback_tells_feasible_from_infeasible_as_a_linear_program_does(monkeypatch, broken):
    monkeypatch.setattr(daqp, "solve", gives_up)
    if broken:
        monkeypatch.setattr(_nonnegative, broken, gives_up)
    rng = np.random.default_rng(0)
    for _ in range(100):
        rows, bounds = rng.normal(size=(5, 2)), rng.normal(0.5, 1, 5)
        rows[-1] = rows[0] * rng.choice([1, -1, 1 + 1e-9])
        solution = solve_qp(QP(rng.normal(size=2) * 10.0 ** rng.integers(4), rows, bounds, -1.0, 1.0))
        feasible = linprog([0, 0], rows, bounds, bounds=(-1, 1)).success
        assert solution.status == ("failed" if feasible else "infeasible")
        assert not feasible or np.max(rows @ solution.z - bounds) < 1e-4


@pytest.mark.parametrize("nnls", [gives_up, lambda A, b, maxiter: (np.zeros(A.shape[1]), 0.0)], ids=["raises", "wrong"])
def test_a_filter_brakes_whatever_fails_and_claims_only_what_was_shown(monkeypatch, nnls):
    guard = SafetyFilter(sims.mass_spring(), [EnergyCap(0.1)], limits=(-1, 2))
    monkeypatch.setattr(_nonnegative, "nnls", nnls)
    assert guard([0, 3], 0.0, 2.0) == pytest.approx([-1])
    assert guard.last.status == "infeasible"
    monkeypatch.setattr(_nonnegative, "lsq_linear", gives_up)
    assert guard([0, 3], 0.02, 2.0) == pytest.approx([-1])
    assert guard.last.status == "failed"
    assert "Neither the solver nor the fallback" in guard.last.message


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
