"""A fit takes its points in any container, and passes over no option in silence."""

import inspect

import numpy as np
import pandas as pd
import pytest

import frames
from frames import InputError, Points
from tests.fitting.places import situation, written

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


def test_paths_dataframes_and_datasets_give_one_result(examples):
    paths = [examples / f"stuttgart-{side}.csv" for side in ("source", "target")]
    source, target = map(frames.read, paths)
    expected = frames.fit(source, target).transformation.parameters
    for sides in (
        paths,
        map(str, paths),
        (source.to_dataframe(), target.to_dataframe().reset_index()),
        (frames.to_dataset(source), frames.to_dataset(target)),
    ):
        assert frames.fit(*sides).transformation.parameters == pytest.approx(expected, abs=1e-9)


def test_indexed_dataframes_are_matched_by_name():
    source = pd.DataFrame({"x": [0, 100, 100, 0.0], "y": [0, 0, 80, 70.0]}, index=list("ABCD"))
    result = frames.fit(source, (source + 5).loc[["C", "A", "B"]])
    assert (result.common, result.source_only) == (("A", "B", "C"), ("D",))
    assert result.points.coordinates == pytest.approx(source.to_numpy() + 5)


def sets(kind):
    """Noisy sets with velocities and one bad point."""
    rng, xyz = np.random.default_rng(0), situation(12)
    xyz["ETRS89"] = rng.normal(xyz["ETRS89"], 0.01)
    xyz["ETRS89"][3] += 0.5
    more = {"epochs": 2020.0, "sigmas": 0.01, "velocity_sigmas": 1e-3}
    sides = [
        written(xyz[datum], datum, "grid", velocities=rng.normal(0, 1e-3, (12, 3)), **more)
        for datum in xyz
    ]
    local = [side.replace(crs=None, form="cartesian") for side in sides]
    if kind == "plan shift":
        places = written(xyz["ED50"], "ED50", "geographic", sigmas=0.01)
        return [
            Points(s.names, s.coordinates[:, :2], form=s.form, crs=s.crs, sigmas=0.01)
            for s in (places, sides[1])
        ]
    return {"local": local, "grids": sides, "site": [sides[0], local[1]]}[kind]


OPTIONS = {
    "model": "molodensky-badekas",
    "convention": "coordinate-frame",
    "estimate": "TR",
    "rates": True,
    "epoch": 2025.0,
    "source_sigma": "2cm",
    "target_sigma": "2cm",
    "sigma": "apriori",
    "axes": "ne",
    "dimension": 1,
    "exact": False,
    "reject": True,
    "robust": True,
    "alpha": 0.1,
    "confidence": 0.9,
    "source_crs": "EPSG:23029",
    "target_crs": "EPSG:25829",
    "geoid": "no-such-geoid.tif",
    "grids": ".",
}


@pytest.mark.parametrize("kind", ["local", "grids", "site", "plan shift"])
def test_each_option_changes_the_result_or_is_refused(kind):
    assert set(OPTIONS) == set(inspect.signature(frames.fit).parameters) - {"source", "target"}
    sides, base = sets(kind), {"model": "site"} if kind == "site" else {}
    plain, unchanged = frames.fit(*sides, **base).as_json(), []
    for name, value in OPTIONS.items():
        try:
            found = frames.fit(*sides, **base | {name: value}).as_json()
        except InputError:
            continue
        same = all(found[key] == plain[key] for key in plain if key != "warnings")
        if same != any("has no effect" in text for text in found["warnings"]):
            unchanged.append(name)
    assert unchanged == []
