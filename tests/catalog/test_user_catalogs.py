"""Frames, links and stations of one's own."""

import random

import numpy as np
import pytest

import frames
from tests.conversion.places import BRUSSELS, geocentric

pytestmark = pytest.mark.filterwarnings("ignore:the sigmas do not include")
HEAD = 'format = "frames-catalog"\nversion = 1\n'
OWN = f"""{HEAD}
[[frame]]
name = "Région 2020"
system = "ETRS89"
aliases = ["R20"]

[[link]]
source = "ETRF2000"
target = "R20"
convention = "coordinate-frame"
rotation = "small-angle"
epoch = 2020.0
units = ["cm", "ppb", "mas"]
values = [1, 2, 3, 0, 0, 0, 10]
rates = [0.1, 0, 0, 0, 0, 0, 0]
area = [0, 40, 10, 55]
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "own.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_frame_of_ones_own_joins_the_others(path, encoding):
    path.write_text(OWN, encoding=encoding, newline="\r\n")
    x, y, z = frames.transform(BRUSSELS, "ITRF2020", "ETRF2000", epoch=2030)[0]
    turn = np.radians(10 / 3.6e6)
    found = frames.transform(BRUSSELS, "ITRF2020", "RÉGION2020", epoch=2030, catalog=path)
    assert found[0] == pytest.approx([x + 0.02 + turn * y, y + 0.02 - turn * x, z + 0.03], abs=1e-8)
    points = frames.Points(None, [[4.0, 50.0, 0.0]], form="geographic", epochs=2030)
    assert frames.transform(points, "ITRF2020", "R20", catalog=path).form == "geographic"


@pytest.mark.filterwarnings("ignore:the points cover")
def test_a_fitted_site_becomes_a_frame_with_stations(path, command):
    names, control = list("ABCD"), geocentric(4, (4, 50, 4.01, 50.01))
    tie = frames.Helmert(tx=4e6, ty=3e5, tz=4.9e6, rz="30deg", convention="position-vector")
    site = frames.Points(names, tie.inverse().apply(control), sigmas=0.002)
    frames.write(site, path.parent / "site.csv")
    fit = frames.fit(site, frames.Points(names, control, sigmas=0.01), sigma="apriori")
    fit.transformation.save(path.parent / "tie.toml")
    link = '[[link]]\nsource = "Site"\ntarget = "ETRF2000"\nfile = "tie.toml"\n'
    path.write_text(f'{HEAD}[[frame]]\nname = "Site"\nstations = "site.csv"\n{link}')
    stations = frames.Catalog(path).frame("site").stations
    assert (stations.frame, stations.names) == ("Site", site.names)
    there = frames.transform(stations, target="EPSG:9989", epoch=2020, catalog=path)
    expected = frames.transform(control, "ETRF2000", "EPSG:9989", epoch=2020)
    assert there.coordinates == pytest.approx(expected, abs=1e-5)
    assert there.sigmas.min() > 0.004
    back = frames.transform(there, target="Site", catalog=path)
    assert back.coordinates == pytest.approx(stations.coordinates, abs=1e-6)
    assert len(command("catalog", "site", "--catalog", path, "--json").json["points"]) == 4


def test_a_plane_tie_to_a_grid():
    tie = frames.Helmert(tx=595000, ty=5628000, r="20gon", convention="position-vector")
    catalog = frames.Catalog().with_frame("Yard").with_link("Yard", "ETRF2000", tie, crs=25831)
    site = np.array([[10.0, 20.0, 100.0]])
    options = {"epoch": 2020, "target_crs": "geocentric"}
    found = frames.transform(site, "Yard", "ITRF2020", **options, catalog=catalog)
    expected = frames.transform(
        tie.apply(site), "ETRF2000", "ITRF2020", **options, source_crs=25831
    )
    assert found == pytest.approx(expected, abs=1e-8, rel=0)
    back = frames.transform(found, "ITRF2020", "Yard", epoch=2020, catalog=catalog)
    assert back == pytest.approx(site, abs=1e-6)
    gridless = catalog.with_link("Yard", "ETRF2000", frames.Helmert(tx=595000, ty=5628000))
    with pytest.raises(frames.InputError, match="crs of their link"):
        frames.transform(site, "Yard", "ETRF2000", catalog=gridless)
    with pytest.raises(frames.InputError, match="no frame 'Yard'"):
        frames.Catalog().frame("Yard")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rates =", "ratez =", r"\[\[link\]\] 1: unknown key 'ratez' \(did you mean rates"),
        ('convention = "coordinate-frame"', "", "convention"),
        ('rotation = "small-angle"', "", "rotation is missing"),
        ("epoch = 2020.0", "", "reference epoch"),
        ('units = ["cm", "ppb", "mas"]', "", "units must be"),
        ("[1, 2, 3, 0, 0, 0, 10]", "[1, 2, 3]", "7 numbers"),
        ('source = "ETRF2000"', 'source = "ETRS89"', "ensemble"),
        ('["R20"]', '["R20", "itrf 2020"]', "taken"),
        ("version = 1", "version = 3", "upgrade"),
        ("[[link]]", "[link]", "double brackets"),
    ],
)
def test_faults_name_the_file_and_the_cause(path, old, new, message):
    path.write_text(OWN.replace(old, new), encoding="utf-8")
    with pytest.raises(frames.InputError, match=f"own.toml.*{message}"):
        frames.Catalog(path)


def test_a_mangled_catalog_gives_only_our_own_error(path):
    chance, refused = random.Random(4), 0
    values = [
        "[]",
        "true",
        '""',
        '"x"',
        "1e999",
        "nan",
        "-1",
        "[[1]]",
        "{a=1}",
        "2020-01-01",
        "9" * 400,
        *['"Harbour"', "2020.5", "[1, 1, 1, 1, 1, 1, 1]"] * 2,
    ]
    keys = ["epsg", "file", "crs", "pivot", "sigmas", "holds_at", "ellipsoid", "stations", "name"]
    keys += ["citation", "title"] * 3
    for _ in range(200):
        lines = OWN.splitlines()
        row = chance.randrange(len(lines))
        key = chance.choice([lines[row].partition(" =")[0], chance.choice(keys)])
        lines[row : row + chance.randrange(2)] = [f"{key} = {chance.choice(values)}"]
        path.write_text("\n".join(lines), encoding="utf-8")
        try:
            frames.transformation("ITRF2020", "R20", catalog=path)
        except frames.InputError:
            refused += 1
    assert 150 < refused < 195


def test_the_catalog_verb(command, tmp_path):
    assert "NAD83(CSRS)v7" in command("catalog").out
    assert "ITRF2020" not in command("catalog", "etrs89").out
    assert "ETRF2000" in command("catalog", "EPSG:9988").out
    assert "does not list" in command("catalog", "ED50").err
    shown = command("catalog", "IGS20", "ETRF2020", "--report", tmp_path / "route.html").out
    assert all(text in shown for text in ("EUREF Technical Note 1", "0.519", "+proj="))
    route = command("catalog", "ITRF2014", "GDA94", "--via", "GDA2020", "--json").json
    assert [step["epsg"] for step in route["steps"]] == [8049, 8048]
