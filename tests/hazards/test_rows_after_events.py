"""Without id=, cuminc warns of follow-up after an event, and not of plain delayed entry."""

import numpy as np
import pandas as pd
import pytest

from aftsem import AftsemWarning, cuminc

FORMULA = "Surv(start, stop, end) ~ 1"


def cohort(step, size=400):
    rng = np.random.default_rng(5)
    stop = step * np.ceil(rng.exponential(5, size) / step)
    return pd.DataFrame({"start": 0.0, "stop": stop, "end": rng.integers(0, 3, size)})


def illness_then_death(step):
    first = cohort(step)
    ill = first[first["end"] == 1]
    second = ill.assign(start=ill["stop"], stop=ill["stop"] + first["stop"].to_numpy()[: len(ill)])
    return pd.concat([first, second.assign(end=2)]).sort_index(kind="stable").reset_index()


def test_a_few_subjects_in_order():
    rows = {"start": [0, 2, 0, 0, 3, 0], "stop": [2, 5, 6, 3, 9, 9], "end": [1, 2, 2, 1, 0, 0]}
    with pytest.warns(AftsemWarning, match=r"2 rows \(index 1, 4\).*id="):
        cuminc(FORMULA, pd.DataFrame(rows))


@pytest.mark.parametrize("step, shuffled", [(1, False), (2**-8, False), (2**-8, True)])
def test_follow_up_after_an_event(step, shuffled):
    data = illness_then_death(step)
    data = data.sample(frac=1, random_state=1) if shuffled else data
    with pytest.warns(AftsemWarning, match="id="):
        fit = cuminc(FORMULA, data)
    assert "more than chance" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("step", [1, 2**-4, 2**-8])
@pytest.mark.parametrize("order", ["index", "start", "stop"])
def test_delayed_entry_on_a_grid(step, order):
    data = cohort(step).reset_index()
    entry = step * np.random.default_rng(6).integers(0, 3 / step, len(data)) * (data.index % 2)
    data = data.assign(start=entry, stop=entry + data["stop"]).sort_values(order)
    assert data["start"].isin(data["stop"][data["end"] > 0]).any()
    assert "chance" not in str(cuminc(FORMULA, data).summary())


def test_follow_up_that_is_split_at_every_event():
    data = cohort(2**-12, 60)
    cuts = np.unique(np.r_[0, data["stop"]])
    rows = [
        (start, stop, end * (stop == last))
        for last, end in zip(data["stop"], data["end"], strict=True)
        for start, stop in zip(cuts, cuts[1:][cuts[1:] <= last], strict=False)
    ]
    split = pd.DataFrame(rows, columns=data.columns).sample(frac=1, random_state=1)
    expected = cuminc(FORMULA, data).incidence([4], 1)
    pd.testing.assert_frame_equal(cuminc(FORMULA, split).incidence([4], 1), expected)
