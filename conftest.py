import re

import matplotlib
import pytest

matplotlib.use("Agg")

# What `pytest -m "not slow"` leaves out, as regular expressions that are searched for in each
# test's id. A single new test that takes over 0.3 s can carry `@pytest.mark.slow` instead.
SLOW = [
    # The notebooks, and the manual's examples.
    r"test_notebooks\.py::test_notebook\[",
    r"^docs/",
    # Simulations of coverage, level and efficiency.
    r"test_calibration\.py",
    r"test_spline_convergence\.py",
    r"_cover(_|$)",
    r"holds_its_level",
    r"test_crq\.py::test_intervals",
    r"test_curves\.py::test_the_band_holds",
    r"test_kernel\.py::test_two_humps",
    r"test_misfit\.py::test_errors_match_the_scatter",
    # Hundreds of refits: the bootstrap, the jackknife and cross-validation.
    r"::test_resampled_errors_a",
    r"_are_the_jackknifes",
    r"test_after_the_fit\.py::test_(the_optimism|validation|univariable)",
    r"test_sklearn\.py::test_(fits_equal|a_grid_search|feature_elimination)",
    # Large data.
    r"test_large_data\.py",
    r"::test_a_(hundred_thousand_rows|large_fan|wide_frame)",
    r"::test_(two_thousand_terms|long_files|batches_are_let_go|an_identifier_is_no_factor)",
    r"test_additive_hazards\.py::test_the_general_model_removes",
    r"test_misfit\.py::test_(the_observed_slope|without_censoring)",
    # Other processes.
    r"test_parallel\.py",
    r"_(new|fresh)_process",
    r"::test_(python_dash_m|a_closed_pipe|the_import_needs)",
    # Slow, direct references: all pairs, or a general optimiser.
    r"test_gehan_exactness\.py::test_(loss_equals|a_flat_minimum)",
    r"test_cure_and_gamma\.py::test_the_fit_is_the_direct_maximum",
    r"test_heteroscedastic\.py::test_(the_weighted_estimate|dfbeta)",
    r"::test_(every_optimiser|lin_ying_against|every_source_gives)",
    r"::test_survival_is_the_shifted_kaplan_meier_curve",
    # Every model crossed with every option or call. The quick run keeps a few of the models.
    r"test_combinations\.py::\w+\[(?!(gehan|coxph)-(weights|clusters)\])",
    r"::test_the_vocabulary\[(?!(gehan|coxph)-\w+\])",
    r"::test_every_check_runs_and_draws_for_every_method\[(?!\w+-gehan\])",
    r"test_counts\.py::test_counts_are_repeated_rows\[(?!(gehan|coxph)\])",
    r"::test_(every_plot_has_labels|estimator_checks|a_constant_path|a_few_tied_rows)",
    r"test_competing\.py::test_the_shared_vocabulary",
    # Parsing all of the source.
    r"test_contract\.py::test_no_(imports_form|method_is_bound)",
]
_COLLECTED = pytest.StashKey[list[str]]()


@pytest.hookimpl(tryfirst=True)  # before -m deselects by the marks
def pytest_collection_modifyitems(config, items):
    config.stash[_COLLECTED] = [item.nodeid for item in items]
    slow = re.compile("|".join(SLOW))
    for item in items:
        if slow.search(item.nodeid):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def unused_slow_patterns(pytestconfig):
    option, folder = pytestconfig.option, pytestconfig.invocation_params.dir
    narrowed = option.file_or_dir or option.ignore_glob or getattr(option, "lf", False)
    if narrowed or folder != pytestconfig.rootpath:
        pytest.skip("Only some of the tests were collected.")
    collected = pytestconfig.stash[_COLLECTED]
    return [pattern for pattern in SLOW if not any(map(re.compile(pattern).search, collected))]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
