import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import frames
from frames import InputError, Points
from frames.formats.tables.cells import rows
from frames.formats.tables.observations.reader import read_observations
from frames.observations.network import contents_of
from tests.formats.saved import saved, workbook

GON = np.pi / 200
POINTS = Points("ABC", [[0, 0, 0], [100, 0, 1], [0, 100, 2]])
HEADER = "kind,from,to,value,sigma\n"


def observations(folder, content, points=POINTS, **options):
    return contents_of(read_observations(saved(folder, content), points, **options)).observations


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
    found, names = contents_of(network).observations, network.points.names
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
    found = contents_of(read_observations(path, frames.read(path))).observations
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


def values_of(*rows, header="kind,from,to,value,sigma", **options):
    text = io.StringIO("\n".join([header, *rows]))
    network = frames.read_network(frames.Points(["A"], [[0, 0]]), text, **options)
    return contents_of(network).observations


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ('"S36°00\'00""E"', 144),
        ('"S75°23\'18""W"', 255 + 23 / 60 + 18 / 3600),
        ("N 14-43-29 W", 345 + 16 / 60 + 31 / 3600),
        ("n63d59m20se", 63 + 59 / 60 + 20 / 3600),
        ("N 45 30 00 E", 45.5),
        ("S 12.5° W", 192.5),
        ("S50gonE", 135),
        ("N0°W", 0),
    ],
)
@pytest.mark.parametrize("kind", ["azimuth", "grid-bearing"])
def test_quadrant_bearings(kind, text, degrees):
    found = values_of(f"{kind},A,B,{text},20arcsec", f"{kind},A,C,10°30',20arcsec")
    assert np.degrees(found.values) == pytest.approx([degrees, 10.5])


def test_a_packed_quadrant_bearing():
    found = values_of("azimuth,A,B,S75.2318W,20arcsec", angles="packed")
    assert np.degrees(found.values) == pytest.approx(255 + 23 / 60 + 18 / 3600)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("azimuth,A,B,N95°E,1arcsec", "over a right angle"),
        ("azimuth,A,B,N45°O,1arcsec", "O is east in German"),
        ("azimuth,A,B,N45.3E,1arcsec", "has no unit"),
        ("zenith,A,B,N45°E,1arcsec", "no zenith can be"),
    ],
)
def test_doubtful_quadrant_bearings_are_refused(row, message):
    with pytest.raises(frames.InputError, match=f"line 2.*{message}"):
        values_of(row)


def test_a_column_of_units_is_used():
    rows = "distance,A,B,100,0.01,us-ft", "angle,A,B,50,10cc,gon", "distance,A,B,30,0.002,"
    found = values_of(
        rows[0],
        rows[2],
        rows[1].replace("angle", "azimuth"),
        header="kind,from,to,value,sigma,Units",
    )
    assert found.values == pytest.approx([100 * 1200 / 3937, 30, np.pi / 4], rel=1e-12)
    assert found.sigmas[:2] == pytest.approx([0.003048, 0.002], rel=1e-5)
    with pytest.raises(frames.InputError, match="from_height names none"):
        values_of("slope,A,B,100,0.01,ft,5", header="kind,from,to,value,sigma,unit,hi")
    with pytest.raises(frames.InputError, match="gon does not suit its kind"):
        values_of("distance,A,B,100,0.01,gon", header="kind,from,to,value,sigma,unit")


def test_minutes_and_seconds_in_columns_of_their_own():
    header = "kind,from,to,value,min,sec,sigma"
    found = values_of("azimuth,A,B,57,32,28,2arcsec", header=header, angles="deg")
    assert np.degrees(found.values) == pytest.approx(57 + 32 / 60 + 28 / 3600)


def test_setups_share_their_labels_between_instrument_and_target():
    header = "kind,from,to,value,sigma,from_setup,to_setup"
    found = values_of("dh,A,B,1,1mm,s1,s2", "dh,B,C,1,1mm,s2,", header=header)
    assert found.setup_names == ("s1", "s2")
    assert (found.from_setups.tolist(), found.to_setups.tolist()) == ([0, 1], [1, -1])


def test_damaged_bearings_and_sigmas_are_refused_or_in_range():
    generator, read = np.random.default_rng(4), 0
    for _ in range(150):
        cells = [list("S75-23-18W"), list("2mm/sqrt(km)")]
        cell = cells[generator.integers(2)]
        cell[generator.integers(len(cell))] = generator.choice(list("0123456789NSEW°'-./ *"))
        rows = f"azimuth,A,B,{''.join(cells[0])},1cc,", f"dh,A,B,1,{''.join(cells[1])},500"
        try:
            found = values_of(*rows, header="kind,from,to,value,sigma,length")
        except frames.InputError:
            continue
        read += 1
        assert abs(found.values[0]) <= 2 * np.pi
        assert np.isfinite(found.sigmas).all()
    assert 10 < read < 120


@pytest.mark.parametrize(
    ("titles", "cells"),
    [("quadrant", "SW"), ("Cuadrante", "3"), ("N/S,E/W", "S,W"), ("dirn", "sw")],
)
def test_quadrants_in_columns_of_their_own_are_refused(titles, cells):
    with pytest.raises(frames.InputError, match="seems to hold the quadrants"):
        values_of(f"bearing,A,B,50deg,{cells}", header=f"kind,from,to,value,{titles}")


@pytest.mark.parametrize(("title", "cell"), [("face", "2"), ("Prism constant", "-30mm")])
def test_a_column_that_is_not_applied_gets_a_warning(title, cell):
    with pytest.warns(frames.FramesWarning, match=f"'{title}' (is|are) not applied"):
        values_of(f"distance,A,B,50,{cell}", header=f"kind,from,to,value,{title}")


def test_levelled_lengths_in_kilometres():
    with pytest.warns(frames.FramesWarning, match=r"title the column length \(km\)"):
        values_of("dh,A,B,1,4", header="kind,from,to,value,length")
    assert values_of("dh,A,B,1,4", header="kind,from,to,value,length (km)").lengths == [4000]
