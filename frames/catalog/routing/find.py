"""The route between two references for points in a given place, with its files and remarks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from frames.catalog.areas import Places
from frames.catalog.catalog import Catalog, country_of_crs, proper_name, registry_of
from frames.catalog.entries import Link, Operation, Operations
from frames.catalog.grids import Grids, model_parts, published
from frames.catalog.methods import (
    DeformationModel,
    Geoid,
    ShiftGrid,
    VelocityGrid,
    file_of,
    needs_epoch,
)
from frames.catalog.routing import via as named
from frames.catalog.routing.graph import Graph
from frames.catalog.routing.refusals import NoRouteError
from frames.catalog.routing.rules import RULES
from frames.catalog.routing.search import Gap, Search
from frames.core.result import Displayable
from frames.geodesy.crs import crs_name, lookup
from frames.geodesy.datums import GeodeticDatum
from frames.geodesy.reference import Reference
from frames.support.errors import InputError, listing, warn
from frames.support.options import in_command, option

# Degrees by which areas of use are widened, in turn, until something leads to the target. Points
# outside a grid are then refused by name, and those outside a Helmert's area get a warning.
_MARGINS = (0.0, 3.0, 180.0)


@dataclass(frozen=True)
class ConcatenatedOperation(Displayable):
    """The operations of a route in order, and what the user should know of their choice."""

    _report = "catalog_route"

    operations: Operations
    # The frames that the points are taken to be in, and that the result is in.
    source: GeodeticDatum
    target: GeodeticDatum
    # Sentences for the report on how the route was chosen, and those that are warnings.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def find_route(
    catalog: Catalog,
    source: Reference,
    target: Reference,
    via: object = None,
    places: Places | None = None,
    grids: Grids | None = None,
) -> ConcatenatedOperation:
    """The route between two references that name their datums, whether or not its files exist."""
    key = (source, target, named.names_in(via), in_command())
    if (known := catalog._found.get(key)) is not None:
        return known  # type: ignore[no-any-return]
    places, grids = places or Places(None), grids or Grids()
    ends = _meant(source, target), _meant(target, source)
    served = _with_systems(filter(None, (source.datum, target.datum)))
    failure, needs_a_grid = None, False
    for places.margin in _MARGINS:
        try:
            route = _route(search := Search(RULES, catalog, ends, places, grids, served), key[2])
            if passed := _with_own_links(search, route):
                search = Search(RULES, catalog, ends, places, grids, served | passed)
                route = _route(search, key[2])
        except NoRouteError as error:
            failure = failure or InputError(str(error))
            # Where a rough operation holds the points, another area's Helmert is no better.
            needs_a_grid = needs_a_grid or not error.nothing_nearby
            if places.known and not (needs_a_grid and places.margin):
                continue
            break
        except InputError as error:  # Operations for somewhere else are not worth choosing from.
            failure = failure or error
            break
        if needs_a_grid and not any(file_of(each.method) for each in route.operations):
            break
        if not places.shares and not search.consulted_grids:
            catalog._found[key] = route
        return route
    assert failure is not None
    raise failure


def find_operations(
    catalog: Catalog, source: GeodeticDatum, target: GeodeticDatum, via: object = None
) -> Operations:
    """The operations between two frames, for no place in particular."""
    anywhere = Reference("", names=registry_of(catalog))
    return find_route(catalog, anywhere.in_datum(source), anywhere.in_datum(target), via).operations


def _meant(end: Reference, other: Reference) -> Reference:
    """The end, with the frame that its CRSs are on in place of a system of the same name.

    EPSG's "NAD83" is NAD83(1986), 0.25 m from NAD83(2011) in Arizona. Only beside itself or another
    listed frame does the name stand for the whole system.
    """
    assert end.datum is not None and other.datum is not None
    namesake = end.registry.by_key(end.datum.namesake)
    beside_a_frame = other.datum.listed and not other.datum.ensemble and other.datum != namesake
    if namesake is None or other.datum == end.datum or beside_a_frame:
        return end
    return replace(end, frame=namesake.name)


def _with_systems(datums: Iterable[GeodeticDatum]) -> set[str]:
    """Their names and their systems'. A user's frame is tied only as their catalog says."""
    return {name for each in datums if not each.own for name in (each.name, each.system) if name}


def _with_own_links(search: Search, route: ConcatenatedOperation) -> set[str]:
    """The frames on the way whose agencies have links of their own, which were not offered.

    The way to NZGD49 leads through NZGD2000, and so must take New Zealand's link to ITRF96.
    """
    regional = {name for each in search.catalog._regional_links.values() for name in each.serves}
    frames = filter(None, (search.frame(each.target) for each in route.operations))
    passed = _with_systems(frame for frame in frames if regional & _with_systems([frame]))
    return set() if regional & search.served else passed


def _route(search: Search, via: tuple[str, ...]) -> ConcatenatedOperation:
    source, target = (end.datum for end in search.ends)
    assert source is not None and target is not None
    search.via = [name for name in via if not named.height_operation(name)]
    search.via_heights = set(filter(None, map(named.height_operation, via)))
    _refuse_depths(search)
    start, end = (proper_name(search.catalog, each) for each in (source, target))
    operations = search.close(Gap(start, end, whole=True, with_heights=search.changes_heights))
    if unused := search.via_heights - {each.link.epsg for each in operations}:
        raise InputError(
            f"EPSG:{unused.pop()} changes heights, and is of no use between these two; leave it "
            f"out of {option('via')}"
        )
    if not operations and start != end:
        return ConcatenatedOperation((), source, source, warnings=_not_national(search, source))
    is_settled = search.countries[1] or search.via or source.realises(target)
    if search.ends[1].horizontal_crs and source != target and is_settled:
        operations, target = _short_of_ensemble(search, operations, target)
    links = [each.link for each in operations]
    notes = [note for link in links for note in link.notes]
    return ConcatenatedOperation(
        _with_epochs(search, operations),
        source,
        target,
        tuple(dict.fromkeys([*_official(search, operations, whole=not via and not notes), *notes])),
        tuple(dict.fromkeys(warning for link in links for warning in link.warnings)),
    )


def _refuse_depths(search: Search) -> None:
    """Depths may only pass as they are. Those on a height's own datum differ in sign."""
    systems = [lookup(end.vertical_crs) for end in search.ends if end.vertical_crs]
    depths = [each for each in systems if each.axis_info[0].direction != "up"]
    if depths and (search.changes_heights or len(depths) < len(systems)):
        raise InputError(
            f"{depths[0].name} counts downwards, and frames has no route to or from depths; "
            "name a height system"
        )


def _not_national(search: Search, frame: GeodeticDatum) -> tuple[str, ...]:
    """A warning if points keep their frame on the CRS of a country that has another."""
    crs = search.ends[1].horizontal_crs or ""
    country = country_of_crs(search.catalog, crs)
    national = None if country is None else search.frame(country.frame or "")
    if country is None or national is None or national.country is None:
        return ()
    if frame.name in search.registry.equals(national, directly=True):
        return ()
    return (
        f"{crs_name(crs)} gives only its projection, and the points stay in {frame.name}; for the "
        f"official frame of {country.name}, give {option('target', national.name)} and the CRS "
        f"with {option('target_crs')}",
    )


def _short_of_ensemble(
    search: Search, operations: Operations, target: GeodeticDatum
) -> tuple[Operations, GeodeticDatum]:
    """Stop at the frame by which the last operation enters an ensemble, as that says more."""
    for index, last in reversed(list(enumerate(operations))):
        if not last.of_heights:
            frame = search.frame(last.source)
            if frame and last.link == search.realisation(frame.name, target.name):
                return operations[:index] + operations[index + 1 :], frame
            break
    return operations, target


def _with_epochs(search: Search, operations: Operations) -> Operations:
    """Where epochs matter, a shift grid holds at that of its frame's published coordinates."""
    if not any(needs_epoch(each.method) for each in operations):
        return operations
    dated = []
    for each in operations:
        frames = filter(None, map(search.frame, (each.source, each.target)))
        epochs = [frame.epoch for frame in frames if frame.epoch is not None]
        if epochs and isinstance(each.method, ShiftGrid) and each.link.holds_at is None:
            each = each.with_link(holds_at=epochs[0])
        dated.append(each)
    return tuple(dated)


def _official(search: Search, operations: Operations, *, whole: bool) -> Iterable[str]:
    """A sentence for each country whose frame is on the route."""
    countries = {each.frame: each for each in reversed(search.catalog._countries.values())}
    for name in dict.fromkeys(name for each in operations for name in (each.source, each.target)):
        if (country := countries.get(name)) is not None:
            epoch = "" if country.epoch is None else f", whose epoch is {country.epoch}"
            source = f" ({country.citation})" if country.citation else ""
            what = "official route" if whole else "official frame"
            sentence = f"The {what} of {country.name} is taken, by {name}{epoch}{source}."
            yield f"{sentence} {country.remark}".strip()


def with_files(operations: Operations, grids: Grids, needed_by: str, hint: str) -> Operations:
    """The operations with the place of each file, or one error for all that are missing."""
    found, missing = [], []
    for each in operations:
        if (file := file_of(each.method)) is None or file.found is not None:
            found.append(each)
        elif (located := grids.find(file)) is None:
            missing.append(file.name)
        else:
            if isinstance(each.method, DeformationModel):
                _require_parts(located.path)
            found.append(each.with_link(operation=replace(each.method, file=located)))  # type: ignore[type-var, call-arg]
    if missing:
        raise grids.missing(missing, needed_by, hint)
    return tuple(found)


def _require_parts(model: Path) -> None:
    if absent := [name for name in model_parts(model) if not (model.parent / name).is_file()]:
        known = [name for name in absent if name in published()]
        advice = f"; fetch with: {Grids((model.parent,)).fetch_command(known)}" if known else ""
        described = listing((published().get(name, name) for name in absent), 12)
        raise InputError(f"{model} needs {described} in its own folder{advice}")


def frame_motion(
    catalog: Catalog, route: ConcatenatedOperation, grids: Grids
) -> tuple[int, Operation] | None:
    """The velocity grid of a frame on the way, and the number of operations that come before it.

    Heights are ellipsoidal there, if they are so anywhere on the way.
    """
    first = next((each for each in route.operations if each.of_heights), None)
    here, ellipsoidal = route.source.name, first is None or not first.inverted
    stands = [(ellipsoidal, 0, here)]
    for count, each in enumerate(route.operations, 1):
        if not each.of_heights:
            here = each.target
        elif isinstance(each.method, Geoid):
            ellipsoidal = each.inverted
        stands.append((ellipsoidal, count, here))
    for _, count, name in sorted(stands, reverse=True):
        if files := catalog._velocities.get(name):
            file = next((each for each in files if grids.find(each)), files[0])
            if file != files[0]:
                warn(grids.substitute(files[0], file))
            link = Link(name, name, VelocityGrid(file), f"the velocity grid of {name}")
            motion = (Operation(Graph(catalog, Places(None), grids).placed(link, name, name)),)
            hint = f"Velocity columns or {option('plate')} would do without. "
            return count, with_files(motion, grids, f"a change of epoch in {name}", hint)[0]
    return None


def direct_operations(catalog: Catalog, name: str) -> Operations:
    """Every link of a frame, as its first operation away from it."""
    graph = Graph(catalog, Places(None), Grids())
    entries = filter(None, (graph.link_between(name, other) for other in graph.neighbours(name)))
    return tuple(
        Operation(graph.placed(entry.load(), entry.source, entry.target), entry.source != name)
        for entry in entries
    )
