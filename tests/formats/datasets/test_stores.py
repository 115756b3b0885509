"""Zarr stores and netCDF files: long texts, interruptions, and threads."""

import signal
import sys
import threading
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import frames
from frames import Points
from frames.formats.datasets.dataset import XARRAY_LOCK
from frames.support.errors import collected_warnings

zarr = pytest.importorskip("zarr")
POINTS = Points("AB", [[4.5, 50.5], [4.25, 50.25]], form="geographic", crs="EPSG:4326")


@pytest.mark.parametrize("extension", ["zarr", "nc"])
def test_one_long_text_does_not_widen_the_others(tmp_path, extension):
    notes, path = ("é" * 20_000, *["a"] * 1999), tmp_path / f"a.{extension}"
    points = Points([f"P{n}" for n in range(2000)], np.ones((2000, 2)), columns={"note": notes})
    frames.write(POINTS, path)
    frames.read(path)  # Loads the libraries.
    tracemalloc.start()
    try:
        frames.write(points, path)
        again = frames.read(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (again.names, again.columns["note"]) == (points.names, notes)
    assert peak < 4 * 20_000 * 2000 / 10
    if extension == "zarr":
        assert zarr.open_group(path)["point"].dtype == "<U5"


@pytest.mark.skipif(sys.platform == "win32", reason="a thread cannot be sent a signal there")
@pytest.mark.parametrize("verb", ["convert", "transform"])
def test_nothing_is_left_by_a_signal_while_a_chunk_is_written(tmp_path, monkeypatch, command, verb):
    frames.write(POINTS, tmp_path / "in.zarr")
    store, first, done = zarr.storage.LocalStore.set, threading.Lock(), threading.Event()

    async def slowly(self, key, value):
        interrupts = key == "lat/0" and first.acquire(blocking=False)
        if interrupts:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.3)
        await store(self, key, value)
        if interrupts:
            done.set()

    monkeypatch.setattr(zarr.storage.LocalStore, "set", slowly)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    more = ["--to-crs", "geographic"] * (verb == "transform")
    try:
        assert command(verb, tmp_path / "in.zarr", *more, "-o", tmp_path / "out.zarr").status == 130
    finally:
        signal.signal(signal.SIGINT, before)
    assert done.wait(30)
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


def test_the_old_store_stays_if_the_new_one_cannot_take_its_place(tmp_path, monkeypatch):
    frames.write(POINTS, path := tmp_path / "a.zarr")
    rename, renamed = Path.rename, []

    def second_fails(source, target):
        renamed.append(source)
        if len(renamed) == 2:
            raise PermissionError("it is in use")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", second_fails)
    with pytest.raises(frames.InputError, match="it is in use"):
        frames.write(Points("C", [[1.0, 2.0]]), path)
    assert (list(tmp_path.iterdir()), frames.read(path).names) == ([path], ("A", "B"))


def test_a_report_on_a_store_has_no_effect(tmp_path, command):
    frames.write(POINTS, tmp_path / "in.zarr")
    outputs = "-o", tmp_path / "out.zarr", "--report", tmp_path / "a.html"
    done = command("transform", tmp_path / "in.zarr", "--to-crs", "geographic", *outputs)
    assert (done.status, "--report and --plot have no effect" in done.err) == (0, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zarr", "out.zarr"]


@pytest.mark.parametrize("extension", ["gpkg", "shp", "kml", "nc", "zarr"])
def test_threads_get_their_own_points_and_warnings_and_change_no_setting(
    tmp_path, monkeypatch, extension
):
    pyogrio = pytest.importorskip("pyogrio")

    def there_and_back(number):
        # CF has no name for a parameter of the Swiss grid, of which pyproj warns.
        columns = {"a long title": [f"é{number}"]}
        points = Points("A", [[2.6e6 + number, 1.2e6]], form="grid", crs=2056, columns=columns)
        with collected_warnings(hold=True) as remarks:
            frames.write(points, tmp_path / f"{number}.{extension}")
            again = frames.read(tmp_path / f"{number}.{extension}")
        cut = any("'a long title' becomes" in remark for remark in remarks)
        return again.coordinates[0, 0] - 2.6e6, *again.columns.values(), cut

    def settings():
        options = ("SHAPE_ENCODING", "OGR_SQLITE_JOURNAL", "SQLITE_USE_OGR_VFS")
        return list(warnings.filters), [*map(pyogrio.get_gdal_config_option, options)]

    there_and_back(-1)  # Loads the libraries.
    callers, enter = set(), warnings.catch_warnings.__enter__

    def noted(self):
        """Who swaps the filters while another thread may. That race is too rare to wait for."""
        if not XARRAY_LOCK._is_owned():
            callers.add(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", noted)
    before = settings()
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(there_and_back, range(8)))
    assert found == [(n, (f"é{n}",), extension == "shp") for n in range(8)]
    assert (settings(), callers) == (before, set())
