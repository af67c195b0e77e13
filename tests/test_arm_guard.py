"""What the guard does for an arm: its encoders' faults, its description's limits, and barriers that would throw it."""

import numpy as np
import pytest
from arms import structure, urdf
from numpy.testing import assert_allclose

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import Barrier, Bounds, EnergyCap, EnergyShaping, SafetyFilter, excitation, solve_batch
from rtmsphs.tools.benchmarks.rigs.guarded import Loop

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NOISY, QUIET = "URDF, 500 Hz", "URDF, 1 kHz, 17 bits"
POSE, STILL = np.array([0.0, 0.6, 0.9, 0.0, 0.5, 0.0]), np.zeros(6)
REACH, SPEED = np.array([2.9, 1.9, 2.5, 2.9, 2.0, 2.9]), np.array([2.5, 2.5, 3.0, 3.5, 3.5, 4.0])
JOINT = np.eye(12, dtype=bool)


def looped(rig=NOISY, controller="EnergyShaping", barriers=(), learned=True):
    loop = Loop(rig, np.random.default_rng(0))
    loop.pose, loop.x = POSE, np.append(POSE, STILL)
    if not learned:
        loop.model = rt.Estimator(loop.plant.structure)
    loop.control(controller, barriers)
    return loop


def sway(loop, size=0.4, rate=2.0):
    start = loop.t
    loop.goal = lambda t: (
        POSE - size * (1 - np.cos(rate * (t - start))),
        STILL - size * rate * np.sin(rate * (t - start)),
    )


def way(trace):
    return np.ptp(np.array(trace.x)[:, :6], axis=0).max()


def speed(trace):
    return np.abs(trace.x)[:, 6:].max()


@pytest.mark.parametrize("size", [0.0005, 0.1])
def test_a_burst_of_spikes_leaves_the_command_alone(size):
    loop = looped()
    usual = np.mean(loop.run(0.3).load[-50:], axis=0)
    after = loop.run(0.004, (size * JOINT[1]).__add__).load + loop.run(0.1).load
    assert np.abs(after - usual).max() < 0.05


@pytest.mark.parametrize(("rig", "before"), [(NOISY, 0.0), (QUIET, 0.0), (QUIET, 0.7)])
def test_a_frozen_encoder_stops_the_arm(rig, before):
    loop, readings = looped(rig), []
    loop.run(0.2)
    sway(loop)
    loop.run(before, lambda y: readings.append(y) or y)
    trace = loop.run(0.6, lambda y: np.where(JOINT[0], readings[-1], y))
    assert set(trace.status[len(trace.status) // 4 :]) == {"blind"} and "waist" in loop.controller.last.message
    assert way(trace) < 0.1


def test_an_encoder_that_drops_to_zero_is_not_followed():
    loop = looped(QUIET)
    sway(loop, 0.1)
    loop.run(0.4)
    trace = loop.run(0.4, lambda y: np.where(JOINT[1], 0.0, y))
    assert set(trace.status[3:]) == {"blind"} and way(trace) < 0.05


def test_a_frozen_model_on_the_estimators_state_is_guarded_too():
    loop = looped()
    loop.controller.model = loop.model.freeze()
    loop.run(0.1)
    sway(loop)
    loop.run(0.7)
    trace = loop.run(0.5, lambda y: y * np.nan)
    assert set(trace.status[20:]) == {"blind"} and way(trace) < 0.15


def test_a_target_beyond_a_limit_leaves_that_joint_at_it_and_the_others_at_their_targets():
    loop, goal = looped(), np.where(JOINT[1, :6], 3.0, POSE)
    loop.goal = lambda t: (goal, STILL)
    trace = loop.run(1.2)
    assert np.all(np.abs(trace.x) < np.append(REACH + 0.001, 1.02 * SPEED))
    assert_allclose(loop.x[:6], np.minimum(goal, REACH), atol=0.003)
    assert loop.controller.last.status == "ok" and "limit" in loop.controller.last.message


def test_a_filter_brakes_a_joint_at_its_limit_with_that_joints_motor_alone():
    arm = sims.six_joint_arm()
    x = np.append(np.where(JOINT[2, :6], REACH[2] - 0.002, POSE), 0.3 * JOINT[2, :6])
    wanted = arm.torque(x[:6], x[6:], STILL).mean + 10 * JOINT[2, :6]
    guard = SafetyFilter(arm, ())
    for k in range(3):
        u = guard(x, 0.002 * k, wanted)
    assert u[2] < wanted[2] - 10
    assert_allclose(np.delete(u, 2), np.delete(wanted, 2), atol=1e-9)
    assert_allclose(solve_batch(guard, [x], U_wanted=[wanted])[0][0], u, atol=1e-9)
    assert_allclose(guard.limits, [-arm.limits, arm.limits])


def test_a_wish_that_is_not_a_number_holds_the_arm():
    arm = sims.six_joint_arm()
    guard = SafetyFilter(arm, ())
    assert_allclose(
        guard(np.append(POSE, STILL), 0.0, np.full(6, np.nan)), arm.torque(POSE, STILL, STILL).mean, atol=1e-6
    )
    assert guard.last.status == "failed"


class Wall(Barrier):
    def __init__(self, place):
        super().__init__()
        self.place = place

    def margin(self, x):
        return self.place - x[1] - x[2]


@pytest.mark.parametrize("learned", [True, False])
@pytest.mark.parametrize("barrier", [Bounds(-np.append(REACH, SPEED), np.append(REACH, SPEED)), Wall(3), EnergyCap(50)])
def test_a_barrier_that_is_far_away_leaves_a_new_episode_or_a_new_model_at_rest(barrier, learned):
    trace = looped(barriers=barrier, learned=learned).run(0.15)
    assert np.max(trace.load) < 0.5 and speed(trace) < 0.3


@pytest.mark.parametrize("barrier", [Wall(1.2), Bounds(np.full(12, -np.inf), np.where(JOINT[1], 0.3, np.inf))])
def test_an_arm_beyond_a_barrier_comes_back_gently(barrier):
    loop = looped(barriers=barrier)
    before, trace = barrier.margin(loop.x), loop.run(0.4)
    assert set(trace.status) == {"infeasible"} and speed(trace) < 0.5
    assert barrier.margin(loop.x) > before + 0.05


@pytest.mark.parametrize(("start", "torque"), [(0.0, 30.0), (0.02, -30.0), (0.2, 10.0)])
def test_a_push_just_after_a_new_payload_is_flagged_and_not_weighed(start, torque):
    loop = looped()
    sway(loop)
    loop.run(0.7)
    loop.plant.carry(1.0)
    loop.model.new_payload()
    loop.run(start)
    loop.push = torque * np.array([0, 1, 0.6, 0, 0, 0])
    loop.run(0.3)
    flagged, loop.push = loop.model.disturbed, 0.0
    loop.run(1.5)
    assert flagged and speed(loop.trace) < 1.5
    assert loop.model.params["payload_mass"].mean == pytest.approx(1.0, abs=0.05)


def test_a_description_by_which_the_motors_could_not_hold_the_arm_is_refused(tmp_path):
    text, x = urdf("chain"), np.array([0.5, 1.0, -0.5, 0, 0, 0])
    holding = np.abs(rt.Estimator(structure(tmp_path, text)).torque(x[:3], x[3:], x[3:]).mean).max()

    def first_command(effort):
        estimator = rt.Estimator(structure(tmp_path, text.replace('effort="200"', f'effort="{effort}"')))
        estimator.observe(x, 0.0, np.zeros(3))
        return EnergyShaping(estimator, x)(x, 0.0)

    assert np.abs(first_command(1.1 * holding)).max() == pytest.approx(holding, rel=0.02)
    with pytest.raises(ValueError, match="cannot hold the arm"):
        first_command(0.9 * holding)


@pytest.mark.parametrize(
    ("soft", "low", "high"),
    [
        ('soft_lower_limit="-0.8" soft_upper_limit="1.2"', -0.8, 1.2),
        ('soft_upper_limit="0.5"', -2.0, 0.5),
        ('soft_lower_limit="0" soft_upper_limit="0"', -2.0, 2.0),
        ('soft_lower_limit="-5" soft_upper_limit="5"', -2.0, 2.0),
    ],
)
def test_soft_limits_bound_an_excitation_and_a_controller(tmp_path, soft, low, high):
    text = urdf("one joint").replace("<limit ", f'<safety_controller {soft} k_velocity="10"/><limit ')
    estimator = rt.Estimator(structure(tmp_path, text))
    q = excitation(estimator, 10.0)(np.arange(0, 10, 0.02))[:, 0]
    assert low < q.min() and q.max() < high and np.ptp(q) > 0.5 * (high - low)
    plant = estimator.freeze()
    for goal, end in (-4.0, low), (4.0, high):
        controller, x = EnergyShaping(plant, [goal, 0.0]), np.zeros(2)
        for t in np.arange(0, 1.2, 0.002):
            x = plant.roll_out(x, [0.002], [controller(x, t)])[0][-1]
        assert x[0] == pytest.approx(end, abs=0.002)
