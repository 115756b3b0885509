"""A site calibration for other software: a PROJ pipeline, and a WKT2 CRS."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from frames.conversion.grids.proj_pipeline import proj_can_name, vertical_pipeline
from frames.conversion.site.chain import SiteChain
from frames.geodesy.axes import DIRECTIONS, axes_matrix
from frames.geodesy.crs import lookup
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.reference import Reference
from frames.helmert import algebra
from frames.helmert.proj import affine_step, in_table_axes, inverted, pipeline, shape, to_radians
from frames.support.arrays import Floats
from frames.support.errors import InputError, warn

# EPSG's method 9624: the codes of its A0, A1, A2 and B0, B1, B2, by row and column of the matrix.
_AFFINE = {
    "A0": (8623, 0, 2),
    "A1": (8624, 0, 0),
    "A2": (8625, 0, 1),
    "B0": (8639, 1, 2),
    "B1": (8640, 1, 0),
    "B2": (8641, 1, 1),
}


def to_proj(chain: SiteChain) -> str:
    """The pipeline from the source's coordinates as they are written."""
    system = chain.earth.reference.system
    onto_projection = []
    if system is not None and chain.projection is not None:
        onto_projection = [*to_radians(system), *_geoid(chain), chain.projection]
    linear = affine_step(chain.state.matrix(None))
    steps = [*onto_projection, linear] if chain.to_site else [linear, *inverted(onto_projection)]
    return pipeline(in_table_axes(chain.state, steps))


def to_wkt(chain: SiteChain, name: str) -> str:
    """The site's CRS, whichever way the calibration runs."""
    from pyproj import CRS
    from pyproj.crs import ProjectedCRS

    if chain.projection is None:
        raise InputError(
            "this calibration starts from a grid without a CRS, from which none can be derived; "
            "use the PROJ string"
        )
    if not chain.to_site:
        chain = replace(chain, state=algebra.inverse(chain.state))
    size, axes = chain.state.model.dimension, chain.state.target_axes or "en"
    conversion = CRS(chain.projection).coordinate_operation
    base = ProjectedCRS(
        conversion, f"{name} projection", geodetic_crs=_datum(chain.earth.reference)
    )
    matrix = axes_matrix(axes, size + 1).T @ chain.state.matrix(None)
    description = {
        "type": "DerivedProjectedCRS",
        "name": name,
        "base_crs": base.to_json_dict(),
        "conversion": {"name": "Site calibration", **_method(chain, matrix)},
        "coordinate_system": {
            "subtype": "Cartesian",
            "axis": _axes(axes)[:size],
        },
    }
    return str(CRS.from_json_dict(description).to_wkt("WKT2_2019", pretty=True))


def _axes(axes: str) -> list[dict[str, str]]:
    """The site's axes. Any but east and north are in the conversion, and only named here.

    PROJ would otherwise turn them a second time under one method, and not under the other.
    """
    names = [*(DIRECTIONS[letter] for letter in axes), "up"]
    directions = names if axes == "en" else ["unspecified", "unspecified", "up"]
    return [
        {"name": name.title(), "abbreviation": letter, "direction": direction, "unit": "metre"}
        for name, letter, direction in zip(names, "XYH", directions, strict=True)
    ]


def _geoid(chain: SiteChain) -> list[str]:
    if chain.geoid is None:
        return []
    if not proj_can_name(chain.geoid.path):
        warn(
            f"PROJ cannot run this export, as the path {chain.geoid.path} has one of , ; # = "
            "in it; copy the geoid to another folder, and put that path in the export"
        )
    return [vertical_pipeline(chain.geoid.path, -1).text()]


def _method(chain: SiteChain, matrix: Floats) -> dict[str, Any]:
    """EPSG's affine method in the plane. It has none for heights too, so there PROJ's stands."""
    if len(matrix) == 3:
        parameters = [
            {
                "name": label,
                "value": float(matrix[row, column]),
                "unit": "metre" if column == 2 else "unity",
                "id": {"authority": "EPSG", "code": code},
            }
            for label, (code, row, column) in _AFFINE.items()
        ]
        identifier = {"authority": "EPSG", "code": 9624}
        method = {"name": "Affine parametric transformation", "id": identifier}
        return {"method": method, "parameters": parameters}
    steps = [affine_step(matrix)]
    if chain.geoid is not None and chain.projection is not None:
        steps = [f"+inv {chain.projection}", *_geoid(chain), chain.projection, *steps]
    return {"method": {"name": f"PROJ-based operation method: {pipeline(steps)}"}}


def _datum(reference: Reference) -> Any:
    """The geographic CRS of the GNSS positions, as far as PROJ knows it."""
    from pyproj import CRS
    from pyproj.crs import GeographicCRS

    for name in (reference.horizontal_crs, reference.frame):
        if name is None:
            continue
        try:
            geodetic = lookup(name).geodetic_crs
        except ValueError:
            continue
        # PROJ takes any name that is somewhat alike.
        if name == reference.horizontal_crs or geodetic.name.casefold() == name.casefold():
            if geodetic.is_geographic:
                return geodetic.to_2d()
            return GeographicCRS(geodetic.name, geodetic.datum)
    return CRS(f"+proj=longlat {shape(reference.ellipsoid or GRS80)}")
