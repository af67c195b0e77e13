"""Logs as other labs keep them: doubtful names, empty columns, several files, and test data beside the rest."""

import json
from pathlib import Path

import numpy as np
import pytest

from rtmsphs.logs import read_log
from rtmsphs.tools.commands import main

LOGS = Path(__file__).parent / "fixtures" / "logs"
T = 0.02 * np.arange(200)
ANGLE, RATE = np.sin(3 * T) + 0.3 * np.sin(7 * T), 3 * np.cos(3 * T) + 2.1 * np.cos(7 * T)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name="log.csv", **columns):
    np.savetxt(name, np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments="")
    return name


def replay(capsys, *arguments):
    status = main(["replay", *map(str, arguments), "--json", "--no-figure"])
    printed = capsys.readouterr()
    return json.loads(printed.out) if status == 0 else printed.err


@pytest.mark.parametrize("rows", [None, 3000])
def test_a_column_that_is_only_named_like_a_velocity_is_asked_about(rows):
    t = 0.02 * np.arange(rows or 0)
    path = write(t=t, angle=np.sin(3 * t), v=np.sin(3 * t + 0.3)) if rows else LOGS / "v_is_voltage.txt"
    with pytest.raises(ValueError, match=r"'v' is named like a velocity.*--position or --state"):
        read_log(path)


def test_states_that_were_named_are_not_paired_against_their_values(capsys):
    report = replay(capsys, LOGS / "v_is_voltage.txt", "--state", "5,v", "--input", "u")
    assert "mechanical" not in report["structure"]


@pytest.mark.parametrize(
    "rate",
    [
        -RATE,
        np.degrees(RATE) + 20,
        np.interp(T - 0.06, T, RATE),
        np.random.default_rng(0).normal(RATE, 1.0),
        np.clip(RATE, -3, 3),
        0 * RATE,
    ],
    ids=["reversed", "another unit", "late", "noisy", "clipped", "dead"],
)
def test_a_poor_velocity_sensor_is_still_a_velocity(rate):
    assert read_log(write(t=T, angle=ANGLE, velocity=rate)).states == ("angle", "velocity")


def test_a_rig_at_rest_refutes_no_velocity():
    noise = np.random.default_rng(0).normal(size=(2, len(T)))
    assert read_log(write(t=T, angle=noise[0], velocity=noise[1])).states == ("angle", "velocity")


def test_rates_named_with_a_d_go_with_their_positions_in_any_order(capsys):
    report = replay(capsys, LOGS / "suffix_d.csv", "--input", "Q")
    assert report["states"] == ["angle", "position", "angleD", "positionD"] and "dof=2" in report["structure"]
    log = read_log(write(t=T, angle=ANGLE, position=T**2, d_position=2 * T, d_angle=RATE, angleDD=-ANGLE))
    assert log.states == ("angle", "position", "d_angle", "d_position")


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_a_d_marks_a_rate_in_any_letter_case(case):
    columns = {"t": T, "angle": ANGLE, "position": T**2, "positionD": 2 * T, "angleD": RATE, "angleDD": -ANGLE}
    log = read_log(write(**{case(name): values for name, values in columns.items()}))
    assert log.states == tuple(map(case, ("angle", "position", "angleD", "positionD")))


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_columns_to_learn_from_are_told_from_those_to_test_on_in_any_letter_case(case):
    columns = {"t": T, "uEst": RATE, "uVal": -RATE, "yEst": ANGLE, "yVal": -ANGLE}
    log = read_log(write(**{case(name): values for name, values in columns.items()}))
    assert (log.states, log.inputs) == ((case("yEst"),), (case("uEst"),))


def test_a_log_of_positions_is_known_as_one_whatever_its_names():
    log = read_log(write(t=T, q1=ANGLE, q2=T**2))
    assert log.positions_only and log.select([1, 3]).positions_only and not log.select([0, 1]).positions_only
    assert not read_log(write(**{"t": T, "q": ANGLE, "rate of q": np.nan * T}), state=[2, 3]).positions_only


def test_an_empty_column_is_never_offered():
    assert read_log(LOGS / "empty_cmd_columns.csv").inputs == ("Q",)
    notes = read_log(LOGS / "empty_cmd_columns.csv", state="angle,angleD").notes
    assert "'Q' drove the plant" in " ".join(notes) and "Cmd" not in " ".join(notes)
    assert read_log(write(t=T, angle=ANGLE, command=np.nan * T, torque=RATE)).inputs == ("torque",)


@pytest.mark.parametrize("name", ["MotorPWM", "MOTORPWM", "motorpwm"])
def test_a_pwm_is_an_input_in_any_letter_case(name):
    assert read_log(write(t=T, encoder=ANGLE, **{name: RATE})).inputs == (name,)


def test_an_input_that_starts_late_is_not_empty():
    t = 0.01 * np.arange(6000)
    log = read_log(write(t=t, angle=np.sin(t), torque=np.where(t < 50, np.nan, 2.0)))
    assert log.U[[0, -1], 0].tolist() == [0.0, 2.0]


def test_whole_stamps_far_apart_get_a_warning_that_names_the_unit_option(capsys):
    (warning,) = (text for text in replay(capsys, LOGS / "millis.csv")["health"]["warnings"] if "--time-unit" in text)
    assert "ms" in warning
    log = read_log(LOGS / "millis.csv", time_unit="ms")
    assert np.ptp(log.t) == pytest.approx(2.407) and "--time-unit" not in " ".join(log.notes)


@pytest.mark.parametrize("arguments", [[], ["--state", "yEst", "--input", "uEst", "--test", "yVal,uVal"]])
def test_a_test_may_be_other_columns_of_the_same_file(capsys, arguments):
    report = replay(capsys, LOGS / "side_by_side_ts.csv", "--horizon", "2", *arguments)
    assert (report["states"], report["inputs"], report["duration"]) == (["yEst"], ["uEst"], 22)
    assert "state 'yVal'; input 'uVal'" in " ".join(report["notes"])
    assert report["test"]["error_unchanged"] == pytest.approx([0.1])


@pytest.mark.parametrize(
    ("test", "message"),
    [("yVal", "Give one for each of"), ("uVal,yVol", "is no file, and there is no column"), ("b.csv", "No such file")],
)
def test_a_test_that_is_neither_a_file_nor_columns_is_refused(capsys, test, message):
    assert message in replay(capsys, LOGS / "side_by_side_ts.csv", "--test", test)


def test_files_of_one_signal_each_are_one_run(capsys):
    files = [LOGS / "tofile_pitch.mat", LOGS / "tofile_input.mat"]
    log, t = read_log(files), 0.002 * np.arange(20)
    assert (log.states, log.inputs) == (("pitch",), ("input",))
    np.testing.assert_allclose(np.column_stack([log.t, log.X, log.U]).T, [t, t**2, 3.0 * (t > 0.011)], atol=1e-12)
    assert replay(capsys, *files)["samples"] == 20


def test_signals_keep_their_own_stamps_and_are_called_after_their_files():
    start = 1_700_000_000
    files = write("angle.csv", time=start + T, value=ANGLE), write("torque.csv", time=start + 1 + T[::2], value=T[::2])
    log = read_log(files)
    assert (log.states[0], log.inputs) == ("angle", ("torque",))
    assert log.U[np.searchsorted(log.t, 2.001), 0] == pytest.approx(1.0, abs=0.041)
    with pytest.raises(ValueError, match="do not overlap"):
        read_log([files[0], write("force.csv", time=T, value=T)])


def test_dated_files_are_lined_up():
    Path("a.csv").write_text("date,angle\n" + "".join(f"2024-01-31 10:00:0{k}.5,{k}\n" for k in range(5)))
    Path("b.csv").write_text("date,torque\n" + "".join(f"2024-01-31 10:00:0{k}.5,{k}\n" for k in range(2, 5)))
    assert read_log(["a.csv", "b.csv"]).U[:, 0].tolist() == [0, 0, 2, 3, 4]


def test_files_with_the_same_columns_are_runs():
    log = read_log([write(name, t=T, angle=k * ANGLE, torque=RATE) for k, name in enumerate(["a.csv", "b.csv"], 1)])
    first, second = log.episodes()
    np.testing.assert_allclose([second.t, second.X[:, 0]], [first.t, 2 * first.X[:, 0]])


def test_a_broken_one_of_several_files_is_named():
    Path("b.csv").write_text("t,torque\n0,1\n1,oops\n2,3\n")
    with pytest.raises(ValueError, match=r"^b\.csv: line 3"):
        read_log([write("a.csv", t=T, angle=ANGLE), "b.csv"])


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.filterwarnings("ignore")
def test_matlab_tables_and_timeseries_are_read(version):
    matio, pd = pytest.importorskip("matio"), pytest.importorskip("pandas")
    from matio.utils import MatlabOpaque

    def series(values, **clock):
        info = MatlabOpaque({"Units": np.array(["seconds"]), **clock}, "tsdata.timemetadata")
        return MatlabOpaque({"Data_": values[:, None], "TimeInfo": info}, "timeseries")

    signals = {"angle": ANGLE, "torque": RATE}
    even = {"Start_": np.zeros((1, 1)), "Increment_": np.full((1, 1), 0.02)}
    for variables in (
        {"data": pd.DataFrame({"time": T, **signals})},
        {"data": pd.DataFrame(signals, index=pd.to_timedelta(20 * np.arange(len(T)), "ms"))},
        {"angle": series(ANGLE, **even), "torque": series(RATE, Time_=T[:, None])},
    ):
        matio.save_to_mat("log.mat", variables, version=version)
        log = read_log("log.mat")
        np.testing.assert_allclose([log.t, log.X[:, 0], log.U[:, 0]], [T, ANGLE, RATE], atol=1e-9)


@pytest.mark.parametrize("origin", [np.timedelta64(0, "ms"), np.datetime64("2024-01-31T14:05:09", "ms")], ids=str)
@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.filterwarnings("ignore")
def test_timetables_that_start_at_different_times_stay_aligned(origin, files):
    matio, pd = pytest.importorskip("matio"), pytest.importorskip("pandas")
    times = origin + np.timedelta64(20, "ms") * np.arange(len(T))
    tables = {"a": pd.DataFrame({"angle": ANGLE}, times)[:-25], "b": pd.DataFrame({"torque": RATE}, times)[25:]}
    parts = [tables] if files == 1 else [{name: table} for name, table in tables.items()]
    for k, part in enumerate(parts):
        matio.save_to_mat(f"{k}.mat", part, version="v7")
    log = read_log([f"{k}.mat" for k in range(files)])
    np.testing.assert_allclose(log.t, T, atol=1e-6)
    np.testing.assert_allclose([log.X[:-25, 0], np.isnan(log.X[25:, 0])], [ANGLE[:-25], T[25:] >= T[-25]])
    np.testing.assert_allclose(log.U[25:, 0], RATE[25:])


@pytest.mark.filterwarnings("ignore")
def test_a_timetables_units_are_kept(monkeypatch):
    matio, pd = pytest.importorskip("matio"), pytest.importorskip("pandas")
    from matio.utils.converters import mattables

    # mat-io reads units, but writes none.
    properties = mattables.make_timetable_props() | {"varUnits": np.array([["deg", "Nm"]], dtype=object)}
    monkeypatch.setattr(mattables, "make_timetable_props", lambda: properties)
    table = pd.DataFrame({"angle": ANGLE, "torque": RATE}, pd.to_timedelta(T, "s"))
    matio.save_to_mat("log.mat", {"data": table}, version="v7")
    assert read_log("log.mat", position="angle", input="torque").units == ("deg", "")


def test_a_rising_temperature_called_t_is_not_its_structs_clock():
    warm, heat = np.rec.fromarrays([T + 1, 20 + T], names="time,T"), np.rec.fromarrays([T, RATE], names="time,heater")
    np.savez("log.npz", a=warm, b=heat)
    log = read_log("log.npz")
    np.testing.assert_allclose([log.t[50:], log.X[50:, 0], log.U[:-50, 0]], [T + 1, 20 + T, RATE])


def test_signals_whose_clocks_step_back_are_merged_run_by_run():
    t = np.tile(T[:100], 2)
    np.savez(
        "log.npz",
        a=np.rec.fromarrays([t, T], names="time,angle"),
        b=np.rec.fromarrays([t[::2], T[::2]], names="time,u"),
    )
    with pytest.raises(ValueError, match="time runs backwards"):
        read_log("log.npz")
    files = write("a.csv", t=t, angle=T), write("b.csv", t=t[::2], u=T[::2])
    for log in read_log("log.npz", restarts=True), read_log(files, restarts=True):
        np.testing.assert_allclose([log.t, log.X[:, 0], log.U[:, 0], log.episode], [t, T, T[::2].repeat(2), T >= 2])
    with pytest.raises(ValueError, match="runs backwards, first at its row 101"):
        read_log(["a.csv", write("c.csv", t=T, u=T)], restarts=True)


@pytest.mark.parametrize(
    ("states", "inputs", "unused"),
    [
        ("Temperature 1,Temperature 2", "Heater 1,Heater 2", ""),
        ("T1,T2", "Q1,Q2", "SP1,SP2"),
        ("T", "u", "T_amb"),
        ("heater temperature", "heater_pwm,fan_pwm", "Set Point (°C),humidity"),
        ("sensor A (°C),P (kPa)", "inlet valve,outlet valve", ""),
        ("Tank level (cm),pump pressure", "pump speed,valve position", ""),
        ("pressure", "valve command", "valve position"),
        ("h1,h2", "pump", ""),
        ("angle", "T (Nm)", ""),
        ("angle,velocity", "torque", "fan,temperature"),
        ("valve position", "voltage", ""),
    ],
)
def test_actuators_are_inputs_and_a_processs_sensors_are_states(states, inputs, unused):
    names = filter(None, f"{inputs},{unused},{states}".split(","))
    log = read_log(write(Time=T[:30], **{name: np.sin(k + 9 * T[:30]) for k, name in enumerate(names)}))
    assert ",".join(log.states).split(",rate of")[0] == states and ",".join(log.inputs) == inputs


@pytest.mark.parametrize("names", ["flow,level", "angle,T", "u,pump,level", "u,CO2,temperature"])
def test_a_process_whose_names_leave_the_roles_open_is_asked_about(names):
    with pytest.raises(ValueError, match="--input"):
        read_log(write(time=T, **dict.fromkeys(names.split(","), ANGLE)))


@pytest.mark.parametrize(
    "name", ["angle_deg_0", "angle_1_deg", "angleDeg", "angle°", "angle (º)", "angle [Grad]", "angle_deg (raw)"]
)
def test_degrees_are_known_however_they_are_spelled(name):
    assert read_log(write(**{"t": T, name: ANGLE})).select([0], radians=[0]).units == ("rad",)


def test_select_orders_converts_and_shifts():
    turns = np.degrees((5 * T + np.pi) % (2 * np.pi) - np.pi)
    log = read_log(write(**{"t": T, "a (deg)": turns, "b": ANGLE, "u": T, "run": T >= 2}), state="a,b", input="u")
    chosen = log.select(["b", None, 0], radians=[0], unwrap=[0], input_after=True)
    assert (chosen.states[::2], chosen.units) == (("b", "a (deg)"), ("", "", "rad")) and np.isnan(chosen.X[:, 1]).all()
    np.testing.assert_allclose(np.diff(chosen.episodes()[1].X[:, 2]), 0.1)
    assert chosen.U[[0, 1, 99, 100, 101], 0].tolist() == [0, T[0], T[98], 0, T[100]]
    with pytest.raises(ValueError, match="has no state 'c'"):
        log.select(["c"])
