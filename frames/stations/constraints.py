"""A solution without the a priori constraints that its file declares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.core.attachments import Attachment
from frames.core.covariance import DenseCovariance
from frames.core.points import Points, attached, detach, evolve, locate
from frames.leastsquares.factors import IndefiniteError, inverse_factor, square_root
from frames.stations import motion
from frames.stations.identity import UNKNOWN_VELOCITY
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError
from frames.support.options import option

# The share of a parameter's weight that 15 digits cannot tell from none.
_LOST_SHARE = 1e-13


@dataclass(frozen=True)
class Prior:
    """Constraints of the parameters in ``rows`` to ``values``, as a covariance or its inverse."""

    rows: Indices
    values: Floats
    matrix: Floats
    inverse: bool

    def weights(self) -> Floats:
        if self.inverse:
            return self.matrix
        factor, exact = inverse_factor(self.matrix)
        if exact.size:
            raise IndefiniteError
        return factor @ factor.T


@dataclass(frozen=True)
class Estimate:
    """Values with the covariance ``factor factor'``. Along ``null`` they are not determined."""

    values: Floats
    factor: Floats
    null: Floats

    def take(self, rows: Indices) -> Estimate:
        """Some parameters, with the others eliminated. Row -1 is a velocity that is not known."""
        unknown = np.flatnonzero(rows < 0)
        loose = np.zeros((len(rows), len(unknown)))
        loose[unknown, np.arange(len(unknown))] = UNKNOWN_VELOCITY
        known = (rows >= 0)[:, None]
        null = self.null[rows] * known
        # A defect among the eliminated parameters alone leaves only rounding here.
        if null.shape[1]:
            basis = np.linalg.qr(self.null)[0][rows] * known
            vectors, sizes, _ = np.linalg.svd(basis, full_matrices=False)
            null = vectors[:, sizes > 1e-6]
        factor = np.hstack([self.factor[rows] * known, loose])
        return Estimate(self.values[rows] * known[:, 0], factor, null)


@dataclass(frozen=True)
class NormalEquations:
    """``matrix (x - origin) = right``, free of constraints."""

    matrix: Floats
    right: Floats
    origin: Floats

    def solve(self) -> Estimate:
        """The solution; of several, the one nearest to ``origin``."""
        factor, null = inverse_factor(self.matrix)
        null = np.linalg.qr(null)[0]
        factor -= null @ (null.T @ factor)
        return Estimate(self.origin + factor @ (factor.T @ self.right), factor, null)

    def constrained(self, prior: Prior, sign: float = 1.0) -> NormalEquations:
        """These equations with the constraints added, or for a negative ``sign`` taken out."""
        matrix, right, weights = self.matrix.copy(), self.right.copy(), sign * prior.weights()
        matrix[np.ix_(prior.rows, prior.rows)] += weights
        right[prior.rows] += weights @ (prior.values - self.origin[prior.rows])
        return NormalEquations(matrix, right, self.origin)


@dataclass(frozen=True)
class ConstrainedEstimate:
    """Values and their covariance, and the constraints that went into both."""

    values: Floats
    covariance: Floats
    prior: Prior

    def solve(self) -> Estimate:
        """The solution without the constraints.

        With the covariance ``L L'`` and the constraints' weights ``P``, the free normal matrix is
        ``inv(L') (I - L' P L) inv(L)``. The bracket holds the share of the weight that the data
        gave, between 0 and 1, so a defect or a contradiction shows whatever the units.
        """
        rows, weights, root = self.prior.rows, self.prior.weights(), square_root(self.covariance)
        share = np.eye(root.shape[1]) - root[rows].T @ weights @ root[rows]
        sigmas = np.linalg.norm(root[rows], axis=1)
        noise = _LOST_SHARE * float((sigmas * (np.abs(weights) @ sigmas)).max(initial=1.0))
        inner, null = inverse_factor(share, noise)
        factor = root @ inner
        pull = weights @ (self.values[rows] - self.prior.values)
        return Estimate(self.values + factor @ (factor[rows].T @ pull), factor, root @ null)


class AsRead(Attachment):
    """What holds only for a solution as its file gives it."""


@dataclass(frozen=True)
class Constrained(AsRead):
    """Whether the file declares tight constraints."""

    key = "constrained"

    tight: bool


class Eliminated(AsRead, dict[str, int]):
    """How many parameters of each kind the file has beside its stations'."""

    key = "eliminated"


@dataclass(frozen=True)
class Source(AsRead):
    """A file's whole system of parameters, attached to the points that were read from it.

    ``rows`` holds each point's parameters, and ``state`` and ``sigmas`` what they were read with.
    """

    key = "source"

    system: NormalEquations | ConstrainedEstimate
    rows: Indices
    state: Floats
    sigmas: Floats | None
    # The file and line of the matrix that an error is blamed on.
    where: str

    def loss(self) -> str:
        return (
            "the solution's a priori constraints are in these coordinates, and cannot be removed "
            "from this copy; align or combine the SINEX file itself"
        )

    def rows_of(self, points: Points) -> Indices | None:
        """The parameters of these points, or None if they have been changed since reading."""
        values = state_of(points)
        width = values.shape[1]
        if width > self.state.shape[1] or points.sigmas is None or self.sigmas is None:
            return None
        values = np.hstack([values, points.sigmas])
        known = np.hstack([self.state[:, :width], self.sigmas])
        if np.array_equal(values, known):
            return self.rows[:, :width]
        places = {row.tobytes(): place for place, row in enumerate(known)}
        found = [places.get(row.tobytes(), -1) for row in values]
        if -1 in found or len(set(found)) < len(found):
            return None
        return self.rows[found, :width]

    def free(self, rows: Indices) -> Estimate:
        """The unconstrained estimate of the given parameters."""
        try:
            return self.system.solve().take(rows.ravel())
        except IndefiniteError:
            raise InputError(
                f"{self.where}the a priori constraints cannot be removed: what is left is not "
                "positive semi-definite, so the file's matrices contradict each other; "
                f"use {option('keep_constraints', True)} to take the solution as it is"
            ) from None


@dataclass(frozen=True)
class FreeSolution:
    """Points without constraints. Along the columns of ``null`` their data say nothing."""

    points: Points
    null: Floats
    # The covariance as ``factor factor'``, where constraints were removed.
    factor: Floats | None = None
    # What the user must be warned of.
    doubt: str = ""

    def mapped(self, points: Points, jacobian: Floats) -> FreeSolution:
        """This solution as ``points``, which follow from it with one Jacobian, or one a point."""

        def carried(columns: Floats) -> Floats:
            by_point = columns.reshape(len(points), jacobian.shape[-1], columns.shape[1])
            return (jacobian @ by_point).reshape(columns.shape)

        factor = None if self.factor is None else carried(self.factor)
        return FreeSolution(points, carried(self.null), factor, self.doubt)

    def moved(self, epochs: Floats) -> FreeSolution:
        """This solution at other epochs, by its velocities."""
        assert self.points.epochs is not None
        jacobian = motion.motion_jacobian(epochs - self.points.epochs, 3)
        return self.mapped(motion.moved(self.points, epochs), jacobian)


def state_of(points: Points) -> Floats:
    """``(n, 3)`` positions, or ``(n, 6)`` with the velocities."""
    if points.velocities is None:
        return points.coordinates
    return np.hstack([points.coordinates, points.velocities])


def with_estimate(points: Points, estimate: Estimate) -> Points:
    """The points with other values and covariance."""
    state = estimate.values.reshape(len(points), -1)
    return evolve(
        points,
        coordinates=state[:, :3],
        velocities=state[:, 3:] if state.shape[1] > 3 else None,
        covariance=DenseCovariance(estimate.factor @ estimate.factor.T, state.shape[1]),
    )


def remove_constraints(points: Points, *, keep: bool = False) -> FreeSolution:
    """The points freed of the constraints that their file declares, unless ``keep`` is true."""
    source, declared = attached(points, Source), attached(points, Constrained)
    plain, nothing = detach(points, AsRead), np.zeros((state_of(points).size, 0))
    if keep or (source is None and not (declared and declared.tight)):
        return FreeSolution(plain, nothing)
    rows = None if source is None else source.rows_of(points)
    if source is None or rows is None:
        cause = "the file does not give them" if source is None else "the points have been changed"
        doubt = f"{locate(points)}the solution keeps its a priori constraints, because {cause}"
        return FreeSolution(plain, nothing, doubt=f"{doubt}; they may have bent its shape")
    estimate = source.free(rows)
    return FreeSolution(with_estimate(plain, estimate), estimate.null, estimate.factor)
