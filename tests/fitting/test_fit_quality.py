"""Outliers, warnings and refusals of a fit."""

import warnings

import numpy as np
import pytest

import frames
from frames import Helmert, InputError, Points, UndeterminedError
from tests.fitting.test_fit import TRUTH, cloud

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


def noisy(count, seed=0):
    return TRUTH.apply(cloud(count)) + np.random.default_rng(seed).normal(0, 0.01, (count, 3))


@pytest.mark.parametrize("sigma", ["apriori", "aposteriori"])
def test_false_alarms_come_at_the_stated_rate(sigma):
    flags = [
        len(
            frames.fit(
                cloud(8), noisy(8, seed), target_sigma=0.01, sigma=sigma, alpha=0.05
            ).outliers
        )
        for seed in range(300)
    ]
    assert sum(flags) / 2400 == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 2400))


def test_a_detectable_error_is_found_four_times_in_five():
    options = {"target_sigma": 0.01, "sigma": "apriori"}
    error = np.zeros((6, 3))
    error[2, 1] = frames.fit(cloud(6), noisy(6), **options).detectable_errors[2, 1]
    found = [
        "3" in frames.fit(cloud(6), noisy(6, seed) + error, **options).outliers
        for seed in range(300)
    ]
    assert np.mean(found) == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 300))


def test_rejection_equals_a_fit_without_the_point():
    target = noisy(10)
    target[4] += [0.0, 0.5, 0.0]
    assert frames.fit(cloud(10), target).outliers == ("5",)
    result = frames.fit(cloud(10), target, reject=True)
    without = frames.fit(np.delete(cloud(10), 4, 0), np.delete(target, 4, 0))
    assert result.rejected == ("5",)
    assert result.transformation.parameters == pytest.approx(without.transformation.parameters)
    assert result.residuals[4] == pytest.approx([0, -0.5, 0], abs=0.04)
    assert len(result.points) == 10
    assert "Rejected: 5" in result.report()


@pytest.mark.parametrize("count", [12, 40, 600])
def test_robust_fit_finds_outliers_that_hide_each_other(count):
    target, bad = noisy(count), count // 3
    target[:bad] += [3.0, -2.0, 1.0]
    assert len(frames.fit(cloud(count), target, reject=True).rejected) < bad
    rejected = set(frames.fit(cloud(count), target, robust=True).rejected)
    assert rejected >= {str(row + 1) for row in range(bad)}
    assert len(rejected) <= bad + count // 200


def test_robust_fit_keeps_clean_points():
    rejected = [
        len(frames.fit(cloud(9), noisy(9, seed), robust=True).rejected) for seed in range(40)
    ]
    assert sum(rejected) <= 4  # Of 360, tested at one in a thousand.
    assert not frames.fit(cloud(9), TRUTH.apply(cloud(9)), robust=True).rejected


def test_significance_has_its_stated_rate():
    rng = np.random.default_rng(0)
    chances = [frames.fit(cloud(5), rng.normal(cloud(5), 0.01)).p_values["s"] for _ in range(400)]
    assert np.mean(np.array(chances) < 0.1) == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 400))


def test_residuals_in_the_horizon():
    source = np.array([[6378137.0, 0, 0], [0, 6378137.0, 0]])
    result = frames.fit(
        source, Points(None, source + np.array([0, 0.1, 0.2]), frame="ITRF2020"), estimate="tx"
    )
    np.testing.assert_allclose(
        result.local_residuals, [[-0.1, -0.2, 0], [0, -0.2, -0.1]], atol=1e-7
    )


FLAT = cloud(6) * [1, 1, 0]
PLAN = cloud(5, dimension=2)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (cloud(6), noisy(6)[:, [1, 0, 2]], "mirrored fit is clearly better"),
        (PLAN, PLAN[:, ::-1], "mirrored fit is clearly better"),
        (FLAT, FLAT[:, [1, 0, 2]], "cannot be told apart.*upside down"),
        (PLAN[:2], PLAN[:2] + 5, "cannot be told apart"),
        (cloud(6) / 0.3048, noisy(6) / 1.01, "source in feet"),
        (cloud(6), cloud(6) * 3937 / 1200, "target in feet"),
        (cloud(6) + 4e6, noisy(6), "small area"),
        (cloud(6) * [1, 1e-4, 1e-4], cloud(6) * [1, 1e-4, 1e-4], "nearly collinear"),
        (cloud(6)[[0, 1, 2, 3, 4, 4]], noisy(6), "5, 6 have duplicate coordinates"),
        (Points("ABCD", cloud(4)), Points("ABCDE", noisy(5)), "no partner in the source: E"),
    ],
)
def test_warnings(source, target, message):
    with pytest.warns(frames.FramesWarning, match=message):
        result = frames.fit(source, target)
    assert result.warnings


def test_a_sound_fit_warns_of_nothing():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not frames.fit(cloud(6), noisy(6)).warnings
        assert not frames.fit(FLAT, FLAT + 1, axes="en").warnings
        assert not frames.fit(cloud(6) + 4e6, noisy(6), model="molodensky-badekas").warnings


LINE = np.outer(np.arange(4.0), [3, 4, 5]) + np.array([4e6, 6e5, 4.9e6])


@pytest.mark.parametrize(
    ("source", "target", "error", "message"),
    [
        (cloud(2), noisy(2), UndeterminedError, "too few"),
        (Points("ABC", cloud(3)), Points("DEF", noisy(3)), UndeterminedError, "no name is in both"),
        (LINE, LINE + 1, UndeterminedError, "collinear in the source"),
        (cloud(4), LINE, UndeterminedError, "collinear in the target"),
        (
            cloud(2)[[0, 1, 1, 0]],
            noisy(2)[[0, 1, 1, 0]],
            UndeterminedError,
            "duplicates at 2 places",
        ),
        (np.ones((3, 2)), PLAN[:3], UndeterminedError, "duplicates at 1 place"),
        (PLAN[:3], np.ones((3, 2)), UndeterminedError, "coincide|duplicates"),
        (Points("ABCA", cloud(4)), Points("ABC", noisy(3)), InputError, "duplicate point name A"),
        (cloud(4), noisy(4) * [[1], [np.nan], [1], [1]], InputError, "point 2: .*NaN"),
        (cloud(4), noisy(5), InputError, "paired by row"),
        (cloud(5), PLAN, InputError, "dimension=2"),
    ],
)
def test_refusals(source, target, error, message):
    with pytest.raises(error, match=message):
        frames.fit(source, target)


def test_plan_of_spatial_points_keeps_their_heights():
    source = Points(None, cloud(5), sigmas=0.01, form="grid")
    turn = Helmert(tx=3, ty=1, r=1.0, s=0.0, convention="position-vector")
    result = frames.fit(source, turn.apply(cloud(5)[:, :2]), dimension=2, sigma="apriori")
    np.testing.assert_allclose(result.points.coordinates, turn.apply(cloud(5)), atol=1e-9)
    assert result.points.sigmas[:, 2] == pytest.approx(0.01)
    heights = frames.fit(source, cloud(5)[:, 2] + 0.4, dimension=1)
    assert heights.transformation.parameters == pytest.approx({"tz": 0.4})
    assert "tz" in heights.report()


def test_command_saves_what_it_fitted(command, examples, tmp_path):
    files = [examples / f"stuttgart-{side}.csv" for side in ("source", "target")]
    fitted = command(
        "fit", *files, "--save", tmp_path / "tie.toml", "-o", tmp_path / "out.csv", "--json"
    ).json
    helmert = Helmert.load(tmp_path / "tie.toml")
    assert helmert.sigmas == fitted["transformation"]["sigmas"]
    written, again = frames.read(tmp_path / "out.csv"), helmert.apply(frames.read(files[0]))
    np.testing.assert_allclose(again.coordinates, written.coordinates, rtol=0, atol=1e-8)
    np.testing.assert_allclose(again.sigmas, written.sigmas, rtol=1e-6)
