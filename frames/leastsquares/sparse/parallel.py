"""The compiled form of `multifrontal`, with the branches of the tree on separate threads.

Each sum is formed in an order that the tree alone decides, so no result depends on the threads.
"""

from __future__ import annotations

from collections.abc import Callable
from queue import LifoQueue
from threading import Lock

import numpy as np

from frames.leastsquares.normal import Sparse
from frames.leastsquares.sparse.loops import load_kernels
from frames.leastsquares.sparse.multifrontal import HOLD
from frames.leastsquares.sparse.structure import Structure, Tree
from frames.support.arrays import Floats, Indices, map_chunks
from frames.support.threads import map_threads, single_blas_thread

_THREADS = 4
#: The tree is cut into at most this many branches.
_BRANCHES = 96
#: Moving an element of a front costs about as much as this many multiplications.
_MOVE = 60


def factorise(
    structure: Structure, matrix: Sparse, held: Indices, factor: Floats, tolerance: float
) -> bool:
    """Fill `factor` with L, for a CSR matrix. Returns false if a pivot is not above `tolerance`."""
    kernels, tree = load_kernels(), structure.tree
    updates = kernels.slots(len(tree.parents))
    extra = np.zeros(structure.size)
    extra[held] = HOLD
    normal = (*_compressed_rows(matrix), extra, structure.order, structure.position)
    failed: list[bool] = []

    def work(nodes: Indices) -> None:
        if not failed and not kernels.factorise(tree, nodes, updates, factor, normal, tolerance):
            failed.append(True)

    _traverse(tree, work, upwards=True)
    return not failed


def solve(structure: Structure, factor: Floats, right: Floats) -> Floats:
    """Return ``(LL')^-1 right`` for a few columns, in the unknowns' own order."""
    kernels, tree = load_kernels(), structure.tree
    fronts = kernels.slots(len(tree.parents))
    work = np.ascontiguousarray(right.take(structure.order, axis=0).T)
    _traverse(tree, lambda nodes: kernels.forward(tree, nodes, fronts, factor, work), upwards=True)
    _traverse(tree, lambda nodes: kernels.backward(tree, nodes, factor, work), upwards=False)
    return work.take(structure.position, axis=1).T


def selected_inverse(structure: Structure, factor: Floats) -> Floats:
    """Return ``(LL')^-1`` at the structure's `elements`."""
    kernels, tree = load_kernels(), structure.tree
    known, storage = kernels.slots(len(tree.parents)), np.empty(len(structure.elements.rows))

    def work(nodes: Indices) -> None:
        kernels.invert(tree, nodes, known, factor, storage, structure.elements)

    _traverse(tree, work, upwards=False)
    return storage


def in_elements(structure: Structure, rows: Indices, columns: Indices) -> Indices:
    """Return what `Structure.in_elements` does."""
    first, second = structure.position[rows], structure.position[columns]
    return np.asarray(load_kernels().locate(structure.elements, first, second))


def propagated_variances(
    structure: Structure, selected: Floats, scale: Floats, design: Sparse
) -> Floats:
    """Return ``diag(A S Z S A')`` for the selected inverse Z; NaN where Z lacks an element."""
    kernels, variances = load_kernels(), np.empty(design.shape[0])
    starts, columns, values = _compressed_rows(design)
    shared = structure.elements, selected, structure.position, scale, columns, values

    def work(part: slice) -> None:
        kernels.row_forms(*shared, starts[part.start : part.stop + 1], variances[part])

    map_chunks(work, len(variances))
    return variances


def _compressed_rows(matrix: Sparse) -> tuple[Indices, Indices, Floats]:
    """Return a CSR matrix's arrays in one set of types, so that one compiled loop serves all."""
    columns = matrix.indices.astype(np.int32, copy=False)
    return matrix.indptr.astype(np.intp), columns, np.require(matrix.data, np.float64, ["C", "W"])


def _branches(tree: Tree) -> tuple[list[Indices], list[int]]:
    """Cut the tree into connected pieces of about equal work: their nodes, and their parents.

    The last piece, which may be empty, holds the roots that are too small for one of their own.
    """
    widths, belows = np.diff(tree.columns).astype(float), np.diff(tree.belows)
    costs = (widths + _MOVE) * (widths + belows) ** 2
    limit, parents, pending = costs.sum() / _BRANCHES, tree.parents.tolist(), [*costs.tolist(), 0.0]
    tops = []
    for node, parent in enumerate(parents):
        if pending[node] >= limit:
            tops.append(node)
        else:
            pending[parent] += pending[node]
    pieces = [-1] * len(parents) + [len(tops)]
    for number, node in enumerate(tops):
        pieces[node] = number
    for node in reversed(range(len(parents))):
        if pieces[node] < 0:
            pieces[node] = pieces[parents[node]]
    labels = np.array(pieces[:-1])
    members = [np.flatnonzero(labels == number) for number in range(len(tops) + 1)]
    return members, [pieces[parents[node]] for node in tops]


@single_blas_thread()
def _traverse(tree: Tree, work: Callable[[Indices], object], *, upwards: bool) -> None:
    """Do `work` on each piece of the tree: after its children, or else after its parent."""
    members, parents = _branches(tree)
    followers: list[list[int]] = [[] for _ in members]
    awaited = [0] * len(members)
    for child, parent in enumerate(parents):
        before, later = (child, parent) if upwards else (parent, child)
        followers[before].append(later)
        awaited[later] += 1
    # The newest piece is taken first, so that few update matrices wait in memory.
    ready: LifoQueue[int | None] = LifoQueue()
    for piece in np.flatnonzero(np.equal(awaited, 0)).tolist():
        ready.put(piece)
    lock, unfinished, stopped = Lock(), len(members), False

    def serve(_: int) -> None:
        nonlocal unfinished, stopped
        try:
            while unfinished and (piece := ready.get()) is not None and not stopped:
                work(members[piece] if upwards else members[piece][::-1].copy())
                with lock:
                    unfinished -= 1
                    for later in followers[piece]:
                        awaited[later] -= 1
                        if not awaited[later]:
                            ready.put(later)
        finally:  # Whether done or interrupted, wake the next thread to say so.
            stopped = True
            ready.put(None)

    map_threads(serve, range(_THREADS), _THREADS)
