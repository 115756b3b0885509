"""A fill-reducing elimination order for a graph, cut into supernodes that suit dense BLAS."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse

from frames.leastsquares.normal import Sparse
from frames.support.arrays import Indices

#: The stored zeros that cost as much as the interpreter's work for one more supernode.
_FREE_ZEROS = 400

#: Supernodes with a common parent are packed together up to this many unknowns.
_PACKED_WIDTH = 48


def supernodal_order(graph: Sparse, sizes: Indices) -> tuple[Indices, Indices]:
    """Return the nodes in elimination order, and where each supernode starts (with the end).

    `graph` is symmetric with no diagonal, and node i stands for ``sizes[i]`` unknowns.
    """
    order = _nested_dissection(graph, sizes)
    parents, degrees = _elimination_tree(sparse.triu(graph[order][:, order], format="csr"))
    heights = np.asarray(degrees) * sizes.mean()
    leaders = _amalgamate(parents, sizes[order].tolist(), heights.tolist())
    regrouped = np.argsort(leaders, kind="stable")
    starts = np.flatnonzero(np.diff(leaders[regrouped], prepend=-1, append=len(order)))
    return order[regrouped], starts


def _nested_dissection(graph: Sparse, sizes: Indices) -> Indices:
    if graph.nnz == 0:
        return np.arange(len(sizes))
    import pymetis

    index_type = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(
        graph.indptr.astype(index_type), graph.indices.astype(index_type)
    )
    order, _ = pymetis.nested_dissection(adjacency, vweights=sizes.astype(index_type))
    return np.asarray(order, dtype=np.intp)


def _elimination_tree(upper: Sparse) -> tuple[list[int], list[int]]:
    """Return each node's parent and its number of neighbours when it is eliminated.

    A root's parent is the number of nodes.
    """
    count = upper.shape[0]
    starts, later = upper.indptr.tolist(), upper.indices.tolist()
    parents, degrees = [count] * count, [0] * count
    inherited: dict[int, set[int]] = {}
    for node in range(count):
        neighbours = inherited.pop(node, None) or set()
        neighbours.discard(node)
        neighbours.update(later[starts[node] : starts[node + 1]])
        if not neighbours:
            continue
        parent = parents[node] = min(neighbours)
        degrees[node] = len(neighbours)
        others = inherited.setdefault(parent, neighbours)
        if len(others) < len(neighbours):
            neighbours |= others
            inherited[parent] = neighbours
        elif others is not neighbours:
            others |= neighbours
    return parents, degrees


def _amalgamate(parents: list[int], widths: list[int], heights: list[float]) -> Indices:
    """Return for each node the last node of its supernode.

    `widths` are the nodes' unknowns and `heights` the rows of the factor below them. A child joins
    its parent when the zeros that this stores cost less than passing its update matrix on.
    """
    count = len(parents)
    leaders = list(range(count))
    children: dict[int, list[int]] = {}
    for node in range(count):
        apart = []
        for child in sorted(children.pop(node, ()), key=heights.__getitem__, reverse=True):
            zeros = widths[child] * (widths[node] + heights[node] - heights[child])
            if zeros <= _FREE_ZEROS + 0.05 * heights[child] ** 2:
                leaders[child] = node
                widths[node] += widths[child]
            else:
                apart.append(child)
        if len(apart) > 1:
            _pack(apart, widths, leaders)
        children.setdefault(parents[node], []).append(node)
    _pack(children.get(count, []), widths, leaders)
    for node in reversed(range(count)):
        leaders[node] = leaders[leaders[node]]
    return np.array(leaders, dtype=np.intp)


def _pack(siblings: list[int], widths: list[int], leaders: list[int]) -> None:
    """Join narrow siblings, such as the thousands of points that hang on one base station."""
    narrow = sorted(node for node in siblings if widths[node] < _PACKED_WIDTH)
    for earlier, node in pairwise(narrow):
        if widths[earlier] + widths[node] <= _PACKED_WIDTH:
            leaders[earlier] = node
            widths[node] += widths[earlier]
