"""Our SINEX, taken as another program takes it: invert the covariance, subtract the prior."""

import numpy as np
import pytest

import frames
from tests.formats.sinex import sinex_text

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


def motions(xyz):
    """Three translations, three rotations and the scale."""
    xyz = (xyz - xyz.mean(axis=0)) / 1e6
    moves = [np.broadcast_to(axis, xyz.shape) for axis in np.eye(3)]
    moves += [np.cross(axis, xyz) for axis in np.eye(3)] + [xyz]
    return np.column_stack([each.ravel() for each in moves])


@pytest.mark.parametrize(
    ("options", "free"),
    [
        ({}, range(7)),
        ({"conditions": "T"}, range(3)),
        ({"conditions": "TR", "exclude": ["AUCK"]}, range(6)),
        ({"conditions": "TR", "weights": True}, range(6)),
    ],
)
def test_an_aligned_solution_can_be_unconstrained(options, free, shared, tmp_path):
    solution = shared / "sinex/APS150750.SNX"
    aligned = frames.align(solution, shared / "frames/ITRF2014_GNSS.SSC.txt", **options).points
    frames.write(aligned, tmp_path / "aligned.snx")
    content, size = (tmp_path / "aligned.snx").read_text(), 3 * len(aligned)
    assert content.split("\n")[0].endswith(" 1 S")
    covariance = sinex_text.matrix(content, "SOLUTION/MATRIX_ESTIMATE", size)
    np.linalg.cholesky(covariance)
    normal = np.linalg.inv(covariance) - sinex_text.matrix(content, "SOLUTION/MATRIX_APRIORI", size)
    # What is left knows the shape as well as before, and nothing of the datum.
    basis = np.linalg.qr(motions(aligned.coordinates)[:, list(free)])[0]
    shape = np.eye(size) - basis @ basis.T
    expected = np.linalg.pinv(shape @ aligned.covariance.dense() @ shape, rcond=1e-10)
    assert np.abs(normal - expected).max() < 1e-5 * np.abs(expected).max()
    back = frames.read(tmp_path / "aligned.snx").covariance.dense()
    assert np.abs(back - aligned.covariance.dense()).max() < 1e-9 * np.abs(back).max()


def test_points_without_sigmas_get_no_matrix_and_held_ones_say_so(tmp_path):
    points = frames.Points("AB", [[4e6, 1e6, 4.85e6], [4.01e6, 1e6, 4.84e6]], epochs=2020.0)
    frames.write(points, tmp_path / "bare.snx")
    assert "MATRIX" not in (tmp_path / "bare.snx").read_text()
    frames.write(points.replace(sigmas=[[0.0] * 3, [0.01] * 3]), tmp_path / "held.snx")
    lines = sinex_text.block((tmp_path / "held.snx").read_text(), "SOLUTION/ESTIMATE")
    assert "".join(line[45] for line in lines) == "000222"
