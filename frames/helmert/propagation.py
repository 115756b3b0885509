"""Applying a transformation to points, velocities and covariance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from frames.core.covariance import Covariance, DeferredLowRank
from frames.core.points import Points, evolve, locate, require_known
from frames.geodesy.epochs import decimal_years
from frames.helmert.state import State
from frames.support.arrays import Floats, as_floats, chunks
from frames.support.errors import InputError

# For a slice of the points, mapped by a Jacobian: their ``(width, parameters, points)`` covariance
# with the parameters.
Correlation = Callable[[slice, Floats], Floats]

_SAME_EPOCH = 1e-6  # Years; half a minute.


def transform_array(state: State, array: Any, epoch: Any) -> Floats:
    """Plain coordinates, one point or ``(n, d)``, transformed."""
    given = as_floats(array, "coordinates")
    heights = state.model.dimension == 1 and given.ndim < 2
    coordinates = given.reshape(-1, 1) if heights else np.atleast_2d(given)
    if coordinates.ndim != 2:
        raise InputError(f"expected coordinates of shape (n, d); got {given.shape}")
    if not np.isfinite(coordinates).all():
        row = np.flatnonzero(~np.isfinite(coordinates).all(axis=1))[0]
        raise InputError(f"point {row + 1} has a coordinate that is NaN or infinite")
    columns = _columns(state, coordinates.shape[1])
    epochs = _epochs(state, None, epoch, len(coordinates))
    result = coordinates.copy()
    for part in chunks(len(coordinates)):
        matrix = state.in_table_axes(state.matrix(_at(epochs, part)))
        result[part, columns] = _affine(matrix, coordinates[part, columns])
    return result.reshape(given.shape)


def transform_points(
    state: State, points: Points, epoch: Any = None, *, correlation: Correlation | None = None
) -> Points:
    """Points transformed, with their own covariance and that of the parameters.

    ``correlation`` is in east-north axes, and for points that share one epoch.
    """
    _check_form(state, points)
    form, points = points.form, points.with_axes(None)
    columns = _columns(state, points.dimension)
    epochs = _epochs(state, points.epochs, epoch, len(points))
    matrix, rate = state.matrix(epochs), None
    coordinates, velocities = points.coordinates.copy(), None
    coordinates[:, columns] = _affine(matrix, points.coordinates[:, columns])
    if points.velocities is not None:
        rate = state.matrix_rate(epochs)
        velocities = points.velocities.copy()
        velocities[:, columns] = _affine(rate, points.coordinates[:, columns]) + _linear(
            matrix, points.velocities[:, columns]
        )
    moved = evolve(
        points,
        coordinates=coordinates,
        velocities=velocities,
        covariance=_covariance(state, points, epochs, matrix, rate, correlation),
        epochs=points.epochs
        if epoch is None
        else np.broadcast_to(decimal_years(epoch), len(points)),
        frame=None,
        crs=None,
        form=form,
    )
    return moved.with_axes(state.target_axes)


def point_jacobian(
    matrix: Floats, rate: Floats | None, dimension: int, width: int, columns: slice
) -> Floats:
    """The derivative of a transformed position, and velocity if ``width`` allows, by the old."""
    jacobian = np.zeros((*matrix.shape[:-2], width, width)) + np.eye(width)
    jacobian[..., columns, columns] = matrix[..., :-1, :-1]
    if width > dimension and rate is not None:
        lower = jacobian[..., dimension:, :]
        lower[..., columns, columns] = rate[..., :-1, :-1]
        lower[..., dimension:][..., columns, columns] = matrix[..., :-1, :-1]
    return jacobian


def parameter_coefficients(state: State, epoch: Any, velocities: bool) -> Floats:
    """``(..., features, rows, parameters)``: the derivatives by the parameters in use.

    They are linear in a point's features ``[x - pivot, 1]``, or ``[x - pivot, 1, v]`` where the
    rows cover its velocity too.
    """
    size = state.model.dimension
    elapsed = state.elapsed(epoch)[..., None, None, None]
    now = np.swapaxes(state.derivatives(epoch), -1, -3)
    position = np.concatenate([now, elapsed * now], axis=-1)
    if not velocities:
        return position[..., state.slots]
    drift = np.zeros_like(now)
    if state.time_dependent:
        when: Any = state.epoch if epoch is None else epoch
        drift = np.swapaxes(state.derivatives(when + 0.5) - state.derivatives(when - 0.5), -1, -3)
    result = np.zeros((*now.shape[:-3], 2 * size + 1, 2 * size, position.shape[-1]))
    result[..., : size + 1, :size, :] = position
    result[..., : size + 1, size:, :] = np.concatenate([drift, now + elapsed * drift], axis=-1)
    result[..., size + 1 :, size:, :] = position[..., :size, :, :]
    return result[..., state.slots]


def _covariance(
    state: State,
    points: Points,
    epochs: Any,
    matrix: Floats,
    rate: Floats | None,
    correlation: Correlation | None,
) -> Covariance | None:
    size, columns = points.dimension, _columns(state, points.dimension)
    if points.covariance is not None:
        width = points.covariance.width
    else:
        width = size * (2 if points.velocities is not None and state.time_dependent else 1)
    jacobian = point_jacobian(matrix, rate, size, width, columns)
    own = None if points.covariance is None else points.covariance.mapped(jacobian)
    if state.covariance is None:
        return own
    core = state.covariance[np.ix_(state.slots, state.slots)]
    rank = len(core)
    rows = np.arange(width).reshape(-1, size)[:, columns].ravel()
    shared_coefficients = (
        None if np.ndim(epochs) else parameter_coefficients(state, epochs, width > size)
    )

    def basis(part: slice) -> Floats:
        positions = points.coordinates[part, columns].T
        moving = len(positions)
        features = np.ones((len(rows) + 1, positions.shape[1]))
        np.subtract(positions, state.pivot[:, None], out=features[:moving])
        if width > size and points.velocities is not None:
            features[moving + 1 :] = points.velocities[part, columns].T
        result = np.zeros((width, rank * (1 if correlation is None else 2), features.shape[1]))
        if shared_coefficients is None:
            coefficients = parameter_coefficients(state, epochs[part], width > size)
            result[rows, :rank] = np.einsum("fn,nfip->ipn", features, coefficients)
        else:
            for place, row in enumerate(rows):
                np.matmul(shared_coefficients[:, place].T, features, out=result[row, :rank])
        if correlation is not None:
            result[:, rank:] = correlation(part, jacobian)
        return result

    if correlation is not None:
        core = np.block([[core, np.eye(rank)], [np.eye(rank), 0 * core]])
    shared = DeferredLowRank(basis, len(points), width, core)
    return shared if own is None else own + shared


def _check_form(state: State, points: Points) -> None:
    where, size = locate(points), state.model.dimension
    if points.form == "geographic" and size > 1:
        raise InputError(
            f"{where}a Helmert transformation acts on Cartesian coordinates, not on latitude "
            "and longitude; use frames transform, with the points' CRS"
        )
    if size < points.dimension and points.geocentric:
        raise InputError(f"{where}a {size}D transformation cannot act on geocentric points")
    if points.form == "cartesian" and points.axes is None and state.source_axes not in (None, "en"):
        raise InputError(
            f"{where}this transformation was made for points with axes {state.source_axes}; "
            f"say where x and y of these point (--axes {state.source_axes}, or --axes en)"
        )
    require_known(points, "a transformation")


def _columns(state: State, dimension: int) -> slice:
    """The coordinates that change: a plane transformation keeps heights, and the reverse."""
    size = state.model.dimension
    if size == dimension or (dimension == 3 and size == 2):
        return slice(0, size)
    if dimension == 3 and size == 1:
        return slice(2, 3)
    raise InputError(f"a {size}D transformation cannot act on points with {dimension} coordinates")


def _epochs(state: State, own: Floats | None, given: Any, count: int) -> Any:
    """The epochs that matter: None, one number, or one a point."""
    epochs = own
    if given is not None:
        epochs = decimal_years(given)
        if epochs.shape not in ((), (count,)):
            raise InputError(f"expected one epoch or {count}; got shape {epochs.shape}")
        if own is not None and np.abs(own - epochs).max(initial=0.0) > _SAME_EPOCH:
            raise InputError("the points have epochs that differ from the one given; drop either")
    if not state.time_dependent or count == 0:
        return None
    if epochs is None:
        raise InputError(
            "this transformation changes with time, so the points need an epoch; "
            "give --epoch, or an epoch column"
        )
    return float(epochs.flat[0]) if np.ptp(epochs) == 0 else epochs


def _at(epochs: Any, part: slice) -> Any:
    return epochs[part] if np.ndim(epochs) else epochs


def _linear(matrix: Floats, vectors: Floats) -> Floats:
    if matrix.ndim == 2:
        return vectors @ matrix[:-1, :-1].T
    return np.einsum("nij,nj->ni", matrix[:, :-1, :-1], vectors)


def _affine(matrix: Floats, coordinates: Floats) -> Floats:
    result = _linear(matrix, coordinates)
    result += matrix[..., :-1, -1]
    return result
