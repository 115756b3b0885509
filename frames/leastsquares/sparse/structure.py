"""Where the elements of a sparse Cholesky factor lie: the symbolic analysis."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from frames.leastsquares.normal import Sparse
from frames.leastsquares.sparse.loops import run_loop
from frames.leastsquares.sparse.ordering import eliminate, inverted, permuted, supernodal_order
from frames.support.arrays import Floats, Indices

#: From this many unknowns, compiled loops gain more than it costs to load them.
COMPILED = 100_000


class Tree(NamedTuple):
    """All supernodes in flat arrays. Children come before their parents.

    The first five arrays say where each supernode's part of something begins, and end with its
    total length.
    """

    columns: Indices  #: Of the unknowns, in elimination order.
    panels: Indices  #: Of the factor's storage.
    belows: Indices  #: Of `rows` and `places`.
    links: Indices  #: Of `linked`.
    families: Indices  #: Of `children`.
    rows: Indices  #: The rows under the diagonal block, ascending.
    places: Indices  #: Where each of those lies in the parent's front.
    linked: Indices  #: The rows of the panel that the matrix itself reaches, rather than fill.
    children: Indices
    parents: Indices  #: The number of supernodes, for a root.


class Supernode(NamedTuple):
    """Consecutive columns of the factor that share their rows, stored as one dense panel.

    Its front is the square matrix over its own columns and the rows below them.
    """

    start: int
    stop: int
    offset: int  #: Where the panel begins in the flat storage.
    below: Indices  #: The rows under the diagonal block, ascending.
    linked: Indices  #: The rows of the panel that the matrix itself reaches, rather than fill.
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
    stored, selected
        The lengths of the flat storages for all panels, and for their linked rows alone.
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
        self.tree = _tree(permuted(graph, group_order), sizes[group_order], bounds, self.compiled)
        self._index_fronts()

    @cached_property
    def supernodes(self) -> list[Supernode]:
        """The `tree`, one supernode at a time."""
        tree, supernodes = self.tree, []
        columns, panels, belows, links, families = (bounds.tolist() for bounds in tree[:5])
        children = tree.children.tolist()
        for node in range(len(tree.parents)):
            family = children[families[node] : families[node + 1]]
            supernodes.append(
                Supernode(
                    columns[node],
                    columns[node + 1],
                    panels[node],
                    tree.rows[belows[node] : belows[node + 1]],
                    tree.linked[links[node] : links[node + 1]],
                    [(child, tree.places[belows[child] : belows[child + 1]]) for child in family],
                )
            )
        return supernodes

    def _index_fronts(self) -> None:
        """Give each linked row of each panel a key, supernode * size + row, to search for."""
        tree = self.tree
        widths, numbers = np.diff(tree.columns), np.arange(len(tree.parents))
        self.owners = numbers.repeat(widths)
        self._column_in_panel = np.arange(self.size) - tree.columns[self.owners]
        node = numbers.repeat(np.diff(tree.links))
        width, rows = widths[node], tree.columns[node] + tree.linked
        under = tree.linked >= width
        rows[under] = tree.rows[(tree.belows[node] + tree.linked - width)[under]]
        self.keys = node * self.size + rows
        self._factor_offsets = tree.panels[node] + width * tree.linked
        self.selected_offsets = width.cumsum() - width
        self.stored, self.selected = int(tree.panels[-1]), int(width.sum())

    def in_factor(self, rows: Indices, columns: Indices) -> Indices:
        """Return where the factor stores pairs of unknowns, or -1 outside the linked rows."""
        return self._locate(rows, columns, self._factor_offsets)

    def in_selected(self, rows: Indices, columns: Indices) -> Indices:
        """Return where the selected inverse stores pairs of unknowns, or -1 if it does not."""
        return self._locate(rows, columns, self.selected_offsets)

    def _locate(self, rows: Indices, columns: Indices, row_offsets: Indices) -> Indices:
        first, second = self.position[rows], self.position[columns]
        earlier = np.minimum(first, second)
        keys = self.size * self.owners[earlier] + np.maximum(first, second)
        found = np.searchsorted(self.keys, keys)
        places = row_offsets[found] + self._column_in_panel[earlier]
        places[self.keys[found] != keys] = -1
        return places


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


def _tree(graph: Sparse, sizes: Indices, bounds: Indices, compiled: bool) -> Tree:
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

    above = parents[sets]
    further = first_rows[np.searchsorted(pairs, above * nodes + reached)] - belows[above]
    own = owners[reached] == above
    in_parent = np.where(own, firsts[reached] - columns[above], widths[above] + further)

    ends, starts = graph.indices, owners.repeat(np.diff(graph.indptr))
    direct = np.zeros(len(pairs), dtype=bool)
    direct[np.searchsorted(pairs, (starts * nodes + ends)[owners[ends] > starts])] = True
    in_panel = widths[sets] + first_rows[:-1] - belows[sets]
    # The linked rows of each panel: its diagonal block, then those that an edge reaches.
    holders = np.concatenate([numbers, sets[direct]])
    by_panel = np.argsort(holders, kind="stable")
    link_starts = np.concatenate([np.zeros(count, dtype=np.intp), in_panel[direct]])[by_panel]
    link_lengths = np.concatenate([widths, heights[direct]])[by_panel]

    children = np.argsort(parents, kind="stable")
    return Tree(
        columns=columns,
        panels=_bounds(widths * (widths + np.diff(belows))),
        belows=belows,
        links=_bounds(link_lengths)[np.searchsorted(holders[by_panel], np.arange(count + 1))],
        families=np.searchsorted(parents[children], np.arange(count + 1)),
        rows=_ranges(firsts[reached], heights),
        places=_ranges(in_parent, heights),
        linked=_ranges(link_starts, link_lengths),
        children=children,
        parents=parents,
    )


def _bounds(lengths: Indices) -> Indices:
    """Return where pieces of these lengths begin, one after another, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.intp, copy=False)


def _ranges(firsts: Indices, lengths: Indices) -> Indices:
    """Return the ranges ``first .. first + length`` one after another."""
    shifts = (firsts + lengths - lengths.cumsum()).repeat(lengths)
    return shifts + np.arange(len(shifts))
