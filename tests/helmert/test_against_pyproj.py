"""Every export, run by PROJ."""

import json

import numpy as np
import pyproj
import pytest

from frames import Helmert, InputError
from tests.helmert.samples import CASES, EARTH, case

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
    ],
)
def test_bad_proj_strings(text, message):
    with pytest.raises(InputError, match=message):
        Helmert.from_proj(text)
