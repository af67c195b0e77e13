"""Whatever takes a model takes its dead band, delay and lag too."""

import ctypes
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

import rtmsphs as rt
from rtmsphs import export, sims
from rtmsphs._identify.internals import forecaster
from rtmsphs._identify.score import score
from rtmsphs.logs import Log

STEP, DELAY, LAG, BAND = 0.02, 0.1, 0.15, 0.3
ACTUATOR = {"input_delay": DELAY, "input_lag": LAG, "input_dead_band": BAND}
T = STEP * np.arange(500)
U = np.r_[0, np.repeat(np.random.default_rng(0).uniform(-2, 2, 50), 10)[1:]]
AHEAD, PUSH = T[:60], 1.5


def response(U, input_delay=DELAY, input_lag=LAG, input_dead_band=BAND):
    """Of q'' + 2 q' + 10 q = 5 u from rest, where the command U[k] holds up to sample k."""
    passed = np.sign(U) * np.maximum(np.abs(U) - input_dead_band, 0)
    held = np.r_[np.zeros(round(input_delay / STEP)), passed[1:], 0][: len(U)]
    poles = np.polymul([1, 2, 10], [input_lag, 1] if input_lag else [1])
    return np.column_stack([signal.lsim((top, poles), held, T[: len(U)], interp=False)[1] for top in ([5], [5, 0])])


X, STEPPED = response(U), response(np.full(len(AHEAD), PUSH))
NOISE = np.random.default_rng(1).normal(0, 0.001, X.shape)


@cache
def learned():
    estimator = rt.Estimator(rt.Structure.mechanical(), **ACTUATOR)
    estimator.observe_many(X + NOISE, T, U)
    return estimator


def known(inputs=1, **actuator):
    """The true plant, as a model of the user's own."""
    structure = rt.Structure([[0, 1], [-1, 0]], [[0, 0], [0, 2]], [[0] * inputs, [5] * inputs])
    system = rt.System(structure, lambda x: 5 * x[0] ** 2 + x[1] ** 2 / 2, lambda x: [10 * x[0], x[1]])
    vars(system).update(actuator)
    return system


MODELS = {
    "estimator": learned,
    "frozen": lambda: learned().freeze(),
    "draw": lambda: learned().sample(0),
    "own": lambda: known(**ACTUATOR),
    "own, frozen": lambda: rt.Frozen(known(**ACTUATOR)),
}


def solved(f, start):
    return solve_ivp(f, (0, AHEAD[-1]), start, t_eval=AHEAD, rtol=1e-7, atol=1e-9).y[:2].T


@pytest.mark.parametrize("name", MODELS)
def test_a_right_hand_side_follows_the_step_response_of_plant_and_actuator(name):
    f = sims.as_rhs(MODELS[name](), lambda t, x: PUSH + 0 * x @ [1, 1])
    np.testing.assert_allclose(solved(f, f.start([0, 0])), STEPPED, atol=0.01)
    with pytest.raises(ValueError, match=r"f\.start"):
        f(0.0, [0, 0])


def test_a_constant_command_has_acted_for_long_and_needs_no_more_states():
    f, expected = sims.as_rhs(known(**ACTUATOR), PUSH), response(np.full(len(AHEAD), PUSH), 0, 0)
    np.testing.assert_allclose(solved(f, [0, 0]), expected, atol=1e-5)
    np.testing.assert_allclose(solved(f, f.start([0, 0], PUSH)), expected, atol=1e-5)
    bare = sims.as_rhs(known(**ACTUATOR), lambda t, x: PUSH - BAND, actuator=False)
    np.testing.assert_allclose(solved(bare, [0, 0]), expected, atol=1e-5)


def test_each_input_has_an_actuator_of_its_own():
    f = sims.as_rhs(known(2, **ACTUATOR), [PUSH, -0.9 * BAND])
    np.testing.assert_allclose(solved(f, f.start([0, 0])), STEPPED, atol=0.002)


@pytest.mark.parametrize("lag", [LAG, 0])
def test_a_right_hand_side_follows_a_lag_that_is_learned_later_and_is_not_stiff_without(lag):
    estimator = rt.Estimator(rt.Structure.mechanical(), input_lag="learn")
    f = sims.as_rhs(estimator, PUSH)
    estimator.observe_many(response(U, 0, lag, 0) + NOISE, T, U)
    solution = solve_ivp(f, (0, AHEAD[-1]), f.start([0, 0]), t_eval=AHEAD, rtol=1e-5)
    np.testing.assert_allclose(solution.y[:2].T, response(np.full(len(AHEAD), PUSH), 0, lag, 0), atol=0.02)
    assert solution.nfev < 500


@pytest.mark.extras
def test_python_control_gets_the_phase_of_the_actuator_and_the_gain_beyond_its_dead_band(monkeypatch):
    import control

    monkeypatch.setitem(control.config.defaults, "control.default_dt", 0.01)
    system, s = sims.as_nlsys(known(**ACTUATOR)), 1j * np.geomspace(0.1, 30, 20)
    assert system.dt == 0 and system.noutputs == 2
    expected = 5 / (s**2 + 2 * s + 10) * np.exp(-DELAY * s) / (1 + LAG * s)
    for linear in system.linearize([0, 0], [0]), control.linearize(system, control.find_eqpt(system, 0, 1)[0], 1):
        np.testing.assert_allclose(linear[0, 0](s), expected, rtol=1e-3)
    np.testing.assert_allclose(control.input_output_response(system, AHEAD, PUSH).outputs.T, STEPPED, atol=0.005)


@pytest.mark.parametrize("name", list(MODELS)[1:])
def test_a_model_that_is_simulated_as_the_plant_has_its_actuator(name):
    def replay(x, t):
        return U[round(t / STEP) + 1]

    run = sims.simulate(MODELS[name](), replay, duration=AHEAD[-1], period=STEP, jitter=0, noise=0)
    np.testing.assert_allclose(run.x, X[: len(AHEAD)], atol=1e-6 if "own" in name else 0.01)


@pytest.mark.extras
def test_casadi_takes_the_command_if_asked():
    rate = export.to_casadi(learned(), actuator=True)
    path = solved(lambda t, x: rate(x, PUSH).full()[:, 0], np.zeros(rate.size1_in(0)))
    np.testing.assert_allclose(path, STEPPED, atol=0.01)


@pytest.mark.extras
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("parts", [[], *([name] for name in ACTUATOR), list(ACTUATOR)])
def test_c_steps_from_the_command(parts, single, tmp_path):
    actuator, real = {name: size * (name in parts) for name, size in ACTUATOR.items()}, "float" if single else "double"
    export.write_c(known(**actuator), tmp_path / "rig.c", single=single)
    (tmp_path / "run.c").write_text(
        f'#include "rig.h"\nvoid run(double *out) {{ {real} x[RIG_ACTUATED_STATES] = {{0}}, u = {PUSH}f;\n'
        f"for (int k = 1; k < {len(AHEAD)}; k++) {{ rig_actuated_step(x, &u, {STEP}f, x); out[k] = x[0]; }} }}\n"
    )
    flags = "-std=c99 -pedantic -Wall -Wextra -Werror -shared -fPIC rig.c run.c -o run.so -lm"
    subprocess.run(["cc", *flags.split()], cwd=tmp_path, check=True)
    path = np.zeros(len(AHEAD))
    ctypes.CDLL(str(tmp_path / "run.so")).run(ctypes.c_void_p(path.ctypes.data))
    np.testing.assert_allclose(path, response(np.full(len(AHEAD), PUSH), **actuator)[:, 0], atol=3e-4)


def test_the_equations_say_how_the_command_acts():
    sent = "command(t - input_delay)"
    line = f"input_lag du/dt + u = {sent} - clip({sent}, -input_dead_band, input_dead_band)"
    assert line in str(export.equations(learned())).splitlines()


def test_ports_are_joined_only_behind_an_actuator():
    with pytest.raises(ValueError, match="actuator=False"):
        rt.interconnect(known(), learned())
    joined, plain = rt.interconnect(known(), known(**ACTUATOR), actuator=False), rt.interconnect(known(), known())
    np.testing.assert_array_equal(joined.drift([1, 2, 3, 4]).mean, plain.drift([1, 2, 3, 4]).mean)


@pytest.mark.parametrize("dated", [False, True])
def test_a_forecast_from_the_present_includes_the_inputs_on_their_way(dated, tmp_path):
    now, t = 402, np.datetime64("2026-01-01") + np.arange(len(T)) * np.timedelta64(20, "ms") if dated else T
    estimator = rt.Estimator(rt.Structure.mechanical(), **ACTUATOR)
    estimator.observe_many((X + NOISE)[: now + 1], t[: now + 1], U[: now + 1])
    estimator.save(tmp_path / "rig.rtm")
    for model in estimator, rt.load(tmp_path / "rig.rtm"):
        for x0, times in (model.state, t[now:]), (X[now], t[now:]), (model.state.mean, T[now:] - T[now]):
            np.testing.assert_allclose(model.predict(x0, times, U[now:]).mean, X[now:], atol=0.01)
    # Neither another start nor a new episode has any input on its way.
    np.testing.assert_allclose(estimator.predict([0, 0], T, U).mean, X, atol=0.01)
    estimator.new_episode()
    np.testing.assert_allclose(estimator.predict([0, 0], T + T[now], U).mean, X, atol=0.01)


def test_a_score_within_a_log_includes_the_inputs_on_their_way():
    model = forecaster(learned())
    found = score(model, Log(X, T, U[:, None], np.zeros(len(T), int), ("q", "v"), ("u",), ("", ""), ()), 0.3)
    assert np.all(found.error < 0.01 * found.unchanged)
