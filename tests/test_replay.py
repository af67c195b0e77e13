"""`rtmsphs replay` learns the plant that wrote a log, and says what it did."""

import io
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs._display.progress import progress
from rtmsphs.sims import Plant, general_structure, pendulum
from rtmsphs.tools.commands import main

NOISE = np.array([0.005, 0.02])


def record(plant, seed, rows=600, noise=NOISE, strength=2.0):
    """Columns of time, states and input, with the input held over the step that ends at its row."""
    rng, t = np.random.default_rng(seed), 0.04 * np.arange(rows)
    u = np.repeat(rng.normal(0, strength, rows // 10), 10)
    X = [np.array(plant.x0)]
    for push in u[1:]:
        X.append(plant.step(X[-1], push, 0.04))
    return np.column_stack([t, X + noise * rng.normal(size=np.shape(X)), u])


@pytest.fixture(scope="module")
def swing():
    return record(pendulum(), 0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RTMSPHS_TRACEBACK", raising=False)


def write(rows, header="time,angle,velocity,torque", name="log.csv"):
    np.savetxt(name, rows, "%.17g", ",", header=header, comments="", encoding="utf-8")
    return name


@pytest.fixture
def replay(capsys):
    def run(*arguments):
        status = main(["replay", *arguments, "--json", "--no-figure"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return json.loads(printed.out)

    return run


def assert_pendulum(report, tolerance=0.05):
    assert report["params"]["gain"]["mean"] == pytest.approx(1.0, abs=tolerance)
    assert report["params"]["damping"]["mean"] == pytest.approx(0.2, abs=tolerance)


def test_parameters_noise_and_prediction_match_the_plant(replay, swing):
    test = record(pendulum(), 1, 100)
    report = replay(
        write(swing), "--angle=angle", "--test", write(test, name="t.csv"), "--horizon=1", "--save=model.rtm"
    )
    assert report["health"]["trustworthy"] and report["health"]["error"] < 0.05 and not report["health"]["warnings"]
    assert_pendulum(report)
    assert report["noise"] == pytest.approx(NOISE, rel=0.25)
    for score in (report, report["test"]):
        assert score["error"][0] < 0.05 < 0.5 < score["error_unchanged"][0]
    assert (report["samples"], report["episodes"], report["duration"]) == (600, 1, pytest.approx(23.96))

    model, noise, misses, bands = rt.load("model.rtm"), np.array(report["noise"]), [], []
    for rows in (test[k : k + 26] for k in range(report["test"]["predictions"])):
        path = model.predict(rt.Gaussian(rows[0, 1:3], np.diag(noise**2)), rows[:, 0], rows[:, 3])
        misses.append(path.mean[-1] - rows[-1, 1:3])
        bands.append(1.96 * np.hypot(path.std[-1], noise))
    assert report["test"]["error"] == pytest.approx(np.sqrt(np.mean(np.square(misses), axis=0)))
    assert report["test"]["covered"] == pytest.approx(np.mean(np.abs(misses) < bands, axis=0))


def test_a_test_log_that_is_predicted_far_worse_is_a_warning(replay, swing):
    reversed_motor = write(record(pendulum(), 1, 300) * [1, 1, 1, -1], name="test.csv")
    health = replay(write(swing), "--angle", "angle", "--test", reversed_motor)["health"]
    assert "The test log's error in" in health["warnings"][0] and not health["trustworthy"]


def test_text_report_and_figure_show_names_as_plain_text(capsys, swing):
    names = "time,[bold]$\\q$ \x1b[2J,速度,u"
    assert main(["replay", write(swing[:100], names), "--state", "2,3", "--input", "u"]) == 0
    printed = capsys.readouterr()
    assert "[bold]$\\q$ \\x1b[2J" in printed.out
    assert "\x1b" not in printed.out + printed.err
    assert all(word in printed.out for word in ("damping", "±", "Sensor noise", "log-replay.png"))
    assert Path("log-replay.png").read_bytes().startswith(b"\x89PNG")


def test_position_alone_with_a_step_and_the_input_after(replay, swing):
    log = write(np.column_stack([swing[1:, 3], swing[:-1, 1]]), "# u, th")
    report = replay(log, "--step", "0.04", "--input-after", "--angle", "th")
    assert_pendulum(report)
    assert report["error"][0] < 0.1 * report["error_unchanged"][0]


def test_an_angle_that_wraps_in_degrees_is_noticed_and_converted(replay, swing):
    header, logged = "time,angle (deg),velocity (deg/s),torque", swing * [1, 180 / np.pi, 180 / np.pi, 1]
    logged[:, 1] %= 360
    report = replay(write(logged, header))
    assert "angles=[0]" in report["structure"] and report["units"] == ["rad", "rad/s"]
    assert_pendulum(report)


def test_episodes_are_separate_runs_and_values_show_which_column_is_the_velocity(replay, swing):
    runs = [np.column_stack([np.full(300, k), rows]) for k, rows in enumerate((swing[300:], swing[:300]))]
    report = replay(write(np.vstack(runs)[:, [0, 1, 3, 2, 4]], "run,t,a,b,u"))
    assert report["episodes"] == 2 and report["states"] == ["b", "a"]
    assert_pendulum(report)


def test_other_states_get_a_general_structure_that_can_be_resumed(replay):
    circuit = Plant(rt.Structure([[0, 2], [-2, 0]], [[1.5, 0], [0, 0.4]], [1, 0]), lambda x: x @ x / 2 + x[0] ** 4 / 4)
    log = write(record(circuit, 0, 400, noise=0.005) * [0.001, 0.01, 50, 5], "t,current,charge,u")
    report = replay(log, "--save", "model.rtm")
    assert np.all(np.array(report["error"]) < 0.03 * np.array(report["error_unchanged"]))
    assert report["params"]["G_0_0"]["mean"] == pytest.approx(0.01 / 5 / 0.001, rel=0.02)
    replay(log, "--resume", "model.rtm", "--save", "model.rtm")
    assert rt.load("model.rtm", general_structure("model.rtm")).samples == 800


def test_own_structure_is_taken_from_a_python_file(replay, swing):
    Path("rig.py").write_text(
        "import rtmsphs as rt\n"
        "rig = rt.Structure([[0, 1], [-1, 0]], lambda x, p: [[0, 0], [0, p['b']]], [0, 1], {'b': 0.5})\n"
    )
    assert replay(write(swing), "--structure", "rig.py:rig")["params"]["b"]["mean"] == pytest.approx(0.2, abs=0.05)


def test_resumed_replay_continues_the_saved_one(replay, swing):
    replay(write(swing[:100]), "--save", "model.rtm")
    expected = rt.load("model.rtm")
    expected.observe_many(swing[100:150, 1:3], swing[100:150, 0], swing[100:150, 3])
    report = replay(write(swing[100:150]), "--resume", "model.rtm")
    assert report["params"]["gain"]["mean"] == expected.params["gain"].mean


def test_resumed_replay_keeps_the_inputs_timing_unless_another_is_stated(replay, swing):
    early = np.column_stack([swing[:-1, :3], swing[1:, 3]])
    replay(write(early[:60]), "--input-after", "--save", "model.rtm")
    replay(write(early[60:70]), "--resume", "model.rtm", "--save", "model.rtm")
    kept, after, before = (
        replay(write(early[70:80]), "--resume", "model.rtm", *flag)
        for flag in ([], ["--input-after"], ["--input-before"])
    )
    assert kept["params"] == after["params"] != before["params"]
    assert "--input-before" in str(kept["notes"])


def test_a_log_with_the_same_header_is_read_as_the_saved_models_was(replay, swing):
    options = "--step", "0.04", "--position", "b", "--input", "a"
    replay(write(swing[:60, [3, 1, 2]], "a,b,c"), *options, "--save", "model.rtm")
    remembered, typed = (
        replay(write(swing[60:70, [3, 1, 2]], "a,b,c"), "--resume", "model.rtm", *given) for given in ((), options)
    )
    assert remembered["params"] == typed["params"] and "--step 0.04" in str(remembered["notes"])
    assert replay("log.csv", "--resume", "model.rtm", "--step", "0.05")["duration"] == pytest.approx(9 * 0.05)
    other = replay(write(swing[:10] * [2, 1, 1, 1]), "--resume", "model.rtm")
    assert other["duration"] == pytest.approx(9 * 0.08) and other["states"] == ["angle", "velocity"]


def test_degrees_are_converted_on_resuming_however_small_the_motion(replay, swing):
    header, degrees = "time,x (deg),v (deg/s),torque", np.array([1, 180 / np.pi, 180 / np.pi, 1])
    replay(write(swing[:60] * degrees, header), "--save", "model.rtm")
    small = write(swing[:20] * degrees * [1, 0.01, 0.01, 0.01], header)
    assert replay(small, "--resume", "model.rtm")["units"] == ["rad", "rad/s"]


def test_a_live_stream_that_breaks_is_saved_up_to_there(swing, monkeypatch, capsys):
    rows = np.column_stack([0.04 * np.arange(2400), np.tile(swing[:1, 1:], (2400, 1))])
    text = Path(write(rows)).read_bytes() + b"0,0,0,0\n"
    file = io.BytesIO(text)
    monkeypatch.setattr(file, "read1", lambda size: file.read(1000), raising=False)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=file))
    assert main(["replay", "-", "--save", "model.rtm"]) == 1
    assert "time runs backwards" in capsys.readouterr().err and 2350 < rt.load("model.rtm").samples <= 2400


def test_stream_stopped_by_ctrl_c_gives_the_report_of_what_arrived(replay, swing, monkeypatch):
    class Stopped(io.BytesIO):
        def read1(self, size):
            if chunk := super().read1(100):
                return chunk
            raise KeyboardInterrupt

    expected = replay(write(swing[:300]))
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Stopped(Path("log.csv").read_bytes())))
    report = replay("-")
    assert report["interrupted"]
    assert report["params"] == expected["params"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["log.csv", "--state", "angel,velocity"], "Did you mean 'angle'"),
        (["log.csv", "--stat", "angle"], "No such option"),
        (["log.csv", "--input-delay", "soon"], "or 'learn'"),
        (["log.csv", "--noise", "1,2,3"], "one for each measured column"),
        (["log.csv", "--angle", "velocity"], "a position can be an angle"),
        (["log.csv", "--structure", "electrical"], "mechanical, general"),
        (["log.csv", "--horizon", "0"], "positive"),
        (["log.csv", "--save", "log.csv"], "would be overwritten"),
        (["log.csv", "--save", "absent/model.rtm"], "folder is missing"),
        (["log.csv", "--figure", "figure.doc"], ".png"),
        (["log.csv", "--resume", "log.csv"], "log.csv"),
        (["log.csv", "--test", "absent.csv"], "absent.csv"),
    ],
)
def test_mistake_gives_one_line_and_a_non_zero_exit(capsys, swing, arguments, message):
    write(swing[:50])
    assert main(["replay", *arguments]) != 0
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert message in line
    assert "unexpected" not in line
    assert not printed.out


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_on_a_terminal_only(capsys, monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: terminal)
    with progress("[bold]Working", 2) as advance:
        advance(1)
    assert ("[bold]Working" in capsys.readouterr().err) == terminal


def test_report_names_the_flag_that_would_help_and_the_flag_helps(replay, swing):
    late = write(np.column_stack([swing[:-3, :3], swing[3:, 3]]))
    assert "--input-delay learn" in " ".join(replay(late)["health"]["warnings"])
    assert replay(late, "--input-delay", "0.12")["health"]["unexplained"] < 0.01


def test_learned_curves_are_drawn_and_a_joint_that_turns_is_noted(capsys, swing):
    assert main(["replay", write(swing[:150]), "--inertia", "learned", "--friction", "learned"]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("Give --angle", "inertia='learned'", "dangle/dt = velocity"))
    assert Path("log-replay.png").stat().st_size > 0
