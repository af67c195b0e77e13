"""A first-order actuator behind a delay. The truth is the plant with the actuator as a third state, solved exactly."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lsim

import rtmsphs as rt

T = 0.02 * np.arange(600)


def spring(lag):
    """q'' = -9 q - 0.5 q' + 2 a and lag · a' = u - a."""
    return np.array([[0, 1, 0], [-9, -0.5, 2], [0, 0, -1 / lag]]), np.array([[0], [0], [1 / lag]])


def held(lag, late=0):
    U = np.append(np.zeros(10), np.repeat(np.random.default_rng(0).normal(0, 3, 118), 5))
    step, X = expm(0.02 * np.vstack([np.hstack(spring(lag)), np.zeros(4)]))[:3], [np.array([0.5, 0, 0])]
    for u in np.roll(U, late)[1:] * (np.arange(1, 600) >= late):
        X.append(step @ np.append(X[-1], u))
    return np.array(X)[:, :2], U


def smooth(lag):
    fine = np.linspace(0, T[-1], 20 * 599 + 1)
    u = (3 * np.sin(2 * fine) + 2 * np.sin(7 * fine)) * np.tanh(fine) ** 2
    return lsim((*spring(lag), np.eye(3), np.zeros((3, 1))), u, fine, [0.5, 0, 0])[1][::20, :2], u[::20]


def learned(X, U, **options):
    estimator = rt.Estimator(rt.Structure.mechanical(), **options)
    estimator.observe_many(np.random.default_rng(1).normal(X, 0.003), T, U)
    return estimator


@pytest.mark.parametrize("given", [True, False], ids=["given", "learned"])
@pytest.mark.parametrize(("inputs", "lag"), [("held", 0.004), ("sampled", 0.08)])
def test_a_lag_is_taken_as_given_or_learned(inputs, lag, given):
    X, U = held(lag) if inputs == "held" else smooth(lag)
    estimator = learned(X, U, inputs=inputs, input_lag=lag if given else "learn")
    for name, truth in {"gain": 2, "damping": 0.5, **({} if given else {"input_lag": lag})}.items():
        assert abs(estimator.params[name].mean - truth) < 4 * estimator.params[name].std < 0.02 * truth + 0.001
    np.testing.assert_allclose(estimator.predict(X[0], T, U).mean, X, atol=0.01)
    assert estimator.freeze().input_lag == estimator.input_lag == pytest.approx(lag, abs=0.001)


def test_a_log_that_starts_while_the_actuator_is_on_its_way_gives_an_unbiased_model():
    (X, U), estimator = held(0.08), rt.Estimator(rt.Structure.mechanical(), input_lag=0.08)
    for start in range(21, 580, 40):  # Each episode starts just after a jump of the input.
        estimator.new_episode()
        part = slice(start, start + 40)
        estimator.observe_many(np.random.default_rng(start).normal(X[part], 0.003), T[part], U[part])
    gain = estimator.params["gain"]
    assert abs(gain.mean - 2) < 3 * gain.std < 0.05


def test_a_delay_and_a_lag_are_told_apart():
    estimator = learned(*held(0.06, late=2), input_lag="learn", input_delay="learn")
    np.testing.assert_allclose([estimator.input_delay, estimator.input_lag], [0.04, 0.06], atol=0.004)


@pytest.mark.parametrize(("lag", "inputs", "cause"), [(-1, 1, "0 or more"), ("fit", 1, "'learn'"), (1, 0, "an input")])
def test_a_lag_that_cannot_be_right_is_named(lag, inputs, cause):
    with pytest.raises(ValueError, match=f"input_lag.*{cause}"):
        rt.Estimator(rt.Structure.mechanical(inputs=inputs), input_lag=lag)
