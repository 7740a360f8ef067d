"""The reference tables, saved as people save them, read as the clean files do."""

import csv
import gzip
import re
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import pymisaem as pm
from pymisaem.tables.readers import delimited
from tests.helpers import REFERENCE, table

pytestmark = pytest.mark.filterwarnings("error::pymisaem.MisaemWarning")
FILES = Path(__file__).parent / "files"


def text(data, **options):
    return data.to_csv(**{"index": False, "na_rep": "NA", "lineterminator": "\n", **options})


def with_lines(data, position, *extra):
    lines = text(data).splitlines()
    lines[position:position] = [line.replace("{pad}", "," * (data.shape[1] - 1)) for line in extra]
    return "\n".join(lines)


def grouped(data, marks):
    def write(value):
        return f"{value:,}".removesuffix(".0").translate(str.maketrans(",.", marks))

    numbers = data.select_dtypes("number")
    return data.assign(**numbers.map(write, na_action="ignore"))


FORMS = {
    "clean": text,
    "bom": lambda d: text(d).encode("utf-8-sig"),
    "utf16": lambda d: text(d, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf16 without bom": lambda d: text(d).encode("utf-16-be"),
    "utf32": lambda d: text(d).encode("utf-32"),
    "cp1252": lambda d: ("Données – été\n" + text(d)).encode("cp1252"),
    "old mac": lambda d: text(d, lineterminator="\r"),
    "gzip": lambda d: gzip.compress(text(d).encode()),
    "pipes": lambda d: text(d, sep="|"),
    "decimal comma": lambda d: text(d, sep=";", decimal=","),
    "quoted decimal comma": lambda d: text(d, decimal=","),
    "thousands": lambda d: text(grouped(d, ",.")),
    "german thousands": lambda d: text(grouped(d, ".,"), sep=";"),
    "french thousands": lambda d: text(grouped(d, "\u202f,"), sep=";"),
    "swiss thousands": lambda d: text(grouped(d, "'."), sep=";"),
    "spaces": lambda d: text(d).replace(",", " , ").replace("\n", " \n "),
    "spaces round quotes": lambda d: text(d, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "aligned": lambda d: d.to_string(index=False, float_format="{:.10g}".format),
    "blank rows": lambda d: with_lines(d, 5, "", "{pad}", "  "),
    "blank rows at the end": lambda d: with_lines(d, 999, "{pad}", "{pad}", ""),
    "title": lambda d: with_lines(d, 0, "Trial data, final", ""),
    "title with a stray quote": lambda d: with_lines(d, 0, 'The 5" disk'),
    "padded title": lambda d: with_lines(d, 0, "Trial data{pad}", "{pad}"),
    "export details": lambda d: with_lines(d, 0, "Exported,2024-01-31", "Rows,300", "# a, b"),
    "footer": lambda d: with_lines(d, 999, "", "Source: the registry{pad}"),
    "joined files": lambda d: with_lines(d, 100, ",".join(d)),
    "declared separator": lambda d: "sep=:\n" + text(d, sep=":"),
    "trailing separator": lambda d: text(d).replace("\n", ",\n"),
    "trailing separator in rows": lambda d: text(d).replace("\n", ",\n").replace(",\n", "\n", 1),
    "trailing separator in header": lambda d: text(d).replace("\n", ",\n", 1),
    "pandas index": lambda d: text(d, index=True),
    "pandas index saved twice": lambda d: text(d, index=True, index_label="Unnamed: 0"),
    "short header": lambda d: text(d, index=True, index_label=False),
    **{
        f"missing as {mark!r}": lambda d, mark=mark: text(d, na_rep=mark)
        for mark in ["", "N/A", "NaN", ".", "?", "#N/A", " NA "]
    },
}


def assert_same(read, clean):
    read = read.astype(dict.fromkeys(read.select_dtypes("category"), object))
    pd.testing.assert_frame_equal(
        read.reset_index(drop=True), clean.reset_index(drop=True), check_dtype=False, rtol=1e-14
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["pima", "pbc"])
def test_text_forms(read, monkeypatch, name, form):
    clean = table(name)
    content = FORMS[form](clean)
    assert_same(read(content), clean)
    monkeypatch.setattr(delimited, "_BULK_CHARACTERS", 0)
    assert_same(read(content), clean)


@pytest.mark.parametrize("name", ["pima", "pbc", "boys", "housevotes", "sleep"])
def test_a_clean_file_gets_pandas_types_and_no_remarks(name):
    read = pm.read_table(REFERENCE / "data" / f"{name}.csv")
    pd.testing.assert_frame_equal(read, table(name))
    assert read.attrs == {"reading": []}


WRITERS = {
    "xlsx": lambda d, path: d.to_excel(path, index=False),
    "offset.xlsx": lambda d, path: d.to_excel(path, startrow=3, startcol=2, na_rep="#N/A"),
    "parquet": lambda d, path: d.to_parquet(path),
    "feather": lambda d, path: d.to_feather(path),
    "sav": pyreadstat.write_sav,
    "zsav": lambda d, path: pyreadstat.write_sav(d, path, compress=True),
    "dta": pyreadstat.write_dta,
    "pandas.dta": lambda d, path: d.to_stata(path),
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("name", ["pima", "pbc"])
def test_binary_formats_whatever_the_extension(tmp_path, name, suffix):
    clean = table(name).rename(columns=lambda column: re.sub(r"\W", "_", column))
    path = tmp_path / f"{name}.{suffix}"
    WRITERS[suffix](clean, path)
    assert_same(pm.read_table(path.rename(tmp_path / "misnamed.csv")), clean)


@pytest.mark.parametrize("file", ["pbc.rds", "pima.RData"])
def test_r_binary_files(file):
    assert_same(pm.read_table(FILES / file), table(Path(file).stem))


@pytest.mark.parametrize("writer", ["csv", "csv2", "table", "table_comma", "table_tab"])
def test_r_row_names_are_the_index(writer):
    read = pm.read_table(FILES / f"write_{writer}.txt")
    assert_same(read, table("pbc").iloc[[2, 13, 312, 399], :8])
    assert list(read.index) == [3, 14, 313, 400]
    assert "row names" in " ".join(read.attrs["reading"])
