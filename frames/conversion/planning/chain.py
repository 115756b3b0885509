"""Laying steps end to end, with the conversions that they need between them."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import cast

from frames.catalog import methods
from frames.catalog.entries import Operation
from frames.catalog.methods import Geoid, TranslationGrid
from frames.conversion.steps.forms import Conversion, Horizontally
from frames.conversion.steps.helmert import HelmertLink, NullLink
from frames.conversion.steps.places import PlaceCheck
from frames.conversion.steps.step import LinkStep, Step
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric, Geographic, OnEllipsoid
from frames.geodesy.crs import alike
from frames.geodesy.ellipsoid import GRS80, Ellipsoid
from frames.helmert.transformation import Helmert

# Each operation's module in `steps`, and its class. A module is loaded when a route needs it.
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


class Chain:
    """The steps so far, and how the points are written after them.

    ``crs`` names the first conversion in a report. ``check`` is made as soon as a step has had the
    points converted. ``above_geoid`` says whether their heights are gravity-related by now.
    """

    def __init__(
        self,
        system: CoordinateSystem | None,
        crs: str | None = None,
        check: PlaceCheck | None = None,
        *,
        above_geoid: bool = False,
    ) -> None:
        self.steps: list[Step] = []
        self.system, self.above_geoid = system, above_geoid
        self._crs, self._check = crs, check
        self._geoid: LinkStep | None = None
        # The links that act horizontally, and that ellipsoidal heights have passed unchanged.
        self.passed: list[Operation] = []

    def add(self, *steps: Step) -> None:
        """Each step, after any conversion that it needs."""
        for step in steps:
            if step.takes is not None:
                self.convert(step.takes)
            self.steps.append(step)
            self.system = step.gives or self.system

    def convert(self, system: CoordinateSystem, crs: str | None = None) -> None:
        """Have the points written as ``system``."""
        if self.system is None:  # A site's own coordinates, which a tie has put on the Earth.
            self.system = Geocentric()
            self._check = replace(self._check or PlaceCheck(self.system), after_tie=True)
        if self._check is not None and isinstance(self.system, Geocentric):
            self._make_check()
        here, both = self.system, (self.system, system)
        on_ellipsoids = all(isinstance(each, OnEllipsoid) for each in both)
        differ = here.ellipsoid != system.ellipsoid
        if on_ellipsoids and differ and alike(here.ellipsoid, system.ellipsoid):
            # A latitude on GRS80 is the same latitude on WGS 84's ellipsoid, as it is to PROJ.
            self.convert(Geographic(here.ellipsoid))
            here = Geographic(system.ellipsoid)
        if here != system and not all(isinstance(each, Geocentric) for each in both):
            self.steps.append(Conversion(here, system, crs or self._crs))
        self.system, self._crs = system, None
        if self._check is not None:
            self._make_check()

    def follow(self, operations: Sequence[Operation], then: Operation | None = None) -> None:
        """The operations in order. ``then`` will follow, after a change of epoch."""
        runs = [
            (key, list(run)) for key, run in groupby(operations, key=lambda each: each.of_heights)
        ]
        for number, (of_heights, run) in enumerate(runs, 1):
            if of_heights:
                for operation in run:
                    self._change_heights(operation)
            else:
                self._change_frames(run, runs[number][1][0] if number < len(runs) else then)

    def _make_check(self) -> None:
        assert self._check is not None and self.system is not None
        self.steps.append(replace(self._check, system=self.system))
        self._check = None

    def _change_heights(self, operation: Operation) -> None:
        step = step_for(operation)
        if step.takes is None:
            self.convert(Geographic(operation.ellipsoids[0]))
        self.add(step)
        if isinstance(operation.method, Geoid):
            self.above_geoid = not operation.inverted
        self._geoid = step if isinstance(operation.method, Geoid) else None

    def _change_frames(self, operations: Sequence[Operation], then: Operation | None) -> None:
        steps = [_frame_step(operation) for operation in operations]
        if not self.above_geoid or not any(map(_is_spatial, steps)):
            for operation, step in zip(operations, steps, strict=True):
                self.add(step)
                if not (self.above_geoid or _is_spatial(step) or step.takes is None):
                    self.passed.append(operation)
            return
        ellipsoids = operations[0].ellipsoids[0], operations[-1].ellipsoids[1]
        if self._geoid is not None:
            self.add(horizontally(steps, ellipsoids, self._geoid))
        elif then is not None and isinstance(then.link.operation, Geoid):
            self.add(horizontally(steps, ellipsoids, step_for(then).inverse(), at_end=True))
        else:
            # H stands in for h on one side. That is the classical datum's, whose ellipsoid was
            # fitted to the geoid. Between two alike, either side will do, but the way back must
            # take the same one to return exactly; the order of the names gives both directions one
            # answer.
            start, end = (alike(each, GRS80) for each in ellipsoids)
            at_end = start if start != end else operations[0].source > operations[-1].target
            self.add(horizontally(steps, ellipsoids, at_end=at_end))
        self._geoid = None


def _is_spatial(step: Step) -> bool:
    return isinstance(step, LinkStep) and step.spatial


def _frame_step(operation: Operation) -> Step:
    method = operation.method
    if isinstance(method, TranslationGrid) and not method.heights:
        return horizontally([step_for(operation)], operation.ellipsoids, at_end=operation.inverted)
    return step_for(operation)


def horizontally(
    steps: Sequence[Step],
    ellipsoids: tuple[Ellipsoid, Ellipsoid],
    geoid: LinkStep | None = None,
    *,
    at_end: bool = False,
) -> Horizontally:
    """Steps in space, which move the points horizontally and leave the heights as they are."""
    source, target = map(Geographic, ellipsoids)
    inner = Chain(source)
    inner.add(*steps)
    inner.convert(target)
    return Horizontally(source, target, tuple(inner.steps), geoid, at_end)


def step_for(operation: Operation) -> LinkStep:
    """The step that follows an operation."""
    method = operation.method
    if isinstance(method, Helmert):
        acts = method.time_dependent or any(method.parameters.values()) or operation.ends
        is_null = not acts and method.covariance is None and alike(*operation.ellipsoids)
        return NullLink(operation) if is_null else HelmertLink(operation)
    module, name = STEPS[type(method)]
    steps = vars(importlib.import_module(f"frames.conversion.steps.{module}"))
    return cast(LinkStep, steps[name](operation))
