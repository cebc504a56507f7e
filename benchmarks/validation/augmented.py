"""Augmented contrasts, and the warning about model-based ones.

python -m benchmarks.validation.augmented [coverage] [other_designs] [warnings_given]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from aftsem import aftsem, coxph, datasets, survreg

TIMES, TAU, END = np.array([1.0, 3.0, 5.0]), 5.0, 6.0
EFFECTS = {
    "constant": lambda t: 2 * t,
    "delayed": lambda t: np.where(t < 1.5, t, 2 * t - 1.5),
    "crossing": lambda t: np.interp(t, [0, 1, 2, 6, 1e6], [0, 1 / 3, 2, 10, 2e6]),
}
MODELS = {
    "gehan": lambda rows: aftsem("Surv(log(time), status) ~ arm + x + z", rows, method="gehan"),
    "buckley": lambda rows: aftsem("Surv(log(time), status) ~ arm + x + z", rows, method="buckley"),
    "coxph": lambda rows: coxph("Surv(time, status) ~ arm + x + z", rows),
    "survreg": lambda rows: survreg("Surv(time, status) ~ arm + x + z", rows, dist="weibull"),
}


def subjects(rng, size, scale=6.0, block=1, shared=0.0):
    """Untreated Weibull lifetimes. Those in one block share a part of their prognosis."""
    x, z, unit = rng.normal(size=size), rng.integers(0, 2, size), np.arange(size) // block
    level = 0.6 * x + 0.5 * z - 0.25 + shared * rng.normal(size=size)[unit]
    life = scale * np.exp(level) * rng.exponential(size=size)
    return pd.DataFrame({"x": x, "z": z, "unit": unit, "life": life})


def cohort(rng, size):
    """The deaths of the lung cancer cohort, with their covariates, in units of 100 days."""
    lung = datasets.load("lung").query("status == 2").dropna(subset="ph.ecog")
    rows = lung.sample(size, replace=True, random_state=rng, ignore_index=True)
    return pd.DataFrame({"x": rows["ph.ecog"], "z": rows["sex"], "life": rows["time"] / 100})


def followed(rng, rows, effect, arm=None, end=None):
    arm = rng.integers(0, 2, len(rows)) if arm is None else arm
    life = np.where(arm == 1, EFFECTS[effect](rows["life"]), rows["life"])
    end = np.minimum(rng.uniform(3, 9, len(rows)), END) if end is None else end
    return rows.assign(arm=arm, time=np.minimum(life, end), status=life <= end)


def summaries(life):
    return np.r_[np.mean(life[:, None] > TIMES, axis=0), np.minimum(life, TAU).mean()]


def study(name, effect, draw, count, terms="x + z", size=600, assign=None, **options):
    rng = np.random.default_rng(list(name.encode()))
    life = draw(rng, 400_000)["life"].to_numpy()
    truth, found = summaries(EFFECTS[effect](life)) - summaries(life), []
    for _ in range(count):
        rows = draw(rng, size)
        rows = assign(rng, rows) if assign else followed(rng, rows, effect)
        tables = [
            coxph(f"Surv(time, status) ~ {right}", rows, **options).contrast(
                "arm", times=TIMES, tau=TAU, values=[0, 1], method="augmented"
            )
            for right in (f"arm + {terms}", "arm")
        ]
        covered = (tables[0]["conf_low"] <= truth) & (truth <= tables[0]["conf_high"])
        found.append([covered, tables[0]["estimate"], tables[1]["estimate"]])
    covered, augmented, plain = np.array(found, dtype=float).transpose(1, 0, 2)
    print(
        f"{name:22} {count:5} trials  coverage {covered.mean(axis=0).round(3)}  variance over "
        f"Kaplan-Meier's {(augmented.var(axis=0) / plain.var(axis=0)).round(2)}",
        flush=True,
    )


def coverage(count=400):
    print("Differences in survival at 1, 3 and 5, and in the mean up to 5; 600 subjects")
    for effect in EFFECTS:
        study(effect, effect, subjects, count)


def other_designs(count=400):
    def with_arms(arms):
        return lambda rng, rows: followed(rng, rows, "delayed", arms(rng, rows))

    def at_fixed_end(rng, rows):
        return followed(rng, rows, "delayed", end=TAU)

    def sampled(rng, rows):
        rows = rows.assign(weight=np.where(rows["x"] > 0, 1, 3))
        return followed(rng, rows[rng.random(len(rows)) * rows["weight"] < 1], "delayed")

    def with_noise(rng, rows):
        noise = pd.DataFrame(rng.normal(size=(len(rows), 30))).add_prefix("u")
        return followed(rng, rows.join(noise), "delayed")

    def blocks(block, shared):
        return lambda rng, size: subjects(rng, size, block=block, shared=shared)

    designs = {
        "lung cohort": {"draw": cohort},
        "three arms": {"assign": with_arms(lambda rng, rows: rng.integers(0, 3, len(rows)))},
        "about 35 events": {"draw": lambda rng, size: subjects(rng, size, scale=90)},
        "fixed end": {"assign": at_fixed_end},
        "sampling weights": {"assign": sampled, "size": 900, "weights": "weight", "robust": True},
        "20 clusters randomised": {
            "draw": blocks(30, 0.4),
            "assign": with_arms(lambda rng, rows: rows["unit"] % 2),
            "cluster": "unit",
        },
        "300 matched pairs": {
            "draw": blocks(2, 1.0),
            "assign": with_arms(lambda rng, rows: rows.index % 2),
            "terms": "x + z + strata(unit)",
        },
        "32 covariates, n = 150": {
            "assign": with_noise,
            "size": 150,
            "terms": "x + z + " + " + ".join(f"u{k}" for k in range(30)),
        },
    }
    print("The same under the delayed effect, in other designs")
    for name, design in designs.items():
        study(name, "delayed", count=count, **{"draw": subjects} | design)


def warnings_given(count=200):
    print("The share of model-based contrasts at 1, 3 and 5 that warn")
    cases = [
        ("crossing", "crossing", 2000, count // 4),
        ("true model", "constant", 600, count),
        ("true, censoring by x", "constant", 600, count // 2),
    ]
    for label, effect, size, trials in cases:
        for name, model in MODELS.items():
            rng, warned = np.random.default_rng(1), 0
            for _ in range(trials):
                rows = subjects(rng, size)
                end = rng.exponential(8 * np.exp(-rows["x"])) if "censoring" in label else None
                fit = model(followed(rng, rows, effect, end=end))
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    fit.contrast("arm", times=TIMES, resample=20)
                warned += any("augmented" in str(one.message) for one in caught)
            print(f"{label:22} {name:8} {size:5} rows {trials:4} trials {warned / trials:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (coverage, other_designs, warnings_given):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
