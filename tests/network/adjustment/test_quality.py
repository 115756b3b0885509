"""Reliability figures against what planted errors really do, and ellipses against simulation."""

import numpy as np
import pytest

import frames
from frames import Network
from tests.network.surveys import lattice, observe, rough, scatter, survey, with_error

PLANE, SPACE = scatter(6, 2), scatter(6, 3)


def correlated_vectors(noise):
    generator = np.random.default_rng(5)
    stations, targets = np.triu_indices(6, 1)
    roots = 0.003 * (np.eye(3) + np.tril(generator.uniform(-0.5, 0.5, (15, 3, 3))))
    errors = noise * np.einsum("bij,bj->bi", roots, generator.standard_normal((15, 3)))
    values, covariance = SPACE[targets] - SPACE[stations] + errors, roots @ roots.transpose(0, 2, 1)
    return Network(rough(SPACE)).observe("vector", stations, targets, values, covariance=covariance)


@pytest.mark.parametrize("row", [3, 37])
@pytest.mark.parametrize("kind", ["plane", "vectors"])
def test_a_minimal_detectable_error_does_what_is_said_of_it(kind, row):
    network = (
        correlated_vectors(0)
        if kind == "vectors"
        else survey(PLANE, "direction", "distance", noise=0)
    )
    options = {"datum": "P0,P1,P2", "sigma": "apriori"}
    clean = frames.adjust(network, **options)
    error = clean.detectable_errors[row]
    spoiled = frames.adjust(with_error(network, row, error), **options)
    assert spoiled.w[row] == pytest.approx(-4.132, abs=1e-3)  # Baarda's root of lambda0.
    assert spoiled.residuals[row] == pytest.approx(-clean.redundancy[row] * error, rel=1e-4)
    shifts = spoiled.points.coordinates - clean.points.coordinates
    assert clean.error_effects([row])[0] == pytest.approx(shifts, abs=1e-7)
    change = np.zeros(len(network))
    change[row] = error
    absorbed = change + spoiled.residuals
    size = np.sqrt(absorbed @ clean.matrices.weights @ absorbed)
    assert clean.external_reliability[row] == pytest.approx(size, rel=1e-4)


def test_snooping_rejects_the_planted_errors_and_no_more():
    clean = survey(PLANE, "direction", "distance")
    network = with_error(with_error(clean, 7, 4e-4), 40, -0.05)
    assert frames.adjust(network).outliers[7]
    with pytest.warns(frames.FramesWarning, match="2 observations rejected: direction P1 to P3"):
        result = frames.adjust(network, reject=True)
    assert np.flatnonzero(result.rejected).tolist() == [7, 40]
    assert result.residuals[[7, 40]] == pytest.approx([-4e-4, 0.05], rel=0.1)
    assert result.statistics.dof == frames.adjust(clean).statistics.dof - 2
    assert result.redundancy.sum() == pytest.approx(result.statistics.dof)
    assert [row["status"] for row in result.as_json()["residuals"]].count("rejected") == 2


def test_snooping_rejects_a_vector_whole():
    with pytest.warns(frames.FramesWarning, match="rejected"):
        result = frames.adjust(with_error(correlated_vectors(1), 13, 0.08), reject=True)
    assert np.flatnonzero(result.rejected).tolist() == [12, 13, 14]


def test_snooping_a_large_network():
    truth, lines = lattice(20)
    network = survey(truth, ("direction", lines), ("distance", lines))
    planted = [3000, 3900, 4500, 5800]
    with pytest.warns(frames.FramesWarning, match="rejected"):
        result = frames.adjust(with_error(network, planted, 0.1), reject=True, alpha=1e-6)
    assert np.flatnonzero(result.rejected).tolist() == planted


def test_variance_components_find_the_true_sigmas():
    truth, lines = lattice(10)
    network = observe(Network(rough(truth)), truth, "direction", lines, noise=3)
    network = observe(network, truth, "distance", lines, noise=0.5, group="items")
    result = frames.adjust(network, variance_components=True)
    groups = result.statistics.variance_components
    assert np.sqrt(groups["direction"].factor) == pytest.approx(3, rel=0.1)
    assert np.sqrt(groups["items"].factor) == pytest.approx(0.5, rel=0.1)
    assert result.statistics.sigma0 == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_confidence_regions_cover_the_truth_at_their_rate():
    truth, inside = scatter(4, 2), []
    points = rough(truth, error=0).with_axes("ne")
    for seed in range(150):
        result = frames.adjust(
            survey(truth, "distance", "angle", points=points, noise=2, seed=seed)
        )
        errors = result.points.with_axes(None).coordinates - truth
        regions = [*result.ellipses(0.9), *result.relative_ellipses([("P0", "P2")], 0.9)]
        for (east, north), (a, b, turn) in zip(
            [*errors, errors[2] - errors[0]], regions, strict=True
        ):
            along = east * np.sin(turn) + north * np.cos(turn)
            across = east * np.cos(turn) - north * np.sin(turn)
            inside.append(np.hypot(along / a, across / b) < 1)
    assert np.mean(inside) == pytest.approx(0.9, abs=0.04)


def test_ellipsoids_are_the_axes_of_the_covariance():
    result = frames.adjust(correlated_vectors(1), sigma="apriori")
    covariance = result.points.covariance.dense([1, 4])
    difference = np.hstack([-np.eye(3), np.eye(3)])
    (axes,), (directions,) = result.relative_ellipsoids([("P1", "P4")])
    assert directions.T * axes**2 @ directions == pytest.approx(
        difference @ covariance @ difference.T
    )
    # The 95 % point of chi-square with three degrees of freedom.
    assert result.ellipsoids(0.95)[0] / result.ellipsoids()[0] == pytest.approx(
        7.815**0.5, abs=1e-3
    )
    with pytest.raises(frames.InputError, match="need 3 coordinates"):
        frames.adjust(survey(PLANE, "distance")).ellipsoids()


def test_without_redundancy_the_stated_sigmas_hold():
    heights = scatter(2, 1)
    result = frames.adjust(survey(heights, "dh"), fix="P0")
    assert result.statistics.sigma0 is None
    assert result.points.sigmas.ravel() == pytest.approx([0, 1e-3])
    assert np.isinf(result.detectable_errors).all()
    assert "no redundancy" in result.report()
