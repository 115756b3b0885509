"""What the design of a network gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from frames.core.points import Points
from frames.core.result import Result, Statistics
from frames.network.adjustment.result import Adjustment
from frames.network.design.plan import PlannedNetwork
from frames.observations.network import Network
from frames.support.arrays import Floats, Mask, read_only
from frames.support.errors import counted


class DesignStatistics(Statistics):
    """The counts, the ``trace`` of Qxc in m², and the ``excess`` over the criterion."""

    observations: int
    unknowns: int
    defect: int
    dof: int
    vtpv: None
    sigma0: None
    trace: float
    excess: float | None


@dataclass(frozen=True)
class DesignRecord:
    """The plan as given, an adjustment that has its datum, and the criterion in words."""

    plan: PlannedNetwork
    nominal: Adjustment
    criterion: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Design(Result[DesignRecord]):
    """What `frames.design` returns. Arrays by observation are in the plan's order.

    Attributes
    ----------
    weights
        In 1/m² and 1/rad². Zero for an observation that can be dropped.
    repetitions
        How often each must be measured with the instrument, if errors average out; NaN where
        the instrument's sigma is not known.
    points
        The planned points with the covariance Qxc that the weights give. They have none if
        negative weights make Qxc indefinite.
    variances
        The diagonal of Qxc in m², point by point.
    wanted
        The same points with the criterion as their covariance, or None without a criterion.
    misfit
        ``d'd`` in m⁴, the sum of the squared elements of the criterion minus Qxc; or None.
    statistics
        The counts, with ``trace``, and ``excess``: the largest factor by which a point's error
        ellipse must shrink to fit inside the one wanted.
    network
        The plan with the designed sigmas and without the dropped observations, and
    prediction
        its adjustment with errorless values, for relative ellipses and the like. Both are None
        if a weight is negative.
    redundancy, detectable_errors
        Each observation's redundancy number and minimal detectable error; NaN if it is dropped.
    method
        The method that gave the weights, or None if the sigmas were given.
    alternatives
        The designs of the other plans, by label.
    """

    weights: Floats
    repetitions: Floats
    points: Points
    variances: Floats
    wanted: Points | None
    misfit: float | None
    statistics: DesignStatistics
    network: Network | None
    prediction: Adjustment | None
    redundancy: Floats
    detectable_errors: Floats
    method: str | None
    alternatives: Mapping[str, Design]
    warnings: tuple[str, ...]

    _record: DesignRecord
    _report = "design"

    def __repr__(self) -> str:
        misfit = "" if self.misfit is None else f", misfit {self.misfit:.6g}"
        return f"<Design: {counted(len(self.weights), 'observation')}{misfit}>"

    @property
    def sigmas(self) -> Floats:
        """The sigma that each observation needs, in metres or radians; NaN without a weight."""
        return read_only(np.where(self.weights > 0, self.weights, np.nan) ** -0.5)

    @property
    def dropped(self) -> Mask:
        """Which observations are not needed."""
        return read_only(self.weights == 0)

    @property
    def residuals(self) -> Floats:
        """All NaN: nothing has been measured yet."""
        return read_only(np.full(len(self.weights), np.nan))

    @property
    def ranking(self) -> dict[str, Design]:
        """This design, as ``"plan"``, and its alternatives, best first.

        The best has the least misfit or, without a criterion, the least mean variance. Designs
        with negative weights come last.
        """
        designs = {"plan": self, **self.alternatives}
        return dict(sorted(designs.items(), key=lambda item: item[1]._rank()))

    def _rank(self) -> tuple[bool, float]:
        figure = float(np.nanmean(self.variances)) if self.misfit is None else self.misfit
        return bool(self.weights.min() < 0), figure
