"""Angles whose minutes, seconds or hemisphere stand in cells of their own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from frames.formats.tables.cells.cells import Cells, place
from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.titles import Title, direction_of
from frames.formats.tables.headers.vocabulary import POINTS
from frames.support.arrays import Indices
from frames.support.errors import InputError, warn
from frames.support.options import option

_LETTERS = {"lat": "NS", "lon": "EW"}
# In a table of observations, angles have no hemisphere.
_ANGLES = (*_LETTERS, "value", "zenith")
_PARTS = {
    "degrees": "d dd g deg degree degrees grad grado grados grau graus degre degres",
    "minutes": "m mm mn min mins minute minutes minuten minuto minutos arcmin decmin "
    "decimalminutes",
    "seconds": "s ss sec secs seg sek second seconds sekunde sekunden segundo segundos secondes "
    "arcsec",
    "hemisphere": "ns sn ew we eo ow norths northsouth eastwest h hem hemi hemisphere hemisferio "
    "hemisphare dir direction sens ref indicator cardinal",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_AXIS_OF = {word: key for word, key in POINTS.words.items() if key in _LETTERS}
_AXIS_OF |= {"gpslatitude": "lat", "gpslongitude": "lon"}
_AXIS_OF |= {"value": "value", "zenith": "zenith"}
_SMALL = re.compile(r"-?[0-5]?\d([.,]\d*)?['′\"″]?|60([.,]0*)?")
_REMARK = re.compile("(?i)code|desc|note|typ|class|status|_original$")
_WITH_EXPONENT = re.compile(r"[-+]?\d+(\.\d*)?[eE][-+]?\d\d?", re.ASCII)
_MEANING_OF_O = {"eo": "W", "sens": "W", "hemisferio": "W", "ow": "E"}
_SAMPLE = 400


@dataclass(frozen=True)
class SplitAngle:
    """The places of the columns that hold one angle."""

    key: str
    degrees: int
    # Minutes, then any seconds.
    fractions: list[int] = field(default_factory=list)
    hemisphere: int | None = None
    # West in French, Spanish and Portuguese, and east in German; O where that is not known.
    meaning_of_o: str = "O"

    @property
    def extras(self) -> list[int]:
        return [*self.fractions, *([] if self.hemisphere is None else [self.hemisphere])]


def part_of(text: str) -> tuple[str | None, str] | None:
    """The angle, if one is named, and the part of it that ``Lat Min`` or ``sec`` stands for."""
    if len(text) > 40 or ("°" in text and re.search("['′]", text)):
        return None
    text = re.sub("[\"″]|''", "sec", text)
    word = fold(re.sub("[°º]", "deg", re.sub("['′]", "min", text)))
    if part := _PART_OF.get(re.sub(r"\d$", "", word)):
        return None, part
    for cut in range(1, len(word)):
        for axis, rest in ((word[:cut], word[cut:]), (word[cut:], word[:cut])):
            if axis in _AXIS_OF and rest in _PART_OF:
                return _AXIS_OF[axis], _PART_OF[rest]
    return None


def split_angles(path: str, titles: Sequence[Title], columns: Sequence[Cells]) -> list[SplitAngle]:
    """The angles that have parts in other columns. Raises where that is likely but not certain."""
    if not any(title.key in _ANGLES for title in titles):
        return []
    finder = _Finder(path, titles, columns)
    angles = [angle for key in _ANGLES for angle in finder.angles(key)]
    finder.refuse_strays(angles)
    return [angle for angle in angles if angle.extras]


def joined_titles(titles: Sequence[Title], angles: Sequence[SplitAngle]) -> list[Title]:
    """The titles after `joined_columns`: each angle is one column, and its parts are left out."""
    titles = list(titles)
    for angle in angles:
        own = titles[angle.degrees]
        if angle.fractions:
            units = {kind: unit for kind, unit in own.units.items() if kind != "angle"}
            titles[angle.degrees] = replace(own, units=units, remark="")
        for extra in angle.extras:
            titles[extra] = Title(titles[extra].text, dropped=True)
    return titles


def joined_columns(
    path: str, columns: Sequence[Cells], lines: Indices, angles: Sequence[SplitAngle]
) -> list[Cells]:
    """The columns with each angle whole, as ``-78 4 16.9`` or ``33.5 S``."""
    columns = list(columns)
    for angle in angles:
        parts = [[*map(_plain, columns[at].texts())] for at in (angle.degrees, *angle.fractions)]
        texts = [_sexagesimal(cells) for cells in zip(*parts, strict=True)]
        if None in texts:
            where = place(path, lines[texts.index(None)])
            raise InputError(f"{where}: a part of an angle is empty; give each, with 0 for none")
        whole = [text or "" for text in texts]
        if angle.hemisphere is not None:
            sides = columns[angle.hemisphere].texts()
            for row, (text, side) in enumerate(zip(whole, sides, strict=True)):
                letter = _letter(side, angle.key).replace("O", angle.meaning_of_o)
                if text and not letter and (side or text[0] != "-"):
                    raise InputError(
                        f"{place(path, lines[row])}: expected the hemisphere of {text}, as N, S, "
                        f"E or W; got {side[:20]!r}"
                    )
                if text and letter and not (text[0] == "-" and letter in "SW"):
                    whole[row] = f"{text} {letter}"
        columns[angle.degrees] = Cells(whole)
    return columns


def _sexagesimal(cells: Sequence[str]) -> str | None:
    if not any(cells[1:]):
        return cells[0]
    if not all(cells):
        return None
    numbers = [cell.rstrip("°º'′\"″ ") for cell in cells]
    # The sign stands on every part, or on the first that is not zero.
    first = next((at for at, text in enumerate(numbers) if text.strip("-0.,")), 0)
    negative = any(text.startswith("-") for text in numbers[: first + 1])
    if negative:
        numbers = [text.removeprefix("-") for text in numbers]
    numbers[:-1] = [re.sub(r"[.,]0*$", "", text) for text in numbers[:-1]]
    return ("-" if negative else "") + " ".join(numbers)


def _plain(cell: str) -> str:
    """A number without an exponent."""
    return format(Decimal(cell), "f") if _WITH_EXPONENT.fullmatch(cell) else cell


def _letter(cell: str, key: str) -> str:
    """A hemisphere's letter. O stays, for the longitude's title to say if it is east or west."""
    if both := re.fullmatch("([NS])[ /]?([EW])", cell):
        return both[1 if key == "lat" else 2]
    return "O" if cell in ("O", "o") else direction_of(cell)


class _Finder:
    """Tells the parts of angles by their titles, their places and their first cells."""

    def __init__(self, path: str, titles: Sequence[Title], columns: Sequence[Cells]) -> None:
        self.path, self.titles, self.columns = path, titles, columns
        self.parts = [part_of(title.alias or title.text) for title in titles]

    def angles(self, key: str) -> list[SplitAngle]:
        places = [at for at, title in enumerate(self.titles) if title.key == key]
        minutes, seconds = (self._titled(key, part) for part in ("minutes", "seconds"))
        wholes = [at for at in places if at not in (minutes, seconds)]
        if minutes is not None and wholes:
            # Beside decimal degrees, the parts belong to the column of whole ones.
            main = min(wholes, key=lambda at: (not self._is_whole(at), abs(minutes - 1 - at)))
            fractions = [minutes] if seconds is None else [minutes, seconds]
            angles = [
                SplitAngle(
                    key, main, fractions if seconds is not None or self._is_whole(main) else []
                )
            ]
        else:
            angles = [SplitAngle(key, at, self._following(at, key)) for at in places]
        for angle in angles:
            self._refuse_dropped(angle)
        if key not in _LETTERS:
            return angles
        sided = []
        for angle in angles:
            at = self._hemisphere(angle, key)
            word = "" if at is None else fold(self.titles[at].text)
            sided.append(replace(angle, hemisphere=at, meaning_of_o=_MEANING_OF_O.get(word, "O")))
        return sided

    def refuse_strays(self, angles: Sequence[SplitAngle]) -> None:
        """Raise if whole degrees stand alone, and columns that may be their parts are unclaimed."""
        claimed = {at for angle in angles for at in (angle.degrees, *angle.extras)}
        for angle in angles:
            title = self.titles[angle.degrees]
            if title.key not in _LETTERS or len(angle.fractions) == 2:
                continue
            if not self._is_whole(angle.fractions[0] if angle.fractions else angle.degrees):
                continue
            if not angle.fractions and any(other.fractions for other in angles):
                raise self._unclear(angle.degrees, title.key)
            for at in sorted({*range(len(self.titles))} - claimed):
                axis, part = self.parts[at] or (None, "")
                titled = part in ("minutes", "seconds") and axis in (None, title.key)
                if (titled or self._is_untitled(at)) and self._mostly(at, _SMALL):
                    raise self._unclear(angle.degrees, title.key)

    def _unclear(self, main: int, key: str) -> InputError:
        return InputError(
            f"{self.path}, column {self.titles[main].text}: it holds whole degrees, and other "
            f"columns may belong to it. If they are minutes and seconds, title them {key}_min and "
            f"{key}_sec; if not, write the degrees in one cell, with a unit: 45 deg"
        )

    def _cells(self, at: int) -> list[str]:
        column = self.columns[at]
        return [cell for cell in column.take(np.arange(min(len(column), _SAMPLE))).texts() if cell]

    def _is_whole(self, at: int) -> bool:
        pattern = r"[NSEW]? ?[-+−]?\d{1,3}([.,]0*)?[°º]?"
        return self._mostly(at, re.compile(pattern))

    def _mostly(self, at: int, pattern: re.Pattern[str]) -> bool:
        """A row that does not fit must get its own error, not change how the others are read."""
        cells = self._cells(at)
        return 2 * sum(bool(pattern.fullmatch(_plain(cell))) for cell in cells) > len(cells)

    def _titled(self, key: str, part: str) -> int | None:
        return next((at for at, found in enumerate(self.parts) if found == (key, part)), None)

    def _following(self, main: int, key: str) -> list[int]:
        """The minutes and seconds after an angle, where their titles name no angle."""
        found: list[int] = []
        for at, part in enumerate(("minutes", "seconds"), main + 1):
            if at == len(self.titles) or not self._cells(at):
                break
            titled = self.parts[at] == (None, part)
            small = self.titles[at].key is None and self._mostly(at, _SMALL)
            if not (titled or small) or (key in _LETTERS and not self._is_whole(at - 1)):
                break
            found.append(at)
        if not found or self.parts[found[0]] == (None, "minutes"):
            return [at for at in found if self.parts[at] or self._is_untitled(at)]
        # One column of whole numbers may as well be the decimals that a comma has split off.
        if all(map(self._is_untitled, found)) and (len(found) == 2 or not self._is_whole(found[0])):
            return found
        if key in _LETTERS and (
            len(found) == 2 or self._is_untitled(found[0]) or self._is_paired()
        ):
            raise self._unclear(main, key)
        return []

    def _is_paired(self) -> bool:
        """Whether one unknown column stands between the latitude and the longitude."""
        first, *_, last = [at for at, title in enumerate(self.titles) if title.key in _LETTERS] * 2
        return last - first == 2 and self.titles[first + 1].key is None and self._is_whole(last)

    def _is_untitled(self, at: int) -> bool:
        return not self.titles[at].text or self.titles[at].text.startswith("Unnamed:")

    def _refuse_dropped(self, angle: SplitAngle) -> None:
        for at in angle.fractions:
            if self.titles[at].dropped:
                raise InputError(
                    f"{self.path}: column {self.titles[at].text} is a part of the angle in "
                    f"{self.titles[angle.degrees].text}, which would be wrong without it; "
                    f"take it out of {option('columns')}"
                )

    def _hemisphere(self, angle: SplitAngle, key: str) -> int | None:
        last = max([angle.degrees, *angle.fractions])
        doubtful = []
        for at, title in enumerate(self.titles):
            axis, part = self.parts[at] or (None, "")
            if (title.key and part != "hemisphere") or axis not in (None, key):
                continue
            if not (sides := self._sides(at, key)):
                continue
            beside = at in (angle.degrees - 1, last + 1)
            # A direction may as well be a heading, unless both angles have one.
            vague = (
                fold(title.text) in ("dir", "direction", "ref", "h") and not self._both_lettered()
            )
            named = part == "hemisphere" and not vague
            paired = self._both_lettered() and not _REMARK.search(title.text)
            if named or paired or (beside and self._is_untitled(at)):
                if title.dropped and sides & {"S", "W", "O"}:
                    self._refuse_dropped(replace(angle, fractions=[at]))
                return at
            if (
                sides <= {*_LETTERS[key], "O"}
                and sides - {"N", "E"}
                and not _REMARK.search(title.text)
            ):
                doubtful.append(title.text)
        if doubtful and not any(cell.startswith("-") for cell in self._cells(angle.degrees)):
            warn(
                f"{self.path}: column {doubtful[0]!r} is not used; if it holds the hemisphere of "
                f"{self.titles[angle.degrees].text}, give "
                f"{option('columns', f'{doubtful[0]}=hemisphere')}"
            )
        return None

    def _sides(self, at: int, key: str) -> set[str]:
        """A column's letters, if most of them are hemispheres of this angle."""
        letters = [_letter(cell, key) or "?" for cell in self._cells(at)]
        own = "NS" if key == "lat" else "EWO"
        return (
            {*letters} if letters and 2 * sum(c in own for c in letters) >= len(letters) else set()
        )

    def _both_lettered(self) -> bool:
        """Whether one column holds N and S, and another E and W."""
        unknown = [at for at, title in enumerate(self.titles) if title.key is None]
        first, second = ({at for at in unknown if self._sides(at, key)} for key in _LETTERS)
        return bool(first - second and second - first)
