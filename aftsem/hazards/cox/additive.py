"""Cox's model with an unknown function of each covariate, by local likelihood (after Volf)."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...diagnostics import not_converged, note
from ...errors import (
    AftsemError,
    NotEstimable,
    check_choice,
    check_count,
    check_positive,
    counted,
    listing,
)
from ...formula.build import build_design
from ...formula.checks import infinite_coefficient_warning, whitened
from ...formula.design import Design, Needs
from ...inference.options import Options
from ...inference.refits import front_door
from ...inference.robust import uses_robust_errors
from ...numerics.risk_sets.monotone import LimitingLikelihood, is_clearly_finite
from ...numerics.risk_sets.partial_likelihood import (
    Evaluation,
    Expansion,
    Maximum,
    PartialLikelihood,
    newton,
)
from ...numerics.risk_sets.sums import blocks
from ...numerics.risk_sets.time_order import TimeOrder
from ..follow_up import in_plain_time
from ..robustness import (
    Exposure,
    score_variance,
    standard_error_warnings,
    thin_support_warnings,
    without_zero_variances,
)
from ..smoothing import nearest_distance
from .additive_results import CoxphAdditiveResults
from .coxph import CoxOptions, efron_weight_notes, partial_likelihood
from .fitting import infinite_coefficients, maximise

_FEWEST_VALUES = 10
_NODES = 60


@dataclass(frozen=True, kw_only=True)
class AdditiveCoxOptions(Options):
    linear: str | Iterable[str] = ()
    span: float | None = None
    window: float | Mapping[str, float] | None = None
    degree: int = 1
    ties: str = "efron"
    maxiter: int = 200

    def for_calibration_slope(self) -> CoxOptions:
        return CoxOptions()

    def fit(self, design: Design) -> CoxphAdditiveResults:
        ties, maxiter = self.ties, self.maxiter
        design = in_plain_time(design)
        robust = uses_robust_errors(design, self.robust, "fractional weights")
        model = partial_likelihood(design, ties)
        whitening, z = whitened(design)
        span = self.span or min(1.5 * design.event.sum() ** -0.2, 0.9)
        # The rows are in order of time until `at` is restored.
        order = TimeOrder(model)
        model, z = order.model, order.sorted(z)
        offset = order.sorted(design.rows_for(None).offset)
        curves = {
            column: LocalCurve(
                order.sorted(design.x[:, column]),
                model.event,
                model.weights,
                span,
                width,
                self.degree,
            )
            for column, width in _smooth_columns(design, self.linear, self.window).items()
        }
        _, maximum = maximise(design, order, whitening, z)
        if not is_clearly_finite(maximum) and (
            limit := LimitingLikelihood.find(model, order.sorted(design.x))
        ):
            infinite = infinite_coefficients(design, whitening, z, limit)
            raise NotEstimable(str(infinite_coefficient_warning(design, infinite)))
        at, beta, heights, iterations, converged = _backfit(
            model, maximum, z, offset, curves, maxiter
        )

        # The functions were estimated too, so the covariance is that of a model as flexible.
        wide = _with_bends(z, curves.values(), int(np.clip(1.5 / span, 1, 15)))
        covariance = np.linalg.pinv(at.information(wide), rcond=1e-12, hermitian=True)
        diagnostics = [
            *standard_error_warnings(design, robust),
            note(
                "smooth terms",
                "For a smooth term, the coefficient is the slope of its best straight line, not "
                "its whole effect.",
                terms=[design.names[column] for column in curves],
            ),
            *efron_weight_notes(design, ties, robust),
        ]
        at, size = order.restored(at), len(beta)
        reported = whitening.covariance(covariance[:size, :size])
        if robust:
            wide = order.unsorted(wide)
            contrasts = whitening.matrix @ np.eye(len(beta), wide.shape[1])
            diagnostics += thin_support_warnings(
                design, Exposure.of(at), wide, covariance, contrasts
            )
            influence = at.score_residuals(wide) @ covariance
            sandwich = score_variance(influence, design.row_weights, design.cluster)[:size, :size]
            reported, zero_variances = without_zero_variances(
                design, whitening.covariance(sandwich), reported
            )
            diagnostics += zero_variances
        if not converged:
            statement = f"The fit did not converge in {counted(maxiter, 'iteration')}."
            diagnostics.append(not_converged(statement, "Raise maxiter, or widen the windows."))
        return CoxphAdditiveResults(
            _design=design,
            _options=self,
            _diagnostics=diagnostics,
            _params=whitening.matrix @ beta,
            _covariance=reported,
            cov_type="robust" if robust else "nonrobust",
            ties=ties,
            converged=converged,
            iters=iterations,
            _at=at,
            _center=whitening.center,
            _bends={column: (curve.nodes, heights[column]) for column, curve in curves.items()},
        )


@front_door
def coxph_additive(
    formula: str,
    data: Any = None,
    *,
    linear: str | Iterable[str] = (),
    span: float | None = None,
    window: float | Mapping[str, float] | None = None,
    degree: int = 1,
    ties: str = "efron",
    maxiter: int = 200,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> CoxphAdditiveResults:
    """Fit ``hazard = baseline(t) * exp(f1(x1) + f2(x2) + ...)``, with unknown functions.

    Parameters
    ----------
    formula : str
        As in `coxph`. Each numeric term with ten or more values gets a smooth function.
        Factors, interactions and the other terms stay linear.
    linear : str or list of str
        Further terms to keep linear.
    span : float, optional
        The share of the events that each window holds. The default is ``1.5 * events**-0.2``.
    window : float or dict, optional
        A fixed half-width instead, in the covariate's units, for all smooth terms or by term.
        Windows are widened where they would hold fewer than ten events.
    degree : {1, 0}
        Fit a line in each window, or a constant, as Volf does.
    data, ties, maxiter, weights, cluster, robust, subset, na_action, context
        As in `coxph`.

    Returns
    -------
    CoxphAdditiveResults

    Examples
    --------
    >>> from aftsem import coxph_additive, datasets
    >>> veteran = datasets.load("veteran")
    >>> fit = coxph_additive("Surv(time, status) ~ age + karno + celltype", veteran)
    >>> fit.smooth_terms
    ['age', 'karno']
    """
    check_count("maxiter", maxiter, 1)
    if degree not in (0, 1) or not (
        span is None or (isinstance(span, numbers.Real) and 0 < float(span) <= 1)
    ):
        raise AftsemError(
            f"degree must be 0 or 1 and span above 0 and at most 1, not {degree!r} and {span!r}."
        )
    design = build_design(
        formula,
        data,
        Needs("coxph_additive", ("start", "strata", "offset", "cluster")),
        subset=subset,
        weights=weights,
        cluster=cluster,
        na_action=na_action,
        context=context,
    )
    options = AdditiveCoxOptions(
        linear=deepcopy(linear),
        span=span,
        window=deepcopy(window),
        degree=degree,
        ties=ties,
        maxiter=maxiter,
        robust=robust,
    )
    return options.fit(design)


def _with_bends(z: np.ndarray, curves: Iterable[LocalCurve], knots: int) -> np.ndarray:
    """The covariates, then each curve's broken lines, scaled alike."""
    bends = [(curve, heights) for curve in curves for heights in curve.basis(knots)]
    wide = np.empty((len(z), z.shape[1] + len(bends)), order="F")
    wide[:, : z.shape[1]] = z
    for column, (curve, heights) in enumerate(bends, z.shape[1]):
        bend = curve.at_rows(heights)
        np.divide(bend, bend.std(), out=wide[:, column])
    return wide


def _has_many_values(x: np.ndarray) -> bool:
    """The first rows nearly always suffice, which avoids sorting them all."""
    return any(len(np.unique(rows)) >= _FEWEST_VALUES for rows in (x[: 10 * _FEWEST_VALUES], x))


def _smooth_columns(
    design: Design, linear: str | Iterable[str], window: Any
) -> dict[int, float | None]:
    """The columns to smooth, each with its fixed half-width if it has one."""
    coding = design.recipe.coding
    linear = [linear] if isinstance(linear, str) else list(linear)
    for term in linear:
        check_choice("linear term", term, coding.term_columns)
    smooth = {
        term: columns.start
        for term, columns in coding.term_columns.items()
        if term in coding.labels
        and term not in linear
        and design.names[columns] == [term]
        and _has_many_values(design.x[:, columns.start])
    }
    if not smooth:
        raise AftsemError(
            f"None of {listing(coding.term_columns)} can be smoothed: "
            "that takes a numeric term with "
            f"{_FEWEST_VALUES} or more values that is not in linear=. Use coxph."
        )
    if window is None:
        window = {}
    widths = window if isinstance(window, Mapping) else dict.fromkeys(smooth, window)
    for term, width in widths.items():
        check_choice("smooth term", term, smooth)
        check_positive("window", width)
    return {column: widths.get(term) for term, column in smooth.items()}


def _backfit(
    model: PartialLikelihood,
    maximum: Maximum,
    z: np.ndarray,
    offset: np.ndarray,
    curves: dict[int, LocalCurve],
    maxiter: int,
) -> tuple[Evaluation, np.ndarray, dict[int, np.ndarray], int, bool]:
    """Alternate between each curve's nonlinear part and a Newton step for all the straight lines.

    `maximum` is that without bends.
    """
    heights = {column: np.zeros(len(curve.nodes)) for column, curve in curves.items()}
    for iteration in range(1, maxiter + 1):
        at, beta, change = maximum.at, maximum.path[-1], 0.0
        straight = z @ beta
        for column, curve in curves.items():
            updated = curve.improved(heights[column], at.expected)
            move = curve.at_rows(updated - heights[column])
            heights[column], offset, change = (
                updated,
                offset + move,
                max(change, np.abs(move).max()),
            )
            at = model.at(offset + straight)
        maximum = newton(model, z, offset, beta, 1, Expansion.of(at, z))
        if max(change, np.abs(maximum.next_step).max()) < 1e-6:
            return maximum.at, maximum.path[-1], heights, iteration, True
    return maximum.at, maximum.path[-1], heights, maxiter, False


class LocalCurve:
    """The part of a function that its best straight line leaves, as values at fixed nodes."""

    def __init__(
        self,
        x: np.ndarray,
        event: np.ndarray,
        weights: np.ndarray,
        span: float,
        window: float | None,
        degree: int,
    ) -> None:
        self.weights, self.degree, self._ordered = weights, degree, np.sort(x)
        levels = np.linspace(0, 1, _NODES)
        self.nodes = np.unique(
            np.r_[self._quantiles(levels), np.linspace(x.min(), x.max(), _NODES)]
        )
        self.cell = np.clip(self.nodes.searchsorted(x, "right") - 1, 0, len(self.nodes) - 2)
        self.share = (x - self.nodes[self.cell]) / np.diff(self.nodes)[self.cell]
        self.observed = self._to_nodes(weights * event)
        # A broken line's mean and slope over the rows are weighted sums of its heights.
        self._mean_x = np.average(x, weights=weights)
        moments = weights * (x - self._mean_x)
        self._to_mean = self._to_nodes(weights) / weights.sum()
        self._to_slope = self._to_nodes(moments) / (moments @ (x - self._mean_x))
        events = np.sort(x[event])
        # However narrow a window is requested, it must hold events at several values.
        distinct = events[np.diff(events, prepend=-np.inf) > 0]
        least = np.maximum(
            nearest_distance(events, self.nodes, min(10, len(events))),
            nearest_distance(distinct, self.nodes, min(3, len(distinct))),
        )
        requested = (
            nearest_distance(events, self.nodes, max(round(span * len(events)), 1))
            if window is None
            else window
        )
        widths = np.maximum(np.maximum(requested, 1.1 * least), np.diff(self.nodes).max())
        self.offsets = (self.nodes - self.nodes[:, None]) / widths[:, None]
        self.kernel = (
            np.maximum(1 - self.offsets**2, 0) if degree else (np.abs(self.offsets) <= 1) * 1.0
        )

    def _quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The least values at or below which these shares of the rows lie."""
        ranks = np.ceil(len(self._ordered) * levels).astype(np.intp) - 1
        return np.asarray(self._ordered[np.maximum(ranks, 0)])

    def _to_nodes(self, values: np.ndarray) -> np.ndarray:
        count = len(self.nodes)
        sums = np.zeros(count)
        for block in blocks(len(values)):
            cell, share = self.cell[block], self.share[block]
            sums += np.bincount(cell, values[block] * (1 - share), count)
            sums[1:] += np.bincount(cell, values[block] * share, count - 1)
        return sums

    def at_rows(self, heights: np.ndarray) -> np.ndarray:
        values, rises = np.empty(len(self.cell)), np.diff(heights)
        for block in blocks(len(values)):
            cell = self.cell[block]
            values[block] = heights[cell] + rises[cell] * self.share[block]
        return values

    def without_line(self, heights: np.ndarray) -> np.ndarray:
        line = self._to_mean @ heights + self._to_slope @ heights * (self.nodes - self._mean_x)
        return np.asarray(heights - line)

    def improved(self, heights: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Match each window's events to those expected without this curve.

        With a constant in each window that is Volf's iteration (4). A line in each window removes
        most of its bias at the ends of the range.
        """
        observed = self.kernel * self.observed
        exposure = self.kernel * (self._to_nodes(self.weights * expected) * np.exp(-heights))
        events, tilt, u = observed.sum(axis=1), np.zeros(len(heights)), self.offsets
        target, tilted = (observed * u).sum(axis=1) / events, exposure
        for _ in range(25 * self.degree):
            shares = tilted / tilted.sum(axis=1, keepdims=True)
            mean = (shares * u).sum(axis=1)
            # A slight ridge keeps the tilt finite where all events lie at a window's edge.
            ridge = 0.01 / events * self.weights.mean()
            step = (target - mean - ridge * tilt) / ((shares * u * u).sum(axis=1) - mean**2 + ridge)
            tilt += np.clip(step, -2, 2)
            tilted = exposure * np.exp(tilt[:, None] * np.clip(u, -1, 1))
            if np.abs(step).max() < 1e-9:
                break
        return self.without_line(np.log(events / tilted.sum(axis=1)))

    def basis(self, count: int) -> list[np.ndarray]:
        """The heights of broken lines, each less its straight part."""
        knots = np.unique(self._quantiles(np.arange(1, count + 1) / (count + 1)))
        knots = knots[(knots > self.nodes[0]) & (knots < self.nodes[-1])]
        return [self.without_line(np.maximum(self.nodes - knot, 0)) for knot in knots]
