import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.sims import PLANTS, Plant, chain, duffing, mass_spring
from rtmsphs.tools.benchmarks.rigs import mujoco as mujoco_rigs
from rtmsphs.tools.paper import protocol

EACH_PLANT = pytest.mark.parametrize("name", PLANTS)
MECHANISMS = "cart-pole", "two-link-arm", "rotary-pendulum"


@EACH_PLANT
def test_gradient_is_the_slope_of_the_energy(name):
    plant = PLANTS[name]()
    x = np.random.default_rng(0).normal(size=plant.structure.states)
    steps = 1e-6 * np.eye(len(x))
    slope = (plant.hamiltonian(x + steps).mean - plant.hamiltonian(x - steps).mean) / 2e-6
    np.testing.assert_allclose(plant.gradient(x).mean, slope, atol=1e-6)


@EACH_PLANT
def test_step_follows_the_structure_with_the_true_parameters(name):
    plant = PLANTS[name]()
    x = np.random.default_rng(1).normal(0, 0.5, plant.structure.states)
    truth = {key: value.mean for key, value in plant.params.items()}
    u = np.full(plant.structure.inputs, 0.007 if name == "rotary-pendulum" else 0.7)

    def rate(t, x):
        J, R, G = plant._matrices(x) if name in MECHANISMS else plant.structure.matrices(x, truth)
        return (J - R) @ plant.gradient(x).mean + G @ u

    expected = solve_ivp(rate, (0, 0.5), x, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(plant.step(x, u, 0.5), expected, atol=1e-7)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(plant)).step(x, u, 0.5), plant.step(x, u, 0.5))


RODS = (0.3, 0.2), (0.25, 0.4), (0.01, 0.002)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *((PLANTS[name], mujoco_rigs.RIGS[name]) for name in MECHANISMS),
        (lambda: sims.cart_pole(2.0, 0.3, 1.1, 0.7), lambda: mujoco_rigs.cart_pole(2.0, 0.3, 1.1, 0.7)),
        (lambda: sims.two_link_arm(*RODS, inputs=1), lambda: mujoco_rigs.two_link_arm(*RODS, limits=[1.0])),
        (lambda: sims.rotary_pendulum(*RODS), lambda: mujoco_rigs.rotary_pendulum(*RODS)),
    ],
)
def test_mechanisms_move_as_in_mujoco(ours, theirs):
    plant, rig, rng = ours(), theirs(), np.random.default_rng(0)
    x, u = rng.normal(0, 2, 4), rng.uniform(-1, 1, rig.inputs) * rig.limits
    np.testing.assert_allclose(plant.step(x, u, 0.3), rig.step(x, u, 0.3), atol=2e-4)
    local = plant.linearize(x)
    rate = local.mean[5:9] + local.mean[9:].reshape(4, -1) @ u
    np.testing.assert_allclose(rate[2:], rig.acceleration(x, u), rtol=1e-6)
    np.testing.assert_allclose(local.hessian[2:, 2:], rig.inertia(x[:2]) / rig.inertia([0, 0])[0, 0], rtol=1e-6)
    np.testing.assert_array_equal(plant.top, rig.top)


@pytest.mark.parametrize(
    "build",
    [
        lambda: sims.cart_pole(length=0),
        lambda: sims.cart_pole(friction=np.nan),
        lambda: sims.two_link_arm(masses=1.0),
        lambda: sims.two_link_arm(inputs=3),
        lambda: sims.rotary_pendulum(damping=(0, -1)),
    ],
)
def test_mechanisms_refuse_impossible_dimensions(build):
    with pytest.raises(ValueError, match="not usable"):
        build()


def test_a_row_of_inputs_acts_up_to_its_own_time():
    states = mass_spring().trajectory([0, 0], [0, 1, 1, 2], [9.0, 0.0, 9.0, 1.0])
    np.testing.assert_allclose(states, [[0, 0], [0, 0], [0, 0], [1 - np.cos(1), np.sin(1)]], atol=1e-8)


def test_a_stiff_plant_without_inputs_decays_as_it_should():
    plant = Plant(rt.Structure(J=np.zeros((2, 2)), R=np.diag([1.0, 1e6])), lambda x: x @ x / 2)
    np.testing.assert_allclose(plant.step([1, 1], None, 1.0), [np.exp(-1), 0], atol=1e-7)


def test_a_plant_that_escapes_says_so():
    with pytest.raises(ValueError, match="diverges"):
        duffing(cubic=-5).step([3, 0], 0, 10.0)


@pytest.mark.parametrize(("u", "dt"), [([1, 2], 0.1), (np.nan, 0.1), (0, -0.1)])
def test_step_refuses_bad_arguments(u, dt):
    with pytest.raises(ValueError, match="not usable"):
        chain(1).step([0, 0], u, dt)


def test_protocol_data_follow_the_analytic_forced_oscillator():
    X, t, U = protocol.data("mass-spring", 0.0, seed=0)
    np.testing.assert_allclose(X[:, 0], 1.8 * np.cos(t) - 0.8 * np.cos(1.5 * t), atol=1e-6)
    np.testing.assert_allclose(U[:, 0], np.cos(1.5 * t))
    assert np.all(np.diff(t) > 0)


def test_scores_measure_a_known_error():
    truth = protocol.mesh("duffing")
    error = np.where(np.arange(len(truth.points)) < 10, 3.0, 0.0)
    ratio, coverage = protocol.calibration(rt.Gaussian(truth.hamiltonian + error, np.ones(len(error))), truth)
    assert (ratio, coverage) == pytest.approx((90 / len(error), 1 - 10 / len(error)))
    assert protocol.drift_mse(truth.drift + np.array([0.0, 2.0]), truth) == pytest.approx(2.0)


def test_the_wide_mesh_is_twice_as_wide_as_the_path():
    path = protocol.true_path("van-der-pol")(np.linspace(0, 20, 5001))
    np.testing.assert_allclose(np.ptp(protocol.mesh("van-der-pol", wide=True).points, axis=0), 2 * np.ptp(path, axis=0))
