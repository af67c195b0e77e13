"""`Estimator` on simulated rigs with the faults of real ones. The truth comes from scipy's integrator."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.integrate import odeint

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.tools.benchmarks.rigs.streams import drift_error, driven, measured
from rtmsphs.tools.paper import protocol

J, G = [[0, 1], [-1, 0]], [[0], [1]]
PLANT = sims.duffing(cubic=1.0)
POINTS = np.array([[0.6, 0.3], [-0.5, 0.8], [0.2, -0.9]])


@cache
def swings(samples=400, step=0.05, noise=0.01):
    return measured(driven(PLANT, step * np.arange(samples), seed=0), noise, seed=0)


def learned(data, structure=None, **options):
    estimator = rt.Estimator(structure or rt.Structure.mechanical(), **{"inputs": "sampled", **options})
    estimator.observe_many(*data)
    return estimator


def rig(acceleration, samples, step, strength=1.0, delay=0.0, x0=(0.5, 0.0)):
    """True states, times and held inputs, for q'' = acceleration(q, q', the input `delay` ago)."""
    t = step * np.arange(samples)
    U = strength * np.repeat(np.random.default_rng(0).normal(size=samples), 5)[:samples]
    X, (whole, part) = [np.array(x0)], divmod(delay / step, 1)
    for k in range(1, samples):
        x = X[-1]
        for back, share in ((whole + 1, part), (whole, 1 - part)):
            u = U[max(k - int(back), 0)]
            x = odeint(lambda y, _, u=u: (y[1], acceleration(*y, u)), x, (0, share * step), rtol=1e-9)[1]
        X.append(x)
    return protocol.Data(np.array(X), t, U)


def near(estimate, truth, share):
    """Whether the truth lies within four standard deviations, and those within a share of it."""
    return abs(estimate.mean - truth) < 4 * estimate.std < 4 * share * abs(truth)


@pytest.mark.parametrize(("name", "most"), [("mass-spring", 5e-4), ("van-der-pol", 2e-3), ("duffing", 0.02)])
def test_the_oscillators_are_learned_with_error_bars_that_hold(name, most):
    structure, mesh = sims.PLANTS[name]().structure, protocol.mesh(name)
    scores = [protocol.score(learned(protocol.data(name, 0.05, seed), structure), mesh) for seed in range(12)]
    error, ratio, coverage = np.median(scores, axis=0)
    assert error < most and 0.3 < ratio < 3 and coverage > 0.85


def test_error_bars_grow_away_from_the_data():
    spread = learned(swings()).hamiltonian([[0.5, 0], [3, 0], [10, 0]]).std
    assert spread[0] < 0.01 and spread[1] > 10 * spread[0] and spread[2] > 10 * spread[1]


@pytest.mark.parametrize(
    ("length", "origin", "second", "epoch", "volt"), [(1e3, 0, 1e3, 1.7e12, 1), (1e-6, 1e-3, 1, 0, 1e5)]
)
def test_units_and_origins_do_not_change_the_answer(length, origin, second, epoch, volt):
    (X, t, U), scale, shift = swings(150), np.array([length, length / second]), np.array([origin, 0])
    plain = learned((X, t, U))
    other = learned((X * scale + shift, t * second + epoch, U * volt), anchors=[(shift, 0.0)])
    drift, expected = other.drift(POINTS * scale + shift), plain.drift(POINTS)
    np.testing.assert_allclose(drift.mean * second / scale, expected.mean, rtol=1e-3)
    np.testing.assert_allclose(drift.std * second / scale, expected.std, rtol=1e-2)
    np.testing.assert_allclose(other.hyper.noise / scale, plain.hyper.noise, rtol=1e-2)


def test_each_sensors_noise_is_learned_separately():
    np.testing.assert_allclose(learned(swings(noise=(0.002, 0.1))).hyper.noise, [0.002, 0.1], rtol=0.2)


def test_given_noise_and_hyperparameters_are_kept():
    np.testing.assert_array_equal(learned(swings(100), noise=[0.02, 0.03]).hyper.noise, [0.02, 0.03])
    hyper = rt.Hyper([1.5, 2.0], 2.0, [0.01, 0.01], [0.0, 0.0])
    estimator = learned(swings(), PLANT.structure, hyper=hyper, tuning="off")
    assert estimator.hyper == hyper and drift_error(estimator, PLANT, POINTS) < 0.05


@pytest.mark.parametrize("missing", ["velocity", "at random"])
def test_a_plant_is_learned_from_partial_measurements(missing):
    X, t, U = swings()
    lost = [False, True] if missing == "velocity" else np.random.default_rng(0).random(X.shape) < 0.4
    estimator = learned((np.where(lost, np.nan, X), t, U))
    assert drift_error(estimator, PLANT, POINTS) < 0.03
    np.testing.assert_allclose(estimator.state.mean, swings(noise=0).X[-1], atol=0.02)


def test_wrapped_and_unwrapped_angles_give_the_same_pendulum():
    X, t, U = measured(rig(lambda q, v, u: u - 5 * np.sin(q) - 0.1 * v, 300, 0.04, 3, x0=(0, 7)), 0.01, seed=0)
    wrapped = np.column_stack([(X[:, 0] + np.pi) % (2 * np.pi) - np.pi, X[:, 1]])
    assert np.ptp(X[:, 0]) > 4 * np.pi
    q = np.linspace(-9, 9, 25)
    for states in (X, wrapped):
        estimator = learned((states, t, U), rt.Structure.mechanical(angles=[0]), inputs="held")
        np.testing.assert_allclose(estimator.gradient(np.outer(q, [1, 0])).mean[:, 0], 5 * np.sin(q), atol=0.05)
        assert abs(estimator.state.mean[0] - states[-1, 0]) < 0.05


def test_dry_friction_is_told_from_viscous():
    data = rig(lambda q, v, u: u - 4 * q - 0.3 * v - 0.5 * np.tanh(v / 0.02), 600, 0.03, 4)
    params = learned(measured(data, 0.005, 0), rt.Structure.mechanical(friction="coulomb"), inputs="held").params
    assert params["coulomb"].mean == pytest.approx(0.5, abs=0.05)
    assert params["damping"].mean == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("delay", [0.07, "learn"])
def test_a_delay_is_taken_as_given_or_learned(delay):
    data = measured(rig(lambda q, v, u: 2 * u - 9 * q - 0.5 * v, 500, 0.03, 3, delay=0.07), 0.01, seed=0)
    params = learned(data, inputs="held", input_delay=delay).params
    assert near(params["gain"], 2, 0.01) and near(params["damping"], 0.5, 0.03)
    assert delay != "learn" or near(params["input_delay"], 0.07, 0.02)


def test_a_velocity_that_lags_and_has_another_unit_does_not_bias_the_model():
    X, t, U = swings(2000, 0.01, 0)
    lagging = np.column_stack([X[:, 0], 57.3 * np.interp(t - 0.01, t, X[:, 1])])
    estimator = learned(measured(protocol.Data(lagging, t, U), [1e-4, 0.05], seed=0))
    path = estimator.predict(X[1500] * [1, 57.3], t[1500:], U[1500:])
    np.testing.assert_allclose(path.mean[:, 0], X[1500:, 0], atol=0.01)


def test_an_encoder_that_rests_and_then_moves_is_learned_from():
    X, t, U = driven(PLANT, 0.02 * np.arange(1500), 0, x0=(0, 0), strength=np.arange(1500) > 500)
    counts = np.column_stack([np.round(X[:, 0] / 0.003) * 0.003, np.full(len(t), np.nan)])
    assert drift_error(learned((counts, t, U)), PLANT, X[600::50]) < 0.02


def test_spikes_are_reported_and_do_no_harm():
    (X, t, U), rows = swings(), [60, 61, 200, 333]
    spiked = X.copy()
    spiked[rows, [0, 0, 1, 0]] += 0.5
    estimator = rt.Estimator(rt.Structure.mechanical(), inputs="sampled")
    result = estimator.observe_many(spiked, t, U)
    assert np.flatnonzero(result.outlier).tolist() == rows and "spike" in result.reason[60]
    assert drift_error(estimator, PLANT, POINTS) < 1.5 * drift_error(learned(swings()), PLANT, POINTS)


def test_a_change_of_the_plant_is_followed_and_not_taken_for_spikes():
    t, soft, stiff = 0.04 * np.arange(2001), sims.mass_spring(1.0, 0.5), sims.mass_spring(1.5, 0.5)
    before = driven(soft, t[:1001], seed=0)
    estimator = learned(measured(before, 0.01, 0), forgetting=8.0)
    result = estimator.observe_many(*measured(driven(stiff, t[1000:], 0, before.X[-1]), 0.01, 1))
    assert result.outlier.mean() < 0.02
    assert estimator.gradient([0.5, 0]).mean[0] == pytest.approx(0.75, rel=0.05)


@pytest.mark.parametrize("forgetting", [None, 5.0])
def test_a_rest_longer_than_the_memory_neither_erodes_the_model_nor_winds_it_up(forgetting):
    estimator = learned(swings(), forgetting=forgetting)
    before, count = drift_error(estimator, PLANT, POINTS), 40_000
    estimator.new_episode()
    estimator.observe_many(np.random.default_rng(0).normal(0, 0.01, (count, 2)), 0.05 * np.arange(count), [0] * count)
    if forgetting:
        prior = rt.Estimator(estimator.structure, hyper=estimator.hyper, tuning="off")
        assert np.all(estimator.hamiltonian(POINTS).cov <= prior.hamiltonian(POINTS).cov)
    else:
        assert drift_error(estimator, PLANT, POINTS) < 1.2 * before


def test_further_anchors_are_met():
    energy = learned(swings(100), PLANT.structure, anchors=[([0, 0], 1.0), ([2, 0], 7.0)]).hamiltonian([[0, 0], [2, 0]])
    np.testing.assert_allclose(energy.mean, [1, 7], atol=1e-4)
    assert energy.std.max() < 1e-3


def test_a_parameter_stays_fixed_or_within_its_bounds():
    params = {"gain": rt.Parameter(1.0, std=0), "damping": rt.Parameter(0.2, upper=0.4)}
    found = learned(swings(150), rt.Structure.mechanical(params=params)).params
    assert (found["gain"].mean, found["gain"].std, found["damping"].mean) == (1.0, 0.0, 0.4)


def losses(x, p):
    return [[0, 0], [0, p["damping"] * (x[0] ** 2 - 1)]]


def test_a_function_that_cannot_be_traced_gives_the_model_of_one_that_can():
    data, mesh = protocol.data("van-der-pol", 0.02, 0, 400, 0.005), protocol.mesh("van-der-pol")
    structures = [rt.Structure(J, R, G, {"damping": 0.3}) for R in (losses, lambda x, p: np.float64(losses(x, p)))]
    traced, opaque = (learned(data, structure) for structure in structures)
    assert opaque._loop.options.program.opaque and not traced._loop.options.program.opaque
    np.testing.assert_allclose(opaque.drift(mesh.points).mean, traced.drift(mesh.points).mean, atol=0.02)
    paths = [model.predict([1, 0], data.t[:60], data.U[:60]).mean for model in (opaque, traced)]
    np.testing.assert_allclose(*paths, atol=0.03)


def test_a_function_that_fails_at_a_state_refuses_the_whole_call():
    estimator = rt.Estimator(rt.Structure(J, lambda x, p: [[0, 0], [0, math.sqrt(x[0] + 1)]]))
    with pytest.raises(rt.SampleError, match="not usable"):
        estimator.observe_many([[0.5, 0], [0.4, 0], [-2, 0]], [0, 1, 2])
    with pytest.raises(rt.SampleError, match="not usable"):
        estimator.observe([-2, 0], 0.0)
    assert estimator.samples == 0


def test_an_energy_that_does_not_separate_is_learned():
    structure = rt.Structure(J, lambda x, p: [[0, 0], [0, p["damping"]]], G, {"damping": 0.1})
    plant = sims.Plant(structure, lambda x: x[0] ** 2 + x[1] ** 2 / (2 + 2 * x[0] ** 2), params={"damping": 0.4})
    data = driven(plant, 0.05 * np.arange(600), seed=0, x0=(1, 0))
    assert drift_error(learned(measured(data, 0.005, 0), structure), plant, data.X[::10]) < 0.02


@pytest.mark.parametrize("plant", [sims.electromechanical(), sims.chain(2)], ids=["three states", "two masses"])
def test_larger_plants_are_learned(plant):
    data = driven(plant, 0.08 * np.arange(400), seed=0)
    assert drift_error(learned(measured(data, 0.01, 0), plant.structure), plant, data.X[::10]) < 0.03


def test_health_trusts_a_good_model_and_names_what_is_wrong_with_others():
    estimator = learned(swings())
    health = estimator.health()
    assert health.trustworthy and all(health.pinned.values()) and abs(health.innovation - 1) < 0.2
    estimator.new_episode()
    estimator.observe([4.0, 0.0], 0.0, 0.0)
    assert estimator.health().outside

    t = 0.05 * np.arange(300)
    unforced = learned(measured(driven(PLANT, t, 0, strength=0.0), 0.01, 0)).health()
    assert unforced.pinned == {"damping": True, "gain": False} and "gain" in str(unforced)
    assert "too large" in str(learned(swings(), hyper=rt.Hyper(1.0, 1.0, 0.002), tuning="off").health())
    assert "too small" in str(learned(swings(), noise=0.1).health())
    delayed = measured(rig(lambda q, v, u: 2 * u - 9 * q - 0.5 * v, 500, 0.03, 3, delay=0.1), 0.01, seed=0)
    assert "not white" in str(learned(delayed, inputs="held").health())
