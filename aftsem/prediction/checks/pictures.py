"""The panels of observed over expected events in the plot of a report, and the order of all."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import special

from ...diagnostics import Diagnostic
from ...plots.comparisons import Comparison
from .covariates import straight_terms
from .curves import Groups
from .exposure import Stretches, quantiles, ratio

_CUTS = np.arange(1, 8) / 8
_RATIO_LABEL = "Observed / expected events"


def _event_ratios(stretches: Stretches, groups: list[np.ndarray]) -> np.ndarray:
    """Each group's ratio, and its exact Poisson limits for the effective number of events."""
    exposure, results = stretches.exposure, np.full((3, len(groups)), np.nan)
    observed, expected = stretches.observed.sum(axis=0), stretches.expected.sum(axis=0)
    for k, rows in enumerate(groups):
        weights = exposure.weights[rows]
        events, predicted = weights @ observed[rows], weights @ expected[rows]
        if not predicted > 0:
            continue
        residuals = np.zeros((len(observed), 1))
        residuals[rows, 0] = observed[rows] - expected[rows] * events / predicted
        dispersion = max(exposure.event_weight, ratio(exposure.variance(residuals), events).item())
        count = events / dispersion
        low = special.gammaincinv(count, 0.025) if count else 0
        high = special.gammaincinv(count + 1, 0.975)
        results[:, k] = np.array([count, low, high]) * dispersion / predicted
    return results


def _ratio_panel(
    title: str, xlabel: str, x: np.ndarray, lines: dict[str, np.ndarray]
) -> Comparison:
    groups = {label: (line[0], np.ones(len(x))) for label, line in lines.items()}
    limits = {label: line[1:] for label, line in lines.items()}
    return Comparison(title, xlabel, _RATIO_LABEL, x, groups, limits)


def form_panels(stretches: Stretches, findings: list[Diagnostic]) -> list[Comparison]:
    design, weights = stretches.exposure.design, stretches.exposure.weights
    flagged = {finding.terms for finding in findings if finding.found and finding.code == "form"}
    panels = []
    for k in straight_terms(design):
        name, x = design.names[k], design.x[:, k]
        codes = quantiles(x, weights, _CUTS).searchsorted(x)
        groups = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        means = np.array([np.average(x[rows], weights=weights[rows]) for rows in groups])
        lines = {name: _event_ratios(stretches, groups)}
        panel = _ratio_panel(f"Form of {name}", name, means, lines)
        panels.append(replace(panel, found=("form",) if (name,) in flagged else ()))
    return panels


def interaction_panels(
    stretches: Stretches, groups: dict[str, Groups], findings: list[Diagnostic]
) -> list[Comparison]:
    """One for each interaction that was found between two terms that have groups."""
    flagged = {f.terms[0] for f in findings if f.found and f.code == "interaction"}
    panels = []
    for pair in combinations(groups if flagged else (), 2):
        if (title := ":".join(pair)) not in flagged:
            continue
        by, along = sorted(pair, key=lambda term: len(groups[term]))
        ticks = tuple(label.removeprefix(along).lstrip(" =") for label in groups[along])
        lines = {
            label: _event_ratios(
                stretches, [np.intersect1d(rows, others) for others in groups[along].values()]
            )
            for label, rows in groups[by].items()
        }
        panel = _ratio_panel(title, along, np.arange(len(ticks)), lines)
        panels.append(replace(panel, found=("interaction",), ticks=ticks))
    return panels


def flagged_curve_panels(
    panels: dict[str, Comparison], members: dict[str, list[str]], findings: list[Diagnostic]
) -> list[Comparison]:
    """Mark each term's survival curves with the findings that show in them."""
    shown = [f for f in findings if f.found and f.code in ("curves", "constant ratio", "plateau")]
    flagged = []
    for term, panel in panels.items():
        names = {term, *members.get(term, ())}
        codes = [finding.code for finding in shown if names & set(finding.terms or [""])]
        flagged.append(replace(panel, found=tuple(dict.fromkeys(codes))))
    return flagged
