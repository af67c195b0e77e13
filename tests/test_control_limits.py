"""`Bounds` and `max_rate` in every controller, from the first input on."""

import math

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import Bounds, EnergyShaping, Planner, SafetyFilter, solve_batch
from rtmsphs.sims._tasks import Guarded, pump, time_to_top, track
from rtmsphs.tools.benchmarks.rigs import mujoco as mujoco_rigs

INF = math.inf
LAWS = {
    "shaping": lambda model, **options: EnergyShaping(model, [0.9, 0], 8, **options),
    "planner": lambda model, **options: Planner(model, [0.9, 0], 8, **options),
    "filter": lambda model, barriers=(), **options: Guarded(pump(8), SafetyFilter(model, barriers, 8, **options)),
}


@pytest.mark.parametrize("law", LAWS)
def test_bounds_and_the_rate_hold_from_no_knowledge(law):
    estimator = rt.Estimator(rt.Structure.mechanical())
    controller = LAWS[law](estimator, barriers=Bounds([-0.3, -INF], [0.5, 0.8]), max_rate=80)
    run = sims.simulate(sims.duffing(), controller, estimator, x0=[0, 0], duration=4, period=0.01, noise=0.002)
    assert run.u[0] == 0
    assert (np.abs(np.diff(run.u[:, 0])) <= 80 * np.diff(run.t) + 1e-12).all()
    assert -0.305 < run.x[:, 0].min() < 0.45 < run.x[:, 0].max() < 0.505
    assert run.x[:, 1].max() < 0.82


def test_the_probe_stays_within_bounds_that_are_far_tighter_than_its_input():
    estimator = rt.Estimator(rt.Structure.mechanical())
    guard, plant, x, path = SafetyFilter(estimator, track(0.01, 2), 50), sims.mass_spring(0, 0), np.zeros(2), []
    for t in 0.01 * np.arange(400):  # The estimator is told nothing, so the probe never ends.
        path.append(x := plant.step(x, guard(x, t, 0.0), 0.01))
    assert guard.last.status == "probing"
    assert 0.0005 < np.abs(path)[:, 0].max() < 0.01


def test_the_rate_bounds_the_command_through_a_dead_band_and_starts_from_what_acts():
    estimator = rt.Estimator(rt.Structure.mechanical(), input_dead_band=1.0)
    controller, plant = EnergyShaping(estimator, [0.5, 0], 8, max_rate=40), sims.duffing()
    x, commands = np.zeros(2), [np.array([-2.0])]
    for t in 0.01 * np.arange(500):
        estimator.observe(x, t, u := commands[-1])
        commands.append(u := controller(estimator.state.mean, t))
        x = plant.step(x, u - np.clip(u, -1, 1), 0.01)
    assert commands[1] == -2
    assert np.abs(np.diff(commands, axis=0)).max() <= 0.4 + 1e-12
    assert x[0] == pytest.approx(0.5, abs=0.01)


def test_a_cart_pole_whose_driver_ramps_is_swung_up_within_its_track():
    rig = mujoco_rigs.cart_pole()
    estimator = rt.Estimator(rig.unknown())
    planner, noise = Planner(estimator, rig.top, 10, track(0.7), max_rate=100), rig.noise(encoders_only=True)
    run = sims.simulate(rig, planner, estimator, duration=8, period=0.01, jitter=0, noise=noise)
    assert not {"lost", "failed"} & {step.status for step in run.steps}
    assert time_to_top(run.t, run.x, rig.top, rig.swinging) < 6
    assert np.abs(run.x[:, 0]).max() < 0.7
    assert np.abs(np.diff(run.u[:, 0])).max() <= 1 + 1e-9


@pytest.mark.parametrize("law", [EnergyShaping, Planner])
def test_a_joint_that_cannot_turn_fully_goes_the_way_that_is_open(law):
    plant = sims.pendulum()
    controller = law(plant, [-2.5 + math.tau, 0], 12, Bounds([-2.8, -INF], [2.8, INF]))
    run = sims.simulate(plant, controller, x0=[2.5, 0], duration=6, noise=0)
    assert run.x[-1, 0] == pytest.approx(-2.5, abs=0.01)


def test_the_margin_is_the_distance_to_the_nearest_bound_in_a_step_and_in_a_batch():
    bounds = Bounds([-1, -INF], [0.5, 2])
    guard = SafetyFilter(sims.duffing(), bounds, 8)
    guard([0.3, 0], 0.0, 0.0)
    assert guard.last.margin == pytest.approx(0.2) == bounds.margin(np.array([0.3, 0]))
    assert solve_batch(guard, [[0, 1.9]], U_wanted=[[0]])[1][0].margin == pytest.approx(0.1)


@pytest.mark.parametrize(("low", "high"), [([0, 1], [1, 1]), ([0], [1, 1]), ([0, math.nan], [1, 1]), ([[0]], [[1]])])
def test_bounds_that_make_no_sense_are_refused(low, high):
    with pytest.raises(ValueError, match="low below high"):
        Bounds(low, high)


def test_bounds_need_an_entry_for_each_state():
    with pytest.raises(ValueError, match="velocities included"):
        LAWS["planner"](sims.duffing(), barriers=Bounds(-1, 1))


@pytest.mark.parametrize("rate", [0, -1, math.nan, "fast", [1, 2], True])
def test_a_rate_that_makes_no_sense_is_refused(rate):
    with pytest.raises(ValueError, match=r"max_rate = .* is not usable"):
        LAWS["shaping"](sims.duffing(), max_rate=rate)


def test_a_probe_that_grew_while_the_motor_was_off_is_gentle_again_once_it_is_on():
    estimator, sent = rt.Estimator(rt.Structure.mechanical()), [np.zeros(1)]
    controller = EnergyShaping(estimator, [0, 0], 10, Bounds([-1, -9], [1, 9]))
    for k in range(20):
        estimator.observe([0.0, 0.0], 0.01 * k, sent[-1] * (k > 10))
        sent.append(controller(np.zeros(2), 0.01 * k))
    assert abs(sent[10][0]) == 10
    assert abs(sent[-1][0]) < 2
