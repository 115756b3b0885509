"""Each input's own options, the reference's noise, and that no option is ignored."""

import inspect
import json
import warnings

import numpy as np
import pytest

import frames
from frames.stations.discontinuities import Discontinuities, Interval
from frames.stations.postseismic import PostSeismic, StationModel, Term
from tests.realisation import simulation
from tests.realisation.simulated_series import Network

UNITS = np.array([1, 1, 1, 6.4e6, 6.4e6, 6.4e6, 6.4e6])


def frame_of(points, truth):
    """The seven parameters from the truth to some points, all in metres."""
    return np.linalg.lstsq(simulation.motions(truth) / UNITS, (points - truth).ravel())[0]


@pytest.fixture
def series():
    return simulation.Series(1)


def test_a_solution_gives_the_combination_what_it_has_no_parameter_for(series, command, tmp_path):
    solutions = [series.solution(2020.5) for _ in range(3)]
    solutions = [each.replace(sigmas=0.002) for each in solutions]
    paths = [tmp_path / name for name in ("gnss.snx", "slr-1.snx", "vlbi.snx")]
    for each, path in zip(solutions, paths, strict=True):
        frames.write(each, path)
    own = "--parameters", "slr-*=RS", "--parameters", "vlbi.snx=tx+ty+tz+R", "--sigma", "apriori"
    result = command("combine", *paths, *own, "--json").json
    assert result["conditions"] == ["rx", "ry", "rz"] and result["statistics"]["defect"] == 3
    assert [len(each["transformation"]["parameters"]) for each in result["solutions"]] == [7, 4, 6]
    combined = np.array([[row[axis] for axis in "xyz"] for row in result["points"]])
    assert np.abs(frame_of(combined, solutions[1].coordinates)[:3]).max() < 1e-6
    assert abs(frame_of(combined, solutions[2].coordinates)[6]) < 1e-6
    assert np.abs(frame_of(combined, solutions[0].coordinates)[[0, 1, 2, 6]]).min() > 1e-4


@pytest.mark.filterwarnings("ignore:solutions without Helmert parameters give the positions")
def test_one_epoch_without_parameters_leaves_the_rates_to_the_reference(series):
    solutions = [
        series.solution(epoch, rows=slice(1, None)) for epoch in np.linspace(2019, 2021, 5)
    ]
    solutions = [each.replace(sigmas=0.002) for each in solutions]
    result = frames.combine(
        solutions, reference=series.reference(), parameters={"solution 3": "none"}
    )
    assert result.statistics.defect == 7
    assert np.abs(frame_of(result.points.coordinates, solutions[2].coordinates)).max() < 1e-6
    drift = series.positions[2:] + result.points.velocities[1:] - series.velocities[2:]
    assert np.abs(frame_of(drift, series.positions[2:])).max() < 1e-7


def test_unreported_constraints_are_removed(series):
    free = [series.solution(2020.5) for _ in range(3)]
    held = [frames.align(each, each, conditions="R", offset="rz=5mas").points for each in free]
    options = {"reference": series.reference(), "sigma": "apriori", "new_frame": "Own"}
    expected = frames.combine(free, conditions="TR", **options)
    result = frames.combine(held, conditions="T", unreported_constraints="R", **options)
    assert np.abs(result.points.coordinates - expected.points.coordinates).max() < 1e-8
    assert np.allclose(result.points.sigmas, expected.points.sigmas, 1e-6, 0)
    assert result.warnings == () and result.statistics.defect == 6
    assert list(result.solutions[0].transformation.parameters) == ["tx", "ty", "tz"]
    assert "removed in rx, ry, rz" in result.report()


def test_a_scaled_input_keeps_its_weight(series):
    solutions = [series.solution(2020.5, factor=4) for _ in range(4)]
    scaled = [solutions[0].replace(covariance=solutions[0].covariance.scaled(9)), *solutions[1:]]
    one = frames.combine(solutions, scale_sigmas="solution 1=3", sigma="apriori")
    other = frames.combine(scaled, sigma="apriori")
    assert np.abs(one.points.coordinates - other.points.coordinates).max() < 1e-9
    assert one.statistics.vtpv == pytest.approx(other.statistics.vtpv)
    factors = [part.factor for part in frames.combine(solutions, scale_sigmas={"* 1": 3}).solutions]
    assert factors[0] == 9 and 2 < np.mean(factors[1:]) < 7


@pytest.mark.parametrize("moving", [False, True])
def test_reference_noise_is_that_of_align(series, moving):
    reference = series.reference().replace(covariance=simulation.correlated(60, series.generator))
    solution = series.solution(2020.5)
    if moving:
        covariance = simulation.correlated(72, series.generator)
        solution = solution.replace(velocities=series.velocities, covariance=covariance)
    aligned = frames.align(solution, reference, reference_noise=True)
    combined = frames.combine([solution], reference=reference, reference_noise=True)
    theirs = aligned.points.covariance.dense()
    assert np.abs(combined.points.covariance.dense() - theirs).max() < 1e-6 * theirs.max()
    assert combined.solutions[0].transformation.sigmas == pytest.approx(
        aligned.transformation.sigmas, rel=1e-5, abs=0
    )
    assert (
        combined.points.sigmas.mean()
        > 1.5 * frames.combine([solution], reference=reference).points.sigmas.mean()
    )


def test_tables_datasets_and_any_form_of_coordinates_combine_alike(series):
    solutions = [series.solution(2020.5, numbered=False) for _ in range(3)]
    solutions = [
        each.replace(covariance=each.covariance.blocks(), frame="ITRF2014") for each in solutions
    ]
    expected = frames.combine(solutions).points
    geographic = frames.transform(solutions[1], target="EPSG:7912")
    assert geographic.form == "geographic"
    given = [solutions[0].to_dataframe(), geographic, frames.to_dataset(solutions[2])]
    points = frames.combine(given).points
    assert points.frame == "ITRF2014"
    assert np.abs(points.coordinates - expected.coordinates).max() < 1e-7
    assert np.allclose(points.sigmas, expected.sigmas, 1e-5, 0)
    with pytest.raises(frames.InputError, match="ellipsoidal"):
        frames.combine([geographic.replace(crs=None, height_kind="gravity-related")])


def test_a_priori_rows_are_left_out_with_a_warning(shared):
    with pytest.warns(frames.FramesWarning) as caught:
        given = frames.read(shared / "producers/FMC_IGB_W7.CRD")
        result = frames.combine([given])
    assert any("only a priori values" in str(each.message) for each in caught)
    assert 0 < len(result.points) < len(given)


def test_a_trimmed_file_is_taken_on_request(shared, command):
    path = shared / "producers/cod_test_1.snx"
    assert "--trimmed" in command("combine", path).err
    assert command("combine", path, "--trimmed", "--conditions", "T").status == 0
    assert len(frames.combine(path, trimmed=True, conditions="T").points) == len(
        frames.read(path, trimmed=True)
    )


NETWORK = Network.simulate(2, 7, 2019 + np.arange(30) / 12)
NETWORK.add_jump(1, times=12)
NETWORK.local[0, 3] += 0.1
SOLUTIONS = list(NETWORK.solutions())
REFERENCE = NETWORK.reference().replace(sigmas=np.linspace(1, 3, 21).reshape(7, 3) / 1000)
SPANS = Interval("P", "1", -np.inf, 2019.05), Interval("P", "2", 2019.05, np.inf)
CHANGES = {
    "new_frame": "Own",
    "reference": REFERENCE.replace(coordinates=REFERENCE.coordinates + 0.01, frame="OTHER"),
    "ties": [SOLUTIONS[0].select([0, 1])],
    "stations": "S000,S002,S003,S004",
    "exclude": "S000",
    "conditions": "T",
    "weights": True,
    "offset": "tz=5mm",
    "epoch": 2025.0,
    "motion": "none",
    "discontinuities": Discontinuities("list", {("S001", "A"): SPANS}),
    "post_seismic": PostSeismic(
        "model", {("S001", "", ""): StationModel((Term(2018, 2, True, 0.1, 0.2),))}
    ),
    "sigma": "apriori",
    "alpha": 0.6,
    "confidence": 0.5,
    "reject": True,
    "seasonal": True,
    "find_jumps": True,
    "jump_alpha": 0.2,
    "reference_noise": True,
    "parameters": {"*1": "T"},
    "unreported_constraints": {"*1": "R"},
    "scale_sigmas": 2.0,
}
KINDS = {
    "solutions": {"solutions": SOLUTIONS, "reference": REFERENCE},
    "no reference": {"solutions": SOLUTIONS},
    "one epoch": {
        "solutions": [each.replace(epochs=2020) for each in SOLUTIONS[:12]],
        "reference": REFERENCE,
    },
    "series": {"solutions": [NETWORK.series(0), NETWORK.series(1)], "reference": REFERENCE},
}


def outcome(**options):
    with warnings.catch_warnings(action="ignore"):
        return json.dumps(frames.combine(**options).as_json())


@pytest.mark.parametrize("kind", KINDS)
def test_every_option_changes_the_result_or_is_refused(kind):
    # These three say how files are read, and have tests of their own.
    others = {"solutions", "keep_constraints", "trimmed", "scheduler"}
    assert set(inspect.signature(frames.combine).parameters) == {*CHANGES, *others}
    plain, ignored = outcome(**KINDS[kind]), []
    changes = CHANGES | ({"motion": "linear"} if kind == "one epoch" else {})
    for key, value in changes.items():
        try:
            if outcome(**KINDS[kind] | {key: value}) == plain:
                ignored.append(key)
        except frames.FramesError:
            pass
    assert ignored == []


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("solutions", {"parameters": {"vlbi.snx": "R"}}, "names 'vlbi.snx', which is none of"),
        ("solutions", {"parameters": {"*": "R", "*1": "T"}}, "gives solution 1 two values"),
        ("solutions", {"parameters": {"*": 3}}, "letters from TRS"),
        ("solutions", {"parameters": {"*": "RS"}, "offset": "tz=1mm"}, "offset sets tz"),
        ("solutions", {"scale_sigmas": "*=-1"}, "takes factors"),
        ("solutions", {"find_jumps": True, "jump_alpha": 5}, "between 0 and 1"),
        ("no reference", {"reference_noise": True}, "relative to a reference"),
        ("one epoch", {"seasonal": True}, "need 2 years of data"),
        ("one epoch", {"find_jumps": True}, "needs a station at 20"),
        ("series", {"parameters": "T"}, "is a position series"),
        ("series", {"offset": "tz=1mm"}, "offset"),
    ],
)
def test_refusals_name_their_cause(kind, options, message):
    with pytest.raises(frames.InputError, match=message), warnings.catch_warnings(action="ignore"):
        frames.combine(**KINDS[kind] | options)


@pytest.mark.parametrize(
    ("kind", "base", "key", "value"),
    [
        ("solutions", {"parameters": "T"}, "conditions", "R"),
        ("solutions", {}, "jump_alpha", 0.05),
        ("series", {}, "stations", "S000"),
    ],
)
def test_an_option_without_effect_is_named(kind, base, key, value):
    with warnings.catch_warnings(action="ignore"):
        plain, given = (frames.combine(**KINDS[kind] | base | more) for more in ({}, {key: value}))
    assert any(f"{key}= has no effect" in text for text in given.warnings)
    assert given.points.coordinates == pytest.approx(plain.points.coordinates, abs=1e-7)


def test_a_series_needs_one_position_an_epoch():
    series = NETWORK.series(0)
    with pytest.raises(frames.InputError, match="has no epochs; give it a column titled epoch"):
        frames.combine(series.replace(epochs=None))
    with pytest.raises(frames.InputError, match=r"S000 has two positions at 2019\.0000"):
        frames.combine(series.replace(epochs=np.floor(series.epochs)))


def test_series_in_two_frames_are_refused():
    series = [
        NETWORK.series(0).replace(frame="ITRF2014"),
        NETWORK.series(1).replace(frame="ETRF2000"),
    ]
    with pytest.raises(frames.InputError, match="neither has Helmert parameters"):
        frames.combine(series)


def test_an_adjustment_with_a_telescope_gives_its_sites_as_the_tie(examples):
    files = (
        examples / f"telescope-{name}" for name in ("points.csv", "observations.csv", "gnss.snx")
    )
    tables = {"telescopes": "telescope-targets.csv", "sites": "telescope-sites.csv"}
    tables = {key: examples / name for key, name in tables.items()}
    survey = frames.adjust(
        frames.read_network(*files, angles="deg"), geoid="xi=8arcsec,eta=-6arcsec", **tables
    )
    day = examples / "tie-gnss-next-day.snx"
    given, expected = (frames.combine(day, ties=tie).points for tie in (survey, survey.tie))
    assert np.array_equal(given.coordinates, expected.coordinates)
    with (
        pytest.raises(frames.UndeterminedError, match="give the sites without the targets"),
        pytest.warns(frames.FramesWarning, match="among a telescope's targets"),
    ):
        frames.combine(day, ties=survey.points)
