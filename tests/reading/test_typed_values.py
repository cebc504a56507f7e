"""What typed files store is what comes out, or the reader says why not."""

import datetime
import gzip
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, coxph, read_table

NEW_YEAR = pd.Timestamp("2010-01-01")
SPSS_NEW_YEAR = 86400.0 * (datetime.date(2010, 1, 1) - datetime.date(1582, 10, 14)).days
SAS_NEW_YEAR = float((NEW_YEAR - pd.Timestamp("1960-01-01")).days)
HOURS_30 = pd.Timedelta(hours=30)
LAST_DAY = datetime.datetime(9999, 12, 31)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.mark.parametrize(
    ("write", "display", "stored", "meant"),
    [
        *[(pyreadstat.write_sav, f, SPSS_NEW_YEAR, NEW_YEAR) for f in ("MOYR8", "QYR8", "EDATE10")],
        *[
            (pyreadstat.write_xport, f, SAS_NEW_YEAR, NEW_YEAR)
            for f in ("MONYY7.", "YEAR4.", "DATE9.", "WEEKDATX.", "NLDATEYM.", "DEUDFDD.", "QTR.")
        ],
        (pyreadstat.write_xport, "DATETIME20.", 86400 * SAS_NEW_YEAR, NEW_YEAR),
        (pyreadstat.write_xport, "YEAR4.", 2010.0, 2010),
        (pyreadstat.write_xport, "TIME8.", 108_000.0, HOURS_30),
        (pyreadstat.write_sav, "TIME8", 108_000.0, HOURS_30),
        (pyreadstat.write_sav, "TIME8", 3600.0, datetime.time(1)),
        (pyreadstat.write_sav, "DTIME12", 3600.0, pd.Timedelta(hours=1)),
        (pyreadstat.write_sav, "DATE9", 86400.0 * 3_074_324, datetime.datetime(9999, 12, 31)),
        (pyreadstat.write_dta, "%-td", SAS_NEW_YEAR, NEW_YEAR),
        *[
            (pyreadstat.write_dta, f, 108e6, HOURS_30)
            for f in ("%tcHH:MM", "%tCHH:MM:SS.sss", "%tchh:MM_a.m.", "%-tcHH!hMM")
        ],
        # There were 24 leap seconds before 2010.
        (pyreadstat.write_dta, "%tC", 1000 * (86400 * SAS_NEW_YEAR + 24), NEW_YEAR),
        (pyreadstat.write_dta, "%tcMonth", 86400e3 * SAS_NEW_YEAR, NEW_YEAR),
        (pyreadstat.write_dta, "%td", 2_936_549.0, LAST_DAY),
        (pyreadstat.write_xport, "DTDATE9.", 86400 * SAS_NEW_YEAR, NEW_YEAR),
        *[
            (pyreadstat.write_xport, f, 2.0, 2)
            for f in ("DTHFL.", "DTIME.", "DATEGRP.", "DATXF.", "NLDATMF.", "MONTH.")
        ],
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


def workbook(path, values, number_format):
    book = openpyxl.Workbook()
    for row in [("t", "x"), *((value, 1) for value in values)]:
        book.active.append(row)
    for cell in book.active["A"]:
        cell.number_format = number_format
    book.save(path)


@pytest.mark.parametrize(
    "shown",
    ["[$-F400]h:mm:ss\\ AM/PM", "[Red]hh:mm;[Blue]hh:mm", 'h"h"mm', "h\\hmm_)", "hh.mm", "mm:ss.0"],
)
def test_durations_in_decorated_time_formats(path, shown):
    workbook(path, [0.25, 1.25], shown)
    assert read_table(path)["t"].tolist() == [HOURS_30 / 5, HOURS_30]


@pytest.mark.parametrize("shown", ["mmm", "[$-409]d/m/yy h:mm"])
def test_an_early_date_is_no_duration(path, shown):
    workbook(path, [born := datetime.datetime(1905, 6, 1)], shown)
    assert read_table(path)["t"][0] == born


def test_a_strict_workbook_is_named(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        kind = "http://purl.oclc.org/ooxml/officeDocument/relationships/officeDocument"
        archive.writestr("_rels/.rels", f'<Relationship Type="{kind}"/>')
    with pytest.raises(AftsemError, match="Strict Open XML.*Save it"):
        read_table(path)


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


def write_with_last_day(path, kind):
    days = [NEW_YEAR.to_pydatetime(), LAST_DAY]
    if kind == "csv":
        path.write_text("t,x\n2010-01-01,1\n9999-12-31,1\n")
    elif kind == "xlsx":
        workbook(path, days, "yyyy-mm-dd")
    elif kind in ("dta", "xport"):
        stored = pd.DataFrame({"t": [SAS_NEW_YEAR, 2_936_549.0]})
        display = {"t": "%td" if kind == "dta" else "DATE9."}
        getattr(pyreadstat, f"write_{kind}")(stored, str(path), variable_format=display)
    else:
        table = pa.table({"t": pa.array(days, pa.timestamp("us"))})
        pq.write_table(table, path, use_deprecated_int96_timestamps=kind == "int96")


@pytest.mark.parametrize("kind", ["csv", "xlsx", "dta", "xport", "parquet", "int96"])
def test_the_last_day_of_9999(path, kind):
    write_with_last_day(path, kind)
    column = read_table(path)["t"]
    assert column.dtype.kind == "M"
    assert column.tolist() == [NEW_YEAR, LAST_DAY]
    for code in ("9999-12-31", "31/12/9999", "31DEC9999", LAST_DAY, LAST_DAY.date()):
        assert read_table(path, na_values=[code])["t"].isna().tolist() == [False, True]


def test_missing_codes_beside_binary_and_nested_columns(path):
    others = {
        "binary": [b"\xfe", b"b"],
        "levels": pa.array([b"\xfe", b"b"]).dictionary_encode(),
        "list": [[-9], [1, 2]],
        "binaries": [[b"\xfe"], []],
        "struct": [{"a": -9}, {"a": 1}],
        "map": pa.array([[("a", -9)], []], pa.map_(pa.string(), pa.int64())),
    }
    pq.write_table(pa.table({"x": [1, -9], **others}), path)
    table = read_table(path, na_values=[-9, "2020-01-01"])
    assert table.isna().sum().to_dict() == {"x": 1, **dict.fromkeys(others, 0)}


@pytest.mark.parametrize("codes", [(20_000_001, 20_000_002), (0.1234567, 0.1234568)])
def test_codes_that_share_a_label_keep_their_digits(path, codes):
    labels = {"x": dict.fromkeys(codes, "Rest")}
    pyreadstat.write_sav(pd.DataFrame({"x": codes}), str(path), variable_value_labels=labels)
    assert read_table(path)["x"].tolist() == [f"Rest ({code})" for code in codes]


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
