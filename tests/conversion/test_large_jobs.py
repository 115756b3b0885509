"""Streaming, and a real Dask cluster on the loopback interface."""

import io
import socket
import sys
import time
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import frames
from frames.formats import dispatch
from frames.support import progress
from tests.conversion.places import BRUSSELS, geocentric, places

distributed = pytest.importorskip("distributed")
zarr = pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
WORDS = ["--from", "ITRF2020", "--to", "ETRF2000"]
WORKER_MEMORY = 500e6


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=WORKER_MEMORY,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=50,
    ) as running:
        yield running


def table(path, count):
    coordinates = geocentric(count)
    coordinates[-1] *= -1
    epochs = np.linspace(2000, 2030, count)
    frames.write(frames.Points(None, coordinates, epochs=epochs, sigmas=0.01), path)
    return path


def test_a_table_in_parts_is_the_table_whole(command, tmp_path, monkeypatch):
    source = table(tmp_path / "in.csv", 3000)
    assert command("transform", source, *WORDS, "-o", tmp_path / "whole.csv").status == 0
    monkeypatch.setattr(dispatch, "CHUNK", 2**16)
    outcome = command("transform", source, *WORDS, "-o", tmp_path / "parts.csv")
    assert "3,000 points transformed" in outcome.out
    assert "The first 10 points" in outcome.out
    assert outcome.err.count("1 point (3000) outside") == outcome.err.count("do not include") == 1
    whole, parts = (frames.read(tmp_path / f"{name}.csv") for name in ("whole", "parts"))
    assert whole.names == parts.names
    assert np.abs(whole.coordinates - parts.coordinates).max() < 1e-8  # BLAS rounds by the shape.


def test_a_late_fault_leaves_no_output(command, tmp_path, monkeypatch):
    source = table(tmp_path / "in.csv", 3000)
    source.write_text(source.read_text() + "bad,1,oops\n")
    monkeypatch.setattr(dispatch, "CHUNK", 2**16)
    outcome = command("transform", source, *WORDS, "-o", tmp_path / "out.csv")
    assert (outcome.status, "3002" in outcome.err) == (2, True)
    assert list(tmp_path.iterdir()) == [source]


def test_memory_does_not_grow_with_the_table(command, tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "CHUNK", 2**16)
    peaks = []
    for count in (3000, 3000, 15_000):
        source = table(tmp_path / "in.csv", count)
        tracemalloc.start()
        assert command("transform", source, *WORDS, "-o", tmp_path / "out.csv").status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_a_terminal_shows_progress(command, tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(dispatch, "CHUNK", 2**16)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    command("transform", table(tmp_path / "in.csv", 3000), *WORDS, "-o", tmp_path / "out.csv")
    assert "\rtransforming: " in terminal.getvalue()


def test_the_command_on_a_cluster(command, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "CHUNK", 2**16)
    source, store = table(tmp_path / "in.csv", 3000), tmp_path / "in.zarr"
    dataset = frames.to_dataset(frames.read(source)).drop_vars("point")
    dataset.chunk(point=1000).to_zarr(store)
    with pytest.warns(frames.FramesWarning):
        expected = frames.transform(frames.read(source), "ITRF2020", "ETRF2000")
    spread = ["--scheduler", cluster.scheduler_address]
    for given, output, more in [
        (source, "a.csv", spread),
        (store, "b.zarr", spread),
        (store, "c.zarr", []),
    ]:
        before = cluster.scheduler.n_tasks
        outcome = command("transform", given, *WORDS, "-o", tmp_path / output, *more)
        assert "3,000 points" in outcome.out, outcome.err
        assert "outside the area" in outcome.err
        assert (cluster.scheduler.n_tasks > before) == bool(more)
        found = frames.read(tmp_path / output)
        assert found.coordinates == pytest.approx(expected.coordinates, abs=1e-6, rel=0)


def test_a_national_route_on_a_cluster(command, cluster, examples, tmp_path):
    given = frames.Points(None, places(600, (3.5, 50.3, 5.5, 51)), form="geographic", sigmas=0.01)
    options = {"epoch": 2026.5, "catalog": examples / "convert-geoid.toml"}
    with pytest.warns(frames.FramesWarning):
        expected = frames.transform(given, "ITRF2020", "EPSG:3812+5710", **options)
    frames.write(given, tmp_path / "in.csv")
    frames.to_dataset(given).drop_vars("point").chunk(point=200).to_zarr(tmp_path / "in.zarr")
    words = ["--from=ITRF2020", "--to=EPSG:3812+5710", "--epoch=2026.5", "--catalog"]
    words += [options["catalog"], "--scheduler", cluster.scheduler_address]
    for kind in ("csv", "zarr"):
        outcome = command(
            "transform", tmp_path / f"in.{kind}", *words, "-o", tmp_path / f"a.{kind}"
        )
        assert outcome.status == 0, outcome.err
        found = frames.read(tmp_path / f"a.{kind}")
        assert found.crs == "EPSG:3812+5710"
        assert found.coordinates == pytest.approx(expected.coordinates, abs=1e-6, rel=0)
        assert found.sigmas == pytest.approx(expected.sigmas, rel=1e-6)


@pytest.mark.filterwarnings("ignore:the sigmas do not include")
def test_a_block_says_where_its_faulty_point_is(examples):
    given = xr.Dataset(
        {"lon": ("n", [4.0, 4.5, 1.25]), "lat": ("n", [50.5] * 3), "h": ("n", [0.0] * 3)}
    )
    lazy = given.chunk(n=2).frames.transform(
        "EPSG:4937", "EPSG:4258+5710", catalog=examples / "convert-geoid.toml"
    )
    with pytest.raises(frames.InputError, match=r"outside convert-geoid.*= 1\.25, 50\.5, 0"):
        lazy.compute()


def test_a_missing_extra_is_named(command, examples, monkeypatch, cluster):
    monkeypatch.setitem(sys.modules, "distributed", None)
    words = [examples / "gnss-itrf2020.csv", *WORDS, "--epoch=2010"]
    outcome = command("transform", *words, "--scheduler", cluster.scheduler_address)
    assert (outcome.status, "pip install" in outcome.err) == (2, True)


def test_a_scheduler_that_does_not_answer(command, examples, monkeypatch):
    monkeypatch.setattr("frames.support.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        words = [examples / "gnss-itrf2020.csv", *WORDS, "--epoch=2010", "--scheduler", address]
        outcome = command("transform", *words)
    assert (outcome.status, "no Dask scheduler answers" in outcome.err) == (2, True)


@pytest.mark.slow
def test_more_than_the_workers_hold_with_one_stopped_midway(cluster, tmp_path):
    """Positions by station and day: the result is larger than both workers' memory together."""
    days, count, rows = 180, 250_000, 2
    assert days * count * 3 * 8 > 2 * WORKER_MEMORY
    positions = BRUSSELS + np.arange(count)[:, None] % 16
    epochs = 2000 + np.arange(days) / 8
    flat = xr.Dataset({key: ("station", positions[:, axis]) for axis, key in enumerate("xyz")})
    given = flat.chunk().expand_dims(day=days).chunk(day=rows).assign(epoch=("day", epochs))
    given.to_zarr(tmp_path / "in.zarr")
    with distributed.Client(cluster) as client:
        moved = xr.open_zarr(tmp_path / "in.zarr").frames.transform("ITRF2020", "ETRF2000")
        future = client.compute(moved.to_zarr(tmp_path / "out.zarr", compute=False))
        written = tmp_path / "out.zarr/x/c"
        while len(list(written.glob("*"))) < 10 and not future.done():
            time.sleep(0.02)
        victim = next(iter(cluster.workers.values()))
        client.sync(victim.kill)
        assert len(list(written.glob("*"))) < days // rows
        future.result(timeout=300)
    found = zarr.open_group(tmp_path / "out.zarr")
    pattern = np.tile(positions[:16], (days, 1))
    expected = frames.transform(pattern, "ITRF2020", "ETRF2000", epoch=np.repeat(epochs, 16))
    for axis, key in enumerate("xyz"):
        for day in range(0, days, 20):
            block = found[key][day : day + 20].reshape(20, -1, 16)
            wanted = expected[:, axis].reshape(days, 1, 16)[day : day + 20]
            assert np.abs(block - wanted).max() < 1e-7
