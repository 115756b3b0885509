"""CF's grid mapping, to and from a CRS (section 5.6 and appendix F)."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.formats.gis.placing import short_text
from frames.formats.tables.points.crs import known_crs
from frames.geodesy.crs import lookup
from frames.geodesy.crs_axes import own_axes
from frames.support.errors import InputError, library_warnings, warn

# Metres. The largest false easting in use, of a Gauss-Krüger zone with its number, is 64,500 km.
_FARTHEST = {"false_easting": 65e6, "false_northing": 2e7}
FALSE_ORIGIN = tuple(_FARTHEST)


def mapping_attributes(crs: Any) -> dict[str, Any]:
    """The grid mapping of a pyproj CRS."""
    with library_warnings():  # Of parameters that CF has no name for; the WKT has them.
        attributes = crs.to_cf()
    return {key: value for key, value in attributes.items() if value is not None}


def crs_of(mapping: str, attributes: dict[Any, Any], sizes: dict[str, float]) -> str | None:
    """The CRS of a grid mapping. ``sizes`` are the metres in the units of its `FALSE_ORIGIN`."""
    import pyproj

    text = next(
        (attributes[k] for k in ("crs_wkt", "spatial_ref", "epsg_code") if k in attributes), None
    )
    shapes = {
        "semi_major_axis",
        "earth_radius",
        "horizontal_datum_name",
        "reference_ellipsoid_name",
    }
    try:
        if text is None and not shapes & set(attributes):
            warn(f"the grid mapping {mapping} names no ellipsoid, so it gives no CRS")
            return None
        text = text or _named_crs(mapping, attributes, sizes)
        if text is None and attributes.get("azimuth_of_central_line", 0) != 0:
            warn(f"the grid mapping {mapping} gives no CRS: an oblique Mercator needs crs_wkt")
            return None
        if text is None:
            crs = pyproj.CRS.from_cf(attributes | _false_origin(mapping, attributes, sizes))
        else:
            crs = pyproj.CRS(str(text))
    except InputError:
        raise
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        raise InputError(f"the grid mapping {mapping} is not a CRS that PROJ knows") from None
    return short_text(crs)


def _named_crs(mapping: str, stated: dict[Any, Any], sizes: dict[str, float]) -> str | None:
    """The CRS that a mapping names, if its numbers agree.

    CF has no attribute for some parameters, such as the angle that turns the Swiss grid by 90°.
    """
    name = str(stated.get("projected_crs_name", ""))
    if not name or (crs := known_crs(name)) is None:
        return None
    own_unit = own_axes(crs).length.size
    for key, value in mapping_attributes(lookup(crs)).items():
        if key in stated and not isinstance(value, str):
            # Programs write a false origin in the CRS's unit, in metres, or in that of x and y.
            factors = (1, own_unit, own_unit / sizes.get(key, 1)) if key in _FARTHEST else (1,)
            if not any(
                np.allclose(stated[key], np.multiply(value, each), 1e-6) for each in factors
            ):
                warn(f"the grid mapping {mapping} is named {name}, but has another {key}")
                return None
    return crs


def _false_origin(
    mapping: str, stated: dict[Any, Any], sizes: dict[str, float]
) -> dict[str, float]:
    """The false easting and northing in metres.

    CF has them in the units of x and y, and all other lengths of a mapping in metres (appendix F).
    """
    written = {key: np.asarray(stated[key], float).item() for key in sizes if key in stated}
    origin = {key: value * sizes[key] for key, value in written.items()}
    if origin == written:
        return origin
    if any(abs(origin[key]) > _FARTHEST[key] for key in origin):
        warn(
            f"the false origin of {mapping} cannot be in the unit of the coordinates, as CF "
            "requires, so it is taken as metres"
        )
        return written
    warn(
        f"the false origin of {mapping} is taken in the unit of the coordinates, as CF requires. "
        "Some programs use another unit; an attribute crs_wkt would settle it"
    )
    return origin
