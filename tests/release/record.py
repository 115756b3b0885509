"""Record a release: ``python tests/release/record.py CHECKOUT 0.3``, from its own checkout."""

import contextlib
import io
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHECKOUT, VERSION = Path(sys.argv[1]).resolve(), sys.argv[2]
sys.path.insert(0, str(CHECKOUT))

import interface  # noqa: E402

from frames.cli.main import main  # noqa: E402


def examples_of(page):
    """Each command of a page that runs without the page's Python, with the figures of its JSON."""
    blocks = re.findall(r"(?ms)^```console\n(.*?)^```$", page.read_text(encoding="utf-8"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(CHECKOUT / "docs/examples", "docs/examples")
        for line in re.findall(r"(?m)^frames ([^#\n]*)", "".join(blocks).replace("\\\n", " ")):
            command = " ".join([*line.replace("--json", "").split(), "--json"])
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                status = main(interface.words_of(command))
            # What `grids` lists depends on the computer.
            if status == 0 and not command.startswith("grids"):
                figures = dict(interface.flattened(json.loads(printed.getvalue())))
                yield {"command": command, "json": figures}


def save(name, content):
    """One line for each entry of each part."""
    parts = []
    for title, part in content.items():
        rows = [json.dumps(row) for row in part]
        if isinstance(part, dict):
            rows = [
                f"{key}: {json.dumps(row)}" for key, row in zip(rows, part.values(), strict=True)
            ]
        opening, closing = "{}" if isinstance(part, dict) else "[]"
        parts.append(f"{json.dumps(title)}: {opening}\n" + ",\n".join(rows) + f"\n{closing}")
    (HERE / f"{name}-{VERSION}.json").write_text("{\n" + ",\n".join(parts) + "\n}\n", "utf-8")


pages = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]
found = {page.relative_to(CHECKOUT).as_posix(): list(examples_of(page)) for page in pages}
save("examples", {page: examples for page, examples in found.items() if examples})
save("interface", interface.offered())
