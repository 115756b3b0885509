"""Vectors and positions that were observed in other frames, or at other epochs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from frames.core.points import Points, evolve, reference_of
from frames.datum.definition import Datum
from frames.datum.new_frame import DefinedFrame, defined_frame
from frames.geodesy.datums import WORLD, GeodeticDatum
from frames.geodesy.reference import Reference
from frames.geodesy.registry import datum_named
from frames.network.adjustment.checks import refuse
from frames.network.adjustment.problem import AdjustmentProblem
from frames.network.adjustment.space import system_of
from frames.observations.kinds import Kind
from frames.observations.table import Observations
from frames.stations.motion import NEGLIGIBLE_GAP, TOLERABLE_GAP
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, counted, listing, warn
from frames.support.options import option, warn_of_no_effect


def in_one_frame(
    points: Points, observations: Observations, frame: str | None, epoch: float | None, **route: Any
) -> tuple[Observations, tuple[str, ...]]:
    """The observations in ``frame``, and what was done. ``route`` goes to `frames.transform`."""
    given = [key for key in ("plate", "catalog") if route.get(key) is not None]
    if frame is None:
        for key in given:
            warn_of_no_effect(key, f"nothing is transformed without {option('frame')}")
        if epoch is not None and (np.abs(observations.epochs - epoch) > NEGLIGIBLE_GAP).any():
            raise InputError(
                f"vectors or positions hold at other epochs than {epoch:.3f}; to take them there, "
                f"give {option('frame')} and {option('plate')}"
            )
        _warn_of_mixture(points, observations)
        return observations, ()
    if epoch is None and route.get("plate") is not None:
        warn_of_no_effect("plate", f"nothing is moved without {option('epoch')}")
        given.remove("plate")
    values, epochs, steps = observations.values.copy(), observations.epochs.copy(), []
    for source, own_epoch, rows in _groups(points, observations):
        other_epoch = epoch is not None and abs((own_epoch or 0.0) - epoch) > NEGLIGIBLE_GAP
        other_epoch = other_epoch and (own_epoch is not None or route.get("plate") is not None)
        if source == WORLD and not datum_named(frame).is_same(datum_named(WORLD)):
            if not datum_named(frame).is_global:
                warn(
                    f"{observations.where(rows[0, 0])}positions in {WORLD} are used as they are in "
                    f"{frame}, which holds only to 2 m; name their frame in a column frame"
                )
            source = None
        if datum_named(source or frame).is_same(datum_named(frame)) and not other_epoch:
            continue
        if other_epoch and own_epoch is None:
            raise InputError(
                f"{observations.where(rows[0, 0])}a vector or position needs its own epoch, to be "
                "taken to another; give it in a column named epoch"
            )
        journey = {"epoch": own_epoch, "to_epoch": epoch if other_epoch else None, **route}
        if not other_epoch:
            journey["plate"] = None
        values[rows] = _transformed(points, observations, rows, source or frame, frame, journey)
        epochs[rows] = epochs[rows] if epoch is None else epoch
        steps.append(
            f"{counted(len(rows), 'GNSS result')} from {_dated(source or frame, own_epoch)} to "
            f"{_dated(frame, epoch)}; their sigmas are as observed"
        )
    for key in [] if steps else given:
        warn_of_no_effect(key, "nothing is transformed")
    frames = np.where(observations.geocentric, 0, -1).astype(np.int16)
    changed = observations.changed(
        values=values, epochs=epochs, frames=frames, frame_names=(frame,)
    )
    return changed, tuple(steps)


def _dated(frame: str, epoch: float | None) -> str:
    return frame if epoch is None else f"{frame} at {epoch:.3f}"


def _groups(
    points: Points, observations: Observations
) -> Iterator[tuple[str | None, float | None, Indices]]:
    """Each frame and epoch that occurs, with the ``(m, 3)`` rows of its vectors and positions."""
    triples = observations.triples(observations.geocentric)
    partial = observations.frames >= 0
    partial[triples] = False
    refuse(partial, observations, points, "names a frame, so it needs geocentric x, y and z")
    first = triples[:, 0]
    keys = np.column_stack([observations.frames[first], np.nan_to_num(observations.epochs[first])])
    distinct, numbers = np.unique(keys, axis=0, return_inverse=True)
    for number, (frame, epoch) in enumerate(distinct.tolist()):
        name = None if frame < 0 else observations.frame_names[int(frame)]
        yield name, epoch or None, triples[numbers.ravel() == number]


def _transformed(
    points: Points,
    observations: Observations,
    rows: Indices,
    source: str,
    target: str,
    journey: dict[str, Any],
) -> Floats:
    """Positions in another frame. A vector is the difference of its two ends, each transformed."""
    from frames.conversion.transform import transform

    values, vectors = observations.values[rows], observations.kinds[rows[:, 0]] == Kind.VECTOR
    starts = _rough_positions(points, observations)[observations.stations[rows[vectors, 0]]]
    ends = values.copy()
    ends[vectors] += starts
    moved = transform(
        Points(None, np.vstack([ends, starts]), sigmas=0.0), source, target, **journey
    )
    result, moved_starts = np.split(np.array(moved.coordinates), [len(rows)])
    result[vectors] -= moved_starts
    return result


def _rough_positions(points: Points, observations: Observations) -> Floats:
    """Geocentric positions. A vector's change hardly depends on them, so any of the site serves."""
    system = system_of(points)
    assert system is not None
    coordinates = points.with_axes(None).coordinates
    placed = ~np.isnan(coordinates[:, :2]).any(axis=1)
    positions = np.full((len(points), 3), np.nan)
    if placed.any():
        positions[placed] = system.geocentric(np.nan_to_num(coordinates[placed]))
    observed = observations.triples(observations.geocentric & observations.of(Kind.COORDINATE))
    positions[observations.targets[observed[:, 0]]] = observations.values[observed]
    known = ~np.isnan(positions).any(axis=1)
    return np.where(known[:, None], positions, positions[known.argmax()])


def _own_datum(points: Points) -> GeodeticDatum | None:
    """The points' datum. A CRS of WGS 84 states none, as any GNSS frame is within its 2 m."""
    datum = reference_of(points).datum
    return None if points.frame is None and datum == datum_named(WORLD) else datum


def _warn_of_mixture(points: Points, observations: Observations) -> None:
    datums = [datum_named(name) for name in observations.frame_names]
    if datums and (own := _own_datum(points)) is not None:
        datums.insert(0, own)
    if any(not datum.is_same(datums[0]) for datum in datums):
        warn(
            f"{observations.where()}the points and measurements are in "
            f"{listing(dict.fromkeys(datum.name for datum in datums))}, and are used as written; "
            f"{option('frame', datums[0].name)} brings the measurements into one frame"
        )
    epochs = _position_epochs(observations)
    if len(epochs) and np.ptp(epochs) > TOLERABLE_GAP:
        warn(
            f"the observed positions hold at epochs from {epochs.min():.2f} to {epochs.max():.2f}, "
            f"and are used as written; {option('frame')}, {option('epoch')} and "
            f"{option('plate')} take them to one"
        )


def _position_epochs(observations: Observations) -> Floats:
    epochs = observations.epochs[observations.of(Kind.COORDINATE)]
    return epochs[~np.isnan(epochs)]


def labelled_by_positions(
    points: Points, observations: Observations, epoch: float | None, held: bool
) -> Points:
    """Points at the epoch of the positions that place them, and in their frame unless stated."""
    rows = observations.of(Kind.COORDINATE)
    frames = set(observations.frames[rows].tolist()) - {-1}
    if len(frames) == 1 and points.frame is None:
        frame, own = observations.frame_names[frames.pop()], _own_datum(points)
        labelled = evolve(points, frame=frame)
        agrees = own is None or (own.ensemble and own.is_same(datum_named(frame)))
        if agrees and reference_of(labelled).contradiction() is None:
            if held and reference_of(points).datum is None:
                warn(f"the given points name no frame, and those held are taken to be in {frame}")
            points = labelled
    epochs = _position_epochs(observations)
    stated = epoch is not None
    if epoch is None and len(epochs) and np.ptp(epochs) <= TOLERABLE_GAP:
        epoch = float(np.median(epochs))
    if epoch is None:
        _warn_of_vector_epochs(points, observations)
        return points
    if points.epochs is not None and np.abs(points.epochs - epoch).max() > TOLERABLE_GAP:
        warn(
            f"the a priori points hold at {points.epochs[0]:.2f}, and are used as they are at "
            f"{epoch:.2f}; if any is fixed or in the datum, transform them first"
        )
    elif points.epochs is not None and not stated:
        return points
    return evolve(points, epochs=np.full(len(points), epoch))


def _warn_of_vector_epochs(points: Points, observations: Observations) -> None:
    """Where stations move, vectors give the shape of their own epoch."""
    datum, epochs = reference_of(points).datum, observations.epochs[observations.of(Kind.VECTOR)]
    moves = points.velocities is not None or (datum is not None and datum.is_global)
    if (
        moves
        and points.epochs is not None
        and (gaps := abs(epochs - points.epochs[0]) > TOLERABLE_GAP).any()
    ):
        warn(
            f"vectors of epoch {epochs[gaps][0]:.2f} are used as written, and the result is "
            f"labelled {points.epochs[0]:.2f}; transform the points to the vectors' epoch first"
        )


def frame_of(
    problem: AdjustmentProblem, datum: Datum, new_frame: str | None
) -> DefinedFrame | None:
    """The frame of the result: that of the a priori points, unless positions or PT* set it."""
    own, observations = reference_of(problem.space.given), problem.observations
    frames = np.unique(observations.frames[observations.of(Kind.COORDINATE)]).tolist()
    givers = [Reference(frame=observations.frame_names[number]) for number in frames if number >= 0]
    if not givers or problem.held.any() or -1 in frames:
        givers.insert(0, own)
    offset = dict(datum.offset)
    if datum.values is not None:
        offset = {f"x0[{row}]": value for row, value in enumerate(datum.values.ravel().tolist())}
    found = defined_frame({"datum": givers}, offset, new_frame)
    if found is None and own.datum and (name := givers[0].name) and not own.may_be_in(name):
        return DefinedFrame(name, f"datum from positions in {name}")
    return found
