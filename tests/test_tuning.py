"""The parts of a retune that an independent computation can check: the prior's widths, and which samples are used."""

import statistics

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import rtmsphs as rt
from rtmsphs._learners.filter.tuning.samples.median import running_median
from rtmsphs._learners.filter.tuning.samples.selection import most_active
from rtmsphs._learners.variances import Hyperprior, Ridge, mackay
from rtmsphs.tools.benchmarks.rigs.small import GAIN, SPRINGS, Axis, pushes


def test_mackays_rule_finds_the_variances_that_maximise_the_dense_marginal_posterior():
    rng, group = np.random.default_rng(0), np.repeat([0, 1, 2], 4)
    rows = rng.normal(size=(30, 12))
    targets = rng.normal(rows @ (np.array([5.0, 0.5, 0.0])[group] * rng.normal(size=12)))
    hyperprior = Hyperprior(np.array([0.0, 1.0, 0.5]), np.array([0.0, 2.0, 0.1]))

    def cost(logs):
        cov = np.eye(30) + rows * np.exp(logs)[group] @ rows.T
        penalty = (hyperprior.weights @ logs + hyperprior.squares @ np.exp(-logs)) / 2
        return penalty - multivariate_normal(cov=cov).logpdf(targets)

    variances = np.ones(3)
    for _ in range(30):
        widths = np.sqrt(variances)[group]
        ridge = Ridge((rows * widths).T @ (rows * widths))
        variances = mackay(group, widths * ridge.solve(targets @ rows * widths), ridge.determined, hyperprior)
    np.testing.assert_allclose(variances, np.exp(minimize(cost, np.zeros(3)).x), rtol=1e-3)


def test_the_most_active_pieces_are_kept_with_the_newest():
    activity = np.array([9.0, 0, 0, 1, 1, 5, 5, 0, 0])
    assert most_active(activity, 2, 3).tolist() == [0, 5, 6, 7, 8]


@pytest.mark.parametrize("velocity", ["counted", "differenced"])
def test_an_encoder_that_freezes_is_not_learned_from_whatever_its_velocity_sensor_does(velocity):
    X, t, U = Axis(SPRINGS["spring"]).run(pushes(0, 500))
    q, v = np.round(X / 0.0015).T * 0.0015
    if velocity == "counted":
        q[400:] = q[400]  # It never jumps back, so only the velocity tells.
    else:
        q[200:260] = q[200]
        v = np.where(np.gradient(q) == 0, 0.0, v)
    estimator = rt.Estimator(rt.Structure.mechanical())
    estimator.observe_many(np.column_stack([q, v]), t, U)
    assert "The sensor of x[0]" in estimator.health().warnings[0]
    assert estimator.params["gain"].mean == pytest.approx(GAIN, rel=0.02)


@pytest.mark.parametrize("size", [3, 5])
@pytest.mark.parametrize("ends", ["edge", "reflect"])
def test_the_running_median_is_right_for_signals_shorter_than_its_window_too(size, ends):
    def inside(k, n):
        while ends == "reflect" and n > 1 and not 0 <= k < n:
            k = -k if k < 0 else 2 * (n - 1) - k
        return min(max(k, 0), n - 1)

    for n in range(12):
        x, reach = np.random.default_rng(n).normal(size=n), range(-(size // 2), size // 2 + 1)
        expected = [statistics.median(x[inside(k + j, n)] for j in reach) for k in range(n)]
        assert running_median(x, size, ends).tolist() == expected
