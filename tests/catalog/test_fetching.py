"""Fetching grids, from a server of the test's own on the loopback interface."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import frames
from frames.catalog import fetching, grids
from tests.shell import words_of

CONTENT = bytes(range(256)) * 40
MODEL = json.dumps(
    {
        "file_type": "deformation_model_master_file",
        "components": [{"spatial_model": {"filename": "a.tif"}}] * 2,
    }
).encode()


@pytest.fixture
def server(monkeypatch):
    """It answers with ``files[name]``, and announces ``lengths[name]`` if there is one."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path[1:]
            found.asked.append(name)
            if name not in found.files:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", found.lengths.get(name, len(found.files[name])))
            self.end_headers()
            return self.wfile.write(found.files[name])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as found:
        found.files, found.lengths, found.asked = {}, {}, []
        found.url = f"http://127.0.0.1:{found.server_port}"
        monkeypatch.setattr(fetching, "SERVER", found.url)
        monkeypatch.delenv(fetching.SERVER_VARIABLE, raising=False)
        thread = threading.Thread(target=found.serve_forever, args=[0.01])
        thread.start()
        yield found
        found.shutdown()
        thread.join()


@pytest.fixture
def listed(monkeypatch, server):
    for name, content in {"a.tif": CONTENT, "model.json": MODEL}.items():
        file = grids.Published(name, len(content), "CC0-1.0", hashlib.sha256(content).hexdigest())
        monkeypatch.setitem(grids.published(), name, file)
        server.files[name] = content


@pytest.mark.usefixtures("listed")
def test_a_file_is_fetched_once_and_a_model_brings_its_grids(server, tmp_path):
    folder = tmp_path / "new" / "folder"
    paths = frames.fetch_grids("model.json", grids=folder, server=server.url + "/")
    assert [path.read_bytes() for path in paths] == [MODEL, CONTENT]
    (folder / "a.tif").write_bytes(CONTENT[::-1])
    frames.fetch_grids("model.json", "a.tif", grids=folder, server=server.url)
    assert server.asked == ["model.json", "a.tif", "a.tif"]
    assert (folder / "a.tif").read_bytes() == CONTENT


@pytest.mark.usefixtures("listed")
@pytest.mark.parametrize(
    ("sent", "announced", "message"),
    [
        (CONTENT[::-1], None, "SHA-256 differs.*re-issued"),
        (CONTENT[:100], None, "size differs.*re-issued"),
        (CONTENT[:100], len(CONTENT), "broke off; try again"),
        (CONTENT + b"x", None, "size differs"),
        (None, None, "404"),
    ],
    ids=["altered", "short", "cut", "long", "absent"],
)
def test_anything_else_leaves_the_folder_as_it_was(server, tmp_path, sent, announced, message):
    (tmp_path / "a.tif").write_bytes(b"earlier")
    server.files = {} if sent is None else {"a.tif": sent}
    server.lengths = {} if announced is None else {"a.tif": announced}
    with pytest.raises(frames.InputError, match=message):
        frames.fetch_grids("a.tif", grids=tmp_path, server=server.url)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a.tif": b"earlier"}


@pytest.mark.usefixtures("listed")
def test_what_cannot_be_verified_is_not_asked_for(server, tmp_path, command):
    for name in ("b.tif", "../a.tif"):
        with pytest.raises(frames.InputError, match="not among the grids"):
            frames.fetch_grids("a.tif", name, grids=tmp_path, server=server.url)
    with pytest.raises(frames.InputError, match="starts with https"):
        frames.fetch_grids("a.tif", grids=tmp_path, server=server.url.removeprefix("http://"))
    assert "--server has no effect" in command("grids", "a.tif", "--server", server.url).err
    assert command("grids", "a.tif", "--json").json["files"][0]["path"] is None
    assert server.asked == []


@pytest.mark.usefixtures("listed")
def test_the_folder_and_the_server_may_come_from_variables(server, tmp_path, monkeypatch, command):
    monkeypatch.setenv(fetching.SERVER_VARIABLE, f"{server.url}/mirror")
    server.files = {"mirror/a.tif": CONTENT}
    assert frames.fetch_grids("a.tif") == (tmp_path / "user" / "a.tif",)
    monkeypatch.setenv("FRAMES_GRIDS", str(tmp_path / "mine"))
    assert "in place and verified" in command("grids", "--fetch", "a.tif").out
    (row,) = command("grids", "--json").json["files"]
    assert row["path"] == str(tmp_path / "mine" / "a.tif")


def test_the_advised_command_mends_the_job(server, shared, tmp_path, command):
    name = "be_ign_hBG18.tif"
    server.files[name] = (shared / "grids" / name).read_bytes()
    (table := tmp_path / "p.csv").write_text("name,lat,lon,h\nA,50.22054332,4.663484651,354.6988\n")
    job = ["transform", table, "--from=EPSG:4937", "--to=EPSG:9907", "--grids", tmp_path, "--json"]
    advice = words_of(command(*job).err.rpartition("with: ")[2])
    assert server.asked == []
    assert command(*advice[1:], "--server", server.url).status == 0
    assert 40 < 354.6988 - command(*job).json["points"][0]["h"] < 50
