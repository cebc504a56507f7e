"""The benchmarks take too long for the tests, but must keep up with the package."""

import subprocess
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("benchmarks/**/[!_]*.py"))
]


@pytest.mark.parametrize("name", MODULES)
def test_a_benchmark_imports_without_running(name, monkeypatch, capsys):
    monkeypatch.setattr(subprocess, "run", lambda *args, **_: pytest.fail(f"It ran {args}."))
    import_module(name)
    assert capsys.readouterr().out == ""


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
def test_the_alarms_benchmark_counts_each_alarm_in_its_column():
    from benchmarks.validation.alarms import ROUNDED, UNEQUAL, rates

    assert rates(UNEQUAL["A fan"], ["gehan"], 1) == ["1", "0.000", "1.000", "1.000"]
    assert rates(ROUNDED["Whole months"], ["gehan"], 1)[:2] == ["1", "1.000"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
def test_the_cohorts_benchmark_can_read_the_model_based_errors(monkeypatch):
    """It uses private attributes, which an import does not reach."""
    from benchmarks.validation import cohorts

    monkeypatch.setattr(cohorts, "METHODS", ["gehan", "buckley"])
    found = cohorts.under_truth(0, next(iter(cohorts.ORDINARY)))
    assert set(found["method"]) == {"gehan", "buckley"}
    assert found["widening"].between(0.999, 2).all()
