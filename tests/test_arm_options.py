"""The options of every `Estimator`, on an arm. The actuator here is a fine simulation of its own."""

from functools import cache

import arms
import numpy as np
import pytest
from scipy.signal import lfilter

import rtmsphs as rt

PLANT, ARM = arms.pendulum()
STEP, FINE = 0.004, 8  # Seconds between samples, and the simulation's steps in each.
POINTS = np.array([[0.5, 0.3], [-0.4, 0.6], [0.7, -0.5]])
ACTUATORS = {"input_delay": 0.0105, "input_lag": 0.015, "input_dead_band": 0.2}


@cache
def run(inputs="held", input_delay=0.0, input_lag=0.0, input_dead_band=0.0):
    """16 s of states, times and commands."""
    t, h = STEP * np.arange(4000), STEP / FINE
    U = np.sin(np.outer(t, [1.1, 4.3, 9.0, 17.0])) @ [0.6, 1.0, 1.5, 1.5]
    passed, middles = U - U.clip(-input_dead_band, input_dead_band), h * (np.arange(FINE * len(t)) + 0.5) - input_delay
    held = passed[np.ceil(middles / STEP).astype(int).clip(0, len(t) - 1)]
    acting = held if inputs == "held" else np.interp(middles, t, passed)
    if input_lag:
        kept = np.exp(-h / input_lag)
        ends = lfilter([1 - kept], [1, -kept], acting)
        acting = acting - input_lag / h * np.diff(ends, prepend=0.0)
    q, v, X = 0.5, 0.0, []
    for u in acting.tolist():
        X.append((q, v))
        middle = v + h / 2 * (u - 2 * np.sin(q) - 0.2 * v)
        q, v = q + h * middle, v + h * (u - 2 * np.sin(q + h / 2 * v) - 0.2 * middle)
    return np.array(X[::FINE]) + 1e-6 * np.random.default_rng(0).standard_normal((len(t), 2)), t, U


def taught(data, stop=3800, **options):
    estimator = rt.Estimator(ARM, **options)
    estimator.observe_many(*(values[:stop] for values in data))
    return estimator


def miss(estimator):
    return np.abs(estimator.drift(POINTS).mean - PLANT.drift(POINTS).mean).max()


@pytest.mark.parametrize("inputs", ["held", "sampled"])
def test_given_actuator_is_in_the_model_the_forecast_and_the_frozen_form(inputs):
    X, t, U = data = run(inputs, **ACTUATORS)
    estimator = taught(data, inputs=inputs, **ACTUATORS)
    assert miss(estimator) < 0.01 < 0.05 < miss(taught(data, inputs=inputs))
    np.testing.assert_allclose(estimator.predict(X[3799], t[3799:], U[3799:]).mean, X[3799:], atol=2e-3)
    assert {name: getattr(estimator.freeze(), name) for name in ACTUATORS} == ACTUATORS


@pytest.mark.parametrize("name", ACTUATORS)
def test_each_part_of_the_actuator_is_learned_and_saved(name, tmp_path):
    data = run(**{name: ACTUATORS[name]})
    estimator = taught(data, **{name: "learn"})
    found = estimator.params[name]
    assert found.mean == getattr(estimator, name) == pytest.approx(ACTUATORS[name], rel=0.1)
    assert abs(found.mean - ACTUATORS[name]) < 4 * found.std and miss(estimator) < 0.03
    estimator.save(tmp_path / "arm")
    twins = estimator, rt.load(tmp_path / "arm")
    for twin in twins:
        twin.observe_many(*(values[3800:] for values in data))
    np.testing.assert_array_equal(*(twin.drift(POINTS).mean for twin in twins))


def test_delay_and_lag_that_are_both_learned_add_up_to_the_delay():
    estimator = taught(run(input_delay=0.0105), input_delay="learn", input_lag="learn")
    assert estimator.input_delay + estimator.input_lag == pytest.approx(0.0105, rel=0.1) and miss(estimator) < 0.03


@pytest.mark.parametrize("actuator", [{}, ACTUATORS])
def test_unknown_inputs_are_not_learned_from(actuator):
    X, t, U = run(**actuator)
    estimator = taught((X, t, np.where(t % 2 < 0.3, np.nan, U)), **actuator)
    assert miss(estimator) < 0.01 and not estimator.health().notes


def test_subclass_of_the_users_learns_an_arm():
    class Logged(rt.Estimator):
        pass

    estimator = Logged(ARM)
    estimator.observe_many(*run())
    assert type(estimator) is Logged and miss(estimator) < 0.01


def test_one_count_of_an_encoder_after_a_rest_is_no_loss_of_the_state():
    t = 2e-4 * np.arange(3000)
    q = 1e-5 * np.random.default_rng(0).standard_normal(len(t)) + 9e-5 * (t > 0.5)
    estimator = rt.Estimator(ARM)
    assert not any("lost" in reason for reason in estimator.observe_many(q, t, 0 * t).reason)
    assert estimator.state.mean[0] == pytest.approx(9e-5, abs=2e-5)
