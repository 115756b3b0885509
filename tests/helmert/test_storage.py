import random

import numpy as np
import pyproj
import pytest

from frames import Helmert, InputError
from tests.helmert.samples import CASES, case

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

# Files of this version are in users' hands: this text must load in every later release.
VERSION_1 = """\
format = "frames-helmert"
version = 1
dimension = 2
convention = "position-vector"
rotation = "exact"
pivot = [10.0, 20.0]
epoch = 2020.0
source_axes = "ne"
target_axes = "en"

[parameters]
tx = 1.0
r = "100gon"
dty = "500mm/yr"

[covariance]
tx = [4.0, 0.0, 0.0]
r = [0.0, 1e-12, 0.0]
dty = [0.0, 0.0, 9.0]
"""
VERSION_2 = """\
format = "frames-helmert"
version = 2
dimension = 3
as_written = true

[parameters]
tx = -87.0
ty = -98.0
tz = -121.0

[source]
form = "grid"
crs = "EPSG:23030"
acts_on = "geocentric"

[target]
form = "geographic"
frame = "ETRS89"
acts_on = "geocentric"
"""
PIPELINE = (
    "+proj=pipeline +ellps=intl +step +inv +proj=utm +zone=30 +step +proj=cart "
    "+step +proj=helmert +x=-87 +y=-98 +z=-121 +step +inv +proj=cart +ellps=GRS80"
)


def test_version_2_loads(tmp_path):
    (tmp_path / "tie.toml").write_text(VERSION_2)
    found = Helmert.load(tmp_path / "tie.toml").apply([440e3, 4470e3, 700.0])
    expected = pyproj.Transformer.from_pipeline(PIPELINE).transform(440e3, 4470e3, 700.0)
    assert (np.abs(found - expected) < [1e-11, 1e-11, 1e-6]).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 2", "version = 1", "unknown key"),
        ('crs = "EPSG:23030"', "", "needs the CRS"),
        ('crs = "EPSG:23030"', 'crs = "EPSG:23030"\nframe = "ETRS89"', "does not go with"),
        ('"ETRS89"\nacts_on = "geocentric"', '"ETRS89"', "cannot act on geographic"),
        ('acts_on = "geocentric"', 'acts_on = "EPSG:25830"', "acts_on must be"),
        ("[target]", "[targets]", "did you mean target"),
    ],
)
def test_faults_in_the_references_are_named(old, new, message, tmp_path):
    (tmp_path / "tie.toml").write_text(VERSION_2.replace(old, new))
    with pytest.raises(InputError, match=f"tie.toml: .*{message}"):
        Helmert.load(tmp_path / "tie.toml")


def test_version_1_loads(tmp_path):
    (tmp_path / "tie.toml").write_text(VERSION_1, encoding="utf-8-sig", newline="\r\n")
    helmert = Helmert.load(tmp_path / "tie.toml")
    assert helmert.apply([20.0, 11.0], 2022.0) == pytest.approx([11.0, 22.0])
    assert helmert.sigmas == pytest.approx({"tx": 2, "r": 1e-6, "dty": 3})


@pytest.mark.parametrize("name", CASES)
def test_round_trip_is_exact(name, tmp_path):
    original = case(name)
    derived = original.inverse().with_epoch(2040.0).with_convention("coordinate-frame")
    for helmert in (original, derived, original.then(original).frozen_at(1990.0)):
        helmert.save(tmp_path / "tie.toml")
        assert Helmert.load(tmp_path / "tie.toml") == helmert


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pivot", "pivott", "unknown key 'pivott'.*did you mean pivot"),
        ("tx = ", "xt = ", "not a parameter"),
        ("version = 1", "version = 4", "upgrade"),
        ("version = 1", "", "version = 1"),
        ('rotation = "exact"', "", "small-angle"),
        ("tx = 1.0", "tx = 1,0", "line 12"),
        ("tx = 1.0", "tx = true", "true or false"),
        ("[4.0,", "[-4.0,", "semi-definite"),
    ],
)
def test_faults_are_named(old, new, message, tmp_path):
    (tmp_path / "tie.toml").write_text(VERSION_1.replace(old, new))
    with pytest.raises(InputError, match=f"tie.toml: .*{message}"):
        Helmert.load(tmp_path / "tie.toml")


@pytest.mark.parametrize("key", ["tx", "rz", "dtx"])
def test_edits_that_the_steps_would_ignore_are_refused(key):
    content = case("rates").inverse().as_dict()
    content["parameters"][key] *= 1.1
    with pytest.raises(InputError, match="steps"):
        Helmert.from_dict(content)


@pytest.mark.parametrize(
    "text",
    [VERSION_1, VERSION_2, PIPELINE, case("badekas").then(case("rates")).as_proj()],
    ids=["version 1", "version 2", "pipeline", "product"],
)
@pytest.mark.slow
def test_damaged_text_is_read_or_raises_our_error(text, tmp_path):
    rng = random.Random(5)
    pieces = ["", "=", "[", "]", '"', "nan", "1e999", "-", "0", " ", "\n", "{}", "true", "+step"]
    path, trials, refused = tmp_path / "tie.toml", 150, 0
    for _ in range(trials):
        start = rng.randrange(len(text))
        damaged = text[:start] + rng.choice(pieces) + text[start + rng.randrange(3) :]
        path.write_text(damaged)
        try:
            helmert = Helmert.from_proj(damaged) if text[0] == "+" else Helmert.load(path)
        except InputError:
            refused += 1
        else:
            assert Helmert.from_dict(helmert.as_dict()) == helmert
    assert 0.6 * trials < refused < 0.97 * trials
