"""Where the elements of a sparse Cholesky factor lie: the symbolic analysis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from frames.leastsquares.normal import Sparse
from frames.leastsquares.sparse.ordering import supernodal_order
from frames.support.arrays import Floats, Indices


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
    """

    def __init__(self, pattern: Sparse, groups: Indices | None) -> None:
        self.size: int = pattern.shape[0]
        self.groups = np.arange(self.size) if groups is None else groups
        sizes = np.bincount(self.groups)
        graph = _group_graph(pattern, self.groups, len(sizes))
        group_order, bounds = supernodal_order(graph, sizes)
        self.order = np.argsort(_inverted(group_order)[self.groups], kind="stable")
        self.position = _inverted(self.order)
        self.supernodes = _supernodes(
            graph[group_order][:, group_order], sizes[group_order], bounds
        )
        self._index_fronts()

    def _index_fronts(self) -> None:
        """Give each linked row of each panel a key, supernode * size + row, to search for."""
        keys, offsets, widths = [], [], []
        self._key_base = np.empty(self.size, dtype=np.int64)
        self._column_in_panel = np.empty(self.size, dtype=np.intp)
        self.stored = 0
        for number, node in enumerate(self.supernodes):
            width = node.stop - node.start
            rows = np.concatenate([np.arange(node.start, node.stop), node.below])
            self.stored = node.offset + width * len(rows)
            keys.append(number * self.size + rows[node.linked])
            offsets.append(node.offset + width * node.linked)
            widths.append(width)
            self._key_base[node.start : node.stop] = number * self.size
            self._column_in_panel[node.start : node.stop] = np.arange(width)
        self._keys = np.concatenate(keys)
        self._factor_offsets = np.concatenate(offsets)
        lengths = np.repeat(widths, [len(part) for part in keys])
        self._selected_offsets = lengths.cumsum() - lengths
        self.selected = int(lengths.sum())

    def in_factor(self, rows: Indices, columns: Indices) -> Indices:
        """Return where the factor stores pairs of unknowns, or -1 outside the linked rows."""
        return self._locate(rows, columns, self._factor_offsets)

    def in_selected(self, rows: Indices, columns: Indices) -> Indices:
        """Return where the selected inverse stores pairs of unknowns, or -1 if it does not."""
        return self._locate(rows, columns, self._selected_offsets)

    def _locate(self, rows: Indices, columns: Indices, row_offsets: Indices) -> Indices:
        first, second = self.position[rows], self.position[columns]
        earlier = np.minimum(first, second)
        keys = self._key_base[earlier] + np.maximum(first, second)
        found = np.searchsorted(self._keys, keys)
        places = row_offsets[found] + self._column_in_panel[earlier]
        places[self._keys[found] != keys] = -1
        return places


def _inverted(permutation: Indices) -> Indices:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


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


def _supernodes(graph: Sparse, sizes: Indices, bounds: Indices) -> list[Supernode]:
    """Return the supernodes of an ordered graph whose node i stands for ``sizes[i]`` unknowns."""
    firsts = np.concatenate([[0], np.cumsum(sizes)])
    starts = firsts[bounds].tolist()
    owners = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    edges = graph.indptr[bounds].tolist()
    waiting: dict[int, list[tuple[int, Indices]]] = {}
    supernodes: list[Supernode] = []
    offset = 0
    for number, end in enumerate(bounds[1:].tolist()):
        children = waiting.pop(number, [])
        own = graph.indices[edges[number] : edges[number + 1]]
        reached = np.concatenate([own, *(nodes for _, nodes in children)])
        nodes = _distinct(reached[reached >= end])
        if len(nodes):
            waiting.setdefault(int(owners[nodes[0]]), []).append((number, nodes))
        start, stop = starts[number], starts[number + 1]
        below = _ranges(firsts[nodes], sizes[nodes])
        front = np.concatenate([np.arange(start, stop), below])
        places = [(child, front.searchsorted(supernodes[child].below)) for child, _ in children]
        marks = np.zeros(len(nodes), dtype=bool)
        marks[nodes.searchsorted(own[own >= end])] = True
        linked = np.concatenate([np.ones(stop - start, dtype=bool), marks.repeat(sizes[nodes])])
        supernodes.append(Supernode(start, stop, offset, below, np.flatnonzero(linked), places))
        offset += (stop - start) * len(front)
    return supernodes


def _distinct(values: Indices) -> Indices:
    """Return what `np.unique` does, at a fraction of its cost for a short array."""
    values = np.sort(values)
    fresh = np.ones(len(values), dtype=bool)
    fresh[1:] = values[1:] != values[:-1]
    return values[fresh]


def _ranges(firsts: Indices, lengths: Indices) -> Indices:
    """Return the ranges ``first .. first + length`` one after another."""
    shifts = (firsts + lengths - lengths.cumsum()).repeat(lengths)
    return shifts + np.arange(len(shifts))
