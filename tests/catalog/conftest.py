import pytest


@pytest.fixture(autouse=True)
def no_grids_elsewhere(monkeypatch, tmp_path):
    """Only the folders that a test names hold grids, and no request goes to a proxy."""
    monkeypatch.delenv("FRAMES_GRIDS", raising=False)
    monkeypatch.setattr("pyproj.datadir.get_user_data_dir", lambda: str(tmp_path / "user"))
    monkeypatch.setenv("no_proxy", "*")
