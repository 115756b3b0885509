"""The algebra of Helmert, against its own action on points and against finite differences."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from frames import Helmert, InputError, Points
from tests.helmert.samples import CASES, EARTH, case, differences

with warnings.catch_warnings(action="ignore"):
    IN_SPACE = [name for name in CASES if case(name).dimension == 3]
pytestmark = pytest.mark.filterwarnings("ignore:the scale changes lengths")

X = EARTH


def places(helmert):
    return X[:, : helmert.dimension]


def curvature(helmert):
    """The share of a covariance that 14 restated parameters cannot hold 31 years from their epoch:
    the product of the years and the rates of rotation and scale, on each of its two sides."""
    rates = [abs(value) for key, value in helmert.parameters.items() if key[:2] in ("dr", "ds")]
    return 2 * 31 * sum(rates)


def test_position_vector_turns_points_and_coordinate_frame_is_its_transpose():
    angles = {"rx": 0.3, "ry": -1.1, "rz": 2.5}
    expected = Rotation.from_euler("XYZ", list(angles.values())).as_matrix()
    np.testing.assert_allclose(
        Helmert(**angles, convention="position-vector").affine()[0], expected, atol=1e-15
    )
    np.testing.assert_allclose(
        Helmert(**angles, convention="coordinate_frame").affine()[0], expected.T, atol=1e-15
    )


@pytest.mark.parametrize("name", CASES)
def test_inverse_is_true_at_every_epoch(name):
    helmert = case(name)
    epochs = np.linspace(1980, 2040, len(X))
    back = helmert.inverse().apply(helmert.apply(places(helmert), epochs), epochs)
    np.testing.assert_allclose(back, places(helmert), rtol=0, atol=2e-8)
    twice = helmert.inverse().inverse().apply(places(helmert), epochs)
    np.testing.assert_allclose(twice, helmert.apply(places(helmert), epochs), rtol=0, atol=2e-8)


@pytest.mark.parametrize("second", IN_SPACE)
@pytest.mark.parametrize("first", ["large", "small-angle", "rates"])
def test_product_equals_one_after_the_other(first, second):
    a, b = case(first), case(second)
    np.testing.assert_allclose(
        a.then(b).apply(X, 2031.0), b.apply(a.apply(X, 2031.0), 2031.0), rtol=0, atol=2e-8
    )


CHANGES = {
    "inverse": lambda h: h.inverse(),
    "pivot": lambda h: h.with_pivot(X[0, : h.dimension]),
    "origin": lambda h: h.with_pivot(None),
    "frame": lambda h: h.with_convention("coordinate-frame"),
    "vector": lambda h: h.with_convention("position-vector"),
    "epoch": lambda h: h.with_epoch(2024.25),
    "frozen": lambda h: h.frozen_at(2031.0),
}


@pytest.mark.parametrize("change", [key for key in CHANGES if key != "inverse"])
@pytest.mark.parametrize("name", CASES)
def test_restating_keeps_points_and_their_covariance(name, change):
    helmert = case(name)
    points = Points(
        None, places(helmert), epochs=2031.0, form="grid" if helmert.dimension == 2 else None
    )
    before, after = helmert.apply(points), CHANGES[change](helmert).apply(points)
    np.testing.assert_allclose(after.coordinates, before.coordinates, rtol=0, atol=2e-8)
    expected = before.covariance.dense()
    limit = (1e-7 + curvature(helmert)) * expected.max()
    np.testing.assert_allclose(after.covariance.dense(), expected, rtol=0, atol=limit)


@pytest.mark.parametrize("name", CASES)
def test_inverse_covariance_matches_finite_differences(name):
    helmert = case(name)
    image = helmert.apply(places(helmert), 2031.0)
    if name == "locked":
        linear = np.kron(np.eye(len(X)), np.linalg.inv(helmert.affine()[0]))
        expected = linear @ helmert.apply(Points(None, X)).covariance.dense() @ linear.T
    else:
        jacobian = differences(helmert, lambda h: h.inverse().apply(image, 2031.0))
        expected = jacobian @ helmert.covariance @ jacobian.T
    found = helmert.inverse().apply(Points(None, image), 2031.0).covariance.dense()
    # A small-angle matrix is a rotation only to within its angles, and so is its error.
    angles = sum(abs(value) for key, value in helmert.parameters.items() if key[0] == "r")
    limit = (1e-6 + curvature(helmert) + 2 * angles * (not helmert.exact)) * expected.max()
    np.testing.assert_allclose(found, expected, rtol=0, atol=limit)


def test_product_covariance_is_that_of_applying_both():
    a, b = case("large"), case("rates")
    points = Points(None, X, epochs=2030.0, velocities=0.01)
    expected = b.apply(a.apply(points)).position_covariance.dense()
    found = a.then(b).apply(points).position_covariance.dense()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * expected.max())


@pytest.mark.parametrize("name", ["rates", "fast"])
def test_positions_and_velocities_propagate_as_finite_differences_say(name):
    helmert, rng = case(name), np.random.default_rng(1)
    epochs, velocities = rng.uniform(2000, 2030, len(X)), rng.normal(0, 0.02, X.shape)
    root = rng.normal(0, 0.01, (6 * len(X),) * 2)
    points = Points(None, X, velocities=velocities, epochs=epochs, covariance=root @ root.T)
    result = helmert.apply(points)

    later, earlier = (
        helmert.apply(X + years * velocities, epochs + years) for years in (0.5, -0.5)
    )
    np.testing.assert_allclose(result.velocities, later - earlier, rtol=1e-6, atol=1e-8)

    def both(h, shift=0.0):
        state = np.hstack([X, velocities]) + shift
        moved = h.apply(Points(None, state[:, :3], velocities=state[:, 3:], epochs=epochs))
        return np.hstack([moved.coordinates, moved.velocities])

    by_parameters = differences(helmert, both)
    by_points = np.column_stack(
        [(both(helmert, unit.reshape(-1, 6)) - both(helmert)).ravel() for unit in np.eye(len(root))]
    )
    expected = (
        by_parameters @ helmert.covariance @ by_parameters.T
        + by_points @ root @ root.T @ by_points.T
    )
    scale = np.sqrt(np.diag(expected))
    np.testing.assert_allclose(
        result.covariance.dense() / scale / scale[:, None],
        expected / scale / scale[:, None],
        atol=1e-5,
    )


def test_plane_and_height_transformations_leave_the_other_coordinates():
    points = Points(["A"], [[1.0, 0.0, 5.0]], form="grid", sigmas=[0.1, 0.2, 0.3])
    turned = Helmert(r="90deg", convention="position-vector").apply(points)
    np.testing.assert_allclose(turned.coordinates, [[0, 1, 5]], atol=1e-15)
    np.testing.assert_allclose(turned.sigmas, [[0.2, 0.1, 0.3]])
    assert Helmert(dimension=1, tz="2mm").apply(points).coordinates.tolist() == [[1, 0, 5.002]]


def test_axes_are_remembered_and_never_assumed():
    helmert = Helmert(dimension=2, tx=100, source_axes="ne", target_axes="ne")
    assert helmert.apply([[1, 2]]).tolist() == [[1, 102]]
    assert helmert.apply(Points(None, [[2, 1]], form="grid")).coordinates.tolist() == [[1, 102]]
    with pytest.raises(InputError, match='axes="ne"'):
        helmert.apply(Points(None, [[1, 2]]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rz": 1e-6}, "need a convention"),
        ({"dtx": 0.001}, "reference epoch"),
        ({"xt": 1}, "not a parameter"),
        ({"rz": "0.5", "convention": "position-vector"}, "needs a unit"),
        ({"tx": float("nan")}, "finite"),
        ({"s": -1}, "above -1"),
        ({"tx": 1, "ty": 1, "sigmas": {"tx": 1}}, "sigmas are needed"),
        ({"tx": 1, "s": 0, "covariance": [[1, 1e-8], [1e-8, 1e-18]]}, "semi-definite"),
    ],
)
def test_nothing_is_guessed(arguments, message):
    with pytest.raises(InputError, match=message):
        Helmert(**arguments)


def test_rates_need_one_unambiguous_epoch():
    with pytest.raises(InputError, match="need an epoch"):
        case("rates").apply(X)
    with pytest.raises(InputError, match="differ"):
        case("rates").apply(Points(None, X, epochs=2020.0), 2021.0)


def test_covariance_follows_the_order_given():
    assert Helmert(s=0, tx=0, covariance=np.diag([4.0, 9.0])).sigmas == {"tx": 3, "s": 2}


def test_pickles():
    assert pickle.loads(pickle.dumps(case("rates").inverse())) == case("rates").inverse()
