"""What is known of each subject, as plain arrays on the response's scale, from a design's rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ...errors import AftsemError, counted, listing
from ...formula.design import Design


@dataclass(frozen=True, kw_only=True)
class Histories:
    """The rows before each subject's last one. Times here are plain, and the response their log.

    The first row's covariates are taken to have held since time 0.
    """

    bounds: np.ndarray  # subject k has the rows bounds[k]:bounds[k + 1], in order of time
    durations: np.ndarray  # the first of a subject counts from 0
    x: np.ndarray
    offset: np.ndarray

    def take(self, subjects: np.ndarray) -> Histories:
        counts = np.diff(self.bounds)[subjects]
        bounds = np.r_[0, counts.cumsum()]
        rows = np.arange(bounds[-1]) + (self.bounds[subjects] - bounds[:-1]).repeat(counts)
        return Histories(
            bounds=bounds, durations=self.durations[rows], x=self.x[rows], offset=self.offset[rows]
        )

    @property
    def subject_of_rows(self) -> np.ndarray:
        return np.arange(len(self.bounds) - 1).repeat(np.diff(self.bounds))


@dataclass(frozen=True, kw_only=True)
class Observations:
    """The response lies in ``(lower, upper]``, and was seen only because it passed `entry`."""

    lower: np.ndarray  # -inf where left-censored
    upper: np.ndarray  # equal to lower where exact; inf where right-censored
    x: np.ndarray  # of each subject's last row; centred and of unit size, or Newton's steps suffer
    spread: np.ndarray  # covariates of the log scale, likewise; it may have no columns
    weights: np.ndarray
    offset: np.ndarray
    entry: np.ndarray | None = None  # -inf where there is none
    histories: Histories | None = None
    cure: np.ndarray | None = None  # covariates of the log odds of cure, like `spread`
    tail: float | None = None  # at central covariates, the response by which the uncured have ended

    def __len__(self) -> int:
        return len(self.lower)

    def take(self, rows: np.ndarray) -> Observations:
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        arrays = {name: v[rows] for name, v in parts.items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays, histories=self.histories and self.histories.take(rows))

    @property
    def event(self) -> np.ndarray:
        return np.asarray(self.upper < np.inf)

    @property
    def typical(self) -> np.ndarray:
        """A finite response for each subject: the middle of its interval, or its one end."""
        lower = np.where(self.lower > -np.inf, self.lower, self.upper)
        return np.asarray((lower + np.where(self.event, self.upper, lower)) / 2)

    @cached_property
    def magnitude(self) -> float:
        """The size of the responses, which sets the round-off of their residuals."""
        return float(np.abs(self.typical).max(initial=0)) or 1.0


def log_unit(design: Design) -> float:
    """The factor that turns a response in any logarithm into the natural one."""
    return math.log(design.recipe.scale.base or math.e)


def subject_of_rows(design: Design) -> tuple[np.ndarray, slice | np.ndarray]:
    """Each row's subject, counted from 0, and each subject's last row."""
    if design.subject is None:
        return np.arange(len(design)), slice(None)
    subjects = np.unique(design.subject, return_inverse=True)[1]
    return subjects, np.lexsort([design.time, subjects])[np.bincount(subjects).cumsum() - 1]


def observations(
    design: Design, z: np.ndarray, spread: np.ndarray, cure: np.ndarray | None
) -> Observations:
    """`z`, `spread` and `cure` have a row for each of the design's."""
    unit, (lower, upper) = log_unit(design), design.ends
    rows = Observations(
        lower=lower * unit,
        upper=upper * unit,
        x=z,
        spread=spread,
        weights=design.row_weights,
        offset=design.rows_for(None).offset * unit,
        entry=None if design.start is None else design.start * unit,
        cure=cure,
    )
    return rows if design.subject is None else _joined(design, rows)


def _joined(design: Design, rows: Observations) -> Observations:
    subjects, last = subject_of_rows(design)
    final = np.arange(len(design))[last]
    for name, values in (
        ("weight", design.weights),
        ("cluster", design.cluster),
        ("stratum", design.strata),
        ("covariates of spread=", design.spread),
        ("covariates of cure=", design.cure if design.recipe.cure_names else None),
    ):
        if values is not None:
            _require_constant(design, name, values, final[subjects])
    order, counts = np.lexsort([design.time, subjects]), np.bincount(subjects)
    ends = counts.cumsum()
    entry = None if rows.entry is None else rows.entry[order[ends - counts]]
    coded = np.column_stack([design.x, rows.offset])
    histories = None
    if np.any(coded != coded[final[subjects]]):
        _require_logarithm(design)
        earlier, bounds = np.delete(order, ends - 1), np.r_[0, (counts - 1).cumsum()]
        stops = design.recipe.scale.to_time(design.time[earlier])
        first = np.diff(subjects[earlier], prepend=-1) > 0
        histories = Histories(
            bounds=bounds,
            durations=np.where(first, stops, np.diff(stops, prepend=0)),
            x=rows.x[earlier],
            offset=rows.offset[earlier],
        )
    return replace(rows.take(final), entry=entry, histories=histories)


def _require_constant(design: Design, name: str, values: np.ndarray, last: np.ndarray) -> None:
    differs = (values != values[last]).reshape(len(design), -1).any(axis=1)
    if differs.any():
        raise AftsemError(
            f"With this id=, a subject's {name} must be the same in all its rows, but its last "
            f"row differs from {counted(int(differs.sum()), 'earlier row')} (index "
            f"{listing(design.index[differs])}). Give each subject one value, such as its first."
        )


def _require_logarithm(design: Design) -> None:
    scale = design.recipe.scale
    if scale.base is None or scale.shift:
        raise AftsemError(
            "Covariates that change speed up or slow down time, so the model must be one of its "
            f"logarithm, and this response is {scale}. Use survreg with dist='weibull', "
            "'lognormal' or 'loglogistic', or aftsem with Surv(log(start), log(stop), event)."
        )
