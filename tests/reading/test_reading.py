"""Files as Excel and R save them, and the command."""

import json
import subprocess
import sys
import unicodedata

import pandas as pd
import pytest
from direct import STANFORD

import aftsem.reading
from aftsem import AftsemError, AftsemWarning, read_table
from aftsem.cli import main

CLEAN = pd.DataFrame(
    {"time": [15, 3, 1200], "t5": [1.26, None, 0.5], "město": ["Plzeň", "a, b", "Brno"]}
)
COMMA = 'time,t5,město\n15,1.26,Plzeň\n3,NA,"a, b"\n1200,0.5,Brno\n'
SEMICOLON = "time;t5;město\r\n15;1,26;Plzeň\r\n3;;a, b\r\n1200;0,5;Brno\r\n"
TAB = SEMICOLON.replace(";", "\t")


def read(tmp_path, content, **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        COMMA,
        SEMICOLON,
        TAB,
        COMMA.encode("utf-8-sig"),
        TAB.encode("utf-16"),
        TAB.encode("utf-16-le"),
        COMMA.replace("\n", "\r"),
        unicodedata.normalize("NFD", COMMA),
        "sep=;\r\n" + SEMICOLON,
        "Transplants, 1980\n\n" + COMMA + "\n\n",
        "Transplants;;\r\n;;\r\n" + SEMICOLON + ";;\r\n",
        COMMA.replace("\n", ",\n"),
        COMMA.replace("1200", '"1,200"'),
        SEMICOLON.replace("1200", "1.200"),
        ' time , t5 ,město\n 15 , 1.26 , Plzeň \n3,#N/A, "a, b"\n1200,.5,Brno',
        '"","time","t5","město"\n"1",15,1.26,"Plzeň"\n"2",3,NA,"a, b"\n"3",1200,0.5,"Brno"\n',
        '"time" "t5" "město"\n"1" 15 1.26 "Plzeň"\n"2" 3 NA "a, b"\n"3" 1200 0.5 "Brno"\n',
    ],
    ids=range(17),
)
def test_variants_give_the_clean_table(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content).reset_index(drop=True), CLEAN)


def test_a_legacy_code_page_is_announced_or_named(tmp_path):
    with pytest.warns(AftsemWarning, match="read as cp1252.*encoding="):
        assert list(read(tmp_path, SEMICOLON.encode("cp1250"))["time"]) == [15, 3, 1200]
    pd.testing.assert_frame_equal(
        read(tmp_path, SEMICOLON.encode("cp1250"), encoding="cp1250"), CLEAN
    )


def test_an_ambiguous_mark_is_refused_until_named(tmp_path):
    content = "time;status\n1,234;1\n2,500;0\n"
    with pytest.raises(AftsemError, match=r"'time' holds '1,234'.*decimal="):
        read(tmp_path, content)
    assert list(read(tmp_path, content, decimal=",")["time"]) == [1.234, 2.5]
    assert list(read(tmp_path, content, decimal=".")["time"]) == [1234, 2500]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3 has 2 fields"),
        ("a,b,c\n1,2,3\n4,5,6,7\n6,7,8\n", "line 3 has 4 fields"),
        ("1,2\n3,4\n", "numbers, not names"),
        ('a,b,c\n1,2,"5 in\n4,5,x\n6,7,y\n', "left open"),
        ("a;b\n1,234;250.1\n2,345;401.9\n", "decimal="),
        ("a,a\n1,2\n", "'a' twice"),
        (b"\x89PNG\r\n\x1a\n\x00" + b"abc" * 20, "not a text file"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
    ],
)
def test_bad_files(tmp_path, content, message):
    with pytest.raises(AftsemError, match=message):
        read(tmp_path, content)


def test_xlsx_and_parquet(tmp_path, monkeypatch):
    CLEAN.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    CLEAN.to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        pd.testing.assert_frame_equal(read_table(tmp_path / name), CLEAN)
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        CLEAN[:1].to_excel(book, sheet_name="one", index=False)
        CLEAN.to_excel(book, sheet_name="two", index=False)
    with pytest.raises(AftsemError, match="sheets 'one', 'two'"):
        read_table(tmp_path / "two.xlsx")
    assert len(read_table(tmp_path / "two.xlsx", sheet="two")) == 3
    monkeypatch.setattr(aftsem.reading.files, "find_spec", lambda name: None)
    for name, extra in (("a.xlsx", "excel"), ("a.parquet", "parquet")):
        with pytest.raises(AftsemError, match=f"extra '{extra}'"):
            read_table(tmp_path / name)


def test_command_on_a_file(stanford, tmp_path, capsys):
    stanford.to_csv(tmp_path / "s.csv", sep=";", decimal=",")
    assert (
        main(
            [
                STANFORD,
                str(tmp_path / "s.csv"),
                "--method",
                "gehan",
                "--resample",
                "20",
                "--seed",
                "1",
                "--json",
            ]
        )
        == 0
    )
    report = json.loads(capsys.readouterr().out)
    assert report["params"] == pytest.approx({"age": -0.04861196, "t5": -0.0611275})
    assert (report["cov_type"], report["nevents"]) == ("resampling", 102)


@pytest.mark.parametrize(
    "arguments",
    [
        [STANFORD, "nowhere.csv"],
        [STANFORD, "stanfrod"],
        [STANFORD, "lung"],
        ["age", "lung"],
        [STANFORD, "stanford", "--method", "cox"],
        [STANFORD, "."],
    ],
)
def test_a_mistake_is_one_line(arguments, capsys):
    assert main(arguments) == 1
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)


def test_python_dash_m():
    run = subprocess.run(
        [sys.executable, "-m", "aftsem", STANFORD, "stanford"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "-0.03417" in run.stdout


@pytest.mark.parametrize(
    "title", ["", "Liver study, Mayo Clinic, 1984\n", "Outcome,,Covariates,Lab\n"]
)
def test_headers_and_codes(tmp_path, title):
    table = read(
        tmp_path, title + "time,status,id,chol\n10,1,007,-99.0\n20,0,7,210.5\n", na_values=-99
    )
    assert list(table) == ["time", "status", "id", "chol"]
    assert list(table["id"]) == ["007", "7"]
    assert list(table["chol"].isna()) == [True, False]


def test_years_as_names_and_write_table_with_decimal_commas(tmp_path):
    assert list(read(tmp_path, "time,status,2019,2020\n1,1,3,4\n")) == [
        "time",
        "status",
        "2019",
        "2020",
    ]
    assert list(read(tmp_path, '"a" "b"\n"1" 1,5 2\n"2" 2,5 3\n')["a"]) == [1.5, 2.5]
