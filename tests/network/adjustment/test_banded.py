"""A banded covariance stays sparse, and gives what the same matrix gives when it is full."""

import numpy as np
import pytest
from scipy import sparse

import frames
from frames import Datum, Network, Points
from frames.core.result import record_of
from frames.observations.kinds import Kind
from frames.observations.network import build_network
from frames.observations.table import Observations, sparse_covariance


def levelling(count, correlations=(0.4, -0.1)):
    """Points, ends, values and covariance of lines to the next point and the next but one."""
    generator = np.random.default_rng(1)
    stations = np.arange(count) // 2
    targets = stations + 1 + np.arange(count) % 2
    heights = generator.uniform(0, 50, targets.max() + 1)
    offsets = range(-len(correlations), len(correlations) + 1)
    matrix = sparse.diags_array(
        [*correlations[::-1], 1, *correlations], offsets=offsets, shape=(count, count)
    )
    scale = sparse.diags_array(generator.uniform(1e-3, 2e-3, count))
    values = heights[targets] - heights[stations] + generator.normal(0, 1.5e-3, count)
    values[count // 2] += 0.02
    return Points(None, heights), stations, targets, values, scale @ matrix @ scale


def banded(points, stations, targets, values, covariance):
    sigmas, correlations = sparse_covariance(np.arange(len(values)), covariance)
    ends = {"stations": stations, "targets": targets}
    observations = Observations.create(
        len(values), kinds=Kind.DH, **ends, values=values, sigmas=sigmas, correlations=correlations
    )
    return build_network(points, observations)


@pytest.mark.parametrize(
    "options",
    [{}, {"fix": "1,30"}, {"reject": True}, {"datum": Datum(matrix=np.eye(52)[[0, 20]])}],
    ids=["free", "fixed", "rejecting", "own constraints"],
)
@pytest.mark.parametrize("correlations", [(0.4, -0.1), (-0.5,)])
@pytest.mark.filterwarnings("ignore:.*distort the network")
def test_banded_equals_full(correlations, options):
    points, stations, targets, values, covariance = case = levelling(100, correlations)
    full = Network(points).observe("dh", stations, targets, values, covariance=covariance.toarray())
    with pytest.warns(frames.FramesWarning) if options.get("reject") else np.errstate():
        found, expected = (frames.adjust(each, **options) for each in (banded(*case), full))
    assert record_of(found).outcome.solution.model.observations.bands
    assert found.statistics.dof == expected.statistics.dof
    assert found.statistics.vtpv == pytest.approx(expected.statistics.vtpv)
    for name in ("residuals", "redundancy", "w", "detectable_errors", "external_reliability"):
        assert getattr(found, name) == pytest.approx(
            getattr(expected, name), rel=1e-5, abs=1e-7, nan_ok=True
        )
    assert found.points.covariance.dense() == pytest.approx(
        expected.points.covariance.dense(), abs=1e-12
    )
    assert found.error_effects([3]) == pytest.approx(expected.error_effects([3]), abs=1e-9)
    assert found.matrices.pseudoinverse == pytest.approx(expected.matrices.pseudoinverse, abs=1e-11)
    if "fix" in options:
        assert dict(found.statistics.distortion_test) == pytest.approx(
            dict(expected.statistics.distortion_test)
        )


def test_a_long_chain_makes_no_full_matrix():
    result = frames.adjust(banded(*levelling(8000, (0.3,))))
    assert result.statistics.method == "sparse"
    assert result.redundancy.sum() == pytest.approx(result.statistics.dof)
    assert "matrix" not in vars(record_of(result).outcome.solution.weights)


def test_small_blocks_in_a_band_become_blocks():
    covariance = sparse.block_diag([[[4.0, 1], [1, 1]]] * 50 + [[[9.0]]], format="csr")
    sigmas, ((rows, matrices),) = sparse_covariance(np.arange(101), covariance)
    assert sigmas.tolist() == [2, 1] * 50 + [3]
    assert rows.tolist() == np.arange(100).reshape(50, 2).tolist()
    assert matrices[7].tolist() == [[1, 0.5], [0.5, 1]]


def test_a_band_that_is_no_covariance_is_refused():
    with pytest.raises(frames.InputError, match="not positive definite"):
        frames.adjust(banded(*levelling(100, (0.7,))))
