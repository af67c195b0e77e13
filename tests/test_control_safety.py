"""Barriers, the safety filter, and what happens when a step goes wrong."""

import daqp
import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import Barrier, EnergyCap, EnergyShaping, SafetyFilter, SwingUp, solve_batch
from rtmsphs.controllers._kernels import law, program, rows
from rtmsphs.sims._tasks import Guarded, pump


class Wall(Barrier):
    def margin(self, x):
        return 0.6 - x[0]


class SpeedLimit(Barrier):
    def margin(self, x):
        return 0.25 - x[1] ** 2


@pytest.mark.parametrize("plant", [sims.van_der_pol(), sims.duffing()], ids=repr)
@pytest.mark.parametrize(("period", "limit"), [(0.02, 8), (0.1, 8), (0.02, None)])
def test_the_cap_holds_between_samples_and_is_reached(plant, period, limit):
    guard = SafetyFilter(plant, [EnergyCap(1.0)], limit)
    run = sims.simulate(plant, Guarded(pump(8), guard), x0=[-0.5, 0], noise=0, period=period, duration=4)
    halves = [plant.step(x, u, dt / 2) for x, u, dt in zip(run.x, run.u, np.diff(run.t), strict=False)]
    assert 0.97 < plant.hamiltonian(np.vstack([run.x, halves])).mean.max() < 1.02


@pytest.mark.parametrize("limit", [2.0, None])
def test_a_users_position_and_speed_limits_hold(limit):
    plant = sims.mass_spring()
    push = Guarded(lambda x, t: 5.0, SafetyFilter(plant, [Wall()], limit))
    assert 0.59 < sims.simulate(plant, push, x0=[-2, 0], noise=0, duration=4).x[:, 0].max() < 0.601
    run = sims.simulate(plant, EnergyShaping(plant, [0.8, 0], limit, [SpeedLimit()]), x0=[-0.5, 0], noise=0, duration=6)
    assert 0.49 < run.x[:, 1].max() < 0.505
    assert run.x[-1, 0] == pytest.approx(0.8, abs=0.01)


def test_a_two_sided_limit_is_kept_and_its_middle_is_free():
    class Track(Barrier):
        def margin(self, x):
            return 0.8**2 - x[0] ** 2

    plant = sims.mass_spring(stiffness=0.0)
    guard = SafetyFilter(plant, [Track()], 5)
    run = sims.simulate(plant, Guarded(lambda x, t: 5 * np.cos(t), guard), x0=[0, 0], noise=0, duration=7)
    assert 0.79 < -run.x[:, 0].min() < 0.801
    assert 0.79 < run.x[:, 0].max() < 0.801
    assert {step.status for step in run.steps} == {"ok"}
    for q in (-1e-3, 1e-3):
        assert guard([q, 0.5], 7.0, 1.0) == pytest.approx([1.0])


def test_a_safe_input_passes_unchanged():
    guard = SafetyFilter(sims.duffing(), [EnergyCap(5.0), Wall()], limits=(-8, 8))
    assert guard([0.1, 0.2], 0.0, -1.25) == pytest.approx([-1.25], abs=1e-12)
    assert guard.last.status == "ok"
    assert guard.last.margin == pytest.approx(0.5)
    assert guard([0.1, 0.2], 0.02, -100) == [-8]


def test_only_the_part_of_the_input_that_adds_energy_is_changed():
    structure = rt.Structure(np.kron([[0, 1], [-1, 0]], np.eye(2)), G=np.eye(4, 2, k=-2))
    guard = SafetyFilter(rt.System(structure, lambda x: x @ x / 2), [EnergyCap(0.52)], limits=5)
    guard([0, 0, 1, 0], 0.0, [0, 0])
    u = guard([0, 0, 1, 0], 0.01, [4.0, 1.0])
    assert 0.4 < u[0] <= 0.5
    assert u[1] == pytest.approx(1.0, abs=0.1)


@pytest.fixture(scope="module")
def learned():
    plant = sims.duffing()
    estimator = rt.Estimator(plant.structure)
    guard = SafetyFilter(estimator, [EnergyCap(1.0)], limits=8)
    return plant, estimator, sims.simulate(plant, Guarded(pump(8), guard), estimator, x0=[-0.5, 0], duration=10)


def test_the_cap_holds_from_no_knowledge(learned):
    plant, _, run = learned
    assert 0.85 < plant.hamiltonian(run.x).mean.max() < 1.02


def test_a_lower_risk_allows_less(learned):
    allowed = [SafetyFilter(learned[1], [EnergyCap(1.0, r)], 8)([0, 1.3], 0.0, 8)[0] for r in (1e-4, 0.01, 0.5)]
    assert allowed[0] < allowed[1] < allowed[2] < 8


@pytest.mark.extras
def test_the_exact_cone_allows_what_the_rows_allow_and_little_more(learned):
    X = [[q, p] for q in (-0.2, 0.0, 0.3) for p in (1.1, 1.25)]
    (rows, _), (cone, steps) = (
        solve_batch(SafetyFilter(learned[1], [EnergyCap(1.0)], 8, solver), X, U_wanted=[8] * 6)
        for solver in ("daqp", "cone")
    )
    assert {step.status for step in steps} == {"ok"}
    assert np.all(rows <= cone + 1e-6)
    assert np.any(rows < cone - 1e-4)
    np.testing.assert_allclose(rows, cone, atol=0.3)


@pytest.mark.parametrize("solver", ["daqp", *(pytest.param(s, marks=pytest.mark.extras) for s in ("qpth", "cone"))])
def test_past_the_cap_the_filter_brakes_and_says_so(solver):
    guard = SafetyFilter(sims.mass_spring(), [EnergyCap(0.1)], limits=(-1, 2), solver=solver)
    assert guard([0, 3], 0.0, 2.0) == pytest.approx([-1])
    assert guard.last.status == "infeasible"
    assert guard.last.slack > 0 > guard.last.margin


def test_a_solver_that_returns_nan_is_replaced_and_reported(monkeypatch):
    working, broken = (SafetyFilter(sims.mass_spring(), [EnergyCap(1.0)], 8) for _ in range(2))
    expected = working([0, 1.3], 0.0, 8)
    monkeypatch.setattr(daqp, "solve", lambda *args, **options: (np.full(2, np.nan), 0.0, 1, {}))
    assert broken([0, 1.3], 0.0, 8) == pytest.approx(expected, abs=1e-5)
    assert broken.last.status == "failed"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_state_gives_an_input_that_is_not_finite(learned):
    rng, values = np.random.default_rng(0), [0.0, 0.3, -1.0, 1e-200, 1e8, -1e40, 1e300, np.inf, np.nan]
    for model in (*learned[:2], rt.Estimator(rt.Structure.mechanical())):
        guard = SafetyFilter(model, [EnergyCap(1.0), Wall()], (0.5, 8))
        laws = [EnergyShaping(model, [0.8, 0], (0.5, 8), [EnergyCap(1.0)]), SwingUp(model, [0.8, 0], (0.5, 8)), guard]
        for t in np.cumsum(rng.choice([0, 1e-9, 0.02, 3600, -5], 80)):
            x = rng.choice(values, 2)
            for controller in laws:
                u = guard(x, t, rng.choice(values)) if controller is guard else controller(x, t)
                assert u.shape == (1,)
                assert 0.5 <= u[0] <= 8
                assert np.isfinite(x).all() or controller.last.status == "failed"


def test_nothing_compiles_after_the_controller_is_built(learned):
    controller = EnergyShaping(learned[1], [0.8, 0], 8, [EnergyCap(0.5), Wall()])
    kernels = [
        value for module in (law, program, rows) for value in vars(module).values() if hasattr(value, "signatures")
    ]
    before = [len(kernel.signatures) for kernel in kernels]
    frozen = np.array([0.1, 0.2])
    frozen.flags.writeable = False
    for k, x in enumerate([[0, 1], np.float32([0.1, 2]), np.ones((2, 2))[:, 0], frozen, (np.nan, 0)]):
        controller(x, k)
    assert [len(kernel.signatures) for kernel in kernels] == before


@pytest.mark.parametrize("arguments", [(np.nan,), ("1",), (1.0, 0.0), (1.0, 0.9)])
def test_a_bad_cap_is_refused(arguments):
    with pytest.raises(ValueError, match="not usable"):
        EnergyCap(*arguments)
