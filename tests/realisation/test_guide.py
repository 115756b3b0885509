import numpy as np
import pytest

import frames
from tests.realisation import simulated_site


def test_the_samples_are_the_simulated_ones(examples, tmp_path):
    for name, content in simulated_site.files().items():
        if name.endswith("csv"):
            assert (examples / name).read_text() == content
        else:
            (tmp_path / name).write_text(content)
            made, kept = (frames.read(folder / name) for folder in (tmp_path, examples))
            assert np.abs(made.coordinates - kept.coordinates).max() < 1e-7


def test_the_chain_of_the_guide_finds_the_telescope(examples, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey = examples / "tie-points.csv", examples / "tie-observations.csv"
    gnss = examples / "tie-gnss.snx", examples / "tie-reference.ssc"
    for words in (
        ("adjust", *survey, "--angles", "gon", "-o", "survey.nc"),
        ("align", *gnss, "--reference-noise", "-o", "gnss.snx"),
        ("fit", "survey.nc", "gnss.snx", "--estimate", "TR", "-o", "tied.snx"),
    ):
        outcome = command(*words)
        assert outcome.status == 0, outcome.err
    tied = frames.read("tied.snx").select(simulated_site.SITE)
    assert (tied.frame, tied.epochs[0]) == ("ITRF2020", pytest.approx(2024.5, abs=0.002))
    assert (np.abs(tied.coordinates - simulated_site.site_truth()) < 3 * tied.sigmas).all()
    assert tied.sigmas.max() < 0.004
