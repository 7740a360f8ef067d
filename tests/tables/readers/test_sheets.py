"""The layout of a spreadsheet, and the archive round it."""

import datetime
import io
import zipfile

import openpyxl
import pytest

import pymisaem as pm
from pymisaem.tables.readers.repacking import closed_up

pytestmark = pytest.mark.filterwarnings("error::pymisaem.MisaemWarning")
ROWS = [[1, 1.5, 7], [0, 2.5, 8], [1, 3.5, 9]]
TABLE = {"y": [1, 0, 1], "a": [1.5, 2.5, 3.5], "b": [7, 8, 9]}


def book(rows, merge=(), **cells):
    made, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        made.active.append(row)
    for span in merge:
        made.active.merge_cells(span)
    for place, value in cells.items():
        made.active[place] = value
    made.save(content)
    return content.getvalue()


def read(content, **options):
    return pm.read_table(io.BytesIO(content), **options)


@pytest.mark.parametrize("keep_blank", [False, True])
@pytest.mark.parametrize(
    ("header", "merge"),
    [
        ([["y", "a", "b"], []], ["A1:A2", "B1:B2", "C1:C2"]),
        ([["y", "a", "b"], [], []], ["A1:A3", "B1:B3"]),
        ([["y", "Laboratory"], [None, "a", "b"]], ["A1:A2", "B1:C1"]),
    ],
)
def test_a_header_merged_over_rows(header, merge, keep_blank):
    assert read(book(header + ROWS, merge), keep_blank=keep_blank).to_dict("list") == TABLE


def test_a_record_two_rows_high_counts_once():
    rows = [list(TABLE), ROWS[0], [], *ROWS[1:]]
    assert read(book(rows, ["A2:A3", "B2:B3", "C2:C3"])).to_dict("list") == TABLE


def test_a_table_away_from_the_corner():
    rows = [[], [], *([None, None, *row] for row in [["g", "a"], ["u", 1], [None, 2], ["v", 3]])]
    assert read(book(rows, ["C4:C5"]), drop_lines=6).to_dict("list") == {
        "g": ["u", "u"],
        "a": [1, 2],
    }


@pytest.mark.parametrize(
    ("place", "line"), [("Z1048576", 1048576), ("XFD1048576", 1048576), ("F9", 9)]
)
def test_a_stray_cell_is_skipped_without_the_space_before_it(place, line):
    content = book([list(TABLE), *ROWS], **{place: "x"})
    assert openpyxl.load_workbook(io.BytesIO(closed_up(content)[0])).active.max_row < 10
    data = read(content)
    assert data.to_dict("list") == TABLE
    assert data.attrs["reading"] == [
        f"Skipped a stray cell on line {line}, apart from the table: 'x'."
    ]


def test_closing_up_keeps_lines_and_merged_cells():
    rows = [[], [], [], [], ["g", "a"], ["u", 1], [None, 2], ["v", 3], ["w", 4]]
    with pytest.warns(pm.MisaemWarning, match="stray cell on line 900000"):
        data = read(book(rows, ["A6:A7"], B900000=5), drop_lines=8)
    assert data.to_dict("list") == {"g": ["u", "u", "w"], "a": [1, 2, 4]}


def test_times_and_durations_are_seconds():
    rows = [["at", "took"], [datetime.time(1), datetime.timedelta(hours=25)]]
    data = read(book([*rows, [datetime.time(0, 1), datetime.timedelta(hours=1)]]))
    assert data.to_dict("list") == {"at": [3600, 60], "took": [90000, 3600]}


def test_an_archive_whose_two_lists_of_files_disagree():
    content = bytearray(book([list(TABLE), *ROWS]))
    for member in zipfile.ZipFile(io.BytesIO(content)).infolist():
        content[member.header_offset + 10] ^= 1  # the time of the last change
    assert read(bytes(content)).to_dict("list") == TABLE


def test_an_xls_file_that_ends_in_a_zipped_theme_is_no_archive():
    theme = io.BytesIO()
    with zipfile.ZipFile(theme, "w") as archive:
        archive.writestr("theme/theme1.xml", "<a/>")
    with pytest.raises(pm.InputError, match="starts like a workbook"):
        read(b"\xd0\xcf\x11\xe0" + bytes(600) + theme.getvalue())


def test_an_empty_sheet_is_named():
    with pytest.raises(pm.InputError, match="sheet 'Sheet' is empty"):
        read(book([]))


def test_a_header_that_names_half_the_columns():
    with pytest.warns(pm.MisaemWarning, match="has no name"):
        data = read(book([["y", "a"], *([*row, 0.5] for row in ROWS)]))
    assert (list(data), len(data)) == (["y", "a", "V3", "V4"], 3)
