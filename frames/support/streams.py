"""Open files and pipes, held so that readers can go over them more than once."""

from __future__ import annotations

import io
import os
import stat
import sys
import threading
from typing import IO, Any, Self

from frames.support.errors import InputError
from frames.support.files import PathLike

# More than this goes to a temporary file, which has no name and so is never left behind.
_IN_MEMORY = 32 * 2**20
_PIECE = 2**20


class HeldStream(str):
    """The content of an open file or a pipe. As a text it is the name that messages use.

    It stands wherever a path does, for readers that open files through `frames.support.text`.
    ``os.fspath`` keeps the content, and ``str`` gives the name alone.
    """

    size: int
    # Whether the content came as text, and so is UTF-8 here whatever it says of itself.
    decoded: bool
    _content: IO[bytes]
    _lock: threading.Lock

    def __new__(cls, name: str, file: IO[Any]) -> Self:
        import tempfile
        import weakref

        held = super().__new__(cls, name)
        held._content = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(held, held._content.close)
        held._lock, held.decoded = threading.Lock(), False
        try:
            while piece := file.read(_PIECE):
                if isinstance(piece, str):
                    held.decoded, piece = True, piece.encode("utf-8", "surrogateescape")
                held._content.write(piece)
            held._content.flush()
        except UnicodeError:
            raise InputError(f'cannot read {name} as text; open it in binary mode, "rb"') from None
        except (OSError, ValueError, EOFError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {name}: {cause}") from None
        held.size = held._content.tell()
        return held

    def __reduce__(self) -> tuple[Any, ...]:
        data = self.open().read()
        file = (
            io.StringIO(data.decode("utf-8", "surrogateescape"))
            if self.decoded
            else io.BytesIO(data)
        )
        return HeldStream, (str(self), file)

    def open(self) -> io.BufferedReader:
        """The content from its start, as a binary file of the caller's own."""
        return io.BufferedReader(_View(self))

    def read_at(self, position: int, count: int) -> bytes:
        with self._lock:
            self._content.seek(position)
            return self._content.read(count)


class _View(io.RawIOBase):
    """One reader's position in a held stream."""

    def __init__(self, held: HeldStream) -> None:
        self._held, self._position = held, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        starts = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._held.size}
        self._position = starts[whence] + offset
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        data = self._held.read_at(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def is_pipe(path: PathLike) -> bool:
    """Whether a path names something that can be read only once."""
    if isinstance(path, HeldStream):
        return False
    if str(path) == "/dev/stdin":
        return True
    try:
        return stat.S_ISFIFO(os.stat(path).st_mode)
    except (OSError, ValueError):
        return False


def hold_pipe(path: PathLike) -> HeldStream:
    """The content of a named pipe, or of standard input for ``-``."""
    if str(path) in ("-", "/dev/stdin"):
        if sys.stdin is None:
            raise InputError("cannot read standard input: it is closed")
        return HeldStream("standard input", getattr(sys.stdin, "buffer", sys.stdin))
    try:
        with open(path, "rb") as file:
            return HeldStream(str(path), file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def hold_file(file: IO[Any]) -> HeldStream:
    """The rest of an open file's content. The file stays open."""
    name = getattr(file, "name", None)
    return HeldStream(
        str(name) if name and isinstance(name, str | os.PathLike) else "the open file", file
    )
