"""Points and the observations between them: what an adjustment or a design starts from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from frames.core.containers import PointsLike
from frames.core.coordinates import to_geocentric
from frames.core.points import (
    Origin,
    Points,
    evolve,
    origin_of,
    points_from,
    reference_of,
    rows_by_name,
)
from frames.observations.field_book import FieldBook
from frames.observations.kinds import KIND_NAMES, MODELS, Kind
from frames.observations.positions import observed_positions
from frames.observations.sigmas import sigma_parts
from frames.observations.table import Observations, split_covariance
from frames.support.arrays import Floats, Indices, Mask, as_floats, read_only
from frames.support.errors import InputError, choose, counted, warn
from frames.support.options import option, verb

# Points by name or by position: one for all observations, or one each.
Ends = str | int | Iterable[str] | Iterable[int]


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
    # Whether vectors run along the points' own x, y, z, even on a grid.
    vectors_along_axes: bool = False
    # Whether azimuths are called just bearings, which may as well mean grid bearings.
    plain_bearings: bool = False


@dataclass(frozen=True)
class NetworkContents:
    """All that a network holds. `contents_of` hands it out, and `revised` changes it."""

    points: Points
    observations: Observations
    # (n, d) masks from the file, or None: coordinates that are held, and that define the datum.
    fixed: Mask | None = None
    datum: Mask | None = None
    # Whether horizontal angles, directions and azimuths run clockwise, seen from above.
    clockwise: bool = True
    defaults: Defaults = field(default_factory=Defaults)
    # What the reader warned of, for the result to repeat.
    warnings: tuple[str, ...] = ()
    # (n,) or None: geocentric points that were computed with an orthometric height.
    orthometric: Mask | None = None
    # Observations that the adjustment leaves out, which still give starting coordinates.
    unused: Observations | None = None
    # What a reader of raw field data kept for the report.
    field_book: FieldBook | None = None
    # Each table of observations that has columns which were not read, with their titles.
    unread: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @property
    def from_instrument(self) -> bool:
        """Whether there are a total station's own readings, which nothing has reduced."""
        return self.field_book is not None and bool(self.field_book.setups)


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

    _contents: NetworkContents

    def __init__(self, points: PointsLike) -> None:
        _fill(self, NetworkContents(points_from(points), Observations.create(0)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Network is immutable; observe() returns a new one")

    def __len__(self) -> int:
        """The number of observations, counting each component of a vector."""
        return len(self._contents.observations)

    def __repr__(self) -> str:
        return (
            f"<Network: {counted(len(self.points), 'point')}, {counted(len(self), 'observation')}>"
        )

    def observe(
        self,
        kind: str,
        stations: Ends,
        targets: Ends | None = None,
        values: ArrayLike | None = None,
        sigmas: ArrayLike | str | None = None,
        *,
        covariance: ArrayLike | None = None,
        backs: Ends | None = None,
        sets: ArrayLike | None = None,
        zeniths: ArrayLike | None = None,
        from_heights: ArrayLike = 0.0,
        to_heights: ArrayLike = 0.0,
        group: str | None = None,
        from_setups: str | Iterable[str] | None = None,
        to_setups: str | Iterable[str] | None = None,
        lengths: ArrayLike | None = None,
    ) -> Self:
        """This network with ``m`` more observations of one kind.

        Parameters
        ----------
        kind
            ``distance``, ``slope``, ``direction``, ``angle``, ``azimuth``, ``zenith``, ``dh``,
            ``vector``, ``coordinate``, or another kind that the manual lists.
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
        from_setups, to_setups
            Labels of setups. Each has one unknown height, which is added to the recorded one.
        lengths
            The metres levelled, for sigmas such as ``"1mm/sqrt(km)"``.

        Returns
        -------
        Network
            A new network. This one stays as it is.

        Raises
        ------
        InputError
            If the arguments do not suit the kind, or differ in length.

        Examples
        --------
        >>> Network(Points(["A"], [100.0])).observe(
        ...     "dh", "A", ["B", "C"], [1.2, -0.4], "1mm/sqrt(km)", lengths=[400, 900])
        <Network: 3 points, 2 observations>
        """
        code = Kind(KIND_NAMES.index(choose(kind, KIND_NAMES, "kind")))
        model = MODELS[code]
        if (targets is None) != (model.end_count == 1):
            raise InputError("observed coordinates have stations only; other kinds need targets")
        if (backs is None) == (model.end_count == 3):
            raise InputError("an angle needs backs, its first targets; other kinds have none")
        given = [stations] if targets is None else [stations, targets]
        points, ends = locate(self.points, *given, *([] if backs is None else [backs]))
        width = points.dimension if model.by_component else 1
        measured = as_floats(np.nan if values is None else values, "values")
        count = max(len(end) for end in ends)
        if count == 1 and measured.ndim > (1 if width > 1 else 0):
            count = len(measured)
        shape = (count, width)
        setup_names, setups = _setups(from_setups=from_setups, to_setups=to_setups)
        each = {
            "targets": ends[0],
            **dict(zip(("stations", "targets", "backs"), ends, strict=False)),
            "sets": -1 if sets is None else np.unique(sets, return_inverse=True)[1],
            "zeniths": np.nan if zeniths is None else zeniths,
            "from_heights": from_heights,
            "to_heights": to_heights,
            **setups,
            **({} if lengths is None else {"lengths": lengths}),
        }
        columns: dict[str, Any] = {
            name: np.repeat(_broadcast(one, (count,), name), width) for name, one in each.items()
        }
        measured = _broadcast(measured, shape, "values").ravel()
        more = Observations.create(
            count * width,
            kinds=code,
            components=np.tile(np.arange(width), count),
            values=measured,
            groups=-1 if group is None else 0,
            group_names=() if group is None else (str(group),),
            setup_names=setup_names,
            **columns,
            **_precision(code, shape, sigmas, covariance, columns.get("lengths")),
        )
        if values is not None and width > 1:
            more = more.select(~np.isnan(measured))
        return revised(self, points=points, observations=self._contents.observations.joined(more))


# What follows is offered to the other packages. As functions, users do not see them.

AnyNetwork = TypeVar("AnyNetwork", bound=Network)


def _fill(network: AnyNetwork, contents: NetworkContents) -> AnyNetwork:
    vars(network).update(points=contents.points, _contents=contents)
    return network


def build_network(points: Points, observations: Observations, **contents: Any) -> Network:
    """A network from a reader's columns. ``contents`` are further fields of `NetworkContents`."""
    return revised(Network(points), observations=observations, **contents)


def contents_of(network: Network) -> NetworkContents:
    """All that a network holds."""
    return network._contents


def revised(network: AnyNetwork, **changes: Any) -> AnyNetwork:
    """A copy with some of its contents replaced, unchecked. New points follow the old ones."""
    contents = replace(network._contents, **changes)
    masks: dict[str, Any] = {}
    for name in ("fixed", "datum", "orthometric"):
        if (mask := getattr(contents, name)) is not None:
            padding = [(0, len(contents.points) - len(mask)), (0, 0)][: mask.ndim]
            masks[name] = read_only(np.pad(mask, padding))
    return _fill(object.__new__(type(network)), replace(contents, **masks))


def observe_positions(network: Network, solution: Points) -> Network:
    """The network with a solution's positions as observations, with their full covariance."""
    origin = origin_of(solution)
    rows_by_name(solution)  # refuses names that repeat
    geocentric, old = to_geocentric(solution), network._contents.observations
    where = "" if origin is None else f"{origin.path}: "
    if len(solution) and np.isin(geocentric.coordinates, old.values[old.geocentric]).all():
        raise InputError(f"{where}these positions are observed already; give each solution once")
    if solution.velocities is not None:
        warn(
            f"{where}the velocities are not used, so the positions hold at their own epoch; to "
            f"move them by those, use {verb('transform')} with {option('to_epoch')} first"
        )
    frame, own = solution.frame or reference_of(solution).name, reference_of(network.points).name
    if own and not frame:
        warn(f"{where}the observed positions name no frame, and are taken to be in {own}")
    points, (numbers,) = locate(network.points, solution.names)
    if not points.known.any():
        # Nothing says yet what form the points have, so they take the solution's.
        coordinates = np.full((len(points), 3), np.nan)
        coordinates[numbers] = geocentric.coordinates
        points = evolve(points, coordinates=coordinates, form="cartesian", axes=None)
    more = observed_positions(
        geocentric,
        np.ones(geocentric.coordinates.shape, dtype=bool),
        "a solution that serves as observations needs its covariance",
        numbers=numbers,
        path=None if origin is None else origin.path,
        frame=frame,
        epochs=np.nan if solution.epochs is None else solution.epochs,
        geocentric=True,
    )
    return revised(network, points=points, observations=network._contents.observations.joined(more))


def _setups(**columns: str | Iterable[str] | None) -> tuple[list[str], dict[str, list[int]]]:
    """The labels in some columns, and each column as positions among them; -1 for no label."""
    positions, numbered = {"": -1}, {}
    for name, column in columns.items():
        if column is not None:
            labels = [column] if isinstance(column, str) else column
            numbered[name] = [
                positions.setdefault("" if label is None else str(label), len(positions) - 1)
                for label in labels
            ]
    return list(positions)[1:], numbered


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
        epochs=np.pad(points.epochs, (0, added), "median")
        if points.epochs is not None and count
        else None,
        columns={key: (*old, *[""] * added) for key, old in points.columns.items()},
    )


def _broadcast(values: Any, shape: tuple[int, ...], what: str) -> Floats:
    array = as_floats(values, what)
    if array.ndim == 1 and shape[1:] == (1,):
        array = array[:, None]
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        wanted = shape[:1] if shape[1:] == (1,) else shape
        raise InputError(f"expected {what} of shape {wanted}; got {np.shape(values)}") from None


def _precision(
    kind: Kind,
    shape: tuple[int, int],
    sigmas: ArrayLike | str | None,
    covariance: ArrayLike | None,
    lengths: Floats | None,
) -> dict[str, Any]:
    """The columns that say how good some observations are."""
    if covariance is not None:
        if sigmas is not None:
            raise InputError("give sigmas or a covariance, not both")
        return _correlated(as_floats(covariance, "covariance"), *shape)
    if not isinstance(sigmas, str):
        return {"sigmas": _broadcast(np.nan if sigmas is None else sigmas, shape, "sigmas").ravel()}
    levelled = np.array(np.nan) if lengths is None else np.where(lengths > 0, lengths, np.nan)
    constant, proportional = sigma_parts(kind, sigmas, levelled, "sigma")
    if np.isnan(constant).any():
        raise InputError(f"a sigma of {sigmas} needs lengths above zero, one for each line")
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
