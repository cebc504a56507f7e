"""The planes of a censored quantile regression in the user's units, with their covariances."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import NotEstimable, listing
from ...formula.checks import levels_without_events, no_events_notes, whitened
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...numerics.quantile_path import QuantileRows, quantile_path
from ...numerics.risk_sets.sums import group_sums
from ...thresholds import FEWEST_EVENTS_BESIDE_QUANTILE
from .influence import influences

# The codes of `QuantileFit.cautions`, which concern some quantiles and not the whole fit.
QUANTILE_CODES = ("hidden quantile", "extreme quantile", "zero standard error")
_STEPS = 100  # of the grid of q
_ROUND_OFF = 1e-9  # a standard error, as a share of the response's spread
_FINER_BELOW = 1000  # rows: with so few, twice the steps cost little, and each passes a row or two


@dataclass(frozen=True, kw_only=True)
class QuantileFit:
    """Arrays have an entry for each q of the `grid` that censoring leaves visible, from 0."""

    rows: QuantileRows = field(repr=False)
    level: float  # subtracted from the response
    to_user: np.ndarray  # takes a plane to the intercept and the coefficients
    grid: np.ndarray
    planes: np.ndarray
    targets: np.ndarray
    covariances: np.ndarray  # of the user's parameters
    trend: tuple[np.ndarray, np.ndarray] | None  # of each along q, with its covariance

    @classmethod
    def of(cls, design: Design, counts: np.ndarray, low: float, high: float) -> QuantileFit:
        """`counts` are the observations in each row. The trend is from `low` to `high`."""
        if design.cluster is not None and not np.ptp(design.cluster):
            raise NotEstimable(
                "All rows are in one cluster, which gives no standard errors. Fit without cluster=."
            )
        if design.cluster is None and counts.sum() <= 1:
            raise NotEstimable("A quantile regression needs more than one observation.")
        center, matrix, z = np.zeros(0), np.zeros((0, 0)), design.x
        if design.names:
            whitening, z = whitened(design)
            center, matrix = whitening.center, whitening.matrix
        y, weights = design.time - design.rows_for(None).offset, design.row_weights
        level = float(np.average(y, weights=weights))
        unit = float(np.average(np.abs(y - level), weights=weights)) or 1.0
        x = np.asfortranarray(np.column_stack([np.ones(len(y)), z]))
        rows = QuantileRows((y - level) / unit, x, design.event, weights / weights.mean())
        steps = _STEPS * (2 if counts.sum() < _FINER_BELOW else 1)
        grid = np.arange(steps) / steps
        planes, targets = quantile_path(rows, grid)
        if len(planes) < 3:
            cause = " ".join(map(str, no_events_notes(levels_without_events(design))))
            raise NotEstimable(
                f"Censoring hides every quantile. {cause or 'Some group has hardly any events.'} "
                "Merge levels, or remove terms."
            )
        grid, to_user = grid[: len(planes)], np.eye(x.shape[1])
        to_user[0, 1:], to_user[1:, 1:] = -center @ matrix, matrix
        to_user *= unit
        inside = (grid >= low) & (grid <= high) & (grid > 0)
        slope = np.zeros(len(grid))  # the weights of a least-squares slope along q
        if has_trend := np.count_nonzero(inside) > 1:
            slope[inside] = (grid[inside] - grid[inside].mean()) / grid[inside].var() / inside.sum()

        def covariance(of_rows: np.ndarray) -> np.ndarray:
            units = group_sums((of_rows / np.sqrt(counts)).T, design.cluster)
            count = counts.sum() if design.cluster is None else len(units)
            return np.asarray(to_user @ (units.T @ units) @ to_user.T * count / (count - 1))

        covariances, of_trend = [np.full(to_user.shape, np.nan)], np.zeros(x.T.shape)
        for weight, of_rows in zip(slope[1:], influences(rows, grid, planes, counts), strict=True):
            covariances.append(covariance(of_rows))
            if weight:
                of_trend += weight * of_rows
        return cls(
            rows=rows,
            level=level,
            to_user=to_user,
            grid=grid,
            planes=planes,
            targets=targets,
            covariances=np.array(covariances),
            trend=(to_user @ (slope @ planes), covariance(of_trend)) if has_trend else None,
        )

    def is_visible(self, q: np.ndarray | float) -> np.ndarray:
        return np.asarray(q <= self.grid[-1] + 1e-12)

    def cautions(self, q: np.ndarray, counts: np.ndarray) -> list[Diagnostic]:
        """The warnings about these quantiles."""
        cautions, visible, event = [], self.is_visible(q), self.rows.event
        if not visible.all():
            statement = (
                f"Censoring hides the quantile {listing(q[~visible])}, which is given as NaN: past "
                f"{self.grid[-1]:g}, some rows are not followed for long enough."
            )
            cautions.append(warning("hidden quantile", statement, "Ask for a smaller q."))
        events, fewest = counts @ event, FEWEST_EVENTS_BESIDE_QUANTILE
        below = np.interp(q, self.grid, self.targets[:, 0]) / (self.rows.weights @ event) * events
        extreme = visible & (np.minimum(below, events - below) < fewest * len(self.to_user))
        if extreme.any():
            statement = (
                f"At the quantile {listing(q[extreme])}, fewer than {fewest} events for each "
                "parameter lie on one side of the fit, so the intervals may be too short."
            )
            advice = "Ask for a more central q, or use fewer covariates."
            cautions.append(warning("extreme quantile", statement, advice))
        if lost := [share for share in q[visible] if np.isnan(self.covariance_at(share)).any()]:
            statement = (
                f"At the quantile {listing(lost)}, a standard error comes out as zero, and is "
                "given as NaN. The fit is perfect, or there are too few distinct times to show any "
                "variation."
            )
            cautions.append(warning("zero standard error", statement))
        return cautions

    def params(self, planes: np.ndarray) -> np.ndarray:
        return np.asarray(planes @ self.to_user.T + self.level * np.eye(len(self.to_user))[0])

    def _between(self, q: float) -> tuple[int, float]:
        """The step that ends at or after q, and how much of it has passed."""
        step = int(np.clip(self.grid.searchsorted(q - 1e-12), 1, len(self.grid) - 1))
        return step, (q - self.grid[step - 1]) / (self.grid[step] - self.grid[step - 1])

    def at(self, q: float) -> tuple[np.ndarray, np.ndarray]:
        """The user's parameters and their covariance, or NaN. A target is linear within a step."""
        if not self.is_visible(q):
            return np.full(len(self.to_user), np.nan), self.covariances[0]
        step, share = self._between(q)
        plane, shares = self.planes[step], np.array([1 - share, share])
        if share < 1 - 1e-9:
            target = shares @ self.targets[step - 1 : step + 1]
            found = self.rows.solve(target, self.planes[step - 1], self.grid[1])
            plane = plane if found is None else found
        return self.params(plane), self.covariance_at(q)

    def covariance_at(self, q: float) -> np.ndarray:
        step, share = self._between(q)
        share = round(share, 12)  # at a point of the grid, its neighbour must have no part
        ends = self.covariances[[max(step - 1, 1), step]]
        return self.without_zeros((1 - share) * ends[0] + share * ends[1])

    def without_zeros(self, covariance: np.ndarray) -> np.ndarray:
        """With NaN for a variance that is only round-off, as where the nearby times are tied."""
        lost = covariance.diagonal() < _ROUND_OFF**2 * np.sum(self.to_user**2, axis=1)
        return np.where(lost | lost[:, None], np.nan, covariance)

    def quantiles(self, rows: NewRows, q: np.ndarray) -> np.ndarray:
        """Each row's planes, put in rising order so that they cannot cross, and read at q."""
        params = self.params(self.planes[1:])
        heights = np.sort(params[:, :1] + params[:, 1:] @ rows.x.T, axis=0) + rows.offset
        positions = np.interp(q, self.grid[1:], np.arange(len(params)))
        low, share = positions.astype(int), (positions % 1)[:, None]
        values = (1 - share) * heights[low] + share * heights[np.minimum(low + 1, len(params) - 1)]
        return np.where((self.is_visible(q) & (q >= self.grid[1]))[:, None], values, np.nan)
