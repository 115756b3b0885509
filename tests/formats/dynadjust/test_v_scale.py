"""The v-scale beside a factor for north, east or up: twice as in DynAdjust, or once."""

import numpy as np
import pytest

import frames
from tests.formats.dynadjust.records import element
from tests.formats.dynadjust.test_gnss_records import measurements, record

# On the equator at longitude 0, x is up, y is east and z is north.
STATIONS = "!#=DNA 3.01 STN\n" + "".join(
    f"{name:<20}{held} XYZ{6378137.0:20}{y:20}{0.0:20}\n"
    for name, held, y in (("A", "CCC", 0.0), ("B", "FFF", 100.0))
)


def dna(letter, up=9):
    return measurements(record(letter, [("A", "B", (0, 100, 0))], 1e-4 * np.eye(3), (4, 1, 1, up)))


def dynaml(letter):
    block = {f"Sigma{a}{b}": 1e-4 * (a == b) for a, b in ("XX", "XY", "XZ", "YY", "YZ", "ZZ")}
    baseline = element("GPSBaseline", X=0, Y=100, Z=0, **block)
    head = {"Type": letter, "First": "A", "Second": "B", "Vscale": 4, "Hscale": 9}
    return element("DnaXmlFormat", element("DnaMeasurement", baseline, **head))


def files(folder, text):
    (folder / "a.stn").write_text(STATIONS)
    (folder / "a.msr").write_text(text)
    return folder / "a.stn", folder / "a.msr"


def sigmas(paths, **options):
    return frames.adjust(frames.read_network(*paths, **options), sigma="apriori").points.sigmas[1]


@pytest.mark.filterwarnings("ignore:.*redundan")
@pytest.mark.parametrize("letter", "GX")
@pytest.mark.parametrize("written", [dna, dynaml])
def test_the_v_scale_counts_as_often_as_asked(tmp_path, written, letter):
    paths, once = files(tmp_path, written(letter)), 0.01 * np.sqrt([4 * 9, 4, 4])
    assert sigmas(paths, v_scale="once") == pytest.approx(once)
    assert sigmas(paths, v_scale="twice") == pytest.approx(2 * once)
    with pytest.warns(frames.FramesWarning, match='counts twice.*give v_scale="once"'):
        assert sigmas(paths) == pytest.approx(2 * once)


@pytest.mark.parametrize("verb", ["adjust", "design", "datums"])
def test_each_verb_takes_the_flag_that_its_warning_names(tmp_path, command, verb):
    paths = (*files(tmp_path, dna("G")), *["--free"] * (verb == "datums"))
    first, once = command(verb, *paths), command(verb, *paths, "--v-scale", "once")
    assert "--v-scale once" in first.err + first.out
    assert (once.status, "v-scale" in once.err + once.out) == (0, False)


def test_an_option_without_effect_is_named_and_a_wrong_value_refused(tmp_path, examples):
    for paths in (files(tmp_path, dna("G", up=1)), [examples / "dam-2024.gkf"]):
        for name, value in (("v_scale", "once"), ("length_unit", "m"), ("columns", "PENZ")):
            with pytest.warns(frames.FramesWarning, match=f"{name}= has no effect"):
                assert len(frames.read_network(*paths, **{name: value})) > 0
        with pytest.raises(frames.InputError, match="one of once, twice"):
            frames.read_network(*paths, v_scale="thrice")
