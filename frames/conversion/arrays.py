"""Transforming plain arrays, with as little work for each call as the plan allows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from frames.catalog.catalog import as_catalog
from frames.conversion import ends
from frames.conversion.fast import dispatch
from frames.conversion.fast.program import MIDDLE, Job
from frames.conversion.fast.steps import Fused
from frames.conversion.plan import Plan
from frames.conversion.planning import make_plan, warn_of_own_axes
from frames.conversion.request import Request
from frames.conversion.steps.forms import OntoEllipsoid, PlanAlone
from frames.conversion.timing import dated
from frames.core.attachments import Stated
from frames.core.points import Points, attach, evolve
from frames.support.arrays import Floats, as_floats
from frames.support.errors import InputError, collected_warnings, warn

# So many rows, evenly chosen, settle the plan for a larger array.
_SAMPLE = 2000


def as_rows(array: ArrayLike, *, of_heights: bool) -> tuple[Floats, tuple[int, ...]]:
    """``(n, d)`` coordinates, and the shape that they were given in."""
    if type(array) is not np.ndarray and np.ma.is_masked(array):
        raise InputError("some coordinates are masked; a transformation needs them all")
    given = as_floats(array, "coordinates")
    if given.ndim > 2:
        raise InputError(f"expected coordinates of shape (n, d); got {given.shape}")
    if given.ndim == 2:
        return given, given.shape
    return given.reshape((-1, 1) if of_heights else (1, -1)), given.shape


@dataclass(frozen=True, eq=False)
class ArrayPlan:
    """A plan for coordinates alone. ``like`` is a point of the form that the rows stand for."""

    plan: Plan
    like: Points

    @classmethod
    def of(cls, rows: Floats, request: Request, epochs: Floats | None) -> ArrayPlan:
        """For these rows, and for any more with as many columns, and with epochs if these have."""
        checked = request.checked()
        catalog = as_catalog(request.catalog)
        stated = ends.stated_end(catalog, checked.source, checked.source_crs, "source")
        declared = stated.declared()
        form = "grid" if stated.keyword == "enu" else None if declared is None else declared.form
        stride = 1 + len(rows) // _SAMPLE if request.origin is None else 1
        try:
            sample = Points(None, rows[::stride], form=form)
        except InputError:
            Points(None, rows, form=form)  # For the faulty row's own number.
            raise
        times = {"epoch": checked.epoch if epochs is None else epochs, "to_epoch": checked.to_epoch}
        for key, value in times.items():
            if isinstance(value, np.ndarray | list | tuple) and np.shape(value) == (len(rows),):
                times[key] = value[::stride]
        # An array is in metres, east and north, by definition.
        sample = attach(sample, Stated(units=True, axes=True))
        plan = make_plan(sample, replace(checked, **times))
        with collected_warnings(hold=True) as found:
            warn_of_own_axes(plan.source, "an array is taken as")
        own = {key: checked.years(key) for key in times}
        plan = replace(plan.bare, notices=(*found, *plan.notices), **own)
        return cls(plan, sample.select(slice(0)))

    @cached_property
    def _only_pass(self) -> Fused | None:
        """The plan's one pass, if that is all there is to it."""
        steps = list(self.plan.tuned)
        if steps and isinstance(steps[0], OntoEllipsoid) and isinstance(steps[-1], PlanAlone):
            if not all(system.has_plan for system in steps[0].systems):
                return None
            steps = steps[1:-1]
        if len(steps) != 1 or not isinstance(steps[0], Fused) or steps[0].moves:
            return None
        return steps[0]

    def run(self, rows: Floats, epochs: Floats | float | None = None) -> Floats:
        """New rows, which the caller may write to."""
        result = self._directly(rows, epochs)
        if result is None:
            return self._as_points(rows, epochs)
        for notice in self.plan.notices:
            warn(notice)
        return result

    def _directly(self, rows: Floats, epochs: Floats | float | None) -> Floats | None:
        """The result, or None if there is anything to check or to say of single points."""
        only, plan, (count, columns) = self._only_pass, self.plan, rows.shape
        if only is None or not count or (epochs is not None and plan.epoch is not None):
            return None
        epochs = plan.epoch if epochs is None else epochs
        if isinstance(epochs, np.ndarray):
            if epochs.shape not in ((), (count,)):
                return None
            epochs = epochs.item() if epochs.size == 1 else epochs
        if epochs is None and plan.timed is not None:
            return None
        if epochs is not None:
            for check in plan.epoch_checks:
                if not check.passes(epochs):
                    return None
        when = epochs if only.timed and epochs is not None else MIDDLE
        if count == 1:
            given = rows[0].tolist()
            point = only.one_point(given if columns == 3 else [*given, 0.0], float(when))
            result = None if point is None else np.array([point])
        else:
            spatial = rows if columns == 3 else np.column_stack([rows, np.zeros(count)])
            outcome = dispatch.run(only.program, Job(spatial, when))
            result = None if any(outcome.tallies) else outcome.coordinates
        if result is None or columns == 2:
            return None if result is None else result[:, :2].copy()
        if only.keeps_heights:
            result[:, 2] = rows[:, 2]
        return result

    def _as_points(self, rows: Floats, epochs: Floats | float | None) -> Floats:
        checked = Points(None, rows, form=self.like.form).coordinates
        points = evolve(self.like, names=None, coordinates=checked)
        result, findings = self.plan.run(
            dated(points, None if epochs is None else np.array(epochs))
        )
        self.plan.announce(evolve(result, covariance=None), findings)
        return result.coordinates.copy()
