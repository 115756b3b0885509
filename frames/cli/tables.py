"""The options that say how files are read, and handing options on to a verb."""

from __future__ import annotations

import argparse
import glob
import inspect
import os
import re
from collections.abc import Callable
from typing import Any

from frames.cli.output import flags
from frames.support.errors import InputError, listing
from frames.support.streams import hold_pipe, is_pipe

_OPTIONS = {
    "axes": ("en|ne|...", "where x and y point: ne is x north, y east (default en)"),
    "columns": ("LIST", "columns of a table without a header: name,x,y,z or PNEZD; - skips one"),
    "angles": ("gon|deg|packed", "unit of angles that name none; packed is DDD.MMSS"),
    "length_unit": ("m|ft|us-ft", "unit of lengths that name none (default m), or which foot"),
    "decimal": ("point|comma", "the decimal mark, where 1,234 could be read either way"),
    "date_order": ("dmy|mdy", "the order of day and month, where 01/02/2024 could be either"),
    "encoding": ("NAME", "text encoding, such as cp1250, where it cannot be told"),
    "sheet": ("NAME", "the sheet of a workbook that has several"),
}
# The arguments of each verb that name files of points or observations.
_INPUTS = {
    **dict.fromkeys(("adjust", "datums", "design"), "files"),
    "align": "solution reference",
    "combine": "solutions ties reference",
    "compare": "first second",
    "convert": "file",
    "fit": "source target",
    "transform": "points",
}
_COMPANIONS = {
    "velocities": ("FILE.VEL", "Bernese velocities for a CRD file"),
    "discontinuities": ("FILE", "when each numbered solution is valid (SOLUTION/DISCONTINUITY)"),
    "post_seismic": ("FILE", "the catalog's post-seismic model, as .dat or SINEX"),
}


def add_table_options(parser: argparse.ArgumentParser, *, axes: bool = True) -> None:
    """Add the reading options. A verb that has its own ``--axes`` passes ``axes=False``."""
    add = flags(parser, "reading tables (needed only where a message asks for one)")
    keys = tuple(key for key in _OPTIONS if axes or key != "axes")
    for key in keys:
        metavar, description = _OPTIONS[key]
        add(f"--{key.replace('_', '-')}", metavar, description)
    add(
        "--trimmed",
        None,
        "accept a SINEX file whose owner removed whole blocks or rows",
        default=None,
    )
    parser.set_defaults(table_keys=(*keys, "trimmed"))


def add_network_options(parser: argparse.ArgumentParser) -> None:
    """Add the reading options of a verb that reads a network."""
    add = flags(parser)
    add(
        "--v-scale",
        "once|twice",
        "how often a DynAdjust baseline's v-scale counts beside a factor for north, east or "
        "up (default twice, as in DynAdjust)",
    )
    add_table_options(parser)
    parser.set_defaults(table_keys=(*parser.get_default("table_keys"), "v_scale"))


def table_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The reading options that were given, as keywords for `read` or `read_network`."""
    given = vars(arguments)
    options = {key: given[key] for key in arguments.table_keys if given[key] is not None}
    entries = [given[key] for key in _INPUTS[arguments.verb].split() if given[key] is not None]
    paths = [path for entry in entries for path in (entry if isinstance(entry, list) else [entry])]
    if "columns" in options and len(paths) > 1:
        from frames.formats.dispatch import columns_among

        options["columns"] = columns_among(paths, options)
    return options


def attach_dashed_values(words: list[str]) -> list[str]:
    """The words with ``--columns -,x,y`` as one, which argparse would take for two flags."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--columns"] and re.match("-[,; ]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _matches(word: str) -> list[str]:
    if not re.search(r"[*?]", word) or os.path.exists(word):
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]


def expand_pair(words: list[str]) -> list[str]:
    """The words with both files of ``compare dam-*.gkf``, which argparse must count."""
    if len(words) > 1 and words[0] in ("align", "compare", "fit"):
        return [words[0], *_matches(words[1]), *words[2:]]
    return words


def expand_patterns(arguments: argparse.Namespace) -> None:
    """Put the files that match in place of ``*.snx``, which Windows's shells leave as it is."""
    for key in _INPUTS.get(arguments.verb, "").split():
        given = getattr(arguments, key)
        if isinstance(given, list):
            setattr(arguments, key, [path for word in given for path in _matches(word)])
        elif given is not None:
            path, *others = _matches(given)
            if others:
                raise InputError(f"{given} matches {listing([path, *others])}; name one file")
            setattr(arguments, key, path)


def hold_pipes(arguments: argparse.Namespace) -> None:
    """Read each pipe among the inputs now, as it can be read only once. ``-`` is standard input."""
    pipes: set[str] = set()

    def held(value: object) -> object:
        # Outputs are of a subclass.
        if type(value) is not str or not (value == "-" or is_pipe(value)):
            return value
        name = "standard input" if value in ("-", "/dev/stdin") else value
        if name in pipes:
            raise InputError(f"{name} is named twice, and a pipe can be read only once")
        pipes.add(name)
        return hold_pipe(value)

    for key, value in vars(arguments).items():
        if key not in _OPTIONS:
            setattr(arguments, key, [*map(held, value)] if isinstance(value, list) else held(value))


def add_station_options(parser: argparse.ArgumentParser, title: str = "station catalogs") -> None:
    """Add ``--velocities``, ``--discontinuities`` and ``--post-seismic``."""
    add = flags(parser, title)
    for key, (metavar, description) in _COMPANIONS.items():
        add(f"--{key.replace('_', '-')}", metavar, description)


def station_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, as keywords for `frames.read`."""
    given = vars(arguments)
    return {key: given[key] for key in _COMPANIONS if given[key] is not None}


def keywords_of(
    verb: Callable[..., object], arguments: argparse.Namespace, **instead: Any
) -> dict[str, Any]:
    """The flags that have the name of one of the verb's keyword-only arguments."""
    given, parameters = vars(arguments) | instead, inspect.signature(verb).parameters.values()
    return {
        p.name: given[p.name] for p in parameters if p.kind is p.KEYWORD_ONLY and p.name in given
    }
