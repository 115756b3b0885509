"""The manual's table of countries says what the routes do."""

import re
from pathlib import Path

import pyproj
import pytest

from tests.catalog.test_routes import files, plan

PAGE = (Path(__file__).parents[2] / "docs" / "countries.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| ([\w ]+) \| `EPSG:([\d+]+)` \| ([^|]+) \|([^|]*)\|$", PAGE, re.MULTILINE)
# Where the middle of the CRS's area lies in another country, or at sea.
PLACES = {"Czechia": (14.4, 50.1), "Denmark": (9, 56), "Germany": (13.4, 52.5)}
PLACES |= {"Norway": (10.7, 59.9), "Canada": (-75.7, 45.4), "United States": (-77, 38.9)}
PLACES |= {"Spain": (-3.7, 40.4), "Mexico": (-99.1, 19.4)}


def test_the_table_was_found():
    assert len(ROWS) > 30


@pytest.mark.parametrize(("country", "target", "way", "grids"), ROWS, ids=[row[0] for row in ROWS])
def test_a_row(country, target, way, grids):
    west, south, east, north = pyproj.CRS(int(target.split("+")[0])).area_of_use.bounds
    place = PLACES.get(country, ((west + east) / 2, (south + north) / 2))
    itinerary = plan("ITRF2020", target, place)
    assert list(dict.fromkeys(files(itinerary))) == re.findall(r"`(\S+)`", grids)
    first = way.split()[0].rstrip(",").replace("NKG2020", "NKG_ETRF14")
    assert first in [operation.target for operation in itinerary.operations]
    epochs = {operation.link.holds_at for operation in itinerary.operations} - {None}
    assert epochs == {float(epoch) for epoch in re.findall(r" at ([\d.]+)", way)}
