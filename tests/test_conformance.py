"""What every estimator promises. Each test runs on each of them."""

import copy
import itertools
import pickle
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import arms
import numpy as np
import pytest
from numba.core import event

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs._plants.system import slopes

STRUCTURE = rt.Structure(
    J=[[0, 1], [-1, 0]],
    R=lambda x, p: [[0, 0], [0, p["damping"]]],
    G=lambda x, p: [[0], [p["gain"]]],
    params={"damping": rt.Parameter(0.2, lower=0.0), "gain": 1.0},
)
POINTS = np.array([[0.5, 0.3], [-0.4, 0.6], [0.7, -0.5], [-0.6, -0.4]])
HYPER = rt.Hyper(2.5, 10.0, 0.005)


@dataclass(frozen=True)
class Case:
    """An estimator and its plant. The input changes 160 times, and holds for `density` samples each time."""

    make: Callable
    plant: sims.Plant
    structure: rt.Structure = STRUCTURE
    noise: float = 0.005
    density: int = 1

    @cache  # noqa: B019
    def truth(self, inputs="held"):
        rng = np.random.default_rng(0)
        t = np.cumsum(np.repeat(rng.uniform(0.08, 0.16, 160) / self.density, self.density))
        U = np.repeat(rng.uniform(-1.5, 1.5, 160), self.density) if inputs == "held" else np.cos(2 * t)
        return self.plant.trajectory([1.0, 0.0], t, U if inputs == "held" else lambda s: np.cos(2 * s)), t, U

    def part(self, start, stop, inputs="held", noisy=True):
        (X, t, U), rows = self.truth(inputs), slice(start * self.density, stop * self.density)
        X = X + noisy * self.noise * np.random.default_rng(1).standard_normal(X.shape)
        return X[rows], t[rows].copy(), U[rows].copy()

    @cached_property
    def trained(self):
        estimator = self.make()
        estimator.observe_many(*self.part(0, 120))
        return estimator

    def drift_error(self, estimator):
        return np.abs(estimator.drift(POINTS).mean - self.plant.drift(POINTS).mean).max()


DUFFING, (PENDULUM, ARM) = sims.duffing(cubic=0.5, damping=0.2), arms.pendulum()
CASES = {
    "online": Case(partial(rt.Estimator, STRUCTURE), DUFFING),
    "exact": Case(partial(rt.ExactEstimator, STRUCTURE, HYPER, "am4"), DUFFING),
    "window": Case(partial(rt.ExactEstimator, STRUCTURE, HYPER, "am4", window=90), DUFFING),
    "arm": Case(partial(rt.Estimator, ARM), PENDULUM, ARM, 1e-5, 20),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture
def trained(case):
    return copy.deepcopy(case.trained)


def knowledge(estimator):
    answers = estimator.hamiltonian(POINTS), estimator.drift(POINTS), *estimator.params.values()
    return np.concatenate([np.ravel(value) for answer in answers for value in (answer.mean, answer.cov)])


def fingerprint(estimator):
    return np.concatenate([knowledge(estimator), estimator.state.mean, estimator.state.std, [estimator.samples]])


@pytest.mark.parametrize("count", [0, 1, 5])
def test_answers_have_their_shapes_from_the_start(case, count):
    estimator = case.make()
    assert estimator.observe_many(*(values[:count] for values in case.part(0, 5))).accepted.shape == (count,)
    assert isinstance(estimator, rt.Model) and estimator.samples == count
    for query, shape in ((estimator.hamiltonian, ()), (estimator.gradient, (2,)), (estimator.drift, (2,))):
        one, many, none = query(POINTS[1]), query(POINTS), query(np.zeros((0, 2)))
        assert np.shape(one.mean) == np.shape(one.std) == shape and none.mean.shape == (0, *shape)
        assert many.mean.shape == (4, *shape) and many.cov.shape == (4, *shape, *shape)
        assert (many.std[:, case.structure.dof or 0 :] if query == estimator.drift else many.std).min() > 0
        np.testing.assert_allclose(many.mean[1], one.mean, atol=1e-9)
    path = estimator.predict([0.1, 0.0], [0.0, 0.05, 0.1], [0.0, 1.0, 1.0])
    assert path.mean.shape == (3, 2) and path.cov.shape == (3, 2, 2) and np.isfinite(path.cov).all()
    assert estimator.state.cov.shape == (2, 2) and list(estimator.params) == list(case.structure.params)
    assert estimator.hyper.noise.shape == (2,) and type(estimator).__name__ in repr(estimator)


@pytest.mark.parametrize("inputs", ["held", "sampled"])
def test_learns_and_predicts_the_plant(case, inputs):
    estimator, (X, t, U) = case.make(inputs=inputs), case.part(139, 160, inputs, noisy=False)
    results = estimator.observe_many(*case.part(0, 140, inputs))
    least = 0.0 if case.structure.joints else 0.6  # An arm's joint filters have no model, and allow for any motion.
    assert results.accepted.all() and least < np.sqrt(np.mean(results.innovation[70 * case.density :] ** 2)) < 1.6
    assert case.drift_error(estimator) < 0.05
    np.testing.assert_allclose(estimator.hamiltonian(POINTS).mean, case.plant.hamiltonian(POINTS).mean, atol=0.02)
    np.testing.assert_allclose(estimator.state.mean, X[case.density - 1], atol=4 * case.noise)
    X, t, U = (values[case.density :] for values in (X, t, U))
    path = estimator.predict(X[0], t, U)
    np.testing.assert_allclose(path.mean, X, atol=0.03)
    assert path.std[0].max() < 1e-6 < path.std[-1].min()


def test_error_bars_grow_away_from_the_data(case, trained):
    unknown = slice(len(case.structure.joints), None)  # An arm's kinematics tell its gravity at every pose.
    assert (trained.gradient([8.0, 8.0]).std > 10 * trained.gradient(POINTS[0]).std)[unknown].all()


def test_linearize_agrees_with_the_other_answers(trained):
    x = POINTS[0]
    local = trained.linearize(x)
    for answer, where in ((trained.hamiltonian, 0), (trained.gradient, slice(1, 3)), (trained.drift, slice(3, 5))):
        np.testing.assert_allclose(local.mean[where], answer(x).mean, rtol=1e-8)
        np.testing.assert_allclose(local.cov[where, where], answer(x).cov, rtol=1e-6, atol=1e-12)
    assert np.linalg.eigvalsh(local.cov).min() > -1e-12
    np.testing.assert_allclose(local.hessian, slopes(lambda z: trained.gradient(z).mean, x), atol=1e-4)
    np.testing.assert_allclose(local.jacobian, slopes(lambda z: trained.drift(z).mean, x), atol=1e-4)
    np.testing.assert_allclose(local.coupling @ local.mean[1:3], local.mean[3:5], atol=1e-4)
    assert (np.abs(slopes(lambda z: trained.hamiltonian(z).mean, x) - local.mean[1:3]) < trained.gradient(x).std).all()


def test_hamiltonian_meets_its_anchors(case):
    count = 1 if case.structure.joints else 3  # An arm's torques fix all but one constant.
    anchors = [(x, 3.0 + case.plant.hamiltonian(x).mean) for x in POINTS[:count]]
    estimator = case.make(anchors=anchors)
    estimator.observe_many(*case.part(0, 80))
    energy = estimator.hamiltonian(POINTS)
    np.testing.assert_allclose(energy.mean[:count], [value for _, value in anchors], atol=1e-4)
    assert energy.std[:count].max() < 0.2 * energy.std[3]


def test_observe_many_equals_the_loop(case):
    one, many = case.make(), case.make()
    singly, together = (
        [one.observe(*row) for row in zip(*case.part(0, 60), strict=True)],
        many.observe_many(*case.part(0, 60)),
    )
    np.testing.assert_array_equal(fingerprint(one), fingerprint(many))
    np.testing.assert_array_equal([result.innovation for result in singly], together.innovation)


def test_new_episode_keeps_what_was_learned_and_restarts_the_clock(case, trained):
    before = knowledge(trained)
    trained.new_episode()
    np.testing.assert_allclose(knowledge(trained), before, rtol=1e-9, atol=1e-12)
    assert trained.observe_many(*case.part(0, 20)).innovation.max() < 5 and case.drift_error(trained) < 0.05


def test_repeated_time_stamp_is_a_second_measurement(case, trained):
    x, t, u = (values[-1] for values in case.part(119, 120))
    before = trained.state
    assert trained.observe(x + case.noise, t, u).accepted
    assert (trained.state.std < before.std).all() and case.drift_error(trained) < 0.05


def test_unmeasured_components_are_bridged(case, trained):
    (X, t, U), true = case.part(120, 160), case.part(120, 160, noisy=False)[0]
    X[5::7, 0] = X[8::7, 1] = X[10] = np.nan
    for k, row in enumerate(zip(X, t, U, strict=True)):
        assert trained.observe(*row).accepted or k == 10
        assert (np.abs(trained.state.mean - true[k]) < 5 * trained.state.std).all()
    assert case.drift_error(trained) < 0.05


@pytest.mark.parametrize(
    ("x", "dt", "u", "cause"),
    [
        ([0.0, 0.0, 0.0], 0.1, 0.0, "shape"),
        ([np.inf, 0.0], 0.1, 0.0, "not finite"),
        ([0.0, 0.0], -1.0, 0.0, "new_episode"),
        ([0.0, 0.0], np.nan, 0.0, "not finite"),
        ([0.0, 0.0], 0.1, np.inf, "not finite"),
        ([0.0, 0.0], 0.1, None, "missing"),
        (["a", "b"], 0.1, 0.0, "numbers"),
    ],
)
def test_bad_sample_is_refused_and_changes_nothing(case, trained, x, dt, u, cause):
    twin = copy.deepcopy(trained)
    with pytest.raises(ValueError, match=cause):
        trained.observe(x, case.part(119, 120)[1][-1] + dt, u)
    X, t, U = case.part(120, 130)
    with pytest.raises(ValueError, match="row 9"):
        trained.observe_many(np.vstack([X[:9], [np.inf, 0.0]]), t[:10], U[:10])
    for estimator in (trained, twin):
        estimator.observe_many(X, t, U)
    np.testing.assert_array_equal(fingerprint(trained), fingerprint(twin))


@pytest.mark.parametrize("seed", range(4))
def test_hostile_stream_never_breaks_the_model(case, trained, seed):
    rng, estimator, t = np.random.default_rng(seed), trained if seed % 2 else case.make(), 100.0
    for _ in range(30):
        value = rng.choice([0.0, 1.0, 1e-300, 1e8, 1e40, np.nan], 2, p=[0.15, 0.45, 0.1, 0.1, 0.1, 0.1])
        for _ in range(rng.integers(1, 5)):
            t += rng.choice([0.0, 1e-9, 1e-3, 0.1, 3600.0])
            x = value * (rng.standard_normal(2) if rng.random() < 0.7 else 1.0)
            result = estimator.observe(x, t, rng.choice([0.0, 1.0, 1e30], p=[0.5, 0.45, 0.05]))
            assert np.isfinite(result.innovation) and (result.accepted or result.reason)
        assert np.isfinite(fingerprint(estimator)).all()
        assert all(np.isfinite(field).all() for field in estimator.linearize(estimator.state.mean))


@pytest.mark.parametrize("way", ["pickle", "deepcopy", "file"])
def test_copy_goes_on_bit_for_bit(case, way, tmp_path):
    original = case.make()
    original.observe_many(*case.part(0, 100))
    if way == "file":
        original.save(tmp_path / "model")
        twin = rt.load(tmp_path / "model", case.structure)
    else:
        twin = pickle.loads(pickle.dumps(original)) if way == "pickle" else copy.deepcopy(original)
    for estimator in (original, twin):
        estimator.observe_many(*case.part(100, 160))
    np.testing.assert_array_equal(fingerprint(twin), fingerprint(original))


def test_arguments_and_answers_are_not_aliased(case, trained):
    X, t, U = case.part(120, 125)
    trained.observe_many(X, t, U)
    before = fingerprint(trained)
    for array in (X, t, U, trained.state.mean, trained.hyper.noise, *trained.linearize(POINTS[0])):
        array[...] = 7.0
    np.testing.assert_array_equal(fingerprint(trained), before)


def test_nothing_compiles_for_other_dtypes_or_layouts(case, trained):
    estimator, (X, t, U) = case.make(), case.part(0, 120)
    frozen = np.asfortranarray(X)
    frozen.flags.writeable = False
    with event.install_recorder("numba:compile") as compiled:
        estimator.observe([1, 0], 0, 0)
        estimator.observe(X[0].astype(np.float32), np.float32(0.01), np.int8(1))
        estimator.observe(frozen[1], t[1], U[1:2])
        estimator.observe_many(frozen[2:], t[2:].astype(np.float32), U[2:, None])
        for states in (frozen[::3], POINTS.astype(np.float32), [1, 0]):
            estimator.hamiltonian(states), estimator.gradient(states), estimator.drift(states)
        estimator.linearize(frozen[0])
    assert not compiled.buffer


@pytest.mark.parametrize("share", [0.1, 0.47, 0.8, 0.97])
def test_ctrl_c_at_any_moment_leaves_a_usable_estimator(case, trained, share):
    X, t, U = case.part(120, 160)

    def observe(estimator, interrupt_at=None):
        counter = itertools.count()

        def watch(frame, *_):
            if frame.f_code.co_filename.startswith(rt.__path__[0]) and next(counter) == interrupt_at:
                raise KeyboardInterrupt

        sys.setprofile(watch)
        try:
            estimator.observe_many(*case.part(120, 150))
        finally:
            sys.setprofile(None)
        return next(counter)

    calls = observe(copy.deepcopy(trained))
    with pytest.raises(KeyboardInterrupt):
        observe(trained, int(share * calls))
    done = trained.samples - 120 * case.density
    assert trained.observe_many(X[done:], t[done:], U[done:]).accepted.all()
    assert trained.samples == 160 * case.density and case.drift_error(trained) < 0.05


def test_querying_from_another_thread_is_safe(case, trained):
    alone, rows = copy.deepcopy(trained), list(zip(*case.part(120, 160), strict=True))
    alone.observe_many(*case.part(120, 160))
    writer, seen = threading.Thread(target=lambda: [trained.observe(*row) for row in rows]), []
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        writer.start()
        while writer.is_alive() or not seen:
            seen.append([trained.drift(POINTS).mean[0], trained.linearize(POINTS[0]).mean[3:5]])
    finally:
        sys.setswitchinterval(interval)
    assert np.abs(seen - case.plant.drift(POINTS[0]).mean).max() < 0.05
    np.testing.assert_array_equal(fingerprint(trained), fingerprint(alone))


def test_draws_are_seeded_passive_and_spread_like_the_posterior(trained):
    draws = [trained.sample(seed) for seed in range(100)]
    energies, posterior = np.array([draw.hamiltonian(POINTS).mean for draw in draws]), trained.hamiltonian(POINTS)
    np.testing.assert_array_equal(trained.sample(0).hamiltonian(POINTS).mean, energies[0])
    assert (np.abs(energies.mean(axis=0) - posterior.mean) < 0.5 * posterior.std).all()
    np.testing.assert_allclose(energies.std(axis=0), posterior.std, rtol=0.3)
    X = np.random.default_rng(0).uniform(-4, 4, (20, 2))
    for draw in draws[:10]:
        gradient = draw.gradient(X).mean
        np.testing.assert_allclose(gradient[0], slopes(lambda z, d=draw: d.hamiltonian(z).mean, X[0]), atol=1e-4)
        assert ((gradient * draw.drift(X).mean).sum(axis=1) <= 1e-12).all()


def test_ports_and_interconnection_take_the_estimator(case, trained):
    output, true = rt.port_output(trained, POINTS), rt.port_output(case.plant, POINTS)
    assert (np.abs(output.mean - true.mean) < 5 * output.std).all() and output.std.max() < 0.05
    X = np.hstack([POINTS, POINTS[::-1]])
    joined, true = rt.interconnect(trained, trained).drift(X), rt.interconnect(case.plant, case.plant).drift(X)
    assert (np.abs(joined.mean - true.mean) <= 5 * joined.std).all()
