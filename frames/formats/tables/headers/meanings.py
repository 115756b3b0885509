"""Which column has which meaning, where titles compete or depend on their neighbours."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from frames.formats.tables.cells.cells import Cells
from frames.formats.tables.cells.unit_names import fold, unit_name
from frames.formats.tables.headers.titles import (
    DOUBTFUL,
    ELLIPSOIDAL,
    GRAVITY_RELATED,
    Title,
    height_words,
    near_miss,
)
from frames.formats.tables.headers.vocabulary import OTHER_HEIGHT, POINTS, Vocabulary
from frames.support.errors import InputError, listing, warn
from frames.support.options import option

PHI = ("phi", "φ")
_PAIRS = (("x", "y"), ("east", "north"), ("lat", "lon"))
_HORIZONTAL = {key for pair in _PAIRS for key in pair}
# A total station's own readings, beside which SD is a slope distance and HT a target's height.
_READINGS = {"ha", "va", "hz", "za", "hd", "vd", "hi", "ih", "hr", "az", "azimuth", "zenith"}
_NOT_BESIDE_READINGS = ("sd", "ht", "el")
_OTHER_UNITS = re.compile(r"(?i)\b(f(ee|oo)?t|y(ar)?d|inch|chain|vara|fathom|mile|met(er|re))s?\b")


def settled_titles(
    path: str, titles: Sequence[Title], columns: Sequence[Cells], vocabulary: Vocabulary
) -> list[Title]:
    """The titles, with each standard name on one column only and every doubt voiced."""
    titles = list(titles)
    if vocabulary is POINTS:
        titles = _without_lookalikes(_without_late_coordinates(titles), columns)
        titles = _with_two_heights(_without_empty(titles, columns))
    for key in dict.fromkeys(title.key for title in titles if title.key):
        rivals = [place for place, title in enumerate(titles) if title.key == key]
        chosen = rivals[0] if len(rivals) == 1 else _preferred(path, titles, rivals, vocabulary)
        for place in rivals:
            if place != chosen:
                titles[place] = _passing(titles[place])
    present = {title.key for title in titles if title.key}
    for title in titles:
        if title.key in ("h", "z") and title.remark:
            raise InputError(
                f"{path}, column {title.text}: {title.remark!r} is not a known unit or kind of "
                "height; give the values in m or ft, under a title that says which they are, such "
                "as orthometric height (m) or ellipsoidal height (m)"
            )
        if title.key and title.remark and title.key not in {*vocabulary.texts, "epoch"}:
            raise InputError(
                f"{path}, column {title.text}: {title.remark!r} is not a known unit; convert the "
                "values to m, mm, ft, us-ft, deg or gon, and any uncertainty to one-sigma values"
            )
        if title.key is None and title.text and not title.word and not title.dropped:
            _warn_of_near_miss(path, title, near_miss(title.text, vocabulary, present))
    return titles


def first_cells(cells: Cells, count: int = 400) -> list[str]:
    """Those of a column's first cells that are not blank."""
    return [text for text in cells.take(np.arange(min(len(cells), count))).texts() if text]


def _passing(title: Title) -> Title:
    """A known title whose column only passes through."""
    return Title(title.text, word=title.key or title.word)


def _passing_where(titles: list[Title], chosen: Callable[[Title], bool]) -> list[Title]:
    return [_passing(t) if t.key and not t.alias and chosen(t) else t for t in titles]


def _without_late_coordinates(titles: list[Title]) -> list[Title]:
    """In a table that we wrote, whatever follows the correlations or the labels passes through.

    Version 1 passed on titles such as ``Ortho. Hgt.`` that are now known.
    """
    texts = [title.text for title in titles]
    if texts[:3] not in (["name", "x", "y"], ["name", "east", "north"], ["name", "lat", "lon"]):
        return titles
    marks = [("corr_xy",), ("corr_en",), ("frame", "crs")]
    ends = [texts.index(mark[-1]) for mark in marks if {*mark} <= {*texts}]
    end = min(ends, default=len(titles))
    late = _passing_where(titles[end:], lambda t: t.key in POINTS.essential and t.text != t.key)
    return titles[:end] + late


def _without_lookalikes(titles: list[Title], columns: Sequence[Cells]) -> list[Title]:
    """Some titles mean a coordinate, a sigma or a unit only in the right company."""
    if _READINGS & {fold(re.split(r"[(\[]", title.text)[0]) for title in titles}:
        others = [title for title in titles if title.word not in _NOT_BESIDE_READINGS]
        has_height = any(title.key in ("h", "z") for title in others)
        ambiguous = _NOT_BESIDE_READINGS if has_height else _NOT_BESIDE_READINGS[:2]
        titles = _passing_where(titles, lambda title: title.word in ambiguous)
    if has_attitude(title.text for title in titles) or not _phi_is_latitude(titles):
        titles = [_passing(t) if t.word in PHI and not t.alias else t for t in titles]
    # An RMS is a sigma only where a receiver gives one for each coordinate.
    by_rms = {title.key for title in titles if "rms" in title.word}
    plain = {title.key for title in titles if "rms" not in title.word}
    if not {"se", "sn"} <= by_rms or plain & {"se", "sx", "sigma"}:
        titles = [Title(t.text) if "rms" in t.word and not t.alias else t for t in titles]
    for place, title in enumerate(titles):
        # A plain Unit or Format may be an organisation's; the unit of a height is nothing else.
        vague = title.key == "unit" or title.word == "format"
        if vague and not any(map(_looks_like_unit, columns[place].categories()[0])):
            titles[place] = _passing(title)
        if title.key == "height_kind" and title.word != "heightkind":
            named = [height_words(text, of_height=True) for text in first_cells(columns[place])]
            ellipsoidal = any(other.height == ELLIPSOIDAL for other in titles)
            # Beside an ellipsoidal height it describes another one.
            if ellipsoidal or not any(named):
                titles[place] = _passing(title) if ellipsoidal or not named else Title(title.text)
    return titles


def has_attitude(texts: Iterable[str]) -> bool:
    """Whether a table has a camera's omega and kappa, between which phi is no latitude."""
    words = {fold(re.split(r"[(\[]", text)[0]) for text in texts}
    return ({"omega", "kappa"} <= words or {"ω", "κ"} <= words) and not {"lambda", "λ"} & words


def _phi_is_latitude(titles: list[Title]) -> bool:
    keys = [title.key for title in titles]
    return "lon" in keys and keys.count("lat") == 1


def _looks_like_unit(text: str) -> bool:
    return bool(unit_name(text) or _OTHER_UNITS.search(text))


def _without_empty(titles: list[Title], columns: Sequence[Cells]) -> list[Title]:
    """Empty columns of coordinates give way to filled ones."""
    groups = [[place for place, t in enumerate(titles) if t.key in keys] for keys in _PAIRS]
    heights = [place for place, title in enumerate(titles) if title.key in ("h", "z")]
    if sum(map(len, groups)) <= 2 and len(heights) <= 1:
        return titles

    def filled(places: list[int]) -> list[int]:
        return [at for at in places if first_cells(columns[at]) or any(columns[at].texts())]

    idle: set[int] = set()
    full = [{titles[at].key for at in filled(group)} for group in groups]
    if any(len(keys) == 2 for keys in full):
        idle.update(at for group in groups for at in {*group} - {*filled(group)})
    if filled(heights):
        idle.update({*heights} - {*filled(heights)})
    return [_passing(title) if place in idle else title for place, title in enumerate(titles)]


def _with_two_heights(titles: list[Title]) -> list[Title]:
    """Beside an ellipsoidal height, a second is the `OTHER_HEIGHT`, and more pass through."""
    titles = list(titles)
    texts = {title.text: place for place, title in enumerate(titles) if title.key == "h"}
    if {"h", "H"} <= texts.keys():
        titles[texts["h"]] = replace(titles[texts["h"]], height=ELLIPSOIDAL)
    # A column that the user left out still tells what its neighbour is not.
    if any(title.height == ELLIPSOIDAL for title in titles):
        titles = [replace(t, height=GRAVITY_RELATED) if t.height == DOUBTFUL else t for t in titles]
    heights = [place for place, title in enumerate(titles) if title.key == "h"]
    others = [place for place in heights if titles[place].height == GRAVITY_RELATED]
    if len(others) < len(heights):
        for place in others:
            title = titles[place]
            titles[place] = (
                replace(title, key=OTHER_HEIGHT) if place == others[0] else _passing(title)
            )
    return titles


def _preferred(path: str, titles: list[Title], rivals: list[int], vocabulary: Vocabulary) -> int:
    """Which of several columns with one meaning has it."""
    key = str(titles[rivals[0]].key)
    if key == "name":
        order = list(vocabulary.words)
        return min(rivals, key=lambda place: order.index(titles[place].word))
    texts = [titles[place].text for place in rivals]
    tests: list[Callable[[Title], bool]] = [
        lambda title: title.text == key,
        lambda title: fold(title.text) == fold(key),
    ]
    if vocabulary is POINTS:
        # A Trimble table may give each position twice: as measured, and on the project's datum.
        tests += [lambda title: "global" in fold(title.text)]
    if key == "h" and len({titles[place].height for place in rivals}) > 1:
        tests.insert(1, lambda title: title.height == ELLIPSOIDAL)
    after_pair = [place for place in rivals if titles[place - 1].key in _HORIZONTAL]
    named = [place for place in rivals if tests[0](titles[place])]
    if key == "h" and "H" in texts and not named and len({titles[at].height for at in rivals}) == 1:
        # H may be the third of B, L, H, beside a grid that has its own height.
        chosen = after_pair if len(after_pair) == 1 else [rivals[texts.index("H")]]
        warn(f"{path}: of {listing(texts)}, the heights are read from {titles[chosen[0]].text}")
        return chosen[0]
    for test in tests:
        if len(chosen := [place for place in rivals if test(titles[place])]) == 1:
            return chosen[0]
    remedy = f"leave out each that you do not want, with {option('columns', 'TITLE=-')}"
    if len(set(texts)) < len(texts):
        remedy = f"rename one, or list all the columns with {option('columns')}, and - for one"
    raise InputError(f"{path}: columns {listing(texts)} all mean {key}; {remedy}")


def _warn_of_near_miss(path: str, title: Title, meant: str | None) -> None:
    if meant:
        warn(
            f"{path}: column {title.text!r} is not used; if it means {meant}, correct its spelling"
        )
    elif meant is not None:
        warn(f"{path}: column {title.text!r} is not a known column, and its values are not used")
