"""Workbooks keep the precision of their times, and those far past Excel's limits are refused."""

import io
import re
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from rtmsphs.logs import read_log
from rtmsphs.logs._formats import sheets

COUNT = 40


def workbook(times=range(COUNT), form="General", edit=lambda sheet: sheet):
    """A log whose sheet's XML has passed through `edit`."""
    book = openpyxl.Workbook()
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


def test_rows_a_little_past_excels_last_are_read():
    log = read_log(with_rows('<row r="1100000"><c><v>99</v></c><c><v>1</v></c></row>'))
    assert log.t.tolist() == [*range(COUNT), 99]


def test_row_number_far_past_excels_last_is_refused():
    with pytest.raises(ValueError, match=r"far beyond Excel's 1,048,576 rows\. Save"):
        read_log(with_rows('<row r="5000000"><c><v>99</v></c><c><v>1</v></c></row>'))


def test_rows_are_counted_whatever_their_numbers(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 100)
    with pytest.raises(ValueError, match="goes on past row 100,"):
        read_log(with_rows('<row r="1"/>' * 100))


@pytest.mark.parametrize("cells", ["<c/>" * 20_000, '<c r="A50"/>' * 300_000], ids=["side by side", "in one place"])
def test_row_of_more_cells_than_excel_has_columns_is_refused(cells):
    with pytest.raises(ValueError, match=r"Excel's 16,384 columns\. Save"):
        read_log(with_rows(f"<row>{cells}</row>"))
