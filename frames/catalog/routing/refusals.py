"""Why there is no route, and what would give one."""

from __future__ import annotations

from frames.catalog.catalog import countries_of, ensemble_refusal
from frames.catalog.entries import Country
from frames.catalog.routing import candidates
from frames.catalog.routing.search import Gap, Search
from frames.geodesy.datums import WORLD
from frames.support.errors import InputError, listing
from frames.support.options import option


class NoRouteError(InputError):
    """Nothing leads there. If ``nothing_nearby``, an operation for a wider area might."""

    nothing_nearby = True


def of_ensemble(search: Search, system: str, other: str, country: Country | None) -> InputError:
    """For an ensemble that cannot be joined, with the frames and operations that would do."""
    members = [frame.name for frame in search.registry.members(system)]
    message = ensemble_refusal(system, members)
    national = (each for each in countries_of(search.catalog) if each.frame in members)
    if country is not None and country.frame is None and country.remark:
        message += f"{_remark(country)}, with {option('via')}"
    elif nearby := search.places.best(national):
        frames = listing((f"{each.frame} ({each.name})" for each in nearby), 8)
        which = "whose area holds the points" if search.places.known else "include"
        message += f". The national frames {which}: {frames}"
    return InputError(message + _rough_offer(search, system, other))


def no_route(search: Search, start: str, goal: str, gap: Gap) -> InputError:
    """For a gap that neither the catalog nor EPSG closes, searched from ``start``."""
    country, clusters = search.country or gap.country, [search.cluster(start), search.cluster(goal)]
    if all(any(map(search.in_network, cluster)) for cluster in clusters):
        for cluster, other in zip(clusters, (goal, start), strict=True):
            for system in filter(search.is_ensemble, cluster):
                if system in search.served:
                    return of_ensemble(search, system, other, country)
                members = listing((frame.name for frame in search.registry.members(system)), 4)
                return InputError(
                    f"the route passes {system}, an ensemble of frames, and here it matters which; "
                    f"name the realisation to pass through with {option('via')}, as one of "
                    f"{members}{_remark(country)}"
                )
    where = " where the points are" if search.places.known else ""
    offer = _rough_offer(search, start, goal)
    error = NoRouteError(
        f"no route between {gap.source} and {gap.target}{where}; give the transformation with "
        f"{option('using')}, or link the two in a file for {option('catalog')}"
        f"{_remark(country)}{offer}"
    )
    error.nothing_nearby = not offer
    return error


def _rough_offer(search: Search, first: str, second: str) -> str:
    """EPSG's operations to WGS 84 from either end, which the user may choose to accept."""
    ends = [name for name in (first, second) if name != WORLD]
    for name in ends if len(ends) < 2 else [end for end in ends if not search.in_network(end)]:
        leaving = candidates.leaving(search, candidates.equivalents(search, name))
        if found := [each.record for each in leaving if each.far == WORLD]:
            return (
                f". EPSG ties {name} to the ensemble {WORLD}, itself good to 2 m; if that will "
                f"do, name the operation with {option('via')}: {candidates.offer(search, found)}"
            )
    return ""


def _remark(country: Country | None) -> str:

    remark = "" if country is None else country.remark.removesuffix(".")
    return f". On {country.name}: {remark}" if country and remark else ""
