"""Starting coordinates on the curved Earth: networks that lack them reach the same result."""

import json

import numpy as np
import pandas as pd
import pytest

import frames
from frames.network.adjustment.model import Model
from frames.network.approximate.search import starting_coordinates
from frames.observations.network import contents_of
from tests.formats.dynadjust.records import CARTESIAN, triad


@pytest.mark.parametrize("latitude", [-36.0, 0.0, 89.0])
@pytest.mark.filterwarnings("ignore:no deflection of the vertical")
def test_a_long_traverse_beside_distant_stations(latitude):
    """Legs of 20 km sink 30 m below each other's horizon, and a station is 3,000 km away."""
    places = [(179.8 + 0.17 * n, latitude + 0.1 * (n % 2), 100.0 + 300 * n) for n in range(5)]
    places.append((150.0, latitude / 2, 0.0))
    truth = np.array([CARTESIAN.transform(*place) for place in places])
    given = np.ma.array(truth, copy=True)
    given[2:5] = np.ma.masked
    network = frames.Network(frames.Points(list("ABCDEF"), given, frame="ITRF2020"))
    for station in (1, 2, 3):
        ends = [station - 1, station + 1]
        east, north, up = triad(*places[station][:2]) @ (truth[ends] - truth[station]).T
        level = np.hypot(east, north)
        values = np.arctan2(east, north), np.arctan2(level, up), np.hypot(level, up)
        for kind, value in zip(("direction", "zenith", "slope"), values, strict=True):
            network = network.observe(kind, station, ends, value, 1e-5)
    network = network.observe("vector", 0, 5, truth[5] - truth[0], 0.01)
    start = starting_coordinates(Model(network.points, contents_of(network).observations))
    errors = start.coordinates - truth
    heights = [triad(*place[:2])[2] @ error for place, error in zip(places, errors, strict=True)]
    assert np.abs(heights).max() < 0.5
    assert np.abs(errors).max() < 10
    assert frames.adjust(network, fix="A,B").points.coordinates == pytest.approx(truth, abs=1e-5)


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_a_steep_real_network_from_three_points(shared):
    folder = shared / "surveys/modane"
    expected = json.loads((folder / "expected.json").read_text())["east_north_h"]
    points = pd.read_csv(folder / "points.csv", dtype={"name": str}).set_index("name")
    crs = "+proj=stere +lat_0=45 +lon_0=6 +R=6378351.72308854 +x_0=934000 +y_0=332000"
    network = frames.read_network(points.iloc[:3], folder / "observations.csv", angles="gon")
    result = frames.adjust(network, crs=crs, refraction=0.12).points.select(list(expected))
    assert result.coordinates == pytest.approx(np.array([*expected.values()]), abs=2e-5)


@pytest.mark.parametrize("staff", [[0.5, 2.0], [0.5]], ids=["two graduations", "levelled"])
def test_a_length_from_zenith_angles(staff):
    given = np.ma.masked_invalid([[0, 0, 10], [np.nan] * 3])
    zeniths = np.arctan2(5.0, np.add(staff, -2 - 1.5))
    network = frames.Network(frames.Points(["A", "B"], given))
    network = network.observe("azimuth", "A", "B", np.arctan2(3, 4), 1e-5)
    network = network.observe("zenith", "A", "B", zeniths, 1e-5, from_heights=1.5, to_heights=staff)
    if len(staff) == 1:
        network = network.observe("dh", "A", "B", -2.0, 1e-3)
    start = starting_coordinates(Model(network.points, contents_of(network).observations))
    assert start.coordinates[1] == pytest.approx([3, 4, 8])
