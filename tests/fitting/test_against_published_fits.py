"""The fits of ../shared/data/helmert/expected.json, through the command."""

import json

import numpy as np
import pyproj
import pytest

import frames


@pytest.fixture
def expected(shared):
    return json.loads((shared / "helmert/expected.json").read_text())


@pytest.fixture
def fit(shared, command):
    def run(name, *options):
        files = [shared / f"helmert/{name}-{side}.csv" for side in ("source", "target")]
        return command("fit", *files, "--json", *options).json

    return run


def check(transformation, sigma0, reference):
    """The reference is a dense solution in doubles, good to a millionth of each sigma."""
    assert transformation["pivot"] == pytest.approx(reference["pivot"], abs=1e-8)
    for name, sigma in reference["sigmas"].items():
        assert transformation["parameters"][name] == pytest.approx(
            reference["parameters"][name], abs=1e-6 * sigma
        )
        assert transformation["sigmas"][name] == pytest.approx(sigma, rel=1e-6)
    assert sigma0 == pytest.approx(reference["sigma0"], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "key", "model"),
    [
        ("stuttgart", "computed bursa-wolf", "bursa-wolf"),
        ("stuttgart", "computed molodensky-badekas", "molodensky-badekas"),
        ("lidar", "computed", "bursa-wolf"),
        ("denmark", "computed", "bursa-wolf"),
    ],
)
def test_computed(name, key, model, fit, expected, shared):
    result = fit(name, "--convention", "coordinate-frame", "--model", model)
    check(result["transformation"], result["statistics"]["sigma0"], expected[name][key])

    source = frames.read(shared / f"helmert/{name}-source.csv").coordinates
    by_proj = pyproj.Transformer.from_pipeline(result["transformation"]["proj"]).transform(
        *source.T
    )
    ours = [[row[axis] for row in result["points"]] for axis in "xyz"]
    np.testing.assert_allclose(by_proj, ours, rtol=0, atol=1e-6)


def test_lidar_to_the_last_published_digit(fit, expected):
    result, published = (
        fit("lidar", "--convention", "coordinate-frame"),
        expected["lidar"]["published"],
    )
    values = list(result["transformation"]["parameters"].values())
    assert values[:3] == pytest.approx(published["t"], abs=5e-5)
    assert np.degrees(values[3:6]) == pytest.approx(published["angles_deg"], abs=5e-11)
    assert 1 + values[6] == pytest.approx(published["scale"], abs=5e-10)
    assert result["statistics"]["sigma0"] == pytest.approx(published["sigma0"], abs=5e-5)


def test_lidar_with_errors_on_both_sides(shared, expected):
    source, target = (
        frames.read(shared / f"helmert/lidar-{side}.csv") for side in ("source", "target")
    )
    result = frames.fit(
        source,
        target.select(range(10)),
        source_sigma=1,
        target_sigma=1,
        convention="coordinate-frame",
    )
    reference = expected["lidar"]["computed, first 10 points, unit weights on both sides"]
    check(result.as_json()["transformation"], result.statistics.sigma0, reference)
    errors = expected["lidar"][
        "published errors, first 10 points, unit weights on both sides (observed minus adjusted)"
    ]
    np.testing.assert_allclose(-result.source_residuals, errors["errors_source"], rtol=0, atol=5e-5)
    np.testing.assert_allclose(-result.target_residuals, errors["errors_target"], rtol=0, atol=5e-5)
    assert len(result.points) == 18
    assert result.source_only == source.names[10:]


def test_plane(fit, expected):
    result = fit("plane")
    values = result["transformation"]["parameters"]
    a, b = (1 + values["s"]) * np.array([np.cos(values["r"]), np.sin(values["r"])])
    found = {"a": a, "b": b, "tx": values["tx"], "ty": values["ty"]}
    assert found | {"sigma0": result["statistics"]["sigma0"]} == pytest.approx(
        expected["plane"]["computed"], rel=1e-9
    )
    for key, digits in (("a", 5), ("b", 5), ("tx", 3), ("ty", 3)):
        assert round(found[key], digits) == expected["plane"]["quoted by others"][key]


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("as given", []),
        ("handedness respected", ["--axes", "ne"]),
        ("handedness respected", ["--axes", "en,ne"]),
    ],
)
def test_mirrored(key, options, fit, expected):
    result, reference = fit("mirrored", *options), expected["mirrored"][key]
    assert [result["points"][4][axis] for axis in "xyz"] == pytest.approx(reference["P5"], abs=5e-4)
    assert result["statistics"]["sigma0"] == pytest.approx(reference["sigma0"], abs=5e-5)
    assert any("mirrored" in warning for warning in result["warnings"]) == (not options)


@pytest.mark.filterwarnings("ignore:.*with no partner")
def test_a_post_seismic_model_is_applied_or_refused(shared, command, tmp_path):
    catalog, model = (
        shared / "frames/ITRF2014_GNSS.SSC.txt",
        shared / "frames/ITRF2014-psd-gnss.dat",
    )
    with pytest.warns(frames.FramesWarning, match="left out"):
        stations = frames.read(catalog, post_seismic=model, epoch=2020.4).select(
            ["COCO", "TONG", "GRAS"]
        )
    survey = frames.Points(stations.names, stations.coordinates, epochs=2020.4)
    frames.write(survey, tmp_path / "survey.csv")
    words = ["fit", tmp_path / "survey.csv", catalog, "--estimate", "T", "--json"]
    assert max(abs(row["de"]) for row in command(*words).json["residuals"]) > 0.02
    assert (
        max(abs(row["de"]) for row in command(*words, "--post-seismic", model).json["residuals"])
        < 1e-6
    )
    whole = frames.read(catalog, post_seismic=model)
    assert np.abs(frames.fit(survey, whole, estimate="T").residuals).max() < 1e-6
    with pytest.raises(frames.InputError, match="give an epoch"):
        frames.fit(survey.replace(epochs=None), whole)
