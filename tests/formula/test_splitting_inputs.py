"""What split_follow_up makes of the status codes, dates and visit tables that exports hold."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from aftsem import AftsemError, AftsemWarning, split_follow_up

PEOPLE = pd.DataFrame({"id": [7, 8], "futime": [30, 12], "status": [2, 0]})
VISITS = pd.DataFrame({"id": [7, 7, 8], "day": [5, 20, 4]})
WRITTEN = pd.DataFrame({"entry": ["20/01/2021"], "exit": ["30/11/2021"], "status": [1]})


def updated(updates, data=PEOPLE, **options):
    return split_follow_up(data, "futime", "status", id="id", updates=updates, **options)


def statuses(name, values, **options):
    return list(split_follow_up({"t": [9, 9], name: values}, "t", name, at=4, **options)[name])


def test_a_visit_table_may_repeat_the_outcome():
    visits = VISITS.assign(bili=[1.0, 2, 3])
    repeated = visits.merge(PEOPLE)
    pd.testing.assert_frame_equal(updated((repeated, "day")), updated((visits, "day")))
    assert list(updated((repeated, "day"))["status"]) == [0, 0, 2, 0, 0]
    with pytest.raises(AftsemError, match="Name the column of times"):
        updated(repeated)
    assert list(updated(repeated.rename(columns={"day": "time"}))["start"]) == [0, 5, 20, 0, 4]


@pytest.mark.parametrize("name", ["status", "futime", "start", "stop", "period", "treated"])
def test_an_update_never_replaces_what_defines_the_rows(name):
    options = {"data": PEOPLE.assign(wait=[9, None]), "at": [10], "changes": {"treated": "wait"}}
    with pytest.warns(AftsemWarning, match=f"'{name}' of updates is ignored"):
        rows = updated((VISITS.assign(**{name: [3, 4, 5]}), "day"), **options)
    pd.testing.assert_frame_equal(rows, updated((VISITS, "day"), **options))


@pytest.mark.parametrize("name", ["start", "stop", "period", "id"])
def test_a_change_cannot_take_the_name_of_a_new_column(name):
    data = {"t": [9], "s": [1], "wait": [3]}
    with pytest.raises(AftsemError, match=f"'{name}' is the name of a column"):
        split_follow_up(data, "t", "s", at=5, changes={name: "wait"})


def test_several_tables_are_merged_in_time():
    labs = VISITS.assign(x=[1, 2, 3], lab=[4, 5, 6])
    doses = pd.DataFrame({"id": [7, 8], "time": [10, 4], "x": [1.5, 3.5]})
    for tables in [(labs, "day"), doses], ([labs, "day"], (doses, "time")):
        rows = updated(tables, PEOPLE.assign(x=0))
        assert list(rows["start"]) == [0, 5, 10, 20, 0, 4]
        assert list(rows["x"]) == [0, 1, 1.5, 2, 0, 3.5]
        assert list(rows["lab"].fillna(-1)) == [-1, 4, 4, 5, -1, 6]


DAYS = pd.to_datetime(["2020-01-01", "2020-02-01", "2020-03-01"])


@pytest.mark.parametrize(
    ("baseline", "later", "kind"),
    [
        (pd.array([1, 2], "Int64"), [0.5, 1.5, 2.5], "f"),
        ([0.5, 1.5], pd.array([1, 2, 3], pd.ArrowDtype(pa.int64())), "f"),
        (np.array([1, 2], "int8"), [300, 400, 500], "i"),
        ([True, False], [0.5, 1, 0], "f"),
        ([True, False], pd.array([False, True, True], pd.ArrowDtype(pa.bool_())), "b"),
        ([0.5, 1.5], pd.Categorical([1, 2, 3]), "f"),
        (pd.Categorical(["a", "b"]), ["c", "a", "d"], "O"),
        (DAYS[:2].as_unit("s"), [datetime.date(2021, 1, day) for day in (1, 2, 3)], "M"),
        (DAYS[:2].tz_localize("UTC"), DAYS.tz_localize("Asia/Tokyo"), "M"),
    ],
)
def test_updates_of_another_dtype(baseline, later, kind):
    column = updated((VISITS.assign(x=later), "day"), PEOPLE.assign(x=baseline))["x"]
    expected = [baseline[0], later[0], later[1], baseline[1], later[2]]
    assert list(column) == (list(map(pd.Timestamp, expected)) if kind == "M" else expected)
    assert column.dtype.kind == kind


def test_updates_keep_the_reference_level_and_fill_an_empty_column():
    data = PEOPLE.assign(x=pd.Categorical(["none", "low"], ["none", "low"]), y=np.nan)
    rows = updated((VISITS.assign(x=["low", "high", None], y=DAYS), "day"), data)
    assert list(rows["x"].cat.categories) == ["none", "low", "high"]
    assert list(rows["x"]) == ["none", "low", "high", "low", "low"]
    assert list(rows["y"].dropna()) == list(DAYS) and list(rows["y"].isna()) == [1, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("name", "values", "default", "meant"),
    [
        ("CNSR", [0, 1], 0, 1),
        ("OS_CNSR", [0, 2], 0, 2),
        ("alive", [False, True], False, True),
        ("cause", [2, 1], 1, 0),
    ],
)
def test_a_doubtful_censoring_code_is_announced(name, values, default, meant):
    with pytest.warns(AftsemWarning, match=f"'{name}'.*censored="):
        assert statuses(name, values) == [default, values[0], default, values[1]]
    assert statuses(name, values, censored=meant) == [meant, values[0], meant, values[1]]


def test_given_censoring_codes():
    assert statuses("end", ["dead", "ill"], censored=["well", "ill"])[:2] == ["ill", "dead"]
    assert statuses("end", [1, 9], censored="9") == [9, 1, 9, 9]
    with pytest.raises(AftsemError, match="Did you mean 'alive'"):
        statuses("end", ["dead", "alive"], censored="Alive")
    with pytest.warns(AftsemWarning, match="right if all are events"):
        assert statuses("end", pd.Categorical(["a", "b"]), censored="no") == ["no", "a", "no", "b"]


@pytest.mark.parametrize("time", [("entry", "exit"), "exit - entry"])
@pytest.mark.parametrize("cut", ["01/02/2021", "1.2.2021", "01/02/21", "2021-02-01", "1 Feb 2021"])
def test_cut_dates_follow_the_columns(time, cut):
    assert split_follow_up(WRITTEN, time, "status", at=cut)["stop"][0] == 12


def test_cut_dates_where_the_columns_show_no_order():
    def first_stop(data, at):
        return split_follow_up(data, ("entry", "exit"), "status", at=at)["stop"][0]

    data = WRITTEN.assign(entry=pd.Timestamp("2021-01-20"), exit=pd.Timestamp("2021-11-30"))
    assert first_stop(data, ["01/02/2021", "25/02/2021"]) == 12
    with pytest.warns(AftsemWarning, match="read as the date 2021-02-01"):
        assert first_stop(data, ["02/01/2021"]) == 12
    zoned = data.assign(**{c: data[c].dt.tz_localize("Asia/Tokyo") for c in ("entry", "exit")})
    assert first_stop(zoned, ["2021-02-01"]) == 12


@pytest.mark.parametrize(
    ("time", "options"),
    [
        ("flag", {"at": 5}),
        (("flag", "futime"), {"at": 5}),
        ("futime", {"at": True}),
        ("futime", {"changes": {"treated": "flag"}}),
        ("futime", {"changes": {"treated": "status == 2"}}),
        ("futime", {"id": "id", "updates": (VISITS.assign(seen=True), "seen")}),
    ],
)
def test_a_flag_is_not_a_time(time, options):
    with pytest.raises(AftsemError, match="is True or False"):
        split_follow_up(PEOPLE.assign(flag=[True, False]), time, "status", **options)


def test_times_of_zero_and_one_may_be_a_flag():
    with pytest.warns(AftsemWarning, match="'flag' holds only 0 and 1"):
        split_follow_up(PEOPLE.assign(flag=[1, 0]), "futime", "status", changes={"x": "flag"})


def test_other_forms_of_cuts_and_no_rows():
    expected = split_follow_up(PEOPLE, "futime", "status", at=[5, 20])
    for at in {20, 5}, range(5, 21, 15), np.array([5, 20, 5]):
        pd.testing.assert_frame_equal(split_follow_up(PEOPLE, "futime", "status", at=at), expected)
    for at, message in (["15"], "without quotes"), ([[5, 20]], "flat list"):
        with pytest.raises(AftsemError, match=message):
            split_follow_up(PEOPLE, "futime", "status", at=at)
    empty = updated((VISITS[:0], "day"), PEOPLE[:0], at=[5, 20])
    assert empty.empty and list(empty) == list(expected)


def test_a_flag_of_one_or_missing_is_announced():
    people = {"days": [50, 20, 40], "died": [1, 0, 1], "treated": [1, None, 1]}
    with pytest.warns(AftsemWarning, match="'treated' holds only"):
        split_follow_up(people, "days", "died", changes={"tx": "treated"})


def test_identifiers_may_be_text_in_one_table_and_numbers_in_the_other():
    people = {"id": [7, 8], "days": [50, 20], "died": [1, 0]}
    visits = {"id": ["8", "7"], "time": [5, 10], "lab": [1.5, 2.5]}
    rows = split_follow_up(people, "days", "died", id="id", updates=visits).dropna()
    assert rows[["id", "start", "lab"]].to_numpy().tolist() == [[7, 10, 2.5], [8, 5, 1.5]]


@pytest.mark.parametrize(
    "again",
    [np.timedelta64(10, "D"), pd.Timedelta(hours=240), datetime.timedelta(10), 10 + 1e-12],
)
def test_a_cut_written_in_two_ways_counts_once(again):
    rows = split_follow_up(PEOPLE, "futime", "status", at=[10, 20, again])
    assert list(rows["start"]) == [0, 10, 20, 0, 10]
    assert list(rows["period"]) == [1, 2, 3, 1, 2]


def test_a_date_written_in_two_ways_counts_once():
    entry = pd.to_datetime(["2021-01-01", "2021-01-06"])
    people = PEOPLE.assign(entry=entry, exit=pd.Timestamp("2021-03-01"))
    at = ["2021-01-11", 7.5, datetime.date(2021, 1, 11), np.datetime64("2021-01-11")]
    rows = split_follow_up(people, ("entry", "exit"), "status", at=at)
    assert list(rows["start"]) == [0, 7.5, 10, 0, 5, 7.5]
    assert list(rows["period"]) == [1, 2, 3, 1, 2, 3]


def test_equal_numbers_in_different_units_are_different_cuts():
    rows = split_follow_up(PEOPLE[1:], "futime", "status", at=[6, np.timedelta64(6, "h")])
    assert list(rows["start"]) == [0, 0.25, 6]


@pytest.mark.parametrize("dtype", ["int64", "float64", "Int8"])
def test_a_flag_as_the_time_of_updates_warns(dtype):
    visits = VISITS.assign(day=pd.array([0, 1, 1], dtype=dtype), bili=[1.0, 2, 3])
    with pytest.warns(AftsemWarning, match="'day' holds only 0 and 1"):
        rows = updated((visits, "day"))
    durations = visits.assign(day=pd.to_timedelta([0, 1, 1], unit="D"))
    pd.testing.assert_frame_equal(rows, updated((durations, "day")))
