"""Places where two pieces meet, and a frame, a height, a meridian or an epoch could be lost."""

import io

import numpy as np
import pandas
import pyproj
import pytest
import xarray

import frames
from frames import FramesWarning, InputError, Points
from frames.cli.main import main
from frames.formats import dispatch
from frames.support.errors import collected_warnings
from tests.chains.test_labels import LEVELLED, NAMES, between, control, gnss, through, truth

pytestmark = pytest.mark.filterwarnings(
    "ignore:the sigmas do not include", "ignore:.*covariance between points"
)


def quietly(verb, *arguments, **options):
    with collected_warnings(hold=True):
        return verb(*arguments, **options)


def said(verb, *arguments, **options):
    with collected_warnings(hold=True) as found:
        verb(*arguments, **options)
    return " ".join(found)


def near(points, right, metres=1e-3):
    return np.abs(np.asarray(points) - right).max() < metres


def back_to_2010():
    return quietly(frames.fit, gnss(epoch=2020.0), gnss(epoch=2010.0)).transformation


def yard():
    marks = LEVELLED - LEVELLED[0]
    return Points(NAMES, marks, form="grid", frame="Yard", height_kind="gravity-related")


def vectors():
    steps = truth("ITRF2020", 2026.0)[1:] - truth("ITRF2020", 2026.0)[0]
    columns = {"kind": "vector", "from": "A", "to": NAMES[1:], "sigma": 0.002}
    return pandas.DataFrame(columns | dict(zip(("dx", "dy", "dz"), steps.T, strict=True)))


def test_a_transformer_gives_each_place_its_own_route():
    options = {"source": "EPSG:4201", "target": "EPSG:4326"}
    places, kept = [[-16.0, 14.5], [13.0, 3.0], [-16.0, 14.5]], frames.Transformer(**options)
    for place, code in zip(places, (1105, 1102, 1105), strict=True):
        right = pyproj.Transformer.from_pipeline(f"EPSG:{code}").transform(*place[::-1])
        assert near(quietly(kept, place), right[::-1], 1e-8)


def test_a_transformer_takes_each_calls_own_origin():
    local = frames.Transformer(target_crs="enu", origin="A")
    for longitude in (4.0, 4.0001):
        survey = Points("AB", [[longitude, 50, 0], [4.001, 50, 0]], form="geographic", crs=4937)
        east = pyproj.Geod(ellps="GRS80").inv(longitude, 50, 4.001, 50)[2]
        assert near(local(survey).coordinates[:, 0], [0, east])


def test_a_series_of_epochs_follows_a_sorted_dataframe():
    years = pandas.Series(np.linspace(2000, 2025, 6))
    places = [truth("ITRF2020", year)[row] for row, year in enumerate(years)]
    table = pandas.DataFrame(places, columns=list("xyz"))[::-1]
    with pytest.warns(FramesWarning, match="matched to them by the index"):
        result = frames.transform(table, "ITRF2020", "ETRF2000", epoch=years)
    assert near(result, truth("ETRF2000", 0)[::-1])


def test_points_without_a_crs_take_a_fits_meridian():
    old = through(between(25831, 4937), LEVELLED) + np.array([17 + 2 / 3, 0, 0])
    ferro = Points(NAMES, old, form="geographic")
    tie = quietly(frames.fit, ferro, gnss(), source_crs="EPSG:4805")
    result = quietly(frames.transform, ferro, using=tie, target_crs="geocentric")
    assert near(result, truth("ITRF2020", 2026.0), 0.01)


def test_the_epoch_of_the_last_row_is_checked_against_a_tie():
    epochs = np.append(np.full(5000, 2020.0), 2026.0)
    points = Points(None, np.tile(truth("ITRF2020", 2020.0)[0], (5001, 1)), epochs=epochs)
    assert "up to 6 years" in said(frames.transform, points, using=back_to_2010())


@pytest.mark.parametrize("chunked", [False, True])
def test_a_dataset_takes_the_epoch_of_a_ties_target(chunked):
    dataset = frames.to_dataset(gnss(epoch=2020.0))
    dataset = dataset.chunk({"point": 2}) if chunked else dataset
    tied = quietly(frames.transform, dataset, using=back_to_2010()).compute()
    assert near(
        quietly(frames.transform, tied.frames.points, target="ETRF2000"), truth("ETRF2000", 0)
    )


def test_a_product_takes_its_second_step_at_the_epoch_that_the_first_ends_at():
    with pytest.warns(FramesWarning, match="ends at epoch 2010.00"):
        product = back_to_2010().then(frames.transformation("ITRF2020", "ETRF2000"))
    result = product.apply(gnss(epoch=2020.0))
    assert near(result, truth("ETRF2000", 0))
    assert (result.frame, result.epochs[0]) == ("ETRF2000", 2010)
    assert "starts in GDA94" in said(back_to_2010().then, frames.transformation("GDA94", "GDA2020"))


def test_a_product_keeps_the_kind_of_its_heights():
    product = quietly(frames.fit, control(), yard()).transformation.then(frames.Helmert(tx=1))
    assert product.apply(control()).height_kind == "gravity-related"


def test_a_link_from_a_grid_to_a_site_runs_both_ways():
    tie = quietly(frames.fit, control(), yard()).transformation
    catalog = frames.Catalog().with_frame("Yard").with_link("ETRF2000", "Yard", tie)
    assert near(frames.transform(control(), target="Yard", catalog=catalog), yard().coordinates)
    assert near(frames.transform(yard(), target="ETRF2000", catalog=catalog), LEVELLED)


@pytest.mark.parametrize(
    ("ends", "advice"),
    [(("ETRF2000", "ITRF2020"), "swap its source"), (("ITRF2014", "ETRF2000"), "correct its")],
)
def test_a_link_must_run_between_the_frames_of_its_fit(ends, advice):
    tie = quietly(frames.fit, gnss(), gnss("ETRF2000")).transformation
    with pytest.raises(InputError, match=advice):
        frames.transform(
            gnss(ends[0]), target=ends[1], catalog=frames.Catalog().with_link(*ends, tie)
        )


def test_heights_that_may_not_be_those_of_a_fit_are_doubted():
    tie, places = quietly(frames.fit, control(), yard()), control().replace(crs="EPSG:25831")
    assert "of no stated kind" in said(frames.transform, places, using=tie)
    assert "no stated kind" not in said(frames.transform, control(), using=tie)
    lowered = quietly(frames.fit, places, control(), dimension=1)
    elsewhere = Points(NAMES, LEVELLED, form="grid", crs="EPSG:23031")
    assert "is for ellipsoidal heights in" in said(frames.transform, elsewhere, using=lowered)
    assert "does not say what its heights" in said(
        frames.Helmert(tz=1, dimension=1).apply, control()
    )


def test_a_saved_fit_keeps_its_epochs_in_version_3(tmp_path):
    back_to_2010().save(tmp_path / "tie.toml")
    assert "version = 3" in (tmp_path / "tie.toml").read_text()
    assert frames.Helmert.load(tmp_path / "tie.toml").apply(gnss(epoch=2020.0)).epochs[0] == 2010
    assert "holds TOML" in said(back_to_2010().save, tmp_path / "tie.gsb")


def test_a_raster_keeps_the_order_of_its_dimensions():
    heights = np.arange(9.0).reshape(3, 3)
    axes = {"y": [5628020.0, 5628010, 5628000], "x": [590000.0, 590010, 590020]}
    tile = xarray.Dataset({"h": (("y", "x"), heights)}, coords=axes)
    result = frames.transform(tile, "EPSG:25831", "EPSG:25832")
    assert result.h.dims == ("y", "x")
    assert near(result.h.values, heights)


@pytest.mark.parametrize("container", [lambda table: table, lambda x: io.StringIO(x.to_csv())])
def test_observed_positions_name_their_frame_by_a_crs(container):
    columns = dict(zip("xyz", truth("ITRF2020", 2026.0).T, strict=True))
    labels = {"kind": "coordinate", "from": NAMES, "sigma": 0.002, "crs": "EPSG:9988"}
    table = pandas.DataFrame(labels | columns | {"epoch": 2026.0})
    result = quietly(frames.adjust, [gnss("ETRF2000"), container(table)], frame="ETRF2000")
    assert result.points.names == tuple(NAMES)
    assert near(result.points, truth("ETRF2000", 0))


@pytest.mark.parametrize("title", ["Rod Height", "Prism Ht", "h", "length", "Offset"])
def test_a_column_beside_a_sighting_is_used_or_named(title):
    rows = {"kind": ["slope", "zenith", "azimuth"], "value": ["100", "90deg", "0deg"]}
    others = {"from": "A", "to": "B", "sigma": ["1mm", "3cc", "3cc"], "HI": 1.5, title: 1.9}
    network = [Points("AB", [[0, 0, 10], [0, 100, 10]]), pandas.DataFrame(rows | others)]
    result = quietly(frames.adjust, network, fix="A")
    is_named = f"{title!r}" in " ".join(result.warnings)
    assert is_named == (" " not in title)
    assert result.points.coordinates[1, 2] == pytest.approx(11.5 if is_named else 9.6)


def test_an_offset_in_height_leaves_the_height_system():
    steps = LEVELLED[1:, 2] - LEVELLED[0, 2]
    levels = {"kind": "dh", "from": "A", "to": NAMES[1:], "value": steps, "sigma": 0.001}
    network = [control(), pandas.DataFrame(levels)]
    raised = quietly(frames.adjust, network, frames.Datum(offset="tz=1"), new_frame="Yard").points
    assert near(raised.coordinates[:, 2], LEVELLED[:, 2] + 1)
    assert (raised.height_kind, pyproj.CRS(raised.crs).is_compound) == ("gravity-related", False)
    raised = quietly(frames.adjust, network, frames.Datum(offset="tz=1")).points
    assert (raised.frame, raised.crs) == ("ETRF2000", "EPSG:25831")


def test_a_new_frame_on_an_old_grid_can_be_mapped_and_adjusted_again(tmp_path):
    marks = Points("ABC", [[45e4, 25e4], [450300, 25e4], [45e4, 250400]], crs="EPSG:27700")
    sides = {"kind": "distance", "from": [*"AAB"], "to": [*"BCC"], "value": [300, 400, 500]}
    sides = pandas.DataFrame(sides | {"sigma": 0.001})
    moved = quietly(frames.adjust, [marks, sides], frames.Datum(offset="tx=1"), reduced=True)
    assert "the geometry is shifted" in said(frames.write, moved, tmp_path / "marks.geojson")
    again = quietly(frames.adjust, [moved.points, sides], crs="EPSG:27700", reduced=True)
    assert near(again.points, marks.coordinates + np.array([1, 0]))


def test_a_sinex_file_says_what_defined_its_frame(tmp_path):
    result = quietly(frames.align, gnss(), gnss(), offset="tz=1", new_frame="Yard")
    quietly(frames.write, result, tmp_path / "yard.snx")
    assert "DEFINED BY" in (text := (tmp_path / "yard.snx").read_text())
    assert "tz=1" in text
    assert frames.read(tmp_path / "yard.snx").frame == "Yard"


@pytest.mark.parametrize("conditions", ["TRS", "T", "RS"])
def test_an_aligned_solution_stays_where_it_is_when_aligned_again(conditions):
    noise = np.random.default_rng(5).normal(0.1, 0.002, (6, 3))
    first = quietly(frames.align, gnss().replace(coordinates=gnss().coordinates + noise), gnss())
    again = quietly(frames.align, first, gnss(), conditions=conditions)
    assert near(again.points, first.points.coordinates, 1e-6)


def test_a_priori_points_of_several_epochs_are_doubted():
    mixed = gnss().replace(epochs=[2026.0] + [2010.0] * 5)
    assert "epoch" in said(frames.adjust, [mixed, vectors()], fix="A")
    assert "epoch" not in said(frames.adjust, [gnss(), vectors()], fix="A")


def test_every_verb_gives_one_verdict_on_a_frame_and_a_crs():
    plane = np.array([[5e5, 4e6], [501e3, 4e6], [5e5, 4001e3]])
    for crs, fits in (("EPSG:26917", True), ("EPSG:26717", False)):
        points = Points("ABC", plane, form="grid", frame="NAD83(2011)", crs=crs, sigmas=0.01)
        for verb in (
            lambda each: frames.transform(each, target_crs="geographic"),
            lambda each: frames.fit(each, each),
            lambda each: frames.compare(each, each),
        ):
            if fits:
                assert len(quietly(verb, points).points) == 3
            else:
                with pytest.raises(InputError, match="does not go with NAD83"):
                    verb(points)


def test_a_stream_sees_a_zone_and_a_place_that_come_late(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(dispatch, "CHUNK", 2000)
    rows = [f"P{row},500000,4400000,{29 + (row > 398)}T" for row in range(400)]
    (tmp_path / "zones.csv").write_text("\n".join(["name,east,north,UTM zone", *rows]))
    main(["convert", str(tmp_path / "zones.csv"), "-o", str(tmp_path / "copy.csv")])
    assert "zones 29, 30" in capsys.readouterr().err
    rows = ["-16,14.5"] * 400 + ["13,3"] * 900
    (tmp_path / "old.csv").write_text("\n".join(["lon,lat", *rows]))
    words = ["--from", "EPSG:4201", "--to", "EPSG:4326", "-o", str(tmp_path / "new.csv")]
    assert main(["transform", str(tmp_path / "old.csv"), *words]) == 0
    most = pyproj.Transformer.from_pipeline("EPSG:1102").transform(3.0, 13.0)
    assert near(frames.read(tmp_path / "new.csv").coordinates[-1], most[::-1], 1e-8)
    assert "400 points" in capsys.readouterr().err


def test_a_solution_with_few_velocities_is_aligned_to_itself(shared):
    solution = quietly(frames.read, shared / "producers/tas05802.snx.gz")
    result = quietly(
        frames.align, solution, solution, rate_conditions="none", keep_constraints=True
    )
    assert np.abs(result.residuals[:, :3]).max() < 1e-4


def test_a_datum_is_found_by_the_text_that_asked_for_it_and_is_no_list_of_stations():
    free = frames.adjust([gnss(), vectors()])
    assert "A,C" not in quietly(frames.study_datums, free, ["A,B"]).datums
    assert quietly(frames.study_datums, free, ["A,C"]).datums["A,C"] is not None
    with pytest.raises(InputError):
        frames.align(gnss(), gnss(), stations=frames.Datum("A,B,C"))


def test_an_elevation_beside_a_geoid_is_doubted():
    marks = "name,east,north,Elevation\nA,500000,5400000,320\nB,500000,5401000,325"
    level = "kind,from,to,value,sigma\ndh,A,B,5,0.5mm"
    network = frames.read_network(io.StringIO(marks), io.StringIO(level))
    options = {"fix": "A", "crs": 25832, "geoid": "N=48.5,xi=8arcsec,eta=0arcsec,at=A"}
    assert "'Elevation' is taken as ellipsoidal" in said(frames.adjust, network, **options)


def test_a_link_of_heights_runs_both_ways():
    above = Points(
        NAMES,
        LEVELLED + np.array([0, 0, 43]),
        form="grid",
        frame="ETRF2000",
        crs=25831,
        height_kind="ellipsoidal",
    )
    tie = quietly(frames.fit, above, control(), dimension=1).transformation
    catalog = frames.Catalog().with_frame("Yard").with_link("ETRF2000", "Yard", tie)
    there = quietly(frames.transform, above, target="Yard", catalog=catalog)
    assert near(there, LEVELLED)
    assert near(
        quietly(frames.transform, there, target="ETRF2000", catalog=catalog), above.coordinates
    )


def test_a_link_may_name_a_datum_without_its_meridian():
    places = through(between(25831, 4937), LEVELLED) - np.array([4, 2, 0])
    cart = pyproj.Transformer.from_pipeline("+proj=cart +ellps=clrk80ign")
    right = through(cart, places + np.array([2.33722917, 0, 0])) + np.array([-168, -60, 320])
    paris = Points(NAMES, places, form="geographic", crs=4807)
    tie = quietly(frames.fit, paris, Points(NAMES, right, frame="ETRF2000")).transformation
    options = {
        "target_crs": "geocentric",
        "catalog": frames.Catalog().with_link("NTF", "ETRF2000", tie),
    }
    assert near(quietly(frames.transform, paris, target="ETRF2000", **options), right)


def test_a_tie_doubts_its_own_result_and_labels_gnss_heights():
    tie = quietly(frames.fit, yard().replace(frame=None), control())
    assert "already, where the transformation ends" in said(frames.transform, control(), using=tie)
    plane = quietly(frames.fit, control(), yard(), dimension=2)
    assert quietly(frames.transform, gnss("ETRF2000"), using=plane).height_kind == "ellipsoidal"


def test_labels_beside_observations_are_followed_refused_or_named():
    columns = dict(zip(("east", "north", "h"), LEVELLED.T, strict=True))
    rows = pandas.DataFrame({"kind": "coordinate", "from": NAMES, "sigma": 0.002} | columns)
    assert not said(frames.read_network, control(), rows.assign(crs=control().crs))
    with pytest.raises(InputError, match="give these positions as a table of points"):
        frames.read_network(control(), rows.assign(crs="EPSG:25832"))
    for title in ("height_kind", "Datum", "Coordinate system", "Distance unit"):
        assert repr(title) in said(frames.read_network, control(), rows.assign(**{title: "other"}))
    marked = control().replace(columns={"fixed": ["yes"] * 6})
    assert "column fixed is not applied" in said(frames.read_network, marked, rows)


def test_a_link_in_the_plane_passes_heights_alike_both_ways():
    marks = yard().replace(height_kind=None)
    tie = quietly(frames.fit, marks, control(), dimension=2).transformation
    options = {"catalog": frames.Catalog().with_frame("Yard").with_link("Yard", "ETRF2000", tie)}
    onto = {"target": "ETRF2000", "target_crs": "geocentric"} | options
    assert "takes the points' heights as ellipsoidal" in said(frames.transform, marks, **onto)
    assert "takes the points' heights as ellipsoidal" in said(frames.transform, marks, using=tie)
    there = quietly(frames.transform, marks, **onto)
    assert near(quietly(frames.transform, there, target="Yard", **options), marks.coordinates)
    onto |= {"target_crs": "EPSG:25831+5710", "source_crs": None}
    assert near(
        quietly(frames.transform, marks.replace(crs=5710), **onto)[:].coordinates[:, :2],
        LEVELLED[:, :2],
    )


def test_an_adjustment_says_what_it_assumes_of_frames_and_epochs():
    unnamed = gnss(named=False)
    assert "positions name no frame" in said(frames.adjust, [gnss(), vectors(), unnamed])
    assert "those held are taken to be in ITRF2020" in said(
        frames.adjust, [unnamed, vectors(), gnss()], fix="A"
    )
    assert "vectors of epoch 2020.00" in said(frames.adjust, [gnss(), vectors().assign(epoch=2020)])
    assert not said(frames.adjust, [gnss(), vectors().assign(epoch=2026.0)]).count("epoch")
    heights = Points("AB", [10.0, 11.0], crs=5710)
    level = io.StringIO("kind,from,to,value,sigma\ndh,A,B,1,1mm")
    assert "a height system of its own" in said(
        frames.adjust, [heights, level], frames.Datum(offset="tz=1")
    )


def test_fits_in_fewer_dimensions_doubt_heights_that_they_cannot_account_for():
    plain = control().replace(crs="EPSG:25831")
    lowered = quietly(frames.fit, plain, control(), dimension=1)
    assert "already, where the transformation ends" in said(
        frames.transform, control(), using=lowered
    )
    for dimension in (1, 2):
        tie = quietly(frames.fit, plain, plain.replace(frame=None, crs=23031), dimension=dimension)
        assert "in two datums" in said(frames.transform, plain, using=tie)


def test_levelled_points_at_a_fit_of_ellipsoidal_ones_are_sent_to_the_ellipsoid():
    above = control().replace(
        coordinates=LEVELLED + np.array([0, 0, 43]), crs=25831, height_kind="ellipsoidal"
    )
    tie = quietly(frames.fit, above, above.replace(frame="Yard", crs=None), dimension=3)
    with pytest.raises(InputError, match='first, target="ETRF2000", target_crs="geographic"'):
        frames.transform(control(), using=tie)


def test_rows_without_a_label_are_named_unless_only_the_first_row_has_it():
    table = gnss().to_dataframe()
    assert not said(frames.read, table.assign(frame=["ITRF2020", *[None] * 5]))
    joined = table.assign(frame=["ITRF2020"] * 3 + [None] * 3)
    assert "rows without a frame are taken to have ITRF2020" in said(frames.read, joined)


def test_a_tie_to_control_of_several_epochs_dates_its_result_and_doubts_to_epoch():
    old = gnss(epoch=2010.15).replace(epochs=[2010.0, 2010.3] * 3)
    tie = quietly(frames.fit, gnss(), old)
    assert frames.transform(gnss(), using=tie).epochs[0] == pytest.approx(2010.15)
    assert "before the tie" in said(frames.transform, gnss(), using=tie, to_epoch=2026.0)


def test_a_tie_says_what_it_takes_unnamed_frames_and_heights_for():
    moved = quietly(frames.align, gnss(), gnss(), offset="tz=0.5")
    tie = quietly(frames.fit, gnss(), gnss("ETRF2000"))
    assert "is taken for ITRF2020" in said(frames.transform, moved, using=tie)
    assert "own frame has no name" in said(frames.fit, moved, gnss("ETRF2000"))
    levelled = control().replace(crs=25831, height_kind="gravity-related")
    tie = quietly(frames.fit, control(), yard())
    assert "are taken as heights in Ostend" in said(frames.transform, levelled, using=tie)


def test_local_points_about_another_origin_are_refused_and_a_dataset_is_read():
    local = frames.transform(gnss(), target_crs="enu", origin="A")
    with pytest.raises(InputError, match="leave that out"):
        frames.transform(
            local, source_crs="enu", origin="lat=50,lon=4,h=0", target_crs="geocentric"
        )
    assert near(frames.read(frames.to_dataset(gnss())), gnss().coordinates)


@pytest.mark.parametrize(
    "given", [control(), control().replace(crs=25831, height_kind="ellipsoidal")]
)
def test_a_fit_to_heights_of_no_stated_kind_says_that_the_kind_is_lost(given):
    tie = quietly(frames.fit, given, Points(NAMES, LEVELLED[:, 2] - 7), dimension=1)
    assert "does not say what its heights are" in said(frames.transform, given, using=tie)
