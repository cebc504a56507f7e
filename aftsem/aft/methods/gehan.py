"""The Gehan rank estimator: an exact median regression on pairwise differences."""

from __future__ import annotations

import numpy as np

from ..control import AftsemControl
from ..fitting.method import Estimate
from ..fitting.sample import Sample
from ..fitting.start import gehan_estimate
from ..ranks.method import RankMethod
from ..ranks.process import ResidualProcess
from ..ranks.score import RankScore, gehan_weight


class Gehan(RankMethod):
    title = "Gehan ranks, exact"
    takes = (*RankMethod.takes, "strata")
    options = RankMethod.options | {"quantile_method"}

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
        return gehan_estimate(sample, start, control)

    def score(self, process: ResidualProcess) -> RankScore:
        return RankScore(process, gehan_weight)
