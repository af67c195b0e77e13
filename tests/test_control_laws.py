"""Energy shaping and swing-up, on true plants and on learned ones."""

import copy
import pickle

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import EnergyCap, EnergyShaping, Gains, SwingUp, solve_batch, tune_gains
from rtmsphs.controllers._tuning import Rollouts
from rtmsphs.sims._tasks import exact_estimator, final_error


def oscillator(mass=1.0, gain=1.0, stiffness=1.0, cubic=0.0, damping=0.1):
    """A plant in position and momentum."""
    return sims.Plant(
        rt.Structure(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, damping]], G=[[0], [gain]]),
        lambda x: stiffness * x[0] ** 2 / 2 + cubic * x[0] ** 4 / 4 + x[1] ** 2 / (2 * mass),
        lambda x: (stiffness * x[0] + cubic * x[0] ** 3, x[1] / mass),
    )


@pytest.mark.parametrize(
    "plant",
    [
        sims.van_der_pol(),
        oscillator(mass=4, gain=-2),
        oscillator(stiffness=-4, cubic=4),
        oscillator(stiffness=0, damping=0),
        oscillator(damping=20),
    ],
    ids=["van der Pol", "heavy and reversed", "double well", "free mass", "overdamped"],
)
@pytest.mark.parametrize("limits", [(-8, 8), None])
def test_shaping_reaches_the_target_on_the_true_model(plant, limits):
    run = sims.simulate(plant, EnergyShaping(plant, [0.8, 0], limits), x0=[-0.5, 0], noise=0, period=0.05, duration=16)
    assert final_error(run, 0.8) < 0.01
    assert limits is None or np.abs(run.u).max() <= 8


def test_the_loop_is_the_same_in_other_units():
    metre, second, newton = 1000.0, 1e-3, 50.0
    plant = sims.duffing()
    scaled = sims.Plant(
        rt.Structure(
            J=np.array([[0, 1], [-1, 0]]) * metre / second,
            R=[[0, 0], [0, 0.5 / second]],
            G=[[0], [1 / (second * newton)]],
        ),
        lambda x: plant._energy(x / [metre, 1]),
        lambda x: plant._gradient(x / [metre, 1]) / [metre, 1],
    )
    run = sims.simulate(plant, EnergyShaping(plant, [0.8, 0], 8), x0=[-0.5, 0], noise=0, duration=3)
    controller = EnergyShaping(scaled, [0.8 * metre, 0], 8 * newton)
    other = sims.simulate(scaled, controller, x0=[-0.5 * metre, 0], noise=0, duration=3 * second, period=0.02 * second)
    np.testing.assert_allclose(other.u / newton, run.u, atol=1e-4)


def test_an_angle_goes_the_short_way_round():
    plant = sims.pendulum()
    run = sims.simulate(plant, EnergyShaping(plant, [-3.0, 0], 8), x0=[3.0, 0], noise=0, duration=3)
    assert run.x[-1, 0] == pytest.approx(2 * np.pi - 3.0, abs=1e-3)


def test_two_inputs_steer_two_coupled_masses():
    springs = np.array([[2.0, -1.0], [-1.0, 1.0]])
    gains = {"gain_0_1": 2.0, "gain_1_0": -1.0, "gain_1_1": 0.5, "inverse_inertia_1": 0.5}
    plant = sims.Plant(
        rt.Structure.mechanical(2, 2),
        lambda x: x[:2] @ springs @ x[:2] / 2 + x[2] ** 2 / 2 + x[3] ** 2,
        lambda x: [*springs @ x[:2], x[2], 2 * x[3]],
        gains,
    )
    controller = EnergyShaping(plant, [0.5, -0.3, 0, 0], ([-4, -2], [4, 2]))
    run = sims.simulate(plant, controller, noise=0, period=0.05, duration=7)
    np.testing.assert_allclose(run.x[-1], [0.5, -0.3, 0, 0], atol=2e-3)
    assert np.all(np.abs(run.u) <= [4, 2])


@pytest.mark.parametrize(
    ("plant", "target"), [(sims.chain(2), [0.3, 0.6, 0, 0]), (sims.electromechanical(), [0.5, 0, 0.5443])]
)
def test_one_input_steers_more_states_than_it_drives(plant, target):
    run = sims.simulate(plant, EnergyShaping(plant, target, 8), noise=0, period=0.1, duration=22)
    np.testing.assert_allclose(run.x[-1], target, atol=5e-3)


def test_a_moving_target_is_followed_without_lag():
    plant = sims.duffing()
    controller = EnergyShaping(plant, lambda t: [0.5 * np.sin(2 * t), np.cos(2 * t)], 8)
    run = sims.simulate(plant, controller, noise=0, duration=6)
    np.testing.assert_allclose(run.x[-100:, 0], 0.5 * np.sin(2 * run.t[-100:]), atol=0.01)


def test_the_target_can_be_reassigned():
    plant = sims.duffing()
    controller = EnergyShaping(plant, [0.8, 0], 8)
    first = sims.simulate(plant, controller, noise=0, duration=3)
    controller.target = [-0.4, 0]
    assert sims.simulate(plant, controller, x0=first.x[-1], noise=0, duration=4).x[-1, 0] == pytest.approx(-0.4, 0.01)


def test_a_target_that_cannot_be_held_is_explained():
    for model in (sims.duffing(), rt.Estimator(rt.Structure.mechanical())):
        with pytest.raises(ValueError, match="not an equilibrium"):
            EnergyShaping(model, [0.8, 1.0])
    with pytest.raises(ValueError, match="unactuated forces"):
        EnergyShaping(sims.chain(2), [0.5, 0.2, 0, 0])
    with pytest.warns(RuntimeWarning, match="needs input 0 at 3.36"):
        weak = EnergyShaping(sims.duffing(), [0.8, 0], limits=1)
    assert abs(weak([0, 0], 0.0)[0]) <= 1
    assert "Widen the limits" in weak.last.message
    with pytest.warns(RuntimeWarning, match="no minimum"):
        EnergyShaping(sims.chain(2, stiffness=-1.0, cubic=0.0), [0, 0, 0, 0])


@pytest.mark.parametrize(
    ("plant", "start", "target", "limit"),
    [(sims.pendulum(), 0.0, np.pi, 1.5), (sims.duffing(-4, 4, 0.1), -1.0, 1.0, 0.5)],
    ids=["pendulum", "double well"],
)
def test_swing_up_gets_where_the_input_cannot_push(plant, start, target, limit):
    controller = SwingUp(plant, [target, 0], limit)
    run = sims.simulate(plant, controller, x0=[start, 0], noise=0, period=0.06, duration=18)
    assert final_error(run, target, angle=True) < 0.02
    assert np.abs(run.u).max() <= limit


@pytest.fixture(scope="module")
def learned():
    plant = sims.duffing()
    estimator = rt.Estimator(plant.structure)
    controller = EnergyShaping(estimator, [0.8, 0], (-8, 8))
    return plant, controller, sims.simulate(plant, controller, estimator, x0=[-0.5, 0], duration=6)


def test_an_unknown_plant_is_probed_gently_then_steered(learned):
    _, _, run = learned
    probing = np.array([step.status == "probing" for step in run.steps])
    assert probing[0]
    assert not probing[100:].any()
    assert np.abs(run.u[probing]).max() <= 4
    assert final_error(run, 0.8) < 0.02


def test_the_sign_of_the_gain_is_learned():
    estimator = rt.Estimator(rt.Structure.mechanical())
    run = sims.simulate(oscillator(gain=-2), EnergyShaping(estimator, [0.8, 0], 8), estimator, x0=[-0.5, 0], duration=7)
    assert final_error(run, 0.8) < 0.02


def test_the_exact_estimator_drives_the_controller():
    plant = sims.mass_spring()
    estimator = exact_estimator(plant)
    run = sims.simulate(plant, EnergyShaping(estimator, [0.8, 0], 8), estimator, x0=[-0.5, 0], duration=6, period=0.04)
    assert final_error(run, 0.8) < 0.1


def test_a_controller_survives_pickling(learned):
    controller = copy.deepcopy(learned[1])
    assert pickle.loads(pickle.dumps(controller))([0.1, 0.2], 6.01) == controller([0.1, 0.2], 6.01)


@pytest.mark.extras
@pytest.mark.parametrize("solver", ["qpth", "cvxpy"])
def test_every_back_end_runs_the_same_closed_loop(solver):
    plant = sims.duffing()
    ours, theirs = (
        sims.simulate(plant, EnergyShaping(plant, [0.8, 0], 8, [EnergyCap(0.9)], name), x0=[-0.5, 0], duration=1.0)
        for name in ("daqp", solver)
    )
    np.testing.assert_allclose(theirs.u, ours.u, atol=1e-4)
    assert [step.status for step in theirs.steps] == [step.status for step in ours.steps]


@pytest.mark.parametrize("solver", ["daqp", pytest.param("qpth", marks=pytest.mark.extras)])
def test_a_batch_of_plants_equals_one_call_each(solver):
    X = np.random.default_rng(0).uniform(-0.7, 0.7, (12, 2))

    def build(name):
        return [EnergyShaping(sims.duffing(cubic=c), [0.5, 0], 3, [EnergyCap(0.7)], name) for c in range(len(X))]

    U, steps = solve_batch(build(solver), X)
    singles = build("daqp")
    np.testing.assert_allclose(U, [controller(x, 0.0) for controller, x in zip(singles, X, strict=True)], atol=1e-4)
    assert [step.status for step in steps] == [controller.last.status for controller in singles]


@pytest.mark.extras
def test_the_gradient_of_a_roll_out_matches_finite_differences():
    import torch

    rollouts = Rollouts(EnergyShaping(oscillator(), [0.8, 0], 3), [-0.5, 0], 0.5, None, 0.01, 1, 0)
    logs = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    rollouts.cost(logs).backward()
    steps = 1e-4 * torch.eye(2, dtype=torch.float64)
    np.testing.assert_allclose(logs.grad, [(rollouts.cost(s) - rollouts.cost(-s)).item() / 2e-4 for s in steps], 1e-3)


@pytest.mark.extras
def test_gains_tuned_on_the_posterior_cost_less_on_the_true_plant(learned):
    plant, controller = learned[0], copy.deepcopy(learned[1])
    before = sims.simulate(plant, controller, x0=[-0.5, 0], duration=3).cost(0.8)
    tuning = tune_gains(controller, [-0.5, 0], duration=0.8, samples=2, iterations=3)
    assert controller.gains == tuning.gains != Gains()
    assert sims.simulate(plant, controller, x0=[-0.5, 0], duration=3).cost(0.8) < 0.97 * before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "plant"}, "not a Model"),
        ({"model": rt.System(rt.Structure([[0, 1], [-1, 0]]), lambda x: x @ x)}, "no inputs"),
        ({"target": [0.8]}, "each of the 2 states"),
        ({"target": [np.nan, 0]}, "finite"),
        ({"limits": (1, -1)}, "no room"),
        ({"limits": ([1, 2], [3, 4])}, "one number or 1"),
        ({"barriers": [1.0]}, "not a barrier"),
        ({"solver": "osqp"}, "daqp"),
        ({"gains": (1, 2)}, "Gains"),
    ],
)
def test_bad_arguments_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        EnergyShaping(**{"model": sims.duffing(), "target": [0.8, 0]} | options)
