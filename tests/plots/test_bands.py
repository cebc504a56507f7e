"""A band covers every time at which its limits are known."""

from aftsem import survfit


def test_the_band_keeps_its_last_step_where_the_curve_falls_to_zero():
    fit = survfit("Surv(time, status) ~ 1", {"time": [1, 2, 3, 10], "status": [1, 1, 1, 1]})
    (band,) = fit.plot().collections
    assert any(path.contains_point((9, 0.25)) for path in band.get_paths())
