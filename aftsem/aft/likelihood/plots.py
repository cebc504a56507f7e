"""Plots of a fitted error distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ...errors import AftsemError
from ...numerics.risk_sets.sums import RiskSets, product_limit
from ...numerics.risk_sets.turnbull import turnbull
from ...plots.canvas import COLOURS, axes
from ...plots.curves import Curve, draw_curves
from .fit import LikelihoodFit
from .log_likelihood import standardised

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 400
_MOST_STEPS = 4000
_TAIL = 0.002  # of the distribution, left out of its density's plot on each side
# The curve of late entries starts where this share has entered: before, one event could end it.
_ENTERED_SHARE = 0.1


def _residual_curve(fit: LikelihoodFit) -> tuple[str, np.ndarray, np.ndarray, float]:
    """Its name, the corners of its line, and the error that it takes as already passed."""
    data, params = fit.problem.data, fit.maximum.params
    lower, upper = (standardised(data, end, params) for end in (data.lower, data.upper))
    entry = None if data.entry is None else standardised(data, data.entry, params)
    if entry is not None and np.isneginf(entry).all():
        entry = None
    if fit.problem.design.bounds is None:
        since = (
            -np.inf if entry is None else float(np.quantile(entry, _ENTERED_SHARE, method="lower"))
        )
        risk = RiskSets(lower, entry)
        ended, at_risk = risk.total(data.weights * data.event), risk.at_risk(data.weights)
        later = (risk.times > since) & (at_risk > 0)
        name, left = "Kaplan\N{EN DASH}Meier", risk.times[later]
        right, levels = left, product_limit(ended[later] / at_risk[later])
    elif entry is None:
        left, right, masses = turnbull(lower, upper, data.weights)
        name, since, levels = "Turnbull", -np.inf, 1 - masses.cumsum()
    else:
        raise AftsemError(
            "There is no nonparametric curve for times that are both rounded and entered late. "
            "Compare the distributions of survreg, and method='spline', by their aic."
        )
    x, y = np.column_stack([left, right]).ravel(), np.r_[1, levels.repeat(2)[:-1]]
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    shown = np.linspace(0, len(x) - 1, min(len(x), _MOST_STEPS)).round().astype(int)
    return name, x[shown], y[shown], since


def plot_distribution(fit: LikelihoodFit, name: str, ax: Axes | None) -> Axes:
    estimator, x, y, since = _residual_curve(fit)
    distribution, grid = fit.maximum.distribution, np.linspace(x[0], x[-1], _POINTS)
    cured = 0.0
    if fit.problem.data.cure is not None:
        kept = fit.problem.kept
        log_odds = fit.problem.log_odds_of_cure(kept.rows_for(None), fit.maximum.params)
        cured = np.average(special.expit(log_odds), weights=kept.row_weights)
    levels = cured + (1 - cured) * distribution.survival(np.r_[since, grid])
    fitted = levels[1:] / levels[0]
    given = "" if since == -np.inf else f", given one above {since - fit.centre:.2g}"
    ax = axes(ax, "Standardised residual", f"Share with a larger residual{given}")
    curves = [
        Curve(f"residuals ({estimator})", x - fit.centre, y),
        Curve(f"fitted distribution ({name})", grid - fit.centre, fitted),
    ]
    ax.set_ylim(0, 1.03)
    return draw_curves(ax, curves, steps=False)


def plot_density(fit: LikelihoodFit, ax: Axes | None) -> Axes:
    """On the response's scale, at the mean of the spread's covariates."""
    problem, distribution, params = fit.problem, fit.maximum.distribution, fit.maximum.params
    low, high = distribution.inverse_survival(np.array([1 - _TAIL, _TAIL]))
    u = np.linspace(low, high, _POINTS)
    scale = np.exp(params[problem.scale_index]) / problem.unit
    x, density = (u - fit.centre) * scale, np.exp(distribution.log_density(u).value) / scale
    data = problem.data
    seen = u <= standardised(data, data.upper, params)[data.event].max()
    ax = axes(ax, "Error, from its median", "Density")
    ax.plot(x[seen], density[seen], color=COLOURS[0], label="estimate")
    if not seen.all():
        unseen = slice(max(int(seen.sum()) - 1, 0), None)
        ax.plot(x[unseen], density[unseen], "--", color=COLOURS[0], label="past the last event")
        ax.legend(frameon=False, fontsize="small")
    ax.set_ylim(0, None)
    return ax
