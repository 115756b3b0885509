"""DynAdjust's measurements as observations, whether they come from DNA or from DynaML."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frames.core.points import Points, rows_by_name
from frames.geodesy.ellipsoid import GRS80, horizon_at
from frames.geodesy.units import ARCSEC, DEGREE
from frames.observations.kinds import Kind
from frames.observations.table import Observations, split_covariance
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, counted, listing, warn
from frames.support.limits import require_matrix
from frames.support.options import option


class RecordType(NamedTuple):
    """What a letter measures, between how many stations, and whether as an angle."""

    kind: Kind
    stations: int
    angular: bool


SINGLE_TYPES = {
    "A": RecordType(Kind.ANGLE, 3, angular=True),
    "B": RecordType(Kind.AZIMUTH, 2, angular=True),
    "C": RecordType(Kind.CHORD, 2, angular=False),
    "E": RecordType(Kind.ELLIPSOID_ARC, 2, angular=False),
    "H": RecordType(Kind.ORTHOMETRIC_HEIGHT, 1, angular=False),
    "I": RecordType(Kind.ASTRONOMIC_LATITUDE, 1, angular=True),
    "J": RecordType(Kind.ASTRONOMIC_LONGITUDE, 1, angular=True),
    "K": RecordType(Kind.ASTRONOMIC_AZIMUTH, 2, angular=True),
    "L": RecordType(Kind.DH, 2, angular=False),
    "M": RecordType(Kind.SEA_LEVEL_ARC, 2, angular=False),
    "P": RecordType(Kind.LATITUDE, 1, angular=True),
    "Q": RecordType(Kind.LONGITUDE, 1, angular=True),
    "R": RecordType(Kind.ELLIPSOIDAL_HEIGHT, 1, angular=False),
    "S": RecordType(Kind.SLOPE, 2, angular=False),
    "V": RecordType(Kind.ZENITH, 2, angular=True),
    # An angle of elevation, which becomes its complement.
    "Z": RecordType(Kind.ZENITH, 2, angular=True),
}
DIRECTION_SET = "D"
GNSS_TYPES = ("G", "X", "Y")
# The types that have heights of instrument and target.
LIFTED_TYPES = ("S", "V", "Z")


class SetDirection(NamedTuple):
    """One direction of a set, in degrees, with its sigma in arcseconds."""

    target: str
    value: float
    sigma: float
    line: int


class Member(NamedTuple):
    """A baseline or a position of a cluster; a position has its station at both ends.

    ``values`` are X, Y, Z; or latitude and longitude in degrees, and a height.
    """

    station: int
    target: int
    line: int
    values: Sequence[float]


@dataclass(frozen=True)
class ClusterHeader:
    """What the members of a GNSS record share."""

    letter: str
    # XYZ, or LLH (orthometric heights) or LLh (ellipsoidal).
    form: str
    # The factor of the whole covariance, then those of the variances north, east and up.
    scales: Sequence[float]
    frame: str
    epoch: float

    def __post_init__(self) -> None:
        if min(self.scales) < 0:
            raise InputError("a scale factor cannot be negative")
        if self.form not in ("XYZ", "LLH", "LLh"):
            raise InputError(
                f"positions of type {self.form[:20]!r} are not read; use XYZ, LLH or LLh"
            )

    @property
    def geographic(self) -> bool:
        return self.form != "XYZ"


def form_of(text: str) -> str:
    """A type of coordinates. Only in LLh does the case matter."""
    return "LLh" if text.strip() == "LLh" else text.strip().upper()


def cluster_size(size: float) -> int:
    """The number of a cluster's members, if their covariance can be held."""
    if size < 1 or not size.is_integer():
        raise InputError(f"a cluster needs a whole number of members; got {size:g}")
    require_matrix(3 * int(size), 3 * int(size), "this cluster's covariance", "split it", copies=8)
    return int(size)


def cluster_covariance(strips: Sequence[Sequence[float]]) -> Floats:
    """The matrix from each member's 3 x 3 blocks: its own, then one for every later member."""
    size = 3 * len(strips)
    upper = np.zeros((size, size))
    for first, strip in zip(range(0, size, 3), strips, strict=True):
        upper[first : first + 3, first:] = np.hstack(list(np.reshape(strip, (-1, 3, 3))))
    return np.asarray(np.triu(upper) + np.triu(upper, 1).T)


class _Single(NamedTuple):
    row: int
    kinds: Kind
    stations: int
    targets: int
    backs: int
    values: float
    sigmas: float
    lines: int
    sets: int = -1
    from_heights: float = 0.0
    to_heights: float = 0.0


class _Run(NamedTuple):
    """One cluster, or many single baselines."""

    # For each of m members: its three rows; its kind, two ends, line and source; and its values.
    rows: Indices
    members: Indices
    values: Floats
    # (1, 3 m, 3 m) or (m, 3, 3).
    covariances: Floats


class Measurements:
    """Collects the records of one file, in their order.

    ``v_scale`` is "once", "twice", or None for twice with a warning.
    """

    def __init__(self, path: str, points: Points, v_scale: str | None) -> None:
        self.path, self.points, self.rows_by_name = path, points, rows_by_name(points)
        self.ignored: list[int] = []
        # The lines of the baselines that have both a v-scale and a factor north, east or up.
        self.doubly_scaled: list[int] = []
        self._v_scale = v_scale
        self._count = 0
        self._singles: list[_Single] = []
        self._runs: list[_Run] = []
        # The sources: a frame, an epoch, and whether heights are orthometric.
        self._sources: dict[tuple[str, float, bool], int] = {}

    def position(self, text: str) -> int:
        """The row of a station among the points."""
        name = text.strip()
        if name not in self.rows_by_name:
            raise InputError(f"station {name[:40]!r} is not in the station file", points=[name])
        return self.rows_by_name[name]

    def add_single(
        self,
        letter: str,
        names: Sequence[str],
        value: float,
        sigma: float,
        heights: Sequence[float],
        line: int,
    ) -> None:
        """A value in metres; or in degrees, with its sigma in arcseconds."""
        record = SINGLE_TYPES[letter]
        ends = [self.position(name) for name in names]
        if letter == "Z":
            value = (90 - value) % 360
        if record.angular:
            value, sigma = value * DEGREE, sigma * ARCSEC
        back = ends[1] if record.stations == 3 else -1
        single = _Single(
            self._count, record.kind, ends[0], ends[-1], back, value, sigma, line, -1, *heights
        )
        self._singles.append(single)
        self._count += 1

    def add_directions(self, station: str, directions: Iterable[SetDirection]) -> None:
        """One set, which gets an orientation of its own."""
        at, number = self.position(station), self._count
        for target, value, sigma, line in directions:
            ends = at, self.position(target), -1
            self._singles.append(
                _Single(
                    self._count, Kind.DIRECTION, *ends, value * DEGREE, sigma * ARCSEC, line, number
                )
            )
            self._count += 1

    def add_cluster(self, header: ClusterHeader, members: Sequence[Member], matrix: Floats) -> None:
        """Baselines or positions with their joint covariance, as the file gives it."""
        # A factor of zero stands for 1.
        scale, *local_scales = (factor or 1.0 for factor in header.scales)
        if header.letter != "Y" and scale != 1 and local_scales != [1.0] * 3:
            # DynAdjust 1.2.8 multiplies the matrix by the factor, and the other three as well.
            self.doubly_scaled.append(members[0].line)
            if self._v_scale != "once":
                scale *= scale
        matrix = scale * matrix
        values = np.array([member.values for member in members])
        if header.geographic:
            if (np.abs(values[:, :2]) > (90, 360)).any():
                raise InputError("a position has no latitude and longitude, in that order")
            values = GRS80.geocentric(values[:, [1, 0, 2]])
        if header.geographic or local_scales != [1.0] * 3:
            places = self.points.coordinates[[member.station for member in members]]
            matrix = _geocentric_covariance(matrix, places, local_scales, header.geographic)
        kind = Kind.COORDINATE if header.letter == "Y" else Kind.VECTOR
        source = self.source(header.frame, header.epoch, orthometric=header.form == "LLH")
        rows = [(kind, station, target, line, source) for station, target, line, _ in members]
        self._add_run(np.array(rows), values, matrix[None])

    def add_baselines(
        self,
        ends: Sequence[Sequence[int]],
        lines: Sequence[int],
        sources: Sequence[int],
        values: Floats,
        covariances: Floats,
    ) -> None:
        """Many single baselines at once: ``(m, 3)`` values and ``(m, 3, 3)`` covariances."""
        kinds = np.full(len(values), Kind.VECTOR)
        self._add_run(np.column_stack([kinds, *ends, lines, sources]), values, covariances)

    def _add_run(self, members: Indices, values: Floats, covariances: Floats) -> None:
        rows = self._count + np.arange(values.size).reshape(-1, 3)
        self._runs.append(_Run(rows, members, values, covariances))
        self._count += values.size

    def source(self, frame: str, epoch: float, *, orthometric: bool = False) -> int:
        """The number that GNSS records of this frame and epoch share."""
        key = frame, math.nan if math.isnan(epoch) else epoch, orthometric
        return self._sources.setdefault(key, len(self._sources))

    def observations(self) -> Observations:
        """All that was added. Warns of what the file marks as ignored."""
        if self.ignored:
            warn(
                f"{self.path}: {counted(len(self.ignored), 'measurement')} marked as ignored left "
                f"out (line {listing(self.ignored, 5)})"
            )
        if self.doubly_scaled and self._v_scale is None:
            warn(
                f"{self.path}, line {listing(self.doubly_scaled, 3)}: beside a factor for north, "
                "east or up, the v-scale of a baseline counts twice, as in DynAdjust 1.2.8; give "
                f"{option('v_scale', 'once')} to apply it once, or {option('v_scale', 'twice')} "
                "to keep DynAdjust's result"
            )
        blank = Observations.create(self._count)
        gnss_only = ("components", "frames", "epochs", "geocentric", "orthometric")
        columns = {name: getattr(blank, name).copy() for name in (*_Single._fields[1:], *gnss_only)}
        if self._singles:
            rows, *filled = map(list, zip(*self._singles, strict=True))
            for name, values in zip(_Single._fields[1:], filled, strict=True):
                columns[name][rows] = values
        frame_names = self._fill_gnss(columns) if self._runs else []
        by_size, correlations = defaultdict(list), []
        for run in self._runs:
            by_size[run.covariances.shape[1]].append(run)
        for size, runs in by_size.items():
            at = np.concatenate([run.rows for run in runs]).reshape(-1, size)
            matrices = np.concatenate([run.covariances for run in runs])
            columns["sigmas"][at], coefficients = split_covariance(matrices)
            correlations.append((at, coefficients))
        return Observations.create(
            self._count,
            **columns,
            correlations=correlations,
            frame_names=frame_names,
            path=self.path,
        )

    def _fill_gnss(self, columns: dict[str, np.ndarray]) -> list[str]:
        """Three rows for each baseline and position. Returns the names of their frames."""
        kinds, stations, targets, lines, sources = np.vstack([run.members for run in self._runs]).T
        frames, epochs, orthometric = zip(*self._sources, strict=True)
        names = [name for name in dict.fromkeys(frames) if name]
        by_member = {
            "kinds": kinds,
            "stations": stations,
            "targets": targets,
            "lines": lines,
            "frames": np.array([names.index(name) if name else -1 for name in frames])[sources],
            "epochs": np.array(epochs)[sources],
            "orthometric": np.array(orthometric)[sources],
        }
        rows = np.vstack([run.rows for run in self._runs])
        for name, values in by_member.items():
            columns[name][rows] = values[:, None]
        columns["components"][rows] = np.arange(3)
        columns["geocentric"][rows] = True
        columns["values"][rows] = np.vstack([run.values for run in self._runs])
        return names


def _geocentric_covariance(
    matrix: Floats, places: Floats, scales: Sequence[float], geographic: bool
) -> Floats:
    """The covariance in X, Y, Z, with the variances north, east and up times ``scales``.

    That of ``geographic`` positions comes in radians of latitude and longitude, and metres.
    """
    north_east_up = horizon_at(places)[:, [1, 0, 2]]
    maps = np.swapaxes(north_east_up, 1, 2) * np.sqrt(scales)
    if geographic:
        _, latitudes, heights = GRS80.geographic(places).T
        meridian, prime_vertical = GRS80.radii(latitudes)
        maps[:, :, 0] *= (meridian + heights)[:, None]
        maps[:, :, 1] *= ((prime_vertical + heights) * np.cos(np.radians(latitudes)))[:, None]
    else:
        maps = maps @ north_east_up
    blocks = matrix.reshape(len(places), 3, len(places), 3)
    return np.einsum("aij,ajbk,blk->aibl", maps, blocks, maps).reshape(matrix.shape)
