"""Setup heights, a distance meter's errors, refraction and a site's deflection."""

import io

import numpy as np
import pytest

import frames
from frames import FramesWarning, InputError, Network, Points, UndeterminedError
from tests.network.adjustment.simulated_site import ARCSEC, TOTAL_STATION, Site

SITE = Site(refraction=0.13)
MODEL = {"geoid": SITE.geoid, "refraction": 0.13, "sigma": "apriori"}
LINES = [(i, j) for i in range(6) for j in range(6) if i != j]


def with_setups(points, site=SITE, recorded=0.0):
    """Each station's instrument has a label, and a recorded height that is not its 1.5 m."""
    setups = {"from_setups": [f"S{i}" for i, _ in LINES], "from_heights": recorded}
    network = site.survey(points, *((kind, LINES) for kind in TOTAL_STATION), **setups)
    return site.observe(network, "azimuth", [(0, 1)])


@pytest.mark.parametrize("form", ["geocentric", "grid"])
def test_setup_heights_are_added_to_the_recorded_ones(form):
    result = frames.adjust(with_setups(SITE.points(form, 0.1), recorded=0.2), fix="P0", **MODEL)
    assert [setup.value for setup in result.setups.values()] == pytest.approx([1.3] * 6, abs=1e-6)
    assert all(setup.significant for setup in result.setups.values())
    assert np.abs(SITE.errors(result.points)).max() < 1e-5
    assert result.as_json()["setups"][0]["name"] == "S0"
    assert result.matrices.unknowns[-1] == ("setup height", "S5")
    assert "Setup heights" in result.report()


def test_setup_heights_on_a_flat_earth_in_levelling_and_in_vectors():
    network = Network(Points(["A", "B"], [[0, 0, 10.0], [30, 40, 12.0]]))
    network = network.observe("dh", "A", "B", 2.25, 1e-3, to_setups="staff")
    network = network.observe("vector", "A", "B", [[30, 40, 0.5]], 2e-3, from_setups="antenna")
    setups = frames.adjust(network, fix="A,B", sigma="apriori").setups
    assert (setups["staff"].value, setups["staff"].sigma) == pytest.approx((0.25, 1e-3))
    assert (setups["antenna"].value, setups["antenna"].sigma) == pytest.approx((1.5, 2e-3))


def test_a_setup_that_the_data_leave_free_is_named():
    network = SITE.survey(
        SITE.points().select(SITE.names[:5]), *((kind, LINES[:4]) for kind in TOTAL_STATION)
    )
    for kind in TOTAL_STATION:
        network = SITE.observe(network, kind, [(0, 5)], to_setups="pole", sets=["a"])
    network = SITE.observe(network, "azimuth", [(0, 1), (0, 2), (0, 3), (0, 4), (0, 5)])
    with pytest.raises(UndeterminedError, match=r"determine the setup height pole; .*fix_setups="):
        frames.adjust(network, fix="P0", **MODEL)
    held = frames.adjust(network, fix="P0", fix_setups="pole", **MODEL).setups["pole"]
    assert (held.value, held.sigma) == (0, None)
    with pytest.raises(InputError, match=r"no setup pale \(did you mean pole"):
        frames.adjust(network, fix_setups="pale", **MODEL)


def test_a_setup_with_directions_alone_is_not_estimated():
    network = SITE.observe(
        SITE.survey(SITE.points(), "slope", "zenith"), "direction", from_setups="idle"
    )
    with pytest.warns(FramesWarning, match="depends on the setup height idle"):
        assert frames.adjust(network, **MODEL).setups["idle"].sigma is None


def faulty_survey(form="geocentric", generator=None):
    """A meter that reads 3 mm and 12 ppm short, tied to GNSS."""
    network = SITE.survey(
        SITE.points(form), "direction", "zenith", "dh", "vector", generator=generator
    )
    return SITE.observe(
        network, "slope", generator=generator, change=lambda true: true * (1 - 12e-6) - 0.003
    )


TRUE = {"zero_point": 0.003, "scale": 12e-6, "refraction": 0.13, "xi": SITE.xi, "eta": SITE.eta}
EVERYTHING = "zero-point,scale,refraction,deflection"


@pytest.mark.parametrize("form", ["geocentric", "grid"])
def test_errors_of_the_instrument_and_the_site_are_recovered(form):
    result = frames.adjust(
        faulty_survey(form), estimate=EVERYTHING, refraction=0.05, sigma="apriori"
    )
    found = result.estimates
    for name, value in TRUE.items():
        assert found[name].value == pytest.approx(value, abs=0.02 * found[name].sigma)
    assert result.statistics.defect == 3
    assert [row["name"] for row in result.as_json()["estimates"]] == list(TRUE)
    assert "deflection xi" in result.report()


def test_a_levelled_distance_has_the_zero_point_times_the_sine_of_its_zenith_angle():
    places = np.array([[0, 0, 0], [100, 0, 20], [0, 80, -55], [60, 70, 5.0]])
    sights = places[1:] - places[0]
    slopes = np.linalg.norm(sights, axis=1)
    zeniths = np.arccos(sights[:, 2] / slopes)
    rows = [
        f"slope,A,{name},{slope - 0.03},1mm,{zenith}rad"
        for name, slope, zenith in zip("BCD", slopes, zeniths, strict=True)
    ]
    table = io.StringIO("\n".join(["kind,from,to,value,sigma,zenith", *rows]))
    network = frames.read_network(Points(list("ABCD"), places[:, :2]), table)
    result = frames.adjust(network, fix="A,B,C,D", estimate="zero-point", sigma="apriori")
    assert result.estimates["zero_point"].value == pytest.approx(0.03, abs=1e-7)


@pytest.mark.slow
def test_their_sigmas_are_those_of_a_simulation():
    generator, scores = np.random.default_rng(7), []
    for _ in range(60):
        found = frames.adjust(
            faulty_survey(generator=generator), fix="P0", estimate=EVERYTHING
        ).estimates
        scores.append([(found[name].value - TRUE[name]) / found[name].sigma for name in TRUE])
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.27)
    assert np.abs(np.mean(scores, axis=0)).max() < 0.4


@pytest.mark.parametrize("form", ["geocentric", "grid"])
@pytest.mark.parametrize("word", ["scale", "deflection"])
def test_an_unknown_that_needs_gnss_is_named_without_it(word, form):
    network = SITE.survey(SITE.points(form), *TOTAL_STATION)
    with pytest.raises(UndeterminedError, match=f"do not determine the {word}.*estimate="):
        frames.adjust(network, estimate=word, **MODEL)


def test_refraction_in_local_coordinates():
    site = Site(size=1500, xi=0, eta=0, refraction=0.2)
    local = (site.geocentric - site.geocentric[0]) @ site.normal[0].T
    local[:, 2] = site.geographic[:, 2]
    result = frames.adjust(
        site.survey(Points(site.names, local), *TOTAL_STATION), estimate="refraction"
    )
    assert result.estimates["refraction"].value == pytest.approx(0.2, abs=1e-3)
    assert np.abs(result.residuals).max() < max(1e-4, ARCSEC)
    assert np.abs(result.points.coordinates - local).max() < 0.02
