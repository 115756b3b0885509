"""Helmert transformations as steps: a link of the catalog, or one that the user gives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frames.conversion.steps.step import Description, LinkStep, Omission, Run, Step
from frames.core.points import Points
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric
from frames.helmert.ends import at_result_epoch
from frames.helmert.propagation import transform_points, warn_of_other_epoch, with_freed_datum
from frames.helmert.transformation import Helmert, Parameters, helmert_state, without_covariance


@dataclass(frozen=True)
class HelmertLink(LinkStep):
    """On geocentric coordinates, or on those of a site or a grid as they stand."""

    geocentric: bool = True

    @property
    def takes(self) -> CoordinateSystem | None:
        return Geocentric() if self.geocentric else None

    @cached_property
    def helmert(self) -> Helmert:
        """The parameters alone: the catalog says what they act on."""
        helmert = self.operation.helmert
        exact = self.errorless and helmert.covariance is not None
        return without_covariance(helmert) if exact else helmert

    @property
    def dates(self) -> bool:
        return self.operation.ends is not None and self.operation.ends.result_epoch is not None

    @property
    def lack(self) -> str | None:
        return super().lack if self.operation.helmert.covariance is None else None

    def apply(self, points: Points, run: Run) -> Points:
        state, ends = helmert_state(self.helmert), self.operation.ends
        if self.geocentric and not (state.source_axes or state.target_axes):
            result = transform_points(state, points)
        else:
            result = self.helmert.apply(points)
        if ends is None:
            return result
        warn_of_other_epoch(replace(state, ends=ends), points.epochs)
        return at_result_epoch(result, ends)


@dataclass(frozen=True)
class NullLink(LinkStep):
    """A link without parameters between two frames on one ellipsoid: only the name changes."""

    spatial = False

    def apply(self, points: Points, run: Run) -> Points:
        return points


@dataclass(frozen=True)
class GivenStep(Step):
    """A transformation of the user's."""

    transformation: Parameters

    @property
    def needs_epoch(self) -> bool:
        return isinstance(self.transformation, Helmert) and self.transformation.time_dependent

    @property
    def adds_error(self) -> bool:
        return self.transformation.covariance is not None

    def omits(self, given: Points) -> tuple[Omission, ...]:
        return () if self.adds_error else (Omission(str(self), "it has no sigmas"),)

    def described(self, kind: str, title: str, fact: str) -> Description:
        error = "included" if self.adds_error else "it has no sigmas, so this is not included"
        facts = [(title, fact), ("Uncertainty", error)]
        return Description("the given transformation", facts, {"kind": kind, "uncertainty": error})


@dataclass(frozen=True)
class GivenHelmert(GivenStep):
    """A transformation that does not know the references between which it runs."""

    transformation: Helmert
    geocentric: bool = True

    def __str__(self) -> str:
        return "the transformation"

    @property
    def takes(self) -> CoordinateSystem | None:
        return Geocentric() if self.geocentric else None

    def apply(self, points: Points, run: Run) -> Points:
        return self.transformation.apply(points)

    def exact(self) -> Step:
        return replace(self, transformation=without_covariance(self.transformation))

    def describe(self, given: Points, result: Points) -> Description:
        standing = f"{', '.join(given.coordinate_names)}, as they stand"
        return self.described(
            "helmert", "Acts on", "geocentric x, y, z" if self.geocentric else standing
        )


@dataclass(frozen=True)
class FreedDatum(Step):
    """Records that a given transformation has set these parameters of an adjustment's datum."""

    parameters: tuple[str, ...]

    def apply(self, points: Points, run: Run) -> Points:
        return with_freed_datum(points, self.parameters)


def stays_on_earth(helmert: Helmert) -> bool:
    """Whether a transformation is one between two geocentric frames: whether it is small."""
    matrix, offset = helmert.affine(helmert.epoch)
    return bool(np.abs(matrix - np.eye(3)).max() < 1e-3 and np.abs(offset).max() < 1e4)
