"""The 2015 tie at Warkworth, from the observations as recorded, against LINZ's published result."""

import json

import numpy as np
import pytest

import frames
from frames.geodesy.ellipsoid import horizon_at
from frames.geodesy.units import ARCSEC

SITES = """point,site_code,domes
WARK,WARK,50243M001
WARK12M,7377,50243S001
WARK30M,7391,50243S002
"""
OPTIONS = {
    "--angles": "deg",
    "--geoid": "N=36.047,xi=-7.7arcsec,eta=-5.1arcsec,at=WARK",
    "--refraction": "0.15",
    "--fix-setups": "CON001,CON008,CON027",
    "--scale-sigmas": "coordinate=2.6",
}


def test_warkworth_in_one_command(shared, command, tmp_path):
    folder, tie = shared / "surveys/warkworth", tmp_path / "tie.snx"
    expected = json.loads((folder / "expected.json").read_text())["with_telescope_model"]
    (tmp_path / "sites.csv").write_text(SITES)
    files = folder / "points.csv", folder / "observations.csv", shared / "sinex/APS150750.SNX"
    own = {
        "--telescopes": folder / "telescopes.csv",
        "--sites": tmp_path / "sites.csv",
        "--tie": tie,
    }
    words = [word for pair in (OPTIONS | own).items() for word in pair]
    result = command("adjust", *files, *words, "--json", "-o", tmp_path / "all.nc").json
    assert result["statistics"]["dof"] == expected["dof"]
    assert result["statistics"]["vtpv"] == pytest.approx(expected["vtpv"], abs=0.01)
    sigma0 = result["statistics"]["sigma0"]

    # These rest on dummy observations.
    exempt = {"WAWH", "TWN3", "TWS3", "TWSE", "TWSW"}
    table = {k: v for k, v in expected["points_xyz_sigma_enu_apriori"].items() if k not in exempt}
    for name, telescope in expected["telescopes"].items():
        table[name] = telescope["reference_point_xyz"] + telescope["sigma_enu_apriori"]
    points, values = (
        frames.read(tmp_path / "all.nc").select(list(table)),
        np.array([*table.values()]),
    )
    assert points.coordinates == pytest.approx(values[:, :3], abs=1e-6)
    turns = horizon_at(points.coordinates)
    variances = np.einsum("nij,njk,nik->ni", turns, points.covariance.blocks(), turns)
    assert np.sqrt(variances) / sigma0 == pytest.approx(values[:, 3:], rel=0.01)

    heights = {row["name"]: row["value"] for row in result["setups"]}
    estimated = {label: height for label, height in expected["setup_heights"].items() if height}
    assert {label: heights[label] for label in estimated} == pytest.approx(estimated, abs=1e-6)

    vectors = {row["to"]: row for row in result["tie_vectors"]}
    assert {row["name"] for row in result["telescopes"]} == set(expected["telescopes"])
    for found in result["telescopes"]:
        check_telescope(
            found, vectors[found["name"]], expected["telescopes"][found["name"]], sigma0
        )

    published = frames.read(shared / "sinex/WARK2015LT.SNX")
    ours = frames.read(tie).select(published.names)
    assert len(frames.read(tie)) == 3
    assert ours.columns["domes"] == published.columns["domes"]
    assert ours.coordinates == pytest.approx(published.coordinates, abs=1e-6)
    assert ours.covariance.dense() == pytest.approx(published.covariance.dense(), rel=1e-5)


def check_telescope(found, vector, expected, sigma0):
    assert found["axis_offset"] == pytest.approx(expected["axis_offset_abs"], abs=2e-5)
    keys = "tilt_east", "tilt_north", "non_orthogonality"
    angles = [*expected["axis_tilt_east_north_arcsec"], expected["non_orthogonality_abs_arcsec"]]
    ours = found["tilt_east"], found["tilt_north"], abs(found["non_orthogonality"])
    assert np.divide(ours, ARCSEC) == pytest.approx(angles, abs=0.05)
    sigmas = [found[f"{key}_sigma"] / ARCSEC for key in keys] + [found["axis_offset_sigma"]]
    assert np.divide(sigmas, sigma0) == pytest.approx(
        [
            *expected["axis_tilt_sigma_apriori_arcsec"],
            expected["non_orthogonality_sigma_apriori_arcsec"],
            expected["axis_offset_sigma_apriori"],
        ],
        rel=0.01,
    )
    spans = [vector[key] for key in ("dx", "dy", "dz", "east", "north", "up")]
    assert spans == pytest.approx(expected["from_WARK_xyz"] + expected["from_WARK_enu"], abs=2e-5)
    sigmas = [vector[key] for key in ("se", "sn", "su")]
    assert sigmas == pytest.approx(expected["from_WARK_sigma_enu_scaled"], rel=0.01)
