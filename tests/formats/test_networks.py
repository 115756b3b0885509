"""`read_network`: which input plays which part."""

import io

import numpy as np
import pandas as pd
import pytest

import frames

MARKS = frames.Points(["A", "B", "C"], [100.0, 101.0, 103.0])
LOOP = {"kind": "dh", "from": list("ABC"), "to": list("BCA"), "value": [1.003, 2.001, -3.001]}
FORMS = {
    "Points": lambda _: MARKS,
    "DataFrame": lambda _: MARKS.to_dataframe(),
    "Dataset": lambda _: frames.to_dataset(MARKS),
    "open file": lambda _: io.StringIO("name,h\nA,100\nB,101\nC,103\n"),
    "path": lambda folder: frames.write(MARKS, folder / "marks.csv") or folder / "marks.csv",
}


def loop():
    return pd.DataFrame(LOOP).assign(sigma=0.002)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("form", FORMS)
def test_points_in_any_form_and_a_dataframe_of_observations(form, order, tmp_path):
    network = frames.read_network(*[FORMS[form](tmp_path), loop()][::order])
    heights = frames.adjust(network, fix="A").points.coordinates.ravel()
    assert heights == pytest.approx([100, 101.002, 103.002])


def test_further_points_are_observations(examples):
    solution = frames.read(examples / "tie-gnss.snx")
    rough = frames.Points(solution.names, np.round(solution.coordinates))
    for given in (solution, examples / "tie-gnss.snx"):
        result = frames.adjust(frames.read_network(rough, given), sigma="apriori").points
        assert result.coordinates == pytest.approx(solution.coordinates, abs=1e-7)
        assert result.covariance.dense() == pytest.approx(solution.covariance.dense(), abs=1e-12)


def test_what_is_missing_or_out_of_place_is_named(examples, tmp_path):
    (tmp_path / "empty.csv").write_text("")
    gama = examples / "dam-2024.gkf"
    cases = [
        ([], {}, "no file is named"),
        ([MARKS], {}, "a table of observations is missing"),
        ([loop()], {}, "a table of points is missing"),
        ([MARKS, tmp_path / "empty.csv"], {}, "empty.csv is empty"),
        ([MARKS, io.StringIO("sort,from,to\ndh,A,B\n")], {}, "kind,from,to,value,sigma"),
        ([MARKS, loop().assign(value=["1", "x", "2"])], {}, "row 1"),
        ([gama, loop()], {}, "read alone"),
        ([gama], {"axes": "en"}, "states its own layout; leave out axes="),
    ]
    for inputs, options, message in cases:
        with pytest.raises(frames.InputError, match=message):
            frames.read_network(*inputs, **options)
    with pytest.warns(frames.FramesWarning, match="angles= has no effect"):
        frames.read_network(gama, angles="deg")


def test_observations_that_are_named_twice_do_not_count_twice(examples, tmp_path, monkeypatch):
    monkeypatch.chdir(examples)
    points, table = "control-points.csv", "control-distances.csv"
    for files in (
        (points, table, examples / table),
        (points, table, points),
        ("field-book.gsi", "./field-book.gsi"),
    ):
        with pytest.raises(frames.InputError, match="is given twice"):
            frames.read_network(*files)
    (copy := tmp_path / "copy.csv").write_bytes(
        (examples / table).read_bytes().replace(b"\n", b"\r\n")
    )
    with pytest.warns(frames.FramesWarning, match=f"copy.csv has the same content.*{table}"):
        frames.read_network(points, table, copy)
    # The second time, the points are observations.
    assert len(frames.read_network("tie-gnss.snx", "tie-gnss.snx")) == 3 * len(
        frames.read("tie-gnss.snx")
    )
