"""Options as users give them: their names in messages, and lists of ``key=value``."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Literal, TypeVar

from frames.support.errors import InputError, choose, warn

Value = TypeVar("Value")
VarianceFactor = Literal["aposteriori", "apriori"]

# The flags that are not their keyword with dashes.
_FLAGS = {"source": "from", "target": "to", "source_crs": "from-crs", "target_crs": "to-crs"}
# One for the whole process, as the command's threads write messages too.
_in_command = False


def option(keyword: str, value: object = None) -> str:
    """An option for a message: ``angles="gon"`` in Python, and ``--angles gon`` in the command.

    Without a value these are ``angles=`` and ``--angles``; with True, ``reject=True`` and
    ``--reject``.
    """
    if not _in_command:
        shown = "" if value is None else f'"{value}"' if isinstance(value, str) else value
        return f"{keyword}={shown}"
    flag = "--" + _FLAGS.get(keyword, keyword.replace("_", "-"))
    return flag if value is None or value is True else f"{flag} {for_shell(str(value))}"


def for_shell(word: str) -> str:
    """A word as it is typed in this system's shell. Windows's do not all know single quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w@%+=:,./\\-]+", word) else f'"{word}"'


def warn_of_no_effect(keyword: str, cause: str, value: object = None) -> None:
    """An option that changes nothing gets this warning, and the run goes on.

    An option is refused only where going on without it would give a wrong value.
    """
    warn(f"{option(keyword, value)} has no effect, as {cause}")


def verb(name: str) -> str:
    """A verb for a message: ``frames.fit`` in Python, and ``frames fit`` in the command."""
    return f"frames {name}" if _in_command else f"frames.{name}"


def in_command() -> bool:
    """Whether messages are for a user of the command. Work sent to another process passes it on."""
    return _in_command


@contextmanager
def command_spelling(active: bool = True) -> Iterator[None]:
    """Within this block, messages name flags instead of keywords."""
    global _in_command
    before, _in_command = _in_command, active
    try:
        yield
    finally:
        _in_command = before


def key_values(given: str | Mapping[str, Value], what: str, example: str) -> dict[str, str | Value]:
    """The entries of ``a=1,b=2`` or of a mapping, trimmed. Keys keep their case, and stand once."""
    pairs: list[tuple[str, str | Value]] = []
    if isinstance(given, str):
        for entry in filter(str.strip, given.split(",")):
            key, equals, text = entry.partition("=")
            if not (equals and key.strip() and text.strip()):
                raise InputError(f"give {what} as in {example}; got {entry.strip()!r}")
            pairs.append((key, text.strip()))
    elif isinstance(given, Mapping):
        pairs.extend(given.items())
    else:
        raise InputError(f"give {what} as in {example}; got {given!r}")
    values: dict[str, str | Value] = {}
    for key, value in pairs:
        name = str(key).strip()
        if name.casefold() in map(str.casefold, values):
            raise InputError(f"{what} takes each key once, as in {example}; got {name!r} twice")
        values[name] = value
    return values


def variance_factor(given: object, what: str = "sigma") -> VarianceFactor:
    """Which variance factor scales a result's covariance: the estimated one, or 1."""
    chosen = choose(given, ("aposteriori", "apriori"), what)
    return "apriori" if chosen == "apriori" else "aposteriori"
