"""An option that a method does not use is not taken in silence, and a result lists what it has."""

import pickle

import pytest
from direct import STANFORD, TABLE
from numpy.testing import assert_array_equal

from aftsem import AftsemError, AftsemResults, AftsemWarning, aftsem, compare

# buckley-weighted rightly doubts its effect of age in these data.
pytestmark = pytest.mark.filterwarnings("ignore:The estimate for .age. rests mostly on lives")


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        ("gehan", "eps", 0.1),
        ("gehan", "maxiter", 1),
        ("buckley", "gehan_eps", 0.1),
        ("buckley", "quantile_method", "br"),
        ("logrank", "optimx_alg", "CG"),
        ("jin", "bandwidth", 0.5),
        ("kernel", "use_grad", False),
        ("buckley-weighted", "gehan_eps", 0.1),
        ("spline", "bandwidth", 0.5),
        ("spline", "r_compatible", True),
    ],
)
def test_an_option_without_effect_is_named_and_has_none(stanford, method, option, value):
    with pytest.warns(AftsemWarning, match=f"{option} has no effect with method='{method}'"):
        fit = aftsem(STANFORD, stanford, method=method, control={option: value})
    assert f"option {option} has no effect" in " ".join(fit.summary().notes)
    assert_array_equal(fit.conf_int(), aftsem(STANFORD, stanford, method=method).conf_int())


def test_hellers_variance_beside_refits_is_named(stanford):
    with pytest.warns(AftsemWarning, match="heller_variance has no effect"):
        aftsem(
            STANFORD, stanford, method="gehan-heller", control={"heller_variance": True}, resample=5
        )


def test_a_comparison_hands_each_method_its_own_options(stanford):
    methods, control = ["gehan", "gehan-heller"], {"bandwidth": 2.0}
    table = compare(STANFORD, stanford, methods=methods, control=control)
    alone = aftsem(STANFORD, stanford, method="gehan-heller", control=control)
    assert_array_equal(table["gehan-heller"], alone.params)
    with pytest.warns(AftsemWarning, match="bandwidth has no effect"):
        compare(STANFORD, stanford, methods=["gehan"], control=control)


@pytest.mark.parametrize("method", TABLE)
def test_a_result_lists_what_it_can_do(stanford, method):
    fit = pickle.loads(pickle.dumps(aftsem(STANFORD, stanford, method=method)))
    lacking = set(dir(AftsemResults)) - set(dir(fit))
    assert ("aic" in lacking, "ancillary" in lacking) == (method != "spline",) * 2
    assert ("gof" in lacking) == method.startswith("buckley-")
    assert all(hasattr(fit, name) for name in dir(fit) if not name.startswith("_"))
    for name in lacking:
        assert not hasattr(fit, name)
        with pytest.raises(AftsemError, match=f"method='{method}'"):
            getattr(fit, name)
