"""Linear fits and the form with hidden states, on plants that scipy simulates."""

import pickle

import numpy as np
import pytest
from scipy import signal
from scipy.linalg import expm

import rtmsphs as rt
from rtmsphs import controllers, export
from rtmsphs._identify.internals import forecaster
from rtmsphs._identify.linear.arx import baseline
from rtmsphs._identify.linear.grid import Run
from rtmsphs._identify.linear.refine import errors, states
from rtmsphs._identify.linear.subspace import Discrete
from rtmsphs._identify.score import score
from rtmsphs._plants.kinds.hidden import port_hamiltonian
from rtmsphs._saving import archive
from rtmsphs.logs import Log, hidden_structure

STEP = 0.1
POLES = np.array([-0.8, -0.3 - 3j, -0.3 + 3j])
PLANT = signal.lti([], POLES, 15.0)


def record(plant=PLANT, seed=0, rows=500, noise=0.01, offset=20.0):
    """A log of the output alone, with each input held up to its row."""
    rng, t = np.random.default_rng(seed), STEP * np.arange(rows)
    u = np.repeat(rng.normal(size=rows // 5), 5)
    y = offset + signal.lsim(plant, np.roll(u, -1), t, interp=False)[1] + rng.normal(0, noise, rows)
    return Log(y[:, None], t, u[:, None], np.zeros(rows, dtype=int), ("y",), ("u",), ("",), ())


def learned(log, count, **options):
    estimator = rt.Estimator(hidden_structure(log, count, **options))
    estimator.observe_many(*log)
    return estimator


def error(estimator, log, horizon=2.0):
    padded = log.select([0, *[None] * (estimator.structure.states - 1)])
    return score(forecaster(estimator), padded, horizon).error[0]


@pytest.fixture(scope="module")
def model():
    return learned(record(), 3)


@pytest.mark.parametrize("seed", range(6))
def test_every_linear_model_gets_a_dissipative_port_hamiltonian_form(seed):
    rng = np.random.default_rng(seed)
    A, sizes = rng.normal(size=(5, 5)), 10 ** rng.uniform(-3, 3, 5)
    stable = seed % 3 == 0
    A -= np.eye(5) * (np.linalg.eigvals(A).real.max() + 0.1) * stable
    A[:, 0] *= seed % 3 != 1  # An integrator.
    coupling, P = port_hamiltonian(sizes[:, None] * A / sizes, sizes)
    coupling, P = coupling / np.outer(sizes, sizes), P * np.outer(sizes, sizes)
    np.testing.assert_allclose(coupling @ P, A, atol=1e-9)
    assert np.allclose(P, P.T) and np.linalg.eigvalsh(coupling + coupling.T).max() < 0
    assert np.linalg.eigvalsh(P).min() > 0 or not stable


def test_errors_some_steps_ahead_equal_those_of_running_the_model():
    rng = np.random.default_rng(0)
    F, G, K, C = 0.3 * rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), 0.1 * rng.normal(size=(3, 2)), np.eye(2, 3)
    run, linear = Run(rng.normal(size=(40, 2)), np.arange(40.0), rng.normal(size=(40, 1))), Discrete(F, G, K, C)
    x = states(linear, run)[:-3]
    for j in range(1, 4):
        x = x @ F.T + np.column_stack([run.U[j : len(x) + j], np.ones(len(x))]) @ G.T
    np.testing.assert_allclose(errors(linear, [run], [4])[0], run.Y[3:] - x @ C.T, atol=1e-12)


def test_the_baseline_is_exact_on_a_linear_plant_without_noise():
    found = baseline(record(noise=0.0), 2.0).score(record(seed=1, noise=0.0), 2.0)
    assert found.error[0] < 1e-6 * found.unchanged[0]


def test_the_poles_are_found_and_new_inputs_are_predicted_to_the_noise(model):
    jacobian = model.freeze().jacobians(model.state.mean)[0]
    np.testing.assert_allclose(np.sort_complex(np.linalg.eigvals(jacobian)), POLES, rtol=0.03)
    assert error(model, record(seed=1)) < 0.015
    assert model.health().error < 0.05 and model.health().trustworthy


@pytest.mark.parametrize("poles", [[0, -2], [0, 0]], ids=["a motor", "a free mass"])
def test_an_integrator_is_learned(poles):
    plant = signal.lti([], poles, 2.0)
    assert error(learned(record(plant), 2, energy="quadratic"), record(plant, 1)) < 0.05


def test_the_drift_is_port_hamiltonian(model):
    x = model.state.mean + 0.1
    (J, R, _), gradient = model.structure.matrices(x), model.gradient(x).mean
    np.testing.assert_allclose((J - R) @ gradient, model.drift(x).mean, rtol=1e-6, atol=1e-8)
    slopes = [np.diff(model.hamiltonian([x - step, x + step]).mean)[0] / 2e-4 for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(slopes, gradient, rtol=1e-5, atol=1e-7)
    assert np.linalg.eigvalsh(R).min() > 0


def test_a_learned_energy_adds_the_spring_that_the_line_misses():
    def rig(seed):
        log, x, y = record(seed=seed, rows=1000), np.zeros(3), []
        for u in 2 * log.U[:, 0]:
            for _ in range(20):
                x += STEP / 20 * np.array([x[1], x[2] - x[1] - 2 * x[0] - 4 * x[0] ** 3, 4 * (u - x[2])])
            y.append(x[0])
        return Log(np.random.default_rng(seed).normal(y, 0.002)[:, None], *list(vars(log).values())[1:])

    train, test = rig(0), rig(1)
    line, curve = (error(learned(train, 3, energy=energy), test) for energy in ("quadratic", "learned"))
    assert curve < 0.6 * line


def test_a_prediction_from_the_filtered_state_has_a_true_band(model):
    twin, log, inside = pickle.loads(pickle.dumps(model)), record(seed=2), []
    twin.new_episode()
    for k in range(0, 480, 20):
        twin.observe_many(*log[k : k + 20])
        path = twin.predict(twin.state, log.t[k + 19 : k + 40], log.U[k + 19 : k + 40])
        inside.append(np.abs(path.mean[:, 0] - log.X[k + 19 : k + 40, 0]) < 1.96 * np.hypot(path.std[:, 0], 0.01))
    assert 0.88 < np.mean(inside) < 0.995


def test_a_start_s_covariance_is_carried_along_by_the_flow(model):
    x, t, U = model.state.mean, np.array([0.0, 0.5]), np.zeros(2)
    cov = 1e-6 * np.array([[2, 1, 0], [1, 3, 1], [0, 1, 1.0]])
    added = model.predict(rt.Gaussian(x, cov), t, U).cov[1] - model.predict(x, t, U).cov[1]
    flow = expm(0.5 * model.freeze().jacobians(x)[0])
    np.testing.assert_allclose(added, flow @ cov @ flow.T, rtol=0.02, atol=2e-8)
    with pytest.raises(ValueError, match="covariance of x0"):
        model.predict(rt.Gaussian(x, np.ones(3)), t, U)


def test_it_loads_with_no_structure_and_goes_on_bit_for_bit_with_or_without_the_hidden_columns(model, tmp_path):
    model.save(tmp_path / "model")
    twins, log = [rt.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))], record(seed=3, rows=50)
    for twin in twins:
        twin.new_episode()
    twins[0].observe_many(*log.select([0, None, None]))
    for (y,), t, (u,) in zip(*log, strict=True):
        twins[1].observe(y, t, u)
    np.testing.assert_array_equal(twins[0].state.mean, twins[1].state.mean)
    with pytest.raises(ValueError, match="was saved with a structure"):
        rt.load(tmp_path / "model", hidden_structure(record(seed=4, rows=100), 3))


@pytest.mark.parametrize("edit", [{"A": np.eye(2)}, {"pushes": np.ones((3, 4))}, {"energy": "cubic"}, {"seen": {}}])
def test_an_edited_file_is_refused(model, tmp_path, edit):
    model.save(tmp_path / "model")
    tree = archive.read(tmp_path / "model")
    tree["structure"]["hidden"] |= edit
    archive.write(tmp_path / "model", {name: tree[name] for name in ("estimator", "structure", "state")})
    with pytest.raises(ValueError, match="damaged"):
        rt.load(tmp_path / "model")


def test_its_equations_name_the_poles(model):
    text = " ".join(str(export.equations(model, ["y", "a", "b"])).split())
    assert "dx/dt = A x + c" in text and "± 3j" in text


@pytest.mark.extras
def test_it_exports(model, tmp_path):
    x = model.state.mean
    np.testing.assert_allclose(np.ravel(export.to_casadi(model)(x, 0.7)), model.freeze()(x, 0.7), rtol=1e-7, atol=1e-9)
    assert all(path.exists() for path in export.write_c(model, tmp_path / "rig.c"))


def test_the_planner_brings_the_output_to_a_target(model):
    twin = pickle.loads(pickle.dumps(model))
    planner, (F, G, C, *_) = (
        controllers.Planner(twin, [21.0, np.nan, np.nan], 3.0),
        signal.cont2discrete(signal.zpk2ss([], POLES, 15.0), STEP),
    )
    twin.new_episode()
    x, u, rng = np.zeros(3), np.zeros(1), np.random.default_rng(0)
    for t in STEP * np.arange(80):
        twin.observe(20 + C @ x + rng.normal(0, 0.01), t, u)
        u = planner(twin.state.mean, t)
        x = F @ x + G @ u
    assert C @ x == pytest.approx([1.0], abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"states": 13}, "from 1 to 12"),
        ({"states": 6}, "fewer states, or a longer log"),
        ({"states": 2, "energy": ""}, "energy"),
    ],
)
def test_what_cannot_be_fitted_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        hidden_structure(record(rows=40), **arguments)


def test_the_exact_estimator_refuses_it(model):
    with pytest.raises(ValueError, match="hidden states"):
        rt.ExactEstimator(model.structure, rt.Hyper(1.0, 1.0, 0.1))
