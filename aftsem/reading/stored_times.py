"""Dates and durations, which SPSS and SAS store as numbers and tell apart by a display format.

pyreadstat converts only some formats, and drops the days of a duration.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

_DAY = 86_400
_ORIGINS = {"SPSS": np.datetime64("1582-10-14", "us"), "SAS": np.datetime64("1960-01-01", "us")}
# The names of formats, without their widths, and the seconds in a unit.
_DATES = {
    "SPSS": {r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": 1},
    "SAS": {
        r"DATETIME|(DATE|MDY)AMPM|DT[A-Z]+|NLDATM[A-Z]*|([EB]|IS)8601(DT|DN|DZ|DX|LX)": 1,
        r"(NL|WEEK|WORD)?DAT[EX][A-Z]*|(MMDDYY|DDMMYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|"
        r"([EB]|IS)8601DA|MONYY|YYMON|YEAR|JULIAN|EURDF(DD|DE|MY|WDX|WKX)": _DAY,
    },
}
_DURATIONS = re.compile(r"[DM]TIME|MMSS|HOUR")
_CLOCKS = re.compile(r"TIME|HHMM|TOD|TIMEAMPM|([EB]|IS)8601TM")
_MOST_SECONDS = 1e12  # some 30,000 years


def with_times(column: pd.Series, program: str, display: str | None) -> pd.Series:
    name = re.sub(r"\d*\.?\d*$", "", (display or "").upper())
    unit = next((own for names, own in _DATES[program].items() if re.fullmatch(names, name)), 0)
    is_clock = _CLOCKS.fullmatch(name)
    if column.dtype.kind not in "if" or not (unit or is_clock or _DURATIONS.fullmatch(name)):
        return column
    seconds = column.to_numpy(float) * (unit or 1)
    # A year that is stored as such is no count of days, whatever its format.
    are_years = name == "YEAR" and column.dropna().between(1800, 2200).all()
    if are_years or np.any(np.abs(seconds) > _MOST_SECONDS):
        return column
    spans = np.rint(seconds * 1e6).astype("m8[us]")
    times = pd.Series(_ORIGINS[program] + spans, column.index, name=column.name)
    if unit:
        return times
    if is_clock and not np.any((seconds < 0) | (seconds >= _DAY)):
        return times.dt.time
    return pd.Series(spans, column.index, name=column.name)
