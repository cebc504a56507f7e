"""All that is asked of formulaic: the algebra of terms, contrasts, and linear hypotheses.

It is imported on first use: a plain sum of numeric columns needs none of it.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import listing
from .bases import check_width
from .values import Basis, ColumnError, as_number, level_label

if TYPE_CHECKING:
    from formulaic.transforms.contrasts import Contrasts

CONTRAST_NAMES = ("contr", "Treatment", "Sum", "Helmert", "Diff", "Poly")
_PLAIN_SUM = re.compile(r"(?:[-+() ]*v\d+)+\)*")
_SUM_TOKEN = re.compile(r"\d+|[-+()]")


def transform(name: str) -> Any:
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name]


@lru_cache(maxsize=64)
def expand_terms(algebra: str) -> tuple[tuple[int, ...], ...]:
    """The terms of a formula over the variables v0, v1, ..., in order of degree."""
    if _PLAIN_SUM.fullmatch(algebra):  # formulaic takes seconds over the "." of a gene matrix
        return tuple((variable,) for variable in _summed(algebra))
    from formulaic import Formula

    formula: Any = Formula(algebra)
    terms = (tuple(int(f.expr[1:]) for f in term.factors if f.expr != "1") for term in formula)
    return tuple(term for term in terms if term)


def _summed(algebra: str) -> list[int]:
    """The variables that sums and differences leave, in order."""
    variables: dict[int, None] = {}
    sign, outer = "+", []
    for token in _SUM_TOKEN.findall(algebra):
        if token in ("+", "-"):
            sign = token
        elif token == "(":
            outer.append((variables, sign))
            variables, sign = {}, "+"
        else:
            if token == ")":
                operand, (variables, sign) = variables, outer.pop()
            else:
                operand = {int(token): None}
            if sign == "+":
                variables.update(operand)
            else:
                variables = {k: None for k in variables if k not in operand}
    return list(variables)


def contrasts_from(spec: Any) -> Contrasts:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    if spec is None:
        return TreatmentContrasts()
    if isinstance(spec, type) and issubclass(spec, Contrasts):
        spec = spec()
    if isinstance(spec, TreatmentContrasts) and isinstance(spec.base, (int, float)):
        return type(spec)(base=level_label(spec.base))
    return spec if isinstance(spec, Contrasts) else CustomContrasts(spec)


def contrast_coding(
    contrasts: Contrasts, levels: tuple[str, ...], reduced: bool
) -> tuple[np.ndarray, list[str]]:
    """A row of the design for each level, and the suffixes of its columns' names."""
    try:
        matrix: Any = contrasts.get_coding_matrix(list(levels), reduced_rank=reduced)
    except ValueError as error:
        raise ColumnError(f"has the levels {listing(levels)}: {error}") from None
    pattern = contrasts.get_factor_format(levels, reduced_rank=reduced)
    return matrix.to_numpy(float), [pattern.format(name="", field=f) for f in matrix.columns]


def spline(name: str, state: dict[str, Any], x: Any, *args: Any, **options: Any) -> Basis:
    x = as_number(x)
    sizes = {**dict(zip(("df", "knots"), args, strict=False)), **options}
    check_width("df", sizes.get("df") or np.size(sizes.get("knots", 0)), len(x))
    known = np.isfinite(x)
    # Uncentred, these bases span the intercept.
    options.setdefault("constraints", "center")
    columns = transform(name)(x[known], *args, _state=state, **options)
    matrix = np.full((len(x), len(columns)), np.nan)
    matrix[known] = np.column_stack(list(columns.values()))
    return Basis.numbered(matrix)
