"""The one place that knows numba.

Compiled functions keep to plain loops over scalars: an array expression or an assignment to a slice
would each add up to a second to the one-off compilation. They make no arrays either, and are handed
their scratch space, so that numba can leave out its counting of references.

The cache notices a change to a function's own file only. After editing one that others call,
delete the `.nbi` files in `__pycache__`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_jit: Any = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)


def compiled(function: Function) -> Function:
    """For a function that Python calls. Its machine code is kept on disk, where that is allowed."""
    try:
        return cast(Function, _jit(function, cache=True))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, _jit(function))


def inner(function: Function) -> Function:
    """For one that only compiled code may call. Its code is kept within its callers'."""
    return cast(Function, _jit(function, no_cpython_wrapper=True))


def _dot(first: Any, second: Any) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


# Adding in any order lets the processor add several terms at once.
dot = _jit(_dot, no_cpython_wrapper=True, fastmath={"reassoc", "contract"})


def plain(values: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """In the one layout that is compiled for. Each other would cost a compilation of its own."""
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.writeable else values.copy()
