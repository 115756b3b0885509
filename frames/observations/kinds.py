"""The kinds of observation. Each is one class: its traits, its value and its derivatives.

To add a kind, write its class, and give it a line in `Kind` and in `MODELS`. Derivatives hold each
point's plumb line still; it turns by only 0.03 arcseconds a metre.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np
from numpy.typing import NDArray

from frames.geodesy.ellipsoid import horizon_at
from frames.observations import equations
from frames.observations.equations import FULL_CIRCLE
from frames.observations.geometry import Earth, Geometry
from frames.support.arrays import Floats, Indices, Mask

# From this component on, an observed coordinate is the shift east, north or up of a geocentric
# point from its a priori position.
FIRST_LOCAL = 3


class Kind(IntEnum):
    """What was measured. A vector or an observed position has one row a component."""

    DISTANCE = 0
    SLOPE = 1
    DIRECTION = 2
    ANGLE = 3
    AZIMUTH = 4
    ZENITH = 5
    DH = 6
    VECTOR = 7
    COORDINATE = 8
    GRID_BEARING = 9
    ASTRONOMIC_AZIMUTH = 10
    CHORD = 11
    ELLIPSOID_ARC = 12
    SEA_LEVEL_ARC = 13
    ORTHOMETRIC_HEIGHT = 14
    ELLIPSOIDAL_HEIGHT = 15
    LATITUDE = 16
    LONGITUDE = 17
    ASTRONOMIC_LATITUDE = 18
    ASTRONOMIC_LONGITUDE = 19


@dataclass(frozen=True)
class ObservationBatch:
    """``m`` observations of one kind, as its equations need them."""

    stations: Indices
    targets: Indices
    backs: Indices
    components: NDArray[np.int8]
    observed: Floats
    zeniths: Floats
    orthometric: Mask
    # Of the instrument and the target, with any estimated setup height added.
    from_heights: Floats
    to_heights: Floats
    # The a priori coordinates of all the network's points.
    apriori: Floats


@dataclass(frozen=True)
class Equations:
    """Computed values, and their derivatives. None stands for zero."""

    values: Floats
    # For each of the kind's `ends`: by its position. On a plane these are by x and y, by the height
    # or by all three, as the kind depends on them. A component has one column, for its own axis.
    gradients: list[Floats]
    # (m, 2): by the heights of the instrument and of the target. Called on demand.
    by_heights: Callable[[], Floats] | None = None
    # (m,): by the coefficient of refraction.
    by_refraction: Floats | None = None
    # (m, 2): by xi and eta, as all plumb lines and the geoid tilt together. Called on demand.
    by_deflection: Callable[[], Floats] | None = None


class ObservationModel(ABC):
    """One kind of observation."""

    # In reports: "distances fix the scale".
    plural: str
    # Whether it is in radians, and how many points it joins.
    angular = False
    end_count = 2
    # Whether it depends on the horizontal positions of its points, and on their heights.
    in_horizontal = True
    in_height = False
    # Whether it has one row for each axis, and then depends on that axis alone.
    by_component = False
    # What it contributes to the datum: "origin", "orientation" or "scale".
    fixes: tuple[str, ...] = ()
    # Whether it is the length of its line, and whether a distance meter measured that.
    is_length = False
    by_distance_meter = False
    # Whether an instrument is aimed at a target, so that their centring matters.
    sighted = False
    # Whether it depends on the plumb line at its station, and on the geoid's height at its points.
    on_plumb_line = False
    on_geoid = False
    # Whether it has a meaning only on the Earth, or only in the plane of the coordinates.
    earth_only = False
    plane_only = False
    # A plain kind that is near enough for starting values and for finding the datum defect.
    similar: Kind | None = None

    @abstractmethod
    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        """What would be observed at the geometry's positions."""

    def ends(self, batch: ObservationBatch) -> list[Indices]:
        """The points that each observation depends on."""
        if self.end_count == 1:
            return [batch.targets]
        return [batch.stations, batch.targets, batch.backs][: self.end_count]


class Sighting(ObservationModel):
    """A function of the line of sight, from an instrument to a target above their marks."""

    sighted = True
    # Whether north and up are those of the plumb line, or of the ellipsoid normal.
    levelled = True

    @abstractmethod
    def read(
        self, sights: Floats, batch: ObservationBatch, geometry: Geometry
    ) -> tuple[Floats, Floats]:
        """The values for sights in east, north and up, and the derivatives by those."""

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        stations, targets, positions = batch.stations, batch.targets, geometry.positions
        width = 3 if self.in_height or isinstance(geometry, Earth) else 2
        between_marks = spans = positions[targets, :width] - positions[stations, :width]
        if width == 3:
            spans = between_marks + _lifts(batch, geometry)
        sights = geometry.to_horizon(stations, spans, plumb=self.levelled)
        values, local = self.read(sights, batch, geometry)
        gradients = geometry.from_horizon(stations, local, plumb=self.levelled)
        by_heights = partial(_by_heights, gradients, batch, geometry) if self.in_height else None
        found = Equations(values, [-gradients, gradients], by_heights)
        if not (self.levelled and isinstance(geometry, Earth)):
            return found
        return replace(
            found, by_deflection=lambda: _by_tilt(local, between_marks, stations, geometry)
        )


def _lifts(batch: ObservationBatch, geometry: Geometry) -> Floats:
    """What the heights of instrument and target add to the vector between two marks."""
    to_target = batch.to_heights[:, None] * geometry.verticals(batch.targets)
    to_instrument = batch.from_heights[:, None] * geometry.verticals(batch.stations)
    return np.asarray(to_target - to_instrument)


def _by_heights(gradients: Floats, batch: ObservationBatch, geometry: Geometry) -> Floats:
    by_instrument = -(gradients * geometry.verticals(batch.stations)).sum(axis=1)
    by_target = (gradients * geometry.verticals(batch.targets)).sum(axis=1)
    return np.column_stack([by_instrument, by_target])


def _by_tilt(local_gradients: Floats, spans: Floats, stations: Indices, earth: Earth) -> Floats:
    """The derivatives by xi and eta, which turn the instrument's east, north and up."""
    east, north, up = earth.to_horizon(stations, spans).T
    by_east, by_north, by_up = local_gradients.T
    tangents = np.tan(np.radians(earth.geographic[stations, 1]))
    by_xi = by_up * north - by_north * up
    by_eta = by_up * east - by_east * up + (by_east * north - by_north * east) * tangents
    return np.column_stack([by_xi, by_eta])


class Distance(Sighting):
    """The horizontal distance, at the mean height of its ends.

    One that carries a zenith angle is a slope distance times that angle's sine.
    """

    plural = "distances"
    fixes = ("scale",)
    is_length = by_distance_meter = True

    def read(
        self, sights: Floats, batch: ObservationBatch, geometry: Geometry
    ) -> tuple[Floats, Floats]:
        values, gradients = equations.distance(sights)
        if not isinstance(geometry, Earth):
            return values, gradients
        # The level is tilted towards the target: by half the central angle at the middle of the
        # line, and by the refraction angle as the instrument sees it.
        half = geometry.central_angles(batch.stations, batch.targets) / 2
        plain = np.isnan(batch.zeniths)
        tilt = np.where(plain, half, geometry.refraction * half)
        arc_over_chord = np.where(plain, 1 / np.sinc(half / np.pi), 1.0)
        values = values * np.cos(tilt) - sights[:, 2] * np.sin(tilt)
        gradients = gradients * np.cos(tilt)[:, None]
        gradients[:, 2] = -np.sin(tilt)
        return values * arc_over_chord, gradients * arc_over_chord[:, None]


class Slope(Sighting):
    """The distance in space."""

    plural = "distances"
    fixes = ("scale",)
    in_height = is_length = by_distance_meter = True

    def read(
        self, sights: Floats, batch: ObservationBatch, geometry: Geometry
    ) -> tuple[Floats, Floats]:
        return equations.slope(sights)


class Direction(Sighting):
    """A reading of the horizontal circle, here with its zero to the north."""

    plural = "directions"
    angular = on_plumb_line = True

    def read(
        self, sights: Floats, batch: ObservationBatch, geometry: Geometry
    ) -> tuple[Floats, Floats]:
        values, gradients = equations.bearing(sights)
        if not geometry.clockwise:
            values, gradients = -values, -gradients
        return np.where(values < 0, values + FULL_CIRCLE, values), gradients


class Angle(Direction):
    """The direction to the target minus that to the back target."""

    plural = "angles"
    end_count = 3

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        fore = super().equations(batch, geometry)
        back = super().equations(replace(batch, targets=batch.backs), geometry)
        gradients = [fore.gradients[0] - back.gradients[0], fore.gradients[1], -back.gradients[1]]
        found = Equations((fore.values - back.values) % FULL_CIRCLE, gradients)
        by_fore, by_back = fore.by_deflection, back.by_deflection
        if by_fore is None or by_back is None:
            return found
        return replace(found, by_deflection=lambda: by_fore() - by_back())


class Azimuth(Direction):
    """The geodetic azimuth: from true north, about the ellipsoid normal."""

    plural = "azimuths"
    fixes = ("orientation",)
    levelled = on_plumb_line = False


class AstronomicAzimuth(Direction):
    """From astronomic north about the plumb line, as stars or a gyroscope give it."""

    plural = "azimuths"
    fixes = ("orientation",)
    earth_only = True
    similar = Kind.AZIMUTH


class GridBearing(Azimuth):
    """The bearing of the straight line on the grid, from grid north."""

    plural = "grid bearings"
    plane_only = True
    similar = Kind.AZIMUTH


class Zenith(Sighting):
    """The angle down from the plumb line, in either face, of a line that refraction lifts."""

    plural = "zenith angles"
    angular = in_height = on_plumb_line = True

    def read(
        self, sights: Floats, batch: ObservationBatch, geometry: Geometry
    ) -> tuple[Floats, Floats]:
        values, gradients = equations.zenith(sights)
        signs = _faces(batch)
        return signs * values % FULL_CIRCLE, signs[:, None] * gradients

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        found = super().equations(batch, geometry)
        bends = -_faces(batch) * geometry.central_angles(batch.stations, batch.targets) / 2
        values = found.values + geometry.refraction * bends
        return replace(found, values=values, by_refraction=bends)


def _faces(batch: ObservationBatch) -> Floats:
    """-1 in the second face of the telescope, where the vertical circle reads the other way."""
    return np.where(batch.observed > np.pi, -1.0, 1.0)


class HeightDifference(ObservationModel):
    """Levelling: the height of the target above the geoid, minus that of the instrument."""

    plural = "height differences"
    in_horizontal = False
    in_height = on_geoid = True

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        stations, targets = batch.stations, batch.targets
        lifts = batch.to_heights - batch.from_heights
        ones = np.ones((len(lifts), 1))
        by_heights = partial(np.multiply, ones, [-1.0, 1.0])
        if not isinstance(geometry, Earth):
            heights = geometry.positions[:, -1]
            values = heights[targets] - heights[stations] + lifts
            return Equations(values, [-ones, ones], by_heights)
        heights = geometry.geographic[:, 2]
        rises = heights[targets] - heights[stations] - geometry.geoid_rises(stations, targets)
        gradients = [-geometry.verticals(stations), geometry.verticals(targets)]
        spans = geometry.positions[targets] - geometry.positions[stations]
        north_and_east = geometry.to_horizon(stations, spans)[:, [1, 0]]
        return Equations(rises + lifts, gradients, by_heights, None, lambda: north_and_east)


class Vector(ObservationModel):
    """One component of the vector from an antenna or instrument to another."""

    plural = "vectors"
    fixes = ("orientation", "scale")
    in_height = by_component = True

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        positions, axes = geometry.positions, batch.components
        values = positions[batch.targets, axes] - positions[batch.stations, axes]
        ones = np.broadcast_to(1.0, (len(values), 1))
        if positions.shape[1] == 2:
            return Equations(values, [-ones, ones])
        if batch.from_heights.any() or batch.to_heights.any():
            values += _lifts(batch, geometry)[np.arange(len(values)), axes]
        unit = np.eye(positions.shape[1])
        return Equations(values, [-ones, ones], lambda: _by_heights(unit[axes], batch, geometry))


class Coordinate(ObservationModel):
    """One coordinate of a point, or its shift east, north or up from its a priori position."""

    plural = "observed coordinates"
    end_count = 1
    fixes = ("origin",)
    in_height = by_component = True

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        points, axes = batch.targets, batch.components
        if axes.min() >= FIRST_LOCAL:
            return self._shifts(batch, geometry)
        values = geometry.positions[points, axes]
        if isinstance(geometry, Earth) and batch.orthometric.any():
            # Such a position was computed with H in place of h.
            along_normal = geometry.normal_horizons[points, 2, axes]
            values -= np.where(batch.orthometric, geometry.geoid[points, 0] * along_normal, 0.0)
        return Equations(values, [np.ones((len(values), 1))])

    def _shifts(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        points, axes = batch.targets, batch.components - FIRST_LOCAL
        given, rows = batch.apriori[points], np.arange(len(points))
        shifts = geometry.positions[points] - given
        if not isinstance(geometry, Earth):
            return Equations(shifts[rows, axes], [np.ones((len(rows), 1))])
        along = horizon_at(given, geometry.ellipsoid)[rows, axes]
        return Equations(np.einsum("mi,mi->m", along, shifts), [along])


class Chord(ObservationModel):
    """The straight line between the two points' feet on the ellipsoid."""

    plural = "distances"
    fixes = ("scale",)
    is_length = earth_only = True
    similar = Kind.DISTANCE

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        assert isinstance(geometry, Earth)
        ends = self.ends(batch)
        feet = [
            geometry.positions[end] - geometry.geographic[end, 2:] * geometry.normals(end)
            for end in ends
        ]
        chords, along = equations.slope(feet[1] - feet[0])
        values, by_chord = self.from_chords(chords, along, batch, geometry)
        by_station, by_target = (
            by_chord[:, None] * _through_foot(along, end, geometry) for end in ends
        )
        return Equations(values, [-by_station, by_target])

    def from_chords(
        self, chords: Floats, along: Floats, batch: ObservationBatch, earth: Earth
    ) -> tuple[Floats, Floats]:
        """The values for these chords with unit vectors ``along``, and their derivatives."""
        return chords, np.ones(len(chords))


def _through_foot(gradients: Floats, points: Indices, earth: Earth) -> Floats:
    """Gradients by the feet of points on the ellipsoid, as gradients by the points."""
    meridian, prime_vertical = earth.ellipsoid.radii(earth.geographic[points, 1])
    heights = earth.geographic[points, 2]
    shrinking = [prime_vertical / (prime_vertical + heights), meridian / (meridian + heights)]
    local = earth.to_horizon(points, gradients, plumb=False)
    local *= np.column_stack([*shrinking, np.zeros(len(points))])
    return earth.from_horizon(points, local, plumb=False)


def _mean_radii(batch: ObservationBatch, earth: Earth) -> tuple[Floats, Floats]:
    latitudes = (earth.geographic[batch.stations, 1] + earth.geographic[batch.targets, 1]) / 2
    return earth.ellipsoid.radii(latitudes)


def _arcs(chords: Floats, radii: Floats) -> tuple[Floats, Floats]:
    halves = np.arcsin(chords / (2 * radii))
    return 2 * radii * halves, 1 / np.cos(halves)


class EllipsoidArc(Chord):
    """The length on the ellipsoid: an arc with the radius in its azimuth, by Euler's formula."""

    def from_chords(
        self, chords: Floats, along: Floats, batch: ObservationBatch, earth: Earth
    ) -> tuple[Floats, Floats]:
        east, north, _ = earth.to_horizon(batch.stations, along, plumb=False).T
        meridian, prime_vertical = _mean_radii(batch, earth)
        radii = (east**2 + north**2) / (north**2 / meridian + east**2 / prime_vertical)
        return _arcs(chords, radii)


class SeaLevelArc(Chord):
    """The length on the geoid."""

    on_geoid = True

    def from_chords(
        self, chords: Floats, along: Floats, batch: ObservationBatch, earth: Earth
    ) -> tuple[Floats, Floats]:
        meridian, prime_vertical = _mean_radii(batch, earth)
        radii = np.sqrt(meridian * prime_vertical)
        first, second = earth.geoid[batch.stations, 0], earth.geoid[batch.targets, 0]
        stretch = (1 + first / radii) * (1 + second / radii)
        raised = np.sqrt(stretch * chords**2 + (second - first) ** 2)
        values, by_raised = _arcs(raised, radii + (first + second) / 2)
        return values, by_raised * stretch * chords / raised


class EllipsoidalHeight(ObservationModel):
    """The height of a point above the ellipsoid."""

    plural = "observed heights"
    end_count = 1
    fixes = ("origin",)
    in_horizontal = False
    in_height = True

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        points = batch.targets
        if isinstance(geometry, Earth):
            return Equations(geometry.geographic[points, 2], [geometry.normals(points)])
        return Equations(geometry.positions[points, -1], [np.ones((len(points), 1))])


class OrthometricHeight(EllipsoidalHeight):
    """The height of a point above the geoid."""

    on_geoid = True

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        found, points = super().equations(batch, geometry), batch.targets
        if not isinstance(geometry, Earth):
            return found
        # The geoid tilts about the middle of these points.
        spans = geometry.positions[points] - geometry.positions[points].mean(axis=0)
        return Equations(
            found.values - geometry.geoid[points, 0],
            [geometry.verticals(points)],
            by_deflection=lambda: geometry.to_horizon(points, spans)[:, [1, 0]],
        )


class GeographicAngle(ObservationModel):
    """The longitude (``axis`` 0) or latitude (1) of a point, geodetic or astronomic."""

    plural = "observed coordinates"
    end_count = 1
    fixes = ("origin",)
    angular = earth_only = True

    def __init__(self, axis: int, *, astronomic: bool = False) -> None:
        self.axis, self.on_plumb_line = axis, astronomic

    def equations(self, batch: ObservationBatch, geometry: Geometry) -> Equations:
        assert isinstance(geometry, Earth)
        points = batch.targets
        _, latitudes, heights = geometry.geographic[points].T
        meridian, prime_vertical = geometry.ellipsoid.radii(latitudes)
        cosines = np.cos(np.radians(latitudes))
        radii = meridian + heights if self.axis else (prime_vertical + heights) * cosines
        gradients = geometry.normal_horizons[points, self.axis] / radii[:, None]
        if not self.on_plumb_line:
            return Equations(np.radians(geometry.geographic[points, self.axis]), [gradients])
        by_deflection = np.zeros((len(points), 2))
        by_deflection[:, 1 - self.axis] = 1.0 if self.axis else 1 / cosines
        values = np.radians(geometry.astronomic[points, self.axis])
        return Equations(values, [gradients], by_deflection=lambda: by_deflection)


MODELS: dict[Kind, ObservationModel] = {
    Kind.DISTANCE: Distance(),
    Kind.SLOPE: Slope(),
    Kind.DIRECTION: Direction(),
    Kind.ANGLE: Angle(),
    Kind.AZIMUTH: Azimuth(),
    Kind.ZENITH: Zenith(),
    Kind.DH: HeightDifference(),
    Kind.VECTOR: Vector(),
    Kind.COORDINATE: Coordinate(),
    Kind.GRID_BEARING: GridBearing(),
    Kind.ASTRONOMIC_AZIMUTH: AstronomicAzimuth(),
    Kind.CHORD: Chord(),
    Kind.ELLIPSOID_ARC: EllipsoidArc(),
    Kind.SEA_LEVEL_ARC: SeaLevelArc(),
    Kind.ORTHOMETRIC_HEIGHT: OrthometricHeight(),
    Kind.ELLIPSOIDAL_HEIGHT: EllipsoidalHeight(),
    Kind.LATITUDE: GeographicAngle(1),
    Kind.LONGITUDE: GeographicAngle(0),
    Kind.ASTRONOMIC_LATITUDE: GeographicAngle(1, astronomic=True),
    Kind.ASTRONOMIC_LONGITUDE: GeographicAngle(0, astronomic=True),
}


def kinds_that(trait: Callable[[ObservationModel], bool]) -> tuple[Kind, ...]:
    """The kinds whose model has a trait."""
    return tuple(kind for kind, model in MODELS.items() if trait(model))


KIND_NAMES = tuple(kind.name.lower().replace("_", "-") for kind in Kind)
ANGULAR = kinds_that(lambda model: model.angular)
LENGTHS = kinds_that(lambda model: model.is_length)
PLANAR = kinds_that(lambda model: not model.in_height)
UPRIGHT = kinds_that(lambda model: not model.in_horizontal)
BY_COMPONENT = kinds_that(lambda model: model.by_component)
OF_ONE_POINT = kinds_that(lambda model: model.end_count == 1)
SIGHTED = kinds_that(lambda model: model.sighted)
