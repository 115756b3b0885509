"""Each kind's value against a reference, and its derivatives against finite differences."""

import numpy as np
import pyproj
import pytest

from frames import Network
from frames.core.points import reference_of
from frames.network.adjustment.model import Model
from frames.network.adjustment.placement import Placement
from frames.observations.kinds import KIND_NAMES, MODELS, Kind
from frames.observations.network import contents_of
from frames.observations.parameters import ON_REQUEST, Deflection, SetupHeights
from tests.network.adjustment.simulated_site import Site

SITE = Site(count=4, refraction=0.13)


def model_of(kind, site=SITE, form="geocentric", tilt=(0.0, 0.0), refraction=0.13, **options):
    """Three observations of one kind, with every block of further unknowns."""
    each, points = MODELS[kind], site.points(form)
    ends = {"targets": [1, 2, 3]} if each.end_count > 1 else {}
    if each.end_count == 3:
        ends["backs"] = [2, 3, 1]
    setups = {
        "from_setups": "a",
        "to_setups": ["b", "c", ""],
        "from_heights": 1.5,
        "to_heights": 1.8,
    }
    stations = [0, 0, 0] if ends else [1, 2, 3]
    network = Network(points).observe(
        KIND_NAMES[kind], stations, **ends, sigmas=1.0, **setups, **options
    )
    observations = contents_of(network).observations
    if each.by_component:
        observations = observations.changed(geocentric=np.ones(9, dtype=bool))
    east, north, _ = site.normal[0] @ (site.geocentric - site.geocentric[1:].mean(axis=0)).T
    geoid = np.column_stack(
        [
            site.undulations - tilt[0] * north - tilt[1] * east,
            np.tile(np.add([site.xi, site.eta], tilt), (4, 1)),
        ]
    )
    placement = Placement(reference_of(points).system, refraction=refraction, geoid=geoid)
    blocks = [
        SetupHeights(observations.setup_names, ()),
        *(block() for block in ON_REQUEST.values()),
    ]
    return Model(points, observations, placement=placement, blocks=blocks)


@pytest.mark.parametrize("form", ["geocentric", "grid"])
@pytest.mark.parametrize("kind", Kind, ids=KIND_NAMES)
def test_derivatives_by_coordinates_and_parameters(kind, form):
    if MODELS[kind].plane_only:
        form = "grid"
    model = model_of(kind, form=form)
    coordinates, parameters = model.points.coordinates, np.array([0.1, -0.2, 0.3, 0, 0, 0, 0, 0])
    derivatives = model.linearised(coordinates, parameters)[1].toarray()
    by_points, by_parameters = derivatives[:, :12], derivatives[:, -8:]
    # Plumb lines are held still, which costs the line over the Earth's radius: 1e-4. On a grid, a
    # horizontal angle has no derivative by the heights, which costs the deflection: 1.5e-4.
    tolerance = 3e-4 * np.abs(by_points).max()
    for column, step in enumerate(1e-2 * np.eye(12).reshape(12, 4, 3)):
        ahead, behind = (model.computed(coordinates + side * step, parameters) for side in (1, -1))
        assert by_points[:, column] == pytest.approx((ahead - behind) / 2e-2, abs=tolerance)
    for column, step in enumerate(1e-2 * np.eye(8)[:6]):
        ahead, behind = (model.computed(coordinates, parameters + side * step) for side in (1, -1))
        assert by_parameters[:, column] == pytest.approx((ahead - behind) / 2e-2, abs=tolerance)


@pytest.mark.parametrize(
    "kind",
    [
        kind
        for kind in Kind
        if MODELS[kind].on_plumb_line or kind in (Kind.DH, Kind.SLOPE, Kind.ORTHOMETRIC_HEIGHT)
    ],
    ids=str,
)
def test_derivatives_by_the_deflection(kind):
    model = model_of(kind)
    coordinates = model.points.coordinates
    derivatives = model.by_block(Deflection(), coordinates).toarray()
    for column, step in enumerate(1e-4 * np.eye(2)):
        ahead, behind = (model_of(kind, tilt=side * step).computed(coordinates) for side in (1, -1))
        tolerance = 2e-4 * max(np.abs(derivatives).max(), 1)
        assert derivatives[:, column] == pytest.approx((ahead - behind) / 2e-4, abs=tolerance)


def test_the_derivative_by_refraction():
    ahead, behind = (model_of(Kind.ZENITH, refraction=k).computed(SITE.geocentric) for k in (1, 0))
    model = model_of(Kind.ZENITH)
    assert model.by_block(model.blocks[3], SITE.geocentric).toarray()[:, 0] == pytest.approx(
        ahead - behind
    )


@pytest.mark.parametrize("kind", ["slope", "zenith", "dh", "azimuth", "astronomic-azimuth"])
def test_values_about_the_plumb_line(kind):
    computed = model_of(Kind(KIND_NAMES.index(kind))).computed(SITE.geocentric)
    assert computed == pytest.approx([SITE.value(kind, 0, j) for j in (1, 2, 3)], abs=1e-8, rel=0)


def test_lengths_on_the_ellipsoid_against_geodesics():
    wide = Site(count=4, size=40_000, xi=0, eta=0)
    wide.geocentric = np.column_stack(
        pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80").transform(
            *wide.geographic.T[:2], [900, 0, 2500, 300]
        )
    )
    places = wide.geographic[:, :2]
    geodesics = pyproj.Geod(ellps="GRS80").inv(*places[[0, 0, 0]].T, *places[1:].T)[2]
    found = {
        kind: model_of(kind, wide).computed(wide.geocentric)
        for kind in (Kind.ELLIPSOID_ARC, Kind.CHORD, Kind.SEA_LEVEL_ARC, Kind.DISTANCE)
    }
    radius = 6_379_600
    assert found[Kind.ELLIPSOID_ARC] == pytest.approx(geodesics, abs=1e-5, rel=0)
    assert found[Kind.CHORD] == pytest.approx(
        geodesics - geodesics**3 / (24 * radius**2), abs=5e-4, rel=0
    )
    assert found[Kind.SEA_LEVEL_ARC] == pytest.approx(
        geodesics * (1 + 48 / radius), abs=1e-3, rel=0
    )
    mean_heights = (901.5 + np.array([0, 2500, 300]) + 1.8) / 2
    assert found[Kind.DISTANCE] == pytest.approx(geodesics * (1 + mean_heights / radius), rel=6e-7)


def test_values_of_one_point():
    longitudes, latitudes = np.radians(SITE.geographic[1:, :2]).T
    expected = {
        Kind.LATITUDE: latitudes,
        Kind.LONGITUDE: longitudes,
        Kind.ASTRONOMIC_LATITUDE: latitudes + SITE.xi,
        Kind.ASTRONOMIC_LONGITUDE: longitudes + SITE.eta / np.cos(latitudes),
        Kind.ELLIPSOIDAL_HEIGHT: SITE.geographic[1:, 2],
        Kind.ORTHOMETRIC_HEIGHT: (SITE.geographic[:, 2] - SITE.undulations)[1:],
    }
    for kind, values in expected.items():
        assert model_of(kind).computed(SITE.geocentric) == pytest.approx(values, rel=1e-10)
