"""Every export, run by PROJ."""

import json
import warnings

import numpy as np
import pyproj
import pytest

from frames import Helmert, InputError, Points
from tests.helmert.samples import CASES, EARTH, case

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

MICROMETRE = 1e-6


def gap(helmert, operation, epoch=2031.0):
    transformer = operation
    if isinstance(operation, str):
        transformer = pyproj.Transformer.from_pipeline(operation)
    found = np.column_stack(transformer.transform(*EARTH.T, np.full(len(EARTH), epoch))[:3])
    return np.abs(found - helmert.apply(EARTH, epoch)).max()


def bound(towgs84):
    """The Helmert step that PROJ makes of a +towgs84."""
    crs = pyproj.CRS(f"+proj=longlat +ellps=GRS80 {towgs84}")
    (step,) = [
        step for step in crs.coordinate_operation.to_proj4().split("+step") if "helmert" in step
    ]
    return step


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_proj_string(name, inverted):
    helmert = case(name).inverse() if inverted else case(name)
    assert gap(helmert, helmert.as_proj()) < MICROMETRE


@pytest.mark.parametrize(
    "names", [("small-angle", "badekas"), ("rates", "large"), ("fast", "shift")]
)
def test_proj_string_of_a_product(names):
    helmert = case(names[0]).then(case(names[1]))
    assert gap(helmert, helmert.as_proj()) < MICROMETRE
    found = Helmert.from_proj(helmert.as_proj()).apply(EARTH, 2031.0)
    np.testing.assert_allclose(found, helmert.apply(EARTH, 2031.0), rtol=0, atol=MICROMETRE)


@pytest.mark.parametrize("axes", ["ne", "sw", "ws", "nw", "se"])
def test_proj_string_with_axes(axes):
    helmert = Helmert(**CASES["large"], source_axes=axes, target_axes="es")
    assert gap(helmert, helmert.as_proj()) < MICROMETRE
    assert Helmert.from_proj(helmert.as_proj()).source_axes == axes


@pytest.mark.parametrize("name", [name for name in CASES if name != "plane pivot"])
def test_proj_string_reads_back(name):
    helmert = case(name)
    found = Helmert.from_proj(helmert.as_proj()).apply(EARTH, 2031.0)
    np.testing.assert_allclose(found, helmert.apply(EARTH, 2031.0), rtol=0, atol=MICROMETRE)


@pytest.mark.parametrize(
    "name",
    [
        "shift",
        "large",
        "small-angle",
        "badekas",
        "exact badekas",
        "rates",
        "pivoted rates",
        "plane",
    ],
)
def test_wkt(name):
    helmert = case(name)
    operation = pyproj.crs.CoordinateOperation.from_string(helmert.as_wkt(tolerance=MICROMETRE))
    assert gap(helmert, operation.to_proj4()) < MICROMETRE


def test_wkt_names_its_systems():
    text = case("rates").as_wkt("EPSG:9988", "EPSG:7930", name='The "tie"')
    assert pyproj.crs.CoordinateOperation.from_string(text).name == 'The "tie"'
    with pytest.raises(InputError, match="geocentric"):
        case("rates").as_wkt("EPSG:4326", "EPSG:7930")


@pytest.mark.parametrize("name", ["shift", "small-angle", "badekas"])
def test_towgs84(name):
    helmert = case(name)
    assert gap(helmert, bound(helmert.as_towgs84())) < MICROMETRE
    found = Helmert.from_proj(helmert.as_towgs84()).apply(EARTH)
    np.testing.assert_allclose(found, helmert.apply(EARTH), rtol=0, atol=MICROMETRE)


def test_an_export_that_would_err_is_refused_with_the_size():
    helmert = Helmert(rz="100arcsec", convention="position-vector")
    with pytest.raises(InputError, match=r"off by up to \d+ mm"):
        helmert.as_towgs84()
    assert 0.1 < gap(helmert, bound(helmert.as_towgs84(tolerance=1))) < 1
    with pytest.raises(InputError, match="no rates"):
        case("rates").as_towgs84()
    with pytest.raises(InputError, match="off by"):
        case("heights").as_wkt()


SEVEN = "+x=598.1 +y=73.7 +z=418.2 +rx=0.202 +ry=0.045 +rz=-2.455 +s=6.7"


@pytest.mark.parametrize(
    "text",
    [
        "+proj=helmert +convention=coordinate_frame +x=239228.4 +s=1.0003 +theta=18795.4",
        "+proj=helmert +convention=position_vector +x=1 +theta=3600",
        f"+proj=helmert {SEVEN} +convention=position_vector +ellps=bessel +no_defs",
        f"+proj=pipeline +ellps=GRS80 +convention=coordinate_frame +step +proj=helmert {SEVEN}",
        "proj=pipeline step proj=noop step proj=helmert x=1 step inv proj=helmert y=2",
        "+proj=pipeline +step +proj=axisswap +order=2,-1 +step +proj=helmert +x=5 +theta=9 "
        "+step +proj=axisswap +order=2,-1",
    ],
)
def test_valid_proj_strings_move_points_as_proj_does(text):
    assert gap(Helmert.from_proj(text), text) < MICROMETRE


@pytest.mark.parametrize(
    ("source", "target", "place"),
    [
        ("EPSG:4314", "EPSG:4258", (9.2, 48.8, 300.0)),
        ("EPSG:31467", "EPSG:25832", (3513000.0, 5404000.0, 300.0)),
        ("EPSG:31467", "EPSG:4258", (3513000.0, 5404000.0, 300.0)),
    ],
)
@pytest.mark.parametrize("heights", [False, True])
def test_the_pipelines_that_proj_itself_writes(source, target, place, heights):
    systems = [pyproj.CRS(crs).to_3d() if heights else pyproj.CRS(crs) for crs in (source, target)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of grids that are not installed.
        group = pyproj.transformer.TransformerGroup(*systems, always_xy=True)
    transformer = next(each for each in group.transformers if "helmert" in each.definition)
    points = Points(None, [place], form="geographic" if place[0] < 180 else "grid")
    found = Helmert.from_proj(transformer.definition).apply(points)
    scale = [111e3, 111e3, 1] if found.form == "geographic" else 1
    assert np.abs((found.coordinates - transformer.transform(*place)) * scale).max() < MICROMETRE


def test_published_proj_examples(shared):
    examples = json.loads((shared / "frames/worked-examples.json").read_text())["examples"]
    examples = [example for example in examples if "proj_string" in example]
    assert len(examples) == 12
    for example in examples:
        found = Helmert.from_proj(example["proj_string"]).apply(
            example["input"], example.get("epoch")
        )
        np.testing.assert_allclose(found, example["expected"], rtol=0, atol=example["tolerance_m"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("+proj=helmert +tx=1", r"\+tx is not a key"),
        ("+proj=helmert +rz=1", "convention"),
        ("+proj=helmert +dx=1", "epoch"),
        ("+proj=helmert +x=1 +x=2", "twice"),
        ("+proj=helmert +x=1,5", "number"),
        ("+proj=helmert +px=1", "not a key"),
        ("+proj=helmert +theta=1 +z=3", "not a key"),
        ("+proj=utm +zone=30", "expected"),
        ("+proj=pipeline +step +proj=cart", "expected"),
        ("", "expected"),
        ("+proj=helmert +theta=1 +convention=clockwise", "convention"),
        ("+proj=pipeline +inv +step +proj=helmert +x=1", "whole pipeline"),
        ("+proj=pipeline +step +inv +proj=cart +step +proj=helmert +x=1", "out of that order"),
        ("+proj=pipeline +step +inv +proj=utm +zone=3 +step +proj=helmert +x=1", "order"),
        ("+proj=pipeline +step +proj=unitconvert +xy_in=ft +xy_out=m +step +proj=helmert", "unit"),
        ("+proj=pipeline +step +proj=push +v_3 +step +proj=cart +step +proj=helmert", "pop"),
        ("+proj=longlat +ellps=bessel +towgs84=1,2,3", "is a CRS"),
    ],
)
def test_bad_proj_strings(text, message):
    with pytest.raises(InputError, match=message):
        Helmert.from_proj(text)
