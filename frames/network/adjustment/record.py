"""What an adjustment keeps for its report and for other verbs: the solution in one datum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from frames.core.covariance import Covariance, Inverse, OperatorCovariance
from frames.core.points import Points, after, attach, evolve
from frames.datum.adjusted import Adjusted
from frames.datum.constraints import Constraints
from frames.datum.freedom import Freedom
from frames.datum.new_frame import DefinedFrame
from frames.datum.s_transformation import STransformation, change_datum
from frames.datum.similarity import is_rotation
from frames.geodesy.coordinate_systems import Geocentric
from frames.leastsquares import statistics
from frames.network.adjustment import quality, summary
from frames.network.adjustment.estimates import BlockEstimates, block_estimates, mechanism_estimates
from frames.network.adjustment.job import AdjustmentOutcome
from frames.network.adjustment.linkage import PropagatedInverse
from frames.observations.kinds import Kind
from frames.support.arrays import Floats, Indices, Mask, read_only

if TYPE_CHECKING:
    from frames.network.telescopes.tie import LocalTie


@dataclass(frozen=True, eq=False)
class AdjustmentRecord:
    """An outcome under the ``constraints`` of a datum."""

    outcome: AdjustmentOutcome
    tests: quality.OutlierTests
    constraints: Constraints
    # What the measured observations leave free, before any point is fixed; None if there are none.
    released: Freedom | None
    # The frame of the result, if it is not simply that of the a priori points.
    frame: DefinedFrame | None = None

    @property
    def freedom(self) -> Freedom:
        return self.outcome.solution.freedom

    @property
    def variance_factor(self) -> float:
        return self.outcome.variance_factor

    @cached_property
    def rows(self) -> Indices:
        """The network's points that the result has."""
        return summary.kept_points(self.outcome)

    @cached_property
    def working(self) -> Points:
        """Every point of the network in working coordinates, those that took no part included."""
        solution, apriori = self.outcome.solution, self.outcome.apriori
        points = evolve(
            apriori,
            coordinates=solution.coordinates,
            covariance=self._covariance(),
            velocities=None,
        )
        if self.freedom.defect:
            minimum = self.constraints.split(self.freedom.basis(solution.coordinates))[0]
            points = change_datum(points, apriori, self.freedom, minimum)
        # A coordinate that no observation bears on keeps its given value and sigma.
        if apriori.sigmas is not None and (passed := apriori.sigmas * ~solution.model.active).any():
            assert points.covariance is not None
            points = evolve(points, covariance=points.covariance + Covariance.from_sigmas(passed))
        return after(points, "estimated")

    def _covariance(self) -> Covariance:
        solution = self.outcome.solution
        unknowns = solution.model.unknowns
        inverse: Inverse = solution.inverse
        numbers = unknowns.numbers
        if solution.expansion is not None:
            placed = np.flatnonzero(unknowns.dependent)
            inverse = PropagatedInverse(solution.inverse, solution.expansion[placed])
            numbers = numbers.copy()
            numbers[unknowns.dependent] = unknowns.size + np.arange(len(placed))
        return OperatorCovariance(inverse, numbers).scaled(self.variance_factor)

    @cached_property
    def points(self) -> Points:
        """The result's points, in the user's form."""
        points = attach(self.shown(self.working), self._adjusted())
        points = points if self.frame is None else self.frame.label(points)
        if sites := self.outcome.problem.sites:
            from frames.network.telescopes.tie import with_sites

            points = with_sites(points, [site for site in sites if site.point in points.names])
        return points

    def _adjusted(self) -> Adjusted:
        model = self.outcome.solution.model
        free = None if self.released is None else self.released.parameters
        by_vectors = Kind.VECTOR in model.observations.by_kind
        if free and model.geocentric and sum(map(is_rotation, free)) == 1 and not by_vectors:
            # That rotation is about the vertical, whichever geocentric axis it was named after.
            free = tuple("rz" if is_rotation(name) else name for name in free)
        active = model.active[self.rows]
        in_horizontal = active[:, 0] & (model.dimension > 1)
        in_height = active[:, -1] & (model.dimension != 2)
        observed = None if active.all() else np.column_stack([in_horizontal, in_height])
        return Adjusted(self.outcome.solution.dof, self.variance_factor, free, observed)

    @cached_property
    def projection(self) -> STransformation:
        """S, which takes errors into this datum."""
        basis = self.freedom.basis(self.working.coordinates)
        return STransformation(basis, self.constraints.split(basis)[0])

    @cached_property
    def blocks(self) -> list[BlockEstimates]:
        """The setup heights, and the further unknowns that were asked for."""
        return block_estimates(self.outcome)

    @cached_property
    def deflection_effects(self) -> Floats | None:
        """`summary.deflection_effects`, for the result's points."""
        if self.outcome.problem.space.placement is None:
            return None
        effects = summary.deflection_effects(self.outcome, lambda: self.projection)
        return None if effects is None else effects[self.rows]

    @cached_property
    def unchecked(self) -> Mask:
        """Which of all the observations are used, with next to no redundancy."""
        return self.spread(quality.unchecked(self.outcome.solution), 0.0) > 0

    @cached_property
    def tie(self) -> LocalTie | None:
        """The telescopes and the points of the local tie, if either was asked for."""
        problem = self.outcome.problem
        if not (problem.options.mechanisms or problem.sites):
            return None
        from frames.network.telescopes.result import adjusted_telescope
        from frames.network.telescopes.telescope import Telescope
        from frames.network.telescopes.tie import LocalTie, tie_members

        telescopes = tuple(
            adjusted_telescope(each.mechanism, each.values, each.covariance, each.deflection)
            for each in mechanism_estimates(self.outcome, self.projection)
            if isinstance(each.mechanism, Telescope)
        )
        names = [mechanism.name for mechanism in problem.options.mechanisms]
        members = tie_members(
            self.points, problem.observations, self.working.names, names, problem.sites
        )
        return LocalTie(members, telescopes)

    @cached_property
    def rough_heights(self) -> Mask:
        """The points without a height, which need some to be written as geocentric ones."""
        space, coordinates = self.outcome.problem.space, self.outcome.solution.coordinates
        if not (space.converted and isinstance(space.system, Geocentric)):
            return np.zeros(len(coordinates), dtype=bool)
        return np.isnan(coordinates[:, 2]) & self.outcome.solution.model.active[:, 0]

    def shown(self, points: Points) -> Points:
        """Working points as the result has them."""
        if (rough := self.rough_heights).any():
            placement = self.outcome.solution.model.placement
            assert placement is not None and placement.stand_ins is not None
            coordinates = np.array(points.coordinates)
            coordinates[rough, 2] = placement.stand_ins[rough, 2]
            points = evolve(points, coordinates=coordinates)
        kept = points if len(self.rows) == len(points) else points.select(self.rows)
        return self.outcome.problem.space.back(kept)

    def spread(self, values: ArrayLike, absent: float = np.nan) -> Floats:
        """Values of the observations that were used, as values of all of them."""
        spread = np.full(len(self.outcome.used), absent)
        spread[self.outcome.used] = values
        return read_only(spread)

    def confidence_scale(self, confidence: float | None, rank: int) -> float:
        """From a standard ellipse or ellipsoid to one of this confidence."""
        estimated = self.outcome.problem.options.sigma == "aposteriori"
        dof = self.outcome.solution.dof if estimated else 0
        return statistics.confidence_scale(confidence, rank, dof)
