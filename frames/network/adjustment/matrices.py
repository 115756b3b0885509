"""The matrices of an adjustment, for those who study datums in code."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.core.points import Points
from frames.datum.constraints import Constraints, weigh
from frames.datum.definition import Datum
from frames.leastsquares.gauss_markov import normal_equations
from frames.leastsquares.normal import Sparse, orthonormal
from frames.network.adjustment.defect import null_space
from frames.network.adjustment.iteration import ConstrainedInverse, Solution
from frames.support.arrays import Floats, read_only
from frames.support.limits import require_matrix


@dataclass(frozen=True, eq=False, repr=False)
class Matrices:
    """A, P, N, E, K and N+ of the last iteration, in metres and radians.

    Rows of A are the observations that were used, in order. Columns are the `unknowns`.
    """

    _solution: Solution
    _apriori: Points
    _datum: Datum
    _constraints: Constraints

    def __repr__(self) -> str:
        return "<Matrices of {} observations and {} unknowns>".format(*self._solution.design.shape)

    @cached_property
    def unknowns(self) -> tuple[tuple[str, str], ...]:
        """A point's name and its coordinate's, for each column; a set's is ``orientation``."""
        model = self._solution.model
        names, axes = model.points.names, model.points.coordinate_names
        coordinates = [(names[row], axes[axis]) for row, axis in np.argwhere(model.estimated)]
        return (*coordinates, *((names[row], "orientation") for row in model.set_stations))

    @property
    def design(self) -> Sparse:
        """A, sparse."""
        return self._solution.design.copy()

    @property
    def weights(self) -> Sparse:
        """P, sparse: the inverse of the observations' covariance."""
        return self._solution.weights.matrix.copy()

    @property
    def normal(self) -> Sparse:
        """``N = A'PA``, sparse."""
        solution = self._solution
        return normal_equations(solution.design, solution.weights, solution.residuals)[0]

    @cached_property
    def null_space(self) -> Floats:
        """E, with ``A E' = 0``: one row a free parameter, turning about the datum's pivot."""
        solution = self._solution
        basis = solution.freedom.textbook_basis(solution.linearised_at, self._datum.pivot)
        return read_only(null_space(solution.model, solution.design, basis).T)

    @cached_property
    def constraints(self) -> Floats:
        """K: your own, or ``E S P0 S`` with E taken at the a priori coordinates."""
        model, datum, apriori = self._solution.model, self._datum, self._apriori
        if datum.matrix is not None:
            rows = datum.matrix.reshape(-1, *model.active.shape)[:, model.estimated]
        else:
            basis = self._solution.freedom.textbook_basis(apriori.coordinates, datum.pivot)
            selection = self._constraints.selection
            rows = weigh(basis, selection, datum.weights, apriori)[model.estimated].T
        return read_only(np.pad(rows, ((0, 0), (0, len(model.set_stations)))))

    @cached_property
    def pseudoinverse(self) -> Floats:
        """N+, dense: the Moore-Penrose inverse of `normal`."""
        inverse = self._solution.inverse
        inverse = inverse.free if isinstance(inverse, ConstrainedInverse) else inverse
        if (matrix := getattr(inverse, "matrix", None)) is not None:
            return read_only(matrix)
        remedy = "use points.covariance, which is never formed whole"
        require_matrix(inverse.size, inverse.size, "the pseudoinverse", remedy, copies=4)
        basis = orthonormal(inverse.null_space)
        half = inverse.solve(np.eye(inverse.size) - basis @ basis.T)
        whole = half - basis @ (basis.T @ half)
        return read_only((whole + whole.T) / 2)
