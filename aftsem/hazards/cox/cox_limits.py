"""Pointwise limits of Cox's curves, for single rows and along paths of rows.

They are R's, which are symmetric in the logarithm of survival. Along a path, the baseline's errors
in the rows are independent, and the coefficients' error is shared by all of them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...inference.curve_model import columns
from ...prediction.individual.paths import Steps
from .breslow import HazardSteps, by_stratum


@dataclass(frozen=True)
class HazardBand:
    """One stratum, by step index. Covariates are scaled to give coefficients of variance one."""

    steps: HazardSteps
    noise: np.ndarray  # the hazard's variance if the coefficients were known
    drift: np.ndarray  # how fast the hazard falls as each coefficient rises

    def between(
        self, since: np.ndarray, indices: np.ndarray, z: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a relative risk of one: the hazard, its noise, and its slope in each coefficient."""
        indices = np.maximum(indices, since)
        hazard, noise, drift = (
            sums[indices] - sums[since] for sums in (self.steps.hazard, self.noise, self.drift)
        )
        return hazard, noise, hazard[..., None] * z - drift

    def at_risk_after(self, since: np.ndarray) -> np.ndarray:
        """The total relative risk at the next knot."""
        first = np.minimum(since + 1, len(self.noise) - 1)
        hazard, noise = (sums[first] - sums[since] for sums in (self.steps.hazard, self.noise))
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(hazard / noise)


def _hazard_limits(
    hazard: np.ndarray, noise: np.ndarray, slope: np.ndarray, critical: float
) -> np.ndarray:
    margin = critical * np.sqrt(noise + np.einsum("trk,trk->tr", slope, slope))
    return np.array([hazard + margin, np.maximum(hazard - margin, 0)])


class StepLimits(ABC):
    """The limits of some subjects' survival, which step at common knots."""

    @property
    @abstractmethod
    def knots(self) -> np.ndarray: ...

    @abstractmethod
    def at(self, indices: np.ndarray) -> np.ndarray:
        """The lower and the upper limit of survival, after so many knots."""

    @abstractmethod
    def first_at_risk(self) -> np.ndarray:
        """How many subjects like each were at risk at its first step."""

    def crossings(self, levels: np.ndarray, scanned: np.ndarray) -> np.ndarray:
        """The first times at which the two limits fall to each level, or infinity.

        A limit can rise again, so the step indices in `scanned` are tried before any bisection.
        """
        coarse = self.at(scanned[:, None])
        times = np.empty((2, len(levels), coarse.shape[2]))
        for side in range(2):
            for k, level in enumerate(levels):
                below = coarse[side] <= level
                first = below.argmax(axis=0)
                low, high = np.r_[0, scanned][first], scanned[first]
                while np.any(high - low > 1):
                    middle = (low + high + 1) // 2
                    crossed = self.at(middle[None])[side, 0] <= level
                    low, high = np.where(crossed, low, middle), np.where(crossed, middle, high)
                times[side, k] = np.where(below.any(axis=0), self.knots[high - 1], np.inf)
        return times

    def of_quantiles(
        self, levels: np.ndarray, scanned: np.ndarray, given: np.ndarray, alpha: float
    ) -> np.ndarray:
        lower, upper = self.crossings(levels, scanned)
        # Survival could have fallen to such a level with no event to show it.
        with np.errstate(invalid="ignore", divide="ignore"):
            is_unseen = levels ** self.first_at_risk() > alpha / 2
        return np.array([np.where(is_unseen, np.maximum(given, 0), lower), upper])


@dataclass(frozen=True)
class LimitCurves(StepLimits):
    """Rows of one stratum."""

    band: HazardBand
    z: np.ndarray
    risk: np.ndarray
    since: np.ndarray  # the step index up to which each row is known to have lived
    critical: float

    @property
    def knots(self) -> np.ndarray:
        return self.band.steps.knots

    def at(self, indices: np.ndarray) -> np.ndarray:
        parts = self.band.between(self.since, indices, self.z)
        return np.asarray(np.exp(-self.risk * _hazard_limits(*parts, self.critical)))

    def first_at_risk(self) -> np.ndarray:
        return np.asarray(self.band.at_risk_after(self.since) / self.risk)


@dataclass(frozen=True)
class PathLimitCurves(StepLimits):
    """Paths, which may pass through several strata. `z` and `risk` are those of their rows."""

    bands: Sequence[HazardBand]
    steps: Steps
    z: np.ndarray
    risk: np.ndarray
    given: np.ndarray  # for each subject
    critical: float

    @cached_property
    def _strata(self) -> list[tuple[HazardBand, np.ndarray | slice]]:
        groups = by_stratum(self.steps.rows.strata, len(self.bands))
        return [(self.bands[code], members) for code, members in groups]

    @cached_property
    def _since(self) -> np.ndarray:
        steps = self.steps
        return np.maximum(np.where(steps.is_first, -np.inf, steps.start), self.given[steps.owner])

    @cached_property
    def knots(self) -> np.ndarray:
        return np.unique(np.concatenate([band.steps.knots for band, _ in self._strata]))

    def landmarks(self, count: int) -> np.ndarray:
        """The step indices of about so many knots of each stratum."""
        times = [band.steps.knots[band.steps.landmarks(count) - 1] for band, _ in self._strata]
        return np.unique(self.knots.searchsorted(np.concatenate(times), "right"))

    def at_times(self, times: np.ndarray) -> np.ndarray:
        steps = self.steps
        until = np.minimum(columns(times, steps.owner), steps.stop)
        hazard, noise = np.empty((2, *until.shape))
        slope = np.empty((*until.shape, self.z.shape[1]))
        for band, members in self._strata:
            since, indices = map(band.steps.step_index, (self._since[members], until[:, members]))
            parts = band.between(since, indices, self.z[members])
            hazard[:, members], noise[:, members], slope[:, members] = parts
        # A row that is not yet reached adds nothing, even if its covariates are missing.
        is_reached = (until > self._since) | steps.is_first
        risk = np.where(is_reached, self.risk, 0)
        slope[~is_reached] = 0
        with np.errstate(over="ignore", invalid="ignore"):
            hazard, noise, slope = (
                np.add.reduceat(part, steps.firsts, axis=1)
                for part in (risk * hazard, risk * (risk * noise), risk[..., None] * slope)
            )
            return np.asarray(np.exp(-_hazard_limits(hazard, noise, slope, self.critical)))

    def at(self, indices: np.ndarray) -> np.ndarray:
        return self.at_times(np.r_[-np.inf, self.knots][indices])

    def first_at_risk(self) -> np.ndarray:
        steps, counts = self.steps, np.empty(len(self.risk))
        for band, members in self._strata:
            counts[members] = band.at_risk_after(band.steps.step_index(self._since[members]))
        return np.asarray(steps.current((counts / self.risk)[None], self.given[None, steps.owner]))
