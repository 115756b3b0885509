"""A fitted tie or a site calibration, which knows the references that it runs between."""

from __future__ import annotations

from dataclasses import dataclass, replace

from frames.catalog.entries import Operation
from frames.catalog.methods import kind_of
from frames.conversion.site.calibration import (
    SiteCalibration,
    Transformation,
    chain_of,
    describe_transformation,
    ends_of,
    from_chain,
)
from frames.conversion.steps.helmert import GivenStep
from frames.conversion.steps.step import Description, Run, Step
from frames.core.points import Points, evolve
from frames.geodesy.reference import Reference
from frames.helmert.transformation import Helmert, without_covariance


@dataclass(frozen=True)
class Fitted(GivenStep):
    """It converts and checks the points itself, so they get the labels of ``source`` first."""

    transformation: Transformation
    source: Reference
    # The catalog's link that it is, if it is one.
    link: Operation | None = None

    def __str__(self) -> str:
        is_site = isinstance(self.transformation, SiteCalibration)
        return str(self.link or ("the site calibration" if is_site else "the transformation"))

    def apply(self, points: Points, run: Run) -> Points:
        source = self.source
        frame = source.frame if self.link is None else self.link.source
        labelled = evolve(points, frame=frame, crs=source.crs, height_kind=source.height_kind)
        result = self.transformation.apply(labelled)
        return result if self.link is None else evolve(result, frame=self.link.target)

    @property
    def dates(self) -> bool:
        ends = ends_of(self.transformation)
        return ends is not None and ends.result_epoch is not None

    def exact(self) -> Step:
        if isinstance(self.transformation, Helmert):
            return replace(self, transformation=without_covariance(self.transformation))
        chain = chain_of(self.transformation)
        errorless = replace(chain, state=replace(chain.state, covariance=None))
        return replace(self, transformation=from_chain(errorless))

    def describe(self, given: Points, result: Points) -> Description:
        if self.link is not None:
            return Description(f"{kind_of(self.link.method)}, {self}", operation=self.link)
        kind = "helmert" if isinstance(self.transformation, Helmert) else "site"
        return self.described(kind, "Is", f"a {describe_transformation(self.transformation)}")
