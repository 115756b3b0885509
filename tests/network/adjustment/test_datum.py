"""The defect of each kind of network, and what no choice of datum may change."""

import pickle
from itertools import product

import numpy as np
import pytest
import scipy.linalg

import frames
from frames import Datum, Network, Points
from frames.datum.freedom import Freedom
from tests.network.surveys import lattice, names, observe, rough, scatter, survey

SPACE, PLANE, HEIGHTS = scatter(6, 3), scatter(6, 2), scatter(6, 1)
AZIMUTH = ("azimuth", [(0, 1)])


@pytest.mark.parametrize(
    ("truth", "kinds", "fix", "free"),
    [
        (SPACE, ["slope"], None, "tx ty tz rx ry rz"),
        (SPACE, ["slope"], "P0", "rx ry rz"),
        (SPACE, ["direction", "zenith", AZIMUTH], None, "tx ty tz s"),
        (SPACE, ["vector"], None, "tx ty tz"),
        (SPACE, ["direction", "zenith", AZIMUTH], "P0", "s"),
        (SPACE, ["direction", "zenith"], None, "tx ty tz rz s"),
        (SPACE, ["direction", "zenith"], "P0", "rz s"),
        (SPACE, ["direction", "zenith", "slope"], None, "tx ty tz rz"),
        (SPACE, ["direction", "dh"], None, "tx ty tz rz sxy"),
        (PLANE, ["direction"], None, "tx ty r s"),
        (PLANE, ["distance"], None, "tx ty r"),
        (PLANE, ["angle", AZIMUTH], None, "tx ty s"),
        (PLANE, ["distance", AZIMUTH], None, "tx ty"),
        (PLANE, ["angle"], "P0", "r s"),
        (PLANE, ["direction", "distance"], "P0", "r"),
        (PLANE, ["direction", AZIMUTH], "P0", "s"),
        (HEIGHTS, ["dh"], None, "tz"),
    ],
)
def test_geometry_and_null_space_give_the_same_defect(truth, kinds, fix, free):
    result = frames.adjust(survey(truth, *kinds), fix=fix)
    assert result.statistics.free_parameters == tuple(free.split())
    design = result.matrices.design.toarray()
    algebraic = scipy.linalg.null_space(design / np.linalg.norm(design, axis=1)[:, None], 1e-11)
    assert algebraic.shape[1] == result.statistics.defect
    assert scipy.linalg.subspace_angles(algebraic, result.matrices.null_space.T).max() < 1e-7
    assert 0.3 < result.statistics.sigma0 < 2
    assert result.report()


@pytest.mark.parametrize(
    ("dimension", "letters"),
    [*product((3, 2), ("TRS", "TR", "RS", "TS", "R", "T", "S")), (1, "T")],
)
def test_e_of_the_fifteen_cases_of_the_thesis(dimension, letters):
    """Its section 2.6, with rotation and scale about the fixed point where there is one."""
    truth = scatter(6, dimension)
    about = None if "T" in letters else truth[0]
    x, y, z = np.pad(truth - (0 if about is None else about), ((0, 0), (0, 3 - dimension))).T
    one, zero = np.ones(6), np.zeros(6)
    rows = {
        "T": [(one, zero, zero), (zero, one, zero), (zero, zero, one)][:dimension],
        "R": [(y, -x, zero), (zero, z, -y), (-z, zero, x)][: 1 if dimension == 2 else 3],
        "S": [(x, y, z)],
    }
    printed = np.array(
        [np.transpose(row[:dimension]).ravel() for key in letters for row in rows[key]]
    )
    basis = Freedom.of(letters, truth, about=about).basis(truth).reshape(truth.size, -1)
    assert basis.shape[1] == len(printed)
    assert scipy.linalg.subspace_angles(basis, printed.T).max() < 1e-9


def test_a_tilt_that_moves_a_levelled_point_is_not_taken_for_free():
    lines = [(a, b) for a in range(4) for b in range(a + 1, 4)]
    result = frames.adjust(
        survey(SPACE[:5], ("slope", lines), ("dh", [(0, 4), (4, 0), (1, 2), (2, 3)]))
    )
    design, motions = result.matrices.design, result.matrices.null_space
    assert result.statistics.defect == 4
    assert np.abs(design @ motions.T).max() < 1e-6


DATUMS = {
    "subset": Datum("P0,P2,P4"),
    "single coordinates": Datum("P0,P3:x"),
    "offset": Datum("P1,P2,P5", offset="tx=2,ty=-1,r=3arcsec"),
    "diagonal weights": Datum(weights=np.arange(1.0, 13).reshape(6, 2)),
    "full weights": Datum("P0,P1,P3", weights=np.eye(12) + 0.4, offset="tx=0.1,r=1arcsec"),
    "own K": Datum(matrix=np.random.default_rng(0).normal(size=(3, 12)), values=[0.1, 0, -0.2]),
}


@pytest.fixture(scope="module")
def network():
    return survey(PLANE, "direction", "distance")


@pytest.mark.parametrize("method", ["constraints", "sparse"])
@pytest.mark.parametrize("datum", DATUMS.values(), ids=DATUMS)
def test_a_datum_changes_nothing_but_the_frame(network, datum, method):
    inner = frames.adjust(network, method=method)
    direct, moved = frames.adjust(network, datum, method=method), inner.with_datum(datum)
    assert direct.residuals == pytest.approx(inner.residuals, abs=1e-9)
    assert direct.redundancy == pytest.approx(inner.redundancy, abs=1e-6)
    assert direct.statistics.vtpv == pytest.approx(inner.statistics.vtpv, rel=1e-7)
    assert np.abs(moved.points.coordinates - direct.points.coordinates).max() < 1e-8
    covariance = direct.points.covariance.dense()
    assert np.abs(moved.points.covariance.dense() - covariance).max() < 1e-6 * covariance.max()
    assert np.trace(covariance) > np.trace(inner.points.covariance.dense())
    constraints = direct.matrices.constraints[:, :12]
    constraints = constraints / np.linalg.norm(constraints, axis=1)[:, None]
    assert np.abs(constraints @ covariance).max() < 1e-9 * covariance.max()
    back = moved.with_datum(None)
    assert np.abs(back.points.coordinates - inner.points.coordinates).max() < 1e-8


@pytest.mark.parametrize("seed", range(5))
def test_a_weighted_fit_to_the_apriori_points_returns_the_offset(seed):
    generator = np.random.default_rng(seed)
    truth = scatter(6, 2, seed)
    root = generator.normal(size=(12, 12))
    covariance = 1e-4 * (root @ root.T + np.eye(12))
    points = rough(truth, error=0.5, covariance=covariance)
    offset = dict(zip(("tx", "ty", "r"), generator.normal(0, [1, 1, 1e-5]), strict=True))
    chosen = np.repeat([True, True, False, True, True, False], 2)
    chosen[1] = False
    for how in ("block-of-inverse", "inverse-of-block"):
        datum = Datum("P0:x,P1,P3,P4", weights=how, offset=offset)
        result = frames.adjust(survey(truth, "distance", points=points), datum)
        block = np.ix_(chosen, chosen)
        inverse = np.linalg.inv(covariance)[block]
        weights = inverse if how == "block-of-inverse" else np.linalg.inv(covariance[block])
        design = np.vstack([[[1, 0, -y], [0, 1, x]] for x, y in points.coordinates])[chosen]
        shifts = (result.points.coordinates - points.coordinates).ravel()[chosen]
        fitted = np.linalg.solve(design.T @ weights @ design, design.T @ weights @ shifts)
        assert fitted == pytest.approx(list(offset.values()), abs=1e-8)
        assert result.transformation.parameters == pytest.approx(offset, abs=1e-8)


def test_holding_the_defect_equals_a_datum_of_those_coordinates(network):
    fixed = frames.adjust(network, fix="P0,P3:x")
    free = frames.adjust(network, ["P0", "P3:x"])
    assert (fixed.statistics.defect, fixed.statistics.dof) == (0, free.statistics.dof)
    assert fixed.statistics.distortion_test is None
    assert np.abs(fixed.points.coordinates - free.points.coordinates).max() < 1e-8
    assert np.abs(fixed.points.sigmas - free.points.sigmas).max() < 1e-8


@pytest.mark.parametrize("method", ["lu", "sparse"])
def test_more_constraints_than_the_defect_equal_fixed_points(method):
    network = survey(PLANE, "direction", "distance", points=rough(PLANE, error=1e-4))
    fixed = frames.adjust(network, fix="P0,P1,P2", method=method)
    bound = frames.adjust(network, Datum(matrix=np.eye(12)[:6]), method=method)
    assert bound.statistics.dof == fixed.statistics.dof
    assert np.abs(bound.points.coordinates - fixed.points.coordinates).max() < 1e-8
    assert np.abs(bound.points.sigmas - fixed.points.sigmas).max() < 1e-8
    assert bound.redundancy == pytest.approx(fixed.redundancy, abs=1e-6)
    test = bound.statistics.distortion_test
    assert (test.passed, test.constraints) == (True, 3)
    assert test.free_vtpv == pytest.approx(frames.adjust(network).statistics.vtpv, rel=1e-5)
    with pytest.raises(frames.InputError, match="adjust it again"):
        bound.with_datum("P0,P1")


def test_control_that_disagrees_is_found_to_distort(network):
    with pytest.warns(frames.FramesWarning, match="distort"):
        result = frames.adjust(network, fix="P0,P1,P2")
    assert not result.statistics.distortion_test.passed


def test_weighted_control_equals_observed_coordinates():
    points = rough(PLANE, error=0.01, sigmas=[0.01, 0.02])
    network = survey(PLANE, "distance", points=points)
    weighted = frames.adjust(network, control="P0,P3")
    observed = network.observe(
        "coordinate", ["P0", "P3"], values=points.coordinates[[0, 3]], sigmas=[0.01, 0.02]
    )
    expected = frames.adjust(observed)
    assert weighted.statistics.defect == 0
    assert weighted.points.coordinates == pytest.approx(expected.points.coordinates, abs=1e-9)
    assert weighted.points.sigmas == pytest.approx(expected.points.sigmas, rel=1e-9)
    assert frames.adjust(observed, free=True).statistics.defect == 3
    with pytest.raises(frames.InputError, match="control point P0 needs"):
        frames.adjust(survey(PLANE, "distance"), control="P0")


def test_inadmissible_and_idle_datums(network):
    with pytest.raises(frames.UndeterminedError, match="orientation is free"):
        frames.adjust(network, "P0")
    with pytest.raises(frames.InputError, match="no point Q"):
        frames.adjust(network, "P0,Q")
    with pytest.raises(frames.InputError, match="cannot choose"):
        frames.adjust(network, Datum(offset="s=1ppm"))
    with pytest.warns(frames.FramesWarning, match="no effect"):
        frames.adjust(network, "P4,P5", fix="P0,P3:x")


@pytest.mark.parametrize("axes", [None, "ne", "sw"])
@pytest.mark.parametrize(("fix", "offset"), [(None, "tx=1,r=2arcsec"), ("P0", "r=2arcsec")])
def test_the_reported_transformation_is_the_one_realised(axes, fix, offset):
    points = rough(PLANE, error=0).with_axes(axes)
    network = survey(PLANE, "direction", "distance", points=points, noise=0)
    result = frames.adjust(network, Datum(offset=offset), fix=fix)
    assert np.abs(result.points.coordinates - points.coordinates).max() > 5e-3
    moved = result.transformation.apply(points)
    assert np.abs(moved.coordinates - result.points.coordinates).max() < 1e-6


def test_a_free_result_goes_straight_into_a_fit(network):
    result = frames.adjust(network)
    helmert = frames.Helmert(tx=50, ty=-20, r="30gon", convention="position-vector")
    target = Points(names(6), helmert.apply(PLANE), sigmas=1e-4)
    fitted = frames.fit(result, target)
    assert np.linalg.matrix_rank(result.points.covariance.dense(), 1e-14) == 9
    assert (np.abs(fitted.points.coordinates - target.coordinates) < 4 * result.points.sigmas).all()
    assert 0.3 < fitted.statistics.sigma0 < 3


def test_the_sparse_route_equals_a_dense_textbook_solution():
    truth, lines = lattice(13)
    result = frames.adjust(
        survey(truth, ("direction", lines), ("distance", lines)), sigma="apriori"
    )
    assert result.statistics.method == "sparse"
    matrices = result.matrices
    design, weights = matrices.design.toarray(), matrices.weights.diagonal()
    constraints = scipy.linalg.orth(matrices.constraints.T).T * 1e3
    bordered = np.block(
        [[matrices.normal.toarray(), constraints.T], [constraints, np.zeros((3, 3))]]
    )
    cofactors = np.linalg.inv(bordered)[:-3, :-3]
    sigmas = np.sqrt(np.diag(cofactors))[: truth.size]
    assert result.points.sigmas.ravel() == pytest.approx(sigmas, rel=1e-6)
    redundancy = 1 - np.einsum("ij,ij->i", design @ cofactors, design) * weights
    assert result.redundancy == pytest.approx(redundancy, abs=1e-7)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).points.sigmas, result.points.sigmas)


def _with_extra(count, dimension=2):
    truth = scatter(6 + count, dimension)
    return truth, observe(Network(rough(truth)), truth[:6], "distance")


@pytest.mark.parametrize("method", ["auto", "sparse"])
@pytest.mark.parametrize("fix", [None, "P0", "P0,P3:x"])
@pytest.mark.parametrize(
    ("lines", "loose"),
    [
        ([(0, 6), (1, 7), (2, 7), (1, 8), (3, 8)], ("P6",)),
        ([(6, 7), (7, 8), (6, 8)], ("P6", "P7", "P8")),
        ([(6, 7), (7, 8), (6, 8), (2, 6), (2, 7)], ("P6", "P7", "P8")),
    ],
    ids=["one distance", "apart", "hinged"],
)
def test_loose_points_are_named_and_can_be_left_out(lines, loose, fix, method):
    truth, core = _with_extra(3)
    network = observe(core, truth, "distance", lines)
    with pytest.raises(frames.UndeterminedError, match="drop_undetermined=True") as caught:
        frames.adjust(network, fix=fix, method=method)
    assert caught.value.points == loose
    with pytest.warns(frames.FramesWarning, match="P6.*left out"):
        result = frames.adjust(network, fix=fix, method=method, drop_undetermined=True)
    assert result.left_out == loose
    assert result.statistics.dof == 6
    assert len(result.residuals) == len(network)
    assert np.isnan(result.residuals[15])
    assert "left out" in result.report()


def test_a_loose_point_that_alone_gave_the_scale():
    truth = scatter(7, 2)
    network = observe(Network(rough(truth)), truth[:6], "direction")
    with pytest.raises(frames.UndeterminedError) as caught:
        frames.adjust(observe(network, truth, "distance", [(0, 6)]))
    assert caught.value.points == ("P6",)


def test_a_loose_height_costs_only_the_height():
    truth = scatter(8, 3)
    network = survey(truth, "distance", ("dh", [(0, 1), (1, 2), (2, 0), (6, 7)]))
    with pytest.raises(frames.UndeterminedError, match="the height of points P6, P7"):
        frames.adjust(network)
    with pytest.warns(frames.FramesWarning):
        assert frames.adjust(network, drop_undetermined=True).left_out == ()


def test_a_barely_determined_point_is_named():
    truth = np.array([[0, 0], [100, 0], [900, 0.2]])
    network = survey(truth, ("azimuth", [(0, 2), (1, 2)]), points=rough(truth, error=0), noise=0)
    with pytest.warns(frames.FramesWarning, match="determines P2 only weakly"):
        frames.adjust(network, fix="P0,P1")


def test_an_unobserved_point_is_named():
    with pytest.warns(frames.FramesWarning, match="no observation names.*P6"):
        assert frames.adjust(_with_extra(1)[1]).left_out == ("P6",)


def test_instrument_heights_do_not_pass_for_a_vertical():
    lifts = np.linspace(1.2, 1.9, 6)
    stations, targets = np.triu_indices(6, 1)
    lifted = SPACE + lifts[:, None] * [0, 0, 1]
    lengths = np.linalg.norm(lifted[targets] - lifted[stations], axis=1)
    network = Network(rough(SPACE, error=0.01)).observe(
        "slope", stations, targets, lengths, 1e-3,
        from_heights=lifts[stations], to_heights=lifts[targets],
    )  # fmt: skip
    result = frames.adjust(network, sigma="apriori")
    assert result.statistics.defect == 6
    assert result.statistics.vtpv < 1e-4
