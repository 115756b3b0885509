"""Sphinx's settings. ``sphinx-build -W docs site`` builds the manual."""

import inspect
import re
from pathlib import Path

import frames

project = "frames"
release = frames.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["examples"]
myst_heading_anchors = 4
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# As parameters, a result's attributes are not taken for links to those of other results.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
napoleon_use_param = False
html_theme = "furo"
html_title = "frames"
html_show_copyright = False
html_show_sourcelink = False


def contents(page):
    """A hidden table of contents for each section of an index, from the pages that it links."""
    for title, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", page, re.MULTILINE):
        pages = dict.fromkeys(re.findall(r"^[|-] \[[^]]*\]\(([\w/-]+)\.md\)", body, re.MULTILINE))
        if pages:
            yield "\n".join(["```{toctree}", ":hidden:", f":caption: {title}", *pages, "```"])


def reference():
    """Every public name, from its docstring."""
    for heading, test in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        yield f"## {heading}"
        for name in frames.__all__:
            if test(getattr(frames, name)):
                members = "\n   :members:\n   :inherited-members: BaseException, object"
                kind, more = ("function", "") if test is inspect.isfunction else ("class", members)
                yield f"### {name}\n\n```{{eval-rst}}\n.. auto{kind}:: frames.{name}{more}\n```"


def prepare(app, name, source):
    """The pages are plain Markdown. What only the site needs is added here."""
    # A block marked "output" is text that the tests compare with what a command prints.
    source[0] = re.sub(r"(?m)^```(output|csv)$", "```text", source[0])
    source[0] = re.sub(r"(?m)^```console$", "```sh", source[0])
    if name in ("index", "validation"):
        source[0] = "\n\n".join([source[0], *contents(source[0])])
    if Path(name).as_posix() == "reference/python":
        source[0] = "\n\n".join([source[0], *reference()])


def setup(app):
    app.connect("source-read", prepare)
