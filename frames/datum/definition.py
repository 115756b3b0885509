"""A datum as the user states it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from frames.core.points import Points, rows_by_name
from frames.datum.similarity import PARAMETERS, parameter_value
from frames.support.arrays import Floats, Mask, as_floats, read_only
from frames.support.errors import InputError, choose, listing
from frames.support.options import key_values

WEIGHTINGS = ("block-of-inverse", "inverse-of-block", "diagonal")
_PARAMETER_NAMES = (*PARAMETERS[3], "r")
_AXIS_WORDS = {"east": "e", "north": "n", "up": "u", "height": "h"}

#: P0 as a `Datum` holds it: one of `WEIGHTINGS`, weights by name, an array, or None for equal ones.
DatumWeights: TypeAlias = str | Mapping[str, Floats] | Floats | None


@dataclass(frozen=True, init=False, eq=False)
class Datum:
    """Minimum constraints ``K xi = K E' PT*`` on the corrections ``xi = X - X0``.

    Parameters
    ----------
    points
        The selection S: names, as a list or as ``"A,B,C:x"``. A name alone selects all its
        coordinates; after a colon come the axes (``xyz`` or ``enh``). None selects every point.
    weights
        P0, for ``K = E S P0 S``. None is equal weights. From the covariance of the a priori
        points: ``"block-of-inverse"`` (or True) inverts it whole and then selects;
        ``"inverse-of-block"`` selects and then inverts; ``"diagonal"`` ignores its correlations.
        Or give P0: a weight by name, an ``(n, d)`` array, or the full matrix.
    offset
        PT*, the adopted Helmert parameters from the a priori frame to the new one, as a mapping
        or as ``"tx=1,ty=1,r=0.5arcsec"``. Rotations turn points counter-clockwise.
    pivot
        The point that the offset turns and scales about, if not the coordinate origin.
    matrix, values
        Instead of all the above: your own ``K xi = x0``. K has one column a coordinate, point
        by point; x0 is zero unless given.

    Raises
    ------
    InputError
        If the arguments contradict each other, or a parameter of the offset lacks its unit.

    References
    ----------
    J. L. Vacaflor, *Marcos de referencia y parámetros de transformación en soluciones óptimas de la
    compensación de una red geodésica libre*, Mecánica Computacional XXVII (2008), equation 30; and
    *Weights and transformation parameters in the datum definition of a geodetic network*,
    equations 11 and 12.

    Examples
    --------
    >>> Datum("A,B:x", offset="tx=5mm").offset
    {'tx': 0.005}
    """

    points: tuple[str, ...] | None
    weights: DatumWeights
    offset: Mapping[str, float]
    pivot: Floats | None
    matrix: Floats | None
    values: Floats | None

    def __init__(
        self,
        points: str | Iterable[str] | None = None,
        *,
        weights: bool | str | Mapping[str, ArrayLike] | ArrayLike | None = None,
        offset: str | Mapping[str, float | str] | None = None,
        pivot: ArrayLike | None = None,
        matrix: ArrayLike | None = None,
        values: ArrayLike | None = None,
    ) -> None:
        vars(self).update(
            points=None if points is None else split_names(points),
            weights=_weights(weights),
            offset=_offset(offset or {}),
            pivot=_array(pivot, "the pivot"),
            matrix=_array(matrix, "the constraint matrix K"),
            values=_array(values, "x0"),
        )
        if matrix is None and values is not None:
            raise InputError("values (x0) belong to a constraint matrix K; give both")
        if matrix is not None and (points is not None or self.weights is not None):
            raise InputError("a constraint matrix K replaces points and weights; give one or other")
        if values is not None and self.offset:
            raise InputError("give the constraints' values (x0) or an offset (PT*), not both")

    def __str__(self) -> str:
        if self.matrix is not None:
            words = "the given constraint matrix"
        else:
            words = "all points" if self.points is None else listing(self.points)
        if self.weights is not None:
            words += f", weighted ({self.weights if isinstance(self.weights, str) else 'as given'})"
        if any(self.offset.values()):
            values = ", ".join(f"{name}={value:.6g}" for name, value in self.offset.items())
            words += f", offset {values} (m, rad)"
        return words


def as_datum(datum: Datum | str | Iterable[str] | None) -> Datum:
    """A datum from itself, or from the points that define it."""
    return datum if isinstance(datum, Datum) else Datum(datum)


def split_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """The entries of a list, or of a text with commas."""
    if not isinstance(names, Iterable):
        raise InputError(f"expected names, as a list or a text with commas; got {names!r:.60}")
    entries = names.split(",") if isinstance(names, str) else names
    return tuple(text for entry in entries if (text := str(entry).strip()))


def select_coordinates(entries: Iterable[str] | None, points: Points) -> Mask:
    """The ``(n, d)`` mask of entries such as ``A`` and ``C:x``; None selects everything."""
    if entries is None:
        return np.ones(points.coordinates.shape, dtype=bool)
    mask = np.zeros(points.coordinates.shape, dtype=bool)
    parts = [
        (entry, "") if entry in rows_by_name(points) or ":" not in entry else entry.rsplit(":", 1)
        for entry in entries
    ]
    for row, (name, axes) in zip(points.index(name for name, _ in parts), parts, strict=True):
        mask[row, _axis_columns(name, axes, points) if axes else slice(None)] = True
    return mask


def _axis_columns(name: str, axes: str, points: Points) -> list[int]:
    if points.dimension == 1:
        columns = dict.fromkeys("zhu", 0)
    else:
        columns = {"x": 0, "y": 1} | (dict.fromkeys("zhu", 2) if points.dimension == 3 else {})
        if not points.geocentric:
            east = int((points.axes or "en")[0] in "ns")
            columns |= {"e": east, "n": 1 - east}
        else:
            del columns["h"], columns["u"]
    letters = _AXIS_WORDS.get(axes.lower(), axes.lower())
    if not set(letters) <= set(columns):
        raise InputError(f"{name}:{axes} names no coordinate here; use {', '.join(columns)}")
    return [columns[letter] for letter in letters]


def _array(values: ArrayLike | None, what: str) -> Floats | None:
    return None if values is None else _finite(values, what)


def _finite(values: ArrayLike, what: str) -> Floats:
    array = as_floats(values, what, copy=True)
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or an infinite value")
    return read_only(array)


def _weights(weights: bool | str | Mapping[str, ArrayLike] | ArrayLike | None) -> DatumWeights:
    if isinstance(weights, bool):
        return WEIGHTINGS[0] if weights else None
    if isinstance(weights, str):
        return choose(weights, WEIGHTINGS, "datum weights")
    if isinstance(weights, Mapping):
        return {str(name): _finite(value, "a datum weight") for name, value in weights.items()}
    return _array(weights, "the weight matrix P0")


def _offset(offset: str | Mapping[str, float | str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for key, value in key_values(offset, "the offset", "tx=1,r=0.5arcsec").items():
        name = key.lower()
        if name not in _PARAMETER_NAMES:
            raise InputError(
                f"the offset takes each of {', '.join(_PARAMETER_NAMES)} once, "
                f"as in tx=1,r=0.5arcsec; got {key!r}"
            )
        values[name] = parameter_value(name, value)
    return values
