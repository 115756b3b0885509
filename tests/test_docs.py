"""Every example in the README, the manual, the docstrings and ``--help`` runs."""

import doctest
import importlib
import re
import shlex
import shutil
from pathlib import Path

import pytest

import frames
from frames.cli.main import VERBS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:^\$ |^|&& \.venv/bin/)frames (.*)$", re.MULTILINE)

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


@pytest.fixture
def scratch(tmp_path, monkeypatch, examples):
    shutil.copytree(examples, tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)


def run_commands(text, command):
    """Run each command line, and return all that they print."""
    printed = ""
    for line in COMMAND.findall(text.replace("\\\n", " ")):
        words = []
        for word in shlex.split(line, comments=True):
            words += sorted(map(str, Path().glob(word))) if "*" in word else [word]
        outcome = command(*words)
        assert outcome.status == 0, f"frames {line}\n{outcome.err}"
        printed += outcome.err + outcome.out
    return printed


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page, command, capsys):
    text = page.read_text(encoding="utf-8")
    names, printed = {}, ""
    for language, body in BLOCK.findall(text):
        if language == "python":
            exec(compile(body, str(page), "exec"), names)
            printed += capsys.readouterr().out
        elif language in ("console", "sh"):
            printed += run_commands(body, command)
        elif language == "output":
            for line in body.splitlines():
                assert " ".join(line.split()) in " ".join(printed.split())
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("verb", VERBS)
def test_help_example(verb, command):
    example = command(verb, "--help").out.partition("\nexample:\n")[2]
    assert run_commands(re.sub(r"(?m)^ +", "", example), command)


@pytest.mark.usefixtures("scratch")
def test_docstrings():
    modules = {importlib.import_module(getattr(frames, name).__module__) for name in frames.__all__}
    results = [doctest.testmod(module, extraglobs={"frames": frames}) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
