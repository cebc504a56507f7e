"""Under a release, which lies in the folder given: save its fits, its answers and its names."""

import pickle
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import program

# Slow calls are made on one result of each kind.
SLOW = ("plot", "contrast", "adjusted", "table", "brier", "subgroups", "validate", "check")
THOROUGH = {"gehan", "coxph", "coxph_sgd", "coxph_additive", "aareg", "addhaz", "survfit", "paths"}
THOROUGH |= {"buckley-local", "spline", "survreg", "aftnet", "turnbull"}
THOROUGH |= {"survreg, cure", "crq", "quantile", "crr", "cuminc", "pool, gehan", "check"}


def calls(label: str, result: Any) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each name to ask for, with the names of the arguments."""
    for name in program.public(result):
        if name.endswith("_request"):  # scikit-learn's own
            continue
        keys = program.keywords(result, name)
        if label in THOROUGH or not name.startswith(SLOW):
            yield name, keys
        if name == "predict_survival_function" or (label in THOROUGH and "plot" not in name):
            arguments = program.signature(getattr(type(result), name, None))
            if any(key == "interval" for key, _, _ in arguments):
                yield name, (*keys, "interval")
        if name == "predict_incidence":  # whose options are not in its signature
            yield name, (*keys, "interval")


folder = Path(sys.argv[1])
assert Path(program.package.__file__).is_relative_to(folder)
warnings.simplefilter("ignore")

package = program.package
saved, kinds, answers, refusals, methods = {}, {}, {}, {}, {}
for label, result in program.results().items():
    for name, keys in calls(label, result):
        try:
            answers[label, name, keys] = program.ask(result, name, keys)
        except package.AftsemError as error:
            refusals[label, name, keys] = isinstance(error, AttributeError)
            continue
        except TypeError:  # the release did not offer this call
            continue
        methods[label, name] = program.signature(getattr(result, name))
    saved[label] = pickle.dumps(result)  # with whatever those calls have cached in it
    classes = [kind.__name__ for kind in type(result).__mro__]
    kinds[label] = [name for name in classes if name in package.__all__]

record = {"saved": saved, "kinds": kinds, "answers": answers}
record |= {"refusals": refusals, "methods": methods}
record |= {"signatures": program.signatures(), "flags": program.flags()}
record |= {"version": package.__version__, "release": program.RELEASE}
(folder / "record.pickle").write_bytes(pickle.dumps(record))
