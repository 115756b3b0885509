"""What adjusted points remember of their adjustment."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from frames.core.attachments import Attachment
from frames.datum.similarity import base_of
from frames.support.arrays import Indices, Mask


@dataclass(frozen=True, eq=False)
class Adjusted(Attachment):
    """What the covariance was scaled by, and what the observations could and could not see.

    All of it means the same in any form of coordinates, so it outlasts a transformation.

    Attributes
    ----------
    dof, variance_factor
        The degrees of freedom, and the factor that the covariance holds: 1 for stated sigmas.
    free_parameters
        What the measured observations leave to a datum, before any point is fixed or given as
        control; None if that is not known. ``rz`` without ``rx`` and ``ry`` is about the vertical.
    observed
        ``(n, 2)``: whether an observation bears on each point's horizontal position, and on its
        height. None stands for all that the points have.
    """

    key = "adjustment"

    dof: int
    variance_factor: float
    free_parameters: tuple[str, ...] | None = None
    observed: Mask | None = None

    def selected(self, rows: Indices) -> Self:
        return self if self.observed is None else replace(self, observed=self.observed[rows])

    def with_free(self, parameters: Iterable[str]) -> Self:
        """After a fit or a user's own Helmert transformation has set these parameters as well."""
        if self.free_parameters is None:
            return self
        both = dict.fromkeys([*self.free_parameters, *map(base_of, parameters)])
        return replace(self, free_parameters=tuple(both))
