"""Imports run down the storeys, private names stay at home, and a small job stays light."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import frames

PACKAGE = Path(frames.__file__).parent
# From the ground up. A package imports only those before it.
STOREYS = [
    *("support", "geodesy"),
    *("core", "leastsquares", "datum", "stations", "observations", "helmert"),
    *("formats", "catalog"),
    *("conversion", "fitting", "deformation", "realisation", "network"),
    *("reports", "accessor", "cli"),
]
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}
# Members of Python's own classes, which are public in spite of their spelling.
STANDARD = {"_replace", "_asdict", "_fields", "_make", "_getframe"}
HEAVY = ["dask", "jinja2", "matplotlib", "numba", "pandas", "pyarrow", "scipy.stats", "xarray"]


def package_of(path):
    return path.parts[0].removesuffix(".py")


def imported(path):
    """The dotted name of everything that a file imports, at any depth."""
    for node in ast.walk(MODULES[path]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in STANDARD


def private_names_defined(tree):
    """The underscore members that a module's classes define."""
    for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for node in kind.body:
            targets = [getattr(node, "target", None), *getattr(node, "targets", ())]
            yield from (getattr(each, "name", getattr(each, "id", "")) for each in (node, *targets))
        for node in ast.walk(kind):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                yield node.attr
            elif isinstance(node, ast.FunctionDef):
                yield node.name
    yield from (node.name for node in tree.body if isinstance(node, ast.FunctionDef))


def texts(tree):
    """The string literals of a module, other than its docstrings."""
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and id(node) not in docstrings
        ):
            yield node


def test_imports_run_down_the_storeys():
    upward = []
    for path in MODULES:
        if (home := package_of(path)).startswith("__"):
            continue
        allowed = {*STOREYS[: STOREYS.index(home) + 1], "__version__"}
        for name in imported(path):
            package, other = (*name.split("."), "")[:2]
            if package == "frames" and other not in allowed:
                upward.append(f"{path} imports {name}")
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    """An import inside a function counts too. One for type checkers alone does not."""
    names = {".".join(("frames", *path.with_suffix("").parts)): path for path in MODULES}
    graph = {}
    for name, path in names.items():
        body = [x for x in MODULES[path].body if "TYPE_CHECKING" not in ast.unparse(x)[:20]]
        found = [x for node in body for x in ast.walk(node) if isinstance(x, ast.ImportFrom)]
        modules = {x.module for x in found} | {
            f"{x.module}.{a.name}" for x in found for a in x.names
        }
        graph[name] = modules & names.keys()
    assert len(list(TopologicalSorter(graph).static_order())) == len(names)


def test_the_reader_and_the_presenter_are_the_only_calls_upwards():
    """A module that is named by a text escapes the test above."""
    named = [
        (str(path), node.value)
        for path, tree in MODULES.items()
        for node in texts(tree)
        if (found := re.fullmatch(r"frames\.(\w+)\.[\w.]*", node.value))
        and found[1] in STOREYS[STOREYS.index(package_of(path)) + 1 :]
    ]
    assert named == [
        (str(Path("core/points.py")), "frames.formats.inputs"),
        (str(Path("core/result.py")), "frames.reports.present"),
    ]


def test_what_one_package_offers_another_has_no_underscore():
    own = defaultdict(set)
    for path, tree in MODULES.items():
        own[package_of(path)].update(private_names_defined(tree))
    crossing = []
    for path, tree in MODULES.items():
        home = package_of(path)
        for name in imported(path):
            parts = name.split(".")
            if parts[0] == "frames" and parts[1:2] != [home] and is_private(parts[-1]):
                crossing.append(f"{path} imports {name}")
        for node in ast.walk(tree):
            name = node.attr if isinstance(node, ast.Attribute) else getattr(node, "arg", None)
            used = isinstance(node, ast.Attribute | ast.keyword) and is_private(name or "")
            if used and name not in own[home]:
                crossing.append(f"{path}:{node.lineno} uses {name}")
    assert crossing == []


def test_only_the_command_spells_flags():
    """Below it, `option` gives the keyword or the flag, as the caller needs."""
    spelled = [
        f"{path}:{node.lineno}"
        for path, tree in MODULES.items()
        if package_of(path) != "cli"
        for node in texts(tree)
        if re.search(r"(?<![\w-])--[a-z]{2}", node.value)
    ]
    assert spelled == []


def test_a_class_name_has_one_meaning():
    homes = defaultdict(list)
    for path, tree in MODULES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not is_private(node.name):
                homes[node.name].append(str(path))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_no_package_hides_a_public_name():
    assert set(frames.__all__) & set(STOREYS) == set()


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {str(each) for each in folders if not (PACKAGE / each).is_dir()} == {"chains", "release"}


@pytest.mark.parametrize("name", [name for name in frames.__all__ if name.islower()])
def test_a_public_functions_docstring_has_every_section(name):
    found = re.findall(r"^ *(\w+)\n *-{4,}$", getattr(frames, name).__doc__, re.MULTILINE)
    assert {"Parameters", "Returns", "Raises", "Examples"} <= set(found)


@pytest.mark.parametrize("name", frames.__all__)
def test_public_names_load_and_are_documented(name):
    assert getattr(frames, name).__doc__
    assert f"`{name}" in (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")


def test_type_checkers_see_every_public_name():
    seen = set(imported(Path("__init__.py")))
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
