"""Every storage and operation against the plain matrix."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg

from frames import Covariance, Helmert, InputError, Points
from frames.core.covariance import LowRankCovariance, OperatorCovariance
from frames.leastsquares.inverse import invert

COUNT, WIDTH = 5, 3
SIZE = COUNT * WIDTH


def definite(size, rng):
    root = rng.normal(size=(size, size))
    return root @ root.T + np.eye(size)


def storage(kind):
    rng = np.random.default_rng(0)
    if kind == "sigmas":
        sigmas = rng.uniform(0, 2, (COUNT, WIDTH))
        return Covariance.from_sigmas(sigmas), np.diag(sigmas.ravel() ** 2)
    if kind == "blocks":
        blocks = [definite(WIDTH, rng) for _ in range(COUNT)]
        return Covariance.from_blocks(blocks), scipy.linalg.block_diag(*blocks)
    if kind == "dense":
        matrix = definite(SIZE, rng)
        return Covariance.from_dense(matrix, WIDTH), matrix
    if kind == "low rank":
        own, matrix = storage("blocks")
        basis, core = rng.normal(size=(SIZE, 2)), definite(2, rng)
        return own + LowRankCovariance(
            basis.reshape(COUNT, WIDTH, 2), core
        ), matrix + basis @ core @ basis.T
    normal, unknowns = definite(20, rng), rng.permutation(20)[:SIZE]
    unknowns[[0, 7]] = -1
    matrix = np.linalg.inv(normal)[np.ix_(unknowns, unknowns)] * np.outer(
        unknowns >= 0, unknowns >= 0
    )
    return OperatorCovariance(invert(normal, "sparse"), unknowns.reshape(COUNT, WIDTH)), matrix


def taken(points):
    picker = np.kron(np.eye(COUNT)[points], np.eye(WIDTH))
    return lambda covariance, matrix: (covariance.take(points), picker @ matrix @ picker.T)


def mapped(shape):
    jacobian = np.random.default_rng(1).normal(size=shape)
    whole = scipy.linalg.block_diag(*np.broadcast_to(jacobian, (COUNT, *shape[-2:])))
    return lambda covariance, matrix: (covariance.mapped(jacobian), whole @ matrix @ whole.T)


OPERATIONS = {
    "itself": lambda covariance, matrix: (covariance, matrix),
    "take": taken([3, 0, 4]),
    "take twice": taken([1, 1, 2]),
    "one map": mapped((2, WIDTH)),
    "a map a point": mapped((COUNT, 6, WIDTH)),
    "map and take": lambda *pair: taken([4, 2])(*mapped((COUNT, WIDTH, WIDTH))(*pair)),
    "scale": lambda covariance, matrix: (covariance.scaled(2.5), 2.5 * matrix),
    "add": lambda covariance, matrix: (covariance + covariance, 2 * matrix),
    "pickle": lambda covariance, matrix: (pickle.loads(pickle.dumps(covariance)), matrix),
}


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("kind", ["sigmas", "blocks", "dense", "low rank", "factor"])
def test_agrees_with_the_plain_matrix(kind, operation):
    covariance, matrix = OPERATIONS[operation](*storage(kind))
    count, width = covariance.count, covariance.width
    by_point = matrix.reshape(count, width, count, width)
    right = np.random.default_rng(2).normal(size=(len(matrix), 4))
    pairs = [
        (covariance.dense(), matrix),
        (covariance.dense([1]), by_point[1, :, 1]),
        (covariance.blocks(), np.einsum("iaib->iab", by_point)),
        (covariance.variances().ravel(), np.diag(matrix)),
        (covariance.cross([0, 1], [1, 1]), by_point[[0, 1], :, [1, 1]]),
        (covariance @ right, matrix @ right),
        (covariance @ right[:, 0], matrix @ right[:, 0]),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def test_many_points_keep_their_full_covariance_in_little_memory():
    points = Points(None, np.random.default_rng(0).normal(size=(200_000, 3)), sigmas=0.03)
    tracemalloc.start()
    moved = Helmert(tx=1, sigmas={"tx": 0.04}).apply(points)
    between = moved.covariance.dense([0, 199_999])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert between[0, 3] == pytest.approx(0.04**2)
    assert moved.sigmas[5] == pytest.approx([0.05, 0.03, 0.03])
    assert peak < 2**27
    assert pickle.loads(pickle.dumps(moved)).covariance.cross(0, 1)[0, 0, 0] == between[0, 3]
    with pytest.raises(InputError, match="GiB"):
        moved.covariance.dense()


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ([[1, 2], [2, 1]], "semi-definite"),
        ([[1, 0], [0, -1e-3]], "semi-definite"),
        ([[0, 1e-3], [1e-3, 1]], "semi-definite"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 0], [0, np.nan]], "NaN"),
    ],
)
def test_a_bad_covariance_names_its_point(block, message):
    blocks = 1e-6 * np.array([np.ones((2, 2)), block, np.zeros((2, 2))])
    for covariance in (blocks, scipy.linalg.block_diag(*blocks)):
        with pytest.raises(InputError, match=f"point B .*{message}") as caught:
            Points("ABC", np.zeros((3, 2)), covariance=covariance)
        assert caught.value.points == ("B",)
