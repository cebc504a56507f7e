"""A slow test that is renamed must not slip back into the quick run."""


def test_every_slow_pattern_matches_a_test(unused_slow_patterns):
    assert unused_slow_patterns == [], "Update SLOW in conftest.py."
