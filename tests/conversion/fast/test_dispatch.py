"""The compiled loop, which large jobs take by default, against the plain path."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import frames
from frames.conversion.fast import dispatch as tuned
from frames.geodesy.ellipsoid import GRS80
from tests.conversion.places import geocentric, places

COUNT = 3000
EPOCHS = np.random.default_rng(3).uniform(1950, 2100, COUNT)
WORLD = places(COUNT, (-180, -90, 180, 90))
WORLD[:6, :2] = [[0, 90], [10, -90], [180, 0], [-180, 45], [359, 89.99999], [-45, -45]]
WORLD[6:9, 2] = [-9000, 4e5, 2e7]


@pytest.fixture
def both(monkeypatch):
    """The results and the warnings of the plain path and of the tuned one."""

    def run(*arguments, **options):
        calls, outcomes, loop = [], [], tuned.transformed
        monkeypatch.setattr(tuned, "transformed", lambda *given: calls.append(1) or loop(*given))
        for threshold in (10**9, 1):
            monkeypatch.setattr(tuned, "THRESHOLD", threshold)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                outcomes.append(frames.transform(*arguments, **options))
            outcomes.append([str(warning.message) for warning in caught])
        assert calls == [1]
        assert outcomes[1] == outcomes[3]
        return outcomes[0], outcomes[2]

    return run


@pytest.mark.parametrize("first", ["geocentric", "geographic"])
@pytest.mark.parametrize("second", ["geocentric", "geographic"])
@pytest.mark.parametrize("route", [("ITRF2020", "ETRF2000"), ("GDA94", "NAD83(2011)")])
def test_every_form_agrees(both, first, second, route):
    given = WORLD if first == "geographic" else GRS80.geocentric(WORLD)
    results = both(given, *route, epoch=EPOCHS, source_crs=first, target_crs=second)
    if second == "geographic":
        assert np.abs(results[1][:, 0]).max() <= 180
        results = [GRS80.geocentric(result) for result in results]
    assert np.abs(results[0] - results[1]).max() < 1e-7


def test_points_grids_plans_and_large_rotations(both):
    points = frames.Points(None, geocentric(COUNT), epochs=EPOCHS, frame="ITRF2014")
    plain, quick = both(points, target="ETRF2000", target_crs=25831)
    assert (quick.form, quick.crs, quick.frame) == ("grid", "EPSG:25831", "ETRF2000")
    assert np.abs(plain.coordinates - quick.coordinates).max() < 1e-7
    plain, quick = both(np.asfortranarray(places(COUNT)[:, :2]), 9990, 9067, epoch=2020)
    assert np.abs(plain - quick).max() < 1e-12
    turn = frames.Helmert(rz="40deg", rx="3deg", convention="position-vector")
    plain, quick = both(WORLD, using=turn, source_crs="geographic", target_crs="geographic")
    assert np.abs(GRS80.geocentric(plain) - GRS80.geocentric(quick)).max() < 1e-7


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
def test_velocities_and_covariance_agree_too(monkeypatch):
    options = {"sigmas": 0.01, "velocities": [0.01, 0.02, -0.01], "velocity_sigmas": 0.001}
    points = frames.Points(None, GRS80.geocentric(WORLD), epochs=EPOCHS, **options)
    plain = frames.transform(points, "ETRF2000", "GDA94")
    monkeypatch.setattr(tuned, "THRESHOLD", 1)
    quick = frames.transform(points, "ETRF2000", "GDA94")
    assert 0 < np.abs(plain.coordinates - quick.coordinates).max() < 1e-7
    assert np.abs(plain.velocities - quick.velocities).max() < 1e-9
    assert np.abs(plain.covariance.blocks() - quick.covariance.blocks()).max() < 1e-12


def test_fast_rates_are_left_to_the_plain_path():
    spin = frames.Helmert(drz="1deg", epoch=2000, convention="position-vector")
    assert tuned.polynomial(spin) is None


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (np.inf, "NaN"), (91, "latitude")])
def test_faults_are_found_by_default(value, message):
    given = places(tuned.THRESHOLD)
    given[77_777, 1] = value
    with pytest.raises(frames.InputError, match=f"77778.*{message}"):
        frames.transform(given, 9989, 7931, epoch=2020)


def test_threads_share_nothing_and_the_input_is_left_alone():
    given = geocentric(tuned.THRESHOLD)
    kept = given.copy()

    def run(epoch):
        return frames.transform(given, "ITRF2020", "ETRF2000", epoch=epoch)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, range(2000, 2008)))
    assert all((result == run(2000 + step)).all() for step, result in enumerate(results))
    assert results[0].flags.writeable
    assert (given == kept).all()
