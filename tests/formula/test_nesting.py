"""%in% between terms. The expected terms are those of terms() in R 4.2."""

import pytest

from aftsem import AftsemError
from aftsem.formula.language.syntax import parse_formula
from aftsem.formula.terms import find_terms


def labels(side):
    found = find_terms(parse_formula(f"~ {side}")[1], tuple("bc"), tuple("abcd"))
    return [":".join(found.variables[k].label for k in term) for term in found.terms]


@pytest.mark.parametrize(
    ("side", "expected"),
    [
        ("a %in% (b + c)", "a:b:c"),
        ("a %in% (b * c)", "a:b:c"),
        ("a %in% (b / c)", "a:b:c"),
        ("a %in% (b + c)^2", "a:b:c"),
        ("a %in% (b * c - b:c)", "a:b:c"),
        ("a %in% (b + c - c)", "a:b"),
        ("a %in% (b - b)", "a"),
        ("a %in% .", "a:b:c"),
        ("a %in% b %in% c", "a:b:c"),
        ("(a + d) %in% (b * c)", "a:b:c d:b:c"),
        ("a * b %in% c", "a b:c a:b:c"),
    ],
)
def test_terms_are_nested_within_all_variables_on_the_right(side, expected):
    assert labels(side) == expected.split()


def test_nesting_within_no_term_is_refused():
    with pytest.raises(AftsemError, match="no term is left before '/'"):
        labels("(a - a) / b")
