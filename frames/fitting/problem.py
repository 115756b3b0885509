"""A fit as it is posed: the points in the coordinates that the parameters act on, and the model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from frames.datum.similarity import PARAMETERS, choose_parameters
from frames.fitting.estimator import Estimator
from frames.fitting.pairing import Pairing
from frames.fitting.pairs import Pairs
from frames.fitting.partial import partial_pairs
from frames.fitting.space import Space, choose_space
from frames.helmert.passage import entered
from frames.support.errors import InputError
from frames.support.options import option

if TYPE_CHECKING:
    from frames.conversion.site.chain import SiteChain

ParameterChoice = str | Iterable[str]


@dataclass(frozen=True)
class Problem:
    """``given`` has both sets as they were written, and ``pairing`` as the parameters take them.

    ``site`` has the other steps of a site calibration.
    """

    given: Pairing
    pairing: Pairing
    space: Space
    estimator: Estimator
    pairs: Pairs
    site: SiteChain | None = None

    @property
    def weighted(self) -> bool:
        """Whether either set states its precision."""
        return self.given.source.covariance is not None or self.given.target.covariance is not None


def helmert_problem(
    given: Pairing,
    *,
    estimate: ParameterChoice | None,
    dimension: int | None,
    convention: str,
    exact: bool,
    about_centroid: bool,
) -> Problem:
    """Pose the fit of a Helmert transformation."""
    estimate = estimate if estimate is None or isinstance(estimate, str) else list(estimate)
    space = choose_space(given.source, given.target, dimension, along_axes=_along_axes(estimate))
    size, ends = space.dimension, space.ends
    if space.horizontal_only and given.rates:
        raise InputError(f"{option('rates', True)} needs heights in both sets")
    estimator = Estimator.of(
        _parameters(estimate, size),
        size,
        rates=given.rates,
        convention=convention,
        exact=exact,
        epoch=given.epoch,
        about_centroid=about_centroid,
    )
    source = entered(given.source, ends.source, size, ends.heights)
    if space.horizontal_only or (ends.target.converts and np.isnan(given.target.coordinates).any()):
        pairing = replace(given, source=source)
        return Problem(given, pairing, space, estimator, partial_pairs(pairing, ends, estimator))
    target = entered(given.target, ends.target, size)
    unchanged = source is given.source and target is given.target
    pairing = given if unchanged else replace(given, source=source, target=target)
    return Problem(given, pairing, space, estimator, pairing.pairs(size))


def _parameters(estimate: ParameterChoice | None, size: int) -> tuple[str, ...]:
    if estimate is None:
        return PARAMETERS[size] if size > 1 else ("tz",)
    if names := choose_parameters(estimate, size):
        return names
    raise InputError(f"nothing to estimate; choose from {', '.join(PARAMETERS[size])}")


def _along_axes(estimate: ParameterChoice | None) -> bool:
    """Whether a choice in 3D would mean something else along other axes."""
    if estimate is None:
        return False
    try:
        names = set(choose_parameters(estimate, 3))
    except InputError:
        return False  # It may be a choice in the plane, and is checked once the dimension is known.
    groups = (set(PARAMETERS[3][:3]), set(PARAMETERS[3][3:6]))
    return any(names & group and not group <= names for group in groups)
