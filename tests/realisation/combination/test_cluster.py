import numpy as np
import pytest

import frames
from frames.realisation.combination.weights import MatrixStore
from tests.realisation import simulation

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore:a change of solution number")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as running:
        yield running


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder, series = tmp_path_factory.mktemp("series"), simulation.Series(1)
    for index, epoch in enumerate(np.linspace(2020, 2022, 10)):
        frames.write(series.solution(epoch, factor=1 + index), folder / f"{index}.snx")
    return sorted(folder.iterdir())


def test_errors_and_warnings_come_back_from_the_workers(cluster, paths, command, tmp_path):
    path, scheduler = tmp_path / "odd.snx", ("--scheduler", cluster.scheduler_address)
    path.write_text(paths[0].read_text().replace(" 00036 ", " 00037 "))
    result = command("combine", path, "--sigma", "apriori", *scheduler, "--json").json
    assert "the header counts 37" in result["warnings"][0]
    path.write_text(paths[0].read_text()[:-200])
    outcome = command("combine", *paths[1:], path, *scheduler)
    assert outcome.status == 2 and "odd.snx, line" in outcome.err


def test_a_worker_stopped_midway_changes_nothing(cluster, paths, monkeypatch):
    expected, add, added = frames.combine(paths), MatrixStore.add, []

    def add_and_stop_one(store, matrix):
        added.append(len(cluster.scheduler.workers))
        if len(added) == 3:
            busy = max(cluster.scheduler.workers.values(), key=lambda each: len(each.has_what))
            cluster.sync(cluster.workers[busy.name].close)
        return add(store, matrix)

    monkeypatch.setattr(MatrixStore, "add", add_and_stop_one)
    result = frames.combine(paths, scheduler=cluster.scheduler_address)
    assert (added[0], added[-1]) == (2, 1)
    assert np.abs(result.points.coordinates - expected.points.coordinates).max() < 1e-9
    assert np.allclose(
        result.points.covariance.dense(), expected.points.covariance.dense(), 0, 1e-16
    )
    assert [part.factor for part in result.solutions] == pytest.approx(
        [part.factor for part in expected.solutions]
    )
