"""DynAdjust's own sample networks, against what DynAdjust 1.2.8 makes of them."""

import json

import numpy as np
import pytest

import frames
from frames.geodesy.ellipsoid import horizon_at
from frames.observations.kinds import Kind
from frames.observations.network import contents_of

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")
URBAN = ("urban-network.stn", "urban-network.msr")
GRID = "urban-network-geoid.gsb"


def network(folder, files):
    return frames.read_network(*(folder / name for name in files))


def adjusted(folder, files, geoid=None):
    return frames.adjust(network(folder, files), geoid=geoid and folder / geoid, sigma="apriori")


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
    assert sigmas < 2e-6


def test_direction_sets(shared):
    folder = shared / "surveys/dna-dsg"
    expected = json.loads((folder / "expected.json").read_text())
    result = adjusted(folder, ("dsg.stn", "dsg.msr"))
    assert result.statistics.dof == expected["dof"]
    # DynAdjust weights a set's angles with their correlations, but sums their squares without.
    rows = [row for row in result.as_json()["residuals"] if row["kind"] == "direction"]
    sets = contents_of(network(folder, ("dsg.stn", "dsg.msr"))).observations
    same_set = np.diff(sets.sets[sets.of(Kind.DIRECTION)]) == 0
    residuals, sigmas = (np.array([row[key] for row in rows]) for key in ("residual", "sigma"))
    angles = (np.diff(residuals) ** 2 / (sigmas[1:] ** 2 + sigmas[:-1] ** 2))[same_set].sum()
    as_dynadjust = result.statistics.vtpv - ((residuals / sigmas) ** 2).sum() + angles
    assert as_dynadjust == pytest.approx(expected["vtpv"], abs=0.01)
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
