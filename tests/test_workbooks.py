"""Workbooks keep the precision of their times, and those past Excel's limits are refused."""

import io
import re
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from rtmsphs.logs import read_log

COUNT = 40


def workbook(times=range(COUNT), form="General", edit=lambda sheet: sheet, epoch=WINDOWS_EPOCH):
    """A log whose sheet's XML has passed through `edit`."""
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["time", "angle"])
    for k, time in enumerate(times):
        book.active.append([time, np.sin(k)])
        book.active.cell(k + 2, 1).number_format = form
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited := io.BytesIO(), "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            target.writestr(name, edit(text) if name.endswith("sheet1.xml") else text)
    return io.BytesIO(edited.getvalue())


def with_rows(rows):
    return workbook(edit=lambda sheet: sheet.replace("</sheetData>", f"{rows}</sheetData>"))


@pytest.mark.parametrize(
    ("start", "form"),
    [(0.5, "hh:mm:ss.000"), (0.0, "mm:ss.0"), (1 - 1e-7, "[h]:mm:ss"), (45_001 - 1e-7, "yyyy-mm-dd hh:mm:ss")],
)
@pytest.mark.parametrize(("step", "tolerance"), [(0.0005, 2e-6), (1 / 3000, 6e-6)])
def test_time_cells_keep_fractions_of_a_millisecond(start, form, step, tolerance):
    t = step * np.arange(COUNT)
    log = read_log(workbook(start + t / 86_400, form))
    assert_allclose(log.t, t, rtol=0, atol=tolerance)


def test_dates_of_15_digits_give_whole_milliseconds_exactly():
    t = 0.001 * np.arange(COUNT)
    serials = [float(f"{serial:.15g}") for serial in 45_000.5 + t / 86_400]
    assert_allclose(read_log(workbook(serials, "yyyy-mm-dd hh:mm:ss")).t, t, rtol=0, atol=1e-12)


def test_iso_dates_keep_fractions_of_a_millisecond():
    def dated(match):
        date = datetime(2024, 3, 1) + timedelta(microseconds=250 * int(match[2]))
        return f'<c r="{match[1]}" t="d"><v>{date.isoformat()}</v>'

    log = read_log(workbook(edit=lambda sheet: re.sub(r'<c r="(A\d+)"[^>]* t="n"><v>(\d+)</v>', dated, sheet)))
    assert_allclose(log.t, 0.00025 * np.arange(COUNT), rtol=0, atol=1e-12)


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH], ids=["1900", "1904"])
def test_dates_line_up_with_those_of_a_text_file(epoch, tmp_path):
    dates = [datetime(2024, 2, 29, 23, 59, 59, 995_000) + timedelta(microseconds=300 * k) for k in range(COUNT)]
    (tmp_path / "a.xlsx").write_bytes(workbook(dates, "yyyy-mm-dd hh:mm:ss", epoch=epoch).getvalue())
    (tmp_path / "b.csv").write_text("time,torque\n" + "".join(f"{date},{k}\n" for k, date in enumerate(dates)))
    log = read_log([tmp_path / "a.xlsx", tmp_path / "b.csv"])
    k = np.arange(COUNT)
    assert_allclose([log.t, log.X[:, 0], log.U[:, 0]], [0.0003 * k, np.sin(k), k], rtol=0, atol=1e-12)


def test_rows_and_columns_count_from_the_corner_of_the_sheet():
    book = openpyxl.Workbook()
    book.create_sheet("Log")
    book.create_chartsheet("Chart")
    for row in ([], [], [None, "t", "q"], [None, 0, 5], [], [None, 1, "#N/A"], [None, 2, 7]):
        book["Log"].append(row)
    book.save(saved := io.BytesIO())
    assert_allclose(read_log(io.BytesIO(saved.getvalue()), time=2, position=3).X[:, 0], [5, np.nan, 7])
    book["Log"]["C6"] = "#DIV/0!"
    book.save(saved := io.BytesIO())
    with pytest.raises(ValueError, match="row 6, column 'q': '#DIV/0!' is not a number"):
        read_log(io.BytesIO(saved.getvalue()))


def test_comment_among_the_rows_is_passed_over():
    comment = '<row><c t="inlineStr"><is><t># bumped</t></is></c></row>'
    assert read_log(with_rows(f"{comment}<row><c><v>99</v></c><c><v>1</v></c></row>")).t.tolist() == [*range(COUNT), 99]


@pytest.mark.parametrize(
    "rows",
    [
        '<row r="5000000"><c><v>1</v></c></row>',
        '<row r="1000000"><c r="XFD1000000"><v>1</v></c></row>',
        "<row><c><v>1</c></row></x>",
    ],
    ids=["too long", "too many cells", "damaged"],
)
def test_sheet_that_is_too_large_or_damaged_is_refused(rows):
    with pytest.raises(ValueError, match=r"'Sheet' is damaged or too large .*Save it as CSV"):
        read_log(with_rows(rows))


def test_row_of_more_values_than_a_log_may_have_columns_is_refused():
    with pytest.raises(ValueError, match=r"^log: 10,001 columns are over the limit"):
        read_log(with_rows(f"<row>{'<c><v>1</v></c>' * 10_001}</row>"))


def test_digit_that_was_changed_on_the_disk_is_noticed():
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_log(io.BytesIO(workbook().getvalue().replace(b"0.84147", b"0.94147")))
