"""ExactEstimator against the paper's equations, written out densely and with no code in common."""

import pickle
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

import rtmsphs as rt
from rtmsphs import sims

SCHEMES = ["ab1", "ab2", "ab3", "am2", "am3", "am4", "bdf1", "bdf2", "bdf3"]
HYPER = rt.Hyper(lengthscales=[1.3, 0.9], signal=1.7, noise=[0.05, 0.08])
ANCHORS = [([0.0, 0.0], 0.0), ([1.0, 0.3], 0.6), ([-0.7, 0.9], 0.5)]
QUERIES = np.random.default_rng(1).uniform(-1.5, 1.5, (7, 2))
STRUCTURE = rt.Structure(
    J=lambda x, p: [[0, 1 + 0.1 * x[1] ** 2], [-1 - 0.1 * x[1] ** 2, 0]],
    R=lambda x, p: [[0.05, 0], [0, p["damping"] * x[0] ** 2]],
    G=lambda x, p: [[0.1 * x[0]], [p["gain"]]],
    params={"damping": 0.3, "gain": 0.7},
)


def stream(count, seed=0):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.05, 0.3, count))
    X = np.column_stack([np.cos(t), -np.sin(t)]) * (1 + 0.3 * np.sin(0.37 * t))[:, None]
    return X + 0.05 * rng.standard_normal(X.shape), t, np.cos(1.5 * t)


def coefficients(scheme, t):
    """A and B from the order conditions: each row is exact on 1, t, ..., t^order."""
    order = int(scheme[-1])
    span = order + (not scheme.startswith("am"))
    A, B = np.zeros((2, len(t) - span + 1, len(t)))
    for k in range(len(A)):
        s = t[k : k + span] - t[k + span - 1]
        powers = np.arange(order + 1)[:, None]
        values, rates = s**powers, powers * s ** np.maximum(powers - 1, 0)
        a, b = A[k, k : k + span], B[k, k : k + span]
        if scheme.startswith("bdf"):
            solved = np.linalg.solve(np.column_stack([values[:, :-1], -rates[:, -1]]), -values[:, -1])
            a[:-1], a[-1], b[-1] = solved[:-1], 1, solved[-1]
        else:
            a[-2:] = -1, 1
            b[:order] = np.linalg.solve(rates[1:, :order], values[1:] @ a)
    return A, B


def dense(A, B, X, forced, anchors=ANCHORS, keep=slice(None), structure=STRUCTURE):
    """Means and covariances of the drift and of H at QUERIES. `forced` is B G U."""
    scale, variance = np.asarray(HYPER.lengthscales), HYPER.signal**2

    def k(x, z):
        return variance * np.exp(-0.5 * np.sum(((x - z) / scale) ** 2))

    def coupling(x):
        J, R, _ = structure.matrices(x)
        return J - R

    def k_phs(x, z):
        d = (x - z) / scale**2
        return coupling(x) @ (k(x, z) * (np.diag(scale**-2) - np.outer(d, d))) @ coupling(z).T

    def k_hf(x):
        return BI @ np.concatenate([coupling(z) @ (k(x, z) * (x - z) / scale**2) for z in X])

    AI, BI = np.kron(A, np.eye(2))[keep], np.kron(B, np.eye(2))[keep]
    K = BI @ np.block([[k_phs(x, z) for z in X] for x in X]) @ BI.T + AI * np.tile(HYPER.noise**2, len(X)) @ AI.T
    y = AI @ X.ravel() - forced.ravel()[keep]
    where = np.array([x for x, _ in anchors])
    side = np.array([k_hf(x) for x in where])
    Kgg = np.block([[np.array([[k(x, z) for z in where] for x in where]), side], [side.T, K]])
    augmented = np.concatenate([[energy for _, energy in anchors], y])
    answers = []
    for x in QUERIES:
        kY = BI @ np.vstack([k_phs(z, x) for z in X])
        kg = np.concatenate([[k(x, z) for z in where], k_hf(x)])
        drift = kY.T @ np.linalg.solve(K, y), k_phs(x, x) - kY.T @ np.linalg.solve(K, kY)
        answers.append((*drift, kg @ np.linalg.solve(Kgg, augmented), variance - kg @ np.linalg.solve(Kgg, kg)))
    return [np.array(column) for column in zip(*answers, strict=True)]


def pushes(X, U, structure=STRUCTURE):
    return np.array([structure.matrices(x)[2][:, 0] * u for x, u in zip(X, U, strict=True)])


def dense_sampled(scheme, X, t, U):
    A, B = coefficients(scheme, t)
    return dense(A, B, X, B @ pushes(X, U))


def answers(estimator):
    drift, energy = estimator.drift(QUERIES), estimator.hamiltonian(QUERIES)
    return [drift.mean, drift.cov, energy.mean, energy.cov]


def assert_same(ours, theirs, tolerance=1e-8):
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(mine, other, rtol=tolerance, atol=1e-3 * tolerance * np.abs(other).max())


def build(scheme="ab3", inputs="sampled", **options):
    return rt.ExactEstimator(STRUCTURE, HYPER, scheme, inputs, ANCHORS, **options)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_streaming_posterior_equals_dense_posterior(scheme):
    estimator, data = build(scheme), stream(25)
    estimator.observe_many(*data)
    assert_same(answers(estimator), dense_sampled(scheme, *data))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_window_equals_dense_posterior_of_its_samples(scheme):
    estimator, data = build(scheme, window=20), stream(5000 if scheme in ("ab3", "bdf3") else 200)
    estimator.observe_many(*data)
    assert_same(answers(estimator), dense_sampled(scheme, *(column[-20:] for column in data)))
    assert estimator._stream.posterior.upper.size < 100**2 / 2


@pytest.mark.extras
@pytest.mark.parametrize("window", [None, 4, 20])
def test_torch_device_equals_compiled_path(window):
    torch = pytest.importorskip("torch")
    compiled, device = build(window=window), build(window=window, device="cpu")
    X, t, U = stream(150)
    X[140, 0], t[135] = np.nan, t[134]
    results = [estimator.observe_many(X, t, U) for estimator in (compiled, device)]
    assert isinstance(device._stream.posterior.upper, torch.Tensor)
    np.testing.assert_allclose(results[1].innovation, results[0].innovation, rtol=1e-8)

    def everything(estimator):
        path = estimator.predict(X[0], t[:5], U[:5])
        drawn = estimator.sample(0).drift(QUERIES).mean
        return [*answers(estimator), *estimator.linearize(X[3]), path.mean, path.cov, drawn]

    assert_same(everything(device), everything(compiled))


@pytest.mark.extras
def test_missing_device_says_how_to_get_it():
    pytest.importorskip("torch")
    for device in ("cuda:99", "abacus"):
        with pytest.raises(ValueError, match="device='cpu'"):
            build(device=device)


def test_missing_torch_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"\[torch\]"):
        build(device="cpu")


def test_episodes_share_no_rows():
    estimator, first, second = build(), stream(12), stream(10, seed=1)
    estimator.observe_many(*first)
    estimator.new_episode()
    estimator.observe_many(*second)
    A, B = (block_diag(*pair) for pair in zip(*(coefficients("ab3", d[1]) for d in (first, second)), strict=True))
    X, _, U = (np.concatenate(pair) for pair in zip(first, second, strict=True))
    assert_same(answers(estimator), dense(A, B, X, B @ pushes(X, U)))


def test_held_input_takes_the_trapezoid_rule_across_its_jumps():
    estimator, (X, t, _) = build("am4", "held"), stream(20)
    U = np.repeat([0.5, -1.0, 2.0, 0.0], 5)
    estimator.observe_many(X, t, U)
    A, B = coefficients("am4", t)
    for k in range(3, 20):
        if len(set(U[k - 2 : k + 1])) > 1:
            B[k - 3] = coefficients("am2", t)[1][k - 1]
    assert_same(answers(estimator), dense(A, B, X, B @ pushes(X, np.ones(20)) * U[3:, None]))


def test_unmeasured_component_leaves_the_other_as_an_explicit_row():
    estimator, (X, t, U) = build("bdf2"), stream(15)
    given = X.copy()
    given[8, 1] = np.nan
    assert estimator.observe_many(given, t, U).accepted.all()
    A, B = (np.insert(M, 8, 0.0, axis=1) for M in coefficients("bdf2", np.delete(t, 8)))
    A, B = (np.vstack([M, explicit[6]]) for M, explicit in zip((A, B), coefficients("ab2", t), strict=True))
    assert_same(answers(estimator), dense(A, B, X, B @ pushes(X, U), keep=slice(-1)))


def test_repeated_time_stamp_averages_the_measurements():
    estimator, (X, t, U) = build(), stream(12)
    X, t, U = np.insert(X, 6, X[5] + 0.04, axis=0), np.insert(t, 6, t[5]), np.insert(U, 6, U[5])
    estimator.observe_many(X[:7], t[:7], U[:7])
    np.testing.assert_allclose(estimator.state.mean, X[5] + 0.02)
    np.testing.assert_allclose(estimator.state.std, HYPER.noise / np.sqrt(2))
    estimator.observe_many(X[7:], t[7:], U[7:])
    A, B = (np.insert(M, 6, 0.0, axis=1) for M in coefficients("ab3", np.delete(t, 6)))
    A[:, 5] = A[:, 6] = A[:, 5] / 2
    assert_same(answers(estimator), dense(A, B, X, B @ pushes(X, U)))


def test_window_stays_bounded_when_time_stands_still():
    estimator, (X, t, U) = build(window=8), stream(400)
    t[20:380] = t[20]
    assert estimator.observe_many(X[:380], t[:380], U[:380]).accepted.all()
    assert estimator._stream.posterior.size <= 2 * 16
    estimator.observe_many(X[380:], t[380:], U[380:])
    assert_same(answers(estimator), dense_sampled("ab3", X[-8:], t[-8:], U[-8:]))


def test_mechanical_pendulum_is_learned_from_wrapped_angles():
    structure = rt.Structure.mechanical(angles=[0], params={"damping": 0.05, "gain": 1.0})
    t = np.linspace(0, 6, 150)
    X = sims.pendulum(damping=0.05).trajectory([0.0, 5.5], t, lambda _: 0.0)
    X[:, 0] = (X[:, 0] + np.pi) % (2 * np.pi) - np.pi
    estimator = rt.ExactEstimator(structure, rt.Hyper([2.0], 10.0, 1e-3), "am4", anchors=[([0.0, 2.0], 2.0)])
    estimator.observe_many(X, t, np.zeros(150))
    q, v = np.linspace(-9, 9, 11), np.linspace(-2, 2, 11)
    energy = estimator.hamiltonian(np.column_stack([q, v])).mean
    np.testing.assert_allclose(energy, 5 * (1 - np.cos(q)) + v**2 / 2, atol=0.01)
    np.testing.assert_allclose(estimator.linearize([7.0, 1.0]).hessian, np.diag([5 * np.cos(7.0), 1]), atol=0.02)


def test_prediction_spreads_as_the_paths_of_posterior_draws_do():
    plant, t = sims.mass_spring(damping=0.2), np.linspace(0, 12, 60)
    structure = rt.Structure(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, 0.2]])
    estimator = rt.ExactEstimator(structure, rt.Hyper(2.0, 3.0, 0.02), "am4")
    estimator.observe_many(plant.trajectory([1.0, 0.0], t, lambda _: 0.0), t)

    def end(draw):
        return solve_ivp(lambda _, x: draw.drift(x).mean, (0, 3), [0.8, 0.0], rtol=1e-4).y[:, -1]

    ends = np.array([end(estimator.sample(seed)) for seed in range(150)])
    np.testing.assert_allclose(estimator.predict([0.8, 0.0], [0, 1, 3]).std[-1], ends.std(axis=0), rtol=0.25)


def test_too_many_rows_are_refused_at_once():
    estimator = build()
    with pytest.raises(ValueError, match=r"at most 20000.*window.*Estimator"):
        estimator.observe_many(*stream(10_001))
    assert estimator.samples == 0
    with pytest.raises(ValueError, match="Estimator"):
        build(window=10_001)


def test_absurd_sample_is_refused_and_learning_goes_on():
    estimator, (X, t, U) = build(), stream(30)
    estimator.observe_many(X[:15], t[:15], U[:15])
    before = answers(estimator)
    result = estimator.observe([1e12, 0.0], t[15], 0.0)
    assert not result.accepted and "standard deviations" in result.reason
    assert_same(answers(estimator), before, 0)
    assert estimator.observe_many(X[16:], t[16:], U[16:]).accepted.all()


@pytest.mark.parametrize(
    "options", [{"scheme": "rk4"}, {"inputs": "zoh"}, {"window": 3}, {"window": 9.5}, {"hyper": (1, 1, 1)}]
)
def test_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        rt.ExactEstimator(STRUCTURE, **options)


@pytest.mark.parametrize("window", [None, 12])
def test_frozen_model_is_the_mean_at_its_moment(window):
    X, t, U = stream(30)
    estimator = build(window=window)
    assert estimator.last_input is None and estimator.freeze().region is None
    estimator.observe_many(X[:20], t[:20], U[:20])
    frozen, then = estimator.freeze(), estimator.drift(X[0]).mean
    estimator.observe_many(X[20:], t[20:], U[20:])
    for model in (frozen, pickle.loads(pickle.dumps(frozen))):
        np.testing.assert_allclose(model(X[0]), then, rtol=1e-10)
        np.testing.assert_array_equal(model.region[1], X[20 - (window or 20) : 20].max(axis=0))
    np.testing.assert_equal(estimator.last_input, (t[-1], np.atleast_1d(U[-1])))


@pytest.mark.parametrize("option", ["inertia", "friction"])
def test_what_only_the_filter_learns_is_refused(option):
    structure = rt.Structure.mechanical(**{option: "learned"})
    for make in (rt.ExactEstimator, lambda structure: rt.fit(structure, *stream(10))):
        with pytest.raises(ValueError, match=f"{option}='learned'. Use Estimator"):
            make(structure)
