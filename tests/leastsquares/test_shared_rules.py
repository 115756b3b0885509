"""The small pieces that several verbs share, against NumPy."""

import numpy as np
import pytest

from frames.leastsquares.factors import (
    IndefiniteError,
    inverse_factor,
    project_off,
    project_off_symmetric,
)
from frames.leastsquares.statistics import quadratic_forms, sample_subsets
from frames.leastsquares.variance_components import common_factor, next_factors

RANDOM = np.random.default_rng(0)
ROOT = RANDOM.standard_normal((6, 4))
SINGULAR = ROOT @ ROOT.T


def test_the_rank_does_not_depend_on_units():
    units = 10.0 ** np.arange(-6, 6, 2)
    matrix = SINGULAR * units * units[:, None]
    factor, null = inverse_factor(matrix)
    assert null.shape == (6, 2)
    np.testing.assert_allclose(matrix @ factor @ factor.T @ matrix, matrix, rtol=1e-9)
    with pytest.raises(IndefiniteError):
        inverse_factor(SINGULAR - 0.01 * np.eye(6))


def test_the_tolerance_decides_a_doubtful_rank():
    matrix = SINGULAR + 1e-11 * np.eye(6)
    assert [inverse_factor(matrix, tolerance=each)[1].shape[1] for each in (1e-13, 1e-10)] == [0, 2]


def test_projections():
    basis = np.linalg.qr(RANDOM.standard_normal((6, 2)))[0]
    projector = np.eye(6) - basis @ basis.T
    np.testing.assert_allclose(project_off(ROOT, basis), projector @ ROOT)
    expected = projector @ SINGULAR @ projector
    np.testing.assert_allclose(project_off_symmetric(SINGULAR, basis), expected)


@pytest.mark.parametrize("reference", [None, np.eye(6)[None]])
def test_quadratic_forms(reference):
    vector = ROOT @ np.arange(4.0)
    squares, ranks = quadratic_forms(vector[None], SINGULAR[None], reference)
    assert squares == pytest.approx([14.0]) and ranks.tolist() == [4]


def test_a_block_of_rounding_has_no_rank_beside_its_reference():
    assert quadratic_forms(np.ones((1, 6)), 1e-15 * SINGULAR[None], np.eye(6)[None])[1] == 0


def test_variance_factors():
    factors = next_factors([8.0, 0.0, 5.0], [4.0, 3.0, 0.1], current=[3.0, 1.0, 7.0])
    assert factors == pytest.approx([6.0, 1e-6, 7.0])
    assert next_factors(8.0, 4.0, common=0.5, common_dof=2.0) == pytest.approx(1.5)
    assert common_factor([8.0, 64.0], [4.0, 8.0]) == pytest.approx(128 ** (1 / 3))


def test_subsets_are_complete_where_few_and_repeatable_where_many():
    assert len({tuple(rows) for rows in sample_subsets(np.arange(6), 3)}) == 20
    first, second = (sample_subsets(np.arange(100), 3, 50) for _ in range(2))
    assert np.array_equal(first, second) and all(len(set(rows)) == 3 for rows in first)
    assert len(first) == 50
