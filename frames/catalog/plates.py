"""Velocities from a plate motion model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frames.catalog import boundaries
from frames.catalog.catalog import Catalog, datum_given, plate_models_of
from frames.catalog.entries import Operations, PlateModel
from frames.catalog.grids import Grids
from frames.catalog.route import composed
from frames.catalog.routing.find import find_operations
from frames.core.points import Points
from frames.geodesy.datums import GeodeticDatum, name_key
from frames.geodesy.ellipsoid import horizon_at
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, listing, suggestion
from frames.support.options import option, warn_of_no_effect

_FULL_NAMES = {
    "AMUR": "Amur Amurian",
    "ANTA": "Antarctica Antarctic",
    "ARAB": "Arabia Arabian",
    "AUST": "Australia Australian",
    "CARB": "Caribbean",
    "EURA": "Eurasia Eurasian",
    "INDI": "India Indian",
    "NAZC": "Nazca",
    "NOAM": "NorthAmerica NorthAmerican",
    "NUBI": "Nubia Nubian",
    "PCFC": "Pacific",
    "SOAM": "SouthAmerica SouthAmerican",
    "SOMA": "Somalia Somali Somalian",
}
_CODES = {name.lower(): code for code, names in _FULL_NAMES.items() for name in names.split()}
_LEVER = 1e7  # Metres; the distance over which a linear field is sampled.


@dataclass(frozen=True)
class PlateMotion:
    """One plate of a model, seen from the frame that ``steps`` lead to from the model's."""

    model: PlateModel
    plate: str
    with_bias: bool
    steps: Operations
    helmert: Helmert
    grids: Grids

    def __str__(self) -> str:
        text = f"plate {self.plate} of {self.model.name}"
        if self.model.origin_rate_bias is None:
            return text
        return f"{text}, {'with' if self.with_bias else 'without'} its origin rate bias"

    @property
    def covariance(self) -> Floats | None:
        """Of the rotation rates, in (rad/yr)^2. A point's own motion on the plate is not in it."""
        sigmas = self.model.sigmas.get(self.plate)
        return None if sigmas is None else np.diag(np.square(sigmas))

    @property
    def caveat(self) -> str:
        """For the report: whether the points were checked against the plate's outline."""
        if self._map is not None:
            return (
                "The points were checked against the plate boundaries of Bird (2003). Motion "
                "within the plate, such as land uplift, is not allowed for."
            )
        text = "Nothing checked that the points lie on this plate, away from its deforming edges."
        if not boundaries.is_mapped(self.plate):
            return text
        return f"{text} For that, fetch the outlines: {self.grids.fetch_command(boundaries.FILES)}"

    def doubts(self, geocentric: Floats) -> list[tuple[str, Mask]]:
        """What may be wrong, as the end of "3 points ...", and for which of the points."""
        if self._map is None:
            return []
        verdicts = self._map.judge(geocentric)
        edge = (
            f"in a deforming zone of plate {self.plate} or within {boundaries.EDGE_WIDTH:g} km of "
            "its edge, where a rigid plate's velocity can be wrong by centimetres a year"
        )
        off = f"not on plate {self.plate}: name the right plate, or give velocities"
        return [(off, verdicts == boundaries.OFF_PLATE), (edge, verdicts == boundaries.NEAR_EDGE)]

    def velocities(self, points: Points) -> Floats:
        """In m/yr, for geocentric points. The frames' rates count, as they do for any velocity."""
        matrix, offset = self._field
        velocities = points.coordinates @ matrix + offset
        if self.with_bias:
            # The model's authors advise its horizontal part alone.
            bias, up = np.array(self.model.origin_rate_bias), horizon_at(points.coordinates)[:, 2]
            turn = self.helmert.affine(self.helmert.epoch)[0]
            velocities += (bias - up * (up @ bias)[:, None]) @ turn.T
        return np.asarray(velocities)

    @cached_property
    def _field(self) -> tuple[Floats, Floats]:
        """``v = x @ matrix + offset``: the rotation and the frames' rates are both linear in x."""
        epoch, samples = self.helmert.epoch, np.vstack([np.zeros(3), _LEVER * np.eye(3)])
        positions = self.helmert.inverse().apply(samples, epoch)
        in_model = Points(
            None, positions, velocities=np.cross(self.model.plates[self.plate], positions)
        )
        velocities = np.asarray(self.helmert.apply(in_model, epoch).velocities)
        return (velocities[1:] - velocities[0]) / _LEVER, velocities[0]

    @cached_property
    def _map(self) -> boundaries.PlateMap | None:
        return boundaries.plate_map(self.plate, self.grids)


def plate_motion(
    catalog: Catalog,
    plate: str,
    model: str | None,
    with_bias: bool,
    frame: GeodeticDatum,
    grids: Grids | None = None,
) -> PlateMotion:
    """A plate's motion in ``frame``: by the model named, or else that of the nearest frame."""
    code = _CODES.get(name_key(str(plate)).removesuffix("plate"), str(plate).strip().upper())
    models = _models(catalog, model)
    plates = sorted({name for each in models for name in each.plates})
    if code not in plates:
        raise InputError(
            f"no plate {plate!r}{suggestion(code, plates)} in "
            f"{' or '.join(each.name for each in models)}; there are {listing(plates, 20)}"
        )
    routes = [
        (find_operations(catalog, datum_given(catalog, each.frame), frame), each)
        for each in models
        if code in each.plates
    ]
    operations, chosen = min(routes, key=lambda route: _distance(route[0]))
    if with_bias and chosen.origin_rate_bias is None:
        warn_of_no_effect("origin_rate_bias", f"{chosen.name} has none")
        with_bias = False
    if any(
        operation.link.crs or not isinstance(operation.method, Helmert) for operation in operations
    ):
        raise InputError(
            f"{frame.name} is tied to a grid; transform first, then use {option('plate')}"
        )
    return PlateMotion(chosen, code, with_bias, operations, composed(operations), grids or Grids())


def _models(catalog: Catalog, name: str | None) -> tuple[PlateModel, ...]:
    """All models, or the one of this name, or the first of a frame of this name."""
    models = plate_models_of(catalog)
    if name is None:
        return models
    named = [each for each in models if name_key(each.name) == name_key(name)]
    named = named or [each for each in models if name_key(each.frame) == name_key(name)][:1]
    if not named:
        known = listing(each.name for each in models)
        raise InputError(f"no plate model {name!r}; there are {known}")
    return tuple(named)


def _distance(operations: Operations) -> tuple[int, bool]:
    """How far a frame is from a model's: by the count of steps, then by any shift of origin."""
    helmerts = [
        operation.method for operation in operations if isinstance(operation.method, Helmert)
    ]
    shifts = (each.parameters.get(key) for each in helmerts for key in ("tx", "ty", "tz"))
    return len(operations), any(shifts)
