"""A model is tested by its predictions: more data leave it good, and its verdict follows its error on another run."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import controllers, sims
from rtmsphs._kernels.layout import MEAN
from rtmsphs._learners.filter.tuning import retune
from rtmsphs._learners.filter.tuning.samples.survey import _despiked, survey
from rtmsphs.tools.benchmarks.learning import holding as holding_benchmark
from rtmsphs.tools.benchmarks.learning import verdict
from rtmsphs.tools.benchmarks.recorded import servos
from rtmsphs.tools.benchmarks.rigs.small import FRICTIONS, GAIN, SPRINGS, STEP, Axis, pushes


def noisy(axis, count, seed=0, noise=0.002):
    X, t, U = axis.run(pushes(seed, count))
    return np.random.default_rng(seed).normal(X, noise), t, U


def taught(data, structure=None, **options):
    estimator = rt.Estimator(structure or rt.Structure.mechanical(), **options)
    estimator.observe_many(*data)
    return estimator


@pytest.mark.parametrize(("rig", "duration"), [("stiff stage", 8.0), ("position servo", 12.0)])
def test_a_gain_under_stiff_feedback_needs_no_first_guess(rig, duration):
    assert servos.trial(rig, duration, 0) < 0.03


def test_holding_still_keeps_what_a_move_taught():
    errors = holding_benchmark.errors(20.0, 0)
    assert max(errors) <= max(2 * errors[0], 0.02)


def test_a_turn_amid_a_long_rest_is_no_spike():
    x = np.random.default_rng(0).normal(0, 1e-3, 1000)
    x[100:126] += np.sin(0.5 * np.arange(26))
    spiked = x + 0.5 * (np.arange(1000) == 500)
    np.testing.assert_allclose(_despiked(spiked, False), x, atol=0.005)


def test_a_retune_that_predicts_worse_is_turned_down(monkeypatch):
    X, t, U = noisy(Axis(SPRINGS["spring"]), 1500)
    estimator, offered = taught((X[:400], t[:400], U[:400])), []
    settled = retune._settled

    def halving_the_gain(fit, job):
        retuned = settled(fit, job)
        model = retuned.filter
        model.arrays.vectors[MEAN, model.blocks.parameters.start + 1] /= 2
        offered.append(model.parameters()["gain"][0])
        return retuned

    monkeypatch.setattr(retune, "_settled", halving_the_gain)
    gains = []
    for sample in zip(X[400:], t[400:], U[400:], strict=True):
        estimator.observe(*sample)
        gains.append(estimator.params["gain"].mean)
    assert offered and max(offered) < 0.6 * GAIN
    np.testing.assert_allclose(gains, GAIN, rtol=0.02)
    assert not estimator.health().outside


@cache
def moved_then_rested():
    """The motion has left the memory of samples."""
    U = np.append(pushes(0, 1000), np.zeros(40_000))
    X, t, _ = Axis(SPRINGS["spring"]).run(U)
    return taught((np.random.default_rng(0).normal(X, 0.002), t, U))


def test_a_rest_leaves_the_motion_to_test_by():
    stream = moved_then_rested()._learner
    assert stream.oldest > 2000 and 8 <= len(stream.validator.reservoir) <= 16
    assert max(segment.stop for segment in stream.validator.reservoir) < 2000
    assert moved_then_rested().health().trustworthy and moved_then_rested().health().error < 0.02


def test_the_validator_is_saved_and_goes_on_alike(tmp_path):
    moved_then_rested().save(tmp_path / "rig.rtm")
    loaded = rt.load(tmp_path / "rig.rtm")
    assert loaded.health() == moved_then_rested().health()
    np.testing.assert_equal(loaded._learner.validator.export(), moved_then_rested()._learner.validator.export())


@pytest.mark.parametrize("fault", ["sound", "a dead zone"])
def test_the_error_is_that_on_another_run(fault):
    error, own, trusted = verdict.trial("spring", fault, 0)
    assert own == pytest.approx(error, rel=0.6, abs=0.005)
    assert trusted == (own <= 0.2)


def test_a_mechanism_that_cannot_predict_is_not_trusted_and_says_so():
    error, own, trusted = verdict.trial("cart-pole", "a constant inertia", 0)
    assert min(error, own) > 0.5 and not trusted


def test_the_error_is_that_of_the_model_before_it_saw_a_change(monkeypatch):
    monkeypatch.setattr(retune, "set_tolerances", lambda *_: None)  # So the change raises no alarm.
    X, t, U = noisy(Axis(SPRINGS["spring"]), 1000)
    estimator = taught((X, t, U))
    assert estimator.health().trustworthy
    estimator.new_episode()
    estimator.observe_many(X[:200], t[:200], -U[:200])
    health = estimator.health()
    assert health.error > 0.5 and not health.trustworthy and "Predictions miss" in " ".join(health.warnings)


@pytest.mark.parametrize("free_form", [False, True])
def test_exact_data_raise_no_alarm(free_form):
    plant, t = sims.duffing(), 0.05 * np.arange(600)
    data = plant.trajectory([1, 0], t, np.cos), t, np.cos(t)
    health = taught(data, plant.structure if free_form else None, inputs="sampled").health()
    assert health.trustworthy and not health.warnings and health.error < 0.01
    assert 0.5 < health.horizon < 6


def test_a_sound_joint_that_tracks_a_sine_raises_no_alarm():
    axis = Axis(lambda q: 36.8 * np.sin(q), lambda v: v)
    rng, estimator = np.random.default_rng(1), rt.Estimator(rt.Structure.mechanical(angles=[0]))
    controller = controllers.EnergyShaping(estimator, lambda t: [0.8 * np.sin(4 * t), 3.2 * np.cos(4 * t)], 3)
    x, u = (0.0, 0.0), 0.0
    for t in np.arange(0, 12, 0.01):
        estimator.observe([x[0] + rng.normal(0, 5e-4), np.nan], t, u)
        u = controller(estimator.state.mean, t)[0]
        x = axis._advance(*x, 50 * u, 0.01)
    health = estimator.health()
    assert health.trustworthy and not health.warnings and health.unexplained < 0.01


def test_an_advised_option_predicts_better_and_is_not_advised_again():
    axis = Axis(SPRINGS["spring"], FRICTIONS["quadratic drag"])
    data, (X, t, U) = noisy(axis, 500), axis.run(pushes(1, 300))
    plain, advised = taught(data), taught(data, rt.Structure.mechanical(friction="learned"))
    assert 'Use friction="learned": in a trial' in " ".join(plain.health().warnings)
    assert "friction=" not in str(advised.health())
    before, after = (np.abs(model.predict(X[0], t, U).mean - X).mean() for model in (plain, advised))
    assert after < before / 2


def test_an_option_that_is_on_is_not_tried():
    setup = rt.Estimator(
        rt.Structure.mechanical(friction="learned", inertia="learned"), input_delay="learn"
    )._loop.options
    for option in [("friction", "coulomb"), ("friction", "learned"), ("inertia", "learned"), ("input_delay", "learn")]:
        assert setup.varied(*option) is None
    assert setup.varied("input_lag", "learn").actuation_names == ["input_delay", "input_lag"]
    assert setup.actuation_names == ["input_delay"]


def test_a_model_that_misses_everything_leaves_at_most_all_of_it_unexplained():
    X, t, U = noisy(Axis(SPRINGS["spring"]), 600)
    assert 0.5 < taught((np.degrees(X), t, U), rt.Structure.mechanical(angles=[0])).health().unexplained <= 1


def test_the_report_opens_with_a_grade():
    sound = rt.Health(1.0, 0.0, 0.0, {"gain": True}, False, (), horizon=STEP)
    reports = [replace(sound, error=error) for error in (0.01, 0.1, 0.3, 2.0)]
    assert [str(report).split(":")[0].removeprefix("The model ") for report in reports] == [
        "predicts well",
        "predicts roughly",
        "predicts poorly",
        "does not predict",
    ]
    assert [report.trustworthy for report in reports] == [True, True, False, False]
    assert not replace(reports[0], pinned={"gain": False}).trustworthy
    assert "not been tested" in str(rt.Estimator(rt.Structure.mechanical()).health())


def test_a_plant_that_moves_has_not_rested_however_short_the_time_since_a_retune():
    stream = taught(noisy(Axis(SPRINGS["spring"]), 60))._learner
    assert stream.validator.unseen and not stream.validator.has_rested(stream.live, stream.memory(), 59)
    stream = moved_then_rested()._learner
    assert stream.validator.has_rested(stream.live, stream.memory(), 5000)
    assert not stream.validator.has_rested(stream.live, stream.memory(), 500)


def test_motion_in_an_episode_that_has_just_begun_is_scored():
    plant, estimator = sims.pendulum(), rt.Estimator(rt.Structure.mechanical(angles=[0]))
    rng = np.random.default_rng(0)
    for start, count in (0.0, 600), (2.0, 40):
        x = np.array([start, 0.0])
        estimator.new_episode()
        for t in 0.02 * np.arange(count):
            estimator.observe(rng.normal(x, 0.001), t, 0.0)
            x = plant.step(x, 0.0, 0.02)
    stream = estimator._learner
    model = stream.live.resurveyed(survey(stream.options, stream.memory().ordered))
    assert [segment.stop for segment in stream.validator.validation_set(model, stream.memory()).segments] == [640]


def test_a_state_that_has_strayed_is_found_again_and_no_sensor_is_blamed():
    X, t, U = noisy(Axis(SPRINGS["spring"]), 400)
    estimator = taught((X[:390], t[:390], U[:390]))
    live = estimator._learner.live
    live.arrays.vectors[MEAN, live.window : live.size] += 1e4
    estimator.observe_many(X[390:], t[390:], U[390:])
    np.testing.assert_allclose(estimator.state.mean, X[-1], atol=0.02)


def test_a_model_grows_with_a_plant_that_creeps_too_slowly_to_be_scored():
    plant, estimator, rng = sims.duffing(), rt.Estimator(rt.Structure.mechanical()), np.random.default_rng(0)
    x = np.array([-0.5, 0.0])
    holding = -plant.drift(x).mean[1]
    for t in 0.005 * np.arange(1200):
        u = holding * (1 - t / 6) + 3 * np.sin(30 * t) * (t < 0.42)
        estimator.observe(rng.normal(x, 0.02), t, u)
        x = plant.step(x, u, 0.005)
    assert estimator.hamiltonian(x).std < 0.1
    assert (
        estimator._learner.live.design.scales.spread[0] > 0.6 * estimator._learner.live.design.scales.survey.spread[0]
    )
