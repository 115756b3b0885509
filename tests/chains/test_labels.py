"""Each verb's result goes into each verb, and its label must be true of its numbers.

The truth is simulated with PROJ: marks that stand still in ETRF2000, under a level geoid.
"""

import io
import warnings
from functools import cache

import numpy as np
import pyproj
import pytest

import frames

NAMES = list("ABCDEF")
GEOID = 43.0
OFFSETS = [[0, 0, 0], [900, 100, 8], [200, 800, -5], [700, 900, 3], [450, 400, 12], [-300, 500, 6]]
LEVELLED = np.array(OFFSETS) + np.array([595000.0, 5628000, 100])
TO_ETRF2000 = {"ITRF2020": 10586, "ITRF2014": 8405, "ETRF2000": None}
CATALOG = """format = "frames-catalog"
version = 2
[[link]]
source = "ETRF2000"
target = "EPSG:5710"
geoid = "level.gtx"
"""
LINK = '[[frame]]\nname = "Site"\n[[link]]\nsource = "{}"\ntarget = "{}"\nfile = "tie.toml"\n'


def through(transformer, values, *more, **options):
    return np.column_stack(transformer.transform(*values.T, *more, **options)[:3])


@cache
def between(source, target):
    return pyproj.Transformer.from_crs(pyproj.CRS(source).to_3d(), target, always_xy=True)


def truth(frame, epoch):
    """Geocentric coordinates of the marks."""
    marks = through(between(25831, 4936), LEVELLED + np.array([0, 0, GEOID]))
    if TO_ETRF2000[frame] is None:
        return marks
    link = pyproj.Transformer.from_pipeline(f"EPSG:{TO_ETRF2000[frame]}")
    return through(link, marks, np.full(len(marks), epoch), direction="INVERSE")


def gnss(frame="ITRF2020", epoch=2026.0, named=True):
    label = frame if named else None
    return frames.Points(NAMES, truth(frame, epoch), frame=label, epochs=epoch, sigmas=0.002)


def control():
    return frames.Points(NAMES, LEVELLED, form="grid", frame="ETRF2000", crs="EPSG:25831+5710")


def site():
    return frames.Points(NAMES, LEVELLED - LEVELLED[0], sigmas=0.002)


def vectors():
    steps = np.diff(truth("ITRF2020", 2026.0)[[*range(6), 0]], axis=0)
    rows = [
        f"vector,{NAMES[row]},{NAMES[(row + 1) % 6]},{x},{y},{z},0.002"
        for row, (x, y, z) in enumerate(steps)
    ]
    return io.StringIO("\n".join(["kind,from,to,dx,dy,dz,sigma", *rows]))


def error_of(points):
    """Metres between the points and where their label says that they are; None without one."""
    values, frame = points.with_axes(None).coordinates.copy(), points.frame
    crs = None if points.crs is None else pyproj.CRS(points.crs)
    if frame is None and crs is not None and crs.geodetic_crs.name != "unknown":
        frame = crs.geodetic_crs.name.replace("ETRS89", "ETRF2000")
    if frame is None or (points.epochs is None and frame != "ETRF2000"):
        return None
    if points.height_kind == "gravity-related" or (crs is not None and crs.is_compound):
        values[:, 2] += GEOID
    if not points.geocentric:
        values = through(between(4258 if points.form == "geographic" else 25831, 4936), values)
    epochs = [0.0] * 6 if points.epochs is None else points.epochs
    right = [truth(frame, epoch)[row] for row, epoch in enumerate(epochs)]
    return np.linalg.norm(values - right, axis=1).max()


def pt_star():
    return dict(frames.transformation("ITRF2020", "ETRF2000").frozen_at(2026.0).parameters)


def mixed_epochs():
    coordinates = np.vstack([truth("ITRF2020", 2026.0)[:1], truth("ITRF2020", 2010.0)[1:]])
    return frames.Points(NAMES, coordinates, frame="ITRF2020", epochs=[2026.0] + [2010.0] * 5)


def observed_by_crs():
    positions = gnss(named=False).replace(crs="EPSG:9988")
    return frames.adjust([gnss("ETRF2000"), vectors(), positions], frame="ETRF2000")


# The source, the target and the options of each fit.
FITS = {
    "to another frame": lambda: (gnss(), gnss("ETRF2000"), {"estimate": "T"}),
    "to another epoch": lambda: (gnss(), gnss("ITRF2014", 2010.0), {"estimate": "T"}),
    "site to GNSS": lambda: (site().replace(coordinates=truth("ETRF2000", 0) - 4e6), gnss(), {}),
    "site to a levelled grid": lambda: (site(), control(), {"estimate": "T"}),
    "site calibration": lambda: (gnss(), control(), {"model": "site"}),
    "over a geoid": lambda: (
        gnss(),
        control().replace(crs="EPSG:25831"),
        {"model": "site", "geoid": "level.gtx", "grids": "."},
    ),
}
# Each makes points, which must have a label unless the second entry says otherwise.
RESULTS = {
    "transform": lambda: frames.transform(gnss(), target="ETRF2000"),
    "transform to heights": lambda: frames.transform(
        gnss(), None, "ETRF2000", target_crs="EPSG:25831+5710", catalog="geoid.toml"
    ),
    "align": lambda: frames.align(gnss("ETRF2000", named=False), gnss()),
    "align, named": lambda: frames.align(gnss(), gnss(), offset=pt_star(), new_frame="ETRF2000"),
    "combine": lambda: frames.combine([gnss(), gnss("ETRF2000")], reference=gnss("ITRF2014")),
    "combine, named": lambda: frames.combine(
        [gnss(), gnss()], reference=gnss(), offset=pt_star(), new_frame="ETRF2000"
    ),
    "adjust": lambda: frames.adjust([gnss(), vectors()], fix="A", sigma="apriori"),
    "adjust at several epochs": lambda: frames.adjust(
        [mixed_epochs(), vectors()], fix="A", sigma="apriori"
    ),
    "adjust to positions": observed_by_crs,
    "compare": lambda: frames.compare(gnss(), gnss()),
    **{
        f"fit {name}": lambda fit=fit: frames.fit(*fit()[:2], sigma="apriori", **fit()[2])
        for name, fit in FITS.items()
    },
}
# No frame that has a name sets the origin, orientation and scale of these.
NEW_FRAMES = {
    "align with PT*": lambda: frames.align(gnss(), gnss(), offset=pt_star()),
    "align the scale alone": lambda: frames.align(gnss("ETRF2000"), gnss(), conditions="S"),
    "combine with PT*": lambda: frames.combine([gnss()], reference=gnss(), offset=pt_star()),
    "combine two origins": lambda: frames.combine(
        [gnss(), gnss("ETRF2000")], reference=gnss(), parameters={"solution 2": "S"}
    ),
    "adjust with PT*": lambda: frames.adjust([gnss(), vectors()], frames.Datum(offset={"tx": 0.5})),
    "another datum": lambda: frames.adjust([gnss(), vectors()]).with_datum(
        frames.Datum(offset={"tz": 0.5})
    ),
}
VERBS = {
    "transform": lambda p: frames.transform(p, target="EPSG:7789", catalog="geoid.toml"),
    "align": lambda p: frames.align(p, gnss("ETRF2000")),
    "as a reference": lambda p: frames.align(gnss(named=False), p),
    "combine": lambda p: frames.combine([p], parameters="none"),
    "fit to": lambda p: frames.fit(gnss(), p, estimate="T"),
    "adjust": lambda p: frames.adjust([p, vectors()], fix="A"),
    "observed": lambda p: frames.adjust([gnss("ETRF2000"), vectors(), p], frame="ETRF2000"),
    "compare": lambda p: frames.compare(p, p),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    header = np.array([50, 4, 1, 1], ">f8").tobytes() + np.array([2, 2], ">i4").tobytes()
    (tmp_path / "level.gtx").write_bytes(header + np.full(4, GEOID, ">f4").tobytes())
    (tmp_path / "geoid.toml").write_text(CATALOG)
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", frames.FramesWarning)
        yield tmp_path


def ways(result):
    """The result itself, and in each file that can hold it."""
    yield result
    for name in ("result.csv", "result.nc", "result.snx"):
        try:
            frames.write(result, name)
        except frames.InputError:
            assert name == "result.snx"
        else:
            yield name


@pytest.mark.parametrize("name", [*RESULTS, *NEW_FRAMES])
def test_a_label_stays_true_in_every_verb(name):
    result = (RESULTS | NEW_FRAMES)[name]()
    error = error_of(result.points)
    assert error is None if name in NEW_FRAMES else error < 0.003
    errors = {}
    for given in ways(result):
        for verb, call in VERBS.items():
            try:
                errors[verb, str(given)[:12]] = error_of(call(given).points)
            except frames.FramesError:
                continue
    if name in NEW_FRAMES:  # To observe a position is to say that it is in the network's frame.
        errors = {key: error for key, error in errors.items() if key[0] != "observed"}
    assert errors
    assert {key: error for key, error in errors.items() if error and error > 0.003} == {}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_keeps_both_ends_as_a_value_a_file_and_a_link(name, folder):
    source, target, options = FITS[name]()
    tie = frames.fit(source, target, **options).transformation
    tie.save("tie.toml")
    first = source.frame or "Site"
    (folder / "link.toml").write_text(CATALOG + LINK.format(first, target.frame))
    onward = {"target": "EPSG:7931", "catalog": "geoid.toml"}
    results = [
        tie.apply(source),
        frames.transform(source, using=tie),
        frames.transform(source, using="tie.toml"),
        frames.transform(source, first, target.frame, catalog="link.toml"),
    ]
    assert max(map(error_of, results)) < 0.003
    if name != "over a geoid":  # Its heights have no system that a route could leave.
        results = [frames.transform(result, **onward) for result in results]
        assert max(map(error_of, results)) < 0.003
