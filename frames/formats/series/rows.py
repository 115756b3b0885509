"""What the formats of position series share: one line a day, with three sigmas and correlations."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from frames.core.attachments import KnownGeocentric, Stated
from frames.core.covariance import BlockCovariance
from frames.core.points import EARTH_SHELL, Origin, Points, attach, evolve
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError

_FIELD_SEPARATOR = re.compile(r"[\s;]+")
# Correlations are printed with three decimals or more.
_ROUNDED_CORRELATIONS = 2e-3


@dataclass(frozen=True)
class SeriesLines:
    """The data lines of a file, split into fields, and their numbers in it."""

    path: str
    lines: Indices
    fields: list[list[str]]

    def refuse(self, faulty: Mask, cause: str) -> None:
        """Raise for the first faulty line, if there is one."""
        for row in np.flatnonzero(faulty)[:1]:
            raise InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(self, start: int, end: int) -> Floats:
        """Some columns as finite numbers."""
        values = np.full((len(self.fields), end - start), np.nan)
        for row, fields in enumerate(self.fields):
            try:
                values[row] = [float(text) for text in fields[start:end] if "_" not in text]
            except ValueError:
                break
        cause = f"fields {start + 1} to {end} must be numbers; correct the line, or take it out"
        self.refuse(~(np.abs(values) < 1e9).all(axis=1), cause)
        return values

    def epochs(self, parse: Callable[[list[str]], float], form: str) -> Floats:
        """Each line's epoch, by a function that raises a `ValueError` for one not in ``form``."""
        years = np.full(len(self.fields), np.nan)
        for row, fields in enumerate(self.fields):
            try:
                years[row] = parse(fields)
            except (ValueError, OverflowError):
                break
        self.refuse(np.isnan(years), f"expected a date as {form}; correct the line")
        return years

    def covariances(self, sigmas: Floats, correlations: Floats) -> Floats:
        """``(n, 3, 3)`` from sigmas and the correlations of axes 1 and 2, 1 and 3, and 2 and 3."""
        self.refuse(sigmas.min(axis=1) <= 0, "a sigma is not positive; correct the line")
        matrices = np.tile(np.eye(3), (len(sigmas), 1, 1))
        rows, columns = np.triu_indices(3, 1)
        matrices[:, rows, columns] = matrices[:, columns, rows] = correlations
        least = np.linalg.eigvalsh(matrices)[:, 0]
        cause = "the correlations contradict each other; correct the line"
        self.refuse(least < -_ROUNDED_CORRELATIONS, cause)
        # Rounding may have taken strong correlations just beyond what is possible.
        matrices += np.maximum(_ROUNDED_CORRELATIONS / 4 - least, 0)[:, None, None] * np.eye(3)
        return np.asarray(matrices * sigmas[:, :, None] * sigmas[:, None, :])

    def points(
        self,
        names: Sequence[str],
        epochs: Floats,
        positions: Floats,
        blocks: Floats,
        frame: str | None,
    ) -> Points:
        """Geocentric points, one a line, each under its station's name."""
        radii = np.linalg.norm(positions, axis=1)
        self.refuse(
            (radii < EARTH_SHELL[0]) | (radii > EARTH_SHELL[1]), "this position is not on the Earth"
        )
        first: dict[tuple[str, float], int] = {}
        keys = zip(names, epochs.tolist(), strict=True)
        repeats = [first.setdefault(key, row) != row for row, key in enumerate(keys)]
        self.refuse(np.array(repeats), "the station already has a position at this epoch; keep one")
        points = Points(
            names, positions, covariance=BlockCovariance(blocks), epochs=epochs, frame=frame
        )
        points = evolve(points, origin=Origin(self.path, self.lines))
        return attach(points, KnownGeocentric(), Stated(units=True, axes=True))


def split_lines(
    path: object, numbered: Sequence[tuple[int, str]], counts: Sequence[int], kind: str
) -> SeriesLines:
    """The lines that are not blank or comments. All must have one of the ``counts`` of fields."""
    kept = [
        (line, text.strip()) for line, text in numbered if text.strip()[:1] not in ("", "#", "*")
    ]
    if not kept:
        raise InputError(f"{path} is {kind}, but has no positions")
    fields = [_FIELD_SEPARATOR.split(text) for _, text in kept]
    found = SeriesLines(str(path), np.array([line for line, _ in kept], dtype=np.intp), fields)
    lengths = [len(each) for each in fields]
    usual = max(counts, key=Counter(lengths).__getitem__)
    cause = f"a line of {kind} has {usual} fields; this one is cut short or run together"
    found.refuse(np.array(lengths) != usual, cause)
    return found
