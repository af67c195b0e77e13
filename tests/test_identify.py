"""`identify` chooses the form of the plant that wrote a log, and says how to build it."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

import rtmsphs as rt
from rtmsphs._identify.form import Form
from rtmsphs._identify.trial import Split
from rtmsphs.logs import identify, read_log
from rtmsphs.sims import pendulum
from rtmsphs.tools.commands import main

PLAIN = {"inputs": "held", "input_delay": 0, "input_lag": 0, "input_dead_band": 0, "jobs": 1}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in PLAIN.items()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.17g", ",", header=header, comments="")
    return name


def swing(rows=300):
    """Time, angle, velocity and the torque that acted up to each row."""
    rng, plant = np.random.default_rng(0), pendulum()
    u, X = np.repeat(rng.normal(0, 3, rows // 5), 5), [np.array(plant.x0)]
    for push in u[1:]:
        X.append(plant.step(X[-1], push, 0.05))
    return 0.05 * np.arange(rows), *rng.normal(X, [0.002, 0.01]).T, u


def flexible(name="arm.csv", seed=0, rows=300):
    """The output of a plant of four states."""
    rng, t = np.random.default_rng(seed), 0.1 * np.arange(rows)
    u, plant = (
        np.repeat(rng.normal(size=rows // 3), 3),
        signal.lti([], [-0.2 + 2j, -0.2 - 2j, -0.3 + 5j, -0.3 - 5j], 100),
    )
    y = signal.lsim(plant, np.roll(u, -1), t, interp=False)[1] + rng.normal(0, 0.003, rows)
    return write(name, "t,y,u", t, y, u)


def run(capsys, *arguments):
    status = main([*arguments, "--json"])
    printed = capsys.readouterr()
    return json.loads(printed.out) if status == 0 else printed.err


def assert_code_builds(code, estimator, **names):
    exec(code, names)
    x = estimator.state.mean
    np.testing.assert_allclose(names["estimator"].drift(x).mean, estimator.drift(x).mean, rtol=1e-9)


def test_it_runs_without_a_console():
    path = write("log.csv", "t,angle,velocity,u", *swing(100))
    with redirect_stdout(None), redirect_stderr(None):
        found = identify(path, structure="mechanical", friction="viscous", angles="angle", input_after=False, **PLAIN)
    assert found.estimator.samples == 100


def test_it_finds_the_rate_the_timing_and_the_degrees_and_its_code_builds_the_winner(capsys):
    t, q, v, u = swing()
    path = write("log.csv", "t,b (deg/s),a (deg),u", t, np.degrees(v), np.degrees(q), np.roll(u, -1))
    report = run(
        capsys, "identify", path, "--state=b,a", "--input=u", "--friction=viscous", "--save=m", "--no-figure", *FLAGS
    )
    assert report["input_after"] and report["states"] == ["a (deg)", "b (deg/s)"]
    assert report["params"]["gain"]["mean"] == pytest.approx(1, rel=0.01)
    assert all("viscous" in candidate["form"] for candidate in report["candidates"])
    assert_code_builds(report["code"], rt.load("m"))
    resumed = run(capsys, "replay", path, "--resume=m", "--no-figure")
    assert "applied after" in str(resumed["notes"]) and resumed["error"][0] < 2 * report["error"][0]


def test_hidden_states_beat_the_baseline_where_replay_loses_to_it_and_says_so(capsys, monkeypatch):
    figures, arguments = [], [flexible(), "--test", flexible("test.csv", 1), "--horizon", "2"]
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure))
    once = run(capsys, "replay", *arguments, "--no-figure")
    assert once["test"]["error"][0] > 5 * once["test"]["error_baseline"][0]
    assert "baseline predicts the test log better" in str(once["health"]["warnings"])
    assert "rtmsphs identify" in once["health"]["warnings"][-1]

    report = run(capsys, "identify", *arguments, "--save=m", "--input-before", *FLAGS[:-1], "--jobs=2")
    assert report.keys() >= once.keys() and report["states"] == ["y"]
    assert report["test"]["error"][0] < min(report["test"]["error_baseline"][0], 0.006)
    assert rt.load("m").structure.states >= 4 and "identify" not in str(report["health"])
    assert_code_builds(report["code"], rt.load("m"))
    assert run(capsys, "replay", "test.csv", "--resume=m", "--no-figure")["error"][0] < 0.006
    assert main(["export", "m"]) == 0 and "hidden_1" in capsys.readouterr().out

    measured, *predicted = figures[0].axes[0].lines
    truth = read_log("test.csv")
    for line in measured, *predicted:
        t, y = line.get_data()
        np.testing.assert_allclose(y, np.interp(t, truth.t, truth.X[:, 0]), atol=0.03)
    assert len(predicted) == len(figures[0].axes[0].collections) > 5


def motor(name, seed, column):
    """The speed of a motor with dry friction, and its voltage."""
    rng, speed = np.random.default_rng(seed), [0.0]
    voltage = np.repeat(rng.uniform(-3, 3, 12), 20)
    for u in voltage[1:]:
        w = speed[-1]
        for _ in range(20):
            w += 0.001 * (8 * u - 2 * w - 4 * np.tanh(w / 0.02))
        speed.append(w)
    return write(name, f"time,{column},voltage", 0.02 * np.arange(240), rng.normal(speed, 0.02), voltage)


def test_a_model_of_a_rate_alone_resumes_whatever_its_column_is_called(capsys):
    shown, form = ["--horizon=0.2", "--no-figure"], ["--structure=mechanical", "--friction=coulomb", "--input-before"]
    first = run(capsys, "identify", motor("monday.csv", 0, "y"), "--save=m", *form, *shown, *FLAGS)
    assert "y is a rate" in first["candidates"][0]["form"]
    for command, column in ("identify", "y"), ("replay", "z"):
        later = run(capsys, command, motor("tuesday.csv", 1, column), "--resume=m", *shown)
        assert later["error"][0] < 2 * first["error"][0]


def test_an_unwrapped_angle_resumes_across_the_blocks_of_a_stream(capsys, monkeypatch):
    rng, t = np.random.default_rng(0), 0.1 * np.arange(300)
    u = np.repeat(rng.normal(size=30), 10)
    angle = signal.lsim(signal.lti([20], [1, 2, 1]), np.roll(u, -1), t, interp=False)[1] + rng.normal(0, 0.01, 300)
    path = write("log.csv", "t,y,u", t, (angle + np.pi) % (2 * np.pi) - np.pi, u)
    identify(path, hidden_states=1, input_after=False, **PLAIN).save("m")
    whole = run(capsys, "replay", path, "--resume=m", "--no-figure")
    file = io.BytesIO(Path(path).read_bytes())
    monkeypatch.setattr(file, "read1", lambda size: file.read(500), raising=False)
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=file))
    assert run(capsys, "replay", "-", "--resume=m", "--no-figure")["error"] == pytest.approx(whole["error"])
    assert np.ptp(angle) > 15 and whole["error"][0] < 0.1


def test_a_candidate_that_raises_is_a_row_and_the_rest_go_on(monkeypatch):
    build = Form.estimator

    def fragile(form, *arguments):
        if form.input_after:
            raise ArithmeticError("no luck")
        return build(form, *arguments)

    monkeypatch.setattr(Form, "estimator", fragile)
    t, q, _, u = swing(150)
    log = read_log(write("log.csv", "t,angle,u", t, q, u))
    found = identify(log, friction="viscous", angles="angle", **PLAIN)
    assert [row["problem"] for row in found.as_json()["candidates"]] == [None, "failed: no luck"]
    assert "no luck" in str(found) and "linear baseline" in str(found)
    assert_code_builds(found.code, found.estimator, log=log)
    assert found.prepare(log).X.shape == (150, 2)


def test_what_is_held_out_is_a_third_of_the_motion_and_no_rest():
    log = read_log(flexible())
    log = replace(log, X=log.X * (np.arange(len(log)) < 120)[:, None])
    split = Split(log, Form("", (0,)), [0], 1.0)
    assert 20 < split.start < 60 < split.stop < 100


def test_a_log_too_short_to_compare_on_gets_the_plain_form(capsys):
    report = run(capsys, "identify", write("log.csv", "t,angle", [0, 0.1, 0.2], [1.0, 0.9, 0.7]), "--horizon=5")
    assert report["candidates"] == [] and "No forms were compared" in report["notes"][-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--hidden-states=12"], "from 0 to 11"),
        (["--hidden-states=2", "--friction=viscous"], "for a mechanical structure"),
        (["--input-delay=-1"], "input_delay"),
        (["--angle=z"], "no column 'z'"),
        (["--structure=nonlinear"], "is unknown"),
        (["--input-after", "--input-before"], "not both"),
    ],
)
def test_choices_that_no_form_can_meet_are_refused_at_once(capsys, options, message):
    assert message in run(capsys, "identify", flexible(), *options)


def test_the_figure_of_two_joints_predicts_both_before_learning_and_shows_both_energies(capsys, monkeypatch):
    figures, (t, q, _, u) = [], swing()
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure))
    run(capsys, "replay", write("log.csv", "t,q1,q2,u", t, q, q[::-1], u))
    axes = figures[0].axes
    assert [ax.get_ylabel() for ax in axes[:4]] == ["q1", "q2", "energy H", "energy H"]
    assert [ax.get_xlabel() for ax in axes[2:4]] == ["q1", "q2"]
    assert 0.6 * t[-1] < axes[0].lines[0].get_xdata()[0] < 0.8 * t[-1]


@pytest.mark.parametrize("structure", ["general", "rig.py:structure"])
def test_a_stated_structure_is_kept_and_only_its_inputs_are_searched(capsys, structure):
    Path("rig.py").write_text("import rtmsphs as rt\nstructure = rt.Structure.mechanical(angles=[0])\n")
    t, q, v, u = swing(150)
    columns = ("t,angle,rate,u", t, q, v, u) if structure == "general" else ("t,angle,u", t, q, u)
    report = run(capsys, "identify", write("log.csv", *columns), "--structure", structure, "--no-figure", *FLAGS)
    assert [row["form"] for row in report["candidates"]] == [structure, f"{structure}, input after"]
    exec(report["code"], names := {})
    assert {name: p.mean for name, p in names["estimator"].params.items()} == {
        name: pytest.approx(p["mean"]) for name, p in report["params"].items()
    }


def test_a_log_with_gaps_and_rows_that_hold_only_an_input_is_identified():
    t, q, _, u = swing(400)
    t[250:] += 500
    log = read_log(write("log.csv", "t,angle,u", t, np.where(np.arange(400) % 2, q, np.nan), u))
    report = identify(log, input_after=False, friction="viscous", horizon=0.8, **PLAIN).as_json()
    assert report["candidates"][0]["error"] < 0.05 < report["held_out"]["baseline"] < 1
