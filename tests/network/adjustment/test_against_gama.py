"""The networks of GNU Gama's tests, against gama-local 2.33."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import frames

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

FOLDER = Path(__file__).resolve().parents[4] / "shared" / "data" / "gama"
CASES = sorted(path.stem for path in FOLDER.glob("*.gkf")) or ["minimal"]
ONE_STEP = "krumm-2D-Carosio_DistanceDirection_fix"


def assert_agrees(result, expected):
    rows = {row["name"]: row for row in result["points"]}
    for name, values in expected["points"].items():
        for key, value in values.items():
            tolerance = 1.5e-6 if key.startswith("s") else 1e-6
            assert rows[name][key] == pytest.approx(value, abs=tolerance, rel=0), (name, key)
    statistics = result["statistics"]
    assert (statistics["defect"], statistics["dof"]) == (expected["defect"], expected["dof"])
    # Errorless networks have a vtpv that is only rounding.
    assert statistics["vtpv"] == pytest.approx(expected["vtpv"], rel=1e-3, abs=1e-9)
    assert sum(row["redundancy"] for row in result["residuals"]) == pytest.approx(
        expected["dof"], abs=1e-5
    )


def one_step_and_minimum(path):
    """vtpv after one linear step, and at convergence, for a plane network whose only free point
    is B. Solved here without the library."""
    root = ElementTree.parse(path).getroot()
    places = {
        point.get("id"): complex(float(point.get("y")), float(point.get("x")))
        for point in root.iterfind(".//{*}point")
    }

    def whitened(shift):
        at = places | {"B": places["B"] + complex(*shift)}
        errors = []
        for line in root.iterfind(".//{*}distance"):
            length = abs(at[line.get("to")] - at[line.get("from")])
            errors.append((length - float(line.get("val"))) * 1e3 / float(line.get("stdev")))
        for station in root.iterfind(".//{*}obs[@from]"):
            sights = np.array([at[sight.get("to")] - at[station.get("from")] for sight in station])
            read, sigmas = np.array([[float(s.get(k)) for s in station] for k in ("val", "stdev")])
            turns = np.angle(sights * np.exp(-1j * read * np.pi / 200)) * 2e6 / np.pi
            errors.extend((turns - np.average(turns, weights=sigmas**-2)) / sigmas)
        return np.array(errors)

    shift, squares = np.zeros(2), []
    for _ in range(4):
        design = np.transpose([whitened(shift + h) - whitened(shift - h) for h in np.eye(2) / 20])
        step, square = np.linalg.lstsq(10 * design, -whitened(shift))[:2]
        shift, squares = shift + step, [*squares, square[0]]
    return squares[0], squares[-1]


def test_all_cases_are_there(shared):
    assert len(CASES) == 70


@pytest.mark.parametrize("case", CASES)
def test_case(shared, case):
    result = frames.adjust(frames.read_network(shared / "gama" / f"{case}.gkf"))
    expected = json.loads((shared / "gama" / f"{case}.json").read_text())
    if case == ONE_STEP:
        # gama-local stops after one linear step, which leaves its vtpv 0.105 % under the minimum.
        linear, least = one_step_and_minimum(shared / "gama" / f"{case}.gkf")
        assert linear == pytest.approx(expected["vtpv"], rel=1e-5)
        assert result.statistics.vtpv == pytest.approx(least, rel=1e-5)
        expected["vtpv"] = least
    assert_agrees(result.as_json(), expected)


@pytest.mark.parametrize("method", ["constraints", "lu", "cholesky", "svd", "sparse"])
@pytest.mark.parametrize("case", ["local_3d", "gama-local", "krumm-1D-Niemeier_Height_free"])
def test_each_method_through_the_command(shared, command, case, method):
    result = command("adjust", shared / "gama" / f"{case}.gkf", "--method", method, "--json").json
    assert result["statistics"]["method"] == method
    assert_agrees(result, json.loads((shared / "gama" / f"{case}.json").read_text()))
