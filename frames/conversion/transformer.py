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
from frames.conversion.arrays import ArrayPlan, as_rows
from frames.conversion.inputs import points_or_array
from frames.conversion.plan import Plan
from frames.conversion.planning import ends
from frames.conversion.planning.planner import make_plan
from frames.conversion.request import Epochs, FrameLike, Options, Request
from frames.conversion.shortcut import Shortcut, emptied, is_plain
from frames.conversion.timing import dated
from frames.core.attachments import Stated
from frames.core.point_arguments import in_order_of
from frames.core.points import Points, attached, given_names
from frames.formats.inputs import HasPoints, is_dataset
from frames.geodesy.epochs import EARLIEST, LATEST, decimal_years
from frames.support.arrays import Floats
from frames.support.errors import InputError
from frames.support.files import PathLike

if TYPE_CHECKING:
    from typing import IO

    from pandas import DataFrame
    from xarray import Dataset


class _Settled(NamedTuple):
    """The plan for points of one kind, any quicker way through it, and a result without points."""

    plan: Plan
    shortcut: Shortcut | None
    like: Points


class Transformer:
    """`transform` with its route settled once, for many small calls. It pickles.

    The route is chosen at the first call, for the place of those points, and kept for all later
    points with the same labels and columns. One instance may be called from several threads.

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
        ends.stated_end(catalog, request.source, request.source_crs, "source")
        ends.stated_end(catalog, request.target, request.target_crs, "target")
        using = None
        if request.using is not None:
            from frames.conversion.site.loading import load_transformation

            using = load_transformation(request.using, request.grids)
        # Whatever lies in a file is read now, and arrays of epochs are the transformer's own.
        self._request = replace(
            request,
            epoch=request.years("epoch", copy=True),
            to_epoch=request.years("to_epoch", copy=True),
            catalog=None if request.catalog is None else catalog,
            grids=grids.named or None,
            using=using,
        )
        # Epochs in a pandas Series are matched to the points of each call by name.
        given = {"epoch": request.epoch, "to_epoch": request.to_epoch}
        self._labelled = {key: deepcopy(each) for key, each in given.items() if _is_series(each)}
        self._of_heights = using is not None and using.dimension == 1
        # Whether x, y, z are geocentric whatever their size, and cannot be a site's own.
        self._placed = request.target is not None and request.catalog is None
        self._plans: dict[Hashable, _Settled] = {}
        # For a point of three coordinates: with an epoch, and without.
        self._shortcuts: list[Shortcut | None] = [None, None]
        self._array_plans: dict[Hashable, ArrayPlan] = {}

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
            shortcut = self._shortcuts[epoch is None]
            result = None if shortcut is None else shortcut.single(points, epoch)
            return self._array(points, epoch) if result is None else result
        if isinstance(points, Points):
            return self._points(points, epoch)
        if is_dataset(points):
            from frames.conversion.datasets import transform_dataset

            if epoch is not None and self._request.epoch is not None:
                raise InputError("this transformer has an epoch of its own; leave one out")
            request = self._request if epoch is None else replace(self._request, epoch=epoch)
            return transform_dataset(points, request)[0]
        given, as_array = points_or_array(points)
        if not isinstance(given, Points):
            return self._array(given, epoch)
        moved = self._points(given, epoch)
        return moved.coordinates.copy() if as_array else moved

    def _points(self, points: Points, epoch: Epochs | None) -> Points:
        if self._labelled or _is_series(epoch):
            return self._by_name(points, epoch)
        key = (
            points.form,
            points.dimension,
            points.frame,
            points.crs,
            points.axes,
            points.height_kind,
            None if points.covariance is None else points.covariance.width,
            points.velocities is None,
            points.epochs is None and epoch is None,
            self._placed or points.geocentric,
            attached(points, Stated),
        )
        settled = self._plans.get(key)
        if settled is not None and settled.shortcut is not None:
            result = settled.shortcut.points(points, epoch, settled.like)
            if result is not None:
                return result
        if epoch is not None:
            points = dated(points, np.array(decimal_years(epoch)))
        plan = make_plan(points, self._request) if settled is None else settled.plan
        result, findings = plan.run(points)
        plan.announce(result, findings)
        if settled is None and not plan.provisional:
            bare = result.covariance is None and result.velocities is None
            shortcut = Shortcut.of(plan) if bare and is_plain(points) else None
            self._plans[key] = _Settled(plan, shortcut, emptied(result))
        return result

    def _by_name(self, points: Points, epoch: Epochs | None) -> Points:
        """With a plan of its own, as the order of the epochs depends on these points."""
        names = given_names(points)
        if epoch is not None:
            points = dated(points, np.array(decimal_years(in_order_of(names, epoch, "epochs"))))
        ordered = {key: in_order_of(names, each, "epochs") for key, each in self._labelled.items()}
        plan = make_plan(points, replace(self._request, **ordered))
        result, findings = plan.run(points)
        plan.announce(result, findings)
        return result

    def _array(self, array: ArrayLike, epoch: Epochs | None) -> Floats:
        rows, shape = as_rows(array, of_heights=self._of_heights)
        epochs: Floats | float | None
        if epoch is None or (type(epoch) is float and EARLIEST <= epoch <= LATEST):
            epochs = epoch
        else:
            epochs = decimal_years(epoch)
        key = rows.shape[1], epoch is None
        plan = self._array_plans.get(key)
        if plan is None:
            plan = ArrayPlan.of(rows, self._request, None if epochs is None else np.asarray(epochs))
            if len(rows) and plan.serves_any:
                self._array_plans[key] = plan
                if rows.shape[1] == 3:
                    self._shortcuts[epoch is None] = plan.shortcut
        result = plan.run(rows, epochs)
        return result if len(shape) == 2 else result.reshape(-1 if shape else ())


def _is_series(value: object) -> bool:
    return hasattr(value, "iloc")
