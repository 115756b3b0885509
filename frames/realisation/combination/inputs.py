"""The solutions and ties that are given, and the options that each may have of its own."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Any, TypeVar

from frames.core.containers import is_dataframe, is_dataset, is_readable
from frames.core.points import Points, origin_of, points_from
from frames.core.result import Result
from frames.datum.similarity import choose_parameters
from frames.formats.sources import refuse_repeats
from frames.realisation.reference import TRANSLATIONS
from frames.support.errors import InputError, listing
from frames.support.options import key_values, option

Value = TypeVar("Value")
# One value for all inputs, or values by file name, pattern or label.
PerInput = str | Mapping[str, str | Iterable[str]] | None
Scales = str | float | Mapping[str, float | str] | None


@dataclass(frozen=True)
class CombinationInput:
    """A solution, a position series or a tie that has not been read yet."""

    label: str
    source: str | Points
    tie: bool
    keep_constraints: bool
    trimmed: bool
    # The Helmert parameters that it gets, and whether they were stated for it in particular.
    parameters: tuple[str, ...]
    own_parameters: bool = False
    # The parameters whose datum constraints the file does not report.
    unreported: tuple[str, ...] = ()
    # What its sigmas are multiplied by, if its weight is not to be estimated.
    scale: float | None = None


def solution_inputs(
    sources: Any, parameters: tuple[str, ...], keep_constraints: bool, trimmed: bool
) -> list[CombinationInput]:
    """The solutions, each with the common parameters."""
    labelled = _labelled(sources, "solution")
    if not labelled:
        raise InputError("there is no solution to combine")
    return [
        CombinationInput(*each, False, keep_constraints, trimmed, parameters) for each in labelled
    ]


def tie_inputs(sources: Any, trimmed: bool) -> list[CombinationInput]:
    """The ties, as their files give them. A tie is a set of vectors: only its place is free."""
    labelled = [] if sources is None else _labelled(sources, "tie")
    return [CombinationInput(*each, True, True, trimmed, TRANSLATIONS) for each in labelled]


def with_own_options(
    inputs: Sequence[CombinationInput], parameters: PerInput, unreported: PerInput, scales: Scales
) -> list[CombinationInput]:
    """The inputs with the options that name them. Only a scale can be for a tie."""
    changed = list(inputs)
    solutions = [each for each in inputs if not each.tie]
    for index, names in _assigned(solutions, parameters, "parameters", "R", _parameters).items():
        changed[index] = replace(changed[index], parameters=names, own_parameters=True)
    keyword = "unreported_constraints"
    for index, names in _assigned(solutions, unreported, keyword, "R", _parameters).items():
        changed[index] = replace(changed[index], unreported=names)
    for index, scale in _assigned(inputs, scales, "scale_sigmas", "2.5", _scale).items():
        changed[index] = replace(changed[index], scale=scale)
    return changed


def _labelled(sources: Any, noun: str) -> list[tuple[str, str | Points]]:
    single = is_readable(sources) or is_dataset(sources) or hasattr(sources, "points")
    if single or not isinstance(sources, Iterable):
        sources = [sources]
    found: list[tuple[str, str | Points]] = []
    for number, source in enumerate(sources, 1):
        if not isinstance(source, str | os.PathLike):
            points = points_from(_sites_of(source) if noun == "tie" else source)
            origin = origin_of(points)
            named = not is_dataframe(source)
            found.append((origin.path if origin and named else f"{noun} {number}", points))
        else:
            found.append((str(os.fspath(source)), os.fspath(source)))
    refuse_repeats(source for _, source in found if isinstance(source, str))
    return found


def _sites_of(source: Any) -> Any:
    """The tie that an adjustment offers, without a telescope's targets; or else the source."""
    with suppress(InputError):
        return getattr(source, "tie", source) if isinstance(source, Result) else source
    return source


def _assigned(
    inputs: Sequence[CombinationInput],
    given: Any,
    keyword: str,
    example: str,
    parse: Callable[[Any], Value],
) -> dict[int, Value]:
    """The value of each input that an option names. A value without a name is every solution's."""
    if given is None:
        return {}
    if not (isinstance(given, Mapping) or (isinstance(given, str) and "=" in given)):
        return {index: parse(given) for index, each in enumerate(inputs) if not each.tie}
    values: dict[int, Value] = {}
    for pattern, text in key_values(given, option(keyword), f"vlbi*.snx={example}").items():
        named = [index for index, each in enumerate(inputs) if _matches(each.label, pattern)]
        if not named:
            labels = listing(PurePath(each.label).name for each in inputs)
            raise InputError(f"{option(keyword)} names {pattern!r}, which is none of {labels}")
        value = parse(text)
        for index in named:
            if values.setdefault(index, value) != value:
                raise InputError(f"{option(keyword)} gives {inputs[index].label} two values")
    return values


def _matches(label: str, pattern: str) -> bool:
    spellings = (label, PurePath(label).as_posix(), PurePath(label).name)
    return pattern in spellings or any(fnmatchcase(name, pattern) for name in spellings)


def _parameters(given: str | Iterable[str]) -> tuple[str, ...]:
    """``TR``, ``tx+ty+rz`` or ``none``."""
    if not isinstance(given, Iterable):
        raise InputError(f"parameters are letters from TRS, as in TR, or none; got {given!r}")
    if isinstance(given, str):
        given = "" if given.strip().lower() == "none" else given.replace("+", ",")
    return choose_parameters(given, 3)


def _scale(given: float | str) -> float:
    try:
        scale = float(given)
    except (TypeError, ValueError):
        scale = math.nan
    if not 1e-6 <= scale <= 1e6:
        raise InputError(f"{option('scale_sigmas')} takes factors from 1e-6 to 1e6; got {given!r}")
    return scale
