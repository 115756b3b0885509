"""Multifrontal Cholesky on dense BLAS: the factor, solves, and selected inversion.

Panels and fronts are row-major and use their lower triangle. BLAS sees their transposes, which are
column-major and upper, and so works on them in place. This is the plain form, which serves up to
about 30,000 stations. `parallel` does the same in compiled loops, and is tested against it.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from frames.leastsquares.sparse.structure import Structure
from frames.support.arrays import Floats, Indices, chunks
from frames.support.threads import single_blas_thread

#: A diagonal element this large, among others of 1, holds its unknown at zero far below rounding.
HOLD = 1e60

#: Rows added to a front at a time. Strips bound the index arrays and skip the upper triangle.
_STRIP = 96


@single_blas_thread()
def factorise(structure: Structure, storage: Floats, tolerance: float) -> Indices:
    """Overwrite the lower triangle in `storage` with its Cholesky factor L.

    An unknown with no pivot above `tolerance` is held at zero. Returns the places of those.
    """
    held: list[int] = []
    updates: dict[int, Floats] = {}
    for number, node in enumerate(structure.supernodes):
        panel = node.panel(storage)
        height, width = panel.shape
        if node.children:
            front = np.zeros((height, height))
            for child, places in node.children:
                _extend_add(front, places, updates.pop(child))
            panel += front[:, :width]
            update = front[width:, width:].copy()
        else:
            update = np.zeros((height - width, height - width))
        diagonal, below = panel[:width].T, panel[width:].T
        held += [node.start + column for column in _factorise_block(diagonal, tolerance)]
        if height > width:
            blas.dtrsm(1.0, diagonal, below, trans_a=True, overwrite_b=True)
            blas.dsyrk(-1.0, below, beta=1.0, c=update.T, trans=True, overwrite_c=True)
            updates[number] = update
    return np.array(held, dtype=np.intp)


@single_blas_thread()
def substitute(structure: Structure, factor: Floats, right: Floats) -> None:
    """Overwrite the row-major matrix `right`, in elimination order, with ``(LL')^-1 right``."""
    steps = []
    for node in structure.supernodes:
        panel, width = node.panel(factor), node.stop - node.start
        steps.append(
            (right[node.start : node.stop].T, panel[:width].T, panel[width:].T, node.below)
        )
    for own, diagonal, below, rows in steps:
        blas.dtrsm(1.0, diagonal, own, side=1, overwrite_b=True)
        if len(rows):
            right[rows] = blas.dgemm(-1.0, own, below, 1.0, right.take(rows, axis=0).T).T
    for own, diagonal, below, rows in reversed(steps):
        if len(rows):
            later = right.take(rows, axis=0).T
            blas.dgemm(-1.0, later, below, 1.0, own, trans_b=True, overwrite_c=True)
        blas.dtrsm(1.0, diagonal, own, side=1, trans_a=True, overwrite_b=True)


@single_blas_thread()
def selected_inverse(structure: Structure, factor: Floats) -> Floats:
    """Return ``Z = (LL')^-1`` at the structure's `elements`.

    From the root down, with ``T = L21 L11^-1``: ``Z21 = -Z22 T``, ``Z11 = (L11 L11')^-1 - T'Z21``.
    Z22 is part of the parent's front.
    """
    storage, starts = np.empty(len(structure.element_places)), structure.elements.starts
    known: dict[int, Floats] = {}
    for number in reversed(range(len(structure.supernodes))):
        node = structure.supernodes[number]
        source = node.panel(factor)
        panel = np.empty_like(source)
        height, width = panel.shape
        own, below = panel[:width].T, panel[width:].T
        panel[:width] = source[:width]
        lapack.dpotri(own, overwrite_c=True)
        later = known.pop(number, np.empty((0, 0)))
        if height > width:
            reduced = blas.dtrsm(1.0, source[:width].T, source[width:].T)
            blas.dsymm(-1.0, later.T, reduced, c=below, side=1, overwrite_c=True)
            blas.dgemm(-1.0, below, reduced, 1.0, own, trans_b=True, overwrite_c=True)
        elements = slice(starts[node.start], starts[node.stop])
        storage[elements] = panel.take(structure.element_places[elements] - node.offset)
        if node.children:
            front = np.empty((height, height))  # The part left unset is above the diagonal.
            front[:, :width] = panel
            front[width:, width:] = later
            for child, places in node.children:
                known[child] = front.take(places, axis=0).take(places, axis=1)
    return storage


def _extend_add(front: Floats, places: Indices, update: Floats) -> None:
    """Add the lower triangle of `update` to the rows and columns `places` of `front`."""
    row_starts = places[:, None] * len(front)
    for rows in chunks(len(places), _STRIP):
        targets = row_starts[rows] + places[: rows.stop]
        np.add.at(front.ravel(), targets.ravel(), update[rows, : rows.stop].ravel())


def _factorise_block(block: Floats, tolerance: float) -> list[int]:
    """Overwrite a column-major upper triangle with its factor; return the columns held."""
    held: list[int] = []
    while True:
        factor, failed = lapack.dpotrf(block)
        if not failed and factor.diagonal().min() ** 2 > tolerance:
            block[:] = factor
            return held
        for column in _dependent_columns(block, factor, failed, tolerance):
            block[column, column] = HOLD
            held.append(column)


def _dependent_columns(block: Floats, factor: Floats, failed: int, tolerance: float) -> list[int]:
    """Return the columns that pivoting leaves over or, if none, the one that stopped `factor`."""
    _, order, rank, _ = lapack.dpstrf(block, tol=tolerance)
    if rank < len(block):
        return [int(column) - 1 for column in order[rank:]]
    return [failed - 1 if failed else int(np.argmin(factor.diagonal()))]
