"""The subjects that adjusted curves are averaged over."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import AftsemError, counted, warn
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...formula.subjects import successive_rows
from ..model import CurveModel
from .counterfactuals import rows_at_values

# Each baseline and each coefficient has noise of its own, which a sample must average out.
_SAMPLED_FOR_A_STRATUM = 10
_SAMPLED_FOR_A_COEFFICIENT = 25

_ONE_ROW_EACH = "Pass newdata= with one row for each subject, whose covariates then stay fixed"


@dataclass(frozen=True)
class Population:
    values: list[Any]
    settings: list[NewRows]  # the same subjects, under each of the values
    weights: np.ndarray
    clusters: np.ndarray | None
    repeated: bool  # a weight counts identical, independent subjects

    @classmethod
    def of(
        cls, design: Design, variable: str, values: Any, newdata: Any, robust: bool
    ) -> Population:
        values, settings = rows_at_values(design, variable, values, newdata)
        if newdata is not None:
            return cls(values, settings, np.ones(len(settings[0])), None, False)._complete()
        everyone = cls(values, settings, design.row_weights, design.cluster, not robust)
        if design.start is not None:
            everyone = everyone._first_rows(design)
        return everyone._complete()

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: np.ndarray, weights: np.ndarray | None = None) -> Population:
        return Population(
            values=self.values,
            settings=[setting[rows] for setting in self.settings],
            weights=self.weights[rows] if weights is None else weights,
            clusters=None if self.clusters is None else self.clusters[rows],
            repeated=self.repeated,
        )

    def _complete(self) -> Population:
        known = np.ones(len(self), dtype=bool)
        for rows in self.settings:
            known &= ~np.isnan(rows.x).any(axis=1) & ~np.isnan(rows.offset)
        if not known.any():
            raise AftsemError("No rows are left to average over: each has a missing covariate.")
        if known.all():
            return self
        warn(f"The average leaves out {counted(int((~known).sum()), 'row')} with a missing value.")
        return self.take(np.flatnonzero(known))

    def _first_rows(self, design: Design) -> Population:
        """One row for each subject, so that those with long follow-up do not count for more."""
        if design.subject is None:
            raise AftsemError(
                "Start-stop rows need not be subjects: one subject may have several, and an "
                f"average over rows would count that subject several times. {_ONE_ROW_EACH}, or "
                "refit with id=."
            )
        earlier, later = successive_rows(design)
        for rows in self.settings:
            coded = np.column_stack([rows.x, rows.offset, rows.strata])
            if not np.allclose(coded[earlier], coded[later], rtol=1e-12, atol=0, equal_nan=True):
                raise AftsemError(
                    "The other covariates change within subjects, and their course after an event "
                    f"or a censoring is unknown, so there is no curve to average. {_ONE_ROW_EACH}."
                )
        return self.take(np.setdiff1d(np.arange(len(self)), later))

    def by_prognosis(self, model: CurveModel) -> Population:
        """Neighbours then have similar curves: look-ups are quick, and an even sample is close."""
        rows = self.settings[0]
        try:
            score = model.prognostic_score(rows)
        except AftsemError:  # a model whose curves cross has no such score
            score = np.random.default_rng(0).random(len(rows))
        return self.take(np.lexsort([score, rows.strata]))

    def sample(self, size: int) -> Population:
        """About `size` rows, at even steps of the cumulative weight; more for a large model."""
        size = max(
            size,
            _SAMPLED_FOR_A_STRATUM * len(np.unique(self.settings[0].strata)),
            _SAMPLED_FOR_A_COEFFICIENT * self.settings[0].x.shape[1],
        )
        if len(self) <= size:
            return self
        total = self.weights.cumsum()
        picked = total.searchsorted((np.arange(size) + 0.5) / size * total[-1])
        rows, counts = np.unique(picked, return_counts=True)
        return self.take(rows, counts.astype(float))

    def mean(self, cells: np.ndarray) -> np.ndarray:
        """Over the last axis, which has an entry for each subject."""
        return np.asarray(cells @ self.weights / self.weights.sum())

    def variance_of_mean(self, cells: np.ndarray) -> np.ndarray:
        """How much `mean` would vary over new samples of subjects, or of their clusters."""
        deviations, total = cells - self.mean(cells)[:, None], self.weights.sum()
        units: float
        if self.clusters is not None:
            sums = np.array([np.bincount(self.clusters, row * self.weights) for row in deviations])
            squares = (sums**2).sum(axis=1)
            units = int(np.count_nonzero(np.bincount(self.clusters)))
        elif self.repeated:
            squares, units = deviations**2 @ self.weights, total
        else:
            squares, units = deviations**2 @ self.weights**2, len(self)
        return np.asarray(squares / total**2 * (units / (units - 1) if units > 1 else 1))
