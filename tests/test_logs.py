"""Logs as people save them give the numbers that were written."""

import gzip
import io
import os
import tracemalloc
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from rtmsphs.logs import read_log
from rtmsphs.logs._formats import opening
from rtmsphs.logs._reading import Reading
from rtmsphs.logs._stream import LogStream

N = 90
T = np.arange(N) / 40
DATA = np.column_stack([T, 2 * np.sin(3 * T), 6 * np.cos(3 * T), np.sign(np.sin(5 * T)) * 1.25]).round(4)
NAMES = ["time", "angle", "velocity", "torque"]
NAMED = {"time": "time", "state": "angle,velocity", "input": "torque"}
NUMBERED = {"time": 1, "state": [2, 3], "input": 4}


def lines(separator=",", names=NAMES, form="{}", stamps=None):
    rows = [[form.format(value) for value in row] for row in DATA]
    if stamps is not None:
        rows = [[str(stamp), *row[1:]] for stamp, row in zip(stamps, rows, strict=True)]
    return [separator.join(row) for row in ([names] if names else []) + rows]


def text(rows, ending="\n"):
    return ending.join(rows) + ending


def read(content, **options):
    content = text(content) if isinstance(content, list) else content
    return read_log(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def put(rows, index, *extra):
    return [*rows[:index], *extra, *rows[index:]]


def swap(rows, line, new):
    return [*rows[: line - 1], new, *rows[line:]]


def dates(form, start=datetime(2024, 2, 1, 23, 59, 59)):
    return lines(stamps=[(start + timedelta(seconds=t)).strftime(form) for t in T])


def assert_clean(log):
    assert_allclose(log.t, T, rtol=0, atol=1e-12)
    assert_array_equal(np.hstack([log.X, log.U]), DATA[:, 1:])


WITH_UNITS = ["Time (s)", "Angle [rad]", "VELOCITY / rad/s", "torque_Nm"]
ACCENTED = ["time (s)", "angle (°)", "velocity (°/s)", "torque (N·m)"]
FORMS = {
    "clean": lines(),
    "semicolons": lines(";"),
    "tabs": lines("\t"),
    "bars": lines("|"),
    "comma and space": lines(", "),
    "aligned spaces": lines(" ", form="{:12.4f}"),
    "aligned tabs": lines("\t")[:1] + lines("\t\t", None),
    "spaces and units": lines(" ", ["Time (s)", "Angle (rad)", "Velocity (rad/s)", "Torque (N m)"]),
    "decimal commas": text(lines(";")).replace(".", ","),
    "decimal commas and tabs": text(lines("\t")).replace(".", ","),
    "decimal commas and spaces": text(lines(" ")).replace(".", ","),
    "quoted decimal commas": text(lines(form='"{}"')).replace(".", ","),
    "quoted": lines(names=[f'"{name}"' for name in NAMES], form='"{}"'),
    "name on two lines": lines(names=['"time\n(s)"', *NAMES[1:]]),
    "fortran exponents": text(lines(form="{:.6E}")).replace("E", "D"),
    "typographic minus": text(lines()).replace("-", "−"),
    "crlf": text(lines(), "\r\n"),
    "cr": text(lines(), "\r"),
    "cr cr lf": text(lines(), "\r\r\n"),
    "no last ending": text(lines()).rstrip(),
    **{
        name: text(lines(names=ACCENTED), "\r\n").encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "gzip": gzip.compress(text(lines()).encode()),
    "title": ["Pendulum, rig 2, 3 March", "", *lines()],
    "preamble": ["Model,TDS 2024", "Sample rate,40", "Gain,1,1,1", "2024-03-01", "[Data]", *lines()],
    "padded preamble": ["Rig 2,,,", "Rate,40,,", "2024-03-01,,,", ",,,", *lines()],
    "long preamble": [*(f"Setting {k};{k}" for k in range(300)), *lines(";")],
    "excel separator line": ["sep=;", *lines(";")],
    "comments": put(put(["# rig 2, left, new bearing, cold", *lines()], 2, "% a, b, c, d"), 50, "// bumped"),
    "trailing comment": swap(lines(), 9, lines()[8] + " # bumped"),
    "commented header": ["# " + ", ".join(NAMES), *lines(names=None)],
    "commented header with another separator": ["# rig 2", "# " + ",".join(NAMES), *lines(" ", None)],
    "commented header under a table of settings": ["Coupling,DC,DC,AC", "# " + lines()[0], *lines(names=None)],
    "commented header and trailing separators": [row + ";" for row in ["# " + lines(";")[0], *lines(";", None)]],
    "units row": put(lines(), 1, "s,rad,rad/s,Nm"),
    "bracketed units row": put(lines(" "), 1, "[s] [rad] [furlongs] [-]"),
    "sparse units row": put(lines(), 1, "s,,,"),
    "underlined header": put(lines(" "), 1, "---- ----- -------- ------"),
    "units in names": lines(names=WITH_UNITS),
    "empty rows": put(put(lines(), 1, ""), 40, ",,,", "  ", ""),
    "trailing separators": [row + ";" for row in lines(";")],
    "trailing separators in data only": lines()[:1] + [row + ",," for row in lines(names=None)],
    "pandas index": [f"{k - 1 if k else ''},{row}" for k, row in enumerate(lines())],
    "text column": [row + (',"ok, steady"' if k else ",status") for k, row in enumerate(lines())],
    "unfilled last column": [lines()[0] + ",Comment", *lines(names=None)],
    "repeated header": put(lines(), 50, lines()[0]),
    "footer": [*lines(), "", "End of data", "Total,,,12"],
    "cut last line": text(lines()) + "2.25,0.1",
    "milliseconds": lines(names=["time (ms)", *NAMES[1:]], stamps=25 * np.arange(N)),
    "milliseconds by suffix": lines(names=["time_ms", *NAMES[1:]], stamps=25 * np.arange(N)),
    "microseconds in a units row": put(lines(stamps=25_000 * np.arange(N)), 1, "µs,rad,rad/s,Nm"),
    "epoch seconds": lines(stamps=[f"{1_700_000_000 + t:.3f}" for t in T]),
    "epoch milliseconds": lines(stamps=1_700_000_000_123 + 25 * np.arange(N)),
    "epoch nanoseconds": lines(stamps=1_700_000_000_123_456_789 + 25_000_000 * np.arange(N)),
    "serial dates": lines(stamps=[45_000 + Decimal(k) / (40 * 86400) for k in range(N)]),
    "iso dates": dates("%Y-%m-%dT%H:%M:%S.%fZ"),
    "dates with an offset": dates("%Y-%m-%d %H:%M:%S.%f+02:00"),
    "day first": dates("%d/%m/%Y %H:%M:%S.%f"),
    "month first": dates("%m/%d/%Y %I:%M:%S.%f %p"),
    "month names": dates("%d-%b-%Y %H:%M:%S.%f"),
    "time of day": dates("%H:%M:%S.%f"),
    "date and time apart": ["date," + dates("")[0], *dates("%d.%m.%Y,%H:%M:%S.%f")[1:]],
    "dates among spaces": text(dates("%Y-%m-%d %H:%M:%S.%f")).replace(",", " "),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_gives_the_numbers_that_were_written(form):
    assert_clean(read(FORMS[form], **NAMED))
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("above", [[], ["Rig 2, left; new bearing"], ["Rig two log"], ["# recorded on Monday"]])
def test_columns_of_a_file_without_a_header_are_chosen_by_number(separator, above):
    assert_clean(read(above + lines(separator, None), **NUMBERED))


def test_numbers_in_a_title_do_not_decide_the_separator():
    log = read(["Test of 12 March 2024", "0\t\t1\t5", "1\t2\t3\t6", "2\t4\t\t7"], **NUMBERED)
    assert_array_equal(log.X, [[np.nan, 1], [2, 3], [4, np.nan]])


def test_a_column_number_of_zero_means_counting_from_zero():
    log = read(lines(names=None), time=0, state="1,2", input="3")
    assert_clean(log)
    assert "counted from 0" in " ".join(log.notes)


def test_any_split_into_chunks_gives_the_same_log(monkeypatch):
    monkeypatch.setattr(opening, "_CHUNK", 7)
    for form in ("utf-16", "cp1252", "cr cr lf", "cr", "epoch nanoseconds", "day first", "name on two lines"):
        assert_clean(read(FORMS[form]))


def test_array_files_give_the_numbers_that_were_written(tmp_path):
    signals = dict(zip(NAMES, DATA.T, strict=True))
    stamps = np.datetime64("2024-01-01", "ns") + 25_000_000 * np.arange(N)
    np.savez(tmp_path / "vectors.npz", **signals, rate=40, gains=[1, 2])
    np.savez(tmp_path / "dates.npz", **signals | {"time": stamps})
    np.savez(tmp_path / "epoch.npz", **signals | {"time": stamps.astype(np.int64)})
    np.savez(tmp_path / "matrices.npz", t=T, X=DATA[:, 1:3], U=DATA[:, 3:])
    savemat(tmp_path / "vectors.mat", signals | {"who": "rig 2"})
    savemat(tmp_path / "struct.mat", {"log": signals})
    savemat(tmp_path / "rows.mat", {"t": T, "x": DATA[:, 1:3].T, "u": DATA[:, 3]})
    for path in tmp_path.iterdir():
        assert_clean(read_log(path))
    assert_clean(read_log(tmp_path / "struct.mat", **NAMED))
    assert_clean(read_log(tmp_path / "matrices.npz", "t", "x", "u"))
    np.save(tmp_path / "table.npy", DATA)
    assert_clean(read_log(tmp_path / "table.npy", **NUMBERED))


def test_workbook_gives_the_numbers_that_were_written(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Rate", 40])
    sheet = book.create_sheet("Data")
    for row in (["Rig 2"], [], [None, *WITH_UNITS]):
        sheet.append(row)
    for t, *values in DATA:
        sheet.append([None, datetime(2024, 3, 1, 12) + timedelta(seconds=t), *values])
    book.save(tmp_path / "log.xlsx")
    log = read_log(tmp_path / "log.xlsx", **NAMED)
    assert_clean(log)
    assert "'Data' is read" in " ".join(log.notes)
    with pytest.raises(ValueError, match="The sheets are 'Sheet', 'Data'"):
        read_log(tmp_path / "log.xlsx", sheet="other")


def test_pickled_objects_are_never_loaded(tmp_path):
    np.savez(tmp_path / "log.npz", **dict(zip(NAMES, DATA.T, strict=True)), extra=np.array([{}] * N))
    assert "'extra' holds Python objects" in " ".join(read_log(tmp_path / "log.npz").notes)


def test_empty_cells_are_unmeasured_states_and_held_inputs():
    log = read(["t,q,v,u", "0,1,,5", "0.1,NaN,2,", "0.2,,,7", "0.3,4,#N/A,"])
    assert_array_equal(log.X, [[1, np.nan], [np.nan, 2], [np.nan, np.nan], [4, np.nan]])
    assert_array_equal(log.U[:, 0], [5, 5, 7, 7])
    assert "line 3" in " ".join(log.notes)


def test_positions_alone_leave_the_velocities_unmeasured():
    X, t, U = read(["# u, th", "1,0.5", "2,0.6", "3,0.7"], step=0.025)
    assert_array_equal(X, [[0.5, np.nan], [0.6, np.nan], [0.7, np.nan]])
    assert_array_equal(t, [0, 0.025, 0.05])
    assert_array_equal(U, [[1], [2], [3]])


def test_input_after_moves_each_input_to_the_next_row_of_its_episode():
    log = read(["run,t,q,u", "a,0,1,1", "a,1,1,2", "a,2,1,3", "b,0,1,4", "b,1,1,5"], input_after=True)
    assert [part.U[:, 0].tolist() for part in log.episodes()] == [[0, 1, 2], [0, 4]]


def test_restarts_split_a_log_where_time_runs_backwards():
    assert [len(part) for part in read(lines() + lines(), restarts=True).episodes()] == [N, N]


def test_notes_name_the_columns_that_were_picked_and_left():
    log = read(["velocity,temperature,t,position,force", "1,20,0,2,3", "4,20,0.5,5,6"])
    assert_array_equal(log.X, [[2, 1], [5, 4]])
    assert log.notes == ("Columns: time 't'; state 'position', 'velocity'; input 'force'.", "Not used: 'temperature'.")


def test_thousands_are_told_from_decimals_by_the_other_cells():
    assert_array_equal(read(["t;q", "0,5;1.234", "1,5;2.500,25"]).X[:, 0], [1234, 2500.25])
    assert_array_equal(read(["t;q", "0.5;1,234", "1.5;2,500"]).X[:, 0], [1234, 2500])
    assert_array_equal(read(["t;q", "1;1,234", "2;2,500"], decimal=",").X[:, 0], [1.234, 2.5])


BROKEN = {
    "line 2, column 'angle': 'abc' is not a number": swap(lines(), 2, "0,abc,1,1"),
    "line 80, column 'velocity': '1.2.3' is not a number": swap(lines(), 80, "1.95,1,1.2.3,1"),
    "line 80, column 'velocity': '1_0' is not a number": swap(lines(), 80, "1.95,1,1_0,1"),
    "line 91, column 'torque': 'inf' is infinite": swap(lines(), 91, "9,1,1,inf"),
    "line 50, column 'time': an empty cell": swap(lines(), 50, ",1,1,1"),
    "line 50: 'Sensor reset' is not a number": swap(lines(), 50, "Sensor reset"),
    "line 2: 'oops' is not a number": swap(lines(), 2, "oops,1,1,1"),
    "line 50 has 3 fields where 4": swap(lines(), 50, "1.2,1,1"),
    "line 91 has 2 fields where 4": swap(lines(), 91, "9,1"),
    "line 50 has 5 fields where 4": swap(lines(), 50, "1.2,1,1,1,1"),
    "line 2 has 8 fields where 4": text(lines()).replace(".", ","),
    "line 50: time runs backwards": swap(lines(), 50, "0.1,1,1,1"),
    "line 50 has a quote that is never closed": swap(lines(), 50, '1.2,1,1,"1'),
    "line 50, column 'angle': '0,5' does not have the decimal mark": swap(lines(";"), 50, "1.2;0,5;1;1"),
    "line 2, column 'q': '1,234' may hold a decimal comma": ["t;q", "1;1,234", "2;2,500"],
    "line 3, column 't': '03/02/2024 10:00' may have its day": ["t,q", "01/02/2024 10:00,1", "03/02/2024 10:00,2"],
    "line 3, column 't': '2024-02-31 10:00' is not a date": ["t,q", "2024-02-28 10:00,1", "2024-02-31 10:00,2"],
    "line 50 is over the limit": swap(lines(), 50, "1" * 1_100_000),
    "not evident which": lines(names=["time", "a", "b", "c"]),
    "evidently the time": ["a,b", "3,1", "1,2", "2,0"],
    "may be the input": lines(names=["time", "angle", "voltage", "torque"]),
    "column 'u' holds no value": ["t,q,u", "0,1,", "1,2,"],
    "the log is empty": "\n\n",
    "no row of numbers": lines()[:1],
    "not text": b"\x89PNG\r\n" + bytes(range(256)),
    "damaged or cut short": b"PK\x03\x04" + bytes(100),
    "Save it with save": b"MATLAB 7.3 MAT-file, Platform",
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_or_ambiguous_file_is_refused_with_its_cause(message):
    with pytest.raises(ValueError) as caught:
        read(BROKEN[message])
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "angel"}, "Did you mean 'Angle"),
        ({"state": 9}, "numbered 1 to 4"),
        ({"state": "angle (deg)"}, "there is no column"),
        ({"state": "angle,2"}, "chosen twice"),
        ({"state": 2, "position": 2}, "not both"),
        ({"step": -1.0}, "positive number"),
        ({"time_unit": "weeks"}, "Use one of"),
    ],
)
def test_wrong_options_are_refused_with_the_fix(options, message):
    with pytest.raises(ValueError, match=message):
        read(lines(names=WITH_UNITS), **options)


def test_name_that_fits_two_columns_is_refused():
    with pytest.raises(ValueError, match="fits the columns 2"):
        read(lines(names=["time", "angle (deg)", "angle (rad)", "u"]), state="angle")


def test_archive_past_the_limit_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "log.npz", t=np.zeros(100_000))
    monkeypatch.setattr(opening, "MAX_BINARY", 100_000)
    with pytest.raises(ValueError, match="over the limit of 100,000 bytes"):
        read_log(tmp_path / "log.npz")


@pytest.mark.parametrize("separator", [",", ", ", "\t", " "])
def test_faults_far_into_a_long_file_are_found_at_their_line(separator):
    rng = np.random.default_rng(0)
    values = np.column_stack([np.arange(9000) / 1000, rng.normal(size=(9000, 2))])
    rows = [separator.join(map(str, row)) for row in [["t", "q", "v"], *values.tolist()]]
    log = read(put(put(rows, 7000, "# pause", ""), 3000, rows[0]))
    assert_array_equal(np.column_stack([log.t, log.X]), values)
    # One field too few and then one too many leave the number of cells right.
    uneven = swap(swap(rows, 8000, f"7.998{separator}1"), 8001, separator.join(["7.999", "1", "1", "1"]))
    with pytest.raises(ValueError, match="line 8000 has 2 fields"):
        read(uneven)


def test_live_stream_yields_each_row_as_it_arrives():
    receive, send = os.pipe()
    with open(receive, "rb") as source, open(send, "wb", buffering=0) as logger:
        logger.write(text(lines()[:-1]).encode())
        with LogStream(source, Reading()) as stream:
            blocks = iter(stream)
            assert len(next(blocks)) == N - 1
            logger.write(text([lines()[-1], "# idle"]).encode())
            assert_array_equal(next(blocks).X, DATA[-1:, 1:3])


def test_memory_does_not_grow_with_the_length_of_the_log():
    peaks = []
    for rows in (8_000, 40_000):
        source = io.BytesIO(text(["t,q,v", *(f"{k / 100:.6f},0.123456,7.654321" for k in range(rows))]).encode())
        tracemalloc.start()
        with LogStream(source, Reading()) as stream:
            assert sum(map(len, stream)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
