"""A file that is cut inside its last number is noticed, and a whole one needs no line end."""

import pytest

import frames
from frames.formats.dynadjust.geoid import read_geoid
from tests.formats.dynadjust.records import GEO, dna
from tests.formats.dynadjust.test_gnss_records import BASELINES, measurements, record, stations

STN, MSR = dna()
SLOPE = MSR[: MSR.index("\nV ")]


def read(folder, name, text):
    for other, content in {"a.stn": STN, "a.msr": MSR, name: text}.items():
        (folder / other).write_text(content)
    if name == "a.geo":
        return read_geoid(folder / name)
    return frames.read_network(folder / "a.stn", folder / "a.msr")


@pytest.mark.parametrize("version", ["1.00", "3.00", "3.01"])
@pytest.mark.parametrize("letter", "GX")
def test_a_variance_without_its_end_is_refused(tmp_path, version, letter):
    members = BASELINES[: 1 if letter == "G" else 2]
    text = measurements(record(letter, members, version=version), version=version).rstrip()
    assert len(read(tmp_path, "a.msr", text)) == 3 * len(members)
    for cut in range(1, len(text.split()[-1]) + 1):
        with pytest.raises(frames.InputError, match=r"a.msr, line \d+: .*(cut short|a number)"):
            read(tmp_path, "a.msr", text[:-cut])


@pytest.mark.parametrize(
    ("name", "text", "cuts"),
    [
        ("a.stn", STN, (1, 6)),
        ("a.stn", stations(), (1,)),
        ("a.msr", MSR[: MSR.index("\nP ")], (1, 2)),
        ("a.msr", SLOPE, (1, 5, 14)),
        ("a.geo", GEO, (1, 4)),
    ],
    ids=["height", "zone", "sigma", "target height", "deflection"],
)
def test_any_other_last_number_that_is_short_gets_a_warning(tmp_path, name, text, cuts):
    text = text.rstrip()
    read(tmp_path, name, text)
    line = len(text.splitlines())
    for cut in cuts:
        with pytest.warns(frames.FramesWarning, match=f"{name}, line {line}: .* may be cut short"):
            read(tmp_path, name, text[:-cut])
        read(tmp_path, name, text[:-cut] + "\n")
