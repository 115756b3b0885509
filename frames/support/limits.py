"""Refusing work that cannot fit in memory, before it is started."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from frames.support.errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def memory_limit() -> int:
    """Bytes that this process may use: the machine's memory, or a lower cap put on it."""
    if sys.platform == "win32":
        return _windows_memory()
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits()]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def _cgroup_limits() -> Iterator[int]:
    """The caps of this process's control groups and of those above them, in version 2 or 1."""
    groups = {"": "/", "memory": "/"}  # Inside a container, its own group is the root.
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text(encoding="utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group_path = Path(groups[controller].lstrip("/"))
        for folder in (group_path, *group_path.parents):
            with suppress(OSError, ValueError):  # No such group, or one without a cap.
                yield int((_CGROUPS / controller / folder / name).read_text(encoding="ascii"))


def _windows_memory() -> int:
    import ctypes

    # MEMORYSTATUSEX: its own length and the load in 32 bits each, then seven sizes in 64 bits, of
    # which the first is the physical memory.
    status = (ctypes.c_uint64 * 8)(64)
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
        return sys.maxsize
    return int(status[1])


def require_matrix(rows: int, columns: int, what: str, remedy: str, *, copies: int = 2) -> None:
    """Refuse a dense matrix of doubles if ``copies`` of it would not fit in memory."""
    needed = 8 * int(rows) * int(columns) * copies
    if needed > 2**26 and needed > (limit := memory_limit()):
        raise InputError(
            f"{what} is a {rows:,} x {columns:,} matrix that needs {needed / 2**30:,.1f} GiB, "
            f"and {limit / 2**30:,.1f} GiB are available; {remedy}"
        )
