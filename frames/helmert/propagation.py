"""Applying a transformation to points, velocities and covariance.

Córdoba and López Ramasco (2017, section 3) propagate ``Σ_global = J diag(Σ_points, Σ_pp) J'``,
with ``J = [B A]``. They leave out the covariance C between the points and the parameters, which is
not zero for the points of a fit, nor for any that are correlated with them. With it,

    Σ_global = B Σ_points B' + A Σ_pp A' + B C A' + A C' B'.

The last three terms are ``[A BC] [[Σ_pp I] [I 0]] [A BC]'``, of twice the rank of Σ_pp. They are
stored that way, so that the joint covariance of any number of points takes linear memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frames.core.covariance import Covariance, DeferredLowRank
from frames.core.points import (
    Points,
    after,
    array_of,
    attach,
    attached,
    evolve,
    in_rows_of,
    locate,
    points_or_array,
    reference_of,
    require_known,
)
from frames.datum.adjusted import Adjusted
from frames.geodesy.coordinate_systems import Geocentric
from frames.geodesy.ellipsoid import horizon_at
from frames.geodesy.epochs import Epoch, decimal_years
from frames.geodesy.reference import Height
from frames.helmert import passage
from frames.helmert.ends import years_outside
from frames.helmert.state import Epochs, State
from frames.stations.motion import SAME_EPOCH, TOLERABLE_GAP
from frames.support.arrays import Floats, as_floats, chunks, stored_type, warn_of_few_digits
from frames.support.errors import InputError, warn
from frames.support.options import option, verb

# BC for a slice of the points, given B: their covariance with the parameters once they are
# transformed, as ``(width, parameters, points)``.
Correlation = Callable[[slice, Floats], Floats]
GivenEpochs = Epoch | ArrayLike | None


def applied(
    given: Any,
    epoch: GivenEpochs,
    to_points: Callable[[Points, GivenEpochs], Points],
    to_array: Callable[[ArrayLike, GivenEpochs], Floats],
) -> Points | Floats:
    """A transformation's ``apply``, for points in any container."""
    points, as_array = points_or_array(given)
    if not isinstance(points, Points):
        return to_array(points, epoch)
    epoch = in_rows_of(points, epoch, "epochs")
    labels = points.frame, points.crs, points.axes, points.height_kind
    if as_array and points.form == "cartesian" and not any(labels):  # Its titles say no more.
        return to_array(array_of(points, given), epoch)
    return array_of(to_points(points, epoch), given) if as_array else to_points(points, epoch)


def apply_to_array(state: State, array: ArrayLike, epoch: GivenEpochs) -> Floats:
    """Plain coordinates, one point or ``(n, d)``, transformed."""
    given = as_floats(array, "coordinates")
    warn_of_few_digits(stored_type(array), given, degrees=False)
    heights = state.model.dimension == 1 and given.ndim < 2
    coordinates = given.reshape(-1, 1) if heights else np.atleast_2d(given)
    if coordinates.ndim != 2:
        raise InputError(f"expected coordinates of shape (n, d); got {given.shape}")
    if not np.isfinite(coordinates).all():
        row = np.flatnonzero(~np.isfinite(coordinates).all(axis=1))[0]
        raise InputError(f"point {row + 1} has a coordinate that is NaN or infinite")
    if (points := _as_written(state, coordinates)) is not None:
        result = apply_to_points(replace(state, covariance=None), points, epoch).coordinates
        return np.array(result[0] if given.ndim == 1 else result)
    if state.ends is not None and epoch is not None:
        warn_of_other_epoch(state, decimal_years(epoch))
    columns = _columns(state, coordinates.shape[1])
    epochs = _epochs(state, None, epoch, len(coordinates))
    result = coordinates.copy()
    for part in chunks(len(coordinates)):
        when = epochs[part] if isinstance(epochs, np.ndarray) else epochs
        matrix = state.in_table_axes(state.matrix(when))
        result[part, columns] = _affine(matrix, coordinates[part, columns])
    return result.reshape(given.shape)


def _as_written(state: State, coordinates: Floats) -> Points | None:
    """An array as the points of the source, if the parameters do not act on it as it is."""
    ends = state.ends
    if ends is None or not (ends.source.converts or (ends.as_written and ends.target.converts)):
        return None
    source = ends.source.reference
    points = Points(None, coordinates)
    if ends.source.converts and (points.geocentric or not ends.as_written):
        if points.dimension == 3 and np.linalg.norm(coordinates, axis=1).min(initial=7e6) > 6.3e6:
            return None
        raise InputError(
            "this transformation takes an array as geocentric x, y, z, and this one is not; "
            f"give {ends.source.description} as Points"
        )
    return Points(None, coordinates, form=source.form, crs=source.crs, axes=state.source_axes)


def apply_to_points(state: State, points: Points, epoch: GivenEpochs = None) -> Points:
    """Points transformed, from and to the references of the transformation where it knows them."""
    ends, size = state.ends, state.model.dimension
    inside = points = acceptable(state, points, epoch)
    if ends is not None:
        inside = passage.entered(points, ends.source, size, ends.heights)
    _require_cartesian(state, inside)
    result = with_freed_datum(transform_points(state, inside, epoch), state.names)
    if ends is not None:
        written = ends.as_written and ends.target.converts
        if ends.source.converts:  # Points that came geocentric stay so.
            written = not isinstance(reference_of(points).system, Geocentric)
        result = passage.arrived(result, points, ends, size, written=written)
    return in_target_axes(state, result)


def acceptable(state: State, points: Points, epoch: GivenEpochs) -> Points:
    """The points as a source of this transformation, or an error that says why they are none."""
    if state.model.dimension == 2 or (state.ends is not None and state.ends.heights == "unknown"):
        points = passage.without_blank_heights(points)
    require_known(points, "a transformation")
    _require_axes(state, points)
    if state.ends is None:
        if state.model.dimension == 1:
            passage.warn_of_lost_kind(reference_of(points), Height())
        return points
    warn_of_other_epoch(state, points.epochs if epoch is None else decimal_years(epoch))
    return passage.checked(points, state.ends, state.model.dimension)


def warn_of_other_epoch(state: State, epochs: Floats | None) -> None:
    """A fit without rates holds at its source's epochs, unless both sides move alike."""
    assert state.ends is not None
    span = state.ends.source.reference.epochs or (state.epoch and (state.epoch, state.epoch))
    if not span or state.time_dependent or epochs is None:
        return
    if (gap := years_outside(span, epochs)) > TOLERABLE_GAP:
        fitted = " to ".join(dict.fromkeys(f"{epoch:.2f}" for epoch in span))
        warn(
            f"the transformation was fitted at epoch {fitted} and has no rates, and the points are "
            f"up to {gap:.3g} years from that; any drift between its two frames, which can be "
            "centimetres a year, is missing from the result"
        )


def with_freed_datum(points: Points, parameters: Iterable[str]) -> Points:
    """Adjusted points whose datum these parameters have set, in place of their observations."""
    record = attached(points, Adjusted)
    return points if record is None else attach(points, record.with_free(parameters))


def in_target_axes(state: State, points: Points) -> Points:
    """Transformed points, from east and north to the axes that the target declared."""
    if state.target_axes is None or points.geocentric:
        return points
    return points.with_axes(state.target_axes)


def transform_points(
    state: State,
    points: Points,
    epoch: GivenEpochs = None,
    *,
    correlation: Correlation | None = None,
) -> Points:
    """The points that the parameters act on, transformed, with the whole covariance.

    A transformation of heights leaves the horizontal position and its labels alone. Any other gives
    east and north under no frame or CRS. ``correlation`` is for points that share one epoch.
    """
    size = state.model.dimension
    if points.axes is not None and size > 1:
        points = points.with_axes(None)
    columns = _columns(state, points.dimension)
    epochs = _epochs(state, points.epochs, epoch, len(points))
    matrix, rate = state.matrix(epochs), None
    coordinates, velocities = points.coordinates.copy(), None
    coordinates[:, columns] = _affine(matrix, points.coordinates[:, columns])
    if points.velocities is not None:
        rate = state.matrix_rate(epochs)
        velocities = points.velocities.copy()
        velocities[:, columns] = _affine(rate, points.coordinates[:, columns])
        velocities[:, columns] += _linear(matrix, points.velocities[:, columns])
    reference = reference_of(points) if size < points.dimension and points.crs else None
    if size == 1:
        crs = None if reference is None else reference.horizontal_crs
        frame = points.frame if points.dimension == 3 else None
    else:
        frame, crs = None, None if reference is None else reference.height.system
    transformed = evolve(
        points,
        coordinates=coordinates,
        velocities=velocities,
        covariance=_covariance(state, points, epochs, matrix, rate, correlation),
        epochs=points.epochs
        if epoch is None
        else np.broadcast_to(decimal_years(epoch), len(points)),
        frame=frame,
        crs=crs,
        height_kind=None if size == 1 else points.height_kind,
    )
    return after(transformed, "transformed")


def point_jacobian(
    matrix: Floats, rate: Floats | None, dimension: int, width: int, columns: slice
) -> Floats:
    """B: the derivative of a transformed position, and velocity if ``width`` allows, by the old."""
    if width == matrix.shape[-1] - 1:
        return matrix[..., :-1, :-1]
    jacobian = np.zeros((*matrix.shape[:-2], width, width)) + np.eye(width)
    jacobian[..., columns, columns] = matrix[..., :-1, :-1]
    if width > dimension and rate is not None:
        lower = jacobian[..., dimension:, :]
        lower[..., columns, columns] = rate[..., :-1, :-1]
        lower[..., dimension:][..., columns, columns] = matrix[..., :-1, :-1]
    return jacobian


def parameter_coefficients(state: State, epoch: Epochs, velocities: bool) -> Floats:
    """A, the derivatives by the parameters in use, as ``(..., features, rows, parameters)``.

    They are linear in a point's features ``[x - pivot, 1]``, or ``[x - pivot, 1, v]`` where the
    rows cover its velocity too.
    """
    size = state.model.dimension
    now = state.derivatives(epoch).swapaxes(-1, -3)
    if not velocities and not state.time_dependent:
        return now[..., state.slots]
    elapsed = state.elapsed(epoch)[..., None, None, None]
    position = np.concatenate([now, elapsed * now], axis=-1)
    if not velocities:
        return position[..., state.slots]
    drift = np.zeros_like(now)
    if state.time_dependent and state.epoch is not None:
        when = state.epoch if epoch is None else epoch
        drift = np.swapaxes(state.derivatives(when + 0.5) - state.derivatives(when - 0.5), -1, -3)
    result = np.zeros((*now.shape[:-3], 2 * size + 1, 2 * size, position.shape[-1]))
    result[..., : size + 1, :size, :] = position
    result[..., : size + 1, size:, :] = np.concatenate([drift, now + elapsed * drift], axis=-1)
    result[..., size + 1 :, size:, :] = position[..., :size, :, :]
    return result[..., state.slots]


def _covariance(
    state: State,
    points: Points,
    epochs: Epochs,
    matrix: Floats,
    rate: Floats | None,
    correlation: Correlation | None,
) -> Covariance | None:
    """Σ_global of the module's docstring."""
    size, columns = points.dimension, _columns(state, points.dimension)
    if points.covariance is not None:
        width = points.covariance.width
    else:
        width = size * (2 if points.velocities is not None and state.time_dependent else 1)
    jacobian = point_jacobian(matrix, rate, size, width, columns)
    own = None if points.covariance is None else points.covariance.mapped(jacobian)
    parameters = state.parameter_covariance
    if parameters is None:
        return own
    rank, design = len(parameters), _design(state, points, epochs, width)
    core = parameters
    if correlation is not None:
        core = np.eye(2 * rank, k=rank) + np.eye(2 * rank, k=-rank)
        core[:rank, :rank] = parameters

    def basis(part: slice) -> Floats:
        result = np.zeros((width, len(core), len(points.coordinates[part])))
        design(part, result[:, :rank])
        if correlation is not None:
            result[:, rank:] = correlation(part, jacobian)
        return result

    shared = DeferredLowRank(basis, len(points), width, core)
    return shared if own is None else own + shared


def _design(
    state: State, points: Points, epochs: Epochs, width: int
) -> Callable[[slice, Floats], None]:
    """What writes A of a slice of the points into a ``(width, parameters, points)`` array."""
    size, columns = points.dimension, _columns(state, points.dimension)
    moving = state.model.dimension
    rows = np.arange(width).reshape(-1, size)[:, columns].ravel().tolist()
    common = None
    if not isinstance(epochs, np.ndarray):
        common = parameter_coefficients(state, epochs, width > size)

    def write(part: slice, design: Floats) -> None:
        positions = points.coordinates[part, columns]
        features = np.ones((len(rows) + 1, len(positions)))
        np.subtract(positions.T, state.pivot[:, None], out=features[:moving])
        if width > size and points.velocities is not None:
            features[moving + 1 :] = points.velocities[part, columns].T
        if common is not None:
            for place, row in enumerate(rows):
                np.matmul(common[:, place].T, features, out=design[row])
        elif isinstance(epochs, np.ndarray):
            coefficients = parameter_coefficients(state, epochs[part], width > size)
            design[rows] = np.einsum("fn,nfip->ipn", features, coefficients)
        if state.ends is not None and state.ends.heights != "transformed":
            # Heights pass through, so the parameters move points along the ground alone.
            up = horizon_at(positions)[:, 2].T
            design[:3] -= up[:, None] * np.einsum("in,ipn->pn", up, design[:3])

    return write


def _require_axes(state: State, points: Points) -> None:
    axes = state.source_axes
    undeclared = points.form == "cartesian" and points.axes is None and not points.geocentric
    if undeclared and axes not in (None, "en"):
        raise InputError(
            f"{locate(points)}this transformation was made for points with axes {axes}; say where "
            f"x and y of these point ({option('axes', axes)}, or {option('axes', 'en')})"
        )


def _require_cartesian(state: State, points: Points) -> None:
    size = state.model.dimension
    if points.form == "geographic" and size > 1:
        raise InputError(
            f"{locate(points)}a Helmert transformation acts on Cartesian coordinates, not on "
            f"latitude and longitude; use {verb('transform')}, with the points' CRS"
        )
    if size < points.dimension and points.geocentric:
        raise InputError(
            f"{locate(points)}a {size}D transformation cannot act on geocentric points"
        )


def _columns(state: State, dimension: int) -> slice:
    """The coordinates that change: a plane transformation keeps heights, and the reverse."""
    size = state.model.dimension
    if size == dimension or (dimension == 3 and size == 2):
        return slice(0, size)
    if dimension == 3 and size == 1:
        return slice(2, 3)
    raise InputError(f"a {size}D transformation cannot act on points with {dimension} coordinates")


def _epochs(state: State, own: Floats | None, given: GivenEpochs, count: int) -> Epochs:
    """The epochs that matter: None, one number, or one a point."""
    epochs = own
    if given is not None:
        epochs = decimal_years(given)
        if epochs.shape not in ((), (count,)):
            raise InputError(f"expected one epoch or {count}; got shape {epochs.shape}")
        if own is not None and np.abs(own - epochs).max(initial=0.0) > SAME_EPOCH:
            raise InputError("the points have epochs that differ from the one given; drop either")
    if not state.time_dependent or count == 0:
        return None
    if epochs is None:
        raise InputError(
            "this transformation changes with time, so the points need an epoch; "
            f"give {option('epoch')}, or an epoch column"
        )
    return float(epochs.flat[0]) if np.ptp(epochs) == 0 else epochs


def _linear(matrix: Floats, vectors: Floats) -> Floats:
    if matrix.ndim == 2:
        return vectors @ matrix[:-1, :-1].T
    return np.einsum("nij,nj->ni", matrix[:, :-1, :-1], vectors)


def _affine(matrix: Floats, coordinates: Floats) -> Floats:
    result = _linear(matrix, coordinates)
    result += matrix[..., :-1, -1]
    return result
