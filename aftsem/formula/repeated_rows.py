"""Warn where nearly every row is a copy of another, as in an export with a row for each treatment.

Rows are compared in the response, the weights and the columns on the right side. In a bootstrap
sample a share 1/e of the rows has no copy, and "nearly every" allows a third of that. Independent
rows of discrete data coincide too, so the warning also needs one of three signs that these do not:

- A column that is named like an identifier repeats along with the rows.
- The numbers of copies are too regular. Whatever their distribution, independent rows give each
  possible row a Poisson count. If f(k) distinct rows occur k times, E f(k) is the sum of
  exp(-m) m**k / k! over the cells' means m, and the Cauchy-Schwarz inequality gives
  (E f(k))**2 <= (1 + 1/k) E f(k - 1) E f(k + 1). Copying every row two or more times breaks this.
- Events that share a time share their covariates. If the two are independent, the probability
  that two rows agree in both is the product of those for each. Copies exceed it by a factor that
  grows with the sample, and an effect of the covariates by a small one.

The last two use the events alone, since a planned end of follow-up ties the censored rows.
The first is enough even where the covariates differ, as when the treatment is in the formula.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import Diagnostic, warning
from ..thresholds import (
    REPEATED_ROWS_DEPENDENCE,
    REPEATED_ROWS_MIN_DISTINCT,
    REPEATED_ROWS_SHARE,
    REPEATED_ROWS_SPARSE_SHARE,
    REPEATED_ROWS_STANDARD_ERRORS,
)
from .design import Design
from .language.table import Table
from .language.values import Basis, Factor, Zoned, as_number

_SCREENED_ROWS = 4000
_SEARCHED_COLUMNS = 200
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_IDENTIFIER = re.compile(
    r"id(?![a-z])|^id|(subj|subject|patient|participant|person|case|sample)(?!s)|barcode|mrn|seqn",
    re.IGNORECASE,
)


def repeated_rows(
    design: Design, table: Table, used: np.ndarray, takes_cluster: bool
) -> list[Diagnostic]:
    """`used` marks the table's rows that the design holds."""
    if not design.many_ties or len(design) <= REPEATED_ROWS_MIN_DISTINCT:
        return []
    identifiers = [name for name in table.names if _IDENTIFIER.search(name)]
    for with_covariates in (True, False) if identifiers else (True,):
        for rows in _screen_and_whole(design):
            if (keys := _row_keys(design, rows, with_covariates)) is None:
                break
            copies = _Copies(design, rows, *keys, table, np.flatnonzero(used)[rows])
            if copies.are_within_clusters():
                return []
            name = copies.identifier(identifiers)
            if name is None and not (with_covariates and copies.exceed_chance()):
                return []
        else:
            name = name or copies.identifier(table.names[:_SEARCHED_COLUMNS])
            share = _share_repeated(copies.row)
            return [_warning(design, share, name, takes_cluster, with_covariates)]
    return []


def _screen_and_whole(design: Design) -> Iterator[Any]:
    """Large data are first tried in a narrow window of time, which keeps copies together."""
    if (step := len(design) // _SCREENED_ROWS) > 1:
        probes = np.sort(design.time[::step])
        events = np.sort(design.time[::step][design.event[::step]])
        probes = probes[probes >= events[len(events) // 2]] if events.size else probes
        # Enough rows and, if a small share of the data has them, enough distinct times.
        end = min(
            np.unique(probes)[:REPEATED_ROWS_MIN_DISTINCT][-1], probes[: _SCREENED_ROWS // 16][-1]
        )
        end = max(end, probes[: _SCREENED_ROWS // step + 1][-1])
        yield np.flatnonzero((design.time >= probes[0]) & (design.time <= end))
    yield slice(None)


def _row_keys(
    design: Design, rows: Any, with_covariates: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Hashes of the responses and of the covariates, or None once too many rows are unique."""
    time = design.time[rows]
    if _share_repeated(time) < REPEATED_ROWS_SHARE:
        return None
    response = covariates = np.zeros(len(time), np.uint64)
    parts = (design.event, design.start, design.causes, design.weights, *(design.bounds or ()))
    for part in (design.time, *parts):
        if part is not None:
            response = _mixed(response, part[rows])
    recipe = design.recipe
    names = (name for node in recipe.right_side for name in recipe.memory.columns_read(node))
    for count, name in enumerate(names if with_covariates else (), 1):
        covariates = _mixed(covariates, design.columns[name][rows])
        if (
            count.bit_count() == 1
            and _share_repeated(_mixed(response, covariates)) < REPEATED_ROWS_SHARE
        ):
            return None
    is_repeated = _share_repeated(_mixed(response, covariates)) >= REPEATED_ROWS_SHARE
    return (response, covariates) if is_repeated else None


def _mixed(key: np.ndarray, column: Any) -> np.ndarray:
    """Fold a column into 64-bit hashes, which two different rows share with negligible chance."""
    if isinstance(column, Basis):
        for numbers in column.matrix.T:
            key = _mixed(key, numbers)
        return key
    if isinstance(column, (Factor, Zoned)):
        column = column.codes if isinstance(column, Factor) else column.utc
    if not isinstance(column, np.ndarray) or column.itemsize != 8:
        column = as_number(column)
    key = key * _MIXER + column.view(np.uint64)
    key = (key ^ (key >> np.uint64(32))) * _MIXER
    return np.asarray(key ^ (key >> np.uint64(32)))


def _counts(values: np.ndarray) -> np.ndarray:
    """How often each distinct value occurs."""
    ordered = np.sort(values)
    (edges,) = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]).nonzero()
    return edges[1:] - edges[:-1]


def _share_repeated(values: np.ndarray) -> float:
    return 1 - int(np.count_nonzero(_counts(values) == 1)) / len(values)


def _chance_of_a_tie(values: np.ndarray) -> float:
    counts = _counts(values)
    return float(counts @ (counts - 1)) / (len(values) * (len(values) - 1))


class _Copies:
    """Some rows of a design, nearly all of which equal another."""

    def __init__(
        self,
        design: Design,
        rows: Any,
        response: np.ndarray,
        covariates: np.ndarray,
        table: Table,
        positions: np.ndarray,
    ) -> None:
        self.design, self.rows, self.table, self.positions = design, rows, table, positions
        self.response, self.covariates = response, covariates
        self.row = _mixed(response, covariates)
        self.time, self.event = design.time[rows], design.event[rows]
        if design.causes is not None:
            self.event = design.causes.codes[rows] >= 0

    def are_within_clusters(self) -> bool:
        units = self.design.subject if self.design.cluster is None else self.design.cluster
        if units is None:
            return False
        return _share_repeated(_mixed(self.row, units[self.rows])) >= REPEATED_ROWS_SHARE

    def identifier(self, names: Iterable[str]) -> str | None:
        """The first of these columns whose values each mark copies of one subject's rows."""
        for name in names:
            if name not in self.design.columns:
                codes = self.table.codes(name, self.positions)
                if codes is not None and self._is_identifier(codes):
                    return name
        return None

    def _is_identifier(self, codes: np.ndarray) -> bool:
        if (
            not REPEATED_ROWS_MIN_DISTINCT
            <= codes.max() + 1
            <= len(codes) * (1 - REPEATED_ROWS_SHARE / 2)
        ):
            return False
        key = codes.astype(np.uint64)
        if self.design.start is not None:
            key = _mixed(key, self.time)
        distinct = len(_counts(key))
        if (
            _share_repeated(key) < REPEATED_ROWS_SHARE
            or len(_counts(_mixed(key, self.row))) > distinct
        ):
            return False
        # In a full table, a column with one value for each distinct row only labels the cells.
        return distinct > len(_counts(self.row)) or self._are_sparse()

    def _are_sparse(self) -> bool:
        """Whether few of the combinations of a time step and the covariates occur."""
        if len(self.time) < len(self.design):
            return True  # a window of time cannot tell
        times = self.design.recipe.scale.to_time(pd.unique(self.time))
        gaps = np.diff(np.unique(times[np.isfinite(times)]))
        steps = 1 + gaps.sum() / gaps.min() if gaps.size else 1
        occupied = len(_counts(_mixed(self.covariates, self.time)))
        return bool(occupied <= REPEATED_ROWS_SPARSE_SHARE * steps * len(_counts(self.covariates)))

    def exceed_chance(self) -> bool:
        counts = _counts(self.row[self.event])
        if (
            len(counts) < REPEATED_ROWS_MIN_DISTINCT
            or counts[counts > 1].sum() < REPEATED_ROWS_SHARE * counts.sum()
        ):
            return False
        return (_are_too_regular(counts) and self._are_sparse()) or self._times_fix_covariates()

    def _times_fix_covariates(self) -> bool:
        if self.design.start is not None or self.design.bounds is not None:
            return False  # a covariate may be a function of time, or fix the times of visits
        row, time, covariates = (
            _chance_of_a_tie(key[self.event]) for key in (self.row, self.time, self.covariates)
        )
        return row > REPEATED_ROWS_DEPENDENCE * time * covariates


def _are_too_regular(counts: np.ndarray) -> bool:
    frequencies = np.bincount(counts, minlength=counts.max() + 2)
    low = np.maximum(np.sqrt(frequencies) - REPEATED_ROWS_STANDARD_ERRORS / 2, 0) ** 2
    high = (np.sqrt(frequencies + 1) + REPEATED_ROWS_STANDARD_ERRORS / 2) ** 2
    k = np.arange(2, counts.max() + 1)
    return bool(np.any(low[k] ** 2 > (1 + 1 / k) * high[k - 1] * high[k + 1]))


def _warning(
    design: Design, share: float, name: str | None, takes_cluster: bool, with_covariates: bool
) -> Diagnostic:
    same = "response and covariates" if with_covariates else f"response and {name!r}"
    remedy = "Keep one row for each subject"
    if design.start is not None:
        remedy += " and interval"
    if name is not None:
        times = design.recipe.memory.columns_read(design.recipe.surv.time)
        columns = name if design.start is None else [name, *times]
        remedy = f"{name!r} seems to identify the subjects. {remedy}"
        remedy += f", as with data.drop_duplicates({columns!r})"
    if takes_cluster:
        remedy += f", or pass cluster={name!r}" if name else ", or name the subjects with cluster="
    return warning(
        "repeated rows",
        f"{share:.0%} of the {len(design):,} rows are repeated, with the same {same}, "
        "as in an export with one row for each treatment or sample of a subject. "
        "Copies count as independent subjects, so standard errors and p-values are too small.",
        f"{remedy}. Ignore this if the rows are different subjects.",
    )
