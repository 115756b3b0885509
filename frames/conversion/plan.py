"""A transformation settled to the last step, which any number of points can then go through."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frames.catalog.areas import DEEPEST, Area
from frames.catalog.plates import PlateMotion
from frames.catalog.routing import Steps
from frames.conversion import timing
from frames.conversion.fast import dispatch as tuned
from frames.conversion.findings import Findings
from frames.core.coordinates import converted, require_plan, with_heights, without_heights
from frames.core.points import Points, evolve, given_names, locate, origin_of, require_known
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError

_DEEP = "deep inside the Earth: check that the coordinates are what the CRS says, and in metres"


@dataclass(frozen=True)
class Side:
    """A frame's name, a CRS, and the chart; which is None for coordinates taken as they stand."""

    frame: str | None
    crs: str | None
    chart: CoordinateSystem | None
    # The CRS that was asked for, where ``crs`` is its projection without its datum.
    asked: str | None = None


@dataclass(frozen=True)
class Bounds:
    """An area, how many degrees beyond it are still allowed, and what is said of the rest."""

    area: Area
    margin: float
    doubt: str


@dataclass(frozen=True)
class Plan:
    """In order: ``before``, to geocentric, the change of epoch, ``helmert``, out, and ``after``.

    ``before`` and ``after`` are ties between a site's own coordinates and a map grid.
    """

    source: Side
    target: Side
    steps: Steps = ()
    helmert: Helmert | None = None
    before: Helmert | None = None
    after: Helmert | None = None
    epoch: Floats | None = None
    to_epoch: Floats | None = None
    plate: PlateMotion | None = None
    bounds: tuple[Bounds, ...] = ()
    # Whether x, y, z that are nowhere near the Earth's surface are refused.
    strict: bool = False
    # What is left out of the result's uncertainty, and any other warnings of the whole job.
    omitted: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()

    @cached_property
    def bare(self) -> Plan:
        """The same without the parameters' covariance, for coordinates alone."""
        helmerts = {key: getattr(self, key) for key in ("helmert", "before", "after")}
        for key, helmert in helmerts.items():
            if helmert is not None and helmert._state.covariance is not None:
                helmerts[key] = Helmert._of(replace(helmert._state, covariance=None))
        return replace(self, **helmerts)

    def run(self, points: Points) -> tuple[Points, Findings]:
        """The points transformed, and what was doubtful about them."""
        findings = Findings()
        points = timing.dated(points, self.epoch)
        self._require_epochs(points)
        result = self._quickly(points, findings)
        if result is None:
            result = self.plainly(points, findings)
        self._check_epochs(result, findings)
        metadata = dict(result._metadata)
        if record := metadata.get("adjustment"):  # Its datum held for the old coordinates only.
            metadata["adjustment"] = {key: record[key] for key in ("dof", "variance_factor")}
        labels = {"frame": self.target.frame, "crs": self.target.crs, "_metadata": metadata}
        return evolve(result, **labels), findings

    def plainly(self, points: Points, findings: Findings) -> Points:
        """Step by step, with velocities and covariance."""
        require_known(points, "a transformation")
        if self.before is not None:
            points = self.before.apply(points)
        source, target = self.source.chart, self.target.chart
        flat = points.dimension == 2 and source is not None
        if source is not None:
            if flat:
                require_plan(points, source, *filter(None, [target]))
            points = converted(with_heights(points) if flat else points, source, Geocentric())
            self._check_places(points, findings)
        points = timing.at_epochs(points, self.to_epoch, self.plate)
        if self.helmert is not None:
            points = tuned.for_points(self.helmert, points).apply(points)
        if target is None:
            return evolve(points, form="cartesian") if points.geocentric else points
        if source is None:
            self._require_on_earth(points)
            self._check_places(points, findings)
        points = converted(points, Geocentric(), target)
        points = without_heights(points) if flat else points
        return points if self.after is None else self.after.apply(points)

    def _quickly(self, points: Points, findings: Findings) -> Points | None:
        """By the compiled loop, or None if the job is small or carries more than coordinates."""
        source, target, helmert = self.source.chart, self.target.chart, self.helmert or Helmert()
        carried = (points.covariance, points.velocities, points.axes, helmert._state.covariance)
        extras = (*carried, self.to_epoch, self.plate, self.before, self.after)
        if len(points) < tuned.THRESHOLD or any(extra is not None for extra in extras):
            return None
        if source is None or target is None or (terms := tuned.polynomial(helmert)) is None:
            return None
        given = points
        if points.dimension == 2:
            require_plan(points, source, target)
            given = with_heights(points)
        if not tuned.suits(source):
            given, source = converted(given, source, Geocentric()), Geocentric()
        inner = target if tuned.suits(target) else Geocentric()
        limits = [bounds.area.limits(bounds.margin) for bounds in self.bounds]
        coordinates, (faults, *counts) = tuned.transformed(
            given.coordinates, given.epochs, terms, (source, inner), limits
        )
        if faults:
            if origin_of(points) is None:  # An array, which only now gets the checks of `Points`.
                Points(given_names(points), points.coordinates, form=points.form)
            return None
        self._count_places(given, source, counts, findings)
        result = evolve(given, coordinates=coordinates, form=inner.form)
        result = result if inner is target else converted(result, inner, target)
        return without_heights(result) if points.dimension == 2 else result

    def _require_on_earth(self, points: Points) -> None:
        if points.dimension < 3 or (len(points) and self._doubtful(points.coordinates, None).all()):
            raise InputError(
                f"{locate(points)}the points do not come out geocentric; if they are on a grid, "
                "name it with --from-crs, or as the crs of their link in the catalog"
            )

    def _check_places(self, points: Points, findings: Findings) -> None:
        counts = [int(self._doubtful(points.coordinates, test).sum()) for test in self._tests]
        self._count_places(points, Geocentric(), counts, findings)

    @property
    def _tests(self) -> tuple[Bounds | None, ...]:
        """None stands for the test of depth."""
        return (None, *self.bounds)

    @staticmethod
    def _doubtful(geocentric: Floats, bounds: Bounds | None) -> Mask:
        if bounds is None:
            return np.asarray(np.einsum("ni,ni->n", geocentric, geocentric) < DEEPEST**2)
        return bounds.area.excludes(geocentric, bounds.margin)

    def _count_places(
        self, points: Points, chart: CoordinateSystem, counts: list[int], findings: Findings
    ) -> None:
        if self.strict and counts[0] == len(points) > 0:
            raise InputError(
                f"{locate(points)}x, y, z are not geocentric metres; say what they are with "
                "--from-crs: geographic for (lon, lat, h), or a grid such as EPSG:25830"
            )
        for bounds, count in zip(self._tests, counts, strict=True):

            def test(part: slice, bounds: Bounds | None = bounds) -> Mask:
                return self._doubtful(chart.geocentric(points.coordinates[part]), bounds)

            findings.count(_DEEP if bounds is None else bounds.doubt, int(count), points, test)

    def _require_epochs(self, points: Points) -> None:
        helmerts = filter(None, [self.before, self.helmert, self.after])
        if points.epochs is not None or not any(helmert.time_dependent for helmert in helmerts):
            return
        moving = [str(step) for step in self.steps if step.link.helmert.time_dependent]
        raise InputError(
            f"{locate(points)}{moving[0] if moving else 'this transformation'} changes with time, "
            "so it needs the epoch of the coordinates; give --epoch, or an epoch column"
        )

    def _check_epochs(self, points: Points, findings: Findings) -> None:
        for step in self.steps:
            epoch = step.link.holds_at
            if epoch is None or points.epochs is None:
                continue
            findings.note(
                f"not at {epoch:g}, the one epoch at which {step} holds: the motion since then is "
                f"not allowed for; pass through it with --to-epoch {epoch:g}",
                points,
                np.abs(points.epochs - epoch) > 0.01,
            )
