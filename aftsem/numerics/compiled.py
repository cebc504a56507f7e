"""The one place that knows numba.

Compiled functions keep to plain loops over scalars: an array expression or an assignment to a slice
would each add up to a second to the one-off compilation. They make no arrays either, and are handed
their scratch space, so that numba can leave out its counting of references.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

from ..errors import is_watched

Function = TypeVar("Function", bound=Callable[..., Any])

_jit: Any = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _explain_the_wait() -> None:
    if is_watched():
        print("aftsem is compiling its inner loops. This takes seconds, once.", file=sys.stderr)


class MachineCodeCache(FunctionCache):
    """numba's cache, mended in two ways.

    Its own looks only at a function's file, although the code of the callees is kept with it. So
    the files here are named for all our source. And no fault of the cache may stop a fit.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{self._impl.filename_base}-{_source_digest()}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, _source_digest())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _explain_the_wait()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def compiled(function: Function) -> Function:
    """For a function that Python calls. Its machine code is kept on disk, where that is allowed."""
    dispatcher = _jit(function)
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache can be written
        dispatcher._cache = MachineCodeCache(function)
    return cast(Function, dispatcher)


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
