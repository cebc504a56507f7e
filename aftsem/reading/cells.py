"""Give each column its type, and settle the decimal mark."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError


def _grammar(decimal: str) -> str:
    point, group = re.escape(decimal), "[" + ("," if decimal == "." else ".") + " \u00a0\u202f'’]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"[-+−]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?|[iI]nf)"


def typed_columns(
    frame: pd.DataFrame, missing: set[str], decimal: str | None, sep: str
) -> pd.DataFrame:
    cleaned, marks = {}, {}
    for name, column in frame.items():
        codes, distinct = pd.factorize(column)
        values = [v.strip() if isinstance(v, str) else v for v in distinct]
        cleaned[name] = codes, [None if v in missing or str(v) in missing else v for v in values]
        texts = [v for v in cleaned[name][1] if isinstance(v, str)]
        marks[name] = {
            m for m in decimal or ".," if all(map(re.compile(_grammar(m)).fullmatch, texts))
        }
    # Columns that can be read in one way only settle the mark for the others.
    evidence = {mark for own in marks.values() if len(own) == 1 for mark in own}
    if not evidence and sep in (",", " "):
        evidence = {"."}
    numeric_codes = [
        float(code.replace(",", ".")) for code in missing if re.fullmatch(r"-?\d+([.,]\d+)?", code)
    ]
    columns = {}
    for name, (codes, values) in cleaned.items():
        readings = {mark: _numbers(values, mark) for mark in marks[name]}
        if len(readings) == 2 and not readings["."].equals(readings[","]):
            example = values[int(np.argmax(readings["."].fillna(0) != readings[","].fillna(0)))]
            usual = {";": ",", ",": "."}.get(sep)
            guessed = sep == "," and "," in example and {"."} not in marks.values()
            as_thousands = not any(mark in example for mark in evidence)
            if len(evidence) != 1 or guessed or (as_thousands and usual not in (None, *evidence)):
                raise AftsemError(
                    f"column {name!r} holds {example!r}, where the mark "
                    "may be a decimal one or may "
                    "group thousands. Say which with decimal='.' or decimal=',' (--decimal)."
                )
            readings = {mark: readings[mark] for mark in evidence}
        typed = next((r for r in readings.values() if r is not None), None)
        if typed is not None and _merges_codes(values, typed):
            typed = None
        elif typed is not None and numeric_codes:
            typed = typed.mask(typed.isin(numeric_codes))
        columns[name] = (
            (_other(values) if typed is None else typed).take(codes).reset_index(drop=True)
        )
    table = pd.DataFrame(columns)
    return table.set_index("").rename_axis(None) if "" in columns else table


def _merges_codes(values: list[Any], numbers: pd.Series) -> bool:
    """Whether identifiers such as 007 and 7 would become one number."""
    padded = any(isinstance(value, str) and re.fullmatch(r"0\d+", value) for value in values)
    return padded and len(set(values) - {None}) > numbers.nunique()


def _numbers(values: list[Any], decimal: str) -> pd.Series:
    signs = str.maketrans({**dict.fromkeys(".,' \u00a0\u202f’"), decimal: ".", "−": "-"})
    parsed: list[Any] = []
    for value in values:
        if isinstance(value, str):
            value = value.translate(signs)
            value = int(value) if value.lstrip("+-").isdigit() else float(value)
        parsed.append(value)
    known = [value for value in parsed if value is not None]
    if known and all(isinstance(value, bool) for value in known):
        return pd.Series(parsed, dtype=bool if len(known) == len(parsed) else "boolean")
    return pd.Series(parsed, dtype=None if known else float)


def _other(values: list[Any]) -> pd.Series:
    """Truth values, ISO dates, or text."""
    known = [str(value) for value in values if value is not None]
    if all(value.upper() in ("TRUE", "FALSE") for value in known):
        return _numbers([None if v is None else str(v).upper() == "TRUE" for v in values], ".")
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?", value) for value in known):
        dates = pd.to_datetime(pd.Series(values), format="ISO8601", errors="coerce")
        if dates.count() == len(known):
            return dates
    return pd.Series([None if value is None else str(value) for value in values])
