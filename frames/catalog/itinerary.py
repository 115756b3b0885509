"""The legs from one reference to another, heights included, for points in a given place."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from frames.catalog.catalog import Catalog, equals_national, namesake_of, proper_name
from frames.catalog.countries import country_of_crs, country_of_frame
from frames.catalog.crossings import WORLD
from frames.catalog.entries import CatalogEntry, Country, Frame, Leg, Legs, Link, System, is_own
from frames.catalog.graph import Graph
from frames.catalog.grids import Grids, model_parts, published
from frames.catalog.heights import height_system
from frames.catalog.operations import (
    DeformationModel,
    HeightOperation,
    ShiftGrid,
    VelocityGrid,
    file_of,
    needs_epoch,
)
from frames.catalog.places import Places
from frames.catalog.routing import NoRouteError, Router
from frames.catalog.side_trips import with_heights
from frames.catalog.stops import height_operation, stops_of, through
from frames.core.result import Displayable
from frames.geodesy.crs import crs_name, lookup
from frames.support.arrays import Floats
from frames.support.errors import InputError, listing, warn
from frames.support.options import in_command, option

# Degrees by which areas of use are widened, in turn, until something leads to the target. Points
# outside a grid are then refused by name, and those outside a Helmert's area get a warning.
_MARGINS = (0.0, 3.0, 180.0)


@dataclass(frozen=True)
class Terminus:
    """One end of a journey: a frame or a system, any horizontal CRS, and any vertical CRS.

    Without a vertical CRS, heights are ellipsoidal or absent.
    """

    reference: CatalogEntry
    crs: str | None = None
    height: str | None = None


@dataclass(frozen=True)
class Itinerary(Displayable):
    """The legs in order, and what the user should know of the choice."""

    _report = "catalog_route"
    legs: Legs
    # The frames that the points are taken to be in, and that the result is in.
    source: CatalogEntry
    target: CatalogEntry
    # Sentences for the report on how the route was chosen, and those that are warnings.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The epoch at which the target's coordinates are published, if the legs do not lead there.
    official_epoch: float | None = None


def find_itinerary(
    catalog: Catalog,
    source: Terminus,
    target: Terminus,
    *,
    via: object = None,
    places: Callable[[], Floats | None] | None = None,
    grids: Grids | None = None,
) -> Itinerary:
    """The route, with every file found.

    ``places`` gives ``(n, 2)`` longitudes and latitudes, and is called only if they matter.
    """
    grids = grids or Grids()
    itinerary = plan_itinerary(catalog, source, target, via=via, places=places, grids=grids)
    if not any(file_of(leg.link.operation) for leg in itinerary.legs):
        return itinerary
    needed_by = f"the route from {_named(source)} to {_named(target)}"
    hint = "".join(_namesake_hint(catalog, end) for end in (itinerary.source, itinerary.target))
    return replace(itinerary, legs=_with_files(itinerary.legs, grids, needed_by, hint))


def plan_itinerary(
    catalog: Catalog,
    source: Terminus,
    target: Terminus,
    *,
    via: object = None,
    places: Callable[[], Floats | None] | None = None,
    grids: Grids | None = None,
) -> Itinerary:
    """The route, whether or not its files are at hand."""
    stops = stops_of(via)
    key = (source, target, stops, in_command())
    if (known := catalog._found.get(key)) is not None:
        return known  # type: ignore[no-any-return]
    where = Places(places)
    failure, only_by_grids = None, False
    for where.margin in _MARGINS:
        journey = _Journey(catalog, source, target, where, grids or Grids())
        try:
            itinerary = journey.itinerary(stops)
            if passed := journey.unserved(itinerary):
                journey = _Journey(catalog, source, target, where, grids or Grids(), passed)
                itinerary = journey.itinerary(stops)
        except NoRouteError as error:
            failure = failure or InputError(str(error))
            only_by_grids = only_by_grids or not error.nothing_nearby
            if where.known and not (only_by_grids and where.margin):
                continue
            break
        except InputError as error:
            # Operations for somewhere else are not worth choosing from.
            failure = failure or error
            break
        if only_by_grids and not any(file_of(leg.link.operation) for leg in itinerary.legs):
            break
        if not where.consulted and not journey.graph.consulted_grids:
            catalog._found[key] = itinerary
        return itinerary
    assert failure is not None
    raise failure


def find_legs(
    catalog: Catalog, source: CatalogEntry, target: CatalogEntry, via: object = None
) -> Legs:
    """The legs between two frames, for no place in particular."""
    return plan_itinerary(catalog, Terminus(source), Terminus(target), via=via).legs


def direct_legs(catalog: Catalog, frame: Frame) -> Legs:
    """Every link of a frame, as its first leg away from it."""
    graph = Graph(catalog, Places(None), Grids())
    entries = (graph.link_between(frame.name, other) for other in graph.neighbours(frame.name))
    return tuple(
        Leg(graph.placed(entry.load(), entry.source, entry.target), entry.source != frame.name)
        for entry in filter(None, entries)
    )


def frame_motion(catalog: Catalog, itinerary: Itinerary, grids: Grids) -> tuple[int, Leg] | None:
    """The velocity grid of a frame on the way, and the number of legs that come before it.

    Heights are ellipsoidal there, if they are so anywhere on the way.
    """
    graph = Graph(catalog, Places(None), grids)
    here, ellipsoidal = itinerary.source.name, not _starts_with_heights(itinerary.legs)
    stands = [(ellipsoidal, 0, here)]
    for count, leg in enumerate(itinerary.legs, 1):
        if not isinstance(leg.link.operation, HeightOperation):
            here = leg.target
        elif leg.link.source == here:
            ellipsoidal = leg.inverted
        stands.append((ellipsoidal, count, here))
    for _, count, name in sorted(stands, key=lambda stand: (not stand[0], -stand[1])):
        frame = graph.frame(name)
        if frame is None or not frame._velocities:
            continue
        best = frame._velocities[0]
        file = next((each for each in frame._velocities if grids.find(each)), best)
        if file != best:
            warn(grids.substitute(best, file))
        link = Link(name, name, VelocityGrid(file), f"the velocity grid of {name}")
        hint = f"Velocity columns or {option('plate')} would do without. "
        legs = (Leg(graph.placed(link, name, name)),)
        return count, _with_files(legs, grids, f"a change of epoch in {name}", hint)[0]
    return None


def _starts_with_heights(legs: Legs) -> bool:
    first = next((leg for leg in legs if isinstance(leg.link.operation, HeightOperation)), None)
    return first is not None and first.inverted


def _named(end: Terminus) -> str:
    heights = "" if end.height is None else f" + {height_system(end.height).name}"
    return end.reference.name + heights


def _names_of(entries: Iterable[CatalogEntry]) -> set[str]:
    """Their names and their systems'. A user's frame is tied only as their catalog says."""
    shipped = [entry for entry in entries if not is_own(entry)]
    systems = {entry.system for entry in shipped if isinstance(entry, Frame) and entry.system}
    return {entry.name for entry in shipped} | systems


def _with_files(legs: Legs, grids: Grids, needed_by: str, hint: str) -> Legs:
    found, missing = [], []
    for leg in legs:
        operation = leg.link.operation
        if (file := file_of(operation)) is not None:
            if (located := grids.find(file)) is None:
                missing.append(file.name)
                continue
            if isinstance(operation, DeformationModel):
                _require_parts(located.path)
            operation = replace(operation, file=located)  # type: ignore[type-var, call-arg]
            leg = Leg(replace(leg.link, operation=operation), leg.inverted)
        found.append(leg)
    if missing:
        raise grids.missing(missing, needed_by, hint)
    return tuple(found)


def _require_parts(model: Path) -> None:
    if absent := [name for name in model_parts(model) if not (model.parent / name).is_file()]:
        known = [name for name in absent if name in published()]
        advice = f"; fetch with: {Grids((model.parent,)).fetch_command(known)}" if known else ""
        described = listing((published().get(name, name) for name in absent), 12)
        raise InputError(f"{model} needs {described} in its own folder{advice}")


def _namesake_hint(catalog: Catalog, end: CatalogEntry) -> str:
    if not any(namesake_of(catalog, system) == end for system in catalog.systems):
        return ""
    return (
        f"If a later realisation than {end.name} is meant, name that frame, and the CRS with "
        f"{option('source_crs')} or {option('target_crs')}. "
    )


class _Journey:
    """One attempt to find an itinerary. ``passed`` holds frames known to be on the way."""

    def __init__(
        self,
        catalog: Catalog,
        source: Terminus,
        target: Terminus,
        places: Places,
        grids: Grids,
        passed: Sequence[Frame] = (),
    ) -> None:
        self.catalog, self.source, self.target = catalog, source, target
        served = _names_of([source.reference, target.reference, *passed])
        self.graph = Graph(catalog, places, grids, served)
        self.router = Router(self.graph)
        self.heights = [
            height_system(end.height) if end.height else None for end in (source, target)
        ]

    def itinerary(self, stops: tuple[str, ...]) -> Itinerary:
        first = self._meant(self.source.reference, self.target.reference)
        last = self._meant(self.target.reference, self.source.reference)
        start, end = proper_name(self.catalog, first), proper_name(self.catalog, last)
        keys = [height and height.key for height in self.heights]
        changes_heights = keys[0] != keys[1]
        self._refuse_depths(changes_heights)
        if not changes_heights and not stops:
            if start == end:
                return Itinerary((), first, last)
            if self._lends(first, last):
                return Itinerary((), first, first, warnings=self._not_national(first))
        of_heights = [code for stop in stops if (code := height_operation(stop))]
        stops = tuple(stop for stop in stops if not height_operation(stop))
        home, abroad = self._country(self.source, start), self._country(self.target, end)
        self.router.country = abroad or home
        if stops:
            legs = through(self.router, start, stops, end)
        else:
            legs = self._in_plan(start, end, home, abroad)
        if changes_heights:
            legs = with_heights(self.router, legs, start, self.heights, of_heights)
        if unused := set(of_heights) - {leg.link.epsg for leg in legs}:
            raise InputError(
                f"EPSG:{unused.pop()} changes heights, and is of no use between these two; leave "
                f"it out of {option('via')}"
            )
        if isinstance(last, System) and self.target.crs and first != last and (abroad or stops):
            legs, last = self._short_of_ensemble(legs, last)
        return Itinerary(
            self._with_epochs(legs),
            first,
            last,
            tuple(
                dict.fromkeys(
                    [*self._official(legs, bool(stops or of_heights)), *self.router.notes]
                )
            ),
            tuple(dict.fromkeys(self.graph.warnings)),
            last._epoch if isinstance(last, Frame) and last != first else None,
        )

    def unserved(self, itinerary: Itinerary) -> list[Frame]:
        """The frames on the way whose agencies have links of their own, which were not offered.

        The way to NZGD49 leads through NZGD2000, and so must take New Zealand's link to ITRF96.
        """
        regional = {name for each in self.catalog._regional_links.values() for name in each.serves}
        if regional & self.graph.served:
            return []
        frames = filter(None, (self.graph.frame(leg.target) for leg in itinerary.legs))
        return [frame for frame in frames if regional & _names_of([frame])]

    def _meant(self, end: CatalogEntry, other: CatalogEntry) -> CatalogEntry:
        """NAD83 is NAD83(1986) beside that, or beside a datum that only EPSG ties to it."""
        namesake = namesake_of(self.catalog, end)
        if namesake is None or other == end:
            return end
        beside_a_frame = self.graph.frame(other.name) is not None and other != namesake
        return end if beside_a_frame else namesake

    def _lends(self, first: CatalogEntry, last: CatalogEntry) -> bool:
        """Whether the target is only a CRS of the ensemble that the source belongs to."""
        member = isinstance(first, Frame) and first.system == last.name
        return member and isinstance(last, System) and self.target.crs is not None

    def _not_national(self, frame: CatalogEntry) -> tuple[str, ...]:
        country = country_of_crs(self.catalog, self.target.crs)
        national = None if country is None else self.graph.frame(country.frame or "")
        if country is None or national is None or national._country is None or national == frame:
            return ()
        if equals_national(self.catalog, national, frame):
            return ()
        return (
            f"{crs_name(self.target.crs or '')} lends only its projection, and the points stay in "
            f"{frame.name}; for the official frame of {country.name}, give "
            f"{option('target', national.name)} and the CRS with {option('target_crs')}",
        )

    def _refuse_depths(self, changes_datum: bool) -> None:
        """Depths may only pass as they are. Those on a height's own datum differ in sign."""
        systems = [lookup(crs) for crs in (self.source.height, self.target.height) if crs]
        depths = [each for each in systems if each.axis_info[0].direction != "up"]
        if depths and (changes_datum or len(depths) < len(systems)):
            raise InputError(
                f"{depths[0].name} counts downwards, and frames has no route to or from depths; "
                "name a height system"
            )

    def _country(self, end: Terminus, name: str) -> Country | None:
        """The country of an end: that of its frame, its CRS, its heights, or its old datum."""
        frame = self.graph.frame(name)
        found = None if frame is None else self.catalog._countries.get(frame._country or "")
        if found is None and (frame is None or self.graph.is_national(name)):
            found = country_of_crs(self.catalog, end.crs)
        return found or country_of_crs(self.catalog, end.height)

    def _in_plan(self, start: str, end: str, home: Country | None, abroad: Country | None) -> Legs:
        """The legs without heights. An ensemble is first narrowed to a country's frame."""
        router = self.router
        if start == end:
            return ()
        for name, other, country in ((start, end, home or abroad), (end, start, abroad or home)):
            beside = self.graph.frame(other)
            plain = beside is not None and beside._country is None and self.graph.in_network(other)
            if router.is_system(name) and plain and not router.national_frame(name, country):
                member = beside is not None and beside.system == name
                if not (member and name == end and self.target.crs is not None):
                    raise router.refusal(name, other)
        own = router.national_frame(start, home)
        if own is not None and home != abroad and abroad is not None and end != WORLD:
            return (Leg(router.join(own, start), inverted=True), *router.connect(own, end))
        return router.connect(start, end)

    def _with_epochs(self, legs: Legs) -> Legs:
        """Where epochs matter, a shift grid holds at that of its frame's published coordinates."""
        if not any(needs_epoch(leg.link.operation) for leg in legs):
            return legs
        dated = []
        for leg in legs:
            frames = filter(None, map(self.graph.frame, (leg.source, leg.target)))
            epochs = [frame._epoch for frame in frames if frame._epoch is not None]
            if epochs and isinstance(leg.link.operation, ShiftGrid) and leg.link.holds_at is None:
                leg = Leg(replace(leg.link, holds_at=epochs[0]), leg.inverted)
            dated.append(leg)
        return tuple(dated)

    def _short_of_ensemble(self, legs: Legs, system: System) -> tuple[Legs, CatalogEntry]:
        """Stop at the member by which the last leg enters an ensemble, as that says more."""
        index = max(
            (
                at
                for at, leg in enumerate(legs)
                if not isinstance(leg.link.operation, HeightOperation)
            ),
            default=None,
        )
        member = None if index is None else self.graph.frame(legs[index].source)
        if index is None or member is None or member.system != system.name:
            return legs, system
        if legs[index].link != self.router.join(member.name, system.name):
            return legs, system
        return legs[:index] + legs[index + 1 :], member

    def _official(self, legs: Legs, forced: bool) -> list[str]:
        """A sentence for each country whose frame is on the route."""
        notes = []
        whole = not forced and not self.router.notes
        for name in dict.fromkeys(name for leg in legs for name in (leg.source, leg.target)):
            country = country_of_frame(self.catalog, name)
            if country is None:
                continue
            epoch = "" if country.epoch is None else f", whose epoch is {country.epoch}"
            source = f" ({country.citation})" if country.citation else ""
            what = "official route" if whole else "official frame"
            sentence = f"The {what} of {country.name} is taken, by {name}{epoch}{source}."
            notes.append(f"{sentence} {country.remark}".strip())
        return notes
