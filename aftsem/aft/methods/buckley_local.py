"""Pang, Lu and Wang (2015): impute from the curve of the rows with a similar index."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.smoothing.local_curves import GridPlaces
from ..heteroscedastic.equations import REACH, SpreadEquations, grid_places
from ..heteroscedastic.method import HeteroscedasticMethod

# Such tails lie at one end of the linear predictor. Cutting a fifth off a normal distribution there
# lowers its mean by a tenth of its spread: about the standard error from a few hundred rows.
_NOTABLE_TAIL = 0.05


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
        nodes = np.arange(self.places(np.zeros(0)).size) * (self._spacing / self.bandwidth)
        everywhere = self.row_weight / len(self.sample.y)  # the weights have a mean of 1
        return np.asarray(np.exp(-0.5 * (nodes - nodes[:, None]) ** 2) + everywhere)

    def places(self, index: np.ndarray) -> GridPlaces:
        return grid_places(index, self._spacing)

    def spreads(self, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        return np.ones(len(index))


class BuckleyLocal(HeteroscedasticMethod):
    title = "Buckley-James with local curves"
    equations_type = LocalEquations

    def notes(self) -> list[str]:
        if (unseen := self.share_past_follow_up) < _NOTABLE_TAIL:
            return []
        return [
            f"About {unseen:.0%} of the rows would outlive the follow-up. This method's local "
            "survival curves cannot estimate such late times, so a part of the bias from unequal "
            "spread remains. Compare with method='buckley-weighted'."
        ]
