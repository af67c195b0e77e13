"""The planner on a cost of the user's, on targets that leave states free, and from awkward starts."""

import math
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are
from scipy.optimize import minimize_scalar

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import Planner
from rtmsphs.sims._tasks import time_to_top
from rtmsphs.tools.benchmarks.rigs import mujoco as mujoco_rigs

EXAMPLES = Path(__file__).parents[1] / "examples"
NAN = math.nan


def run(plant, planner, estimator=None, **options):
    result = sims.simulate(plant, planner, estimator, **{"period": 0.02, "jitter": 0, "noise": 0} | options)
    assert planner.last.status == "ok"
    return result


@pytest.mark.parametrize("number", [lambda value: value, float], ids=["traced", "in Python"])
def test_a_quadratic_cost_gives_the_linear_regulator(number):
    h, Q, R = 0.05, np.diag([4.0, 0.25]), np.array([[0.01]])
    A, B = np.hsplit(expm(h * np.array([[0, 1, 0], [-2, -0.3, 1], [0, 0, 0]]))[:2], [2])
    P = solve_discrete_are(A, B, Q, R)
    plant = sims.mass_spring(2, 0.3)
    planner = Planner(plant, None, 10, horizon=6 * h, cost=lambda x, u, t: [2 * number(x[0]), x[1] / 2, u / 10])
    path = run(plant, planner, x0=[0.1, 0], duration=0.5, period=h)
    np.testing.assert_allclose(path.u[3:], -path.x[3:] @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A).T, atol=3e-3)


def test_it_rests_where_the_cost_is_least_and_adds_no_offset_of_its_own():
    plant = sims.mass_spring(2, 0.3)
    alone = run(plant, Planner(plant, None, 10, cost=lambda x, u, t: x[0] - 0.7), x0=[0, 0], duration=4)
    assert alone.x[-1, 0] == pytest.approx(0.7, abs=1e-4)
    traded = run(plant, Planner(plant, None, 10, cost=lambda x, u, t: [x[0] - 0.7, 0.2 * u[0]]), x0=[0, 0], duration=8)
    best = minimize_scalar(lambda q: (q - 0.7) ** 2 + (0.2 * 2 * q) ** 2).x
    assert traded.x[-1, 0] == pytest.approx(best, abs=0.01)


def test_the_scale_of_a_cost_does_not_matter():
    plant = sims.duffing()
    paths = [
        run(plant, Planner(plant, None, 8, cost=lambda x, u, t, k=k: k * (x[0] - 0.8)), x0=[0, 0], duration=1).x
        for k in (1.0, 1e-4, 1e5)
    ]
    np.testing.assert_allclose(paths[1:], [paths[0]] * 2, atol=1e-3)


def test_a_cost_that_is_flat_at_both_ends_swings_a_pole_up():
    plant = sims.cart_pole()
    planner = Planner(plant, None, 10, cost=lambda x, u, t: [x[0], 1 + np.cos(x[1])])
    path = run(mujoco_rigs.cart_pole(), planner, duration=4.5, period=0.01)
    assert time_to_top(path.t, path.x, plant.top, [1]) < 2.5


def test_a_cost_that_is_least_in_motion_keeps_a_pendulum_turning():
    plant = sims.pendulum()
    path = run(plant, Planner(plant, None, 8, cost=lambda x, u, t: x[1] - 3), x0=[0, 0], duration=5)
    np.testing.assert_allclose(path.x[path.t > 2, 1], 3, rtol=0.05)


def test_a_cost_is_added_to_the_target():
    plant = sims.mass_spring(0.0, 0.0)
    planner = Planner(plant, [1, 0], 5, weights=[1, 0.1], cost=lambda x, u, t: 2 * x[0])
    assert run(plant, planner, x0=[0, 0], duration=5).x[-1, 0] == pytest.approx(1 / 5, abs=0.01)


def test_a_number_that_the_cost_reads_may_change():
    plant, mark = sims.duffing(), np.array([0.5])
    planner = Planner(plant, None, 8, cost=lambda x, u, t: x[:1] - mark)
    assert run(plant, planner, x0=[0, 0], duration=3).x[-1, 0] == pytest.approx(0.5, abs=1e-3)
    mark[0] = -0.4
    assert run(plant, planner, x0=[0.5, 0], duration=3).x[-1, 0] == pytest.approx(-0.4, abs=1e-3)


def test_a_cost_that_is_not_finite_fails_the_step_and_not_the_loop():
    planner = Planner(sims.duffing(), None, 8, cost=lambda x, u, t: x[0] - (NAN if t < 1 else 0.5))
    assert planner([0, 0], 0.0) == 0
    assert (planner.last.status, "cost is not finite" in planner.last.message) == ("failed", True)
    assert planner([0, 0], 1.0) > 0


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (None, {}, "asks for nothing"),
        ([NAN, NAN], {}, "asks for nothing"),
        ([math.inf, 0], {}, "NaN where any will do"),
        (None, {"cost": 3}, r"function of \(x, u, t\)"),
        (None, {"cost": lambda x: x}, r"function of \(x, u, t\)"),
        (None, {"cost": lambda x, u, t: x[5]}, "x has 2 entries"),
        (None, {"cost": lambda x, u, t: None}, "not usable"),
        (None, {"cost": lambda x, u, t: []}, "returns nothing"),
        (None, {"cost": lambda x, u, t: x, "weights": [1, 1]}, "there is none"),
    ],
)
def test_a_task_that_makes_no_sense_is_refused(target, options, message):
    with pytest.raises(ValueError, match=message):
        Planner(sims.duffing(), target, 1, **options)


def test_a_free_position_lets_a_cart_travel_with_its_pole_up():
    plant = sims.cart_pole()
    path = run(mujoco_rigs.cart_pole(), Planner(plant, [NAN, math.pi, 0.5, 0], 10), duration=6, period=0.01)
    assert path.x[-1, 2] == pytest.approx(0.5, abs=0.01)
    assert math.cos(path.x[-1, 1]) < -0.9999


def test_the_horizon_grows_for_a_swing_up_of_many_swings_and_recedes_at_the_top():
    plant, horizons = sims.pendulum(5, 0.01), []
    planner = Planner(plant, [math.pi, 0], 0.4)

    def law(x, t):
        u = planner(x, t)
        horizons.append(planner.horizon)
        return u

    path = sims.simulate(plant, law, x0=[0, 0], duration=30, period=0.08, jitter=0, noise=0)
    assert time_to_top(path.t, path.x, np.array([math.pi, 0]), [0]) < 25
    assert max(horizons) > 1.5 * horizons[-1]
    assert planner.last.status == "ok"


@pytest.mark.parametrize(("horizon", "fault"), [(50, "too long"), (1e9, "too long"), (0.03, "too short")])
def test_a_horizon_that_makes_no_sense_is_warned_of(horizon, fault):
    plant = sims.cart_pole()
    with pytest.warns(RuntimeWarning, match=fault) as caught:
        path = sims.simulate(plant, Planner(plant, plant.top, 10, horizon=horizon), duration=1.5, period=0.01, noise=0)
    assert len([warning for warning in caught if "It is a time" in str(warning.message)]) == 1
    assert fault == "too short" or math.cos(path.x[-1, 1]) < -0.9


def test_a_driven_joint_goes_the_short_way_even_if_it_is_turning_the_other():
    plant = sims.pendulum(1, 0.1)
    path = run(plant, Planner(plant, [2.5 + 2 * math.tau, 0], 8), x0=[0, -3], duration=5)
    assert path.x[-1, 0] == pytest.approx(2.5, abs=0.01)


def test_a_target_that_a_learned_model_cannot_quite_hold_is_approached():
    rig = mujoco_rigs.cart_pole()
    estimator = rt.Estimator(rig.unknown())
    estimator.observe_many(*rig.sines(0, 6))
    for model in estimator, estimator.freeze():
        path = run(rig, Planner(model, [0.2, 0.02, 0, 0], 10), duration=4, period=0.01)
        np.testing.assert_allclose(path.x[-1, 1:], 0, atol=0.02)
    with pytest.raises(ValueError, match="cannot be held"):
        Planner(estimator, [0, 0, 1, 0], 10)


def test_a_pole_that_starts_upright_is_learned_from_a_few_short_falls():
    rig, rng, lengths = mujoco_rigs.cart_pole(), np.random.default_rng(0), []
    estimator = rt.Estimator(rig.unknown())
    while len(lengths) < 10 and 100 not in lengths:
        estimator.new_episode()
        planner, x, u = Planner(estimator, rig.top, 10), rig.top + rng.uniform(-0.05, 0.05, 4), 0.0
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            for k in range(1, 101):
                estimator.observe(x, 0.04 * k, u)
                x = rig.step(x, u := planner(estimator.state.mean, 0.04 * k), 0.04)
                if abs(x[1] - math.pi) > 0.25:
                    break
        lengths.append(k)
    assert lengths[0] < 12
    assert lengths[-1] == 100


def test_the_probe_grows_until_an_input_that_is_rounded_acts():
    plant, estimator = sims.duffing(), rt.Estimator(rt.Structure.mechanical())
    planner, x, u, path = Planner(estimator, [0.5, 0], 3), np.zeros(2), 0.0, []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for t in 0.02 * np.arange(250):
            estimator.observe(x, t, u)
            u = 3 * np.round(planner(estimator.state.mean, t) / 3)
            path.append(x := plant.step(x, u, 0.02))
    np.testing.assert_allclose(np.array(path)[-50:, 0], 0.5, atol=0.05)


def test_a_fast_loop_spreads_the_work_and_still_swings_up():
    plant = sims.cart_pole()
    path = run(mujoco_rigs.cart_pole(), Planner(plant, plant.top, 10), duration=3.8, period=0.001)
    assert time_to_top(path.t, path.x, plant.top, [1]) < 1.8


def test_the_example_puts_a_hand_on_a_circle():
    example = runpy.run_path(str(EXAMPLES / "hand_target.py"))
    assert max(example["errors"][-210:]) < 0.003


@pytest.mark.extras
def test_the_example_learns_gymnasiums_cart_pole():
    pytest.importorskip("gymnasium")
    with warnings.catch_warnings():
        assert runpy.run_path(str(EXAMPLES / "gymnasium_cart_pole.py"))["steps"] == 500
