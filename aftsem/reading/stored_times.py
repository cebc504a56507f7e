"""Dates and durations, which SPSS, SAS and Stata store as numbers with a display format.

pyreadstat converts only some formats, and drops the days of a duration.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

_DAY = 86_400
_ORIGINS = {
    "SPSS": np.datetime64("1582-10-14", "us"),
    "SAS": np.datetime64("1960-01-01", "us"),
    "Stata": np.datetime64("1960-01-01", "us"),
}
# The names of formats, without their widths. SAS users name formats too, so no prefix will do.
_SAS_LANGUAGES = (
    "AFR|CAT|CRO|CSY|DAN|DES|DEU|ENG|ESP|EUR|FIN|FRA|FRS|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|SVE"
)
_SAS_DATETIMES = (
    r"DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WEEKV|WKDATX|YEAR|YYQC)|([EB]|IS)8601(DT|DN|DZ|DX|LX)|"
    rf"NLDATM((MD|YM|YQ)?[LMS]?|AP|DT|MN|TM|TZ|W[NZ]?|Y[RW]|Z)|({_SAS_LANGUAGES})DFDT"
)
_SAS_DATES = (
    r"DATE|(WEEK|WORD)DAT[EX]|NLDATE((MD|YM|YQ)?[LMS]?|MN|WN?|Y[RW])|([EB]|IS)8601DA|MONYY|YYMON|"
    r"(MMDDYY|DDMMYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|YEAR|JULIAN|PDJUL[GI]|(YY)?WEEK[UVW]|"
    rf"MINGUO|NENGO|H(EB)?DATE|({_SAS_LANGUAGES})DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_PARTS_OF_DATES = r"DAY|JULDAY|WEEKDAY|DOWNAME|MONTH|MONNAME|QTRR?"
# With the seconds in a unit.
_DATES = {
    "SPSS": {r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": 1},
    "SAS": {_SAS_DATETIMES: 1, _SAS_DATES: _DAY, _SAS_PARTS_OF_DATES: _DAY},
}
_DURATIONS = {"SPSS": r"[DM]TIME", "SAS": r"MMSS|HOUR"}
_CLOCKS = {
    "SPSS": r"TIME",
    "SAS": r"TIME|HHMM|TOD|TIMEAMPM|NLTIM(E|AP)|([EB]|IS)8601(TM|TZ|TX|LZ)",
}
# The months that began after a leap second.
_LEAP_SECONDS = np.array(
    [
        "1972-07", "1973-01", "1974-01", "1975-01", "1976-01", "1977-01", "1978-01", "1979-01",
        "1980-01", "1981-07", "1982-07", "1983-07", "1985-07", "1988-01", "1990-01", "1991-01",
        "1992-07", "1993-07", "1994-07", "1996-01", "1997-07", "1999-01", "2006-01", "2009-01",
        "2012-07", "2015-07", "2017-01",
    ],
    "M8[s]",
)  # fmt: skip
_MOST_SECONDS = 1e12  # some 30,000 years


def utc_instants(dates: pd.Series) -> np.ndarray:
    """Date objects or ISO text as NumPy's dates, also beyond the years that pandas 2 converts."""
    try:
        return np.asarray(pd.to_datetime(dates, utc=True, format="ISO8601").dt.tz_localize(None))
    except pd.errors.OutOfBoundsDatetime:
        return np.array([_utc_instant(date) for date in dates], "M8[us]")


def _utc_instant(date: Any) -> np.datetime64:
    if pd.isna(date):
        return np.datetime64("NaT", "us")
    if isinstance(date, str):  # pandas would swap a month that is out of range with the day
        return np.datetime64(date, "us")
    return np.datetime64(pd.Timestamp(date).to_datetime64(), "us")


def with_stata_times(column: pd.Series, display: str) -> pd.Series:
    """Finish a column that pandas has converted, taking %tC for %tc."""
    if not re.match(r"%(t[cCdwmqhy]|d)", display):
        return column
    dates = utc_instants(column)
    if display.startswith("%tC"):  # this clock counts leap seconds
        ends = _LEAP_SECONDS + np.arange(1, len(_LEAP_SECONDS) + 1).astype("m8[s]")
        dates = dates - np.searchsorted(ends, dates.astype("M8[s]"), "right").astype("m8[s]")
    fields = re.sub(r"!.|[aA]\.?[mM]\.?|[^a-zA-Z]", "", display[3:])
    is_clock = display[:3].lower() == "%tc" and re.fullmatch("[hHMmSs]+", fields)
    times = dates - _ORIGINS["Stata"] if is_clock else dates
    return pd.Series(times, column.index, name=column.name)


def with_times(column: pd.Series, program: str, display: str | None) -> pd.Series:
    name = re.sub(r"\d*\.?\d*$", "", (display or "").upper())
    unit = next(
        (seconds for names, seconds in _DATES[program].items() if re.fullmatch(names, name)), 0
    )
    is_clock = re.fullmatch(_CLOCKS[program], name)
    is_duration = re.fullmatch(_DURATIONS[program], name)
    if column.dtype.kind not in "if" or not (unit or is_clock or is_duration):
        return column
    seconds = column.to_numpy(float) * (unit or 1)
    # A year or a month that is stored as such is no count of days, whatever its format.
    are_years = name == "YEAR" and column.dropna().between(1800, 2200).all()
    are_parts = re.fullmatch(_SAS_PARTS_OF_DATES, name) and column.dropna().between(0, 366).all()
    if are_years or are_parts or np.any(np.abs(seconds) > _MOST_SECONDS):
        return column
    spans = np.rint(seconds * 1e6).astype("m8[us]")
    times = pd.Series(_ORIGINS[program] + spans, column.index, name=column.name)
    if unit:
        return times
    if is_clock and not np.any((seconds < 0) | (seconds >= _DAY)):
        return times.dt.time
    return pd.Series(spans, column.index, name=column.name)
