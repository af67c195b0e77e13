import copy
import os
import shutil
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

import rtmsphs as rt
from rtmsphs.controllers import EnergyShaping
from rtmsphs.sims import duffing
from rtmsphs.tools.paper import protocol

POINTS = np.array([[0.0, 0.0], [0.5, -0.3], [-1.0, 1.0]])
DATA = protocol.data("duffing", 0.02, seed=0, samples=400, jitter=0.005)
MAKERS = {
    "free-form": lambda: rt.Estimator(duffing().structure),
    "forgetting": lambda: rt.Estimator(rt.Structure.mechanical(), inputs="sampled", forgetting=5.0),
    "dry-angle": lambda: rt.Estimator(rt.Structure.mechanical(friction="coulomb", angles=[0]), input_delay="learn"),
}


def answers(estimator):
    posteriors = [estimator.hamiltonian(POINTS), estimator.drift(POINTS), estimator.state, *estimator.params.values()]
    return np.concatenate([np.ravel(part) for posterior in posteriors for part in (posterior.mean, posterior.cov)])


def drift_mse(estimator):
    return protocol.score(estimator, protocol.mesh("duffing")).drift_mse


def hostile(seed, runs=16):
    """Samples in short runs, each with its own kind of step, state and input."""
    rng, t = np.random.default_rng(seed), 0.0

    def magnitude(low, high, size=None):
        return 10 ** rng.uniform(low, high, size) * rng.choice([-1, 1], size)

    steps = [lambda: 0.0, lambda: 1e-9, lambda: 0.02, lambda: 0.02, lambda: 7200.0, lambda: abs(magnitude(-9, 4))]
    states = [
        lambda: rng.normal([np.cos(t), -np.sin(t)], 0.01),
        lambda: [0.0, 0.0],
        lambda: [3.0, -2.0],
        lambda: [np.nan, np.nan],
        lambda: [rng.normal(), np.nan],
        lambda: magnitude(-300, -10, 2),
        lambda: magnitude(0, 49, 2),
        lambda: [rng.choice([1e300, np.inf, 1e12]), 0.0],
    ]
    inputs = [lambda: 0.0, rng.normal, rng.normal, lambda: magnitude(0, 60)]
    for _ in range(runs):
        step, state, push = (options[rng.integers(len(options))] for options in (steps, states, inputs))
        for _ in range(rng.integers(1, 20)):
            t += step()
            yield state(), t, push()


@pytest.mark.parametrize(("seed", "name"), list(enumerate(MAKERS)))
@pytest.mark.filterwarnings("ignore:The target", "ignore:A retune failed", "error:.*encountered in")
def test_each_hostile_sample_is_absorbed_or_refused_and_the_control_input_stays_finite(name, seed):
    estimator = MAKERS[name]()
    estimator.observe_many(*(column[: 60 * (seed % 2)] for column in DATA))
    estimator.new_episode()
    controller, before = EnergyShaping(estimator, target=[0.8, 0.0], limits=(-8, 8)), answers(estimator)
    for x, t, u in hostile(seed):
        try:
            record = estimator.observe(x, t, u)
        except rt.SampleError:
            np.testing.assert_array_equal(answers(estimator), before)
            continue
        before = answers(estimator)
        assert record.accepted or record.reason
        assert np.isfinite(before).all()
        assert np.abs(controller(estimator.state.mean, t)) <= 8
    assert str(estimator.health())


@pytest.mark.parametrize(("name", "x"), [("free-form", [0, 0]), ("forgetting", [3, 0]), ("free-form", [np.nan] * 2)])
def test_a_plant_is_learned_after_a_start_that_says_nothing(name, x):
    estimator = MAKERS[name]()
    estimator.observe_many(np.tile(x, (300, 1)), 0.05 * np.arange(300), np.zeros(300))
    assert np.isfinite(answers(estimator)).all()
    estimator.new_episode()
    estimator.observe_many(*DATA)
    assert drift_mse(estimator) < 0.03 * np.mean(protocol.mesh("duffing").drift ** 2)


@pytest.fixture(scope="module")
def half_taught():
    estimator = rt.Estimator(duffing().structure, inputs="sampled")
    estimator.observe_many(*(column[:200] for column in DATA))
    return estimator


@pytest.mark.parametrize("fault", ["huge value", "error code", "hours", "nanoseconds", "repeated", "unmeasured"])
def test_one_fault_does_not_spoil_what_was_learned(half_taught, fault):
    estimator = copy.deepcopy(half_taught)
    before, (X, t, U) = drift_mse(estimator), (column[200:].copy() for column in DATA)
    match fault:
        case "huge value":
            X[5, 0] = 1e30
        case "error code":
            X[5:25] = 65535
        case "hours":
            t[5:] += 7200
        case "unmeasured":
            X[5:100] = np.nan
        case _:
            t, U = np.repeat(t, 3), np.repeat(U, 3)
            X = np.random.default_rng(1).normal(protocol.true_path("duffing")(t), 0.02)
            t += np.resize([0, 1e-9, 2e-9], len(t)) * (fault == "nanoseconds")
    estimator.observe_many(X, t, U)
    assert drift_mse(estimator) < 3 * before


def test_ctrl_c_stops_a_long_call_and_leaves_a_usable_estimator():
    t = 0.01 * np.arange(2_000_000)
    X = np.column_stack([np.cos(t), -np.sin(t)]) + np.random.default_rng(0).normal(0, 0.01, (len(t), 2))
    estimator = rt.Estimator(rt.Structure.mechanical(inputs=0))
    estimator.observe_many(X[:2000], t[:2000])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            estimator.observe_many(X[2000:], t[2000:])
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    seen = estimator.samples
    assert seen < len(t) / 2
    assert estimator.observe_many(X[seen : seen + 100], t[seen : seen + 100]).accepted.all()
    np.testing.assert_allclose(estimator.drift([0.6, 0.8]).mean, [0.8, -0.6], atol=0.02)


@pytest.fixture
def eager_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def queried_while_observing(estimator):
    done = threading.Event()

    def query():
        seen = set()
        while not done.is_set():
            seen.add(estimator.drift(POINTS).mean.tobytes())
            assert np.isfinite(answers(estimator)).all() and np.isfinite(estimator.linearize(POINTS[1]).cov).all()
            estimator.predict(POINTS[1], [0.0, 0.01], [0.0, 0.0])
            estimator.health()
            done.wait(1e-3)
        return seen

    with ThreadPoolExecutor(1) as pool:
        seen = pool.submit(query)
        try:
            for sample in zip(*DATA, strict=True):
                estimator.observe(*sample)
                done.wait(1e-4)
        finally:
            done.set()
    return seen.result()


def test_another_thread_sees_only_whole_posteriors_and_changes_nothing(eager_threads):
    alone, shared = MAKERS["free-form"](), MAKERS["free-form"]()
    whole, retunes = {alone.drift(POINTS).mean.tobytes()}, 0
    for sample in zip(*DATA, strict=True):
        hyper = alone.hyper
        alone.observe(*sample)
        retunes += alone.hyper != hyper
        whole.add(alone.drift(POINTS).mean.tobytes())
    seen = queried_while_observing(shared)
    # While a sample's retune runs, a query gets the posterior that has the sample but the earlier tuning.
    assert len(seen & whole) > 1 and len(seen - whole) <= retunes
    np.testing.assert_array_equal(answers(shared), answers(alone))


def test_background_tuning_loses_no_sample_while_another_thread_queries(eager_threads):
    estimator = rt.Estimator(duffing().structure, inputs="sampled", tuning="background")
    assert queried_while_observing(estimator)
    assert estimator.samples == len(DATA.t)


def symplectic(n):
    return rt.Structure(J=np.eye(n, k=1) - np.eye(n, k=-1))


@pytest.mark.parametrize(
    "build",
    [
        lambda: rt.Estimator(rt.Structure.mechanical(dof=10_000)),
        lambda: rt.Estimator(symplectic(200)),
        lambda: rt.Estimator(symplectic(60)),
        lambda: rt.ExactEstimator(symplectic(2), hyper=rt.Hyper(1, 1, 0.1), window=10**7),
    ],
    ids=["dof", "states", "features", "rows"],
)
def test_a_size_past_a_limit_is_refused_before_memory_is_taken(build):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"\d+.*\. [A-Z]"):
            build()
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "float32": lambda a: a.astype(np.float32),
    "integer": lambda a: np.round(a).astype(np.int32),
    "big-endian": lambda a: a.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "read-only": read_only,
    "list": np.ndarray.tolist,
}


def use(estimator, X, t, U):
    for k in range(6):
        estimator.observe(X[k], t[k], U[k])
    estimator.observe_many(X[6:], t[6:], U[6:])
    queries = estimator.hamiltonian, estimator.gradient, estimator.drift
    results = [query(x) for query in queries for x in (X, X[0])]
    results += [estimator.linearize(X[0]), estimator.predict(X[0], t[:3], U[:3]), estimator.state]
    return np.concatenate([np.ravel(result.mean) for result in results])


@pytest.mark.parametrize("form", FORMS)
def test_any_dtype_or_layout_gives_the_same_answers_and_compiles_nothing(form):
    given = [FORMS[form](100 * column[:12]) for column in DATA]
    expected = use(MAKERS["forgetting"](), *(np.array(column, dtype=float, order="C") for column in given))
    with event.install_recorder("numba:compiler_lock") as compiling:
        np.testing.assert_array_equal(use(MAKERS["forgetting"](), *given), expected)
    assert not compiling.buffer


def python(program, folder, **variables):
    environment = os.environ | {"PYTHONPATH": str(folder), **variables}
    result = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result


def test_no_kernel_is_compiled_or_loaded_once_the_estimator_is_built():
    program = """
import numpy as np, rtmsphs as rt
from numba.core import event
estimator = rt.Estimator(rt.Structure.mechanical(), forgetting=10.0)
with event.install_recorder("numba:compiler_lock") as compiling:
    for t in 0.05 * np.arange(200):
        estimator.observe([np.cos(t), -np.sin(t)], t, 0.0)
    x = estimator.state.mean
    estimator.hamiltonian(x), estimator.gradient(x), estimator.drift([x]), estimator.linearize(x), estimator.health()
    estimator.predict(x, [0, 1], [0, 0])
    estimator.observe_many([x], [t], [0])
print(len(compiling.buffer))
"""
    assert python(program, Path(rt.__file__).parent.parent).stdout.split() == ["0"]


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="no kernel is cached")
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    package = shutil.copytree(
        Path(rt.__file__).parent, tmp_path / "rtmsphs", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the place of each cache folder stops even a user whom permissions do not.
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    (package / "probe.py").write_text("from ._kernels.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n")
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(package / "__pycache__"))
    program = "import rtmsphs.probe as p; print(p.twice(21), p.__file__)"
    assert python(program, tmp_path, TMPDIR=str(tmp_path), **blocked).stdout.split() == [
        "42",
        str(package / "probe.py"),
    ]


def test_the_kernels_give_the_same_answers_as_plain_python_which_checks_every_index():
    program = """
import math, numpy as np, rtmsphs as rt
opaque = rt.Structure([[0, 1], [-1, 0]], lambda x, p: [[0, 0], [0, math.exp(p["loss"])]], [0, 1], {"loss": -1.0})
for structure, inputs in (rt.Structure.mechanical(friction="coulomb", angles=[0]), "held"), (opaque, "sampled"):
    estimator = rt.Estimator(structure, inputs, hyper=rt.Hyper(1, 1, 0.05), forgetting=5.0, input_delay="learn")
    for t in 0.1 * np.arange(7):
        estimator.observe([np.cos(t), -np.sin(t)], t, np.cos(9 * t))
    print(*estimator.linearize([0.9, -0.3]).mean, *estimator.predict([1, 0], [0, 0.2], [0, 1]).std[1])
"""
    root = Path(rt.__file__).parent.parent
    compiled, plain = (python(program, root, NUMBA_DISABLE_JIT=off).stdout.split() for off in "01")
    np.testing.assert_allclose(np.float64(plain), np.float64(compiled), rtol=1e-4, atol=1e-7)
