"""Under today's code: check it against what record.py left in each of the folders given."""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import program
from corrections import CORRECTIONS

Keys = tuple[str, ...]
Ask = Callable[[str, str, Keys], Any]

used_corrections = set()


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
    if "check" in old and "check" in new:  # a report may gain checks, as a table may gain columns
        new = new[new["check"].isin(old["check"])].reset_index(drop=True)
    try:
        pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, atol=1e-7)
    except (AssertionError, KeyError):
        return True
    return False


def is_kept(release: int, origin: str, call: tuple[str, str, Keys], old: Any, new: Any) -> bool:
    """Whether the numbers are the same, but for those that are listed as corrected."""
    if old is None or (new is not None and not differs(old, new)):
        return True
    for correction in CORRECTIONS:
        if correction.covers(release, origin, *call):
            used_corrections.add(correction)
            old = correction.rest(old)
            if old is None or not differs(old, new):
                return True
    return False


def described(origin: str, label: str, name: str, keys: Keys) -> str:
    return f"{name}{' with an interval' * ('interval' in keys)} of the {origin} {label!r}"


def broken_answers(
    record: dict[str, Any], origin: str, results: dict[str, Any], ask: Ask
) -> Iterator[str]:
    for (label, name, keys), old in record["answers"].items():
        if label not in results:
            continue
        call = described(origin, label, name, keys)
        try:
            new = ask(label, name, keys)
        except Exception as error:
            yield f"{call} raises {error!r}"
            continue
        if not is_kept(record["release"], origin, (label, name, keys), old, new):
            yield f"{call} has changed"
        if "interval" not in keys:
            now = program.signature(getattr(results[label], name))
            yield from broken_signatures({call: record["methods"][label, name]}, {call: now})


def broken_refusals(
    record: dict[str, Any], origin: str, results: dict[str, Any], ask: Ask
) -> Iterator[str]:
    """A program may catch them, or ask `hasattr`. To answer at last is no break."""
    for (label, name, keys), was_attribute_error in record["refusals"].items():
        if label not in results:
            continue
        call = described(origin, label, name, keys)
        try:
            ask(label, name, keys)
        except program.package.AftsemError as error:
            if was_attribute_error and not isinstance(error, AttributeError):
                yield f"{call} is no longer refused with an AttributeError"
        except Exception as error:
            yield f"{call} raises {error!r}, not an AftsemError"


new_results = cache(program.results)


@cache
def ask_new(label: str, name: str, keys: Keys) -> Any:
    """All releases are held to the same new fits, so each answer is computed once."""
    return program.ask(new_results()[label], name, keys)


def broken_results(record: dict[str, Any]) -> Iterator[str]:
    opened = {}
    for label, saved in record["saved"].items():
        try:
            opened[label] = pickle.loads(saved)
            again = pickle.loads(pickle.dumps(opened[label]))
            if hasattr(again, "summary") and str(again.summary()) != str(opened[label].summary()):
                yield f"the saved {label!r} changes when it is saved again"
        except Exception as error:
            yield f"the saved {label!r} does not open, or save again: {error!r}"

    def ask_saved(label: str, name: str, keys: Keys) -> Any:
        return program.ask(opened[label], name, keys)

    new = {label: new_results()[label] for label in record["saved"]}
    for origin, results, ask in (("saved", opened, ask_saved), ("new", new, ask_new)):
        for label, result in results.items():
            for kind in record["kinds"][label]:
                if not isinstance(result, getattr(program.package, kind)):
                    yield f"the {origin} {label!r} is no longer a {kind}"
        yield from broken_answers(record, origin, results, ask)
        yield from broken_refusals(record, origin, results, ask)


def broken_promises(folder: Path) -> Iterator[str]:
    assert not Path(program.package.__file__).is_relative_to(folder)
    record = pickle.loads((folder / "record.pickle").read_bytes())
    yield from broken_signatures(record["signatures"], program.signatures())
    yield from (f"the command has lost {flag}" for flag in record["flags"] - program.flags())
    yield from broken_results(record)
    if record["version"] == program.package.__version__:
        yield f"the version is still the release's own, {record['version']}"
    compared = sum(answer is not None for answer in record["answers"].values())
    print(
        f"Checked {folder.name}: {len(record['signatures'])} names, {len(record['flags'])} flags, "
        f"{len(record['saved'])} saved and new results, {len(record['answers'])} calls on each "
        f"({compared} with numbers to compare) and {len(record['refusals'])} refusals."
    )


warnings.simplefilter("ignore")
broken = [
    f"{folder.name}: {promise}"
    for folder in map(Path, sys.argv[1:])
    for promise in broken_promises(folder)
]
broken += [
    f"This correction exempts nothing, so remove it: {correction.result}"
    for correction in CORRECTIONS
    if correction not in used_corrections
]
sys.exit("\n".join(broken) or None)
