"""The planned power against the share of simulated trials in which the test rejects.

python -m benchmarks.validation.planning [development] [unseen]

The approximation was chosen on the development designs. The unseen ones were run afterwards.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from aftsem import AftsemWarning, datasets, power, sample_size, survdiff, survfit
from benchmarks.common import run, table

TRIALS = 20_000
METHODS = {"logrank": {}, "gehan": {"method": "gehan"}, "prentice": {"rho": 1}}
Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


def distribution(frozen: Any) -> tuple[Any, Draw]:
    return frozen, lambda rng, shape: frozen.rvs(shape, random_state=rng)


def pilot(name: str) -> tuple[Any, Draw]:
    """Times are drawn from the Kaplan–Meier curve, with a constant hazard between its steps."""
    curve = survfit("Surv(time, status) ~ 1", datasets.load(name))
    steps = curve.tidy().drop_duplicates("estimate").query("0 < estimate < 1")
    hazard, times = np.append(0, -np.log(steps["estimate"])), np.append(0, steps["time"])
    return curve, lambda rng, shape: np.interp(
        rng.exponential(size=shape), hazard, times, right=np.inf
    )


def draw_trials(
    draw: Draw, ratio: float, n: int, plan: dict[str, float], count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Time, status and arm, with a row for each trial in the order of time."""
    treated = np.arange(n) < round(n * plan["allocation"])
    time = draw(rng, (count, n)) * np.where(treated, ratio, 1)
    limit = plan["follow_up"] + plan["accrual"] * rng.random((count, n))
    if plan["dropout"]:
        limit = np.minimum(limit, rng.exponential(1 / plan["dropout"], (count, n)))
    observed = np.minimum(time, limit)
    order = observed.argsort(axis=1)
    time, event = (np.take_along_axis(a, order, axis=1) for a in (observed, time <= limit))
    return time, event, treated[order]


def chi_squares(event: np.ndarray, treated: np.ndarray) -> dict[str, np.ndarray]:
    at_risk = np.arange(event.shape[1], 0, -1.0)
    share = treated[:, ::-1].cumsum(axis=1)[:, ::-1] / at_risk
    survival = np.ones(event.shape)
    survival[:, 1:] = np.cumprod(1 - event / at_risk, axis=1)[:, :-1]
    score, variance = event * (treated - share), event * share * (1 - share)
    return {
        method: (w * score).sum(axis=1) ** 2 / np.maximum((w**2 * variance).sum(axis=1), 1e-300)
        for method, w in zip(METHODS, (1, at_risk, survival), strict=True)
    }


def check_against_survdiff() -> None:
    plan = {"accrual": 1, "follow_up": 1, "dropout": 0.3, "allocation": 0.3}
    draw = distribution(stats.expon())[1]
    time, event, treated = draw_trials(draw, 1.5, 80, plan, 1, np.random.default_rng(0))
    data = pd.DataFrame({"time": time[0], "status": event[0], "arm": treated[0]})
    for method, found in chi_squares(event, treated).items():
        expected = survdiff("Surv(time, status) ~ arm", data, **METHODS[method]).statistic
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def simulated_power(
    draw: Draw, ratio: float, n: int, plan: dict[str, float], seed: int
) -> dict[str, float]:
    rng, critical = np.random.default_rng(seed), stats.chi2.isf(plan["alpha"], 1)
    rejected, batch = dict.fromkeys(METHODS, 0.0), 250
    for _ in range(TRIALS // batch):
        _, event, treated = draw_trials(draw, ratio, n, plan, batch, rng)
        for method, values in chi_squares(event, treated).items():
            rejected[method] += np.sum(values > critical) / TRIALS
    return rejected


def compare(references: dict[str, Any], cells: list[tuple[int, float]], seed: int) -> pd.DataFrame:
    """Each reference and size gets a random plan, and the time ratio that gives a random power."""
    check_against_survdiff()
    rng, rows = np.random.default_rng(seed), []
    for (name, (reference, draw, duration)), (n, allocation) in product(references.items(), cells):
        direction, target = rng.choice([-1, 1]), rng.choice([0.5, 0.8, 0.9])
        accruing, lost = rng.choice([0, 0.5, 0.9]), rng.choice([0, 0.5])
        alpha = rng.choice([0.05, 0.05, 0.01])
        for ratio in np.exp(direction * np.geomspace(0.02, 4, 60)):
            # A pilot curve must last for the treated arm too.
            length = duration * (min(ratio, 1) if name.startswith("Pilot") else 1)
            plan = {"accrual": accruing * length, "follow_up": (1 - accruing) * length}
            plan |= {"dropout": lost / length, "allocation": allocation, "alpha": alpha}
            with warnings.catch_warnings(action="ignore", category=AftsemWarning):
                if sample_size(reference, ratio, power=target, **plan) <= n:
                    break
        for method, found in simulated_power(draw, ratio, n, plan, rng.integers(2**32)).items():
            with warnings.catch_warnings(record=True, action="always") as caught:
                planned = power(reference, ratio, n=n, method=method, **plan)
            row = {"reference": name, "n": n, "ratio": ratio, **plan, "method": method}
            rows.append(row | {"warned": bool(caught), "planned": planned, "simulated": found})
    return pd.DataFrame(rows).eval("error = abs(planned - simulated)")


def summarise(found: pd.DataFrame) -> Iterator[list[str]]:
    for column in "reference", "method", "n", "allocation":
        for value, part in found.round({"allocation": 3}).groupby(column, sort=False):
            worst = [part.loc[part["warned"] == warned, "error"] for warned in (False, True)]
            cells = [f"{e.max():.3f} of {len(e)}" if len(e) else "" for e in worst]
            yield [f"{column}: {value}", f"{part['error'].mean():.3f}", *cells]


def report(found: pd.DataFrame) -> None:
    print(f"{len(found)} cells of {TRIALS:,} trials, with Monte Carlo errors of up to .0035.\n")
    table(["Cells", "Mean error", "Worst, no warning", "Worst, with a warning"], summarise(found))
    worst = found.loc[found.groupby("warned")["error"].idxmax()].round(3)
    table(list(worst), worst.astype(str).to_numpy().tolist())


def development_designs() -> pd.DataFrame:
    references = {
        "Weibull, shape 0.6": (*distribution(stats.weibull_min(0.6)), 3),
        "Weibull, shape 2": (*distribution(stats.weibull_min(2)), 3),
        "Log-normal, sigma 1": (*distribution(stats.lognorm(1)), 2),
        "Pilot, lung": (*pilot("lung"), 800),
    }
    return compare(references, list(product([24, 48, 100, 300], [0.25, 0.5, 0.75])), seed=1)


def unseen_designs() -> pd.DataFrame:
    references = {
        "Weibull, shape 0.4": (*distribution(stats.weibull_min(0.4)), 1),
        "Weibull, shape 1.3": (*distribution(stats.weibull_min(1.3)), 6),
        "Log-normal, sigma 0.5": (*distribution(stats.lognorm(0.5)), 3),
        "Log-logistic, shape 1.5": (*distribution(stats.fisk(1.5)), 1),
        "Pilot, veteran": (*pilot("veteran"), 500),
    }
    cells = [*product([30, 60, 150], [0.2, 1 / 3, 0.5, 2 / 3, 0.8]), (1000, 0.1), (1000, 0.6)]
    return compare(references, cells, seed=2)


def development() -> None:
    report(development_designs())


def unseen() -> None:
    report(unseen_designs())


if __name__ == "__main__":
    run(development, unseen)
