import gzip
import zipfile

import ncompress
import pytest

from frames import FramesWarning, InputError
from frames.support import text
from frames.support.text import Decoder, read_head, read_text
from tests.formats.saved import saved

WORDS = "Peñón,Müller\r\nSão João,40°\rend\n"
PLAIN = "Peñón,Müller\nSão João,40°\nend\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]


def lzw(data):
    return ncompress.compress(data)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzw])
def test_every_encoding_and_compression_gives_one_text(tmp_path, encoding, pack):
    assert read_text(saved(tmp_path, pack(WORDS.encode(encoding)))) == PLAIN


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("size", [5, 14, 15, 64])
def test_blocks_are_whole_lines_wherever_they_are_cut(tmp_path, encoding, size):
    blocks = list(Decoder(saved(tmp_path, WORDS * 3, encoding=encoding)).blocks(size))
    assert "".join(blocks) == PLAIN * 3
    assert all(block.endswith("\n") for block in blocks)


@pytest.mark.parametrize(
    ("words", "page"),
    [("Plzeň Łódź Šťáhlavy", "cp1250"), ("Москва Пулково", "cp1251"), ("表サエ", "cp932")],
)
def test_other_code_pages(tmp_path, words, page):
    assert read_text(saved(tmp_path, words, encoding=page)) == words


def test_a_named_encoding_is_obeyed_and_checked(tmp_path):
    path = saved(tmp_path, "Čáslav", encoding="cp1250")
    assert read_text(path, encoding="cp1250") == "Čáslav"
    for encoding in ("utf-8", "klingon", "zlib"):
        with pytest.raises(InputError, match="encoding="):
            read_text(path, encoding=encoding)


def test_a_stray_byte_in_utf8(tmp_path):
    assert read_text(saved(tmp_path, "Müller ".encode() + b"Pe\xf1a")) == "Müller Peña"


@pytest.mark.parametrize("pack", [gzip.compress, lzw])
def test_a_bomb_is_refused_but_its_head_is_read(tmp_path, pack, monkeypatch):
    monkeypatch.setattr(text, "EXPANSION_FLOOR", 2**20)
    path = saved(tmp_path, pack(b"a" * 2**22))
    assert read_head(path).startswith("aaa")
    with pytest.raises(InputError, match="100 times"):
        read_text(path)


def test_a_file_beyond_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "memory_limit", lambda: 1000)
    with pytest.raises(InputError, match="too large"):
        read_text(saved(tmp_path, "a" * 500))


def test_unreadable_files(tmp_path):
    cut = saved(tmp_path, gzip.compress(bytes(range(256)) * 9)[:-20])
    for path, cause in (
        (cut, "cut short"),
        (tmp_path, "folder"),
        (tmp_path / "no", "No such|not found"),
    ):
        with pytest.raises(InputError, match=cause):
            read_text(path)


def test_an_archive_gives_the_files_asked_for_and_no_more_than_they_state(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.KML", "x" * 70_000)
        archive.writestr("b.png", "y")
    assert text.read_archive(path, (".kml",)) == {"a.KML": b"x" * 70_000}
    size = (70_000).to_bytes(4, "little")
    path.write_bytes(path.read_bytes().replace(size, (7).to_bytes(4, "little")))
    with pytest.raises(InputError, match=r"a\.zip: the archive is damaged"):
        text.read_archive(path, (".kml",))


def test_a_z_file_that_stops_within_a_number_is_doubted(tmp_path):
    packed = lzw(b"name,h\n" + b"A,654.123\n" * 3 + b"B,987.25\n")
    assert read_text(saved(tmp_path, packed)).endswith("987.25\n")
    with pytest.warns(FramesWarning, match="may be cut short"):
        read_text(saved(tmp_path, packed[:-2]))
