"""The online estimator's arithmetic, against dense algebra and finite differences."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from rtmsphs._filter import evidence
from rtmsphs._filter.prior import features_at
from rtmsphs._kernels import basis, factor, tape
from rtmsphs._kinds.features import Features, energy_parts
from rtmsphs._kinds.symbols import record, symbols

SIZE = 13
LAYOUTS = {
    "one": ([False], False),
    "angle": ([True], True),
    "two": ([False, False], False),
    "mixed": ([True, False, False], False),
    "linked": ([False, False, True, True, False], True),
}


def gaussian(rng):
    root = rng.normal(size=(SIZE, SIZE))
    cov = root @ root.T + 0.1 * np.eye(SIZE)
    return rng.normal(size=SIZE), cov, np.ascontiguousarray(np.linalg.cholesky(cov).T)


def differences(function, x, step=1e-6):
    return np.array([(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))])


def built(angles, mechanical, lengthscale=1.0):
    features = Features(len(angles), *energy_parts(np.array(angles), mechanical and len(angles) > 2))
    count = len(features.coordinates)
    centre, spread = np.linspace(-0.2, 0.3, count), np.where(features.angular, 1.0, np.linspace(0.8, 1.5, count))
    return features, features.basis(
        centre, spread, np.full(count, lengthscale), np.full(features.count, 0.7), np.arange(features.count)
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_rank_one_update_equals_the_dense_kalman_update(seed):
    rng = np.random.default_rng(seed)
    (mean, cov, upper), index, weight = gaussian(rng), int(rng.integers(3, SIZE)), rng.normal() * (seed % 2)
    row = np.eye(SIZE)[index] + weight * np.eye(SIZE)[2]
    gain = cov @ row / (row @ cov @ row + 0.3)
    expected = mean + 1.7 * gain
    factor.condition(mean, upper, index, 2, weight, 1.7, 0.3, np.empty(SIZE))
    np.testing.assert_allclose(mean, expected, rtol=1e-12)
    np.testing.assert_allclose(upper.T @ upper, cov - np.outer(gain, row @ cov), atol=1e-12)
    assert not np.tril(upper, -1).any()


def test_the_factor_stays_valid_under_all_but_exact_measurements():
    mean, _, upper = gaussian(np.random.default_rng(0))
    for index in 50 * list(range(SIZE)):
        factor.condition(mean, upper, index, 0, 0.0, 0.0, 1e-24, np.empty(SIZE))
    np.testing.assert_allclose(np.diag(upper.T @ upper), 1e-24 / 50, rtol=1e-3)


def test_marginalising_equals_deleting_rows_and_columns():
    mean, cov, upper = gaussian(np.random.default_rng(0))
    kept = np.r_[:6, 9:SIZE]
    expected = mean[kept]
    factor.marginalize(mean, upper, SIZE, 6, 3)
    upper = upper[:, : len(kept)]
    np.testing.assert_array_equal(mean[: len(kept)], expected)
    np.testing.assert_allclose(upper.T @ upper, cov[np.ix_(kept, kept)], atol=1e-12)
    assert not np.tril(upper, -1).any()


def test_projection_root_and_inverse_equal_numpy():
    row, cov, upper = gaussian(np.random.default_rng(0))
    out, root, inverse = np.empty(SIZE), cov.copy(), cov.copy()
    factor.project(upper, SIZE, row, out)
    factor.root_in_place(root)
    factor.invert_in_place(inverse)
    np.testing.assert_allclose(out, upper @ row)
    np.testing.assert_allclose(root, upper, atol=1e-12)
    np.testing.assert_allclose(inverse, np.linalg.inv(cov), atol=1e-10)
    assert factor.variance(upper, 7) == pytest.approx(cov[7, 7])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_gradients_and_hessians_of_the_basis_equal_finite_differences(layout):
    (features, functions), rng = built(*LAYOUTS[layout]), np.random.default_rng(0)
    x, w = rng.normal(0, 0.7, features.learned), rng.normal(size=features.count)
    slopes = differences(lambda y: features_at(functions, y[None])[0, 0], x)
    bends = differences(lambda y: features_at(functions, y[None])[0, 1:] @ w, x)
    basis.evaluate(functions, x, w)
    np.testing.assert_allclose(functions.features[1:], slopes, atol=1e-7)
    np.testing.assert_allclose(functions.hessians[0], bends, atol=1e-6)


@pytest.mark.parametrize("angle", [False, True])
def test_the_expansion_reproduces_its_kernel(angle):
    features, functions = built([angle], False, lengthscale=0.6)
    x = np.linspace(-1, 0.6, 9)
    values = features_at(functions, x[:, None])[:, 0, features.in_kernel]
    gap = 2 * np.sin((x[:, None] - x) / 2) if angle else x[:, None] - x
    np.testing.assert_allclose(values @ values.T, 0.49 * np.exp(-0.5 * (gap / 0.6) ** 2), atol=1e-7)


def test_far_from_the_data_the_missed_variance_is_the_whole_kernels():
    features, functions = built([False], False, lengthscale=0.6)
    for x, slope in ((0.0, 0.0), (30.0, 0.49 / 0.36)):
        basis.evaluate(functions, np.array([x]), np.zeros(features.count))
        assert basis.missed_slope(functions, np.array([x]), 0) == pytest.approx(slope, abs=1e-6)


def test_a_tape_gives_the_value_and_slopes_of_what_was_traced():
    def function(x):
        a, b, c = x
        waves = np.sin(a) * np.cos(b) - np.tanh(c) / np.arctan(a) + abs(-b) ** c
        return waves + np.exp(a) * np.log(b) + np.sqrt(c) * np.hypot(a, b) - 2 / a + (1 - c) ** 2 + 3**b

    inputs, x = symbols(3), np.array([0.4, 1.3, 0.7])
    program = record(inputs, [function(inputs)])
    program.registers[0, :3] = x
    tape.forward(program)
    assert tape.reverse(program, 0) == pytest.approx(function(x))
    np.testing.assert_allclose(program.registers[3, :3], differences(function, x), rtol=1e-7)


def test_evidence_gives_the_dense_posterior_and_can_be_taken_out_again():
    rng = np.random.default_rng(0)
    rows, targets, mean = rng.normal(size=(6, SIZE)), rng.normal(size=6), rng.normal(size=SIZE)
    deviation = rng.uniform(0.5, 2, SIZE)
    data, none = evidence.Evidence(rows, targets, -3 * np.log(2 * np.pi)), evidence.Evidence.none(SIZE)
    after = evidence.posterior(mean, deviation, data)
    cov = np.linalg.inv(np.diag(deviation**-2) + rows.T @ rows)
    np.testing.assert_allclose(after.factor.T @ after.factor, cov, atol=1e-12)
    np.testing.assert_allclose(after.mean, cov @ (mean / deviation**2 + rows.T @ targets))
    marginal = multivariate_normal(rows @ mean, rows * deviation**2 @ rows.T + np.eye(6))
    assert after.log_marginal == pytest.approx(marginal.logpdf(targets))

    recovered = evidence.quotient(after, evidence.posterior(mean, deviation, none))
    direct, moved = (evidence.posterior(-mean, 3 * deviation, found) for found in (data, recovered))
    np.testing.assert_allclose(moved.mean, direct.mean, atol=1e-8)
    assert moved.log_marginal == pytest.approx(direct.log_marginal)
