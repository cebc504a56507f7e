"""Workbooks, archives, labelled files, awkward text and long files."""

import gzip
import os
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from direct import STANFORD

from aftsem import AftsemError, AftsemWarning, coxph, read_table
from aftsem.cli import main
from aftsem.formula.language.values import numbers_as_text
from aftsem.reading import files


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.xlsx"  # the contents tell the format


def workbook(path, merge=None, **cells):
    book = openpyxl.Workbook()
    for row in (["t", "x"], [1, 10], [2, 20], [3, 30]):
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    if merge:
        book.active.merge_cells(merge)
    book.save(path)
    return read_table(path)["x"].fillna(0).tolist()


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#REF!"])
def test_error_cells_are_missing(path, error):
    assert workbook(path, B3=error) == [10, 0, 30]


@pytest.mark.parametrize(
    ("change", "message", "expected"),
    [
        ({"merge": "B2:B3"}, "merged cells: 'B2:B3'", [10, 0, 30]),
        ({"B3": "=A3*10"}, "no stored value.*'B3'", [10, 0, 30]),
        ({"XFD1048576": "oops"}, "far from.*XFD1048576", [10, 20, 30]),
    ],
)
def test_doubtful_cells_are_announced(path, change, message, expected):
    with pytest.warns(AftsemWarning, match=message):
        assert workbook(path, **change) == expected


def test_the_command_picks_the_sheet(path, stanford, capsys):
    for other, status in ((["time", "age"], 0), (list(stanford), 1)):
        with pd.ExcelWriter(path) as book:
            stanford[other].to_excel(book, sheet_name="other", index=False)
            stanford.to_excel(book, sheet_name="data", index=False)
        assert main([STANFORD, str(path)]) == status
    output = capsys.readouterr()
    assert "-0.03417" in output.out and "each of them" in output.err


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t,dx\n5,C34;I10\n6,C50;E11\n", {"t": [5, 6], "dx": ["C34;I10", "C50;E11"]}),
        ("t,dx\n5,1;2\n6,3;4\n", {"t": [5, 6], "dx": ["1;2", "3;4"]}),
        ('t,n\n5,"a\nb, c"\n6,d\n', {"t": [5, 6], "n": ["a\nb, c", "d"]}),
        ('# a "b, c\n#S,N\nid,t\nP,1\n', {"id": ["P"], "t": [1]}),
        ("# note\n#id,t\nP,1\nQ,2\n", {"#id": ["P", "Q"], "t": [1, 2]}),
        ("# t s\n5 1\n6 0\n", {"t": [5, 6], "s": [1, 0]}),
        ("t\n7,5\n2,25\n", {"t": [7.5, 2.25]}),
    ],
)
def test_awkward_text(path, text, expected):
    path.write_text(text)
    assert read_table(path).to_dict("list") == expected


def test_stray_quotes_that_pair_up_are_announced(path):
    path.write_text('t,s,n\n1,1,"a\n2,0,b\n3,1,c"\n4,1,d\n')
    with pytest.warns(AftsemWarning, match="look like rows"):
        read_table(path)


@pytest.mark.parametrize("start", [10**17, 10**19, 10**25])
@pytest.mark.parametrize("gap", ["", "-9"])
def test_long_identifiers(path, start, gap):
    path.write_text(f"id,t\n{gap},0\n{start + 1},1\n{start + 2},2\n")
    assert [int(v) for v in read_table(path, na_values=-9)["id"].dropna()] == [start + 1, start + 2]


def test_parquet_codes_and_identifiers(path):
    columns = {"id": [10**17 + 1, None], "x": [-99, 1], "g": ["a", "?"]}
    pq.write_table(pa.table(columns), path)
    table = read_table(path, na_values=[-99, "?"])
    assert int(table["id"][0]) == 10**17 + 1
    assert table.isna().to_numpy().tolist() == [[False, True, False], [True, False, True]]


def test_archives(path):
    path.write_bytes(gzip.compress(b"t;x\n1;2,5\n"))
    assert read_table(path)["x"].tolist() == [2.5]
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", "t,x\n1,2.5\n")
        archive.writestr("__MACOSX/._a.csv", "")
    assert read_table(path)["x"].tolist() == [2.5]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", "")
    with pytest.raises(AftsemError, match=r"holds 'a\.csv', 'b\.csv'"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"X\n\x00\x00\x00\x03"), "R data file"),
        (gzip.compress(b"t\n1\n")[:-6], "not a readable gzip"),
        (b"%PDF-1.4\n", "PDF"),
        (b"<stata_dta>junk", "not a readable Stata"),
        (bytes(range(1, 256)), "binary"),
        (b"\x00" * 99, "binary"),
    ],
    ids=range(6),
)
def test_other_binary_files_are_named(path, content, message):
    path.write_bytes(content)
    with pytest.raises(AftsemError, match=message):
        read_table(path)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(path, write):
    labels = {"arm": {1: "placebo", 2: "drug"}, "age": {999: "Unknown"}}
    data = pd.DataFrame({"arm": [2, None, 1], "age": [50, 999, 60]})
    write(data, str(path), variable_value_labels=labels)
    with pytest.warns(AftsemWarning, match="999 = Unknown"):
        assert read_table(path)["age"].tolist() == [50, 999, 60]
    table = read_table(path, na_values="Unknown")
    assert list(table["arm"].cat.categories) == ["placebo", "drug"]
    assert table["arm"].cat.codes.tolist() == [1, -1, 0]
    assert table["age"].dropna().tolist() == [50, 60]


@pytest.mark.parametrize("write", [pyreadstat.write_xport, pyreadstat.write_por])
def test_transport_files(path, write):
    write(pd.DataFrame({"T": [1.5, 2]}), str(path))
    assert read_table(path)["T"].tolist() == [1.5, 2]


@pytest.mark.parametrize("sep", [",", ";"])
@pytest.mark.parametrize(
    "last",
    [
        "",
        "007|1|a",
        "100000000000000001|1|a\n|1|b",
        "1.200|1.200|a",
        "1|.a|a",
        "-99|NA|",
        "||",
        "||\n1|2|a",
        '1|2|"a\n|\nb"\n||',
        "1|2",
        "1|2|a|b",
        "id|x|g",
        '1|2|"a|b\nc"',
        '1|2|"a\n3|4|b',
    ],
)
def test_long_files_are_read_as_short_ones_are(path, monkeypatch, sep, last):
    values = np.random.default_rng(1).normal(size=500).tolist()
    rows = "".join(f"{k}|{value}|{'g' * 200}\n" for k, value in enumerate(values))
    rows = rows.replace(".", ",") if sep == ";" else rows
    path.write_text(f"Title\n\nid|x|g\n{rows}{last}\n".replace("|", sep))

    def outcome():
        try:
            table = read_table(path, na_values=-99)
        except AftsemError as error:
            return str(error)
        return table.to_csv(), table.dtypes.tolist()

    if not last:
        with monkeypatch.context() as patch:
            patch.delattr(files, "text_rows")
            assert read_table(path)["x"].tolist() == values
    quick = outcome()
    monkeypatch.setattr(files, "parsed_by_pandas", lambda *arguments: None)
    assert quick == outcome()


@pytest.mark.parametrize("others", [["'--"], ["refused"], ["<5"], ["9O"], ["ND", "NK", "lost"]])
@pytest.mark.parametrize("numbers", [["0", "1"], ["60", "70", "80"]])
def test_numbers_with_any_marker_are_refused(numbers, others):
    column = numbers * 30 + others * 2
    with pytest.raises(AftsemError, match=r"holds numbers as text.*factor\(\)"):
        coxph("Surv(t) ~ I(x + 1)", {"t": range(1, len(column) + 1), "x": column})


@pytest.mark.parametrize("levels", ["1 2 3a", "0 I II", "<50 50-60 >60", "0 1-5 >5", "1 2", "a b"])
def test_real_factors_pass(levels):
    assert numbers_as_text(dict.fromkeys(levels.split(), 9)) is None


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "aftsem", STANFORD, "stanford"]
    run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")
