"""DynAdjust's own sample networks, against what DynAdjust 1.2.8 makes of them."""

import json

import numpy as np
import pytest

import frames
from frames.geodesy.ellipsoid import horizon_at

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")
URBAN = ("urban-network.stn", "urban-network.msr")
GRID = "urban-network-geoid.gsb"


def adjusted(folder, files, geoid=None):
    network = frames.read_network(*(folder / name for name in files))
    return frames.adjust(network, geoid=geoid and folder / geoid, sigma="apriori")


def differences(result, expected):
    """The largest of a coordinate and of a sigma east, north or up."""
    table = expected["xyz_sigma_enu_apriori"]
    points, values = result.points.select(list(table)), np.array(list(table.values()))
    turns = horizon_at(points.coordinates)
    variances = np.einsum("nij,njk,nik->ni", turns, points.covariance.blocks(), turns)
    sigmas = np.sqrt(np.maximum(variances, 0))
    return np.abs(points.coordinates - values[:, :3]).max(), np.abs(sigmas - values[:, 3:]).max()


@pytest.mark.parametrize(
    ("case", "files", "geoid"),
    [
        ("with_geo_file", URBAN, "urban-network.geo"),
        ("with_grid", URBAN, GRID),
        ("xml_with_grid", ("urban-networkstn.xml", "urban-networkmsr.xml"), GRID),
        ("without_geoid", URBAN, None),
    ],
)
def test_urban(shared, case, files, geoid):
    """DynAdjust corrects for deflections to first order, once: 0.3 mm and 0.5 allow for that."""
    folder = shared / "surveys/dna-urban"
    expected = json.loads((folder / "expected.json").read_text())[case]
    result = adjusted(folder, files, geoid)
    assert result.statistics.dof == expected["dof"]
    assert result.statistics.vtpv == pytest.approx(expected["vtpv"], abs=0.5)
    coordinates, sigmas = differences(result, expected)
    assert coordinates < 3e-4
    assert sigmas < 2e-5


def test_direction_sets(shared):
    folder = shared / "surveys/dna-dsg"
    expected = json.loads((folder / "expected.json").read_text())
    result = adjusted(folder, ("dsg.stn", "dsg.msr"))
    assert result.statistics.dof == expected["dof"]
    assert result.statistics.vtpv == pytest.approx(expected["vtpv"], abs=0.01)
    coordinates, sigmas = differences(result, expected)
    assert coordinates < 1e-5
    assert sigmas < 2e-6


def test_baselines_in_dynaml(shared):
    folder = shared / "surveys/dna-xml"
    expected = json.loads((folder / "expected.json").read_text())["gnss_network"]
    files = "gnss-networkmsr.xml", "gnss-networkstn.xml"
    result = adjusted(folder, files, "gnss-network-geoid.gsb")
    assert result.statistics.dof == expected["dof"]
    assert result.statistics.vtpv == pytest.approx(expected["vtpv"], abs=0.01)
    coordinates, sigmas = differences(result, expected)
    assert coordinates < 1e-5
    assert sigmas < 2e-6


def test_a_free_network(shared):
    """DynAdjust's weak priors give it the least-norm solution, but three degrees too few."""
    folder = shared / "surveys/dna-xml"
    expected = json.loads((folder / "expected.json").read_text())["skye"]
    result = adjusted(folder, ("skye-tutorial.stn", "skye-tutorial.msr"))
    assert result.statistics.dof == expected["dof"] + 3
    assert result.statistics.vtpv == pytest.approx(expected["vtpv"], abs=0.01)
    assert differences(result, expected)[0] < 1e-5
