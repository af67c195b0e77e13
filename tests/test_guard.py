"""The guard on every command, under faults of the sensors and barriers that cannot be met."""

import copy
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import EnergyShaping, Planner
from rtmsphs.tools.benchmarks.disturbances import guard
from rtmsphs.tools.benchmarks.planning import backlash
from rtmsphs.tools.benchmarks.rigs.guarded import ARMS, CONTROLLERS, RIGS, Loop

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

ARM = "URDF, 200 Hz"
# Every pair of a rig, a fault and a controller meets in some case. The `guard` benchmark runs every triple.
FAULTS = [
    (rig, CONTROLLERS[(i + k) % len(CONTROLLERS)], fault)
    for i, rig in enumerate([*(name for name in RIGS if name not in ARMS), ARM])
    for k, fault in enumerate(guard.FAULTS)
] + [(ARM, controller, guard.beyond_limits) for controller in CONTROLLERS]


@pytest.mark.parametrize(("rig", "controller", "fault"), FAULTS)
def test_no_fault_gives_a_bad_command_or_hides_that_the_loop_is_blind(rig, controller, fault):
    outcome = guard.trial(rig, controller, fault, seed=0)
    assert outcome.load <= 1 and not outcome.unflagged
    assert not (outcome.moved > 0.2 or outcome.past > 0.01)


def looped(rig, controller="EnergyShaping", seed=0):
    loop = Loop(rig, np.random.default_rng(seed))
    loop.control(controller)
    loop.run(0.6)
    return loop


@pytest.mark.parametrize("rig", ["mechanical", "known plant", "ExactEstimator", "free form"])
def test_a_blind_loop_ends_at_the_force_that_holds_the_plant_and_ignores_its_target(rig):
    loop = looped(rig)
    holding = loop.plant.gradient(loop.x).mean[0]
    loop.run(4.0, lambda y: y * np.nan)
    loop.goal = lambda t: (-loop.pose, 0 * loop.pose)
    gap = loop.run(0.5, lambda y: y * np.nan)
    assert set(gap.status) == {"failed" if rig == "known plant" else "blind"}
    assert loop.u[0] == pytest.approx(holding, abs=0.15)
    assert loop.run(4.0).status[-1] == "ok"
    assert_allclose(loop.x[0], -loop.pose, atol=0.05)


def test_a_plant_that_goes_blind_in_motion_is_braked():
    loop = looped("known plant")
    start, now = loop.pose, loop.t
    loop.goal = lambda t: (start - np.sign(start) * (t - now), -np.sign(start))
    loop.run(1.0)
    speed = abs(loop.x[1])
    loop.run(1.0, lambda y: y * np.nan)
    assert speed > 0.9 and abs(loop.x[1]) < 0.15


def test_an_estimator_that_gets_no_samples_makes_the_loop_blind():
    loop = looped("mechanical")
    statuses = []
    for k in range(1, 10):
        loop.controller(loop.model.state.mean, loop.t + 0.02 * k)
        statuses.append(loop.controller.last.status)
    assert statuses[0] == "ok" and set(statuses[3:]) == {"blind"}
    assert "no samples" in loop.controller.last.message


def test_an_estimator_that_only_serves_as_a_model_is_not_blamed_for_its_last_samples():
    loop = looped("mechanical")
    loop.run(0.5, lambda y: y * np.nan)
    run = sims.simulate(loop.plant, EnergyShaping(loop.model, [0.5, 0.0], 10), x0=[0, 0], duration=3, noise=0.002)
    assert {step.status for step in run.steps} == {"ok"}
    assert run.x[-1, 0] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("reads", [lambda k, rng: k % 5 == 0, lambda k, rng: rng.random() > 0.2])
def test_a_slow_sensor_or_a_lossy_link_is_no_fault(reads):
    loop, count = Loop("free form", np.random.default_rng(0)), iter(range(1000))
    loop.control("EnergyShaping")
    loop.goal = lambda t: (-loop.pose, 0 * loop.pose)
    trace = loop.run(6.0, lambda y: y if reads(next(count), loop.rng) else y * np.nan)
    assert trace.status[50:].count("ok") >= 0.99 * len(trace.status[50:])
    assert_allclose(loop.x[0], -loop.pose, atol=0.02)


@pytest.mark.parametrize("count", [0.0, 1e-3])
def test_a_sensor_without_noise_may_rest_for_long(count):
    plant = sims.mass_spring(4.0, 2.0)
    controller = EnergyShaping(plant, lambda t: [0.5 if t < 25 else -0.5, 0.0], 10)
    run = sims.simulate(plant, controller, x0=[0, 0], duration=30, jitter=0, noise=0, resolution=count)
    assert np.sum(np.diff(run.measured[:, 0]) == 0) > 200
    assert {step.status for step in run.steps} == {"ok"}
    assert run.x[-1, 0] == pytest.approx(-0.5, abs=0.01)


def test_a_saved_estimator_remembers_which_sensor_is_missing(tmp_path):
    loop = looped("learned inertia")
    lost = np.array([np.nan, 1, np.nan, 1])
    loop.run(0.1, lost.__mul__)
    loop.model.save(tmp_path / "model.rtm")
    loop.model = rt.load(tmp_path / "model.rtm")
    loop.control("EnergyShaping")
    assert set(loop.run(0.05, lost.__mul__).status) == {"blind"}
    assert "x[0]" in loop.controller.last.message and "x[1]" not in loop.controller.last.message


def test_a_copy_of_a_loop_watches_its_own_sensors():
    loop = looped("mechanical")
    twin = copy.deepcopy(loop)
    assert twin.run(0.2, lambda y: y * np.nan).status[-1] == "blind"
    assert set(loop.run(0.2).status) == {"ok"}


def test_a_balanced_pole_is_kept_up_through_a_short_dropout():
    plant, rng = sims.cart_pole(), np.random.default_rng(0)
    estimator = rt.Estimator(plant.structure)
    planner = Planner(estimator, [0, math.pi, 0, 0], 10)
    x, u, statuses = plant.x0, np.zeros(1), []
    for t in np.arange(0, 7, 0.01):
        estimator.observe((x + rng.normal(0, [1e-3, 1e-3, 0.02, 0.02])) * (np.nan if 6 < t < 6.15 else 1), t, u)
        x = plant.step(x, u := planner(estimator.state.mean, t), 0.01)
        statuses.append(planner.last.status)
    assert set(statuses[604:614]) == {"blind"} and statuses[-1] == "ok"
    assert math.cos(x[1]) < -0.99


# With no restraint on an untested model, these joints pass their targets by 0.55, 2.4 and 0.27 rad.
@pytest.mark.parametrize(("encoder", "joint"), [("motor", 0), ("motor", 26), ("link", 3)])
def test_the_planner_does_not_swing_a_geared_joint_past_its_target(encoder, joint):
    assert backlash.overshoot("Planner", encoder, joint) < 0.3
