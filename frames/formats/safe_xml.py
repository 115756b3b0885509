"""Reading XML safely: no entities, no outside resources, and bounded nesting."""

from __future__ import annotations

import re
from collections.abc import Callable
from xml.parsers import expat

from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.text import read_start, read_text

DEEPEST = 32
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
# Names that GNU Gama's files use for encodings, with Python's.
_ENCODINGS = {"cp-1250": "cp1250", "cp-1251": "cp1251", "iso-8859-2-flat": "iso-8859-2"}


def parse_xml(
    path: PathLike,
    start: Callable[[str, dict[str, str], int], None],
    end: Callable[[str], None],
    text: Callable[[str], None],
    *,
    encoding: str | None = None,
) -> None:
    """Call ``start`` with each element's name, attributes and line, then ``text`` and ``end``.

    An `InputError` from any of them gets the file and the line put before its message.
    """
    content = decoded_xml(path, encoding)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    depth = 0

    def opened(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > DEEPEST:
            raise InputError(f"elements are nested more than {DEEPEST} deep")
        start(name.rpartition(":")[2], attributes, parser.CurrentLineNumber)

    def closed(name: str) -> None:
        nonlocal depth
        depth -= 1
        end(name.rpartition(":")[2])

    def declaration(*details: object) -> None:
        if details[-1]:
            raise InputError(
                "XML entities and other declarations inside <!DOCTYPE> are not read; "
                "write their values out and remove them"
            )

    def entity(name: str, *_: object) -> None:
        raise InputError(f"the XML entity &{name[:40]}; is not read; write its value out")

    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.CharacterDataHandler = text
    parser.StartDoctypeDeclHandler, parser.SkippedEntityHandler = declaration, entity
    # An outside DTD is never fetched. Declaring the file standalone makes its entities errors.
    prologue = '<?xml version="1.0" standalone="yes"?>'
    try:
        parser.Parse(prologue + content, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{path}, line {error.lineno}: not well-formed XML: {cause}") from None
    except UnicodeError:
        raise InputError(f"{path} holds characters that XML does not allow") from None
    except InputError as error:
        message = f"{path}, line {parser.CurrentLineNumber}: {error}"
        raise InputError(message, points=error.points) from None


def decoded_xml(path: PathLike, encoding: str | None) -> str:
    """The text without its declaration, whose lines stay so that the others keep their numbers."""
    if encoding is None and (declared := _DECLARED_ENCODING.match(read_start(path))):
        name = declared[1].decode().lower()
        # Editors save in their own encoding and leave "utf-8" standing, so that one is detected.
        encoding = None if name.startswith("utf") else _ENCODINGS.get(name, name)
    content = read_text(path, encoding=encoding)
    if found := _DECLARATION.match(content):
        return "\n" * found[0].count("\n") + content[found.end() :]
    return content
