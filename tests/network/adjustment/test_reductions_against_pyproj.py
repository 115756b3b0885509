"""Field values simulated on the curved Earth with pyproj must come back to the true coordinates."""

from itertools import permutations

import numpy as np
import pyproj
import pytest

import frames
from frames import Network, Points
from frames.observations.network import contents_of, revised
from tests.network.surveys import names, scatter

STATIONS, TARGETS = np.array(list(permutations(range(5), 2))).T
GRIDS = {
    "UTM, at the zone's edge": ("EPSG:25830", -0.3, 40.0),
    "Lambert": ("EPSG:2154", 6.0, 49.0),
    "stereographic": ("EPSG:28992", 6.8, 53.0),
    "northing first": ("EPSG:31467", 10.3, 50.0),
    "feet": ("EPSG:2229", -118.0, 34.2),
    "southern": ("EPSG:7855", 144.5, -37.0),
}


class Field:
    """Five points, and what an instrument reads between them."""

    def __init__(self, crs, longitude, latitude, size):
        system = pyproj.CRS(crs)
        self.crs, self.geod = crs, system.get_geod()
        local = scatter(5, 3, size=size)
        heights = 600 + local[:, 2] * min(1, 1500 / size)
        self.geographic = np.column_stack([local[:, :2] / 1e5 + [longitude, latitude], heights])
        project = pyproj.Transformer.from_crs(system.geodetic_crs, system, always_xy=True)
        plane = np.column_stack(project.transform(*self.geographic.T[:2]))
        self.grid = np.column_stack([plane * system.axis_info[0].unit_conversion_factor, heights])
        self.shape = f"+a={self.geod.a} +b={self.geod.b}"
        cart = pyproj.Transformer.from_pipeline(f"+proj=cart {self.shape}")
        self.geocentric = np.column_stack(cart.transform(*self.geographic.T))
        sights = np.array([self._sight(*line) for line in zip(STATIONS, TARGETS, strict=True)])
        slopes = np.linalg.norm(sights, axis=1)
        self.azimuths = np.arctan2(sights[:, 0], sights[:, 1])
        self.slopes, self.zeniths = slopes, np.arccos(sights[:, 2] / slopes)

    def _sight(self, station, target):
        lon, lat, height = self.geographic[station]
        topocentric = pyproj.Transformer.from_pipeline(
            f"+proj=topocentric {self.shape} +lon_0={lon} +lat_0={lat} +h_0={height}"
        )
        return topocentric.transform(*self.geocentric[target])

    def total_station(self, points):
        return (
            Network(points)
            .observe("direction", STATIONS, TARGETS, self.azimuths - STATIONS, "0.02arcsec")
            .observe("azimuth", 0, 1, self.azimuths[0], "0.02arcsec")
            .observe("slope", STATIONS, TARGETS, self.slopes, "1mm")
            .observe("zenith", STATIONS, TARGETS, self.zeniths, "0.1arcsec")
        )


def unplaced(coordinates, **options):
    """The first point exact, the second 30 cm off, and the others without coordinates."""
    values = np.ma.array(coordinates.copy())
    values[1, -1] += 0.3
    values[2:] = np.ma.masked
    return Points(names(5), values, **options)


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
@pytest.mark.filterwarnings("ignore:.*were taken as metres")
def test_a_spatial_network_on_a_grid(grid):
    field = Field(*grid, size=4000)
    network = field.total_station(unplaced(field.grid, form="grid"))
    result = frames.adjust(network, fix="P0", crs=field.crs)
    assert np.abs(result.points.coordinates - field.grid).max() < 1e-3
    assert result.points.crs == field.crs
    with pytest.warns(frames.FramesWarning, match="cannot be trusted"):
        flat = frames.adjust(network, fix="P0")
    assert np.abs(flat.points.coordinates - field.grid).max() > 0.3


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
@pytest.mark.filterwarnings("ignore:.*were taken as metres")
def test_long_lines_need_the_arc_to_chord_correction(grid):
    field = Field(*grid, size=40_000)
    ends = (*field.geographic[STATIONS, :2].T, *field.geographic[TARGETS, :2].T)
    azimuths, _, lengths = field.geod.inv(*ends)
    network = (
        Network(Points(names(5), field.grid[:, :2] + 0.5, form="grid"))
        .observe("direction", STATIONS, TARGETS, np.radians(azimuths), "0.5arcsec")
        .observe("angle", 0, 2, np.radians(azimuths[1] - azimuths[0]), "0.5arcsec", backs=1)
        .observe("distance", STATIONS, TARGETS, lengths, "5mm")
    )
    result = frames.adjust(network, crs=field.crs, height=0)
    assert np.abs(result.points.coordinates - 0.5 - field.grid[:, :2]).max() < 1e-4
    assert "directions from arc to chord" in result.report()
    assert frames.adjust(network, crs=field.crs, height=0, arc_to_chord=False).statistics.vtpv > 5


@pytest.fixture(scope="module")
def field():
    return Field(*GRIDS["UTM, at the zone's edge"], size=3000)


def test_slopes_are_levelled_at_the_points_own_heights(field):
    points = Points(names(5), field.grid, form="grid")
    network = Network(points).observe(
        "slope", STATIONS, TARGETS, field.slopes, "1mm", zeniths=field.zeniths
    )
    result = frames.adjust(network, crs=field.crs)
    assert np.abs(result.points.coordinates - field.grid).max() < 1e-3
    plane = revised(
        Network(Points(names(5), field.grid[:, :2])), observations=contents_of(network).observations
    )
    with pytest.raises(frames.InputError, match="give height="):
        frames.adjust(plane, crs=field.crs)


@pytest.mark.parametrize("form", ["grid", "geocentric"])
@pytest.mark.filterwarnings("ignore:no deflection of the vertical")
def test_refraction(field, form):
    points = Points(names(5), getattr(field, form), crs=field.crs if form == "grid" else None)
    bent = field.zeniths - 0.13 * field.slopes / (2 * 6.371e6)
    spans = field.geocentric[1] - field.geocentric[0]
    network = field.total_station(points)
    values = np.concatenate([contents_of(network).observations.values[:-20], bent])
    network = revised(
        network, observations=contents_of(network).observations.changed(values=values)
    )
    if form == "geocentric":
        network = network.observe("vector", 0, 1, [spans], "1mm")
    assert frames.adjust(network, refraction=0.13).statistics.sigma0 < 0.3
    assert frames.adjust(network).statistics.sigma0 > 10


@pytest.mark.parametrize("vectors", [False, True])
@pytest.mark.parametrize("form", ["geographic", "geocentric", "grid"])
@pytest.mark.filterwarnings("ignore:.*name no known frame")
@pytest.mark.filterwarnings("ignore:no deflection of the vertical")
def test_points_in_any_form_come_back_in_it(field, form, vectors):
    truth = getattr(field, form)
    options = {"geographic": {"form": form}, "grid": {"form": form, "crs": field.crs}}
    network = field.total_station(unplaced(truth, **options.get(form, {})))
    if vectors:
        network = network.observe(
            "vector", 0, 3, [field.geocentric[3] - field.geocentric[0]], "2mm"
        )
    result = frames.adjust(network, fix="P0", sigma="apriori")
    errors = (result.points.coordinates - truth) * ([1e5, 1e5, 1] if form == "geographic" else 1)
    assert np.abs(errors).max() < 1e-3
    assert result.points.form == network.points.form
    assert result.statistics.sigma0 < 0.5
    assert result.report()
    assert result.as_json()["points"][2]["name"] == "P2"


def test_a_geocentric_total_station_network_is_free_to_turn_about_the_vertical(field):
    network = field.total_station(Points(names(5), field.geocentric))
    observations = contents_of(network).observations.select(np.arange(len(network)) != 20)
    result = frames.adjust(revised(network, observations=observations))
    assert result.statistics.defect == 4
    assert np.abs(result.points.coordinates - field.geocentric).max() < 1e-3


@pytest.mark.filterwarnings("ignore:.*name no known frame")
def test_a_gnss_network_with_one_point_held_in_plan_and_another_in_height(field):
    given = field.geographic.copy()
    given[0, 2] += 5.0
    given[1, :2] += 1e-4
    spans = field.geocentric[TARGETS] - field.geocentric[STATIONS]
    network = Network(Points(names(5), given, form="geographic"))
    result = frames.adjust(
        network.observe("vector", STATIONS, TARGETS, spans, "3mm"), fix="P0:en,P1:h"
    )
    assert result.statistics.defect == 0
    assert np.abs((result.points.coordinates - field.geographic) * [1e5, 1e5, 1]).max() < 1e-4


def test_what_cannot_be_reduced_is_refused_or_doubted(field):
    lengths = np.linalg.norm((field.grid[TARGETS] - field.grid[STATIONS])[:, :2], axis=1)
    points = Points(names(5), field.grid, form="grid")
    network = Network(points).observe("distance", STATIONS, TARGETS, lengths, "1mm")
    with pytest.warns(frames.FramesWarning, match="give reduced=True"):
        frames.adjust(network, crs=field.crs)
    confirmed = frames.adjust(network, crs=field.crs, reduced=True)
    assert np.abs(confirmed.points.coordinates - field.grid).max() < 1e-6
    astray = Network(Points(names(5), field.grid[:, :2] - [0, 4e6]))
    with pytest.warns(frames.FramesWarning) as caught:
        frames.adjust(
            revised(astray, observations=contents_of(network).observations), crs=field.crs, height=0
        )
    assert "outside that grid's area" in str(caught[0].message)
    with pytest.raises(frames.InputError, match="not conformal"):
        frames.adjust(network, crs="EPSG:3035")
    with pytest.raises(frames.InputError, match="name the grid"):
        frames.adjust(network, crs="EPSG:4326")
    with pytest.raises(frames.InputError, match="height must lie"):
        frames.adjust(network, crs=field.crs, height=67000)
