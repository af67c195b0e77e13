"""The flaws and the push of `rtmsphs simulate`, against closed forms and MuJoCo."""

import json

import numpy as np
import pytest
from PIL import Image

from rtmsphs import sims
from rtmsphs.sims._flaws import FlawedPlant, Flaws
from rtmsphs.tools.benchmarks.rigs import mujoco as mujoco_rigs
from rtmsphs.tools.commands import main
from rtmsphs.tools.demo.force_chart import Forces, draw_forces


def run(plant, flaws, law, duration, **options):
    return sims.simulate(FlawedPlant(plant, flaws), law, duration=duration, noise=0, **options)


def report(capsys, arguments):
    assert main(["simulate", *arguments.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_dead_band_a_delay_and_a_push_act_at_their_times_on_an_uneven_clock():
    flaws = Flaws(dead_band=0.3, delay=0.137, push=0.4, push_during=(1.011, 2.05))
    result = run(sims.mass_spring(), flaws, lambda x, t: -1.0, 4, x0=[0, 0])
    steps = (-0.7, 0.137), (0.4, 1.011), (-0.4, 2.05)
    expected = sum(size * (1 - np.cos(np.maximum(result.t - start, 0))) for size, start in steps)
    np.testing.assert_allclose(result.x[:, 0], expected, atol=1e-5)


def test_a_command_inside_the_dead_band_does_nothing():
    assert not run(sims.mass_spring(), Flaws(dead_band=0.3), lambda x, t: 0.29, 1, x0=[0, 0]).x.any()


def test_stiction_takes_twice_itself_from_each_swing_and_then_holds():
    spring = sims.chain(1, stiffness=16.0, cubic=0.0, damping=0.0)
    q = run(spring, Flaws(stiction=16 * 0.15), lambda x, t: 0.0, 3.5, x0=[1, 0], jitter=0).x[:, 0]
    assert q.min() == pytest.approx(-0.7, abs=1e-3)
    assert q[-40:] == pytest.approx(-0.1, abs=1e-3)
    assert np.ptp(q[-40:]) < 1e-6


@pytest.mark.parametrize(("name", "stiction"), [("cart-pole", [1.5, 0]), ("two-link-arm", [0.1, 0.1])])
def test_joints_stick_and_slide_as_in_mujoco(name, stiction):
    theirs = mujoco_rigs.RIGS[name]()
    theirs.constrain(stiction, 100.0)
    ours = FlawedPlant(sims.PLANTS[name](), Flaws(stiction=stiction[0]))
    x = y = theirs.x0
    stuck = 0
    for t in np.arange(0, 1.5, 0.01):
        u = 0.4 * theirs.limits * np.sin(4 * t)
        x, y = ours.step(x, u, 0.01), theirs.step(y, u, 0.01)
        np.testing.assert_allclose(x[:2], y[:2], atol=0.01)
        stuck += abs(x[2]) < 1e-4
    assert 2 <= stuck < 100


def test_a_stop_halts_the_cart_and_keeps_the_poles_momentum_about_its_hinge():
    # For a uniform rod of length 0.5 that hangs still, m v l / 2 = (m l² / 3) ω gives ω = 3 v.
    plant = sims.cart_pole(friction=0.0, gravity=0.0)
    x = run(plant, Flaws(stops=0.1), lambda x, t: 0.0, 0.12, x0=[0, 0, 1, 0], jitter=0).x
    assert x[:, 0].max() <= 0.1
    assert x[-1, [0, 2, 3]] == pytest.approx([0.1, 0, 3], abs=0.01)


def test_the_true_push_is_in_the_unit_of_the_first_joints_inertia():
    rig = FlawedPlant(sims.cart_pole(cart_mass=1.5), Flaws(push=3.0, push_during=(1, 2)))
    np.testing.assert_allclose(rig.force(np.array([0.5, 1.5, 2.5])), [[0, 0], [1.5, 0], [0, 0]])
    assert FlawedPlant(sims.chain(3), Flaws(push=1.0)).force(np.ones(1)).tolist() == [[0, 0, 1]]


def test_the_chart_shades_each_disturbed_stretch_so_far():
    from matplotlib.figure import Figure

    t, ones = np.arange(8.0), np.ones((8, 1))
    until = draw_forces(Figure().subplots(), Forces(t, ones, ones, ones, np.isin(t, [1, 2, 5, 6, 7])))
    assert [sorted(set(path.vertices[:, 0])) for path in until(6.0)[0].get_paths()] == [[1, 3], [5, 6]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("duffing --stiction 1", "mechanical plant"),
        ("duffing --encoder 100", "mechanical plant"),
        ("pendulum --stops 1", "needs a track"),
        ("cart-pole --stops 0", "above 0"),
        ("cart-pole --stops 0.5 --target 0.45", "beyond the barrier"),
        ("pendulum --delay -1", "0 or more"),
        ("pendulum --stiction nan", "finite"),
        ("pendulum --push inf", "finite"),
        ("pendulum --dead-band 8", "raise --limit"),
        ("pendulum --push-during 1 2", "with --push"),
        ("pendulum --push 1 --push-during 2 1", "a later end"),
        ("pendulum --push 1 --push-during 20 21", "raise --duration"),
        ("pendulum --encoder 100 --estimator true", "Choose online"),
        ("pendulum --push 1 --duration -1", "duration"),
    ],
)
def test_a_flaw_that_cannot_be_is_refused_with_the_fix(arguments, words, capsys):
    assert main(["simulate", *arguments.split(), "--no-figure"]) == 1
    assert words in capsys.readouterr().err


def test_the_command_learns_the_flaws_that_it_adds(capsys):
    flaws = "--encoder 4096 --stiction 0.3 --delay 0.03 --stops 0.8"
    params = report(capsys, f"cart-pole {flaws} --duration 3 --no-figure")["params"]
    assert (params["coulomb_0"]["true"], params["input_delay"]["true"]) == (0.3, 0.03)
    assert (params["coulomb_0"]["mean"], params["input_delay"]["mean"]) == pytest.approx((0.3, 0.03), rel=0.2)


def test_the_command_learns_a_dead_band(capsys):
    band = report(capsys, "cart-pole --dead-band 1 --duration 4 --no-figure")["params"]["input_dead_band"]
    assert (band["mean"], band["true"]) == pytest.approx((1, 1), rel=0.15)


def test_the_command_measures_a_push_and_films_it(tmp_path, capsys):
    film = tmp_path / "push.gif"
    push = report(capsys, f"cart-pole --push 2 --duration 8 --figure {tmp_path / 'push.png'} --animate {film}")["push"]
    with Image.open(film) as image:
        assert image.size == (720, 405)
    assert (push["mean"], push["true"]) == pytest.approx((2, 2), rel=0.1)
    assert push["flagged_after"] <= 0.1
