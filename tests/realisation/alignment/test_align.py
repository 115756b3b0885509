import inspect
import json
from contextlib import nullcontext, suppress

import numpy as np
import pyproj
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import frames
from frames import Points
from frames.geodesy.ellipsoid import horizon_at
from tests.formats.sinex import sinex_text as text
from tests.realisation import simulation

NAMES = ("tx", "ty", "tz", "rx", "ry", "rz", "s")


@pytest.fixture(scope="module")
def itrf2014(shared):
    return frames.read(shared / "frames/ITRF2014_GNSS.SSC.txt")


@pytest.fixture(scope="module")
def cases(shared):
    return json.loads((shared / "sinex/APS150750-aligned.json").read_text())["cases"]


@pytest.fixture
def pair():
    """A solution of 12 stations in a frame of its own, and a noisy reference of the first 9."""
    generator = np.random.default_rng(5)
    names, truth = simulation.stations(12, generator)
    covariance = simulation.correlated(36, generator)
    shifts = (simulation.motions(truth) @ simulation.frame_error(generator, 0.05)).reshape(-1, 3)
    measured = truth + shifts + simulation.noise(covariance, generator)
    sigmas = generator.uniform(0.001, 0.003, (9, 3))
    listed = truth[:9] + sigmas * generator.normal(size=(9, 3))
    return (
        Points(names, measured, covariance=covariance, epochs=2021),
        Points(names[:9], listed, sigmas=sigmas, epochs=2021, frame="TRUTH"),
    )


def assert_as_expected(points, case):
    expected = np.array([list(case["points"][name].values()) for name in points.names])
    assert np.abs(np.hstack([points.coordinates, points.sigmas]) - expected).max() < 3e-5


@pytest.mark.parametrize("index", [0, 1])
def test_against_the_independent_alignment(shared, command, cases, index, tmp_path):
    case, output = cases[index], tmp_path / "aligned.snx"
    files = shared / "sinex/APS150750.SNX", shared / "frames/ITRF2014_GNSS.SSC.txt"
    options = "--stations", ",".join(case["stations"]), "--conditions", case["conditions"]
    result = command("align", *files, *options, "--json", "-o", output).json
    assert {row["name"] for row in result["points"]} == set(case["points"])
    assert result["points"][0]["epoch"] == pytest.approx(case["epoch"], abs=1e-9)
    frame = "ITRF2014" if case["conditions"] == "TRS" else None
    assert (result["frame"], result["stations"]) == (frame, case["stations"])
    assert_as_expected(frames.read(output), case)


@pytest.mark.parametrize("form", ["CORR", "INFO", "normals", "normals and estimate"])
def test_every_form_of_the_same_solution_aligns_alike(shared, itrf2014, cases, tmp_path, form):
    content = (shared / "sinex/APS150750.SNX").read_text()
    estimate, start = (text.values(content, f"SOLUTION/{name}") for name in ("ESTIMATE", "APRIORI"))
    total, prior = (
        text.matrix(content, f"SOLUTION/MATRIX_{name}", 54) for name in ("ESTIMATE", "APRIORI")
    )
    head = content[: content.index("+SOLUTION/MATRIX_ESTIMATE")]
    if form in ("CORR", "INFO"):
        change = text.correlations if form == "CORR" else np.linalg.inv
        blocks = text.matrix_block(f"MATRIX_ESTIMATE U {form}", change(total))
        blocks += text.matrix_block(f"MATRIX_APRIORI L {form}", change(prior))
    else:
        labels = [line[7:46] for line in text.block(content, "SOLUTION/ESTIMATE")]
        right, normal = (
            np.linalg.solve(total, estimate - start),
            np.linalg.inv(total) - np.linalg.inv(prior),
        )
        blocks = text.vector_block("NORMAL_EQUATION_VECTOR", labels, right)
        blocks += text.matrix_block("NORMAL_EQUATION_MATRIX L", normal)
    if form == "normals":
        head = head[: head.index("+SOLUTION/ESTIMATE")] + head[head.index("+SOLUTION/APRIORI") :]
    (tmp_path / "derived.snx").write_text(head + blocks + "%ENDSNX\n")
    result = frames.align(tmp_path / "derived.snx", itrf2014, stations=cases[0]["stations"])
    assert_as_expected(result.points, cases[0])


def test_contradictory_constraints_are_an_error_with_a_way_out(shared, command):
    path = shared / "sinex/test.snx"
    outcome = command("align", path, path)
    assert outcome.status == 2
    assert "not positive semi-definite" in outcome.err and "--keep-constraints" in outcome.err
    assert command("align", path, path, "--keep-constraints").status == 0


def test_changed_points_are_not_freed_with_stale_constraints(shared, itrf2014):
    given = frames.read(shared / "sinex/APS150750.SNX")
    with pytest.warns(frames.FramesWarning, match="keeps its a priori constraints"):
        result = frames.align(given.replace(coordinates=given.coordinates + 1), itrf2014)
    assert result.transformation.parameters["tx"] == pytest.approx(-1, abs=0.1)


@pytest.mark.parametrize("weights", [None, "diagonal"])
@pytest.mark.parametrize("conditions", ["TRS", "T", "R", "TS", "tx,ty,tz,rz"])
@pytest.mark.filterwarnings("ignore:the result is in a frame of its own")
def test_against_the_textbook_s_transformation(pair, conditions, weights):
    solution, reference = pair
    result = frames.align(*pair, conditions=conditions, weights=weights, reference_noise=True)
    columns = [NAMES.index(name) for name in result.transformation.parameters]
    basis = simulation.motions(solution.coordinates)[:, columns]
    root = np.ones(27) if weights is None else 1 / reference.sigmas.ravel()
    scale = np.linalg.norm(basis, axis=0)
    gain = np.linalg.pinv(root[:, None] * basis[:27] / scale) * root / scale[:, None]
    parameters = gain @ (reference.coordinates - solution.coordinates[:9]).ravel()
    projector = np.eye(36) - basis @ np.pad(gain, ((0, 0), (0, 9)))
    noise = gain @ reference.covariance.dense() @ gain.T
    covariance = projector @ solution.covariance.dense() @ projector.T + basis @ noise @ basis.T
    shifts = (result.points.coordinates - solution.coordinates).ravel()
    assert np.abs(shifts - basis @ parameters).max() < 1e-8
    assert np.abs(result.points.covariance.dense() - covariance).max() < 1e-12
    assert (
        np.abs(result.transformation.apply(solution.coordinates) - result.points.coordinates).max()
        < 1e-7
    )
    spread = gain @ solution.covariance.dense()[:27, :27] @ gain.T + noise
    assert np.allclose(
        list(result.transformation.sigmas.values()), np.sqrt(np.diag(spread)), 1e-5, 0
    )
    assert result.redundancy.sum() == pytest.approx(result.statistics.dof) == 27 - len(columns)


@pytest.mark.filterwarnings("ignore:the result is in a frame of its own")
def test_the_shape_survives_a_large_turn(pair):
    solution, reference = pair
    turned = solution.replace(
        coordinates=Rotation.from_rotvec([0, 0, 0.2]).apply(solution.coordinates.copy())
    )
    result = frames.align(turned, reference, conditions="TR")
    assert np.abs(pdist(result.points.coordinates) - pdist(solution.coordinates)).max() < 1e-7
    assert np.abs(result.residuals).max() < 0.05


@pytest.mark.filterwarnings("ignore:the result is in a frame of its own")
def test_a_fit_from_the_reference_returns_the_offset(pair):
    result = frames.align(*pair, offset="tz=20mm,rz=2mas,s=3ppb")
    found = frames.fit(pair[1].coordinates, result.points.coordinates[:9]).transformation.parameters
    assert [found["tx"], found["tz"]] == pytest.approx([0, 0.02], abs=1e-7)
    assert [found["rz"], found["s"]] == pytest.approx([np.radians(2 / 3.6e6), 3e-9], abs=1e-14)


def test_a_station_that_disagrees_is_flagged_and_on_request_rejected(pair):
    solution, reference = pair
    lifted = reference.coordinates.copy()
    lifted[3] += 0.08 * horizon_at(lifted)[3, 2]
    reference = reference.replace(coordinates=lifted)
    assert frames.align(solution, reference).outliers == ("S003",)
    result, without = (
        frames.align(solution, reference, **how) for how in ({"reject": True}, {"exclude": "s003"})
    )
    assert result.rejected == ("S003",)
    assert np.abs(result.points.coordinates - without.points.coordinates).max() < 1e-8
    assert result.residuals[3] == pytest.approx([0, 0, -0.08], abs=0.012)
    assert "Rejected: S003" in result.report()


@pytest.mark.filterwarnings("ignore:the result is in a frame of its own")
def test_velocities_are_aligned_too():
    series = simulation.Series(6)
    basis = simulation.motions(series.positions)
    offset, drift = (simulation.frame_error(series.generator, size) for size in (0.02, 0.002))
    solution = Points(
        series.names,
        series.positions + (basis @ offset).reshape(-1, 3),
        velocities=series.velocities + (basis @ drift).reshape(-1, 3),
        covariance=simulation.correlated(72, series.generator),
        epochs=2021,
    )
    result = frames.align(solution, series.reference(), epoch=2023)
    assert np.abs(result.points.velocities - series.velocities).max() < 1e-8
    assert np.abs(result.points.coordinates - series.positions - 2 * series.velocities).max() < 1e-7
    rates = [result.transformation.parameters[f"d{name}"] for name in NAMES]
    assert np.allclose(rates, -drift, 1e-4, 0)
    held = np.pad(
        basis[6:].reshape(10, 3, 7) / np.linalg.norm(basis, axis=0), ((2, 0), (3, 0), (0, 0))
    )
    assert np.abs(result.points.covariance @ held.reshape(72, 7)).max() < 1e-12
    with pytest.warns(frames.FramesWarning, match="velocities are not aligned in tx, ty"):
        kept = frames.align(solution, series.reference(), rate_conditions="none").points
    assert np.abs(kept.velocities - solution.velocities).max() < 1e-8
    rising = frames.align(solution, series.reference(), offset="dtz=1mm/yr").points
    assert np.abs(rising.velocities - series.velocities - [0, 0, 0.001]).max() < 1e-8


@pytest.mark.parametrize("constrained", [False, True])
def test_a_datum_defect_must_be_covered_by_the_conditions(pair, tmp_path, constrained):
    solution, reference = pair
    start, labels = np.round(solution.coordinates.ravel(), 2), text.labels_of(solution.names)
    weights, turns = (
        np.linalg.inv(solution.covariance.dense()),
        simulation.motions(solution.coordinates)[:, 3:6],
    )
    normal = weights - weights @ turns @ np.linalg.solve(
        turns.T @ weights @ turns, turns.T @ weights
    )
    right = normal @ (solution.coordinates.ravel() - start)
    blocks = [text.vector_block("APRIORI", labels, start, np.zeros(36))]
    if constrained:
        total = np.linalg.inv(normal + np.eye(36) / 0.01**2)
        blocks.append(
            text.vector_block("ESTIMATE", labels, start + total @ right, np.sqrt(np.diag(total)))
        )
        blocks.append(text.matrix_block("MATRIX_ESTIMATE L COVA", total))
        blocks.append(text.matrix_block("MATRIX_APRIORI L COVA", np.eye(36) * 0.01**2))
    else:
        blocks.append(text.vector_block("NORMAL_EQUATION_VECTOR", labels, right))
        blocks.append(text.matrix_block("NORMAL_EQUATION_MATRIX U", normal))
    (tmp_path / "free.snx").write_text(text.whole(36, *blocks))
    with nullcontext() if constrained else pytest.warns(frames.FramesWarning, match="defect of 3"):
        free = frames.read(tmp_path / "free.snx")
    result, expected = frames.align(free, reference).points, frames.align(*pair).points
    assert np.abs(result.coordinates - expected.coordinates).max() < 1e-7
    assert np.abs(result.sigmas - expected.sigmas).max() < 1e-8
    with pytest.raises(
        frames.UndeterminedError, match="defect of 3 that the conditions do not cover"
    ):
        frames.align(free, reference, conditions="T")


@pytest.mark.parametrize(
    ("options", "changes", "error", "message"),
    [
        ({"stations": "S000,S001"}, {}, frames.UndeterminedError, "not admissible"),
        ({"stations": "S000,S001,S011"}, {}, frames.InputError, "no station that matches S011"),
        ({"stations": "S000,S01"}, {}, frames.InputError, "no station S01 .did you mean"),
        ({}, {"epochs": 2015}, frames.InputError, "no velocities and is 6 years from"),
        ({"epoch": 2024}, {}, frames.InputError, "solution is at 2021.0000"),
        ({}, {"names": list("abcdefghi")}, frames.UndeterminedError, "none of the solution's"),
        ({"reference_noise": True}, {"covariance": None}, frames.InputError, "no sigmas"),
        ({"offset": "dtz=1mm/yr"}, {}, frames.InputError, "need velocities"),
        ({"conditions": ""}, {}, frames.InputError, "no condition"),
    ],
)
def test_refusals(pair, options, changes, error, message):
    with pytest.raises(error, match=message):
        frames.align(pair[0], pair[1].replace(**changes), **options)


def test_a_global_solution_gives_a_short_report_in_the_units_of_the_field(shared, itrf2014):
    report = frames.align(shared / "sinex/igs22P2223.ssc", itrf2014, reject=True).report()
    assert len(report.splitlines()) < 120
    assert all(word in report for word in (" mm", " mas", " ppb", "7 XPO"))


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_change_of_epoch_follows_the_post_seismic_model(shared):
    table, model = shared / "frames/ITRF2014_GNSS.SSC.txt", shared / "frames/ITRF2014-psd-gnss.dat"
    catalog = frames.read(table, post_seismic=model)
    early = frames.read(table, post_seismic=model, epoch=2012.0)
    early = early.select(["WTZR", "ONSA", "MAW1", "KOKB", "P105"])
    aligned = frames.align(early, catalog, epoch=2020.0, exclude="P105").points.select(["P105"])
    moved = frames.transform(early, to_epoch=2020.0).select(["P105"])
    assert np.abs(aligned.coordinates - moved.coordinates).max() < 0.005
    start = early.select(["P105"])
    assert np.linalg.norm(aligned.coordinates - start.coordinates - 8 * start.velocities) > 0.6


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_stations_without_velocities_hold_the_conditions_on_positions(shared, itrf2014):
    solution = frames.read(shared / "producers/tas05802.snx.gz")
    result = frames.align(
        solution, itrf2014, rate_conditions="none", keep_constraints=True, reject=True
    )
    assert len(result.stations) > 8
    # Its RIC1, which has no DOMES number, is 1,349 km from the ITRF's.
    assert any("RIC1 lie kilometres from" in text for text in result.warnings)
    assert np.median(np.abs(result.residuals[:, :3])) < 0.05


def test_any_form_on_any_ellipsoid_aligns_alike(pair):
    solution, reference = pair[0], pair[1].replace(frame=None)
    expected = frames.align(solution, reference).points
    bessel = pyproj.Transformer.from_pipeline("+proj=pipeline +step +inv +proj=cart +ellps=bessel")
    places = np.column_stack(bessel.transform(*reference.coordinates.T))
    on_bessel = Points(reference.names, places, form="geographic", crs="EPSG:4314", epochs=2021)
    points = frames.align(frames.to_dataset(solution), on_bessel.to_dataframe()).points
    assert np.abs(points.coordinates - expected.coordinates).max() < 1e-5
    assert np.allclose(points.sigmas, expected.sigmas, 1e-6, 0)
    back = frames.transform(points, target="EPSG:4314").coordinates[:9]
    assert np.abs(back[:, 2] - places[:, 2]).max() < 0.02
    with pytest.raises(frames.InputError, match="needs ellipsoidal heights"):
        frames.align(solution, on_bessel.replace(height_kind="gravity-related"))
    with pytest.warns(frames.FramesWarning, match="taken to be on GRS80"):
        frames.align(solution, on_bessel.replace(crs=None))


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.filterwarnings("ignore:rate_conditions= has no effect")
@pytest.mark.filterwarnings("ignore:the velocities are not aligned")
@pytest.mark.filterwarnings("ignore:the result is in a frame of its own")
def test_every_option_changes_the_result_or_is_refused(pair, moving):
    solution, reference = pair
    reference = reference.replace(
        coordinates=reference.coordinates + 0.1 * (np.arange(9) == 3)[:, None]
    )
    if moving:
        solution, reference = (
            each.replace(velocities=speed, sigmas=each.sigmas, velocity_sigmas=0.001)
            for each, speed in ((solution, 0.01), (reference, 0.012))
        )
    changes = {
        "stations": "S000,S001,S002,S004",
        "exclude": "S001",
        "conditions": "T",
        "rate_conditions": "R",
        "weights": True,
        "offset": "tz=1mm",
        "epoch": 2022,
        "reject": True,
        "reference_noise": True,
        "alpha": 0.1,
        "confidence": 0.5,
        "new_frame": "Own",
    }
    # These two say how files are read, and have tests of their own.
    others = {"solution", "reference", "keep_constraints", "trimmed"}
    assert set(inspect.signature(frames.align).parameters) == {*changes, *others}
    plain = frames.align(solution, reference).as_json()
    for key, value in changes.items():
        with suppress(frames.InputError):
            assert frames.align(solution, reference, **{key: value}).as_json() != plain, key
