"""Time other packages' calls, where they are installed. A peer that is absent gives None."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import timed

Timing = tuple[float, np.ndarray] | None  # seconds, and the coefficients

_ABSENT = 42
_R = """
if (!requireNamespace("{package}", quietly = TRUE)) quit(status = {absent})
suppressMessages({{ library(survival); library({package}) }})
d <- read.csv("{path}")
{prepare}
times <- c()
while (sum(times) < 3 && length(times) < 9) {{
  invisible(capture.output(times <- c(times, system.time(beta <- {{ {call} }})[["elapsed"]])))
}}
cat(median(times), format(c(beta), digits = 15))
"""

# The Gehan estimate as one median regression on all pairs, with one far point for the linear term.
ALL_PAIRS = """
x <- as.matrix(d[c("z1", "z2", "z3")]); y <- log(d$time)
i <- rep(which(d$status == 1), each = nrow(d)); j <- rep(seq_len(nrow(d)), sum(d$status))
dx <- x[i, ] - x[j, ]
rq.fit(rbind(dx, -colSums(dx)), c(y[i] - y[j], 1e9), method = "fn")$coefficients
"""


def in_r(package: str, call: str, data: pd.DataFrame, prepare: str = "") -> Timing:
    """`call` finds the data as d, and gives the coefficients. `prepare` is not timed."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data.csv", Path(folder) / "run.R"
        data.to_csv(path, index=False)
        script.write_text(
            _R.format(
                package=package, call=call, prepare=prepare, path=path.as_posix(), absent=_ABSENT
            )
        )
        done = subprocess.run(["Rscript", script], capture_output=True, text=True)
    if done.returncode == _ABSENT:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, *beta = map(float, done.stdout.splitlines()[-1].split())
    return seconds, np.array(beta)


def in_python(module: str, call: Callable[[Any], Any]) -> Timing:
    if find_spec(module.split(".")[0]) is None:
        return None
    imported = import_module(module)
    seconds, beta = timed(lambda: call(imported))
    return seconds, np.asarray(beta)
