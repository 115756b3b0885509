import importlib

import pytest


@pytest.mark.parametrize(
    ("verb", "verdict", "drawn"),
    [
        ("design", "2 observations can be dropped", ["achieved", "wanted", "mm, ellipses"]),
        ("datums", "Datum 3 (optimal weights) gives the least error", ["datum 1", "datum 5"]),
        ("compare", "3 of 9 points moved", ["moved", "mm, vectors and ellipses"]),
    ],
)
def test_each_example_gives_its_verdict_a_page_and_a_plot(
    verb, verdict, drawn, command, examples, tmp_path, monkeypatch
):
    monkeypatch.chdir(examples.parents[1])
    words = importlib.import_module(f"frames.cli.{verb}").EXAMPLE.split()[1:]
    page, plot = tmp_path / "page.html", tmp_path / "plot.svg"
    outcome = command(*words, "--report", page, "--plot", plot)
    assert verdict in " ".join(outcome.out.split())
    assert verdict in page.read_text(encoding="utf-8")
    assert all(label in plot.read_text(encoding="utf-8") for label in drawn)
