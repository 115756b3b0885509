import pickle

import numpy as np
import pytest

import frames


@pytest.fixture
def points():
    coordinates = np.arange(21.0).reshape(7, 3)
    return frames.Points(
        "ABCDEFG", coordinates, sigmas=0.01, epochs=2026.5, frame="site", velocities=0.0
    )


@pytest.mark.parametrize(
    ("key", "names"),
    [("C", "C"), (-1, "G"), (slice(1, 3), "BC"), (["D", "A"], "DA"), (np.arange(7) > 4, "FG")],
)
def test_indexing(key, names, points):
    chosen = points[key]
    assert "".join(chosen.names) == names
    assert chosen.coordinates[:, 0].tolist() == [3 * "ABCDEFG".index(name) for name in names]
    assert chosen.sigmas.shape == (len(names), 3)


@pytest.mark.parametrize("key", ["Z", 7, np.s_[:, 0], np.s_["A":"C"]])
def test_a_wrong_index_is_refused(key, points):
    with pytest.raises(frames.InputError):
        points[key]


def test_array_and_dataframe(points):
    assert np.array_equal(np.asarray(points), points.coordinates)
    assert np.array(points).flags.writeable
    table = points.to_dataframe()
    assert table.loc["B", ["x", "sx", "epoch", "frame"]].tolist() == [3.0, 0.01, 2026.5, "site"]
    assert ("B" in points, "Z" in points) == (True, False)


def test_unpickled_points_stay_read_only(points):
    points.sigmas  # noqa: B018  (now cached, and so pickled)
    copy = pickle.loads(pickle.dumps(points))
    for array in (
        copy.coordinates,
        copy.velocities,
        copy.epochs,
        copy.sigmas,
        copy.covariance.blocks(),
    ):
        assert not array.flags.writeable


def test_repr_shows_frame_epoch_and_the_first_rows(points):
    title, first, *_, last = repr(points).splitlines()
    assert "site, epoch 2026.5" in title
    assert first.split() == ["A", "0.0000", "1.0000", "2.0000"]
    assert "2 more" in last


def test_a_reports_tables_are_dataframes(points):
    table = points.tables()["Coordinates"]
    assert table.loc["B", ["x [m]", "sx [mm]"]].tolist() == [3.0, 10.0]


def test_plot_on_the_callers_axes(points):
    from matplotlib.figure import Figure

    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert points.plot(ax=right) is figure
    assert (left.has_data(), right.has_data(), figure.legends) == (False, True, [])


def test_labelled_pandas_values_go_by_name(points):
    backwards = points.to_dataframe().iloc[::-1]
    assert points[backwards["x"] > 14].names == ("F", "G")
    changed = points.replace(sigmas=backwards[["x", "y", "z"]], epochs=2000 + backwards["x"])
    assert np.array_equal(changed.sigmas, points.coordinates)
    assert np.array_equal(changed.epochs, 2000 + points.coordinates[:, 0])
    with pytest.raises(frames.InputError, match="have no row G"):
        points.replace(epochs=(2000 + backwards["x"]).rename({"G": "H"}))
