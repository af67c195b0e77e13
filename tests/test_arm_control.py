"""Controllers on an arm that is learned from the first sample on."""

import copy
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import Bounds, EnergyCap, EnergyShaping, Planner, SafetyFilter, excitation
from rtmsphs.tools.commands import main

STEP = 0.002


@pytest.fixture(scope="module")
def arm():
    return sims.six_joint_arm()


def follow(arm, estimator, controller, seconds, noise=1e-5, seed=0, x0=None, period=STEP):
    noise = np.repeat([noise, np.nan], 6)
    return sims.simulate(
        arm, controller, estimator, duration=seconds, period=period, jitter=0, noise=noise, seed=seed, x0=x0
    )


@pytest.fixture(scope="module")
def _learned(arm):
    estimator = rt.Estimator(arm.structure)
    follow(arm, estimator, EnergyShaping(estimator, excitation(estimator, 5.0), (-arm.limits, arm.limits)), 5.0)
    return estimator


@pytest.fixture
def estimator(_learned):
    return copy.copy(_learned)


@pytest.mark.parametrize("seed", range(2))
def test_an_unknown_arm_with_coarse_encoders_follows_its_target_from_the_start(arm, seed):
    estimator = rt.Estimator(arm.structure)
    target = excitation(estimator, 12.0)
    run = follow(arm, estimator, EnergyShaping(estimator, target, (-arm.limits, arm.limits)), 1.0, 1e-4, seed)
    assert {step.status for step in run.steps} == {"ok"}
    assert np.abs(run.x - target(run.t))[:, :6].max() < 0.2  # A joint may stick until its friction is known.
    assert np.all(np.abs(run.u) < 0.5 * arm.limits)


def test_an_excitation_is_smooth_and_keeps_every_limit(arm, estimator):
    high, t = np.full(12, np.inf), estimator.last_input[0] + np.arange(0, 10.001, 0.01)
    high[1] = 0.5
    q, v = np.hsplit(excitation(estimator, 10.0, speed=0.4, bounds=Bounds(np.full(12, -np.inf), high))(t), 2)
    tree, a = arm.structure._kind.tree, np.gradient(v, t, axis=0)
    assert np.all((tree.limits("lower") <= q) & (q <= np.minimum(tree.limits("upper"), high[:6])))
    assert np.all(np.abs(v) <= 0.4 * tree.limits("speed") + 1e-12)
    assert np.all(np.abs(arm.torque(q, v, a).mean) <= arm.limits)
    assert_allclose(np.gradient(q, t, axis=0), v, atol=0.03)
    assert_allclose([q[0], q[-1], v[-1]], [*[estimator.state.mean[:6]] * 2, np.zeros(6)], atol=1e-3)
    assert np.ptp(q, axis=0).min() > 1.0


def test_an_excitation_teaches_more_than_a_slow_sine_on_each_joint(arm):
    t, doubts = np.arange(0, 8, 0.004), []
    planned, rates = excitation(rt.Estimator(arm.structure), 8.0)(t), np.linspace(0.7, 1.2, 6)
    sine = np.hstack([np.sin(np.outer(t, rates)), rates * np.cos(np.outer(t, rates))])
    for q, v in (np.hsplit(motion, 2) for motion in (planned, sine)):
        rng, estimator = np.random.default_rng(0), rt.Estimator(arm.structure, inputs="sampled")
        estimator.observe_many(q, t, rng.normal(arm.torque(q, v, np.gradient(v, t, axis=0)).mean, 0.2))
        test = rng.normal(size=(3, 200, 6))
        doubts.append(np.linalg.norm(estimator.torque(*test).mean - arm.torque(*test).mean))
    assert doubts[0] < 0.5 * doubts[1]


def test_an_excitation_needs_an_arm():
    with pytest.raises(ValueError, match="from_urdf"):
        excitation(rt.Estimator(rt.Structure.mechanical()))


def test_the_learned_torque_at_rest_holds_the_arm_against_gravity(arm, estimator):
    pose, still = np.array([0.3, 1.0, 0.6, -0.4, 0.8, 0.2]), np.zeros(6)
    run = follow(arm, None, lambda x, t: estimator.torque(pose, still, still).mean, 0.3, x0=np.append(pose, still))
    assert np.abs(run.x[:, :6] - pose).max() < 0.005


def test_a_safety_filter_keeps_an_energy_cap(arm, estimator):
    limits, x0 = (-arm.limits, arm.limits), np.append([0.0, 1.2, 0.5, 0, 0, 0], np.zeros(6))
    cap = arm.hamiltonian(x0).mean + 2.0
    guard, hold = SafetyFilter(estimator, EnergyCap(cap), limits), arm.torque(x0[:6], x0[6:], x0[6:]).mean
    wanted = hold + np.array([30.0, 0, 0, 0, 0, 0])
    free, guarded = (
        arm.hamiltonian(follow(arm, estimator, law, 0.6, x0=x0).x).mean.max()
        for law in (lambda x, t: wanted, lambda x, t: guard(x, t, wanted))
    )
    assert cap - 1.0 < guarded < cap < free - 5.0


def test_the_planner_takes_the_arm_to_a_pose(arm, estimator):
    goal = np.append([0.5, 0.6, -0.4, 0.3, 0.5, -0.5], np.zeros(6))
    run = follow(arm, estimator, Planner(estimator, goal, (-arm.limits, arm.limits)), 1.5, period=0.005)
    assert_allclose(run.x[-1, :6], goal[:6], atol=0.02)
    assert run.steps[-1].status == "ok"


def test_the_command_learns_the_arm_feels_a_push_and_weighs_a_payload(tmp_path, capsys):
    figure = tmp_path / "arm.png"
    assert main(["simulate", "six-joint-arm", "--duration", "7", "--json", "--figure", str(figure)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["torque_error"] < 0.01
    assert report["push"]["flagged_after"] < 0.05
    assert report["payload"]["mean"] == pytest.approx(1.5, rel=0.02)
    assert figure.stat().st_size > 10_000
