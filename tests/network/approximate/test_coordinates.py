"""Starting coordinates: errorless observations must give back the truth before any adjustment."""

import numpy as np
import pytest

import frames
from frames import Network, Points
from frames.core.points import evolve
from frames.network.adjustment.model import Model
from frames.network.approximate.search import starting_coordinates
from frames.observations.network import contents_of
from tests.network.surveys import lattice, names, rough, scatter, survey, with_error

PLANE, SPACE = scatter(7, 2), scatter(7, 3)
CHAIN = [(number, number + 1) for number in range(6)]
TURNS = [(number, number + 1, number - 1) for number in range(1, 6)]

CASES = {
    "polar": (PLANE, [("direction", [(0, 1), (0, 6)]), ("distance", [(0, 6)])], [6]),
    "intersection": (PLANE, [("angle", [(0, 6, 1), (2, 6, 1)])], [6]),
    "azimuths": (PLANE, [("azimuth", [(0, 6), (6, 3)])], [6]),
    "three distances": (PLANE, [("distance", [(0, 6), (2, 6), (4, 6)])], [6]),
    "side resection": (PLANE, [("angle", [(0, 6, 1), (6, 0, 3)])], [6]),
    "resection": (PLANE, [("direction", [(6, 0), (6, 2), (6, 4)])], [6]),
    "free station": (PLANE, [(kind, [(6, 1), (6, 3)]) for kind in ("direction", "distance")], [6]),
    "oriented traverse": (PLANE, [("angle", TURNS), ("distance", CHAIN)], [2, 3, 4, 5, 6]),
    "traverse without backsights": (
        PLANE,
        [("angle", TURNS), ("distance", CHAIN)],
        [1, 2, 3, 4, 5],
    ),
    "traverse with one azimuth": (
        PLANE,
        [("angle", TURNS), ("distance", CHAIN), ("azimuth", [(4, 5)])],
        [1, 2, 3, 4, 5, 6],
    ),
    "two points from two": (
        PLANE,
        [("direction", [(5, 0), (5, 2), (5, 6), (6, 0), (6, 2), (6, 5)])],
        [5, 6],
    ),
    "two choices settle each other": (
        PLANE,
        [("distance", [(0, 5), (1, 5), (2, 6), (3, 6), (5, 6)])],
        [5, 6],
    ),
    "levelling": (SPACE[:, 2:], [("dh", CHAIN)], [0, 1, 2, 4, 5, 6]),
    "vectors": (SPACE, [("vector", CHAIN)], [0, 1, 2, 4, 5, 6]),
    "total station": (
        SPACE,
        [("angle", TURNS), ("slope", CHAIN), ("zenith", CHAIN)],
        [1, 2, 3, 4, 5],
    ),
    "spatial intersection": (
        SPACE,
        [("angle", [(0, 6, 1), (2, 6, 1)]), ("zenith", [(0, 6)])],
        [6],
    ),
    "four spheres": (SPACE, [("slope", [(0, 6), (1, 6), (3, 6), (4, 6)])], [6]),
}


@pytest.mark.parametrize("axes", [None, "ne", "ws"])
@pytest.mark.parametrize(("truth", "kinds", "unknown"), CASES.values(), ids=CASES)
def test_construction(truth, kinds, unknown, axes):
    points = rough(truth, error=0, unknown=unknown)
    network = survey(truth, *kinds, points=points, noise=0)
    if kinds[0][0] != "vector":
        points = points.with_axes(axes)
    start = starting_coordinates(Model(points, contents_of(network).observations))
    found = evolve(points, coordinates=start.coordinates).with_axes(None)
    assert np.abs(found.coordinates - truth).max() < 1e-6
    assert not start.assumptions


def test_two_possible_places_are_not_guessed_between():
    points = rough(PLANE[:3], error=0, unknown=[2])
    network = survey(PLANE[:3], ("distance", [(0, 2), (1, 2)]), points=points)
    with pytest.raises(frames.UndeterminedError, match="two places fit P2") as caught:
        frames.adjust(network, fix="P0,P1")
    assert caught.value.points == ("P2",)


@pytest.mark.parametrize(
    ("truth", "kinds", "warning"),
    [
        (PLANE, ["direction", "distance"], "origin and orientation are arbitrary"),
        (PLANE, ["angle"], "scale are arbitrary"),
        (PLANE, ["distance"], "mirror image"),
        (SPACE, ["direction", "slope", "zenith"], "heights are local"),
        (SPACE, ["vector"], "origin is arbitrary"),
        (SPACE[:, 2:], ["dh"], "heights are local"),
    ],
)
def test_a_network_without_any_coordinates(truth, kinds, warning):
    with pytest.warns(frames.FramesWarning) as caught:
        result = frames.adjust(survey(truth, *kinds, points=rough(truth, unknown=range(7))))
    assert any(warning in str(one.message) for one in caught)
    expected = frames.adjust(survey(truth, *kinds))
    assert result.residuals == pytest.approx(expected.residuals, abs=1e-8)


def test_derived_points_do_not_pull_a_free_network_off_the_given_ones():
    kinds = "direction", "distance"
    result = frames.adjust(survey(PLANE, *kinds, points=rough(PLANE, unknown=[4, 5, 6])))
    complete = frames.adjust(survey(PLANE, *kinds))
    placed = complete.with_datum("P0,P1,P2,P3").points.coordinates
    assert np.abs(result.points.coordinates - placed).max() < 1e-7
    assert (result.points.sigmas**2).sum() == pytest.approx((complete.points.sigmas**2).sum())


@pytest.mark.parametrize("kinds", [("direction", "distance"), ("direction",), ("distance",)])
def test_errors_do_not_run_away_across_a_large_network(kinds):
    truth, lines = lattice(18)
    given = [0, 17, 323]
    points = rough(truth, error=0, unknown=np.setdiff1d(range(324), given))
    network = survey(truth, *[(kind, lines) for kind in kinds], points=points)
    start = starting_coordinates(Model(points, contents_of(network).observations))
    assert np.abs(start.coordinates - truth).max() < 1.0


@pytest.mark.parametrize("angle", [(6, 5, 4), (6, 4, 5)])
def test_one_far_angle_settles_the_mirror_image_of_a_trilateration(angle):
    strip = [(a, b) for a in range(7) for b in range(a + 1, min(a + 4, 7))]
    points = rough(PLANE, error=0, unknown=range(2, 7))
    network = survey(PLANE, ("distance", strip), ("angle", [angle]), points=points, noise=0)
    start = starting_coordinates(Model(points, contents_of(network).observations))
    assert np.abs(start.coordinates - PLANE).max() < 1e-6


def test_a_blunder_does_not_spoil_the_start():
    network = survey(PLANE, "direction", "distance", points=rough(PLANE, error=0, unknown=[5, 6]))
    network = with_error(network, 4, 0.5)
    start = starting_coordinates(Model(network.points, contents_of(network).observations))
    assert np.abs(start.coordinates - PLANE).max() < 0.1


def test_poor_starting_coordinates_converge():
    network = survey(PLANE, "direction", "distance", points=rough(PLANE, error=80))
    expected = frames.adjust(survey(PLANE, "direction", "distance"))
    assert frames.adjust(network).residuals == pytest.approx(expected.residuals, abs=1e-8)


def test_circles_that_do_not_meet_name_the_point():
    points = Points(names(3), [[0, 0], [100, 0], [50, 20]])
    network = Network(points).observe("distance", ["P0", "P1"], "P2", [40.0, 40.0], 0.01)
    with pytest.raises(frames.ConvergenceError, match="P2 still moves") as caught:
        frames.adjust(network, fix="P0,P1")
    assert caught.value.points == ("P2",)
