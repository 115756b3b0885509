"""Turning a list of plain steps into the tuned steps that do the same."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import groupby

import numpy as np

from frames.conversion.fast.covariance import HelmertError
from frames.conversion.fast.program import Program, shift_polynomial
from frames.conversion.fast.projection import Projection, mercator_of
from frames.conversion.fast.steps import Fused
from frames.conversion.steps.forms import Conversion, Horizontally
from frames.conversion.steps.helmert import GivenHelmert, HelmertLink, NullLink
from frames.conversion.steps.motion import EpochChange
from frames.conversion.steps.places import PlaceCheck
from frames.conversion.steps.step import Step
from frames.geodesy.coordinate_systems import (
    CoordinateSystem,
    Geocentric,
    Geographic,
    OnEllipsoid,
    Projected,
)
from frames.helmert.transformation import Helmert, without_covariance

# The stages of one pass, in their order.
_IN, _CHECK, _MOVE, _SHIFT, _OUT = range(5)


def fused(steps: Sequence[Step]) -> tuple[Step, ...]:
    """Steps with the same result, in which every run of neighbours that can be is one pass."""
    result: list[Step] = []
    stages: dict[int, Step] = {}
    for step in _prepared(steps):
        stage = _stage(step)
        if stages and (stage is None or stage <= max(stages)):
            result.append(_one_pass(stages))
            stages = {}
        if stage is None:
            result.append(step)
        else:
            stages[stage] = step
    return (*result, _one_pass(stages)) if stages else tuple(result)


def _prepared(steps: Sequence[Step]) -> Iterator[Step]:
    """With neighbouring Helmerts multiplied out, and conversions cut where the loop can join in."""
    acting = [step for step in steps if not isinstance(step, NullLink)]
    for are_helmerts, group in groupby(acting, key=lambda step: _helmert(step) is not None):
        if are_helmerts:
            yield from _multiplied(tuple(filter(None, map(_helmert, group))))
            continue
        for step in group:
            if isinstance(step, Horizontally):
                yield replace(step, steps=fused(step.steps))
            elif isinstance(step, Conversion):
                yield from _cut(step.source, step.target)
            else:
                yield step


def _helmert(step: Step) -> Helmert | None:
    """The step's transformation, if it is a plain one of geocentric coordinates."""
    if not isinstance(step, HelmertLink | GivenHelmert) or not step.geocentric:
        return None
    helmert = step.helmert if isinstance(step, HelmertLink) else step.transformation
    turned = helmert.source_axes or helmert.target_axes
    checks_epochs = isinstance(step, HelmertLink) and step.operation.ends is not None
    return None if turned or checks_epochs else helmert


@lru_cache(maxsize=64)
def _multiplied(factors: tuple[Helmert, ...]) -> list[Step]:
    whole = reduce(Helmert.then, factors)
    if whole.covariance is None or shift_polynomial(whole) is None:
        return [GivenHelmert(whole)]
    return [HelmertError(whole), GivenHelmert(without_covariance(whole))]


def _cut(source: CoordinateSystem, target: CoordinateSystem) -> list[Step]:
    if source == target and not isinstance(source, Geocentric):
        return [Conversion(source, target)]
    steps: list[Step] = []
    if isinstance(source, OnEllipsoid) and source != Geographic(source.ellipsoid):
        steps.append(Projection(source, Geographic(source.ellipsoid)))
        source = Geographic(source.ellipsoid)
    last: list[Step] = []
    if isinstance(target, OnEllipsoid) and not _written_by_loop(target):
        last.append(Projection(Geographic(target.ellipsoid), target))
        target = Geographic(target.ellipsoid)
    if source != target:
        if not isinstance(source, Geocentric):
            steps.append(Conversion(source, Geocentric()))
        if not isinstance(target, Geocentric):
            steps.append(Conversion(Geocentric(), target))
    return steps + last


def _written_by_loop(system: CoordinateSystem) -> bool:
    if isinstance(system, Projected):
        return mercator_of(system) is not None
    return system == Geographic(system.ellipsoid)


def _stage(step: Step) -> int | None:
    if isinstance(step, Conversion) and not isinstance(step, Projection):
        if isinstance(step.target, Geocentric) and isinstance(step.source, Geographic):
            return _IN
        outward = isinstance(step.source, Geocentric) and _written_by_loop(step.target)
        return _OUT if outward else None
    if isinstance(step, PlaceCheck):
        return _CHECK if isinstance(step.system, Geocentric) and not step.after_tie else None
    if isinstance(step, EpochChange):
        return _MOVE if step.geocentric else None
    helmert = _helmert(step)
    return None if helmert is None or shift_polynomial(helmert) is None else _SHIFT


def _one_pass(stages: dict[int, Step]) -> Fused:
    source = (stages[_IN].takes if _IN in stages else None) or Geocentric()
    target = (stages[_OUT].gives if _OUT in stages else None) or Geocentric()
    check = next((step for step in stages.values() if isinstance(step, PlaceCheck)), None)
    helmert = _helmert(stages[_SHIFT]) if _SHIFT in stages else None
    terms = None if helmert is None else shift_polynomial(helmert)
    program = Program(
        _shape(source),
        _shape(target),
        np.zeros((3, 3, 4)) if terms is None else terms,
        tuple((bounds.area, bounds.margin) for bounds in (check.bounds if check else ())),
        mercator_of(target) if isinstance(target, Projected) else None,
    )
    in_place = helmert is None and _MOVE not in stages
    return Fused(
        tuple(stages.values()),
        program,
        source,
        target,
        check,
        moves=_MOVE in stages,
        timed=helmert is not None and helmert.time_dependent,
        keeps_heights=in_place and program.source == program.target,
    )


def _shape(system: CoordinateSystem) -> tuple[float, float]:
    if isinstance(system, Geocentric):
        return 0.0, 0.0
    return float(system.ellipsoid.semi_major), float(system.ellipsoid.flattening)
