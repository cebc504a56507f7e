"""The command: ``aftsem FORMULA DATA``."""

from __future__ import annotations

import argparse
import errno
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TextIO

from . import AftsemError, __version__, aftsem, coxph, crr, cuminc, datasets, survfit, survreg
from .aft.methods import METHODS
from .diagnostics import emit, warning
from .errors import AftsemWarning
from .formula.build import names_used
from .reading.files import read_for_columns

_CLOSED_PIPE_STATUS = 141  # what a shell reports for a program ended by SIGPIPE
_MODELS: dict[str, Callable[..., Any]] = {
    "aftsem": aftsem,
    "coxph": coxph,
    "survreg": survreg,
    "survfit": survfit,
    "cuminc": cuminc,
    "crr": crr,
}
# Each of these flags is passed on as the keyword of the same name, to the models that have it.
_MODELS_TAKING = {
    "subset": tuple(_MODELS),
    "weights": tuple(_MODELS),
    "cluster": tuple(_MODELS),
    "id": tuple(name for name in _MODELS if name != "crr"),
    "cause": ("crr",),
    "cengroup": ("crr",),
    "censored": ("cuminc", "crr"),
    "spread": ("aftsem", "survreg"),
    "cure": ("aftsem", "survreg"),
    "dist": ("survreg",),
    "scale": ("survreg",),
    "method": ("aftsem", "survfit"),
    "start_time": ("survfit",),
    "corstr": ("aftsem",),
    "resample": ("aftsem",),
    "seed": ("aftsem",),
}
_FILE_OPTIONS = {
    "sep": "the character between fields",
    "decimal": "the decimal mark, '.' or ','",
    "encoding": "such as cp1250",
    "sheet": "the name of a workbook's sheet",
}


class _Arguments(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"aftsem: error: {message} (see aftsem --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Arguments(
        prog="aftsem",
        description="Fit a semiparametric accelerated failure time model or, with --model, "
        "Cox's model, a parametric model, survival curves or competing risks.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("formula", metavar="FORMULA", help='such as "Surv(log(time), status) ~ age + t5"')
    add(
        "data",
        metavar="DATA",
        help="a CSV, TSV, xlsx, parquet, Stata, SPSS or SAS file, also in gzip or zip, "
        f"or one of {', '.join(datasets.NAMES)}",
    )
    add("--model", choices=_MODELS, default="aftsem", help="what to fit; the default is aftsem")
    add(
        "--method",
        metavar="M",
        help=f"for aftsem: {', '.join(METHODS)}. The default is buckley. "
        "For survfit: kaplan-meier "
        "(the default), nelson-aalen or fleming-harrington",
    )
    add(
        "--dist",
        metavar="D",
        help="for survreg: weibull (the default), exponential, lognormal, loglogistic, gamma, "
        "gengamma, gaussian, logistic or extreme",
    )
    add("--scale", type=float, metavar="S", help="for survreg: hold the scale at this value")
    add(
        "--cure", metavar="TERMS", help='as --spread, for the odds of cure; "~ 1" gives one for all'
    )
    add(
        "--cause",
        action="append",
        metavar="VALUE",
        help="for crr: the status whose incidence is modelled; repeat it to combine several",
    )
    add(
        "--censored",
        action="append",
        metavar="VALUE",
        help="for cuminc and crr: the status of a censored row, or none; the default is 0. "
        "Repeat it for several",
    )
    add("--cengroup", metavar="COLUMN", help="for crr: groups that each get a censoring curve")
    add("--weights", metavar="COLUMN", help="the weight of each row")
    add("--cluster", metavar="COLUMN", help="groups within which rows may be correlated")
    add(
        "--id",
        metavar="COLUMN",
        help="the subject of each start-stop row; aftsem needs --method spline for it",
    )
    add(
        "--spread",
        metavar="TERMS",
        help='for survreg and --method spline: covariates of the scale, such as "~ arm"',
    )
    add(
        "--start-time",
        type=float,
        metavar="T",
        help="for survfit: the curves of those who reach this time",
    )
    add("--corstr", metavar="C", help="exchangeable, for buckley or jin with clusters")
    add(
        "--resample",
        type=int,
        metavar="N",
        help="for aftsem: standard errors from N perturbed refits",
    )
    add("--seed", type=int, metavar="S", help="the seed of the resampling")
    add("--subset", metavar="CONDITION", help='the rows to use, such as "time > 0"')
    add("--json", action="store_true", help="print JSON instead of the summary")
    add("--version", action="version", version=f"aftsem {__version__}")
    files = parser.add_argument_group("for a file whose format is not detected correctly")
    for name, text in _FILE_OPTIONS.items():
        files.add_argument(f"--{name}", help=text)
    files.add_argument(
        "--na",
        action="append",
        default=[],
        metavar="CODE",
        help="a further code for missing values",
    )
    return parser


def _model_options(args: argparse.Namespace, parser: argparse.ArgumentParser) -> dict[str, Any]:
    """The flags that were given, as keywords. The others keep the model's defaults."""
    given = {name: value for name in _MODELS_TAKING if (value := getattr(args, name)) is not None}
    for name in given:
        if args.model not in _MODELS_TAKING[name]:
            parser.error(
                f"--model {args.model} does not take --{name.replace('_', '-')}. "
                f"Leave it out, or use --model {' or '.join(_MODELS_TAKING[name])}"
            )
    if args.model == "crr" and "cause" not in given:
        parser.error("--model crr needs --cause, the status whose incidence is modelled")
    if given.get("censored") == ["none"]:
        given["censored"] = None
    if "seed" in given and not given.get("resample"):
        _say("warning", "--seed has no effect without --resample.")
    return given


def _load(args: argparse.Namespace) -> Any:
    if args.data in datasets.NAMES and not os.path.isfile(args.data):
        if unused := [f"--{name}" for name in (*_FILE_OPTIONS, "na") if getattr(args, name)]:
            advice = f"A bundled data set has no use for {' or '.join(unused)}."
            emit(warning("unused option", "Options for reading a file were ignored.", advice))
        return datasets.load(args.data)
    if not os.path.exists(os.path.expanduser(args.data)) and not os.path.splitext(args.data)[1]:
        raise AftsemError(
            f"{args.data!r} is neither a file nor one of the data sets {', '.join(datasets.NAMES)}."
        )
    texts = args.subset, args.spread, args.cure, args.weights, args.cluster, args.id, args.cengroup
    return read_for_columns(
        args.data,
        names_used(args.formula, *filter(None, texts)),
        na_values=args.na,
        **{name: getattr(args, name) for name in _FILE_OPTIONS},
    )


def _as_json(fit: Any, model: str) -> str:
    curves = {"survfit": _curves_report, "cuminc": _incidence_report}.get(model)
    body = curves(fit) if curves else _regression_report(fit, model)
    report = {"formula": fit.model.formula, **body, "notes": fit.summary().notes}
    return json.dumps(_finite_or_null(report), indent=2, allow_nan=False)


def _regression_report(fit: Any, model: str) -> dict[str, Any]:
    report = _attributes(fit, "method", "cov_type", "converged", "iters", "nobs", "nevents")
    report |= _attributes(fit, *{"coxph": (), "crr": ("cause",)}.get(model, ("intercept",)))
    if hasattr(report.get("intercept"), "to_dict"):  # one for each stratum
        report["intercept"] = report["intercept"].to_dict()
    for name, column in _attributes(fit, "params", "bse", "tvalues", "pvalues").items():
        report[name] = column.to_dict()
    report["conf_int"] = {term: row.tolist() for term, row in fit.conf_int().iterrows()}
    if model == "coxph":
        report |= _attributes(fit, "ties", "llf", "aic")
    elif "ancillary" in dir(fit):
        report |= _attributes(fit, "llf", "aic")
        report["ancillary"] = fit.ancillary().set_index("term").to_dict("index")
    return report


def _curves_report(fit: Any) -> dict[str, Any]:
    return {
        **_attributes(fit, "method", "nobs", "nevents"),
        "median": fit.median().to_dict("index"),
        "curves": {
            group: table.drop(columns="group").to_dict("list")
            for group, table in fit.tidy().groupby("group", sort=False, observed=True)
        },
    }


def _incidence_report(fit: Any) -> dict[str, Any]:
    curves: dict[str, dict[str, Any]] = {cause: {} for cause in fit.causes}
    for (cause, group), table in fit.tidy().groupby(["cause", "group"], sort=False):
        curves[cause][group] = table.drop(columns=["cause", "group"]).to_dict("list")
    tested = [] if fit._why_untestable else fit.causes
    tests = {cause: _attributes(fit.test(cause), "statistic", "df", "pvalue") for cause in tested}
    return {
        "method": "aalen-johansen",
        **_attributes(fit, "nobs", "nevents"),
        "curves": curves,
        "tests": tests,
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


def _write(stream: TextIO | None, text: str) -> None:
    """Write and flush. Without a console, as under pythonw, the stream is None."""
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        if error.errno == errno.EINVAL:  # how Windows reports a closed pipe
            raise BrokenPipeError from error
        raise


def _say(kind: str, message: Any) -> None:
    _write(sys.stderr, f"aftsem: {kind}: {' '.join(str(message).split())}\n")


def main(argv: Sequence[str] | None = None) -> int:
    try:
        try:
            return _run(argv)
        finally:
            _write(sys.stdout, "")  # flush what argparse has printed
    except BrokenPipeError:
        # Python flushes both streams again as it exits, and would complain then.
        for stream in filter(None, (sys.stdout, sys.stderr)):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return _CLOSED_PIPE_STATUS


def _run(argv: Sequence[str] | None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    options = _model_options(args, parser)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            fit = _MODELS[args.model](args.formula, _load(args), context={}, **options)
        except AftsemError as error:
            _say("error", " ".join([str(error), *(str(issued.message) for issued in caught)]))
            return 1
        except KeyboardInterrupt:
            return 130
    for issued in caught:
        _say("warning", issued.message)
    # A fit's tables repeat its warnings.
    with warnings.catch_warnings(action="ignore", category=AftsemWarning):
        text = _as_json(fit, args.model) if args.json else str(fit.summary())
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    _write(sys.stdout, text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
    return 0
