"""Today's format. .ci/promises holds the code to the pickles of past releases."""

import ast
import copyreg
import datetime
import pickle
import subprocess
import sys
import types
from collections import Counter
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from direct import STANFORD

import aftsem as package
from aftsem import AftsemError, AftsemWarning, aftsem, coxph, saved


def test_a_saved_fit_names_no_module_but_the_one_that_loads_it(stanford):
    fits = [aftsem(STANFORD, stanford), coxph("Surv(time, status) ~ ns(age, 2)", stanford)]
    contents = pickle.dumps([*fits, fits[0].gof("link", resample=10), fits[0].summary()])
    assert contents.count(b"aftsem.") == contents.count(b"aftsem.saved") > 0


def test_a_saved_fit_opens_in_a_fresh_process_with_its_function(stanford):
    fit = aftsem("Surv(log(time), status) ~ f(age)", stanford, context={"f": lambda x: x / 10})
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).predict({'age': 40})[0])"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(fit), capture_output=True
    )
    assert float(done.stdout) == pytest.approx(fit.predict({"age": 40})[0])


def test_a_newer_format_is_refused(stanford, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(saved, "FORMAT", saved.FORMAT + 1)
        contents = pickle.dumps(aftsem(STANFORD, stanford))
    with pytest.raises(AftsemError, match=rf"format {saved.FORMAT + 1} by a newer aftsem.*Upgrade"):
        pickle.loads(contents)


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in Path(package.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("dtype", [None, "string[pyarrow]"])
def test_a_saved_fit_needs_no_pyarrow(veteran, dtype):
    data = veteran.set_axis(pd.Index([f"p{k}" for k in veteran.index], dtype))
    fit = coxph("Surv(time, status) ~ celltype", data)
    assert not any(b"pyarrow" in pickle.dumps(own) for own in (fit, fit.summary(), fit.table()))
    assert list(pickle.loads(pickle.dumps(fit)).predict().index) == list(data.index)


@pytest.mark.parametrize(
    ("zone", "maker", "arguments"),
    [
        (ZoneInfo("Europe/Prague"), "_p", ("Europe/Prague", 3480, 0, "LMT")),
        (datetime.timezone(datetime.timedelta(minutes=330)), "FixedOffset", (330,)),
        (datetime.UTC, "_UTC", ()),
    ],
)
def test_a_fit_saved_with_pytz_opens_without_it(veteran, monkeypatch, zone, maker, arguments):
    days = pd.date_range("2020-01-01", periods=len(veteran), tz=zone)
    data = veteran.assign(dx=days).set_axis(days)
    fit = coxph("Surv(time, status) ~ I(dx - min(dx))", data)
    # Write the zone as pytz does, whether or not it is installed.
    pytz = types.ModuleType("pytz")
    exec(f"def {maker}(*arguments): pass", vars(pytz))
    with monkeypatch.context() as old:
        old.setitem(sys.modules, "pytz", pytz)
        old.setitem(copyreg.dispatch_table, type(zone), lambda _: (vars(pytz)[maker], arguments))
        contents = pickle.dumps(fit)
    assert b"pytz" in contents
    monkeypatch.setitem(sys.modules, "pytz", None)
    opened = pickle.loads(contents)
    assert list(map(str, opened.predict().index)) == list(map(str, days))
    assert opened.predict(data).equals(fit.predict(data))


def test_format_1_opens_without_pytz(monkeypatch):
    # As in format 1: the formula's memory as a pickle of its own, then the index, then the fit.
    contents = (
        b"caftsem.hazards.cox_results\nCoxphResults\n)\x81}(Vmemory\n"
        b"caftsem.formula.evaluate\nMemory\n)\x81C\x02}.b"
        b"Vzone\ncpytz\n_p\n(VEurope/Prague\ntRub."
    )
    monkeypatch.delitem(sys.modules, "pytz", raising=False)
    monkeypatch.setattr(saved, "find_spec", lambda name: None)
    assert pickle.loads(contents).zone is ZoneInfo("Europe/Prague")
    assert "pytz" not in sys.modules


def test_a_saved_fit_notices_that_a_function_has_changed(lung, monkeypatch):
    mine = types.ModuleType("mine")
    monkeypatch.setitem(sys.modules, "mine", mine)
    exec("def dose(x): return x / 10", vars(mine))
    fit = coxph("Surv(time, status) ~ dose(age)", lung, context=vars(mine))
    saved = pickle.dumps(fit)
    assert pickle.loads(saved).predict(lung).equals(fit.predict(lung))
    exec("def dose(x): return x / 100", vars(mine))
    with pytest.warns(AftsemWarning, match=r"dose\(age\)"):
        opened = pickle.loads(saved)
    assert opened.params.equals(fit.params)
    with pytest.raises(AftsemError, match="Restore the function"):
        opened.predict(lung)
