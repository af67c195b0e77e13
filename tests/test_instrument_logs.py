"""Text as instruments, terminals and middleware write it gives the numbers that were measured."""

import io
import json
import time
from datetime import UTC, datetime, timedelta
from itertools import cycle, product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtmsphs.logs import read_log
from rtmsphs.logs._reading import Reading
from rtmsphs.logs._stream import LogStream

FILES = Path(__file__).parent / "fixtures" / "logs"
N = 90
T = np.arange(N) / 20
ANGLE, PWM = (0.4 * np.cos(3 * T)).round(4), 7 * np.arange(N) % 200 - 60
ROWS = list(zip((1000 + 50 * np.arange(N)).tolist(), ANGLE.tolist(), PWM.tolist(), strict=True))


def read(lines, ending="\n", **options):
    return read_log(io.BytesIO(("\n".join(lines) + ending).encode()), **options)


def rows(form, start=datetime(2025, 3, 4, 23, 59, 58)):
    """A line for each sample. In `form`, {c} is a clock and {f} its milliseconds."""
    clocks = [start + timedelta(seconds=t) for t in T]
    return [
        form.format(k=k, t=T[k], ms=ms, q=q, u=u, c=c, f=f"{c.microsecond // 1000:03}")
        for k, ((ms, q, u), c) in enumerate(zip(ROWS, clocks, strict=True))
    ]


def assert_measured(log, note="", inputs=True):
    assert_allclose(log.t - log.t[0], T, rtol=0, atol=1e-9)
    assert_array_equal(log.X[:, 0], ANGLE)
    assert not inputs or np.array_equal(log.U[:, 0], PWM)
    assert note in " ".join(log.notes)


SAMPLES = {
    "simulink_structs.mat": ({"position": "Theta"}, 12, 0.05, 1),
    "dspace.mat": ({"position": "angle"}, 12, 0.05, 1),
    "version4.mat": ({"time": 1, "position": 2}, 12, 0.05, 1),
    "labview_one_x.lvm": ({"time": 1, "position": 2}, 12, 0.05, 1),
    "pasco_units.csv": ({}, 12, 0.05, 180 / np.pi),
    "pasco_runs.csv": ({"time": 1, "position": 2}, 8, 0.05, 1),
    "ecp_brackets.txt": ({"time": 2, "position": 3}, 12, 0.05, 1000),
    "rigol_increment.csv": ({"position": "CH1"}, 12, 0.05, 1),
    "ros_sec_nsec.csv": ({}, 12, 0.25, 1),
    "rostopic_simtime.csv": ({"time": "time", "state": "4,5"}, 12, 0.05, 1),
    "arduino_monitor.txt": ({"time": 1, "position": 3}, 12, 0.05, 1),
    "arduino_labels.txt": ({}, 12, 0.05, 1),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_sample_file_gives_its_swing(name):
    options, count, step, scale = SAMPLES[name]
    log = read_log(FILES / name, **options)
    assert_allclose(log.t - log.t[0], step * np.arange(count), atol=1e-9)
    assert_allclose(log.X[:, 0] / scale, ANGLE[:count], atol=1e-3)
    assert log.X.shape[1] == 2


def test_sample_files_give_their_names_and_units():
    assert read_log(FILES / "simulink_structs.mat").states == ("Theta", "Velocity")
    assert read_log(FILES / "labview_one_x.lvm").units[0] == "rad"
    assert read_log(FILES / "pasco_units.csv").units[0] == "deg"
    assert read_log(FILES / "ecp_brackets.txt").inputs == ("Control Effort",)
    assert_array_equal(read_log(FILES / "arduino_two_ints.txt").X[:2], [[672, 20], [670, 40]])
    assert np.flatnonzero(np.isnan(read_log(FILES / "pico_overrange.csv").X)).tolist() == [5]


CLOCKS = [
    "{c:%X}.{f} -> ",
    "{c:%X}.{f} > ",
    "{c:%X}.{f}>",
    "{c:%X}.{f}: ",
    "{c:%X}.{f} → ",
    "{c:%X}.{f} RX: ",
    "[{c:%X}:{f}] ",
    "({c:%X}.{f}) ",
    "<{c:%X}.{f}>",
    "[{c:%F %X}.{f}] ",
    "[{c:%a %b %d %X}.{f} {c:%Y}] ",
    "{c:%F %X}.{f}\t",
    "{c:%F %X},{f} - INFO - ",
    "[{t:10.3f}] ",
    "{t:.3f} -> ",
    "[INFO] [17000000{t:012.9f}] [rig_node]: ",
]
AFTER_CLOCKS = ["{q},{u}", "{q} , {u}", "{q} {u}", "{q}\t{u}", "[{q}, {u}]", "angle:{q} pwm:{u}"]
# What follows these clocks could also part columns, so each is tried with every kind of row.
PLAIN_CLOCKS = ["{c:%X}.{f}\t", "{c:%X}.{f} ", "{c:%X}.{f};", "{c:%X}.{f} | "]


@pytest.mark.parametrize(("clock", "row"), [*zip(CLOCKS, cycle(AFTER_CLOCKS)), *product(PLAIN_CLOCKS, AFTER_CLOCKS)])
def test_clock_before_each_line_is_the_first_column(clock, row):
    assert_measured(read(rows(clock + row), time=1, position=2, input=3))


def test_device_time_is_preferred_and_gets_its_unit_from_the_monitor():
    lines = ["23:59:57.100 -> Ready", "23:59:57.900 -> time,angle,pwm", *rows("{c:%X}.{f} -> {ms}000,{q},{u}")]
    assert_measured(read(lines), "if it is in us")


@pytest.mark.parametrize("header", ["angle,pwm", "time,angle,pwm"])
def test_header_typed_above_a_capture_may_name_the_clock_or_not(header):
    assert_measured(read([header, *rows(CLOCKS[0] + "{q},{u}")]))


def test_title_above_a_capture_does_not_make_its_commas_decimal():
    lines = ["Pendulum", *(f"10:00:0{k} -> {600 + k},{20 * k}" for k in range(5))]
    assert_array_equal(read(lines).X[1], [601, 20])


@pytest.mark.parametrize(("noise", "encoding"), [(b"\x9c\x9e\xfe", "Windows-1252"), (b"\x81\x8d\xfe", "Latin-1")])
def test_noise_from_a_device_that_starts_up_spoils_nothing(noise, encoding):
    lines = "\n".join(rows("t:{ms} angle (°):{q} u:{u}")).encode()
    log = read_log(io.BytesIO(b"rl\0l|" + bytes(range(14, 27)) + noise + b"\n" + lines))
    assert_measured(log, encoding)
    assert log.units[0] == "°"


def test_colours_of_a_terminal_are_no_part_of_the_text():
    lines = [f"\x1b[0;32m{line}\x1b[0m" for line in ["time,angle,pwm", *rows("{t},{q},{u}")]]
    assert_measured(read(lines))
    assert read(lines[:6]).inputs == ("pwm",)


def test_rostopic_is_told_from_a_field_that_was_measured():
    assert_measured(read(stamped(["%Time,Field.position,effort"], "{n}", start=0)))
    assert read(["time,field", *rows("{k},{q}")]).t[1] == 1


def test_plain_tables_are_not_taken_for_captures():
    assert read(rows("{ms},{q}"), time=1, position=2).t[1] == 1050
    assert_measured(read(["time,angle,pwm,remark", *rows('{c:%X}.{f},{q},{u},"fine, 12"')]))
    assert_measured(read(["id,time,angle,pwm", *rows("node:7,{t},{q},{u}")]))
    assert_measured(read([*["Range: 10", "Offset: 0"] * 25, "time,angle,pwm", *rows("{t},{q},{u}")]))
    with pytest.raises(ValueError, match="line 51: 'Reset' is not a number"):
        read([*rows("{c:%X}.{f},{q},{u}")[:50], "Reset", *rows("{c:%X}.{f},{q},{u}")[50:]])


def test_messages_and_garbled_rows_of_a_capture_are_left_out_with_a_note():
    banner = "=~=~=~=~=~=~= PuTTY log 2025.03.04 10:00:00 =~=~=~=~=~=~="
    for above, before in (([banner], ""), ([], "{c:%X}.{f} -> ")):
        lines, stamp = rows(before + "{ms},{q},{u}"), rows(before)[70]
        lines[70:70] = [stamp + "Limit switch 2 hit", stamp + "4500,0.1"]
        log = read(above + lines, time=1 + bool(before), position=2 + bool(before), input=3 + bool(before))
        assert_measured(log, f"Line {71 + len(above)} is not a whole row")
        assert "2 such lines" in log.notes[-1]


def test_two_integers_after_a_tab_are_a_question():
    lines = [f"10:00:0{k}\t{600 + k},{20 * k}" for k in range(5)]
    with pytest.raises(ValueError, match="two values or one"):
        read(lines)
    assert_array_equal(read(lines, decimal=".").X[1], [601, 20])
    assert_array_equal(read(lines, decimal=",").X[1], [601.2])
    assert_array_equal(read(["time\tangle", *lines]).X[1, 0], 601.2)


LABELLED = [
    "time:{ms},angle:{q},pwm:{u}",
    "time:{ms} angle:{q} pwm:{u}",
    "Time: {t:.2f}\tAngle: {q}\tPWM: {u}",
    "t = {ms} ms, angle = {q} rad, u = {u}",
    "t={ms}ms angle={q}rad u={u}",
    "Time (ms): {ms} | Pendulum angle (rad): {q} | Motor PWM: {u}",
    "t: {ms} ms angle: {q} rad u: {u} mode: run",
    "DATA: t={t:.2f}; angle={q}; u={u};",
    '{{"t": {t:.2f}, "angle": {q}, "u": {u}}}',
    "{{'t': {t:.2f}, 'angle': {q}, 'u': {u}}}",
    "{ms},angle:{q},pwm:{u}",
    "time={c:%X}.{f} angle={q} pwm={u}",
    ">time:{ms}\n>angle:{q}\n>pwm:{u}",
    "Time: {ms}\nAngle: {q}\nPWM: {u}\n",
]


@pytest.mark.parametrize("form", LABELLED)
def test_labelled_values_become_columns(form):
    assert_measured(read(rows(form)))
    assert_measured(read(["Booting v1.2", "gain: 3", *rows(form)]))


def test_labelled_capture_may_start_and_end_midway():
    lines = rows(LABELLED[0])
    assert_measured(read(["gle:0.3,pwm:5", *lines, "time:99"], ending=""), f"Line {N + 2} is not a whole row")
    lines[50] = "time:3500,pwm:3,fault:1"
    log = read(lines)
    assert np.flatnonzero(np.isnan(log.X[:, 0])).tolist() == [50]
    assert "the first at line 51" in " ".join(log.notes)
    lines[50] = "time:3500,angle:0.1.2,pwm:3"
    with pytest.raises(ValueError, match="line 51, column 'angle'"):
        read(lines)


def test_lost_line_does_not_shift_the_rows_that_are_spread_over_lines():
    lines = "\n".join(rows(LABELLED[-2])).split("\n")
    log = read(lines[:150] + lines[151:])
    assert_allclose([log.t - 1, log.X[:, 0]], np.delete([T, ANGLE], 50, axis=1), atol=1e-12)
    assert "no time, the first at line 151" in " ".join(log.notes)


def test_values_after_one_label_are_its_elements():
    log = read(rows("t:{ms} x: {q},{u}"), state="x")
    assert_array_equal(log.X, np.column_stack([ANGLE, PWM]))
    assert_measured(read([line.replace(".", ",") for line in rows("t:{ms}; angle:{q}; u:{u}")], decimal=","))


def test_remarks_in_a_table_are_not_labels():
    assert_measured(read(["t,angle,u,remark", *rows("{t},{q},{u},mode=1")], position="angle", input="u"))


@pytest.mark.parametrize(
    "form",
    ["[{t}, {q}, {u}]", "({t}, {q}, {u}),", "<{t},{q},{u}>", "[{t} {q} {u}];", r"b'{t},{q},{u}\r\n'", "{t} {q} {u};"],
)
def test_rows_in_brackets_lose_them(form):
    assert_measured(read(rows(form), time=1, position=2, input=3), "Brackets")
    assert_measured(read(["data = [", *rows(form), "];"], time=1, position=2, input=3))


def lvm(columns, segments=1, restart=False, clock=True):
    """The layout of National Instruments' specification."""
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "Decimal_Separator\t.", f"X_Columns\t{columns}"]
    lines += ["Date\t2025/03/04", "Time\t10:00:00.25", "***End_of_Header***\t"]
    gap, size = "\t\t" if columns == "Multi" else "\t", N // segments
    for first in range(0, N, size):
        zero = T[first] * restart
        tags = {"Samples": size, "Date": "2025/03/04", "Time": f"10:00:{T[first] * clock:09.6f}"}
        tags |= {"X_Dimension": "Time", "X0": f"{T[first] - zero:E}", "Delta_X": "0.050000"}
        lines += [
            "\t",
            "Channels\t2\t",
            f"Y_Unit_Label\trad{gap}V\t",
            *(f"{k}\t{v}{gap}{v}\t" for k, v in tags.items()),
        ]
        lines += ["***Start_Special***", "1\t2", "***End_Special***", "***End_of_Header***\t\t"]
        lines.append("X_Value\tAngle\t" + "X_Value\t" * (columns == "Multi") + "Voltage\tComment")
        for k in range(first, first + size):
            x = "" if columns == "No" else f"{T[k] - zero:f}"
            lines.append(f"{x}\t{ANGLE[k]}\t" + f"{x}\t" * (columns == "Multi") + f"{PWM[k]}" + "\tbump" * (k == 3))
    return lines


@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(("segments", "restart"), [(3, False), (3, True), (N, True)])
def test_labview_file_is_read_across_its_segments(columns, segments, restart):
    lines = lvm(columns, segments, restart)
    commas = [line.replace("\t", ",").replace("Tab", "Comma") for line in lines]
    for form in (lines, commas, [line.replace(".", ",") for line in lines]):
        log = read(form)
        assert_measured(log, "placed by the clock" * restart)
        assert log.units[0] == "rad"
    assert_measured(read(lines, time="time", position=2), inputs=False)


def test_labview_file_that_went_through_a_spreadsheet_is_still_known():
    quoted = [";".join(f'"{cell}"' for cell in line.split("\t")) for line in lvm("No")]
    assert_measured(read(["Rig 2", *quoted]))
    assert read([line.replace("Angle", "A").replace("Voltage", "B") for line in lvm("One")]).states == ("A", "B")


def test_labview_segments_that_start_anew_are_joined_or_split():
    assert_measured(read(lvm("No", 3, restart=True, clock=False)), "end to end")
    assert len(read(lvm("One", 3, restart=True), restarts=True).episodes()) == 3


PACES = [
    ["Sample Interval,5.0E-02"],
    ["Record Length,Analog:90", "Sample Interval,CH1:0.05", "Sample Rate,1e9"],
    ["Sampling period (ms),50"],
    ["Sample rate: 20 Hz", "Baud rate: 9600"],
    ["Sample Rate,0.02,kSa/s"],
    ["# rig 2, dt = 50 ms"],
    ["% fs=20"],
    ["Operator,Time step", "lab,0.05"],
    ["XOrg,0", "XInc,0.05,0.05"],
]


@pytest.mark.parametrize("above", PACES)
def test_header_gives_the_time_between_rows(above):
    assert_measured(read([*above, "angle,pwm", *rows("{q},{u}")]), "Rows are 0.05 s apart")


@pytest.mark.parametrize("above", PACES[:3])
def test_step_in_the_header_scales_a_counter_and_yields_to_a_time_or_the_user(above):
    assert_measured(read([*above, "sample,angle,pwm", *rows("{k},{q},{u}")], time=1))
    assert_measured(read([*above, "t,angle,pwm", *rows("{t},{q},{u}")]))
    assert read([*above, "angle,pwm", *rows("{q},{u}")], step=2.0).t[1] == 2


@pytest.mark.parametrize("above", [["Trigger interval,0.05"], ["dt,0.05", "Increment,0.1"], ["Increment: 5 mm"]])
def test_header_that_leaves_the_step_in_doubt_is_not_used(above):
    with pytest.raises(ValueError, match="--step"):
        read([*above, "angle,pwm", *rows("{q},{u}")])


TEKTRONIX = ["Record Length,90,", "Sample Interval,5e-2,", "Trigger Point,0,", ",,", "Source,CH1,", "Vertical Units,V,"]
SCOPES = {
    "rigol": (["X,CH1,Start,Increment,", "Sequence,Volt,-1e0,5e-2", *rows("{k},{q},")], "CH1"),
    "rigol without a counter": (["CH1V,CH2V,t0 = -1e0s, tInc = 5e-2,", *rows("{q},{u},,")], "CH1V"),
    "rigol in seconds": (["X,CH1,", "Second,Volt,", *rows("{t},{q},")], "CH1"),
    "siglent": (["Record Length,Analog:90", "Sample Rate,1e3", "Source,CH1", "Second,Volt", *rows("{t},{q}")], 2),
    "waveforms": (["#Sample rate: 20Hz", "Time (s),Channel 1 (V),Channel 2 (V)", *rows("{t},{q},{u}")], "Channel 1"),
    "keysight": (["x-axis,1,2", "second,Volt,Volt", *rows("{t:+E},{q:+E},{u:+E}")], 2),
    "tektronix": ([a + b for a, b in zip(TEKTRONIX + [",,"] * N, rows(",{t:.6f},{q},"), strict=False)], 5),
}


@pytest.mark.parametrize("name", SCOPES)
def test_scope_export_finds_its_time(name):
    lines, column = SCOPES[name]
    assert_measured(read(lines, position=column), inputs=False)
    assert_array_equal(read(lines[:10], position=column).X[:5, 0], ANGLE[:5])


def side_by_side(names, lengths, trimmed=False):
    runs = [[f"{ms - 1000},{q * j},{u}" for ms, q, u in ROWS[:n]] + [",,"] * (N - n) for j, n in enumerate(lengths, 1)]
    header = [form.format(name) for form in names for name in ("Time (ms)", "x (m)", "Force (N)")]
    return [",".join(header), *(",".join(row).rstrip("," * trimmed) for row in zip(*runs, strict=True))]


LABELS = [
    ("{} Run #1", "{} Run #2"),
    ("Run 1: {}", "Latest: {}"),
    ("Data Set 1:{}", "Data Set 2:{}"),
    ("trial_1_{}", "trial_2_{}"),
    ("{} low speed", "{} high speed"),
    ("Light: {}", "Heavy: {}"),
    ("{}", "{}"),
]


@pytest.mark.parametrize(("names", "lengths"), list(zip(LABELS, cycle([(N, 10), (10, N), (N, 70)]))))
def test_runs_side_by_side_are_episodes_unless_one_is_chosen(names, lengths):
    for lines in (side_by_side(names, lengths), side_by_side(names, lengths, trimmed=True)):
        parts = read(lines).episodes(), read(lines, time="time", position="x", input="force").episodes()
        for runs in (*parts, [read(lines, position=2, input=3), read(lines, time=4, position=5, input=6)]):
            for j, (run, n) in enumerate(zip(runs, lengths, strict=True), 1):
                assert_allclose([run.t, run.X[:, 0], run.U[:, 0]], [T[:n], j * ANGLE[:n], PWM[:n]])
                assert run.units[0] == "m"


@pytest.mark.parametrize("names", LABELS[:-1])
def test_run_label_does_not_hide_a_name_or_its_unit(names):
    lines = side_by_side(names[:1], [N])
    assert_measured(read(lines))
    assert_measured(read(lines, time="time", position="x (m)", input="force"))
    assert_measured(read(side_by_side(names, [N, 5]), position=names[0].format("x (m)")), inputs=False)


def test_runs_may_share_one_time_column():
    log = read(["t,angle run 1,angle run 2", *rows("{t},{q},{u}")])
    assert_array_equal([run.X[:, 0] for run in log.episodes()], [ANGLE, PWM])


def test_signals_with_different_times_are_not_passed_off_as_simultaneous():
    assert_measured(read(["t1,angle,t2,pwm", *rows("{t},{q},{t:.4f},{u}")]))
    lines = ["t1,angle,t2,pwm", *rows("{t},{q},{k},{u}")]
    with pytest.raises(ValueError, match="'pwm' has its own time in column 3"):
        read(lines)
    assert_measured(read(lines, time=1), "differs from column 1 at line 3")


def stamped(header, form, start=1_741_082_400_900_000_123):
    stamps = [start + 50_000_000 * k for k in range(N)]
    cells = [form.format(n=n, s=n // 10**9, ns=n % 10**9, us=n % 10**9 // 1000) for n in stamps]
    return header + [f"{stamp},{q},{u}" for stamp, (_, q, u) in zip(cells, ROWS, strict=True)]


@pytest.mark.parametrize("start", [0, 1_741_082_400_900_000_123])
@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("sec,nanosec", "{s},{ns}"),
        ("header.stamp.secs,header.stamp.nsecs", "{s},{ns}"),
        ("/joint/header/stamp/nanosec,/joint/header/stamp/sec", "{ns},{s}"),
        ("tv_sec,tv_usec", "{s},{us}"),
        ("time_s,time_ns", "{s},{ns}"),
        ("rosbagTimestamp,secs,nsecs", "{n},{s},{ns}"),
        ("rosbagTimestamp", "{n}"),
        ("timestamp", "{n}"),
    ],
)
def test_ros_stamps_are_seconds(names, form, start):
    assert_measured(read(stamped([f"{names},position,effort"], form, start)))


def test_seconds_and_nanoseconds_are_found_by_number_or_by_their_common_name():
    assert_measured(read(stamped(["stamp.sec,stamp.nanosec,q,u"], "{s},{ns}"), time="stamp"))
    for time_columns in (None, 1, "1,2"):
        assert_measured(read(stamped([], "{s},{ns}"), time=time_columns, position=3, input=4), "sum of")
    with pytest.raises(ValueError, match="is not whole seconds and the rest"):
        read(rows("{t},{ms},{q}"), time="1,2", position=3)


@pytest.mark.parametrize(
    "form",
    [
        *("{c:%F}" + mark + "{c:%X}.{f}" for mark in ("_", "-", "/", ":", "@", " - ", "|", "t", "  ", " at ")),
        "{c:%Y/%m/%d/%X}.{f}",
        "{c:%d/%b/%Y:%X}.{f} +0100",
        "{c:%F_%H-%M-%S}.{f}",
        "{c:%F-%H-%M-%S}-{f}",
        "{c:%Y_%m_%d_%H_%M_%S}_{f}",
        "{c:%Y%m%d_%H%M%S}.{f}",
        "{c:%Y%m%dT%H%M%S}.{f}Z",
        "{c:%d.%m.%Y %H.%M.%S}.{f}",
        "{c:%F %X}:{f}",
        "{c:%X}.{f} {c:%F}",
        "{c:%F %X}.{f} GMT+2",
    ],
)
def test_date_may_be_joined_to_the_time_by_any_mark(form):
    assert_measured(read(["time,angle,pwm", *rows(form + ",{q},{u}")]))


def across(change, zones):
    """Rows around a change of clocks. `zones` gives the label and the hours from UTC, before and after."""
    lines = ["time,angle,pwm"]
    for t, (_, q, u) in zip(T, ROWS, strict=True):
        label, hours = zones[int(t >= 2)]
        lines.append(f"{change + timedelta(hours=hours, seconds=t - 2):%Y-%m-%d %H:%M:%S.%f}{label},{q},{u}")
    return lines


@pytest.fixture(params=["CET-1CEST,M3.5.0,M10.5.0/3", "GMT0BST,M3.5.0/1,M10.5.0"])
def machine_zone(request):
    if not hasattr(time, "tzset"):
        pytest.skip("The zone of a process cannot be set on this system.")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", request.param)
        time.tzset()
        yield
    time.tzset()


def test_change_of_summer_time_reads_the_same_on_every_machine(machine_zone):
    spring, autumn = datetime(2025, 3, 30, 1, tzinfo=UTC), datetime(2025, 10, 26, 1, tzinfo=UTC)
    assert_measured(read(across(spring, [(" CET", 1), (" CEST", 2)])), "from CET to CEST")
    assert_measured(read(across(autumn, [(" CEST", 2), (" CET", 1)])))
    assert_measured(read(across(spring, [(" GMT", 0), (" BST", 1)])))
    assert_measured(read(across(datetime(2025, 11, 2, 6), [(" EDT", -4), (" EST", -5)])))
    assert_measured(read(across(autumn, [("+02:00", 2), ("+01:00", 1)])))
    bare = read(across(spring, [("", 1), ("", 2)]))
    assert bare.t[-1] == pytest.approx(T[-1] + 3600)
    assert "jumps by an hour" in bare.notes[-1]
    with pytest.raises(ValueError, match=r"line 42.* another time zone"):
        read(across(spring, [(" CET", 1), (" JST", 9)]))


@pytest.mark.parametrize("mark", ["∞", "-∞", "Infinity", "-Inf", "ovf", "OL", "+OVER", "Overload", "9.9E+37", "1.#INF"])
def test_over_range_mark_is_a_missing_value_with_a_note(mark):
    lines = rows("{t},{q},{u}")
    for row in (0, 80):
        lines[row] = f"{T[row]},{mark},{PWM[row]}"
    log = read(["time,angle,pwm", *lines])
    assert_array_equal(log.X[:, 0], np.where(np.arange(N) % 80, ANGLE, np.nan))
    assert f"{mark!r} at line 2" in " ".join(log.notes)


class Pieces(io.BytesIO):
    """Gives at most `size` bytes for each read, as a pipe may."""

    def __init__(self, content, size):
        super().__init__(content)
        self.size = size

    def read1(self, size):
        return self.read(self.size)


@pytest.mark.parametrize("size", [11, 500])
def test_any_split_into_chunks_gives_the_same_log(size):
    def in_pieces(lines):
        return read_log(Pieces("".join(line + "\n" for line in lines).encode(), size))

    for lines in (lvm("No", 3, True), rows(LABELLED[-1]), rows(CLOCKS[0] + "angle:{q} u:{u}")):
        assert_measured(in_pieces(lines))
    assert list(map(len, in_pieces(side_by_side(LABELS[0], (10, N))).episodes())) == [10, N]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("size", [1, 2**16])
def test_encoding_is_found_from_a_header_below_a_title(encoding, size):
    lines = ["Pendulum on rig number two", "", "time (µs),angle (°),pwm", *rows("{ms}000,{q},{u}")]
    log = read_log(Pieces("\r\n".join(lines).encode(encoding), size))
    assert_measured(log, "Windows-1252" * (encoding == "cp1252"))
    assert log.states[0] == "angle (°)"


@pytest.mark.parametrize("size", range(1, 8))
def test_utf_8_is_known_wherever_a_character_is_cut(size):
    log = read_log(Pieces("".join(f"−{100 - k},−1\n" for k in range(N)).encode(), size), time=1, position=2)
    assert_array_equal([log.t, log.X[:, 0]], [np.arange(N) - 100, -np.ones(N)])


def test_utf_8_may_first_show_far_into_a_stream():
    content = "\n".join(["time,angle,pwm", *rows("{t},{q},{u}"), "5,∞,0"]).encode()
    assert np.flatnonzero(np.isnan(read_log(Pieces(content, 100)).X[:, 0])).tolist() == [N]


class Wire(io.RawIOBase):
    """Gives one line for each read, as a serial port does."""

    def __init__(self, lines):
        self.lines, self.sent = lines, 0

    def read(self, size):
        self.sent += 1
        return "".join(line + "\r\n" for line in self.lines[self.sent - 1 : self.sent]).encode()


@pytest.mark.parametrize(
    "lines",
    [
        ["t,angle,u", *rows("{t},{q},{u}")],
        rows(CLOCKS[0] + "{q},{u}"),
        [json.dumps({"t": ms, "angle": q}) for ms, q, _ in ROWS],
        lvm("No"),
    ],
)
def test_live_row_is_yielded_before_the_next_is_asked_for(lines):
    wire = Wire(lines)
    with LogStream(wire, Reading()) as stream:
        seen = [(len(block), wire.sent) for block in stream]
    assert seen[-10:] == [(1, sent) for sent in range(len(lines) - 9, len(lines) + 1)]
