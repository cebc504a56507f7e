"""Writes brier.json: scikit-survival's Brier scores of its own Cox fits to the odd rows.

Run from the repository's root, with scikit-survival installed.
"""

import json
from pathlib import Path

import pandas as pd

CASES = [
    ("lung", ["age", "sex", "ph.ecog"], [90, 180, 365, 600]),
    ("pbc", ["age", "bili", "albumin"], [365, 1000, 2000, 3500]),
]


def scores(name, columns, times):
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.metrics import brier_score
    from sksurv.util import Surv

    data = pd.read_csv(f"data/{name}.csv")
    data["dead"] = data["status"] == data["status"].max()
    train, test = (data[first::2].dropna(subset=columns) for first in (0, 1))
    fit = CoxPHSurvivalAnalysis(tol=1e-13)
    fit.fit(train[columns], Surv.from_dataframe("dead", "time", train))
    case = {"data": name, "columns": columns, "times": times}
    for label, rows in (("own", train), ("new", test)):
        predicted = [curve(times) for curve in fit.predict_survival_function(rows[columns])]
        for ties, delay in (("tied", 0), ("untied", 0.5)):
            outcome = Surv.from_arrays(rows["dead"], rows["time"] + delay * ~rows["dead"])
            case[f"{label}_{ties}"] = brier_score(outcome, outcome, predicted, times)[1].tolist()
    return case


if __name__ == "__main__":
    text = json.dumps([scores(*case) for case in CASES], indent=1)
    Path("tests/reference/brier.json").write_text(text + "\n")
