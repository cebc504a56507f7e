"""Formats of as.Date, times of day, offsets from UTC, and dates at the ends of the calendar."""

import datetime
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from aftsem import AftsemError, AftsemWarning, survfit
from aftsem.formula.language.functions import mean, total

DAYS = pd.to_datetime(["2000-01-01", "2005-03-01", "2011-11-01", "2020-01-11", "2020-12-31"])
ORIGIN = pd.Timestamp("1999-12-31")


def times(expression, **columns):
    """The expression's values in order, without the missing ones."""
    rows = len(next(iter(columns.values())))
    data = {name: pd.Series(column).repeat(2).array for name, column in columns.items()}
    data["status"] = np.tile([1, 0], rows)
    return survfit(f"Surv({expression}, status) ~ 1", data).tidy()["time"].tolist()


def dates(values, format=None):
    call = "as.Date(x)" if format is None else f"as.Date(x, '{format}')"
    return [ORIGIN + pd.Timedelta(days=day) for day in times(f"{call} - '1999-12-31'", x=values)]


@pytest.mark.parametrize("format", ["%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%Y%m%d", "%y%j"])
@pytest.mark.parametrize("dtype", ["float64", "Int64", "category", "string"])
def test_digits_that_lost_their_leading_zeros(format, dtype):
    numbers = pd.Series([*map(int, DAYS.strftime(format)), None], dtype="Int64")
    assert dates(numbers.astype(dtype), format) == list(DAYS)


def test_a_constant_that_lost_its_leading_zero():
    assert times("x - as.Date(1032005, '%d%m%Y')", x=pd.to_datetime(["2005-03-11"])) == [10]


@pytest.mark.parametrize(
    ("text", "format"),
    [
        (" 1 Mar 2020", "%e %h %Y"),
        ("1 mar 2020", "%d %B %Y"),
        ("1March2020", "%d %b %Y"),
        ("1/ 3/2020 at noon", "%d/%m/%Y"),
        ("2020-03-01 10:30:15.25", "%F %H:%M:%OS"),
        ("2020-03-01 23:59:60", "%F %T"),
        ("2020-02-29 24:00", "%F %R"),
        ("2020-03-01 10:30:15 PM", "%F %r"),
        ("2020-03-01T10:30:00.123456789+0100", "%FT%T.%f%z"),
        ("Sun Mar  1 10:30:15 2020", "%c"),
        ("03/01/20", "%D"),
        ("2020-061", "%Y-%j"),
        ("2020 09 7", "%Y %U %u"),
        ("2020-W09-7", "%G-W%V-%u"),
        ("20 20-03-01", "%C %y-%Om-%Od"),
        ("20200301103000", "%Y%m%d"),
        ("2020-03", "%Y-%m"),
        ("2020-03-01T10:30", "ISO8601"),
    ],
)
def test_format_codes(text, format):
    assert dates([text, "NaT"], format) == [pd.Timestamp("2020-03-01")]


@pytest.mark.parametrize(
    ("text", "format"),
    [
        ("2020111", "%Y%m%d"),  # 11 January or 1 November
        ("1132020", "%d%m%Y"),
        ("151220", "%d%m%Y"),
        ("01/03/2019", "%d/%m/%y"),
        ("01/03/19", "%d/%m/%Y"),
        ("2020-03-35", "%F"),
        ("2020-03-01", "%Y"),
        ("2021-366", "%Y-%j"),
        ("2020-03-01 24:01", "%F %R"),
        ("2020-03-01 10:61", "%F %R"),
        ("2020-02-30", None),
        *[(w, f) for w in ("today", "now", "tomorrow") for f in (None, "%F", "mixed", "ISO8601")],
    ],
)
def test_text_that_is_no_date(text, format):
    with pytest.raises(AftsemError, match=f"as.Date.*cannot read '{text}'"):
        dates([text], format)


def test_unknown_and_ambiguous_codes():
    with pytest.raises(AftsemError, match="'%Q'.*not a supported code"):
        dates(["2020-1"], "%Y-%Q")
    with pytest.warns(AftsemWarning, match="R reads %y/%m/%d"):
        assert dates(["03/01/20"], "%x") == [pd.Timestamp("2020-03-01")]


@pytest.mark.parametrize("word", ["today", "now"])
def test_a_quoted_date_does_not_depend_on_the_day_of_the_run(word):
    with pytest.raises(AftsemError, match=f"cannot read '{word}'"):
        times(f"'{word}' - x", x=DAYS)


@pytest.mark.parametrize(
    ("zone", "hours_east"),
    [
        ("UTC+2", 2),
        ("GMT-5", -5),
        ("UTC+05:30", 5.5),
        ("utc +2", 2),
        ("GMT+0200 (CEST)", 2),
        ("AM -03:00", -3),
        ("+02:00", 2),
        ("UTC", 0),
    ],
)
def test_an_offset_from_utc(zone, hours_east):
    noon = pd.to_datetime(["2020-06-01 12:00"], utc=True)
    expression = f"difftime(x, '2020-06-01 06:00 {zone}', units='hours')"
    assert times(expression, x=noon) == [6 + hours_east]


def test_an_offset_as_the_zone_of_a_calendar_day():
    evening = pd.to_datetime(["2020-06-01 18:45"], utc=True)
    assert times("as.Date(x, tz='UTC+0530') - '2020-05-31'", x=evening) == [2]


def test_an_offset_from_another_zone_is_refused():
    with pytest.raises(AftsemError, match="time zone in '2020-06-01 06:00 CET"):
        times("x - '2020-06-01 06:00 CET+1'", x=DAYS)


@pytest.mark.parametrize("clock", ["25:00", "24:01", "10:60", "10:30:61", "13:00 AM", "24:00 PM"])
def test_a_time_of_day_out_of_range(clock):
    with pytest.raises(AftsemError, match=f"cannot read '14/01/2020 {clock}' in 'b'"):
        times("b - a", a=["13/01/2020"], b=[f"14/01/2020 {clock}"])


def test_the_end_of_a_months_last_day():
    assert times("b - a", a=["30/01/2020"], b=["31/01/2020 24:00"]) == [2]


@pytest.mark.parametrize("kind", [datetime.date, datetime.datetime])
def test_date_objects_in_the_year_9999(kind):
    last = kind(9999, 12, 31)
    with pytest.warns(AftsemWarning, match="after the year 9000"):
        found = times("x - '2020-01-01'", x=[kind(2020, 1, 3), last, None])
        longest = times("as.numeric(max(x) - min(x)) + y", x=[kind(2020, 1, 1), last], y=[0, 0])
    assert found == [2, *longest] == [2, (last - kind(2020, 1, 1)).days]


def test_summaries_of_dates_and_durations_with_gaps():
    x = pd.Series([*DAYS[:2], None])
    assert times("x - min(x) + 1", x=x) == [1, (DAYS[1] - DAYS[0]).days + 1]
    assert times("x", x=x - ORIGIN) == list((DAYS[:2] - ORIGIN).days)


def test_means_and_sums_are_rounded_once():
    rng = np.random.default_rng(1)
    samples = [np.full(3, 0.1), np.array([1e30, 1, -1e30]), *rng.integers(1, 99, (200, 7)) / 10]
    for values in samples:
        exact = sum(map(Fraction, values))
        assert total(values) == float(exact)
        assert mean(values) == float(exact / len(values))
    assert mean(np.array([1, np.inf])) == np.inf


@pytest.mark.parametrize(
    ("text", "format", "day"),
    [("202031", "%Y%m%d", 1), ("2020325", "%Y%m%d", 25), ("132020", "%d%m%Y", 1)],
)
def test_unpadded_digits_are_read_where_only_one_day_fits(text, format, day):
    assert dates([text], format) == [pd.Timestamp(2020, 3, day)]
