"""A grid gives the same heights from any folder, thread or process, and says when it is damaged."""

import hashlib
import json
import multiprocessing
import os
import struct
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import frames
from frames.catalog import grids
from frames.conversion.grids.proj_pipeline import ProjPipeline, geoid_heights
from tests.conversion import made_grids as made
from tests.conversion.places import places

GIVEN = places(6, made.BOX)
GEOID = made.undulation(made.LON, made.LAT)
TRUTH = made.undulation(*GIVEN.T[:2])
FOLDERS = ["OneDrive - Firm, Inc", "Job #12", "Job;12", "a = b +c", "Ünterlagen  二"]
FOLDERS += [] if sys.platform == "win32" else ['the "best"', "tab\there", "\udcff"]


def write(path, values=GEOID):
    if path.suffix == ".gtx":
        return made.write_gtx(path, values)
    if path.suffix == ".gsb":
        return made.write_ntv2(path, 1.0, 2.0)
    bands = [("geoid_undulation", "metre", values)]
    return made.write_geotiff(path, "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", bands)


@pytest.mark.parametrize("name", FOLDERS, ids=ascii)
def test_any_folder_will_do(tmp_path, name):
    try:
        (folder := tmp_path / name).mkdir()
    except OSError:
        pytest.skip("this file system has no such name")
    for file in ("a geoid.gtx", "geoid #2, new.tif"):
        assert geoid_heights(write(folder / file), GIVEN) == pytest.approx(TRUTH)
    mesh = {
        "file_type": "triangulation_file",
        "format_version": "1.0",
        "transformed_components": ["vertical"],
        "vertices_columns": ["source_x", "source_y", "offset_z"],
        "triangles_columns": ["idx_vertex1", "idx_vertex2", "idx_vertex3"],
        "vertices": [[0, 0, 0], [100, 0, 1], [0, 100, 0]],
        "triangles": [[0, 1, 2]],
    }
    (folder / "mesh.json").write_text(json.dumps(mesh))
    moved = ProjPipeline("+proj=tinshift +file", folder / "mesh.json", angular=False).run(GIVEN)
    assert moved[:, 2] == pytest.approx(GIVEN[:, 2] + GIVEN[:, 0] / 100)


def test_a_temporary_folder_that_proj_cannot_name_is_blamed(tmp_path, monkeypatch):
    (folder := tmp_path / "a,b").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert geoid_heights(write(tmp_path / "geoid.gtx"), GIVEN) == pytest.approx(TRUTH)
    with pytest.raises(frames.InputError, match="TMPDIR"):
        geoid_heights(write(folder / "geoid.gtx"), GIVEN)


def largest_error(path, seed):
    inside = np.random.default_rng(seed).uniform([3, 49], [6, 52], (3000, 2))
    return np.abs(geoid_heights(path, inside) - (2 * inside[:, 1] - 60 + inside[:, 0])).max()


@pytest.fixture
def large_geoid(tmp_path):
    """Larger than PROJ's cache, so that it goes on reading the file."""
    lat, lon = np.meshgrid(np.linspace(48, 53, 2001), np.linspace(2, 7, 2001), indexing="ij")
    header = struct.pack(">4d2i", 48, 2, 0.0025, 0.0025, 2001, 2001)
    (path := tmp_path / "plane.gtx").write_bytes(header + (2 * lat - 60 + lon).astype(">f4").data)
    return path


@pytest.mark.skipif(not hasattr(os, "fork"), reason="only a fork shares open files")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_workers_do_not_share_the_parents_file(large_geoid):
    assert largest_error(large_geoid, 9) < 1e-4
    with multiprocessing.get_context("fork").Pool(4) as workers:
        errors = workers.starmap(largest_error, [(large_geoid, seed) for seed in range(4)], 1)
    assert max(*errors, largest_error(large_geoid, 8)) < 1e-4


def test_threads_do_not_share_a_file(large_geoid):
    with ThreadPoolExecutor(4) as threads:
        assert max(threads.map(largest_error, [large_geoid] * 4, range(4))) < 1e-4


def cut(content):
    return content[: len(content) // 3]


def altered(content):
    return content[:40] + bytes(20) + content[60:]


@pytest.mark.parametrize(
    ("name", "harm"), [("a.gtx", cut), ("a.tif", cut), ("a.tif", altered), ("a.gsb", cut)]
)
def test_a_damaged_grid_is_called_that_and_no_point_is_blamed(tmp_path, name, harm):
    path = write(tmp_path / name)
    path.write_bytes(harm(path.read_bytes()))
    method = "hgridshift" if name == "a.gsb" else "vgridshift"
    with pytest.raises(frames.InputError, match=f"{name} is damaged"):
        ProjPipeline(f"+proj={method} +grids", path).run(np.array([[5, 51.8, 0.0]]))


@pytest.mark.parametrize("name", ["a.gtx", "a.tif"])
def test_a_place_outside_a_whole_grid_is_no_damage(tmp_path, name):
    assert np.isnan(geoid_heights(write(tmp_path / name), np.array([[50.0, 5.0]]))).all()


def test_a_listed_name_is_compared_with_the_list(tmp_path, monkeypatch, command):
    content = write(tmp_path / "listed.gtx").read_bytes()
    listed = grids.Published("listed.gtx", len(content), "CC0", hashlib.sha256(content).hexdigest())
    monkeypatch.setitem(grids.published(), "listed.gtx", listed)
    assert geoid_heights(tmp_path / "listed.gtx", GIVEN) == pytest.approx(TRUTH)

    def condition(folder):
        return command("grids", "listed.gtx", "--grids", folder, "--json").json["files"][0]

    assert condition(tmp_path)["condition"] == "verified"
    for folder in ("earlier", "cut"):
        (tmp_path / folder).mkdir()
    with pytest.warns(frames.FramesWarning, match="superseded.*fetch_grids"):
        heights = geoid_heights(write(tmp_path / "earlier/listed.gtx", GEOID + 0.25), GIVEN)
    assert heights == pytest.approx(TRUTH + 0.25)
    assert condition(tmp_path / "earlier")["condition"] == "another issue"
    (tmp_path / "cut/listed.gtx").write_bytes(cut(content))
    with pytest.warns(frames.FramesWarning, match="is damaged"):
        heights = geoid_heights(tmp_path / "cut/listed.gtx", np.array([[4, 48.1]]))
    assert heights == pytest.approx(made.undulation(4, 48.1))
    assert condition(tmp_path / "cut")["condition"] == "damaged"


@pytest.mark.parametrize(("name", "method"), [("a.gtx", "vgridshift"), ("a.gsb", "hgridshift")])
def test_a_copy_that_ends_in_zeros_is_called_damaged(tmp_path, name, method):
    content = (path := write(tmp_path / name)).read_bytes()
    path.write_bytes(cut(content).ljust(len(content), b"\0"))
    with pytest.warns(frames.FramesWarning, match=f"{name} is damaged"):
        ProjPipeline(f"+proj={method} +grids", path).run(GIVEN)
