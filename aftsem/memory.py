"""How much memory this process may use."""

from __future__ import annotations

import math
import os
import sys


def memory_limit() -> float:
    """In bytes: the machine's memory, or the process's cap if that is lower."""
    if sys.platform == "win32":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return machine if cap == resource.RLIM_INFINITY else min(machine, cap)
