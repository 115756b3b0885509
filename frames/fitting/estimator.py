"""Setting up a Helmert fit: what `fit`, `align` and `compare` all call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from frames.core.covariance import Covariance
from frames.datum.similarity import rate_of
from frames.fitting.closed_form import centroid
from frames.fitting.estimation import FitSolution, least_squares
from frames.fitting.pairs import Observed, Pairs
from frames.fitting.start import starting_state
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.state import State, build
from frames.helmert.transformation import Helmert, from_state
from frames.leastsquares import statistics
from frames.leastsquares.statistics import Summary
from frames.support.arrays import Floats

# Where both sets are at one epoch, rates are the same whichever it is.
_ANY_EPOCH = 2000.0


@dataclass(frozen=True)
class Estimator:
    """Fits one choice of parameters to any pairs: ``estimator(pairs)``.

    ``draft`` names the parameters. If ``central``, the estimate turns about the centroid.
    ``start`` gives starting values. The columns of ``free`` are the only combinations of the
    parameters that may change from those.
    """

    draft: State
    central: bool
    start: Callable[[State, Pairs], tuple[State, State | None]] = starting_state
    free: Floats | None = None

    @staticmethod
    def of(
        parameters: Sequence[str],
        dimension: int,
        *,
        rates: bool = False,
        convention: str = POSITION_VECTOR,
        exact: bool = True,
        epoch: float | None = None,
        about_centroid: bool = False,
    ) -> Estimator:
        """An estimator of ``parameters``, and with ``rates`` of their rates too.

        With every translation free the pivot is a matter of form, and the centroid, which is best
        conditioned, is taken. Otherwise it is the origin, unless ``about_centroid``.
        """
        names = list(parameters)
        if rates:
            names += map(rate_of, parameters)
            epoch = _ANY_EPOCH if epoch is None else epoch
        draft = _zeros(tuple(names), dimension, convention, exact, epoch)
        return Estimator(draft, draft.translates or about_centroid)

    @property
    def unknowns(self) -> int:
        return len(self.draft.names) if self.free is None else self.free.shape[1]

    def __call__(self, pairs: Pairs) -> FitSolution:
        draft = self.draft
        if self.central and len(pairs):
            draft = replace(draft, pivot=centroid(pairs.positions()[0]))
        start, rival = self.start(draft, pairs)
        return least_squares(start, pairs, rival, self.free)


@lru_cache(maxsize=64)
def _zeros(
    names: tuple[str, ...], dimension: int, convention: str, exact: bool, epoch: float | None
) -> State:
    zeros = dict.fromkeys(names, 0.0)
    return build(zeros, dimension=dimension, convention=convention, exact=exact, epoch=epoch)


def helmert_between(
    source: Floats,
    target: Floats,
    parameters: Sequence[str],
    weights: Floats | None = None,
    *,
    about_centroid: bool = False,
) -> Helmert:
    """The least-squares transformation of ``(n, d)`` coordinates, without a covariance.

    ``weights`` has one a point, and may be zero. For the pivot see `Estimator.of`.
    """
    dimension = source.shape[1]
    estimator = Estimator.of(parameters, dimension, about_centroid=about_centroid)
    if not parameters:
        return from_state(estimator.draft)
    covariance = None
    if weights is not None:
        used = weights > 0
        source, target = source[used], target[used]
        covariance = Covariance.from_sigmas(np.outer(weights[used] ** -0.5, np.ones(dimension)))
    pairs = Pairs(Observed(source, None), Observed(target, covariance), dimension)
    return from_state(estimator(pairs).state)


def summarise(solution: FitSolution, *, weighted: bool, confidence: float) -> Summary:
    """A fit's statistics. Unit weights state no precision, so they get no global test."""
    summary = statistics.summarise(
        observations=solution.step.conditions,
        unknowns=solution.unknowns,
        defect=0,
        vtpv=solution.step.vtpv,
        confidence=confidence,
    )
    return summary if weighted else Summary(**{**vars(summary), "global_test": None})
