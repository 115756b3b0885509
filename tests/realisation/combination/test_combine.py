import errno
import io
import tracemalloc

import numpy as np
import pytest
import scipy.linalg

import frames
from frames import Points
from frames.geodesy.ellipsoid import east_north_up
from frames.realisation.combination import equations, weights
from frames.realisation.combination import solutions as solutions_module
from frames.stations.discontinuities import Discontinuities, Interval
from frames.stations.matching import match
from frames.stations.postseismic import PostSeismic, StationModel, Term
from tests.realisation import simulation

pytestmark = pytest.mark.filterwarnings("ignore:a change of solution number")
EPOCHS = np.linspace(2019.6, 2022.4, 16)


def errors_of(series, points):
    """Position and velocity minus the truth, for the 13 segments of a simulated series."""
    assert points.names == ("S000_1", "S000_2", *series.names[1:])
    truth = np.hstack([series.positions, series.velocities])[[0, *range(12)]]
    truth[1, :3] += series.jump
    truth[:, :3] += (points.epochs - 2021)[:, None] * truth[:, 3:]
    return np.hstack([points.coordinates, points.velocities]) - truth


def test_against_one_adjustment_with_every_parameter_in_it():
    series = simulation.Series(1)
    solutions = [series.solution(epoch) for epoch in EPOCHS[::2]]
    result = frames.combine(solutions, reference=series.reference(), sigma="apriori", epoch=2021)
    basis = simulation.motions(series.positions) / [1, 1, 1, 6.4e6, 6.4e6, 6.4e6, 6.4e6]
    rows = []
    for epoch in EPOCHS[::2]:
        positions = np.eye(39)[np.r_[np.arange(3) + 3 * (epoch >= 2021), 6:39]]
        rows.append(np.hstack([positions, (epoch - 2021) * np.eye(36)]))
    design = np.hstack([np.vstack(rows), np.kron(np.eye(8), -basis)])
    observed = np.ravel([each.coordinates - series.truth(each.epochs[0]) for each in solutions])
    weight = np.linalg.inv(
        scipy.linalg.block_diag(*(each.covariance.dense() for each in solutions))
    )
    datum = np.zeros((14, 131))
    datum[:7, 9:39] = datum[7:, 45:75] = 1e5 * basis[6:].T
    inverse = np.linalg.inv(
        np.block([[design.T @ weight @ design, datum.T], [datum, np.zeros((14, 14))]])
    )[:131, :131]
    estimate = inverse @ design.T @ weight @ observed
    residuals, sigmas = design @ estimate - observed, np.sqrt(np.diag(inverse))
    errors = errors_of(series, result.points)
    assert np.abs(errors[:, :3].ravel() - estimate[:39]).max() < 1e-7
    assert np.abs(errors[1:, 3:].ravel() - estimate[39:75]).max() < 1e-7
    assert np.allclose(result.points.sigmas.ravel(), sigmas[:39], 1e-5, 0)
    assert np.allclose(result.points.velocity_sigmas[1:].ravel(), sigmas[39:75], 1e-5, 0)
    assert result.statistics.vtpv == pytest.approx(residuals @ weight @ residuals, rel=1e-5)
    assert result.statistics.dof == 288 - 131 + 14 == round(result.redundancy.sum())
    first = result.solutions[0].transformation
    assert list(first.parameters.values())[:3] == pytest.approx(estimate[75:78], abs=1e-7)
    assert list(first.sigmas.values())[:3] == pytest.approx(sigmas[75:78], rel=1e-4)


def test_a_simulated_series_is_recovered_within_its_stated_uncertainty():
    squares, rank, factors, frame_errors, flagged = 0.0, 0, [], [], 0
    for seed in range(10):
        series = simulation.Series(seed)
        solutions = [
            series.solution(epoch, factor=(4, 36)[index % 2]) for index, epoch in enumerate(EPOCHS)
        ]
        result = frames.combine(solutions, reference=series.reference())
        errors = errors_of(series, result.points).ravel()
        weight, found = scipy.linalg.pinvh(
            result.points.covariance.dense(), rtol=1e-8, return_rank=True
        )
        squares, rank = squares + errors @ weight @ errors, rank + found
        factors.append([part.factor for part in result.solutions])
        flagged += result.statistics.flagged
        for part, planted in zip(result.solutions, series.errors, strict=True):
            values, sigmas = part.transformation.parameters, part.transformation.sigmas
            frame_errors.append((list(values.values()) + planted) / list(sigmas.values()))
    assert rank == 10 * (75 - 14)
    # Three sigmas of sampling error, about a mean that factors estimated from 25 values inflate.
    assert abs(squares / rank - 1.08) < 3 * np.sqrt(2 / rank)
    assert np.reshape(factors, (-1, 2)).mean(axis=0) == pytest.approx([4, 36], rel=0.2)
    assert np.std(frame_errors) == pytest.approx(1, abs=0.15)
    assert flagged <= 6  # 1,920 tests at 0.001.


@pytest.mark.parametrize("source", ["list", "reference"])
def test_jumps_come_from_a_list_or_from_the_reference(source):
    series = simulation.Series(2)
    solutions = [series.solution(epoch, numbered=False) for epoch in EPOCHS]
    options = {"reference": series.reference()}
    if source == "list":
        intervals = Interval("P", "1", -np.inf, 2021), Interval("P", "2", 2021, np.inf)
        options["discontinuities"] = Discontinuities("list", {("S000", "A"): intervals})
    else:
        options["reference"] = frames.combine(
            [series.solution(epoch) for epoch in EPOCHS], **options
        )
    assert np.abs(errors_of(series, frames.combine(solutions, **options).points)).max() < 0.004


def test_a_listed_change_of_velocity_gives_two_velocities():
    series = simulation.Series(3)
    solutions = [series.solution(epoch) for epoch in EPOCHS]
    for index, each in enumerate(solutions):
        bent = each.coordinates.copy()
        bent[1, 0] += 0.05 * max(each.epochs[0] - 2021, 0)
        solutions[index] = each.replace(coordinates=bent)
    intervals = Interval("V", "1", -np.inf, 2021), Interval("V", "2", 2021, np.inf)
    listed = Discontinuities("list", {("S001", "A"): intervals})
    points = frames.combine(solutions, reference=series.reference(), discontinuities=listed).points
    before, after = points.select(["S001_1", "S001_2"]).velocities
    assert after - before == pytest.approx([0.05, 0, 0], abs=0.012)


def test_post_seismic_motion_is_taken_out_of_a_series():
    series = simulation.Series(4)
    model = PostSeismic("model", {("S000", "", ""): StationModel((Term(2021, 2, True, 0.1, 0.2),))})
    solutions = [series.solution(epoch) for epoch in EPOCHS]
    for index, each in enumerate(solutions):
        lifted, years = each.coordinates.copy(), max(each.epochs[0] - 2021, 0)
        lifted[0] += 0.1 * np.log(1 + years / 0.2) * lifted[0] / np.linalg.norm(lifted[0])
        solutions[index] = each.replace(coordinates=lifted)
    result = frames.combine(solutions, reference=series.reference(), post_seismic=model)
    assert np.abs(errors_of(series, result.points)).max() < 0.004


def test_a_station_seen_once_keeps_its_epoch_and_gets_no_velocity():
    series = simulation.Series(5)
    solutions = [series.solution(epoch, rows=slice(2, None)) for epoch in EPOCHS[1:]]
    solutions.append(series.solution(EPOCHS[0], rows=slice(1, None)))
    with pytest.warns(frames.FramesWarning, match="no velocity for S001"):
        result = frames.combine(solutions, reference=series.reference())
    lone = result.points.select(["S001"])
    assert lone.epochs[0] == EPOCHS[0]
    assert lone.velocity_sigmas == pytest.approx(0.1)
    assert (np.abs(lone.coordinates - series.truth(EPOCHS[0])[1]) < 3.5 * lone.sigmas).all()
    assert lone.sigmas.max() < 0.01


def test_a_tie_joins_a_station_that_moves_with_its_neighbour():
    series = simulation.Series(6)
    vector = np.array([30.0, -20.0, 10.0])
    places = series.truth(2010)[5] + np.array([0 * vector, vector]) + 0.7
    tie = Points(["S005", "VLBI"], places, sigmas=0.001, epochs=2010)
    solutions = [series.solution(epoch) for epoch in EPOCHS]
    pair = frames.combine(solutions, reference=series.reference(), ties=[tie]).points.select(
        ["S005", "VLBI"]
    )
    assert np.diff(pair.coordinates, axis=0)[0] == pytest.approx(vector, abs=1e-7)
    assert np.array_equal(*pair.velocities)
    assert np.diff(pair.sigmas**2, axis=0) == pytest.approx(2e-6)


def test_solutions_with_velocities_get_rates_of_their_own():
    series = simulation.Series(7)
    halves = [
        frames.combine([series.solution(epoch) for epoch in EPOCHS[start::2]]) for start in (0, 1)
    ]
    solutions = [half.points.select(series.names[1:]) for half in halves]
    solutions = [each.replace(sigmas=0.001, velocity_sigmas=0.001) for each in solutions]
    result = frames.combine(solutions, reference=series.reference(), epoch=2021)
    assert np.abs(result.points.velocities - series.velocities[1:]).max() < 0.003
    assert np.abs(result.points.coordinates - series.positions[1:]).max() < 0.003
    assert len(result.solutions[0].transformation.parameters) == 14


def test_without_a_reference_the_frame_is_the_mean_in_any_order():
    series = simulation.Series(8)
    solutions = [series.solution(2020.5) for _ in range(4)]
    one, other = (frames.combine(order).points for order in (solutions, solutions[::-1]))
    mean = np.mean([each.coordinates for each in solutions], axis=0)
    assert np.abs(one.coordinates - other.coordinates).max() < 1e-8
    assert np.abs(frames.fit(mean, one.coordinates).transformation.apply(mean) - mean).max() < 1e-7


def test_a_blunder_is_named_with_its_solution():
    series = simulation.Series(9)
    solutions = [series.solution(2020.5) for _ in range(8)]
    wrong = solutions[2].coordinates.copy()
    wrong[4] += 0.05
    solutions[2] = solutions[2].replace(coordinates=wrong)
    assert frames.combine(solutions).outliers[0][:2] == ("solution 3", "S004")


def test_refusals(tmp_path):
    series = simulation.Series(10)
    west, east = (series.solution(2020.5, rows=rows) for rows in (slice(0, 8), slice(7, 12)))
    with pytest.raises(frames.UndeterminedError, match=r"undetermined \(a defect of 4"):
        frames.combine([west, east])
    with pytest.raises(frames.UndeterminedError, match="leaves A, B undetermined"):
        frames.combine([west], ties=[east.select([0, 1]).replace(names=["A", "B"])])
    with pytest.raises(frames.InputError, match=r"S000 lies .* km from where solution 1 has it"):
        frames.combine([west, west.replace(names=west.names[::-1]).select(["S000"])])
    with pytest.raises(frames.InputError, match="solution 2 has no epoch"):
        frames.combine([west, west.replace(epochs=None)])
    with pytest.raises(frames.InputError, match="a tie needs sigmas"):
        frames.combine([west], ties=[east.replace(covariance=None)])
    with pytest.raises(frames.InputError, match="holds at 2020"):
        frames.combine([west], epoch=2025)
    with pytest.raises(frames.InputError, match="given twice"):
        frames.combine([tmp_path / "a.snx", tmp_path / "." / "a.snx"])
    with pytest.raises(frames.InputError, match="no solution"):
        frames.combine([])


def test_beyond_the_memory_budget_weights_wait_on_disk(tmp_path, monkeypatch):
    series = simulation.Series(11, count=60)
    paths = [tmp_path / f"{index}.snx" for index in range(16)]
    for path in paths:
        frames.write(series.solution(2020.5), path)
    expected, matrix = frames.combine(paths), 8 * 180**2
    monkeypatch.setattr(weights, "MEMORY_BUDGET", 2 * matrix)
    monkeypatch.setattr(equations, "BATCH_ELEMENTS", 180**2)
    peaks = []
    for count in (4, 16):
        tracemalloc.start()
        result = frames.combine(paths[:count])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Twelve more solutions take less than three of their matrices would.
    assert peaks[1] - peaks[0] < 3 * matrix
    assert np.abs(result.points.coordinates - expected.points.coordinates).max() < 1e-9
    assert np.allclose(result.points.sigmas, expected.points.sigmas, 1e-9, 0)

    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", full)
    with pytest.raises(frames.InputError, match=r"No space left.*TMPDIR"):
        frames.combine(paths)


def test_each_file_is_read_once(tmp_path, monkeypatch):
    series, paths = simulation.Series(14), [tmp_path / f"{day}.snx" for day in range(16)]
    for path, epoch in zip(paths, EPOCHS, strict=True):
        frames.write(series.solution(epoch), path)
    read, points_from = [], solutions_module.points_from
    monkeypatch.setattr(
        solutions_module, "points_from", lambda x, **_: read.append(x) or points_from(x)
    )
    frames.combine(paths, reject=True)
    assert read == [str(path) for path in paths]


def test_a_fault_of_every_file_is_one_warning(tmp_path):
    series, paths = simulation.Series(13), [tmp_path / f"{day}.snx" for day in range(5)]
    for path in paths:
        frames.write(series.solution(2020.5), path)
        path.write_text(path.read_text().replace(" 00036 2 ", " 00036 0 "))
    with pytest.warns(frames.FramesWarning, match="keeps its a priori .*likewise for 4 more"):
        assert len(frames.combine(paths).warnings) == 1


def test_progress_shows_on_a_terminal(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr("frames.support.progress._QUIET_SECONDS", 0)
    series = simulation.Series(12)
    frames.combine([series.solution(2020.5) for _ in range(2)])
    assert terminal.getvalue().startswith("\rcombining: reading 2 solutions")


def test_the_warkworth_telescopes_in_itrf2014(shared, command, tmp_path):
    solution, survey = shared / "sinex/APS150750.SNX", shared / "sinex/WARK2015LT.SNX"
    reference, output = shared / "frames/ITRF2014_GNSS.SSC.txt", tmp_path / "site.snx"
    outcome = command("combine", solution, "--reference", reference, "--ties", survey, "-o", output)
    assert outcome.status == 0, outcome.err
    combined, tie, aligned = (
        frames.read(output),
        frames.read(survey),
        frames.align(solution, reference).points,
    )
    assert combined.frame == "ITRF2014"
    assert np.abs(combined.select(aligned.names).coordinates - aligned.coordinates).max() < 1e-6
    assert np.abs(combined.select(aligned.names).sigmas - aligned.sigmas).max() < 1e-7
    site, vectors = combined.select(tie.names), np.kron([[1, 0, -1], [0, 1, -1]], np.eye(3))
    assert np.abs(vectors @ (site.coordinates - tie.coordinates).ravel()).max() < 1e-6
    assert (
        np.abs(vectors @ (site.covariance.dense() - tie.covariance.dense()) @ vectors.T).max()
        < 1e-12
    )


def test_three_igs_days_lie_within_millimetres_of_their_week(shared):
    week = frames.read(shared / "sinex/igs22P2223.ssc")
    result = frames.combine([shared / f"sinex/igs22P2223{day}.ssc" for day in "234"])
    pairs = match(result.points, week)
    theirs = week.coordinates[pairs.second]
    differences = east_north_up(theirs, result.points.coordinates[pairs.first] - theirs)
    assert len(pairs) == len(result.points) > 560
    assert (np.sqrt(np.mean(differences**2, axis=0)) < 0.003).all()
    assert len(result.report().splitlines()) < 140
