"""The Helmert transformation as a value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, overload

from numpy.typing import ArrayLike

from frames.core.containers import HasPoints
from frames.core.points import Points
from frames.geodesy.epochs import Epoch, decimal_year, decimal_years
from frames.geodesy.reference import Reference
from frames.helmert import algebra, proj, proj_reader, propagation, storage, wkt
from frames.helmert.model import CONVENTIONS
from frames.helmert.plausibility import plausible
from frames.helmert.propagation import GivenEpochs
from frames.helmert.state import State, build
from frames.support.arrays import Floats
from frames.support.errors import InputError, choose, warn
from frames.support.files import PathLike
from frames.support.strict_toml import located


class Parameters:
    """What a Helmert transformation and a site calibration both show of their numbers."""

    __slots__ = ()
    _state: State

    @property
    def convention(self) -> str | None:
        """``position-vector`` or ``coordinate-frame``; it may be None if nothing rotates."""
        return self._state.model.convention

    @property
    def pivot(self) -> Floats:
        """The point that rotation and scale act about, in metres."""
        return self._state.pivot

    @property
    def epoch(self) -> float | None:
        """The reference epoch of rates, or that of the source of a fit, as a decimal year."""
        return self._state.epoch

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters and rates in use, in metres, radians and years."""
        return self._state.parameters

    @property
    def covariance(self) -> Floats | None:
        """The covariance in the order of `parameters`, or None if it is not known."""
        return self._state.parameter_covariance

    @property
    def sigmas(self) -> dict[str, float] | None:
        """The standard deviations by name, or None if they are not known."""
        return self._state.sigmas

    @property
    def correlations(self) -> Floats | None:
        """The correlation coefficients in the order of `parameters`, or None."""
        return self._state.correlations


class Helmert(Parameters):
    """``X = pivot + t + (1 + s) R (x - pivot)``, from source ``x`` to target ``X``. Immutable.

    Bursa-Wolf is the pivot at the origin, and Molodensky-Badekas any other.
    ``a.then(b)`` applies ``a`` first. Signs and units are in docs/conventions.md. One that `fit`
    made also knows the frames and CRSs that it runs between, and keeps them when it is saved.

    Parameters
    ----------
    **parameters
        Any of ``tx ty tz rx ry rz s`` in 3D, ``tx ty r s`` in 2D or ``tz s`` in 1D, and their
        rates ``dtx`` ... Numbers are metres, radians and scale - 1 (a year); a text names its
        unit, as in ``rz="0.5arcsec"`` or ``dtx="1.2mm/yr"``.
    dimension
        By default that of the pivot, 2 if ``r`` is given, and otherwise 3.
    convention
        ``"position-vector"`` or ``"coordinate-frame"``. Rotations need it.
    exact
        False for the small-angle matrix, which the agencies' published parameters assume.
    pivot
        The point, in metres, that rotation and scale act about.
    epoch
        The reference epoch. Rates need it.
    covariance, sigmas
        The matrix in the order that the parameters are given, or a sigma for each by name.
    source_axes, target_axes
        Where x and y point on each side, if not east and north (``"ne"``). The parameters and
        the pivot are in east and north all the same.

    Raises
    ------
    InputError
        For a name that is no parameter, rotations without a convention, or rates without an epoch.

    Warns
    -----
    FramesWarning
        Where a value looks like another unit's: a scale factor as ``s``, or degrees of rotation
        in a small-angle matrix.

    Examples
    --------
    >>> turn = Helmert(tx=10, r="100gon", convention="position-vector")
    >>> turn.apply([[1, 0]]).round(9)
    array([[10.,  1.]])
    """

    __slots__ = ("_state",)

    def __init__(
        self,
        *,
        dimension: int | None = None,
        convention: str | None = None,
        exact: bool = True,
        pivot: ArrayLike | None = None,
        epoch: Epoch | None = None,
        covariance: ArrayLike | None = None,
        sigmas: Mapping[str, float | str] | None = None,
        source_axes: str | None = None,
        target_axes: str | None = None,
        **parameters: float | str,
    ) -> None:
        self._state = build(
            parameters,
            dimension=dimension,
            convention=convention,
            exact=exact,
            pivot=pivot,
            epoch=epoch,
            covariance=covariance,
            sigmas=sigmas,
            source_axes=source_axes,
            target_axes=target_axes,
        )
        plausible(self._state)

    @classmethod
    def from_proj(cls, text: str) -> Helmert:
        """From ``+proj=helmert``, ``+proj=molobadekas``, a pipeline of them, or ``+towgs84``.

        A pipeline may come from and go to latitude and longitude, or a grid, by ``+proj=cart``.
        """
        return from_state(plausible(proj_reader.from_proj(text)))

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Helmert:
        """From what `as_dict` gives."""
        return from_state(plausible(storage.from_dict(content)))

    @classmethod
    def load(cls, path: PathLike) -> Helmert:
        """From a TOML file. A key that is not known is an error."""
        content = storage.read_content(path)
        with located(f"{path}: "):
            return cls.from_dict(content)

    @property
    def dimension(self) -> int:
        """1, 2 or 3."""
        return self._state.model.dimension

    @property
    def exact(self) -> bool:
        """Whether R is a true rotation rather than the small-angle matrix."""
        return self._state.model.exact

    @property
    def time_dependent(self) -> bool:
        """Whether there are rates, so that points need an epoch."""
        return self._state.time_dependent

    @property
    def source_axes(self) -> str | None:
        """Where x and y of the source point, if that was declared."""
        return self._state.source_axes

    @property
    def target_axes(self) -> str | None:
        """Where x and y of the target point, if that was declared."""
        return self._state.target_axes

    @overload
    def apply(self, points: HasPoints | PathLike, epoch: GivenEpochs = None) -> Points: ...  # type: ignore[overload-overlap]

    @overload
    def apply(self, points: ArrayLike, epoch: GivenEpochs = None) -> Floats: ...

    def apply(self, points: Any, epoch: GivenEpochs = None) -> Points | Floats:
        """Transform points, or a plain ``(n, d)`` array into another.

        Parameters
        ----------
        points
            Points carry their velocities, their own covariance and that of the parameters, which
            are taken to be independent of them; for the points of a fit, use its ``points``.
            A fitted transformation takes them in any form of its source's datum. It takes an
            array in the source's own coordinates if the fit was between grids or local systems,
            and otherwise as geocentric. A file, a DataFrame or a Dataset is read by its labels.
        epoch
            That of the coordinates, one or one a point, if they do not have it.

        Returns
        -------
        Points or numpy.ndarray
            An array for an array, and for a DataFrame of nothing but coordinates. Otherwise points,
            labelled with the target's frame, CRS and epoch where those are known.

        Raises
        ------
        InputError
            If the points are in another frame, or of a form that the parameters cannot act on.
        """
        to_array = partial(propagation.apply_to_array, self._state)
        return propagation.applied(points, epoch, self._apply, to_array)

    def _apply(self, points: Points, epoch: GivenEpochs) -> Points:
        return propagation.apply_to_points(self._state, points, epoch)

    def inverse(self) -> Helmert:
        """The true inverse, from target to source."""
        return from_state(algebra.inverse(self._state))

    def then(self, other: Helmert) -> Helmert:
        """This transformation followed by ``other``, with independent errors.

        If only one of them has a covariance, the result's holds that one's share alone.
        """
        product = algebra.compose(self._state, other._state)
        end, (start, last) = self._references()[1], other._references()
        if end.datum and start.name and not end.may_be_in(start.name):
            warn(f"the first transformation ends in {end.name}, the second starts in {start.name}")
        elif (ends := product.ends) and ends.target.geocentric and other._state.ends is None:
            named = replace(ends.target, reference=replace(ends.target.reference, frame=last.frame))
            product = replace(product, ends=replace(ends, target=named))
        return from_state(product)

    def _references(self) -> tuple[Reference, Reference]:
        ends = self._state.ends
        return (ends.source.reference, ends.target.reference) if ends else (Reference(),) * 2

    def with_pivot(self, pivot: ArrayLike | None) -> Helmert:
        """The same transformation about another pivot; None is the origin (Bursa-Wolf)."""
        checked = build({}, dimension=self.dimension, pivot=pivot).pivot
        return from_state(algebra.restate(self._state, self._state.model, checked))

    def with_convention(self, convention: str) -> Helmert:
        """The same transformation with its rotations in the given convention."""
        model = replace(self._state.model, convention=choose(convention, CONVENTIONS, "convention"))
        return from_state(algebra.restate(self._state, model, self.pivot))

    def with_epoch(self, epoch: Epoch) -> Helmert:
        """The same transformation with another reference epoch."""
        return from_state(algebra.at_epoch(self._state, decimal_year(epoch)))

    def frozen_at(self, epoch: Epoch) -> Helmert:
        """The transformation without rates that equals this one at one epoch."""
        return from_state(algebra.frozen(self._state, decimal_year(epoch)))

    def affine(self, epoch: GivenEpochs = None) -> tuple[Floats, Floats]:
        """The matrix and the offset of ``X = matrix @ x + offset``, at one epoch or at each.

        They act on what the parameters do: geocentric coordinates, if a fit went through those.
        """
        if self.time_dependent and epoch is None:
            raise InputError("this transformation changes with time; give an epoch")
        epochs = None if epoch is None else decimal_years(epoch)
        matrix = self._state.in_table_axes(self._state.matrix(epochs))
        return matrix[..., :-1, :-1], matrix[..., :-1, -1]

    def as_proj(self) -> str:
        """A PROJ string that moves points as `apply` does. PROJ has no place for covariance."""
        return proj.to_proj(self._state)

    def as_towgs84(self, *, tolerance: float = 1e-3) -> str:
        """``+towgs84=...``; refused if a point on the Earth could be ``tolerance`` metres off."""
        return proj.to_towgs84(self._state, tolerance)

    def as_wkt(
        self,
        source_crs: object = None,
        target_crs: object = None,
        *,
        name: str = "Helmert transformation",
        tolerance: float = 1e-3,
    ) -> str:
        """A WKT2 coordinate operation.

        EPSG's methods are small-angle. Where one would put a point on the Earth more than
        ``tolerance`` metres off, the operation holds the PROJ string instead. A CRS that is not
        of the references that a fitted transformation runs between is refused.
        """
        return wkt.to_wkt(self._state, source_crs, target_crs, name, tolerance)

    def as_dict(self) -> dict[str, Any]:
        """The content of the saved file, as plain values."""
        return storage.to_dict(self._state)

    def save(self, path: PathLike) -> None:
        """Write a TOML file that `load` reads back exactly, covariance included."""
        storage.write_content(path, storage.HEADER, self.as_dict())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Helmert) and self.as_dict() == other.as_dict()

    def __hash__(self) -> int:
        return hash(tuple(self.parameters.items()))

    def __repr__(self) -> str:
        options = {
            "dimension": self.dimension if self.dimension < 3 else None,
            "convention": self.convention,
            "exact": None if self.exact else False,
            "pivot": self.pivot.tolist() if self.pivot.any() else None,
            "epoch": self.epoch,
            "source_axes": self.source_axes,
            "target_axes": self.target_axes,
        }
        items = self.parameters | {
            key: value for key, value in options.items() if value is not None
        }
        return f"Helmert({', '.join(f'{key}={value!r}' for key, value in items.items())})"


# What follows is offered to the other packages. As functions, users do not see them.


def helmert_state(helmert: Helmert) -> State:
    """The numbers behind a transformation."""
    return helmert._state


def from_state(state: State) -> Helmert:
    """The transformation of a state that the library made, unchecked."""
    helmert = Helmert.__new__(Helmert)
    initialise(helmert, state)
    return helmert


def initialise(helmert: Helmert, state: State) -> None:
    """For the constructor of a subclass: make a new object the transformation of ``state``."""
    helmert._state = state


def without_covariance(helmert: Helmert) -> Helmert:
    """The same transformation, taken as errorless."""
    return from_state(replace(helmert._state, covariance=None))


def without_ends(helmert: Helmert) -> Helmert:
    """The bare parameters, for a caller that brings points to the coordinates that they act on."""
    return from_state(replace(helmert._state, ends=None))


def between_axes(helmert: Helmert, source_axes: str | None, target_axes: str | None) -> Helmert:
    """The same transformation of east and north, for tables in the given axes."""
    return from_state(replace(helmert._state, source_axes=source_axes, target_axes=target_axes))
