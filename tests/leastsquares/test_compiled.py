"""The compiled sparse solver, on small matrices, against the plain one and against NumPy."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from frames.leastsquares.gauss_markov import reliability
from frames.leastsquares.inverse import invert
from frames.leastsquares.sparse import parallel, structure
from tests.leastsquares.designs import grid, grid_geometry, plane, traverse


@pytest.fixture
def both(monkeypatch):
    """``both(normal, ...)`` gives the plain inverse and the compiled one."""

    def inverses(normal, **options):
        plain = invert(normal, "sparse", **options)
        with monkeypatch.context() as patch:
            patch.setattr(structure, "COMPILED", 0)
            compiled = invert(normal, "sparse", **options)
        assert compiled.analysis.structure.compiled and not plain.analysis.structure.compiled
        return plain, compiled

    return inverses


def assert_close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize(("network", "tolerance"), [(grid(30), 1e-9), (traverse(200), 1e-6)])
def test_solutions_cofactors_and_reliability_are_the_plain_ones(network, tolerance, both):
    normal = network.normal
    plain, compiled = both(normal, null_space=network.null_space, groups=network.groups)
    right = normal @ np.random.default_rng(0).standard_normal((plain.size, 3))
    assert_close(compiled.solve(right), plain.solve(right), tolerance)
    assert_close(compiled.solve(right[:, 0]), plain.solve(right[:, 0]), tolerance)
    pattern = normal.nonzero()
    assert_close(compiled.entries(*pattern), plain.entries(*pattern), tolerance)
    far = np.arange(20), plain.size // 2 + np.arange(20)
    assert_close(compiled.entries(*far), plain.entries(*far), tolerance)
    assert compiled.propagated_variances(network.design) is not None
    ours, theirs = (reliability(network.design, network.weights, q) for q in (compiled, plain))
    assert_close(ours.redundancy, theirs.redundancy, 100 * tolerance)


@pytest.mark.parametrize("seed", range(6))
def test_random_patterns_against_numpy(seed, both, monkeypatch):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 400))
    root = sparse.random_array((size, size), density=min(1, (1 + seed) / 2 / size), rng=random)
    normal = sparse.csr_array(root @ root.T + sparse.eye_array(size))
    groups = random.integers(0, size, size) if seed % 2 else None
    _, compiled = both(normal, groups=groups)
    monkeypatch.delattr("frames.leastsquares.sparse.inverse.selected_inverse")
    expected, pattern = np.linalg.inv(normal.toarray()), normal.nonzero()
    assert_close(compiled.entries(*pattern), expected[pattern])
    assert_close(compiled.solve(np.eye(size)[:, :5]), expected[:, :5])


def test_a_further_defect_is_left_to_the_plain_form(both):
    points, lines = grid_geometry(12)
    network = plane(np.vstack([points, [-300, -200]]), lines, distances_only=[(0, 144)])
    plain, compiled = both(network.normal, null_space=network.null_space, groups=network.groups)
    assert compiled.defect == plain.defect == 5


def test_rows_off_the_pattern_are_not_guessed(both):
    network = grid(12)
    _, compiled = both(network.normal, null_space=network.null_space, groups=network.groups)
    assert compiled.propagated_variances(sparse.csr_array(np.ones((1, compiled.size)))) is None


def test_no_bit_depends_on_the_threads_and_the_inverse_pickles(both, monkeypatch):
    network, results = grid(25), []
    for threads in (1, 4):
        monkeypatch.setattr(parallel, "_THREADS", threads)
        inverse = pickle.loads(pickle.dumps(both(network.normal, null_space=network.null_space)[1]))
        results.append(
            [inverse.solve(np.ones(inverse.size)), inverse.entries(*np.eye(1875).nonzero())]
        )
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("upwards", [True, False])
def test_a_failure_in_one_thread_stops_the_others(upwards):
    network, calls = grid(25), []
    tree = structure.Structure(network.normal, network.groups).tree

    def work(nodes):
        calls.append(nodes)
        if len(calls) == 3:
            raise MemoryError

    with pytest.raises(MemoryError):
        parallel._traverse(tree, work, upwards=upwards)
    assert len(calls) < len(parallel._branches(tree)[0])
