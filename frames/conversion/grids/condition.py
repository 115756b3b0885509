"""Whether a grid file is whole, and is the issue that the package lists under its name."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from frames.catalog.grids import Grids, published
from frames.conversion.grids.accuracy import GridContents
from frames.conversion.grids.binary import ends_in_zeros
from frames.support.errors import InputError, warn

VERIFIED, UNLISTED, OTHER_ISSUE, DAMAGED = "verified", "not listed", "another issue", "damaged"


def condition_of(path: Path, *, thorough: bool = False) -> str:
    """One of the four above. A file that is not listed is read whole only if ``thorough``."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return _condition(path, status.st_size, status.st_mtime_ns, thorough)


@lru_cache(maxsize=256)
def _condition(path: Path, size: int, written: int, thorough: bool) -> str:
    listed = published().get(path.name)
    if listed is not None and listed.is_content_of(path):
        return VERIFIED
    with suppress(OSError):  # PROJ will say that it cannot read the file.
        if ends_in_zeros(path) or ((thorough or listed) and GridContents(path).is_damaged()):
            return DAMAGED
    return UNLISTED if listed is None else OTHER_ISSUE


def warn_if_not_as_listed(path: Path) -> None:
    """Norway's first ETRF2014 grid gives 9 mm less north than the later issue of the same name."""
    condition = condition_of(path)
    if condition == DAMAGED:
        warn(_damage(path))
    elif condition == OTHER_ISSUE:
        warn(
            f"{path} is not the file that frames lists under this name: it is a superseded or a "
            f"later issue, or was altered, and results may differ. {_replace(path)}"
        )


def refuse_if_damaged(path: Path, *, opens: bool = True) -> None:
    """For when PROJ gives no result, which otherwise would be blamed on the points."""
    condition = condition_of(path, thorough=True)
    if condition == DAMAGED or (condition == OTHER_ISSUE and not opens):
        raise InputError(_damage(path))


def _damage(path: Path) -> str:
    return f"{path} is damaged or cut short. {_replace(path)}"


def _replace(path: Path) -> str:
    if path.name not in published():
        return "Copy it again from its source"
    return f"Replace it with: {Grids((path.parent,)).fetch_command([path.name])}"
