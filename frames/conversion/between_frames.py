"""The plan from one named frame, or CRS, to another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from frames.catalog.catalog import Catalog, not_a_frame, resolve
from frames.catalog.entries import CatalogEntry, Leg, Legs, System, ellipsoid_of, is_own
from frames.catalog.grids import Grids
from frames.catalog.itinerary import Itinerary, Terminus, find_itinerary, frame_motion
from frames.catalog.operations import HeightOperation
from frames.catalog.plates import plate_motion
from frames.catalog.route import composed
from frames.conversion import bound, ends, heights, sides, timing
from frames.conversion.chain import Chain
from frames.conversion.ends import End
from frames.conversion.plan import Plan, Side
from frames.conversion.request import Request
from frames.conversion.steps.forms import OntoEllipsoid, PlanAlone
from frames.conversion.steps.helmert import HelmertLink
from frames.conversion.steps.motion import EpochChange, PlateVelocities
from frames.conversion.steps.places import PlaceCheck, bounds_of
from frames.conversion.steps.step import Step
from frames.conversion.steps.velocity_grid import GridVelocities
from frames.core.points import Points, evolve, locate
from frames.core.settling import require_ellipsoidal, warn_of_assumed_ellipsoid
from frames.geodesy.coordinate_systems import CoordinateSystem, Geocentric
from frames.geodesy.crs import alike, bound_crs, crs_name, lookup
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.heights import Height
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats
from frames.support.errors import InputError, warn
from frames.support.options import option

# So many points, evenly chosen, show where a job lies.
_SAMPLE = 10_000


def between_frames(
    catalog: Catalog, points: Points, request: Request, source: End, target: End
) -> Plan:
    """The route that the catalog gives, and any change of epoch on the way."""
    return _Planner(catalog, points, request, source, target).plan()


class _Planner:
    """Settles in turn the heights, the route, both sides, and the steps between them."""

    def __init__(
        self, catalog: Catalog, points: Points, request: Request, source: End, target: End
    ) -> None:
        self.catalog, self.points, self.request = catalog, points, request
        self.source, self.target = source, target
        self.grids = Grids.of(request.grids)
        # Only a change of epoch is asked for, or none that needs places on the Earth.
        self.idle = target.declared() is None and target.keyword is None

    def plan(self) -> Plan:
        self._settle_ellipsoids()
        self.given = heights.given_height(self.points, self.source, self._rough_system())
        self.wanted = heights.wanted_height(
            self.points, self.given, self.target, new_frame=self.request.target is not None
        )
        itinerary = self._itinerary()
        legs = () if itinerary is None else itinerary.legs
        before, middle, after = self._split(legs)
        tie = composed(middle) if middle and all(map(_is_helmert, middle)) else None
        inward, outward = self._sides(middle, tie, tied_in=bool(before))
        motion, legs_before = self._motion(itinerary, len(before), inward.system)
        chain = self._chain(middle, motion, legs_before - len(before), inward, outward)
        steps = [*(HelmertLink(leg, geocentric=False) for leg in before), *chain.steps]
        steps += [HelmertLink(leg, geocentric=False) for leg in after]
        self._warn_of_heights(chain, middle, outward)
        if after:
            outward = Side(legs[-1].target, None, None)
        # An ellipsoidal height that has passed a link unchanged is not the target's.
        height = Height() if chain.passed and not self.wanted.gravity_related else self.wanted
        plan = Plan(inward, sides.with_height(outward, height), tuple(steps), legs, tie)
        if itinerary is None:
            return plan
        checks = tuple(timing.epoch_checks(self.catalog, itinerary, legs_before))
        at_rest = len(motion) == 1 and isinstance(motion[0], EpochChange)
        provisional = at_rest and self.points.velocities is None
        return replace(plan, epoch_checks=checks, notes=itinerary.notes, provisional=provisional)

    def _settle_ellipsoids(self) -> None:
        """Where neither end names a datum, both must at least be on one ellipsoid."""
        source, target = self.source, self.target
        if source.reference is not None or target.reference is not None:
            return
        bare = source.crs is None and source.keyword is None and self.points.form == "geographic"
        if bound.shift_of(source.crs) or bound.shift_of(target.crs):
            return
        if target.crs is None or alike(source.ellipsoid, target.ellipsoid):
            if bare and not self.idle:
                warn_of_assumed_ellipsoid(self.points)
        elif bare:
            name = lookup(target.crs).ellipsoid.name
            warn_of_assumed_ellipsoid(self.points, f"the ellipsoid of the target's CRS ({name})")
            self.source = End(crs=ends.geographic_crs(None, target.ellipsoid, 3))
        elif not isinstance(self._rough_system(), Geocentric | None):
            raise InputError(
                f"{locate(self.points)}the points and {crs_name(target.crs)} are on different "
                "ellipsoids, and so in different datums, which neither names; give CRSs that do, "
                f"or the shift between them with {option('using')}"
            )

    def _rough_system(self) -> CoordinateSystem | None:
        """How the points are written, if they are places on the Earth before any tie."""
        try:
            return sides.reading(self.points, self.source, may_be_local=self.source.local)
        except InputError:  # It is raised again if the route turns out to need places.
            return None

    def _places(self) -> Floats | None:
        system = self._rough_system()
        if system is None or not len(self.points):
            return None
        sample = self.points.with_axes(None) if self.points.axes else self.points
        rows = sample.coordinates[:: 1 + len(sample) // _SAMPLE]
        rows = np.pad(rows, ((0, 0), (0, 3 - sample.dimension)))
        with np.errstate(invalid="ignore"):
            places = GRS80.geographic(system.geocentric(rows))[:, :2]
        places = places[np.isfinite(places).all(axis=1)]
        return places if len(places) else None

    def _itinerary(self) -> Itinerary | None:
        """The route, with a bound CRS's own shift at either end; None if no frame is named."""
        source, target, request = self.source, self.target, self.request
        leaves, enters = self._own_shifts()
        first, last = source.reference, target.reference
        head: Legs = ()
        tail: Legs = ()
        if leaves is not None:
            first = self._hub(leaves, None if enters else last)
            head = (bound.leg_of(leaves, source.name, first.name, self.grids, inverted=False),)
        if enters is not None:
            last = self._hub(enters, first)
            tail = (bound.leg_of(enters, target.name, last.name, self.grids, inverted=True),)
        if first is None and enters is not None and source.crs and bound_crs(source.crs):
            first = last  # The source's own shift is null: it is in WGS 84 already.
        if first is None:
            needs_geoid = self.given.system != self.wanted.system
            if last is not None or request.plate or request.via or needs_geoid:
                raise InputError(
                    f"{locate(self.points)}the frame of the points is not known; give "
                    f"{option('source')}"
                )
            return None
        if last is None and target.crs is not None:
            ends.with_crs(self.catalog, first, target.crs)
        found = find_itinerary(
            self.catalog,
            Terminus(first, None if head else source.crs, self.given.system),
            Terminus(last or first, None if tail else target.crs, self.wanted.system),
            via=request.via,
            places=self._places,
            grids=self.grids,
        )
        for message in found.warnings:
            warn(message)
        unchanged = not (head or found.legs or tail)
        idle = self.idle and request.to_epoch is None
        if isinstance(found.source, System) and unchanged and (idle or request.plate):
            raise not_a_frame(self.catalog, found.source)
        if not head:
            self.source = replace(source, reference=found.source)
        if not tail:
            self.target = replace(target, reference=found.target)
        return replace(found, legs=(*head, *found.legs, *tail))

    def _own_shifts(self) -> tuple[str | None, str | None]:
        """The CRS at each end, if its ``+towgs84`` or ``+nadgrids`` is needed for this job."""
        source, target = self.source, self.target
        leaves, enters = bound.shift_of(source.crs), bound.shift_of(target.crs)
        if target.reference is None and target.crs is None:
            return None, None
        if leaves and enters:
            if leaves == enters and alike(source.ellipsoid, target.ellipsoid):
                return None, None
        elif source.reference is not None and source.reference == target.reference:
            return None, None
        elif leaves and target.reference is None and bound_crs(target.crs or "") is None:
            raise InputError(
                f"{crs_name(source.crs or '')} has a shift to WGS 84, and "
                f"{crs_name(target.crs or '')} names no datum; give it the same {leaves} to stay "
                "in that datum, or +datum=WGS84 to leave it"
            )
        return (source.crs if leaves else None), (target.crs if enters else None)

    def _hub(self, crs: str, other: CatalogEntry | None) -> CatalogEntry:
        """Where a bound CRS's shift leads. A geocentric frame at the other end stands for that."""
        hub = resolve(self.catalog, bound.hub_of(crs))[0]
        if hub is None:
            raise InputError(f"{crs_name(crs)} has a shift to a CRS that names no datum")
        if other is None or other == hub or not isinstance(hub, System) or is_own(other):
            return hub
        listed = other in self.catalog.frames or other in self.catalog.systems
        if not listed or not alike(ellipsoid_of(other), GRS80):
            return hub
        if not ends.realises(other, hub):
            warn(
                f"the CRS's own {bound.shift_of(crs)} leads to {hub.name}; {other.name} is taken "
                "for that, which holds only to a metre or two"
            )
        return other

    def _split(self, legs: Legs) -> tuple[Legs, Legs, Legs]:
        """A tie from a site to a grid, the legs on the Earth, and a tie from a grid to a site."""
        before: Legs = ()
        after: Legs = ()
        if legs and legs[0].link.crs and not legs[0].inverted:
            before, legs = legs[:1], legs[1:]
            self.source = End(self.catalog.frame(before[0].target), before[0].link.crs)
            self.points = evolve(self.points, form="grid", crs=None)
        elif legs and legs[0].link.written_on and not legs[0].inverted and self.idle:
            grid = ends.crs_in_frame(self.catalog, legs[0].link.written_on, self.target.reference)
            self.target = replace(self.target, crs=grid)  # As the tie's control points were.
        if legs and legs[-1].link.crs and legs[-1].inverted:
            if self.target.crs or self.target.keyword:
                raise InputError(
                    f"{self.target.name} has coordinates of its own; leave out "
                    f"{option('target_crs')}"
                )
            legs, after = legs[:-1], legs[-1:]
            self.target = End(self.catalog.frame(after[0].source), after[0].link.crs)
        between_sites = self.source.local and self.target.local
        if any(leg.link.crs for leg in legs) or (_is_planar(legs) and not between_sites):
            raise InputError(
                "a tie in the plane or on a grid can only start or end a route, with the site as "
                'its source and the grid as its crs, such as crs = "EPSG:25830"; correct the '
                "catalog"
            )
        return before, legs, after

    def _sides(self, legs: Legs, tie: Helmert | None, *, tied_in: bool) -> tuple[Side, Side]:
        source, points = self.source, self.points
        may_be_local = source.local or (not legs and self.idle and not tied_in)
        system = None
        if not _is_planar(legs):
            may_be_local = may_be_local and self.request.plate is None
            system = sides.reading(points, source, may_be_local=may_be_local)
        moved = any(leg.source != leg.target and not _of_heights(leg) for leg in legs)
        outward = sides.writing(
            self.catalog, points.dimension, source, system, self.target, moved=moved, tie=tie
        )
        return sides.with_height(Side(source.name, source.crs, system), self.given), outward

    def _motion(
        self, itinerary: Itinerary | None, least: int, system: CoordinateSystem | None
    ) -> tuple[list[Step], int]:
        """The steps of any change of epoch, and the number of legs that come before them."""
        request, points = self.request, self.points
        moves = request.to_epoch is not None
        place, field = least, None
        if itinerary is not None and moves:
            place = max(least, timing.legs_before_motion(self.catalog, itinerary.legs))
        if itinerary is not None and request.plate is not None:
            frame = itinerary.source
            if place > least:
                frame = self.catalog.frame(itinerary.legs[place - 1].target)
            model, bias = request.plate_model, request.origin_rate_bias
            plate = plate_motion(self.catalog, request.plate, model, bias, frame, self.grids)
            if points.velocities is not None:
                warn(f"the points' own velocities are replaced by those of {plate}")
            field = PlateVelocities(plate, moves)
        elif itinerary is not None and system is not None and self._lacks_velocities():
            found = frame_motion(self.catalog, itinerary, self.grids)
            if found is not None:
                place, field = found[0], GridVelocities(found[1])
        steps: list[Step] = [] if field is None else [field]
        if moves:
            steps.append(EpochChange(field, geocentric=system is not None))
        return steps, place

    def _lacks_velocities(self) -> bool:
        """Whether the points must move, and do not say how."""
        request, points = self.request, self.points
        if request.to_epoch is None or points.velocities is not None:
            return False
        return not timing.are_there(points, request.epoch, request.to_epoch)

    def _chain(
        self, legs: Legs, motion: list[Step], place: int, inward: Side, outward: Side
    ) -> Chain:
        strict = isinstance(inward.system, Geocentric) and self.source.keyword != "geocentric"
        check = PlaceCheck(Geocentric(), bounds_of(legs, (inward.grid, outward.grid)), strict)
        above_geoid = self.given.gravity_related and inward.system is not None
        chain = Chain(inward.system, self.source.crs, check, above_geoid=above_geoid)
        flat = self.points.dimension == 2 and inward.system is not None
        if flat:
            chain.add(OntoEllipsoid(tuple(filter(None, [inward.system, outward.system]))))
        if inward.system is None:
            # A site's coordinates go through Helmert transformations as they stand.
            for step in motion:
                chain.add(step)
            while legs and _is_helmert(legs[0]):
                chain.add(HelmertLink(legs[0], geocentric=False))
                legs = legs[1:]
            motion = []
        elif all(map(_is_helmert, legs)) and not (above_geoid and legs):
            chain.convert(Geocentric())
        chain.follow(legs[:place], *legs[place : place + 1])
        for step in motion:
            chain.add(step)
        chain.follow(legs[place:])
        if outward.system is not None or inward.system is not None:
            chain.convert(outward.system or Geocentric(), outward.crs)
        if flat:
            chain.add(PlanAlone())
        return chain

    def _warn_of_heights(self, chain: Chain, legs: Legs, outward: Side) -> None:
        points, given, wanted = self.points, self.given, self.wanted
        system = self._rough_system()
        if points.dimension == 2 or system is None:
            return
        if chain.passed:
            warn(
                f"{chain.passed[0]} acts on the plan alone, so the heights pass through it "
                "unchanged: they are not converted from one ellipsoid to the other. For official "
                "heights, name a compound CRS, as EPSG:27700+5701"
            )
        changes_frame = any(not _of_heights(leg) and not leg.link.by_definition for leg in legs)
        if given.gravity_related and given == wanted and changes_frame and not self.target.vertical:
            warn(f"the {given.description} pass unchanged; they are not ellipsoidal heights")
        in_space = outward.system is not None and not outward.system.has_plan
        if not given.gravity_related and system.has_plan and (in_space or legs):
            require_ellipsoidal(evolve(points, crs=None), "this transformation")


def _is_helmert(leg: Leg) -> bool:
    return isinstance(leg.link.operation, Helmert)


def _of_heights(leg: Leg) -> bool:
    return isinstance(leg.link.operation, HeightOperation)


def _is_planar(legs: Legs) -> bool:
    return any(_is_helmert(leg) and leg.link.helmert.dimension < 3 for leg in legs)
