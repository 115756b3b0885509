"""DynAdjust's geoid files."""

import random
import struct

import numpy as np
import pytest

import frames
from frames.formats.dynadjust.geoid import read_geoid, recognise_geoid
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.units import ARCSEC
from tests.formats.dynadjust.records import GEO


def surface(longitude, latitude):
    """A cubic with slopes from central differences gives back any quadratic, inside."""
    x, y = longitude - 145.2, latitude + 36.3
    return [5 + x - 2 * y + 3 * x * y + x * x, 4 * x + 0 * y, 1 - 6 * y + 0 * x]


def grid(order="<", spare=0.0, second_axis=6378137.0, gap=False):
    def records(**values):
        for key, value in values.items():
            kind = {int: "i4x", float: "d", bytes: "8s"}[type(value)]
            yield struct.pack(f"{order}8s{kind}", key.ljust(8).encode(), value)

    longitudes, latitudes = np.meshgrid(np.linspace(145.6, 145, 7), np.linspace(-36.5, -36, 6))
    nodes = np.stack([*surface(longitudes, latitudes), np.full((6, 7), spare)], axis=2)
    nodes[2, 3, 0] = -999 if gap else nodes[2, 3, 0]
    header = records(
        NUM_OREC=11, NUM_SREC=11, NUM_FILE=1, GS_TYPE=b"SECONDS ", VERSION=b"1", SYSTEM_F=b"A",
        SYSTEM_T=b"B", MAJOR_F=6378137.0, MINOR_F=0.0, MAJOR_T=second_axis, MINOR_T=0.0,
        SUB_NAME=b"A", PARENT=b"NONE", CREATED=b"", UPDATED=b"", S_LAT=-36.5 * 3600,
        N_LAT=-36.0 * 3600, E_LONG=-145.6 * 3600, W_LONG=-145.0 * 3600, LAT_INC=360.0,
        LONG_INC=360.0, GS_COUNT=42,
    )  # fmt: skip
    return b"".join(header) + nodes.astype(f"{order}f4").tobytes()


def values_of(path, content, places=((145.23, -36.27, 0),), names="A"):
    path.write_bytes(content)
    assert recognise_geoid(path)
    return read_geoid(path).at(list(names), np.array(places, float), GRS80) / [1, ARCSEC, ARCSEC]


@pytest.mark.parametrize("order", "<>")
def test_a_grid_is_interpolated_inside_and_not_outside(tmp_path, order):
    places = [(145.23, -36.27, 0), (145.37 - 360, -36.22, 0), (145.6, -36, 0), (145.61, -36.2, 0)]
    found = values_of(tmp_path / "a.gsb", grid(order), places, "ABCD")
    expected = [surface(145.23, -36.27), surface(145.37, -36.22), surface(145.6, -36)]
    assert found[:3] == pytest.approx(np.array(expected), abs=1e-6)
    assert np.isnan(found[3]).all()


def test_a_gap_in_a_grid_is_no_height(tmp_path):
    assert np.isnan(values_of(tmp_path / "a.gsb", grid(gap=True))).all()


def test_values_by_station(tmp_path):
    content = (GEO + "TRIG 7 A    1.5  2 -3\n").encode("utf-16")
    found = values_of(tmp_path / "a.geo", content, [(0, 0, 0)] * 2, ["B", "TRIG 7 A"])
    assert found == pytest.approx(np.array([[8, -5, 3], [1.5, 2, -3]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (grid(spare=0.02), "shift between datums"),
        (grid(second_axis=6378160.0), "shift between datums"),
        (grid()[:-8], "cut short"),
        (GEO.encode() + b"D 1.0 2.0\n", "line 5: expected a name, N"),
        (GEO.encode() + b"A 1 2 3\n", "line 5: station A stands twice"),
        (GEO.encode() + b"D -999 0 0\n", "cannot be the geoid's"),
    ],
    ids=range(6),
)
def test_faults(tmp_path, content, message):
    with pytest.raises(frames.InputError, match=message):
        values_of(tmp_path / "a.geo", content)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", [grid(), GEO.encode()], ids=["gsb", "geo"])
def test_fuzzed(tmp_path, content):
    read = 0
    for seed in range(300):
        generator, changed = random.Random(seed), bytearray(content)
        for _ in range(3):
            changed[generator.randrange(8, min(len(changed), 400))] = generator.randrange(256)
        try:
            read += len(values_of(tmp_path / "a.geo", changed))
        except frames.InputError as error:
            assert "a.geo" in str(error)
    assert 20 < read < 280
