"""The online estimator's arithmetic, against dense algebra and finite differences."""

import copy
import pickle

import numba
import numpy as np
import pytest
from scipy.special import erf
from scipy.stats import multivariate_normal

import rtmsphs as rt
from rtmsphs import controllers, sims
from rtmsphs._kernels import basis, factor, lanes, tape
from rtmsphs._kernels.layout import MEAN
from rtmsphs._learners.filter import evidence
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.prior import features_at
from rtmsphs._learners.filter.tuning.noise import innovations
from rtmsphs._plants.kinds.features import Features, energy_parts
from rtmsphs._programs.symbols import record, symbols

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
    out, root, inverse = np.empty((1, SIZE)), cov.copy(), cov.copy()
    factor.project(upper, SIZE, row[None], out)
    factor.root_in_place(root)
    factor.invert_in_place(inverse)
    np.testing.assert_allclose(out[0], upper @ row)
    np.testing.assert_allclose(root, upper, atol=1e-12)
    np.testing.assert_allclose(inverse, np.linalg.inv(cov), atol=1e-10)
    assert factor.variance(upper, 7) == pytest.approx(cov[7, 7])
    assert factor.covariance(upper, 9, 4) == pytest.approx(cov[9, 4])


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


@pytest.mark.parametrize(
    ("function", "x", "value", "slope"),
    [
        (lambda v: abs(v) ** 0.5, 0.0, 0.0, 0.0),
        (lambda v: v * abs(v) ** -0.5, 0.0, 0.0, 0.0),
        (lambda v: v + np.sqrt(v * v), 0.0, 0.0, 1.0),
        (lambda v: v + np.hypot(v, v), 0.0, 0.0, 1.0),
        (lambda v: v + v / abs(v), 0.0, 0.0, 1.0),
        (lambda v: np.tanh(v / 0.1) / v, 0.0, 10.0, 0.0),
        (lambda v: np.sin(v - 1) / (v - 1), 1.0, 1.0, 0.0),
        (lambda v: v * v * np.log(abs(v)), 0.0, 0.0, 0.0),
        (lambda v: np.exp(-1 / v**2), 0.0, 0.0, 0.0),
        (lambda v: np.arctan(1 / v), 0.0, np.pi / 2, 0.0),
        (lambda v: 1 / (1 + np.exp(v)), 1000.0, 0.0, 0.0),
        (lambda v: v**0, 0.0, 1.0, 0.0),
        (lambda v: abs(v) ** (1.5 + v), 0.0, 0.0, 0.0),
        (lambda v: v**3, -2.0, -8.0, 12.0),
        (lambda v: v**1.5 + np.sqrt(v), -0.01, 0.0, 0.0),
        (lambda v: 1 / v, 0.0, np.inf, 0.0),
        (lambda v: np.sqrt(v) * 0.5 + v**1.5, np.nan, np.nan, 0.0),
    ],
)
def test_a_tape_is_defined_where_a_formula_is_singular(function, x, value, slope):
    inputs = symbols(1)
    program = record(inputs, [function(inputs[0])])
    program.registers[0, 0], slopes = x, np.zeros((1, program.registers.shape[1]))
    tape.sweep(program, slopes)
    np.testing.assert_allclose([program.registers[0, program.outputs[0]], slopes[0, 0]], [value, slope])


@pytest.mark.parametrize("loss", [lambda v: abs(v) ** 0.5, lambda v: np.tanh(v) / v, lambda v: v * v / abs(v)])
def test_prediction_and_control_work_at_rest_under_a_singular_loss(loss):
    structure = rt.Structure([[0, 1], [-1, 0]], lambda x, p: [[0, 0], [0, p["c"] * loss(x[1])]], [[0], [1]], {"c": 0.3})
    plant = sims.Plant(structure, lambda x: x @ x / 2, lambda x: x, {"c": 0.3}, x0=(1.0, 0.1))
    t, rest = 0.1 * np.arange(120), np.zeros(2)
    estimator = rt.Estimator(structure, inputs="sampled")
    estimator.observe_many(plant.trajectory(plant.x0, t, np.sin), t, np.sin(t))
    path = estimator.predict(rest, t[:10], np.zeros(10))
    assert np.abs(path.mean).max() < 0.01
    assert path.std.max() < 0.05
    assert all(np.isfinite(part).all() for part in estimator.linearize(rest))
    # Holding the spring at 0.5 takes a force of 0.5.
    law = controllers.EnergyShaping(estimator, target=[0.5, 0.0], limits=(-5, 5))
    assert law([0.5, 0.0], 12.0) == pytest.approx(0.5, abs=0.05)


def test_vector_loops_equal_numpy_and_stay_inside_their_rows():
    @numba.njit
    def loops(rows, start, count):
        a, b, c, d = rows[0, start:], rows[1, start:], rows[2, start:], rows[3, start:]
        lanes.add(a[:count], 0.3, b)
        lanes.assign(b[:count], -2.0, b[1:])
        lanes.shear(c[:count], 0.9, 0.2, d[:count], 1.7)
        return lanes.dot(a[:count], c)

    for count in range(20):
        rows = np.random.default_rng(count).normal(size=(4, 24))
        expected = rows.copy()
        total = getattr(loops, "py_func", loops)(expected, count % 3, count)
        assert loops(rows, count % 3, count) == pytest.approx(total)
        np.testing.assert_allclose(rows, expected, atol=1e-14)


@pytest.mark.parametrize("duplicate", [tape.Tape.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_kernel_writes_to_the_copy_of_a_bundle_that_it_is_given(duplicate):
    inputs = symbols(1)
    first = record(inputs, [inputs[0] + 1.0])
    tape.sweep(first, np.zeros((0, 0)))
    second = duplicate(first)
    second.registers[0, 0] = 5.0
    tape.sweep(second, np.zeros((0, 0)))
    assert (first.registers[0, -1], second.registers[0, -1]) == (1.0, 6.0)


def test_the_slopes_of_innovations_to_the_noise_equal_finite_differences_once_the_model_is_known():
    plant, t = sims.duffing(), 0.02 * np.arange(300)
    X = plant.trajectory(plant.x0, t, np.sin) + np.random.default_rng(0).normal(0, 0.01, (300, 2))
    estimator = rt.Estimator(plant.structure, inputs="sampled")
    estimator.observe_many(X, t, np.sin(t))
    live, rows = estimator._learner.live, estimator._loop.history.rows[:300]

    def run(variances):
        model = Filter(live.setup, live.design)
        model.arrays.vectors[MEAN] = live.arrays.vectors[MEAN]
        model.arrays.sensors["noise"], model.arrays.sensors["process"] = variances.reshape(2, 2)
        return innovations(model, rows)

    variances = np.array([1e-4, 1e-4, 1e-4, 1e-3])
    scores, by_spread, by_score = run(variances)
    found = differences(lambda logarithms: run(np.exp(logarithms))[0], np.log(variances), 1e-4)
    expected = ((by_score - 0.5 * scores[:, None] * by_spread) * variances).T
    assert np.all(np.linalg.norm(found - expected, axis=1) < 0.03 * np.linalg.norm(found, axis=1))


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


def test_a_dormant_kernel_sheds_its_fine_features_and_takes_them_back_when_the_data_ask():
    # The spring is linear until a bump, which the plant reaches only in the second half.
    def force(q):
        return q + 0.3 * np.exp(-(((q - 1.2) / 0.3) ** 2))

    def push(time):
        return np.sin(time) * np.where(time < 25, 0.1, 0.9)

    plant = sims.Plant(
        rt.Structure.mechanical(),
        lambda x: x @ x / 2 + 0.045 * np.sqrt(np.pi) * erf((x[0] - 1.2) / 0.3),
        lambda x: (force(x[0]), x[1]),
        {"damping": 0.5, "gain": 1.0},
    )
    t = 0.05 * np.arange(1200)
    X = plant.trajectory([0, 0], t, push)
    estimator, sizes = rt.Estimator(plant.structure, inputs="sampled"), []
    for part in np.array_split(np.column_stack([X + np.random.default_rng(0).normal(0, 0.003, X.shape), t]), 3):
        estimator.observe_many(part[:, :2], part[:, 2], push(part[:, 2]))
        sizes.append(len(estimator._learner.live.design.kept))
    assert sizes[0] < sizes[-1] == estimator._loop.options.features.count
    assert np.std(estimator.gradient(X).mean[:, 0] - force(X[:, 0])) < 0.005


@pytest.mark.filterwarnings("error:A retune failed")
def test_a_rig_that_moves_after_a_long_rest_is_retuned_as_soon_as_a_new_one():
    plant, t, rest = sims.duffing(), 0.01 * np.arange(1500), 9000
    X = np.vstack([np.zeros((rest, 2)), plant.trajectory([0, 0], t, lambda time: 3 * np.sin(time))])
    estimator, noise = rt.Estimator(rt.Structure.mechanical()), np.random.default_rng(0).normal(0, 0.01, X.shape)
    estimator.observe_many(X + noise, 0.01 * np.arange(len(X)), np.append(np.zeros(rest), 3 * np.sin(t - 0.005)))
    assert estimator._learner.schedule.planned < rest + 2 * len(t) + 100
    truth = plant.drift(X[rest:]).mean
    assert np.linalg.norm(estimator.drift(X[rest:]).mean - truth) < 0.01 * np.linalg.norm(truth)
