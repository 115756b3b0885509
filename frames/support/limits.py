"""Refusing work that cannot fit in memory, before it is started."""

from __future__ import annotations

import os
import sys

from frames.support.errors import InputError

_ASSUMED_MEMORY = 16 * 2**30
_CONTAINER_LIMIT = "/sys/fs/cgroup/memory.max"


def memory_limit() -> int:
    """Bytes that this process may use: the machine's memory, or a lower cap put on it."""
    if sys.platform == "win32":
        return _ASSUMED_MEMORY
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    try:
        with open(_CONTAINER_LIMIT, encoding="ascii") as file:
            limits.append(int(file.read()))
    except (OSError, ValueError):
        pass  # No container, or one without a cap.
    return min(limit for limit in limits if limit > 0)


def require_matrix(rows: int, columns: int, what: str, remedy: str, *, copies: int = 2) -> None:
    """Refuse a dense matrix of doubles if ``copies`` of it would not fit in memory."""
    needed = 8 * int(rows) * int(columns) * copies
    if needed > 2**26 and needed > (limit := memory_limit()):
        raise InputError(
            f"{what} is a {rows:,} x {columns:,} matrix that needs {needed / 2**30:,.1f} GiB, "
            f"and {limit / 2**30:,.1f} GiB are available; {remedy}"
        )
