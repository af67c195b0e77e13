"""A dead band before the delay and the lag. The truth is a spring with the actuator as a state, integrated here."""

import json
from functools import cache

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import export, sims
from rtmsphs._kernels.layout import MEAN
from rtmsphs._learners.filter.forecast import predict
from rtmsphs.controllers import Barrier, EnergyShaping, Planner, SafetyFilter, SwingUp, solve_batch
from rtmsphs.tools.commands import main

pytestmark = [pytest.mark.filterwarnings("error:The loop is lost")]
STEP, FINE, BAND = 0.02, 20, 0.8
T = STEP * np.arange(300)


def acting(command, band):
    return np.sign(command) * np.maximum(np.abs(command) - band, 0)


@cache
def record(inputs="held", band=BAND, late=0, lag=0.0, dry=0.0):
    """q'' = -9 q - 0.5 q' - dry sign(q') + 2 a, and a follows what the band left of u `late` samples ago."""
    h = STEP / FINE
    if inputs == "held":
        U = np.append(np.zeros(10), np.repeat(np.random.default_rng(0).normal(0, 3, 58), 5))
        commands = np.repeat(U[1:], FINE)
    else:
        times = T, h * (np.arange(299 * FINE) + 0.5)
        U, commands = ((3 * np.sin(2 * t) + 2 * np.sin(7 * t)) * np.tanh(t) ** 2 for t in times)
    q, v, a, X = 0.5, 0.0, 0.0, [(0.5, 0.0)]
    for u in np.pad(acting(commands, band), (late * FINE, 0))[: len(commands)].tolist():
        before, a = a if lag else u, u + (a - u) * np.exp(-h / lag) if lag else u
        q += h / 2 * v
        v += h * (-9 * q - 0.5 * v - dry * np.tanh(v / 0.03) + before + a) / (1 + h / 4)
        q += h / 2 * v
        X.append((q, v))
    return np.array(X)[::FINE], U


def learned(X, U, structure=None, band="learn", **options):
    estimator = rt.Estimator(structure or rt.Structure.mechanical(), input_dead_band=band, **options)
    estimator.observe_many(np.random.default_rng(1).normal(X, 0.003), T[: len(X)], U)
    return estimator


@cache
def usual():
    return learned(*record())


@pytest.mark.parametrize("inputs", ["held", "sampled"])
@pytest.mark.parametrize(("delay", "lag"), [(0.0, 0.0), (0.03, 0.0), (0.03, 0.05)])
def test_the_slope_to_the_band_is_that_of_finite_differences(inputs, delay, lag):
    X, U = record(inputs)
    estimator = learned(X[:70], U[:70], inputs=inputs, input_delay=delay, input_lag=lag, tuning="off")

    def path(band):
        """A prediction in which only the band is uncertain, by 1. Its covariance is then the slopes' outer product."""
        model = estimator._learner.live.copy()
        at, arrays = model.blocks.dead_band, model.arrays
        arrays.factor[:], arrays.sensors["process"] = 0.0, 0.0
        arrays.vectors[MEAN, at], arrays.factor[at, at] = band, 1.0
        return predict(estimator.structure, model, rt.Gaussian(X[0], np.zeros((2, 2))), T[:70], U[:70, None])

    slopes = (path(BAND + 1e-6).mean - path(BAND - 1e-6).mean) / 2e-6
    np.testing.assert_allclose(path(BAND).cov, slopes[:, :, None] * slopes[:, None], atol=0.01 * np.max(slopes**2))


FREE_FORM = rt.Structure([[0, 1], [-1, 0]], [[0, 0], [0, 0.5]], [[0], [2]])
SLOW = {"input_delay": "learn", "input_lag": "learn"}
CASES = {
    "given": ({}, {"band": BAND}),
    "none": ({"band": 0.0}, {}),
    "sampled and lagged": ({"inputs": "sampled", "lag": 0.06}, {"inputs": "sampled", "input_lag": 0.06}),
    "late and lagged": ({"late": 2, "lag": 0.06}, SLOW),
    "dry friction": ({"dry": 0.4}, {"structure": rt.Structure.mechanical(friction="coulomb")}),
    "free-form": ({}, {"structure": FREE_FORM}),
    "learned inertia": ({"late": 2, "lag": 0.06}, {"structure": rt.Structure.mechanical(inertia="learned"), **SLOW}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_band_is_taken_as_given_or_learned(case):
    plant, options = CASES[case]
    X, U = record(**plant)
    estimator = learned(X, U, **options)
    assert estimator.input_dead_band == pytest.approx(plant.get("band", BAND), abs=0.04)
    assert estimator.freeze().input_dead_band == estimator.input_dead_band
    assert ("input_dead_band" in estimator.params) == ("band" not in options)
    np.testing.assert_allclose(estimator.predict(X[0], T, U).mean, X, atol=0.04)
    assert estimator.health().trustworthy


def test_the_inputs_unit_does_not_matter():
    (X, U), unit = record(), 1e-4
    found, wanted = learned(X, U * unit).params["input_dead_band"], usual().params["input_dead_band"]
    assert abs(found.mean / unit - wanted.mean) < wanted.std == pytest.approx(found.std / unit, rel=0.1)


def test_the_error_bar_covers_the_band_and_draws_spread_by_it():
    band = usual().params["input_dead_band"]
    assert abs(band.mean - BAND) < 3 * band.std < 0.03
    assert np.std([usual().sample(seed).input_dead_band for seed in range(100)]) == pytest.approx(band.std, rel=0.3)


@pytest.mark.parametrize("band", [BAND, "learn"])
def test_a_saved_estimator_goes_on_alike(band, tmp_path):
    (X, U), estimator = record(), rt.Estimator(rt.Structure.mechanical(), input_dead_band=band)
    estimator.observe_many(X[:100], T[:100], U[:100])
    estimator.save(tmp_path / "rig.rtm")
    loaded = rt.load(tmp_path / "rig.rtm")
    for model in estimator, loaded:
        model.observe_many(X[100:200], T[100:200], U[100:200])
    assert loaded.input_dead_band == estimator.input_dead_band > 0
    np.testing.assert_array_equal(loaded.state.mean, estimator.state.mean)


def test_health_advises_the_option_after_a_trial():
    assert 'Use input_dead_band="learn"' in " ".join(learned(*record(), band=0).health().warnings)


@pytest.mark.parametrize(
    ("band", "inputs", "cause"),
    [
        (-1, 1, "0 or more"),
        (np.nan, 1, "0 or more"),
        ([1, 2], 2, "one number"),
        ("fit", 1, "'learn'"),
        (1, 0, "an input"),
    ],
)
def test_a_band_that_cannot_be_right_is_named(band, inputs, cause):
    with pytest.raises(ValueError, match=f"input_dead_band.*{cause}"):
        rt.Estimator(rt.Structure.mechanical(inputs=inputs), input_dead_band=band)


def test_the_equations_state_the_band():
    assert "input_dead_band = 0.8" in str(export.equations(rt.Estimator(FREE_FORM, input_dead_band=BAND)))
    assert "input_dead_band = 0." in str(export.equations(usual()))


@pytest.mark.extras
def test_the_c_header_states_the_band_and_how_to_undo_it(tmp_path):
    export.write_c(usual(), tmp_path / "rig.c")
    text = (tmp_path / "rig.h").read_text()
    assert f"#define RIG_INPUT_DEAD_BAND {usual().input_dead_band!r}\n" in text and "copysign(band, u)" in text


def test_replay_learns_the_band(tmp_path, capsys):
    (X, U), log = record(), tmp_path / "log.csv"
    rows = np.column_stack([T, np.random.default_rng(1).normal(X, 0.003), U])
    np.savetxt(log, rows, delimiter=",", header="time,position,velocity,force", comments="")
    assert not main(["replay", str(log), "--input-dead-band", "learn", "--json", "--no-figure"])
    assert json.loads(capsys.readouterr().out)["params"]["input_dead_band"]["mean"] == pytest.approx(BAND, rel=0.05)


class Pendulum(sims.Plant):
    """A user's model that states its actuator."""

    def __init__(self, band=0.0, lag=0.0):
        structure = rt.Structure([[0, 1], [-1, 0]], [[0, 0], [0, 0.3]], [[0], [5.0]], angles=[0])
        super().__init__(
            structure, lambda x: 20 * (1 - np.cos(x[0])) + x[1] ** 2 / 2, lambda x: (20 * np.sin(x[0]), x[1])
        )
        self.input_dead_band, self.input_delay, self.input_lag = band, 0.0, lag


class Wall(Barrier):
    def margin(self, x):
        return 0.6 - x[0]


CONTROLLERS = {
    "shaping": lambda model, limits: EnergyShaping(model, [0.3, 0], limits),
    "swing-up": lambda model, limits: SwingUp(model, [np.pi, 0], limits),
    "guarded": lambda model, limits: EnergyShaping(model, [0.5, 0], limits, Wall()),
    "planner": lambda model, limits: Planner(model, [np.pi, 0], limits),
}


@pytest.mark.parametrize("lag", [0.0, 0.05])
@pytest.mark.parametrize("name", CONTROLLERS)
def test_a_controller_acts_as_one_without_a_band_would_within_what_is_left_of_the_limits(name, lag):
    banded, plain = CONTROLLERS[name](Pendulum(1.0, lag), (-3, 4)), CONTROLLERS[name](Pendulum(0.0, lag), (-2, 3))
    x, plant = np.array([-0.5, 0.0]), Pendulum()
    for t in T[:40]:
        command, u = banded(x, t), plain(x, t)
        assert -3 <= command <= 4 and acting(command, 1.0) == pytest.approx(u, abs=1e-12)
        x = plant.step(x, u, STEP)
    assert np.concatenate(banded.limits).tolist() == [-3, 4]
    np.testing.assert_allclose(acting(solve_batch(banded, [x])[0], 1.0), solve_batch(plain, [x])[0], atol=1e-12)
    if name == "planner":
        np.testing.assert_allclose(acting(banded.plan.u, 1.0), plain.plan.u, atol=1e-12)


def test_a_safety_filter_passes_a_safe_command_and_brakes_with_what_is_left():
    banded, plain = SafetyFilter(Pendulum(1.0), Wall(), 4), SafetyFilter(Pendulum(), Wall(), 3)
    wanted = [-2.5, -0.4, 0.0, 0.7, 1.5]
    np.testing.assert_allclose(solve_batch(banded, np.zeros((5, 2)), 0.0, wanted)[0][:, 0], wanted)
    x, plant = np.zeros(2), Pendulum()
    for t in T[:80]:
        command = banded(x, t, 4.0)
        assert acting(command, 1.0) == pytest.approx(plain(x, t, 3.0), abs=1e-9)
        x = plant.step(x, acting(command, 1.0), STEP)
        assert x[0] < 0.6


def test_a_band_that_leaves_nothing_of_the_limits_is_named():
    with pytest.raises(ValueError, match=r"input_dead_band.*Widen the limits"):
        EnergyShaping(Pendulum(2.0), [0, 0], 2)
    model = Pendulum(0.5)
    controller = EnergyShaping(model, [0.1, 0], 2)
    model.input_dead_band = 2.5
    assert abs(controller([0, 0], 0.0)) <= 2
    assert controller.last.status == "probing" and "Widen the limits" in controller.last.message


def test_a_frozen_model_is_steered_through_its_band():
    # The spring needs an acting 9 · 0.5 / 2 at this target.
    assert EnergyShaping(usual().freeze(), [0.5, 0], 5)([0.5, 0], 0.0) == pytest.approx(2.25 + BAND, rel=0.01)


def test_a_cart_pole_with_a_band_of_a_tenth_is_swung_up_and_stands_still():
    rig, rng, count = sims.cart_pole(), np.random.default_rng(1), np.array([1e-4, 2 * np.pi / 4096])
    estimator = rt.Estimator(rt.Structure.mechanical(2, 1, angles=[1], inertia="learned"), input_dead_band="learn")
    planner, x, u, angles = Planner(estimator, [0, np.pi, 0, 0], 10), np.zeros(4), 0.0, []
    for t in np.arange(0, 8, 0.01):
        estimator.observe([*np.round(x[:2] / count + rng.normal(0, 0.25, 2)) * count, np.nan, np.nan], t, u)
        u = planner(estimator.state.mean, t)[0]
        assert abs(u) <= 10
        x = rig.step(x, acting(u, 1.0), 0.01)
        angles.append(x[1] % (2 * np.pi) - np.pi)
    assert estimator.input_dead_band == pytest.approx(1.0, rel=0.15)
    assert np.degrees(np.sqrt(np.mean(np.square(angles[-200:])))) < 0.2
