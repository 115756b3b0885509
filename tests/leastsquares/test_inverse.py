"""Every route to a generalised inverse, against NumPy and the Moore-Penrose conditions."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

from frames.leastsquares.inverse import invert
from frames.support.errors import InputError
from tests.leastsquares.designs import grid, grid_geometry, plane, traverse

DENSE = ["constraints", "lu", "cholesky", "svd"]
ALL = [*DENSE, "sparse"]


def full(inverse):
    return inverse.solve(np.eye(inverse.size))


def semi_definite(size, rank, seed=0):
    factor = np.random.default_rng(seed).standard_normal((size, rank))
    return factor @ factor.T


def assert_close(actual, expected, tolerance):
    """Compare symmetric matrices on the scale of their diagonal, whatever the units."""
    roots = np.sqrt(expected.diagonal())
    assert np.abs((actual - expected) / roots / roots[:, None]).max() < tolerance


def assert_annulled(normal, inverse):
    roots = np.sqrt(np.where(normal.diagonal() > 0, normal.diagonal(), 1.0))[:, None]
    lengths = np.linalg.norm(inverse.null_space * roots, axis=0)
    assert np.abs(normal @ inverse.null_space / roots / lengths).max() < 1e-9
    assert np.linalg.matrix_rank(inverse.null_space * roots / lengths) == inverse.defect


@pytest.mark.parametrize("method", DENSE)
@pytest.mark.parametrize(("size", "rank"), [(1, 1), (6, 6), (12, 9), (40, 5), (90, 83)])
def test_four_moore_penrose_conditions(method, size, rank):
    normal = semi_definite(size, rank)
    inverse = invert(normal, method)
    plus = full(inverse)
    assert (inverse.method, inverse.size, inverse.defect) == (method, size, size - rank)
    assert_allclose(normal @ plus @ normal, normal, atol=1e-9)
    assert_allclose(plus @ normal @ plus, plus, atol=1e-9 * plus.max())
    assert_allclose((normal @ plus).T, normal @ plus, atol=1e-9)
    assert_allclose((plus @ normal).T, plus @ normal, atol=1e-9)
    assert_allclose(plus, np.linalg.pinv(normal, rcond=1e-11), atol=1e-9 * plus.max())


@pytest.mark.parametrize("method", DENSE)
@pytest.mark.parametrize("told", [0, 2, 3])
def test_metres_beside_radians(method, told):
    network = grid(5)
    inverse = invert(network.normal, method, null_space=network.null_space[:, :told])
    whitened = network.design.toarray() / np.sqrt(network.weights.variances)[:, None]
    half = np.linalg.pinv(whitened, rcond=1e-11)
    assert inverse.defect == 3
    assert_array_equal(inverse.null_space[:, :told], network.null_space[:, :told])
    assert_close(full(inverse), half @ half.T, 1e-8)


@pytest.mark.parametrize("method", ALL)
def test_rank_does_not_depend_on_units(method):
    units = 10.0 ** np.random.default_rng(2).uniform(-7, 7, 30)
    regular = semi_definite(30, 60)
    inverse = invert(regular * units * units[:, None], method)
    assert inverse.defect == 0
    assert_close(full(inverse), np.linalg.inv(regular) / units / units[:, None], 1e-11)
    singular = semi_definite(30, 26) * units * units[:, None]
    inverse = invert(singular, method)
    assert inverse.defect == 4
    assert_annulled(singular, inverse)


@pytest.mark.parametrize("method", ALL)
def test_weights_over_ten_orders_of_magnitude(method):
    weights = 10.0 ** np.linspace(-5, 5, 21)
    np.random.default_rng(3).shuffle(weights)
    design = np.diff(np.eye(22), axis=0)
    inverse = invert(design.T * weights @ design, method)
    ends = design.sum(axis=0)
    assert inverse.defect == 1
    assert ends @ inverse.solve(ends) == pytest.approx((1 / weights).sum(), rel=1e-5)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("told", [False, True])
def test_further_defects_are_found(method, told):
    points, lines = grid_geometry(7)
    loose_points, loose_lines = grid_geometry(4, seed=5)
    points = np.vstack([points, loose_points + 9000, [[-700, 4000], [20000, 100]]])
    network = plane(points, np.vstack([lines, loose_lines + 49]), distances_only=[(3, 65)])
    known = network.null_space if told else None
    inverse = invert(network.normal, method, null_space=known, groups=network.groups)
    # The datum, the loose part, a point on one distance with no orientation, an unobserved point.
    assert inverse.defect == 3 + 3 + 2 + 3
    assert_annulled(network.normal, inverse)
    normal = network.normal.toarray()
    observed = np.ix_(*[normal.diagonal() > 0] * 2)
    assert_close((normal @ full(inverse) @ normal)[observed], normal[observed], 1e-7)


@pytest.mark.parametrize("method", ALL)
def test_a_rounded_zero_is_not_an_observation(method):
    design = np.array([[1.0, 6e-17], [-1.0, 1.2e-16]])
    inverse = invert(design.T @ design, method, groups=[0, 0])
    assert inverse.defect == 1
    assert_allclose(np.abs(inverse.null_space[:, 0]), [0, 1], atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_large_loose_part_is_found_though_its_pivots_are_noise(seed):
    points, lines = grid_geometry(30, seed)
    lines = np.vstack([lines, lines + 900])
    hinged = plane(np.vstack([points, points + 20000]), lines, [(899, 900), (870, 929)])
    inverse = invert(hinged.normal, "sparse", null_space=hinged.null_space, groups=hinged.groups)
    assert inverse.defect == 4
    assert_annulled(hinged.normal, inverse)
    assert invert(hinged.normal, "sparse", groups=hinged.groups).defect == 4


@pytest.mark.parametrize(
    ("method", "count", "tolerance"), [*((name, 250, 1e-6) for name in ALL), ("sparse", 2000, 1e-3)]
)
def test_long_traverse_is_weak_but_not_singular(method, count, tolerance):
    """The angle between the first and last orientations has the variance of all the directions."""
    network = traverse(count)
    inverse = invert(network.normal, method, null_space=network.null_space, groups=network.groups)
    assert inverse.defect == 3
    first, last = 2, 3 * count - 1
    variance = inverse.entries([first, last, first], [first, last, last]) @ [1, 1, -2]
    assert variance == pytest.approx(2 * (count - 1) * 5e-6**2, rel=tolerance)


@pytest.mark.parametrize("grouped", [False, True])
def test_sparse_is_the_plain_inverse_without_the_held_unknowns(grouped):
    network = grid(16)
    groups = network.groups if grouped else None
    inverse = invert(network.normal, "sparse", null_space=network.null_space, groups=groups)
    free = np.ix_(*[np.setdiff1d(np.arange(inverse.size), inverse.held)] * 2)
    expected = linalg.cho_solve(
        linalg.cho_factor(network.normal.toarray()[free]), np.eye(inverse.size - 3)
    )
    everything = inverse.entries(*np.indices((inverse.size, inverse.size)))
    for matrix in full(inverse), everything:
        assert_close(matrix[free], expected, 1e-9)
        assert not matrix[inverse.held].any()
        assert not matrix[:, inverse.held].any()


@pytest.mark.parametrize("seed", range(12))
def test_sparse_on_random_patterns(seed):
    generator = np.random.default_rng(seed)
    size = int(generator.integers(2, 400))
    links = generator.integers(size, size=(int(size * generator.uniform(0.3, 3)), 2))
    if seed % 3 == 0:
        links[:, 0] %= 2  # Nearly everything hangs on two hubs.
    design = np.eye(size)[links[:, 0]] - np.eye(size)[links[:, 1]]
    normal = design.T * generator.uniform(0.1, 10, len(links)) @ design
    groups = generator.integers(size, size=size) if seed % 2 else None
    inverse = invert(sparse.coo_array(normal), "sparse", groups=groups)
    parts, _ = sparse.csgraph.connected_components(sparse.csr_array(normal))
    matrix = inverse.entries(*np.indices(normal.shape))
    assert inverse.defect == parts
    assert_allclose(matrix, full(inverse), atol=1e-9)
    assert_allclose(normal @ matrix @ normal, normal, atol=1e-8)
    assert_allclose(matrix @ normal @ matrix, matrix, atol=1e-8)


def test_elements_on_the_pattern_need_no_solve(monkeypatch):
    network = grid(16)
    inverse = invert(network.normal, "sparse", groups=network.groups)
    rows, columns = network.normal.tocoo().coords
    expected = full(inverse)[rows, columns]
    monkeypatch.delattr("frames.leastsquares.sparse.inverse.substitute")
    assert_allclose(inverse.entries(rows, columns), expected, atol=1e-10 * expected.max())


def test_like_is_safe_whatever_the_pattern():
    points, lines = grid_geometry(12)
    earlier = invert(plane(points, lines).normal, "sparse")
    far = np.vstack([lines, [[0, 143], [11, 132]]])
    for network in (
        plane(points * 1.1, lines),
        plane(points, lines[9:]),
        plane(points, far),
        grid(9),
    ):
        normal = network.normal.toarray()
        matrix = full(invert(network.normal, "sparse", like=earlier))
        assert_close(normal @ matrix @ normal, normal, 1e-9)


def test_like_spares_the_ordering(monkeypatch):
    network = grid(6)
    earlier = invert(network.normal, "sparse", groups=network.groups)
    monkeypatch.delattr("frames.leastsquares.sparse.structure.supernodal_order")
    for like in earlier, earlier.analysis:
        later = invert(4 * network.normal, "sparse", groups=network.groups, like=like)
        assert_allclose(4 * full(later), full(earlier))


@pytest.mark.parametrize("method", ["cholesky", "sparse"])
def test_pickles_and_serves_several_threads(method):
    network = grid(12)
    inverse = invert(network.normal, method, null_space=network.null_space)
    copy = pickle.loads(pickle.dumps(inverse))
    numbers = np.arange(inverse.size)
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(lambda row: copy.entries(row, numbers), range(24)))
    assert_allclose(rows, full(inverse)[:24], atol=1e-16)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("size", [0, 1, 3])
def test_nothing_observed(method, size):
    inverse = invert(np.zeros((size, size)), method)
    assert inverse.defect == size
    assert_array_equal(inverse.solve(np.ones(size)), np.zeros(size))
    assert inverse.entries([], []).shape == (0,)


def test_auto_picks_by_size_and_fill():
    assert invert(grid(4).normal).method == "constraints"
    assert invert(grid(15).normal).method == "sparse"
    assert invert(semi_definite(450, 500)).method == "constraints"


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("matrix", [[[1, 2], [2, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]])
def test_indefinite_is_refused(method, matrix):
    with pytest.raises(InputError, match="not positive semi-definite"):
        invert(np.array(matrix), method)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="method must be one of"):
        invert(np.eye(2), "qr")
    with pytest.raises(InputError, match="not finite"):
        invert(np.diag([1.0, np.inf]))
    with pytest.raises(InputError, match="use the method 'sparse'"):
        invert(sparse.eye_array(1_000_000), "svd")
    with pytest.raises(ValueError, match="does not annul"):
        invert(np.eye(2), null_space=np.ones((2, 1)))
    with pytest.raises(ValueError, match="independent"):
        invert(np.zeros((2, 2)), null_space=np.ones((2, 2)))


@pytest.mark.parametrize("hubs", [0, 3])
def test_the_order_keeps_the_fill_of_a_lattice_far_below_a_bands(hubs):
    side = 120
    line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    links = sparse.lil_array(sparse.kron(line, line))
    links[:hubs] = 1.0
    shuffled = np.random.default_rng(0).permutation(side**2)
    links = sparse.csr_array(links + links.T)[shuffled][:, shuffled]
    normal = sparse.csr_array(links + sparse.diags_array(links.sum(axis=1)))
    normal = sparse.csr_array(sparse.kron(normal, np.eye(3) + 1))
    inverse = invert(normal, "sparse", groups=np.arange(side**2).repeat(3))
    assert inverse.analysis.structure.stored / 9 < 0.6 * side**3
    assert inverse.solve(normal @ np.ones(3 * side**2)) == pytest.approx(1)
