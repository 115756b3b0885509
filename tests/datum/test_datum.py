"""Constraints and the S-transformation, against the papers' formulas written out in full."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

from frames import Datum, InputError, Points, UndeterminedError
from frames.datum.constraints import plain_constraints, resolve
from frames.datum.freedom import Freedom, find_freedom
from frames.datum.s_transformation import STransformation, change_datum, plain_s_matrix

RNG = np.random.default_rng(0)
X0 = RNG.uniform(0, 1000, (5, 2))
ROOT = RNG.normal(0, 0.01, (10, 10))
APRIORI = Points("ABCDE", X0, covariance=ROOT @ ROOT.T)
FREEDOM = Freedom.of("TR", X0)
E = np.array([[1, 0] * 5, [0, 1] * 5, np.ravel(X0[:, ::-1] * [-1, 1])])
S = np.diag([1.0, 1, 1, 1, 1, 0, 0, 0, 0, 0])
P0 = np.linalg.inv(ROOT @ ROOT.T)


@pytest.mark.parametrize(
    ("weights", "matrix"),
    [
        (None, np.eye(10)),
        (True, P0),
        (P0, P0),
        ("inverse-of-block", np.linalg.pinv(S @ ROOT @ ROOT.T @ S)),
        ("diagonal", S / np.diag(ROOT @ ROOT.T)),
        ({"A": 1, "B": 4, "C": [2, 3]}, S * np.array([1, 1, 4, 4, 2, 3, 0, 0, 0, 0])),
    ],
)
def test_s_transformation_is_the_papers(weights, matrix):
    datum = Datum("A,B,C:x", weights=weights, offset="tx=1,ty=-2mm,r=0.5arcsec")
    offset = np.array([1, -0.002, np.radians(0.5 / 3600)])
    K, x0 = plain_constraints(E, S, matrix, offset)
    projector = plain_s_matrix(E, K)
    transformation = STransformation(FREEDOM.basis(X0), resolve(datum, APRIORI, FREEDOM))
    corrections = np.sin(np.arange(10.0))
    moved = transformation.apply(corrections.reshape(5, 2)).ravel()
    np.testing.assert_allclose(K @ moved, x0, rtol=1e-9)
    np.testing.assert_allclose(moved, projector @ corrections + E.T @ offset, atol=1e-9)
    np.testing.assert_allclose(
        transformation.covariance(APRIORI.covariance).dense(),
        projector @ ROOT @ ROOT.T @ projector.T,
        atol=1e-12,
    )


def test_a_large_change_of_datum_keeps_the_shape():
    constraints = resolve(Datum(offset={"tx": 500, "r": 0.3}), APRIORI, FREEDOM)
    moved = change_datum(APRIORI, APRIORI, FREEDOM, constraints)
    np.testing.assert_allclose(pdist(moved.coordinates), pdist(X0), rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        E @ (moved.coordinates - X0).ravel(), E @ E.T @ [500, 0, 0.3], rtol=1e-12
    )


def distances(coordinates):
    count, dimension = coordinates.shape
    rows = []
    for first, second in zip(*np.triu_indices(count, 1), strict=True):
        row = np.zeros((count, dimension))
        row[second] = coordinates[second] - coordinates[first]
        row[first] = -row[second]
        rows.append(row.ravel())
    return sparse.csr_array(np.array(rows))


@pytest.mark.parametrize(("fixed", "defect"), [(0, 6), (1, 3), (2, 1), (3, 0)])
def test_freedom_about_fixed_points(fixed, defect):
    coordinates = np.random.default_rng(1).uniform(0, 100, (5, 3)) + 4e6
    held = np.zeros((5, 3), dtype=bool)
    held[:fixed] = True
    freedom = find_freedom(coordinates, distances(coordinates), held=held)
    assert freedom.defect == defect
    moved, _ = freedom.move(coordinates, np.full(defect, 20.0))
    np.testing.assert_allclose(moved[:fixed], coordinates[:fixed], rtol=0, atol=1e-8)
    np.testing.assert_allclose(pdist(moved), pdist(coordinates), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("datum", "error", "message"),
    [
        (Datum("A"), UndeterminedError, r"orientation is free \(r\)"),
        (Datum("A:x,B:x,C:east"), UndeterminedError, r"origin is free \(ty\)"),
        (Datum(matrix=E[[0, 0, 2]]), UndeterminedError, "K is not admissible"),
        (Datum(matrix=E[:, :8]), InputError, "10 columns"),
        (Datum("A,Z"), InputError, "no point Z"),
        (Datum("A:z,B"), InputError, "names no coordinate"),
        (Datum(offset="s=1ppm"), InputError, "cannot choose"),
        (Datum(weights={"A": 1}), InputError, "B, C, D, E has no weight"),
    ],
)
def test_refusals(datum, error, message):
    with pytest.raises(error, match=message):
        resolve(datum, APRIORI, FREEDOM)


def test_an_offset_names_its_units():
    with pytest.raises(InputError, match="needs a unit"):
        Datum(offset="r=0.5")
