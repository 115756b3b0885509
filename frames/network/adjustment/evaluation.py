"""From the gradients of each kind to the derivatives by a network's working coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from frames.network.adjustment.placement import Placement
from frames.observations.geometry import Earth, Geometry, Plane
from frames.observations.kinds import MODELS, Equations, Kind, ObservationBatch
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices


class Simplification(IntEnum):
    """Small effects to leave out of the derivatives, each with those before it.

    They would pass for faint knowledge of the network's position, tilt or scale, and so hide a
    datum defect. The computed values always have them.
    """

    NONE = 0
    # No line tells where on the Earth it lies.
    UNPLACED = 1
    # All plumb lines are parallel.
    PARALLEL = 2
    # Instruments and targets are at their marks.
    AT_MARKS = 3


@dataclass(frozen=True)
class KindRows:
    """Rows of one kind, whose equations hold on the Earth or in the plane of the coordinates."""

    kind: Kind
    rows: Indices
    on_earth: bool
    # (1 or m, a): the coordinates of each end that they depend on.
    axes: Indices


@dataclass(frozen=True)
class Evaluation:
    """A network's points at one set of working coordinates, in the plane and on the Earth."""

    observations: Observations
    coordinates: Floats
    axes: str | None
    clockwise: bool
    placement: Placement | None

    @property
    def geocentric(self) -> bool:
        return self.placement is not None and not self.placement.on_grid

    def geometry(self, part: KindRows) -> Geometry:
        return self.earth if part.on_earth else self.plane

    @cached_property
    def plane(self) -> Plane:
        return Plane(self.coordinates, self.axes, clockwise=self.clockwise)

    @cached_property
    def earth(self) -> Earth:
        placement = self.placement
        assert placement is not None
        return Earth(
            placement.geocentric(self.coordinates),
            placement.system.ellipsoid,
            geoid=placement.geoid,
            refraction=placement.refraction,
            clockwise=self.clockwise,
        )

    @cached_property
    def _parallel_earth(self) -> Earth:
        earth, observations = self.earth, self.observations
        stations = observations.stations[~observations.of(Kind.VECTOR, Kind.COORDINATE)]
        middle = earth.positions[stations].mean(axis=0)
        return Earth(
            earth.positions, earth.ellipsoid, clockwise=earth.clockwise, parallel_to=middle
        )

    @cached_property
    def _jacobians(self) -> Floats:
        assert self.placement is not None
        return self.placement.jacobians(self.earth.positions)

    def coefficients(
        self,
        part: KindRows,
        batch: ObservationBatch,
        found: Equations,
        simplification: Simplification,
    ) -> Floats:
        """``(m, w)``: the derivatives by each end's working coordinates, and by an orientation."""
        model = MODELS[part.kind]
        if simplification >= Simplification.AT_MARKS:
            none = np.zeros(len(part.rows))
            batch = replace(batch, from_heights=none, to_heights=none)
        if simplification < Simplification.PARALLEL or model.by_component:
            gradients = self._by_working(part, batch, found.gradients)
        elif self.geocentric:
            gradients = model.equations(batch, self._parallel_earth).gradients
        elif model.earth_only and model.similar is None:
            gradients = self._by_working(part, batch, found.gradients)
        else:
            gradients = self._in_plane(part, batch)
        if simplification >= Simplification.UNPLACED and len(gradients) > 1:
            mean = np.mean(gradients, axis=0)
            gradients = [gradient - mean for gradient in gradients]
        if part.kind == Kind.DIRECTION:
            gradients = [*gradients, np.full((len(part.rows), 1), -1.0)]
        return np.hstack(gradients)

    def _by_working(
        self, part: KindRows, batch: ObservationBatch, gradients: list[Floats]
    ) -> list[Floats]:
        """Gradients by geocentric positions, taken through the grid by the chain rule."""
        if self.geocentric or not part.on_earth:
            return gradients
        model = MODELS[part.kind]
        pairs = zip(model.ends(batch), gradients, strict=True)
        if model.by_component:
            return [gradient * self._jacobians[end, batch.components] for end, gradient in pairs]
        return [
            np.einsum("mi,mij->mj", gradient, self._jacobians[end])[:, part.axes[0]]
            for end, gradient in pairs
        ]

    def _in_plane(self, part: KindRows, batch: ObservationBatch) -> list[Floats]:
        """The gradients on a flat Earth, in the scale of the true line."""
        model = MODELS[part.kind]
        plain = model if model.similar is None else MODELS[model.similar]
        gradients = plain.equations(batch, self.plane).gradients
        if not (part.on_earth and model.in_horizontal and (model.is_length or model.in_height)):
            return gradients
        across = np.linalg.norm(self._jacobians[batch.stations, :, 0], axis=1)[:, None]
        return [gradient * (across if model.is_length else 1 / across) for gradient in gradients]
