"""The matrices of an adjustment, for those who study datums in code.

`frames.datum.constraints` cites the papers' equations, which these let a reader check:
``A E' = 0``, ``K = E S P0 S`` and ``K xi = K E' PT*``.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from frames.core.points import Points
from frames.datum.constraints import Constraints
from frames.datum.definition import Datum
from frames.datum.weights import weigh
from frames.leastsquares.gauss_markov import normal_equations
from frames.leastsquares.normal import Sparse, orthonormal
from frames.network.adjustment.defect import null_space
from frames.network.adjustment.iteration import ConstrainedInverse, Solution
from frames.network.adjustment.weighting import LeadingInverse, leading
from frames.observations.kinds import MODELS, Kind
from frames.support.arrays import Floats, read_only
from frames.support.errors import choose
from frames.support.limits import require_matrix

if TYPE_CHECKING:
    import xarray

_SYMBOLS = {
    "A": "design",
    "P": "weights",
    "N": "normal",
    "E": "null_space",
    "K": "constraints",
    "N+": "pseudoinverse",
}
_DIMENSIONS = {
    "design": ("observation", "unknown"),
    "weights": ("observation", "other_observation"),
    "normal": ("unknown", "other_unknown"),
    "null_space": ("parameter", "unknown"),
    "constraints": ("constraint", "unknown"),
    "pseudoinverse": ("unknown", "other_unknown"),
}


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
        """For each column, a point's name and its coordinate's, or ``orientation`` for a set.

        A further unknown has the name of its block or telescope, and its own label.
        """
        model = self._solution.model
        return model.unknowns.labels(model.points)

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
        return read_only(null_space(solution.model, solution.design, basis, solution.expansion).T)

    @cached_property
    def constraints(self) -> Floats:
        """K: your own, or ``E S P0 S`` with E taken at the a priori coordinates."""
        model, datum, apriori = self._solution.model, self._datum, self._apriori
        if datum.matrix is not None:
            rows = datum.matrix.reshape(-1, *model.active.shape)
        else:
            basis = self._solution.freedom.textbook_basis(apriori.coordinates, datum.pivot)
            selection = self._constraints.selection
            rows = np.moveaxis(weigh(basis, selection, datum.weights, apriori), 2, 0)
        return read_only(self._solution.by_unknowns(rows))

    @cached_property
    def pseudoinverse(self) -> Floats:
        """N+, dense: the Moore-Penrose inverse of `normal`."""
        inverse = self._solution.inverse
        whole = inverse.whole if isinstance(inverse, LeadingInverse) else inverse
        inverse = leading(
            whole.free if isinstance(whole, ConstrainedInverse) else whole, inverse.size
        )
        if (matrix := getattr(inverse, "matrix", None)) is not None:
            return read_only(matrix)
        remedy = "use points.covariance, which is never formed whole"
        require_matrix(inverse.size, inverse.size, "the pseudoinverse", remedy, copies=4)
        basis = orthonormal(inverse.null_space)
        half = inverse.solve(np.eye(inverse.size) - basis @ basis.T)
        both = half - basis @ (basis.T @ half)
        return read_only((both + both.T) / 2)

    def labelled(self, name: str) -> xarray.DataArray:
        """One of the matrices, dense, with its rows and columns labelled.

        Parameters
        ----------
        name : str
            ``A``, ``P``, ``N``, ``E``, ``K`` or ``N+``; or the name of its attribute here.

        Returns
        -------
        xarray.DataArray
            Over ``observation``, ``unknown``, ``parameter`` or ``constraint``. The columns of a
            square matrix are ``other_unknown`` or ``other_observation``. An unknown is labelled as
            in a datum, such as ``A:x``.

        Raises
        ------
        InputError
            If there is no such matrix, or it is too large to be held whole.

        Examples
        --------
        >>> import frames
        >>> marks = frames.Points(["A", "B"], [100.0, 101.0])
        >>> line = frames.Network(marks).observe("dh", "A", "B", [1.001, 0.999], "1mm")
        >>> float(frames.adjust(line).matrices.labelled("N").loc["A:h", "B:h"])
        -2000000.0
        """
        import xarray

        spelled = _SYMBOLS.get(name, name)
        key = choose(
            spelled,
            [key.replace("_", "-") for key in _DIMENSIONS],
            f"the matrix ({', '.join(_SYMBOLS)})",
        ).replace("-", "_")
        matrix, dimensions = getattr(self, key), _DIMENSIONS[key]
        if not isinstance(matrix, np.ndarray):
            require_matrix(
                matrix.shape[0],
                matrix.shape[1],
                f"the matrix {name}",
                f"use matrices.{key}, which is sparse",
            )
            matrix = matrix.toarray()
        labels = {
            dimension: self._labels(dimension.removeprefix("other_"), size)
            for dimension, size in zip(dimensions, matrix.shape, strict=True)
        }
        symbol = next(symbol for symbol, attribute in _SYMBOLS.items() if attribute == key)
        return xarray.DataArray(matrix, labels, dimensions, name=symbol)

    def _labels(self, dimension: str, size: int) -> list[str]:
        model = self._solution.model
        if dimension == "unknown":
            return _numbered(
                [f"{owner}:{label}" if label else owner for owner, label in self.unknowns]
            )
        if dimension == "observation":
            observations, axes = model.observations, (*model.points.coordinate_names, "", "")[:3]
            labels = [observations.label(row, model.points.names) for row in range(size)]
            for row, (kind, axis) in enumerate(
                zip(observations.kinds, observations.components, strict=True)
            ):
                if MODELS[Kind(kind)].by_component:
                    own = ("x", "y", "z") if observations.geocentric[row] else axes
                    labels[row] += f":{(*own, 'east', 'north', 'up')[axis]}"
            return _numbered(labels)
        if dimension == "parameter" or self._datum.matrix is None:
            return list(self._solution.freedom.parameters)
        return [str(row + 1) for row in range(size)]


def _numbered(labels: list[str]) -> list[str]:
    """Labels made distinct: a repeated one gets ``(2)``, ``(3)`` and so on."""
    counts: Counter[str] = Counter()
    distinct = []
    for label in labels:
        counts[label] += 1
        distinct.append(label if counts[label] == 1 else f"{label} ({counts[label]})")
    return distinct
