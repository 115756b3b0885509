"""What an adjustment found of a telescope."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from frames.network.telescopes.mount import AXIS_OFFSET, NON_ORTHOGONALITY, TILTS, Mount
from frames.network.telescopes.telescope import Telescope
from frames.observations.equations import FULL_CIRCLE, bearing, zenith
from frames.support.arrays import Floats

# A primary axis within this many radians of the normal is described by its two tilts.
_UPRIGHT = math.radians(5)


@dataclass(frozen=True)
class TelescopeGeometry:
    """The axes of one telescope, in metres and radians. Its reference point is among the points.

    Sigmas are scaled as the points' are. What does not apply to the mount is None.

    Attributes
    ----------
    name
        That of the telescope and of its reference point.
    axis_offset
        The distance between the two axes, never negative.
    non_orthogonality
        Seen from the primary axis towards the secondary, how far the right end of that dips.
    tilt_east, tilt_north
        Of an upright primary axis: its lean from the ellipsoid normal, or from a local z.
    plumb_tilt_east, plumb_tilt_north
        The same from the plumb line, with the same sigmas.
    axis_azimuth, axis_elevation
        Of any other primary axis: its direction, in the ellipsoid's horizon.
    """

    name: str
    axis_offset: float
    axis_offset_sigma: float
    non_orthogonality: float
    non_orthogonality_sigma: float
    tilt_east: float | None = None
    tilt_east_sigma: float | None = None
    tilt_north: float | None = None
    tilt_north_sigma: float | None = None
    plumb_tilt_east: float | None = None
    plumb_tilt_north: float | None = None
    axis_azimuth: float | None = None
    axis_azimuth_sigma: float | None = None
    axis_elevation: float | None = None
    axis_elevation_sigma: float | None = None


@dataclass(frozen=True)
class ArcSummary:
    """One arc: what was observed, through which angle, and how well it fits the mount."""

    axis: str
    arc: str
    positions: int
    targets: int
    points: int
    sweep: float
    # The root mean square distance of its points, adjusted without the mount, from the mount.
    misfit: float | None


@dataclass(frozen=True)
class AdjustedTelescope:
    """A telescope with its adjusted mount, for the report."""

    telescope: Telescope
    mount: Mount
    geometry: TelescopeGeometry
    arcs: tuple[ArcSummary, ...]


def adjusted_telescope(
    telescope: Telescope, values: Floats, covariance: Floats, deflection: tuple[float, float]
) -> AdjustedTelescope:
    """From the unknowns with their covariance, and xi and eta at the reference point."""
    mount = telescope.mount(values)
    # The first entries of `Mount.vector` are never held, so they have the same place here.
    sigmas = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    # Turning the secondary axis end for end changes the signs of both e and v, and nothing else.
    sense = math.copysign(1.0, mount.axis_offset)
    geometry = TelescopeGeometry(
        name=telescope.name,
        axis_offset=sense * mount.axis_offset,
        axis_offset_sigma=float(sigmas[AXIS_OFFSET]),
        non_orthogonality=sense * mount.non_orthogonality,
        non_orthogonality_sigma=float(sigmas[NON_ORTHOGONALITY]),
        **_primary_axis(mount, covariance[TILTS, TILTS], deflection),
    )
    return AdjustedTelescope(telescope, mount, geometry, _arcs(telescope, mount))


def _primary_axis(
    mount: Mount, covariance: Floats, deflection: tuple[float, float]
) -> dict[str, float]:
    axis, derivatives = mount.primary_axis()

    def sigma(gradient: Floats) -> float:
        by_tilts = gradient @ derivatives
        return math.sqrt(max(float(by_tilts @ covariance @ by_tilts), 0.0))

    if axis[2] > math.cos(_UPRIGHT):
        (xi, eta), (east, north) = deflection, np.arcsin(axis[:2]).tolist()
        return {
            "tilt_east": east,
            "tilt_east_sigma": sigma(np.array([1 / math.cos(east), 0, 0])),
            "tilt_north": north,
            "tilt_north_sigma": sigma(np.array([0, 1 / math.cos(north), 0])),
            "plumb_tilt_east": east - eta,
            "plumb_tilt_north": north - xi,
        }
    (azimuth,), (by_azimuth,) = bearing(axis[None])
    (from_zenith,), (by_zenith,) = zenith(axis[None])
    return {
        "axis_azimuth": float(azimuth % FULL_CIRCLE),
        "axis_azimuth_sigma": sigma(by_azimuth),
        "axis_elevation": float(math.pi / 2 - from_zenith),
        "axis_elevation_sigma": sigma(by_zenith),
    }


def _arcs(telescope: Telescope, mount: Mount) -> tuple[ArcSummary, ...]:
    arcs = telescope.arcs
    misses = telescope.unconstrained - mount.offsets(arcs)[0]
    squares = ((misses - np.nanmean(misses, axis=0)) ** 2).sum(axis=1)
    summaries = []
    for number, (axis, name) in enumerate(arcs.arc_names):
        rows = arcs.arcs == number
        positions, known = np.unique(arcs.positions[rows]), squares[rows & ~np.isnan(squares)]
        summary = ArcSummary(
            axis=axis,
            arc=name,
            positions=len(positions),
            targets=len(np.unique(arcs.targets[rows])),
            points=int(rows.sum()),
            sweep=_sweep(mount.angles[positions]),
            misfit=math.sqrt(known.mean()) if len(known) else None,
        )
        summaries.append(summary)
    return tuple(summaries)


def _sweep(angles: Floats) -> float:
    """The circle less the widest gap between positions."""
    ordered = np.sort(angles % FULL_CIRCLE)
    return float(FULL_CIRCLE - np.diff(ordered, append=ordered[0] + FULL_CIRCLE).max())
