"""The one decoder of text files."""

from __future__ import annotations

from pathlib import Path

from frames.core.errors import InputError
from frames.core.files import PathLike


def read_bytes(path: PathLike) -> bytes:
    """The content of a file."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: PathLike, *, encoding: str | None = None) -> str:
    """The text of a file, with ``\\n`` at the end of each line."""
    try:
        text = read_bytes(path).decode(encoding or "utf-8-sig")
    except (UnicodeError, LookupError) as error:
        raise InputError(f"cannot decode {path}: {error}") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
