"""GSI from total stations: units, faces and rounds, bad pointings, and damaged files."""

import re

import numpy as np
import pytest

import frames
from frames.geodesy.units import ARCSEC, US_FOOT
from frames.observations.network import contents_of
from tests.formats.fuzzing import fuzz, reader
from tests.formats.gsi.books import GON, MARKS, block, example, pointing, setup, sight

INSTRUMENT = "direction=1arcsec,zenith=2arcsec,slope=1mm"
TRUE = np.ravel([np.mod(sight("S1", target), [2 * np.pi, 9, 999]) for target in "ABC"])
# The last digit of an angle and of a distance.
DIGIT = np.tile([0.1 * ARCSEC, 0.1 * ARCSEC, 1e-4], 3)


@pytest.fixture
def read(tmp_path):
    def contents(lines, **options):
        return contents_of(reader(tmp_path)("".join(lines), suffixes=(".gsi",), **options))

    return contents


@pytest.mark.parametrize("coded", [True, False])
@pytest.mark.parametrize("width", [8, 16])
@pytest.mark.parametrize("unit", "2345")
def test_means_are_free_of_the_instruments_errors(read, unit, width, coded):
    """The direction to A is 3 arcseconds, so its readings lie on both sides of zero."""
    found = read(setup("S1", coded=coded, width=width, unit=unit))
    assert (np.abs(found.observations.values - TRUE) < DIGIT).all()
    assert found.observations.from_heights.tolist() == [0, 1.5, 1.5] * 3
    assert found.observations.to_heights == pytest.approx([0, 1.3, 1.3] * 3)
    assert not found.points.known.any()
    (summary,) = found.field_book.setups
    errors = summary.collimation, summary.index_error
    assert errors == pytest.approx((0.003 * GON, -0.002 * GON), abs=0.1 * ARCSEC)


def test_rounds_on_other_settings_of_the_circle(read):
    found = read(setup("S1", turns=(0, 66.67 * GON, 200 * GON)))
    assert (np.abs(found.observations.values - TRUE) < DIGIT).all()


def test_faces_that_were_not_read_equally_often(read):
    lines = [
        *setup("S1", turns=[0]),
        pointing("S1", "B"),
        pointing("S1", "B"),
        pointing("S1", "S2"),
    ]
    values = read(lines).observations.values
    assert (np.abs(values[:9] - TRUE) < DIGIT).all()
    assert values[9:11] == pytest.approx(sight("S1", "S2")[:2], abs=0.1 * ARCSEC)


def test_a_new_orientation_on_one_target_starts_a_set(read):
    lines = [*setup("S1", "AB", turns=[0]), *setup("S1", "AC", turns=[1.0])[1:]]
    with pytest.warns(frames.FramesWarning, match="line 6: the direction to A has changed"):
        assert read(lines).observations.sets.tolist() == [0] * 6 + [1] * 6


def test_scatter_by_simulation(read):
    generator, sigmas = np.random.default_rng(3), np.array([2 * ARCSEC, 3 * ARCSEC, 5e-4])
    lines = setup("S1", turns=[]) + [
        pointing("S1", target, face, errors=sigmas * generator.normal(size=3))
        for _ in range(60)
        for face in (1, -1)
        for target in "ABC"
    ]
    (summary,) = read(lines).field_book.setups
    found = summary.direction_scatter, summary.zenith_scatter, summary.slope_scatter
    assert found == pytest.approx(sigmas, rel=0.1)


@pytest.mark.parametrize("row", [1, 5, 12])
@pytest.mark.parametrize("errors", [(0.02 * GON, 0, 0), (2.0, 0, 0), (0, GON, 0), (0, 0, 0.034)])
def test_a_gross_error_is_left_out(read, row, errors):
    lines = setup("S1")
    lines[row] = pointing("S1", "ABCCBA"[(row - 1) % 6], 1 if row == 1 else -1, errors=errors)
    with pytest.warns(frames.FramesWarning, match=f"1 reading far .* left out: line {row + 1} "):
        found = read(lines)
    assert (np.abs(found.observations.values - TRUE) < DIGIT).all()


def test_a_small_error_is_reported_and_kept(read):
    lines = setup("S1")
    lines[2] = pointing("S1", "B", errors=(16 * ARCSEC, 0, 0))
    with pytest.warns(frames.FramesWarning, match=r"kept: line 3 \(direction S1 to B, \+16"):
        values = read(lines).observations.values
    assert values[3] - TRUE[3] == pytest.approx(4 * ARCSEC, abs=0.1 * ARCSEC)


def test_two_readings_that_contradict_each_other_give_no_mean(read):
    lines = setup("S1", turns=[0])
    lines[2] = pointing("S1", "B", errors=(0, 0, 1.0))
    with pytest.warns(frames.FramesWarning, match="2 readings .* left out"):
        assert len(read(lines).observations) == 8


def test_another_height_of_the_target_is_another_observation(read):
    lines = setup("S1", "A")
    lines[3:] = [line.replace("1300 ", "1800 ") for line in lines[3:]]
    assert read(lines).observations.to_heights == pytest.approx([0, 1.3, 1.3, 1.8, 1.8])


def test_feet_must_be_named(read):
    lines = [line.replace("31..06", "31..07") for line in setup("S1", coded=False)]
    with pytest.raises(frames.InputError, match=r"line 2: word 31 is in feet.*length_unit="):
        read(lines)
    slope = read(lines, length_unit="us-ft").observations.values[2]
    assert slope == pytest.approx(round(TRUE[2], 4) * US_FOOT, abs=1e-9)
    with pytest.raises(frames.InputError, match="leave out length_unit="):
        read(setup("S1"), length_unit="ft")


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (setup("S1")[1:], "line 1: no record names the station.*net@1"),
        ([block(("410001", "20"), ("42....", "S2")), *setup("S1")], r"not used \(code 20\)"),
        ([block(("410001", "21"), ("42....", "S1")), *setup("S1")[1:]], "no instrument height"),
    ],
)
def test_what_a_file_lacks_is_said(read, lines, warning):
    with pytest.warns(frames.FramesWarning) as caught:
        read(lines)
    assert any(re.search(warning, str(one.message)) for one in caught)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("31..06+0", "31..06+", "line 2: word 31 needs 16 digits"),
        ("31..06", "31..02", "line 2: word 31 is a length"),
        ("21.322", "21.320", "line 2: word 21 is an angle"),
        (" 22.322", " 2x.322", "line 2: expected a GSI word"),
        ("1300 \n*", "1300 ", "line 2: word 11 stands twice"),
        ("00A ", "0S1 ", "line 2: the target S1 is the station itself"),
    ],
)
def test_faults_name_their_line(read, old, new, message):
    with pytest.raises(frames.InputError, match=message):
        read("".join(setup("S1")).replace(old, new, 1))


def test_coordinates_in_gsi_serve_as_the_points(tmp_path, command):
    words = ("81..00", "82..00", "83..00")
    control = [
        block(("110001", name), *zip(words, np.multiply(MARKS[name], 1000), strict=True))
        for name in "AB"
    ]
    (tmp_path / "control.gsi").write_text("".join(control))
    for station in ("S1", "S2"):
        (tmp_path / f"{station}.gsi").write_text("".join(setup(station)))
    files = [tmp_path / name for name in ("S1.gsi", "control.gsi", "S2.gsi")]
    result = command("adjust", *files, "--fix", "A,B", "--instrument", INSTRUMENT, "--json").json
    for row in result["points"]:
        assert (row["east"], row["north"], row["h"]) == pytest.approx(MARKS[row["name"]], abs=6e-4)
    assert [row["station"] for row in result["field_book"]["setups"]] == ["S1", "S2"]
    assert "Setups" in command("adjust", *files, "--instrument", INSTRUMENT).out


@pytest.mark.slow
def test_fuzzed(tmp_path):
    text = "".join(setup("S1", turns=[0]) + setup("S2", turns=[0, 1], width=8))
    assert 10 < fuzz(reader(tmp_path), [text], (".gsi",), range(150), instrument=INSTRUMENT) < 140


def test_the_sample_is_the_simulated_one(examples):
    assert (examples / "field-book.gsi").read_text() == example()


def test_a_book_that_is_said_to_be_reduced_is_told_that_the_earth_is_then_flat(examples, command):
    words = ["adjust", examples / "field-book.gsi", "--instrument"]
    said = command(*words, "direction=1arcsec,zenith=2arcsec,slope=1mm", "--reduced").err
    assert "leaves out the Earth's curvature" in said and "no effect" not in said
