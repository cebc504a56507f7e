"""Recognise text that is really numbers, and the words that stand for a missing one."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ...errors import listing

_NUMBER_LIKE = re.compile(
    r"[<>~]?\s*[-+−]?[$€£]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?\s*[%$€£]?"
)
_MISSING_WORDS = {".", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "missing"}
# A spreadsheet's error, Stata's and SAS's lettered gaps, dashes, or a registry's "[Not Available]".
_MISSING_SHAPE = re.compile(r"#[a-z/0]+[!?]|\.[a-z_]|'?[-–—]{2,}|\[(not |unk)[a-z ]+\]")
_BOUND = re.compile(r"[<>≤≥]=?\s*[-+−]?[.,]?\d[\d.,]*")
_STAGE = re.compile(r"\d([a-cA-C]\d?)?")
_FEW_LEVELS = 10


def missing_words(levels: Iterable[str]) -> list[str]:
    return [level for level in levels if _means_missing(level.strip().casefold())]


def _means_missing(word: str) -> bool:
    return word in _MISSING_WORDS or _MISSING_SHAPE.fullmatch(word) is not None


def _are_codes(levels: list[str]) -> bool:
    """Whether these are a few whole numbers alone, stages such as "3a", or bands such as "<50"."""
    return len(levels) <= _FEW_LEVELS and any(
        all(fits(level.strip()) for level in levels)
        for fits in (str.isdigit, _STAGE.fullmatch, _BOUND.fullmatch)
    )


def _are_mainly_numbers(counts: dict[str, int], numeric: set[str]) -> bool:
    """Whether numbers prevail, by distinct values or by rows, whatever the other values say."""
    exact = [level for level in numeric if not _BOUND.fullmatch(level.strip())]
    if not exact:
        return len(numeric) > _FEW_LEVELS
    others = [level for level in counts if level not in numeric]
    names = set(others).difference(missing_words(others))
    if len(exact) == 1:  # as in "0", "I", "II", or in "0", "1-5", ">5"
        return len(names) + len(numeric) <= 2 and not any(re.search(r"\d", name) for name in names)
    rows = sum(counts[level] for level in numeric)
    return len(numeric) >= len(names) or rows >= sum(counts[name] for name in names)


def may_be_categories(levels: Iterable[str]) -> bool:
    """Whether words prevail, or the numbers are a few codes or bands, as in "0", "1", "2+"."""
    levels = [level.strip() for level in levels]
    numeric = [level for level in levels if _NUMBER_LIKE.fullmatch(level)]
    gaps = sum(level.casefold() in _MISSING_WORDS for level in levels)
    words = len(levels) - len(numeric) - gaps
    are_codes = all(level.isdigit() or level[0] in "<>" for level in numeric)
    return len(numeric) < words or (are_codes and len(numeric) <= _FEW_LEVELS and not gaps)


def numbers_as_text(counts: dict[str, int]) -> str | None:
    """The complaint about a numeric column in disguise. A few codes such as "1", "2", "3a" pass."""
    used = list(counts)
    numeric = {level for level in used if _NUMBER_LIKE.fullmatch(level.strip())}
    if _are_codes(used) or not _are_mainly_numbers(counts, numeric):
        return None
    words = [level for level in used if level not in numeric]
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
