"""The command's ``--json`` output."""

from __future__ import annotations

import json
import math
from typing import Any

from . import AftsemResults, CoxphResults, SurvfitResults, SurvregResults

_Regression = AftsemResults | CoxphResults | SurvregResults


def as_json(fit: _Regression | SurvfitResults) -> str:
    body = _curves(fit) if isinstance(fit, SurvfitResults) else _regression(fit)
    report = {"formula": fit.model.formula, **body, "notes": fit.summary().notes}
    return json.dumps(_finite_or_null(report), indent=2, allow_nan=False)


def _regression(fit: _Regression) -> dict[str, Any]:
    report = _attributes(fit, "method", "cov_type", "converged", "iters", "nobs", "nevents")
    if not isinstance(fit, CoxphResults):
        report["intercept"] = fit.intercept
    for name, column in _attributes(fit, "params", "bse", "tvalues", "pvalues").items():
        report[name] = column.to_dict()
    report["conf_int"] = {term: row.tolist() for term, row in fit.conf_int().iterrows()}
    if isinstance(fit, CoxphResults):
        report |= _attributes(fit, "ties", "llf", "aic")
    elif isinstance(fit, SurvregResults) or fit.method == "spline":
        report |= _attributes(fit, "llf", "aic")
        report["ancillary"] = fit.ancillary().set_index("term").to_dict("index")
    return report


def _curves(fit: SurvfitResults) -> dict[str, Any]:
    return {
        **_attributes(fit, "method", "nobs", "nevents"),
        "median": fit.median().to_dict("index"),
        "curves": {
            group: table.drop(columns="group").to_dict("list")
            for group, table in fit.tidy().groupby("group", sort=False, observed=True)
        },
    }


def _attributes(fit: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(fit, name) for name in names}


def _finite_or_null(value: Any) -> Any:
    """JSON has no spelling for NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite_or_null(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite_or_null(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
