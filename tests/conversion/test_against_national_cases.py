"""Agencies' test points and PROJ's own runs, through each country's route: there and back."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import frames
from frames.geodesy.ellipsoid import GRS80, horizon_at

FILE = Path(__file__).parents[3] / "shared" / "data" / "grids" / "cases.json"
CASES = json.loads(FILE.read_text(encoding="utf-8"))["cases"] if FILE.is_file() else []
ROUTES = list(dict.fromkeys(case["route"] for case in CASES))
UTM_10 = "+proj=utm +zone=10 +ellps=GRS80"
# The options for an end that a case describes in words. Any other starts with its code.
IN_WORDS = {
    "EPSG:4936 (ETRS89 in Denmark)": ("ETRS89-DNK", "geocentric"),
    "EUREF-FIN, geocentric": ("EUREF-FIN", "geocentric"),
    "EUREF89, geocentric": ("EUREF89", "geocentric"),
    "NAD83(CSRS)v7 / UTM zone 10N": ("EPSG:22710", None),
    "NAD83(CSRS)v7 / UTM zone 10N + CGVD28 (HTv2.0, 2010)": ("EPSG:22710+5713", None),
    "ITRF2014 / UTM zone 10N": ("ITRF2014", UTM_10),
    "EPSG:10967 (NATRF2022 at 2020.0)": ("NATRF2022", "geographic"),
    "PR40": ("EPSG:4139", None),
    "NAD83(1986)": ("EPSG:4269", None),
    "NAD83(1993)": ("EPSG:4152", None),
    "NAD83(1997)": ("EPSG:8545", None),
    "NAD83(2002)": ("EPSG:8860", None),
    "NAD83(NSRS2007)": ("EPSG:4759", None),
    "NAD83(2011)": ("EPSG:6318", None),
}
# These routes use a file under a name that no agency gives it, or an older version of one.
OWN_LINKS = {
    "dk-dvr90-gtx": ("ETRS89", "EPSG:5799", "geoid"),
    "ca-nested": ("NAD27", "NAD83(1986)", "shift_grid"),
    "ca-nested-gsb": ("NAD27", "NAD83(1986)", "shift_grid"),
}
FORMS = {
    "x": ("cartesian", "x y z"),
    "lat": ("geographic", "lon lat h H"),
    "east": ("grid", "east north h H"),
}


def points_from(values, name, **more):
    form, keys = next(FORMS[key] for key in FORMS if key in values)
    row = [values[key] for key in keys.split() if key in values]
    return frames.Points([name], [row], form=form, **more)


def end_of(text):
    text = text.removesuffix(", Puerto Rico and Virgin Islands")
    return IN_WORDS.get(text) or (text.split()[0].rstrip(","), None)


def options_of(case, folder, grids):
    """With only the case's own files at hand, as a user who has fetched them has."""
    names = list(case["grids"])
    if any(name.startswith("nz_") for name in names):
        names += [path.name for path in grids.glob("nz_*.tif")]
    for name in names:
        if not (folder / name).exists():
            (folder / name).write_bytes((grids / name).read_bytes())
    options = {"grids": folder, "via": 9085 if "20130801" in case["target"] else None}
    if case["route"] in OWN_LINKS:
        source, target, key = OWN_LINKS[case["route"]]
        link = f'[[link]]\nsource = "{source}"\ntarget = "{target}"\n{key} = "{names[0]}"\n'
        options["catalog"] = folder / "own.toml"
        options["catalog"].write_text(f'format = "frames-catalog"\nversion = 2\n{link}')
    return options


def run(points, first, second, to_epoch, **options):
    crss = {"source_crs": first[1], "target_crs": second[1]}
    with warnings.catch_warnings(action="ignore"):
        return frames.transform(points, first[0], second[0], to_epoch=to_epoch, **crss, **options)


def metres_apart(first, second):
    gaps = (first.coordinates - second.coordinates)[0]
    if first.form == "geographic":
        gaps[0] = (gaps[0] + 180) % 360 - 180
        gaps[:2] *= 111_300 * np.array([np.cos(np.radians(first.coordinates[0, 1])), 1])
    return np.abs(gaps).max()


@pytest.mark.parametrize("route", [route for route in ROUTES if route != "us-htdp"] or [None])
def test_each_case_and_its_way_back(route, shared, tmp_path):
    for case in (case for case in CASES if case["route"] == route):
        options = options_of(case, tmp_path, shared / "grids")
        given = points_from(case["input"], case["id"], epochs=case["epoch"])
        ends = end_of(case["source"]), end_of(case["target"])
        if case["expected"] == "outside":
            with pytest.raises(frames.InputError, match="outside") as refusal:
                run(given, *ends, case["target_epoch"], **options)
            assert refusal.value.points == (case["id"],)
            continue
        result = run(given, *ends, case["target_epoch"], **options)
        expected = points_from(case["expected"], case["id"], epochs=result.epochs)
        assert metres_apart(result, expected) <= case["tolerance_m"], case["id"]
        there = expected.replace(coordinates=result.coordinates)
        back = run(there, *ends[::-1], case["target_epoch"] and case["epoch"], **options)
        # NADCON reverses a shift by taking it at the given place, and its own cases ask for that.
        # Over the 220 m from Puerto Rico's datum of 1940 it misses the start by up to 1 cm.
        assert metres_apart(back, given) < (0.01 if "pr40" in route else 1e-4), case["id"]


def test_the_united_states_are_warned_of_their_epoch(shared):
    """HTDP's model is in no grid. Left at 2020, each point is off by its ten years of motion."""
    gaps = {}
    for case in (case for case in CASES if case["route"] == "us-htdp"):
        given = points_from(case["input"], case["id"], epochs=case["epoch"])
        with pytest.warns(frames.FramesWarning, match=r"official epoch of NAD83\(2011\).*to_epoch"):
            result = frames.transform(given, case["source"], case["target"])
        both = GRS80.geocentric(
            np.vstack([result.coordinates, points_from(case["expected"], "").coordinates])
        )
        gaps[case["id"]] = np.linalg.norm(horizon_at(both)[0] @ (both[0] - both[1]))
    assert len(gaps) == 7
    assert (min(gaps.values()), max(gaps.values())) == pytest.approx((0.014, 0.439), abs=0.003)


@pytest.mark.parametrize("country", ["gb", "nl", "no", "nz", "ca"])
def test_sigmas_and_velocities_are_those_of_finite_differences(country, shared, tmp_path):
    (case,) = (case for case in CASES if case["route"] == f"{country}-capital")
    options = options_of(case, tmp_path, shared / "grids")
    start = GRS80.geocentric(points_from(case["input"], "").coordinates)
    velocity, root = np.array([-0.02, 0.03, 0.01]), np.random.default_rng(5).normal(size=(3, 3))

    def through(coordinates, years=0.0, **more):
        points = frames.Points(None, coordinates, epochs=case["epoch"] + years, **more)
        return run(points, ("ITRF2020", None), end_of(case["target"]), None, **options)

    moved = through(start + np.vstack([np.eye(3), -np.eye(3)])).coordinates
    jacobian = (moved[:3] - moved[3:]).T / 2
    own = through(start, covariance=[root @ root.T], velocities=velocity)
    of_steps = through(start, sigmas=0.0).covariance.blocks()
    expected = jacobian @ root @ root.T @ jacobian.T
    assert (own.covariance.blocks() - of_steps)[0] == pytest.approx(
        expected, abs=3e-4 * expected.max()
    )
    later, earlier = (through(start + years * velocity, years).coordinates for years in (1, -1))
    assert own.velocities == pytest.approx((later - earlier) / 2, abs=1e-5)
