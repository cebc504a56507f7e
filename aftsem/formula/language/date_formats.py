"""The day that a text names under a format of R's strptime, as in as.Date(x, "%d/%m/%Y").

The formats of Python and pandas lack several of R's codes, refuse text after the date, and read
1032020 as 10 March where a number has lost its leading zero.
"""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

from .values import ColumnError

MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SHORTHANDS = {
    "F": "%Y-%m-%d", "D": "%m/%d/%y", "x": "%m/%d/%y", "c": "%a %b %d %H:%M:%S %Y",
    "T": "%H:%M:%S", "X": "%H:%M:%S", "R": "%H:%M", "r": "%I:%M:%S %p", "n": " ", "t": " ",
    "e": "%d", "k": "%H", "l": "%I", "h": "%b", "B": "%b", "A": "%a", "P": "%p",
}  # fmt: skip
_FIELDS = {
    "Y": r"\d{4}", "G": r"\d{4}", "y": r"\d\d", "C": r"\d\d", "m": r"\d\d?", "d": r"\d\d?",
    "j": r"\d{1,3}", "U": r"\d\d?", "W": r"\d\d?", "V": r"\d\d?", "u": "[1-7]", "w": "[0-6]",
    "b": "|".join(f"{name}|{name[:3]}" for name in MONTHS),
    "a": "|".join(f"{name}|{name[:3]}" for name in _WEEKDAYS),
    "H": r"2[0-4]|[01]?\d", "I": r"1[0-2]|0?[1-9]", "M": r"[0-5]?\d", "S": r"6[01]|[0-5]?\d",
    "f": r"\d+", "p": "[ap]m", "z": r"z|[-+]\d\d(?::?\d\d){0,2}", "Z": r"[a-z][\w/+-]*",
}  # fmt: skip
_WIDTHS = {"Y": 4, "j": 3, **dict.fromkeys("yCmdHIMS", 2)}
# The zeros that a number can lose, by its first field: 000101 under %y%m%d becomes 101.
_MOST_LOST_ZEROS = {"d": 1, "m": 1, "j": 2, "y": 4, "H": 3}
_CODE = re.compile(r"%(OS\d?|[EO]?.?)", re.S)


@dataclass(frozen=True)
class _DateFormat:
    pattern: re.Pattern[str]
    widths: tuple[int, ...]  # of the fields at the start, if no separators stand between them
    lost_zeros: int
    is_complete: bool  # whether it has a year, and a day within the year


def _expanded(code: re.Match[str]) -> str:
    if code[1].startswith("OS"):
        return "%S%."
    letter = code[1][-1:]  # the modifiers E and O select a locale's other numerals
    if letter not in (*_SHORTHANDS, *_FIELDS, "%"):
        raise ColumnError(
            f"has {code[0]!r} in its format, which is not a supported code. Write the format with "
            "codes such as %d, %m, %b and %Y."
        )
    return _SHORTHANDS.get(letter, f"%{letter}")


@lru_cache
def _compiled(format: str) -> _DateFormat:
    plain = _CODE.sub(_expanded, format.strip())
    parts, codes = [], []
    for code, literal in re.findall(r"%(.)|(.)", plain, re.S):
        if code in _FIELDS:
            parts.append(rf"\s*+(?{':' if code in codes else f'P<{code}>'}{_FIELDS[code]})")
            codes.append(code)
        elif code == ".":
            parts.append(r"(?:\.\d+)?")
        else:
            parts.append(r"\s*+" if literal.isspace() else re.escape(code or literal))
    if not codes:
        raise ColumnError(
            f"has the format {format!r}, which holds no code such as %d, %m or %Y. If that is the "
            "day from which numbers count, name it: origin=."
        )
    joined = re.match(rf"(?:%[{''.join(_WIDTHS)}]){{2,}}", plain)
    widths = tuple(_WIDTHS[code] for code in joined[0][1::2]) if joined else ()
    has_day = any({*fields} <= {*codes} for fields in ("dm", "db", "j", "U", "W", "V"))
    return _DateFormat(
        re.compile("".join(parts), re.I),
        widths,
        _MOST_LOST_ZEROS.get(codes[0], 0),
        has_day and not {*codes}.isdisjoint("YyG"),
    )


def _day(fields: dict[str, str]) -> datetime.datetime:
    if "b" in fields:
        fields["m"] = str([name[:3] for name in MONTHS].index(fields["b"][:3].lower()) + 1)
    if "a" in fields:
        fields["u"] = str([name[:3] for name in _WEEKDAYS].index(fields["a"][:3].lower()) + 1)
    if "C" in fields and "y" in fields:
        fields["Y"] = fields["C"] + fields.pop("y")
    codes = [code for code in "YGymdjUWVuw" if code in fields]
    text = " ".join(fields[code] for code in codes)
    day = datetime.datetime.strptime(text, " ".join(f"%{code}" for code in codes))
    if int(fields.get("j", 0)) not in (0, day.timetuple().tm_yday):
        raise ValueError("day 366 of a common year")
    if fields.get("H") == "24":
        if int(fields.get("M", 0)) or int(fields.get("S", 0)):
            raise ValueError("a time after 24:00")
        day += datetime.timedelta(days=1)
    return day


def _padded_readings(text: str, compiled: _DateFormat) -> list[str]:
    """The text with its fields at full width, which is all that tells joined fields apart."""
    lost = sum(compiled.widths) - (len(text) - len(text.lstrip("0123456789")))
    if lost <= compiled.lost_zeros:
        return ["0" * lost + text]
    starts = [sum(compiled.widths[:k]) for k, width in enumerate(compiled.widths) if width == 2]
    readings = []
    for unpadded in combinations(starts, lost):
        padded = text
        for start in unpadded:
            padded = f"{padded[:start]}0{padded[start:]}"
        # Otherwise 151220 under %d%m%Y would be 1 May 1220.
        year = (match := compiled.pattern.match(padded)) and match.groupdict().get("Y")
        if not year or year.startswith(("19", "20")):
            readings.append(padded)
    return readings


def day_in_format(text: str, format: str) -> datetime.datetime:
    """As in R, text after the date is ignored, but not further digits of its last field."""
    compiled, days = _compiled(format), set()
    for padded in _padded_readings(text.strip(), compiled):
        if match := compiled.pattern.match(padded):
            rest = padded[match.end() :]
            is_time = format == "%Y%m%d" and re.fullmatch(r"(\d\d){2,3}", rest)
            if not rest or is_time or (compiled.is_complete and not rest[0].isdigit()):
                with suppress(ValueError, OverflowError):
                    days.add(_day(match.groupdict()))
    if len(days) == 1:
        return days.pop()
    raise ColumnError(
        f"cannot read {text!r} as a date in the format {format!r}. Correct the format or the "
        "value, or make the value missing (read_table has na_values=)."
    )
