"""A fit means the same however its points are written, and its transformation remembers how."""

import pickle

import numpy as np
import pyproj
import pytest

import frames
from frames import FramesWarning, Helmert, InputError, Points
from tests.fitting.places import SHIFT, coordinates, metres, plan, run, situation, written

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

XYZ = situation()
FORMS = ["geocentric", "geographic", "grid"]


def tie(source="grid", target="grid", **options):
    sides = written(XYZ["ED50"], "ED50", source), written(XYZ["ETRS89"], "ETRS89", target)
    return frames.fit(*sides, exact=False, **options)


@pytest.mark.parametrize("target", FORMS)
@pytest.mark.parametrize("source", FORMS)
def test_any_two_forms_give_the_published_shift(source, target):
    result = tie(source, target)
    assert metres(result.points, coordinates(XYZ["ETRS89"], "ETRS89", target)) < 1e-6
    published = Helmert.from_proj(SHIFT).parameters
    for name, value in result.transformation.parameters.items():
        assert value == pytest.approx(published[name], abs=1e-4 if name[0] == "t" else 2e-11)


@pytest.mark.parametrize("seed", range(6))
def test_points_covariance_and_verdict_do_not_depend_on_how_they_are_written(seed):
    rng = np.random.default_rng(seed)
    observed = {
        datum: written(XYZ[datum] + rng.normal(0, 0.01, (9, 3)), datum, "geographic", sigmas=sigmas)
        for datum, sigmas in (("ED50", [0.01, 0.02, 0.005]), ("ETRS89", [0.005, 0.005, 0.02]))
    }

    def rewritten(points, grids):
        crs = rng.choice(["geocentric", "geographic", *grids])
        points = points if crs == "geographic" else frames.transform(points, target_crs=str(crs))
        return points.with_axes(rng.choice(["en", "ne", "sw"])) if crs in grids else points

    plain = frames.fit(observed["ED50"], observed["ETRS89"].select(range(7)))
    other = frames.fit(
        rewritten(observed["ED50"], ["EPSG:23030", "EPSG:23029"]),
        rewritten(observed["ETRS89"], ["EPSG:25830", "EPSG:25829"]).select(range(7)),
    )
    ours, theirs = (frames.transform(each, target_crs="geocentric") for each in (other, plain))
    assert metres(ours, theirs.coordinates) < 1e-6
    assert ours.covariance.dense() == pytest.approx(theirs.covariance.dense(), abs=1e-10)
    assert other.statistics.vtpv == pytest.approx(plain.statistics.vtpv, rel=1e-6)


def test_a_saved_tie_takes_any_form_of_its_source(tmp_path):
    tie().transformation.save(tmp_path / "tie.toml")
    saved = Helmert.load(tmp_path / "tie.toml")
    assert saved == tie().transformation == pickle.loads(pickle.dumps(saved))
    assert saved.as_dict()["version"] == 2
    grid = coordinates(XYZ["ETRS89"], "ETRS89", "grid")
    for form in ("geographic", "grid", "other grid"):
        result = saved.apply(written(XYZ["ED50"], "ED50", form))
        assert (result.crs, result.form) == ("EPSG:25830", "grid")
        assert metres(result, grid) < 1e-6
    unlabelled = written(XYZ["ED50"], "ED50", "grid").replace(crs=None)
    assert metres(saved.apply(unlabelled), grid) < 1e-6
    assert metres(saved.apply(written(XYZ["ED50"], "ED50", "geocentric")), XYZ["ETRS89"]) < 1e-6
    assert metres(saved.inverse().apply(saved.apply(unlabelled)), unlabelled.coordinates) < 1e-6


def test_a_tie_between_grids_takes_arrays_as_they_were_written():
    helmert = tie().transformation
    old, new = (coordinates(XYZ[datum], datum, "grid") for datum in XYZ)
    assert helmert.apply(old) == pytest.approx(new, abs=1e-6)
    assert run(helmert.as_proj(), old) == pytest.approx(new, abs=1e-6)
    assert Helmert.from_proj(helmert.as_proj()).apply(old) == pytest.approx(new, abs=1e-6)
    assert run(helmert.inverse().as_proj(), new) == pytest.approx(old, abs=1e-6)
    assert helmert.apply(XYZ["ED50"]) == pytest.approx(XYZ["ETRS89"], abs=1e-6)


def test_a_tie_with_latitudes_takes_only_geocentric_arrays():
    helmert = tie("grid", "geographic").transformation
    assert run(helmert.as_proj(), XYZ["ED50"]) == pytest.approx(XYZ["ETRS89"], abs=1e-6)
    with pytest.raises(InputError, match="geocentric"):
        helmert.apply(coordinates(XYZ["ED50"], "ED50", "grid"))


@pytest.mark.parametrize(
    ("crs", "place"),
    [
        ("EPSG:2263", (-73.9, 40.7)),  # In feet.
        ("EPSG:5513", (15.0, 50.0)),  # South and west.
        ("EPSG:27572", (2.0, 47.0)),  # From the meridian of Paris, in grads.
        ("EPSG:2053", (29.0, -26.0)),  # West and south.
        ("EPSG:2056", (8.0, 47.0)),
    ],
)
def test_the_proj_string_follows_apply_on_other_grids(crs, place):
    places = np.random.default_rng(0).uniform(-0.05, 0.05, (5, 3)) * [1, 1, 900] + [*place, 200]
    east, north = np.transpose(_on_grid(crs, places))
    source = Points(None, np.column_stack([east, north, places[:, 2]]), form="grid", crs=crs)
    helmert = frames.fit(source, source.replace(coordinates=source.coordinates + 3)).transformation
    found = run(helmert.as_proj(), source.coordinates)
    assert found == pytest.approx(helmert.apply(source).coordinates, abs=1e-5)


def _on_grid(crs, places):
    from frames.geodesy.crs import coordinate_system

    return coordinate_system(crs).from_geographic(places)[:, :2]


def test_towgs84_of_a_tie_between_grids_is_the_datum_shift():
    old = f"+proj=utm +zone=30 +ellps=intl {tie().transformation.as_towgs84()}"
    new = "+proj=utm +zone=30 +ellps=GRS80 +towgs84=0,0,0"
    found = pyproj.Transformer.from_crs(old, new).transform(
        *written(XYZ["ED50"], "ED50", "grid").coordinates.T
    )
    expected = coordinates(XYZ["ETRS89"], "ETRS89", "grid")
    assert np.column_stack(found)[:, :2] == pytest.approx(expected[:, :2], abs=3e-4)


def test_curvature_is_mentioned_only_between_different_grids():
    source, other = (
        written(XYZ["ETRS89"], "ETRS89", form, sigmas=0.01, height_kind="gravity-related")
        for form in ("grid", "other grid")
    )
    raised = source.replace(coordinates=source.coordinates + np.array([0, 0, 0.3]))
    assert not any("curvature" in text for text in frames.fit(source, raised).warnings)
    (advice,) = (text for text in frames.fit(source, other).warnings if "curvature" in text)
    assert "dimension=2" in advice
    assert frames.fit(source, other, dimension=1).residuals == pytest.approx(0, abs=1e-6)


def test_exports_refuse_what_they_would_misstate():
    sides = (written(XYZ[datum], datum, "grid").replace(crs=None) for datum in XYZ)
    with pytest.warns(FramesWarning, match=r"curvature can make errors of up to \d+\.\d+ m"):
        flat = frames.fit(*sides, exact=False).transformation
    for export in (flat.as_towgs84, flat.as_wkt, flat.inverse().with_pivot(None).as_towgs84):
        with pytest.raises(InputError, match="only transformations of geocentric"):
            export()
    assert "ED50" in tie().transformation.as_wkt()
    assert "ETRS89" in tie().transformation.as_wkt(target_crs="EPSG:4936")
    with pytest.raises(InputError, match="not EPSG:4936"):
        tie().transformation.as_wkt("EPSG:4936")


def test_points_of_another_datum_are_refused():
    helmert = tie().transformation
    with pytest.raises(InputError, match="starts from EPSG:23030; use its inverse"):
        helmert.apply(written(XYZ["ETRS89"], "ETRS89", "grid"))
    with pytest.raises(InputError, match="cannot be joined"):
        helmert.then(helmert)
    with pytest.raises(InputError, match="does not say what it acts on"):
        helmert.then(Helmert(tx=1))
    with pytest.raises(InputError, match="not on the Earth"):
        tie("geographic").transformation.apply(Points(None, [[440e3, 4470e3, 700]], form="grid"))
    there_and_back = helmert.then(helmert.inverse())
    source = written(XYZ["ED50"], "ED50", "grid")
    assert metres(there_and_back.apply(source), source.coordinates) < 1e-6


def test_a_plane_tie_converts_points_onto_its_own_grid():
    helmert = tie(dimension=2).transformation
    own, other = (written(XYZ["ED50"], "ED50", form) for form in ("grid", "other grid"))
    assert metres(helmert.apply(other), helmert.apply(own).coordinates) < 1e-6
    assert helmert.apply(own).coordinates[:, 2] == pytest.approx(own.coordinates[:, 2])


def test_unlabelled_ties_are_still_version_1(examples):
    files = [examples / f"stuttgart-{side}.csv" for side in ("source", "target")]
    assert frames.fit(*files).transformation.as_dict()["version"] == 1


def ring(radius=3000.0):
    """Local Cartesian coordinates of a level ring and its middle, and the same on a grid."""
    angles = np.radians([0, 90, 180, 270, 45])
    steps = radius / 111e3 * np.column_stack([np.sin(angles) / 0.669, np.cos(angles), 0 * angles])
    places = np.vstack([steps, [0, 0, 0]]) + np.array([9, 48, 400])
    local = "+proj=pipeline +step +proj=cart +step +proj=topocentric +lon_0=9 +lat_0=48 +h_0=400"
    grid = run("+proj=utm +zone=32", places)
    return Points("ABCDEM", run(local, places)), Points("ABCDEM", grid, form="grid")


def test_local_cartesian_points_meet_a_known_grid_through_the_geocentre():
    local, grid = ring()
    result = frames.fit(local, grid.select(range(5)), target_crs="EPSG:25832", axes="en")
    assert metres(result.points, grid.coordinates) < 1e-6
    assert result.transformation.apply(local.coordinates) == pytest.approx(grid.coordinates)


def test_local_x_y_z_are_doubted_unless_the_points_show_them_to_be_cartesian():
    local, grid = ring()
    grid = grid.replace(crs="EPSG:25832")
    options = {"axes": "en", "model": "molodensky-badekas"}
    assert not frames.fit(local, grid, **options).warnings
    levelled = Points(grid.names, grid.coordinates - grid.coordinates[5])
    gnss = frames.transform(grid, target_crs="geocentric")
    for source, target in [(local, grid.select(range(4))), (gnss, levelled), (levelled, gnss)]:
        with pytest.warns(FramesWarning, match=r"if z is a levelled height.*up to [01]"):
            frames.fit(source, target, **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"target_crs": "EPSG:25832", "estimate": "T,rz,s"}, {"target_crs": "EPSG:25832+7837"}],
)
def test_a_flat_fit_warns_with_the_size_of_its_error(options):
    local, grid = ring()
    with pytest.warns(FramesWarning, match=r"errors of up to (0\.[7-9]|1\.0)"):
        result = frames.fit(local, grid.select(range(5)), axes="en", **options)
    assert 0.6 < metres(result.points, grid.coordinates) < 0.8


def test_sigmas_of_latitude_and_longitude_are_east_north_and_up():
    noise = np.random.default_rng(1).normal(0, 0.01, (9, 3))
    source = written(XYZ["ED50"], "ED50", "geocentric")
    target = written(XYZ["ETRS89"] + noise, "ETRS89", "geographic")
    flag = frames.fit(source, target, target_sigma="1cm,1cm,5cm", sigma="apriori")
    columns = frames.fit(source, target.replace(sigmas=[0.01, 0.01, 0.05]), sigma="apriori")
    assert flag.points.sigmas == pytest.approx(columns.points.sigmas)
    assert (flag.points.sigmas[:, 2] > 2 * flag.points.sigmas[:, 0]).all()
    with pytest.warns(FramesWarning, match="along x, y and z"):
        frames.fit(target, source, target_sigma="1cm,1cm,5cm")


def test_a_frame_alone_gives_the_ellipsoid():
    places = written(XYZ["ED50"], "ED50", "geographic").replace(crs=None, frame="ED50")
    result = frames.fit(places, written(XYZ["ED50"], "ED50", "geocentric"), estimate="T")
    assert list(result.transformation.parameters.values()) == pytest.approx([0, 0, 0], abs=1e-6)
    with pytest.warns(FramesWarning, match="taken to be on GRS80"):
        frames.fit(places.replace(frame=None), written(XYZ["ED50"], "ED50", "geocentric"))


def test_levelled_heights_are_never_taken_for_ellipsoidal():
    levelled = written(XYZ["ETRS89"], "ETRS89", "geographic", height_kind="gravity-related")
    with pytest.raises(InputError, match='model="site"'):
        frames.fit(written(XYZ["ED50"], "ED50", "geocentric"), levelled)
    with pytest.raises(InputError, match="ellipsoidal"):
        tie().transformation.inverse().apply(levelled)


@pytest.mark.parametrize(("form", "axes"), [("grid", None), ("grid", "ne"), ("geographic", None)])
def test_a_fit_of_heights_leaves_the_plan_and_its_labels(form, axes):
    source = written(XYZ["ETRS89"], "ETRS89", form, axes=axes, sigmas=[0.01, 0.02, 0.03])
    target = written(XYZ["ETRS89"], "ETRS89", "other grid").replace(crs="EPSG:25829+5782")
    target = target.replace(coordinates=target.coordinates - [0, 0, 50])
    result = frames.fit(source, target, dimension=1)
    for points in (result.points, result.transformation.apply(source)):
        assert points.coordinates == pytest.approx(source.coordinates - [0, 0, 50], abs=1e-7)
        assert (points.form, points.axes, points.crs) == (source.form, axes, f"{source.crs}+5782")
        assert points.sigmas[:, :2] == pytest.approx(source.sigmas[:, :2])


@pytest.mark.parametrize("count", [3, 40])
def test_a_plane_fit_leaves_the_heights_their_sigmas_and_kind(count):
    rng = np.random.default_rng(0)
    coordinates = rng.uniform(0, 500, (count, 3))
    source = Points(None, coordinates, sigmas=0.03, form="grid", height_kind="gravity-related")
    target = rng.normal(coordinates[:, :2], 0.001)
    for options in ({}, {"source_sigma": "1cm"}, {"source_sigma": "1cm,2cm"}):
        points = frames.fit(source, target, dimension=2, **options).points
        assert points.sigmas[:, 2] == pytest.approx(0.03)
        assert points.height_kind == "gravity-related"


@pytest.mark.parametrize("form", ["grid", "geographic"])
@pytest.mark.parametrize("local", [False, True])
def test_partly_known_control_on_the_earth(form, local):
    rng = np.random.default_rng(5)
    source = written(XYZ["ED50"], "ED50", "geocentric")
    if local:
        turn = Helmert(rx=0.8, rz=2.0, convention="position-vector")
        source = Points(source.names, turn.apply(XYZ["ED50"] - XYZ["ED50"][0]))
    target = written(rng.normal(XYZ["ETRS89"], 0.01), "ETRS89", form)
    known = np.array([[1, 1, 0]] * 4 + [[0, 0, 1]] * 4 + [[1, 1, 1]], dtype=bool)
    partly = target.replace(coordinates=np.ma.array(target.coordinates, mask=~known), sigmas=0.01)
    result = frames.fit(source, partly, sigma="apriori")
    loose = frames.fit(source, target.replace(sigmas=np.where(known, 0.01, 30)), sigma="apriori")
    assert metres(result.points, loose.points.coordinates) < 1e-6
    assert result.points.sigmas == pytest.approx(loose.points.sigmas, rel=1e-4)
    assert result.redundancy.sum() == pytest.approx(result.statistics.dof) == 8
    assert np.array_equal(np.isnan(result.local_residuals), ~known)
    assert result.report() and result.as_json()["residuals"][0]["du"] is None


@pytest.mark.parametrize(
    ("form", "options"),
    [("geocentric", {}), ("grid", {"dimension": 2}), ("grid", {"model": "site"})],
)
def test_partly_known_control_that_is_not_converted(form, options):
    source, target = (written(XYZ[datum], datum, form) for datum in XYZ)
    unknown = np.eye(9, 3, dtype=bool)
    partly = target.replace(coordinates=np.ma.array(target.coordinates, mask=unknown))
    points = frames.fit(source, partly, **options).points
    assert points.coordinates[:, :2] == pytest.approx(target.coordinates[:, :2], abs=0.01)


@pytest.mark.parametrize(("reach", "unknowns"), [(0.02, 4), (4.0, 7)])
@pytest.mark.parametrize(("source", "target"), [("geographic", "grid"), ("grid", "geographic")])
def test_a_datum_shift_from_pairs_without_heights(reach, unknowns, source, target):
    xyz, rng = situation(24, reach), np.random.default_rng(0)
    old = plan(written(xyz["ED50"], "ED50", source))
    new = plan(written(rng.normal(xyz["ETRS89"], 0.01), "ETRS89", target))
    result = frames.fit(old, new.select(range(16)), exact=False)
    expected = coordinates(xyz["ETRS89"], "ETRS89", target)
    assert result.statistics.unknowns == unknowns
    assert result.statistics.sigma0 == pytest.approx(0.01, rel=0.35)
    assert metres(result.points, expected) < 0.03
    helmert = Helmert.from_dict(result.transformation.as_dict())
    assert metres(helmert.apply(old), result.points.coordinates) < 1e-7
    flat = np.pad(old.coordinates, ((0, 0), (0, 1)))
    assert metres(result.points, run(helmert.as_proj(), flat)) < 1e-5
    assert metres(helmert.inverse().apply(result.points), old.coordinates) < 5e-3
    assert ("held at zero: the scale" in result.report()) == (unknowns < 7)


def test_a_shift_of_the_plan_keeps_levelled_heights_and_gives_no_others():
    source = written(XYZ["ED50"], "ED50", "geographic", sigmas=[0.01, 0.01, 0.03])
    target = plan(written(XYZ["ETRS89"], "ETRS89", "grid")).replace(sigmas=0.01)
    levelled = frames.fit(source.replace(height_kind="gravity-related"), target).points
    assert np.array_equal(levelled.coordinates[:, 2], source.coordinates[:, 2])
    assert levelled.sigmas[:, 2] == pytest.approx(0.03, rel=1e-4)
    assert levelled.height_kind == "gravity-related"
    with pytest.warns(FramesWarning, match="result has none"):
        result = frames.fit(source, target)
    assert result.points.dimension == 2
    assert any("result has none" in text for text in result.warnings)
    assert metres(result.points, target.coordinates) < 2e-3


def test_two_grids_without_heights_give_a_plane_fit_or_on_request_a_datum_shift():
    sides = [plan(written(XYZ[datum], datum, "grid")) for datum in XYZ]
    assert frames.fit(*sides).transformation.dimension == 2
    shift = frames.fit(*sides, dimension=3, estimate="T").transformation
    assert shift.as_towgs84().startswith("+towgs84=-")


def test_the_command_saves_a_tie_that_transform_uses(command, tmp_path):
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    frames.write(written(XYZ["ED50"], "ED50", "grid").replace(crs=None), old)
    frames.write(written(XYZ["ETRS89"], "ETRS89", "grid"), new)
    tie_file, out = tmp_path / "tie.toml", tmp_path / "out.csv"
    assert command("fit", old, new, "--source-crs", "EPSG:23030", "--save", tie_file).status == 0
    for more in ([], ["--from-crs", "EPSG:23030", "--to-crs", "EPSG:25830"]):
        assert command("transform", old, "--using", tie_file, "-o", out, *more).status == 0
        assert metres(frames.read(out), frames.read(new).coordinates) < 1e-5
    assert command("transform", new, "--using", tie_file).status == 2
    assert command("transform", new, "--using", tie_file, "--inverse", "-o", out).status == 0
    assert metres(frames.read(out), frames.read(old).coordinates) < 1e-5
