"""Which step runs each kind of link."""

from __future__ import annotations

import importlib

from frames.catalog import methods
from frames.catalog.entries import Operation
from frames.conversion.steps.helmert import HelmertLink, NullLink
from frames.conversion.steps.step import LinkStep
from frames.geodesy.crs import alike
from frames.helmert.transformation import Helmert

# Each operation's module in this package, and its class. A module is loaded when a route needs it.
STEPS: dict[type, tuple[str, str]] = {
    methods.ShiftGrid: ("by_grids", "ShiftStep"),
    methods.TranslationGrid: ("by_grids", "TranslationStep"),
    methods.Triangulation: ("by_grids", "TriangulationStep"),
    methods.VelocityGrid: ("velocity_grid", "VelocityLink"),
    methods.DeformationModel: ("by_grids", "DeformationStep"),
    methods.Geoid: ("by_grids", "HeightGridStep"),
    methods.HeightGrid: ("by_grids", "HeightGridStep"),
    methods.HeightOffset: ("by_grids", "HeightOffsetStep"),
    methods.HeightTriangulation: ("by_grids", "TriangulationStep"),
}


def step_for(operation: Operation) -> LinkStep:
    """The step that follows an operation."""
    method = operation.method
    if isinstance(method, Helmert):
        return (
            NullLink(operation)
            if _is_null(method) and not operation.ends and alike(*operation.ellipsoids)
            else HelmertLink(operation)
        )
    module, name = STEPS[type(method)]
    step: type[LinkStep] = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    return step(operation)


def _is_null(helmert: Helmert) -> bool:
    plain = helmert.covariance is None and not helmert.time_dependent
    return plain and not any(helmert.parameters.values())
