"""Recognise text that is really numbers, and the words that stand for a missing one."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ..errors import listing

_NUMBER_LIKE = re.compile(
    r"[<>~]?\s*[-+−]?[$€£]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?\s*[%$€£]?"
)
_MISSING_WORDS = {".", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "missing"}
_FEW_LEVELS = 10


def missing_words(levels: Iterable[str]) -> list[str]:
    return [level for level in levels if level.strip().casefold() in _MISSING_WORDS]


def numbers_as_text(counts: dict[str, int]) -> str | None:
    """The complaint about a numeric column in disguise. A few codes such as "1", "2", "3a" pass."""
    used = list(counts)
    numeric = {level for level in used if _NUMBER_LIKE.fullmatch(level.strip())}
    words = [level for level in used if level not in numeric]
    markers = missing_words(words)
    if not numeric or len(numeric) < len(words) - len(markers):
        return None
    codes_or_bands = all(v.strip().isdigit() or v.strip()[0] in "<>" for v in numeric)
    if len(numeric) <= _FEW_LEVELS and not markers and codes_or_bands:
        return None
    odd = [level for level in used if level in numeric and not is_plain_number(level)]
    cause = (
        f"because of {listing(words + odd, 6)}" if words or odd else f"such as {listing(used, 3)}"
    )
    return (
        f"holds numbers as text, {cause}. Convert it with pandas.to_numeric, or read the file with "
        "the right decimal mark and missing-value codes (read_table has decimal= and "
        "na_values=, the command --decimal and --na). "
        "If the values are categories, wrap the column in factor()."
    )


def is_plain_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text.strip()) is not None
