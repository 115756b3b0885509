"""Writing files whole or not at all."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from frames.support.errors import InputError

PathLike = str | os.PathLike[str]

# Each scratch file in use, with the user's name for the file that it will replace.
_scratch_files: dict[Path, PathLike] = {}


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same extension, that replaces ``path`` if the block ends well.

    On any error the scratch file is removed and ``path`` stays as it was. A file that is replaced
    keeps its permissions.
    """
    target = Path(os.path.realpath(path))
    if target in _scratch_files:  # An outer block has the user's name for it, and the errors.
        yield target
        return
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file; name a file")
    scratch = target.with_name(f".{os.urandom(6).hex()}{target.suffix}")
    try:
        try:
            _scratch_files[scratch] = path
            scratch.touch(exist_ok=False)
            inherit_permissions(scratch, target, writable=True)
            yield scratch
            inherit_permissions(scratch, target)
            os.replace(scratch, target)
        finally:
            _scratch_files.pop(scratch, None)
            with suppress(OSError):  # Windows does not delete a file that is read-only.
                scratch.chmod(0o600)
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def final_path(path: PathLike) -> PathLike:
    """The file that a scratch path of `whole_file` will replace; any other path as it is."""
    return _scratch_files.get(Path(os.path.realpath(path)), path)


def inherit_permissions(scratch: Path, target: Path, *, writable: bool = False) -> None:
    """Give the scratch file the owner and mode of the one that it will replace, if there is one."""
    if not target.exists():
        return
    old = target.stat()
    if hasattr(os, "chown") and not writable:
        with suppress(OSError):  # Only root may give a file away; its group may still be kept.
            os.chown(scratch, -1, old.st_gid)
            os.chown(scratch, old.st_uid, -1)
    with suppress(OSError):  # Some file systems have no modes.
        scratch.chmod(stat.S_IMODE(old.st_mode) | (0o600 if writable else 0))


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def refuse_overwrite(output: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise if ``output`` is one of the files in ``inputs``, under any name."""
    if not os.path.exists(output):
        return
    for path in inputs:
        if os.path.exists(path) and os.path.samefile(path, output):
            raise InputError(f"{output} is an input and will not be overwritten; name another file")
