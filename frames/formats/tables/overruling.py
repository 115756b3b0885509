"""A list of columns beside a file's own titles: where they differ, and what is kept of both."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from frames.formats.tables.declared_columns import under
from frames.formats.tables.height_titles import DOUBTFUL
from frames.formats.tables.titles import Title
from frames.formats.tables.vocabulary import POINTS, Vocabulary
from frames.support.errors import listing, warn
from frames.support.options import option

_SAME_AXIS: dict[str | None, str] = {"x": "east", "y": "north", "z": "h"}


def overrules(listed: Title, own: Title) -> bool:
    """Whether ``columns`` says more of a column than its title does, or something else."""
    as_vague = listed.key in ("x", "y") and own.key in ("east", "north")
    both_heights = {listed.key, own.key} == {"h", "z"}
    return listed.dropped or not (listed.key in (None, own.key) or as_vague or both_heights)


def _statements(titles: list[Title]) -> dict[tuple[str, str], object]:
    """The units, kinds, directions and multiples that titles state, by column and subject."""
    return {
        (_SAME_AXIS.get(title.key, title.key), subject): value
        for title in titles
        for subject, value in {
            **title.units,
            "height": title.height,
            "system": title.height_system,
            "towards": title.towards,
            "multiple": title.multiple,
        }.items()
        if title.key and value not in (None, "", DOUBTFUL, 1)
    }


def says_more(listed: list[Title], own: list[Title]) -> bool:
    return not _statements(listed).items() <= _statements(own).items()


def beside_comment(
    path: str,
    line: int,
    cells: Sequence[str],
    own: list[Title],
    listed: list[Title],
    vocabulary: Vocabulary,
) -> list[Title]:
    """The listed columns, with the units, directions and kinds that a comment gives those names."""
    texts = {_SAME_AXIS.get(each.key, each.key): each.text for each in own if each.key}
    texts.pop("angle_unit", None)  # "Format:" starts many a comment.
    axes = [_SAME_AXIS.get(title.key, title.key) for title in listed]
    kept = [key for key in texts if key in axes or not any(title.dropped for title in listed)]
    if kept != [key for key in axes if key in texts]:
        warn(
            f"{path}: the comment in line {line} names other columns than "
            f"{option('columns')}, or another order, and is overruled; its units hold where the "
            "list has none"
        )
    given = _statements(listed)
    if lost := [value for key, value in _statements(own).items() if given.get(key, value) != value]:
        warn(
            f"{path}: the comment in line {line} says "
            f"{listing(dict.fromkeys(map(str, lost)))}, and {option('columns')} overrules it"
        )
    if vocabulary is not POINTS:
        units = {each.key: each.units for each in own}
        return [replace(title, units=title.units or units.get(title.key, {})) for title in listed]
    # A name that the comment does not have, as in x for lon, takes the title in its place.
    places = cells if len(own) == len(listed) else [title.text for title in listed]
    return under(
        listed, [texts.get(key or "", text) for key, text in zip(axes, places, strict=True)]
    )
