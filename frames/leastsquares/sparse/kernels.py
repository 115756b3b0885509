"""The compiled loops of `parallel`. Each works through some supernodes, without the GIL.

The algorithms and the storage are those of `multifrontal`. A matrix is a flat array of rows, of
which the lower triangle counts. BLAS sees the transpose, which is column-major and upper. A node
leaves its update matrix, or its front, in a list of `slots`, from which its parent takes it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import get_cython_function_address
from numba.typed import List

from frames.support.arrays import Floats, Indices
from frames.support.compiling import compiled

if TYPE_CHECKING:
    from frames.leastsquares.sparse.structure import Elements, Tree


@cache
def compile_loop(function: Callable[..., Any], reorder: bool = False) -> Any:
    """Compile at the first call, and keep the code on disk. Sums may `reorder` into vectors."""
    return compiled(function, {"contract", "reassoc"} if reorder else False)


def _vectorised(function: Callable[..., Any]) -> Any:
    return compile_loop(function, True)


def _routine(library: str, name: str, arguments: int) -> Any:
    """One of SciPy's BLAS or LAPACK routines, under a name that cached code can link to."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"frames_{name}", address)
    signature = numba.types.void(*[numba.types.voidptr] * arguments)
    return numba.types.ExternalFunction(f"frames_{name}", signature)


_dgemm, _dsymm = _routine("blas", "dgemm", 13), _routine("blas", "dsymm", 12)
_dtrsm, _dtrmm = _routine("blas", "dtrsm", 11), _routine("blas", "dtrmm", 11)
_dsyrk, _dpotrf = _routine("blas", "dsyrk", 10), _routine("lapack", "dpotrf", 5)
_dtrtri, _dlauum = _routine("lapack", "dtrtri", 6), _routine("lapack", "dlauum", 5)

# Fortran takes every argument by its address. On the little-endian machines that SciPy has wheels
# for, a 64-bit integer also serves as a 32-bit one.
_L, _N, _R, _T, _U = (np.array([ord(letter)], dtype=np.uint8) for letter in "LNRTU")
_ZERO, _ONE, _MINUS = (np.array([value]) for value in (0.0, 1.0, -1.0))


@compile_loop
def slots(count: int) -> list[Floats]:
    """A list of arrays that threads can share, each setting its own items."""
    nothing, items = np.empty(0), List()
    for _ in range(count):
        items.append(nothing)
    return items


@compile_loop
def factorise(
    tree: Tree,
    nodes: Indices,
    updates: list[Floats],
    factor: Floats,
    normal: tuple[Any, ...],
    tolerance: float,
) -> bool:
    """Assemble and factorise each node's panel. Returns false at a pivot that is too small."""
    starts, columns, values, extra, order, position = normal
    in_front = np.empty(len(order), np.int64)
    w, b, info = np.empty(1, np.int64), np.empty(1, np.int64), np.empty(1, np.int64)
    for node in nodes:
        first, width = tree.columns[node], tree.columns[node + 1] - tree.columns[node]
        rows = tree.rows[tree.belows[node] : tree.belows[node + 1]]
        panel, below = factor[tree.panels[node] : tree.panels[node + 1]], len(rows)
        for place in range(len(panel)):
            panel[place] = 0.0
        for row in range(width):
            in_front[first + row] = row
        for row in range(below):
            in_front[rows[row]] = width + row
        for column in range(width):
            unknown = order[first + column]
            panel[column * width + column] = extra[unknown]
            for place in range(starts[unknown], starts[unknown + 1]):
                row = position[columns[place]]
                if row >= first + column:
                    panel[in_front[row] * width + column] += values[place]

        family = tree.children[tree.families[node] : tree.families[node + 1]]
        for child in family:
            places = tree.places[tree.belows[child] : tree.belows[child + 1]]
            _extend_add(panel, 0, width, places, updates[child])

        w[0], b[0], info[0] = width, below, 0
        _dpotrf(_U.ctypes, w.ctypes, panel.ctypes, w.ctypes, info.ctypes)
        for column in range(width):
            pivot = panel[column * width + column]
            if info[0] != 0 or not pivot * pivot > tolerance:
                return False
        update, under = np.empty(below * below), panel[width * width :]
        if below:
            # L21 = N21 L11^-T, and the update is -L21 L21'.
            _dtrsm(
                _L.ctypes, _U.ctypes, _T.ctypes, _N.ctypes, w.ctypes, b.ctypes, _ONE.ctypes,
                panel.ctypes, w.ctypes, under.ctypes, w.ctypes,
            )  # fmt: skip
            _dsyrk(
                _U.ctypes, _T.ctypes, b.ctypes, w.ctypes, _MINUS.ctypes, under.ctypes, w.ctypes,
                _ZERO.ctypes, update.ctypes, b.ctypes,
            )  # fmt: skip
        for child in family:
            places = tree.places[tree.belows[child] : tree.belows[child + 1]]
            _extend_add(update, width, below, places, updates[child])
            updates[child] = np.empty(0)
        updates[node] = update
    return True


@compile_loop
def _span(places: Indices, first: int, count: int) -> tuple[int, int]:
    """Which of the ascending `places` are among `count` numbers from `first`."""
    start = 0
    while start < len(places) and places[start] < first:
        start += 1
    stop = start
    while stop < len(places) and places[stop] < first + count:
        stop += 1
    return start, stop


@compile_loop
def _extend_add(part: Floats, first: int, width: int, places: Indices, update: Floats) -> None:
    """Add a child's update to the `part` of a front that has `width` columns from `first`."""
    start, stop = _span(places, first, width)
    for row in range(start, len(places)):
        target, source = (places[row] - first) * width - first, row * len(places)
        # An unsigned index spares the test for a negative one.
        for column in range(start, min(row + 1, stop)):
            value = update[np.uintp(source + column)]
            part[np.uintp(target + places[np.uintp(column)])] += value


@compile_loop
def _extract(part: Floats, first: int, width: int, places: Indices, known: Floats) -> None:
    """The reverse of `_extend_add`: copy a child's elements out of part of a front."""
    start, stop = _span(places, first, width)
    for row in range(start, len(places)):
        source, target = (places[row] - first) * width - first, row * len(places)
        for column in range(start, min(row + 1, stop)):
            value = part[np.uintp(source + places[np.uintp(column)])]
            known[np.uintp(target + column)] = value


@compile_loop
def invert(
    tree: Tree,
    nodes: Indices,
    known: list[Floats],
    factor: Floats,
    storage: Floats,
    elements: Elements,
) -> None:
    """With ``T = L21 L11^-1``: ``Z21 = -Z22 T``, and ``Z11 = (L11 L11')^-1 - T'Z21``."""
    w, b, info = np.empty(1, np.int64), np.empty(1, np.int64), np.empty(1, np.int64)
    for node in nodes:
        width = tree.columns[node + 1] - tree.columns[node]
        below = tree.belows[node + 1] - tree.belows[node]
        source, later = factor[tree.panels[node] : tree.panels[node + 1]], known[node]
        panel, reduced = np.empty(len(source)), np.empty(width * below)
        for place in range(width * width):
            panel[place] = source[place]
        under, factor_under = panel[width * width :], source[width * width :]
        for place in range(width * below):
            reduced[place] = factor_under[place]

        w[0], b[0], info[0] = width, below, 0
        _dtrtri(_U.ctypes, _N.ctypes, w.ctypes, panel.ctypes, w.ctypes, info.ctypes)
        if below:
            _dtrmm(
                _L.ctypes, _U.ctypes, _N.ctypes, _N.ctypes, w.ctypes, b.ctypes, _ONE.ctypes,
                panel.ctypes, w.ctypes, reduced.ctypes, w.ctypes,
            )  # fmt: skip
        _dlauum(_U.ctypes, w.ctypes, panel.ctypes, w.ctypes, info.ctypes)
        if below:
            _dsymm(
                _R.ctypes, _U.ctypes, w.ctypes, b.ctypes, _MINUS.ctypes, later.ctypes, b.ctypes,
                reduced.ctypes, w.ctypes, _ZERO.ctypes, under.ctypes, w.ctypes,
            )  # fmt: skip
            _dgemm(
                _N.ctypes, _T.ctypes, w.ctypes, w.ctypes, b.ctypes, _MINUS.ctypes, under.ctypes,
                w.ctypes, reduced.ctypes, w.ctypes, _ONE.ctypes, panel.ctypes, w.ctypes,
            )  # fmt: skip

        for column in range(width):
            unknown = tree.columns[node] + column
            for element in range(elements.starts[unknown], elements.starts[unknown + 1]):
                storage[element] = panel[elements.in_panel[element] * width + column]
        for child in tree.children[tree.families[node] : tree.families[node + 1]]:
            places = tree.places[tree.belows[child] : tree.belows[child + 1]]
            shared = np.empty(len(places) * len(places))
            _extract(panel, 0, width, places, shared)
            _extract(later, width, below, places, shared)
            known[child] = shared
        known[node] = np.empty(0)


@_vectorised
def forward(
    tree: Tree, nodes: Indices, fronts: list[Floats], factor: Floats, right: Floats
) -> None:
    """Solve ``L y = right`` in place. Each row of `right` is one right-hand side."""
    for node in nodes:
        first, width = tree.columns[node], tree.columns[node + 1] - tree.columns[node]
        height = width + tree.belows[node + 1] - tree.belows[node]
        front = np.empty(len(right) * height)
        for side in range(len(right)):
            for row in range(height):
                front[side * height + row] = right[side, first + row] if row < width else 0.0
        for child in tree.children[tree.families[node] : tree.families[node + 1]]:
            places, update = tree.places[tree.belows[child] : tree.belows[child + 1]], fronts[child]
            for side in range(len(right)):
                start = (side + 1) * (len(update) // len(right)) - len(places)
                for row in range(len(places)):
                    front[side * height + places[row]] += update[start + row]
            fronts[child] = np.empty(0)
        for row in range(height):
            start = tree.panels[node] + row * width
            for side in range(len(right)):
                offset, total = side * height, 0.0
                for column in range(min(row, width)):
                    total += factor[np.uintp(start + column)] * front[np.uintp(offset + column)]
                front[offset + row] -= total
                if row < width:
                    front[offset + row] /= factor[start + row]
                    right[side, first + row] = front[offset + row]
        fronts[node] = front


@_vectorised
def backward(tree: Tree, nodes: Indices, factor: Floats, right: Floats) -> None:
    """Solve ``L' x = right`` in place."""
    for node in nodes:
        first, width = tree.columns[node], tree.columns[node + 1] - tree.columns[node]
        rows = tree.rows[tree.belows[node] : tree.belows[node + 1]]
        for step in range(len(rows) + width):
            # The rows below in the order of memory, then the diagonal block from its end.
            row = width + step if step < len(rows) else len(rows) + width - 1 - step
            start = tree.panels[node] + row * width
            for side in range(len(right)):
                if row < width:
                    right[side, first + row] /= factor[start + row]
                value = right[side, first + row if row < width else rows[step]]
                for column in range(min(row, width)):
                    change = value * factor[np.uintp(start + column)]
                    right[side, np.uintp(first + column)] -= change


@compile_loop
def _find(starts: Indices, rows: Indices, first: int, second: int) -> int:
    """Which of the elements joins two places of the elimination, or -1."""
    column, row = min(first, second), max(first, second)
    element, count = starts[column], starts[column + 1] - starts[column]
    while count > 1:
        half = count >> 1
        element += half if rows[np.uintp(element + half)] <= row else 0
        count -= half
    return element if rows[np.uintp(element)] == row else -1


@compile_loop
def locate(elements: Elements, first: Indices, second: Indices) -> Indices:
    """`_find` for arrays."""
    starts, rows = elements.starts, elements.rows
    places = np.empty(len(first), np.int64)
    for pair in range(len(first)):
        places[pair] = _find(starts, rows, first[pair], second[pair])
    return places


@compile_loop
def row_forms(
    elements: Elements,
    selected: Floats,
    position: Indices,
    scale: Floats,
    columns: Indices,
    values: Floats,
    bounds: Indices,
    forms: Floats,
) -> None:
    """Fill `forms` with ``a' Q a`` for each row a of a CSR matrix."""
    starts, rows = elements.starts, elements.rows
    for row in range(len(forms)):
        total = 0.0
        for one in range(bounds[row], bounds[row + 1]):
            first, inner = position[columns[one]], 0.0
            for other in range(bounds[row], one + 1):
                place = _find(starts, rows, first, position[columns[other]])
                element = selected[place] if place >= 0 else np.nan
                term = element * values[other] * scale[columns[other]]
                inner += term if other == one else 2 * term
            total += inner * values[one] * scale[columns[one]]
        forms[row] = total
