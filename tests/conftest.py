import json
import os
from dataclasses import dataclass
from pathlib import Path

# As in the command, before NumPy loads: idle threads would spin and starve the other workers.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")

import pytest
from hypothesis import settings

from frames.cli.main import main

ROOT = Path(__file__).resolve().parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party reference data, which lies beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        if os.environ.get("FRAMES_REQUIRE_DATA"):
            pytest.fail(f"the reference data are missing: {folder}")
        pytest.skip("the reference data (../shared/data) are not part of a clone")
    return folder


@pytest.fixture(scope="session")
def examples():
    return ROOT / "docs" / "examples"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def command(capsys):
    """Run the command in this process: ``command("fit", a, b, "--json").json``."""

    def run(*words):
        capsys.readouterr()
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
