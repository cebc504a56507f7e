"""What typed files store is what comes out, or the reader says why not."""

import datetime
import gzip
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, coxph, read_table

NEW_YEAR = pd.Timestamp("2010-01-01")
SPSS_NEW_YEAR = 86400.0 * (datetime.date(2010, 1, 1) - datetime.date(1582, 10, 14)).days
SAS_NEW_YEAR = float((NEW_YEAR - pd.Timestamp("1960-01-01")).days)
HOURS_30 = pd.Timedelta(hours=30)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.mark.parametrize(
    ("write", "display", "stored", "meant"),
    [
        *[(pyreadstat.write_sav, f, SPSS_NEW_YEAR, NEW_YEAR) for f in ("MOYR8", "QYR8", "EDATE10")],
        *[
            (pyreadstat.write_xport, f, SAS_NEW_YEAR, NEW_YEAR)
            for f in ("MONYY7.", "YEAR4.", "DATE9.")
        ],
        (pyreadstat.write_xport, "DATETIME20.", 86400 * SAS_NEW_YEAR, NEW_YEAR),
        (pyreadstat.write_xport, "YEAR4.", 2010.0, 2010),
        (pyreadstat.write_xport, "TIME8.", 108_000.0, HOURS_30),
        (pyreadstat.write_sav, "TIME8", 108_000.0, HOURS_30),
        (pyreadstat.write_sav, "TIME8", 3600.0, datetime.time(1)),
        (pyreadstat.write_sav, "DTIME12", 3600.0, pd.Timedelta(hours=1)),
        (pyreadstat.write_sav, "DATE9", 86400.0 * 3_074_324, datetime.datetime(9999, 12, 31)),
        (pyreadstat.write_dta, "%-td", SAS_NEW_YEAR, NEW_YEAR),
        (pyreadstat.write_dta, "%tcHH:MM", 108e6, HOURS_30),
    ],
)
def test_stored_times(path, write, display, stored, meant):
    write(pd.DataFrame({"T": [stored, None], "X": 1}), str(path), variable_format={"T": display})
    column = read_table(path)["T"]
    assert column[0] == meant
    assert pd.isna(column[1])


def test_a_workbooks_escapes_and_durations(path):
    book = openpyxl.Workbook()
    for row in [("g", "t"), ("a_x000D_\n", 0.25), ("a", 1.25)]:
        book.active.append(row)
    for cell in book.active["B"]:
        cell.number_format = "h:mm"
    book.save(path)
    assert read_table(path).to_dict("list") == {"g": ["a", "a"], "t": [HOURS_30 / 5, HOURS_30]}


def transport(path, name, values):
    pyreadstat.write_xport(pd.DataFrame(values), str(path), file_format_version=5, table_name=name)
    return path.read_bytes()


def test_a_transport_file_of_two_tables(path):
    path.write_bytes(
        transport(path, "A", {"X": [1.0]}) + transport(path, "B", {"Y": [2.0, 3]})[240:]
    )
    with pytest.raises(AftsemError, match="tables 'A', 'B'.*sheet="):
        read_table(path)
    assert read_table(path, sheet="A").to_dict("list") == {"X": [1]}
    assert read_table(path, sheet=1).to_dict("list") == {"Y": [2, 3]}


@pytest.mark.parametrize("lost", [80, 85, 160])
def test_a_transport_file_cut_short(path, lost):
    path.write_bytes(transport(path, "A", dict.fromkeys("XYZ", np.arange(1.1, 31)))[:-lost])
    with pytest.raises(AftsemError, match="table: .*cut short"):
        read_table(path)


def test_a_damaged_catalog_is_the_file_named(path):
    transport(path, "A", {"X": [1.0]})
    path.with_name("formats.sas7bcat").write_bytes(b"junk")
    with pytest.raises(AftsemError, match=r"formats\.sas7bcat"):
        read_table(path)


@pytest.mark.parametrize("kind", ["dta", "xport"])
def test_encodings(path, kind):
    if kind == "dta":
        pd.DataFrame({"C": ["XXXX"]}).to_stata(path, version=114, write_index=False)
    else:
        transport(path, "A", {"C": ["XXXX"]})
    path.write_bytes(path.read_bytes().replace(b"XXXX", "Łukę".encode("cp1250")))
    assert read_table(path, encoding="cp1250")["C"][0] == "Łukę"
    with pytest.warns(AftsemWarning, match="not Unicode"):
        read_table(path)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_a_labelled_score(path, write, veteran):
    write(veteran, str(path), variable_value_labels={"prior": {0: "none", 10: "some"}})
    fit = coxph("Surv(time, status) ~ as.numeric(prior)", read_table(path)[1:])
    assert_allclose(fit.params, coxph("Surv(time, status) ~ prior", veteran[1:]).params)
    assert_allclose(fit.predict({"prior": ["some"]}), fit.predict({"prior": [10]}))


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("date", ["1901-01-01", "01/01/1901", datetime.date(1901, 1, 1)])
def test_missing_codes_are_compared_by_value(path, kind, date):
    dates = pd.to_datetime(["2010-01-01", "1901-01-01"])
    path = path.with_suffix(f".{kind}")
    WRITERS[kind](pd.DataFrame({"a": [1, 1e30], "b": [1, -99], "c": dates, "d": ["x", "?"]}), path)
    table = read_table(path, na_values=["1E30", -99.0, date, "?"])
    assert table.isna().sum(axis=1).tolist() == [0, 4]


def test_missing_codes_in_parquets_own_types(path):
    days = [datetime.date(2010, 1, 1), datetime.date(9999, 12, 31)]
    spans = pd.to_timedelta([1, -1], "D")
    pd.DataFrame({"a": [Decimal("1.50"), Decimal("-9.00")], "b": days, "c": spans}).to_parquet(path)
    table = read_table(path, na_values=[-9, "31/12/9999", spans[1]])
    assert table.isna().sum(axis=1).tolist() == [0, 3]


@pytest.mark.parametrize(
    "text",
    [",arm,site\n0,a,x\n1,b,y\n", ",arm\np,a\nq,b\n", '"arm" "site"\n"1" "a" "x"\n"2" "b" "y"\n'],
)
def test_an_unnamed_index_in_a_narrow_file(path, text):
    path.write_text(text)
    assert read_table(path)["arm"].tolist() == ["a", "b"]


def test_an_option_for_another_format(path):
    path.write_text("a,b\n1,2\n")
    with pytest.warns(AftsemWarning, match="no use for sheet="):
        read_table(path, sheet="data")


@pytest.mark.parametrize("rows", [b"1\n" * 10**5, b"a" * 10**6], ids=["cells", "bytes"])
def test_a_file_too_large_for_memory(path, monkeypatch, rows):
    monkeypatch.setattr("aftsem.errors.memory_limit", lambda: 4 * 10**6)
    path.write_bytes(gzip.compress(b"t\n" + rows))
    with pytest.raises(AftsemError, match="too much memory"):
        read_table(path)
