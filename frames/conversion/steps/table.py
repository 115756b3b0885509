"""Which step runs each kind of link."""

from __future__ import annotations

from frames.catalog import operations
from frames.catalog.entries import Leg
from frames.conversion.steps.deformation import DeformationStep
from frames.conversion.steps.heights import HeightGridStep, HeightOffsetStep
from frames.conversion.steps.helmert import HelmertLink, NullLink
from frames.conversion.steps.link import LinkStep
from frames.conversion.steps.shift import ShiftStep, TranslationStep
from frames.conversion.steps.triangulation import TriangulationStep
from frames.conversion.steps.velocity_grid import VelocityLink
from frames.geodesy.crs import alike
from frames.helmert.transformation import Helmert

STEPS: dict[type, type[LinkStep]] = {
    Helmert: HelmertLink,
    operations.ShiftGrid: ShiftStep,
    operations.TranslationGrid: TranslationStep,
    operations.Triangulation: TriangulationStep,
    operations.VelocityGrid: VelocityLink,
    operations.DeformationModel: DeformationStep,
    operations.Geoid: HeightGridStep,
    operations.HeightGrid: HeightGridStep,
    operations.HeightOffset: HeightOffsetStep,
    operations.HeightTriangulation: TriangulationStep,
}


def step_for(leg: Leg) -> LinkStep:
    """The step that follows a leg."""
    operation = leg.link.operation
    if isinstance(operation, Helmert) and _is_null(operation) and alike(*leg.ellipsoids):
        return NullLink(leg)
    return next(step for kind, step in STEPS.items() if isinstance(operation, kind))(leg)


def _is_null(helmert: Helmert) -> bool:
    plain = helmert.covariance is None and not helmert.time_dependent
    return plain and not any(helmert.parameters.values())
