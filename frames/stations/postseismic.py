"""Post-seismic deformation, as the ITRF models it.

After an earthquake each of east, north and up gains terms ``A log(1 + dt / tau)`` or
``A (1 - exp(-dt / tau))``, which are added to the linear motion of the catalog.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from frames.core.attachments import Attachment
from frames.core.covariance import sandwich
from frames.core.points import Points, attach
from frames.core.result import Displayable
from frames.geodesy.ellipsoid import horizon_at
from frames.geodesy.epochs import as_datetime
from frames.stations.identity import Station, stations_of
from frames.stations.matching import pair_stations
from frames.support.arrays import Floats
from frames.support.errors import InputError
from frames.support.options import option

COMPONENTS = "ENU"
_JULIAN_YEAR = 365.25 * 86400


class Term(NamedTuple):
    """One term: ``component`` is 0 to 2 for east, north, up; metres and Julian years."""

    earthquake: float
    component: int
    logarithmic: bool
    amplitude: float
    relaxation: float

    def derivatives(self, epoch: float) -> tuple[float, float]:
        """The displacement's derivatives by the amplitude and by the relaxation time."""
        seconds = (as_datetime(epoch) - as_datetime(self.earthquake)).total_seconds()
        ratio = max(seconds, 0.0) / _JULIAN_YEAR / self.relaxation
        if self.logarithmic:
            shape, slope = np.log1p(ratio), 1 / (1 + ratio)
        else:
            shape, slope = -np.expm1(-ratio), np.exp(-ratio)
        return shape, -self.amplitude * slope * ratio / self.relaxation


@dataclass(frozen=True)
class StationModel:
    """A station's terms, and the covariance of their amplitudes and times, term by term."""

    terms: tuple[Term, ...]
    covariance: Floats | None = None

    def at(self, epoch: float) -> tuple[Floats, Floats]:
        """The displacement east, north and up in metres, and its covariance."""
        shift, jacobian = np.zeros(3), np.zeros((3, len(self.terms), 2))
        for index, term in enumerate(self.terms):
            jacobian[term.component, index] = term.derivatives(epoch)
            shift[term.component] += term.amplitude * jacobian[term.component, index, 0]
        if self.covariance is None:
            return shift, np.zeros((3, 3))
        flat = jacobian.reshape(3, -1)
        return shift, flat @ self.covariance @ flat.T


@dataclass(frozen=True)
class PostSeismic(Attachment, Displayable):
    """The models by site code, point code and DOMES number.

    ``included`` says whether the points that carry this already hold their displacement.
    """

    path: str
    models: Mapping[tuple[str, str, str], StationModel]
    included: bool = False

    key = "post_seismic"
    _report = "station_events"

    def loss(self) -> str:
        if self.included:
            return (
                "the post-seismic model is not kept; the positions hold its displacement at their "
                "epoch, but the velocities alone will not take them to another"
            )
        return (
            "the post-seismic model is not kept, and the positions do not hold its displacement; "
            f"give {option('post_seismic', self.path)} again when the file is read"
        )

    @property
    def points(self) -> NoReturn:
        raise InputError(
            f"{self.path} is a post-seismic model and holds no coordinates; "
            f"give it with {option('post_seismic')}"
        )

    def attached(self, points: Points, *, included: bool = False) -> Points:
        """The points with this model, which a change of epoch then applies."""
        return attach(points, replace(self, included=included))

    def displacements(self, points: Points, epochs: Floats) -> tuple[Floats, Floats]:
        """Geocentric ``(n, 3)`` displacements of geocentric points, and their covariances."""
        shifts, blocks = np.zeros((len(points), 3)), np.zeros((len(points), 3, 3))
        for station, model in self._models_of(points):
            for segment in station.segments:
                shifts[segment.row], blocks[segment.row] = model.at(float(epochs[segment.row]))
        turn = np.swapaxes(horizon_at(points.coordinates), 1, 2)
        return np.einsum("nij,nj->ni", turn, shifts), sandwich(turn, blocks)

    def _models_of(self, points: Points) -> list[tuple[Station, StationModel]]:
        listed = [Station(*identity, ()) for identity in self.models]
        codes, numbers = ({getattr(each, key) for each in listed} for key in ("code", "domes"))
        # One at a time, as every receiver on a marker moves with it.
        return [
            (station, self.models[other.code, other.point, other.domes])
            for station in stations_of(points)
            if station.code.upper() in codes or (station.domes and station.domes in numbers)
            for _, other in pair_stations([station], listed, f"{self.path}: ")
        ]
