"""A transformation that is settled once, and then called many times."""

from __future__ import annotations

from collections.abc import Hashable
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from frames.catalog.catalog import as_catalog
from frames.catalog.grids import Grids
from frames.conversion.domain import sample_of
from frames.conversion.pipeline import Pipeline
from frames.conversion.planning import references
from frames.conversion.planning.planner import pipeline_for
from frames.conversion.request import Epochs, FrameLike, Options, Request
from frames.conversion.shortcut import Shortcut, emptied, is_plain
from frames.conversion.steps.helmert import GivenHelmert
from frames.conversion.timing import dated
from frames.core.attachments import Stated
from frames.core.containers import HasPoints, is_dataset, is_series
from frames.core.points import (
    Points,
    array_of,
    attach,
    attached,
    evolve,
    in_rows_of,
    points_or_array,
)
from frames.geodesy.epochs import EARLIEST, LATEST, decimal_years
from frames.support.arrays import Floats, as_floats, stored_type, warn_of_few_digits
from frames.support.errors import InputError, collected_warnings
from frames.support.files import PathLike

if TYPE_CHECKING:
    from typing import IO

    from pandas import DataFrame
    from xarray import Dataset


# So many pipelines, each for another area, are kept for one kind of points.
_MOST_KEPT = 16


class _Kept(NamedTuple):
    """A pipeline, any quicker way through it, and no points under the labels of its two ends."""

    pipeline: Pipeline
    shortcut: Shortcut | None
    given: Points
    result: Points | None = None


class Transformer:
    """`transform` with its pipeline kept between calls, for many small ones. It pickles.

    Each call gives what `transform` would: points in another area get their own route. One instance
    may be called from several threads.

    Parameters
    ----------
    source, target
        A frame's name, or a CRS, as for `transform`.
    **options
        The other keywords of `transform`. ``epoch`` may be left to each call.

    Raises
    ------
    InputError
        If a name is not known, or the options contradict each other.

    Examples
    --------
    >>> to_europe = Transformer("ITRF2020", "ETRF2000")
    >>> to_europe([4027893.6750, 307045.9069, 4919475.1721], epoch=2010.0).round(3).tolist()
    [4027894.005, 307045.594, 4919474.908]
    """

    def __init__(
        self,
        source: FrameLike | None = None,
        target: FrameLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        request = Request(source=source, target=target, **options).checked()
        catalog, grids = as_catalog(request.catalog), Grids.of(request.grids)
        request = replace(request, catalog=None if request.catalog is None else catalog)
        self._source = references.stated_references(request)[0]
        using = None
        if request.using is not None:
            from frames.conversion.site.calibration import load_transformation

            using = load_transformation(request.using, request.grids)
        # Whatever lies in a file is read now, and arrays of epochs are the transformer's own.
        self._epoch, self._to_epoch = _own(request.epoch), _own(request.to_epoch)
        request = replace(request, epoch=self._epoch, to_epoch=self._to_epoch)
        self._request = replace(request, grids=grids.named or None, using=using)
        self._of_heights = using is not None and using.dimension == 1
        # Whether x, y, z are geocentric whatever their size, and cannot be a site's own.
        self._placed = request.target is not None and request.catalog is None
        self._kept: dict[Hashable, list[_Kept]] = {}

    def __repr__(self) -> str:
        given = {key: value for key, value in vars(self._request).items() if value is not None}
        shown = (f"{key}={value!r:.60}" for key, value in given.items() if value is not False)
        return f"Transformer({', '.join(shown)})"

    @overload
    def __call__(  # type: ignore[overload-overlap]
        self, points: HasPoints | PathLike | IO[Any], epoch: Epochs | None = None
    ) -> Points: ...

    @overload
    def __call__(
        self, points: Floats | list[Any] | tuple[Any, ...], epoch: Epochs | None = None
    ) -> Floats: ...

    @overload
    def __call__(self, points: Dataset, epoch: Epochs | None = None) -> Dataset: ...

    @overload
    def __call__(
        self, points: DataFrame | ArrayLike, epoch: Epochs | None = None
    ) -> Points | Floats: ...

    def __call__(self, points: Any, epoch: Epochs | None = None) -> Any:
        """The points transformed, as `transform` gives them.

        ``epoch`` is when the coordinates hold, one or one a point, if they do not say.
        """
        kind = type(points)
        if kind is np.ndarray or kind is list or kind is tuple:
            kept = self._kept.get((3, epoch is None))
            shortcut = kept[0].shortcut if kept and not kept[0].pipeline.areas else None
            if shortcut is not None and (epoch is None or self._epoch is None):
                point = shortcut.single(points, self._epoch if epoch is None else epoch)
                if point is not None:
                    return point
            return self._array(points, epoch)
        if isinstance(points, Points):
            return self._points(points, epoch)
        if is_dataset(points):
            from frames.conversion.datasets import transform_dataset

            if epoch is not None and self._epoch is not None:
                raise InputError("this transformer has an epoch of its own; leave one out")
            request = self._request if epoch is None else replace(self._request, epoch=epoch)
            return transform_dataset(points, request)[0]
        given, as_array = points_or_array(points, whole=False)
        if not isinstance(given, Points):
            return self._array(given, epoch)
        is_plain_xy = as_array and given.form == "cartesian" and not (given.crs or given.axes)
        if is_plain_xy and self._form_of(given.coordinates) == "geographic":
            given = given.replace(form="geographic")  # As in an array, x is the longitude.
        result = self._points(given, epoch, bare=as_array)
        return array_of(result, points) if as_array else result

    def _points(self, points: Points, epoch: Epochs | None, *, bare: bool = False) -> Points:
        labels = (points.form, points.dimension, points.frame, points.crs, points.axes)
        key = (
            *labels,
            points.height_kind,
            None if points.covariance is None else points.covariance.width,
            points.velocities is None,
            points.epochs is None and epoch is None,
            self._placed or points.geocentric,
            attached(points, Stated),
            bare,
        )
        for kept in self._kept.get(key, ()) if epoch is None or self._epoch is None else ():
            holds = not kept.pipeline.areas or kept.pipeline.holds(points)
            if kept.shortcut and kept.result is not None and holds:
                when = self._epoch if epoch is None else epoch
                if (result := kept.shortcut.points(points, when, kept.result)) is not None:
                    return result
        points, to_epoch = self._dated(points, _own(epoch))  # The result keeps those epochs.
        if known := self._find(key, points, to_epoch):
            return known.pipeline.transformed(points, to_epoch).points
        pipeline = pipeline_for(points, self._request, to_epoch)
        pipeline = pipeline.bare if bare else pipeline
        result = pipeline.transformed(points, to_epoch).points
        plain = result.covariance is None and result.velocities is None and is_plain(points)
        shortcut = Shortcut.of(pipeline) if plain else None
        self._keep(key, _Kept(pipeline, shortcut, emptied(points), emptied(result)))
        return result

    def _array(self, array: ArrayLike, epoch: Epochs | None) -> Floats:
        rows, shape = _as_rows(array, of_heights=self._of_heights)
        key = rows.shape[1], epoch is None
        kept = next(iter(self._kept.get(key, ())), None)
        if kept is None or kept.shortcut is None or kept.pipeline.areas:
            kept = self._for_rows(key, rows, epoch)
        result = None
        if kept.shortcut is not None and (epoch is None or self._epoch is None):
            when: Any = self._epoch if epoch is None else epoch
            is_checked = when is None or (type(when) is float and EARLIEST <= when <= LATEST)
            result = kept.shortcut.rows(rows, when if is_checked else decimal_years(when))
        if result is None:
            checked = Points(None, rows, form=kept.given.form).coordinates
            points = self._dated(evolve(kept.given, coordinates=checked), epoch)
            result = kept.pipeline.transformed(*points).points.coordinates.copy()
        return result if len(shape) == 2 else result.reshape(-1 if shape else ())

    def _for_rows(self, key: Hashable, rows: Floats, epoch: Epochs | None) -> _Kept:
        """The pipeline of an array, which is in metres, east and north, by definition."""
        kept = self._kept.get(key)
        like = kept[0].given if kept else self._like(rows)
        points, to_epoch = self._dated(evolve(like, coordinates=rows), epoch)
        if known := self._find(key, points, to_epoch):
            return known
        try:
            Points(None, sample_of(points).coordinates, form=like.form)
        except InputError:
            Points(None, rows, form=like.form)  # For the faulty row's own number.
        pipeline = pipeline_for(points, self._request, to_epoch).bare
        with collected_warnings(hold=True) as found:
            remedy = "convert any others first"
            references.warn_of_own_axes(pipeline.source, "an array is taken as", remedy)
        pipeline = replace(pipeline, notices=(*found, *pipeline.notices))
        new = _Kept(pipeline, Shortcut.of(pipeline), like)
        # Where nothing places the rows, their size has had a say in what they are.
        is_given = bool(pipeline.steps) and isinstance(pipeline.steps[-1], GivenHelmert)
        if len(rows) and (is_given or pipeline.source.system is not None):
            self._keep(key, new)
        return new

    def _like(self, rows: Floats) -> Points:
        return attach(Points(None, rows[:0], form=self._form_of(rows)), Stated(True, True))

    def _form_of(self, rows: Floats) -> str | None:
        """That of an array: as the source is declared, or as a tie takes degrees."""
        if self._source.form or self._source.system is not None or self._request.using is None:
            return self._source.form or (self._source.system and self._source.system.form) or None
        from frames.conversion.site.calibration import ends_of, load_transformation

        ends = ends_of(load_transformation(self._request.using))
        if ends is None or not ends.as_written or not (np.abs(rows[:, :2]) <= 360).all():
            return None
        form = (ends.target if self._request.inverse else ends.source).reference.form
        return form if form == "geographic" else None

    def _dated(self, points: Points, epoch: Epochs | None) -> tuple[Points, Floats | None]:
        """The points at the epochs that were stated, and the epochs that they go to."""
        own, given, to_epoch = (
            None if each is None else decimal_years(in_rows_of(points, each, "epochs"))
            for each in (self._epoch, epoch, self._to_epoch)
        )
        return dated(dated(points, given), own), to_epoch

    def _find(self, key: Hashable, points: Points, to_epoch: Floats | None) -> _Kept | None:
        found = (each for each in self._kept.get(key, ()) if each.pipeline.holds(points, to_epoch))
        return next(found, None)

    def _keep(self, key: Hashable, kept: _Kept) -> None:
        if not self._request.origin_is_a_point:
            self._kept[key] = [kept, *self._kept.get(key, ())][:_MOST_KEPT]


def _own(epochs: Any) -> Any:
    """A copy of an option's epochs: a Series as it is, and others as decimal years."""
    if epochs is None or is_series(epochs):
        return deepcopy(epochs)
    years = np.array(decimal_years(epochs))
    return years if years.ndim else float(years)


def _as_rows(array: ArrayLike, *, of_heights: bool) -> tuple[Floats, tuple[int, ...]]:
    """``(n, d)`` coordinates, and the shape that they were given in."""
    if type(array) is not np.ndarray and np.ma.is_masked(array):
        raise InputError("some coordinates are masked; a transformation needs them all")
    given = as_floats(array, "coordinates")
    if given is not array and (stored := stored_type(array)) not in (None, np.float64):
        horizontal = given if of_heights else np.atleast_1d(given)[..., :2]
        degrees = not of_heights and bool((np.abs(horizontal) <= 360).all())
        warn_of_few_digits(stored, horizontal, degrees=degrees)
    if given.ndim > 2:
        raise InputError(f"expected coordinates of shape (n, d); got {given.shape}")
    if given.ndim == 2:
        return given, given.shape
    return given.reshape((-1, 1) if of_heights else (1, -1)), given.shape
