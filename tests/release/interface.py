"""What a release offers, as plain data: its names, arguments, flags, JSON keys and figures."""

import argparse
import inspect
import shlex
from pathlib import Path

import frames
from frames.cli.main import VERBS, build_parser

# Rows of a JSON table whose figures are held.
ROWS = 4


def parameters(function):
    """Each parameter as ``name kind default``."""
    found = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in found
        if not each.name.startswith("_")
    ]


def members(kind):
    """A class's public attributes, with the parameters of those that are methods."""
    names = {
        *dir(kind),
        *(name for base in kind.__mro__ for name in vars(base).get("__annotations__", ())),
    }
    found = {}
    for name in sorted(name for name in names - set(dir(ValueError)) if not name.startswith("_")):
        value = getattr(kind, name, None)
        found[name] = (
            parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else None
        )
    return found


def flags(verb):
    """Each argument of a verb: its spellings, how many values it takes, and its choices."""
    (verbs,) = (
        each for each in build_parser(verb)._actions if isinstance(each, argparse._SubParsersAction)
    )
    actions = verbs.choices[verb]._actions
    spelled = {
        flag: {
            "nargs": each.nargs,
            "choices": each.choices and list(each.choices),
            "required": each.required,
        }
        for each in actions
        for flag in each.option_strings
    }
    return {
        "flags": spelled,
        "positionals": [each.nargs for each in actions if not each.option_strings],
    }


def offered():
    """The whole interface of the installed package."""
    values = {name: getattr(frames, name) for name in frames.__all__}
    classes = {name: value for name, value in values.items() if inspect.isclass(value)}
    built = ("Catalog", "Datum", "Helmert", "Network", "Points", "Transformer")
    return {
        "calls": {
            name: parameters(value)
            for name, value in values.items()
            if name not in classes or name in built
        },
        "classes": {name: members(value) for name, value in classes.items()},
        "verbs": {verb: flags(verb) for verb in VERBS},
    }


def words_of(line):
    """A command line as a shell would pass it."""
    words = []
    for word in shlex.split(line, comments=True):
        words += sorted(map(str, Path().glob(word))) if "*" in word else [word]
    return words


def flattened(value, path=""):
    """Every key of a JSON value by its path, with its figure if it has one. Texts give None."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from flattened(item, f"{path}/{key}")
    elif isinstance(value, list) and value and not isinstance(value[0], str):
        for row, item in enumerate(value[:ROWS]):
            yield from flattened(item, f"{path}/{row}")
    is_figure = isinstance(value, int | float)
    if is_figure or not isinstance(value, dict | list) or not value or isinstance(value, list):
        yield path, value if is_figure else None
