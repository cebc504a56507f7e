"""Data that provoke diagnostics, for the calls in test_advice_runs.py."""

import io
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from aftsem import AftsemWarning, datasets, simulate, split_follow_up

lung = datasets.load("lung").assign(dead=lambda d: d["status"] == 2, row=range(228))
heart, pbc, stanford = map(datasets.load, ("heart", "pbc", "stanford"))
periods = split_follow_up(lung, "time", "status", censored=1, at=[200])
event_times = sorted(set(lung.query("dead")["time"]))


def draw(n=400, **options):
    return simulate.aft_data(n, seed=1, **options)


def coarse(n=1500, unit=10):
    return draw(n).assign(time=lambda d: np.ceil(d["time"] / unit))


def trial(n=800, bend=0.0, widen=0.0, cured=0.0, end=30.0, reversal=0.0):
    rng = np.random.default_rng(1)
    arm, x = np.arange(n) % 2, rng.normal(size=n)
    mean = 0.3 * arm + 0.3 * x + bend * x**2 + reversal * (2 * arm - 1) * x
    life = np.exp(mean + 0.7 * np.exp(widen * arm) * rng.normal(size=n))
    life, limit = np.where(rng.random(n) < cured, np.inf, life), rng.uniform(end / 2, end, n)
    columns = {"time": np.minimum(life, limit), "status": life <= limit, "arm": arm, "x": x}
    return pd.DataFrame(columns)


def competing(n):
    """One arm is followed four times as long as the other."""
    rng, arm = np.random.default_rng(0), np.arange(n) % 2
    life, limit = rng.exponential(size=n), rng.uniform(0, 6 - 4.5 * arm)
    status = (life < limit) * rng.choice([1, 2, 2], n)
    return {"time": np.minimum(life, limit), "status": status, "arm": arm, "x": rng.random(n)}


def changed(data, rows, **values):
    """A copy with other values in the first rows."""
    first = np.arange(len(data)) < rows
    return data.assign(**{name: data[name].mask(first, value) for name, value in values.items()})


def until_the_warning(function, *args):
    """For a fit that would be slow."""
    with warnings.catch_warnings(action="error"), suppress(AftsemWarning):
        function(*args)


def imputed():
    ages = np.random.default_rng(0).normal(size=(2, len(lung)))
    return [lung.assign(age=lung["age"] + noise) for noise in ages]


def text_file(folder, text, encoding):
    path = folder / "rows.csv"
    path.write_bytes(text.encode(encoding))
    return path


def stata_file(folder):
    buffer, path = io.BytesIO(), folder / "rows.dta"
    pd.DataFrame({"age": [50, 60, 99]}).to_stata(buffer, value_labels={"age": {99: "unknown"}})
    path.write_bytes(buffer.getvalue())
    return path
