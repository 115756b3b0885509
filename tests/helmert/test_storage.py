import random
from contextlib import suppress

import pytest

from frames import Helmert, InputError
from tests.helmert.samples import CASES, case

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
        ("version = 1", "version = 3", "upgrade"),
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


def test_damaged_text_raises_only_our_error(tmp_path):
    rng = random.Random(5)
    pieces = ["", "=", "[", "]", '"', "nan", "1e999", "-", "0", " ", "\n", "{}", "true", "+step"]
    path = tmp_path / "tie.toml"
    refused = 0
    for text in [VERSION_1, case("badekas").then(case("rates")).as_proj()] * 300:
        start = rng.randrange(len(text))
        damaged = text[:start] + rng.choice(pieces) + text[start + rng.randrange(6) :]
        path.write_text(damaged)
        refused += 1
        with suppress(InputError):
            Helmert.load(path) if text is VERSION_1 else Helmert.from_proj(damaged)
            refused -= 1
    assert refused > 300
