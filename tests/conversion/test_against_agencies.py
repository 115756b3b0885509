"""The agencies' worked examples, EUREF's tables, and EPSG's operations as PROJ applies them."""

import json

import numpy as np
import pyproj
import pytest

import frames
from frames.catalog.catalog import as_catalog
from frames.geodesy.units import MAS, MM, PPB
from tests.conversion.places import geocentric

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")
CATALOG = as_catalog(None)
NAMES = ["tx", "ty", "tz", "s", "rx", "ry", "rz"]
UNITS = np.array([MM] * 3 + [PPB] + [MAS] * 3)


def test_every_worked_example_through_the_command(shared, command, tmp_path):
    cases = json.loads((shared / "frames/worked-examples.json").read_text())["examples"]
    assert len(cases) == 22
    for case in cases:
        row = dict(zip("xyz", case["input"], strict=True))
        row |= zip(["vx", "vy", "vz"], case.get("input_velocity", []), strict=False)
        table = tmp_path / "case.csv"
        table.write_text(f"name,{','.join(row)}\nA,{','.join(map(repr, row.values()))}\n")
        options = {
            "--using": "proj_string",
            "--from": "source_frame",
            "--to": "target_frame",
            "--epoch": "epoch",
            "--to-epoch": "output_epoch",
        }
        words = [word for flag, key in options.items() if key in case for word in (flag, case[key])]
        (point,) = command("transform", table, *words, "--json").json["points"]
        if "expected" in case:
            found = [point[key] for key in "xyz"]
            assert found == pytest.approx(case["expected"], abs=case["tolerance_m"]), case["id"]
        if "expected_velocity" in case:
            found, tolerance = [point[f"v{key}"] for key in "xyz"], case["velocity_tolerance_m_yr"]
            assert found == pytest.approx(case["expected_velocity"], abs=tolerance), case["id"]


def by_proj(code, source, coordinates, epoch):
    """An EPSG operation as PROJ runs it, from the frame ``source``, on geocentric coordinates."""
    operation = pyproj.crs.CoordinateOperation.from_epsg(code)
    if operation.to_proj4() is None:
        # PROJ does not run the time-specific methods. In the catalog they are all null.
        assert not any(item.value for item in operation.params if item.unit_name != "year")
        return coordinates
    steps = [
        step for step in operation.to_proj4().split("+step") if "helmert" in step or "molob" in step
    ]
    forward = operation.to_json_dict()["source_crs"]["name"] == source
    transformer = pyproj.Transformer.from_pipeline(steps[0] if steps else "+proj=noop")
    epochs = np.full(len(coordinates), epoch)
    moved = transformer.transform(
        *coordinates.T, epochs, direction="FORWARD" if forward else "INVERSE"
    )
    return np.column_stack(moved[:3])


@pytest.mark.parametrize(("table", "year"), [(2, "2020"), (3, "2014"), (4, "2000")])
def test_euref_tables_follow_by_composition_and_are_the_direct_links(shared, table, year):
    tables = json.loads((shared / "frames/itrf-etrf-parameters.json").read_text())["tables"]
    for source, row in tables[f"Table {table}"]["rows"].items():
        chain = frames.transformation(source, f"ETRF{year}", via=["ITRF2020", f"ITRF{year}"])
        direct = frames.transformation(source, f"ETRF{year}")
        assert len(direct.steps) == 1
        for route in (chain, direct):
            found = route.with_epoch(2015.0).parameters
            for prefix, key in [("", "values"), ("d", "rates")]:
                printed = np.array([found[prefix + name] for name in NAMES]) / UNITS
                half_a_digit = [0.05] * 3 + [0.005] + [0.0005] * 3
                assert (np.abs(printed - row[key]) <= half_a_digit).all(), (source, key)


def test_the_printed_pipeline_does_in_proj_what_the_route_does():
    coordinates = geocentric(5)
    for pair in [("IGS14", "ETRF2000"), ("GDA94", "NAD83(2011)"), ("ETRF89", "WGS 84 (G730)")]:
        route = frames.transformation(*pair)
        moved = pyproj.Transformer.from_pipeline(route.as_proj()).transform(
            *coordinates.T, [2030] * 5
        )
        assert np.abs(np.column_stack(moved[:3]) - route.apply(coordinates, 2030)).max() < 1e-6


def test_plate_models_are_those_published(shared):
    models = json.loads((shared / "frames/plate-motion.json").read_text())
    position = geocentric(3)
    for frame in ("ITRF2014", "ITRF2020"):
        for plate, rates in models[frame]["plates"].items():
            moved = frames.transform(position, frame, epoch=2010, to_epoch=2030, plate=plate)
            expected = 20 * np.cross(np.array(rates) * MAS, position)
            assert np.abs(moved - position - expected).max() < 1e-8


def test_a_station_catalog_gives_the_segment_valid_then(shared, command):
    path = shared / "frames/ITRF2014_GNSS.SSC.txt"
    outcome = command("transform", path, "--to", "ETRF2014", "--to-epoch", "2000.0", "--json")
    (found,) = [row for row in outcome.json["points"] if row["name"].startswith("GRAS")]
    then = frames.read(path, epoch=2000.0).select(["GRAS"]).coordinates
    expected = by_proj(8366, "ITRF2014", then, 2000.0)[0]
    assert [found[key] for key in "xyz"] == pytest.approx(expected, abs=1e-6)


def test_a_sinex_solution_keeps_its_covariance(shared, command, tmp_path):
    path, output = shared / "sinex/F1_231600.SNX", tmp_path / "out.snx"
    assert command("transform", path, "--to", "ETRF2000", "-o", output).status == 0
    before, after = frames.read(path), frames.read(output)
    assert after.frame == "ETRF2000"
    assert after.covariance.dense() == pytest.approx(before.covariance.dense(), abs=1e-11)
    assert (
        "IGS20, not ITRF2014" in command("transform", path, "--from=ITRF2014", "--to=ETRF2000").err
    )
