"""Every public callable that takes points reads the same labelled points alike in any container."""

import dataclasses
import inspect
import io
import re
import types
import warnings

import numpy as np
import pyproj
import pytest

import frames

PLACES = np.array([[0, 0, 0], [900, 100, 8], [200, 800, -5], [700, 900, 3], [450, 400, 12.0]])
GRID = PLACES + np.array([595000, 5628000, 100])
NAMES = list("12345")


def converted(crs):
    through = pyproj.Transformer.from_crs(pyproj.CRS(25831).to_3d(), crs, always_xy=True)
    return np.column_stack(through.transform(*GRID.T))


SETS = {
    "levelled grid": frames.Points(NAMES, GRID, form="grid", crs="EPSG:25831+5710"),
    "x north": frames.Points(NAMES, GRID[:, [1, 0, 2]], axes="ne", crs="EPSG:25831"),
    "above sea level": frames.Points(
        NAMES, converted(4937), form="geographic", crs="EPSG:4258", height_kind="gravity-related"
    ),
    "another frame": frames.Points(NAMES, converted(4936), frame="ITRF2020"),
    "dated": frames.Points(NAMES, converted(4936), frame="ETRF2000", epochs=2020.0, sigmas=0.01),
}
GNSS = frames.Points(NAMES, converted(4936) + 0.01, frame="ETRF2000", epochs=2020.0, sigmas=0.01)
SITE = frames.Points(NAMES, PLACES, form="grid")


def numbers_alone(points, folder):
    """The coordinates in the opposite order, with the labels in titles and ``attrs``."""
    if points.epochs is not None:
        pytest.skip("three columns hold no epochs")
    table = points.to_dataframe().select_dtypes(float).reset_index(drop=True).iloc[:, ::-1]
    table.attrs = {key: getattr(points, key) for key in ("frame", "crs", "axes", "height_kind")}
    return table


def written(extension):
    def container(points, folder):
        frames.write(points, folder / f"points{extension}")
        return folder / f"points{extension}"

    return container


def layer(points, folder):
    if points.form == "cartesian":
        pytest.skip("a layer has its own axes")
    return pytest.importorskip("geopandas").read_file(written(".gpkg")(points, folder))


CONTAINERS = {
    "result": lambda points, folder: types.SimpleNamespace(points=points),
    "table": written(".csv"),
    "open file": lambda points, folder: io.StringIO(written(".csv")(points, folder).read_text()),
    "netCDF": written(".nc"),
    "DataFrame": lambda points, folder: points.to_dataframe(),
    "numbers alone": numbers_alone,
    "layer": layer,
    "Dataset": lambda points, folder: frames.to_dataset(points),
}


def distances():
    pairs = [(first, second) for first in range(5) for second in range(first)]
    rows = [f"slope,{a + 1},{b + 1},{np.linalg.norm(PLACES[a] - PLACES[b])},0.01" for a, b in pairs]
    return io.StringIO("\n".join(["kind,from,to,value,sigma", *rows]))


def tie(**options):
    return frames.fit(GNSS, SITE, **options).transformation


def through_a_file(points, folder):
    frames.write(points, folder / "out.csv")
    return frames.read(folder / "out.csv")


def plan(points):
    return frames.read_network(points, distances())


ROUTE = {"source": "ETRF2000", "target": "ITRF2014", "epoch": 2020.0}
CALLS = {
    "Catalog.with_frame stations": lambda p: (
        frames.Catalog().with_frame("Own", stations=p).frame("Own").stations
    ),
    "Helmert.apply points": lambda p: tie().apply(p),
    "Route.apply points": lambda p: frames.transformation("ETRF2000", "ITRF2014").apply(p, 2020.0),
    "SiteCalibration.apply points": lambda p: tie(model="site").apply(p),
    "Network.__init__ points": frames.Network,
    "Points.__init__ coordinates": lambda p: frames.Points(None, p),
    "Transformer.__call__ points": lambda p: frames.Transformer(**ROUTE)(p),
    "transform points": lambda p: frames.transform(p, **ROUTE),
    "adjust network": lambda p: frames.adjust([p, distances()]),
    "choose_datum adjustment": lambda p: frames.Points(
        None, [float(name) for name in frames.choose_datum([p, distances()], count=3).points]
    ),
    "study_datums adjustment": lambda p: frames.study_datums([p, distances()]),
    "design network": lambda p: frames.design([p, distances()]),
    "design alternatives": lambda p: frames.design(
        plan(SETS["dated"]), alternatives={"other": [p, distances()]}
    ),
    "read_network paths": plan,
    "align solution": lambda p: frames.align(p, GNSS),
    "align reference": lambda p: frames.align(GNSS, p),
    "combine solutions": lambda p: frames.combine([GNSS, p], epoch=2020.0),
    "combine reference": lambda p: frames.combine([GNSS], reference=p),
    "combine ties": lambda p: frames.combine([GNSS], ties=[p]),
    "compare first": lambda p: frames.compare(p, GNSS),
    "compare second": lambda p: frames.compare(GNSS, p),
    "fit source": lambda p: frames.fit(p, GNSS),
    "fit target": lambda p: frames.fit(GNSS, p),
    "to_dataset points": frames.to_dataset,
    "write points": through_a_file,
}
# These take names or row numbers, tables of other things, or the one container that they are for.
OTHERS = {
    *("Covariance.dense points", "Covariance.take points", "Points.select points"),
    *("Datum.__init__ points", "adjust telescopes", "adjust sites"),
    *("read path", "from_dataset dataset"),
}


def public_callables():
    for name in frames.__all__:
        value = getattr(frames, name)
        if not inspect.isclass(value):
            yield name, value
        elif not issubclass(value, Exception):
            for key, member in inspect.getmembers(value, callable):
                by_hand = key == "__init__" and not dataclasses.is_dataclass(value)
                if by_hand or key == "__call__" or not key.startswith("_"):
                    yield f"{name}.{key}", member


def test_no_callable_that_takes_points_is_forgotten():
    found = {
        f"{name} {key}"
        for name, function in public_callables()
        if getattr(function, "__module__", "").startswith("frames")
        for key, parameter in inspect.signature(function).parameters.items()
        if key in ("points", "coordinates")
        or re.search("Points|NetworkLike|Readable|Data(set|Frame)", str(parameter.annotation))
    }
    assert found - OTHERS == set(CALLS)


def outcome(call, given, folder):
    """The coordinates, and the labels unless an array has none; or None for a refusal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            result = call(given, folder) if call is through_a_file else call(given)
        except frames.FramesError:
            return None
    if isinstance(result, np.ndarray):
        return result, None
    points = frames.from_dataset(result) if hasattr(result, "data_vars") else result.points
    epochs = None if points.epochs is None else points.epochs.tolist()
    labels = (points.form, points.frame, points.crs, points.axes, points.height_kind, epochs)
    return points.coordinates, labels


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("kind", SETS)
def test_every_container_gives_the_same_result_or_the_same_refusal(kind, container, tmp_path):
    differing = []
    for name, call in CALLS.items():
        right = outcome(call, SETS[kind], tmp_path)
        got = outcome(call, CONTAINERS[container](SETS[kind], tmp_path), tmp_path)
        if right is None or got is None:
            same = right is got
        else:
            same = got[1] in (None, right[1]) and np.allclose(got[0], right[0], 1e-13, 1e-8)
        if not same:
            differing.append(name)
    assert differing == []


@pytest.mark.parametrize("name", CALLS)
def test_each_call_accepts_some_points(name, tmp_path):
    """Or equal refusals would prove nothing."""
    assert any(outcome(CALLS[name], points, tmp_path) for points in SETS.values())
