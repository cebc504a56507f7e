"""Under today's code: check it against what record.py left in the folder given."""

import pickle
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import program

# Results that were wrong, or random, in a release. They must still run.
CORRECTED = {"leverage"}
# Their limits were too short at the edge of the data, and are computed when asked for.
NEW_LIMITS = ("predict", "adjusted", "contrast")
# What a new fit of the same data must repeat. Its errors may have been corrected.
ESTIMATES = {"params", "nobs", "nevents", "predict", "predict_survival_function", "intercept"}
ESTIMATES |= {"coef_"}
# Its unequal bandwidths biased it where follow-up ends on one day. Saved fits keep their numbers.
CORRECTED_ESTIMATOR = "kernel"


def broken_signatures(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    for label, arguments in old.items():
        if label not in new:
            yield f"{label} is gone"
            continue
        if [kind for _, kind, _ in arguments[1:]] == ["VAR_POSITIONAL", "VAR_KEYWORD"]:
            continue  # it only refused, which is checked with the results
        now = {
            name: (place, kind, default) for place, (name, kind, default) in enumerate(new[label])
        }
        for place, (name, kind, default) in enumerate(arguments):
            if name not in now:
                yield f"{label} has lost {name}"
            elif kind == "POSITIONAL_OR_KEYWORD" and now[name][:2] != (place, kind):
                yield f"{label} has moved {name}"
            elif default is not None and now[name][2] != default:
                yield f"{label} has another default for {name}"
        for name in now.keys() - {name for name, _, _ in arguments}:
            if now[name][2] is None and not now[name][1].startswith("VAR"):
                yield f"{label} now needs {name}"


def differs(old: Any, new: Any) -> bool:
    if not isinstance(old, pd.Series | pd.DataFrame):
        return np.shape(old) != np.shape(new) or not np.allclose(old, new, 1e-6, equal_nan=True)
    old, new = pd.DataFrame(old), pd.DataFrame(new)
    try:
        pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, atol=1e-7)
    except (AssertionError, KeyError):
        return True
    return False


def broken_answers(record: dict[str, Any], origin: str, results: dict[str, Any]) -> Iterator[str]:
    for (label, name, interval), old in record["answers"].items():
        if label not in results:
            continue
        call = f"{name}{' with an interval' * interval} of the {origin} {label!r}"
        try:
            new = program.ask(results[label], name, interval)
        except Exception as error:
            yield f"{call} raises {error!r}"
            continue
        held = name not in CORRECTED
        if origin == "new":
            held = name in ESTIMATES and not interval and not label.startswith(CORRECTED_ESTIMATOR)
        if old is not None and (interval or name == "contrast") and name.startswith(NEW_LIMITS):
            old, new = old["estimate"], new["estimate"]
        if held and old is not None and differs(old, new):
            yield f"{call} has changed"
        if not interval:
            now = program.signature(getattr(results[label], name))
            yield from broken_signatures({call: record["methods"][label, name]}, {call: now})


def broken_refusals(record: dict[str, Any], origin: str, results: dict[str, Any]) -> Iterator[str]:
    """A program may catch them, or ask `hasattr`. To answer at last is no break."""
    for (label, name, interval), was_attribute_error in record["refusals"].items():
        if label not in results:
            continue
        call = f"{name}{' with an interval' * interval} of the {origin} {label!r}"
        try:
            program.ask(results[label], name, interval)
        except program.package.AftsemError as error:
            if was_attribute_error and not isinstance(error, AttributeError):
                yield f"{call} is no longer refused with an AttributeError"
        except Exception as error:
            yield f"{call} raises {error!r}, not an AftsemError"


def broken_results(record: dict[str, Any]) -> Iterator[str]:
    opened = {}
    for label, saved in record["saved"].items():
        try:
            opened[label] = pickle.loads(pickle.dumps(pickle.loads(saved)))
        except Exception as error:
            yield f"the saved {label!r} does not open, or save again: {error!r}"
    new = program.first_results()
    if record["saved"].keys() - new.keys():
        new |= program.second_results()
    for origin, results in (("saved", opened), ("new", new)):
        for label, result in results.items():
            for kind in record["kinds"][label]:
                if not isinstance(result, getattr(program.package, kind)):
                    yield f"the {origin} {label!r} is no longer a {kind}"
        yield from broken_answers(record, origin, results)
        yield from broken_refusals(record, origin, results)


folder = Path(sys.argv[1])
assert not Path(program.package.__file__).is_relative_to(folder)
warnings.simplefilter("ignore")
record = pickle.loads((folder / "record.pickle").read_bytes())
broken = [
    *broken_signatures(record["signatures"], program.signatures()),
    *(f"the command has lost {flag}" for flag in record["flags"] - program.flags()),
    *broken_results(record),
]
if record["version"] == program.package.__version__:
    broken.append(f"the version is still the release's own, {record['version']}")
if broken:
    sys.exit("\n".join(broken))
print(
    f"Kept: {len(record['signatures'])} names, {len(record['flags'])} flags, "
    f"{len(record['saved'])} saved results, {len(record['answers'])} calls on them "
    f"and {len(record['refusals'])} refusals."
)
