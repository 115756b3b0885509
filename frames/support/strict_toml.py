"""The library's own TOML files: each names its format and version, and every key must be known.

Messages here name no file. A caller reads within `located`, which adds where the fault is.
"""

from __future__ import annotations

import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from types import UnionType
from typing import Any

from frames.support.errors import InputError, suggestion

Table = Mapping[str, Any]
ValueType = type | UnionType

# TOML's integers have no limit in Python's reader, and a huge one cannot become a float.
_LARGEST_INTEGER = 10**9


@contextmanager
def located(where: str) -> Iterator[None]:
    """Start the message of any input error with ``where``, such as ``"tie.toml: "``."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}{error}", points=error.points) from None


def parse(text: str, what: str, *, longest: int) -> dict[str, Any]:
    """The content of a text that is meant to be ``what``, such as ``"a catalog"``."""
    if len(text) > longest:
        raise InputError(f"longer than the {longest:,} characters that {what} may have")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"nested too deeply to be {what}") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None


def version_of(content: Table, what: str, format_name: str, versions: Collection[int]) -> int:
    """The version that the content states. It must be of this format, and one of ``versions``."""
    version = content.get("version")
    if content.get("format") != format_name or not _is(version, int):
        raise InputError(
            f'{what} starts with format = "{format_name}" and version = {min(versions)}'
        )
    if version not in versions:
        readable = " or ".join(map(str, sorted(versions)))
        raise InputError(
            f"this release reads version {readable} of {what}, not {version!r:.20}; upgrade frames"
        )
    return int(content["version"])


def check_keys(table: Table, types: Mapping[str, ValueType]) -> None:
    """Refuse a key that is not in ``types``, and a value of another type."""
    for key, value in table.items():
        if key not in types:
            raise InputError(f"unknown key {key!r}{suggestion(str(key), types)}")
        if not _is(value, types[key]):
            raise InputError(f"{key} cannot be {repr(value)[:60]}")
        if isinstance(value, int) and abs(value) > _LARGEST_INTEGER:
            raise InputError(f"{key} is too large")


def required(table: Table, *keys: str) -> list[Any]:
    """The values of keys that must be there."""
    for key in keys:
        if key not in table:
            raise InputError(f"{key} is missing")
    return [table[key] for key in keys]


def items(
    values: object, key: str, item_type: ValueType, what: str, count: int | None = None
) -> tuple[Any, ...]:
    """The value of ``key``, which must be a list of ``count`` (or any number of) ``what``."""
    if (
        not isinstance(values, list)
        or count not in (None, len(values))
        or not all(_is(value, item_type) for value in values)
    ):
        raise InputError(f"{key} must be a list of {what}")
    return tuple(values)


def _is(value: object, value_type: ValueType) -> bool:
    """As `isinstance`, but true and false are not numbers."""
    return value_type is bool if isinstance(value, bool) else isinstance(value, value_type)
