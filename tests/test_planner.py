"""`Planner` against MuJoCo, the linear regulator and a general optimiser."""

import json
import math
import pickle

import numpy as np
import pytest
from PIL import Image
from scipy.linalg import expm, solve_discrete_are
from scipy.optimize import lsq_linear

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import Barrier, EnergyCap, Planner
from rtmsphs.controllers._kernels.ilqr import holding
from rtmsphs.sims._tasks import time_to_top
from rtmsphs.tools import benchmarks
from rtmsphs.tools.benchmarks.rigs import mujoco as mujoco_rigs
from rtmsphs.tools.commands import main


@pytest.mark.parametrize(
    ("plant", "name"),
    [
        (sims.rotary_pendulum, "rotary-pendulum"),
        (sims.two_link_arm, "two-link-arm"),
        (lambda: sims.two_link_arm(inputs=1), "shoulder-driven-arm"),
    ],
)
def test_known_mechanisms_swing_up_with_the_same_defaults(plant, name):
    rig = mujoco_rigs.RIGS[name]()
    planner = Planner(plant(), rig.top, (-rig.limits, rig.limits))
    run = sims.simulate(rig, planner, duration=4.5, period=0.01, jitter=0, noise=rig.noise())
    assert (np.abs(run.u) <= rig.limits).all()
    assert not {"lost", "failed"} & {step.status for step in run.steps}
    assert time_to_top(run.t, run.x, rig.top, rig.swinging) < 2.5


def test_the_horizon_does_not_remember_a_slow_start():
    plant = sims.two_link_arm(inputs=1)
    quick, slow = Planner(plant, plant.top, 1.5), Planner(plant, plant.top, 1.5)
    for planner, first_gap in (quick, 0.01), (slow, 0.045):
        for t in np.append(first_gap * np.arange(10), 0.5 + 0.01 * np.arange(200)):
            planner(plant.top, t)
    assert slow.horizon == pytest.approx(quick.horizon, rel=0.25)


def test_near_the_target_it_is_the_linear_regulator():
    h, Q, R = 0.05, np.diag([3.0, 0.2]), np.array([[0.01]])
    A, B = np.hsplit(expm(h * np.array([[0, 1, 0], [-2, -0.3, 1], [0, 0, 0]]))[:2], [2])
    P = solve_discrete_are(A, B, Q, R)
    planner = Planner(sims.mass_spring(2, 0.3), [0.5, 0], 10, horizon=6 * h, weights=[3, 0.2, 0.01])
    run = sims.simulate(planner.model, planner, x0=[0.52, 0], duration=0.5, period=h, jitter=0, noise=0)
    expected = 1.0 - (run.x - [0.5, 0]) @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A).T
    np.testing.assert_allclose(run.u[3:], expected[3:], atol=1e-3)
    assert planner.horizon == pytest.approx(6 * h)
    np.testing.assert_allclose(planner.weights, [3, 0.2, 0.01])


def test_inputs_within_a_box_are_those_of_bounded_least_squares():
    rng, limits = np.random.default_rng(0), np.array([[-1.0, 0.2, -2.0], [0.5, 1.0, 2.0]])
    wanted, G = rng.normal(0, 2, (40, 4)), rng.normal(size=(40, 4, 3))
    expected = [lsq_linear(A, b, limits, "bvls").x for A, b in zip(G, wanted, strict=True)]
    np.testing.assert_allclose(holding(wanted, G, np.ones(4), limits), expected, atol=1e-6)


def test_the_path_does_not_depend_on_units():
    def path(metre, second, newton):
        form = rt.Structure(J=[[0, 1], [-1, 0]], G=[[0], [metre / second**2 / newton]])
        plant = sims.Plant(
            form,
            lambda x: (x[0] ** 2 + x[0] ** 4 / metre**2) / second**2 + x[1] ** 2 / 2,
            lambda x: [(2 * x[0] + 4 * x[0] ** 3 / metre**2) / second**2, x[1]],
        )
        planner = Planner(plant, [0.8 * metre, 0], (-3 * newton, 8 * newton))
        clock = {"duration": 3 * second, "period": 0.02 * second, "jitter": 0}
        return sims.simulate(plant, planner, x0=[-0.5 * metre, 0], noise=0, **clock).x[:, 0] / metre

    usual = path(1, 1, 1)
    assert usual[-1] == pytest.approx(0.8, abs=1e-3)
    np.testing.assert_allclose(path(1e3, 1e-2, 1e-4), usual, atol=2e-3)


def test_it_follows_a_moving_target_and_then_a_new_one():
    plant = sims.duffing()
    planner = Planner(plant, lambda t: [0.5 * math.sin(2 * t), math.cos(2 * t)], 8)
    run = sims.simulate(plant, planner, x0=[0.4, 0], duration=4, noise=0)
    assert np.abs(run.x[:, 0] - 0.5 * np.sin(2 * run.t))[run.t > 1.5].max() < 0.005
    planner.target = [-0.6, 0]
    assert sims.simulate(plant, planner, x0=run.x[-1], duration=3, noise=0).x[-1, 0] == pytest.approx(-0.6, abs=1e-3)


def test_a_barrier_sends_an_angle_the_long_way_round():
    class Cable(Barrier):
        def margin(self, x):
            return 1.0 - x[0]

    plant = sims.pendulum()
    run = sims.simulate(plant, Planner(plant, [2.0, 0], 8, Cable()), x0=[0, 0], duration=5, noise=0)
    assert run.x[:, 0].max() < 1
    assert run.x[-1, 0] == pytest.approx(2 - math.tau, abs=0.01)


def test_the_plan_itself_keeps_an_energy_cap_while_learning():
    plant = sims.duffing()
    estimator = rt.Estimator(plant.structure)
    planner = Planner(estimator, [0.8, 0], 8, EnergyCap(1.1))
    run = sims.simulate(plant, planner, estimator, x0=[-0.5, 0], duration=6)
    assert plant.hamiltonian(run.x).mean.max() < 1.1
    assert run.x[-1, 0] == pytest.approx(0.8, abs=0.03)
    run = sims.simulate(plant, planner, estimator, x0=[-0.5, 0], duration=0.3)
    t, X, U = planner.plan
    assert (len(t), len(X), t[0]) == (len(U) + 1, len(U) + 1, run.t[-1])
    assert plant.hamiltonian(X).mean.max() < 1.1
    expected = estimator.predict(X[0], t, np.vstack([U[:1], U])).mean
    np.testing.assert_allclose(X[:8], expected[:8], atol=0.02)


def test_wild_states_and_clocks_give_finite_inputs_and_are_forgotten():
    plant = sims.pendulum()
    planner = Planner(plant, [math.pi, 0], (-2, 3))
    for x, t in [([0, 0], 0), ([np.nan, 0], 0.02), ([0, 1e9], 0.04), ([1e60, 0], 0.04), ([0, 0], 1e6), ([0, 0], -5)]:
        assert -2 <= planner(x, t)[0] <= 3
    run = sims.simulate(plant, pickle.loads(pickle.dumps(planner)), x0=[0, 0], duration=9, noise=0)
    assert time_to_top(run.t, run.x, np.array([math.pi, 0]), [0]) < 7


@pytest.mark.parametrize(
    "options",
    [
        {"limits": None},
        {"limits": (0, None)},
        {"horizon": 0},
        {"horizon": "long"},
        {"weights": [1]},
        {"weights": [0, 0]},
        {"weights": [1, 1, 0]},
        {"weights": [1, -1]},
        {"weights": ([1, 1], [1])},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} = .* is not usable"):
        Planner(sims.duffing(), [0, 0], **{"limits": 1} | options)


def test_the_command_swings_up_and_films_it(tmp_path, capsys):
    film = tmp_path / "run.gif"
    options = "--controller planner --estimator true --duration 3.5 --no-figure --json --animate"
    assert main(["simulate", "cart-pole", *options.split(), str(film)]) == 0
    assert json.loads(capsys.readouterr().out)["swung_up_at"] < 1.5
    with Image.open(film) as image:
        assert image.n_frames == 71


@pytest.mark.extras
def test_the_planner_costs_no_more_than_ipopt():
    pytest.importorskip("casadi")
    assert benchmarks.run("planner-cost", benchmarks.Settings(quick=True)).rows[-1][-1].met


@pytest.mark.parametrize("horizon", [None, 6.0])
def test_a_planner_says_within_a_few_swings_that_the_limits_rule_its_target_out(horizon):
    plant = sims.pendulum(5, 2)
    planner = Planner(plant, [math.pi, 0], 1, horizon=horizon)
    with pytest.warns(RuntimeWarning, match="No plan that reaches the target"):
        sims.simulate(plant, planner, x0=[0, 0], duration=5 * math.tau / math.sqrt(5), period=0.05, noise=0)
    assert planner.last.status == "lost"
