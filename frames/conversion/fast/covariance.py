"""Covariance on the tuned path: through a Jacobian a point, and from a Helmert's parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.conversion.fast import dispatch
from frames.conversion.steps.errors import (
    ParameterError,
    PositionBlocks,
    covers_velocities,
    summed,
    with_error,
)
from frames.conversion.steps.step import Run, Step
from frames.core.covariance import BlockCovariance, Covariance, terms
from frames.core.points import Points
from frames.helmert.propagation import parameter_coefficients
from frames.helmert.transformation import Helmert, helmert_state
from frames.support.arrays import Floats, read_only

# A longer row of maps would hold more memory than the blocks that it stands for.
_MOST_MAPS = 4


class _CarriedBlocks(BlockCovariance):
    """Blocks after `carried`, made only when more than their variances is asked for."""

    def __init__(self, base: Covariance, jacobian: Floats, years: Floats | None) -> None:
        self._base: Covariance = base
        self._maps: tuple[dispatch.Map, ...] = ((jacobian, years),)
        if isinstance(base, _CarriedBlocks):
            if len(base._maps) < _MOST_MAPS:
                self._base, self._maps = base._base, (*base._maps, *self._maps)
            else:
                self._base = BlockCovariance(base.blocks())
        self.count, self.width = base.count, base.width

    @cached_property
    def _blocks(self) -> Floats:  # type: ignore[override]
        return read_only(dispatch.sandwiched(self._base.blocks(), self._maps, whole=True))

    def variances(self) -> Floats:
        return dispatch.sandwiched(self._base.blocks(), self._maps, whole=False)

    def __reduce__(self) -> tuple[type, tuple[Floats]]:
        return BlockCovariance, (self._blocks,)


def carried(covariance: Covariance, jacobian: Floats, years: Floats | None = None) -> Covariance:
    """After a move of ``years`` by any velocities that it covers, and an ``(n, 3, 3)`` map."""
    return summed([_term(part, jacobian, years) for part in terms(covariance)])


def _term(term: Covariance, jacobian: Floats, years: Floats | None) -> Covariance:
    if isinstance(term, PositionBlocks):
        return PositionBlocks(_term(term.positions, jacobian, None))
    if isinstance(term, ParameterError):
        return _lazily(term, jacobian, years)
    if term.independent and term.count >= dispatch.THRESHOLD:
        return _CarriedBlocks(term, jacobian, years)
    if term.width == 3:
        return term.mapped(jacobian)
    both = np.zeros((term.count, 6, 6))
    both[:, :3, :3] = both[:, 3:, 3:] = jacobian
    if years is not None:
        both[:, :3, 3:] = years[:, None, None] * jacobian
    return term.mapped(both)


def _lazily(term: ParameterError, jacobian: Floats, years: Floats | None) -> ParameterError:
    def basis(part: slice) -> Floats:
        halves = term.make(part).reshape(term.width // 3, 3, term.rank, -1)
        if years is not None and len(halves) == 2:
            halves[0] += years[part] * halves[1]
        matrices = np.ascontiguousarray(jacobian[part].transpose(1, 2, 0))
        return np.einsum("ijn,hjrn->hirn", matrices, halves).reshape(term.width, term.rank, -1)

    return ParameterError(basis, term.count, term.width, term.core)


@dataclass(frozen=True)
class HelmertError(Step):
    """The error of a transformation's parameters, as an error of the points that go into it.

    The transformation itself can then follow as an exact one, inside the compiled loop. Its
    derivatives are taken as linear in time, which they are wherever `shift_polynomial` holds.
    """

    helmert: Helmert

    def apply(self, points: Points, run: Run) -> Points:
        timed = self.helmert.time_dependent
        with_velocities = covers_velocities(points) and (timed or points.covariance is not None)
        coefficients = self._of_velocities if with_velocities else self._of_positions
        core = self.helmert.covariance
        assert core is not None
        width = 6 if with_velocities else 3

        def basis(part: slice) -> Floats:
            # Each point's [x - pivot, 1] or [x - pivot, 1, v], then the same times its years.
            features = np.ones((2, width + 1, len(points.coordinates[part])))
            np.subtract(points.coordinates[part].T, self.helmert.pivot[:, None], features[0, :3])
            if with_velocities and points.velocities is not None:
                features[0, 4:] = points.velocities[part].T
            if timed and points.epochs is not None and self.helmert.epoch is not None:
                np.multiply(features[0], points.epochs[part] - self.helmert.epoch, features[1])
            return (coefficients @ features.reshape(2 * width + 2, -1)).reshape(
                width, len(core), -1
            )

        return with_error(points, ParameterError(basis, len(points), width, core))

    @cached_property
    def _of_positions(self) -> Floats:
        return self._coefficients(velocities=False)

    @cached_property
    def _of_velocities(self) -> Floats:
        return self._coefficients(velocities=True)

    def _coefficients(self, *, velocities: bool) -> Floats:
        """``(width * parameters, features)``, taken back through the transformation's matrix."""
        state, epoch = helmert_state(self.helmert), self.helmert.epoch
        now = parameter_coefficients(state, epoch, velocities)
        later = now if epoch is None else parameter_coefficients(state, epoch + 1, velocities)
        back = np.kron(np.eye(2 if velocities else 1), np.linalg.inv(self.helmert.affine(epoch)[0]))
        both = back @ np.concatenate([now, later - now])
        return np.ascontiguousarray(both.reshape(len(both), -1).T)
