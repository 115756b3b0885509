"""What every verb of the command shares."""

import shutil

import pytest


@pytest.fixture
def pair(examples, tmp_path):
    return [
        shutil.copy(examples / f"stuttgart-{side}.csv", tmp_path) for side in ("source", "target")
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fitt"], "did you mean fit"),
        (["fit"], "frames fit --help"),
        (["fit", "missing.csv", "other.csv"], "missing.csv"),
        (["convert", "a.csv", "--bogus"], "--bogus"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(words, message, command):
    outcome = command(*words)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_no_solution_is_status_3(command, tmp_path):
    (tmp_path / "two.csv").write_text("name,x,y,z\nA,0,0,0\nB,1,0,0\n")
    assert command("fit", tmp_path / "two.csv", tmp_path / "two.csv").status == 3


@pytest.mark.parametrize("flag", ["-o", "--report", "--save", "--plot"])
def test_an_input_is_never_overwritten(flag, pair, command, tmp_path):
    (tmp_path / "link.csv").hardlink_to(pair[1])
    before = (tmp_path / "link.csv").read_bytes()
    outcome = command("fit", *pair, flag, tmp_path / "link.csv")
    assert (outcome.status, (tmp_path / "link.csv").read_bytes()) == (2, before)


def test_outputs_are_written_all_or_none(pair, command, tmp_path):
    files = ["--report", tmp_path / "fit.html", "--save", tmp_path / "fit.toml"]
    assert command("fit", *pair, *files, "-o", tmp_path / "points.unknown").status == 2
    assert len(list(tmp_path.iterdir())) == 2


def test_json_repeats_the_warnings(pair, command):
    outcome = command("fit", *pair, "--json")
    assert outcome.json["warnings"]
    assert [f"warning: {text}" for text in outcome.json["warnings"]] == outcome.err.splitlines()


def test_a_pattern_that_the_shell_left_is_expanded(command, examples, monkeypatch):
    monkeypatch.chdir(examples)
    both = command("combine", "tie-gnss-next-day.snx", "tie-gnss.snx", "--json").json
    assert command("combine", "tie-gnss*.snx", "--json").json == both
    assert command("compare", "dam-*.gkf").status == 0
    assert command("convert", "stuttgart-s?urce.csv").status == 0
    assert "matches stuttgart-source.csv, stutt" in command("convert", "stuttgart-*.csv").err
    assert "cannot read none*.snx" in command("combine", "none*.snx").err
