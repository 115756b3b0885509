import datetime as dt

import numpy as np
import pyproj
import pytest

from frames import InputError, Points
from frames.core.ellipses import error_ellipses
from frames.geodesy.ellipsoid import GRS80, horizon_at
from frames.geodesy.epochs import decimal_year, decimal_years
from frames.geodesy.units import distance_sigma, quantity
from frames.support.files import whole_file


def test_points_do_not_change():
    array = np.zeros((2, 2))
    points = Points(["007", "B"], array, sigmas=[1, 2], columns={"code": "pq"})
    array[0] = 5
    assert not points.coordinates.any()
    with pytest.raises(ValueError, match="read-only"):
        points.coordinates[0] = 1
    with pytest.raises(AttributeError):
        points.frame = "ITRF2020"
    chosen = points.replace(frame="ITRF2020").select(["B", "007"])
    assert (chosen.names, chosen.columns, chosen.frame) == (
        ("B", "007"),
        {"code": ("q", "p")},
        "ITRF2020",
    )
    assert points.frame is None


def test_a_northing_as_large_as_the_earth_is_not_geocentric():
    points = Points(None, [[500_000, 6_358_000, 40], [500_100, 6_358_200, 45]])
    assert not points.geocentric
    assert not points.replace(crs="EPSG:25832", frame="ETRF2000").geocentric
    assert points.replace(crs="EPSG:4978").geocentric
    assert points.replace(frame="ITRF2020").geocentric
    assert Points(None, [[4157222, 664789, 4774952]]).geocentric


def test_axes_turn_coordinates_velocities_and_covariance():
    points = Points(
        None,
        [[1, 2, 3]],
        velocities=[4, 5, 6],
        sigmas=[1, 2, 3],
        velocity_sigmas=[4, 5, 6],
        axes="se",
    )
    turned = points.with_axes(None)
    assert turned.coordinates.tolist() == [[2, -1, 3]]
    assert turned.velocities.tolist() == [[5, -4, 6]]
    assert turned.velocity_sigmas.tolist() == [[5, 4, 6]]
    assert turned.with_axes("se").coordinates.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coordinates": [[0, np.nan]]}, "point A: .*NaN"),
        ({"coordinates": [[0, 0], [1, 1]]}, "1 name for 2"),
        ({"coordinates": [[40, 120]], "form": "geographic"}, "in that order"),
        ({"sigmas": -1}, "negative"),
        ({"sigmas": [1, 2, 3]}, "shape"),
        ({"covariance": np.eye(4)}, "2 components"),
        ({"epochs": 26.5}, "between 1800"),
        ({"axes": "nn"}, "axes must"),
    ],
)
def test_bad_points(options, message):
    with pytest.raises(InputError, match=message):
        Points(["A"], **{"coordinates": [[0, 0]], **options})


@pytest.mark.parametrize(
    "epoch",
    [
        2026.5,
        "2026.5",
        "2026-07-02T12:00",
        "2026-07-02T14:00+02:00",
        "26:183:43200",
        "2026:183:43200",
        dt.datetime(2026, 7, 2, 12),
        np.datetime64("2026-07-02T12"),
    ],
)
def test_spellings_of_an_epoch(epoch):
    assert decimal_year(epoch) == decimal_years([epoch])[0] == 2026.5


def test_epochs_in_leap_years_and_the_last_century():
    assert decimal_year("2024-07-02") == 2024.5
    assert decimal_year("97:001:00000") == 1997.0
    assert decimal_year("10:000:00000") == decimal_year("2009-12-31")


@pytest.mark.parametrize("epoch", ["01/02/2024", "00:000:00000", "2024-13-01", "20240102", np.nan])
def test_what_is_no_epoch(epoch):
    with pytest.raises(InputError):
        decimal_year(epoch)


def test_units():
    assert quantity("7.5cc", "angle") == pytest.approx(quantity("2.43 arcsec", "angle"))
    assert quantity("3937us-ft", "length") == pytest.approx(1200)
    assert quantity("1.2ppb/yr", "scale", rate=True) == pytest.approx(1.2e-9)
    assert distance_sigma("5mm + 1ppm") == pytest.approx((0.005, 1e-6))
    for text, kind in (("1", "angle"), ("1mm", "angle"), ("1", "scale"), ("1mm/yr", "length")):
        with pytest.raises(InputError):
            quantity(text, kind)


def test_ellipsoid_against_pyproj():
    rng = np.random.default_rng(0)
    places = rng.uniform([-180, -90, -500], [180, 90, 9000], (200, 3))
    expected = np.column_stack(
        pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80").transform(*places.T)
    )
    np.testing.assert_allclose(GRS80.geocentric(places), expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(GRS80.geographic(expected), places, rtol=0, atol=1e-8)
    up = GRS80.geocentric(places + np.array([0, 0, 1])) - expected
    np.testing.assert_allclose(horizon_at(expected)[:, 2], up, atol=1e-8)


def test_an_ellipse_points_along_its_error():
    along = np.array([np.sin(2.0), np.cos(2.0)])
    block = 8 * np.outer(along, along) + np.eye(2)
    assert error_ellipses(block[None])[0] == pytest.approx([3, 1, 2.0])


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(RuntimeError), whole_file(tmp_path / "out.csv") as scratch:
        scratch.write_text("half")
        raise RuntimeError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
