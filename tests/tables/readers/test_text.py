"""What a text file leaves open is refused or reported, at any size."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.tables.readers import delimited, grid

pytestmark = pytest.mark.filterwarnings("error::pymisaem.MisaemWarning")
ROWS = "".join(f"{i},{i}.5,w{i % 2}\n" for i in range(1, 7))


@pytest.fixture(autouse=True, params=["cell by cell", "in bulk"])
def route(request, monkeypatch):
    if request.param == "in bulk":
        monkeypatch.setattr(delimited, "_BULK_CHARACTERS", 0)


def values(column):
    return [None if pd.isna(value) else value for value in column]


def remarks(data):
    return " ".join(data.attrs["reading"])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "12.5"], [1234, 12.5]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1.234", "12,5"], [1234, 12.5]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1,23,456", "7"], [123456, 7]),
        (["1 234,5", "−2"], [1234.5, -2]),
        (["1,5e-3", "+2E2"], [0.0015, 200]),
        (["\uff11\uff12", "3"], [12, 3]),
        (["12%", "-0.5 %"], [12, -0.5]),
        (["$1,200.50", "-$3"], [1200.5, -3]),
        (["Inf", "-inf", "1"], [np.inf, -np.inf, 1]),
        (["1", "#DIV/0!", "null"], [1, None, None]),
        (["TRUE", "false", "NA"], [True, False, None]),
        (["None", "Mild", "NA"], ["None", "Mild", None]),
        (["Na", "K"], ["Na", "K"]),
        (["None", "5", "10"], ["None", "5", "10"]),
        (["10²", "3"], ["10²", "3"]),
        (["1_000", "3"], ["1_000", "3"]),
        (["1,5", "2.5"], ["1,5", "2.5"]),
        (["1,5", "2,25", "3", "<0,5"], ["1.5", "2.25", "3", "<0,5"]),
        (["01", "1", "2.10", "2.1", "V3"], ["01", "1", "2.10", "2.1", "V3"]),
        (["9007199254740993", "9007199254740992"], [2**53 + 1, 2**53]),
        (["10", "02", "01"], ["10", "02", "01"]),
        (["2024-02-01", ""], [pd.Timestamp(2024, 2, 1), None]),
        (["01/02/2024", "13/02/2024"], [pd.Timestamp(2024, 2, 1), pd.Timestamp(2024, 2, 13)]),
        (["2/13/2024 1:30 PM"], [pd.Timestamp(2024, 2, 13, 13, 30)]),
    ],
)
def test_cells(read, cells, expected):
    data = read("k;x\n" + "".join(f"a;{cell}\n" for cell in cells))
    assert values(data["x"]) == expected


@pytest.mark.parametrize(
    ("content", "cause", "flag", "options", "expected"),
    [
        (
            'k,x\na,"1,234"\nb,5\n',
            "'1,234' in column 'x' (line 2)",
            "--decimal",
            {"decimal": "."},
            [1234, 5],
        ),
        ("k;x\na;5\nb;1,234\n", "line 3", "--decimal", {"decimal": ","}, [5, 1.234]),
        ("k;x\na;1.234\nb;5\n", "'1.234'", "--decimal", {"decimal": ","}, [1234, 5]),
        (
            "k,j,x\n1,2,3\n1,2\n1,2,4\n",
            "line 3 has 2 cells",
            "--fill",
            {"fill": True},
            [3, None, 4],
        ),
        (
            "k,x\n1,2\n1,2,5\n3,4\n",
            "line 3 has 3 cells",
            "--drop-line 3",
            {"drop_lines": 3},
            [2, 4],
        ),
        ("k,x\n1,2\n1,,\n3,4\n", "line 3 has 3 cells", "--drop-line 3", {"drop_lines": 3}, [2, 4]),
        (
            "k,x\n1,2,5\n2,3,5\n3,4,5\n",
            "one cell more",
            "--row-names",
            {"row_names": True},
            [5, 5, 5],
        ),
        ("x\n1,5\n2,5\n", "line 2 has 2 cells", "--sep", {"sep": ";"}, [1.5, 2.5]),
        (
            'x,k\n1,a\n2,"b\n3,c\n',
            "line 3 is never closed",
            "--drop-line 3",
            {"drop_lines": [3]},
            [1, 3],
        ),
        (
            "x,z,k\nkg,cm,\n" + ROWS,
            "line 2 holds text",
            "--drop-line 2",
            {"drop_lines": 2},
            [1, 2, 3, 4, 5, 6],
        ),
        ("a,b,c\nx,z,k\n" + ROWS, "line 2 holds text", "--skip 1", {"skip": 1}, [1, 2, 3, 4, 5, 6]),
        ('"x","z"\n"1",7,\n"2",8,\n', "one cell more", "--row-names", {"row_names": True}, [7, 8]),
        (
            "x,k\né,é\n".encode() + b"\xe9,1\n",
            "line 3 is not",
            "--encoding",
            {"drop_lines": 3, "encoding": "cp1252"},
            ["Ã©"],
        ),
        (
            "k,x\n1,ť\n".encode("cp1250"),
            "line 2 is not valid",
            "--encoding",
            {"encoding": "cp1250"},
            ["ť"],
        ),
    ],
)
def test_the_message_names_the_cause_and_its_option_settles_it(
    read, content, cause, flag, options, expected
):
    with pytest.raises(pm.InputError, match=f"{re.escape(cause)}.*{flag}"):
        read(content)
    assert values(read(content, **options)["x"]) == expected


def test_a_file_without_names_does_not_lose_its_first_row(read):
    with pytest.raises(pm.InputError, match=r"header=False \(--no-header\)"):
        read(ROWS)
    assert read(ROWS, header=False)["V1"].tolist() == [1, 2, 3, 4, 5, 6]


def test_numbers_that_count_up_are_names(read):
    assert list(read("0,1,2\n5,1,7\n")) == ["0", "1", "2"]


def test_other_columns_settle_the_decimal_mark(read):
    assert read("a;b\n1.234;0,5\n")["a"].tolist() == [1234]
    assert read("a;b\n1.234;0.5\n")["a"].tolist() == [1.234]
    assert read("a,b\n1.234,5\n")["a"].tolist() == [1.234]


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("k;x\n0.5;1,5\n", "both decimal points and decimal commas", [1.5]),
        ("k\tx\na\t1.234\n", "thousands separator", [1.234]),
        ("k,x\na,01/02/2024\n", r"dates='dmy' \(--dates dmy\)", ["01/02/2024"]),
        ("k,x\na,1\nb,2\nc,3\nTotal,6\n", "--drop-line 5", [1, 2, 3, 6]),
        ("k,,x\na,1,2\n", "Column 2 has no name", [2]),
        ('x,j,k\n1,2,"\n3,4,a\n5,6,"\n', "look like rows of data", [1]),
    ],
)
def test_doubts_are_warned_of(read, content, message, expected):
    with pytest.warns(pm.MisaemWarning, match=message):
        assert values(read(content)["x"]) == expected


def test_dates_in_the_order_given(read):
    assert read("k,x\na,01/02/2024\n", dates="mdy")["x"][0] == pd.Timestamp(2024, 1, 2)


def test_marks_for_missing_can_be_added_and_taken_away(read):
    content = "x,region\n-99,NA\n-99.0,EU\n99,unknown\n"
    data = read(content, na=[-99, "unknown"], not_na="NA")
    assert values(data["x"]) == [None, None, 99]
    assert values(data["region"]) == ["NA", "EU", None]
    assert data.attrs["missing_marks"] == {"na": ["-99", "unknown"], "not_na": ["NA"]}


def test_stray_text_is_located(read):
    data = read("a,b,c\n" + ROWS + "7,<0.5,w1\n")
    assert "'<0.5' (line 8)" in remarks(data)
    assert data["b"].iloc[-1] == "<0.5"


def test_factors_and_numeric_override_the_guess(read):
    data = read("stage,code\n10,01\n2,10\n-9,02\n", factors="stage", numeric="code", na=-9)
    assert list(data["stage"].cat.categories) == ["2", "10"]
    assert data["code"].tolist() == [1, 10, 2]


def test_quoted_cells_keep_separators_and_line_ends(read):
    data = read('x,note\n1,"a, ""b"""\n2,"c\nd"\n')
    assert data["note"].tolist() == ['a, "b"', "c\nd"]


def test_accents_survive_cp1252(read):
    data = read("âge;état\n1;très élevé €\n".encode("cp1252"))
    assert data.to_dict("list") == {"âge": [1], "état": ["très élevé €"]}


def test_group_names_above_the_header_are_skipped_and_reported(read):
    data = read("lab,lab,visit\na,b,c\n" + ROWS)
    assert list(data) == ["a", "b", "c"]
    assert "Skipped 1 line above" in remarks(data)


def test_sparse_first_rows_are_data(read):
    data = read("a,b,c,d\n1,,,\n,,,x\n2,3,4,y\n")
    assert values(data["a"]) == [1, None, 2]


def test_a_sparse_last_row_is_not_a_footer(read):
    assert values(read("a,b,c\nx,1,2\n,,\nlow,,\n")["a"]) == ["x", "low"]


def test_a_title_above_a_nearly_empty_table(read):
    assert list(read("New patients\n\na;b;c\nx;;\ny;;\n")) == ["a", "b", "c"]


def test_rows_with_nothing_observed(read):
    content = "a,b\n1,2\n,\n\nNA,NA\n"
    assert len(read(content)) == 2
    assert len(read(content, keep_blank=True)) == 3


def test_row_names_by_choice(read):
    assert read("x,id\n1,p7\n", row_names="id").index.tolist() == ["p7"]
    with pytest.warns(pm.MisaemWarning):
        assert list(read(",x\n5,1\n", row_names=False)) == ["V1", "x"]


def test_an_open_file():
    assert pm.read_table(io.StringIO("é\n1\n"))["é"].tolist() == [1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        ("a,b,a\n1,2,3\n", {}, "more than one column is called 'a'"),
        ('{"a": [1, 2]}', {}, "not a table"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", {}, "not a table"),
        (b"\x1f\x8b\x08\0", {}, "damaged"),
        ("age\n1\n", {"factors": "agee"}, "Did you mean 'age'"),
        ("a\n1\n", {"sheet": 1}, "sheet does not apply"),
        ("a\n1\n", {"decimal": ";"}, "decimal must be"),
        ("a\n1\n", {"sep": ";;"}, "one character"),
        ("a\n1\n", {"skip": -1}, "whole numbers"),
        ("a\n1\n", {"encoding": "klingon"}, "not a known encoding"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(pm.InputError, match=message):
        read(content, **options)


def test_a_mistyped_path_gets_the_nearest_file(tmp_path):
    (tmp_path / "trial.csv").touch()
    with pytest.raises(pm.InputError, match=r"Did you mean 'trial\.csv'"):
        pm.read_table(tmp_path / "trail.csv")
    with pytest.raises(pm.InputError, match="directory"):
        pm.read_table(tmp_path)


@pytest.mark.parametrize(
    ("last", "expected"), [("9,007,w", "007"), ("9,<5,w", "<5"), ('9,"1,234.5",w', 1234.5)]
)
def test_an_oddity_far_down_is_seen(read, last, expected):
    data = read("a,b,c\n" + "1.5,2,w\n" * 400 + last)
    assert data["b"].iloc[-1] == expected


def test_a_short_row_far_down_is_refused(read):
    with pytest.raises(pm.InputError, match="line 402 has 2 cells"):
        read("a,b,c\n" + "1.5,2,w\n" * 400 + "1,2\n1,2,w\n")


@pytest.mark.parametrize("blank", ["", "  ", ",,", ' ,"", ', ","])
def test_blank_rows_keep_the_lines_and_the_fast_route(read, monkeypatch, blank):
    if not delimited._BULK_CHARACTERS:
        monkeypatch.delattr(delimited, "table_from_rows")
    data = read(f"a,b,c\n{blank}\n{ROWS}{blank}\n{blank}\nNA,NA,NA\n7,oops,w1\n8,,\n{blank}")
    assert values(data["a"]) == [1, 2, 3, 4, 5, 6, None, 7, 8]
    assert "'oops' (line 12)" in remarks(data)
    assert ("Skipped 4 blank rows" in remarks(data)) == ("," in blank)


def test_each_row_is_looked_at_a_few_times_however_many_notes_follow(read, monkeypatch):
    looks, filled = [], grid.Row.filled.fget
    monkeypatch.setattr(grid.Row, "filled", property(lambda row: looks.append(1) or filled(row)))
    data = read("a,b,c\n" + ROWS * 100 + "".join(f"\nNote {i}: see above\n" for i in range(200)))
    assert len(data) == 600
    assert len(looks) < 20 * 1000
