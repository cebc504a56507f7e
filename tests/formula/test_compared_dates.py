"""Dates in quotes, against a column whose text has the day first."""

import datetime

import pandas as pd
import pytest
from dateutil.tz import tzoffset

from aftsem import AftsemError, AftsemWarning, coxph, split_follow_up, survfit

DATA = pd.DataFrame({"dx": ["13/01/2020", "02/01/2020", "01/02/2020"], "t": [1, 2, 3]})
PEOPLE = DATA.assign(id=[1, 2, 3], exit="25/12/2020", died=[1, 0, 1], days=[50, 20, 40])


def chosen(subset, data=DATA):
    return survfit("Surv(t) ~ 1", data, subset=subset).tidy()["time"].tolist()


@pytest.mark.parametrize(
    "subset, rows",
    [
        ("dx %in% c('2020-01-02', '2020-01-13')", [1, 2]),
        ("dx %in% as.Date(c('2020-01-02'))", [2]),
        ("dx %in% c('2/1/2020', NA)", [2]),
        ("dx == '2020-01-02'", [2]),
        ("'2020-01-02' != dx", [1, 3]),
        ("as.Date(dx) %in% c('02/01/2020')", [2]),
        ("as.Date(dx) > '05/01/2020'", [1, 3]),
    ],
)
def test_the_days_are_compared_and_not_their_spelling(subset, rows):
    assert chosen(subset) == rows


def test_text_that_shows_no_order_is_compared_as_text():
    assert chosen("dx == '02/01/2020'", DATA[1:]) == [2]
    with pytest.warns(AftsemWarning, match="is never '2020-01-02'"):
        assert chosen("dx != '2020-01-02'", DATA[1:]) == [2, 3]


def test_a_doubtful_date_in_a_list_is_announced():
    with pytest.warns(AftsemWarning, match="as 2020-02-01"):
        assert chosen("as.Date(dx, '%d/%m/%Y') %in% c('02/01/2020')") == [3]


def test_new_rows_are_read_in_the_order_of_the_fit():
    data = pd.concat([DATA] * 12, ignore_index=True).assign(t=range(1, 37))
    fit = coxph("Surv(t) ~ I(dx %in% c('2020-01-02'))", data)
    plain = coxph("Surv(t) ~ I(dx == '02/01/2020')", data)
    new = DATA[1:]
    pd.testing.assert_frame_equal(
        fit.predict_survival_function(new, [10]), plain.predict_survival_function(new, [10])
    )


def test_dates_with_a_zone_from_dateutil():
    noon = datetime.datetime(2020, 1, 1, 12, tzinfo=tzoffset(None, 7200))
    data = DATA.assign(dx=[noon + datetime.timedelta(hours=k) for k in range(3)])
    assert chosen("dx > '2020-01-01 10:30 UTC'", data) == [2, 3]


def test_a_cut_east_of_utc():
    ends = {"entry": "2020-01-01", "exit": "2020-01-05"}
    data = pd.DataFrame({k: pd.to_datetime([v], utc=True) for k, v in ends.items()}).assign(died=1)
    rows = split_follow_up(data, ("entry", "exit"), "died", at=["2020-01-03 00:00 UTC+6"])
    assert rows["stop"].tolist() == [1.75, 4]


def test_cuts_that_are_no_dates():
    with pytest.raises(AftsemError, match="'today' is not a date"):
        split_follow_up(PEOPLE, ("dx", "exit"), "died", at=["today"])
    with pytest.warns(AftsemWarning, match="20200305 is read as a number of days"):
        split_follow_up(PEOPLE, ("dx", "exit"), "died", at=[20200305])
