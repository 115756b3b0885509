"""One reading of the labels, which every verb shares."""

import warnings

import numpy as np
import pyproj
import pytest

import frames
from frames.core.coordinates import expressed_as, to_crs, to_geocentric
from frames.core.points import reference_of
from frames.core.settling import settled
from frames.geodesy.reference import Reference, Relation, relate
from frames.geodesy.registry import datum_named

BESSEL = "+proj=tmerc +lon_0=9 +k=1 +x_0=3500000 +ellps=bessel"
SHIFTED = f"{BESSEL} +towgs84=598.1,73.7,418.2,0.202,0.045,-2.455,6.7"


def grid(crs, **more):
    return Reference("grid", crs=crs, **more)


def geocentric(frame):
    return Reference(frame=frame, geocentric=True)


@pytest.mark.parametrize(
    ("first", "second", "relation"),
    [
        (geocentric("ITRF2020"), geocentric("itrf 2020"), Relation.SAME),
        (geocentric("ITRF2020"), Reference(crs="EPSG:9988", geocentric=True), Relation.SAME),
        (geocentric("ETRF2000"), grid("EPSG:25832"), Relation.CONVERSION),
        (geocentric("OSGB36"), grid("EPSG:27700"), Relation.CONVERSION),
        (grid("EPSG:31467"), grid("EPSG:31468"), Relation.CONVERSION),
        (Reference(frame="site"), Reference(frame="site", axes="ne"), Relation.CONVERSION),
        (geocentric("ITRF2020"), geocentric("ITRF2014"), Relation.TRANSFORMATION),
        (grid("EPSG:25832", frame="ETRF2000"), geocentric("ETRF2014"), Relation.TRANSFORMATION),
        (grid("EPSG:2056"), grid("EPSG:21781"), Relation.TRANSFORMATION),
        (geocentric("CH1903+"), grid("EPSG:2056"), Relation.CONVERSION),
        (geocentric("DHDN"), grid("+proj=tmerc +lon_0=12 +datum=potsdam"), Relation.CONVERSION),
        (geocentric("OSGB36"), grid("+proj=tmerc +datum=OSGB36"), Relation.CONVERSION),
        (grid(BESSEL), grid("EPSG:25832"), Relation.TRANSFORMATION),
        (grid(SHIFTED), grid(f"{BESSEL} +towgs84=1,2,3"), Relation.TRANSFORMATION),
        (grid("EPSG:27700+5701"), geocentric("OSGB36"), Relation.TRANSFORMATION),
        (grid("EPSG:25832+7837"), grid("EPSG:25832+5783"), Relation.TRANSFORMATION),
        (grid("EPSG:6539+6360"), grid("EPSG:6539+5703"), Relation.SAME),
        (grid("EPSG:27700+5701"), grid("EPSG:27700"), Relation.UNKNOWN),
        (geocentric(None), geocentric("ITRF2020"), Relation.UNKNOWN),
        (Reference(), Reference(), Relation.UNKNOWN),
    ],
)
def test_how_two_references_relate(first, second, relation):
    assert relate(first, second) is relate(second, first) is relation


@pytest.mark.parametrize(
    ("frame", "code"), [("OSGB36", 4277), ("DHDN", 4314), ("Tokyo", 4301), ("EPSG:4230", 4230)]
)
def test_a_named_frame_has_its_own_ellipsoid(frame, code):
    points = frames.Points(None, [[9.0, 50.0, 100.0]], form="geographic", frame=frame)
    shape = pyproj.CRS(code).ellipsoid
    cart = pyproj.Transformer.from_pipeline(
        f"+proj=cart +a={shape.semi_major_metre} +b={shape.semi_minor_metre}"
    )
    assert to_geocentric(points).coordinates[0] == pytest.approx(
        cart.transform(9, 50, 100), abs=1e-6
    )


@pytest.mark.parametrize("crs", ["EPSG:31467", BESSEL, SHIFTED])
def test_geocentric_points_keep_their_datum_and_find_the_way_back(crs):
    points = frames.Points(
        None, [[5404000, 3513000, 300]], axes="ne", crs=crs, sigmas=[0.01, 0.02, 0.05]
    )
    there = to_geocentric(points)
    assert reference_of(there).ellipsoid == reference_of(points).ellipsoid
    assert reference_of(there).datum == reference_of(points).datum
    back = expressed_as(there, points)
    assert np.abs(back.coordinates - points.coordinates).max() < 1e-6
    assert back.sigmas == pytest.approx(points.sigmas, rel=1e-8)


@pytest.mark.parametrize(
    "labels", [{"crs": "EPSG:27700+5701"}, {"crs": "EPSG:27700", "height_kind": "gravity-related"}]
)
def test_a_height_above_sea_level_passes_through_a_projection_and_no_further(labels):
    points = frames.Points(None, [[530000, 180000, 12.345]], form="grid", **labels)
    places = to_crs(points, "EPSG:4277")
    assert (places.coordinates[0, 2], reference_of(places).height) == (
        12.345,
        reference_of(points).height,
    )
    with pytest.raises(frames.InputError, match="needs ellipsoidal heights"):
        to_geocentric(places)


@pytest.mark.parametrize(
    ("own", "declared"),
    [
        ({"crs": "EPSG:25830"}, {"crs": "EPSG:23030"}),
        ({"crs": "EPSG:25830"}, {"crs": "EPSG:25831"}),
        ({"frame": "ITRF2020"}, {"crs": "EPSG:27700"}),
        ({"frame": "ITRF2020"}, {"crs": "EPSG:7855"}),
        ({"frame": "ITRF2020"}, {"frame": "ETRF2000"}),
        ({"crs": "EPSG:25832+7837"}, {"crs": "EPSG:25832+5783"}),
        ({"height_kind": "ellipsoidal"}, {"crs": "EPSG:27700+5701"}),
    ],
)
def test_a_declaration_never_relabels(own, declared):
    with pytest.raises(frames.InputError, match="transform"):
        settled(frames.Points(None, [[5e5, 4e6, 0]], form="grid", **own), **declared)


@pytest.mark.parametrize(
    ("form", "crs", "message"),
    [
        ("cartesian", 2180, 'X points north and Y east; give axes="ne"'),
        ("cartesian", 31467, "X points north"),
        ("cartesian", 2053, 'X points south and Y west; give axes="sw"'),
        ("grid", 2263, 'length_unit="us-ft"'),
        ("grid", 2222, 'length_unit="ft"'),
        ("geographic", 4807, "is in gon"),
        ("cartesian", 2193, None),
        ("cartesian", 3035, None),
        ("grid", 2180, None),
    ],
)
def test_a_crs_with_its_own_unit_or_axes_is_warned_of_once(form, crs, message):
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        settled(settled(frames.Points(None, [[2.0, 50.0]], form=form), crs=crs))
    assert [message in str(each.message) for each in issued] == ([] if message is None else [True])


def test_velocities_of_metres_a_year_are_warned_of():
    points = frames.Points(None, [[4e6, 1e6, 4.85e6]], velocities=[-13.2, 18.1, 10.4], epochs=2020)
    with pytest.warns(frames.FramesWarning, match="1 point .* above 0.5 m/yr.*mm/yr"):
        settled(points)


def test_every_name_in_the_catalog_has_the_same_datum_here():
    catalog = frames.Catalog()
    for entry in (*catalog.systems, *catalog.frames):
        for name in (entry.name, *entry.aliases, *(f"EPSG:{code}" for code in entry.epsg)):
            datum = datum_named(name)
            assert (datum.name, datum.system) == (entry.name, getattr(entry, "system", None))


def test_a_projection_that_proj_cannot_run_is_refused_by_name():
    with pytest.raises(frames.InputError, match=r"PROJ cannot run the projection of .*Lambert"):
        to_geocentric(frames.Points(None, [[0, 0, 0]], form="grid", crs=3052))
