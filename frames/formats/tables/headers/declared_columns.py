"""The ``columns`` option: the columns in order, or new names for some of a header's."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.titles import DOUBTFUL, Title, direction_of, is_unit, parse_title
from frames.formats.tables.headers.vocabulary import OBSERVATIONS, POINTS, Vocabulary
from frames.support.errors import InputError, listing, warn
from frames.support.options import option

_LETTERS = {"P": "name", "N": "north", "E": "east", "D": "description", "C": "code"}
_SAME_AXIS: dict[str | None, str] = {"x": "east", "y": "north", "z": "h"}


@dataclass(frozen=True)
class ForAnotherFile:
    """A list of columns that a command needs for a file without a header, and gives to all."""

    columns: object


@dataclass(frozen=True)
class DeclaredColumns:
    """Titles for a table without a header, or new meanings by the title in the file."""

    titles: list[Title] = field(default_factory=list)
    renames: dict[str, Title] = field(default_factory=dict)
    for_another_file: bool = False

    def renamed(self, text: str) -> Title | None:
        """The meaning given to this title of a header, if any. It keeps the title's own unit."""
        if not self.renames:
            return None
        base = re.split(r"[(\[]", text)[0]
        new = self.renames.get(text) or self.renames.get(fold(text)) or self.renames.get(fold(base))
        return None if new is None else _renaming(text, new)


def under(titles: list[Title], texts: Sequence[str]) -> list[Title]:
    """Columns that were listed in order, with the units and directions in the file's own titles."""
    found = []
    for title, text in zip(titles, texts, strict=True):
        if title.key is not None and title.key not in POINTS.texts:
            own = _renaming(text, title)
            title = replace(own, text=title.text, alias=title.alias, remark=title.remark)
        found.append(title)
    return found


def _renaming(text: str, new: Title) -> Title:
    """The column titled ``text``, with a new meaning."""
    own = parse_title(text, POINTS)
    if new.dropped:
        return replace(new, text=text, height=own.height)
    if new.key is None:
        return new
    if own.key is None:
        own = parse_title(f"{new.key} {_notes(text, new.key)}".strip(), POINTS)
    kept = own if not new.units else new
    # A new name changes neither a kind of height nor a direction, unless it gives its own.
    height = own if new.key in ("h", "z") and new.height in (None, DOUBTFUL) and own.height else new
    return replace(
        new,
        text=text,
        alias=new.text,
        units=kept.units,
        remark=kept.remark,
        height=height.height,
        height_system=height.height_system,
        towards=new.towards or (own.towards if own.key == new.key else ""),
        multiple=max(new.multiple, own.multiple),
    )


def _notes(text: str, key: str) -> str:
    """What an unknown title says in brackets, or by a last word that is a unit or a direction."""
    base, bracket, rest = text.replace("[", "(").replace("]", ")").partition("(")
    last = re.split(r"[\s_]+", base.strip())[-1]
    sides = {"lat": "NS", "north": "NS", "lon": "EW", "east": "EW"}.get(key, "")
    is_side = direction_of(last) in list(sides) and (len(last) > 1 or last.isupper())
    return (f"({last}) " if is_side or is_unit(last) else "") + bracket + rest


def declared_columns(columns: object, vocabulary: Vocabulary) -> DeclaredColumns:
    """What ``columns`` says to this kind of table.

    A verb gives the option to all its files, so a list that is meant for the other kind of table
    says nothing.
    """
    if columns is None:
        return DeclaredColumns()
    if isinstance(columns, ForAnotherFile):
        return replace(declared_columns(columns.columns, vocabulary), for_another_file=True)
    words = _words(columns)
    if all("=" in word for word in words):
        pairs = [word.rpartition("=")[::2] for word in words]
        renames = {old.strip(): _title(new, vocabulary) for old, new in pairs}
        # Titles match in any letter case, unless case is all that tells them apart (h and H).
        folded = {fold(old): new for old, new in renames.items() if len(old) > 1}
        return DeclaredColumns(renames=folded | renames)
    if any("=" in word for word in words):
        raise InputError(
            f"{option('columns')} takes either the columns in order, or TITLE=NAME pairs"
        )
    for kind in (OBSERVATIONS, POINTS):
        titles = [_title(word, kind) for word in words]
        if kind.complete([title.key for title in titles if title.key]):
            return DeclaredColumns(titles if kind is vocabulary else [])
    raise InputError(
        f"{option('columns', ','.join(words[:12]))} does not include {vocabulary.needs}"
    )


def _words(columns: object) -> list[str]:
    if isinstance(columns, Mapping):
        return [f"{old}={new}" for old, new in columns.items()]
    if not isinstance(columns, str):
        if not isinstance(columns, Iterable):
            raise InputError(f"columns must be a text or a list of names; got {columns!r}")
        return [str(word) for word in columns]
    if re.fullmatch("[PNEXYZHDC]{2,}", letters := columns.strip().upper()):
        return [_LETTERS.get(letter, letter.lower()) for letter in letters]
    return re.split("[,;]", columns) if re.search("[,;=]", columns) else columns.split()


def _title(word: str, vocabulary: Vocabulary) -> Title:
    word = word.strip()
    return Title("-", dropped=True) if word in ("", "-", "_") else parse_title(word, vocabulary)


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
