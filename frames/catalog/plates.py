"""Velocities from a plate motion model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.catalog.catalog import Catalog
from frames.catalog.entries import CatalogEntry, Legs, PlateModel, name_key
from frames.catalog.route import composed
from frames.catalog.routing import find_steps
from frames.core.points import Points
from frames.geodesy.ellipsoid import horizon_at
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats
from frames.support.errors import InputError, listing, suggestion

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


@dataclass(frozen=True)
class PlateMotion:
    """One plate of a model, seen from the frame that ``steps`` lead to from the model's."""

    model: PlateModel
    plate: str
    with_bias: bool
    steps: Legs
    helmert: Helmert

    def __str__(self) -> str:
        text = f"plate {self.plate} of {self.model.name}"
        if self.model.origin_rate_bias is None:
            return text
        return f"{text}, {'with' if self.with_bias else 'without'} its origin rate bias"

    def velocities(self, points: Points) -> Floats:
        """In m/yr, for geocentric points. The frames' rates count, as they do for any velocity."""
        epoch = self.helmert.epoch
        positions = self.helmert.inverse().apply(points.coordinates, epoch)
        velocities = np.cross(self.model.plates[self.plate], positions)
        if self.with_bias:
            # The model's authors advise its horizontal part alone.
            bias, up = np.array(self.model.origin_rate_bias), horizon_at(positions)[:, 2]
            velocities += bias - up * (up @ bias)[:, None]
        moved = self.helmert.apply(Points(None, positions, velocities=velocities), epoch)
        return np.asarray(moved.velocities)


def plate_motion(
    catalog: Catalog, plate: str, model: str | None, with_bias: bool, frame: CatalogEntry
) -> PlateMotion:
    """A plate's motion in ``frame``: by the model named, or else that of the nearest frame."""
    code = _CODES.get(name_key(str(plate)).removesuffix("plate"), str(plate).strip().upper())
    models = catalog._plate_models
    if model is not None:
        named = [each for each in models if name_key(each.name) == name_key(model)]
        named = named or [each for each in models if name_key(each.frame) == name_key(model)][:1]
        if not named:
            known = listing(each.name for each in models)
            raise InputError(f"no plate model {model!r}; there are {known}")
        models = tuple(named)
    plates = sorted({name for each in models for name in each.plates})
    if code not in plates:
        raise InputError(
            f"no plate {plate!r}{suggestion(code, plates)} in "
            f"{' or '.join(each.name for each in models)}; there are {listing(plates, 20)}"
        )
    routes = [
        (find_steps(catalog, catalog.frame(each.frame), frame), each)
        for each in models
        if code in each.plates
    ]
    steps, chosen = min(routes, key=lambda route: _distance(route[0]))
    if with_bias and chosen.origin_rate_bias is None:
        raise InputError(f"{chosen.name} has no origin rate bias; leave out --origin-rate-bias")
    if any(step.link.crs for step in steps):
        raise InputError(f"{frame.name} is tied to a grid; transform first, then use --plate")
    return PlateMotion(chosen, code, with_bias, steps, composed(steps))


def _distance(steps: Legs) -> tuple[int, bool]:
    """How far a frame is from a model's: the number of steps, then whether the origin moves."""
    shifts = (step.link.helmert.parameters.get(f"t{axis}") for step in steps for axis in "xyz")
    return len(steps), any(shifts)
