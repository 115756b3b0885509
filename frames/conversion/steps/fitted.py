"""A fitted tie or a site calibration, which knows the references that it runs between."""

from __future__ import annotations

from dataclasses import dataclass, replace

from frames.conversion.site.calibration import SiteCalibration, chain_of, from_chain
from frames.conversion.site.loading import Transformation, describe_transformation
from frames.conversion.steps.step import Description, Omission, Run, Step
from frames.core.points import Points, evolve
from frames.helmert.transformation import Helmert, without_covariance
from frames.support.errors import collected_warnings


@dataclass(frozen=True)
class Fitted(Step):
    """It converts and checks the points itself, so they get the labels stated for them first."""

    transformation: Transformation
    frame: str | None
    crs: str | None

    def __str__(self) -> str:
        is_site = isinstance(self.transformation, SiteCalibration)
        return "the site calibration" if is_site else "the transformation"

    def first(self, points: Points) -> Points:
        """As `apply`, with the warnings that hold for a whole job."""
        return self.transformation.apply(evolve(points, frame=self.frame, crs=self.crs))

    def apply(self, points: Points, run: Run) -> Points:
        with collected_warnings(hold=True):
            return self.first(points)

    def inverse(self) -> Step:
        return Fitted(self.transformation.inverse(), None, None)

    @property
    def needs_epoch(self) -> bool:
        return isinstance(self.transformation, Helmert) and self.transformation.time_dependent

    @property
    def adds_error(self) -> bool:
        return self.transformation.covariance is not None

    def exact(self) -> Step:
        if isinstance(self.transformation, Helmert):
            return replace(self, transformation=without_covariance(self.transformation))
        chain = chain_of(self.transformation)
        errorless = replace(chain, state=replace(chain.state, covariance=None))
        return replace(self, transformation=from_chain(errorless))

    def omits(self, given: Points) -> tuple[Omission, ...]:
        return () if self.adds_error else (Omission(str(self), "it has no sigmas"),)

    def describe(self, given: Points, result: Points) -> Description:
        error = "included" if self.adds_error else "it has no sigmas, so this is not included"
        what = describe_transformation(self.transformation)
        facts = [("Is", f"a {what}"), ("Uncertainty", error)]
        kind = "helmert" if isinstance(self.transformation, Helmert) else "site"
        return Description("the given transformation", facts, {"kind": kind, "uncertainty": error})
