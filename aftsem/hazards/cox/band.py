"""R's pointwise limits for a Cox curve, which are symmetric in the logarithm of survival."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .hazard_steps import HazardSteps


@dataclass(frozen=True)
class HazardBand:
    """One stratum, by place. Covariates are scaled so that the coefficients have variance one."""

    steps: HazardSteps
    noise: np.ndarray  # the hazard's variance if the coefficients were known
    drift: np.ndarray  # how fast the hazard falls as each coefficient rises

    def of_rows(
        self, z: np.ndarray, risk: np.ndarray, given: np.ndarray, critical: float
    ) -> LimitCurves:
        return LimitCurves(self, z, risk, self.steps.place(given), critical)


@dataclass(frozen=True)
class LimitCurves:
    band: HazardBand
    z: np.ndarray
    risk: np.ndarray
    since: np.ndarray  # the place up to which each row is known to have lived
    critical: float

    def at(self, places: np.ndarray) -> np.ndarray:
        """The lower and the upper limit of survival."""
        band, places = self.band, np.maximum(places, self.since)
        hazard, noise, drift = (
            sums[places] - sums[self.since] for sums in (band.steps.hazard, band.noise, band.drift)
        )
        slope = hazard[..., None] * self.z - drift
        margin = self.critical * np.sqrt(noise + np.einsum("trk,trk->tr", slope, slope))
        return np.exp(-self.risk * np.array([hazard + margin, np.maximum(hazard - margin, 0)]))

    def crossings(self, levels: np.ndarray, scanned: np.ndarray) -> np.ndarray:
        """The first times at which the two limits fall to each level, or infinity.

        A limit can rise again, so the places in `scanned` are tried before any bisection.
        """
        coarse = self.at(scanned[:, None])
        times = np.empty((2, len(levels), len(self.risk)))
        for side in range(2):
            for k, level in enumerate(levels):
                below = coarse[side] <= level
                first = below.argmax(axis=0)
                low, high = np.r_[0, scanned][first], scanned[first]
                while np.any(high - low > 1):
                    middle = (low + high + 1) // 2
                    crossed = self.at(middle[None])[side, 0] <= level
                    low, high = np.where(crossed, low, middle), np.where(crossed, middle, high)
                times[side, k] = np.where(
                    below.any(axis=0), self.band.steps.knots[high - 1], np.inf
                )
        return times
