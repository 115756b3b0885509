"""The numbers behind a `Helmert`, which the rest of this package works on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frames.core.covariance import Covariance
from frames.datum.similarity import PARAMETERS, parameter_value
from frames.geodesy.axes import axes_matrix, parse_axes
from frames.geodesy.epochs import decimal_year
from frames.helmert.model import CONVENTIONS, Parametrisation
from frames.support.arrays import Floats, as_floats, read_only
from frames.support.errors import InputError, choose, suggestion

# Exports are judged this far from the origin, and this many years either side of the epoch.
_REACH = 6.4e6
_YEARS = 30.0


@dataclass(frozen=True, eq=False)
class State:
    """``vector`` holds every parameter and then every rate; ``names`` says which are in use.

    ``covariance`` is as large as ``vector``. The inverse or the product of small-angle or
    time-dependent transformations is not quite a Helmert transformation. Then ``steps`` holds
    what is really applied, as pairs of a state and whether it is inverted, and ``vector`` holds
    the nearest parameters.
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

    @property
    def slots(self) -> list[int]:
        """Where ``names`` are in ``vector``."""
        return [all_names(self.model.dimension).index(name) for name in self.names]

    @property
    def values(self) -> Floats:
        return self.vector[: len(self.model.names)]

    @property
    def rates(self) -> Floats:
        return self.vector[len(self.model.names) :]

    @property
    def time_dependent(self) -> bool:
        return any(name[0] == "d" for name in self.names)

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
        whole = {"rx", "ry", "rz"} <= set(self.names)
        return whole and not self.time_dependent and self.model.locked(self.values)

    @property
    def chain(self) -> tuple[tuple[State, bool], ...]:
        """The steps to apply: ``steps``, or this state alone."""
        bare = replace(self, covariance=None, source_axes=None, target_axes=None)
        return self.steps or ((bare, False),)

    def elapsed(self, epoch: Any) -> Floats:
        """Years from the reference epoch, in the shape of ``epoch``."""
        if epoch is None or self.epoch is None or not self.time_dependent:
            return np.zeros(())
        return np.asarray(epoch - self.epoch)

    def values_at(self, epoch: Any) -> Floats:
        return self.values + self.elapsed(epoch)[..., None] * self.rates

    def derivatives(self, epoch: Any) -> Floats:
        """Derivatives of ``[M | t]``, which acts on ``[x - pivot, 1]``, by each parameter."""
        return self.model.derivatives(self.values_at(epoch), about_axes=self.about_axes)

    def matrix(self, epoch: Any) -> Floats:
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

    def matrix_rate(self, epoch: Any) -> Floats:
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
        """A `matrix` for coordinates in ``source_axes`` and ``target_axes``."""
        size = self.model.dimension + 1
        if self.source_axes is None and self.target_axes is None:
            return matrix
        return axes_matrix(self.target_axes, size).T @ matrix @ axes_matrix(self.source_axes, size)


def all_names(dimension: int) -> tuple[str, ...]:
    """Every parameter, then every rate."""
    return PARAMETERS[dimension] + tuple(f"d{name}" for name in PARAMETERS[dimension])


def departure(first: State, second: State) -> float:
    """A bound, in metres, on how differently two states move any point on the Earth."""
    epoch = first.epoch if first.time_dependent else second.epoch
    epochs = [None] if epoch is None else [epoch - _YEARS, epoch, epoch + _YEARS]
    gaps = [(first.matrix(when) - second.matrix(when))[:-1] for when in epochs]
    return max(
        float(np.linalg.norm(gap[:, :-1], 2) * _REACH + np.linalg.norm(gap[:, -1])) for gap in gaps
    )


def build(
    parameters: Mapping[str, Any],
    *,
    dimension: int | None = None,
    convention: str | None = None,
    exact: bool = True,
    pivot: Any = None,
    epoch: Any = None,
    covariance: Any = None,
    sigmas: Mapping[str, Any] | None = None,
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
    known = all_names(dimension)
    for name in parameters:
        if name not in known:
            raise InputError(
                f"{name!r} is not a parameter in {dimension}D{suggestion(name, known)}; "
                f"there are {', '.join(known)}"
            )
    convention = None if convention is None else choose(convention, CONVENTIONS, "convention")
    state = State(
        Parametrisation(dimension, convention, bool(exact)),
        tuple(name for name in known if name in parameters),
        read_only(np.array([parameter_value(name, parameters.get(name, 0.0)) for name in known])),
        read_only(pivot),
        None if epoch is None else decimal_year(epoch),
        _full_covariance(list(parameters), known, covariance, sigmas),
        source_axes=None if source_axes is None else parse_axes(source_axes),
        target_axes=None if target_axes is None else parse_axes(target_axes),
    )
    _check(state)
    return state


def _check(state: State) -> None:
    if state.model.convention is None and any("r" in name for name in state.names):
        raise InputError(f"rotations need a convention: {' or '.join(CONVENTIONS)}")
    if state.time_dependent and state.epoch is None:
        raise InputError("rates need a reference epoch")
    if state.values[-1] <= -1:
        raise InputError(f"s is the scale minus 1, and must be above -1; got {state.values[-1]}")
    if max(np.abs(state.vector).max(), np.abs(state.pivot).max()) > 1e15:
        raise InputError("a parameter or the pivot is beyond 1e15; check the units")


def _full_covariance(
    given: list[str], known: tuple[str, ...], covariance: Any, sigmas: Mapping[str, Any] | None
) -> Floats | None:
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
