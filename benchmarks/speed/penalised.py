"""The time, memory and exactness of aftnet. Sections: peer, wide, tall."""

from __future__ import annotations

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd

from aftsem import aftnet, aftsem
from benchmarks.common import run, table, timed
from benchmarks.speed.peers import in_r

EVERYTHING = "Surv(log(time), status) ~ ."
# The coefficients come in the columns' own units, a column for each penalty.
PENAFT = """
x <- as.matrix(d[setdiff(names(d), c("time", "status"))])
fit <- penAFT(x, log(d$time), d$status, penalty = "EN", alpha = 1, lambda = c({penalties}))
sapply(fit$lambda, function(size) penAFT.coef(fit, size)$beta)
"""


def genes(rows: int, columns: int, step: float | None = None) -> pd.DataFrame:
    """Neighbours correlate at 0.5, up to ten columns act, and about 35% of rows are censored."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(columns, rows))
    for k in range(1, columns):
        x[k] = 0.5 * x[k - 1] + np.sqrt(0.75) * x[k]
    event_at = 0.5 * x[:: max(columns // 10, 2)].sum(axis=0) + rng.normal(size=rows)
    censored_at = rng.normal(1, 2, size=rows)
    y = np.minimum(event_at, censored_at)
    y = y if step is None else np.round(y / step) * step
    outcome = pd.DataFrame({"time": np.exp(y), "status": (event_at <= censored_at).astype(int)})
    return pd.concat([outcome, pd.DataFrame(x.T).add_prefix("g")], axis=1)


def lasso_objective(data: pd.DataFrame, params: np.ndarray, penalty: float) -> float:
    x = data.drop(columns=["time", "status"]).to_numpy()
    residuals = np.log(data["time"].to_numpy()) - x @ params
    pairs = data["status"].to_numpy()[:, None] * np.maximum(residuals - residuals[:, None], 0)
    return float(pairs.mean() + penalty * np.abs(params) @ x.std(axis=0, ddof=1))


def peer() -> None:
    """Both on 50 penalties down to a tenth of the first, as penAFT's default path goes."""
    data = genes(200, 1000)
    first = aftnet(EVERYTHING, data, cv=None).path.index[0]
    penalties = np.geomspace(first, first / 10, 50)
    seconds, fit = timed(lambda: aftnet(EVERYTHING, data, penalties=penalties, cv=None), 4)
    rows = [["aftnet", f"{seconds:.2f}", "1", "0"]]
    call = PENAFT.format(penalties=", ".join(map(str, penalties)))
    if (theirs := in_r("penAFT", call, data)) is not None:
        path = zip(theirs[1].reshape(len(penalties), -1), penalties, strict=True)
        excess = [lasso_objective(data, *point) for point in path] - fit.objective
        above = f"{excess.min():.0e} to {excess.max():.0e}"
        rows.append(["penAFT", f"{theirs[0]:.1f}", f"{theirs[0] / seconds:.1f}", above])
    table(["n = 200, p = 1,000", "Seconds", "Ratio", "Objective above aftnet's"], rows)


def wide() -> None:
    """The memory is the peak of the whole process, the data included."""
    data, started = genes(500, 20_000), time.perf_counter()
    fit = aftnet(EVERYTHING, data, seed=0)
    seconds = time.perf_counter() - started
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    predicting = timed(lambda: fit.predict_quantile(data, 0.01), 0)[0]
    found = f"{np.count_nonzero(fit.params[::2000])} of 10, among {np.count_nonzero(fit.params)}"
    table(
        ["Five folds at n = 500, p = 20,000, s", "GB", "Predicting, s", "Found", "Confirmed"],
        [[f"{seconds:.0f}", f"{peak:.2f}", f"{predicting:.1f}", found, fit.converged]],
    )


def tall() -> None:
    def row(label: str, data: pd.DataFrame) -> list[object]:
        started = time.perf_counter()
        fit = aftnet(EVERYTHING, data, cv=None)
        seconds = time.perf_counter() - started
        gehan = timed(lambda: aftsem(EVERYTHING, data, method="gehan"), 0)[0]
        return [label, f"{seconds:.1f}", f"{seconds / gehan:.0f}", fit.converged]

    designs = {"No ties": None, "Log times rounded to 0.1": 0.1}
    table(
        ["50 penalties at n = 20,000, p = 10", "Seconds", "In Gehan fits", "Confirmed"],
        (row(label, genes(20_000, 10, step)) for label, step in designs.items()),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # that the rounded times look rounded
    run(peer, wide, tall)
