"""The networks of GNU Gama's tests, against gama-local 2.33."""

import json
from pathlib import Path

import pytest

import frames

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "gama"
CASES = sorted(path.stem for path in FOLDER.glob("*.gkf")) or ["minimal"]
# gama-local stops after one linear step if that is good to 0.5 micrometres. On nearly errorless
# data, what it leaves of the linearisation shows in the fourth digit of its vtpv.
LINEARISED_VTPV = {"krumm-2D-Carosio_DistanceDirection_fix": 2e-8}


def assert_agrees(result, expected, slack=1e-9):
    rows = {row["name"]: row for row in result["points"]}
    for name, values in expected["points"].items():
        assert {key: rows[name][key] for key in values} == pytest.approx(values, abs=1e-5, rel=0)
    statistics = result["statistics"]
    assert (statistics["defect"], statistics["dof"]) == (expected["defect"], expected["dof"])
    assert statistics["vtpv"] == pytest.approx(expected["vtpv"], rel=1e-3, abs=slack)
    assert sum(row["redundancy"] for row in result["residuals"]) == pytest.approx(
        expected["dof"], abs=1e-5
    )


def test_all_cases_are_there(shared):
    assert len(CASES) == 70


@pytest.mark.parametrize("case", CASES)
def test_case(shared, case):
    result = frames.adjust(frames.read_network(shared / "gama" / f"{case}.gkf"))
    expected = json.loads((shared / "gama" / f"{case}.json").read_text())
    assert_agrees(result.as_json(), expected, LINEARISED_VTPV.get(case, 1e-9))


@pytest.mark.parametrize("method", ["constraints", "lu", "cholesky", "svd", "sparse"])
@pytest.mark.parametrize("case", ["local_3d", "gama-local", "krumm-1D-Niemeier_Height_free"])
def test_each_method_through_the_command(shared, command, case, method):
    result = command("adjust", shared / "gama" / f"{case}.gkf", "--method", method, "--json").json
    assert result["statistics"]["method"] == method
    assert_agrees(result, json.loads((shared / "gama" / f"{case}.json").read_text()))
