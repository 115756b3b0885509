"""Each option of `design` and of the datum study changes the result, or is refused or named."""

import numpy as np
import pytest

import frames
from frames.core.coordinates import to_crs, to_geocentric
from frames.support.errors import collected_warnings
from tests.network.design.plans import every_pair, scattered

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

KINDS = {1: ("dh", "2mm"), 2: ("distance", "2mm"), 3: ("vector", "2mm")}


def plan(dimension):
    points = scattered(6, seed=2, dimension=dimension)
    kind, sigma = KINDS[dimension]
    return frames.Network(points).observe(kind, *every_pair(points), None, sigma)


def outcome(network, **options):
    result = frames.design(network, **options)
    arrays = result.weights, result.variances, result.repetitions
    return np.concatenate([*arrays, [round(result.misfit or 0, 9), len(result.alternatives)]])


@pytest.mark.parametrize("dimension", KINDS)
@pytest.mark.parametrize("base", [{}, {"criterion": "identity", "point_sigma": "1mm"}])
def test_design(dimension, base):
    network = plan(dimension)
    usual = outcome(network, **base)
    # For the identity, no direct weight is negative, and levelling or vectors meet it exactly.
    met = [{"method": "direct"}, {"meet": dimension != 2}] if base else []
    for option in [
        {"criterion": "taylor-karman"},
        {"point_sigma": "3mm"},
        {"correlation_length": 100},
        {"method": "direct"},
        {"meet": True},
        {"instrument": {KINDS[dimension][0]: "7mm"}},
        {"instrument": "zenith=1arcsec"},
        {"datum": "P0,P1,P2"},
        {"fix": "P0"},
        {"alternatives": {"same": network}},
    ]:
        try:
            with collected_warnings() as said:
                changed = outcome(network, **base | option)
        except frames.InputError:
            continue
        same = np.allclose(changed, usual, rtol=1e-6, atol=0, equal_nan=True)
        assert same == (option in met or "has no effect" in " ".join(said)), option


def test_a_datum_with_nothing_left_to_fix_is_not_passed_over():
    with pytest.warns(frames.FramesWarning, match="datum"):
        frames.design(plan(2), fix="P0,P1", datum="P2,P3")


def test_a_criterion_is_turned_into_the_axes_of_the_plan(tmp_path):
    places = scattered(6, seed=2, dimension=3).coordinates + np.array([6e5, 5e6, 0])
    points = frames.Points(None, places, form="grid", crs="EPSG:25830")
    network = frames.Network(points).observe("slope", *every_pair(points))
    network = network.observe("dh", *every_pair(points))
    wanted = points.replace(sigmas=[0.001, 0.002, 0.005])
    expected = frames.design(network, criterion=wanted, method="matched").weights
    frames.write(to_crs(wanted, "EPSG:4937"), tmp_path / "wanted.nc")
    for criterion in (to_geocentric(wanted), str(tmp_path / "wanted.nc"), wanted.to_dataframe()):
        weights = frames.design(network, criterion=criterion, method="matched").weights
        np.testing.assert_allclose(weights, expected, rtol=1e-4)
    local = frames.Network(points.replace(crs=None)).observe("slope", *every_pair(points))
    with pytest.raises(frames.InputError, match="along geocentric axes"):
        frames.design(local, criterion=to_geocentric(wanted))


def test_paths_serve_for_a_plan_and_for_a_study(examples):
    files = [examples / "plan-points.csv", examples / "plan-observations.csv"]
    assert frames.design(files, method="direct").misfit == pytest.approx(9.5588, abs=5e-5)
    files = [examples / "control-points.csv", examples / "control-distances.csv"]
    assert frames.study_datums(files, optimal=True).best == "optimal weights"


def test_datums(examples, command):
    files = [examples / "control-points.csv", examples / "control-distances.csv"]
    usual = command("datums", *files, "--best", "3", "--json").json
    for words in [
        "--datum A,B,C",
        "--optimal",
        "--best 4",
        "--candidates A,B,C",
        "--free",
        "--sigma apriori",
        "--crs EPSG:25830",
        "--height 900",
        "--reduced",
    ]:
        run = command("datums", *files, "--best", "3", *words.split(), "--json")
        if run.status == 0 and run.json["datums"] == usual["datums"]:
            assert "warning" in run.err, words
