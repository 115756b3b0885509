"""The grouped mixed adjustment, and the fit that uses it, against the paper's own equations."""

import numpy as np
import pytest
import scipy.linalg

import frames
from frames import Covariance, Helmert, Points
from frames.leastsquares.condition_weights import condition_weights
from frames.leastsquares.gauss_helmert import DenseDesign, FactoredDesign, plain_step, solve_step


def covariance_of(count, storage, rng):
    roots = rng.normal(0, 0.004, (count, 3, 3)) + 0.01 * np.eye(3)
    blocks = Covariance.from_blocks(roots @ roots.swapaxes(1, 2))
    if storage == "blocks":
        return blocks
    shared = rng.normal(0, 0.005, (3 * count, 4))
    return Covariance.from_dense(blocks.dense() + shared @ shared.T, 3)


@pytest.mark.parametrize("storage", ["blocks", "dense"])
@pytest.mark.parametrize("count", [5, 120])
@pytest.mark.parametrize("factored", [False, True])
def test_the_grouped_step_is_the_plain_one(storage, count, factored):
    rng = np.random.default_rng(count)
    design = FactoredDesign(rng.normal(size=(count, 4)), rng.normal(size=(4, 3, 7)))
    turn, misclosure = rng.normal(size=(3, 3)), rng.normal(0, 0.02, (count, 3))
    source, target = (covariance_of(count, storage, rng) for _ in range(2))

    B = np.hstack([np.kron(np.eye(count), turn), -np.eye(3 * count)])
    Q = scipy.linalg.block_diag(source.dense(), target.dense())
    plain = plain_step(design.rows().reshape(-1, 7), B, -misclosure.ravel(), np.linalg.inv(Q))

    weights = condition_weights(source.mapped(turn) + target, None, design.rows)
    step = solve_step(design if factored else DenseDesign(design.rows()), misclosure, weights)
    assert step.update == pytest.approx(plain.update, rel=1e-9)
    assert step.cofactor == pytest.approx(plain.cofactor, rel=1e-8)
    assert step.vtpv == pytest.approx(plain.vtpv, rel=1e-9)
    assert -Q @ B.T @ step.correlates.ravel() == pytest.approx(plain.residuals, abs=1e-11)


@pytest.mark.parametrize("storage", ["blocks", "dense"])
@pytest.mark.parametrize("count", [6, 120])
def test_a_fit_and_its_points_are_the_papers_with_the_cross_term(storage, count):
    """A by finite differences, and the points' covariance from that of all the observations."""
    rng, common = np.random.default_rng(1), count - 2
    truth = Helmert(tx=9, rx=0.3, ry=-0.5, rz=2.0, s=1e-4, convention="coordinate-frame")
    x = rng.uniform(-100, 100, (count, 3))
    source = Points(None, x, covariance=covariance_of(count, storage, rng))
    observed = rng.normal(truth.apply(x[:common]), 0.01)
    target = Points(source.names[:common], observed, covariance=covariance_of(common, storage, rng))
    result = frames.fit(source, target, convention="coordinate-frame", sigma="apriori")
    found = result.transformation.parameters

    def design(at):
        def moved(name, step):
            return Helmert(
                **found | {name: found[name] + step}, convention="coordinate-frame"
            ).apply(at)

        return np.column_stack([(moved(n, 1e-5) - moved(n, -1e-5)).ravel() / 2e-5 for n in found])

    Sr = np.kron(np.eye(count), result.transformation.affine()[0])
    A, B = (
        design(x[:common] + result.source_residuals),
        np.hstack([Sr[: 3 * common], -np.eye(3 * common)]),
    )
    Q = scipy.linalg.block_diag(source.covariance.dense(), target.covariance.dense())
    t = (observed - result.transformation.apply(x[:common])).ravel()
    plain = plain_step(A, B, t, np.linalg.inv(Q))
    sigmas = np.sqrt(np.diagonal(plain.cofactor))
    assert np.abs(plain.update / sigmas).max() < 1e-5
    assert result.statistics.vtpv == pytest.approx(plain.vtpv, rel=1e-6)
    assert list(result.transformation.sigmas.values()) == pytest.approx(sigmas, rel=1e-6)

    by_observations = -plain.cofactor @ A.T @ np.linalg.solve(B @ Q @ B.T, B)
    J = np.hstack([Sr, np.zeros((3 * count, 3 * common))]) + design(x) @ by_observations
    assert result.points.covariance.dense() == pytest.approx(J @ Q @ J.T, abs=1e-10)
