"""The one decoder of text files: compression, encodings and line ends."""

from __future__ import annotations

import codecs
import io
import os
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

from frames.support.errors import InputError, warn
from frames.support.files import PathLike
from frames.support.limits import memory_limit
from frames.support.options import option
from frames.support.streams import HeldStream, hold_pipe, is_pipe

# A compressed file may grow to this many times its size, or to the floor if that is more.
EXPANSION, EXPANSION_FLOOR = 100, 32 * 2**20
LONGEST_LINE = 16 * 2**20
_HEAD = 2**14
_PIECE = 2**23
_GZIP, _COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WORD = re.compile(rb"(?<![@-\xff])[@-\x7f]*[\x80-\xff][@-\xff]*")
_SIGNS = "°ºª²³µ±´’‘“”„–—€£§·×½¼«»©®…\u00a0"
_WESTERN = "áàâãäåæçéèêëíîïñóôõöøœúùûüß"
_CENTRAL = "áâäăąćčçďđéěęëíîĺľłńňóôöőŕřśšşťţúůüűýźżžß"
# Windows in the west and in central Europe, then a spreadsheet's MS-DOS and Macintosh CSV.
_LATIN = {"cp1252": _WESTERN, "cp1250": _CENTRAL, "cp850": _WESTERN, "mac_roman": _WESTERN}
_OTHERS = ["cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_EAST_ASIAN = ["cp932", "gbk", "cp949", "cp950"]


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, unpacked if it is gzip or ``.Z``."""
    return b"".join(_within_memory(path, _pieces(path, _PIECE), 4))


def read_text(path: PathLike, *, encoding: str | None = None) -> str:
    """The text of a file, with ``\\n`` at the end of each line."""
    return _unix_lines(Decoder(path, encoding).decode(read_bytes(path), final=True))


def read_start(path: PathLike) -> bytes:
    """The first 16 KiB of a file's unpacked content."""
    with _opened(path, enough=_HEAD) as (stream, _):
        return stream.read(_HEAD)


def read_head(path: PathLike, *, encoding: str | None = None) -> str:
    """The start of a file's text, good enough to tell its format whatever bytes it holds."""
    data = read_start(path)
    codec = _marked_encoding(data) or _stated(path, encoding) or "utf-8"
    try:
        text = data.decode(codec, "replace")
    except UnicodeError:
        text = data.decode("utf-8", "replace")
    return _unix_lines(text.lstrip("\ufeff"))


def read_archive(path: PathLike, suffixes: tuple[str, ...]) -> dict[str, bytes]:
    """The files of a zip archive whose names end so, in any letter case, by their names."""
    import zipfile

    content = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(content) as archive:
            parts = [
                each for each in archive.infolist() if each.filename.lower().endswith(suffixes)
            ]
            if sum(part.file_size for part in parts) <= expansion_limit(_size(path)):
                # Without a count, a part that understates its size is unpacked whole at first.
                return {
                    part.filename: archive.open(part).read(part.file_size + 1) for part in parts
                }
    except Exception:  # Each method of packing raises its own kind.
        raise InputError(
            f"cannot read {path}: the archive is damaged, cut short or locked by a password"
        ) from None
    raise _too_packed(path)


def is_plain_file(path: PathLike) -> bool:
    """Whether another library can open this by its name: it is on disk, and not packed."""
    if isinstance(path, HeldStream):
        return False
    with open(path, "rb") as file:
        return file.read(2) not in (_GZIP, _COMPRESS)


def expansion_limit(packed_size: int) -> int:
    """The most bytes that a compressed file of this size may hold."""
    return max(EXPANSION_FLOOR, EXPANSION * packed_size)


class Decoder:
    """Turns one file's bytes into text, piece by piece.

    A byte-order mark decides first, then ``encoding``. Text with neither is UTF-8 if it can be;
    otherwise ``code_page`` names what was chosen for it.
    """

    def __init__(self, path: PathLike, encoding: str | None = None) -> None:
        self.code_page: str | None = None
        self._path, self._encoding = path, _stated(path, encoding)
        self._declared: codecs.IncrementalDecoder | None = None
        self._started = False

    def blocks(self, size: int | None = None, *, copies: int = 1) -> Iterator[str]:
        """The file's text in runs of whole lines, of about ``size`` bytes.

        Without a size it comes as one run, if ``copies`` of it fit in memory.
        """
        if size is None:
            data = b"".join(_within_memory(self._path, _pieces(self._path, _PIECE), copies))
            text = _unix_lines(self.decode(data, final=True))
            del data
            yield text
            return
        rest = ""
        for text in self._texts(size):
            # A final \r may be the first half of \r\n, so it waits for the next piece.
            text = rest + text
            cut = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
            rest = text[cut:]
            self._limit_line(len(rest))
            if cut:
                yield _unix_lines(text[:cut])
        if rest:
            yield _unix_lines(rest)

    def decode(self, data: bytes, *, final: bool) -> str:
        """The text of the next piece."""
        self._start(data)
        try:
            text = self._declared.decode(data, final) if self._declared else self._unmarked(data)
        except UnicodeError as error:
            codec = getattr(error, "encoding", self._encoding)
            raise InputError(
                f"{self._path} is not valid {codec} text; name its encoding with "
                f"{option('encoding')}, or save it as UTF-8"
            ) from None
        # Files that were joined end to end keep a mark in the middle; DOS ends one with Ctrl-Z.
        return text.replace("\ufeff", "").rstrip("\x1a")

    def _texts(self, size: int) -> Iterator[str]:
        rest = b""
        for piece in _pieces(self._path, size):
            self._start(piece)
            data = rest + piece
            cut = len(data) if self._declared else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
            rest = data[cut:]
            self._limit_line(len(rest))
            yield self.decode(data[:cut], final=False)
        yield self.decode(rest, final=True)

    def _limit_line(self, length: int) -> None:
        if length > LONGEST_LINE:
            raise InputError(f"{self._path} has a line of over {LONGEST_LINE // 2**20} MiB")

    def _start(self, data: bytes) -> None:
        if not self._started:
            self._started = True
            if codec := _marked_encoding(data) or self._encoding:
                self._declared = codecs.getincrementaldecoder(codec)()

    def _unmarked(self, data: bytes) -> str:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("utf-8", "surrogateescape")
        strays = len(data) - len(text.encode("utf-8", "ignore"))
        sound = len(text) - len(text.encode("ascii", "ignore")) - strays
        if sound >= strays or data.startswith(codecs.BOM_UTF8):
            # UTF-8 into which an older editor has put a few letters.
            self.code_page = self.code_page or "cp1252"
            return _STRAY_BYTE.sub(_as_western, text)
        self.code_page = self.code_page or likely_code_page(data)
        return data.decode(self.code_page, "replace")


def _as_western(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


def _stated(path: PathLike, encoding: str | None) -> str | None:
    """The encoding that the caller names, unless the content came as text already."""
    try:
        if encoding is not None:
            "a".encode(encoding)
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f"{option('encoding', encoding)} is not a text encoding; try utf-8, utf-16 or cp1252"
        ) from None
    return None if isinstance(path, HeldStream) and path.decoded else encoding


def _marked_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a mark says so or every other byte is zero."""
    for mark, codec in _MARKS.items():
        if data.startswith(mark):
            return codec
    even, odd = data[0:512:2], data[1:512:2]
    for codec, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return codec
    return None


def _unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _within_memory(path: PathLike, pieces: Iterator[bytes], copies: int) -> Iterator[bytes]:
    most, total = memory_limit() // copies, 0
    for piece in pieces:
        total += len(piece)
        if total > most or _size(path) > most:
            raise InputError(
                f"{path} is over {most / 2**20:,.0f} MiB, too large to read at once in this "
                "memory; split it (transform and convert stream a table of any size to .csv)"
            )
        yield piece


def _size(path: PathLike) -> int:
    return path.size if isinstance(path, HeldStream) else os.path.getsize(path)


def _pieces(path: PathLike, size: int) -> Iterator[bytes]:
    with _opened(path) as (stream, limit):
        total = 0
        while piece := stream.read(size):
            total += len(piece)
            if total > limit:
                raise _too_packed(path)
            yield piece


def _too_packed(path: PathLike) -> InputError:
    return InputError(
        f"{path} unpacks to over {EXPANSION} times its size, or beyond this memory; "
        "if it is sound, unpack it first"
    )


@contextmanager
def _opened(path: PathLike, enough: int | None = None) -> Iterator[tuple[IO[bytes] | Any, float]]:
    """A stream of the unpacked content, and the most bytes to accept from it."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a file; got {str(path)[:60]!r}")
    try:
        if is_pipe(path):
            path = hold_pipe(path)
        if not isinstance(path, HeldStream) and not stat.S_ISREG(mode := os.stat(path).st_mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device"
            raise InputError(f"cannot read {path}: it is {kind}; name a file")
        limit = expansion_limit(_size(path))
        with path.open() if isinstance(path, HeldStream) else open(path, "rb") as file:
            magic = file.peek(2)[:2]
            if magic == _GZIP:
                import gzip

                yield gzip.GzipFile(fileobj=file), limit
            elif magic == _COMPRESS:
                yield _uncompress(path, file, min(limit, memory_limit() // 4), enough), limit
            else:
                yield file, float("inf")
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "its compressed data are damaged or cut short"
        raise InputError(f"cannot read {path}: {cause}") from None


class _UntilFull(io.RawIOBase):
    """A packed file that ends once enough has been unpacked.

    The decompressor offers no other way to stop, and an error raised through it can crash it.
    """

    def __init__(self, file: IO[bytes], content: io.BytesIO, capacity: int) -> None:
        self._file, self._content, self._capacity = file, content, capacity

    def read(self, size: int = -1, /) -> bytes:
        # A byte can stand for 30,000, so they are given in small portions.
        return b"" if self._content.tell() > self._capacity else self._file.read(min(size, 256))


def _uncompress(path: PathLike, file: IO[bytes], limit: int, enough: int | None) -> IO[bytes]:
    import ncompress

    content = io.BytesIO()
    try:
        ncompress.decompress(_UntilFull(file, content, enough or limit), content)
    except (ValueError, RuntimeError) as error:
        raise EOFError from error
    if enough is None and content.tell() > limit:
        raise _too_packed(path)
    if enough is None and re.fullmatch(rb"[\t-~]*[\d.]", content.getbuffer()[-32:].tobytes()):
        warn(
            f"{path} ends in a number without a line end, and may be cut short: .Z has no checksum"
        )
    content.seek(0)
    return content


def likely_code_page(data: bytes) -> str:
    """The code page in which the words of ``data`` look most like words.

    Digits and signs are the same in all of them, so the choice can change a name but not a number.
    """
    words = [match[0][:200] for match in islice(_WORD.finditer(data), 2000)]
    sample = b" ".join(dict.fromkeys(words))
    if _looks_japanese(sample.decode("cp932", "replace")):
        return "cp932"
    for page, letters in _LATIN.items():
        if _looks_latin(sample.decode(page, "replace"), letters):
            return page
    if not re.search(rb"[\x80-\xff]{2}", sample):
        return "cp1252"
    if _looks_cyrillic(sample.decode("cp1251", "replace")):
        return "cp1251"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*_EAST_ASIAN, *_OTHERS, *_LATIN]).best()
    return "cp1252" if best is None else best.encoding


def _looks_latin(text: str, letters: str) -> bool:
    if not all(char.isascii() or char in _SIGNS or char.lower() in letters for char in set(text)):
        return False
    crowded = re.search(r"[^\W\x00-\x7f]{4}", text)
    sign_in_word = re.search(r"[a-zA-Z][^\w\x00-\x7f’´–—·×\u00a0][a-z]|[a-z][²³][a-z]", text)
    capital_in_word = re.search(r"[a-zà-ÿ][À-ÖØ-Þ]", text)
    return not (crowded or sign_in_word or capital_in_word)


def _looks_cyrillic(text: str) -> bool:
    words = re.findall(r"[^\x00-\x7f]{3,}", text)
    spelled = all(re.fullmatch(r"[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+", word) for word in words)
    return bool(words) and spelled


def _looks_japanese(text: str) -> bool:
    return "\ufffd" not in text and bool(re.search(r"[ぁ-ヶ]{2}", text))
