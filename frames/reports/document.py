"""What a report says, apart from how it is shown: terminal, page and plot all start from here.

Each kind of result has a module in this package with ``describe(result) -> Document`` and
``as_json(result) -> dict``. All text is plain, and escaped by whatever shows it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from frames.support.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Column:
    """Numbers, already in ``unit``, shown to ``digits`` decimals; or texts if ``digits`` is None.

    NaN is shown as an empty cell. Texts that print numbers, each in its own way, come with those
    ``numbers``, for a DataFrame.
    """

    heading: str
    values: Any
    digits: int | None = None
    unit: str = ""
    numbers: Any = None


@dataclass(frozen=True)
class Table:
    """Rows of a report. If it has to be cut, flagged rows stay, then those of high ``priority``."""

    title: str
    columns: Sequence[Column]
    flagged: Mask | None = None
    priority: Floats | None = None
    note: str = ""


@dataclass(frozen=True)
class Facts:
    """Labelled statements."""

    title: str
    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Text:
    """A paragraph, or with ``verbatim`` a text to copy, such as a PROJ string."""

    title: str
    text: str
    verbatim: bool = False


@dataclass(frozen=True)
class Map:
    """Points seen from above. Ellipses and vectors are in metres, and enlarged when drawn."""

    title: str
    names: Sequence[str]
    # (n, 2) east and north in metres, or longitude and latitude in degrees.
    positions: Floats
    geographic: bool = False
    # (m, 2) positions of the two ends of each line.
    lines: Indices | None = None
    # Legend text to (n, 3) arrays from `error_ellipses`; a row of NaN draws nothing.
    ellipses: Sequence[tuple[str, Floats]] = ()
    # (n, 2) east and north, or (n, 3) with up.
    vectors: Floats | None = None
    vector_label: str = "residual"
    # Whether ellipses are drawn at the tips of the vectors, at the same scale.
    ellipses_at_tips: bool = False
    marked: Mask | None = None
    marked_label: str = "datum point"
    flagged: Mask | None = None
    flagged_label: str = "flagged"


@dataclass(frozen=True)
class Bars:
    """One value a point, for results without a map, such as heights."""

    title: str
    names: Sequence[str]
    values: Floats
    unit: str
    errors: Floats | None = None
    flagged: Mask | None = None


@dataclass(frozen=True)
class Correlations:
    """A matrix of correlation coefficients."""

    title: str
    names: Sequence[str]
    matrix: Floats


@dataclass(frozen=True)
class TimeSeries:
    """Values over time, in panels above each other that share the time axis."""

    title: str
    epochs: Floats
    # Each panel's axis label with its unit, and its values.
    panels: Sequence[tuple[str, Floats]]
    flagged: Mask | None = None
    flagged_label: str = "rejected"
    # Legend text, and the epochs of vertical lines.
    lines: Sequence[tuple[str, Sequence[float]]] = ()


@dataclass(frozen=True)
class Drawing:
    """A figure that its own report draws, on the Matplotlib axes that ``draw`` is given."""

    title: str
    inches: tuple[float, float]
    draw: Callable[[Any], None]


Figure = Map | Bars | Correlations | TimeSeries | Drawing


@dataclass(frozen=True)
class Document:
    """A whole report: the verdict and the first figure, then inputs, conventions and tables."""

    title: str
    verdict: str
    # True if every test passed, False if one failed, None if there is nothing to test.
    passed: bool | None
    sections: Sequence[Table | Facts | Text]
    figures: Sequence[Figure] = ()
    warnings: Sequence[str] = ()
