"""The observation equations of solutions and ties, with their own parameters eliminated.

Each gives ``y + v + E p = A x``, with the weights ``P / f``:

== =========================================================================================
y  its positions, and any velocities, less the draft and any post-seismic motion
v  its residuals
p  its own Helmert parameters and other nuisance parameters, which move it by the columns of E
x  the unknowns that all share, with the covariance Q
f  its variance factor
== =========================================================================================

Eliminating p leaves the weights ``W = P - U U'``, where ``U = P E T`` and ``T T' = (E' P E)+``.
W is never formed, so a solution with sigmas alone stays as sparse as it came.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy import sparse

from frames.datum.similarity import rate_of
from frames.helmert.motions import Motions, parameter_jacobian
from frames.leastsquares.factors import FILE_TOLERANCE
from frames.leastsquares.statistics import quadratic_forms
from frames.realisation.combination.inventory import Inventory
from frames.realisation.combination.solutions import ReducedSolution, own_motions
from frames.realisation.combination.unknowns import StackUnknowns, design_of
from frames.realisation.combination.weights import BlockWeights, DenseWeights, MatrixStore
from frames.realisation.reference import freedom_of
from frames.support.arrays import Floats, Indices, Mask

# The size of a batch: positions where the stations are independent, else elements of P.
BATCH_POSITIONS, BATCH_ELEMENTS = 2**16, 2**25
# Motions that differ by less than this share are one, as in `span`.
_DISTINCT = 1e-7


@dataclass(frozen=True)
class SolutionParameters:
    """One solution's Helmert parameters about the geocentre, then any rates."""

    names: tuple[str, ...]
    values: Floats
    covariance: Floats | None


@dataclass
class StackResiduals:
    """How the solutions and ties fit an estimate.

    The variance ``factors``, the ``square_sums`` under the stated sigmas, and the ``redundancy``
    have one number a solution. The other arrays have one row a position.
    ``tests``, their ``ranks`` and ``parameters`` are filled
    only on request.
    """

    factors: Floats
    square_sums: Floats
    redundancy: Floats
    # The adjusted position less the draft, and that less the transformed solution, in x, y, z.
    adjusted: Floats
    residuals: Floats
    # The mean variance of a position's coordinates, if all others were known.
    variances: Floats
    tests: Floats
    ranks: Indices
    parameters: dict[int, SolutionParameters]


@dataclass(frozen=True)
class StackEquations:
    """All the equations, handed out in batches. ``kept`` marks the rows that take part."""

    inventory: Inventory
    store: MatrixStore
    unknowns: StackUnknowns
    # The positions less any post-seismic motion.
    positions: Floats
    kept: Mask
    # The batches of a job that is small enough to keep them.
    ready: list[Batch]

    def batches(self, show: Callable[[str], None]) -> Iterator[Batch]:
        """The batches in order. ``show`` is told how far they have come."""
        count = len(self.inventory.solutions)
        groups = list(self._groups())
        elements = sum(self._elements(group[0]) * len(group) for group in groups)
        small = len(self.kept) <= BATCH_POSITIONS and elements <= BATCH_ELEMENTS
        for number, group in enumerate(groups):
            show(f"{group[0] + 1:,} of {count:,} solutions")
            if small and number == len(self.ready):
                self.ready.append(Batch(self, group))
            yield self.ready[number] if small else Batch(self, group)

    def fit(
        self,
        values: Floats,
        covariance: Floats,
        factors: Floats,
        show: Callable[[str], None],
        *,
        tested: bool,
        exact: bool,
    ) -> StackResiduals:
        """The residuals of an estimate that was found with these variance factors.

        Unless ``exact``, the costly part is left out: the redundancy is as if the stations were
        independent and the parameters known, and the tests as if the estimate were errorless.
        """
        solutions, rows = len(factors), len(self.kept)
        fit = StackResiduals(
            factors=factors,
            square_sums=np.zeros(solutions),
            redundancy=np.zeros(solutions),
            adjusted=np.zeros((rows, 3)),
            residuals=np.zeros((rows, 3)),
            variances=np.zeros(rows),
            tests=np.full(rows, np.nan),
            ranks=np.zeros(rows, dtype=np.intp),
            parameters={},
        )
        for batch in self.batches(show):
            batch.fill(fit, values, covariance, factors[batch.solutions], tested, exact)
        return fit

    def _groups(self) -> Iterator[Indices]:
        """Solutions of one kind, near each other in time so that they share their segments."""
        solutions, counts = self.inventory.solutions, np.diff(self.inventory.starts)
        kinds: dict[object, list[int]] = {}
        for index in np.argsort(self.inventory.solution_epochs, kind="stable").tolist():
            each = solutions[index]
            size_class = int(counts[index]).bit_length()
            kind = each.free, each.width, each.datum_terms is None, size_class
            kinds.setdefault(kind, []).append(index)
        for members in kinds.values():
            largest = members[int(np.argmax(counts[members]))]
            size = BATCH_POSITIONS // counts[largest]
            size = max(min(size, BATCH_ELEMENTS // max(self._elements(largest), 1)), 1)
            for start in range(0, len(members), size):
                yield np.array(members[start : start + size])

    def _elements(self, index: int) -> int:
        """The size of a solution's largest dense matrix."""
        solution = self.inventory.solutions[index]
        count = int(self.inventory.starts[index + 1] - self.inventory.starts[index])
        if solution.datum_terms is None:
            return self.unknowns.size * len(solution.free)
        return (count * solution.width) ** 2


class Batch:
    """The equations of ``m`` solutions of one kind, each padded to ``n`` stations of ``w`` values.

    They are over the unknowns in ``columns`` alone.
    """

    def __init__(self, equations: StackEquations, solutions: Indices) -> None:
        inventory, unknowns = equations.inventory, equations.unknowns
        self.solutions = solutions
        self._members: list[ReducedSolution] = [inventory.solutions[index] for index in solutions]
        self._width = width = self._members[0].width
        starts, ends = inventory.starts[solutions, None], inventory.starts[solutions + 1, None]
        rows = starts + np.arange((ends - starts).max())
        self._present: Mask = rows < ends
        self._rows: Indices = np.minimum(rows, ends - 1)
        self.kept: Mask = self._present & equations.kept[self._rows]
        self.segments: Indices = unknowns.segment[self._rows]
        places, epochs = unknowns.draft.coordinates[self.segments], inventory.epochs[self._rows]

        values = np.zeros((*rows.shape, width))
        values[..., :3] = (equations.positions[self._rows] - places) * self._present[..., None]
        for own, member in zip(values, self._members, strict=True):
            if member.velocities is not None:
                own[: len(member.velocities), 3:] = member.velocities
        self.values = values.reshape(len(solutions), -1, 1)

        terms = unknowns.terms[self.segments.ravel()]
        used = np.zeros(unknowns.size // 3, dtype=bool)
        used[terms] = True
        self.columns: Indices = np.flatnonzero(np.repeat(used, 3))
        # A solution with velocities is a mean over the seasons.
        coefficients = unknowns.coefficients(epochs.ravel(), width, seasons=width == 3)
        coefficients *= self._present.reshape(-1, 1, 1)
        self.design = design_of((np.cumsum(used) - 1)[terms], coefficients, len(self.columns))

        self._weights = self._stated_weights(equations.store)
        self._freedom = freedom_of(self._members[0].free, places[self._present])
        years = (epochs - inventory.solution_epochs[solutions, None]).ravel()
        motions = own_motions(self._freedom, places.reshape(-1, 3), years if width == 6 else None)
        motions *= self._present.reshape(-1, 1, 1)
        self._eliminate(motions.reshape(*self.values.shape[:2], motions.shape[2]))

    @property
    def observations(self) -> Indices:
        """How many values of each solution take part."""
        return np.asarray(self._width * self.kept.sum(axis=1))

    def add_normal_equations(self, normal: Floats, right: Floats, factors: Floats) -> None:
        """Add ``A' W A / f`` and ``A' W y / f``."""
        scales = np.where(self.ranks > 0, 1 / factors, 0.0)
        coupling = self._coupling * np.sqrt(scales)[:, None, None]
        coupling = coupling.swapaxes(1, 2).reshape(-1, len(self.columns))
        own = coupling.T @ coupling
        np.negative(own, out=own)
        self._weights.add_normal(own, self.design, scales)
        if len(self.columns) == len(normal):
            normal += own
        else:
            normal[np.ix_(self.columns, self.columns)] += own
        weighted = self._weights.times(self._without_motions(self.values)[0])
        right[self.columns] += self.design.matrix.T @ (weighted * scales[:, None, None]).ravel()

    def fill(
        self,
        fit: StackResiduals,
        values: Floats,
        covariance: Floats,
        factors: Floats,
        tested: bool,
        exact: bool,
    ) -> None:
        """Enter these solutions in ``fit``."""
        adjusted = (self.design.matrix @ values[self.columns]).reshape(self.values.shape)
        misfit = adjusted - self.values
        residuals, amounts = self._without_motions(misfit)
        weighted = self._weights.times(residuals)
        squares = np.maximum(np.einsum("mij,mij->m", residuals, weighted), 0.0)
        fit.square_sums[self.solutions] = np.where(self.ranks > 0, squares, 0.0)

        # A rejected position keeps its misfit, which is what it was rejected for.
        count = self._nuisance_count
        shown = misfit - self._motions[:, :, :count] @ amounts[:, :count]
        rows = self._rows[self._present]
        fit.residuals[rows] = self._by_station(shown)[self._present][:, :3, 0]
        fit.adjusted[rows] = self._by_station(adjusted)[self._present][:, :3, 0]
        fit.variances[rows] = (self._variances * factors[:, None])[self._present]

        if exact:
            traces, inner, blocks = self._leverage(covariance, tested)
        else:
            everywhere = replace(self.design, terms=self.columns[::3][self.design.terms] // 3)
            alone = BlockWeights(self._weights.blocks * self.kept[:, :, None, None])
            traces = alone.leverage(everywhere, covariance, by_station=False)[0]
            inner, blocks = None, np.zeros(())
        fit.redundancy[self.solutions] = np.clip(self.ranks - traces / factors, 0.0, self.ranks)
        if tested:
            self._test(fit, weighted, blocks, factors)
        if tested and inner is not None:
            self._add_parameters(fit, amounts, inner, factors)

    def _leverage(self, covariance: Floats, by_station: bool) -> tuple[Floats, Floats, Floats]:
        """For ``M = A Q A'``: ``tr(W M)``, ``U' M U``, and on request the blocks of ``W M W``."""
        if len(self.columns) < len(covariance):
            covariance = covariance.take(self.columns, axis=0).take(self.columns, axis=1)
        across = self._coupling.swapaxes(1, 2)
        spread = (across.reshape(-1, len(covariance)) @ covariance).reshape(across.shape)
        inner = spread @ self._coupling
        traces, blocks = self._weights.leverage(self.design, covariance, by_station=by_station)
        traces = traces - np.trace(inner, axis1=1, axis2=2)
        if blocks is None:
            return traces, inner, np.zeros(())
        # W M W = P M P - C U' - U C', where C = P M U - U (U' M U) / 2.
        count, _, rank = self._gain.shape
        carried = self._apart @ spread.swapaxes(1, 2).reshape(count * len(self.columns), rank)
        half = self._weights.times(carried.reshape(self._gain.shape)) - self._gain @ inner / 2
        cross = self._by_station(half) @ self._by_station(self._gain).swapaxes(2, 3)
        return traces, inner, blocks - cross - cross.swapaxes(2, 3)

    def _stated_weights(self, store: MatrixStore) -> BlockWeights | DenseWeights:
        width, stated = self._width, [member.weights for member in self._members]
        weights: BlockWeights | DenseWeights
        if self._members[0].datum_terms is None:
            blocks = np.zeros((*self._rows.shape, width, width))
            blocks[self._present] = np.concatenate(stated)
            weights = BlockWeights(blocks)
        else:
            weights = DenseWeights([store[int(key)] for key in stated], self._rows.shape[1], width)
        traces = np.trace(weights.blocks[..., :3, :3], axis1=2, axis2=3)
        self._variances = 3 / np.where(traces > 0, traces, np.nan)
        if isinstance(weights, BlockWeights):
            weights.blocks[~self.kept] = 0.0
        return weights

    def _eliminate(self, motions: Floats) -> None:
        """Settle E, T, U and ``A' U``, and the rank of each solution's W."""
        self._parameter_count = self._nuisance_count = motions.shape[2]
        counted = self.observations
        if isinstance(self._weights, DenseWeights):
            unweighted = self._padded(
                [m.datum_terms.unweighted for m in self._members if m.datum_terms]
            )
            # A correlated station is rejected by giving it a shift of its own.
            rejected = np.repeat(self._present & ~self.kept, self._width, axis=1)
            every = np.arange(rejected.shape[1])
            shifts = self._padded([every[:, None] == np.flatnonzero(own) for own in rejected])
            motions = np.concatenate([motions, unweighted, shifts], axis=2)
            self._nuisance_count += unweighted.shape[2]
            counted = self._width * self._present.sum(axis=1)
        self._motions = motions

        # E is made orthonormal first, as rotations about the geocentre are nearly translations.
        norms = np.linalg.norm(motions, axis=1, keepdims=True)
        norms = np.where(norms > 1e-12 * norms.max(axis=2, keepdims=True, initial=0), norms, np.inf)
        basis, sizes, mixture = np.linalg.svd(motions / norms, full_matrices=False)
        distinct = sizes > _DISTINCT
        basis *= distinct[:, None, :]
        to_amounts = (mixture / norms).swapaxes(1, 2) / np.where(distinct, sizes, np.inf)[:, None]
        weighted = self._weights.times(basis)
        strengths, directions = np.linalg.eigh(basis.swapaxes(1, 2) @ weighted)
        determined = strengths > FILE_TOLERANCE * strengths[:, -1:]
        root = directions / np.sqrt(np.where(determined, strengths, np.inf))[:, None]
        self._root, self._gain = to_amounts @ root, weighted @ root
        self.ranks: Indices = counted - determined.sum(axis=1)

        # A with each solution's rows over a copy of the columns of its own.
        matrix, (count, size, rank) = self.design.matrix, self._gain.shape
        offsets = np.repeat(np.arange(count) * len(self.columns), len(matrix.data) // count)
        self._apart = sparse.csr_array(
            (matrix.data, matrix.indices + offsets, matrix.indptr),
            shape=(count * size, count * len(self.columns)),
        )
        coupling = self._apart.T @ self._gain.reshape(count * size, rank)
        self._coupling: Floats = coupling.reshape(count, len(self.columns), rank)

    def _padded(self, columns: list[np.ndarray]) -> Floats:
        padded = np.zeros((*self.values.shape[:2], max(each.shape[1] for each in columns)))
        for place, own in zip(padded, columns, strict=True):
            place[: own.shape[0], : own.shape[1]] = own
        return padded

    def _by_station(self, columns: Floats) -> Floats:
        return columns.reshape(*self._rows.shape, self._width, columns.shape[2])

    def _without_motions(self, values: Floats) -> tuple[Floats, Floats]:
        """``(m, n w, 1)`` values less ``E p``, and the p that fits them best."""
        amounts = self._root @ (self._gain.swapaxes(1, 2) @ values)
        return values - self._motions @ amounts, amounts

    def _test(
        self, fit: StackResiduals, weighted: Floats, leverage: Floats, factors: Floats
    ) -> None:
        """Test each station's ``W v / f`` against its block of ``W / f - W M W / f**2``."""
        gain, f = self._by_station(self._gain), factors[:, None, None, None]
        cofactors = (self._weights.blocks - gain @ gain.swapaxes(2, 3)) / f - leverage / f**2
        chosen = self.kept & (self.ranks > 0)[:, None]
        squares, ranks = quadratic_forms(
            (self._by_station(weighted) / f)[chosen][:, :, 0],
            cofactors[chosen],
            (self._weights.blocks / f)[chosen],
        )
        rows = self._rows[chosen]
        fit.tests[rows], fit.ranks[rows] = np.where(ranks > 0, np.sqrt(squares), np.nan), ranks

    def _add_parameters(
        self, fit: StackResiduals, amounts: Floats, inner: Floats, factors: Floats
    ) -> None:
        """Each solution's p, whose covariance is ``T (f I + U' M U) T'``."""
        names, jacobian = parameter_jacobian(Motions(self._freedom, np.zeros(0)), np.zeros(3))
        if self._width == 6:
            names += tuple(map(rate_of, names))
            jacobian = scipy.linalg.block_diag(jacobian, jacobian)
        count = self._parameter_count
        for index, member in enumerate(self._members):
            root, factor = self._root[index, :count], factors[index]
            covariance = factor * root @ root.T + root @ inner[index] @ root.T
            if (terms := member.datum_terms) is not None:
                reach = root @ (self._gain[index, : len(terms.basis)].T @ terms.basis)
                covariance += factor * reach @ terms.excess @ reach.T
            wanted = {*member.parameters, *map(rate_of, member.parameters)}
            rows = [row for row, name in enumerate(names) if name in wanted]
            # Through a root, so that rounding cannot make the product indefinite.
            variances, directions = np.linalg.eigh(covariance)
            half = jacobian[rows] @ directions * np.sqrt(np.maximum(variances, 0.0))
            fit.parameters[int(self.solutions[index])] = SolutionParameters(
                tuple(names[row] for row in rows),
                jacobian[rows] @ amounts[index, :count, 0],
                None if member.singular or not rows else half @ half.T,
            )
