"""Which route is taken, and what is said when none is."""

import contextlib
import os
import pickle
import re
import shlex
import warnings

import numpy as np
import pyproj
import pytest

import frames
from frames.catalog.areas import Places
from frames.catalog.catalog import as_catalog, registry_of
from frames.catalog.grids import Grids
from frames.catalog.methods import file_of
from frames.catalog.routing import find, rules
from frames.catalog.routing.find import find_route
from frames.conversion.planning.references import stated_reference
from frames.geodesy import epsg_database

CATALOG = as_catalog(None)


def plan(source, target, place=None, via=None, folder=None):
    ends = [
        stated_reference(registry_of(CATALOG), f"EPSG:{name}" if name[0].isdigit() else name)
        for name in (source, target)
    ]
    places = None if place is None else Places(lambda: np.array([place], float))
    return find_route(CATALOG, *ends, via, places, Grids.of(folder))


def files(route):
    return [file.name for operation in route.operations if (file := file_of(operation.method))]


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return frames.transform(*arguments, **options)


def holding(folder, *names):
    for name in names:
        (folder / name).touch()
    return folder


@pytest.mark.parametrize(
    ("target", "place", "country", "tie", "grids"),
    [
        ("27700+5701", (-0.1, 51.5), "United Kingdom", "ETRF97", "OSGM15_GB OSTN15"),
        ("2157+5732", (-5.9, 54.6), "Ireland", "ETRF2000", "OSGM15_Belfast"),
        ("3763+5780", (-9.1, 38.7), "Portugal", "ETRF97", "GeodPT08"),
        ("25830+5782", (-3.7, 40.4), "Spain", "ETRF2000", "egm08-rednap"),
        ("2180+9651", (21, 52.2), "Poland", "ETRF2000", "geoid2021"),
        ("23700+5787", (19, 47.5), "Hungary", "ETRF2000", "geoid2014 hd72corr"),
        ("31256+5778", (16.4, 48.2), "Austria", "ETRF2000", "GRS80 GIS_GRID_2021 Hoehengrid"),
        ("2154+5720", (2.3, 48.9), "France", "ETRF2000", "RAF20"),
        ("5514+8357", (14.4, 50.1), "Czechia", "ETRF2000", "CR-2005"),
        ("7791", (11, 44), "Italy", "ETRF2000", ""),
        ("3067", (25, 60.2), "Finland", "NKG_ETRF14", "nkgrf17vel nkgrf17vel"),
        ("2958", (-79.4, 43.7), "Canada", "NAD83(CSRS)v8", ""),
        ("6347+5703", (-77, 38.9), "United States", "NAD83(2011)", "g2018u0"),
        ("2193+7839", (174.8, -41.3), "New Zealand", "ITRF96", "20180701 nzgeoid2016"),
        ("7855+5711", (149.1, -35.3), "Australia", "GDA2020", "AUSGeoid2020"),
        ("8088+8089", (-21.9, 64.1), "Iceland", "ITRF2014", "Icegeoid_ISN2016"),
    ],
)
def test_a_target_of_one_country_takes_its_route_both_ways(target, place, country, tie, grids):
    there = plan("ITRF2020", target, place)
    assert tie in [operation.target for operation in there.operations]
    assert len(files(there)) == len(grids.split())
    assert all(part in name for part, name in zip(grids.split(), files(there), strict=True))
    assert f"of {country} is taken" in " ".join(there.notes)
    assert files(plan(target, "ITRF2020", place)) == files(there)[::-1]


def test_a_shared_crs_is_refused_with_the_frames_that_hold_the_points():
    with pytest.raises(frames.InputError, match="ensemble") as refusal:
        frames.transform([[10.75, 59.9, 0]], "EPSG:9989", "EPSG:25832", epoch=2026)
    offered = re.findall(r"(\S+) \(\w+\)", str(refusal.value).partition("holds the points:")[2])
    assert offered == ["EUREF89", "SWEREF99"]
    for frame in offered:
        assert plan("ITRF2020", frame).target.name == frame


def test_a_member_keeps_its_frame_on_a_crs_of_its_ensemble():
    with pytest.warns(frames.FramesWarning, match="stay in ETRF2000.*EUREF-FIN"):
        found = frames.transform([[25.0, 61.0]], "EPSG:9067", "EPSG:3067")
    expected = pyproj.Transformer.from_crs(4258, 3067, always_xy=True).transform(25, 61)
    assert found[0] == pytest.approx(expected, abs=1e-6)
    assert plan("ETRF2000", "3812").warnings == ()


@pytest.mark.parametrize(
    ("place", "target", "via", "expected", "within"),
    [
        ((8.23, 46.82), 21781, None, (660389.516, 185731.630), 0.001),
        ((8.23, 46.82), 21781, 1766, (660389.516, 185731.630), 0.001),
        ((2.294482, 48.859045), 27571, None, (596916.561, 1128733.074), 0.001),
        ((2.294482, 48.859045), 27571, 8094, (596916.561, 1128733.074), 0.001),
        ((2.294482, 48.859045), 27571, 1193, (596916.561, 1128733.074), 0.001),
        ((18.059196, 59.330231), 3021, None, (1628294, 6580994), 0.5),
    ],
)
def test_a_sole_operation_is_taken_and_meridians_are_changed(place, target, via, expected, within):
    found = quietly([place], 4326, target, via=via)
    assert found[0] == pytest.approx(expected, abs=within)
    assert quietly(found, target, 4326, via=via)[0] == pytest.approx(place, abs=1e-7)


def test_a_rough_operation_is_warned_of_with_any_better_grid():
    warned = " ".join(plan("4326", "27571", (2.3, 48.9)).warnings)
    assert "accuracy of 2 m" in warned
    assert "fr_ign_ntf_r93.tif" in warned


def test_links_that_end_on_an_ensemble_join_its_members():
    amsterdam = [[4.712120126, 51.728601274, 301.7981]]
    joined = quietly(amsterdam, "EPSG:7931", "EPSG:28992", via="EPSG:9281")
    assert joined[0, :2] == pytest.approx([108360.852, 415757.305], abs=1e-3)
    paris = quietly([[1, 45, 0]], "EPSG:9989", "EPSG:9781", epoch=2024.6751)
    assert paris[0, :2] == pytest.approx([0.999991915, 44.999994176], abs=3e-8)
    lambert = quietly([[1, 45, 0]], "EPSG:9989", "ETRF2000", target_crs=9794, epoch=2024.6751)
    assert lambert == pytest.approx(quietly(paris, 9781, 9794), abs=1e-6, rel=0)
    assert [operation.link.epsg for operation in plan("ETRF2000", "2056", (8, 47)).operations] == [
        None,
        1647,
    ]


def test_nad83_is_nad83():
    place, foot = (-73.7165681, 40.7416495), 1200 / 3937
    grid = np.array([[1062791, 209606.6]]) * foot
    assert quietly(grid, 2263, 4326, via=1188)[0] == pytest.approx(place, abs=1e-7)
    points = frames.Points(None, [place], form="geographic")
    assert quietly(points, "NAD83", 2263).coordinates == pytest.approx(grid, abs=0.01)
    lent = quietly([[*place, 0]], 9989, "NAD83(2011)", target_crs=26918, epoch=2020)
    assert lent == pytest.approx(quietly([[*place, 0]], 9989, 6347, epoch=2020), abs=1e-6, rel=0)
    with pytest.raises(frames.InputError, match="ensemble"):
        plan("NAD83", "ITRF2020")


def test_lv03_is_not_lv95():
    assert files(plan("21781", "2056", (8, 47))) == ["ch_swisstopo_CHENyx06a.tif"]
    assert files(plan("4258", "2056", (8, 47))) == []


def test_several_operations_are_offered_for_the_area_and_each_offer_works():
    with pytest.raises(frames.InputError, match="obvious") as refusal:
        plan("4230", "4258", (-3.7, 41.5))
    assert "Norway" not in str(refusal.value)
    offers = re.findall(r"EPSG:(\d+) \(([\d.]+) m", str(refusal.value))
    assert ("1632", "1.5") in offers
    for code, _ in offers:
        assert plan("4230", "4258", (-3.7, 41.5), via=code).operations[0].link.epsg == int(code)


def test_a_grid_at_hand_is_taken_only_where_it_is_clearly_the_best(tmp_path):
    folder = holding(tmp_path, "es_cat_icgc_100800401.tif", "es_ign_SPED2ETV2.tif")
    assert files(plan("4230", "4258", (2.17, 41.4), folder=folder)) == ["es_cat_icgc_100800401.tif"]
    assert files(plan("4230", "4258", (-3.7, 40.4), folder=folder)) == ["es_ign_SPED2ETV2.tif"]
    # Toronto lies in the boxes of both countries' grids.
    holding(folder, "ca_nrc_ntv2_0.tif", "us_noaa_nadcon5_nad27_nad83_1986_conus.tif")
    with pytest.raises(frames.InputError, match="obvious"):
        plan("4267", "4269", (-79.4, 43.7), folder=folder)


def test_an_official_grid_never_gives_way_to_a_helmert():
    for source, target, place in [
        (4937, 27700, (-1, 52)),
        (4314, 4258, (10, 53)),
        (4275, 4171, (2, 47)),
    ]:
        with pytest.raises(frames.InputError, match=r"needs \w+\.tif"):
            frames.transform([place], source, target)


def test_an_older_file_stands_in_with_a_warning(tmp_path):
    route = plan("4937", "4258+5799", (11.5, 55.5), folder=holding(tmp_path, "dvr90.gtx"))
    assert files(route) == ["dk_sdfe_dvr90.tif"]
    assert "dk_sdfi_dvr90_2023.tif, which comes first" in route.warnings[0]


@pytest.mark.parametrize(("target", "place"), [("2100", (23.7, 38)), ("6677", (139.7, 35.7))])
def test_no_route_passes_through_wgs84_unasked(target, place):
    with pytest.raises(frames.InputError, match=r"no route.*good to 2 m") as refusal:
        plan("ITRF2020", target, place)
    code = re.search(r"EPSG:(\d+) \(1 m", str(refusal.value))[1]
    assert plan("ITRF2020", target, place, via=code).operations[-1].link.epsg == int(code)


def test_switzerland_asks_for_its_etrf():
    with pytest.raises(frames.InputError, match=r"via=.*Switzerland"):
        plan("ITRF2020", "2056+5729", (7.4, 46.9))
    assert len(files(plan("ITRF2020", "2056+5729", (7.4, 46.9), via="ETRF2000"))) == 1


@pytest.mark.parametrize(
    ("place", "target", "plate", "epoch", "expected"),
    [
        ((30.5, 50.36, 200), 5564, "EURA", 2005, (6322227.008, 5583988.577)),
        ((-58.4, -34.6, 30), 5347, "SOAM", 2006.632, (5646775.155, 6170583.482)),
    ],
)
def test_a_link_that_holds_at_one_epoch_names_it(place, target, plate, epoch, expected):
    with warnings.catch_warnings(record=True, action="always") as caught:
        frames.transform([place], 9989, target, epoch=2025)
    (advised,) = re.findall(r"to_epoch=([\d.]*\d)", " ".join(str(each.message) for each in caught))
    assert float(advised) == epoch
    moved = quietly([place], 9989, target, epoch=2025, to_epoch=float(advised), plate=plate)
    assert moved[0, :2] == pytest.approx(expected, abs=1e-3)


def test_nadcon_holds_at_2010_beside_a_link_that_changes_with_time():
    assert {
        operation.link.holds_at for operation in plan("6318", "4269", (-77, 39)).operations
    } == {None}
    assert 2010.0 in {
        operation.link.holds_at for operation in plan("ITRF2020", "4269", (-77, 39)).operations
    }


def test_epsgs_direct_tie_comes_before_a_way_round_by_the_itrf():
    assert [
        operation.link.epsg for operation in plan("5340", "4674", (-58.4, -34.6)).operations
    ] == [5497]


@pytest.mark.parametrize(
    ("source", "target", "via", "message"),
    [
        ("4937", "4258+5715", None, "depths"),
        ("4937", "4258+9663", None, "no geoid is known for EH2000"),
        ("ITRF2020", "ETRF2000", 7711, "changes heights"),
        ("ITRF2020", "ETRF2000", 16031, "not a Helmert"),
        ("WGS 84", "ETRF2000", None, "ensemble.*EPSG:1149"),
    ],
)
def test_refusals(source, target, via, message):
    with pytest.raises(frames.InputError, match=message):
        plan(source, target, (24.7, 59.4), via=via)


def test_a_geoid_can_be_chosen_and_may_lie_off_the_route():
    assert files(plan("6319", "6318+5703", (-98, 39), via=6326)) == ["us_noaa_g2012bu0.tif"]
    trip = plan("9989", "9990+5703", (-98, 39))
    assert [operation.target for operation in trip.operations] == [
        "NAD83(2011)",
        "NAVD88 height",
        "ITRF2020",
    ]
    assert len(plan("9989", "9990+3855", (-98, 39)).operations) == 1


def test_an_itinerary_and_a_catalog_can_be_sent_to_a_worker():
    route = plan("ITRF2020", "3006+5613", (18, 59))
    assert pickle.loads(pickle.dumps(route)) == route
    assert pickle.loads(pickle.dumps(CATALOG)).frames == CATALOG.frames


def test_the_catalog_verb_shows_a_route_with_grids(command):
    shown = command("catalog", "ITRF2020", "EPSG:27700+5701")
    assert "uk_os_OSGM15_GB.tif (1.5 MB, BSD-2-Clause)" in shown.out
    steps = command("catalog", "ITRF2020", "SWEREF 99", "--json").json["steps"]
    assert [step["kind"] for step in steps] == ["frame", "velocity grid"] * 2
    assert "EUREF-FIN" in command("catalog", "NKG_ETRF14").out
    assert len(command("catalog", "--json").json["countries"]) > 35
    with pytest.raises(frames.InputError, match="velocity grid"):
        frames.transformation("ITRF2020", "SWEREF99")


def test_a_missing_grid_is_named_with_its_size_licence_and_command(command, tmp_path):
    (table := tmp_path / "london.csv").write_text("name,lat,lon,h\nA,51.5,-0.1,50\n")
    (folder := tmp_path / "my grids").mkdir()
    words = ["transform", table, "--from=EPSG:4937", "--to=EPSG:27700+5701", "--grids", folder]
    outcome = command(*words)
    assert outcome.status == 2
    assert "uk_os_OSGM15_GB.tif (1.5 MB, BSD-2-Clause)" in outcome.err
    names = ["uk_os_OSGM15_GB.tif", "uk_os_OSTN15_NTv2_OSGBtoETRS.tif"]
    advice = shlex.split(outcome.err.rpartition("with: ")[2])
    assert advice == ["frames", "grids", "--fetch", *names, "--grids", str(folder)]


def test_a_models_missing_grid_is_fetched_to_the_models_folder(shared, tmp_path):
    name = "nz_linz_nzgd2000-20180701.json"
    (folder := tmp_path / "second").mkdir()
    (folder / name).write_bytes((shared / "grids" / name).read_bytes())
    with pytest.raises(frames.InputError, match=r"ndm-grid02\.tif \(96 kB") as refusal:
        frames.transform([[174, -41, 0]], 7912, 4959, epoch=2020, grids=[tmp_path, folder])
    assert str(refusal.value).endswith(f"grids={str(folder)!r})")


def test_two_modern_datums_are_not_joined_through_an_old_one():
    """Serbia's and Kosovo's ties to MGI 1901 would put Pristina 1.6 km away."""
    with pytest.raises(frames.InputError, match=r"no route.*EPSG:9144 \(1 m"):
        plan("ITRF2020", "9141", (21.1, 42.6))


def test_a_chain_does_not_wander_through_other_countries():
    with pytest.raises(frames.InputError, match="no route between ITRF2020 and Garoua"):
        plan("ITRF2020", "4197", (13.5, 9.4))


def test_an_offered_operation_in_the_middle_of_a_chain_is_accepted():
    with pytest.raises(frames.InputError, match="EPSG:7702"):
        plan("ITRF2020", "28407", (37.6, 55.7))
    operations = plan("ITRF2020", "28407", (37.6, 55.7), via="EPSG:7702").operations
    assert [operation.target for operation in operations[-3:]] == [
        "PZ-90.02",
        "PZ-90",
        "Pulkovo 1942",
    ]


def test_a_datum_that_is_tied_to_an_ensemble_asks_for_the_frame_to_pass():
    with pytest.raises(frames.InputError, match=r"passes ETRS89.*pass through with via"):
        plan("ITRF2020", "3765", (16, 45.8))
    assert plan("ITRF2020", "3765", (16, 45.8), via="ETRF2000").operations[-1].target == "HTRS96"


def test_the_database_is_found_when_pyproj_has_several_folders(monkeypatch, tmp_path):
    folders = os.pathsep.join([str(tmp_path), pyproj.datadir.get_data_dir()])
    monkeypatch.setattr("pyproj.datadir.get_data_dir", lambda: folders)
    connection = epsg_database._connection.__wrapped__(0)
    assert connection.execute("SELECT name FROM ellipsoid WHERE code = 7019").fetchall() == [
        ("GRS 1980",)
    ]
    folders = str(tmp_path)
    with pytest.raises(frames.InputError, match=r"proj\.db, is not in"):
        epsg_database._connection.__wrapped__(0)


@pytest.mark.parametrize("codes", [(5715, 5714), (5714, 5715)])
def test_a_depth_is_not_taken_for_a_height_on_the_same_datum(codes):
    with pytest.raises(frames.InputError, match="MSL depth counts downwards"):
        frames.transform([[-74, 40.7, 30]], *(f"EPSG:4326+{code}" for code in codes))


@pytest.mark.parametrize("target", ["27200", "4673"])
def test_a_route_through_nzgd2000_takes_new_zealands_link(target):
    place = (174.8, -41.3) if target == "27200" else (-176.5, -43.9)
    direct = plan("ITRF2020", "NZGD2000", place).operations
    assert 9083 in [operation.link.epsg for operation in direct]
    assert plan("ITRF2020", target, place).operations[:-1] == direct
    assert 9083 in [operation.link.epsg for operation in plan(target, "ITRF2020", place).operations]


def test_a_users_frame_of_a_national_name_is_reached_by_the_iers_links():
    shift = frames.Helmert(tx=1.0)
    own = frames.Catalog().with_frame("NZGD2000").with_link("ITRF96", "NZGD2000", shift)
    place = np.array([-4780648.0, 436507.0, -4185440.0])
    found = quietly(place, "ITRF2020", "NZGD2000", epoch=2024.0, catalog=own)
    right = quietly(place, "ITRF2020", "ITRF96", epoch=2024.0) + np.array([1.0, 0.0, 0.0])
    np.testing.assert_allclose(found, right, rtol=0, atol=1e-6)


RULE_CASES = {
    rules.heights_in_their_own_frame: ("9989", "3812+5710", (4.35, 50.8)),
    rules.named_steps: ("4277", "4326", (-0.1, 51.5), "EPSG:1314"),
    rules.same_datum: ("23030", "23031"),
    rules.projection_of_an_ensemble: ("ETRF2014", "25832"),
    rules.no_guess_at_a_realisation: ("ITRF2020", "ETRS89", (8.54, 47.37)),
    rules.from_country_to_country: ("3067", "3006", (24.15, 65.85)),
    rules.epsg_before_a_way_round_the_itrf: ("5340", "4674", (-58.4, -34.6)),
    rules.equal_where_grids_are_missing: ("4152", "4759", (-122, 38)),
    rules.catalog_links: ("ITRF2020", "NAD83(2011)"),
    rules.epsg_operations: ("4230", "4258", (10, 56)),
}


@pytest.mark.parametrize("rule", rules.RULES, ids=lambda rule: rule.__name__)
def test_each_rule_decides_its_case_and_is_in_the_manual(rule, monkeypatch, examples):
    tried = []

    def watched(each):
        return lambda search, gap: (gap.whole and tried.append(each)) or each(search, gap)

    monkeypatch.setattr(find, "RULES", [*map(watched, rules.RULES)])
    monkeypatch.setattr(CATALOG, "_found", {})
    with contextlib.suppress(frames.InputError):
        plan(*RULE_CASES[rule])
    # The rule for heights leaves the rest of the route to the others.
    heights_first = tried[:2] == [rules.heights_in_their_own_frame] * 2
    assert (tried[0] if heights_first else tried[-1]) is rule
    sentence = rule.__doc__.split("\n")[0]
    assert sentence in (examples.parent / "reference/catalog.md").read_text(encoding="utf-8")
