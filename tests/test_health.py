"""A model is right, or `health` says what is wrong. The truth comes from rigs integrated apart from the library."""

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs.tools.benchmarks.learning import faults, friction, potentials
from rtmsphs.tools.benchmarks.rigs.small import DAMPING, FRICTIONS, GAIN, SPRINGS, Axis, coverage, pushes

SHORT = 12.0  # Seconds.
OPTIONS = {
    ("quadratic", "one-sided"): 'friction="learned"',
    "dry": "friction=",
    "delay": 'input_delay="learn"',
    "lag": 'input_lag="learn"',
}


def cases(*starts):
    return [name for name in faults.CASES if name.startswith(starts)]


@pytest.mark.parametrize("name", cases("quadratic", "one-sided", "dry", "damping", "dead", "delay", "lag"))
def test_a_missing_force_is_named_and_covered(name):
    estimator, X, truth = faults.learn(name, 0, SHORT)
    health, cause = estimator.health(), faults.CASES[name].cause
    assert cause in str(health)
    assert all(option in " ".join(health.warnings) for start, option in OPTIONS.items() if name.startswith(start))
    assert coverage(estimator, X, truth) > 0.8
    assert estimator.linearize(X[9]).cov[4, 4] == pytest.approx(estimator.drift(X[9]).cov[1, 1])


def test_the_unexplained_share_is_the_drifts_true_error_and_is_saved(tmp_path):
    estimator, X, truth = faults.learn("quadratic drag", 1, SHORT)
    error = np.sqrt(np.mean((estimator.drift(X).mean[:, 1:] - truth) ** 2) / np.mean(truth**2))
    assert estimator.health().unexplained == pytest.approx(error, rel=0.4)
    estimator.save(tmp_path / "rig.rtm")
    loaded = rt.load(tmp_path / "rig.rtm")
    assert loaded.health() == estimator.health()
    np.testing.assert_array_equal(loaded.drift(X).cov, estimator.drift(X).cov)


@pytest.mark.parametrize("name", cases("clipped", "frozen"))
def test_a_clipped_or_frozen_sensor_is_named_and_not_learned_from(name):
    estimator = faults.learn(name, 0, 20.0)[0]
    assert faults.CASES[name].cause in estimator.health().warnings[0]
    assert estimator.params["gain"].mean == pytest.approx(GAIN, rel=0.02)
    assert estimator.params["damping"].mean == pytest.approx(DAMPING, rel=0.02)


@pytest.mark.parametrize("name", cases("reversed", "counter", "angle"))
def test_a_sensor_that_is_wired_or_scaled_wrongly_is_named(name):
    assert faults.CASES[name].cause in faults.learn(name, 0, 4.0)[0].health().warnings[0]


@pytest.mark.parametrize("name", ["sound", "sound, with spikes", "sound, encoder only"])
def test_a_sound_rig_is_trusted(name):
    health = faults.learn(name, 1, SHORT)[0].health()
    assert health.trustworthy and not health.unexplained


@pytest.mark.parametrize("seed", [9, 19, 23])
def test_a_lone_encoder_that_clips_gently_or_for_long_biases_nothing(seed):
    assert faults.trial("clipped encoder", 30.0, seed)[-1] < 0.02


def test_long_dropouts_are_not_taken_for_a_force():
    X, t, U = Axis(SPRINGS["spring"]).run(pushes(0, 1500))
    q = np.where(t % 3 < 2, X[:, 0] + np.random.default_rng(0).normal(0, 0.0005, len(t)), np.nan)
    estimator = rt.Estimator(rt.Structure.mechanical())
    estimator.observe_many(np.column_stack([q, q * np.nan]), t, U)
    assert estimator.hyper.process.max() < 0.003 and estimator.health().trustworthy


@pytest.mark.parametrize("name", ["sound, with dry friction", "sound, a joint that sticks"])
def test_the_band_covers_the_rounding_of_dry_friction(name):
    covered, trusted = faults.trial(name, 30.0, 1)[:2]
    assert covered > 0.8 and trusted


@pytest.mark.parametrize("velocity", ["none", "noisy", "differenced"])
def test_an_encoder_on_a_joint_that_sticks_is_no_fault(velocity):
    X, t, U = Axis(SPRINGS["spring"], stiction=2.0).run(pushes(0, 500))
    assert np.mean(X[:, 1] == 0) > 0.1
    q = np.round(X[:, 0] / 0.0015) * 0.0015
    noisy = X[:, 1] + 0.05 + np.random.default_rng(0).normal(0, 0.01, len(t))
    v = {"none": q * np.nan, "noisy": noisy, "differenced": np.gradient(q, t)}[velocity]
    estimator = rt.Estimator(rt.Structure.mechanical(friction="coulomb"))
    estimator.observe_many(np.column_stack([q, v]), t, U)
    assert "The sensor" not in str(estimator.health())


@pytest.mark.parametrize("decimals", [6, 17])
def test_an_angle_that_is_the_sum_of_two_encoders_is_no_fault(decimals):
    X, t, U = Axis(SPRINGS["pendulum"]).run(pushes(0, 3000, 0.001), 0.001)
    first = 0.5 * np.sin(3 * t)
    counts = (np.round(np.round(q / 0.000628) * 0.0006283185, decimals) for q in (first, X[:, 0] - first))
    estimator = rt.Estimator(rt.Structure.mechanical())
    estimator.observe_many(np.column_stack([sum(counts), t * np.nan]), t, U)
    assert "The sensor" not in str(estimator.health())


def test_the_sign_of_a_velocity_sensor_is_found_within_a_few_samples():
    X, t, U = Axis(SPRINGS["spring"]).run(np.full(12, 3.0))
    estimator = rt.Estimator(rt.Structure.mechanical())
    estimator.observe_many((X + np.random.default_rng(0).normal(0, 0.005, X.shape)) * [1, -1], t, U)
    assert estimator.drift([0.05, -0.7]).mean[0] == pytest.approx(0.7, rel=0.05)


@pytest.mark.parametrize("moving", [False, True])
def test_a_joint_that_never_moves_gives_a_warning(moving):
    X, t, U = Axis(SPRINGS["pendulum"]).run(moving * pushes(0, 300))
    states = np.insert(X, [1, 2], 0.0, axis=1) + np.random.default_rng(0).normal(0, 0.003, (300, 4))
    estimator = rt.Estimator(rt.Structure.mechanical(2, angles=[0, 1], inertia="learned"))
    estimator.observe_many(states, t, U)
    assert f"of {'x[1]' if moving else 'x[0] and x[1]'}, which stood still" in " ".join(estimator.health().warnings)
    assert not estimator.health().trustworthy


@pytest.mark.parametrize("name", FRICTIONS)
def test_a_friction_curve_is_learned(name):
    assert friction.trial(name, 20.0, 1)[0] < 0.05


def test_the_band_holds_on_potentials_that_are_not_polynomials():
    assert (
        np.mean(
            [potentials.trial(name, True, 10, 0.02, seed)[1] for name in potentials.POTENTIALS for seed in range(3)]
        )
        > 0.85
    )


def test_health_is_built_from_its_released_fields():
    assert rt.Health(1.0, 0.0, 0.0, {}, False, ()).trustworthy
