"""Checking what a caller gives for a set of points, and putting it in shape."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frames.core.containers import in_order_of
from frames.core.covariance import Covariance
from frames.geodesy.epochs import decimal_years
from frames.geodesy.reference import FORMS
from frames.support.arrays import Floats, Mask, as_floats, read_only
from frames.support.errors import InputError, choose, counted, listing


class PointArguments:
    """The names and coordinates, checked, and the checks of whatever must match them."""

    def __init__(self, names: tuple[str, ...] | None, coordinates: ArrayLike, index: Any) -> None:
        self.names, self.index = names, index
        self.coordinates = self._coordinates(coordinates)
        self.count, self.dimension = self.coordinates.shape

    def _refuse_rows(self, faulty: Mask, cause: str) -> None:
        if faulty.any():
            rows = np.flatnonzero(faulty.reshape(len(faulty), -1).any(axis=1))
            names = [str(row + 1) if self.names is None else self.names[row] for row in rows]
            raise InputError(f"point {listing(names)}: {cause}", points=names)

    def _coordinates(self, coordinates: Any) -> Floats:
        values = as_floats(coordinates, "coordinates", copy=True)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or not 1 <= values.shape[1] <= 3:
            raise InputError(f"expected coordinates of shape (n, 1 to 3); got {values.shape}")
        if self.names is not None and len(self.names) != len(values):
            raise InputError(f"{counted(len(self.names), 'name')} for {len(values)} points")
        faulty = ~np.isfinite(values)
        if hasattr(coordinates, "mask") and np.ma.isMaskedArray(coordinates):
            unknown = np.ma.getmaskarray(coordinates).reshape(values.shape)
            values[unknown], faulty[unknown] = np.nan, False
        self._refuse_rows(faulty, "a coordinate is NaN or infinite; mask one that is not known")
        return read_only(values)

    def form(self, form: str | None) -> str:
        default = "height" if self.dimension == 1 else "cartesian"
        form = default if form is None else choose(form, FORMS, "form")
        if (form == "height") != (self.dimension == 1):
            raise InputError(f"{form} points cannot have {counted(self.dimension, 'coordinate')}")
        if form == "geographic":
            outside = np.abs(self.coordinates[:, :2]) > (360, 90)
            self._refuse_rows(outside, "not a longitude and a latitude in degrees, in that order")
        return form

    def _one_a_coordinate(self, values: ArrayLike, what: str) -> Floats:
        array = as_floats(in_order_of(self.names, values, what, self.index), what, copy=True)
        if self.dimension == 1 and array.ndim == 1:
            array = array[:, None]
        try:
            return np.broadcast_to(array, self.coordinates.shape)
        except ValueError:
            raise InputError(
                f"expected {what} of shape {self.coordinates.shape}; got {array.shape}"
            ) from None

    def velocities(self, velocities: ArrayLike) -> Floats:
        values = self._one_a_coordinate(velocities, "velocities")
        self._refuse_rows(~np.isfinite(values), "a velocity is NaN or infinite")
        return values

    def epochs(self, epochs: Any) -> Floats:
        years = np.array(decimal_years(in_order_of(self.names, epochs, "epochs", self.index)))
        if years.shape not in ((), (self.count,)):
            raise InputError(f"expected one epoch or {self.count}; got shape {years.shape}")
        return np.broadcast_to(years, self.count)

    def covariance(
        self,
        covariance: Any,
        sigmas: ArrayLike | None,
        velocity_sigmas: ArrayLike | None,
        *,
        moving: bool,
    ) -> Covariance | None:
        if sigmas is not None or velocity_sigmas is not None:
            if covariance is not None:
                raise InputError("give sigmas or a covariance, not both")
            parts = [self._one_a_coordinate(0.0 if sigmas is None else sigmas, "sigmas")]
            if velocity_sigmas is not None:
                parts.append(self._one_a_coordinate(velocity_sigmas, "velocity sigmas"))
            covariance = Covariance.from_sigmas(np.hstack(parts), names=self.names)
        if covariance is None:
            return None
        widths = [self.dimension] + ([2 * self.dimension] if moving else [])
        if not isinstance(covariance, Covariance):
            values = as_floats(covariance, "covariance")
            if values.shape in [(self.count, width, width) for width in widths]:
                return Covariance.from_blocks(values, names=self.names)
            if values.shape in [(self.count * width,) * 2 for width in widths]:
                return Covariance.from_dense(values, len(values) // self.count, names=self.names)
            found = f"shape {values.shape}"
        elif covariance.count == self.count and covariance.width in widths:
            return covariance
        else:
            found = repr(covariance)
        raise InputError(
            f"expected the covariance of {counted(self.count, 'point')} with "
            f"{' or '.join(map(str, widths))} components each; got {found}"
        )
