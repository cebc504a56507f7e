"""Yu, Liu and Chen (2013): divide the residuals by a smooth spread, which also weights them.

The log spread is a broken line in the index. It is fitted to the imputed squares by
quasi-likelihood, which keeps it positive and has no bias at the ends of the index.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import listing
from ...inference.hypotheses import critical_value
from ...numerics.smoothing.local_curves import GridIndices
from ..control import DEFAULT_CONTROL
from ..heteroscedastic.equations import REACH, Evaluated, SpreadEquations, grid_indices
from ..heteroscedastic.method import HeteroscedasticMethod
from ..ranks.process import ResidualProcess
from ..ranks.score import LeastSquaresScore
from .buckley import Buckley

_MANY_ROWS = 50_000
_ROWS_AT_A_NODE = 1000


@dataclass(frozen=True)
class WeightedEquations(SpreadEquations):
    least_bandwidth = 0.03  # 83 nodes, each of which costs two evaluations for the slope
    most_knots = 1000
    # The log spread's prior standard deviation over one unit of the index, as a random walk: a
    # factor of up to e. It is worth two rows, and decides only where there are next to none.
    _prior_drift = 0.5
    _least_log_spread = -14.0  # rows that are fitted exactly must not get an infinite weight

    @staticmethod
    def default_bandwidth(events: float) -> float:
        """The normal reference rule.

        The broken line is a projection, so its error reaches the slopes only in a product with
        another such error (Newey 1994), and there is no need to smooth less than is best for it.
        """
        return float((4 / 3 / events) ** (1 / 5))

    @property
    def _spacing(self) -> float:
        """That of the triangles whose standard deviation is the bandwidth."""
        return float(min(self.bandwidth * np.sqrt(6), REACH))

    def _nodes(self, index: np.ndarray) -> GridIndices:
        return grid_indices(index, self._spacing)

    @cached_property
    def _penalty(self) -> np.ndarray:
        differences = np.diff(np.eye(self._nodes(np.zeros(0)).size), axis=0)
        variance = self._prior_drift**2 * self._spacing
        return np.asarray(differences.T @ differences * (self.row_weight / variance))

    @property
    def kernel(self) -> np.ndarray:
        return np.ones((1, 1))

    def on_grid(self, index: np.ndarray) -> GridIndices:
        return GridIndices.together(len(index))

    def spreads(self, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        logarithms = self._nodes(index).read(point[self.slopes.stop :])
        return np.asarray(
            np.exp(np.clip(logarithms, self._least_log_spread, -self._least_log_spread))
        )

    def start(self, beta: np.ndarray) -> np.ndarray:
        point = super().start(beta)
        variance = np.average(self.residuals(point) ** 2, weights=self.sample.weights)
        level = np.log(max(variance, np.exp(2 * self._least_log_spread))) / 2
        return np.append(point, np.full(len(self._penalty), level))

    def at(self, point: np.ndarray) -> Evaluated:
        mean, weights, count = super().at(point), self.sample.weights, self.slopes.stop
        nodes, squares = self._nodes(self.index(point)), mean.curves.imputed(2)
        values = nodes.add(weights * (squares - 1))[:, 0] - self._penalty @ point[count:]
        information = np.zeros((len(point), len(point)))
        information[:count, :count] = mean.information
        # Halfway between the observed and the expected slope, so that no step overshoots.
        information[count:, count:] = nodes.gram(weights * (squares + 1)) + self._penalty
        return replace(mean, values=np.append(mean.values, values), information=information)

    def scores(self, point: np.ndarray, there: Evaluated) -> np.ndarray:
        basis = self._nodes(self.index(point)).basis()
        of_spread = there.curves.scores(basis, 2) - basis * self.sample.weights[:, None]
        of_spread *= point[self.slopes.stop :] > self._least_log_spread  # no row moves the floor
        return np.hstack([super().scores(point, there), of_spread])

    def spread_changes(self, point: np.ndarray, moves: np.ndarray) -> np.ndarray:
        basis = self._nodes(self.index(point)).basis()
        return np.asarray(np.einsum("ij,ij->i", basis, moves[:, self.slopes.stop :]))

    def thinned(self, point: np.ndarray) -> Self:
        """Evenly spaced rows stand for the rest at their node.

        A node's slope then errs by about one part in the root of the rows kept. That adds the
        square of this part to the variance of the coefficients.
        """
        if len(self.sample.y) <= _MANY_ROWS:
            return self
        nodes = self._nodes(self.index(point)).below
        order, counts = nodes.argsort(kind="stable"), np.bincount(nodes)
        strides = np.maximum(counts // _ROWS_AT_A_NODE, 1)[nodes]
        kept = np.sort(order[np.arange(len(order)) % strides[order] == 0])
        return self.in_order(kept).reweighted(strides[kept])

    def metric(self, point: np.ndarray) -> np.ndarray | None:
        """A node counts by its share of the rows. In large data, the last would not converge."""
        if len(self.sample.y) <= _MANY_ROWS:
            return None
        totals = self._nodes(self.index(point)).add(self.sample.weights)[:, 0]
        return np.diag(np.r_[np.ones(self.slopes.stop), totals / totals.sum()])

    def step(self, point: np.ndarray) -> np.ndarray:
        point = super().step(point)
        point[self.slopes.stop :] = np.maximum(point[self.slopes.stop :], self._least_log_spread)
        return point


class BuckleyWeighted(HeteroscedasticMethod):
    title = "Buckley-James weighted by a smooth spread"
    equations_type = WeightedEquations

    def _tail_cautions(self) -> list[Diagnostic]:
        """Coefficients that come from carrying the spread on past the follow-up.

        Without censoring, weights cost no precision to first order. With it, a wider
        spread means longer imputed times, so the spread's error passes into the coefficients. If
        the variance is twice buckley's, that is the larger part of it. It matters if it also moves
        the estimate out of buckley's interval. A spread that is well estimated may do that too,
        but then the weights gain precision.
        """
        problem, sample = self.problem, self.sample
        if sample.event.all():
            return []
        plain = Buckley.solve(sample, self.beta, DEFAULT_CONTROL).beta
        uncertainty = LeastSquaresScore(ResidualProcess(sample, plain)).uncertainty(robust=True)
        variances = np.diag(problem.covariance(uncertainty.covariance))
        moves = problem.to_user(self.beta - plain)
        doubted = moves**2 > critical_value(0.05, self.residual_df) ** 2 * variances
        if doubted.any():
            doubted &= (
                np.diag(problem.covariance(self.known_uncertainty.covariance)) > 2 * variances
            )
        if not doubted.any():
            return []
        names = np.array(problem.design.names)[doubted]
        return [
            warning(
                "extrapolated spread",
                f"The estimate for {listing(names)} rests mostly on lives that {self.name} "
                "extrapolates from the spread, past their censoring. It is outside the 95% "
                "interval of the Buckley-James estimate, with over twice the variance.",
                "A curved effect can pass for unequal spread, so try a spline, ns(x, 3). Or use "
                "method='buckley-local', which does not extrapolate the spread.",
                names,
            )
        ]
