"""Real GSI files, against means and adjustments that other programs made of them."""

import csv
import json

import numpy as np
import pytest

import frames
from frames.observations.network import contents_of

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


def test_the_means_of_seven_rounds(shared):
    folder = shared / "surveys/gsi-network"
    found = contents_of(frames.read_network(folder / "network.GSI"))
    with (folder / "means.csv").open() as file:
        rows = list(csv.DictReader(file))
    keys = "direction_deg", "zenith_deg", "slope_m", "from_height", "to_height"
    expected = np.array([[float(row[key]) for key in keys] for row in rows])
    observations, names = found.observations, found.points.names
    values = observations.values.reshape(-1, 3)
    assert np.degrees(values[:, :2]) == pytest.approx(expected[:, :2], abs=1e-9)
    assert values[:, 2] == pytest.approx(expected[:, 2], abs=1e-7)
    assert observations.from_heights[2::3] == pytest.approx(expected[:, 3])
    assert observations.to_heights[2::3] == pytest.approx(expected[:, 4])
    assert [names[row] for row in observations.targets[::3]] == [row["to"] for row in rows]
    assert sum(setup.pointings for setup in found.field_book.setups) == 1400


@pytest.mark.parametrize("alone", [False, True])
def test_the_network_against_comp3d(shared, command, tmp_path, alone):
    """Alone, the file has no height above the sphere, which leaves the scale open by 1 ppm."""
    folder = shared / "surveys/gsi-network"
    expected = json.loads((folder / "expected.json").read_text())
    sigmas = "direction=2arcsec,zenith=7arcsec,slope=1mm"
    words = "--instrument", sigmas, "--refraction", "0.13", "--json"
    if not alone:
        (tmp_path / "held.csv").write_text(f"name,east,north,h\n{expected['held']},0,0,0\n")
        sphere = f"+proj=stere +lat_0=45 +R={expected['sphere_radius']}"
        words = tmp_path / "held.csv", "--fix", expected["held"], "--crs", sphere, *words
    result = command("adjust", folder / "network.GSI", *words).json
    assert result["statistics"]["dof"] == expected["dof"]
    assert result["statistics"]["vtpv"] == pytest.approx(expected["vtpv"], abs=0.01)

    def in_datum(places):
        plan = {name: complex(north, east) for name, (east, north, _) in places.items()}
        origin, height = plan[expected["held"]], places[expected["held"]][2]
        north = np.exp(1j * np.angle(plan[expected["north"]] - origin))
        return np.array([((plan[n] - origin) / north, places[n][2] - height) for n in sorted(plan)])

    ours = {row["name"]: (row["east"], row["north"], row["h"]) for row in result["points"]}
    found, theirs = in_datum(ours), in_datum(expected["east_north_h"])
    if alone:
        scale = np.abs(theirs[:, 0]).sum() / np.abs(found[:, 0]).sum()
        assert scale == pytest.approx(1, abs=1e-6)
        found[:, 0] *= scale
    assert np.abs(found - theirs).max() < 1e-5


def test_levelling_lines(shared):
    folder = shared / "surveys/gsi-level"
    expected = json.loads((folder / "expected.json").read_text())
    network = frames.read_network(folder / "levelling.gsi")
    sections, lines = contents_of(network).field_book.sections, expected["lines"]
    ends = [line["file_line"] for line in lines[1:]] + [np.inf]
    for line, end in zip(lines, ends, strict=True):
        own = [section for section in sections if line["file_line"] < section.line < end]
        assert (own[0].start, own[-1].end) == (line["start"], line["end"])
        assert sum(section.setups for section in own) == line["setups"]
        assert sum(one.dh for one in own) == pytest.approx(line["dh_from_readings"], abs=1e-6)
        running = sum(section.dh_instrument for section in own)
        assert running == pytest.approx(line["dh_instrument"], abs=1e-6)
    result = frames.adjust(network, instrument="dh=0.5mm/sqrt(km)", drop_undetermined=True)
    assert result.left_out == ("P", "S", "R", "M")
    assert any("+0.65 mm" in text and "-664.49 mm" in text for text in result.warnings)
    heights = result.points.select(["G", "F"]).coordinates
    assert np.diff(heights.ravel()) == pytest.approx(lines[0]["dh_from_readings"], abs=0.001)


@pytest.mark.parametrize(("name", "count"), [("RILIEVO.gsi", 23), ("leica_gsi8_ertola.gsi", 694)])
def test_detail_surveys_are_read(shared, name, count):
    found = contents_of(frames.read_network(shared / "surveys/gsi-samples" / name))
    assert sum(setup.pointings for setup in found.field_book.setups) == count
