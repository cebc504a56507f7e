"""The log-rank score, with each event weighted by the residuals' survival."""

from ..ranks.process import ResidualProcess
from ..ranks.score import RankScore, survival_weight
from .logrank import Logrank


class Prentice(Logrank):
    title = "Prentice-Wilcoxon weights"
    by_survival = True

    def score(self, process: ResidualProcess) -> RankScore:
        return RankScore(process, survival_weight)
