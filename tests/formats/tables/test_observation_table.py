import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import frames
from frames import InputError, Points
from frames.formats.tables import rows
from frames.formats.tables.observation_table import read_observations
from tests.formats.saved import saved, workbook

GON = np.pi / 200
POINTS = Points("ABC", [[0, 0, 0], [100, 0, 1], [0, 100, 2]])
HEADER = "kind,from,to,value,sigma\n"


def observations(folder, content, points=POINTS, **options):
    return read_observations(saved(folder, content), points, **options)._observations


@pytest.mark.parametrize(
    ("content", "angles"),
    [
        (HEADER + "direction,A,B,50.5,10cc\ndistance,A,C,100.25,5mm\n", "gon"),
        (HEADER + "direction,A,B,50.5,0.001\ndistance,A,C,100.25,0.005\n", "gon"),
        (HEADER + "direction,A,B,50.5gon,1 mgon\ndistance,A,C,100.25 m,0.5cm\n", None),
        (HEADER + 'Direction,A,B,45-27-00,3.24"\nDISTANCE,A,C,100.25,5mm\n', "gon"),
        (HEADER + "direction,A,B,45.27,3.24arcsec\ndistance,A,C,100.25,5mm\n", "packed"),
        (
            "Art;Von;Nach;Wert [m/gon];s [mm, cc]\nRichtung;A;B;50,5;10\nStrecke;A;C;100,25;5\n",
            None,
        ),
        (
            "Tipo\tDesde\tHasta\tValor\tσ\ndirección\tA\tB\t45,45°\t10cc\ndistancia\tA\tC\t100,25\t5mm",
            None,
        ),
    ],
)
def test_saved_variants_give_the_same_observations(tmp_path, content, angles):
    found = observations(tmp_path, content, angles=angles)
    assert (found.kinds.tolist(), found.targets.tolist()) == ([2, 0], [1, 2])
    assert_allclose(found.values, [50.5 * GON, 100.25], rtol=1e-14)
    assert_allclose(found.sigmas, [0.001 * GON, 0.005], rtol=1e-14)


@pytest.mark.parametrize("large", [False, True])
def test_the_madrid_field_book(examples, monkeypatch, large):
    if large:
        monkeypatch.setattr(rows, "LARGE", 0)
    paths = examples / "madrid-points.csv", examples / "madrid-field-observations.csv"
    network = frames.read_network(*paths, angles="gon")
    found, names = network._observations, network.points.names
    assert found.label(0, names) == "angle at Centro from Dehesa to Motorista"
    assert_allclose([found.values[0], found.sigmas[0]], [61.8975 * GON, 7.5e-4 * GON])
    last = [found.values[-1], found.sigmas[-1], found.proportional[-1], found.zeniths[-1]]
    assert_allclose(last, [3872.619, 0.005, 1e-6, 100.6616 * GON])


def test_vectors_and_positions_become_one_row_a_component(tmp_path):
    found = observations(
        tmp_path,
        "kind,from,to,value,sigma,dx,dy,dz,sx,sy,sz,corr_xz,x,y,group,hi\n"
        "dh,A,B,1,2mm,,,,,,,,,,level,1.5\n"
        "vector,A,New,,,1,2,3,.1,.2,.3,0.5,,,gnss\n"
        "coordinate,,C,,4mm,,,,,,,,7,8\n"
        "coordinate,B,,9,5mm\n",
    )
    assert found.components.tolist() == [0, 0, 1, 2, 0, 1, 2]
    assert found.values.tolist() == [1, 1, 2, 3, 7, 8, 9]
    assert_allclose(found.sigmas, [0.002, 0.1, 0.2, 0.3, 0.004, 0.004, 0.005])
    assert found.targets.tolist() == [1, 3, 3, 3, 2, 2, 1]
    assert found.lines.tolist() == [2, 3, 3, 3, 4, 4, 5]
    assert (found.groups.tolist(), found.from_heights[0]) == ([0, 1, 1, 1, -1, -1, -1], 1.5)
    ((places, matrices),) = found.correlations
    assert_array_equal(places, [[1, 2, 3]])
    assert_array_equal(matrices, [[[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]]])


def test_a_plan_has_no_values(tmp_path):
    found = observations(
        tmp_path, "kind,from,to,set\ndirection,A,B,1\ndirection,A,C,2\nvector,A,B\n"
    )
    assert np.isnan(found.values).all()
    assert found.sets.tolist() == [0, 1, -1, -1, -1]


def test_one_workbook_holds_both_tables(tmp_path):
    points = [["name", "h"], [1, 10.0], [2, 11.0]]
    path = workbook(tmp_path, points=points, levels=[HEADER.split(","), ["dh", 1, 2, 1.25, "2mm"]])
    found = read_observations(path, frames.read(path))._observations
    assert (found.targets[0], found.values[0]) == (1, 1.25)


@pytest.mark.parametrize(
    ("row", "angles", "message"),
    [
        ("direction,A,B,50.5,10cc", None, "no unit; give angles="),
        ("direction,A,B,50.5,10", "gon", "10cc"),
        ("direction,A,B,45-27-00,0.05", None, "needs its unit"),
        ("direction,A,B,390,3arcsec", "deg", "full turn"),
        ("direction,A,B,50.5,5mm", "gon", "not an angle"),
        ("distance,A,B,50.5,5cc", None, "not a number"),
        ("distance,A,B,50.5,5+1ppm", None, "needs its unit"),
        ("distanse,A,B,50.5,5mm", None, "did you mean distance"),
        ("angle,A,B,50.5,5cc", "gon", "back"),
        ("distance,A,,50.5,5mm", None, "to point is missing"),
        ("vector,A,B,50.5,5mm", None, "dx, dy, dz"),
        ("coordinate,A,B,50.5,5mm", None, "one point"),
    ],
)
def test_faults_name_their_line(tmp_path, row, angles, message):
    with pytest.raises(InputError, match=f"table.csv, line 3.*{message}"):
        observations(tmp_path, f"{HEADER}dh,A,B,1,1mm\n{row}\n", angles=angles)
