"""The estimate, against simulations and against a general optimiser."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.transform import Rotation

import frames
from frames import Helmert, Points
from frames.core.covariance import DenseCovariance
from frames.core.points import evolve
from frames.datum.similarity import PARAMETERS, similarity_basis

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

VECTOR = {"convention": "position-vector"}
TRUTH = Helmert(tx=120, ty=-40, tz=15, rx=0.3, ry=-0.5, rz=2.0, s=0.01, **VECTOR)


def cloud(count, seed=0, dimension=3):
    return np.random.default_rng(seed).uniform(-100, 100, (count, dimension))


def correlated(size, rng, sigma=0.01):
    """A root of a full covariance with strong correlations."""
    return sigma * (
        rng.normal(size=(size, size)) / np.sqrt(size)
        + 0.3 * np.eye(size)
        + rng.normal(size=(size, 1)) / np.sqrt(size)
    )


def values(helmert):
    return np.array(list(helmert.parameters.values()))


@pytest.mark.parametrize("sigma", ["apriori", "aposteriori"])
@pytest.mark.slow
def test_regions_cover_the_truth_95_times_in_100(sigma):
    rng, trials, common = np.random.default_rng(11), 1000 if sigma == "apriori" else 400, 6
    source = cloud(8)
    target = TRUTH.apply(source)
    roots = correlated(24, rng), correlated(18, rng, 0.004)
    names = list("ABCDEFGH")
    dof = 3 * common - 7
    limit = {
        size: stats.chi2.ppf(0.95, size)
        if sigma == "apriori"
        else size * stats.f.ppf(0.95, size, dof)
        for size in (3, 6, 7)
    }

    def inside(error, covariance):
        return error.ravel() @ np.linalg.solve(covariance, error.ravel()) <= limit[error.size]

    hits = []
    for _ in range(trials):
        noise = [(root @ rng.normal(size=len(root))).reshape(-1, 3) for root in roots]
        result = frames.fit(
            Points(names, source + noise[0], covariance=roots[0] @ roots[0].T),
            Points(names[:common], target[:common] + noise[1], covariance=roots[1] @ roots[1].T),
            sigma=sigma,
        )
        helmert, errors = result.transformation, result.points.coordinates - target
        regions = [inside(values(helmert) - values(TRUTH), helmert.covariance)]
        if sigma == "apriori":
            # A point's own error is part of sigma0, so only known sigmas give an exact region.
            regions += [
                inside(errors[rows], result.points.covariance.dense(rows))
                for rows in ([7], [0], [1, 6])
            ]
            regions.append(result.statistics.global_test.passed)
        hits.append(regions)
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / trials))


def test_is_the_errors_in_variables_minimum():
    """Errors of a tenth of the figure's size, where a wrong linearisation shows."""
    rng = np.random.default_rng(3)
    roots = correlated(15, rng, 8.0), correlated(15, rng, 5.0)
    source = cloud(5) + (roots[0] @ rng.normal(size=15)).reshape(-1, 3)
    target = TRUTH.apply(cloud(5)) + (roots[1] @ rng.normal(size=15)).reshape(-1, 3)

    def whitened(unknowns):
        true = unknowns[7:].reshape(-1, 3)
        image = unknowns[:3] + (1 + unknowns[6]) * Rotation.from_euler("XYZ", unknowns[3:6]).apply(
            true
        )
        errors = true - source, image - target
        return np.concatenate(
            [
                np.linalg.solve(root, error.ravel())
                for root, error in zip(roots, errors, strict=True)
            ]
        )

    best = optimize.least_squares(
        whitened,
        np.append(values(TRUTH), source),
        jac="3-point",
        x_scale="jac",
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
    )
    sets = (
        Points(None, side, covariance=root @ root.T)
        for side, root in zip((source, target), roots, strict=True)
    )
    result = frames.fit(*sets, sigma="apriori")
    covariance = np.linalg.inv(best.jac.T @ best.jac)[:7, :7]
    sigmas = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(
        values(result.transformation) / sigmas, best.x[:7] / sigmas, atol=1e-5
    )
    np.testing.assert_allclose(
        result.transformation.covariance / sigmas / sigmas[:, None],
        covariance / sigmas / sigmas[:, None],
        atol=1e-5,
    )
    assert result.statistics.vtpv == pytest.approx(2 * best.cost, rel=1e-6)
    np.testing.assert_allclose(
        source + result.source_residuals, best.x[7:].reshape(-1, 3), atol=1e-4
    )
    assert result.redundancy.sum() == pytest.approx(8)


@pytest.mark.parametrize("convention", ["position-vector", "coordinate-frame"])
@pytest.mark.parametrize("ry", [0.0, 89.9, 89.999, 90.0, -90.0, 135.0, 180.0])
def test_any_rotation_without_starting_values(ry, convention):
    truth = Helmert(tx=5e5, rx="170deg", ry=f"{ry}deg", rz="-100deg", s=-0.7, convention=convention)
    source = Points(None, cloud(6), sigmas=0.01)
    result = frames.fit(source, truth.apply(cloud(6)), convention=convention, sigma="apriori")
    np.testing.assert_allclose(result.points.coordinates, truth.apply(cloud(6)), rtol=0, atol=1e-8)
    # With equal isotropic weights, the trace of the points' covariance is the same for any R.
    assert np.trace(result.points.covariance.dense()) == pytest.approx(
        0.003**2 * (18 - 7), rel=1e-6
    )
    assert np.trace(
        result.transformation.apply(Points(None, cloud(6))).covariance.dense()
    ) == pytest.approx(0.003**2 * 7, rel=1e-6)


@pytest.mark.parametrize("model", ["bursa-wolf", "molodensky-badekas"])
@pytest.mark.parametrize(
    ("dimension", "estimate"),
    [(3, choice) for choice in ("T", "TR", "TS", "R", "RS", "S", "tx,ty,tz,rz", "tx,rx,ry,s")]
    + [(2, choice) for choice in ("TRS", "TR", "R", "tx,s")]
    + [(1, "T"), (1, "TS")],
)
def test_any_subset(dimension, estimate, model):
    source = cloud(7, dimension=dimension) + 300
    every = {"tx": 120, "ty": -40, "tz": 15, "rx": 2.3, "ry": -0.5, "rz": 3.0, "r": -2.8, "s": 0.4}
    letters = estimate.lower() if estimate.isupper() else ""
    names = [
        name for name in PARAMETERS[dimension] if name[0] in letters or name in estimate.split(",")
    ]
    pivot = source.mean(axis=0) * (model != "bursa-wolf")
    truth = Helmert(**{name: every[name] for name in names}, pivot=pivot, **VECTOR)
    result = frames.fit(source, truth.apply(source), estimate=estimate, model=model)
    assert result.transformation.parameters == pytest.approx(truth.parameters, abs=1e-9)
    assert result.statistics.dof == 7 * dimension - len(names)
    assert not result.outliers


def test_small_angle_fit_goes_into_towgs84_whole():
    truth = Helmert(
        tx=100,
        ty=0,
        tz=0,
        rx="20arcsec",
        ry="-9arcsec",
        rz="4arcsec",
        s="3ppm",
        exact=False,
        **VECTOR,
    )
    source = 500 * cloud(6) + [4e6, 6e5, 4.9e6]
    found = frames.fit(source, truth.apply(source), exact=False).transformation
    back = Helmert.from_proj(found.as_towgs84(tolerance=1e-6))
    np.testing.assert_allclose(back.apply(source), truth.apply(source), rtol=0, atol=1e-7)


def partly(coordinates, known):
    return Points(None, np.ma.array(coordinates, mask=~np.array(known, dtype=bool)))


def test_two_points_and_one_height_are_enough():
    truth = Helmert(tx=4e5, ty=5e6, tz=100, rx=0.02, ry=-0.01, rz=2.5, s=1e-4, **VECTOR)
    source = np.array([[0, 0, 0], [100, 0, 3], [40, 80, -2], [70, 60, 9.0]])
    with pytest.warns(frames.FramesWarning, match="two different rotations"):
        result = frames.fit(
            source, partly(truth.apply(source), [[1, 1, 1], [1, 1, 1], [0, 0, 1], [0, 0, 0]])
        )
    np.testing.assert_allclose(result.points.coordinates, truth.apply(source), rtol=0, atol=1e-7)
    assert (result.statistics.dof, result.statistics.sigma0, result.source_only) == (
        0,
        None,
        ("4",),
    )


@pytest.mark.parametrize("dense", [False, True])
def test_an_unknown_coordinate_is_one_of_no_weight(dense):
    rng = np.random.default_rng(2)
    source = Points(None, cloud(6) + rng.normal(0, 0.01, (6, 3)), sigmas=[0.01, 0.02, 0.005])
    if dense:
        source = source.replace(covariance=source.covariance.dense())
    target = TRUTH.apply(cloud(6)) + rng.normal(0, 0.01, (6, 3))
    known = np.array([[1, 1, 0], [1, 1, 0], [1, 1, 0], [0, 0, 1], [0, 0, 1], [1, 1, 1]])
    result = frames.fit(source, partly(target, known), target_sigma=0.01, sigma="apriori")
    loose = frames.fit(
        source, Points(None, target, sigmas=np.where(known, 0.01, 100)), sigma="apriori"
    )
    np.testing.assert_allclose(
        result.points.coordinates, loose.points.coordinates, rtol=0, atol=1e-7
    )
    np.testing.assert_allclose(result.points.sigmas, loose.points.sigmas, rtol=1e-5)
    assert result.redundancy.sum() == pytest.approx(result.statistics.dof) == 4
    assert np.array_equal(np.isnan(result.residuals), known == 0)


def freed(coordinates, root, parameters):
    basis = similarity_basis(coordinates, parameters, coordinates.mean(axis=0)).reshape(
        len(root), -1
    )
    root = root - basis @ np.linalg.pinv(basis) @ root
    return Points(None, coordinates, covariance=root @ root.T)


@pytest.mark.parametrize("target_is_free", [False, True])
def test_the_datum_of_a_singular_covariance_changes_no_invariant(target_is_free):
    rng = np.random.default_rng(4)
    roots = correlated(18, rng, 1e-3), correlated(18, rng, 1e-3)
    source = cloud(6) + (roots[0] @ rng.normal(size=18)).reshape(-1, 3)
    target = TRUTH.apply(cloud(6))
    rigid = PARAMETERS[3][:6]
    regular = frames.fit(
        Points(None, source, covariance=roots[0] @ roots[0].T),
        Points(None, target, covariance=roots[1] @ roots[1].T if target_is_free else None),
    )
    free = frames.fit(
        freed(source, roots[0], rigid), freed(target, roots[1], rigid) if target_is_free else target
    )
    assert free.statistics.dof == 11
    assert free.statistics.vtpv == pytest.approx(regular.statistics.vtpv, rel=1e-4)
    for name in ("parameters", "sigmas"):
        scales = (getattr(result.transformation, name)["s"] for result in (free, regular))
        assert next(scales) == pytest.approx(next(scales), rel=1e-4)
    np.testing.assert_allclose(free.test_values, regular.test_values, rtol=1e-3)


def test_errorless_points_are_held_or_refused():
    target = TRUTH.apply(cloud(6)) + np.random.default_rng(1).normal(0, 0.01, (6, 3))
    sigmas = np.full((6, 3), 0.01)
    sigmas[0] = 0
    result = frames.fit(cloud(6), Points(None, target, sigmas=sigmas))
    assert np.abs(result.residuals[0]).max() < 1e-10
    assert result.points.sigmas[0].max() < 1e-8
    sigmas[:3] = 0
    with pytest.raises(frames.NoSolutionError, match="errorless"):
        frames.fit(cloud(6), Points(None, target, sigmas=sigmas))


@pytest.mark.parametrize("shared_parameters", [False, True])
def test_compact_storages_give_the_dense_result(shared_parameters):
    rng, count = np.random.default_rng(5), 130
    roots = rng.normal(0, 0.01, (2, count, 3, 3))
    blocks = roots @ roots.swapaxes(2, 3) + 1e-5 * np.eye(3)
    source = Points(None, cloud(count) + rng.normal(0, 0.02, (count, 3)), covariance=blocks[0])
    if shared_parameters:
        source = Helmert(tx=0, rz=0, sigmas={"tx": 0.05, "rz": 1e-4}, **VECTOR).apply(source)
    target = Points(None, TRUTH.apply(cloud(count)), covariance=blocks[1]).select(
        range(count - 1, 4, -1)
    )
    dense = evolve(source, covariance=DenseCovariance(source.covariance.dense(), 3))
    ours, theirs = frames.fit(source, target), frames.fit(dense, target)
    np.testing.assert_allclose(
        ours.points.coordinates, theirs.points.coordinates, rtol=0, atol=1e-9
    )
    np.testing.assert_allclose(
        ours.points.covariance.dense(), theirs.points.covariance.dense(), rtol=0, atol=1e-11
    )
    for name in ("redundancy", "test_values", "detectable_errors", "source_residuals"):
        np.testing.assert_allclose(
            getattr(ours, name), getattr(theirs, name), rtol=1e-6, atol=1e-10
        )


def test_many_points_with_kept_weights_equal_fresh_ones(monkeypatch):
    rng, count = np.random.default_rng(9), 140_000
    roots = rng.normal(0, 0.004, (count, 3, 3)) + 0.01 * np.eye(3)
    source = Points(None, cloud(count), covariance=roots @ roots.swapaxes(1, 2))
    target = Points(None, rng.normal(TRUTH.apply(cloud(count)), 0.002), sigmas=0.002)
    kept = frames.fit(source, target, sigma="apriori")
    monkeypatch.setattr("frames.fitting.estimation._MANY", np.inf)
    fresh = frames.fit(source, target, sigma="apriori")
    sigmas = np.array(list(fresh.transformation.sigmas.values()))
    assert (
        np.abs((values(kept.transformation) - values(fresh.transformation)) / sigmas).max() < 1e-5
    )
    blocks = fresh.points.covariance.blocks()
    np.testing.assert_allclose(kept.points.sigmas**2, np.einsum("nii->ni", blocks), rtol=1e-6)


def globe(count, rng):
    directions = rng.normal(size=(count, 3))
    return 6.37e6 * directions / np.linalg.norm(directions, axis=1, keepdims=True)


MOVING = Helmert(
    tx=0.05, ty=0.04, tz=-0.08, rx="2mas", ry="13mas", rz="-20mas", s="2ppb",
    dtx=1e-3, dty=0, dtz=-2e-3, drx="0.1mas", dry="0.5mas", drz="-0.8mas", ds="0.1ppb",
    epoch=2015, **VECTOR,
)  # fmt: skip


def test_fourteen_parameters_from_sets_at_different_epochs():
    rng = np.random.default_rng(6)
    positions, velocities = globe(12, rng), rng.normal(0, 0.02, (12, 3))
    later = MOVING.apply(
        Points(None, positions + 10 * velocities, velocities=velocities, epochs=2020.0)
    )
    squares = []
    for _ in range(150):
        sets = [
            Points(
                None,
                rng.normal(place, 0.002),
                velocities=rng.normal(speed, 3e-4),
                epochs=epoch,
                sigmas=0.002,
                velocity_sigmas=3e-4,
            )
            for place, speed, epoch in (
                (positions, velocities, 2010.0),
                (later.coordinates, later.velocities, 2020.0),
            )
        ]
        found = frames.fit(*sets, rates=True, epoch=2015.0, sigma="apriori").transformation
        errors = (values(found) - values(MOVING)) / list(found.sigmas.values())
        squares.append(errors @ np.linalg.solve(found.correlations, errors))
    assert np.mean(squares) == pytest.approx(14, abs=3 * np.sqrt(28 / 150))


def test_velocities_without_sigmas_are_weighted_by_their_scatter():
    rng = np.random.default_rng(7)
    source = Points(None, globe(300, rng), velocities=0.01, epochs=2015.0)
    true = MOVING.apply(source)
    target = true.replace(
        coordinates=rng.normal(true.coordinates, 0.05), velocities=rng.normal(true.velocities, 2e-4)
    )
    with pytest.warns(frames.FramesWarning, match="own scatter"):
        sigmas = frames.fit(source, target, rates=True).transformation.sigmas
    assert (sigmas["tx"], sigmas["dtx"]) == pytest.approx(
        (0.05 / 300**0.5, 2e-4 / 300**0.5), rel=0.1
    )


def test_a_static_fit_moves_the_side_that_has_velocities():
    rng = np.random.default_rng(8)
    catalog = Points(
        None, globe(5, rng), velocities=rng.normal(0, 0.05, (5, 3)), epochs=2010.0, frame="ITRF2014"
    )
    survey = Points(None, catalog.coordinates + 12 * catalog.velocities - 1.0, epochs=2022.0)
    result = frames.fit(survey, catalog, estimate="T")
    assert values(result.transformation) == pytest.approx([1, 1, 1], abs=1e-8)
    assert (result.points.frame, result.points.epochs[0]) == ("ITRF2014", 2022.0)
    with pytest.warns(frames.FramesWarning, match="12 years apart"):
        frames.fit(survey, catalog.replace(velocities=None))
