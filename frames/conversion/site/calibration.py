"""The site calibration as a value, and loading whatever a user gives as their transformation."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from frames.catalog.grids import Folders
from frames.conversion.site import exports, storage
from frames.conversion.site.chain import SiteChain
from frames.conversion.site.model import PLANE, SiteParametrisation
from frames.core.containers import HasPoints
from frames.core.points import Points
from frames.helmert import algebra
from frames.helmert.ends import Ends
from frames.helmert.propagation import GivenEpochs, applied
from frames.helmert.state import State
from frames.helmert.storage import SITE_FORMAT, read_content, write_content
from frames.helmert.transformation import Helmert, Parameters, from_state, helmert_state
from frames.support import strict_toml
from frames.support.arrays import Floats, as_floats, read_only
from frames.support.errors import InputError
from frames.support.files import PathLike


class SiteCalibration(Parameters):
    """From GNSS positions to a site grid with levelled heights, or back. Immutable.

    Points go onto a local conformal `projection`, lose the height of the `geoid` if there is one,
    and then take a plane similarity and an inclined plane of heights: the `parameters` are those
    in use of ``tx ty tz r slope_east slope_north s``. Make one with
    ``fit(gnss, site, model="site")``, or `load` it.

    Examples
    --------
    >>> import frames
    >>> places = [[9.0, 48.0, 448.0], [9.01, 48.0, 450.0], [9.0, 48.01, 455.0]]
    >>> gnss = frames.Points("ABC", places, form="geographic", crs="EPSG:4937")
    >>> horizontal = [[0.0, 0.0, 400.0], [746.3, 0.0, 402.0], [0.0, 1112.0, 407.0]]
    >>> site = frames.fit(gnss, frames.Points("ABC", horizontal, form="grid"), model="site")
    >>> float(site.transformation.apply([9.005, 48.005, 460.0])[2].round(3))
    412.0
    """

    __slots__ = ("_chain",)
    _chain: SiteChain

    def __init__(self) -> None:
        raise TypeError('a SiteCalibration comes from fit(..., model="site"), or from load')

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], *, grids: Folders = None) -> SiteCalibration:
        """From what `as_dict` gives."""
        return from_chain(storage.from_dict(content, grids))

    @classmethod
    def load(cls, path: PathLike, *, grids: Folders = None) -> SiteCalibration:
        """From a TOML file. A geoid that has moved is sought beside it, and then in ``grids``."""
        content = read_content(path)
        with strict_toml.located(f"{path}: "):
            return from_chain(storage.from_dict(content, grids, Path(str(path)).parent))

    @property
    def _state(self) -> State:  # type: ignore[override]
        return self._chain.state

    @property
    def dimension(self) -> int:
        """3, or 2 for a horizontal calibration, through which heights pass unchanged."""
        return self._chain.state.model.dimension

    @property
    def projection(self) -> str | None:
        """The local projection, as a PROJ string; None if the source was a grid without a CRS."""
        return self._chain.projection

    @property
    def geoid(self) -> Path | None:
        """The geoid's grid file, if there is one."""
        return None if self._chain.geoid is None else self._chain.geoid.path

    @property
    def plane(self) -> Helmert:
        """The plane similarity between the projection and the site grid."""
        state = replace(self._chain.state, ends=None, source_axes=None, target_axes=None)
        if self.dimension == 2:
            return from_state(state)
        model, slots = SiteParametrisation.of(state.model.convention).plane, PLANE
        names = tuple(name for name in model.names if name in state.names)
        vector = read_only(np.pad(state.vector[slots], (0, len(slots))))
        covariance = state.covariance
        if covariance is not None:
            covariance = read_only(np.pad(covariance[np.ix_(slots, slots)], (0, len(slots))))
        return from_state(State(model, names, vector, state.pivot[:2], state.epoch, covariance))

    @overload
    def apply(self, points: HasPoints | PathLike, epoch: GivenEpochs = None) -> Points: ...  # type: ignore[overload-overlap]

    @overload
    def apply(self, points: ArrayLike, epoch: GivenEpochs = None) -> Floats: ...

    def apply(self, points: Any, epoch: GivenEpochs = None) -> Points | Floats:
        """Transform points, or a plain ``(n, d)`` array into another.

        Parameters
        ----------
        points
            Points in any form of the source's datum, or an array that is written as the source of
            the fit was. Latitudes and longitudes are ``(lon, lat, h)``, in degrees.
        epoch
            That of the coordinates, if they do not have it.

        Returns
        -------
        Points or numpy.ndarray
            Points carry their own covariance and that of the parameters, as independent.

        Raises
        ------
        InputError
            If the points are in another frame, have another kind of height, or leave the geoid.
        """
        return applied(points, epoch, self._chain.apply, self._apply_to_array)

    def _apply_to_array(self, points: ArrayLike, epoch: GivenEpochs) -> Floats:
        chain = self._chain
        given, source = as_floats(points, "coordinates"), chain.ends.source.reference
        if given.ndim not in (1, 2) or given.shape[-1] < 2:
            raise InputError(f"expected coordinates of shape (n, 2 or 3); got {given.shape}")
        labels: dict[str, Any] = {"form": source.form, "frame": source.frame, "crs": source.crs}
        written = Points(None, np.atleast_2d(given), **labels, axes=chain.state.source_axes)
        bare = replace(chain, state=replace(chain.state, covariance=None))
        result = np.array(bare.apply(written, epoch).coordinates)
        return result[0] if given.ndim == 1 else result

    def inverse(self) -> SiteCalibration:
        """The true inverse, from the site grid to the form that the GNSS positions had."""
        return from_chain(replace(self._chain, state=algebra.inverse(self._chain.state)))

    def as_proj(self) -> str:
        """A PROJ pipeline that moves an array as `apply` does. It has no place for covariance."""
        return exports.to_proj(self._chain)

    def as_wkt(self, *, name: str = "Site grid") -> str:
        """The site grid as a WKT2 CRS, derived from the projection on the GNSS positions' datum."""
        return exports.to_wkt(self._chain, name)

    def as_dict(self) -> dict[str, Any]:
        """The content of the saved file, as plain values."""
        return storage.to_dict(self._chain)

    def save(self, path: PathLike) -> None:
        """Write a TOML file that `load` reads back exactly, covariance included."""
        write_content(path, storage.HEADER, self.as_dict())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SiteCalibration) and self.as_dict() == other.as_dict()

    def __hash__(self) -> int:
        return hash(tuple(self.parameters.items()))

    def __reduce__(self) -> tuple[object, ...]:
        return from_chain, (self._chain,)

    def __repr__(self) -> str:
        ends = self._chain.ends
        return f"<SiteCalibration from {ends.source.description} to {ends.target.description}>"


def from_chain(chain: SiteChain) -> SiteCalibration:
    """The calibration of steps that the library made, unchecked."""
    calibration = SiteCalibration.__new__(SiteCalibration)
    calibration._chain = chain
    return calibration


def chain_of(calibration: SiteCalibration) -> SiteChain:
    """The steps behind a calibration."""
    return calibration._chain


Transformation = Helmert | SiteCalibration


def load_transformation(using: object, grids: Folders = None) -> Transformation:
    """A transformation, that of a fit, one saved in a file, or a PROJ string."""
    using = getattr(using, "transformation", using)
    if isinstance(using, Helmert | SiteCalibration):
        return using
    if not isinstance(using, str | os.PathLike):
        raise InputError(
            f"using must be a transformation, a file or a PROJ string; got {using!r:.60}"
        )
    if isinstance(using, str) and "=" in using and not os.path.isfile(using):
        return Helmert.from_proj(using)
    content = read_content(using)
    if content.get("format") == SITE_FORMAT:
        return SiteCalibration.load(using, grids=grids)
    with strict_toml.located(f"{using}: "):
        return Helmert.from_dict(content)


def ends_of(transformation: Transformation) -> Ends | None:
    """The references that it runs between, if it knows them."""
    if isinstance(transformation, SiteCalibration):
        return chain_of(transformation).ends
    return helmert_state(transformation).ends


def describe_transformation(transformation: Transformation) -> str:
    """For a report: what kind it is, and between which references."""
    kind = "Helmert transformation"
    if isinstance(transformation, SiteCalibration):
        geoid = transformation.geoid
        kind = "site calibration" if geoid is None else f"site calibration over {geoid.name}"
    if (ends := ends_of(transformation)) is None:
        return kind
    text = f"{kind} from {ends.source.description} to {ends.target.description}"
    through = any(end.geocentric and end.converts for end in (ends.source, ends.target))
    return f"{text}, by way of geocentric coordinates" if through else text
