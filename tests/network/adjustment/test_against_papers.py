"""Vacaflor's trilateration and Cuadra's Madrid network.

Where a paper's figure is a misprint or rounding, the figure here is an independent recomputation.
"""

import numpy as np
import pytest

import frames
from frames.geodesy.units import ARCSEC, GON

METHODS = ["constraints", "lu", "cholesky", "svd", "sparse"]


@pytest.fixture(scope="module")
def trilateration(examples):
    return frames.read_network(
        examples / "trilateration-points.csv", examples / "trilateration-observations.csv"
    )


@pytest.fixture(scope="module")
def madrid(examples):
    files = examples / "madrid-points.csv", examples / "madrid-field-observations.csv"
    network = frames.read_network(*files, angles="gon")
    return {
        method: frames.adjust(network, crs="EPSG:25830", height=670, method=method)
        for method in METHODS
    }


@pytest.mark.parametrize(
    ("shift", "turn", "third", "square_sum"),
    [
        (1, 0.5, -2737.6, 11.9861),
        (0.5, 0.1, -1470.0, 2.9987),
        (0.01, 0.01, -24.0, 0.0014),
        (0, 0, 0.0, 0.0002),
    ],
)
def test_table_of_adopted_parameters(trilateration, shift, turn, third, square_sum):
    datum = frames.Datum(offset=f"tx={shift},ty={shift},r={turn}arcsec")
    result = frames.adjust(trilateration, datum)
    corrections = (result.points.coordinates - result.apriori.coordinates).ravel()
    assert corrections @ corrections == pytest.approx(square_sum, abs=5e-5)
    assert (result.matrices.constraints @ corrections)[2] == pytest.approx(third, abs=0.05)
    assert (result.statistics.defect, result.statistics.dof) == (3, 6)
    # The paper prints 3.7e-4.
    assert (result.points.sigmas**2).sum() == pytest.approx(3.535e-4, abs=5e-8)
    adopted = {"tx": shift, "ty": shift, "r": turn * ARCSEC}
    assert result.transformation.parameters == pytest.approx(adopted, abs=1e-9)


def test_minimum_norm_solution(trilateration):
    result = frames.adjust(trilateration)
    corrections = result.points.coordinates - result.apriori.coordinates
    assert (corrections**2).sum() == pytest.approx(0.00018227, abs=5e-9)
    assert result.statistics.sigma0**2 == pytest.approx(1.07556e-4, abs=5e-10)
    assert np.trace(result.matrices.pseudoinverse) == pytest.approx(3.28672, abs=5e-6)


def test_madrid_grid_distances(madrid):
    rows = madrid["svd"].as_json()["residuals"]
    reduced = [row["reduced"] for row in rows if row["kind"] == "slope"]
    assert reduced == pytest.approx([1464.083, 1045.170, 1464.099, 1045.166, 3870.675], abs=5e-4)


def test_madrid_from_field_data(madrid):
    result = madrid["constraints"]
    printed = [[18, -6], [12, 18], [15, 19], [-56, 35], [37, -97], [-4, -23], [-21, 55]]
    corrections = 1000 * (result.points.coordinates - result.apriori.coordinates)
    assert corrections == pytest.approx(np.array(printed), abs=0.6)
    assert (result.statistics.defect, result.statistics.dof) == (3, 12)
    assert result.statistics.vtpv == pytest.approx(11.69, abs=0.005)  # The thesis has 11.761.
    ellipses = result.ellipses()[result.points.index(["Centro", "Dehesa"])]
    assert 1000 * ellipses[:, :2] == pytest.approx(
        np.array([[6.56, 3.94], [11.82, 6.82]]), abs=5e-3
    )
    assert ellipses[:, 2] / GON == pytest.approx([172.353, 186.935], abs=5e-4)
    assert result.statistics.freedom.startswith(
        "origin and orientation are free; distances fix the scale"
    )


def test_madrid_from_rounded_grid_distances(examples):
    files = examples / "madrid-points.csv", examples / "madrid-observations.csv"
    network = frames.read_network(*files, angles="gon")
    assert frames.adjust(network).statistics.vtpv == pytest.approx(11.574, abs=5e-4)
    with pytest.warns(frames.FramesWarning, match="on the grid already"):
        on_grid = frames.adjust(network, crs="EPSG:25830")
    assert on_grid.statistics.vtpv == pytest.approx(11.574, abs=5e-4)


@pytest.mark.parametrize("method", METHODS)
def test_five_methods_agree_and_give_the_moore_penrose_inverse(madrid, method):
    result, other = madrid[method], madrid["svd"]
    assert result.statistics.method == method
    assert np.abs(result.points.coordinates - other.points.coordinates).max() < 1e-6
    assert np.abs(result.points.sigmas - other.points.sigmas).max() < 1e-6
    normal, inverse = result.matrices.normal.toarray(), result.matrices.pseudoinverse
    for left, right in [
        (normal @ inverse @ normal, normal),
        (inverse @ normal @ inverse, inverse),
        ((normal @ inverse).T, normal @ inverse),
        ((inverse @ normal).T, inverse @ normal),
    ]:
        assert np.abs(left - right).max() < 1e-9 * np.abs(right).max()


def test_madrid_geocentric_parameters(madrid):
    result = madrid["svd"]
    helmert = result.geocentric_fit.transformation.with_convention("coordinate-frame")
    rotations = [1e9 * helmert.parameters[name] for name in ("rx", "ry", "rz")]
    assert rotations == pytest.approx([-1.85, -9.08, 1.39], abs=0.01)
    # The translation is noise: a millimetre in the coordinates moves it by a metre.
    assert [helmert.sigmas[name] for name in ("tx", "ty", "tz")] == pytest.approx(
        [100] * 3, rel=0.25
    )
    assert min(result.geocentric_fit.p_values.values()) > 0.9
    report = " ".join(result.report().split())
    assert "not significant" in report
    assert "km across and the pivot is the geocentre" in report
