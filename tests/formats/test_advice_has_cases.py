"""Each message that gives advice, in the readers and writers of points, has a case."""

import ast
import re
from pathlib import Path

import pytest

import frames
from tests.formats.test_advice import CASES, OTHER_CASES

PACKAGE = Path(frames.__file__).parent
SOURCES = [
    *(
        path
        for folder in ("tables", "receivers", "gis", "datasets")
        for path in sorted((PACKAGE / "formats" / folder).rglob("*.py"))
        if path.parent.name != "observations"
    ),
    PACKAGE / "formats" / "dispatch.py",
    PACKAGE / "core" / "settling.py",
]
_IMPERATIVE = re.compile(
    r"(^|[;.,:] )(add|align|check|choose|close|complete|convert|correct|divide|drop|fill|give|keep"
    r"|leave|let|mend|move|name|part|put|read|remove|rename|save|say|set|settle|split|start|store"
    r"|take|[Tt]itle|to use|transform|upgrade|use|write) (?!of )"
)


def advice_in(source):
    """Each text that names an option or tells the user what to do, with {} for what it fills in."""
    found = []

    def visit(node):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            return
        if isinstance(node, ast.Constant | ast.JoinedStr):
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(p.value) if isinstance(p, ast.Constant) else "{}" for p in parts)
            if "option(" in ast.unparse(node) or (_IMPERATIVE.search(text) and " " in text):
                found.append(text)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "option":
            found.append(ast.unparse(node))
        else:
            for child in ast.iter_child_nodes(node):
                visit(child)

    visit(ast.parse(source))
    return found


def all_advice():
    return [text for path in SOURCES for text in advice_in(path.read_text(encoding="utf-8"))]


# Advice that no value comes of, or that only a file too large for a test brings on.
WITHOUT_A_CASE = {
    "asks for a later release": [
        "upgrade frames to read it", "newer than version {}; upgrade frames$",
        "release reads; upgrade",
    ],
    "names the option whose value is not one of its choices": [
        "option('angles')", "option('length_unit')", "option('decimal')", "option('date_order')",
    ],
    "asks for another path, or an undamaged file": [
        "name a file or a store", "Zarr store; name another", "save it again as .xlsx",
        "save it as .xlsx or CSV", "give the .shp file",
    ],
    "asks for less, or for another format, at a limit of size or of a library": [
        "use fewer points", "rows; write .csv", "save it as CSV", "rows; use CSV",
        "store it as Zarr",
        "from Zarr to Zarr", "which keeps each point's own", "cannot write {}: {}; write .csv",
        "in parts; write .csv",
    ],
    "asks for a transformation that needs a geoid grid": ["take them to the ellipsoid"],
    "is for observations, whose tables have their own tests": ["deg or packed (DDD.MMSS)"],
}  # fmt: skip


def quoted(advice):
    """For each quotation, the messages that have it. $ is a message's end, and @ all of it."""
    excused = [says for group in WITHOUT_A_CASE.values() for says in group]
    return {
        says: [text for text in advice if says in text + "$" or says == text + "@"]
        for says in {*(case.says for case in CASES), *OTHER_CASES, *excused}
    }


def test_each_message_with_advice_has_a_case_of_its_own():
    advice = all_advice()
    found = quoted(advice)
    assert {says: texts for says, texts in found.items() if len(texts) != 1} == {}
    assert set(advice) - {texts[0] for texts in found.values()} == set()


@pytest.mark.parametrize(
    "source", ["warn(f'odd; try {option(key)}')", "fault('it is odd; rename the column')"]
)
def test_new_advice_is_noticed(source):
    (text,) = advice_in(source)
    assert not any(quoted([text]).values())
