"""A local tie: the reference points of a site's instruments, their codes, and their vectors."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frames.core.containers import Readable
from frames.core.coordinates import to_geocentric
from frames.core.points import Points, evolve, reference_of, rows_by_name
from frames.formats.telescopes import SiteRow, read_sites
from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import horizon_at
from frames.network.telescopes.result import AdjustedTelescope
from frames.observations.kinds import BY_COMPONENT, FIRST_LOCAL
from frames.observations.table import Observations
from frames.stations.identity import DOMES, text_column
from frames.support.arrays import Floats
from frames.support.errors import InputError, listing, suggestion
from frames.support.options import option

_SITE_CODE = re.compile(r"[!-~]{1,4}")


@dataclass(frozen=True)
class TieVectors:
    """From one point of a tie to others, in metres."""

    origin: str
    targets: tuple[str, ...]
    # (m, 3), and (m, 3, 3) covariances, in the horizon of the origin.
    local: Floats
    covariances: Floats
    # (m, 3), or None for a network that is not placed on the Earth.
    geocentric: Floats | None


@dataclass(frozen=True)
class LocalTie:
    """What an adjustment with telescopes or sites keeps for its tie and its report."""

    # The names of the tie's points; the first is the origin of its vectors.
    members: tuple[str, ...]
    telescopes: tuple[AdjustedTelescope, ...]


def sites_from(source: Readable, names: Sequence[str]) -> tuple[SiteRow, ...]:
    """A table of site codes, checked. ``names`` are the network's points and telescopes."""
    sites, known = read_sites(source), set(names)
    for site in sites:
        if site.point not in known:
            near = suggestion(site.point, names[:5000])
            raise InputError(f"{site.where}no point {site.point}{near}", points=[site.point])
        if not _SITE_CODE.fullmatch(site.site_code):
            raise InputError(
                f"{site.where}a site code has 1 to 4 ASCII characters; got {site.site_code[:40]!r}"
            )
        if site.domes and not DOMES.fullmatch(site.domes):
            raise InputError(
                f"{site.where}a DOMES number is like 50243S001; got {site.domes[:40]!r}"
            )
    counts = Counter((site.site_code, site.domes) for site in sites)
    if twins := [site for site in sites if counts[site.site_code, site.domes] > 1]:
        raise InputError(
            f"{twins[-1].where}{listing(site.point for site in twins)} have the same site code; "
            "give each its own, or its own DOMES number"
        )
    return tuple(sites)


def with_sites(points: Points, sites: Sequence[SiteRow]) -> Points:
    """The points with the columns that SINEX takes its site blocks from."""
    if not sites:
        return points
    rows, columns = points.index(site.point for site in sites).tolist(), dict(points.columns)
    for key in ("site_code", "domes", "description"):
        texts = list(text_column(points, key))
        for row, site in zip(rows, sites, strict=True):
            texts[row] = getattr(site, key) or texts[row]
        if any(texts):
            columns[key] = tuple(texts)
    return evolve(points, columns=columns)


def tie_members(
    points: Points,
    observations: Observations,
    names: Sequence[str],
    telescopes: Sequence[str],
    sites: Sequence[SiteRow],
) -> tuple[str, ...]:
    """The points of the tie, with the telescopes last. ``observations`` run between ``names``.

    Without ``sites`` the others are the surveyed points that have a site code in ``points``; and if
    none has, those that GNSS observes too.
    """
    others = [site.point for site in sites]
    if not sites:
        by_gnss = observations.of(*BY_COMPONENT)
        surveyed = _ends(observations, ~by_gnss, names)
        codes = zip(points.names, text_column(points, "site_code"), strict=True)
        others = [name for name, code in codes if code and name in surveyed]
        if not others:
            both = surveyed & _ends(
                observations, by_gnss & (observations.components < FIRST_LOCAL), names
            )
            others = [name for name in points.names if name in both]
    members = [name for name in others if name not in telescopes] + list(telescopes)
    return tuple(name for name in members if name in rows_by_name(points))


def _ends(observations: Observations, rows: np.ndarray, names: Sequence[str]) -> set[str]:
    ends = np.union1d(observations.stations[rows], observations.targets[rows])
    return {names[end] for end in ends.tolist()}


def tie_points(points: Points, members: Sequence[str]) -> Points:
    """The members with their joint covariance, named by their site codes as SINEX needs."""
    if len(members) < 2:
        raise InputError(
            f"a local tie needs two points or more; name them in {option('sites')}, a table of "
            "point,site_code,domes"
        )
    tie = points.select(members)
    codes, numbers = text_column(tie, "site_code"), text_column(tie, "domes")
    names = [
        f"{code}_{number}" if code and codes.count(code) > 1 else code or name
        for name, code, number in zip(tie.names, codes, numbers, strict=True)
    ]
    return evolve(tie, names=tuple(names))


def tie_vectors(points: Points, members: Sequence[str]) -> TieVectors | None:
    """The vectors from the first member to the others.

    None if there are none in space, as between points whose heights are not ellipsoidal.
    """
    if len(members) < 2 or points.dimension < 3 or reference_of(points).height.gravity_related:
        return None
    tie = points.select(members)
    tie = tie.select(tie.known.all(axis=1))
    if len(tie) < 2:
        return None
    on_earth = reference_of(tie).system is not None
    if on_earth:
        tie = to_geocentric(tie)
    turn = horizon_at(tie.coordinates[:1])[0] if on_earth else axes_matrix(tie.axes, 3)
    covariance = tie.position_covariance
    assert covariance is not None
    rest = np.arange(1, len(tie))
    between, own = covariance.cross(np.zeros_like(rest), rest), covariance.blocks()
    differences = own[0] + own[1:] - between - np.swapaxes(between, 1, 2)
    spans = tie.coordinates[1:] - tie.coordinates[0]
    return TieVectors(
        origin=tie.names[0],
        targets=tie.names[1:],
        local=spans @ turn.T,
        covariances=turn @ differences @ turn.T,
        geocentric=spans if on_earth else None,
    )
