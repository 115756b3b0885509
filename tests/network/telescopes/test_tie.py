"""Telescopes inside the adjustment, on a simulated site, and the tie that results."""

import io

import numpy as np
import pyproj
import pytest
from scipy import stats

import frames
from frames.network.telescopes.tie import tie_vectors
from tests.network.telescopes import simulated
from tests.network.telescopes.simulated import (
    ARCSEC,
    AXES,
    CENTRE,
    PLACES,
    SITES,
    Survey,
    Telescope,
    triad,
)

SMALL = Telescope(primary=(0, 120, 240), secondary=((20, (10, 50, 90)), (190, (10, 50, 90))))


def centre_of(result):
    return result.points.select(["DISH"]).coordinates[0]


@pytest.mark.parametrize("method", ["auto", "sparse"])
@pytest.mark.parametrize("mount", AXES)
def test_errorless_observations_give_the_truth(mount, method):
    survey = Survey(Telescope(mount), xi=40 * ARCSEC, eta=-30 * ARCSEC)
    result = survey.adjusted(method=method)
    truth = np.array([{**survey.places, "DISH": CENTRE}[name] for name in result.points.names])
    assert result.points.coordinates == pytest.approx(truth, abs=1e-6)
    (found,) = result.telescopes
    assert (found.axis_offset, found.non_orthogonality) == pytest.approx(
        (0.35, 25 * ARCSEC), abs=1e-6
    )
    # Four pillars and their orientations; the reference point, axes, targets, angles and arcs.
    assert result.statistics.dof == 3 * len(survey.lines) + 9 - (16 + 3 + 4 + 12 + 14 + 2)
    if mount == "azimuth-elevation":
        tilts = found.tilt_east, found.tilt_north, found.plumb_tilt_east, found.plumb_tilt_north
        assert np.divide(tilts, ARCSEC) == pytest.approx([12, -20, 42, -60], abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*distort the network")
def test_the_regions_cover_under_large_deflections():
    """These deflections move the reference point by 6 mm, and the tie's sigmas are under 1 mm."""
    survey, generator = Survey(SMALL, xi=60 * ARCSEC, eta=-45 * ARCSEC), np.random.default_rng(7)
    tie, runs, scores = triad(PLACES["GPS1"]) @ (CENTRE - PLACES["GPS1"]), 120, []
    for _ in range(runs):
        result = survey.adjusted(generator)
        point, (found,) = result.points.select(["DISH"]), result.telescopes
        vectors = tie_vectors(result.points, ["GPS1", "DISH"])
        errors = point.coordinates[0] - CENTRE, vectors.local[0] - tie
        covariances = point.covariance.blocks()[0], vectors.covariances[0]
        squares = [e @ np.linalg.solve(c, e) for e, c in zip(errors, covariances, strict=True)]
        singles = [
            (found.axis_offset - SMALL.offset) / found.axis_offset_sigma,
            (found.non_orthogonality - SMALL.skew) / found.non_orthogonality_sigma,
            (found.tilt_east - SMALL.axis[0]) / found.tilt_east_sigma,
        ]
        scores.append([*stats.chi2.cdf(squares, 3), *stats.chi2.cdf(np.square(singles), 1)])
    low, high = stats.binom.interval(0.998, runs, 0.95)
    covered = (np.array(scores) < 0.95).sum(axis=0)
    assert ((low <= covered) & (covered <= high)).all(), covered
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(scores)) > 0.002


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_leaving_the_deflections_out_is_far_worse():
    result = Survey(SMALL, xi=60 * ARCSEC, eta=-45 * ARCSEC).adjusted(geoid=None)
    assert np.linalg.norm(centre_of(result) - CENTRE) > 0.003


@pytest.mark.parametrize("crs", ["+proj=longlat +ellps=GRS80", "+proj=utm +zone=30 +ellps=GRS80"])
def test_points_in_any_form(crs):
    survey, names = Survey(SMALL), simulated.GNSS
    convert = pyproj.Transformer.from_crs("+proj=geocent +ellps=GRS80", crs, always_xy=True)
    places = np.column_stack(convert.transform(*np.array([PLACES[name] for name in names]).T))
    points = frames.Points(names, places, crs=crs, form="grid" if "utm" in crs else "geographic")
    table = io.StringIO(survey.observations(digits=10))
    network = frames.read_network(points, table, survey.gnss(), angles="deg")
    result = frames.adjust(network, telescopes=io.StringIO(SMALL.table()), geoid=survey.geoid)
    found = convert.transform(*centre_of(result), direction="INVERSE")
    assert found == pytest.approx(CENTRE, abs=1e-6)
    assert result.telescopes[0].tilt_east == pytest.approx(12 * ARCSEC, abs=0.01 * ARCSEC)


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_a_free_local_network_in_any_datum():
    survey = Survey(SMALL, xi=0, eta=0)
    horizon, generator = triad(CENTRE), np.random.default_rng(1)
    local = [horizon @ (PLACES[name] - CENTRE) for name in simulated.PILLARS]
    table = io.StringIO(survey.observations(generator))
    network = frames.read_network(frames.Points(simulated.PILLARS, local), table, angles="deg")
    results = [
        frames.adjust(network, datum, telescopes=io.StringIO(SMALL.table()), refraction=1e-9)
        for datum in (None, "GPS1,GPS2")
    ]
    assert [result.statistics.defect for result in results] == [4, 4]
    assert centre_of(results[0]) == pytest.approx([0, 0, 0], abs=0.002)
    first, second = (result.telescopes[0] for result in results)
    assert first.axis_offset == pytest.approx(0.35, abs=0.002)
    assert first.axis_offset == pytest.approx(second.axis_offset, abs=1e-7)
    assert first.axis_offset_sigma == pytest.approx(second.axis_offset_sigma, rel=1e-4)


def test_the_samples_are_the_simulated_ones(examples, tmp_path):
    for name, content in simulated.files().items():
        if name.endswith("csv"):
            assert (examples / name).read_text() == content
        else:
            (tmp_path / name).write_text(content)
            made, kept = (frames.read(folder / name) for folder in (tmp_path, examples))
            assert np.abs(made.coordinates - kept.coordinates).max() < 1e-7


def test_the_tie_takes_the_telescope_into_a_combination(examples, command, tmp_path):
    names = "points.csv", "observations.csv", "gnss.snx", "targets.csv", "sites.csv"
    *files, targets, sites = (examples / f"telescope-{name}" for name in names)
    tie, page = tmp_path / "tie.snx", tmp_path / "tie.html"
    words = "--angles", "deg", "--geoid", Survey(SMALL).geoid, "--tie", tie, "--report", page
    result = command(
        "adjust", *files, "--telescopes", targets, "--sites", sites, *words, "--json"
    ).json
    assert all(
        title in page.read_text() for title in ("Tie vectors", "Telescope arcs", "arcs of DISH")
    )
    assert [arc["sweep"] for arc in result["telescopes"][0]["arcs"]] == pytest.approx(
        np.radians([300, 80, 80]), abs=1e-3
    )
    written = frames.read(tie)
    assert written.names == ("GPS1", "7999")
    assert written.columns["domes"] == ("99910M001", "99910S001")

    solution, reference = examples / "tie-gnss-next-day.snx", examples / "tie-reference.ssc"
    combined = frames.combine([solution], ties=[tie], reference=reference).points
    span = np.diff(combined.select(["GPS1", "7999"]).coordinates, axis=0)[0]
    assert span == pytest.approx([result["tie_vectors"][0][f"d{axis}"] for axis in "xyz"], abs=1e-5)
    assert span == pytest.approx(CENTRE - PLACES["GPS1"], abs=0.001)


def test_without_sites_the_tie_has_the_surveyed_gnss_stations():
    assert Survey(SMALL).adjusted().tie.names == ("GPS1", "GPS2", "GPS3", "DISH")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DISH,", "DSIH,", r"line 3: no point DSIH \(did you mean DISH"),
        ("7999", "79990", "line 3: a site code has 1 to 4"),
        ("99910S001", "9991S001", "line 3: a DOMES number is like"),
        ("7999,99910S001", "GPS1,99910M001", "GPS1, DISH have the same site code"),
    ],
)
def test_faults_of_the_sites(old, new, message):
    with pytest.raises(frames.InputError, match=message):
        Survey(SMALL).adjusted(sites=io.StringIO(SITES.replace(old, new)))


def test_an_arc_that_the_data_leave_free_is_named():
    telescope = Telescope(secondary=((20, (10, 50, 90)), (190, (40,))))
    lines = telescope.table().splitlines()
    table = "\n".join(line + "c" if ",C," in line else line for line in lines)
    with pytest.raises(frames.UndeterminedError, match="arc C"):
        Survey(telescope).adjusted(table=table)


def test_a_blunder_is_rejected_and_the_mount_keeps_its_sense():
    survey = Survey(SMALL)
    survey.exact[-1, 1] += 30 / 3600
    with pytest.warns(frames.FramesWarning, match="1 observation rejected"):
        result = survey.adjusted(reject=True)
    assert centre_of(result) == pytest.approx(CENTRE, abs=1e-6)
    assert result.telescopes[0].tilt_north == pytest.approx(-20 * ARCSEC, abs=0.01 * ARCSEC)


def test_the_reference_point_may_be_listed_with_its_code_and_held(tmp_path):
    survey, names = Survey(SMALL), [*simulated.GNSS, "DISH"]
    places = [PLACES[name] for name in simulated.GNSS] + [CENTRE + 0.001]
    points = frames.Points(names, places, columns={"site_code": ["", "GPS2", "", "7999"]})
    table = io.StringIO(survey.observations(digits=10))
    network = frames.read_network(points, table, survey.gnss(), angles="deg")
    options = {"geoid": survey.geoid, "sigma": "apriori", "fix": "DISH"}
    result = frames.adjust(network, telescopes=io.StringIO(SMALL.table()), **options)
    assert result.tie.names == ("GPS2", "7999")
    assert result.tie.coordinates[1] == pytest.approx(CENTRE + 0.001, abs=1e-9)
    assert result.tie.coordinates[0] == pytest.approx(PLACES["GPS2"] + 0.001, abs=1e-4)


def test_the_misfit_of_an_arc_shows_a_structure_that_bends():
    survey = Survey(SMALL)
    rigid = [arc["misfit"] for arc in survey.adjusted().as_json()["telescopes"][0]["arcs"]]
    survey.places["C2-1"] = survey.places["C2-1"] + 0.003 * triad(CENTRE)[2]
    survey.exact = np.array([survey.sight(*line) for line in survey.lines])
    bent = [arc["misfit"] for arc in survey.adjusted().as_json()["telescopes"][0]["arcs"]]
    assert max(rigid) < 1e-6
    assert np.argmax(bent) == 2
    assert 0.0005 < bent[2] < 0.003 / np.sqrt(6)
