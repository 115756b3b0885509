"""The same cells give the same points, or the same refusal, with any separator."""

import io
import random

import pandas as pd
import pytest

import frames
from frames.support.errors import collected_warnings

PLACES = [
    {"Easting": "440291.2845", "Northing": "4474254.6015"},
    {"Latitude": "50.80015", "Longitude": "4.36015"},
    {"Grid East": "440291.2845", "Grid North": "4474254.6015"},
    {"X (m)": "1002.25", "Y (m)": "2001.75"},
]
NAMES = [{"Name": "P1"}, {"Point name": "BM 12"}, {"Station ID": "7"}, {}]
OTHERS = {
    "Height": "655.3125",
    "Ellipsoidal height": "705.3125",
    "Antenna height": "1.8005",
    "Rod height": "1.8 m",
    "Height error": "0.02",
    "Geoid height": "50.25",
    "Base latitude": "40.45",
    "Base longitude": "-3.75",
    "Base east north": "1.5",
    "Solution status": "RTK FIX",
    "Time": "2026-05-20 10:27:09",
    "Start time": "2026-05-20 10:27:09",
    "Sigma": "0.0125",
    "Station height": "12.25",
    "Code": "",
    "Field note": "north side of wall",
    "Offset x": "",
    "Ortho": "no",
}


def outcome(text, **options):
    with collected_warnings(hold=True) as said:
        try:
            points = frames.read(io.StringIO(text), **options)
        except frames.InputError:
            return "refused"
    arrays = [
        None if each is None else each.tolist() for each in (points.coordinates, points.sigmas)
    ]
    return repr((points.names, points.form, points.height_kind, arrays, points.columns, said))


def table(seed):
    chance = random.Random(seed)
    others = chance.sample(sorted(OTHERS.items()), chance.randint(1, 4))
    columns = [*chance.choice(NAMES).items(), *chance.choice(PLACES).items(), *others]
    if chance.random() < 0.3:
        chance.shuffle(columns)
    titles, cells = zip(*columns, strict=True)
    return [titles, cells, [cell.replace("5", "6").replace("P1", "P2") for cell in cells]]


def joined(rows, separator):
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.mark.parametrize("separator", ["\t", ";", "|", " | ", ", ", "; "])
def test_any_separator_gives_what_commas_give(separator):
    tables = [table(seed) for seed in range(300)]
    expected = [outcome(joined(rows, ",")) for rows in tables]
    assert expected.count("refused") < 60
    found = [outcome(joined(rows, separator)) for rows in tables]
    assert [rows for rows, a, b in zip(tables, found, expected, strict=True) if a != b] == []


@pytest.mark.parametrize("align", [str.ljust, str.rjust])
def test_aligned_columns_give_what_commas_give(align):
    differing = []
    for rows in map(table, range(300)):
        aligned = joined([[align(cell, 24) for cell in row] for row in rows], "")
        if outcome(aligned) != outcome(joined(rows, ",")):
            differing.append(rows)
    assert differing == []


@pytest.mark.parametrize(
    "text",
    [
        "Name\tX Y Z\nA\t1.5 2.5 3.5\n",
        "Name\tX Y\tZ\nA\t1.5 2.5\t3.5\n",
        "Name  X  Y  Z code\nA  1.5  2.5  3.5 pin\n",
        "Name\tX\t\tY\tZ\nA\t1.5\t2.5\t\t3.5\n",
        "Name    X   Y Z\nA     1.5 2.5     3.5\n",
        "   Name    X    Y    Z  Antenna height\n0     A  1.5  2.5  3.5             1.8\n",
        "Name\tX\tY\tZ code\nA\t1.5\t2.5\t3.5 IP\n",
        "Name\t\tX\tY\tZ\tAntenna height\nA\t1.5\t2.5\t3.5\t1.8\n",
        "Name\tX\tY\tZ\tAntenna height\tNote\nA\t1.5\t2.5\t3.5\t1.8\n",
    ],
)
def test_tabs_and_spaces_may_be_mixed(text):
    assert frames.read(io.StringIO(text)).coordinates.tolist() == [[1.5, 2.5, 3.5]]


def test_what_pandas_prints_keeps_its_names():
    table = pd.DataFrame({"name": ["A", "B"], "east": [1.5, 10.5], "north": [2.5, 20.5]})
    points = frames.read(io.StringIO(table.to_string()))
    assert (points.names, points.coordinates.tolist()) == (("A", "B"), [[1.5, 2.5], [10.5, 20.5]])


def test_columns_with_one_space_between_them_are_not_merged_into_a_name():
    text = "name Grid Easting Northing    Height\n1    500000.123   5500000.456 101.5\n"
    assert outcome(text) == "refused" or "[500000.123, 5500000.456, 101.5]" in outcome(text)


@pytest.mark.filterwarnings("ignore:.*column 'RMS'")
@pytest.mark.parametrize("height", ["Elevation", "Height"])
@pytest.mark.parametrize("after", ["Sigma", "RMS", "Sigma Code"])
def test_one_space_may_part_the_height_from_a_word_that_could_continue_its_title(height, after):
    text = f"Point Easting Northing {height} {after}\nA 1000.1 2000.2 10.5 0.01\n"
    spaces, commas = (frames.read(io.StringIO(each)) for each in (text, text.replace(" ", ",")))
    assert spaces.coordinates.tolist() == commas.coordinates.tolist() == [[1000.1, 2000.2, 10.5]]


def test_a_title_of_two_words_above_one_cell_gives_no_height():
    with pytest.warns(frames.FramesWarning, match="Height RMS"):
        points = frames.read(
            io.StringIO("Point Easting Northing Height RMS\nA 1000.1 2000.2 0.01\n")
        )
    assert points.coordinates.tolist() == [[1000.1, 2000.2]]
