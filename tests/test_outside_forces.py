"""Pushes, hands, stops, dead motors, new loads and reset encoders, on plants that are integrated here."""

import copy
import math
import time

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import controllers, sims
from rtmsphs._kernels.factor import add_variance
from rtmsphs.tools.commands import main

STEP, GAIN = 0.01, 1.5
GRID = np.column_stack([np.linspace(-0.6, 0.6, 15), np.linspace(1, -1, 15)])

pytestmark = [pytest.mark.filterwarnings("ignore:The loop is lost")]


class Pendulum:
    """mass · q'' = GAIN · power · u - weight · sin q - 0.8 q' + force(q, q'), seen by an estimator."""

    def __init__(self, estimator=None, seed=0, encoder_only=False):
        self.estimator = estimator or rt.Estimator(rt.Structure.mechanical(angles=[0]))
        self.rng, self.encoder_only = np.random.default_rng(seed), encoder_only
        self.x, self.t, self.u = np.zeros(2), 0.0, 0.0
        self.mass, self.weight, self.power, self.zero = 1.0, 25.0, 1.0, 0.0

    def sines(self, x, t):
        return 3 * (math.sin(2.1 * t) + math.sin(3.7 * t + 1) + math.sin(7.3 * t + 2))

    def run(self, duration, force=lambda q, v: 0.0, law=None, known=lambda k: True):
        """Rows of t, q, v, u, whether disturbed, the force's mean and deviation, and the estimate of q and v."""
        rows = []
        for k in range(round(duration / STEP)):
            reading = self.x + self.rng.normal(0, [1e-3, 0.02]) + [self.zero, math.nan if self.encoder_only else 0]
            self.estimator.observe(reading, self.t, self.u if known(k) else math.nan)
            state, push = self.estimator.state.mean, self.estimator.force
            self.u = float(np.ravel((law or self.sines)(state, self.t))[0])
            rows.append([self.t, *self.x, self.u, self.estimator.disturbed, push.mean[-1], push.std[-1], *state])

            def rate(x):
                own = GAIN * self.power * self.u - self.weight * math.sin(x[0]) - 0.8 * x[1]
                return np.array([x[1], (own + force(*x)) / self.mass])

            for h in [STEP / 2] * 2:
                b = rate(self.x + h / 2 * (a := rate(self.x)))
                c = rate(self.x + h / 2 * b)
                self.x = self.x + h / 6 * (a + 2 * b + 2 * c + rate(self.x + h * c))
            self.t += STEP
        return np.array(rows).T

    def error(self):
        """The model's relative error in the acceleration, against the plant as it is now."""
        truth = -(self.weight * np.sin(GRID[:, 0]) + 0.8 * GRID[:, 1]) / self.mass
        return np.linalg.norm(self.estimator.drift(GRID).mean[:, 1] - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module", params=[False, True], ids=["velocity too", "encoder only"])
def taught(request):
    rig = Pendulum(encoder_only=request.param)
    assert not rig.run(7.0)[4].any()
    return rig


@pytest.fixture
def rig(taught):
    return copy.deepcopy(taught)


def test_adding_variance_equals_the_dense_sum():
    rng = np.random.default_rng(0)
    factor, change = np.triu(rng.normal(size=(6, 6))), np.append([0, 0], rng.normal(size=4))
    expected = factor.T @ factor + np.outer(change, change)
    add_variance(factor, 2, 6, change.copy())
    np.testing.assert_allclose(factor.T @ factor, expected, atol=1e-12)
    assert np.abs(np.tril(factor, -1)).max() == 0


@pytest.mark.parametrize("push", [3.0, -40.0])
def test_a_push_is_flagged_measured_and_never_learned(rig, push):
    before = rig.estimator.drift(GRID).mean
    t, q, _, _, disturbed, force, doubt, estimate, _ = rig.run(3.0, lambda q, v: push)
    late = t > t[0] + 0.5
    assert disturbed[10:].all() and force[late].mean() == pytest.approx(push, rel=0.03)
    assert np.mean(np.abs(force - push)[late] < 2 * doubt[late]) > 0.9 and doubt[late].mean() < 0.2 * abs(push)
    assert np.abs(estimate - q)[late].max() < 0.005
    health = rig.estimator.health()
    assert health.disturbed and not health.trustworthy and "steady outside force" in " ".join(health.warnings)
    # Long enough for a retune to replay the push.
    assert not rig.run(12.0)[4, 60:].any() and rig.estimator._learner.schedule.last > 1000
    assert np.linalg.norm(rig.estimator.drift(GRID).mean - before) < 0.005 * np.linalg.norm(before)
    assert rig.estimator.health().trustworthy and "from t = 7.0" in " ".join(rig.estimator.health().notes)


@pytest.mark.parametrize("duration", np.arange(0.7, 1.7, 0.04))
def test_a_push_is_no_change_whenever_it_ends(rig, duration):
    rig.run(duration, lambda q, v: 4.0)
    rig.run(0.3)
    assert rig.error() < 0.005


def test_an_end_stop_is_not_learned_from(rig):
    assert rig.run(8.0, lambda q, v: -(4000 * (q - 0.35) + 20 * v) * (q > 0.35))[4].any()
    rig.run(4.0)
    assert rig.error() < 0.005


def test_an_input_that_does_not_arrive_is_named(rig):
    rig.power = 0.0
    rig.run(3.0)
    rig.power = 1.0
    rig.run(3.0)
    assert "The input did not arrive from t = 7" in " ".join(rig.estimator.health().notes)
    assert rig.estimator.params["gain"].mean == pytest.approx(GAIN, rel=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_a_motor_may_be_powered_late(seed):
    rig = Pendulum(seed=seed, encoder_only=seed == 1)
    rig.power = 0.0
    rig.run(3.0 + 0.3 * seed)
    rig.power = 1.0
    rig.run(4.0)
    assert rig.estimator.params["gain"].mean == pytest.approx(GAIN, rel=0.02)
    assert "The input did not arrive from t = 0 to 3." in " ".join(rig.estimator.health().notes)


def test_a_load_is_learned_and_taken_off_again(rig):
    for rig.mass, rig.weight in (2.0, 35.0), (1.0, 25.0):
        assert not rig.run(5.0)[4, 300:].any()
        assert rig.error() < 0.02 and rig.estimator.params["gain"].mean == pytest.approx(GAIN / rig.mass, rel=0.02)
    assert "The plant changed at t = 7" in " ".join(rig.estimator.health().notes)


def test_what_the_data_after_a_change_cannot_tell_keeps_its_value(rig):
    rig.run(0.3)
    rig.weight, rig.x = 40.0, np.array([0.5, 0.0])
    rig.estimator.new_episode()
    rig.run(6.0, law=lambda x, t: 0.0)
    assert rig.error() < 0.02 and rig.estimator.params["gain"].mean == pytest.approx(GAIN, rel=0.1)


def test_a_free_form_model_is_kept_through_a_push():
    rig = Pendulum(rt.Estimator(rt.Structure([[0, 1], [-1, 0]], [[0, 0], [0, 0.8]], [[0], [GAIN]])))
    rig.run(7.0)
    assert rig.run(2.0, lambda q, v: 8.0)[5, 50:].mean() == pytest.approx(8.0, rel=0.05)
    rig.run(8.0)
    assert rig.error() < 0.01


@pytest.mark.parametrize("known", [lambda k: not 200 < k < 400, lambda k: k % 23], ids=["for 2 s", "now and then"])
@pytest.mark.parametrize("young", [True, False])
def test_an_input_may_be_unknown(rig, known, young):
    rig = Pendulum(encoder_only=rig.encoder_only) if young else rig
    _, q, _, _, disturbed, _, _, estimate, _ = rig.run(8.0, known=known)
    assert not disturbed.any() and np.abs(estimate - q)[100:].max() < 0.006
    assert rig.error() < 0.01 and rig.estimator.params["gain"].mean == pytest.approx(GAIN, rel=0.01)


@pytest.mark.parametrize("options", [{"inputs": "sampled"}, {"input_delay": 0.05, "input_lag": 0.03}])
def test_an_unknown_input_biases_nothing_while_it_still_acts(options):
    t = 0.02 * np.arange(1200)
    U, delay, lag = (
        4 * np.sin(1.3 * t) + 3 * np.sin(4.1 * t),
        options.get("input_delay", 0),
        options.get("input_lag", 0),
    )
    clean, gappy = (rt.Estimator(rt.Structure.mechanical(angles=[0]), **options) for _ in range(2))
    X = sims.pendulum().trajectory(
        [0, 0], t, lambda s: 4 * np.sin(1.3 * (s - delay - lag)) + 3 * np.sin(4.1 * (s - delay - lag))
    )
    X += np.random.default_rng(0).normal(0, 0.003, X.shape)
    clean.observe_many(X, t, U)
    gappy.observe_many(X, t, np.where(np.arange(len(t)) % 97 < 3, np.nan, U))
    assert gappy.params["gain"].mean == pytest.approx(clean.params["gain"].mean, rel=0.01)


def test_an_input_that_is_never_known_teaches_nothing():
    rig = Pendulum()
    _, q, *_, estimate, _ = rig.run(4.0, known=lambda k: False)
    assert np.abs(estimate - q)[100:].max() < 0.01 and np.isnan(rig.estimator.last_input[1]).all()
    assert not rig.estimator.health().trustworthy


@pytest.mark.parametrize("law", [controllers.EnergyShaping, controllers.SwingUp, controllers.Planner])
def test_a_steady_force_is_cancelled_and_a_hand_winds_nothing_up(rig, law):
    hold = law(rig.estimator, [0.3, 0.0], 30.0)
    rig.run(1.5, law=hold)
    q = rig.run(4.0, lambda q, v: -6.0, hold)[1]
    assert np.abs(q[200:] - 0.3).max() < 0.005
    rig.run(1.5, law=hold)
    _, q, _, u, *_ = rig.run(6.0, lambda q, v: -8000 * (q - 0.27) - 150 * v, hold)
    assert hold.last.status != "probing" and np.median(np.abs(u[-200:])) < 1.2 * np.median(np.abs(u[15:40])) < 29
    q = rig.run(2.0, law=hold)[1]
    assert q.max() < 0.33 and abs(q[-1] - 0.3) < 0.005 and rig.error() < 0.01


def test_a_barrier_holds_against_a_steady_force(rig):
    class Wall(controllers.Barrier):
        def margin(self, x):
            return 0.7 - x[0]

    guard = controllers.SafetyFilter(rig.estimator, Wall(), 40.0)
    q = rig.run(5.0, lambda q, v: 8.0, lambda x, t: guard(x, t, 12.0))[1]
    assert q[300:].min() > 0.6 and q[300:].max() < 0.705


@pytest.mark.parametrize("zero", [0.05, -2.6])
def test_the_zero_of_a_reset_encoder_is_learned(rig, zero, tmp_path):
    rig.zero, rig.x = zero, np.zeros(2)
    rig.estimator.new_episode(zeros="learn")
    _, q, *_, estimate, _ = rig.run(4.0)
    assert np.abs(estimate - q)[50:].max() < 0.01
    rig.estimator.save(tmp_path / "rig.rtm")
    rig.estimator = rt.load(tmp_path / "rig.rtm")
    _, q, _, _, disturbed, _, _, estimate, _ = rig.run(10.0)
    assert np.abs(np.mean(estimate - q)) < 0.001 and not disturbed.any() and rig.error() < 0.005


def test_a_moved_zero_is_named(rig):
    rig.zero, rig.x = 0.1, np.zeros(2)
    rig.estimator.new_episode()
    rig.run(3.0)
    (warning,) = (text for text in rig.estimator.health().warnings if "zero" in text)
    assert float(warning.split("moved by ")[1].split()[0]) == pytest.approx(0.1, rel=0.05)


def test_zeros_are_refused_where_they_make_no_sense():
    with pytest.raises(ValueError, match="Use one of 'keep', 'learn'"):
        rt.Estimator(rt.Structure.mechanical()).new_episode(zeros="find")
    with pytest.raises(ValueError, match="has positions whose zeros"):
        rt.Estimator(sims.duffing().structure).new_episode(zeros="learn")


@pytest.mark.parametrize("when", [0.02, 0.5, 0.9, 2.5])
def test_a_file_saved_amid_a_change_goes_on_bit_for_bit(rig, when, tmp_path):
    rig.mass = 2.0
    rig.run(when)
    rig.estimator.save(tmp_path / "rig.rtm")
    twin = copy.copy(rig)
    twin.estimator, twin.rng = rt.load(tmp_path / "rig.rtm"), copy.deepcopy(rig.rng)
    np.testing.assert_array_equal(twin.run(3.0), rig.run(3.0))
    assert twin.estimator.health() == rig.estimator.health()


def test_a_load_is_learned_in_the_background():
    rig = Pendulum(rt.Estimator(rt.Structure.mechanical(angles=[0]), tuning="background"))

    def law(x, t):
        while (task := rig.estimator._loop.task) and not task.done:
            time.sleep(0.002)
        return rig.sines(x, t)

    rig.run(7.0, law=law)
    rig.mass = 2.0
    rig.run(4.0, law=law)
    assert rig.estimator.params["gain"].mean == pytest.approx(GAIN / 2, rel=0.02)


def test_replay_finds_the_stretch_that_its_figure_shades(tmp_path, monkeypatch):
    rig, shaded = Pendulum(), []
    t, q, _, u, *_ = np.hstack([rig.run(7.0), rig.run(1.5, lambda q, v: 6.0), rig.run(2.0)])
    table = np.column_stack([t, q + rig.rng.normal(0, 1e-3, len(t)), np.append(0.0, u[:-1])])
    np.savetxt(tmp_path / "pushed.csv", table, delimiter=",", header="time,angle,torque", comments="")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: shaded.append(figure.axes[-1]))
    main(["replay", "pushed.csv", "--input", "torque"])
    (band,) = (part for part in shaded[0].collections if part.get_label().startswith("disturbed"))
    (samples,) = (path.vertices[:, 0] for path in band.get_paths())
    assert 640 < samples.min() <= 700 and 850 <= samples.max() < 910


def test_a_young_model_of_three_joints_learns_from_a_new_pose_and_raises_no_alarm():
    from rtmsphs.tools.benchmarks.learning import mechanisms
    from rtmsphs.tools.benchmarks.rigs import mujoco as mujoco_rigs

    rig = mujoco_rigs.RIGS["spatial-arm"]()
    estimator = rt.Estimator(rig.unknown())
    estimator.observe_many(*mechanisms.noisy(rig, 108, 5.0, encoders_only=True))
    assert not estimator.disturbed
    assert "outside force" not in str(estimator.health())
