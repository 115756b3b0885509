"""Points and the observations between them: what an adjustment or a design starts from."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from frames.core.points import Origin, Points, as_points, evolve, origin_of, rows_by_name
from frames.geodesy.units import distance_sigma, quantity
from frames.observations.table import ANGULAR, KIND_NAMES, Kind, Observations, split_covariance
from frames.support.arrays import Floats, Indices, Mask, as_floats, read_only
from frames.support.errors import InputError, choose, counted


@dataclass(frozen=True)
class Defaults:
    """What a network's file says about its own adjustment. The caller's options override it."""

    sigma: str = "aposteriori"
    confidence: float = 0.95
    # The unit that reports show angles in, "gon" or "deg".
    angles: str = "deg"
    # Whether the file calls its heights z, so that results should too.
    heights_as_z: bool = False
    # In metres: a larger misclosure at the starting coordinates gets a warning.
    tolerance: float | None = None
    description: str = ""


class Network:
    """Immutable points with the observations between them.

    Read one with `frames.read_network`, or start from the points and call `observe`.

    Parameters
    ----------
    points
        A priori coordinates. Those that are masked are derived from the observations.

    Examples
    --------
    >>> points = Points(["A", "B", "C"], [[0, 0], [300, 0], [0, 400]])
    >>> Network(points).observe("distance", ["A", "A", "B"], ["B", "C", "C"],
    ...                         values=[300.002, 399.999, 500.001], sigmas="2mm+2ppm")
    <Network: 3 points, 3 observations>
    """

    points: Points

    _observations: Observations
    # (n, d) masks from the file, or None: coordinates that are held, and that define the datum.
    _fixed: Mask | None
    _datum: Mask | None
    # Whether horizontal angles, directions and azimuths run clockwise, seen from above.
    _clockwise: bool
    _defaults: Defaults
    # What the reader warned of, for the result to repeat.
    _warnings: tuple[str, ...]

    def __init__(self, points: Points | ArrayLike) -> None:
        vars(self).update(
            points=as_points(points),
            _observations=Observations.create(0),
            _fixed=None,
            _datum=None,
            _clockwise=True,
            _defaults=Defaults(),
            _warnings=(),
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Network is immutable; observe() returns a new one")

    def __len__(self) -> int:
        """The number of observations, counting each component of a vector."""
        return len(self._observations)

    def __repr__(self) -> str:
        return (
            f"<Network: {counted(len(self.points), 'point')}, {counted(len(self), 'observation')}>"
        )

    def observe(
        self,
        kind: str,
        stations: Any,
        targets: Any = None,
        values: ArrayLike | None = None,
        sigmas: ArrayLike | str | None = None,
        *,
        covariance: ArrayLike | None = None,
        backs: Any = None,
        sets: ArrayLike | None = None,
        zeniths: ArrayLike | None = None,
        from_heights: ArrayLike = 0.0,
        to_heights: ArrayLike = 0.0,
        group: str | None = None,
    ) -> Self:
        """This network with ``m`` more observations of one kind.

        Parameters
        ----------
        kind
            ``distance``, ``slope``, ``direction``, ``angle``, ``azimuth``, ``zenith``, ``dh``,
            ``vector`` or ``coordinate``.
        stations, targets, backs
            Names (texts) or positions (integers), one for all or one each. A new name adds a
            point without coordinates. An angle runs clockwise from its back to its target.
            Observed coordinates have no targets.
        values
            Metres or radians; ``(m, d)`` for vectors and coordinates, with NaN for a component
            that was not observed. None in a plan.
        sigmas
            Metres or radians, or a text with a unit such as ``"5mm+1ppm"`` or ``"7.5cc"``.
        covariance
            Instead of sigmas: ``(m, d, d)`` for vectors and coordinates, or one full matrix.
        sets
            Labels. Directions of one call with the same station and label share an orientation.
        zeniths
            Radians, to reduce slope distances to the horizon.
        from_heights, to_heights
            Heights of the instrument and the target above their points, in metres.
        group
            A name under which these observations get a variance component.
        """
        code = Kind(KIND_NAMES.index(choose(kind, KIND_NAMES, "kind")))
        if (targets is None) != (code == Kind.COORDINATE):
            raise InputError("observed coordinates have stations only; other kinds need targets")
        if (backs is None) == (code == Kind.ANGLE):
            raise InputError("an angle needs backs, its first targets; other kinds have none")
        targets = stations if targets is None else targets
        points, ends = locate(self.points, stations, targets, *([] if backs is None else [backs]))
        width = points.dimension if code in (Kind.VECTOR, Kind.COORDINATE) else 1
        measured = as_floats(np.nan if values is None else values, "values")
        count = max(len(end) for end in ends)
        if count == 1 and measured.ndim > (width > 1):
            count = len(measured)
        shape = (count, width)
        labels = -1 if sets is None else np.unique(sets, return_inverse=True)[1]
        each = {
            **dict(zip(("stations", "targets", "backs"), ends, strict=False)),
            "sets": labels,
            "zeniths": np.nan if zeniths is None else zeniths,
            "from_heights": from_heights,
            "to_heights": to_heights,
        }
        columns: dict[str, Any] = {
            name: np.repeat(_spread(one, (count,), name), width) for name, one in each.items()
        }
        measured = _spread(measured, shape, "values").ravel()
        more = Observations.create(
            count * width,
            kinds=code,
            components=np.tile(np.arange(width), count),
            values=measured,
            groups=-1 if group is None else 0,
            group_names=() if group is None else (str(group),),
            **columns,
            **_precision(code, shape, sigmas, covariance),
        )
        if values is not None and width > 1:
            more = more.select(~np.isnan(measured))
        return self._with_points(points)._evolve(_observations=self._observations.joined(more))

    def _with_points(self, points: Points) -> Self:
        """This network with ``points``, which are its own followed by any new ones."""
        padding = ((0, len(points) - len(self.points)), (0, 0))
        masks = {
            name: np.pad(mask, padding)
            for name in ("_fixed", "_datum")
            if (mask := vars(self)[name]) is not None
        }
        return self._evolve(points=points, **masks)

    def _evolve(self, **changes: Any) -> Self:
        """A copy with attributes replaced, unchecked."""
        clone = copy.copy(self)
        for key, value in changes.items():
            if key not in vars(clone):
                raise TypeError(f"Network has no attribute {key!r}")
            vars(clone)[key] = read_only(value) if isinstance(value, np.ndarray) else value
        return clone


def locate(points: Points, *columns: Any) -> tuple[Points, list[Indices]]:
    """The positions of columns of names, and the points with each new name added, unplaced.

    An empty name gives -1. A column of integers holds positions already.
    """
    positions: dict[str, int] | None = None
    found = []
    for column in columns:
        entries: Any = [column] if isinstance(column, str | int | np.integer) else column
        if not isinstance(entries, np.ndarray):
            entries = list(entries)
        if len(entries) and not isinstance(entries[0], str):
            found.append(_checked_positions(entries, len(points)))
            continue
        positions = {**rows_by_name(points), "": -1} if positions is None else positions
        names = entries.tolist() if isinstance(entries, np.ndarray) else entries
        for name in dict.fromkeys(names):
            positions.setdefault(name, len(positions) - 1)
        found.append(np.fromiter(map(positions.__getitem__, names), np.intp, len(names)))
    new = [] if positions is None else list(positions)[len(points) + 1 :]
    return _extended(points, [str(name) for name in new]), found


def _checked_positions(entries: Any, count: int) -> Indices:
    positions = np.asarray(entries)
    usable = positions.dtype.kind in "iu" and positions.ndim == 1
    if not usable or positions.min() < 0 or positions.max() >= count:
        raise InputError(f"give points by name (texts), or by position from 0 to {count - 1}")
    return positions.astype(np.intp)


def _extended(points: Points, names: Sequence[str]) -> Points:
    """``points`` followed by new ones that have nothing but a name."""
    if not names:
        return points
    added, count = len(names), len(points)
    origin = origin_of(points)
    covariance = points.position_covariance
    if covariance is not None and count:
        rows = np.minimum(np.arange(count + added), count - 1)
        kept = (np.arange(count + added) < count)[:, None, None] * np.eye(points.dimension)
        covariance = covariance.take(rows).mapped(kept)
    return evolve(
        points,
        names=(*points.names, *names),
        origin=None if origin is None else Origin(origin.path),
        coordinates=np.pad(points.coordinates, ((0, added), (0, 0)), constant_values=np.nan),
        covariance=covariance if count else None,
        velocities=None,
        epochs=_common_epoch(points.epochs, count + added),
        columns={key: (*old, *[""] * added) for key, old in points.columns.items()},
    )


def _common_epoch(epochs: Floats | None, count: int) -> Floats | None:
    """New points share the epoch of the others, if those have just one."""
    if epochs is None or len(np.unique(epochs)) != 1:
        return None
    return np.full(count, epochs[0])


def _spread(values: Any, shape: tuple[int, ...], what: str) -> Floats:
    array = as_floats(values, what)
    if array.ndim == 1 and shape[1:] == (1,):
        array = array[:, None]
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        wanted = shape[:1] if shape[1:] == (1,) else shape
        raise InputError(f"expected {what} of shape {wanted}; got {np.shape(values)}") from None


def _precision(kind: Kind, shape: tuple[int, int], sigmas: Any, covariance: Any) -> dict[str, Any]:
    """The columns that say how good some observations are."""
    if covariance is not None:
        if sigmas is not None:
            raise InputError("give sigmas or a covariance, not both")
        return _correlated(as_floats(covariance, "covariance"), *shape)
    if not isinstance(sigmas, str):
        return {"sigmas": _spread(np.nan if sigmas is None else sigmas, shape, "sigmas").ravel()}
    if kind in ANGULAR:
        return {"sigmas": quantity(sigmas, "angle", "sigma")}
    constant, proportional = distance_sigma(sigmas)
    return {"sigmas": constant, "proportional": proportional}


def _correlated(covariance: Floats, count: int, width: int) -> dict[str, Any]:
    shapes: Iterable[tuple[int, ...]] = ((count, width, width), (count * width,) * 2)
    if covariance.shape not in shapes:
        expected = " or ".join(map(str, shapes))
        raise InputError(f"expected a covariance of shape {expected}; got {covariance.shape}")
    stack = covariance if covariance.ndim == 3 else covariance[None]
    sigmas, correlations = split_covariance(stack)
    if not np.allclose(correlations, np.swapaxes(correlations, 1, 2), rtol=0, atol=1e-6):
        raise InputError("the covariance of the observations must be finite and symmetric")
    rows = np.arange(count * width).reshape(sigmas.shape)
    return {"sigmas": sigmas.ravel(), "correlations": [(rows, correlations)]}
