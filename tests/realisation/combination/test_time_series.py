"""Outliers, seasons and jumps in a combination, in simulations and on real series."""

import tarfile
from functools import cache

import numpy as np
import pytest
import xarray

import frames
from frames.geodesy.epochs import as_datetime
from tests.realisation import simulated_series
from tests.realisation.simulated_series import Network, horizons

pytestmark = pytest.mark.filterwarnings("ignore:jumps were found at")
WEEKS = 2017 + np.arange(208) / 52


@pytest.mark.parametrize("dense", [False, True])
def test_rejecting_is_leaving_out(dense):
    network = Network.simulate(1, 8, WEEKS[::8], flickering=0)
    network.add_outliers(4)
    network.local[2, 5] += 3.0
    network.outliers.add((2, 5))
    solutions = list(network.solutions(dense=dense))
    options = {"reference": network.reference(), "sigma": "apriori"}
    result = frames.combine(solutions, reject=True, **options)
    planted = {(network.names[station], f"solution {day + 1}") for station, day in network.outliers}
    assert {(each.name, each.source) for each in result.rejected} == planted
    assert result.statistics.flagged == 0
    gross = next(each for each in result.rejected if each.source == "solution 6")
    assert gross.values == pytest.approx([-3, -3, -3], abs=0.02)
    for station, day in network.outliers:
        solutions[day] = solutions[day].select(
            np.array(solutions[day].names) != network.names[station]
        )
    expected = frames.combine(solutions, **options)
    assert np.abs(result.points.coordinates - expected.points.coordinates).max() < 1e-8
    assert np.allclose(result.points.sigmas, expected.points.sigmas, 1e-6, 0)
    assert result.statistics.dof == expected.statistics.dof
    assert result.statistics.vtpv == pytest.approx(expected.statistics.vtpv, rel=1e-6)
    ours, theirs = (each.solutions[5].transformation for each in (result, expected))
    assert ours.parameters == pytest.approx(theirs.parameters, rel=1e-5, abs=0)
    assert ours.sigmas == pytest.approx(theirs.sigmas, rel=1e-5, abs=0)


def test_a_noisy_station_is_not_eaten_away():
    network = Network.simulate(2, 30, WEEKS[::4], flickering=0)
    network.local[3] *= 5
    assert len(frames.combine(network.solutions(), reject=True).rejected) <= 6


def test_of_two_positions_that_disagree_neither_is_rejected():
    network = Network.simulate(3, 12, np.full(2, 2020.0), flickering=0)
    network.local[4, 0] += 0.1
    result = frames.combine(network.solutions(), reject=True, sigma="apriori")
    assert result.rejected == () and result.outliers[0].name == "S004"


def test_a_large_jump_is_not_found_again_at_every_other_station():
    network = Network.simulate(4, 10, WEEKS[::2])
    network.local[0, 50:] += [0.8, -0.5, 0.2]
    network.local[1, 50:] += [0.02, 0.0, 0.0]
    network.local[2, 20:70] += [0.0, 0.0, 0.04]
    jumps = frames.combine(network.solutions(), find_jumps=True, jump_alpha=1e-4).jumps
    dates = [np.searchsorted(network.epochs, jump.epoch) for jump in jumps]
    assert [jump.name for jump in jumps] == ["S000", "S001", "S002", "S002"]
    assert dates == [50, 50, 20, 70]
    assert (np.abs(jumps[0].size - [0.8, -0.5, 0.2]) < 5 * jumps[0].sigmas).all()


def test_the_list_of_jumps_can_be_edited_and_passed_back(command, tmp_path):
    network = Network.simulate(5, 6, WEEKS[::5])
    network.add_jump(1, times=15)
    network.add_jump(4, times=15)
    paths = [tmp_path / f"{index}.csv" for index in range(len(network.epochs))]
    for path, solution in zip(paths, network.solutions(), strict=True):
        frames.write(solution, path)
    listed = tmp_path / "jumps.snx"
    found = command("combine", *paths, "--find-jumps", "--save-jumps", listed, "--json").json
    assert [jump["name"] for jump in found["jumps"]] == ["S001", "S004"]
    assert [j["epoch"] for j in found["jumps"]] == pytest.approx(
        [network.jumps[n][0] for n in ("S001", "S004")], abs=1e-7
    )
    again = frames.combine(paths, discontinuities=listed).points
    assert again.names == tuple(row["name"] for row in found["points"])
    assert np.abs(again.velocities[:, 0] - [row["vx"] for row in found["points"]]).max() < 2e-5

    lines = listed.read_text().splitlines()
    first, second = (line for line in lines if line.startswith(" S004") and " P -" in line)
    assert "found: E" in first
    lines[lines.index(first)] = first[:29] + second[29:]
    lines.remove(second)
    listed.write_text("\n".join(lines))
    names = frames.combine(paths, discontinuities=listed).points.names
    assert "S001_2" in names and "S004" in names


def test_a_station_with_a_short_series_gets_no_seasons_and_no_search():
    network = Network.simulate(6, 6, WEEKS[:130:4], seasonal=0.002)
    solutions = [
        each.select(slice(5 + (index < 8))) for index, each in enumerate(network.solutions())
    ]
    with pytest.warns(frames.FramesWarning):
        result = frames.combine(solutions, seasonal=True, find_jumps=True, jump_alpha=1e-4)
    assert [text.count("S00") for text in result.warnings] == [1, 1]
    assert np.isnan(result.realistic_velocity_sigmas).all(axis=1).tolist() == [False] * 5 + [True]


@cache
def simulated(seed):
    """Four years of weeks with flicker noise, seasons, outliers, and jumps at a third of 24."""
    network = Network.simulate(seed, 24, WEEKS, seasonal=0.001)
    for station in range(8):
        network.add_jump(station, times=6)
    network.add_outliers(25)
    options = {"reject": True, "seasonal": True, "find_jumps": True}
    stable = network.names[8:]
    return network, frames.combine(
        network.solutions(), reference=network.reference(), stations=stable, **options
    )


@pytest.mark.slow
def test_a_network_with_everything_in_it():
    errors, formal, missed, false = [], [], 0, 0
    for network, result in map(simulated, range(4)):
        true = {name: epoch for name, (epoch, _) in network.jumps.items()}
        right = sum(abs(jump.epoch - true.get(jump.name, 0)) < 0.03 for jump in result.jumps)
        missed += 8 - right
        false += len({j.name for j in result.jumps if abs(j.epoch - true.get(j.name, 0)) >= 0.03})
        planted = {(network.names[station], WEEKS[week]) for station, week in network.outliers}
        assert planted <= {(each.name, each.epoch) for each in result.rejected}
        assert len(result.rejected) <= 25 + 12
        rows = np.unique(result.points.columns["site_code"], return_index=True)[1]
        turn = horizons(network.positions)
        error = np.einsum("nij,nj->ni", turn, result.points.velocities[rows] - network.velocities)
        errors.append(error / result.realistic_velocity_sigmas[rows])
        white = [[row[f"sv{axis}"] for axis in "enu"] for row in result.as_json()["velocities"]]
        formal.append(error / np.array(white)[rows])
    # 96 stations at 0.01, and 288 velocities, within three sigmas of sampling error.
    assert missed <= 1 and false <= 4
    assert 0.90 <= np.mean(np.abs(errors) < 1.96) <= 0.985
    assert np.mean(np.abs(formal) < 1.96) < 0.5


def test_the_series_hold_each_stations_residuals_and_each_solutions_parameters():
    network, result = simulated(0)
    series = result.series()
    assert dict(series.sizes) == {"time": 208, "station": 24, "component": 3}
    assert series.tz.values.tolist() == [
        part.transformation.parameters["tz"] for part in result.solutions
    ]
    assert int(series.rejected.sum()) == len(result.rejected)
    one = result.rejected[0]
    at = series.sel(station=one.name, time=as_datetime(one.epoch))
    assert at.rejected and at.solution == one.source and (at.residual == one.values).all()
    # The motion less the residual is where the solutions put the station.
    own = series.sel(station="S003")
    true = (network.coordinates()[3] - network.positions[3]) @ horizons(network.positions)[3].T
    assert ((own.motion - own.residual - true).std("time") < [0.0015, 0.0015, 0.004]).all()


def test_the_page_plots_residuals_and_parameters():
    figure = simulated(0)[1].plot()
    titles = [axes.get_title("left") for axes in figure.axes]
    assert sum(title.startswith("Residuals of S00") for title in titles) == 4
    panels = figure.axes[titles.index("Parameters: each solution to the combination")].child_axes
    assert [panel.get_ylabel() for panel in panels][::3] == ["tx (mm)", "rx (mas)", "s (ppb)"]


def test_one_stations_series(examples, command, tmp_path):
    path = examples / "series-DEMO.txyz2"
    assert path.read_text() == simulated_series.sample()
    outputs = "--series", tmp_path / "series.nc", "--report", tmp_path / "page.html"
    result = command(
        "combine", path, "--find-jumps", "--seasonal", "--reject", *outputs, "--json"
    ).json
    (jump,), velocity = result["jumps"], result["velocities"][0]
    assert jump["name"] == "DEMO" and jump["date"][:10] in (
        "2022-03-14",
        "2022-03-15",
        "2022-03-16",
    )
    for axis, size, speed in zip("enu", [0.008, -0.005, 0.015], [0.02, 0.015, 0.0], strict=True):
        assert abs(jump[f"d{axis}"] - size) < 3 * jump[f"s{axis}"]
        assert abs(velocity[f"v{axis}"] - speed) < 3 * velocity[f"realistic_sv{axis}"]
    assert result["solutions"][0]["transformation"]["parameters"] == {}
    assert 3 <= len(result["rejected"]) <= 6
    with xarray.open_dataset(tmp_path / "series.nc") as series:
        assert series.residual.shape == (609, 1, 3) and "tx" not in series
        assert str(series.time.values[0]).startswith("2019-01-01T12:00")
    assert command("combine", path, "--series", tmp_path / "series.csv").status == 2


def test_several_analyses_of_the_same_days_count_once():
    network = Network.simulate(8, 8, WEEKS[::3] + 0.001)
    network.add_jump(2, times=12)
    once = frames.combine(network.solutions(), find_jumps=True, sigma="apriori")
    twice = [*network.solutions(), *network.solutions()]
    twice = frames.combine(twice, find_jumps=True, sigma="apriori")
    assert [jump[:2] for jump in twice.jumps] == [jump[:2] for jump in once.jumps] != []
    assert np.allclose(twice.realistic_velocity_sigmas, once.realistic_velocity_sigmas, 1e-3, 0)


def test_a_series_may_come_as_one_solution_a_day():
    network = Network.simulate(7, 1, WEEKS[::4])
    network.add_jump(0, times=12)
    series = network.series(0)
    whole = frames.combine(series, find_jumps=True)
    daily = frames.combine([series.select([day]) for day in range(len(series))], find_jumps=True)
    assert [jump.epoch for jump in daily.jumps] == [whole.jumps[0].epoch]
    assert np.abs(daily.points.velocities - whole.points.velocities).max() < 1e-12


@pytest.mark.filterwarnings("ignore:inputs without Helmert parameters")
def test_potsdam(shared):
    series = frames.read(shared / "producers/POTS.txyz2.gz")
    options = {"seasonal": True, "reject": True}
    searched = frames.combine(series, find_jumps=True, jump_alpha=0.05, **options)
    # Two of the five that the IGS lists, on 2009-04-15 at 13:15 and 2011-02-15 at 17:00.
    assert [f"{as_datetime(jump.epoch):%F}" for jump in searched.jumps] == [
        "2009-04-15",
        "2011-02-16",
    ]
    reference = frames.read(shared / "frames/ITRF2014_GNSS.SSC.txt")
    listed = frames.combine(
        series, discontinuities=shared / "producers/soln.snx.gz", reference=reference, **options
    )
    assert len(listed.points) == 6
    turn = horizons(listed.points.coordinates[:1])[0]
    for result in (searched, listed):
        difference = turn @ (
            result.points.velocities[0] - reference.select(["POTS_5"]).velocities[0]
        )
        assert (np.abs(difference) < 3 * result.realistic_velocity_sigmas[0]).all()
        assert (np.abs(difference) < [0.0002, 0.0002, 0.001]).all()


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_eight_real_solutions_stack_to_itrf2014(shared, tmp_path):
    with tarfile.open(shared / "producers/igs-2010-2024-110-stations.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    result = frames.combine(
        sorted(tmp_path.iterdir()),
        reference=shared / "frames/ITRF2014_GNSS.SSC.txt",
        discontinuities=shared / "producers/soln.snx.gz",
        post_seismic=shared / "frames/ITRF2014-psd-gnss.dat",
    )
    rows = result.as_json()["reference_residuals"]
    differences = np.linalg.norm([[row[f"dv{axis}"] for axis in "enu"] for row in rows], axis=1)
    assert len(differences) == 108 and np.median(differences) < 0.00155
