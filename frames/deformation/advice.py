"""Warnings about a comparison: a doubtful stable group, and causes other than movement."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np

from frames.core.points import Points, origin_of
from frames.datum.similarity import choose_parameters, is_rotation, is_scale
from frames.deformation.congruence import QuadraticForm
from frames.deformation.datum import EpochPair
from frames.deformation.search import GroupSearch
from frames.fitting.closed_form import ClosedForm
from frames.geodesy.units import ARCSEC
from frames.leastsquares.statistics import OUTLIER_ALPHA, critical_square
from frames.support.arrays import Floats
from frames.support.errors import counted, listing, warn
from frames.support.options import option

# A rival group whose quadratic form is larger by more than this is no real alternative.
_AS_LIKELY = 4.0
# Radians: axes that are tilted further than this were never meant to share a vertical.
_LEVEL = 0.01


def warn_of_doubts(
    pair: EpochPair, search: GroupSearch, groups: list[QuadraticForm], weights: Floats
) -> None:
    """``groups`` are those that the search ended in, and ``weights`` those of the datum."""
    best, total = groups[0], int(search.candidates.sum())
    count = int(best.members.sum()) if search.passes(best) else 0
    if not count and not pair.parameters and _shifted_as_one(pair, search):
        warn(
            "the points have kept their shape, but all have shifted as one body; if that is a "
            f"difference of datum, use {option('estimate', 'T')}"
        )
    elif not count:
        warn(
            "no group of points has kept its shape, so the displacements, shown in the datum of "
            "all candidates, say nothing of which moved; check the sigmas and the names"
        )
    elif count <= total / 2:
        warn(
            f"only {count} of {counted(total, 'candidate')} are stable, which may be chance; "
            f"check the sigmas, and name the points on firm ground with {option('candidates')}"
        )
    rivals = [form for form in groups[1:] if form.members.sum() == count and search.passes(form)]
    if rivals and rivals[0].square - best.square < _AS_LIKELY:
        names = listing(pair.common.names[row] for row in np.flatnonzero(rivals[0].members))
        warn(
            f"another group is about as stable ({names}), so it is not certain which points "
            f"moved; name those on firm ground with {option('candidates')}"
        )
    if count < total and any(map(_lost_correlations, (pair.epochs.first, pair.epochs.second))):
        warn(
            "an epoch's file holds no correlations between points, so if it comes from an "
            "adjustment, false alarms are more frequent than stated; to keep them, write that "
            "adjustment straight to .nc"
        )
    if count < 0.8 * total and pair.common.dimension > 1:
        _warn_of_other_causes(pair, search)
    if count and pair.epochs.free.assumed and {"rx", "ry"} <= set(pair.parameters):
        _warn_of_absorbed_tilt(pair, search, best, weights)


def _lost_correlations(points: Points) -> bool:
    """Whether these are a file's plane points with ellipses but nothing between them."""
    covariance = points.covariance
    if origin_of(points) is None or covariance is None or not covariance.independent:
        return False
    return (
        points.dimension > 1 and not points.geocentric and bool(covariance.blocks()[:, 0, 1].any())
    )


def _congruent(pair: EpochPair, parameters: tuple[str, ...], search: GroupSearch) -> bool:
    """Whether all candidates would be congruent under other parameters."""
    congruence = EpochPair(pair.epochs, parameters).congruence(search.candidates)
    if not congruence.testable(search.candidates):
        return False
    other = GroupSearch(congruence, search.candidates, search.alpha, search.dof)
    return other.passes(congruence.form(search.candidates))


def _shifted_as_one(pair: EpochPair, search: GroupSearch) -> bool:
    translations = choose_parameters("T", pair.common.dimension)
    tested = np.atleast_1d(pair.epochs.tested.any(axis=0))
    return _congruent(pair, tuple(compress(translations, tested)), search)


def _warn_of_other_causes(pair: EpochPair, search: GroupSearch) -> None:
    """Name a mirror image, a scale or a rotation that would explain the differences."""
    tested = pair.epochs.tested
    whole = tested.all(axis=1)
    if whole.sum() < 3:
        whole = tested[:, 0]
    if whole.sum() < 3:
        return
    width = int(tested[whole].sum(axis=1).min())
    sides = pair.later[whole, :width], pair.earlier[whole, :width]
    proper, mirrored = (ClosedForm.of(*sides, mirrored=mirror) for mirror in (False, True))
    if 100 * np.sum(mirrored.misfit(*sides) ** 2) < np.sum(proper.misfit(*sides) ** 2):
        warn(
            "the epochs are mirror images; if x is north in one of them, "
            f"read it with {option('axes', 'ne')}"
        )
    elif not pair.parameters:
        return
    elif not any(map(is_scale, pair.parameters)) and _congruent(
        pair, (*pair.parameters, "s"), search
    ):
        wider = ",".join([*pair.parameters, "s"])
        warn(
            f"a change of scale of {(1 / proper.scale - 1) * 1e6:.1f} ppm would explain all the "
            f"differences; if the epochs' scales may differ, use {option('estimate', wider)}"
        )
    elif width == pair.common.dimension:
        rigid = choose_parameters("TRS" if any(map(is_scale, pair.parameters)) else "TR", width)
        held = [name for name in filter(is_rotation, rigid) if name not in pair.parameters]
        if held and _congruent(pair, rigid, search):
            warn(
                f"the points have kept their shape, but turned or tilted as one body "
                f"({', '.join(held)}); if the epochs' axes may differ so, "
                f"use {option('estimate', ','.join(rigid))}"
            )


def _warn_of_absorbed_tilt(
    pair: EpochPair, search: GroupSearch, stable: QuadraticForm, weights: Floats
) -> None:
    """Tables do not say whether they were levelled. If they were, a tilt is movement."""
    level = tuple(name for name in pair.parameters if name not in ("rx", "ry"))
    levelled = EpochPair(pair.epochs, level)
    if levelled.horizons is None and pair.epochs.first.geocentric:
        return  # The network is too wide to have one vertical.
    ours, theirs = levelled.horizons or (np.eye(3), np.eye(3))
    up = ours @ pair.fitted(weights).linear @ theirs[2]
    tilt = math.atan2(math.hypot(up[0], up[1]), up[2])
    if tilt > _LEVEL:
        return
    upright = levelled.congruence(stable.members).form(stable.members)
    if upright.square - stable.square > critical_square(2, OUTLIER_ALPHA, search.dof):
        warn(
            f"a tilt of {tilt / ARCSEC:.1f} arcsec is taken as a difference of datum; if both "
            f"epochs were levelled it is movement, so use {option('estimate', ','.join(level))}"
        )
