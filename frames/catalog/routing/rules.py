"""How a route is chosen: the first of `RULES` that applies gives it.

A rule gives the operations across a gap, or None if it does not apply, or it refuses. It may leave
smaller gaps to the rules again. docs/reference/catalog.md lists the same rules for users, and
tests/catalog/test_routes.py checks that each one decides the case that it names.
"""

from __future__ import annotations

from dataclasses import replace

from frames.catalog.entries import Operation, Operations, backwards, with_remarks
from frames.catalog.methods import file_of
from frames.catalog.routing import candidates, heights, refusals, via
from frames.catalog.routing.search import Gap, Search
from frames.geodesy.datums import WORLD


def heights_in_their_own_frame(search: Search, gap: Gap) -> Operations | None:
    """A geoid is applied where the points are in its own frame; the rest is a route without it.

    Belgium's hBG18 belongs to ETRF2000. Applied in ITRF2020, it gives heights 0.02 m off.
    """
    if not gap.with_heights:
        return None
    horizontal = search.close(replace(gap, with_heights=False))
    return heights.with_heights(search, horizontal, gap.source)


def named_steps(search: Search, gap: Gap) -> Operations | None:
    """The frames and the operations that the user names are passed, in that order.

    From OSGB36 to WGS 84 in London, EPSG:1314 differs from the official grid by 1.8 m.
    """
    return via.through(search, gap.source, gap.target) if gap.whole and search.via else None


def same_datum(search: Search, gap: Gap) -> Operations | None:
    """Within one datum only the coordinate system changes, which needs no operation.

    ED50 / UTM 30N to 31N is exact, though two of Spain's shifts of ED50 differ by 0.6 m.
    """
    return () if gap.source == gap.target else None


def projection_of_an_ensemble(search: Search, gap: Gap) -> Operations | None:
    """A CRS of the source's own ensemble gives its projection, and the frame stays.

    ETRF2014 on ETRS89 / UTM 32N stays ETRF2014. To take it for ETRF2000 would be 0.08 m off.
    """
    applies = gap.whole and not search.changes_heights and search.only_projects(gap)
    return () if applies else None


def no_guess_at_a_realisation(search: Search, gap: Gap) -> Operations | None:
    """Between a frame and an ensemble, a country or the user must say which realisation is meant.

    From ITRF2020 to ETRS89 in Zurich, the answers by ETRF2000 and ETRF93 are 0.10 m apart.
    """
    first, last = search.countries
    sides = (gap.source, gap.target, first or last), (gap.target, gap.source, last or first)
    for ensemble, other, country in sides if gap.whole else ():
        frame = search.frame(other)
        is_plain = frame is not None and frame.country is None and search.in_network(other)
        is_settled = search.national_frame(ensemble, country) or (
            ensemble == gap.target and search.only_projects(gap)
        )
        if search.is_ensemble(ensemble) and is_plain and not is_settled:
            raise refusals.of_ensemble(search, ensemble, other, search.country)
    return None


def from_country_to_country(search: Search, gap: Gap) -> Operations | None:
    """Between two countries' CRSs, an ensemble stands for each country's own frame in turn.

    At Tornio, Finland's ETRS89 and Sweden's differ by 0.02 m, most of it in height.
    """
    first, last = search.countries
    frame = search.national_frame(gap.source, first)
    if not gap.whole or frame is None or last in (None, first) or gap.target == WORLD:
        return None
    leaving = Operation(search.realisation(frame, gap.source), inverted=True)
    return leaving, *search.close(Gap(frame, gap.target))


def epsg_before_a_way_round_the_itrf(search: Search, gap: Gap) -> Operations | None:
    """EPSG's direct operation to an unlisted datum comes before shipped links by way of an ITRF.

    From POSGAR 2007 to SIRGAS 2000 the way round needs the motion of six years: 0.08 m.
    """
    path = search.path(gap)
    if path is None or (search.entry(gap.source) and search.entry(gap.target)):
        return None
    entries = [search.link_between(each.source, each.target) for each in path]
    is_shipped = all(entry is not None and not entry.own for entry in entries)
    if not (is_shipped and any(search.is_hub(each.target) for each in path[:-1])):
        return None
    near, far = (gap.target, gap.source) if search.entry(gap.source) else (gap.source, gap.target)
    direct = (each for each in candidates.leaving(search, [near]) if each.far == far)
    return epsg_operations(search, gap) if any(each.record.published for each in direct) else None


def equal_where_grids_are_missing(search: Search, gap: Gap) -> Operations | None:
    """Two unlisted datums are equal if EPSG says so, and the grids between them are missing.

    NAD83(HARN) and NAD83(NSRS2007) differ by 0.23 m in California. A warning names the grids.
    """
    if search.entry(gap.source) or search.entry(gap.target):
        return None
    absent = [file_of(each.method) for each in search.path(gap) or () if not search.has(each.link)]
    for each in candidates.leaving(search, [gap.source] if absent else []):
        if each.far == gap.target and each.record.null:
            fetch = search.grids.fetch_command([file.name for file in filter(None, absent)])
            warning = (
                f"{gap.source} is taken as equal to {gap.target} (EPSG:{each.record.code}, "
                f"{candidates.accuracy_text(each.record)}), as the grids between them are not "
                f"at hand; fetch them with: {fetch}"
            )
            return with_remarks(each.operations(search), warning)
    return None


def catalog_links(search: Search, gap: Gap) -> Operations | None:
    """The catalog's links: a direct one, or else the shortest chain through ITRFs.

    NGS links ITRF97 to ITRF96 by parameters that the IERS takes as zero: 0.07 m at Washington.
    """
    return search.path(gap)


def epsg_operations(search: Search, gap: Gap) -> Operations:
    """One of EPSG's operations for the points' area, if it is the only one or clearly the best.

    From ED50 to ETRS89 at Barcelona, Catalonia's grid and Spain's differ by 0.39 m.
    """
    # The search starts from the end that has fewer operations.
    turned = candidates.breadth(search, gap.source) > candidates.breadth(search, gap.target)
    start, goal = (gap.target, gap.source) if turned else (gap.source, gap.target)
    country = search.country or gap.country
    found = candidates.towards(search, start, goal)
    if not found:
        raise refusals.no_route(search, start, goal, gap)
    if country is not None:  # The box of another country's operation may happen to reach here.
        found = [each for each in found if each.country(search) in (None, country)] or found
    chosen, warnings = candidates.best(search, found, gap)
    country, record = country or chosen.country(search), chosen.record
    note = (
        f"The catalog has no link from {chosen.near} to {chosen.far}. EPSG:{record.code} "
        f"({candidates.accuracy_text(record)}; {record.extent}) is taken in its place."
    )
    middle = with_remarks(chosen.operations(search), *warnings, notes=(note,))
    before = search.close(Gap(start, chosen.near, beside_a_step=True, country=country))
    after = search.close(Gap(chosen.far, goal, beside_a_step=True, country=country))
    return backwards(before + middle + after) if turned else before + middle + after


RULES = (
    heights_in_their_own_frame,
    named_steps,
    same_datum,
    projection_of_an_ensemble,
    no_guess_at_a_realisation,
    from_country_to_country,
    epsg_before_a_way_round_the_itrf,
    equal_where_grids_are_missing,
    catalog_links,
    epsg_operations,
)
