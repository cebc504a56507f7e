"""The choice of terms and the numbers of a forest plot."""

import pytest
from matplotlib.figure import Figure

from aftsem import AftsemError, aftsem, datasets

LUNG = datasets.load("lung").rename(columns={"ph.ecog": "ecog"}).query("ecog < 3")


@pytest.fixture(scope="module")
def fit():
    return aftsem("Surv(log(time), status) ~ sex + age + factor(ecog)", LUNG)


def test_terms_come_in_the_order_given(fit):
    ax = fit.plot_time_ratios(terms=["factor(ecog)", "sex"], ax=Figure().subplots())
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["factor(ecog)1", "factor(ecog)2", "sex"]
    assert ax.texts[2].get_text() == "{:.2f} ({:.2f} to {:.2f})".format(
        *fit.time_ratios().loc["sex"]
    )
    with pytest.raises(AftsemError, match="Unknown term 'ag'"):
        fit.plot_time_ratios(terms="ag")


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_numbers_stay_between_the_plot_and_its_neighbour(fit, layout):
    figure = Figure(figsize=(9, 3), layout=layout)
    left, right = figure.subplots(1, 2)
    for ax in (left, right):
        fit.plot_time_ratios(ax=ax)
    figure.draw_without_rendering()
    for ax, edge in ((left, right.bbox.x0), (right, figure.bbox.x1)):
        boxes = [text.get_window_extent() for text in ax.texts]
        assert len(boxes) == 4 and all(ax.bbox.x1 < box.x0 and box.x1 < edge for box in boxes)
