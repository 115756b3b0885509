"""What was asked of a transformation, and the checks that need no points."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from frames.catalog.catalog import Catalog
from frames.catalog.entries import CatalogEntry
from frames.catalog.grids import Folders
from frames.geodesy.epochs import Epoch, decimal_year, decimal_years
from frames.stations.motion import SAME_EPOCH
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.options import option

if TYPE_CHECKING:
    from pyproj import CRS

    from frames.conversion.site.calibration import Transformation


class HasTransformation(Protocol):
    """A fit, or another result that holds a transformation."""

    @property
    def transformation(self) -> object: ...


CrsLike: TypeAlias = "str | int | CRS"
FrameLike: TypeAlias = "CrsLike | CatalogEntry"
Epochs: TypeAlias = "Epoch | Iterable[Epoch] | ArrayLike"
Via: TypeAlias = "FrameLike | Iterable[FrameLike]"
Using: TypeAlias = "Transformation | HasTransformation | PathLike"
Catalogs: TypeAlias = "Catalog | PathLike | Iterable[PathLike]"

# A CRS with the epoch of its coordinates, as PROJ writes it: EPSG:9989@2024.67.
_AT_EPOCH = re.compile(r"(.*[^\s=,])\s*@\s*(\d[\d.:T-]*)\s*", re.DOTALL | re.ASCII)


class Options(TypedDict, total=False):
    """The keywords of `frames.transform`, which describes them."""

    epoch: Epochs | None
    to_epoch: Epochs | None
    plate: str | None
    plate_model: str | None
    origin_rate_bias: bool
    via: Via | None
    using: Using | None
    inverse: bool
    source_crs: CrsLike | None
    target_crs: CrsLike | None
    origin: str | ArrayLike | None
    catalog: Catalogs | None
    grids: Folders


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `frames.transform`, which describes them."""

    source: FrameLike | None = None
    target: FrameLike | None = None
    epoch: Epochs | None = None
    to_epoch: Epochs | None = None
    plate: str | None = None
    plate_model: str | None = None
    origin_rate_bias: bool = False
    via: Via | None = None
    using: Using | None = None
    inverse: bool = False
    source_crs: CrsLike | None = None
    target_crs: CrsLike | None = None
    origin: str | ArrayLike | None = None
    catalog: Catalogs | None = None
    grids: Folders = None

    def checked(self) -> Request:
        """The same, running forwards, with each ``@epoch`` moved to its option. Or a refusal."""
        self._check()
        request = self
        if self.inverse and self.using is None:
            request = replace(self, source=self.target, target=self.source, inverse=False)
        for key in ("source", "source_crs"):
            request = request._with_epoch_of(key, "epoch")
        for key in ("target", "target_crs"):
            request = request._with_epoch_of(key, "to_epoch")
        return request

    @property
    def origin_is_a_point(self) -> bool:
        """Whether the origin is the name of one of the points, and not coordinates."""
        return isinstance(self.origin, str) and "=" not in self.origin

    def _check(self) -> None:
        if self.using is not None:
            for key in ("source", "target", "via", "plate"):
                if getattr(self, key) is not None:
                    raise InputError(
                        f"{option('using')} gives the whole transformation; leave out {option(key)}"
                    )
        elif self.inverse and (self.source is None or self.target is None):
            raise InputError(
                f"{option('inverse', True)} needs {option('using')}, or both {option('source')} "
                f"and {option('target')}"
            )
        elif all(
            each is None for each in (self.target, self.target_crs, self.to_epoch, self.plate)
        ):
            raise InputError(
                f"say where the points go, with {option('target')}, {option('target_crs')}, "
                f"{option('to_epoch')} or {option('using')}"
            )

    def _with_epoch_of(self, key: str, epoch_key: str) -> Request:
        text, stated = getattr(self, key), getattr(self, epoch_key)
        found = _AT_EPOCH.fullmatch(text) if isinstance(text, str) and "@" in text else None
        if found is None:
            return self
        epoch = decimal_year(found[2])
        if stated is not None and np.abs(decimal_years(stated) - epoch).max() > SAME_EPOCH:
            raise InputError(
                f"{option(key, text)} and {option(epoch_key)} name different epochs; give one"
            )
        return replace(self, **{key: found[1], epoch_key: epoch})  # type: ignore[arg-type]
