"""What a reader takes from a plot is true."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from aftsem import aftsem, coxph, simulate, survfit
from aftsem.plots.estimates import forest


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_have_labels_of_their_own(lung):
    arms = np.array(["chemotherapy and radiation", "chemotherapy and surgery"])
    data = lung.assign(arm=arms[lung.index % 2], shift=0.0)
    fit = coxph("Surv(time, status) ~ age + sex + inst + ph.ecog + arm + offset(shift)", data)
    new = data.iloc[[0, 5, 5, 5]].assign(arm=arms[[0, 0, 1, 1]], shift=[0, 0, 0, 1])
    labels = legend(fit.plot_survival(new, ax=Figure().subplots()))
    assert len(set(labels)) == 4
    assert arms[1] in labels[3]
    assert "shift=1" in labels[3]
    ax = fit.plot_survival(new, labels=["_a", "_a", "_a (1)", "b"], ax=Figure().subplots())
    fit.plot_survival(new[:1], labels=["b"], ax=ax)
    assert len(set(legend(ax))) == 5


@pytest.mark.parametrize(
    ("ratios", "limits"), [(True, [0, np.inf]), (True, [1e-300, 1e300]), (False, [-np.inf, np.inf])]
)
def test_an_unbounded_interval_spans_the_axis(ratios, limits):
    table = pd.DataFrame([[2, 1, 3], [1.5, *limits]], index=["a", "b"])
    ax = forest(Figure().subplots(), {"": table}, "", ratios)
    ax.figure.draw_without_rendering()
    assert tuple(ax.collections[0].get_segments()[1][:, 0]) == ax.get_xlim()
    assert {"<", ">"} <= {line.get_marker() for line in ax.lines}


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_numbers_at_risk_stay_in_the_figure_and_follow_the_axis(lung, layout):
    figure = Figure(layout=layout)
    ax = survfit("Surv(time, status) ~ sex", lung).plot(at_risk=True, ax=figure.subplots())
    ax.set_xlim(0, 400)
    ax.set_xticks([0, 90, 365])
    figure.draw_without_rendering()
    assert [int(text.get_text()) for text in ax.texts[3:]] == [
        (group["time"] >= time).sum() for _, group in lung.groupby("sex") for time in (0, 90, 365)
    ]
    for text in ax.texts:
        assert all(figure.bbox.contains(*point) for point in text.get_window_extent().corners())


@pytest.mark.parametrize("seed", range(3))
def test_the_omnibus_plot_gives_its_p_value(seed):
    fit = aftsem("Surv(log(time), status) ~ .", simulate.aft_data(150, seed=seed))
    result = fit.gof("omnibus", resample=50, seed=1)
    *drawn, observed = (
        np.abs(line.get_ydata()).max() for line in result.plot(Figure().subplots()).lines[:51]
    )
    assert observed == result.statistic
    assert (1 + np.sum(np.array(drawn) >= observed)) / 51 == pytest.approx(result.pvalue)
