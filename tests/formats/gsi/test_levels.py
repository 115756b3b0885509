"""GSI from digital levels: orders of reading, turning points, side shots and running heights."""

import pytest

import frames
from frames.observations.network import contents_of
from tests.formats.fuzzing import fuzz, reader
from tests.formats.gsi.books import level_line, running, staff

OUT = level_line(["A", "1", "2", "B"], [0.5, 0.25, -1])
BACK = level_line(["B", "1", "M7", "2", "A"], [0.1, 0.2, 0.3, -0.352])


@pytest.fixture
def read(tmp_path):
    return lambda lines: reader(tmp_path)("".join(lines), suffixes=(".gsi",))


def sections(network):
    found = contents_of(network).field_book.sections
    return [(one.start, one.end, one.setups, round(one.dh, 6)) for one in found]


@pytest.mark.parametrize(
    "order",
    [(331, 332), (332, 331), (331, 332, 336, 335), (332, 331, 335, 336), (331, 335, 332, 336)],
)
def test_any_order_of_readings(read, order):
    network = read(level_line(["A", "1", "2", "B"], [0.5, 0.25, -1], order))
    (section,) = contents_of(network).field_book.sections
    assert (section.dh, section.dh_instrument, section.length) == pytest.approx((-0.25, -0.25, 120))


def test_turning_points_are_not_joined_and_marks_are(read):
    network = read(OUT + BACK)
    assert sections(network) == [("A", "B", 3, -0.25), ("B", "M7", 2, 0.3), ("M7", "A", 2, -0.052)]
    with pytest.warns(frames.FramesWarning, match="heights are local"):
        result = frames.adjust(network, instrument="dh=1mm/sqrt(km)")
    # The loop of 280 m closes to 2 mm.
    assert result.statistics.vtpv == pytest.approx(2**2 / 0.28)


def test_lines_without_code_blocks(read):
    lines = OUT[1:] + level_line(["C", "1", "A"], [1, 1])[1:]
    assert sections(read(lines)) == [("A", "B", 3, -0.25), ("C", "A", 2, 2)]


def test_a_side_shot_from_a_turning_point(read):
    lines = [*OUT[:12], staff("17", 333, 1.2), running("17", 0.8), *OUT[12:]]
    expected = [("A", "1@4", 1, 0.5), ("1@4", "17", 1, 0.3), ("1@4", "B", 2, -0.75)]
    assert sections(read(lines)) == expected


def test_a_running_height_that_kept_a_deleted_setup(read):
    lines = [*OUT[:-1], running("B", -1.25)]
    with pytest.warns(frames.FramesWarning, match=r"at line 13 \(2 to B, -1000.00 mm\)"):
        assert sections(read(lines)) == [("A", "B", 3, -0.25)]


def test_a_lost_setup_is_not_bridged(read):
    with pytest.warns(frames.FramesWarning, match="line 8: this backsight is not to the foresight"):
        assert sections(read(OUT[:7] + OUT[12:])) == [("A", "1@4", 1, 0.5), ("2@8", "B", 1, -1)]


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ([*OUT[:2], staff("A", 331, 9), *OUT[2:]], "line 3: 1 staff reading left out"),
        ([*OUT, staff("B", 331, 1)], "line 18: 1 staff reading left out"),
        (OUT + level_line(["B", "5", "B"], [1, -1.001]), "close at B by -1.00 mm"),
    ],
)
def test_what_is_left_out_is_said(read, lines, warning):
    with pytest.warns(frames.FramesWarning, match=warning):
        observations = contents_of(read(lines)).observations
    assert observations.values == pytest.approx([-0.25])


def test_a_turning_point_with_the_name_of_a_mark(read):
    with pytest.warns(frames.FramesWarning, match="2 is taken for a turning point"):
        assert len(read(OUT + level_line(["B", "2"], [1]))) == 2


@pytest.mark.slow
def test_fuzzed(tmp_path):
    text, options = "".join(OUT + BACK), {"instrument": "dh=1mm/sqrt(km)"}
    assert 20 < fuzz(reader(tmp_path), [text], (".gsi",), range(300), **options) < 280
