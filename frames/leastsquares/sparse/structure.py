"""Where the elements of a sparse Cholesky factor lie: the symbolic analysis."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from frames.leastsquares.normal import Sparse
from frames.leastsquares.sparse.loops import run_loop
from frames.leastsquares.sparse.ordering import eliminate, inverted, permuted, supernodal_order
from frames.support.arrays import Floats, Indices

#: From this many unknowns, compiled loops gain more than it costs to load them.
COMPILED = 100_000


class Tree(NamedTuple):
    """All supernodes in flat arrays. Children come before their parents.

    The first four arrays say where each supernode's part of something begins, and end with its
    total length.
    """

    columns: Indices  #: Of the unknowns, in elimination order.
    panels: Indices  #: Of the factor's storage.
    belows: Indices  #: Of `rows` and `places`.
    families: Indices  #: Of `children`.
    rows: Indices  #: The rows under the diagonal block, ascending.
    places: Indices  #: Where each of those lies in the parent's front.
    children: Indices
    parents: Indices  #: The number of supernodes, for a root.


class Elements(NamedTuple):
    """The elements of the lower triangle that are not fill, column by column.

    They are all pairs of unknowns within a group, or in two groups that the matrix links.
    """

    starts: Indices  #: Where each column begins, and where the last ends.
    rows: NDArray[np.int32]  #: Ascending in each column.
    in_panel: NDArray[np.int32]  #: The same rows, as the column's panel counts them.


class Supernode(NamedTuple):
    """Consecutive columns of the factor that share their rows, stored as one dense panel.

    Its front is the square matrix over its own columns and the rows below them.
    """

    start: int
    stop: int
    offset: int  #: Where the panel begins in the flat storage.
    below: Indices  #: The rows under the diagonal block, ascending.
    children: list[tuple[int, Indices]]  #: Each child, and where its `below` lies in this front.

    def panel(self, storage: Floats) -> Floats:
        """Return a view of the diagonal block with the rows below it."""
        width = self.stop - self.start
        length = width * (width + len(self.below))
        return storage[self.offset : self.offset + length].reshape(-1, width)


class Structure:
    """The elimination order and the supernodes of a symmetric pattern; children come first.

    Attributes
    ----------
    order, position
        The unknown in each place of the elimination, and the place of each unknown.
    stored
        The length of the flat storage for all panels.
    compiled
        Whether the work on this pattern is done by compiled loops.
    """

    def __init__(self, pattern: Sparse, groups: Indices | None) -> None:
        self.size: int = pattern.shape[0]
        self.compiled = self.size >= COMPILED
        self.groups = np.arange(self.size) if groups is None else groups
        sizes = np.bincount(self.groups)
        graph = _group_graph(pattern, self.groups, len(sizes))
        group_order, bounds = supernodal_order(graph, sizes, self.compiled)
        self.order = np.argsort(inverted(group_order)[self.groups], kind="stable")
        self.position = inverted(self.order)
        ordered = permuted(graph, group_order)
        self.tree, self.elements = _analyse(ordered, sizes[group_order], bounds, self.compiled)
        self.stored = int(self.tree.panels[-1])

    @cached_property
    def supernodes(self) -> list[Supernode]:
        """The `tree`, one supernode at a time."""
        tree, supernodes = self.tree, []
        columns, panels, belows, families = (bounds.tolist() for bounds in tree[:4])
        children = tree.children.tolist()
        for node in range(len(tree.parents)):
            family = children[families[node] : families[node + 1]]
            supernodes.append(
                Supernode(
                    columns[node],
                    columns[node + 1],
                    panels[node],
                    tree.rows[belows[node] : belows[node + 1]],
                    [(child, tree.places[belows[child] : belows[child + 1]]) for child in family],
                )
            )
        return supernodes

    @cached_property
    def _columns(self) -> Indices:
        return np.arange(self.size).repeat(np.diff(self.elements.starts))

    @cached_property
    def _keys(self) -> Indices:
        return self._columns * self.size + self.elements.rows

    @cached_property
    def element_places(self) -> Indices:
        """Where the factor stores each of the `elements`."""
        tree, widths = self.tree, np.diff(self.tree.columns)
        tops = np.arange(self.size) + (tree.panels[:-1] - tree.columns[:-1]).repeat(widths)
        strides = widths.repeat(widths)[self._columns]
        return np.asarray(tops[self._columns] + strides * self.elements.in_panel)

    def in_factor(self, rows: Indices, columns: Indices) -> Indices:
        """Return where the factor stores pairs of unknowns, or -1 if they are not `elements`."""
        found = self.in_elements(rows, columns)
        return np.where(found < 0, -1, self.element_places[found])

    def in_elements(self, rows: Indices, columns: Indices) -> Indices:
        """Return which of the `elements` these pairs of unknowns are, or -1."""
        first, second = self.position[rows], self.position[columns]
        keys = np.minimum(first, second) * self.size + np.maximum(first, second)
        found = np.searchsorted(self._keys, keys)
        return np.where(self._keys[found] == keys, found, -1)


def _group_graph(pattern: Sparse, groups: Indices, count: int) -> Sparse:
    """Return the symmetric graph, without a diagonal, of the groups that the pattern links."""
    size = len(groups)
    labels = groups.astype(pattern.indices.dtype)
    marks = np.ones(max(size, pattern.nnz), dtype=bool)
    to_groups = sparse.csr_array(
        (marks[: pattern.nnz], labels[pattern.indices], pattern.indptr), shape=(size, count)
    )
    members = sparse.csr_array(
        (marks[:size], (labels, np.arange(size, dtype=labels.dtype))), shape=(count, size)
    )
    links = members @ to_groups
    upper = sparse.triu(links + links.T, k=1, format="csr")
    return sparse.csr_array(upper + upper.T)


def _analyse(
    graph: Sparse, sizes: Indices, bounds: Indices, compiled: bool
) -> tuple[Tree, Elements]:
    """Return the supernodes of an ordered graph whose node i stands for ``sizes[i]`` unknowns."""
    count, nodes = len(bounds) - 1, len(sizes)
    numbers, firsts = np.arange(count), _bounds(sizes)
    owners = numbers.repeat(np.diff(bounds))
    found = run_loop(eliminate, graph.indptr, graph.indices, owners, count, True, compiled=compiled)
    parents, _, sets, reached = (np.array(each, dtype=np.intp) for each in found)
    # Each pair of a supernode and a node below it, with its first row among all such rows.
    pairs = np.sort(sets * nodes + reached)
    sets, reached = np.divmod(pairs, nodes)
    heights = sizes[reached]
    first_rows = _bounds(heights)
    columns, belows = firsts[bounds], first_rows[np.searchsorted(sets, np.arange(count + 1))]
    widths = np.diff(columns)

    def in_front(supernodes: Indices, wanted: Indices) -> Indices:
        """Where the first unknown of each wanted node lies in a supernode's front."""
        below = first_rows[np.searchsorted(pairs, supernodes * nodes + wanted)] - belows[supernodes]
        own = owners[wanted] == supernodes
        return np.where(own, firsts[wanted] - columns[supernodes], widths[supernodes] + below)

    children = np.argsort(parents, kind="stable")
    tree = Tree(
        columns=columns,
        panels=_bounds(widths * (widths + np.diff(belows))),
        belows=belows,
        families=np.searchsorted(parents[children], np.arange(count + 1)),
        rows=_ranges(firsts[reached], heights),
        places=_ranges(in_front(parents[sets], reached), heights),
        children=children,
        parents=parents,
    )

    # The rows of each node's first column: its own, and those of its later neighbours.
    near, far = np.arange(nodes).repeat(np.diff(graph.indptr)), graph.indices
    links = np.concatenate([(near * nodes + far)[far > near], np.arange(nodes) * (nodes + 1)])
    near, far = np.divmod(np.sort(links), nodes)
    rows = _ranges(firsts[far], sizes[far]).astype(np.int32)
    in_panel = _ranges(in_front(owners[near], far), sizes[far]).astype(np.int32)
    node_bounds = _bounds(sizes[far])[np.searchsorted(near, np.arange(nodes + 1))]
    # Each further column of a node begins one row further down.
    begins = np.arange(firsts[-1]) + (node_bounds[:-1] - firsts[:-1]).repeat(sizes)
    lengths = node_bounds[1:].repeat(sizes) - begins
    taken = _ranges(begins, lengths)
    return tree, Elements(_bounds(lengths), rows[taken], in_panel[taken])


def _bounds(lengths: Indices) -> Indices:
    """Return where pieces of these lengths begin, one after another, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.intp, copy=False)


def _ranges(firsts: Indices, lengths: Indices) -> Indices:
    """Return the ranges ``first .. first + length`` one after another."""
    shifts = (firsts + lengths - lengths.cumsum()).repeat(lengths)
    shifts += np.arange(len(shifts))
    return shifts
