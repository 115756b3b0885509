"""A site on the curved Earth under a tilted geoid. It shares no formula with the library."""

from itertools import combinations, permutations

import numpy as np
import pyproj

from frames import Network, Points
from tests.network.surveys import names, scatter

ARCSEC = np.pi / 648_000
CRS = "EPSG:25832"
_CART = pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")
_GRID = pyproj.Transformer.from_crs(4258, CRS, always_xy=True)
SIGMAS = {"slope": 5e-4, "distance": 5e-4, "dh": 3e-4, "vector": 1e-3, "coordinate": 1e-3}
TOTAL_STATION = ("direction", "slope", "zenith")


def triad(longitude, latitude):
    """Rows east, north and up; radians."""
    up = np.array([np.cos(longitude), np.sin(longitude), np.tan(latitude)]) * np.cos(latitude)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    return np.array([east, np.cross(up, east), up])


class Site:
    """``count`` marks with instruments 1.5 m and targets 1.8 m above them."""

    def __init__(self, count=6, size=600.0, xi=25.0, eta=-18.0, refraction=0.0):
        local = scatter(count, 3, size=size) - [2000, 5000, 0]
        self.names, self.refraction = names(count), refraction
        self.xi, self.eta = xi * ARCSEC, eta * ARCSEC
        self.geographic = np.column_stack([local[:, :2] / 1e5 + [11.5, 47.0], 900 + local[:, 2]])
        self.geocentric = np.column_stack(_CART.transform(*self.geographic.T))
        plan = _GRID.transform(*self.geographic.T[:2])
        self.grid = np.column_stack([*plan, self.geographic[:, 2]])
        places = np.radians(self.geographic[:, :2])
        self.normal = np.array([triad(*place) for place in places])
        self.plumb = np.array(
            [triad(lon + self.eta / np.cos(lat), lat + self.xi) for lon, lat in places]
        )
        east, north, _ = self.normal[0] @ (self.geocentric - self.geocentric[0]).T
        self.undulations = 48.0 - self.xi * north - self.eta * east
        self.geoid = f"N=48,xi={xi}arcsec,eta={eta}arcsec,at=P0"

    def points(self, form="geocentric", error=0.0, **options):
        """A priori points, all but the first ``error`` metres off."""
        values = np.array(getattr(self, form))
        noise = np.random.default_rng(5).normal(0, error, values[1:].shape)
        values[1:] += noise * ([1e-5, 1e-5, 1] if form == "geographic" else 1)
        labels = {"grid": {"form": form, "crs": CRS}, "geographic": {"form": form, "crs": 4937}}
        return Points(self.names, values, **{**labels.get(form, {}), **options})

    def value(self, kind, i, j, instrument=1.5, target=1.8):
        span = self.geocentric[j] - self.geocentric[i]
        if kind == "coordinate":
            return self.geocentric[i]
        span = span + target * self.plumb[j, 2] - instrument * self.plumb[i, 2]
        if kind == "vector":
            return span
        if kind == "dh":
            heights = self.geographic[:, 2] - self.undulations
            return heights[j] + target - heights[i] - instrument
        east, north, up = (self.normal if kind == "azimuth" else self.plumb)[i] @ span
        if kind == "slope":
            return np.linalg.norm(span)
        if kind == "zenith":
            central = np.linalg.norm(np.cross(self.normal[i, 2], self.normal[j, 2]))
            return np.arctan2(np.hypot(east, north), up) - self.refraction * central / 2
        return (np.arctan2(east, north) - (0.7 * i if kind == "direction" else 0)) % (2 * np.pi)

    def observe(self, network, kind, lines=None, *, generator=None, change=None, **options):
        """Add a kind, errorless unless there is a ``generator``. ``change`` alters the values."""
        if lines is None:
            pairs = permutations if kind in ("direction", "zenith") else combinations
            lines = list(pairs(range(len(self.names)), 2))
        values = np.array([self.value(kind, *line) for line in lines])
        sigma = SIGMAS.get(kind, ARCSEC)
        if generator is not None:
            values = values + generator.normal(0, sigma, values.shape)
        values = values if change is None else change(values)
        stations, targets = ([self.names[end] for end in ends] for ends in zip(*lines, strict=True))
        if kind == "coordinate":
            return network.observe(kind, stations, values=values, sigmas=sigma)
        heights = {"from_heights": 1.5, "to_heights": 1.8}
        return network.observe(kind, stations, targets, values, sigma, **{**heights, **options})

    def survey(self, points, *kinds, **options):
        network = Network(points)
        for kind in kinds:
            network = self.observe(network, *([kind] if isinstance(kind, str) else kind), **options)
        return network

    def errors(self, points):
        """In metres, of points in the form of `points`."""
        form = "geocentric" if points.form == "cartesian" else points.form
        truth = getattr(self, form)[[self.names.index(name) for name in points.names]]
        return (points.coordinates - truth) * ([7.6e4, 1.11e5, 1] if form == "geographic" else 1)
