"""R's dialect."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from direct import NO_ERRORS, STANFORD, reference
from numpy.testing import assert_allclose

from aftsem import AftsemError, aftsem
from aftsem.formula.build import build_design
from aftsem.formula.design import Needs

R = reference("model_matrix")
DATA = pd.DataFrame(R["data"]).assign(time=np.arange(1.0, 31), status=1)
LEFT = "Surv(log(time), status) ~ "


def design(side, data=DATA, **options):
    return build_design(LEFT + side, data, Needs("This model", ("offset", "cluster")), **options)


@pytest.mark.parametrize("case", R["cases"], ids=[case["side"] for case in R["cases"]])
def test_design_matches_r_and_repeats_on_single_rows(case):
    ours = design(case["side"])

    def spelled(name):
        return sorted(name.replace(" ", "").replace('"', "'").split(":"))

    assert list(map(spelled, ours.names)) == list(map(spelled, case["names"]))
    assert_allclose(ours.x, case["matrix"], atol=1e-10)
    for row in (0, 17):
        assert_allclose(ours.recipe.new_rows(DATA.iloc[[row]]).x, ours.x[[row]], atol=1e-12)


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("np.log(x) + I(u**2)", "log(x) + I(u^2)"),
        ("C(k)", "factor(k)"),
        ("C(b, Treatment('mid'))", "relevel(b, 'mid')"),
        ("C(k, contr.treatment(base=2))", "relevel(factor(k), '2')"),
        ("C(b, levels=['lo', 'mid', 'hi'])", "factor(b, levels=c('lo', 'mid', 'hi'))"),
        ("(x + u + k)**2", "(x + u + k)^2"),
        ("{x + u}", "I(x + u)"),
        ("Q('ph.ecog') + center(x)", "ph.ecog + I(x - x.mean())"),
        ("np.where((x > 5) & (u < 0), 1, 0)", "ifelse(x > 5 & u < 0, 1, 0)"),
        ("b.isin(['lo']) + x.clip(2, 5)", "I(b == 'lo') + pmin(pmax(x, 2), 5)"),
        ("I(2 * k % 3) + I(not flag and 2 < x < 7)", "I((2 * k) %% 3) + I(!flag & x > 2 & x < 7)"),
        ("0 + b", "b"),
        ("b - 1", "b"),
        ("-1 + b + x", "splines::I(b) + x"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* have no effect")
def test_equivalent_spellings(python, r):
    ours = design(python)
    assert_allclose(ours.x, design(r).x)
    assert_allclose(ours.recipe.new_rows(DATA[3:4]).x, ours.x[3:4])


def test_other_contrasts_and_formulaic_splines():
    assert_allclose(design("C(b, contr.sum)").x[[0, 2, 4]], [[0, 1], [-1, -1], [1, 0]])
    spline = design("cr(x, df=3)")
    assert np.linalg.matrix_rank(np.column_stack([np.ones(30), spline.x])) == 4
    assert_allclose(spline.recipe.new_rows(DATA[:2]).x, spline.x[:2])


def test_an_interaction_alone_gets_a_reference_cell():
    assert design("a:b").names == ["aq:bhi", "ap:blo", "aq:blo", "ap:bmid", "aq:bmid"]


def test_names_read_as_written():
    assert design("u + x + x:u + I(x ^ 2)").names == ["u", "x", "I(x ^ 2)", "x:u"]


def test_dot_leaves_out_what_has_another_role():
    data = DATA[["time", "status", "x", "u", "k"]].assign(w=1.0)
    assert design(". + cluster(k)", data, weights="w").names == ["x", "u"]
    assert design("(. - w - k)^2", data).names == ["x", "u", "x:u"]


@pytest.mark.parametrize(
    "name",
    ["C", "I", "log", "class", "T", "c", "np", "in", "t.5", "věk", "a b", "a-b", "2nd", "a$b"],
)
def test_awkward_column_names(stanford, name):
    expected = aftsem("Surv(log(time), status) ~ t5 + I(t5^2)", stanford, subset="t5 > 0.2").params
    spelled = name if name.replace(".", "").isidentifier() else f"`{name}`"
    data = stanford.rename(columns={"t5": name})
    fit = aftsem(LEFT + f"{spelled} + I({spelled}^2)", data, subset=f"{spelled} > 0.2")
    assert_allclose(fit.params, expected)
    assert fit.params.index[0] == name


def test_variables_in_scope(stanford):
    expected = aftsem(STANFORD, stanford)
    stan = stanford  # noqa: F841
    time, status = stanford["time"].to_numpy(), list(stanford["status"])  # noqa: F841
    x = stanford[["age", "t5"]].to_numpy()  # noqa: F841
    for formula in (
        "Surv(log(stan$time), stan$status) ~ stan$age + stan$t5",
        "Surv(np.log(stan['time']), stan.status) ~ stan.age + stan['t5']",
    ):
        fit = aftsem(formula)
        assert_allclose(fit.params, expected.params)
        assert_allclose(fit.predict(stanford[:3]), expected.predict(stanford[:3]))
    assert_allclose(aftsem("Surv(log(time), status) ~ x").params, expected.params)
    assert_allclose(aftsem("Surv(log(time), status) ~ x[:, 0] + x[:, 1]").params, expected.params)


def test_context_is_frozen_at_the_fit(stanford):
    context = {"cutoff": 50, "half": lambda v: v / 2, "knots": np.array([30, 45])}
    fit = aftsem(
        LEFT + "I(age > cutoff) + half(t5) + ns(age, knots=knots)", stanford, context=context
    )
    context["cutoff"] = 0
    assert_allclose(fit.predict(stanford[:2].assign(cutoff=1)), fit.fittedvalues[:2])


def test_a_function_of_the_whole_column_refuses_to_predict(stanford):
    fit = aftsem(LEFT + "z(age)", stanford, context={"z": lambda v: (v - v.mean()) / v.std()})
    with pytest.raises(AftsemError, match="depends on the other rows"):
        fit.predict(stanford[:2])


def test_a_fit_pickles_into_a_new_process(veteran, tmp_path):
    formula = (
        LEFT
        + "ns(age, 3) + bs(karno, df=4) + celltype + C(trt, contr.sum) + third(np.sqrt(diagtime))"
    )
    fit = aftsem(formula, veteran, method="prentice", context={"third": lambda v: v / 3})
    (tmp_path / "fit").write_bytes(pickle.dumps((fit, veteran[:3])))
    code = (
        "import pickle, sys; fit, new = pickle.load(open(sys.argv[1], "
        "'rb')); print(*fit.predict(new))"
    )
    out = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "fit"], capture_output=True, text=True, check=True
    )
    assert_allclose(np.array(out.stdout.split(), dtype=float), fit.fittedvalues[:3])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(time) ~ age", "must be Surv"),
        ("~ age", "must be Surv"),
        ("Surv(log(time), status)", "no '~'"),
        (LEFT + "1", "no covariates"),
        (LEFT + "agee", "no column named 'agee'. Did you mean 'age'"),
        (LEFT + "log(ph.ecgo)", "Did you mean 'ph.ecog'"),
        (LEFT + ". - isnt", "to remove. Did you mean 'inst'"),
        (LEFT + "sqr(age)", "no function named 'sqr'. Did you mean 'sqrt'"),
        (LEFT + "age^2", r"Write I\(age\^2\)"),
        (LEFT + "2*age", "inside I"),
        (LEFT + "age + (sex", "at its end"),
        (LEFT + "age sex", "backticks"),
        (LEFT + "age + (1 | inst)", "cluster"),
        (LEFT + "age + frailty(inst)", r"frailty\(\) is not supported"),
        (LEFT + "age * cluster(inst)", "interaction"),
        ("Surv(age, time, status) ~ sex", "start-stop"),
        ("Surv(time, status, type='left') ~ sex", "'left' censoring"),
        ("Surv(time, age, type='interval2') ~ sex", "'interval2' censoring"),
        ("Surv(time, evnt=status) ~ sex", "arguments' names"),
        (LEFT + "age + I(2 * age + 1) + sex", r"'I\(2 \* age \+ 1\)' is collinear with 'age',"),
        (LEFT + "age + I(0 * sex + 0.1)", "is constant"),
        (LEFT + "age + I(age > 0)", "is constant"),
        (LEFT + "sqrt(wt.loss)", r"'sqrt\(wt.loss\)' is infinite or undefined in 27 rows"),
        (LEFT + "log(ph.ecog)", "needs positive"),
        (LEFT + "I(age > quantile(age)[2])", "R counts from 1"),
        (LEFT + "I(age == c(60, 70))", "%in%"),
        (LEFT + "relevel(factor(sex), 'x')", "no level 'x'"),
        (LEFT + "factor(ph.ecog, levels=0:2)", "outside its levels"),
    ],
)
def test_errors_name_the_cause(lung, formula, message):
    with pytest.raises(AftsemError, match=message):
        aftsem(formula, lung)


def test_a_guarded_logarithm_is_fine(lung):
    assert aftsem(LEFT + "ifelse(ph.ecog > 0, log(ph.ecog), -1)", lung).nobs == 227


def test_two_thousand_terms():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2100, 2000))).add_prefix("x")
    truth = rng.normal(size=2000) / 50
    formula = "Surv(log(time)) ~ " + " + ".join(data.columns)
    fit = aftsem(
        formula, data, context={"time": np.exp(data.to_numpy() @ truth)}, control=NO_ERRORS
    )
    assert_allclose(fit.params, truth, atol=1e-9)


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("x + " * 200_000 + "x", "characters; the limit"),
        ("(" * 500 + "x" + ")" * 500, "nested more than 50"),
        ("-" * 500 + "x", "nested more than 50"),
        ("*".join(f"x{k}" for k in range(60)), "terms; the limit"),
        ("(" + "+".join(f"x{k}" for k in range(60)) + ")^1000000", "terms; the limit"),
        (
            "factor(x):factor(u):factor(time)",
            "25,200 columns.*past its limit",
        ),
        ("poly(x, 1e9, raw=TRUE)", "past the limit"),
        ("cut(x, 1e9)", "between 2 and"),
    ],
    ids=range(8),
)
def test_limits(side, message):
    with pytest.raises(AftsemError, match=message):
        design(side)
