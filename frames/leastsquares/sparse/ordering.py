"""A fill-reducing elimination order for a graph, cut into supernodes that suit dense BLAS."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from frames.leastsquares.normal import Sparse
from frames.leastsquares.sparse.loops import run_loop
from frames.support.arrays import Floats, Indices

#: The stored zeros that cost as much as the interpreter's work for one more supernode.
_FREE_ZEROS = 400

#: Supernodes with a common parent are packed together up to this many unknowns.
_PACKED_WIDTH = 48


def supernodal_order(graph: Sparse, sizes: Indices, compiled: bool) -> tuple[Indices, Indices]:
    """Return the nodes in elimination order, and where each supernode starts (with the end).

    `graph` is symmetric with no diagonal, and node i stands for ``sizes[i]`` unknowns.
    """
    order, count = _minimum_degree(graph), len(sizes)
    ordered = permuted(graph, order)
    arguments = ordered.indptr, ordered.indices, np.arange(count), count, False
    parents, degrees = map(np.array, run_loop(eliminate, *arguments, compiled=compiled)[:2])
    places = np.array([*run_loop(_postorder, parents, compiled=compiled), count])
    later = inverted(places[:-1])
    order, parents, heights = order[later], places[parents[later]], degrees[later] * sizes.mean()
    by_number, by_height = np.argsort(parents, kind="stable"), np.lexsort((-heights, parents))
    firsts = np.searchsorted(parents[by_number], np.arange(count + 2))
    families = firsts, by_number, by_height
    leaders = np.array(run_loop(_amalgamate, *families, sizes[order], heights, compiled=compiled))
    regrouped = np.argsort(leaders, kind="stable")
    starts = np.flatnonzero(np.diff(leaders[regrouped], prepend=-1, append=len(order)))
    return order[regrouped], starts


def permuted(graph: Sparse, order: Indices) -> Sparse:
    """Return the graph with its nodes numbered in this order."""
    rows = graph[order]
    rows.indptr = rows.indptr.astype(np.intp)
    rows.indices = inverted(order)[rows.indices]
    rows.has_sorted_indices = False
    return rows


def inverted(permutation: Indices) -> Indices:
    """Return the place of each number in a permutation."""
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def eliminate(
    starts: Indices, neighbours: Indices, owners: Indices, count: int, listed: bool
) -> tuple[list[int], list[int], list[int], list[int]]:
    """Eliminate `count` sets of consecutive nodes from a graph; `owners` has each node's set.

    Returns each set's parent (`count` for a root), and the number of rows of the factor below it.
    If `listed`, it also returns each such pair of a set and a row, by ascending rows.
    A row reaches the sets of its earlier neighbours, and their ancestors up to its own.
    """
    parents, degrees, last_row = [count] * count, [0] * count, [-1] * count
    sets, rows = [0][:0], [0][:0]  # Empty, and yet of a type that a compiler knows.
    for row in range(len(owners)):
        own = owners[row]
        for place in range(starts[row], starts[row + 1]):
            reached = owners[neighbours[place]]
            while reached < own and last_row[reached] != row:
                last_row[reached] = row
                degrees[reached] += 1
                if listed:
                    sets.append(reached)
                    rows.append(row)
                if parents[reached] == count:
                    parents[reached] = own
                reached = parents[reached]
    return parents, degrees, sets, rows


def _minimum_degree(graph: Sparse) -> Indices:
    """Liu's (1985) multiple minimum degree, which SciPy offers only as a part of SuperLU.

    An incomplete factorisation that drops everything costs little more than its ordering.
    """
    from scipy.sparse.linalg import spilu  # A small network never comes here.

    # A hub, such as a base station of all vectors, would take quadratic time. It belongs last.
    degrees = np.diff(graph.indptr)
    is_hub = degrees > max(2 * np.sqrt(len(degrees)), 10 * degrees.mean())
    hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
    links = graph[others][:, others] if len(hubs) else graph
    if links.nnz:
        dominant = sparse.csc_array(links + sparse.diags_array(1e3 * np.diff(links.indptr) + 1.0))
        settings = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "panel_size": 1}
        factor = spilu(dominant, 1.0, 1.0, **settings, options={"SymmetricMode": True})
        others = others[inverted(factor.perm_c)]
    return np.concatenate([others, hubs])


def _postorder(parents: Indices) -> list[int]:
    """Return each node's place if every subtree stands together, so that few updates wait."""
    count = len(parents)
    sizes, places, ends = [1] * (count + 1), [0] * count, [count] * (count + 1)
    for node in range(count):
        sizes[parents[node]] += sizes[node]
    for node in range(count - 1, -1, -1):
        places[node] = ends[node] = ends[parents[node]] - 1
        ends[parents[node]] -= sizes[node]
    return places


def _amalgamate(
    firsts: Indices, by_number: Indices, by_height: Indices, widths: Indices, heights: Floats
) -> list[int]:
    """Return for each node the last node of its supernode.

    Between a node's `firsts` lie its children, in two orders; the roots come last. `widths` are
    the nodes' unknowns and `heights` the rows of the factor below them.
    """
    count = len(widths)
    leaders = list(range(count))
    for node in range(count + 1):
        # A child joins its parent when the zeros that this stores cost less than its update matrix.
        for place in range(firsts[node], firsts[node + 1] if node < count else 0):
            child = by_height[place]
            zeros = widths[child] * (widths[node] + heights[node] - heights[child])
            if zeros <= _FREE_ZEROS + 0.05 * heights[child] * heights[child]:
                leaders[child] = node
                widths[node] += widths[child]
        # Narrow siblings join each other, such as thousands of points that hang on one station.
        earlier = -1
        for place in range(firsts[node], firsts[node + 1]):
            child = by_number[place]
            if leaders[child] == child and widths[child] < _PACKED_WIDTH:
                if earlier >= 0 and widths[earlier] + widths[child] <= _PACKED_WIDTH:
                    leaders[earlier] = child
                    widths[child] += widths[earlier]
                earlier = child
    for node in range(count - 1, -1, -1):
        leaders[node] = leaders[leaders[node]]
    return leaders
