"""Whatever has happened to the compiler's cache, a loop gives its result."""

import os

import numba
import pytest

from frames.support.compiling import compiled


def doubled(value):
    return 2 * value + 0.125


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def run():
    """A result, and whether the code came from the cache."""
    loop = compiled(doubled)
    return loop(3.0), bool(loop.stats.cache_hits)


def other_constant(content):
    """Still a valid file, whose machine code adds 0.25."""
    eighth, quarter = bytes.fromhex("000000000000c03f"), bytes.fromhex("000000000000d03f")
    assert eighth in content
    return content.replace(eighth, quarter)


@pytest.mark.parametrize(
    ("files", "harm"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbi", lambda content: content[:-9]),
        ("*.nbc", lambda content: content[: len(content) // 2]),
        ("*.nbc", other_constant),
    ],
)
def test_a_damaged_cache_is_made_anew(cache, files, harm):
    assert [run(), run()] == [(6.125, False), (6.125, True)]
    (path,) = cache.rglob(files)
    path.write_bytes(harm(path.read_bytes()))
    assert [run(), run()] == [(6.125, False), (6.125, True)]


@pytest.mark.usefixtures("cache")
def test_a_cache_that_cannot_be_written_is_done_without(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert [run(), run()] == [(6.125, False)] * 2
