"""The observation equations, and networks built in Python."""

import numpy as np
import pytest

import frames
from frames import Network, Points
from frames.network.adjustment.model import Model, planned
from frames.observations.network import contents_of
from tests.network.surveys import names, rough, scatter, survey

PLANE, SPACE = scatter(5, 2), scatter(5, 3)
KINDS = ["distance", "slope", "direction", "angle", "azimuth", "zenith", "dh", "vector"]


@pytest.mark.parametrize("clockwise", [True, False])
@pytest.mark.parametrize("axes", ["en", "ne", "sw", "nw"])
def test_derivatives_against_finite_differences(axes, clockwise):
    network = survey(SPACE, *KINDS, from_heights=1.6, to_heights=0.2)
    network = network.observe("coordinate", "P1", values=[SPACE[1]], sigmas=0.01)
    model = Model(
        network.points.with_axes(axes), contents_of(network).observations, clockwise=clockwise
    )
    start = model.points.coordinates
    design = model.design(start).toarray()
    for column, step in enumerate(1e-3 * np.eye(15).reshape(15, 5, 3)):
        slope = (model.computed(start + step) - model.computed(start - step)) / 2e-3
        assert design[:, column] == pytest.approx(slope, abs=1e-8)


def test_heights_of_instrument_and_target_and_the_second_face():
    lifted = SPACE[1] - SPACE[0] + [0, 0, 0.3 - 1.5]
    zenith = np.arccos(lifted[2] / np.linalg.norm(lifted))
    heights = {"from_heights": 1.5, "to_heights": 0.3}
    network = (
        Network(Points(["A"], SPACE[:1]))
        .observe("slope", "A", "B", np.linalg.norm(lifted), "1mm", **heights)
        .observe("zenith", "A", ["B", "B"], [zenith, 2 * np.pi - zenith], "3cc", **heights)
        .observe("azimuth", "A", "B", np.arctan2(*lifted[:2]), "3cc")
        .observe("vector", "A", "B", [lifted], "5mm", **heights)
    )
    result = frames.adjust(network, fix="A")
    assert result.points.coordinates[1] == pytest.approx(SPACE[1], abs=1e-8)
    assert np.abs(result.residuals).max() < 1e-8


def test_angles_from_one_round_with_their_correlation_equal_its_directions():
    base = survey(PLANE, "distance")
    lines = [(0, 1), (0, 2), (0, 3), (0, 4)]
    by_directions = survey(PLANE, "distance", ("direction", lines))
    differences = np.diff(np.eye(4), axis=0)
    angles = differences @ contents_of(by_directions).observations.values[-4:] % (2 * np.pi)
    covariance = 1e-10 * differences @ differences.T
    by_angles = base.observe("angle", 0, [2, 3, 4], angles, covariance=covariance, backs=[1, 2, 3])
    first, second = frames.adjust(by_directions), frames.adjust(by_angles)
    assert second.statistics.vtpv == pytest.approx(first.statistics.vtpv)
    assert second.points.covariance.dense() == pytest.approx(
        first.points.covariance.dense(), rel=1e-5
    )


def test_each_set_has_its_own_orientation():
    network = survey(PLANE, "distance", ("direction", [(0, 1), (0, 2)] * 2))
    assert frames.adjust(network).statistics.unknowns == 11
    network = survey(PLANE, "distance")
    values = np.arctan2(*(PLANE[[1, 2, 1, 2]] - PLANE[0]).T) - [1, 1, 2, 2]
    result = frames.adjust(
        network.observe("direction", 0, [1, 2, 1, 2], values, 1e-5, sets=list("aabb"))
    )
    turns = [row["orientation"] for row in result.as_json()["orientations"]]
    assert turns == pytest.approx([1, 2], abs=1e-3)


def test_coordinates_that_nothing_observes_pass_through():
    points = rough(SPACE, sigmas=0.3, columns={"code": list("abcde")})
    result = frames.adjust(survey(SPACE, "distance", points=points))
    assert result.statistics.defect == 3
    assert np.array_equal(result.points.coordinates[:, 2], points.coordinates[:, 2])
    assert result.points.sigmas[:, 2] == pytest.approx(0.3)
    assert result.points.columns["code"] == tuple("abcde")
    assert "No observation bears on z" in " ".join(result.report().split())


def test_levelling_gives_plane_points_heights():
    with pytest.warns(frames.FramesWarning, match="heights are local"):
        result = frames.adjust(survey(SPACE, "distance", "dh", points=rough(PLANE)))
    assert np.ptp(result.points.coordinates[:, 2] - SPACE[:, 2]) < 0.005


def test_a_plan_needs_no_values():
    plan = Network(rough(PLANE)).observe("distance", [0, 1], [1, 2], sigmas="1mm+2ppm")
    model, coordinates = planned(plan)
    lengths = np.linalg.norm(np.diff(coordinates[:3], axis=0), axis=1)
    assert model.sigmas(coordinates) == pytest.approx(1e-3 + 2e-6 * lengths)
    with pytest.raises(frames.InputError, match="P0 to P1 has no value"):
        frames.adjust(plan)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("arc", "P0", "P1", 1.0, 1.0), {}, "kind must be one of"),
        (("angle", "P0", "P1", 1.0, 1.0), {}, "needs backs"),
        (("distance", [0, 1], [1, 9], 1.0, 1.0), {}, "by position from 0 to 4"),
        (("distance", [0, 1], [1, 2], [1.0] * 3, 1.0), {}, r"values of shape \(2,\)"),
        (("distance", [0, 1, 2], [1, 2], 1.0, 1.0), {}, "targets of shape"),
        (("direction", "P0", "P1", 1.0, "3"), {}, "needs a unit"),
        (("distance", "P0", "P0", 1.0, 1.0), {}, "names one point twice"),
        (("distance", "P0", "P1", 1.0), {}, "has no sigma"),
        (("distance", "P0", "P1", 1.0, 0.0), {}, "sigma above zero"),
        (("distance", "P0", "P1", -1.0, 1.0), {}, "longer than zero"),
        (("distance", "P0", "P1", np.inf, 1.0), {}, "too large"),
        (("azimuth", "P0", "P1", 123.4, 1.0), {}, "unit of the angles"),
        (("slope", "P0", "P1", 1.0, 1.0), {}, "needs heights"),
        (
            ("distance", 0, [1, 2], [1.0, 2.0]),
            {"covariance": [[1, 2], [2, 1]]},
            "positive definite",
        ),
        (("distance", 0, [1, 2], [1.0, 2.0]), {"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
    ],
)
def test_bad_observations_are_refused(arguments, options, message):
    with pytest.raises(frames.InputError, match=message):
        frames.adjust(survey(PLANE, "distance").observe(*arguments, **options))


def test_bad_points_are_refused():
    twins = Points(names(5), PLANE[[0, 0, 2, 3, 4]])
    with pytest.raises(frames.InputError, match="P0 to P1 joins points whose coordinates coincide"):
        frames.adjust(survey(PLANE, "distance", points=twins))
    with pytest.raises(frames.InputError, match="fixed point P4 lacks"):
        frames.adjust(survey(PLANE, "distance", points=rough(PLANE, unknown=[4])), fix="P4")
    with pytest.raises(frames.InputError, match="duplicate point name"):
        frames.adjust(survey(PLANE, "distance", points=Points(list("AABCD"), PLANE)))
    with pytest.raises(frames.InputError, match="no observations"):
        frames.adjust(Network(rough(PLANE)))
    with pytest.raises(frames.InputError, match="takes a Network"):
        frames.adjust(rough(PLANE))


def test_a_network_from_dataframes_and_from_paths(examples):
    pandas = pytest.importorskip("pandas")
    paths = [examples / f"trilateration-{part}.csv" for part in ("points", "observations")]
    expected = frames.adjust(frames.read_network(*paths)).points
    for given in (paths, [pandas.read_csv(path) for path in paths]):
        found = frames.adjust(given).points
        assert found.names == expected.names
        assert np.array_equal(found.coordinates, expected.coordinates)
    assert frames.adjust(examples / "dam-2024.gkf").statistics.dof > 0


def test_matrices_with_labels():
    pytest.importorskip("xarray")
    matrices = frames.adjust(survey(PLANE, "distance", "direction"), "P0,P1").matrices
    design, normal, motions, constraints, inverse = map(
        matrices.labelled, ["A", "N", "E", "K", "N+"]
    )
    assert abs(design @ motions).max() < 1e-9
    assert motions.parameter.values.tolist() == ["tx", "ty", "r"]
    assert design.loc["direction P0 to P1", "P0:orientation"] == -1
    assert constraints.loc["tx", ["P1:x", "P2:x"]].values.tolist() == [1, 0]
    assert np.array_equal(inverse, matrices.pseudoinverse)
    assert normal.dims == inverse.dims == ("unknown", "other_unknown")
    assert matrices.labelled("weights").name == "P"
    with pytest.raises(frames.InputError, match="N\\+"):
        matrices.labelled("Q")
