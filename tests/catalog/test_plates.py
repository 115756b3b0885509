"""Checking points against a plate's outline, here a made one."""

import json

import numpy as np
import pytest

import frames
from frames.catalog.catalog import as_catalog, datum_given
from frames.catalog.grids import Grids
from frames.catalog.plates import plate_motion
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.units import MAS


def box(west, south, east, north):
    return [[[west, south], [east, south], [east, north], [west, north], [west, south]]]


def write(path, *geometries):
    features = [
        {"properties": {"Code": code}, "geometry": {"type": kind, "coordinates": rings}}
        for code, kind, rings in geometries
    ]
    path.write_text(json.dumps({"features": features}))


@pytest.fixture
def outlines(tmp_path):
    pacific = [box(150, -30, 180, 30), box(-180, -30, -150, 30)]
    write(
        tmp_path / "PB2002_plates.json",
        ("PA", "MultiPolygon", pacific),
        ("EU", "Polygon", box(0, 30, 60, 70)),
    )
    write(tmp_path / "PB2002_orogens.json", ("", "Polygon", box(20, 40, 30, 45)))
    return tmp_path


def motion(plate, folder=None):
    catalog = as_catalog(None)
    return plate_motion(
        catalog, plate, None, False, datum_given(catalog, "ITRF2020"), Grids.of(folder)
    )


@pytest.mark.parametrize(
    ("plate", "place", "doubt"),
    [
        ("EURA", (30, 55), None),
        ("EURA", (25, 42), "deforming"),
        ("EURA", (30, 31), "deforming"),
        ("EURA", (30, 29.5), "deforming"),
        ("EURA", (30, 33), None),
        ("EURA", (30, 20), "not on plate"),
        ("PCFC", (180, 0), None),
        ("PCFC", (-179.5, 0), None),
        ("PCFC", (0, 90), "not on plate"),
    ],
)
def test_points_off_the_plate_or_near_its_edge(outlines, plate, place, doubt):
    doubts = motion(plate, outlines).doubts(GRS80.geocentric(np.array([[*place, 0.0]])))
    raised = [text for text, rows in doubts if rows[0]]
    assert len(raised) == (doubt is not None)
    assert all(doubt in text for text in raised)


def test_the_command_warns_or_says_that_nothing_was_checked(outlines, command):
    (table := outlines / "p.csv").write_text("name,lat,lon,h\nON,55,30,0\nOFF,20,30,0\n")
    job = ["transform", table, "--from=ITRF2020", "--epoch=2020", "--to-epoch=2025", "--plate=EURA"]
    assert "(OFF) not on plate EURA" in command(*job, "--grids", outlines).err
    assert "Nothing checked" in command(*job).out


@pytest.mark.parametrize(
    "content", ["", "[]", '{"features": [{"geometry": 1}]}', '{"features": []}']
)
def test_a_damaged_file_is_named(outlines, content):
    (outlines / "PB2002_plates.json").write_text(content)
    with pytest.raises(frames.InputError, match="PB2002_plates"):
        motion("EURA", outlines).doubts(np.zeros((1, 3)))


def test_a_plates_sigmas():
    assert np.sqrt(np.diag(motion("CARB").covariance)) / MAS == pytest.approx([0.076, 0.174, 0.061])
