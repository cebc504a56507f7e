"""Coverage of predictions and contrasts, and the size of the tests of fit, after a stratified fit.

python -m benchmarks.validation.stratified_predictions [studies]
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

from aftsem import AftsemWarning, aftsem

FORMULA = "Surv(log(time), status) ~ arm + x + strata(centre)"
ROWS, TIME, ARM, SLOPE = 600, 2.0, 0.4, 0.3
DESIGNS = [("gehan", 6, False), ("buckley", 6, True), ("gehan", 60, False), ("gehan", 300, False)]


def locations_and_spreads(strata: int) -> tuple[np.ndarray, np.ndarray]:
    return np.resize([0.3, 0.9, 0.5], strata), np.resize(np.geomspace(0.5, 1.5, 6), strata)


def trial(rng: np.random.Generator, strata: int) -> pd.DataFrame:
    centre, (location, spread) = np.arange(ROWS) % strata, locations_and_spreads(strata)
    arm, x = rng.integers(0, 2, ROWS), rng.normal(size=ROWS)
    life = np.exp(location[centre] + ARM * arm + SLOPE * x + spread[centre] * rng.normal(size=ROWS))
    end = rng.uniform(1, 10, ROWS)
    outcome = {"time": np.minimum(life, end), "status": 1 * (life < end)}
    return pd.DataFrame({**outcome, "arm": arm, "x": x, "centre": centre})


def study(rng: np.random.Generator, method: str, strata: int, robust: bool) -> dict[str, float]:
    fit = aftsem(FORMULA, trial(rng, strata), method=method, robust=robust or None)
    location, spread = locations_and_spreads(strata)
    margin = location - np.log(TIME)
    profiles = pd.DataFrame({"arm": 1, "x": -0.5, "centre": range(6)})
    limits = fit.predict_survival_function(profiles, TIME, interval=True, resample=200)
    truth = ndtr((margin + ARM - SLOPE / 2) / spread)[:6]
    low, high = (limits[end].to_numpy()[0] for end in ("conf_low", "conf_high"))
    control, treated = (ndtr((margin + ARM * arm) / np.hypot(spread, SLOPE)) for arm in (0, 1))
    arms = fit.contrast("arm", times=TIME, resample=200).iloc[0]
    centres = fit.contrast("centre", times=TIME, values=[0, 4], resample=200).iloc[0]
    of_centres = (control + treated) / 2
    return {
        "survival covers": np.mean((low <= truth) & (truth <= high)),
        "contrast covers": arms["conf_low"] <= np.mean(treated - control) <= arms["conf_high"],
        "contrast of strata covers": (
            centres["conf_low"] <= of_centres[4] - of_centres[0] <= centres["conf_high"]
        ),
        **{
            f"{kind} rejects": fit.gof(kind, covariate, resample=99, seed=rng).pvalue <= 0.05
            for kind, covariate in [
                ("omnibus", None),
                ("form", "x"),
                ("residual-means", "x"),
                ("spread", None),
                ("distance", None),
            ]
        },
    }


def main(studies: int) -> None:
    warnings.simplefilter("ignore", AftsemWarning)
    shares = {}
    for method, strata, robust in DESIGNS:
        rng, count = np.random.default_rng(strata), studies if strata == 6 else studies // 3
        outcomes = pd.DataFrame([study(rng, method, strata, robust) for _ in range(count)])
        label = f"{method}{', robust' * robust}, {strata} strata"
        shares[label] = pd.concat([pd.Series({"studies": count}), outcomes.mean()])
    print(f"{ROWS} rows; 95% limits, and tests at 5%")
    print(pd.DataFrame(shares).round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 210)
