"""What a notebook hands to the verbs: pandas objects in any order, and pickled results."""

import pickle

import numpy as np
import pandas as pd
import pytest

import frames

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


@pytest.fixture
def tables(examples):
    paths = (examples / f"stuttgart-{side}.csv" for side in ("source", "target"))
    return [frames.read(path).to_dataframe()[["x", "y", "z"]] for path in paths]


@pytest.mark.parametrize("count", [3, 7])
@pytest.mark.parametrize("as_table", [False, True])
def test_sigmas_go_to_the_points_that_they_name(tables, count, as_table):
    source, target = (table[:count] for table in tables)
    each = 0.01 * np.arange(1, count + 1)
    plain = np.tile(each[:, None], 3)
    labelled = pd.DataFrame(plain, source.index) if as_table else pd.Series(each, source.index)
    expected = frames.fit(source, target, target_sigma=plain)
    found = frames.fit(source, target, target_sigma=labelled[::-1])
    assert found.statistics.sigma0 == pytest.approx(expected.statistics.sigma0, rel=1e-9)


def test_a_mask_selects_the_points_that_it_names(examples):
    points = frames.read(examples / "stuttgart-source.csv")
    mask = pd.Series(np.arange(len(points)) < 2, index=points.names)
    assert set(points[mask[::-1]].names) == set(points.names[:2])


def test_an_unpickled_fit_is_the_same_and_read_only(tables):
    result = frames.fit(*tables)
    back = pickle.loads(pickle.dumps(result))
    assert back.report() == result.report()
    assert not back.residuals.flags.writeable
    assert not back.points.coordinates.flags.writeable


@pytest.mark.parametrize("rows", [[6, 2, 1, 0, 4, 3, 5], [1, 2, 3, 4, 5, 6]])
def test_a_sorted_or_filtered_copy_keeps_its_partners_under_the_default_index(tables, rows):
    source, target = tables
    expected = frames.fit(source, target.iloc[rows]).statistics.sigma0
    source, target = source.reset_index(drop=True), target.reset_index(drop=True).iloc[rows]
    for sides in ((source, target), (target, source)):
        assert frames.fit(*sides).statistics.sigma0 == pytest.approx(expected, rel=1e-4)


def test_compare_and_align_keep_the_partners_of_a_filtered_copy(tables):
    whole = tables[0].reset_index(drop=True).assign(sx=0.01, sy=0.01, sz=0.01)
    assert np.abs(frames.compare(whole, whole[1:]).displacements).max() < 1e-6
    assert np.abs(frames.align(whole, whole[1:]).residuals).max() < 1e-6


def test_a_rotated_pole_gives_no_latitudes():
    import xarray as xr

    def variable(name):
        return (
            "point",
            [1.0, 2.0],
            {"standard_name": f"grid_{name}", "long_name": name, "units": "degrees"},
        )

    dataset = xr.Dataset({"rlat": variable("latitude"), "rlon": variable("longitude")})
    with pytest.raises(frames.InputError) as refusal:
        frames.from_dataset(dataset)
    assert "rename the one" not in str(refusal.value)
