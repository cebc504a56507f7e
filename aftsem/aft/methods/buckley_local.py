"""Pang, Lu and Wang (2015): impute from the curve of the rows with a similar index."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import listing
from ...numerics.smoothing.local_curves import GridIndices
from ...thresholds import NOTABLE_LOG_SPREAD, NOTABLE_UNOBSERVED_TAIL, SPREAD_TEST_LEVEL
from ..checks.spread import spread_evidence
from ..heteroscedastic.equations import REACH, SpreadEquations, grid_indices
from ..heteroscedastic.method import HeteroscedasticMethod
from .buckley import Buckley


@dataclass(frozen=True)
class LocalEquations(SpreadEquations):
    least_bandwidth = 0.01
    most_knots = 500
    _finest_spacing = 0.06  # 101 nodes

    @staticmethod
    def default_bandwidth(events: float) -> float:
        """Smoothing biases the slopes by h², and a curve from few rows by 1/(nh).

        These balance at ``n^(-1/3)``, where both vanish beside the standard error. The constant is
        that of the normal reference rule for a distribution function, which has this rate.
        """
        return float((4 / events) ** (1 / 3))

    @property
    def _spacing(self) -> float:
        return max(min(self.bandwidth, REACH) / 2, self._finest_spacing)

    @cached_property
    def kernel(self) -> np.ndarray:
        """Gaussian, plus one observation's worth of all rows, for a node that has none near."""
        nodes = np.arange(self.on_grid(np.zeros(0)).size) * (self._spacing / self.bandwidth)
        everywhere = self.row_weight / len(self.sample.y)  # the weights have a mean of 1
        return np.asarray(np.exp(-0.5 * (nodes - nodes[:, None]) ** 2) + everywhere)

    def on_grid(self, index: np.ndarray) -> GridIndices:
        return grid_indices(index, self._spacing)

    def spreads(self, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        return np.ones(len(index))


class BuckleyLocal(HeteroscedasticMethod):
    title = "Buckley-James with local curves"
    equations_type = LocalEquations

    def _tail_cautions(self) -> list[Diagnostic]:
        """Past the follow-up of its own rows, a curve goes on as that of all rows does.

        That is right if there is one distribution, so bias takes both a tail and unequal spread.
        """
        if (unseen := self.share_past_follow_up) < NOTABLE_UNOBSERVED_TAIL:
            return []
        with_one_distribution = Buckley(
            name="buckley",
            problem=self.problem,
            control=self.control,
            rule=self.rule,
            start=self.start,
            estimate=self.estimate,
        )
        evidence = spread_evidence(with_one_distribution)
        if evidence is None or not evidence.test.pvalue < SPREAD_TEST_LEVEL:
            return []
        if evidence.slopes @ evidence.slopes < NOTABLE_LOG_SPREAD**2:  # its variance over the rows
            return []
        problem = self.problem
        variances = np.diag(problem.covariance(evidence.covariance))
        squares = problem.to_user(evidence.slopes) ** 2 / variances
        names = np.array(problem.design.names)[squares >= min(np.nanmax(squares), 1.96**2)]
        return [
            warning(
                "unobserved tail",
                f"The error's spread changes with {listing(names)}, and about {unseen:.0%} of the "
                f"rows would outlive the follow-up. {self.name} cannot see the spread of such "
                "late times, so its estimates may be biased by several standard errors.",
                "Use method='spline', and name these covariates in spread=.",
                names,
            )
        ]
