"""A design in the likelihood's coordinates, and the transformation back to the user's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import NotEstimable, listing
from ...formula.checks import infinite_coefficient_warning, whitened, whitened_side
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...formula.subjects import require_unbroken_histories
from ...numerics.separation import Separation, find_separation
from ...numerics.whitening import RankDeficient, Whitening
from ..fitting.problem import Coordinates, without_separated
from .log_likelihood import cure_slice
from .observations import Observations, log_unit, observations, subject_of_rows

CURE = "Cure: "
_NO_COLUMNS = Whitening(np.zeros(0), np.zeros((0, 0)))
_TRIAL_ROWS = 2000  # if these few cannot be separated, neither can all


@dataclass(frozen=True, kw_only=True)
class LikelihoodProblem(Coordinates):
    data: Observations = field(repr=False)  # in natural logarithms; no separated subjects
    of_spread: Whitening
    of_cure: Whitening = _NO_COLUMNS

    @classmethod
    def of(cls, design: Design, sampling_weights: bool = False) -> LikelihoodProblem:
        """Sampling weights are scaled to Kish's effective size, so that they count observations."""
        require_unbroken_histories(design)
        full, z = whitened(design) if design.names else (_NO_COLUMNS, design.x)
        separation = _separation(design, z) if design.names else None
        coordinates, z = without_separated(design, full, z, separation)
        kept = design
        if separation is not None:
            _require_whole_subjects(design, separation, coordinates.limits)
            kept = design.take(coordinates.rows)
        of_spread, spread = _whitened_spread(kept)
        of_cure = whitened_side("cure", kept.cure, kept.recipe.cure_names, kept.weights)
        data = observations(
            kept, z, spread, None if kept.cure is None else of_cure.apply(kept.cure)
        )
        if sampling_weights:
            weights = data.weights / data.weights.mean()
            data = replace(data, weights=weights * weights.sum() / (weights @ weights))
        return cls(**vars(coordinates), data=data, of_spread=of_spread, of_cure=of_cure)

    @property
    def kept(self) -> Design:
        return self.design if self.separation is None else self.design.take(self.rows)

    @property
    def unit(self) -> float:
        return log_unit(self.design)

    @property
    def scale_index(self) -> int:
        return int(self.data.x.shape[1]) + 1

    @property
    def cure_slice(self) -> slice:
        return cure_slice(self.data)

    @property
    def linear_size(self) -> int:
        return int(self.cure_slice.stop)

    @property
    def cluster(self) -> np.ndarray | None:
        """Of each subject, counted from 0."""
        kept = self.kept
        if kept.cluster is None:
            return None
        return np.unique(kept.cluster[subject_of_rows(kept)[1]], return_inverse=True)[1]

    @property
    def names(self) -> list[str]:
        recipe = self.design.recipe
        scales = [f"Log(scale): {stratum}" for stratum in recipe.strata] or ["Log(scale)"]
        spread = [f"Log(scale): {name}" for name in recipe.spread_names]
        cure = [] if self.design.cure is None else ["(Intercept)", *recipe.cure_names]
        return ["(Intercept)", *self.design.names, *scales, *spread, *(CURE + n for n in cure)]

    @property
    def without_slopes(self) -> Observations:
        """With the separated subjects, who count again once no slope can set them apart."""
        design = self.design
        cure = None if design.cure is None else self.of_cure.apply(design.cure)
        return observations(design, design.x[:, :0], _whitened_spread(design)[1], cure)

    def user_matrix(self, size: int) -> np.ndarray:
        """From the `size` parameters to those in `names`. It ignores infinite coefficients."""
        scale_index, first_scale = self.scale_index, len(self.design.names) + 1
        matrix = np.zeros((len(self.names), size))
        matrix[:first_scale, :scale_index] = _uncentring(self.reduced) / self.unit
        cure, scales = self.cure_slice, _uncentring(self.of_spread)
        matrix[first_scale : first_scale + len(scales), scale_index : cure.start] = scales
        if self.data.cure is not None:
            matrix[first_scale + len(scales) :, cure] = _uncentring(self.of_cure)
        strata = len(self.design.recipe.strata)
        matrix[first_scale + 1 : first_scale + strata] += matrix[first_scale]
        return matrix

    def location_and_scale(
        self, rows: NewRows, params: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Both are on the scale on which the formula writes the response."""
        scale_index, unit = self.scale_index, self.unit
        location = self.location(rows, params[1:scale_index] / unit) + params[0] / unit
        separation = self.separation
        if separation is not None and self.design.event[separation.rows].any():
            height = (self.full.apply(rows.x) - separation.anchor) @ separation.direction
            location = np.where(height < -1e-6, -np.inf, location)
        spread = self.of_spread.apply(_spread_columns(self.design, rows))
        log_scale = params[scale_index] + spread @ params[scale_index + 1 : self.cure_slice.start]
        return location, np.exp(log_scale) / unit

    def log_odds_of_cure(self, rows: NewRows, params: np.ndarray) -> np.ndarray:
        assert rows.cure is not None
        coefficients = params[self.cure_slice]
        return np.asarray(coefficients[0] + self.of_cure.apply(rows.cure) @ coefficients[1:])

    def early_events_notes(self) -> list[Diagnostic]:
        if self.separation is None or not self.design.event[self.separation.rows].any():
            return []
        statement = (
            "In some group, every event came before the first time that was recorded, so the "
            "data cannot say how early those events were."
        )
        terms = np.array(self.design.names)[self.infinite]
        return [warning("early events", statement, terms=terms)]


def _uncentring(whitening: Whitening) -> np.ndarray:
    """From a level and slopes of the whitened columns to those of the plain ones."""
    count, size = whitening.matrix.shape
    matrix = np.zeros((count + 1, size + 1))
    matrix[0], matrix[1:, 1:] = np.r_[1, -whitening.center @ whitening.matrix], whitening.matrix
    return matrix


def _spread_columns(design: Design, rows: NewRows) -> np.ndarray:
    later_strata = rows.strata[:, None] == np.arange(1, len(design.recipe.strata))
    columns = later_strata.astype(float)
    return columns if rows.spread is None else np.hstack([columns, rows.spread])


def _whitened_spread(design: Design) -> tuple[Whitening, np.ndarray]:
    columns = _spread_columns(design, design.rows_for(None))
    if not columns.shape[1]:
        return _NO_COLUMNS, columns
    if np.count_nonzero(design.event) <= columns.shape[1]:
        raise NotEstimable("There are too few events for strata() or spread=. Remove some terms.")
    # Censored rows alone would send a scale to zero or to infinity.
    if design.strata is not None:
        seen = np.bincount(design.strata[design.event], minlength=len(design.recipe.strata))
        if not seen.all():
            raise NotEstimable(
                f"The stratum {listing(np.array(design.recipe.strata)[seen == 0])} has no events, "
                "so its scale cannot be estimated. Merge levels or remove strata()."
            )
    try:
        Whitening.fit(columns[design.event], None)
    except RankDeficient as defect:
        name = [*design.recipe.strata[1:], *design.recipe.spread_names][defect.column]
        raise NotEstimable(
            f"The scale's term {name!r} cannot be estimated. A level of strata() or spread= has no "
            "events, or one of their terms repeats another. Merge levels or remove the term."
        ) from None
    return Whitening.fit(columns, design.weights)


def _separation(design: Design, z: np.ndarray) -> Separation | None:
    """Right-censored rows may be fitted an infinite time, and left-censored ones a time of 0."""
    early = np.isneginf(design.ends[0])
    if not early.any():
        return find_separation(z, design.event)
    # Through the origin, a left-censored row is the mirror image of a right-censored one.
    points = np.column_stack([np.ones(len(z)), z]) * np.where(early, -1, 1)[:, None]
    points = np.vstack([np.zeros(points.shape[1]), points])
    held = np.r_[True, design.event & ~early]
    trial = slice(None, None, max(len(z) // _TRIAL_ROWS, 1))
    spans = np.linalg.matrix_rank(points[trial]) == points.shape[1]
    if spans and find_separation(points[trial], held[trial]) is None:
        return None
    if (found := find_separation(points, held)) is None:
        return None
    if (rows := found.rows[1:]).all():
        raise NotEstimable(
            "The covariates separate the left-censored rows from the right-censored ones, so no "
            "coefficient has a finite estimate. Merge levels or remove terms."
        )
    free = np.linalg.qr(found.free[1:])[0]
    return Separation(rows, found.direction[1:], free, z[~rows].mean(axis=0))


def _require_whole_subjects(design: Design, separation: Separation, limits: np.ndarray) -> None:
    """Leaving out a part of a subject's history would not be the likelihood's limit."""
    subject = design.subject
    if subject is not None and np.isin(subject[separation.rows], subject[~separation.rows]).any():
        raise NotEstimable(str(infinite_coefficient_warning(design, limits != 0)))
