"""Finding the messages that give advice, in the source of the readers and writers of points."""

import ast
import re
from pathlib import Path

import frames

PACKAGE = Path(frames.__file__).parent
SOURCES = [
    *(
        path
        for folder in ("tables", "receivers", "gis", "datasets")
        for path in sorted((PACKAGE / "formats" / folder).glob("*.py"))
        if not path.name.startswith("observation_")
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
