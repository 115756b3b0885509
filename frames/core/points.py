"""Named points with their coordinates, and whatever else is known of them."""

from __future__ import annotations

import importlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from frames.core.attachments import Attachment, KnownGeocentric
from frames.core.columns import dataframe_of
from frames.core.containers import (
    PointsLike,
    has_labels,
    in_order_of,
    is_dataframe,
    is_dataset,
    is_readable,
    is_series,
    is_table_of_numbers,
)
from frames.core.covariance import Covariance
from frames.core.point_arguments import PointArguments
from frames.core.result import Displayable
from frames.geodesy.axes import axes_matrix, parse_axes
from frames.geodesy.crs import crs_name
from frames.geodesy.reference import FORMS, Reference
from frames.geodesy.registry import Registry
from frames.support.arrays import (
    Floats,
    Indices,
    Mask,
    all_read_only,
    read_only,
    stored_type,
    warn_of_few_digits,
)
from frames.support.errors import InputError, choose, listing, suggestion, warn

if TYPE_CHECKING:
    from pandas import DataFrame

HEIGHT_KINDS = ("ellipsoidal", "gravity-related")
# Distances from the geocentre between which x, y, z are taken for a place on the Earth.
EARTH_SHELL = (6.34e6, 6.40e6)
_HIGHEST = 9000.0
_ROWS_SHOWN = 5
_LABELS = ("frame", "crs", "form", "axes", "height_kind")
# Formats sit on a higher storey. This call upwards lets every callable take points in any
# container.
READER = "frames.formats.inputs"


@dataclass(frozen=True)
class Origin:
    """The file that points were read from, and each point's line in it."""

    path: str
    lines: Indices | None = None
    # Of a DataFrame: the labels of the points' rows.
    index: Any = None


class Points(Displayable):
    """Immutable named points in one, two or three dimensions.

    Parameters
    ----------
    names
        One text a point, or None to number them from 1.
    coordinates
        ``(n, d)``: ``(x, y, z)`` or ``(east, north, h)`` in metres, or ``(lon, lat, h)`` in
        degrees and metres. The masked entries of a masked array are coordinates not known. A
        DataFrame, or anything else with labels, is read by those, and gives what is left out below.
    sigmas, velocity_sigmas
        Standard deviations in m and m/yr: one number, one an axis, or ``(n, d)``.
    covariance
        Instead of sigmas: a `Covariance`, per-point blocks, or the full matrix. With ``2 d``
        components a point it covers the velocities too.
    velocities
        ``(n, d)`` in m/yr. For geographic points they, and the covariance, are in metres along
        the local east, north and up.
    epochs
        One epoch or one a point: decimal years, dates or SINEX epochs.
    frame, crs
        The name of the reference frame, and a CRS as pyproj reads it (``"EPSG:25830"``).
    form
        ``cartesian`` (the default), ``grid``, ``geographic``, or ``height`` (the default in 1D).
    axes
        Where cartesian x and y point, if not east and north: ``"ne"`` is x north, y east.
    height_kind
        ``ellipsoidal``, or ``gravity-related`` for heights above sea level, which are never used as
        ellipsoidal ones. A compound ``crs`` (``"EPSG:27700+5701"``) names their height system.
    columns
        Other values, one a point, which every verb passes through.

    Examples
    --------
    >>> points = Points(["A", "B"], [[0, 0], [30, 40]], sigmas=0.01)
    >>> points.select(["B"]).coordinates
    array([[30., 40.]])
    """

    coordinates: Floats
    covariance: Covariance | None
    velocities: Floats | None
    epochs: Floats | None
    frame: str | None
    crs: str | None
    form: str
    axes: str | None
    height_kind: str | None
    columns: Mapping[str, Sequence[Any]]

    _report = "points"
    _names: tuple[str, ...] | None
    _origin: Origin | None
    _attachments: Mapping[str, Attachment]

    def __init__(
        self,
        names: Iterable[object] | None,
        coordinates: PointsLike,
        *,
        sigmas: ArrayLike | None = None,
        covariance: Covariance | ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        velocity_sigmas: ArrayLike | None = None,
        epochs: Any = None,
        frame: str | None = None,
        crs: Any = None,
        form: str | None = None,
        axes: str | None = None,
        columns: Mapping[str, Sequence[Any]] | None = None,
        height_kind: str | None = None,
    ) -> None:
        state = vars(self)
        state.update(_origin=None, _attachments={}, frame=frame)
        state["_names"] = None if names is None else tuple(map(str, names))
        index = None
        if type(coordinates) is not np.ndarray and has_labels(coordinates):
            given = in_order_of(self._names, coordinates, "coordinates")
            own = points_or_array(given)[0] if is_dataframe(given) else points_from(given)
            assert isinstance(own, Points)
            own = own.with_axes(axes) if axes is not None and own.form == "grid" else own
            coordinates = np.ma.masked_invalid(own.coordinates)
            index = getattr(given, "index", None)
            form, axes, crs = form or own.form, axes or own.axes, own.crs if crs is None else crs
            height_kind, state["frame"] = height_kind or own.height_kind, frame or own.frame
            epochs = own.epochs if epochs is None else epochs
            velocities = own.velocities if velocities is None else velocities
            if sigmas is None and velocity_sigmas is None and covariance is None:
                covariance = own.covariance
            state["_attachments"] = _kept(own, lambda each: each.estimated())
        checked = PointArguments(self._names, coordinates, index)  # type: ignore[arg-type]
        state["coordinates"] = checked.coordinates
        state["form"] = checked.form(form)
        if (stored := stored_type(coordinates)) is not None:
            degrees = self.form == "geographic"
            warn_of_few_digits(stored, self.coordinates[:, : 2 if degrees else 3], degrees=degrees)
        state["axes"] = None if axes is None else parse_axes(axes)
        state["height_kind"] = height_kind and choose(height_kind, HEIGHT_KINDS, "height_kind")
        state["crs"] = None if crs is None else f"EPSG:{crs}" if isinstance(crs, int) else str(crs)
        state["velocities"] = None if velocities is None else checked.velocities(velocities)
        state["epochs"] = None if epochs is None else checked.epochs(epochs)
        state["covariance"] = checked.covariance(
            covariance, sigmas, velocity_sigmas, moving=velocities is not None
        )
        state["columns"] = {
            key: tuple(in_order_of(self._names, values, f"values of {key}", index))
            for key, values in (columns or {}).items()
        }
        if self.axes is not None and self.form != "cartesian":
            raise InputError(f"axes apply to x and y, not to {', '.join(FORMS[self.form])}")
        for key, values in self.columns.items():
            if len(values) != len(self):
                raise InputError(f"column {key!r} has {len(values)} values for {len(self)} points")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Points are immutable; use replace({name}=...)")

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, key: str | int | slice | Iterable[str] | ArrayLike) -> Self:
        """As `select`: ``points["A"]``, ``points[:3]``, ``points[mask]``. Each gives `Points`."""
        if isinstance(key, tuple) and any(isinstance(part, slice) for part in key):
            raise InputError("points have one index; for a coordinate, index points.coordinates")
        return self.select(key)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    # Without this, Python would iterate by index, and take a set of points for a list of sets.
    __iter__ = None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.coordinates, dtype=dtype, copy=copy)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(all_read_only(state))

    def __repr__(self) -> str:
        extras = [key for key in ("covariance", "velocities") if vars(self)[key] is not None]
        parts = [f"{len(self)} x ({', '.join(self.coordinate_names)})", self.frame]
        parts.append(self.crs and crs_name(self.crs))
        parts.append(self.height_kind and f"{self.height_kind} heights")
        if self.epochs is not None and len(self):
            ends = dict.fromkeys(str(round(float(end(self.epochs)), 4)) for end in (np.min, np.max))
            parts.append(f"epoch {' to '.join(ends)}")
        title = f"<Points: {', '.join(part for part in [*parts, *extras] if part)}>"
        return "\n".join([title, *self._first_rows()])

    def _first_rows(self) -> list[str]:
        shown = min(len(self), _ROWS_SHOWN)
        names = [str(row + 1) if self._names is None else self._names[row] for row in range(shown)]
        width = max(map(len, names), default=0)
        digits = [9 if name in ("lon", "lat") else 4 for name in self.coordinate_names]
        lines = [
            f"  {name:{width}}" + "".join(f"{v:15.{n}f}" for v, n in zip(row, digits, strict=True))
            for name, row in zip(names, self.coordinates, strict=False)
        ]
        return lines if shown == len(self) else [*lines, f"  ... and {len(self) - shown:,} more"]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The points' names, in order."""
        if self._names is None:
            return tuple(map(str, range(1, len(self) + 1)))
        return self._names

    @property
    def points(self) -> Self:
        """These points, so that they can stand wherever a result does."""
        return self

    @property
    def dimension(self) -> int:
        """The number of coordinates a point."""
        return self.coordinates.shape[1]

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        """The names of the columns of ``coordinates``."""
        return FORMS[self.form][: self.dimension]

    @property
    def known(self) -> Mask:
        """``(n, d)``: false where a coordinate is not known, and so NaN in ``coordinates``."""
        return ~np.isnan(self.coordinates)

    @cached_property
    def geocentric(self) -> bool:
        """Whether these are x, y, z that all lie near the Earth's surface, seen from its centre.

        Grid coordinates with a northing of about 6,370 km pass that test too. So where z is small
        enough to be a height, the points must also have a geocentric CRS, or a frame and no CRS.
        """
        if self.form != "cartesian" or self.dimension != 3 or self.height_kind == HEIGHT_KINDS[1]:
            return False
        squares = np.einsum("ni,ni->n", self.coordinates, self.coordinates)
        squares = squares[~np.isnan(squares)]
        low, high = EARTH_SHELL
        if not (len(squares) and low**2 < squares.min() and squares.max() < high**2):
            return False
        if np.nanmax(np.abs(self.coordinates[:, 2])) > _HIGHEST:
            return True
        if self.crs is None:
            return self.frame is not None or KnownGeocentric.key in self._attachments
        import pyproj

        with suppress(pyproj.exceptions.CRSError):
            system = pyproj.CRS(self.crs)
            known = KnownGeocentric.key in self._attachments
            return system.is_geocentric or (known and system.is_geographic)
        return False  # Whatever needs this CRS will say what is wrong with it.

    @cached_property
    def _span(self) -> tuple[float, float] | None:
        return span_of(self.epochs)

    @cached_property
    def _all_sigmas(self) -> Floats | None:
        if self.covariance is None:
            return None
        return read_only(np.sqrt(np.maximum(self.covariance.variances(), 0.0)))

    @property
    def sigmas(self) -> Floats | None:
        """``(n, d)`` standard deviations of the coordinates in metres, or None."""
        return None if self._all_sigmas is None else self._all_sigmas[:, : self.dimension]

    @property
    def velocity_sigmas(self) -> Floats | None:
        """``(n, d)`` standard deviations of the velocities in m/yr, or None."""
        if self._all_sigmas is None or self._all_sigmas.shape[1] == self.dimension:
            return None
        return self._all_sigmas[:, self.dimension :]

    @property
    def position_covariance(self) -> Covariance | None:
        """The covariance without the velocities' part."""
        if self.covariance is None or self.covariance.width == self.dimension:
            return self.covariance
        return self.covariance.mapped(np.eye(self.dimension, self.covariance.width))

    def index(self, names: Iterable[str] | str) -> Indices:
        """The positions of the named points."""
        wanted = [names] if isinstance(names, str) else [str(name) for name in names]
        positions = self._positions
        if missing := [name for name in wanted if name not in positions]:
            near = suggestion(missing[0], self.names[:5000])
            raise InputError(f"{locate(self)}no point {listing(missing)}{near}", points=missing)
        return np.array([positions[name] for name in wanted], dtype=np.intp)

    def select(self, points: Iterable[str] | ArrayLike | slice) -> Self:
        """The points chosen by name, by position or by a mask, with their joint covariance."""
        rows = self._rows(points)
        order = rows.tolist()
        names, origin = self.names, self._origin
        if origin is not None and origin.lines is not None:
            origin = Origin(origin.path, origin.lines[rows])
        return evolve(
            self,
            names=tuple(names[row] for row in order),
            origin=origin,
            attachments=_kept(self, lambda each: each.selected(rows)),
            coordinates=self.coordinates[rows],
            covariance=None if self.covariance is None else self.covariance.take(rows),
            velocities=None if self.velocities is None else self.velocities[rows],
            epochs=None if self.epochs is None else self.epochs[rows],
            columns={key: tuple(old[row] for row in order) for key, old in self.columns.items()},
        )

    def to_dataframe(self) -> DataFrame:
        """A pandas DataFrame with the columns of a point table, indexed by name.

        It keeps each point's own covariance, but not that between points. The frame, the CRS and
        the like are columns too, so every verb takes the DataFrame back with its meaning.
        """
        warn_of_losses(self, "the DataFrame")
        return dataframe_of(self)

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        keys = ("covariance", "velocities", "epochs", "columns", *_LABELS)
        arguments = {key: vars(self)[key] for key in keys}
        arguments["names"] = self._names
        arguments["coordinates"] = np.ma.masked_invalid(self.coordinates)
        if "sigmas" in changes or "velocity_sigmas" in changes:
            arguments.update(
                covariance=None, sigmas=self.sigmas, velocity_sigmas=self.velocity_sigmas
            )
        elif "velocities" in changes and changes["velocities"] is None:
            arguments["covariance"] = self.position_covariance
        checked = Points(**{**arguments, **changes})
        state = {key: vars(checked)[key] for key in (*keys, "coordinates")}
        origin = self._origin if len(checked) == len(self) else None
        return evolve(self, **state, names=checked._names, origin=origin)

    def with_axes(self, axes: str | None) -> Self:
        """The same places with x and y pointing as ``axes`` says; None is east and north."""
        axes = None if axes is None else parse_axes(axes)
        if (axes or "en") == (self.axes or "en") or self.dimension == 1:
            return evolve(self, axes=axes if self.form == "cartesian" else None)
        if self.form == "geographic":
            raise InputError("axes apply to x and y, not to longitude and latitude")
        turn = axes_matrix(axes, self.dimension).T @ axes_matrix(self.axes, self.dimension)
        order, signs = np.abs(turn).argmax(axis=1), turn.sum(axis=1)
        covariance = self.covariance
        if covariance is not None:
            covariance = covariance.mapped(np.kron(np.eye(covariance.width // len(turn)), turn))
        return evolve(
            self,
            axes=axes,
            form="cartesian",
            coordinates=self.coordinates[:, order] * signs,
            velocities=None if self.velocities is None else self.velocities[:, order] * signs,
            covariance=covariance,
        )

    @cached_property
    def _positions(self) -> dict[str, int]:
        """Each name's position. Names may repeat in a table, but not where they are looked up."""
        positions = dict(zip(self.names, range(len(self)), strict=True))
        if len(positions) < len(self):
            twice = [name for name, count in Counter(self.names).items() if count > 1]
            raise InputError(
                f"{locate(self, positions[twice[0]])}duplicate point name {listing(twice)}; "
                "rename or remove the repeats",
                points=twice,
            )
        return positions

    def _rows(self, points: Any) -> Indices:
        if isinstance(points, slice):
            if isinstance(points.start, str) or isinstance(points.stop, str):
                raise InputError("a slice of points goes by position; give names as a list")
            return np.arange(len(self))[points]
        if getattr(points, "dtype", None) == np.bool_:
            points = in_rows_of(self, points, "mask's values")
        if not isinstance(points, np.ndarray):
            listed = isinstance(points, Iterable) and not isinstance(points, str)
            points = np.array(list(points) if listed else [points])
        if points.size == 0 or points.dtype.kind not in "biu":
            return self.index(points.tolist())
        try:
            return np.arange(len(self))[points]
        except IndexError as error:
            raise InputError(f"cannot select from {len(self)} points: {error}") from None


# What follows is offered to the other packages. As functions, users do not see them.


def points_from(value: PointsLike, **options: Any) -> Points:
    """The one way in: whatever has labels is read by them, and only an array has none.

    ``options`` are those of `frames.read`, and apply to files and DataFrames.
    """
    if type(value) is np.ndarray:
        return Points(None, value)
    if isinstance(points := getattr(value, "points", None), Points):
        return points
    if is_series(value) or is_dataset(value) or is_readable(value):
        return cast(Points, importlib.import_module(READER).read_points(value, **options))
    return Points(None, np.asanyarray(value) if has_labels(value) else value)


def points_or_array(value: Any, *, whole: bool = True) -> tuple[Points | ArrayLike, bool]:
    """`points_from` for a call that gives an array for an array, and whether to give one.

    It does so too for a DataFrame or a Series of nothing but coordinates, whose labels still count.
    With ``whole`` all its columns are coordinates, in any order and whatever the third is called.
    """
    title = str(next(iter(getattr(value, "columns", ())), "")).lower()
    starts_with_north = title.startswith(("lat", "north"))
    if is_series(value) or (is_table_of_numbers(value) and (whole or not starts_with_north)):
        points = importlib.import_module(READER).read_numbers(value, whole=whole)
        return (value, True) if points is None else (points, points.coordinates.size == value.size)
    if has_labels(value):
        return points_from(value), False
    if starts_with_north:
        raise InputError("an array runs (lon, lat, h) or (east, north, h); reorder the columns")
    return value, True


def array_of(points: Points, given: Any) -> Floats:
    """The coordinates of a result, for what `points_or_array` was given."""
    return np.array(points.coordinates[0] if is_series(given) else points.coordinates)


AnyPoints = TypeVar("AnyPoints", bound=Points)
Attached = TypeVar("Attached", bound=Attachment)


def evolve(points: AnyPoints, **changes: Any) -> AnyPoints:
    """A copy with attributes replaced, unchecked: for values that the library computed."""
    clone = object.__new__(type(points))
    state = vars(clone)
    state.update(vars(points))
    stale = ["geocentric", "_all_sigmas", "_span"]
    if "names" in changes or len(changes.get("coordinates", points)) != len(points):
        stale += ["names", "_positions"]
    for key in stale:
        state.pop(key, None)
    for key, value in changes.items():
        key = f"_{key}" if key in ("names", "origin", "attachments") else key
        if key not in state:
            raise TypeError(f"Points has no attribute {key!r}")
        state[key] = read_only(value) if isinstance(value, np.ndarray) else value
    return clone


def reference_of(points: Points, names: Registry | None = None) -> Reference:
    """What the points' numbers mean. ``names`` is the registry of a user's catalog."""
    labels = (points.frame, points.crs, points.axes, points.height_kind)
    return _reference(
        points.form, points.dimension, *labels, points.geocentric, points._span, names
    )


# Equal labels share one object, and so what it has looked up.
_reference = lru_cache(maxsize=256)(Reference)


def span_of(epochs: Floats | None) -> tuple[float, float] | None:
    """The first and the last of some epochs."""
    if epochs is None or not epochs.size:
        return None
    years = epochs.flat[:1] if epochs.strides == (0,) else epochs
    return float(years.min()), float(years.max())


def in_rows_of(points: Points, values: Any, what: str) -> Any:
    """A pandas object with a value for each point, in their order; anything else as it is."""
    return in_order_of(points._names, values, what, points._origin and points._origin.index)


def attached(points: Points, kind: type[Attached]) -> Attached | None:
    """The points' attachment of this class, if they have one."""
    found = points._attachments.get(kind.key)
    return found if isinstance(found, kind) else None


def attachments_of(points: Points) -> tuple[Attachment, ...]:
    """All that is attached to the points."""
    return tuple(points._attachments.values())


def attach(points: AnyPoints, *attachments: Attachment | None) -> AnyPoints:
    """The points with these attachments, in place of any of the same class."""
    more = {each.key: each for each in attachments if each is not None}
    return evolve(points, attachments={**points._attachments, **more})


def detach(points: AnyPoints, *kinds: type[Attachment]) -> AnyPoints:
    """The points without attachments of these classes. `Attachment` itself stands for all."""
    kept = {key: each for key, each in points._attachments.items() if not isinstance(each, kinds)}
    return evolve(points, attachments=kept)


def after(points: AnyPoints, change: Literal["moved", "transformed", "estimated"]) -> AnyPoints:
    """The points with what still holds of their attachments, by each one's rule for ``change``."""
    if not points._attachments:
        return points
    return evolve(points, attachments=_kept(points, lambda each: getattr(each, change)()))


def warn_of_losses(points: Points, path: object, kept: tuple[type[Attachment], ...] = ()) -> None:
    """Warn of each attachment that matters, and that the file being written cannot keep."""
    for each in attachments_of(points):
        if not isinstance(each, kept) and (loss := each.loss()):
            warn(f"{path}: {loss}")


def _kept(points: Points, rule: Callable[[Attachment], Attachment | None]) -> dict[str, Attachment]:
    ruled = map(rule, points._attachments.values())
    return {each.key: each for each in ruled if each is not None}


def origin_of(points: Points) -> Origin | None:
    """The file that the points were read from, if they were."""
    return points._origin


def given_names(points: Points) -> tuple[str, ...] | None:
    """The names that the points were given, or None if they are only numbered."""
    return points._names


def rows_by_name(points: Points) -> dict[str, int]:
    """Each name's row. Raises if a name repeats."""
    return points._positions


def locate(points: Points, row: int | None = None) -> str:
    """``file, line 7: `` to start a message with, as far as the origin is known."""
    origin = points._origin
    if origin is None:
        return ""
    if row is None or origin.lines is None:
        return f"{origin.path}: "
    return f"{origin.path}, line {origin.lines[row]}: "


def require_known(points: Points, purpose: str) -> None:
    """Raise if any point lacks a coordinate."""
    if np.isnan(points.coordinates).any():
        rows = np.flatnonzero(~points.known.all(axis=1))
        names = [points.names[row] for row in rows]
        raise InputError(
            f"{locate(points, rows[0])}a coordinate is missing for {listing(names)}; "
            f"{purpose} needs them all",
            points=names,
        )


def epoch_text(points: Points) -> str:
    """The points' epoch, their span of epochs, or nothing."""
    if points.epochs is None or not np.isfinite(points.epochs).any():
        return ""
    ends = dict.fromkeys(str(round(float(end(points.epochs)), 4)) for end in (np.nanmin, np.nanmax))
    return " to ".join(ends)
