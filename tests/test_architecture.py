"""Imports run down the floors, and a small job loads nothing heavy."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import frames

PACKAGE = Path(frames.__file__).parent
FLOORS = {
    "core": 0,
    "leastsquares": 1,
    "datum": 2,
    "helmert": 2,
    "network": 3,
    "terrestrial": 3,
    "realisation": 4,
    "formats": 5,
    "reports": 5,
    "accessor": 6,
    "cli": 6,
}
HEAVY = ["dask", "jinja2", "matplotlib", "numba", "pandas", "pyarrow", "scipy.stats", "xarray"]


def imported(path):
    """The dotted name of everything that a file imports, at any depth."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_down_the_floors():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if home.startswith("__"):
            continue
        for name in imported(path):
            package, other = (*name.split("."), "")[:2]
            if (
                package == "frames"
                and other not in (home, "__version__")
                and FLOORS.get(other, 9) >= FLOORS[home]
            ):
                upward.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert upward == []


@pytest.mark.parametrize("name", frames.__all__)
def test_public_names_load_and_are_documented(name):
    assert getattr(frames, name).__doc__
    assert f"`{name}" in (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")


def test_type_checkers_see_every_public_name():
    seen = set(imported(PACKAGE / "__init__.py"))
    assert {f"frames.{home}.{name}" for name, home in frames._HOMES.items()} <= seen


@pytest.mark.parametrize(
    "words",
    [
        ["fit", "stuttgart-source.csv", "stuttgart-target.csv"],
        ["adjust", "madrid-points.csv", "madrid-observations.csv", "--angles", "gon"],
        [
            "transform",
            "stuttgart-target.csv",
            "--from",
            "ITRF2020",
            "--to",
            "ETRF2000",
            "--epoch",
            "2026.5",
        ],
    ],
)
def test_a_small_job_loads_nothing_heavy(words, examples):
    program = f"""
import sys
from frames.cli.main import main
assert main({words!r}) == 0
sys.exit(", ".join(name for name in {HEAVY!r} if name in sys.modules) or 0)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=examples, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
