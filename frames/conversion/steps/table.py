"""Which step runs each kind of link."""

from __future__ import annotations

import importlib

from frames.catalog import operations
from frames.catalog.entries import Leg
from frames.conversion.steps.helmert import HelmertLink, NullLink
from frames.conversion.steps.link import LinkStep
from frames.geodesy.crs import alike
from frames.helmert.transformation import Helmert

# Each operation's module in this package, and its class. A module is loaded when a route needs it.
STEPS: dict[type, tuple[str, str]] = {
    operations.ShiftGrid: ("shift", "ShiftStep"),
    operations.TranslationGrid: ("shift", "TranslationStep"),
    operations.Triangulation: ("triangulation", "TriangulationStep"),
    operations.VelocityGrid: ("velocity_grid", "VelocityLink"),
    operations.DeformationModel: ("deformation", "DeformationStep"),
    operations.Geoid: ("heights", "HeightGridStep"),
    operations.HeightGrid: ("heights", "HeightGridStep"),
    operations.HeightOffset: ("heights", "HeightOffsetStep"),
    operations.HeightTriangulation: ("triangulation", "TriangulationStep"),
}


def step_for(leg: Leg) -> LinkStep:
    """The step that follows a leg."""
    operation = leg.link.operation
    if isinstance(operation, Helmert):
        return NullLink(leg) if _is_null(operation) and alike(*leg.ellipsoids) else HelmertLink(leg)
    module, name = STEPS[type(operation)]
    step: type[LinkStep] = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    return step(leg)


def _is_null(helmert: Helmert) -> bool:
    plain = helmert.covariance is None and not helmert.time_dependent
    return plain and not any(helmert.parameters.values())
