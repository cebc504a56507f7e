"""Under a release, which lies in the folder given: save its fits, its answers and its names."""

import pickle
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import program

PLAIN_DATA = (bool, int, float, np.number, np.ndarray, pd.Series, pd.DataFrame)
# Slow calls are made on one result of each kind.
SLOW = ("plot", "contrast", "adjusted", "table", "brier")
THOROUGH = {"gehan", "coxph", "coxph_sgd", "coxph_additive", "aareg", "addhaz", "survfit", "paths"}
THOROUGH |= {"buckley-local", "spline", "survreg", "aftnet", "turnbull"}


def calls(label: str, result: Any) -> Iterator[tuple[str, bool]]:
    """Each name to ask for, and whether with an interval."""
    for name in program.public(result):
        if name.endswith("_request"):  # scikit-learn's own
            continue
        if label in THOROUGH or not name.startswith(SLOW):
            yield name, False
        if name == "predict_survival_function" or (label in THOROUGH and "plot" not in name):
            arguments = program.signature(getattr(type(result), name, None))
            if any(key == "interval" for key, _, _ in arguments):
                yield name, True


folder = Path(sys.argv[1])
assert Path(program.package.__file__).is_relative_to(folder)
warnings.simplefilter("ignore")

package = program.package
saved, kinds, answers, refusals, methods = {}, {}, {}, {}, {}
for label, result in program.results().items():
    for name, interval in calls(label, result):
        try:
            answer = program.ask(result, name, interval)
        except package.AftsemError as error:
            refusals[label, name, interval] = isinstance(error, AttributeError)
            continue
        except TypeError:  # the release did not offer this call
            continue
        held = isinstance(answer, PLAIN_DATA) and getattr(answer, "dtype", None) != "O"
        if interval and not program.SECOND_RELEASE:  # since then they are drawn in another way
            held = False
        answers[label, name, interval] = answer if held else None
        methods[label, name] = program.signature(getattr(result, name))
    saved[label] = pickle.dumps(result)  # with whatever those calls have cached in it
    classes = [kind.__name__ for kind in type(result).__mro__]
    kinds[label] = [name for name in classes if name in package.__all__]

record = {"saved": saved, "kinds": kinds, "answers": answers}
record |= {"refusals": refusals, "methods": methods}
record |= {"signatures": program.signatures(), "flags": program.flags()}
record["version"] = program.package.__version__
(folder / "record.pickle").write_bytes(pickle.dumps(record))
