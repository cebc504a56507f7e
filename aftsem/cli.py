"""The command: ``aftsem FORMULA DATA``."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from . import AftsemError, AftsemResults, __version__, aftsem, datasets
from .formula.language.syntax import parse_expression, parse_formula
from .reading.files import read_for_columns

_CLOSED_PIPE_STATUS = 141  # what a shell reports for a program ended by SIGPIPE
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
        description="Fit a semiparametric accelerated failure time model.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "formula", metavar="FORMULA", help='such as "Surv(log(time), status) ~ age + t5"'
    )
    parser.add_argument(
        "data",
        metavar="DATA",
        help="a CSV, TSV, xlsx, parquet, Stata, SPSS or SAS file, also in gzip or zip, "
        f"or one of {', '.join(datasets.NAMES)}",
    )
    parser.add_argument(
        "--method",
        default="buckley",
        metavar="M",
        help="buckley (the default), jin, gehan, gehan-poly, gehan-heller, logrank, prentice, "
        "kernel, buckley-local, buckley-weighted or spline",
    )
    parser.add_argument(
        "--corstr",
        default="independence",
        metavar="C",
        help="exchangeable, for buckley or jin with cluster(id) in the formula",
    )
    parser.add_argument(
        "--resample",
        type=int,
        default=0,
        metavar="N",
        help="standard errors from N perturbed refits",
    )
    parser.add_argument("--seed", type=int, metavar="S", help="the seed of the resampling")
    parser.add_argument("--subset", metavar="CONDITION", help='the rows to use, such as "time > 0"')
    parser.add_argument("--json", action="store_true", help="print JSON instead of the summary")
    parser.add_argument("--version", action="version", version=f"aftsem {__version__}")
    files = parser.add_argument_group("for a file that cannot be read on its own evidence")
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


def _names_used(args: argparse.Namespace) -> set[str]:
    parts = [*parse_formula(args.formula), parse_expression(args.subset) if args.subset else None]
    return {node.value for part in parts if part for node in part.walk() if node.kind == "name"}


def _load(args: argparse.Namespace) -> Any:
    if args.data in datasets.NAMES and not os.path.isfile(args.data):
        return datasets.load(args.data)
    if not os.path.exists(args.data) and not os.path.splitext(args.data)[1]:
        raise AftsemError(
            f"{args.data!r} is neither a file nor one of the data sets {', '.join(datasets.NAMES)}."
        )
    return read_for_columns(
        args.data,
        _names_used(args),
        na_values=args.na,
        **{name: getattr(args, name) for name in _FILE_OPTIONS},
    )


def _as_json(fit: AftsemResults) -> str:
    def finite(value: float) -> float | None:
        return value if math.isfinite(value) else None

    columns = {"params": fit.params, "bse": fit.bse, "tvalues": fit.tvalues, "pvalues": fit.pvalues}
    report = {
        "formula": fit.model.formula,
        **{
            name: getattr(fit, name)
            for name in ("method", "cov_type", "converged", "iters", "nobs", "nevents")
        },
        "intercept": finite(fit.intercept),
        **{
            name: {term: finite(v) for term, v in column.items()}
            for name, column in columns.items()
        },
        "conf_int": {term: list(map(finite, row)) for term, row in fit.conf_int().iterrows()},
        "notes": fit.summary().notes,
    }
    return json.dumps(report, indent=2)


def _say(kind: str, message: Any) -> None:
    print(f"aftsem: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        try:
            return _run(argv)
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes both streams again as it exits, and would complain then.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return _CLOSED_PIPE_STATUS


def _run(argv: Sequence[str] | None) -> int:
    args = _parser().parse_args(argv)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            data = _load(args)
            fit = aftsem(
                args.formula,
                data,
                method=args.method,
                corstr=args.corstr,
                resample=args.resample,
                seed=args.seed,
                subset=args.subset,
                context={},
            )
        except AftsemError as error:
            _say("error", " ".join([str(error), *(str(warning.message) for warning in caught)]))
            return 1
        except KeyboardInterrupt:
            return 130
    for warning in caught:
        _say("warning", warning.message)
    text = _as_json(fit) if args.json else str(fit.summary())
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0
