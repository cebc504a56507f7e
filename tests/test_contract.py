"""What every result type, and the package as a whole, promises."""

import ast
import inspect
import pickle
from functools import partial
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from direct import METHODS, STANFORD
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import aftsem as package
from aftsem import AftsemError, aftsem, datasets

HOSTILE = "<b>&_%$x$"
TIME = "Surv(time, status) ~ "
SIDE = f"karno + `{HOSTILE}`"
REGRESSIONS = {
    **{
        m: partial(aftsem, "Surv(log(time), status) ~ " + SIDE, method=m)
        for m in [*METHODS, "spline"]
    },
    **{
        f.__name__: partial(f, TIME + SIDE)
        for f in (package.coxph, package.coxph_additive, package.addhaz, package.survreg)
    },
}
MODELS = {
    **REGRESSIONS,
    "coxph_sgd": partial(package.coxph_sgd, TIME + SIDE, batch_size=70),
    "aftnet": partial(package.aftnet, "Surv(log(time), status) ~ " + SIDE, penalties=[0.1, 0.01]),
    "crq": partial(package.crq, "Surv(log(time), status) ~ " + SIDE, q=[0.3, 0.5]),
    "aareg": partial(package.aareg, TIME + SIDE),
    **{f.__name__: partial(f, TIME + f"`{HOSTILE}`") for f in (package.survfit, package.survdiff)},
}


def hostile_data():
    data = datasets.load("veteran").sample(frac=1, random_state=0)
    data[HOSTILE] = data["trt"].map({1: "</td>", 2: r"\{"}).mask(data.index == 4)
    return data


@pytest.mark.parametrize("name", MODELS)
def test_every_result(name):
    data = hostile_data()
    fit = MODELS[name](data)
    pd.testing.assert_frame_equal(data, hostile_data())
    assert (fit.nobs, fit.nevents) == (136, 127)
    assert fit.model.endog_names.startswith("Surv(")
    summary = fit.summary()
    assert repr(fit) == str(summary) == summary.as_text()
    assert fit.model.formula in repr(fit)
    assert "136 used, 1 dropped" in repr(fit)
    assert fit._repr_html_() == summary.as_html()
    assert "<b>" not in summary.as_html()
    assert "&lt;b&gt;&amp;_%" in summary.as_html()
    assert r"\textless{}b\textgreater{}\&\_\%\$x\$" in summary.as_latex()
    assert all(column == column.lower() and column.isidentifier() for column in fit.tidy())
    with pytest.raises(AttributeError):
        fit.nobs = 1
    with pytest.raises(AttributeError):
        fit._diagnostics = []
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    if hasattr(fit, "predict_survival_function"):
        curves = copy.predict_survival_function(data[:3], [0, 10, 50])
        assert list(curves.columns) == list(data.index[:3])
        assert list(curves.index) == [0, 10, 50]
        assert (curves.diff().iloc[1:] <= 0).all(axis=None)


@pytest.mark.parametrize("name", ["gehan", *list(MODELS)[len(METHODS) :]])
def test_every_plot_has_labels_and_renders(name):
    data = hostile_data()
    fit = MODELS[name](data)
    arguments = {
        "plot_survival": [data[:2]],
        "plot_effect": [HOSTILE],
        "plot_adjusted_survival": [HOSTILE],
    }
    plots = {method for method in dir(fit) if method.startswith("plot")}
    for method in plots:
        for ax in np.ravel(getattr(fit, method)(*arguments.get(method, []))):
            assert ax.get_xlabel() and ax.get_ylabel()
        ax.figure.canvas.draw()
    assert name == "survdiff" or ax is not None


@pytest.mark.parametrize("name", REGRESSIONS)
def test_every_regression(name):
    fit = REGRESSIONS[name](hostile_data())
    reference = stats.t(fit.df_resid) if fit.use_t else stats.norm
    names = fit.model.exog_names
    assert all(
        list(part.index) == names
        for part in (fit.params, fit.bse, fit.conf_int(), fit.cov_params())
    )
    assert_allclose(fit.bse**2, np.diag(fit.cov_params()))
    assert_allclose(fit.pvalues, 2 * reference.sf(np.abs(fit.params / fit.bse)))
    assert_allclose(fit.conf_int(0.1)[1], fit.params + reference.ppf(0.95) * fit.bse)
    assert list(fit.tidy()) == [
        "term",
        "estimate",
        "std_error",
        "statistic",
        "p_value",
        "conf_low",
        "conf_high",
    ]
    test = fit.t_test(f"{names[1]} - 2*karno = 0.1")
    contrast = np.array([-2, 1])
    assert_allclose(
        test.pvalue,
        2
        * reference.sf(
            abs(contrast @ fit.params - 0.1) / np.sqrt(contrast @ fit.cov_params() @ contrast)
        ),
    )
    assert_allclose(fit.t_test(np.eye(2)).conf_int(), fit.conf_int())
    assert_allclose(fit.wald_test(([-2, 1], 0.1)).pvalue, test.pvalue)
    chi2 = fit.params @ np.linalg.solve(fit.cov_params(), fit.params)
    assert_allclose(fit.wald_test(use_f=False).pvalue, stats.chi2.sf(chi2, 2))
    assert_allclose(fit.wald_test_terms().table["pvalue"], fit.pvalues)
    assert all(str(result) for result in (test, fit.wald_test(), fit.wald_test_terms()))
    assert f"{fit.params['karno']:.4f}" in str(summary_col([fit, fit], stars=True))
    params = fit.params
    params[:] = 0
    assert fit.params.all()
    with pytest.raises(AftsemError, match="unknown coefficient"):
        fit.t_test("karnofsky = 0")


def test_small_coefficients_keep_their_digits(stanford):
    assert "-3.417e-11" in str(aftsem(STANFORD, stanford.assign(age=stanford["age"] * 1e9)))


def test_without_variance_estimation_no_errors_are_shown(stanford):
    fit = aftsem(STANFORD, stanford, control={"variance.estimation": False})
    assert fit.bse.isna().all()
    assert "std err" not in str(fit)
    with pytest.raises(AftsemError, match="no standard errors"):
        fit.wald_test()


def test_every_public_name_has_a_docstring():
    things = [
        getattr(module, name) for module in (package, package.simulate) for name in module.__all__
    ]
    things += [datasets.load, datasets.describe]
    for owner in [thing for thing in things if inspect.isclass(thing)]:
        members = (member for name, member in inspect.getmembers(owner) if not name.startswith("_"))
        things += [
            member
            for member in members
            if inspect.isfunction(member) or isinstance(member, property)
        ]
    assert [thing for thing in things if not inspect.getdoc(thing)] == []


# Each layer may import those before it. aft and hazards may not import each other.
LAYERS = [
    "memory",
    "errors",
    "diagnostics",
    "thresholds",
    "saved",
    "datasets",
    "numerics",
    "reading",
    "formula",
    "plots",
    "reporting",
    "inference",
    "prediction",
    "results",
    "aft",
    "hazards",
    "simulate",
]


def test_imports_go_one_way():
    root = Path(package.__file__).parent
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        if parts[0] not in LAYERS:
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = node.module.split(".")[0]
                assert LAYERS.index(target) < LAYERS.index(parts[0]), path
                assert (parts[0], target) != ("hazards", "aft"), path
            elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                library = (getattr(node, "module", None) or node.names[0].name).split(".")[0]
                assert library != "formulaic" or parts[-1] == "formulaic_bridge", path
                assert library != "pandas" or parts[0] != "numerics", path


def modules():
    root = Path(package.__file__).parent
    for path in root.rglob("*.py"):
        parts = path.relative_to(root.parent).with_suffix("").parts
        yield (
            ".".join(parts).removesuffix(".__init__"),
            ".".join(parts[:-1]),
            ast.parse(path.read_text("utf-8")),
        )


def test_no_imports_form_a_circle():
    """Those for types alone count, and so do those inside a function."""
    names, graph = {name for name, _, _ in modules()}, {}
    for name, folder, tree in modules():
        graph[name] = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), folder)
                members = [f"{source}.{alias.name}" for alias in node.names]
                graph[name] |= {member if member in names else source for member in members} & names
    assert graph["aftsem.aft.fit"] > {"aftsem.errors", "aftsem.aft.methods"}
    TopologicalSorter(graph).prepare()  # its CycleError names the circle


def test_no_method_is_bound_by_assignment():
    bound = [
        f"{kind.__name__}.{name}"
        for module, _, _ in modules()
        if module != "aftsem.__main__"
        for kind in vars(import_module(module)).values()
        if inspect.isclass(kind) and kind.__module__ == module
        for name, member in vars(kind).items()
        if inspect.isfunction(member) and not name.startswith("__")
        if member.__qualname__ != f"{kind.__qualname__}.{name}"
    ]
    assert bound == []
