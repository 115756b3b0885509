"""In each kind of network, each option changes the result, is refused, or says why it cannot."""

import inspect
import io
import warnings

import numpy as np
import pytest

import frames
from frames import Datum, Network, Points
from tests.network.adjustment.simulated_site import CRS, TOTAL_STATION, Site
from tests.network.surveys import with_error

SITE = Site(count=5, size=3000, xi=0, eta=0)


def noisy(points, *kinds):
    points = points.replace(sigmas=0.01)
    return with_error(SITE.survey(points, *kinds, generator=np.random.default_rng(1)), 1, 0.0)


def levelled(points):
    lines = [(i, j) for i in range(5) for j in range(5) if i != j]
    slopes, zeniths = ([SITE.value(kind, *line) for line in lines] for kind in ("slope", "zenith"))
    network = noisy(points, "direction")
    return network.observe(
        "slope",
        *np.transpose(lines),
        slopes,
        "2mm",
        zeniths=zeniths,
        from_heights=1.5,
        to_heights=1.8,
    )


def local(dimension):
    values = (SITE.geocentric - SITE.geocentric[0]) @ SITE.normal[0].T + [5e5, 52e5, 900]
    return Points(SITE.names, values[:, :dimension])


NETWORKS = {
    "levelling": noisy(Points(SITE.names, SITE.grid[:, 2]), "dh"),
    "local plane": levelled(local(2)),
    "local space": noisy(local(3), *TOTAL_STATION),
    "grid plane": levelled(SITE.points("grid")),
    "grid space": noisy(SITE.points("grid"), *TOTAL_STATION),
    "geographic": noisy(SITE.points("geographic"), *TOTAL_STATION),
    "geocentric": noisy(SITE.points(), *TOTAL_STATION),
    "GNSS": noisy(SITE.points(), "vector"),
    "GNSS and grid": noisy(SITE.points("grid"), *TOTAL_STATION, "vector"),
    "GNSS and geocentric": noisy(SITE.points(), *TOTAL_STATION, "vector"),
}
OPTIONS = [
    {"new_frame": "Own"},
    {"datum": "P0,P1,P2"},
    {"datum": Datum(offset="tx=0.1")},
    {"fix": "P0"},
    {"control": "P0,P1,P2"},
    {"free": True},
    {"method": "sparse"},
    {"crs": "EPSG:25833"},
    {"height": 1500},
    {"reduced": True},
    {"refraction": 0.13},
    {"arc_to_chord": True},
    {"arc_to_chord": False},
    {"sigma": "apriori"},
    {"confidence": 0.9},
    {"alpha": 0.01},
    {"reject": True, "alpha": 0.2},
    {"variance_components": True},
    {"geoid": SITE.geoid.replace("xi=0", "xi=20")},
    {"grids": "."},
    *({"estimate": word} for word in ("zero-point", "scale", "refraction", "deflection")),
    {"fix_setups": "A"},
    {"instrument": "centring=1mm"},
    {"scale_sigmas": "slope=2"},
    {"frame": "ETRF2000"},
    {"epoch": 2020.0},
    {"plate": "EURA"},
    {"catalog": "own.toml"},
    {"telescopes": "point,telescope,axis,arc,position,target\nP0,T,primary,A,1,1"},
    {"sites": "point,site_code\nP0,AAAA\nP1,BBBB"},
]


def outcome(network, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", frames.FramesWarning)
        result = frames.adjust(network, **options)
    points = result.points
    labels = points.crs, points.frame, points.epochs, dict(points.columns)
    return repr(
        (points.coordinates.tolist(), points.sigmas.tolist(), labels, result.statistics)
    ), result


def test_every_option_is_tried():
    tried = {key for options in OPTIONS for key in options}
    # The last acts only on a network that would otherwise be refused.
    assert set(inspect.signature(frames.adjust).parameters) - tried == {
        "network",
        "drop_undetermined",
    }


@pytest.mark.parametrize("name", NETWORKS)
def test_no_option_is_ignored(name):
    plain, default = outcome(NETWORKS[name])
    ignored = []
    for options in OPTIONS:
        tables = {
            key: io.StringIO(options[key]) for key in ("telescopes", "sites") if key in options
        }
        try:
            figures, result = outcome(NETWORKS[name], **{**options, **tables})
        except frames.FramesError:
            continue
        explained = any("has no effect" in text for text in result.warnings)
        if figures == plain and not explained:
            # It may ask for just what is done by default, which the report then states.
            done = "arc to chord" if options.get("arc_to_chord") else "no arc-to-chord"
            report = " ".join(default.report().split())
            if "arc_to_chord" not in options or not (
                done in report or "equations in space" in report
            ):
                ignored.append(options)
    assert ignored == []


def test_reduced_distances_beside_a_vector():
    truth, given = SITE.grid[:3], SITE.points("grid").select(SITE.names[:3])
    given = given.replace(coordinates=np.add(truth, [[0, 0, 0], [0, 0, 0], [0.9, -0.8, 0]]))
    lengths = np.linalg.norm((truth[2] - truth[:2])[:, :2], axis=1)
    network = Network(given).observe("distance", [0, 1], 2, lengths, "3mm")
    network = SITE.observe(
        network.observe("dh", 0, 2, truth[2, 2] - truth[0, 2], "3mm"), "vector", [(0, 1)]
    )
    result = frames.adjust(network, fix="P0,P1", reduced=True)
    assert np.abs(SITE.errors(result.points)).max() < 1e-6
    assert "refraction" not in result.report()


@pytest.mark.filterwarnings("ignore:no deflection")
@pytest.mark.parametrize("form", ["grid", "geographic", "geocentric"])
@pytest.mark.parametrize(
    "more", [(), ("dh",), ("dh", ("vector", [(0, 1)])), (("vector", [(0, 1)]),)], ids=str
)
@pytest.mark.filterwarnings("ignore:.*levelled differences are taken")
def test_levelled_slopes_are_refracted_beside_any_other_kind(form, more):
    site = Site(count=5, size=6000, xi=0, eta=0, refraction=0.13)
    lines = [(i, j) for i in range(5) for j in range(i)]
    zeniths = [site.value("zenith", *line) for line in lines]
    network = site.observe(
        site.survey(site.points(form), "direction", *more), "slope", lines, zeniths=zeniths
    )
    assert np.abs(site.errors(frames.adjust(network, refraction=0.13).points)).max() < 1e-5
    assert np.abs(site.errors(frames.adjust(network).points)).max() > 0.01


def test_vectors_are_geocentric_between_x_y_z_on_a_declared_grid():
    network = SITE.survey(Points(["P0"], SITE.grid[:1]), "vector")
    result = frames.adjust(network, crs=CRS, fix="P0")
    assert result.points.select(SITE.names).coordinates == pytest.approx(SITE.grid, abs=1e-6, rel=0)


def summits(points, **options):
    site = Site(count=5, size=4000, xi=0, eta=0)
    lines = [(0, 1), (0, 2), (1, 0), (1, 2), (0, 3), (1, 4)]
    zeniths = [site.value("zenith", *line) for line in lines]
    network = site.observe(
        site.survey(points(site), ("direction", lines)), "slope", lines, zeniths=zeniths
    )
    result = frames.adjust(network, fix="P0,P1,P2", **options)
    return np.abs(result.points.coordinates[:, :2] - site.grid[:, :2]).max(), " ".join(
        result.report().split()
    )


@pytest.mark.filterwarnings("ignore:.*distort the network")
def test_missing_heights_come_from_the_zenith_angles():
    error, report = summits(lambda site: site.points("grid").select(site.names[:3]))
    assert error < 1e-4
    assert "missing heights from the zenith angles" in report
    mean = Site(count=5, size=4000).grid[:, 2].mean()
    error, _ = summits(lambda site: Points(site.names[:3], site.grid[:3, :2]), crs=CRS, height=mean)
    assert error < 3e-3


def test_a_height_that_is_assumed_has_its_cost_stated():
    given = SITE.points("grid").select(["P0", "P1"])
    network = (
        Network(given)
        .observe("distance", "P0", "N", 2000.0, "2mm")
        .observe("grid-bearing", "P0", "N", 1.0, 1e-5)
    )
    with pytest.warns(
        frames.FramesWarning, match=r"N is taken at the others' mean.*up to \d+\.\d mm"
    ):
        frames.adjust(network, fix="P0,P1")


@pytest.mark.parametrize("word", ["gisement", "Richtungswinkel", "grid bearing", "azimut plano"])
def test_a_grid_bearing_is_from_grid_north(word):
    rows = f"kind,from,to,value,sigma\n{word},A,B,100gon,1mgon\ndistance,A,B,1000,3mm"
    network = [Points(["A"], [[3e5, 68e5]], form="grid"), io.StringIO(rows)]
    result = frames.adjust(network, crs=2154, height=50, fix="A")
    assert result.points.coordinates[1, 1] == pytest.approx(68e5, abs=1e-6)


def test_a_grid_bearing_in_space_and_without_a_grid():
    east, north, _ = SITE.grid[1] - SITE.grid[0]
    for form in ("grid", "geographic"):
        network = SITE.survey(SITE.points(form, 0.2), *TOTAL_STATION)
        network = network.observe("grid-bearing", 0, 1, np.arctan2(east, north), 1e-6)
        result = frames.adjust(network, fix="P0", crs=CRS)
        assert result.points.coordinates == pytest.approx(SITE.grid, abs=1e-5, rel=0)
    with pytest.raises(frames.InputError, match="needs the grid that it refers to"):
        frames.adjust(network)


def test_a_plain_bearing_on_a_grid_gets_a_warning():
    rows = "kind,from,to,value,sigma\nbearing,A,B,100gon,1mgon\ndistance,A,B,1000,3mm"
    with pytest.warns(frames.FramesWarning, match="taken from true north"):
        frames.adjust(
            [Points(["A"], [[3e5, 68e5]]), io.StringIO(rows)], crs=2154, height=50, fix="A"
        )


@pytest.mark.parametrize(
    ("labels", "crs"),
    [
        ({"crs": 4283}, 7855),
        ({"frame": "GDA94"}, 7855),
        ({"crs": 4258}, 2100),
        ({"crs": 4326}, 27700),
    ],
)
def test_a_crs_of_another_datum_does_not_relabel_the_points(labels, crs):
    points = Points(["A", "B"], [[147, -37], [147.01, -37]], form="geographic", **labels)
    with pytest.raises(frames.InputError, match=r"frames\.transform"):
        frames.adjust(Network(points).observe("distance", 0, 1, 890.0, 0.01), crs=crs, height=0)


@pytest.mark.filterwarnings("ignore:.*fit the a priori coordinates much")
def test_a_grid_in_feet_is_noticed():
    points = Points(["A", "B"], [[380000, 206000], [382800, 206000]], form="grid")
    with pytest.warns(frames.FramesWarning, match="is in us-ft"):
        frames.adjust(Network(points).observe("distance", 0, 1, 2800.0, 0.01), crs=3424, height=0)


def test_the_verdict_names_what_nothing_checks(examples):
    files = examples / "madrid-points.csv", examples / "madrid-field-observations.csv"
    result = frames.adjust(frames.read_network(*files, angles="gon"), crs=25830, height=670)
    verdict = " ".join(result.report().split("Inputs")[0].split())
    assert "1 observation (slope Monolito to Escuelas)" in verdict
    assert "could move a point by 478 mm" in verdict
    assert result.unchecked.sum() == result.statistics.unchecked == 1
