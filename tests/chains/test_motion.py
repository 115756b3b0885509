"""Every verb takes a point to an epoch alike, post-seismic model included."""

import numpy as np
import pytest

import frames
from frames.stations.motion import moved
from tests.chains import representations as ways

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

EPOCH = 2016.0
# Three stations that earthquakes moved by decimetres, and five quiet ones around the world.
CODES = ("TSKB", "CONZ", "MIZU", "WTZR", "ALGO", "HRAO", "YAR2", "KOKB")


@pytest.fixture(scope="module")
def files(shared):
    return shared / "frames/ITRF2014_GNSS.SSC.txt", shared / "frames/ITRF2014-psd-gnss.dat"


@pytest.fixture(scope="module")
def catalog(files):
    whole = frames.read(files[0], post_seismic=files[1])
    return whole[np.isin(whole.columns["site_code"], CODES)]


@pytest.fixture(scope="module")
def expected(files):
    """The reader's own result, which other tests hold to the published examples."""
    bent, linear = (
        frames.read(files[0], post_seismic=each, epoch=EPOCH)[CODES] for each in (files[1], None)
    )
    assert np.abs(bent.coordinates - linear.coordinates).max() > 0.3
    return frames.Points(bent.names, bent.coordinates, sigmas=0.002, epochs=EPOCH, frame="ITRF2014")


def by_transform(catalog, expected):
    return frames.transform(catalog, to_epoch=EPOCH)


def by_fit(catalog, expected):
    return frames.fit(expected, catalog)


def by_align(catalog, expected):
    return frames.align(expected, catalog)


def by_align_of_the_catalog(catalog, expected):
    return frames.align(catalog, expected, epoch=EPOCH)


def by_combine(catalog, expected):
    return frames.combine([expected, expected], reference=catalog)


@pytest.mark.parametrize(
    "verb", [by_transform, by_fit, by_align, by_align_of_the_catalog, by_combine]
)
def test_every_verb_finds_the_stations_at_the_same_places(verb, catalog, expected):
    points = verb(catalog, expected).points
    distances = np.linalg.norm(points.coordinates[:, None] - expected.coordinates, axis=2)
    assert distances.min(axis=0).max() < 1e-6


@pytest.mark.parametrize("extension", ["csv", "nc", "snx", "xlsx"])
def test_a_file_that_loses_the_model_says_so(extension, catalog, tmp_path):
    with pytest.warns(frames.FramesWarning, match="post-seismic model is not kept"):
        frames.write(catalog, tmp_path / f"catalog.{extension}")


@pytest.mark.parametrize("kind", ways.KINDS)
def test_motion_is_the_same_in_every_form(kind):
    datum, generator = ways.DATUMS[1], np.random.default_rng(1)
    xyz = ways.site(datum, generator)
    velocities = generator.normal(size=xyz.shape) * 0.03
    turn = ways.jacobians(xyz, datum, ways.labels_of(kind, datum))
    points = ways.expressed(xyz, np.tile(np.eye(3) * 1e-6, (8, 1, 1)), datum, kind)
    later = moved(points.replace(velocities=np.einsum("nij,nj->ni", turn, velocities)), 2030.0)
    assert (later.form, later.crs, later.axes) == (points.form, points.crs, points.axes)
    assert np.abs(ways.physical(later, xyz, datum)[0] - (xyz + 10 * velocities)).max() < 1e-6
