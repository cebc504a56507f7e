"""Every plot takes the names that tables print, and keeps long ones inside its figure."""

import numpy as np
import pytest
from matplotlib.text import Text

from aftsem import AftsemWarning, aareg, aftsem, coxph, datasets, survfit, survreg

NAME = "histological_type_of_the_tumour_at_the_time_of_the_first_diagnosis"
DATA = datasets.load("veteran")
DATA[NAME] = DATA["celltype"] + " carcinoma, confirmed by the central laboratory"
RIGHT = f", status) ~ karno + factor({NAME})"
TERM = f"factor({NAME})"
PLOTS = {
    "forest": lambda: survreg("Surv(time" + RIGHT, DATA).plot_time_ratios(terms=TERM),
    "effect": lambda: survreg("Surv(time" + RIGHT, DATA).plot_effect(TERM),
    "effect by": lambda: survreg("Surv(time" + RIGHT, DATA).plot_effect("karno", by=TERM),
    "curves": lambda: coxph("Surv(time" + RIGHT, DATA).plot_survival(DATA[::40]),
    "adjusted": lambda: coxph("Surv(time" + RIGHT, DATA).plot_adjusted_survival(
        TERM, interval=False
    ),
    "cox-snell": lambda: coxph("Surv(time" + RIGHT, DATA).plot_cox_snell(TERM),
    "cox-snell by column": lambda: coxph("Surv(time" + RIGHT, DATA).plot_cox_snell(NAME),
    "proportionality": lambda: coxph("Surv(time" + RIGHT, DATA).plot_proportionality(TERM),
    "residuals": lambda: aftsem("Surv(log(time)" + RIGHT, DATA).plot_residuals(covariate=TERM),
    "check": lambda: coxph("Surv(time" + RIGHT, DATA).check().plot(),
    "aalen": lambda: aareg("Surv(time" + RIGHT, DATA).plot(TERM),
    "survfit": lambda: survfit(f"Surv(time, status) ~ {NAME}", DATA).plot(),
}


@pytest.mark.parametrize("name", PLOTS)
def test_labels_stay_inside(name):
    panels = np.ravel(PLOTS[name]())
    figure = panels[0].figure
    figure.draw_without_rendering()
    texts = [text for text in figure.findobj(Text) if len(text.get_text()) > 12]
    assert texts
    for text in texts:
        corners = text.get_window_extent().corners()
        assert figure.bbox.padded(1).count_contains(corners) == 4, text


def test_the_times_asked_for_are_drawn(lung):
    fit = survreg("Surv(time, status) ~ sex", lung)
    for plot, first in (fit.plot_survival, lung[:1]), (fit.plot_adjusted_survival, "sex"):
        with pytest.warns(AftsemWarning, match="past the longest"):
            assert plot(first, [100, 5000], interval=False).lines[0].get_xdata().max() == 5000


def test_rare_events_fill_the_axes():
    data = {"t": np.minimum(np.arange(1, 1001), 20.0), "e": np.arange(1, 1001) < 20}
    assert 0.95 < survfit("Surv(t, e) ~ 1", data).plot().get_ylim()[0] < 0.97


def test_a_ratio_too_large_for_a_float(lung):
    fit = coxph("Surv(time, status) ~ I(age / 1e6)", lung)
    row = fit.table().as_frame().iloc[0]
    assert row["variable"].endswith("per 0.0001")
    assert row["estimate"] == pytest.approx(np.exp(fit.params.iloc[0] / 1e4))
    assert "inf " not in str(fit) + str(fit.table())
    assert "per 0.0001" in fit.plot_hazard_ratios().get_yticklabels()[0].get_text()
