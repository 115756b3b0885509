"""Real surveys, against LINZ's pyaxis and IGN's Comp3D, each within the tolerance of its source."""

import json

import numpy as np
import pytest

import frames
from frames.geodesy.ellipsoid import horizon_at

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

WARKWORTH = (
    *("--angles", "deg", "--refraction", "0.15", "--sigma", "apriori"),
    *("--geoid", "N=36.047,xi=-7.7arcsec,eta=-5.1arcsec,at=WARK"),
    *("--fix-setups", "CON001,CON008,CON027", "--scale-sigmas", "coordinate=2.6"),
)
# Their places rest on dummy observations.
UNPLACED = ("WAWH", "TWN3", "TWS3", "TWSE", "TWSW")


def survey(shared, name):
    folder = shared / "surveys" / name
    expected = json.loads((folder / "expected.json").read_text())
    return [folder / "points.csv", folder / "observations.csv"], expected, expected["tolerance"]


def test_warkworth_with_free_targets(shared, command, tmp_path):
    files, expected, tolerance = survey(shared, "warkworth")
    expected, output = expected["free_targets"], tmp_path / "points.csv"
    gnss = shared / "sinex" / "APS150750.SNX"
    found = command("adjust", *files, gnss, *WARKWORTH, "--json", "-o", output).json
    assert found["statistics"]["dof"] == expected["dof"]
    assert found["statistics"]["vtpv"] == pytest.approx(expected["vtpv"], abs=tolerance["vtpv"])
    setups = {row["name"]: row["value"] for row in found["setups"]}
    assert setups == pytest.approx(expected["setup_heights"], abs=1e-6)
    table = expected["points_xyz_sigma_enu_apriori"]
    table = {name: row for name, row in table.items() if name not in UNPLACED}
    points, figures = frames.read(output).select(list(table)), np.array(list(table.values()))
    rows = {row["name"]: [row["x"], row["y"], row["z"]] for row in found["points"]}
    assert np.abs([rows[name] for name in table] - figures[:, :3]).max() < 1e-6
    turns = horizon_at(points.coordinates)
    sigmas = np.sqrt(np.einsum("nij,njk,nik->ni", turns, points.covariance.blocks(), turns))
    assert sigmas == pytest.approx(figures[:, 3:], rel=tolerance["sigmas_relative"])


@pytest.mark.parametrize("case", ["with_deflections", "without_deflections"])
def test_calern(shared, case):
    (points, observations), expected, tolerance = survey(shared, "calern")
    points = frames.read(points)
    points = points if case == "with_deflections" else points.replace(columns={})
    network = frames.read_network(points, observations, angles="gon")
    result = frames.adjust(network, crs=expected["crs"], refraction=0.12, sigma="apriori")
    table = expected[case]["east_north_h_sigmas_apriori"]
    found, figures = result.points.select(list(table)), np.array(list(table.values()))
    assert result.statistics.dof == expected[case]["dof"]
    assert result.statistics.vtpv == pytest.approx(expected[case]["vtpv"], abs=0.1)
    errors = np.abs(found.coordinates - figures[:, :3]).max(axis=0)
    assert (errors < [4e-5, 4e-5, 3e-6]).all()
    assert found.sigmas == pytest.approx(figures[:, 3:], rel=tolerance["sigmas_relative"])


def test_modane(shared):
    files, expected, tolerance = survey(shared, "modane")
    network = frames.read_network(*files, angles="gon")
    result = frames.adjust(network, crs=expected["crs"], refraction=0.12)
    table = expected["east_north_h"]
    assert result.statistics.dof == expected["dof"]
    assert result.statistics.vtpv == pytest.approx(expected["vtpv"], abs=0.002)
    errors = result.points.select(list(table)).coordinates - list(table.values())
    assert np.abs(errors).max() < 6e-6 < tolerance["coordinates_m"]
