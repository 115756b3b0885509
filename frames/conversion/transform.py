"""Taking points to another frame, epoch or CRS."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frames.catalog.catalog import as_catalog
from frames.catalog.route import transformation
from frames.conversion.fast import dispatch as tuned
from frames.conversion.findings import Findings
from frames.conversion.plan import Plan
from frames.conversion.request import Request, load_helmert, make_plan
from frames.core.points import Points, evolve, locate
from frames.core.result import Displayable
from frames.support.arrays import Floats, as_floats
from frames.support.errors import InputError, warn

__all__ = ["Transformed", "transform", "transformation"]


@dataclass(frozen=True)
class Transformed(Displayable):
    """Points with the plan that made them. Of a job in parts, ``count`` says how many in all."""

    _report = "transform"
    points: Points
    given: Points
    plan: Plan
    warnings: tuple[str, ...] = ()
    count: int | None = None


def transform(
    points: Any,
    source: Any = None,
    target: Any = None,
    *,
    epoch: Any = None,
    to_epoch: Any = None,
    plate: str | None = None,
    plate_model: str | None = None,
    origin_rate_bias: bool = False,
    via: Any = None,
    using: Any = None,
    inverse: bool = False,
    source_crs: Any = None,
    target_crs: Any = None,
    origin: Any = None,
    catalog: Any = None,
) -> Any:
    """Take points to another frame, epoch or CRS, with their velocities and covariance.

    `Points`, or any result, give `Points`; an xarray Dataset gives a Dataset; and a plain
    ``(n, d)`` array gives an array. An array is ``(x, y, z)``, unless the source's CRS makes it
    ``(lon, lat, h)`` or ``(east, north, h)``. `transformation` shows the route that is taken.

    Parameters
    ----------
    source, target
        A frame's name, or the EPSG code of a CRS, which also says how the points are written.
        The source defaults to the points' own frame, and the target to the source.
    epoch
        When the coordinates hold, one or one a point, if the points do not say.
    to_epoch
        The epoch to move them to, by their velocities or those of ``plate``.
    plate, plate_model, origin_rate_bias
        A tectonic plate such as ``"EURA"``; its model, by default that of the frame nearest the
        source; and whether the horizontal part of the model's origin rate bias is added.
    via
        Frames, or codes of EPSG operations, that the route must pass through.
    using
        In place of frames: a `Helmert`, a fit, a saved file or a PROJ string.
    inverse
        Go the other way.
    source_crs, target_crs
        How the points that go in and come out are written: a CRS, ``"geocentric"``,
        ``"geographic"`` or ``"enu"``. The result keeps the points' form by default.
    origin
        Of ``"enu"``: a point's name, ``"lat=40.4,lon=-3.7,h=650"``, or geocentric x, y, z.
    catalog
        A `Catalog`, or the path of a catalog file of your own, or several.

    Examples
    --------
    >>> brussels = [[4027893.6750, 307045.9069, 4919475.1721]]
    >>> transform(brussels, source="ITRF2020", target="ETRF2000", epoch=2010.0).round(3).tolist()
    [[4027894.005, 307045.594, 4919474.908]]
    """
    options = {key: value for key, value in locals().items() if key != "points"}
    if hasattr(points, "data_vars"):
        return points.frames.transform(**options)
    for key in ("epoch", "to_epoch"):
        if isinstance(options[key], np.ndarray) and hasattr(points, "points"):
            options[key] = options[key].copy()  # The result keeps them, and is immutable.
    request = Request(**options)
    if isinstance(getattr(points, "points", None), Points):
        return transformed(points.points, request).points
    return _transform_array(points, request)


def transformed(points: Points, request: Request) -> Transformed:
    """The points transformed, with all that a report needs."""
    plan = make_plan(points, request)
    result, findings = plan.run(points)
    return Transformed(result, points, plan, announce(plan, result, findings))


def announce(plan: Plan, result: Points, findings: Findings) -> tuple[str, ...]:
    """Issue the warnings of a whole job."""
    notices = list(plan.notices)
    if result.covariance is not None and plan.omitted:
        notices.append(f"the sigmas do not include the uncertainty of {'; '.join(plan.omitted)}")
    return (*map(warn, notices), *findings.warn(locate(result)))


def _transform_array(array: Any, request: Request) -> Floats:
    if isinstance(array, str | bytes) or hasattr(array, "__fspath__"):
        raise InputError(f"transform takes points, not a path; give it frames.read({array!r})")
    if np.ma.is_masked(array):
        raise InputError("some coordinates are masked; a transformation needs them all")
    if str(next(iter(getattr(array, "columns", ())), "")).lower().startswith(("lat", "north")):
        raise InputError("an array runs (lon, lat, h) or (east, north, h); reorder the columns")
    given = as_floats(array, "coordinates")
    request = replace(request, catalog=as_catalog(request.catalog))
    if request.using is not None:
        request = replace(request, using=load_helmert(request.using))
    heights = given.ndim < 2 and request.using is not None and request.using.dimension == 1
    rows = given.reshape(-1, 1) if heights else np.atleast_2d(given)
    if rows.ndim != 2:
        raise InputError(f"expected coordinates of shape (n, d); got {given.shape}")
    stated = request.source_end(request.catalog)
    declared = stated.declared()
    form = "grid" if stated.keyword == "enu" else None if declared is None else declared.form
    if len(rows) < tuned.THRESHOLD:
        points = Points(None, rows, form=form)
    else:
        # The plan checks the numbers as it goes, which spares a pass over them and a copy.
        points = evolve(Points(None, rows[:1], form=form), coordinates=rows)
    plan = make_plan(points, request)
    result, findings = plan.bare.run(points)
    announce(plan, result, findings)
    coordinates = result.coordinates
    if np.may_share_memory(coordinates, points.coordinates) or len(rows) < tuned.THRESHOLD:
        coordinates = coordinates.copy()
    coordinates.flags.writeable = True
    return coordinates.reshape(given.shape)
