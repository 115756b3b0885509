"""Setting up a Helmert fit: what `fit`, `align` and `compare` all call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frames.core.covariance import Covariance
from frames.core.result import Statistics
from frames.fitting.estimation import Estimate, estimate
from frames.fitting.pairs import Observed, Pairs
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.state import State, build
from frames.helmert.transformation import Helmert, from_state
from frames.leastsquares import statistics
from frames.support.arrays import Floats

# Where both sets are at one epoch, rates are the same whichever it is.
_ANY_EPOCH = 2000.0


@dataclass(frozen=True)
class Estimator:
    """Fits one choice of parameters to any pairs: ``estimator(pairs)``.

    ``draft`` names the parameters. If ``central``, the estimate turns about the centroid.
    """

    draft: State
    central: bool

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
            names += [f"d{name}" for name in parameters]
            epoch = _ANY_EPOCH if epoch is None else epoch
        draft = build(
            dict.fromkeys(names, 0.0),
            dimension=dimension,
            convention=convention,
            exact=exact,
            epoch=epoch,
        )
        return Estimator(draft, draft.translates or about_centroid)

    def __call__(self, pairs: Pairs) -> Estimate:
        return estimate(self.draft, pairs, central=self.central)


def helmert_between(
    source: Floats, target: Floats, parameters: Sequence[str], weights: Floats | None = None
) -> Helmert:
    """The least-squares transformation of ``(n, d)`` coordinates, without a covariance.

    ``weights`` has one a point, and may be zero. For the pivot see `Estimator.of`.
    """
    dimension = source.shape[1]
    estimator = Estimator.of(parameters, dimension)
    if not parameters:
        return from_state(estimator.draft)
    covariance = None
    if weights is not None:
        used = weights > 0
        source, target = source[used], target[used]
        covariance = Covariance.from_sigmas(np.outer(weights[used] ** -0.5, np.ones(dimension)))
    pairs = Pairs(Observed(source, None), Observed(target, covariance), dimension)
    return from_state(estimator(pairs).state)


def summarise(solution: Estimate, *, weighted: bool, confidence: float) -> Statistics:
    """A fit's statistics. Unit weights state no precision, so they get no global test."""
    summary = statistics.summarise(
        observations=solution.step.conditions,
        unknowns=len(solution.state.names),
        defect=0,
        vtpv=solution.step.vtpv,
        confidence=confidence,
    )
    return summary if weighted else Statistics(**{**summary, "global_test": None})
