"""The numbers behind a `Helmert`, which the rest of this package works on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from frames.core.covariance import Covariance
from frames.datum.similarity import is_rotation, parameter_value
from frames.geodesy.axes import axes_matrix, parse_axes
from frames.geodesy.epochs import Epoch, decimal_year
from frames.helmert.ends import Ends
from frames.helmert.model import CONVENTIONS, SPATIAL_ROTATIONS, Parametrisation
from frames.support.arrays import Floats, Indices, as_floats, read_only
from frames.support.errors import InputError, choose, suggestion

# Exports are judged this far from the origin, and this many years either side of the epoch.
_REACH = 6.4e6
_YEARS = 30.0

# No epoch, one decimal year, or one a point.
Epochs = float | Floats | None


@dataclass(frozen=True, eq=False)
class State:
    """``vector`` holds every parameter and then every rate; ``names`` says which are in use.

    ``covariance`` is as large as ``vector``. The inverse or the product of small-angle or
    time-dependent transformations is not quite a Helmert transformation. Then ``steps`` holds
    what is really applied, as pairs of a state and whether it is inverted, and ``vector`` holds
    the nearest parameters. ``ends`` are the references that it runs between, if it knows them.
    """

    model: Parametrisation
    names: tuple[str, ...]
    vector: Floats
    pivot: Floats
    epoch: float | None = None
    covariance: Floats | None = None
    steps: tuple[tuple[State, bool], ...] = ()
    source_axes: str | None = None
    target_axes: str | None = None
    ends: Ends | None = None

    @property
    def slots(self) -> Indices:
        """Where ``names`` are in ``vector``."""
        return _slots(self.model.names_with_rates, self.names)

    @property
    def parameters(self) -> dict[str, float]:
        """The values of ``names``."""
        return dict(zip(self.names, self.vector[self.slots].tolist(), strict=True))

    @property
    def parameter_covariance(self) -> Floats | None:
        """The covariance of ``names``."""
        slots = self.slots
        return None if self.covariance is None else self.covariance[slots[:, None], slots]

    @property
    def sigmas(self) -> dict[str, float] | None:
        """The standard deviations of ``names``."""
        if (covariance := self.parameter_covariance) is None:
            return None
        deviations = np.sqrt(np.maximum(np.diagonal(covariance), 0.0))
        return dict(zip(self.names, deviations.tolist(), strict=True))

    @property
    def correlations(self) -> Floats | None:
        """The correlation coefficients of ``names``."""
        if (covariance := self.parameter_covariance) is None:
            return None
        variances = np.diagonal(covariance)
        scale = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))
        correlations = np.clip(covariance * scale * scale[:, None], -1.0, 1.0)
        np.fill_diagonal(correlations, 1.0)
        return correlations

    def spread(self, covariance: Floats) -> Floats:
        """A covariance of ``names``, as one of the whole ``vector``."""
        full, slots = np.zeros((len(self.vector),) * 2), self.slots
        full[slots[:, None], slots] = covariance
        return read_only(full)

    @property
    def values(self) -> Floats:
        return self.vector[: len(self.model.names)]

    @property
    def rates(self) -> Floats:
        return self.vector[len(self.model.names) :]

    @property
    def time_dependent(self) -> bool:
        return _has_rates(self.model.names, self.names)

    @property
    def translates(self) -> bool:
        """Whether every translation is in use, so that the pivot is only a matter of form."""
        return set(self.model.names[: self.model.dimension]) <= set(self.names)

    @property
    def rotates(self) -> bool:
        return bool(self.values[self.model.angles].any() or self.rates[self.model.angles].any())

    @property
    def about_axes(self) -> bool:
        """Whether the covariance is of small turns about the axes, not of rx, ry and rz."""
        return self.model.locked(self.values) and self.turns_freely and not self.time_dependent

    @property
    def turns_freely(self) -> bool:
        """Whether all three rotations in space are in use."""
        return SPATIAL_ROTATIONS.issubset(self.names)

    @property
    def chain(self) -> tuple[tuple[State, bool], ...]:
        """The steps to apply: ``steps``, or this state alone."""
        bare = replace(self, covariance=None, source_axes=None, target_axes=None, ends=None)
        return self.steps or ((bare, False),)

    def elapsed(self, epoch: Epochs) -> Floats:
        """Years from the reference epoch, in the shape of ``epoch``."""
        if epoch is None or self.epoch is None or not self.time_dependent:
            return np.zeros(())
        return np.asarray(epoch - self.epoch)

    def values_at(self, epoch: Epochs) -> Floats:
        if epoch is None:
            return self.values
        return self.values + self.elapsed(epoch)[..., None] * self.rates

    def derivatives(self, epoch: Epochs) -> Floats:
        """Derivatives of ``[M | t]``, which acts on ``[x - pivot, 1]``, by each parameter."""
        return self.model.derivatives(self.values_at(epoch), about_axes=self.about_axes)

    def matrix(self, epoch: Epochs) -> Floats:
        """``(..., d + 1, d + 1)``: the map of ``[x, 1]`` at each epoch, in east-north axes."""
        size = self.model.dimension
        if self.steps:
            total = np.eye(size + 1)
            for step, inverted in self.steps:
                matrix = step.matrix(epoch)
                total = (np.linalg.inv(matrix) if inverted else matrix) @ total
            return total
        values = self.values_at(epoch)
        linear = self.model.linear(values)
        matrix = np.zeros((*values.shape[:-1], size + 1, size + 1))
        matrix[..., :size, :size] = linear
        matrix[..., :size, size] = values[..., :size] - (linear - np.eye(size)) @ self.pivot
        matrix[..., size, size] = 1.0
        return matrix

    def matrix_rate(self, epoch: Epochs) -> Floats:
        """The change of `matrix` in a year."""
        size = self.model.dimension
        rate = np.zeros((*np.shape(self.elapsed(epoch)), size + 1, size + 1))
        if self.steps:
            total = np.eye(size + 1)
            for step, inverted in self.steps:
                matrix, change = step.matrix(epoch), step.matrix_rate(epoch)
                if inverted:
                    matrix = np.asarray(np.linalg.inv(matrix), dtype=float)
                    change = -matrix @ change @ matrix
                total, rate = matrix @ total, change @ total + matrix @ rate
        elif self.time_dependent:
            rate[..., :size, :] = np.einsum("p,...pij->...ij", self.rates, self.derivatives(epoch))
            rate[..., :size, size] -= rate[..., :size, :size] @ self.pivot
        return rate

    def in_table_axes(self, matrix: Floats) -> Floats:
        """A `matrix` for coordinates in ``source_axes`` and ``target_axes``, unless geocentric."""
        size = self.model.dimension + 1
        ends = self.ends
        source = None if ends is not None and ends.source.converts else self.source_axes
        target = None if ends is not None and ends.target.converts else self.target_axes
        if source is None and target is None:
            return matrix
        return axes_matrix(target, size).T @ matrix @ axes_matrix(source, size)

    @property
    def array_axes(self) -> tuple[str | None, str | None]:
        """Where x and y point in the arrays that are taken and given. Geocentric ones have none."""
        ends = self.ends
        if ends is None or ends.as_written:
            return self.source_axes, self.target_axes
        return (
            None if ends.source.converts else self.source_axes,
            None if ends.target.converts else self.target_axes,
        )


@cache
def _slots(known: tuple[str, ...], names: tuple[str, ...]) -> Indices:
    return read_only(np.array([known.index(name) for name in names], dtype=np.intp))


@cache
def _has_rates(static: tuple[str, ...], names: tuple[str, ...]) -> bool:
    return not set(names) <= set(static)


def departure(first: State, second: State) -> float:
    """A bound, in metres, on how differently two states move any point on the Earth."""
    epoch = first.epoch if first.time_dependent else second.epoch
    epochs = [None] if epoch is None else [epoch - _YEARS, epoch, epoch + _YEARS]
    gaps = [(first.matrix(when) - second.matrix(when))[:-1] for when in epochs]
    return max(
        float(np.linalg.norm(gap[:, :-1], 2) * _REACH + np.linalg.norm(gap[:, -1])) for gap in gaps
    )


def build(
    parameters: Mapping[str, float | str],
    *,
    dimension: int | None = None,
    convention: str | None = None,
    exact: bool = True,
    pivot: ArrayLike | None = None,
    epoch: Epoch | None = None,
    covariance: ArrayLike | None = None,
    sigmas: Mapping[str, float | str] | None = None,
    source_axes: str | None = None,
    target_axes: str | None = None,
) -> State:
    """A checked state from what a user or a file gives. See `Helmert` for the arguments."""
    pivot = None if pivot is None else np.atleast_1d(as_floats(pivot, "the pivot", copy=True))
    if dimension is None:
        dimension = len(pivot) if pivot is not None else 2 if {"r", "dr"} & set(parameters) else 3
    if dimension not in (1, 2, 3):
        raise InputError(f"a transformation has 1, 2 or 3 dimensions; got {dimension!r}")
    pivot = np.zeros(dimension) if pivot is None else pivot
    if pivot.shape != (dimension,) or not np.isfinite(pivot).all():
        raise InputError(f"the pivot must be {dimension} finite coordinates; got {pivot.tolist()}")
    if dimension == 1 and (source_axes or target_axes):
        raise InputError("a transformation of heights has no x and y axes")
    convention = None if convention is None else choose(convention, CONVENTIONS, "convention")
    model = Parametrisation(dimension, convention, bool(exact))
    known = model.names_with_rates
    for name in parameters:
        if name not in known:
            raise InputError(
                f"{name!r} is not a parameter in {dimension}D{suggestion(name, known)}; "
                f"there are {', '.join(known)}"
            )
    state = State(
        model,
        tuple(name for name in known if name in parameters),
        read_only(np.array([parameter_value(name, parameters.get(name, 0.0)) for name in known])),
        read_only(pivot),
        None if epoch is None else decimal_year(epoch),
        full_covariance(list(parameters), known, covariance, sigmas),
        source_axes=None if source_axes is None else parse_axes(source_axes),
        target_axes=None if target_axes is None else parse_axes(target_axes),
    )
    _check(state)
    return state


def _check(state: State) -> None:
    if state.model.convention is None and any(map(is_rotation, state.names)):
        raise InputError(f"rotations need a convention: {' or '.join(CONVENTIONS)}")
    if state.time_dependent and state.epoch is None:
        raise InputError("rates need a reference epoch")
    if state.values[-1] <= -1:
        raise InputError(f"s is the scale minus 1, and must be above -1; got {state.values[-1]}")
    if max(np.abs(state.vector).max(), np.abs(state.pivot).max()) > 1e15:
        raise InputError("a parameter or the pivot is beyond 1e15; check the units")


def full_covariance(
    given: list[str],
    known: tuple[str, ...],
    covariance: ArrayLike | None,
    sigmas: Mapping[str, float | str] | None,
) -> Floats | None:
    """A checked covariance of the ``given`` parameters, spread over all the ``known`` ones."""
    if sigmas is not None:
        if covariance is not None:
            raise InputError("give the parameters' sigmas or their covariance, not both")
        if set(sigmas) != set(given):
            raise InputError(
                f"sigmas are needed for exactly {', '.join(given)} (0 for one that is errorless); "
                f"got {', '.join(sigmas) or 'none'}"
            )
        deviations = np.array([parameter_value(name, sigmas[name]) for name in given])
        if (deviations < 0).any() or (deviations > 1e15).any():
            raise InputError("a parameter's sigma cannot be negative or beyond 1e15")
        covariance = np.diag(deviations**2)
    if covariance is None or not given:
        return None
    matrix = as_floats(covariance, "the parameters' covariance")
    if matrix.shape != (len(given),) * 2:
        raise InputError(
            f"expected a {len(given)} x {len(given)} covariance of {', '.join(given)}; "
            f"got shape {matrix.shape}"
        )
    # Metres stand beside radians, so each parameter is judged on its own scale.
    scale = np.sqrt(np.abs(np.diagonal(matrix)))
    scale[(scale == 0) | ~np.isfinite(scale)] = 1.0
    try:
        Covariance.from_dense(matrix / scale / scale[:, None], 1)
    except InputError:
        raise InputError(
            "the parameters' covariance is not finite, symmetric and positive semi-definite"
        ) from None
    slots = [known.index(name) for name in given]
    full = np.zeros((len(known), len(known)))
    full[np.ix_(slots, slots)] = (matrix + matrix.T) / 2
    return read_only(full)
