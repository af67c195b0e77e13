"""The harness, the adapters, `rtmsphs simulate` and the Gymnasium example."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.tools.commands import main


def idle(x, t):
    return 0.0


def test_the_harness_follows_the_analytic_solution_with_the_stated_faults():
    run = sims.simulate(sims.mass_spring(), lambda x, t: 0.5, duration=20, noise=[0.1, 0.0], drop=0.2)
    np.testing.assert_allclose(run.x[:, 0], 0.5 + 0.5 * np.cos(run.t), atol=1e-5)
    gaps, errors = np.diff(run.t), run.measured - run.x
    assert 0.01 <= gaps.min() < 0.011 < 0.029 < gaps.max() <= 0.03
    assert np.isnan(errors[:, 0]).mean() == pytest.approx(0.2, abs=0.04)
    np.testing.assert_allclose(np.nanstd(errors, axis=0), [0.1, 0.0], rtol=0.1)
    assert run.cost(0.5) == pytest.approx(0.25 * (10 + np.sin(40) / 4), rel=0.01)


def test_an_encoder_reads_the_nearest_count_and_the_controller_sees_that():
    run = sims.simulate(sims.mass_spring(), idle, duration=3, noise=0, resolution=[0.25, 0])
    assert set(run.measured[:, 0]) == set(np.arange(-4, 5) / 4)
    assert np.abs(run.measured - run.x).max(axis=0) == pytest.approx([0.125, 0], abs=0.01)
    assert np.array_equal(run.estimate, run.measured)


def test_a_seed_fixes_the_run_and_a_lost_sample_keeps_the_input():
    a, b, c = (sims.simulate(sims.duffing(), lambda x, t: -x[1], duration=1, drop=0.3, seed=s) for s in (1, 1, 2))
    assert np.array_equal(a.u, b.u)
    assert not np.array_equal(a.u, c.u)
    lost = np.flatnonzero(np.isnan(a.measured[:, 0]))
    assert np.array_equal(a.u[lost], a.u[lost - 1])


def test_a_users_plant_may_be_a_function_or_a_system():
    ours = sims.simulate(sims.mass_spring(), lambda x, t: -x[1], duration=1)
    system = rt.System(rt.Structure([[0, 1], [-1, 0]], G=[0, 1]), lambda x: x @ x / 2)
    for plant in (lambda x, u: [x[1], u[0] - x[0]], system):
        theirs = sims.simulate(plant, lambda x, t: -x[1], x0=[1, 0], duration=1)
        np.testing.assert_allclose(theirs.x, ours.x, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"period": 0},
        {"jitter": 1},
        {"drop": 1},
        {"noise": -1},
        {"duration": 1e12},
        {"resolution": -1},
        {"resolution": [1, 1, 1]},
    ],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sims.simulate(sims.duffing(), idle, **options)


def test_solve_ivp_takes_a_model():
    plant, t = sims.duffing(), np.linspace(0, 2, 5)
    solution = solve_ivp(sims.as_rhs(plant, lambda t, x: np.cos(t)), (0, 2), [1, 0], t_eval=t, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(solution.y.T, plant.trajectory([1, 0], t, np.cos), atol=1e-5)


@pytest.mark.extras
def test_python_control_linearises_a_model():
    linear = sims.as_nlsys(sims.duffing()).linearize([0.8, 0], [3.36])
    np.testing.assert_allclose(linear.A, [[0, 1], [-10.6, -0.5]], atol=1e-3)
    np.testing.assert_allclose(linear.B, [[0], [1]], atol=1e-6)


def test_simulate_settles_and_saves_its_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "duffing", "--duration", "6"]) == 0
    assert ", settled" in capsys.readouterr().out
    assert (tmp_path / "duffing.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_reports_a_cap_as_json(capsys):
    options = "--controller pump --estimator true --energy-cap 2 --noise 0 --duration 2 --no-figure --json"
    assert main(["simulate", "van-der-pol", *options.split()]) == 0
    assert json.loads(capsys.readouterr().out)["largest_energy"] == pytest.approx(2, rel=0.01)


def test_simulate_names_the_plants_it_knows(capsys):
    assert main(["simulate", "rocket"]) == 1
    assert "'duffing'" in capsys.readouterr().err


@pytest.mark.extras
def test_the_gymnasium_example_ends_upright(capsys):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "gymnasium_pendulum.py"))
    assert example["cos"] > 0.999
    assert example["total"] > -400
