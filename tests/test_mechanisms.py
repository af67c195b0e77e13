"""Learning an inertia that depends on the pose. The truth comes from MuJoCo."""

import pickle
import time
from functools import cache

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs._kernels import basis
from rtmsphs._learners.filter.prior import features_at
from rtmsphs._plants.kinds.definite import Definite
from rtmsphs.tools.benchmarks.learning.mechanisms import noisy, score
from rtmsphs.tools.benchmarks.rigs import mujoco as mujoco_rigs

CART = mujoco_rigs.cart_pole()


def slopes(function, x, step=1e-5):
    """Central differences, with a last axis for the entries of x."""
    return np.stack([(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))], axis=-1)


@cache
def run(duration=8.0):
    return noisy(CART, 0, duration)


def learned(X, t, U=None, structure=None, **options):
    estimator = rt.Estimator(structure or CART.unknown(), **options)
    estimator.observe_many(X, t, U)
    return estimator


@cache
def cart_pole():
    return learned(*run())


def test_a_cart_pole_is_learned_with_error_bars_that_hold():
    error, coverage = score(cart_pole(), CART, 1)
    health = cart_pole().health()  # The run ends with the cart further out than it has been, which is rightly said.
    assert error < 0.02 and coverage > 0.9 and len(health.warnings) == health.outside


def test_the_inertia_the_energy_and_the_forces_are_the_true_ones_per_unit_of_the_first_inertia():
    poses = np.column_stack([np.zeros(9), np.linspace(-3, 3, 9)])
    found, truth = cart_pole().inertia(poses), np.array([CART.inertia(q) for q in poses])
    np.testing.assert_allclose(found.mean, truth, atol=0.003)  # The cart and the rod weigh 1 kg.
    assert np.all(np.abs(found.mean - truth) <= 4 * found.std + 1e-9) and found.std.max() < 0.003
    assert cart_pole().inertia(poses[2]).mean.shape == (2, 2)
    x = np.array([0.3, 2.0, -0.5, 3.0])
    energy = x[2:] @ CART.inertia(x[:2]) @ x[2:] / 2 + 0.5 * 9.81 * 0.25 * (1 - np.cos(x[1]))
    assert cart_pole().hamiltonian(x).mean == pytest.approx(energy, rel=0.01)
    params = cart_pole().params
    np.testing.assert_allclose([params[name].mean for name in ("gain_0_0", "damping_0_0")], [1, 0.1], atol=0.005)


@pytest.mark.parametrize("fault", ["positions only", "spikes", "gaps", "wrapped"])
def test_a_mechanism_is_learned_from_imperfect_samples(fault):
    (X, t, U), chance = run(), np.random.default_rng(0).random((800, 4))
    X = {
        "positions only": np.where([0, 0, 1, 1], np.nan, X),
        "spikes": X + (chance < 0.01) * 50 * CART.noise(),
        "gaps": np.where(chance < 0.3, np.nan, X),
        "wrapped": np.where([0, 1, 0, 0], X % (2 * np.pi), X),
    }[fault]
    assert score(learned(X, t, U), CART, 1)[0] < 0.03


def test_units_and_origins_do_not_change_the_answer():
    (X, t, U), scale, shift = run(), np.array([1e3, 1, 1, 1e-3]), np.array([5e4, 0, 0, 0])
    other = learned(X * scale + shift, t * 1e3, U * 1e-4)
    expected = cart_pole().drift(X[::40]).mean
    np.testing.assert_allclose(other.drift(X[::40] * scale + shift).mean * 1e3 / scale, expected, atol=0.02)


def test_three_joints_are_learned():
    rig = mujoco_rigs.RIGS["spatial-arm"]()
    error, coverage = score(learned(*noisy(rig, 0), rig.unknown()), rig, 1)
    assert error < 0.05 and coverage > 0.9


def test_a_free_double_pendulum_is_learned_in_absolute_angles_from_two_episodes():
    rig, t = mujoco_rigs.two_link_arm(), 0.01 * np.arange(400)
    absolute, top = np.kron(np.eye(2), [[1, 0], [1, 1]]), [np.pi, np.pi, 0, 0]

    def swing(*x):
        X = [np.array(x, float)]
        for _ in t[1:]:
            X.append(rig.step(X[-1], [0, 0], 0.01))
        return np.array(X) @ absolute.T + top

    estimator = rt.Estimator(rt.Structure.mechanical(2, 0, angles=[0, 1], inertia="learned"))
    for seed, X in enumerate([swing(2, 0, 0, 0), swing(-1, 2, 0, 0)]):
        estimator.new_episode()
        estimator.observe_many(np.random.default_rng(seed).normal(X, rig.noise()), t)
    X = swing(1.5, -1, 0, 0)[:100]
    path = estimator.predict(X[0], t[:100])
    assert np.abs(path.mean - X)[:, :2].max() < 0.01 and np.mean(np.abs(path.mean - X) <= 3 * path.std + 1e-9) > 0.9


def test_joints_that_turn_are_learned_even_if_they_are_not_listed_as_angles():
    rig = mujoco_rigs.two_link_arm()
    assert score(learned(*noisy(rig, 0, 10.0), rt.Structure.mechanical(2, 2, inertia="learned")), rig, 1)[0] < 0.02


def test_a_delay_is_learned_with_the_mechanism():
    X, t, U = run()
    estimator = learned(X[:-6], t[:-6], U[6:], input_delay="learn")
    assert estimator.input_delay == pytest.approx(0.06, abs=0.002)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_heavier_cart_is_followed_with_forgetting(seed):
    heavier, estimator = mujoco_rigs.cart_pole(cart=1.0), learned(*run(), forgetting=2.0)
    estimator.new_episode()
    estimator.observe_many(*noisy(heavier, seed, 16.0))
    assert estimator.params["gain_0_0"].mean == pytest.approx(1 / 1.5, rel=0.02)


def test_background_tuning_finds_the_model():
    estimator = rt.Estimator(CART.unknown(), tuning="background")
    for sample in zip(*run(), strict=True):
        estimator.observe(*sample)
        while estimator._loop.task and not estimator._loop.task.done:
            time.sleep(0.002)
    assert score(estimator, CART, 1)[0] < 0.05


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("still", [[0, 2], [1, 3], [0, 1, 2, 3]], ids=["cart", "pole", "both"])
def test_what_never_moves_gives_a_warning_and_wide_error_bars(still, noise):
    t = 0.01 * np.arange(300)
    X = np.column_stack([np.sin(4 * t), np.sin(4 * t), 4 * np.cos(4 * t), 4 * np.cos(4 * t)])
    X += np.random.default_rng(0).normal(0, CART.noise(), X.shape)
    X[:, still] = noise * np.random.default_rng(1).normal(0, CART.noise()[still], (300, len(still)))
    estimator = learned(X, t, np.zeros(300))
    drift = estimator.drift([0.5, 1.0, 0.5, 1.0])
    assert np.isfinite(drift.mean).all() and np.isfinite(drift.cov).all() and drift.std[2:].max() > 1
    assert not estimator.health().trustworthy


@pytest.mark.parametrize("samples", [0, 5, 40, 800])
def test_every_pose_has_a_definite_inertia_and_a_plant_that_only_loses_energy_to_friction(samples):
    estimator, rng = learned(*(column[:samples] for column in run())), np.random.default_rng(0)
    X = rng.normal(size=(30, 4)) * [30, 3, 2, 5]
    assert np.linalg.eigvalsh(estimator.inertia(X[:, :2]).mean).min() > 0
    model = estimator.sample(0)
    damping = [[model.params[f"damping_{min(i, j)}_{max(i, j)}"].mean for j in (0, 1)] for i in (0, 1)]
    for x in X * [0.02, 1, 1, 1]:
        local = model.linearize(x)
        gradient, drift, speed = local.mean[1:5], local.mean[5:9], x[2:] - [model._values[f"_zero_{i}"] for i in (0, 1)]
        size = np.abs(gradient) @ np.abs(drift)
        assert gradient @ drift == pytest.approx(-speed @ damping @ speed, abs=1e-7 * size)
        np.testing.assert_allclose(local.coupling @ gradient, drift, atol=1e-6 * np.abs(drift).max())


def test_the_slopes_of_a_frozen_mechanism_equal_finite_differences():
    frozen, x, u = cart_pole().freeze(), np.array([0.2, 1.1, -0.4, 2.0]), np.array([3.0])
    A, B = frozen.jacobians(x, u)
    np.testing.assert_allclose(A, slopes(lambda y: frozen(y, u), x), atol=1e-5)
    np.testing.assert_allclose(B, slopes(lambda w: frozen(x, w), u), atol=1e-7)
    np.testing.assert_allclose(frozen.gradient(x).mean, slopes(lambda y: frozen.hamiltonian(y).mean, x), atol=1e-7)
    np.testing.assert_allclose(frozen(x, u)[2:], CART.acceleration(x, u), rtol=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_the_guard_leaves_a_sound_matrix_alone_and_makes_any_other_definite(seed):
    rng = np.random.default_rng(seed)
    jets = rng.normal(size=(3, 3, 4))
    jets += jets.swapaxes(0, 1)
    jets[..., 0] += 12 * np.eye(3) * (seed % 2)

    def guarded(q):
        moved = np.concatenate([(jets[..., 0] + jets[..., 1:] @ q)[..., None], jets[..., 1:]], axis=-1)
        return Definite(moved.astype(object), [0.5] * 3)

    found = guarded(np.zeros(3))
    M = found.matrix.astype(float)
    assert np.linalg.eigvalsh(M[..., 0]).min() > 0 and (seed % 2 == 0 or np.array_equal(M, jets))
    np.testing.assert_allclose(M[..., 0] @ found.solve(np.eye(3)).astype(float), np.eye(3), atol=1e-6)
    np.testing.assert_allclose(M[..., 1:], slopes(lambda q: guarded(q).matrix[..., 0].astype(float), np.zeros(3)), 1e-4)


def test_the_slopes_of_inertia_and_friction_features_equal_finite_differences():
    structure, rng = rt.Structure.mechanical(3, 1, "learned", [1, 2], inertia="learned"), np.random.default_rng(0)
    functions = rt.Estimator(structure)._learner.live.basis
    x, w = rng.normal(0, 0.5, 6), rng.normal(size=len(functions.terms))
    basis.evaluate(functions, x, w)
    features, hessians = functions.features.copy(), functions.hessians.copy()
    np.testing.assert_allclose(features[1:].T, slopes(lambda y: features_at(functions, y[None])[0, 0], x), atol=1e-5)
    bends = slopes(lambda y: features_at(functions, y[None])[0, 1:] * w, x)
    for hessian, start, stop in zip(hessians, functions.spans[:-1], functions.spans[1:], strict=True):
        np.testing.assert_allclose(hessian, bends[:, start:stop].sum(axis=1), atol=1e-4)


def test_a_saved_or_pickled_mechanism_goes_on_as_the_original(tmp_path):
    X, t, U = run()
    original = learned(X[:150], t[:150], U[:150])
    original.save(tmp_path / "rig.rtm")
    copies = [rt.load(tmp_path / "rig.rtm"), pickle.loads(pickle.dumps(original))]
    for estimator in (original, *copies):
        estimator.observe_many(X[150:320], t[150:320], U[150:320])
    for twin in copies:
        np.testing.assert_array_equal(twin.drift(X[::50]).mean, original.drift(X[::50]).mean)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: rt.Structure.mechanical(4, inertia="learned"), "at most 3 joints"),
        (lambda: rt.Structure.mechanical(inertia="varying"), "'learned'"),
        (lambda: rt.ExactEstimator(CART.unknown(), rt.Hyper(1, 1, 0.1)), "inertia='learned'"),
        (lambda: rt.Estimator(CART.unknown(), tuning="off"), "tuning='inline'"),
        (lambda: rt.Estimator(CART.unknown(), anchors=[([0, 0, 1, 0], 0.5)]), "at rest"),
        (lambda: rt.Estimator(rt.Structure([[0.0]])).inertia([0]), "Structure.mechanical"),
        (lambda: rt.Estimator(CART.unknown()).inertia([0, 0, 0, 0]), r"shape \(2,\)"),
    ],
)
def test_what_cannot_be_done_is_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
