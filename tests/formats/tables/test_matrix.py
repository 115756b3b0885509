import numpy as np
import pytest

from frames import InputError
from frames.formats.tables.matrix import read_matrix
from tests.formats.saved import saved, workbook

MATRIX = [[1.5, -2e-6], [0, 4]]


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2e-6\n0,4\n",
        "# K\n  1.5  -2D-6\n  0    4\n",
        "Criterion\n1,5;-2e-6\n0;4\n",
        "1,5 -2e-6\n0,0 4\n",
        ",A,B\nA,1.5,-2e-6\nB,0,4\n",
        ",0,1\n0,1.5,-2e-6\n1,0,4\n",
    ],
)
def test_saved_variants(tmp_path, content):
    assert read_matrix(saved(tmp_path, content)).tolist() == MATRIX


def test_workbook_and_npy(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX)
    for path in (tmp_path / "a.npy", workbook(tmp_path, one=MATRIX)):
        assert read_matrix(path).tolist() == MATRIX


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3\n4,5", "line 2: 1 number"),
        ("1,2\n3,nan", "line 2"),
        ("1,,2", "empty"),
        ("a", "no rows"),
    ],
)
def test_faults(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(tmp_path, content))
