"""`frames.Transformer`: the same answers, warnings and refusals as `frames.transform`."""

import pickle

import numpy as np
import pyproj
import pytest

import frames
from frames.conversion import transformer
from tests.conversion.places import BRUSSELS, geocentric, places, stations

pytestmark = pytest.mark.filterwarnings("ignore:the sigmas do not include")


@pytest.fixture
def europe():
    """One that has been called, and so takes its shortcuts."""
    settled = frames.Transformer("EPSG:9989", "EPSG:7931")
    settled([4.0, 50.0, 0.0], 2020)
    settled(frames.Points(None, places(1), form="geographic"), 2020)
    return settled


def test_one_point_in_every_shape_is_pyprojs(europe):
    peer = pyproj.Transformer.from_crs(9989, 7931, always_xy=True)
    for epoch in (2026.5, 2000, np.float64(2010), "2026.5", [2026.5]):
        expected = peer.transform(4.0, 50.0, 100.0, float(np.ravel(epoch)[0]))[:3]
        for given in ([4, 50, 100], (4.0, 50.0, 100.0), np.array([4, 50, 100]), [[4.0, 50, 100]]):
            found = europe(given, epoch=epoch)
            assert found.shape == np.shape(given)
            assert (np.abs(found - expected) < [1e-11, 1e-11, 1e-6]).all()
    assert europe([4.0, 50.0], 2026.5) == pytest.approx(
        peer.transform(4, 50, 0, 2026.5)[:2], abs=1e-11
    )
    assert europe(np.empty((0, 3)), 2020).shape == (0, 3)


def test_the_route_is_settled_once_and_pickles(europe, monkeypatch):
    monkeypatch.setattr(transformer, "pipeline_for", lambda *_: pytest.fail("planned again"))
    points = frames.Points(["A", "B"], places(2), form="geographic", columns={"code": ["x", "y"]})
    results = [each(points, 2030) for each in (europe, pickle.loads(pickle.dumps(europe)))]
    array = europe(places(2), [2030, 2030])
    monkeypatch.undo()
    expected = frames.transform(points, 9989, 7931, epoch=2030)
    assert array == pytest.approx(expected.coordinates, abs=1e-8)
    for result in results:
        assert result.as_json() == expected.as_json()
        assert not result.coordinates.flags.writeable


def test_other_kinds_of_points_get_their_own_plan():
    reused = frames.Transformer(target="ETRF2000", target_crs=25831)
    for frame in ("ITRF2020", "ITRF2008", "ITRF2020"):
        full = stations(frame=frame)
        for points in (full.replace(velocities=None, covariance=None), full):
            expected = frames.transform(points, target="ETRF2000", target_crs=25831)
            assert reused(points).as_json() == expected.as_json()


@pytest.mark.parametrize(
    ("given", "epoch", "message"),
    [
        ([4.0, 50.0, 0.0], None, "changes with time"),
        ([4.0, 50.0, 0.0], 20.5, "not between"),
        ([4.0, 50.0, 0.0], [2020, 2021], "one epoch or 1"),
        ([4.0, 95.0, 0.0], 2020.0, "latitude"),
        ([4.0, 50.0, float("nan")], 2020.0, "NaN"),
        ([4.0, 50.0, "high"], 2020.0, "numbers"),
        ([4.0, 50.0, 0.0, 1.0], 2020.0, "shape"),
        (np.zeros((1, 1, 3)), 2020.0, "shape"),
        (np.ma.masked_equal([4.0, 50.0, 0.0], 0), 2020.0, "masked"),
        (frames.Points(None, places(1), form="geographic", epochs=2010), 2020, "2010, not 2020"),
        (frames.Points(None, places(1), form="geographic", frame="GDA94"), 2020, "in GDA94"),
    ],
)
def test_a_shortcut_refuses_what_the_plan_refuses(europe, given, epoch, message):
    with pytest.raises(frames.InputError, match=message):
        europe(given, epoch)


def test_a_shortcut_warns_as_the_plan_does(europe):
    for given in ([100.0, 10.0, 0.0], [[4, 50, 0], [4, 10, 0]], [[4, 50, 0], [-60, 50, 0]]):
        with pytest.warns(frames.FramesWarning, match="1 point .* outside the area"):
            europe(given, 2020.0)
    fixed = frames.Transformer("ITRF2020", "SIRGAS2000")
    (given,) = geocentric(1, (-50, -20, -45, -15))
    fixed(given, 2000.4)
    with pytest.warns(frames.FramesWarning, match="not at 2000.4"):
        fixed(given, 2024.0)


def test_its_own_epoch_is_used_and_not_overruled():
    dated = frames.Transformer("ITRF2020", "ETRF2000", epoch=2010)
    for _ in range(2):
        assert dated(BRUSSELS[0]) == pytest.approx(
            [4027894.0053, 307045.5939, 4919474.9084], abs=1e-4, rel=0
        )
        with pytest.raises(frames.InputError, match="2020, not 2010"):
            dated(BRUSSELS[0], 2020.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"target": "ETRF200"}, "did you mean"), ({}, "say where"), ({"using": "no.toml"}, "no.toml")],
)
def test_what_can_be_is_refused_before_any_call(options, message):
    with pytest.raises(frames.InputError, match=message):
        frames.Transformer(**options)


def test_epochs_in_a_series_are_matched_by_name():
    import pandas as pd

    place = [4027893.6750, 307045.9069, 4919475.1721]
    points = frames.Points(["A", "B"], [place, place], velocities=[[0.01, 0.0, 0.0]] * 2)
    years = pd.Series({"B": 2020.0, "A": 2000.0})
    right = frames.transform(points, "ITRF2020", "ETRF2000", epoch=[2000.0, 2020.0])
    for found in (
        frames.transform(points, "ITRF2020", "ETRF2000", epoch=years),
        frames.Transformer("ITRF2020", "ETRF2000", epoch=years)(points),
    ):
        np.testing.assert_array_equal(found.coordinates, right.coordinates)
    move = frames.Transformer(epoch=2010.0, to_epoch=years)
    np.testing.assert_allclose(move(points).coordinates[:, 0] - place[0], [-0.1, 0.1], atol=1e-8)
    assert move(points.select(["B", "A"])).epochs.tolist() == [2020.0, 2000.0]
    with pytest.raises(frames.InputError, match="no row B"):
        frames.transform(points, epoch=2010.0, to_epoch=pd.Series({"A": 2000.0, "C": 2020.0}))
