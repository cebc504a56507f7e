"""Cox's model on batches."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, coxph, coxph_sgd, simulate
from aftsem.hazards.streaming import batches

FORMULA = "Surv(time, status) ~ ."
DATA = simulate.cox_data(1200, seed=3)
PARTS = [DATA[first : first + 300] for first in range(0, 1200, 300)]


def rate(step):
    return 1 / (100 * np.sqrt(step))


def test_the_lung_run(lung):
    rows = lung.dropna(subset=["age", "sex", "ph.ecog"])
    formula = "Surv(time, status) ~ I((age - 60) / 10) + sex + ph.ecog"
    fit = coxph_sgd(formula, [rows[k::4] for k in range(4)], learning_rates=rate, max_iter=8)
    expected = [[0, 0, 0], [0.076320, -0.061917, 0.107471], [0.127052, -0.194975, 0.271151]]
    assert_allclose(fit.path.loc[[0, 1, 8]], expected, atol=1e-6)
    assert (fit.iters, fit.nobs, fit.converged) == (8, 227, False)
    assert fit.bse.isna().all()
    assert "std err" not in str(fit)


@pytest.mark.parametrize(
    "options",
    [
        {"batch_size": 100},
        {"batch_size": 333, "epochs": 1},
        {"batch_size": 333, "learning_rates": rate, "epochs": 10, "beta_0": 2},
    ],
)
def test_the_papers_simulation(options):
    data = simulate.cox_data(10_000, seed=1)
    assert_allclose(
        coxph_sgd(FORMULA, data, **options).params, coxph(FORMULA, data).params, atol=0.05
    )


def test_the_default_rate_does_not_depend_on_units():
    fit = coxph_sgd(
        FORMULA, DATA.assign(x1=DATA["x1"] * 1e6 + 1e9, x2=DATA["x2"] / 1e4), batch_size=300
    )
    assert_allclose(fit.params * [1e6, 1e-4], coxph_sgd(FORMULA, PARTS).params)


def test_every_source_gives_the_same_path(tmp_path):
    import dask.dataframe

    expected = coxph_sgd(FORMULA, PARTS, epochs=2).path
    DATA.to_csv(tmp_path / "d.csv", index=False)

    def chunks():
        with pd.read_csv(tmp_path / "d.csv", chunksize=300) as reader:
            yield from reader

    lazy = dask.dataframe.from_pandas(DATA, npartitions=4)
    for source in (chunks, lazy, lazy.partitions):
        assert_allclose(coxph_sgd(FORMULA, source, epochs=2).path, expected)
    assert_allclose(coxph_sgd(FORMULA, DATA, batch_size=300, max_iter=8).path, expected)
    assert_allclose(coxph_sgd(FORMULA, chunks()).path, expected[:5])
    with pytest.raises(AftsemError, match="only once"):
        coxph_sgd(FORMULA, iter(PARTS), epochs=2)


@pytest.mark.parametrize("rates", [None, lambda step: 0.01 / step])
def test_an_update_goes_on_and_leaves_the_old_fit(rates):
    first = pickle.loads(
        pickle.dumps(coxph_sgd(FORMULA, PARTS[:2], epochs=1, learning_rates=rates))
    )
    whole = coxph_sgd(FORMULA, PARTS, epochs=1, learning_rates=rates)
    for _ in range(2):
        assert_allclose(first.update(PARTS[2:]).path, whole.path)
    assert (first.iters, first.nobs, first.update(PARTS[2:]).nobs) == (2, 600, 1200)


def test_batches_are_let_go():
    alive = []

    def stream():
        for seed in range(8):
            frame = simulate.cox_data(100, seed=seed)
            alive.append(weakref.ref(frame))
            gc.collect()
            assert sum(ref() is not None for ref in alive) <= 2
            yield frame

    assert coxph_sgd(FORMULA, stream()).nobs == 800


def test_an_uninformative_batch_joins_the_next():
    censored, constant = PARTS[1].assign(status=0), PARTS[2].assign(x1=1, x2=0)
    fit = coxph_sgd(
        FORMULA,
        [PARTS[0], censored, PARTS[3], DATA[:0], constant, PARTS[0]],
        learning_rates=rate,
        epochs=1,
    )
    merged = [PARTS[0], pd.concat([censored, PARTS[3]]), pd.concat([constant, PARTS[0]])]
    assert_allclose(fit.path, coxph_sgd(FORMULA, merged, learning_rates=rate, epochs=1).path)
    assert not fit.converged
    with pytest.raises(AftsemError, match="no information"):
        coxph_sgd(FORMULA, [censored])


def test_levels_keep_their_coding_whenever_they_appear(veteran):
    formula = "Surv(time, status) ~ celltype + I(karno / 10)"
    parts = [
        veteran[veteran["celltype"].isin(cells)]
        for cells in (["adeno"], ["adeno", "large"], ["smallcell", "squamous"])
    ]
    declared = [
        part.astype({"celltype": pd.CategoricalDtype(sorted(set(veteran["celltype"])))})
        for part in parts
    ]
    for rates in (rate, None):
        fit, expected = (
            coxph_sgd(formula, source, learning_rates=rates) for source in (parts, declared)
        )
        pd.testing.assert_frame_equal(fit.path, expected.path)


def test_the_status_coding_cannot_change(lung):
    formula, censored = "Surv(time, status) ~ age", lung[lung["status"] == 1]
    assert coxph_sgd(formula, [lung, censored]).nevents == 165
    with pytest.raises(AftsemError, match="status == 2"):
        coxph_sgd(formula, [censored, lung])


def test_more_covariates_than_rows():
    rng = np.random.default_rng(1)
    beta = np.r_[2.0, -2.0, np.zeros(598)]
    train, test = (
        simulate.cox_data(
            300, x=rng.random((300, 600)) < np.r_[0.5, 0.5, [0.02] * 598], beta=beta, seed=rng
        )
        for _ in "ab"
    )
    fit = coxph_sgd(FORMULA, train, batch_size=50)
    assert list(fit.params.sort_values().index[[-1, 0]]) == ["x1", "x2"]
    assert fit.score(test) > coxph("Surv(time, status) ~ x1", test).llnull + 50


def test_the_held_out_score_is_the_partial_likelihood():
    fit = coxph_sgd(FORMULA, PARTS[:3])
    expected = coxph(
        "Surv(time, status) ~ x1 + offset(lp)",
        PARTS[3].assign(lp=fit.predict(PARTS[3])),
        ties="breslow",
    )
    assert fit.score(PARTS[3]) == pytest.approx(expected.llnull)


def test_stopping_and_failing():
    assert coxph_sgd(FORMULA, PARTS, epsilon=0.01, epochs=100).converged
    for rates in (0.5, 1e6):
        with pytest.raises(AftsemError, match=r"diverged.*Lower learning_rates"):
            coxph_sgd(FORMULA, PARTS, learning_rates=rates)
    with pytest.warns(AftsemWarning, match="sorted by time"):
        coxph_sgd(FORMULA, DATA.sort_values("time"), batch_size=100)
    with pytest.raises(AftsemError, match="batch_size"):
        coxph_sgd(FORMULA, DATA)


def test_a_level_without_events_is_named(veteran):
    veteran.loc[veteran["celltype"] == "large", "status"] = 0
    with pytest.warns(AftsemWarning, match="Level 'large' of 'celltype' has no events"):
        coxph_sgd(
            "Surv(time, status) ~ celltype", veteran.sample(frac=1, random_state=0), batch_size=10
        )


@pytest.mark.parametrize(("memory", "codings"), [(2**30, 6), (1, 12)])
def test_a_list_is_coded_again_only_for_new_levels_or_lack_of_room(monkeypatch, memory, codings):
    parts = [
        part.assign(site=np.resize(list(sites), len(part)))
        for part, sites in zip(PARTS, ["ab", "ab", "abc", "ab"], strict=True)
    ]
    streamed = coxph_sgd(FORMULA, lambda: iter(parts), epochs=3)
    coded, code = [], batches.Batches._code
    monkeypatch.setattr(batches, "memory_limit", lambda: memory)
    monkeypatch.setattr(
        batches.Batches, "_code", lambda self, frame: coded.append(frame) or code(self, frame)
    )
    pd.testing.assert_frame_equal(coxph_sgd(FORMULA, parts, epochs=3).path, streamed.path)
    assert len(coded) == codings
