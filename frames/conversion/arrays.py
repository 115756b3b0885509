"""Transforming plain arrays, with as little work for each call as the plan allows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from frames.catalog.catalog import as_catalog
from frames.conversion.plan import Plan
from frames.conversion.planning import ends
from frames.conversion.planning.planner import make_plan, warn_of_own_axes
from frames.conversion.request import Request
from frames.conversion.shortcut import Shortcut, emptied
from frames.conversion.steps.helmert import GivenHelmert
from frames.conversion.timing import dated
from frames.core.attachments import Stated
from frames.core.points import Points, attach, evolve
from frames.support.arrays import Floats, as_floats, stored_type, warn_of_few_digits
from frames.support.errors import InputError, collected_warnings

# So many rows, evenly chosen, settle the plan for a larger array.
_SAMPLE = 2000


def as_rows(array: ArrayLike, *, of_heights: bool) -> tuple[Floats, tuple[int, ...]]:
    """``(n, d)`` coordinates, and the shape that they were given in."""
    if type(array) is not np.ndarray and np.ma.is_masked(array):
        raise InputError("some coordinates are masked; a transformation needs them all")
    given = as_floats(array, "coordinates")
    if given is not array and (stored := stored_type(array)) not in (None, np.float64):
        plan = given if of_heights else np.atleast_1d(given)[..., :2]
        degrees = not of_heights and bool((np.abs(plan) <= 360).all())
        warn_of_few_digits(stored, plan, degrees=degrees)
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
        if form is None and request.using is not None:
            form = _form_of_tie(rows, request)
        stride = 1 + len(rows) // _SAMPLE if request.origin is None else 1
        try:
            sample = Points(None, rows[::stride], form=form)
        except InputError:
            Points(None, rows, form=form)  # For the faulty row's own number.
            raise
        own, to_epoch = checked.years("epoch"), checked.years("to_epoch")
        sampled = replace(
            checked,
            epoch=_every(stride, own if epochs is None else epochs, len(rows)),
            to_epoch=_every(stride, to_epoch, len(rows)),
        )
        # An array is in metres, east and north, by definition.
        sample = attach(sample, Stated(units=True, axes=True))
        plan = make_plan(sample, sampled)
        with collected_warnings(hold=True) as found:
            warn_of_own_axes(plan.source, "an array is taken as")
        plan = replace(plan.bare, notices=(*found, *plan.notices), epoch=own, to_epoch=to_epoch)
        return cls(plan, emptied(sample))

    @property
    def serves_any(self) -> bool:
        """Whether it holds for other rows too: whether their size had no say in what they are."""
        given = bool(self.plan.steps) and isinstance(self.plan.steps[-1], GivenHelmert)
        return not self.plan.provisional and (given or self.plan.source.system is not None)

    @cached_property
    def shortcut(self) -> Shortcut | None:
        return Shortcut.of(self.plan)

    def run(self, rows: Floats, epochs: Floats | float | None = None) -> Floats:
        """New rows, which the caller may write to."""
        result = None if self.shortcut is None else self.shortcut.rows(rows, epochs)
        return self._as_points(rows, epochs) if result is None else result

    def _as_points(self, rows: Floats, epochs: Floats | float | None) -> Floats:
        checked = Points(None, rows, form=self.like.form).coordinates
        points = evolve(self.like, names=None, coordinates=checked)
        result, findings = self.plan.run(
            dated(points, None if epochs is None else np.array(epochs))
        )
        self.plan.announce(evolve(result, covariance=None), findings)
        return result.coordinates.copy()


def _every(stride: int, epochs: Floats | None, count: int) -> Floats | None:
    return epochs[::stride] if epochs is not None and epochs.shape == (count,) else epochs


def _form_of_tie(rows: Floats, request: Request) -> str | None:
    """Geographic, if a fitted transformation takes its arrays so and these are not geocentric."""
    from frames.conversion.site.loading import ends_of, load_transformation

    sides = ends_of(load_transformation(request.using, request.grids))
    if sides is None or not sides.as_written or not (np.abs(rows[:, :2]) <= 360).all():
        return None
    form = (sides.target if request.inverse else sides.source).reference.form
    return form if form == "geographic" else None
