"""What is known of each subject, as plain arrays on the response's scale."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np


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
    def owners(self) -> np.ndarray:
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
