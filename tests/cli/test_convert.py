import io
import os
import sys

import pytest

import frames
from tests.formats.saved import saved


def piped(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


def test_a_dash_is_standard_input_in_any_verb(monkeypatch, command, examples):
    source, target = examples / "stuttgart-source.csv", examples / "stuttgart-target.csv"
    points, observations = examples / "madrid-points.csv", examples / "madrid-observations.csv"
    for words, file in (
        (["convert", source], source),
        (["fit", source, target], target),
        (["adjust", points, observations, "--angles", "gon"], observations),
        (["convert", examples / "tie-gnss.snx"], examples / "tie-gnss.snx"),
    ):
        piped(monkeypatch, file.read_bytes())
        found = command(*["-" if word == file else word for word in words], "--json")
        assert found.json["points"] == command(*words, "--json").json["points"]
    assert "only once" in command("fit", "-", "-").err


@pytest.mark.skipif(sys.platform == "win32", reason="no process substitution")
def test_a_process_substitution_is_read(command):
    reading, writing = os.pipe()
    os.write(writing, b"name,h\nA,1.5\n")
    os.close(writing)
    found = command("convert", f"/dev/fd/{reading}", "--json")
    os.close(reading)
    assert found.json["points"] == [{"name": "A", "h": 1.5}]


def test_a_list_of_columns_may_start_with_a_dash(tmp_path, command):
    found = command("convert", saved(tmp_path, "9,2.5,1.5\n"), "--columns", "-,n,e", "--json")
    assert found.json["points"] == [{"name": "1", "east": 1.5, "north": 2.5}]


@pytest.mark.parametrize(
    ("content", "crs"),
    [
        ("name,lat,lon,frame\nA,40.5,-3.5,ETRF2000\n", "EPSG:4230"),
        ("name,e,n,crs\nA,440000,4474000,EPSG:25830\n", "EPSG:23030"),
        ("name,x,y,z\nA,4027893.5,307045.5,4919475.5\n", "EPSG:25830"),
        ("name,e,n,ellipsoidal height\nA,530000,180000,58.5\n", "EPSG:27700+5701"),
    ],
)
def test_a_declared_crs_never_relabels(tmp_path, command, content, crs):
    outcome = command("convert", saved(tmp_path, content), "--crs", crs)
    assert (outcome.status, "frames transform" in outcome.err) == (2, True)


def test_a_declared_crs_in_feet_is_warned_of_and_can_be_written_back(tmp_path, command):
    path, out = saved(tmp_path, "pt,e,n\nA,3937,7874\n"), tmp_path / "out.csv"
    assert "--length-unit us-ft" in command("convert", path, "--crs", "2263").err
    words = ["--crs", "2263", "--length-unit", "us-ft", "--native", "-o", out]
    assert command("convert", path, *words).err == ""
    assert out.read_text().split("\n")[0] == "name,east (us-ft),north (us-ft),crs"
    assert frames.read(out).coordinates[0].tolist() == pytest.approx([1200, 2400])


@pytest.mark.parametrize("words", [["--axes", "ne"], ["--length-unit", "ft"], ["--sheet", "a"]])
def test_an_option_that_the_file_has_no_use_for_is_named(command, examples, words):
    outcome = command("convert", examples / "tie-gnss.snx", *words)
    assert (outcome.status, f"{words[0]} has no effect" in outcome.err) == (0, True)
