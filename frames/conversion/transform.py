"""Taking points to another frame, epoch or CRS."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack, overload

from numpy.typing import ArrayLike

from frames.catalog.grids import Folders
from frames.catalog.route import transformation
from frames.conversion.request import (
    Catalogs,
    CrsLike,
    Epochs,
    FrameLike,
    Options,
    Request,
    Using,
    Via,
)
from frames.conversion.transformer import Transformer
from frames.core.containers import HasPoints, is_dataset
from frames.core.points import Points
from frames.support.arrays import Floats
from frames.support.files import PathLike

if TYPE_CHECKING:
    from typing import IO

    from pandas import DataFrame
    from xarray import Dataset

__all__ = ["transform", "transformation"]


@overload
def transform(  # type: ignore[overload-overlap]
    points: HasPoints | PathLike | IO[Any],
    source: FrameLike | None = None,
    target: FrameLike | None = None,
    **options: Unpack[Options],
) -> Points: ...


@overload
def transform(
    points: Floats | list[Any] | tuple[Any, ...],
    source: FrameLike | None = None,
    target: FrameLike | None = None,
    **options: Unpack[Options],
) -> Floats: ...


@overload
def transform(
    points: Dataset,
    source: FrameLike | None = None,
    target: FrameLike | None = None,
    **options: Unpack[Options],
) -> Dataset: ...


@overload
def transform(
    points: DataFrame | ArrayLike,
    source: FrameLike | None = None,
    target: FrameLike | None = None,
    **options: Unpack[Options],
) -> Points | Floats: ...


def transform(  # type: ignore[misc]  # The overloads give these keywords as one typed dictionary.
    points: Any,
    source: FrameLike | None = None,
    target: FrameLike | None = None,
    *,
    epoch: Epochs | None = None,
    to_epoch: Epochs | None = None,
    plate: str | None = None,
    plate_model: str | None = None,
    origin_rate_bias: bool = False,
    via: Via | None = None,
    using: Using | None = None,
    inverse: bool = False,
    source_crs: CrsLike | None = None,
    target_crs: CrsLike | None = None,
    origin: str | ArrayLike | None = None,
    catalog: Catalogs | None = None,
    grids: Folders = None,
) -> Any:
    """Take points to another frame, epoch, CRS or height system, with velocities and covariance.

    `transformation` shows the route between two frames, and `Transformer` settles one for many
    calls.

    Parameters
    ----------
    points
        `Points` or any result, a file, a DataFrame, an xarray Dataset, or an ``(n, d)`` array. An
        array is ``(x, y, z)``, unless the source's CRS makes it ``(lon, lat, h)`` or
        ``(east, north, h)``, in degrees and metres.
    source, target
        A frame's name, or a CRS, which also says how the points are written. A compound CRS, as
        ``"EPSG:27700+5701"``, names the height system, and ``"EPSG:9989@2024.67"`` the epoch. The
        source defaults to the points' own frame, and the target to the source.
    epoch
        When the coordinates hold, one or one a point, if the points do not say. A pandas Series
        that is labelled by the points' names is matched by them, as is one for ``to_epoch``.
    to_epoch
        The epoch to move them to: by their velocities, those of ``plate``, or those of the frame's
        velocity grid.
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
    grids
        A folder of geoids and other grids, or several. Those in ``FRAMES_GRIDS`` and PROJ's user
        folder are searched after it.

    Returns
    -------
    Points, xarray.Dataset or numpy.ndarray
        A Dataset for a Dataset. An array for an array, and for a DataFrame that holds nothing but
        coordinates in an array's order. `Points` for anything else.

    Raises
    ------
    InputError
        If there is no route or no obvious one, an epoch or a grid is missing, the heights are not
        of the kind that the route needs, or a point lies outside a grid. ``points`` names those.

    Examples
    --------
    >>> brussels = [[4027893.6750, 307045.9069, 4919475.1721]]
    >>> transform(brussels, source="ITRF2020", target="ETRF2000", epoch=2010.0).round(3).tolist()
    [[4027894.005, 307045.594, 4919474.908]]
    """
    request = Request(**{key: value for key, value in locals().items() if key != "points"})
    if is_dataset(points):  # Its epochs may name its variables, which a Transformer cannot know.
        from frames.conversion.datasets import transform_dataset

        return transform_dataset(points, request)[0]
    return Transformer(**vars(replace(request, epoch=None)))(points, epoch)
