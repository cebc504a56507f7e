"""Cross-validation of a path, by the Gehan loss of the pooled out-of-fold residuals."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, NotEstimable, counted
from ...formula.design import Design
from ...inference.resampling import resampling_units
from ...numerics.risk_sets.sums import group_sums, suffix_sums
from .path import CoefficientPath, response

_CV_USAGE = "cv must be a number of folds from 2 up, a fold's label for each row, splits, or None"


@dataclass(frozen=True, kw_only=True)
class PathValidation:
    folds: np.ndarray  # a code from 0 for each row
    loss: np.ndarray
    std_error: np.ndarray

    def chosen_index(self, rule: str) -> int:
        """The largest penalty with the least loss, or for "1se" within a standard error of it."""
        least = int(self.loss.argmin())
        margin = self.std_error[least] if rule == "1se" else 0.0
        return int(np.argmax(self.loss <= self.loss[least] + margin))


def fold_count(cv: Any) -> int | None:
    """0 for no validation, and None where `cv` labels the rows."""
    if cv is None:
        return 0
    if isinstance(cv, str) or np.ndim(cv) == 1:
        return None
    if cv is True or not isinstance(cv, numbers.Integral) or int(cv) < 0 or cv == 1:
        raise AftsemError(f"{_CV_USAGE}, not {cv!r}.")
    return int(cv)


def random_folds(design: Design, count: int, rng: np.random.Generator) -> np.ndarray:
    """Deal out whole clusters, or else rows, so that the folds have about as many events."""
    # Numbered by their contents, so that the order of the rows does not matter.
    fingerprint = design.x[:, :: max(design.x.shape[1] // 16, 1)].T
    units = resampling_units(design.cluster, design.time, design.event, *fingerprint)
    events = group_sums(design.event.astype(float), units)
    if count > len(events):
        kind = "row" if design.cluster is None else "cluster"
        raise AftsemError(
            f"cv={count} asks for more folds than the {counted(len(events), kind)}. Use fewer."
        )
    order = np.lexsort([rng.permutation(len(events)), events])
    return np.asarray((order.argsort() % count)[units])


def check_folds(design: Design, folds: np.ndarray) -> None:
    if folds.max() == 0:
        raise AftsemError("cv puts all rows in one fold. It needs at least two labels.")
    if design.cluster is not None:
        pairs = pd.DataFrame({"cluster": design.cluster, "fold": folds}).drop_duplicates()
        if split := pairs["cluster"][pairs["cluster"].duplicated()].nunique():
            raise AftsemError(
                f"cv splits {counted(split, 'cluster')} between folds, which would make the fit "
                "seem to predict better than it does. Give all rows of a cluster one label, or "
                "pass a number of folds."
            )
    if np.ptp(folds[design.event]) == 0:
        raise NotEstimable(
            "All events are in one fold, so the other folds have nothing to learn from. Use other "
            "folds, or cv=None."
        )


def validate(design: Design, folds: np.ndarray, paths: list[CoefficientPath]) -> PathValidation:
    """`paths` has the fit without each fold."""
    weights = design.row_weights / design.row_weights.sum()
    # The loss has no intercept. One centre for all folds keeps a column's origin from mattering.
    centre, y = weights @ design.x, response(design)
    residuals = np.empty((len(design), len(paths[0].penalties)))
    for fold, path in enumerate(paths):
        held = folds == fold
        residuals[held] = y[held, None] - (design.x[held] - centre) @ path.coefficients.T
    scores = [
        _loss_and_standard_error(e, design.event, weights, design.cluster) for e in residuals.T
    ]
    loss, std_error = np.array(scores).T
    return PathValidation(folds=folds, loss=loss, std_error=std_error)


def _loss_and_standard_error(
    residuals: np.ndarray, event: np.ndarray, weights: np.ndarray, cluster: np.ndarray | None
) -> tuple[float, float]:
    """The loss and its standard error, from the projection of a U-statistic (Hoeffding 1948)."""
    order = residuals.argsort()
    e, w, a = residuals[order] - weights @ residuals, weights[order], (weights * event)[order]
    as_event = a * (suffix_sums(w * e) - e * suffix_sums(w))
    as_partner = w * (e * a.cumsum() - (a * e).cumsum())
    loss = float(as_event.sum())
    influence = as_event + as_partner - 2 * w * loss
    influence = group_sums(influence, None if cluster is None else cluster[order])
    return loss, float(np.sqrt(influence @ influence * len(influence) / (len(influence) - 1)))
