"""Reports made in several threads leave the caller's warnings and Matplotlib's settings alone."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest

import frames
from frames.support.errors import library_warnings


def test_pages_made_at_once_are_alike_and_change_no_setting():
    square = [[0, 0], [100, 0], [100, 100], [0, 100.0]]
    fit = frames.fit(square, [[5, 5], [105.01, 5], [105, 105.02], [5, 105]])
    page = fit.as_html()
    settings, filters = dict(dict.items(matplotlib.rcParams)), list(warnings.filters)
    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(lambda _: fit.as_html(), range(6))) == {page}
    assert (dict(dict.items(matplotlib.rcParams)), warnings.filters) == (settings, filters)


def test_a_librarys_warnings_are_gathered_in_one_thread_only():
    with pytest.warns(UserWarning) as shown:
        with library_warnings() as gathered:
            other = threading.Thread(target=warnings.warn, args=["the caller's"])
            other.start()
            other.join()
            warnings.warn("a library's", stacklevel=1)
        warnings.warn("a later one", stacklevel=1)
    assert gathered == ["a library's"]
    assert [str(each.message) for each in shown] == ["the caller's", "a later one"]


def test_only_the_command_swaps_what_belongs_to_the_whole_process():
    package = Path(frames.__file__).parent
    swapping = [
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if any(call in path.read_text("utf-8") for call in ("catch_warnings(", "rc_context("))
    ]
    assert swapping == ["cli/main.py"]
