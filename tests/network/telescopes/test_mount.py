"""The mount alone: its derivatives, its starting values, and what it refuses."""

import io
import random

import numpy as np
import pandas as pd
import pytest

import frames
from frames.network.telescopes.result import adjusted_telescope
from frames.network.telescopes.telescope import telescopes_from
from tests.formats.fuzzing import mutated
from tests.network.telescopes.simulated import AXES, Telescope

ORIGIN = np.array([30.0, -20.0, 5.0])


def started(telescope, table=None, noise=0.0, unplaced=()):
    places = {row[0]: ORIGIN + place for row, place in telescope.rows()}
    (found,) = telescopes_from(io.StringIO(table or telescope.table()), places)
    given = np.array([places[name] for name in found.targets])
    rough = given + noise * np.random.default_rng(1).normal(size=given.shape)
    rough[list(unplaced)] = np.nan
    return found, *found.start(rough), given


def geometry(found, values):
    return adjusted_telescope(found, values, np.eye(len(values)), (0.0, 0.0)).geometry


@pytest.mark.parametrize("mount", AXES)
@pytest.mark.parametrize(("offset", "skew"), [(0.35, 1e-4), (-6.7, 0.02), (0.0005, -3e-4)])
def test_errorless_places_give_back_any_mount(mount, offset, skew):
    telescope = Telescope(mount, offset, skew)
    found, centre, values, places = started(telescope)
    assert centre == pytest.approx(ORIGIN, abs=1e-8)
    assert centre + found.offsets(values)[0] == pytest.approx(places, abs=1e-8)
    result, (east, north, up) = geometry(found, values), telescope.axis
    assert result.axis_offset == pytest.approx(abs(offset), abs=1e-8)
    assert result.non_orthogonality == pytest.approx(np.sign(offset) * skew, abs=1e-8)
    if mount == "azimuth-elevation":
        assert (result.tilt_east, result.tilt_north) == pytest.approx((east, north), abs=1e-9)
        assert result.axis_azimuth is None
    else:
        direction = np.arctan2(east, north), np.arcsin(up)
        assert (result.axis_azimuth, result.axis_elevation) == pytest.approx(direction, abs=1e-9)
        assert result.tilt_east is None


@pytest.mark.parametrize("mount", AXES)
def test_derivatives_against_finite_differences(mount):
    found, _, values, _ = started(Telescope(mount, 2.5, 0.03))
    values = values + np.random.default_rng(2).normal(0, 0.1, len(values))
    steps = 1e-6 * np.eye(len(values))
    numeric = [found.offsets(values + step)[0] - found.offsets(values - step)[0] for step in steps]
    assert found.offsets(values)[1] == pytest.approx(np.stack(numeric, axis=2) / 2e-6, abs=1e-8)

    mount = found.mount(values)
    axes = [found.mount(values + step).primary_axis()[0] for step in steps[:2]]
    numeric = (np.column_stack(axes) - mount.primary_axis()[0][:, None]) / 1e-6
    assert mount.primary_axis()[1] == pytest.approx(numeric, abs=2e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"primary": (0, 20, 40), "secondary": ((0, (20, 40, 60)),), "targets": ((3, 5, 1),)},
        {"secondary": ((20, (10, 50, 90)), (110, (45,)), (200, (30, 60)))},
        {"targets": ((0, 5, 1),), "offset": 0.0},
    ],
    ids=[
        "the least that will do",
        "arcs that lean on another",
        "a target in the plane of the axis",
    ],
)
def test_sparse_surveys(changes):
    _, centre, _, _ = started(Telescope(**changes))
    assert centre == pytest.approx(ORIGIN, abs=1e-7)


def test_rough_and_missing_places():
    _, centre, _, _ = started(Telescope(), noise=0.01, unplaced=[0, 3, 12, 15, 20])
    assert centre == pytest.approx(ORIGIN, abs=0.05)
    with pytest.raises(frames.UndeterminedError, match="do not place A1-1, A1-2 on telescope"):
        started(Telescope(), unplaced=[0, 1])


def test_values_keep_their_meaning_after_another_start():
    found, _, values, places = started(Telescope(), noise=0.01)
    before = found.offsets(values)[0]
    centre, again = found.start(places)
    assert found.offsets(values)[0] == pytest.approx(before, abs=1e-12)
    assert centre + found.offsets(again)[0] == pytest.approx(places, abs=1e-8)


def test_arcs_with_targets_of_their_own():
    lines = Telescope().table().splitlines()
    table = "\n".join(line + "c" if ",C," in line else line for line in lines)
    found, centre, values, places = started(Telescope(), table)
    assert centre + found.offsets(values)[0] == pytest.approx(places, abs=1e-8)
    assert len(values) == 4 + 3 * 6 + (16 - 3) + 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"secondary": ()}, "DISH has no observed arc about its secondary axis"),
        ({"primary": ()}, "DISH has no observed arc about its primary axis"),
        ({"primary": (0, 90)}, "too few positions on its primary arcs.*the best is at 2"),
        ({"secondary": ((0, (10, 80)), (90, (10, 80)))}, "too few positions on its secondary"),
        ({"primary": (0, 0, 0)}, "describe no circle about its primary axis"),
    ],
)
def test_too_few_arcs_or_positions(changes, message):
    with pytest.raises(frames.UndeterminedError, match=message) as caught:
        started(Telescope(**changes))
    assert caught.value.points == ("DISH",)


def test_arcs_about_one_axis_only():
    table = Telescope(secondary=()).table()
    for position in "456":
        table = table.replace(f"primary,A,{position}", f"secondary,B,{position}")
    with pytest.raises(frames.UndeterminedError, match="turn about parallel axes"):
        started(Telescope(), table)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("primary", "azimuth", "line 2: the axis must be primary"),
        ("A1-2,", "A1-1,", "line 3: point A1-1 stands twice"),
        ("A1-1,DISH", "A1-1,A1-2", "A1-2 is the name of a target and of a telescope"),
        ("primary,A,1,1", "primary,,1,1", "line 2: the arc is empty"),
        (",position", ",place", "point,telescope,axis,arc,position,target"),
    ],
)
def test_faults_of_the_table(old, new, message):
    with pytest.raises(frames.InputError, match=message):
        started(Telescope(), Telescope().table().replace(old, new, 1))


def test_a_mislabelled_or_unobserved_point_is_named():
    table = Telescope().table()
    with pytest.warns(frames.FramesWarning, match="point C3-1 lies .* check its arc"):
        started(
            Telescope(), table.replace("C3-1,DISH,secondary,C,3,1", "C3-1,DISH,secondary,C,3,2")
        )
    with pytest.warns(frames.FramesWarning, match="1 target point without observations.*Z9"):
        started(Telescope(), table + "Z9,DISH,primary,A,9,1\n")


def test_labels_that_fit_no_mount_are_blamed():
    table = Telescope().table().replace(",2\n", ",1\n")
    with pytest.warns(frames.FramesWarning, match="mount of DISH misses half of its targets"):
        started(Telescope(), table)


def exchanged(telescope):
    table = telescope.table().replace("primary", "?").replace("secondary", "primary")
    return table.replace("?", "secondary")


@pytest.mark.parametrize("mount", AXES)
def test_exchanged_axes_are_refused_where_two_arcs_show_it(mount):
    telescope = Telescope(mount)
    with pytest.raises(frames.InputError, match=r"primary arcs B, C .* check the column axis"):
        started(telescope, exchanged(telescope), noise=0.001)


def test_an_upright_secondary_axis_is_doubted():
    telescope = Telescope(secondary=((20, (10, 30, 50, 70, 90)),))
    with pytest.warns(frames.FramesWarning, match="stands upright on arc A"):
        started(telescope, exchanged(telescope))


def test_two_primary_arcs_must_share_their_circles():
    telescope = Telescope(primary=tuple(range(0, 360, 45)))
    table = telescope.table()
    for position in "5678":
        table = table.replace(f"primary,A,{position}", f"primary,Z,{position}")
    found, _, values, _ = started(telescope, table, noise=0.001)
    assert abs(found.mount(values).axis_offset) == pytest.approx(0.35, abs=0.005)
    for position in "5678":
        for old, new in ("1?", "21", "?2"):
            table = table.replace(f"Z,{position},{old}", f"Z,{position},{new}")
    with pytest.raises(frames.InputError, match=r"primary arcs A, Z .* another label"):
        started(telescope, table, noise=0.001)


def test_the_table_as_a_dataframe():
    table = pd.read_csv(io.StringIO(Telescope().table()))
    (found,) = telescopes_from(table, set(table["point"]))
    assert found.labels == started(Telescope())[0].labels


@pytest.mark.filterwarnings("error", "ignore::frames.FramesWarning")
def test_fuzzed_tables():
    telescope, fitted = Telescope(), 0
    for seed in range(100):
        try:
            centre = started(telescope, mutated(telescope.table(), random.Random(seed)))[1]
        except frames.FramesError:
            continue
        fitted += np.isfinite(centre).all()
    assert 20 < fitted < 95
