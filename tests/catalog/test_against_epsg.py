"""The shipped catalogs beside EPSG's database, and EPSG's operations as PROJ applies them."""

import hashlib
import re

import numpy as np
import pyproj
import pytest

import frames
from frames.catalog import epsg_tables
from frames.catalog.catalog import as_catalog, countries_of, datum_given, proper_name
from frames.catalog.grids import published
from frames.catalog.methods import Geoid, HeightGrid, ShiftGrid, file_of
from frames.catalog.routing.find import find_operations
from frames.catalog.storage import shipped
from frames.geodesy.epsg_database import epsg_datums, epsg_rows
from frames.geodesy.units import MAS, MM, PPB
from tests.conversion.places import geocentric

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")
CATALOG = as_catalog(None)
WORLD = (-180, -89, 180, 89)


def links(entries):
    return [link for entry in entries for chain in entry.variants() for link in chain]


def by_proj(code, coordinates, epoch, direction):
    """An EPSG Helmert operation as PROJ runs it, on geocentric coordinates."""
    method = pyproj.crs.CoordinateOperation.from_epsg(code)
    if method.to_proj4() is None:
        # PROJ does not run the time-specific methods. In the catalog they are all null.
        assert not any(item.value for item in method.params if item.unit_name != "year")
        return coordinates
    steps = [step for step in method.to_proj4().split("+step") if re.search("helm|molob", step)]
    transformer = pyproj.Transformer.from_pipeline(steps[0] if steps else "+proj=noop")
    epochs = np.full(len(coordinates), epoch)
    return np.column_stack(transformer.transform(*coordinates.T, epochs, direction=direction)[:3])


def test_every_helmert_link_that_epsg_has_agrees_with_pyproj_twenty_years_away():
    coordinates, worst = geocentric(20, WORLD), {}
    for link in links(CATALOG._links.values()):
        if not link.epsg or not isinstance(link.operation, frames.Helmert):
            continue
        start = pyproj.crs.CoordinateOperation.from_epsg(link.epsg).to_json_dict()["source_crs"]
        direction = "FORWARD" if start["name"] == link.source else "INVERSE"
        for years in (-20, 20):
            epoch = (link.helmert.epoch or 2000) + years
            theirs = by_proj(link.epsg, coordinates, epoch, direction)
            gap = np.abs(link.helmert.apply(coordinates, epoch) - theirs).max()
            worst[link.epsg] = max(gap, worst.get(link.epsg, 0))
    assert len(worst) > 200
    assert {code: gap for code, gap in worst.items() if gap > 1e-4} == {}


def test_links_join_what_epsg_says_that_they_join():
    """EPSG's end may be the ensemble of the link's, or an older realisation for that country."""

    def stands_for(name, end):
        if isinstance(end, epsg_tables.HeightSystem):
            return pyproj.CRS(name).name == end.name
        listed = datum_given(CATALOG, f"EPSG:{end.crs}")
        if name == proper_name(CATALOG, listed):
            return True
        frame = CATALOG.frame(name)
        return datum_given(CATALOG, name).country and frame.system in (
            listed.name,
            getattr(listed, "system", None),
        )

    listed = [link for link in links(e for each in shipped() for e in each.links) if link.epsg]
    for link in listed:
        record = epsg_tables.record(link.epsg)
        ends = [record.source, record.target]
        if isinstance(link.operation, frames.Helmert) and record.source.name == link.target:
            ends.reverse()
        assert stands_for(link.source, ends[0]), link
        assert stands_for(link.target, ends[1]), link
    assert len(listed) > 250


def test_every_end_is_a_frame_or_a_datum_of_epsg():
    names = {end for entry in CATALOG._links.values() for end in (entry.source, entry.target)}
    names |= {country.frame for country in countries_of(CATALOG) if country.frame}
    unlisted = names - {entry.name for entry in (*CATALOG.frames, *CATALOG.systems)}
    assert len(unlisted) > 30
    assert {epsg_datums()[name].name for name in unlisted} == unlisted


def test_frames_carry_the_codes_that_epsg_gives_them():
    known = 0
    for frame in (frame for frame in CATALOG.frames if frame.epsg_datum):
        spellings = [frame.name.lower(), frame.title.upper(), *frame.aliases]
        assert {CATALOG.frame(name) for name in [*spellings, *frame.epsg]} == {frame}
        if frame.epsg_datum in epsg_datums():
            assert {pyproj.CRS(code).datum.name for code in frame.epsg} == {frame.title}
            known += 1
    assert known > 100


def test_every_region_is_one_of_epsgs():
    extents = epsg_rows("SELECT name FROM extent")
    regions = {epsg_tables.region_of(name) for (name,) in extents}
    assert {each for country in countries_of(CATALOG) for each in country.regions} <= regions


def test_grids_act_in_the_direction_in_which_proj_runs_them():
    checked = 0
    for code, record in list(epsg_tables._tables().by_code.items()):
        kind = type(record.operation)
        sample = kind is HeightGrid or (kind in (Geoid, ShiftGrid) and code % 3 == 0)
        if not (sample and record.published and record.current):
            continue
        method = pyproj.crs.CoordinateOperation.from_epsg(code)
        (step,) = (step for step in method.to_proj4().split("+step") if "+grids=" in step)
        assert record.file.name in step
        start = method.to_json_dict()["source_crs"]
        swapped = (start.get("datum") or start["datum_ensemble"])["name"] not in (
            name for name, datum in epsg_datums().items() if datum == record.source
        )
        if kind is HeightGrid:
            swapped = start["name"] != record.source.name
        subtracts = ("+inv" in step) != ("+multiplier=-1" in step)
        assert subtracts == (kind is Geoid or swapped), code
        checked += 1
    assert checked > 150


def test_round_trips_by_helmerts_close_within_a_micrometre():
    coordinates, epochs, closed = geocentric(10, WORLD), np.linspace(1980, 2050, 10), 0
    for frame in CATALOG.frames:
        if any(
            file_of(operation.method)
            for operation in find_operations(
                CATALOG, *(datum_given(CATALOG, x) for x in ("ETRF93", frame))
            )
        ):
            continue
        there = frames.transform(coordinates, "ETRF93", frame.name, epoch=epochs)
        back = frames.transform(there, frame.name, "ETRF93", epoch=epochs)
        assert np.abs(back - coordinates).max() < 1e-6, frame.name
        closed += 1
    assert closed > 110


@pytest.mark.parametrize("older", ["ITRF96", "ITRF94"])
@pytest.mark.parametrize("frame", ["NAD83(2011)", "NAD83(CSRS)v7", "NAD83(CSRS)v8"])
def test_north_america_has_its_own_link_to_itrf96(older, frame):
    """Every realisation is NGS's and NRCan's one transformation of ITRF96, EPSG:8259."""
    washington = geocentric(3, (-77.1, 38.8, -77, 38.9))
    found = frames.transformation(older, frame).apply(washington, 2026.5)
    assert found == pytest.approx(by_proj(8259, washington, 2026.5, "FORWARD"), abs=1e-3, rel=0)
    by_the_iers = frames.transformation(older, "ITRF2020").then(
        frames.transformation("ITRF2020", frame)
    )
    gap = np.linalg.norm(by_the_iers.apply(washington, 2026.5) - found, axis=1)
    assert gap == pytest.approx(0.066, abs=0.002)
    assert not any(frames.transformation("ITRF96", "ITRF97").parameters.values())


@pytest.mark.parametrize(
    ("source", "target", "epoch", "sigmas"),
    [
        ("ITRF2020", "ITRF2014", 2015.0, (0.2, 0.03, 0.007)),
        ("ITRF2008", "ITRF2005", 2005.0, (0.2, 0.03, 0.008)),
        ("ITRF2000", "ITRF97", 1997.0, (0.3, 0.05, 0.014)),
    ],
)
def test_published_sigmas_hold_at_their_own_epoch(source, target, epoch, sigmas):
    found = frames.transformation(source, target).with_epoch(epoch).sigmas
    for prefix in ("", "d"):
        ours = [found[prefix + "tx"] / MM, found[prefix + "s"] / PPB, found[prefix + "rz"] / MAS]
        assert ours == pytest.approx(sigmas, rel=1e-3)


def test_every_file_that_a_shipped_link_needs_can_be_fetched():
    files = {file_of(link.operation) for link in links(e for each in shipped() for e in each.links)}
    files |= {file for files in CATALOG._velocities.values() for file in files}
    assert len(files) > 50
    assert {file.name for file in files if file} <= set(published())


def test_listed_sizes_and_hashes_are_those_of_the_real_files(shared):
    rows = [
        line.split("\t") for line in (shared / "grids/SOURCES.tsv").read_text("utf-8").splitlines()
    ]
    whole = [row[0] for row in rows if row[1] == "OSGeo/PROJ-data" and "cropped" not in row[5]]
    assert len(whole) > 55
    for name in whole:
        content, listed = (shared / "grids" / name).read_bytes(), published()[name]
        assert (len(content), hashlib.sha256(content).hexdigest()) == (listed.size, listed.sha256)
