"""The record types other than GNSS, in every version of DNA and in DynaML."""

import numpy as np
import pytest

import frames
from frames.observations.network import contents_of
from tests.formats.dynadjust import records
from tests.formats.fuzzing import fuzz, reader

PAIR, XML = (".stn", ".msr"), (".xml",)
FILES = {
    "3.01": (records.dna(), PAIR),
    "3.00": (records.dna("3.00"), PAIR),
    "1.00": (records.dna("1.00"), PAIR),
    "no header": (records.dna("1.00", header=False), PAIR),
    "DynaML": ([records.dynaml()], XML),
}


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


@pytest.fixture
def geoid(tmp_path):
    (tmp_path / "net.geo").write_text(records.GEO)
    return tmp_path / "net.geo"


# The records are errorless, so their rounding alone decides that test.
@pytest.mark.filterwarnings("ignore:the constraints distort")
@pytest.mark.parametrize("form", FILES)
def test_every_type_fits_the_truth(read, geoid, form):
    contents, suffixes = FILES[form]
    result = frames.adjust(read(*contents, suffixes=suffixes), geoid=geoid)
    assert result.points.coordinates == pytest.approx(np.array([*records.XYZ.values()]), abs=2e-4)
    assert result.statistics.dof == 18 - 7
    assert result.statistics.vtpv < 0.01


def test_a_title_stands_in_for_the_header(read):
    files = ["Survey of 2003\n" + text for text in FILES["no header"][0]]
    with pytest.warns(frames.FramesWarning, match="line 1: taken for a title"):
        assert len(read(*files, suffixes=PAIR)) == 18


def test_a_small_negative_angle_keeps_its_sign(read):
    stations, measurements = records.dna()
    record = f"Z {'A':<20}{'B':<54}  -0 530.0000      1.0\n"
    network = read(stations, measurements + record, suffixes=PAIR)
    assert np.degrees(contents_of(network).observations.values[-1]) == pytest.approx(90 + 5.5 / 60)


def test_one_direction_of_a_set_can_be_ignored(read):
    stations, measurements = records.dna()
    xml = records.dynaml().replace("<Ignore></Ignore>", "<Ignore>*</Ignore>")
    for files, suffixes in (([stations, measurements.replace("D  ", "D* ")], PAIR), ([xml], XML)):
        with pytest.warns(frames.FramesWarning, match="1 measurement marked as ignored"):
            assert len(read(*files, suffixes=suffixes)) == 17


@pytest.mark.parametrize(
    ("form", "old", "new", "message"),
    [
        ("3.01", "!#=DNA 3.01 MSR\n", "", "line 1: .*\nwithout a header"),
        ("3.01", "302.00000 ", " 302.00000", "line 6: expected the value in columns 63 to 76"),
        ("3.01", "\nD   ", "\nS B ", "line 19: expected the next direction"),
        ("3.01", "\nR C", "\nR Q", "line 14: station 'Q' is not in"),
        ("DynaML", "<Total>1", "<Total>2", "<Total> is 2, and the measurement has 1"),
        ("DynaML", "<Third>C</Third>", "", "line 3: <DnaMeasurement> needs one <Third>"),
        ("DynaML", "InstHeight", "InstHt", r"cannot hold <InstHt> \(did you mean InstHeight"),
        ("DynaML", "<Type>R", "<Type>T", "'T' is not a type of measurement"),
        ("DynaML", "<StdDev>0.002", "<StdDev>0,002", "<StdDev> is not a number"),
        ("DynaML", "<Ignore>", "<Ignore>yes", r"<Ignore> holds \* or nothing"),
    ],
)
def test_faults_name_their_line(read, form, old, new, message):
    contents, suffixes = FILES[form]
    assert old in contents[-1]
    with pytest.raises(frames.InputError, match=message):
        read(*contents[:-1], contents[-1].replace(old, new), suffixes=suffixes)


def test_stations_alone_warn_of_their_heights(tmp_path):
    (tmp_path / "net.xml").write_text(records.dynaml())
    with pytest.warns(frames.FramesWarning, match="orthometric height of A, B, C"):
        assert frames.read(tmp_path / "net.xml").names == ("A", "B", "C")
    (tmp_path / "net.msr").write_text(records.dna()[1])
    with pytest.raises(frames.InputError, match="holds measurements, not points"):
        frames.read(tmp_path / "net.msr")


@pytest.mark.parametrize("form", ["3.01", "no header", "DynaML"])
@pytest.mark.slow
def test_fuzzed(read, geoid, form):
    assert 5 < fuzz(read, *FILES[form], range(100), geoid=geoid) < 90
